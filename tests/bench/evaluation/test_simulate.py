import csv
import io
from unittest import mock

import numpy as np
import pytest

from days import EASTBOUND
from managed_lanes_bench import benchmark, simulate
from managed_lanes_env import load_scenario
from managed_lanes_env.models.paper.simulator import PaperSimulator

TROUBLED = EASTBOUND.replace(
    incidents={"rate_per_day": 3},
    detectors={"relative_noise": 0.1, "delay_minutes": 4},
    tolls={"step_dollars": 0.05, "max_change_dollars": 1},
)


@pytest.mark.parametrize("arguments", [{}, {"scenario": TROUBLED, "vehicles": "sampled"}])
def test_the_day_is_the_benchmarks_day(arguments):
    day = simulate("myopic", seed=1_000_000, toll_interval=15, **arguments)
    results = benchmark([], days=1, toll_interval=15, **arguments)
    assert day.minutes["revenue"].sum() == pytest.approx(results.revenue["myopic"][0], rel=1e-12)
    assert np.ptp(day.minutes["toll"].reshape(-1, 15), axis=1).max() == 0
    assert day.density.shape == day.mph.shape == (1440, 2, 9)


def test_csv_has_a_row_for_each_minute(cli, tmp_path):
    text = cli("simulate", "--policy", "fixed=5").out
    rows = list(csv.DictReader(io.StringIO(text)))
    assert [row["minute"] for row in rows] == [str(minute) for minute in range(1, 1441)]
    row = {key: float(value) for key, value in rows[999].items() if key != "clock"}
    assert rows[999]["clock"] == "16:40"
    assert row["revenue"] == pytest.approx(5 * row["arrivals"] * row["managed_share"], rel=1e-5)
    saving = row["free_travel_time"] - row["managed_travel_time"]
    assert row["time_saving"] == pytest.approx(saving, abs=1e-5)
    cli("simulate", "--policy", "fixed=5", "--csv", tmp_path / "day.csv")
    assert (tmp_path / "day.csv").read_text() == text


def test_the_queues_at_the_managed_lanes_entrances_are_recorded():
    road = load_scenario("corridor-lbj").replace(traffic={"entrance_queues": True})
    minutes = simulate("fixed=0.1", road).minutes
    assert minutes["entrance_queue"].shape[0] == len(minutes["minute"])
    assert minutes["entrance_queue"].max() > 1
    assert minutes["entrance_queue"].sum(axis=1) == pytest.approx(minutes["managed_queue"])
    assert "entrance_queue" not in simulate("fixed=0", "corridor-lbj").minutes


def test_every_simulator_that_a_day_needs_is_closed():
    make, close = PaperSimulator.__init__, PaperSimulator.close
    with (
        mock.patch.object(PaperSimulator, "__init__", autospec=True, side_effect=make) as made,
        mock.patch.object(PaperSimulator, "close", autospec=True, side_effect=close) as closed,
    ):
        simulate(lambda observation: [0.0], "stylized", toll_interval=60)
    assert closed.call_count == made.call_count >= 3
