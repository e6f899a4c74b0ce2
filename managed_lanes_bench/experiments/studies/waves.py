"""Does the paper's lesson hold on a road with real queues?"""

from collections.abc import Sequence

import numpy as np

from managed_lanes_baselines import load
from managed_lanes_baselines.tuned_files import Tuned, shipped
from managed_lanes_baselines.tuner import Session, tune_in
from managed_lanes_bench.adapters.playing import play
from managed_lanes_bench.adapters.policies import FIXED
from managed_lanes_bench.evaluation.results import MYOPIC
from managed_lanes_bench.evaluation.rollouts import PolicySetup, Rollouts
from managed_lanes_bench.evaluation.statistics import Estimate, daily_gains, mean
from managed_lanes_bench.experiments.studies.finding import EASTBOUND, Finding
from managed_lanes_env import load_scenario
from managed_lanes_env.seam import BaseScenario, Settings
from managed_lanes_env.utils.jobs import run_jobs
from managed_lanes_env.utils.progress import progress

SCHEDULE = "time-of-use"
POLICIES = (MYOPIC, FIXED, SCHEDULE)
_DIVERSION = {
    "no": {"flexible_share": 0},
    "some": {},
    "much": {"longest_detour_minutes": 30},
}


def _roads() -> dict[str, BaseScenario]:
    corridor, roads = load_scenario("corridor-sr91-v1"), {"The paper's": load_scenario(EASTBOUND)}
    for drop, traffic in {"Drop": {}, "No drop": {"capacity_drop": 0}}.items():
        for level, drivers in _DIVERSION.items():
            roads[f"{drop}, {level} diversion"] = corridor.replace(traffic=traffic, drivers=drivers)
    return roads | {"Drop, some, $15 cap": corridor.replace(tolls={"max_dollars": 15})}


def study(seeds: Sequence[int], effort: float = 1.0, jobs: int | None = None) -> Finding:
    """Each road gets policies of its own: those that ship for it, or else newly tuned ones."""
    roads, estimates = _roads(), {}
    calls = [(Settings(road), seeds, effort) for road in roads.values()]
    with progress("waves", len(roads)) as advance:
        for name, found in zip(roads, run_jobs(_estimates, calls, jobs=jobs), strict=True):
            estimates[name] = found
            advance(1)
    header = ["Road", "Myopic", "Fixed", "Its toll", "Time-of-Use", "Over Myopic", "Needs timing"]
    retuned = "retuned for each road" + f" at effort {effort:g}" * (effort != 1)
    title = (
        f"Daily means over {len(seeds):,} test days, {retuned}, ± 95% intervals\n"
        "Delay and Diverted show the value under Myopic → the value under Time-of-Use"
    )
    rows = [[name, *_cells(found)] for name, found in estimates.items()]
    return Finding(title, estimates, [*header, "Delay, veh-h", "Diverted"], rows)


def _estimates(settings: Settings, seeds: Sequence[int], effort: float) -> dict[str, Estimate]:
    tuned: dict[str, Tuned] = {}
    session = Session(jobs=1, cluster=None, show_progress=False)
    for name in POLICIES[1:]:
        tuned[name] = shipped(name, settings.scenario) or tune_in(
            session, name, settings, effort=effort
        )
    policies = {name: load(tuned.get(name, name), settings) for name in POLICIES}
    played = {name: play(PolicySetup(name, policies[name], settings), seeds) for name in POLICIES}
    myopic, fixed, schedule = (days.daily("revenue") for days in played.values())
    found = {
        "fixed_toll": Estimate(policies[FIXED].parameters["toll"], None),
        "schedule_gain": mean(daily_gains(schedule, myopic)),
    }
    if np.mean(schedule - myopic) > 0:
        found["timing_share"] = mean(1 + daily_gains(schedule - fixed, schedule - myopic))
    for name, days in played.items():
        found |= {f"{name}_{key}": estimate for key, estimate in _outcomes(days).items()}
    return found


def _outcomes(days: Rollouts) -> dict[str, Estimate]:
    revenue = days.daily("revenue")
    return {
        "revenue": mean(revenue),
        "delay_hours": mean(days.delay_hours()),
        "diverted": mean(days.daily("diverted") if "diverted" in days.hourly else 0 * revenue),
    }


def _cells(found: dict[str, Estimate]) -> list[str]:
    myopic, fixed, schedule = (found[f"{name}_revenue"].dollars() for name in POLICIES)
    timing = found["timing_share"].percent().removeprefix("+") if "timing_share" in found else ""
    toll = f"${found['fixed_toll'].value:.2f}"
    costs = (
        " → ".join(f"{found[f'{name}_{key}'].value:,.0f}" for name in (MYOPIC, SCHEDULE))
        for key in ("delay_hours", "diverted")
    )
    return [myopic, fixed, toll, schedule, found["schedule_gain"].percent(), timing, *costs]
