"""The simulated demand beside what the paper's Tables 7 to 10 imply (its Figure 13)."""

import math

import numpy as np

from managed_lanes_bench.evaluation.statistics import Estimate, mean
from managed_lanes_bench.experiments.reproduce.comparison import Comparison, ComparisonTable, Row
from managed_lanes_bench.experiments.reproduce.published import EASTBOUND, WESTBOUND
from managed_lanes_bench.experiments.reproduce.work import Work
from managed_lanes_env import load_scenario
from managed_lanes_env.envs.playing import play_days, posting
from managed_lanes_env.seam import Floats, Settings
from managed_lanes_env.utils.seeds import seeds_for

_Z = 1.96


def demand(work: Work) -> ComparisonTable:
    rows = []
    for scenario in (EASTBOUND, WESTBOUND):
        volumes, model = _volumes(scenario, work.days), load_scenario(scenario).demand
        means, deviations = model.hourly_mean(), model.hourly_sd()
        shocks = model.autoregressive.moments()[1]
        shocks /= np.linalg.norm(shocks, axis=1, keepdims=True)  # so a product is a correlation
        for hour, volume in enumerate(volumes):
            sd = float(volume.std(ddof=1))
            compared = {
                "mean": Comparison(mean(volume), means[hour]),
                "sd": Comparison(
                    Estimate(sd, _Z * sd / math.sqrt(2 * work.days)), deviations[hour]
                ),
            }
            if hour > 0:
                r = float(np.corrcoef(volumes[hour - 1], volume)[0, 1])
                margin = _Z * (1 - r * r) / math.sqrt(work.days)
                implied = shocks[hour - 1] @ shocks[hour]
                compared["autocorrelation"] = Comparison(Estimate(r, margin), implied)
            rows.append(
                Row(f"{scenario}, {hour:02}:00", {"scenario": scenario, "hour": hour}, compared)
            )
    return ComparisonTable(
        "Hourly demand",
        "Scenario, hour",
        {
            "mean": ("Mean", "vehicles"),
            "sd": ("Deviation", "vehicles"),
            "autocorrelation": ("Correlation with the hour before", "number"),
        },
        rows,
        "The paper shows these only in a figure. The paper's columns here are computed from its "
        "Tables 7 to 10, without raising negative volumes to zero.",
    )


def _volumes(scenario: str, days: int) -> Floats:
    """The vehicles that arrive, by hour and test day."""
    settings, volumes = Settings(load_scenario(scenario), toll_interval=60), np.empty((24, days))
    for step in play_days(settings, seeds_for("test", days), posting(settings, np.zeros(24))):
        volumes[step.number, step.days] = step.infos["arrivals"]
    return volumes
