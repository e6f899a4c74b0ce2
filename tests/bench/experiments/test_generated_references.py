"""The Joint LAPs that ship for the generated roads, and their recorded revenues."""

import json
from importlib.resources import files

import pytest

from managed_lanes_bench import benchmark
from managed_lanes_bench.experiments.generated_references import SETS
from managed_lanes_env import load_scenario

SHIPPED = json.loads((files("managed_lanes_baselines") / "tuned/corridor-random.json").read_text())


def test_each_road_has_a_converged_reference():
    roads = {road.name: road.fingerprint() for name in SETS for road in load_scenario(name).roads}
    assert {name: it["fingerprint"] for name, it in SHIPPED["roads"].items()} == roads
    assert all(it["converged"] for it in SHIPPED["roads"].values())


def test_the_benchmark_gives_a_recorded_revenue():
    name = "corridor-random-validation-7"
    results = benchmark("joint-lap", name, days=SHIPPED["test_days"], reference="joint-lap")
    recorded = SHIPPED["roads"][name]["revenue"]
    assert results.revenue["joint-lap"].mean() == pytest.approx(recorded, abs=0.01)
