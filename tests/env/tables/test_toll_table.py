"""Tolls by density or volume: how tables are read and played, and tolls written as a schedule."""

import numpy as np
import pytest

from corridors import METRO_V1, SR91_V1
from managed_lanes_baselines import load
from managed_lanes_bench import benchmark, simulate
from managed_lanes_env import ManagedLaneEnv, ManagedLanesWarning, load_scenario
from managed_lanes_env.tables.toll_table import read_toll_table


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "table.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        return path

    return save


@pytest.mark.parametrize(
    ("text", "thresholds"),
    [
        ("density,toll|0,0.25|12,1|30,5", [0, 12, 30]),
        ("LOS,Density (veh/mi/ln),Toll|A,0-11,$0.25|B,12 – 29,$1.00|C,30+,$5.00", [0, 12, 30]),
        ("density,toll|<12,0.25|12 to 30,1|over 30,5", [0, 12, 30]),
        ("min density,max density,price|0,11,0.25|12,29,1|30,,5", [0, 12, 30]),
        ("toll;density|5;30,5|1;12|0,25;0", [0, 12, 30.5]),
        ("density veh/km,toll|0,0.25|10,1|20,5", [0, 16.09344, 32.18688]),
        ('vehicles per hour per lane,toll|0,0.25|800,1|"1,500",5', [0, 800, 1500]),
        ("total flow rate,toll|0,0.25|1600,1|3000,5", [0, 800, 1500]),
        ("lane volume per 15 min,toll in cents|0,25|200,100|375,500", [0, 800, 1500]),
    ],
)
def test_a_table_is_read_in_its_usual_forms(saved, text, thresholds):
    table = read_toll_table(saved(text), 10, ["entrance"], lanes=2)
    assert table.thresholds == pytest.approx(thresholds)
    assert (table.is_volume, table.tolls.tolist()) == (thresholds[1] == 800, [[0.25], [1], [5]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("density,toll|11,1|18,2", "line 2: 'density' is '11', but the lowest row must begin at 0"),
        ("max density,toll|11,1|18,2", "one column with the density or the volume at which each"),
        ("density,volume,toll|0,0,1|18,900,2", "it needs one column with the density or"),
        ("density,toll|0-11,1|15-20,2", "lines 2 and 3: the rows of 'density' must be in order"),
        ("density,toll|0,1|20,2|20,3", "lines 3 and 4"),
        ("density,toll|0,1|,2|20,3", "line 3: 'density' is '', but each toll needs"),
        ("density,toll|0,1|Dec-18,2", "which is not a number"),
        ("density,min toll,max toll|0,1,2|18,2,4", "several columns of tolls"),
        ("volume,toll|0,1|1800,2", "could be for each of the 2 managed lanes or for all together"),
        ("volume per lane,toll|0,1|120,2", "reaches only 120 vehicles an hour and lane"),
    ],
)
def test_an_unclear_table_is_refused(saved, text, message):
    with pytest.raises(ValueError, match=message):
        read_toll_table(saved(text), 10, ["entrance"], lanes=2)


def test_a_schedule_with_a_column_of_volumes_is_still_a_schedule(saved):
    policy = load(saved("hour,volume,toll|0,100,1|12,900,2"), ManagedLaneEnv())
    assert policy.parameters["tolls"] == (1,) * 720 + (2,) * 720


@pytest.mark.parametrize(
    "road", [METRO_V1, load_scenario("sr91-eastbound")], ids=["signs", "paper"]
)
def test_minnesotas_rule_as_a_table_posts_the_tolls_of_density(saved, road):
    tolls = np.arange(0.5, 8.1, 0.25)
    rows = (f"{((toll - 0.125) / 0.045) ** (1 / 1.1)},{toll}" for toll in tolls)
    env = ManagedLaneEnv(road, action="dollars")
    table, rule = load(saved("|".join(["density,toll|0,0.25", *rows])), env), load("density", env)
    seen = np.random.default_rng(0).uniform(0, 0.8, (200, *env.observation_space.shape)) ** 3
    assert table.predict(seen)[0].tolist() == rule.predict(seen)[0].tolist()
    assert table.predict(seen[0])[0].tolist() == rule.predict(seen[0])[0].tolist()


def test_a_table_by_volume_follows_the_vehicles_that_enter(saved):
    trips = [{"from": "start", "to": "end", "vehicles_per_hour": [1900, 2100]}]
    carpools = {"toll_factors": [0] * 7, "may_enter": None, "entry_dollars": 0}  # so half enter
    road = SR91_V1.replace(period={"minutes": 120}, trips=trips, drivers=carpools)
    with pytest.warns(ManagedLanesWarning, match="more than the 1,750 vehicles an hour"):
        day = simulate(str(saved("total volume,toll|0,1|1000,2|4000,3")), road)
    assert day.minutes["toll"][[55, 115]] == pytest.approx([1, 2])


def test_a_policys_schedule_posts_the_same_tolls(cli, tmp_path):
    path, road = tmp_path / "tolls.csv", "corridor-i210"
    assert (
        cli("simulate", "--scenario", road, "--policy", "density@5", "--schedule", path).status == 0
    )
    own, again = (simulate(each, road).minutes["toll_by_sign"] for each in ("density@5", str(path)))
    assert again == pytest.approx(own, abs=1e-5)
    assert np.ptp(own, axis=0).min() > 0
    days = [simulate("density@5", road, seed=seed).minutes["toll_by_sign"] for seed in (1, 2)]
    cli(
        "simulate",
        "--scenario",
        road,
        "--policy",
        "density@5",
        "--schedule",
        path,
        "--schedule-days",
        3,
    )
    again = simulate(str(path), road).minutes["toll_by_sign"]
    assert again == pytest.approx(np.median([own, *days], axis=0), abs=1e-5)


@pytest.mark.parametrize(
    ("text", "thresholds"),
    [
        ("volume per quarter hour,toll\n0,1\n420,2", [0, 1680]),
        ("Half-hour volume,toll\n0,1\n800,2", [0, 1600]),
        ("LOS,density,toll\nA,0-11,1\nB,>11-18,2\nC,>18,3", [0, 11, 18]),
    ],
)
def test_intervals_in_words_and_levels_of_service(tmp_path, text, thresholds):
    (path := tmp_path / "tolls.csv").write_text(text)
    assert read_toll_table(path, 10, ["sign"], 1).thresholds.tolist() == thresholds


@pytest.mark.parametrize(
    "header", ["density,toll per mile", "density,toll increment", "hour,Toll ($/mi)"]
)
def test_what_is_no_whole_toll_is_warned_of_in_the_results(tmp_path, header):
    (path := tmp_path / "tolls.csv").write_text(f"{header}\n0,0.1\n20,0.3")
    with pytest.warns(ManagedLanesWarning, match="as the whole toll"):
        results = benchmark(str(path), "corridor-sr91-v1", days=1)
    assert "as the whole toll" in str(results)
