"""Why eastbound LAP earns less than the paper's: how much is tuning, and how much is demand."""

from typing import Any

from managed_lanes_baselines.tuned_files import chosen_parameters
from managed_lanes_baselines.tuning.paper import lap
from managed_lanes_baselines.tuning.paper.task import PaperTask
from managed_lanes_bench.evaluation.statistics import gain
from managed_lanes_bench.experiments.reproduce.comparison import Comparison, ComparisonTable, Row
from managed_lanes_bench.experiments.reproduce.published import EASTBOUND, PAPER, published_alphas
from managed_lanes_bench.experiments.reproduce.revenue_tables import earnings
from managed_lanes_bench.experiments.reproduce.work import Case, Work

_INTERVAL = 20  # the paper's best
_MORE_DEMAND = 1.015  # within the rounding of Table 7, and what brings Myopic to the paper's


def lap_gap(work: Work) -> ComparisonTable:
    (*_, paper_myopic), (*_, paper_schedule), (*_, paper_lap) = PAPER["table4"]["policies"]
    rows = []
    for scale in (1.0, _MORE_DEMAND):
        case = Case("lap", EASTBOUND, _INTERVAL, demand_scale=scale)
        schedule, adjusted, joint = work.tuned(case, ("time-of-use", "lap", "joint-lap"))
        base, effort = adjusted.shared_parameters, work.effort
        any_hour, any_base = work.results(
            "Freeing LAP", _freed, [(case, base, effort, free) for free in ("hours", "tolls")]
        )
        steps: dict[str, tuple[str, dict[str, Any], float | None]] = {
            "Myopic, 1 min": ("myopic", {}, paper_myopic),
            "Time-of-Use": ("time-of-use", chosen_parameters(schedule, 60), paper_schedule),
            "LAP, Table 15's α": ("lap", base | published_alphas("table15", _INTERVAL), None),
            "LAP, α tuned": ("lap", chosen_parameters(adjusted, _INTERVAL), paper_lap),
            "LAP, α and base tolls tuned": ("lap", base | any_base, None),
            "LAP, α tuned in all hours": ("lap", base | any_hour, None),
            "Joint LAP": ("lap", chosen_parameters(joint, _INTERVAL), None),
        }
        cases = [
            Case(policy, EASTBOUND, 1 if policy == "myopic" else _INTERVAL, parameters, scale)
            for policy, parameters, _ in steps.values()
        ]
        revenues = work.revenues("LAP's gap", cases)
        for (label, (policy, _, paper)), ours in zip(steps.items(), revenues, strict=True):
            compared = earnings(ours, paper, revenues[0], paper_myopic)
            if policy == "lap":
                over = paper and paper / paper_schedule - 1
                compared["over_schedule"] = Comparison(gain(ours, revenues[1]), over)
            rows.append(
                Row(f"× {scale:g}, {label}", {"demand_scale": scale, "step": label}, compared)
            )
    return ComparisonTable(
        f"Eastbound LAP at {_INTERVAL} minutes: tuning and demand",
        "Demand, policy",
        {
            "revenue": ("Revenue", "dollars"),
            "gain": ("Over Myopic", "share"),
            "over_schedule": ("Over Time-of-Use", "share"),
        },
        rows,
        "Every policy is tuned for its own demand. The α apply in hours 16 to 19, unless a row "
        "says all hours. Joint LAP has an α for every hour, and its own base tolls.",
    )


def _freed(case: Case, base: dict[str, Any], effort: float, free: str) -> dict[str, Any]:
    """LAP with one of Joint LAP's two freedoms: α in all hours, or base tolls of its own."""
    problem = PaperTask("lap", case.settings(), effort=effort, shared=base)
    if free == "hours":
        return lap.alphas_by_adam(problem, range(24))[0][1]
    return lap.jointly(problem, alpha_hours=lap.adjusted_hours(problem))[0][1]
