import json
import sys

import pytest

from managed_lanes_bench.cli import speed


@pytest.fixture(autouse=True)
def _a_quarter_as_many_environments(monkeypatch):
    for name, real in speed._MODELS.items():
        monkeypatch.setitem(speed._MODELS, name, lambda n, scale, real=real: real(n, scale / 4))


@pytest.mark.slow
def test_the_speed_program_gives_every_measure(cli):
    """Only that it runs. Speed itself is for the program to measure, on an idle machine."""
    measures = json.loads(cli("speed", "--quick", "--rounds", 1, "--model", "paper", "--json").out)[
        "measures"
    ]
    assert {"step_time", "vector_rate", "threads", "state_kb"} < {each["key"] for each in measures}
    assert all(0 < each["lowest"] <= each["median"] <= each["highest"] for each in measures)


@pytest.mark.slow
def test_it_gives_the_corridors_measures_alone(cli):
    told = cli("speed", "--quick", "--rounds", 1, "--model", "corridor", "--json").out
    medians = {each["key"]: each["median"] for each in json.loads(told)["measures"]}
    assert all(key.startswith("corridor_") for key in medians)
    keys = ("lbj_step", "i210_step", "metro_kb", "metro_v1_time", "cells_time")
    assert min(medians[f"corridor_{key}"] for key in keys) > 0


@pytest.mark.slow
def test_it_gives_the_measures_of_lists_alone(cli):
    told = cli("speed", "--quick", "--rounds", 1, "--model", "lists", "--json").out
    medians = {each["key"]: each["median"] for each in json.loads(told)["measures"]}
    keys = ["corridors", "paper", "lengths", "random_step", "paper_rate"]
    keys += ["memory_mb", "process_mb"] * (sys.platform == "linux")
    assert list(medians) == [f"lists_{key}" for key in keys]
    assert min(medians.values()) > 0
