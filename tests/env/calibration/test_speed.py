import numpy as np
import pytest

from made_up import CURVE, EASTBOUND, speed_points
from managed_lanes_env.calibration import fit_speed


@pytest.fixture(scope="module")
def fit():
    return fit_speed(*speed_points(5000))


@pytest.mark.slow
def test_known_parameters_come_back_within_their_standard_errors():
    fits = [fit_speed(*speed_points(3000, seed=seed)) for seed in range(6)]
    scores = np.array(
        [[(getattr(f.speed, k) - CURVE[k]) / f.standard_errors[k] for k in CURVE] for f in fits]
    )
    assert np.abs(scores).max() < 3.3
    assert 0.6 < np.sqrt(np.mean(scores**2)) < 1.4


def test_the_regimes_meet(fit):
    breakpoint_density = fit.speed.breakpoint_density
    light, heavy = fit.speed.mph([breakpoint_density, breakpoint_density + 1e-9])
    assert light == pytest.approx(heavy, abs=1e-5)
    assert fit.rmse_mph == pytest.approx(2, rel=0.03)
    assert fit.notes == ()
    assert EASTBOUND.replace(speed=fit.speed).speed == fit.speed


def test_the_papers_curve_is_found_from_its_own_points():
    density = np.linspace(1, 99, 500)
    found = fit_speed(EASTBOUND.speed.mph(density), density).speed
    assert found.model_dump() == pytest.approx(EASTBOUND.speed.model_dump(), rel=0.01)


def test_flow_and_lanes_stand_for_density(fit):
    mph, density = speed_points(5000)
    by_flow = fit_speed(mph, vehicles_per_hour=3 * density * mph, lanes=3)
    assert by_flow.speed.model_dump() == pytest.approx(fit.speed.model_dump(), rel=1e-3)


def test_without_jams_only_the_line_is_fitted():
    fit = fit_speed(*speed_points(2000, densest=20))
    assert "no jams to fit" in fit.notes[0]
    assert list(fit.standard_errors) == ["free_flow_mph", "slope_mph_per_density"]
    assert fit.speed.free_flow_mph == pytest.approx(71, abs=0.2)
    assert (fit.speed.inner_exponent, fit.speed.jam_mph) == (2.22, 15)
    assert np.ptp(fit.speed.mph([25, 25 + 1e-9])) < 1e-5


def test_without_full_jams_the_jam_speed_is_the_bases():
    base = EASTBOUND.replace(speed={"jam_mph": 11})
    fit = fit_speed(*speed_points(4000, densest=55), base=base)
    assert "no full jams" in fit.notes[0]
    assert "jam_mph" not in fit.standard_errors
    assert fit.speed.jam_mph == 11
    assert fit.speed.outer_exponent == pytest.approx(
        6, abs=3 * fit.standard_errors["outer_exponent"]
    )


def test_missing_and_impossible_points_are_left_out(fit):
    mph, density = speed_points(5000)
    again = fit_speed([*mph, np.nan, 0, 5, 50], [*density, 10, 10, 140, np.nan])
    assert again.speed == fit.speed


def test_bad_arguments_are_named():
    mph, density = speed_points(99)
    with pytest.raises(ValueError, match=r"needs at least 100 points.* has 99"):
        fit_speed(mph, density)
    with pytest.raises(TypeError, match="either density, or vehicles_per_hour and lanes"):
        fit_speed(mph, vehicles_per_hour=density)
    with pytest.raises(ValueError, match="30 of them in light traffic"):
        fit_speed(np.full(200, 20), np.full(200, 60))
