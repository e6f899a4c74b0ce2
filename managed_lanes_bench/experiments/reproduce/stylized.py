"""The paper's Table 6: Time-of-Use against Myopic on 108 trapezoids of demand."""

import itertools

import numpy as np
from scipy.stats import spearmanr

from managed_lanes_baselines.policies.paper.rules import MYOPIC, new_rules
from managed_lanes_baselines.tuning.paper.one_day import best_schedule
from managed_lanes_baselines.tuning.paper.rollouts import CompiledRollouts
from managed_lanes_bench.experiments.reproduce.comparison import Comparison, ComparisonTable, Row
from managed_lanes_bench.experiments.reproduce.published import PAPER
from managed_lanes_bench.experiments.reproduce.work import Work
from managed_lanes_env import load_scenario
from managed_lanes_env.seam import Settings
from managed_lanes_env.utils.seeds import FIRST_TUNING_SEED

_AXES = (
    "off_peak_vehicles_per_hour",
    "peak_vehicles_per_hour",
    "transition_hours",
    "peak_length_hours",
)
_HIGH_PEAK = 9000


def table_6(work: Work) -> ComparisonTable:
    printed = PAPER["table6"]
    shapes = itertools.product(*(printed[axis] for axis in _AXES))
    cells = [dict(zip(_AXES, shape, strict=True)) for shape in shapes]
    effort = 0.25 if work.quick else 4.0
    myopic, schedule = np.transpose(work.results("Table 6", _cell, [(c, effort) for c in cells]))
    ours, paper = 1 - myopic / schedule, np.ravel(printed["gap_percent"]) / 100
    rows = [
        Row(
            "{:,} / {:,} / {} h / {} h".format(*cell.values()),
            cell,
            {"gap": Comparison(gap, theirs), "gain": Comparison(gap / (1 - gap))},
        )
        for cell, gap, theirs in zip(cells, ours.tolist(), paper.tolist(), strict=True)
    ]
    high = np.array([cell["peak_vehicles_per_hour"] >= _HIGH_PEAK for cell in cells])
    error = float(100 * np.abs(ours - paper).mean())
    correlation = float(spearmanr(ours[high], paper[high]).statistic)
    return ComparisonTable(
        "Table 6: Time-of-Use against Myopic on stylized days",
        "Off-peak / peak / transition / peak length",
        {"gap": ("Gap", "share"), "gain": ("Over Myopic", "share")},
        rows,
        f"The gap is 1 − Myopic / Time-of-Use. Its mean error is {error:.1f} points, and its rank "
        f"correlation with the paper's is {correlation:.2f} for peaks of {_HIGH_PEAK:,} or more.",
        {"mean_error_points": error, "high_peak_rank_correlation": correlation},
    )


def _cell(trapezoid: dict[str, int], effort: float) -> list[float]:
    """The revenues of Myopic at one minute and of the best hourly schedule."""
    scenario = load_scenario("stylized").replace(demand={"trapezoid": trapezoid})
    settings, seed = Settings(scenario, 1, observation="paper"), FIRST_TUNING_SEED
    myopic = CompiledRollouts(settings, range(seed, seed + 1)).revenues(new_rules(MYOPIC)).item()
    return [myopic, best_schedule(settings, seed, effort)[1]]
