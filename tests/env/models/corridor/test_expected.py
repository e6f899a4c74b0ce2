"""Totals from other simulators: a prototype of this model, and Pandey, Wang and Boyles's."""

import json

import numpy as np
import pytest

from corridors import ROADS, run
from managed_lanes_env import load_scenario

CASES = json.loads((ROADS / "expected.json").read_text())
CASES += json.loads((ROADS / "expected-by-the-mile.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["scenario"])
def test_the_prototypes_totals(case):
    drivers = {"reference_miles": case.get("reference_miles")}
    day = run(load_scenario(ROADS / case["scenario"]).replace(drivers=drivers), case["tolls"])
    for key in ("revenue", "vehicle_hours", "throughput", "diverted"):
        assert day[key].sum() == pytest.approx(case[key], rel=1e-5, abs=0.01), key


@pytest.mark.parametrize(
    ("road", "toll", "revenue", "hours"),
    [
        ("sese", 2, 6273, 2658),
        ("sese", 4, 11891, 2935),
        ("lbj", 2, 2576, 1421),
        ("lbj", 4, 4078, 1421),
    ],
)
def test_the_peers_totals(road, toll, revenue, hours):
    day = run(ROADS / f"{road}.toml", toll)
    assert day["revenue"].sum() == pytest.approx(revenue, rel=0.02)
    assert day["vehicle_hours"].sum() == pytest.approx(hours, rel=0.02)


@pytest.mark.parametrize(("reference_miles", "least", "most"), [(None, 5.6, 5.8), (10, 1, 1.2)])
def test_what_more_entrances_earn_on_an_empty_road(reference_miles, least, most):
    def best_revenue(entrances):
        miles = np.linspace(1, 11, entrances + 1)
        road = load_scenario(ROADS / "empty-road.toml").replace(
            road={"entrances": miles[:-1], "exits": miles[1:]},
            drivers={"reference_miles": reference_miles},
        )
        tolls = np.geomspace(0.2, 4, 40)
        return max(run(road, toll, toll_interval=60)["revenue"].sum() for toll in tolls)

    assert least <= best_revenue(5) / best_revenue(1) <= most
