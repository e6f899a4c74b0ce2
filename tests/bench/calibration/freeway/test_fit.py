"""A corridor is recovered from its own simulated detectors, and a wrong one is found out."""

import json

import numpy as np
import pandas as pd
import pytest

from made_up_freeway import BOTTLENECKS, CELL_MILES, MILES, NAMES, ROAD, rows, station_list
from managed_lanes_bench.calibration import calibrate, check
from managed_lanes_bench.calibration.freeway import measures, search
from managed_lanes_bench.calibration.freeway.measures import DayProfile
from managed_lanes_env import ManagedLaneEnv, ManagedLanesWarning, load_scenario
from managed_lanes_env.models.corridor.scenario import designs


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("freeway")
    rows().to_csv(folder / "rows.csv", index=False)
    station_list().to_csv(folder / "list.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def fit(folder):
    return calibrate(folder / "rows.csv", folder / "list.csv", out=folder / "road.toml")


def test_the_bottlenecks_are_recovered(fit, folder, tmp_path):
    rows(10).to_csv(tmp_path / "rows.csv", index=False)  # from five days, one is 3.6% too wide
    road = calibrate(tmp_path / "rows.csv", folder / "list.csv").scenario.road
    found = {each.from_mile: each.vehicles_per_hour for each in road.bottlenecks}
    near = {true: [m for m in found if abs(m - true) <= CELL_MILES] for true in BOTTLENECKS}
    assert sum(map(len, near.values())) == len(found)
    narrowest = {true: min(found[mile] for mile in miles) for true, miles in near.items()}
    assert narrowest == pytest.approx(BOTTLENECKS, rel=0.03)
    assert fit.scenario.traffic.free_flow_mph == 60
    assert fit.scenario.road.miles == pytest.approx(7.5)
    assert fit.measures["overlap"] > 0.7
    assert fit.measures["geh_under_5"] > 0.97
    assert fit.measures["worst_trip_time_error"] < 0.1
    assert not fit.is_poor
    assert fit.stations == dict(zip(NAMES, MILES, strict=True))


def test_demand_includes_those_who_divert(fit):
    def morning(road):
        starting = [trip.vehicles_per_hour for trip in road.trips if trip.origin == "start"]
        return np.sum(starting, axis=0)[26:36].mean()

    counts = rows().query("station == '401'").set_index("time").between_time("06:30", "08:55")
    assert 12 * counts.volume.mean() < morning(fit.scenario)
    assert morning(fit.scenario) == pytest.approx(morning(ROAD), rel=0.02)


def test_the_saved_file_is_the_road_that_was_checked(fit, folder):
    saved = load_scenario(folder / "road.toml")  # a warning would fail the test
    assert saved == fit.scenario
    assert (
        saved.drivers
        == load_scenario("corridor-metro-v1").replace(drivers={"reference_miles": 10}).drivers
    )
    assert saved.traffic.entrance_queues
    assert (saved.road.start_milepost, saved.road.mileposts) == (0, "rising")
    assert (saved.road.entrances[0], saved.road.exits[-2]) == (0.5, 3)
    assert saved.tolls.price_lock_minutes == 5  # that drive takes 3.3 minutes at 45 mph
    assert check(saved, folder / "rows.csv", folder / "list.csv").measures == fit.measures
    assert "5 days show where and when" in repr(fit)


def test_the_report_has_a_row_for_each_station_and_the_coverage(folder, cli, tmp_path):
    ROAD.save(tmp_path / "mine.toml")
    data = folder / "rows.csv", "--stations", folder / "list.csv", "--skip-station", 404
    command = "calibrate", *data, "--check", tmp_path / "mine.toml", "--no-plot"
    found, text = json.loads(cli(*command, "--json").out), cli(*command).out
    table, daily = pd.DataFrame(found["by_station"]), rows().groupby("station").volume.sum() / 5
    assert table.measured_vehicles.tolist() == pytest.approx(daily.tolist())
    assert table.simulated_vehicles.tolist() == pytest.approx(daily.tolist(), rel=0.03)
    # A simulated station has the speed of the mile around it, and a made-up one that of its cell.
    assert table.simulated_mph.tolist() == pytest.approx(table.measured_mph.tolist(), abs=4)
    assert table.station[~table.flows_used].tolist() == ["404"]
    assert "(poor below 85%), at 13 of 14 stations" in text
    daytime = rows()[rows().time.dt.hour.between(5, 19) & (rows().station != "404")]
    keys = [daytime.time.dt.day % 2, "station", daytime.time.dt.floor("15min").dt.time]
    slow = daytime.groupby(keys).speed_mph.mean() < 45
    assert found["overlap_of_halves"] == (slow[0] & slow[1]).sum() / (slow[0] | slow[1]).sum()


def fitted(tmp_path, table, listed, **options):
    table.to_csv(tmp_path / "rows.csv", index=False)
    listed.to_csv(tmp_path / "list.csv", index=False)
    return calibrate(tmp_path / "rows.csv", tmp_path / "list.csv", **options)


@pytest.mark.slow
def test_an_evening_that_jams_at_lower_flows_gets_its_own_capacity(tmp_path):
    morning = rows()[rows().time.dt.hour < 12]
    evening = morning.assign(
        time=morning.time + pd.Timedelta(hours=12), volume=morning.volume * 0.85
    )
    fit = fitted(tmp_path, pd.concat([morning, evening]), station_list(), max_milepost=3.3)
    capacities = np.min([np.resize(it.capacities, 24) for it in fit.scenario.road.bottlenecks], 0)
    assert capacities[[7, 19]] == pytest.approx([4900, 0.85 * 4900], rel=0.04)
    assert fit.measures["overlap"] > 0.6


@pytest.mark.slow
def test_a_queue_from_beyond_the_last_station_is_a_limit_at_the_end(tmp_path):
    fit = fitted(tmp_path, rows(), station_list(), min_milepost=3, max_milepost=5.8)
    assert fit.scenario.road.bottlenecks[-1].to_mile == fit.scenario.road.miles
    assert fit.measures["overlap"] > 0.6
    assert "from beyond it" in " ".join(repr(fit).split())


@pytest.mark.slow
def test_a_carpool_lane_carries_its_counts_in_the_environment(tmp_path):
    free = rows().query("station < '408'")
    share = np.where(free.time.dt.hour < 12, 0.1, 0.2)
    lane = free.assign(station="9" + free.station, volume=free.volume * share, speed_mph=60)
    listed = station_list()[:7]
    listed = pd.concat([listed, listed.assign(station="9" + listed.station, type="HOV", lanes=1)])
    fit = fitted(tmp_path, pd.concat([free, lane]), listed, hov=True)
    assert fit.measures["hov_volume_error"] < 0.03
    assert not fit.is_poor
    assert (
        check(fit.scenario, tmp_path / "rows.csv", tmp_path / "list.csv").measures == fit.measures
    )
    env = ManagedLaneEnv(fit.scenario.replace(trip_noise={"day": 0, "slice": 0}), toll_interval=60)
    env.reset(seed=0)
    hours = [env.step(-np.ones(env.action_space.shape, np.float32))[4] for _ in range(24)]
    assert [hours[hour]["managed_share"] for hour in (10, 14)] == pytest.approx(
        [1 / 11, 1 / 6], abs=0.015
    )
    assert sum(each["revenue"] for each in hours) == 0
    converted = fit.scenario.replace(drivers={"carpools_only": False}, road={"managed_lanes": 2})
    assert designs.is_tolled(converted)
    assert designs.nothing_built(converted).fingerprint() == fit.scenario.fingerprint()


def test_virtual_stations_agree_with_a_plain_loop():
    road = ROAD.replace(trip_noise={"day": 0, "slice": 0}, period={"start": "06:10", "minutes": 96})
    road = road.replace(trips=[{"from": "start", "to": "end", "vehicles_per_hour": 5400}])
    env, minutes = ManagedLaneEnv(road, toll_interval=1), []
    env.reset(seed=0)
    for _ in range(96):
        env.step(np.ones(1, np.float32))
        now = env._simulator.snapshot(0)
        minutes.append([(now.mph * now.density)[0, 2:4].sum(), now.density[0, 2:4].sum()])
    flow, density = np.reshape(minutes[5:95], (6, 15, 2)).mean(axis=1).T
    seen, _ = measures.simulate(road, np.array([1.5]), days=1)
    assert np.flatnonzero(np.isfinite(seen.mph[0])).tolist() == list(range(25, 31))
    assert seen.mph[0, 25:31] == pytest.approx(flow / density, rel=0.02)
    assert seen.mph[0, 30] < 45
    assert seen.vehicles_per_hour[0, 30] == pytest.approx(0.93 * 4900)


def test_closed_managed_lanes_leave_all_the_carpools_in_the_free_lanes():
    trip = {"from": "start", "to": "end", "vehicles_per_hour": 3000, "carpool_share": 0.5}
    road = ROAD.replace(
        trips=[trip], trip_noise={"day": 0, "slice": 0}, drivers={"may_enter": None}
    )
    seen, _ = measures.simulate(road, np.array([1.5]), days=1)
    assert seen.vehicles_per_hour[0, 48] == pytest.approx(3000)


def test_the_measures_by_hand():
    mph, flow = np.full((2, 2, 96), 60.0), np.full((2, 2, 96), 5000.0)
    mph[0, 0, 28:32] = mph[1, 0, 30:36] = 30  # 2 quarter hours on both roads, 8 on either
    mph[1, 1, 0] = 5  # at night, which is not scored
    flow[1, 0, 40:44], flow[1, 1, 40:44] = 5370, 5350  # GEH 5.14 and 4.87
    found = measures.agreement(*map(DayProfile, mph, flow), np.array([1.0, 3.0]), 4)
    assert found.overlap == 2 / 8
    assert found.trip_time_share == 54 / 60
    assert found.worst_trip_time_error == pytest.approx(6 / 4 - 1)
    assert found.geh_share == 29 / 30


def test_a_wrong_bottleneck_is_called_poor(folder, cli, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    narrow = [{"from_mile": 5, "to_mile": 5.5, "vehicles_per_hour": 3800}]
    ROAD.replace(road={"bottlenecks": narrow}).save("mine.toml")
    data = folder / "rows.csv", folder / "list.csv"
    outcome = cli("calibrate", data[0], "--stations", data[1], "--check", "mine.toml")
    assert outcome.out.startswith("Warnings\n  The fit is poor.")
    assert "and was measured at 60 mph" in " ".join(outcome.out.split())
    assert {each.name for each in tmp_path.iterdir()} == {"mine.toml", "mine-check.png"}
    with pytest.warns(ManagedLanesWarning, match="The fit is poor"):
        assert check("mine.toml", *data).is_poor
    assert check(ROAD, *data).measures["overlap"] > 0.7


def test_the_command_with_falling_mileposts_and_own_entrances(folder, cli, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(search, "ROUNDS", 1)
    station_list().assign(mile=30 - MILES).to_csv("list.csv", index=False)
    options = [
        "--managed-lanes",
        "2",
        "--entrance",
        "29.3",
        "--entrance",
        "27.7",
        "--exit",
        "24.2",
        "--json",
    ]
    outcome = cli(
        "calibrate", folder / "rows.csv", "--stations", "list.csv", "--out", "a.toml", *options
    )
    found, road = json.loads(outcome.out), load_scenario("a.toml").road
    assert (road.managed_lanes, road.entrances, road.exits) == (2, (0.5, 2), (5.5,))
    assert found["stations"][:2] == [{"station": "401", "mile": 0}, {"station": "402", "mile": 0.5}]
    assert found["mileposts"] == "falling"
    assert found["measures"]["geh_under_5"] > 0.85
    assert (tmp_path / "a-fit.png").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--out a.toml --entrance 40", "--entrance is 40; it must be a milepost"),
        ("--out a.toml --entrance 5 --exit 2", "must come before"),
        ("--out a.toml --max-milepost 1.3", "the stations span 1.25 miles"),
        ("--out a.toml --free-lanes 3", "--free-lanes cannot be used for a whole corridor"),
        ("--out a.toml --base corridor-metro-v1", "--base keeps its own road"),
        ("--out a.toml --skip-station 9", "which is not in the list"),
        ("--out a.toml --hov", "--hov needs stations of the type HOV"),
        ("--out a.toml --days sat", "no row is on the chosen days"),
        ("--check sr91-eastbound", "only a corridor has mileposts"),
        ("--check corridor-metro-v1 --entrance 1", "--check fits nothing"),
        ("", "give --out"),
    ],
)
def test_what_cannot_be_honoured_is_refused(folder, cli, monkeypatch, tmp_path, options, message):
    monkeypatch.chdir(tmp_path)
    outcome = cli(
        "calibrate", folder / "rows.csv", "--stations", folder / "list.csv", *options.split()
    )
    assert (outcome.status, list(tmp_path.iterdir())) == (2, [])
    assert message in outcome.err


def test_python_refuses_an_unknown_option(folder):
    with pytest.raises(TypeError, match="there is no option 'entrances'"):
        calibrate(folder / "rows.csv", folder / "list.csv", entrances=[1])


def test_fitting_trips_names_unchecked_stations_and_checks_listed_ones(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    later = rows().assign(time=rows().time + np.timedelta64(7, "D"))
    pd.concat([rows(), later]).query("station in ('401', '410')").to_csv("a.csv", index=False)
    station_list().to_csv("list.csv", index=False)
    narrow = [{"from_mile": 5, "to_mile": 5.5, "vehicles_per_hour": 3800}]
    ROAD.replace(road={"bottlenecks": narrow}).save("mine.toml")
    command = [
        "calibrate",
        "a.csv",
        "--base",
        "mine.toml",
        "--origin",
        "start=401",
        "--out",
        "b.toml",
        "--json",
    ]
    assert "stations '410', and the road is not checked" in cli(*command, "--no-plot").out
    found = json.loads(cli(*command, "--stations", "list.csv").out)
    assert found["poor_fit"]
    assert "and was measured at 60 mph" in found["warnings"][0]
    assert [each["station"] for each in found["stations"]] == ["401", "410"]
