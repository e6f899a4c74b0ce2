"""A fitted road carries its own traffic. `simulate` is the judge, and not the fit's own check."""

import numpy as np
import pytest

from made_up import EASTBOUND, queued_station, speed_points
from managed_lanes_bench import simulate
from managed_lanes_bench.calibration import calibrate
from managed_lanes_bench.calibration.demand import arrivals_to_try
from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.options import Options
from managed_lanes_bench.calibration.readers.observations import read_observations
from managed_lanes_env import load_scenario
from managed_lanes_env.calibration import fit_demand, fit_speed

ROWS = queued_station()
CONTENT = ROWS.assign(lanes=4).to_csv(index=False)
WEEKDAYS = ROWS[ROWS.time.dt.day_of_week < 5]
OBSERVED_MPH = WEEKDAYS.groupby(WEEKDAYS.time.dt.hour).speed.mean().to_numpy()


def free_road_mph(scenario, days):
    """By day, hour and minute, with nobody in the managed lanes."""
    alone = scenario.replace(choice={"time_coefficient": 0})
    played = (simulate("fixed=100", alone, seed=500 + day) for day in range(days))
    minutes = np.array([day.minutes["free_travel_time"] for day in played])
    return (60 * scenario.length_miles / minutes).reshape(days, 24, 60)


@pytest.mark.slow
def test_the_fitted_road_jams_when_the_real_one_does(report):
    found = report(CONTENT, "--free-lanes", 4, "--managed-lanes", 2)
    road = load_scenario("road.toml")
    mph = free_road_mph(road, 12)
    hourly = mph.mean(axis=(0, 2))
    assert np.mean(mph < 45) == pytest.approx(np.mean(WEEKDAYS.speed < 45), abs=0.05)
    assert hourly[OBSERVED_MPH >= 55].min() > 50
    assert hourly.argmin() == OBSERVED_MPH.argmin() == 7
    assert hourly[12] == pytest.approx(OBSERVED_MPH[12], abs=3)

    check = found["speed_by_hour"]
    assert check["observed"]["mean_mph"] == pytest.approx(OBSERVED_MPH)
    assert check["simulated"]["mean_mph"] == pytest.approx(hourly, abs=4)
    assert found["warnings"] == []
    # Moved to when they arrived, the vehicles are as many as were counted.
    counted = WEEKDAYS.groupby(WEEKDAYS.time.dt.hour).volume.mean() * 12
    assert found["demand"]["observed"]["mean"] == pytest.approx(counted.tolist())
    assert road.demand.hourly_mean().sum() == pytest.approx(counted.sum(), rel=0.003)
    assert "arrivals" in found["origins"]["demand"]


@pytest.mark.slow
def test_the_counts_and_the_entry_rule_can_be_kept(report):
    found = report(CONTENT, "--free-lanes", 4, "--keep-counts", "--entry", "bunch")
    counts = fit_demand(ROWS.time, ROWS.volume).demand
    assert found["scenario"]["demand"] == counts.model_dump(mode="json")
    assert found["scenario"]["road"]["entry"] == "bunch"
    assert "misses jams" in found["warnings"][0]
    assert "Leave out --keep-counts" in found["warnings"][0]


def test_a_curve_from_points_alone_carries_the_flows_seen_at_speed():
    fit = fit_speed(WEEKDAYS.speed, vehicles_per_hour=12 * WEEKDAYS.volume, lanes=4)
    assert fit.from_capacity
    demand = fit_demand(ROWS.time, ROWS.volume).demand
    road = EASTBOUND.replace(demand=demand, speed=fit.speed, road={"free_lanes": 4})
    assert free_road_mph(road, 3).mean(axis=(0, 2)).min() > 45


def test_a_road_that_cannot_carry_its_traffic_is_the_first_thing_said(run):
    out = run(CONTENT, "--fit", "demand", "--station-lanes", 3, "--no-plot").out
    assert out.startswith("Warnings\n  The simulated road jams where yours does not.")
    assert "\nSpeed by hour\n" in out
    assert [line for line in out.splitlines() if line.startswith("  12:00")][1].endswith("too slow")


def test_inherited_drivers_who_would_pay_to_be_slower(report):
    def slowest_saving(*options):
        counts = ROWS[["time", "volume"]].to_csv(index=False)
        found = report(
            counts, "--free-lanes", 5, "--managed-lanes", 1, "--demand-scale", 1.2, *options
        )
        day = simulate("myopic", "road.toml")
        return " ".join(found["warnings"]), day.minutes["time_saving"].min()

    warnings, saving = slowest_saving()
    assert "give --choice-constant -0.69" in warnings
    assert saving < -1
    warnings, saving = slowest_saving("--choice-constant", -0.69)
    assert "--choice-constant" not in warnings
    assert saving > -0.2


def test_a_curve_that_cannot_be_simulated_says_so(report):
    points = WEEKDAYS.assign(density=3 * WEEKDAYS.volume / WEEKDAYS.speed)[["speed", "density"]]
    found = report(points.to_csv(index=False))
    assert found["speed_by_hour"] is None
    assert "not checked by simulation" in found["warnings"][0]


def test_moving_counts_to_their_arrival_adds_no_vehicles(tmp_path):
    """A jam at 8 mph holds more than are counted while it clears."""
    rows = ROWS.assign(speed=ROWS.speed.where(ROWS.speed > 50, 8), lanes=4)
    rows.to_csv(tmp_path / "deep.csv", index=False)
    seen, _ = read_observations([tmp_path / "deep.csv"], Options(), FitLog())
    (arriving,) = arrivals_to_try(seen, EASTBOUND.demand, Options(), [10])
    assert arriving.observed[:, 3:].sum() == pytest.approx(WEEKDAYS.volume.sum(), rel=0.002)


def test_no_free_flow_speed_far_above_the_data(refusal):
    density = np.linspace(14, 60, 300)
    lines = (f"{max(137 - 4.5 * each, 20):.1f},{each:.2f}" for each in density)
    assert "too little light traffic" in refusal("speed_mph,density\n" + "\n".join(lines))


@pytest.mark.parametrize(("densest", "is_inherited"), [(18, True), (99, False)])
def test_the_picture_says_which_part_of_the_curve_is_inherited(tmp_path, densest, is_inherited):
    points = np.transpose(speed_points(2000, densest))
    np.savetxt(tmp_path / "a.csv", points, "%.2f", ",", header="speed_mph,density", comments="")
    result = calibrate(tmp_path / "a.csv")
    lines = {line.get_label(): line.get_xdata() for line in result.plot().axes[0].lines}
    assert ("inherited" in lines) == is_inherited
    assert (max(lines["fitted"]) <= result.scenario.speed.breakpoint_density) == is_inherited
