"""`simulate`, `benchmark` and rendering, on corridors."""

import csv
import io

import gymnasium as gym
import numpy as np
import pytest

from corridors import IDS, LBJ, ROADS, run
from managed_lanes_bench import simulate

MEAN_LBJ = ROADS / "lbj.toml"
BY_HOUR = [[1, 0.5, 2, 0.25], [3, 1.5, 0.75, 4]]


@pytest.mark.parametrize("names", [LBJ.signs, LBJ.signs[::-1], [f"toll {k}" for k in "1234"]])
def test_a_schedule_has_a_column_for_each_sign(tmp_path, names):
    tolls = np.array(BY_HOUR)[:, :: -1 if names == LBJ.signs[::-1] else 1].astype(str)
    rows = [["time", *names], ["06:00", *tolls[0]], ["07:00", *tolls[1]]]
    (path := tmp_path / "tolls.csv").write_text("\n".join(map(",".join, rows)))
    day = simulate(path, MEAN_LBJ, action="dollars")
    assert day.minutes["toll_by_sign"][[0, 60]].tolist() == BY_HOUR
    assert day.minutes["revenue"].sum() == pytest.approx(run(MEAN_LBJ, BY_HOUR)["revenue"].sum())


def test_a_days_table_has_no_speed_where_there_is_no_road(cli):
    text = cli("simulate", "--scenario", MEAN_LBJ, "--policy", "fixed=4").out
    rows = list(csv.DictReader(io.StringIO(text)))
    assert (rows[0]["clock"], rows[-1]["clock"]) == ("06:01", "08:00")
    assert sum(float(row["revenue"]) for row in rows) == pytest.approx(4095.56, abs=0.01)
    assert {"free_mph_1", "managed_mph_3"} < rows[0].keys()
    assert "managed_mph_2" not in rows[0]
    assert "nan" not in text


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", ["ansi", "rgb_array"])
def test_a_corridor_renders(mode):
    env = gym.make(IDS[2], render_mode=mode, toll_interval=30)
    env.reset(seed=0)
    empty = env.render()
    env.step(env.action_space.high)
    assert not np.array_equal(empty, frame := env.render())
    assert mode == "rgb_array" or "nan" not in frame


def test_the_benchmarks_mean_toll_is_what_a_managed_trip_paid(cli):
    table = cli("benchmark", "--scenario", ROADS / "sese.toml", "--policy", "fixed=2", "--days", 2)
    assert "$6,281" in table.out
    assert "$2.00" in table.out


@pytest.mark.parametrize(("road", "is_old"), [("corridor-sr91", True), ("corridor-sr91-v1", False)])
def test_the_name_of_an_old_road_points_to_the_new_one(cli, road, is_old):
    outcome = cli("benchmark", "--scenario", road, "--policy", "fixed=4", "--days", 2)
    assert outcome.status == 0
    assert ("use corridor-sr91-v1" in outcome.err) == is_old
