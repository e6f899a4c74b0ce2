"""Detectors on a known corridor give it back. The environments are the judge, and not the fit."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from made_up import queued_station
from managed_lanes_env import ManagedLaneVectorEnv, load_scenario

DAYS = 40
WEEKDAYS = pd.bdate_range("2024-01-08", periods=DAYS)
SHAPE = np.interp(range(24), [0, 4, 7, 10, 14, 17, 20, 23], [2, 2, 10, 6, 6, 9, 5, 3]) / 10
DRIVERS = {"dollars_per_hour": [20], "shares": [1]}


def trips(volumes, shape=SHAPE):
    return [{"from": a, "to": b, "vehicles_per_hour": v * shape} for (a, b), v in volumes.items()]


def played(road, days, step, seed=0):
    """Readings and `info` by day and step, at tolls that nobody pays."""
    envs = ManagedLaneVectorEnv(days, road, toll_interval=step)
    envs.reset(seed=seed)
    highest, steps = np.ones(envs.action_space.shape, np.float32), []
    for _ in road.episode_minutes[::step]:
        observation, *_, info = envs.step(highest)
        steps.append(envs.read_observation(observation) | info)
    return {key: np.stack([each[key] for each in steps], axis=1) for key in steps[0]}


def table(road, step, **columns):
    clock = pd.to_timedelta(road.episode_minutes[::step], "min").to_numpy()
    times = (WEEKDAYS.to_numpy()[:, None] + clock).ravel()
    return pd.DataFrame({"time": times} | {key: it.ravel() for key, it in columns.items()})


# One station


@pytest.mark.slow
def test_a_station_above_a_bottleneck_gives_it_back(report):
    quarters = np.interp(np.arange(96) / 4, range(24), SHAPE)
    known = load_scenario(
        {
            "model": "corridor",
            "traffic": {"free_flow_mph": 60, "lane_capacity_per_hour": 2200, "capacity_drop": 0.1},
            "road": {
                "miles": 3.33,
                "free_lanes": 3,
                "bottlenecks": [{"from_mile": 3, "to_mile": 3.33, "vehicles_per_hour": 5000}],
                "managed_lanes": 1,
                "entrances": [0.33],
                "exits": [1.33],
            },
            "drivers": DRIVERS,
            "trips": trips({("start", "end"): 5100}, quarters),
            "trip_noise": {"day": 0.03, "slice": 0.03},
        }
    )
    seen = played(known, DAYS, 1)
    # The cell before the bottleneck passes what the road's end does a moment later.
    flow = 60 * seen["throughput"].reshape(DAYS, -1, 5).mean(axis=2)
    density = seen["free_density"][..., -2].reshape(DAYS, -1, 5).mean(axis=2)
    rows = table(known, 5, volume=(flow / 12).round(), speed=(flow / 3 / density).round(1))
    found = report(
        rows.to_csv(index=False), "--model", "corridor", "--station-lanes", 3, "--length-miles", 3
    )
    road = load_scenario("road.toml")
    assert found["warnings"] == []
    assert road.traffic.free_flow_mph == pytest.approx(60, abs=0.5)
    assert road.traffic.lane_capacity_per_hour == pytest.approx(2200, rel=0.02)
    assert road.traffic.wave_ratio == pytest.approx(known.traffic.wave_ratio, rel=0.02)
    assert road.traffic.capacity_drop == pytest.approx(0.1, abs=0.02)
    assert road.road.bottlenecks[0].vehicles_per_hour == pytest.approx(5000, rel=0.02)
    assert road.demand.hourly_mean().sum() == pytest.approx(5100 * SHAPE.sum(), rel=0.02)


@pytest.mark.slow
def test_the_fitted_corridor_jams_when_the_station_does(run):
    rows = queued_station()
    weekdays = rows[rows.time.dt.day_of_week < 5]
    observed = weekdays.groupby(weekdays.time.dt.hour).speed.mean().to_numpy()
    out = run(rows.assign(lanes=4).to_csv(index=False), "--model", "corridor", "--no-plot").out
    assert out.startswith("Read\n")  # with no warning
    assert out.endswith("'corridor-sr91-v1': the drivers and the lanes' capacity.\n")
    road = load_scenario("road.toml")
    assert road.sketch.lanes == (4, 2)
    lost = played(road, 30, 5, seed=500)["time_saving"].reshape(30, 24, 12)
    mph = 10 / (lost / 60 + 10 / road.traffic.free_flow_mph)
    hourly = mph.mean(axis=(0, 2))
    assert np.mean(mph < 45) == pytest.approx(np.mean(weekdays.speed < 45), abs=0.05)
    assert hourly[observed >= 55].min() > 45
    assert hourly.argmin() == observed.argmin() == 7


def test_the_bottleneck_follows_the_lanes_that_are_asked_for(report):
    counts = queued_station()[["time", "volume"]].to_csv(index=False)
    options = "--free-lanes", 3, "--managed-lanes", 1, "--length-miles", 6, "--demand-scale", 0.7
    found = report(counts, "--model", "corridor", *options)
    road, sr91 = load_scenario("road.toml"), load_scenario("corridor-sr91-v1")
    assert (road.sketch.lanes, road.demand.scale) == ((3, 1), 0.7)
    assert road.drivers.reference_miles == 10
    assert road.road.exits[0] - road.road.entrances[0] == 6
    passes = sr91.road.bottlenecks[0].vehicles_per_hour
    assert road.road.bottlenecks[0].vehicles_per_hour == pytest.approx(passes * 3 / 5, abs=1)
    assert "road cannot be checked" in found["warnings"][0]


def test_a_station_that_never_jams_gets_no_bottleneck(report):
    rows = queued_station().assign(speed=64.0, lanes=4)
    found = report(rows.to_csv(index=False), "--model", "corridor")
    assert found["scenario"]["road"]["bottlenecks"] == []
    assert found["scenario"]["traffic"]["free_flow_mph"] == 64
    assert "too few queues" in found["warnings"][0]


def test_a_bottleneck_that_is_left_out_is_not_called_inherited(report):
    Path("points.csv").write_text(
        "density,speed\n" + "".join(f"{k / 20},64\n" for k in range(1, 400))
    )
    counts = queued_station()[["time", "volume"]].to_csv(index=False)
    found = report(counts, "points.csv", "--model", "corridor")
    assert found["scenario"]["road"]["bottlenecks"] == []
    assert found["origins"]["road.bottlenecks"].startswith("left out")


# A given corridor

# Birch takes a fifth of those who pass it, and Elm a quarter.
VOLUMES = {
    ("start", "Birch"): 800,
    ("start", "Elm"): 800,
    ("start", "end"): 2400,
    ("Alder", "Birch"): 200,
    ("Alder", "Elm"): 200,
    ("Alder", "end"): 600,
    ("Elm", "end"): 500,
}
KNOWN = load_scenario(
    {
        "model": "corridor",
        "period": {"start": "06:00", "minutes": 240},
        "road": {
            "miles": 8,
            "free_lanes": 4,
            "managed_lanes": 1,
            "entrances": [1],
            "exits": [7],
            "on_ramps": [{"name": "Alder", "mile": 2}, {"name": "Elm", "mile": 5.5}],
            "off_ramps": [{"name": "Birch", "mile": 3}, {"name": "Elm", "mile": 5}],
        },
        "drivers": DRIVERS,
        "trips": trips(VOLUMES, np.repeat([0.5, 1, 0.9, 0.6], 4)),
        "trip_noise": {"day": 0.08, "slice": 0.05},
    }
)
ORIGINS = "--origin", "start=401", "--origin", "Alder=402", "--origin", "Elm=403"
OFF_RAMPS = "--off-ramp", "Birch=404", "--off-ramp", "Elm=405"


@pytest.fixture(scope="module")
def stations():
    seen = played(KNOWN, DAYS, 5)
    counts = np.dstack([seen["arrivals_per_hour"] / 12, seen["throughput_by_destination"][..., :2]])
    return {401 + i: table(KNOWN, 5, volume=counts[..., i].round()) for i in range(5)}


@pytest.fixture
def district(stations, tmp_path):
    """All stations in one file, beside the road with a stand-in for its demand."""
    KNOWN.replace(trips=trips({("start", "end"): 1}), trip_noise={"day": 0}).save(
        tmp_path / "mine.toml"
    )
    rows = pd.concat(rows.assign(station=number) for number, rows in stations.items())
    return rows.to_csv(index=False)


def by_ends(road):
    return {(trip.origin, trip.to): np.array(trip.vehicles_per_hour) for trip in road.trips}


def test_counts_at_the_ramps_give_the_trips_back(report, district):
    found = report(district, "--base", "mine.toml", *ORIGINS, *OFF_RAMPS)
    road = load_scenario("road.toml")
    assert found["warnings"] == []
    assert (road.road, road.traffic, road.period) == (KNOWN.road, KNOWN.traffic, KNOWN.period)
    assert by_ends(road).keys() == VOLUMES.keys()
    for ends, volumes in by_ends(KNOWN).items():
        # In the first slice, the road is still filling.
        assert by_ends(road)[ends][1:] == pytest.approx(volumes[1:], rel=0.07)
        assert by_ends(road)[ends].sum() == pytest.approx(volumes.sum(), rel=0.025)
    assert road.trip_noise.day == pytest.approx(0.08, abs=0.02)
    assert road.trip_noise.slice == pytest.approx(0.05, abs=0.005)


@pytest.mark.slow
def test_a_file_for_each_place_is_the_same(report, run, district, stations):
    together = report(district, "--base", "mine.toml", *ORIGINS, *OFF_RAMPS)
    files = {f"{number}.csv": rows.to_csv(index=False) for number, rows in stations.items()}
    out = run(files, "--base", "mine.toml", *ORIGINS, *OFF_RAMPS).out
    assert load_scenario("road.toml") == KNOWN.replace(**together["scenario"])
    assert "off-ramp 'Birch'" in out
    assert Path("road-fit.png").stat().st_size


def test_the_base_says_who_leaves_where(report, district):
    """Here nobody from Alder leaves at Birch, so the start gives all of its 1,000."""
    guess = {ends: 100 for ends in VOLUMES if ends != ("Alder", "Birch")}
    KNOWN.replace(trips=trips(guess)).save("mine.toml")
    report(district, "--base", "mine.toml", *ORIGINS, *OFF_RAMPS)
    fitted = by_ends(load_scenario("road.toml"))
    assert fitted.keys() == guess.keys()
    assert fitted["start", "Birch"][4:8] == pytest.approx(1000, rel=0.05)


def test_places_without_counts_keep_the_bases_and_say_so(report, district):
    KNOWN.save("mine.toml")
    found = report(district, "--base", "mine.toml", *ORIGINS[:4], *OFF_RAMPS[:2])
    assert "no counts for the origin 'Elm', the off-ramp 'Elm'" in found["warnings"][1]
    fitted = by_ends(load_scenario("road.toml"))
    assert fitted["Elm", "end"] == pytest.approx(by_ends(KNOWN)["Elm", "end"])
    assert fitted["start", "end"] == pytest.approx(3 * fitted["start", "Elm"], abs=0.5)


def test_drivers_who_would_block_a_free_entrance_are_no_fault_of_the_road(report, district):
    narrow = KNOWN.replace(drivers={"noise_dollars": 1}, traffic={"lane_capacity_per_hour": 1500})
    narrow.replace(road={"exits": [2.7]}).save("mine.toml")  # so that all trips may take it
    found = report(district, "--base", "mine.toml", *ORIGINS, *OFF_RAMPS)
    assert found["warnings"] == []
    assert "checked at $0 " not in " ".join(found["notes"])


def test_a_road_that_cannot_carry_its_counts_is_the_first_thing_said(report, district, stations):
    narrow = [{"from_mile": 1.5, "to_mile": 2, "vehicles_per_hour": 500}]
    KNOWN.replace(road={"bottlenecks": narrow}).save("mine.toml")
    files = {f"{n}.csv": rows.assign(speed=65).to_csv(index=False) for n, rows in stations.items()}
    first, second = report(files, "--base", "mine.toml", *ORIGINS, *OFF_RAMPS)["warnings"]
    assert first.startswith("The simulated road jams where yours does not.")
    assert "does not carry your counts" in second


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], "--origin start=ID --origin Alder=ID --origin Elm=ID --off-ramp Birch=ID"),
        (["--origin", "Oak=401"], "'start', 'Alder', 'Elm'"),
        (["--origin", "start=999"], "for the origin 'start'"),
        ([*ORIGINS, "--off-ramp", "Elm=403"], "counts of its own"),
        (["--origin", "start=402", "--off-ramp", "Birch=401"], "reach it"),
        ([*ORIGINS, "--last-date", "2024-01-12"], "at 06:00 the counts have 5"),
        ([*ORIGINS, "--free-lanes", 3], "keeps its own road"),
        ([*ORIGINS, "--no-constant"], "--constant is for the paper's model"),
        ([*ORIGINS, "--fit", "choice"], "its drivers are never fitted"),
        (["--model", "paper"], "uses the model corridor"),
    ],
)
def test_what_cannot_be_honoured_is_refused(refusal, district, options, words):
    assert words in refusal(district, "--base", "mine.toml", *options)


def test_a_file_that_no_place_claims_is_refused(refusal, district, stations):
    files = {f"{number}.csv": rows.to_csv(index=False) for number, rows in stations.items()}
    assert "names 404.csv" in refusal(files, "--base", "mine.toml", *ORIGINS)
    files = {"all.csv": district, "404.csv": None}
    assert "404.csv names no station" in refusal(files, "--base", "mine.toml", *ORIGINS)


def test_a_file_that_two_places_spell_differently_is_refused(refusal, district, stations):
    files = {"401.csv": stations[401].to_csv(index=False)}
    places = "--origin", "start=401", "--origin", "Alder=401.csv"
    said = refusal(files, "--base", "mine.toml", *places)
    assert "given for the origin 'start' and the origin 'Alder'" in said


def test_hourly_counts_keep_their_peak_in_a_period_from_half_past(report, tmp_path):
    period, stand_in = {"start": "06:30", "minutes": 120}, trips({("start", "end"): 1}, np.ones(1))
    KNOWN.replace(period=period, trips=stand_in).save(tmp_path / "mine.toml")
    times = [day + pd.Timedelta(hours=hour) for day in WEEKDAYS for hour in range(24)]
    volumes = [(4000 if time.hour == 7 else 2000) + time.day % 3 for time in times]
    counts = pd.DataFrame({"time": times, "volume": volumes, "station": 401})
    report(counts.to_csv(index=False), "--base", "mine.toml", *ORIGINS[:2])
    fitted = by_ends(load_scenario("road.toml"))["start", "end"]
    assert fitted == pytest.approx([2000, 4000, 4000, 2000], abs=2)
