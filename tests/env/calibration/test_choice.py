import numpy as np
import pytest
from scipy import optimize

from made_up import EASTBOUND, choices
from managed_lanes_env.calibration import fit_choice

AFTERNOON = EASTBOUND.choice.toll_coefficient[14:21]
RISING = np.linspace(0.001, 0.004, 7)


def fitted(rows, **options):
    return fit_choice(rows.managed, rows.free, rows.toll, rows.saving, rows.minute, **options)


@pytest.mark.parametrize(
    ("utility", "time", "toll", "hourly"),
    [
        ("linear", 0.0567, -0.246, "none"),
        ("log", 0.1395, -0.1874, "none"),
        ("squared", 0.0016, -0.1954, "none"),
        ("squared", 0.001, AFTERNOON, "toll"),
        ("squared", RISING, -0.2, "time"),
        ("linear", 20 * RISING, AFTERNOON, "both"),
    ],
)
def test_the_known_model_is_chosen_and_comes_back(utility, time, toll, hourly):
    fit = fitted(choices(utility, time, toll))
    assert (fit.choice.utility, fit.hourly) == (utility, hourly)
    assert len(fit.candidates) == 12
    for key, truth in (("time_coefficient", time), ("toll_coefficient", toll)):
        found = np.array(getattr(fit.choice, key))
        assert np.abs((found[14:21] - truth) / fit.standard_errors[key][14:21]).max() < 3
        assert set(found[:14]) == set(found[21:]) == {found[20]}


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.3])
def test_standard_errors_are_the_spread_of_the_estimates(noise):
    scores = []
    for seed in range(60):
        rows = choices(days=3, seed=seed)
        wobble = np.random.default_rng(seed).uniform(1 - noise, 1 + noise, len(rows))
        rows["free"] += rows.managed * (1 - wobble)
        rows["managed"] *= wobble
        fit = fitted(rows[rows.free > 0], utility="squared", hourly="none")
        error = fit.standard_errors["toll_coefficient"][0]
        scores.append((fit.choice.toll_coefficient[0] + 0.25) / error)
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.3
    assert (fit.dispersion > 2) == bool(noise)


def test_it_is_the_maximum_of_the_drivers_likelihood():
    rows = choices("linear", 0.05)

    def loss(beta):
        share = 1 / (1 + np.exp(-beta[0] * rows.saving.clip(0) - beta[1] * rows.toll))
        return -np.sum(rows.managed * np.log(share) + rows.free * np.log(1 - share))

    best = optimize.minimize(loss, [0.01, -0.1], method="Nelder-Mead", options={"xatol": 1e-8})
    fit = fit_choice(rows.managed, rows.free, rows.toll, rows.saving, utility="linear")
    found = fit.choice.time_coefficient[0], fit.choice.toll_coefficient[0]
    assert found == pytest.approx(best.x, rel=1e-4)
    assert fit.log_likelihood == pytest.approx(-best.fun)


def test_the_scenario_predicts_what_the_fit_did():
    rows = choices("squared", RISING, AFTERNOON)
    fit = fitted(rows)
    time, toll = EASTBOUND.replace(choice=fit.choice).choice.by_minute()
    utility = time[rows.minute] * rows.saving.clip(0) ** 2 + toll[rows.minute] * rows.toll
    np.testing.assert_allclose(fit.predicted_share, 1 / (1 + np.exp(-utility)), rtol=1e-4)


def test_a_toll_that_attracts_drivers_is_refused():
    with pytest.raises(ValueError, match=r"coefficient is \+0\.\d+ ± .* the wrong sign"):
        fitted(choices(toll=0.05))
    one_hour = [-0.3, -0.3, -0.3, 0.1, -0.3, -0.3, -0.3]
    with pytest.raises(ValueError, match=r"at 17:00 is \+0"):
        fitted(choices(toll=one_hour), hourly="toll")


def test_a_constant_is_fitted_where_the_data_calls_for_one():
    rows = choices("linear", 0.05, constant=-1.2)
    fit = fitted(rows)
    assert fit.choice.constant == pytest.approx(-1.2, abs=3 * fit.standard_errors["constant"][0])
    assert fit.choice.toll_coefficient[0] == pytest.approx(-0.25, abs=0.01)
    assert (fit.choice.utility, fit.hourly, fit.notes) == ("linear", "none", ())
    share = rows.managed.sum() / (rows.managed + rows.free).sum()
    flat = rows.managed.sum() * np.log(share) + rows.free.sum() * np.log(1 - share)
    assert fit.constant_share.log_likelihood == pytest.approx(flat)
    assert fitted(choices()).choice.constant == 0
    assert fitted(choices(), constant=True).choice.constant != 0


@pytest.mark.parametrize(
    ("toll", "options", "why"),
    [
        (0.04, {}, "the wrong sign"),
        (0.04, {"constant": False}, "a constant share of 2.* explains the counts better"),
        (0, {}, "wrong sign|a constant share"),
    ],
)
def test_a_share_that_does_not_fall_with_the_toll_is_refused(toll, options, why):
    with pytest.raises(ValueError, match=f"does not show the effect of price: .*({why})"):
        fitted(choices("linear", 0, toll, constant=-1.4), **options)


def test_tolls_that_only_follow_the_clock_get_a_warning():
    rows = choices("linear", 0.05).assign(toll=lambda rows: rows.minute / 60 - 12)
    vehicles = rows.managed + rows.free
    rows["managed"] = vehicles / (1 + np.exp(0.25 * rows.toll - 0.05 * rows.saving.clip(0)))
    rows["free"] = vehicles - rows.managed
    assert "tolls do not vary enough at the same time of day" in fitted(rows).notes[0]


def test_a_habit_of_the_hour_is_not_taken_for_the_tolls_effect():
    """Late drivers shun the lanes and tolls are high then, but a toll itself deters nobody."""
    rows = choices("linear", 0.05, 0, constant=-1)
    late = (rows.minute - 840) / 360
    rows = rows.assign(free=rows.free * np.exp(2 * late), toll=rows.toll + 20 * late)
    assert "barely shows the effect of price" in fitted(rows, hourly="none").notes[0]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"toll": 0}, {}, "cannot separate the toll's effect"),
        ({"saving": 0}, {}, "cannot separate the toll's effect"),
        ({"toll": 2, "saving": 5}, {}, "cannot separate the toll's effect"),
        ({"managed": 0}, {}, "Both roads must have drivers"),
        ({"toll": np.nan}, {}, "needs at least 20 rows .* has 0"),
        ({"toll": -1}, {}, r"toll_dollars\[0\] is -1"),
        ({"minute": 1440}, {}, "below 1,440"),
        ({"minute": 0}, {"hourly": "toll"}, "need the time of day"),
        ({}, {"utility": "cubic"}, "utility is 'cubic'"),
    ],
)
def test_data_that_cannot_be_fitted_is_refused(change, options, message):
    with pytest.raises(ValueError, match=message):
        fitted(choices(days=2).assign(**change), **options)
