"""What `managed-lanes calibrate` writes, prints and warns of."""

import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.image import imread

from made_up import EASTBOUND, choices, hourly_counts, station
from managed_lanes_bench.calibration import calibrate
from managed_lanes_bench.calibration.paper.road import lane_capacity
from managed_lanes_env import InputError, load_scenario

COUNTS = hourly_counts(30).rename("volume").rename_axis("time").to_csv()
STATION = station(minutes=15).assign(lanes=4).to_csv(index=False)
CHOICES = choices().drop(columns="minute").to_csv(index=False)


@pytest.mark.slow
def test_all_three_fits_make_a_scenario_that_runs(run):
    files = {"detector.csv": STATION, "$lanes$\x1b.csv": CHOICES}
    outcome = run(files, "--free-lanes", 3, "--length-miles", 6.5)
    assert outcome.status == 0
    for title in (
        "Read",
        "Dropped",
        "Demand",
        "Speed",
        "Speed by hour",
        "Choice",
        "Not from your files",
    ):
        assert f"\n{title}\n" in f"\n{outcome.out}"
    assert "\x1b" not in outcome.out
    assert imread("road-fit.png").std() > 0.05

    scenario = load_scenario("road.toml")
    assert (scenario.name, scenario.road.free_lanes, scenario.road.segments) == ("road", 3, 5)
    assert scenario.length_miles == pytest.approx(6.5)
    assert scenario.speed.free_flow_mph == pytest.approx(71, abs=0.5)
    assert scenario.choice.toll_coefficient[0] == pytest.approx(-0.25, abs=0.01)
    env = gym.make("ManagedLanes-EB-v0", scenario="road.toml", toll_interval=60, action="dollars")
    env.reset(seed=0)
    arrivals = sum(env.step(np.float32([3]))[4]["arrivals"] for _ in range(24))
    daily = station(minutes=15).resample("D", on="time").volume.sum()
    assert arrivals == pytest.approx(daily.mean(), abs=3 * daily.std())


def test_the_file_says_what_is_fitted_and_what_inherited(report):
    found = report(COUNTS, "--base", "sr91-westbound", "--managed-lanes", 1)
    text, scenario = Path("road.toml").read_text(), load_scenario("road.toml")
    assert scenario.model_dump(mode="json") == found["scenario"]
    assert scenario.choice == load_scenario("sr91-westbound").choice
    assert "# Fitted to 21 days (weekdays).\n[demand]" in text
    assert "# Inherited from 'sr91-westbound'.\n[choice]" in text
    assert "# 1 managed given as an option; 5 free lanes, 10.02 miles inherited" in text


@pytest.mark.slow
def test_a_second_run_builds_on_the_first(report):
    first = report(STATION, "--demand-scale", 1.5, "--keep-curve")["scenario"]
    assert first["road"]["segments"] * first["road"]["segment_miles"] == pytest.approx(10.02)
    second = report(CHOICES, "--base", "road.toml")["scenario"]
    assert second == first | {"choice": second["choice"]} != first
    third = report(COUNTS, "--base", "road.toml")
    assert third["scenario"]["demand"]["scale"] == 1
    assert (
        third["scenario"]["demand"]["five_minute_shares"] == first["demand"]["five_minute_shares"]
    )
    assert third["origins"]["demand.five_minute_shares"] == "inherited from 'road'"


def test_a_fit_that_is_refused_can_be_left_out(refusal, report):
    week = "".join(STATION.splitlines(keepends=True)[:600])
    assert "without this fit, give --fit speed" in refusal(week)
    found = report(week, "--fit", "speed", "--keep-curve")
    assert found["speed_by_hour"]["lanes"] == 4
    assert found["origins"]["demand"] == "inherited from 'sr91-eastbound'"


def test_another_jam_density_stretches_the_curve(report):
    report(COUNTS, "--jam-density", 150)
    density = np.arange(100)
    assert load_scenario("road.toml").speed.mph(1.5 * density) == pytest.approx(
        EASTBOUND.speed.mph(density)
    )


def test_inherited_incidents_fit_a_narrower_road(report):
    found = report(COUNTS, "--base", "sr91-eastbound-incidents", "--free-lanes", 2)
    assert found["scenario"]["incidents"]["lanes_lost"] == [1, 1]


@pytest.mark.parametrize(
    ("lanes", "warning"),
    [(9, "almost never congest"), (5, None), (2, "congest the road every day")],
)
def test_a_road_that_does_not_suit_the_demand(report, lanes, warning):
    warnings = [w for w in report(COUNTS, "--free-lanes", lanes)["warnings"] if "congest" in w]
    assert len(warnings) == bool(warning)
    assert all(warning in each and "--free-lanes 5" in each for each in warnings)


@pytest.mark.parametrize("road", [{}, {"entry": "spread"}, {"segments": 4, "segment_miles": 1.9}])
def test_the_capacity_in_the_warnings_is_the_simulators(road):
    scenario = EASTBOUND.replace(road=road)

    def last_saving(load):
        env = gym.make("ManagedLanes-EB-v0", scenario=scenario, toll_interval=60)
        env.reset(seed=0, options={"hourly_demand": [load * 5 * lane_capacity(scenario)] * 24})
        return [env.step(np.float32([1]))[4]["time_saving"] for _ in range(8)][-1]

    assert last_saving(0.93) < 5
    assert last_saving(1.07) > 20


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--length-miles", "0.5"], "from 1.12 (one minute's travel at the free-flow speed"),
        (["--length-miles", "nan"], "--length-miles is nan"),
        (["--days", "someday"], "weekdays, weekends, all"),
        (["--date-order", "day"], "--date-order is 'day'"),
        (["--fit", "choice"], "--fit choice cannot be done"),
        (["--speed-column", "v"], "--speed-column names the column 'v', which no file has"),
        (["--origin", "start=1"], "for a corridor of your own"),
        (["--station", "7"], "none names a station"),
        (["--skip-holidays"], "no file marks a holiday"),
        (["--plot", "nowhere/fit.png"], "does not exist"),
        (["--out", "data.csv"], "one of the files to read"),
        (["missing.csv"], "cannot read missing.csv"),
    ],
)
def test_a_failed_run_leaves_the_output_untouched(refusal, tmp_path, options, message):
    (tmp_path / "road.toml").write_text("mine")
    assert message in refusal(COUNTS, *options)
    assert (tmp_path / "road.toml").read_text() == "mine"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.csv", "road.toml"]


def test_without_the_extra_the_command_says_so(refusal, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert 'needs the extra "data"' in refusal(COUNTS)


@pytest.mark.slow
def test_nothing_is_imported_before_it_is_needed():
    program = (
        "import sys, managed_lanes_env\n"
        "assert 'managed_lanes_env.calibration' not in sys.modules\n"
        "import managed_lanes_env.calibration\n"
        "assert not {'pandas', 'matplotlib'} & sys.modules.keys()"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_an_edited_or_protected_road_is_kept_beside_the_new_one(run, tmp_path):
    def olds():
        return {path.name: path.read_text() for path in tmp_path.glob("road.old*")}

    road = tmp_path / "road.toml"
    run(COUNTS, "--no-plot")
    fitted = road.read_text()
    run(COUNTS, "--no-plot")
    assert olds() == {}
    road.write_text(edited := fitted.replace("free_lanes = 5", "free_lanes = 4"))
    with pytest.warns(UserWarning, match="your own changes, so it is kept as road.old.toml"):
        run(COUNTS, "--no-plot")
    road.chmod(0o444)
    with pytest.warns(UserWarning, match="write-protected"):
        calibrate("data.csv", out="road.toml")
    assert olds() == {"road.old.toml": edited, "road.old2.toml": fitted}
    assert road.read_text() == fitted != edited


@pytest.mark.parametrize("options", [{"base": "sr91-westbound"}, {"model": "corridor"}])
@pytest.mark.filterwarnings("ignore::managed_lanes_env.ManagedLanesWarning")
def test_python_fits_one_station_as_the_command_does(report, options):
    ((name, value),) = options.items()
    found = report(COUNTS, f"--{name}", value, "--free-lanes", 4)
    fit = calibrate("data.csv", free_lanes=4, **options)
    assert fit.scenario.replace(name="road") == load_scenario("road.toml")
    assert (fit.warnings, fit.measures) == (found["warnings"], {})


@pytest.mark.parametrize("options", [{"first_date": "May"}, {"free_lanes": 0}, {"exit": "far"}])
def test_python_refuses_a_wrong_value(options):
    with pytest.raises(InputError, match=next(iter(options)).replace("_", "-")):
        calibrate("data.csv", **options)
