import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from made_up import EASTBOUND, hourly_counts
from managed_lanes_env.calibration import fit_demand
from managed_lanes_env.calibration.demand import profile, simulated_days


def test_known_coefficients_come_back_within_their_standard_errors():
    counts = hourly_counts(1000)
    fit = fit_demand(counts.index, counts, days="all")
    found, truth = fit.demand.autoregressive, EASTBOUND.demand.autoregressive
    keys = ("intercept_vehicles", "lag1", "lag2", "lag3", "residual_sd_vehicles")
    scores = np.array(
        [np.subtract(getattr(found, k), getattr(truth, k)) / fit.standard_errors[k] for k in keys]
    )
    assert np.abs(scores).max() < 3.7
    assert 0.8 < scores.std() < 1.2


def test_the_starting_hours_are_the_evenings_before_the_chosen_days():
    counts = hourly_counts(70)
    model = fit_demand(counts.index, counts).demand.autoregressive
    sunday_to_thursday = counts[
        counts.index.day_name().str[:3].isin(["Sun", "Mon", "Tue", "Wed", "Thu"])
    ]
    evenings = sunday_to_thursday.to_numpy().reshape(-1, 24)[:, 21:]
    assert model.start_mean_vehicles == pytest.approx(evenings.mean(axis=0), rel=1e-5)
    assert model.start_sd_vehicles == pytest.approx(evenings.std(axis=0, ddof=1), rel=1e-5)
    correlations = np.corrcoef(evenings.T)[[0, 0, 1], [1, 2, 2]]
    assert model.start_correlations == pytest.approx(correlations, rel=1e-5)


@pytest.mark.parametrize("hour", [0, 2, 14])
def test_it_is_least_squares_on_rows_whose_lags_cross_no_gap(hour):
    counts = hourly_counts(200).sample(frac=0.8, random_state=1)
    lags = [counts.shift(lag, freq="h") for lag in (0, 1, 2, 3)]
    rows = pd.concat(lags, axis=1, sort=True).dropna()
    rows = rows[(rows.index.hour == hour) & (rows.index.day_of_week < 5)].to_numpy()
    design = np.column_stack([np.ones(len(rows)), rows[:, 1:]])
    expected, squares, *_ = np.linalg.lstsq(design, rows[:, 0])
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / (len(rows) - 4))

    fit = fit_demand(counts.index, counts)
    keys = ("intercept_vehicles", "lag1", "lag2", "lag3")
    assert fit.days_by_hour[hour] == len(rows)
    found = [getattr(fit.demand.autoregressive, key)[hour] for key in keys]
    assert found == pytest.approx(expected, rel=1e-5)
    assert [fit.standard_errors[key][hour] for key in keys] == pytest.approx(errors)


@pytest.mark.parametrize(
    ("minutes", "weights", "shares"),
    [
        (5, np.arange(1, 13), np.arange(1, 13) / 78),
        (15, [1, 2, 3, 4], np.repeat([1, 2, 3, 4], 3) / 30),
        (1, np.repeat(np.arange(1, 13), 5), np.arange(1, 13) / 78),
        (12, [1, 1, 1, 1, 1], np.full(12, 1 / 12)),
    ],
)
def test_finer_counts_give_the_same_hours_and_their_shares(minutes, weights, shares):
    hourly = hourly_counts(20)
    times = pd.date_range(hourly.index[0], periods=len(hourly) * len(weights), freq=f"{minutes}min")
    demand = fit_demand(times, np.outer(hourly, np.divide(weights, sum(weights))).ravel()).demand
    by_hour = fit_demand(hourly.index, hourly).demand
    assert by_hour.five_minute_shares is None
    assert demand.hourly_mean() == pytest.approx(by_hour.hourly_mean(), rel=1e-4)
    np.testing.assert_allclose(demand.five_minute_shares, np.tile(shares, (24, 1)), atol=1e-4)


@pytest.mark.parametrize(
    ("options", "days"),
    [
        ({}, 50),
        ({"days": "weekends"}, 20),
        ({"days": "Tue-Thu"}, 30),
        ({"days": "fri-mon, wednesday"}, 50),
        ({"skip_dates": ["2024-01-15", "2024-01-13"]}, 49),
    ],
)
def test_choosing_days(options, days):
    counts = hourly_counts(70)
    assert fit_demand(counts.index, counts, **options).days_by_hour[12] == days


def test_too_few_days_are_refused_with_both_numbers():
    counts = hourly_counts(12)
    with pytest.raises(ValueError, match="needs at least 10 days, and the counts have 9"):
        fit_demand(counts.index, counts)
    with pytest.raises(ValueError, match="needs at least 10 days, and the counts have 0"):
        fit_demand([], [])


def test_days_that_never_differ_give_that_day():
    times = pd.date_range("2024-01-07", periods=24 * 14, freq="h")
    demand = fit_demand(times, 100.1 * times.hour).demand
    assert demand.hourly_mean() == pytest.approx(100.1 * np.arange(24))
    assert demand.hourly_sd() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("times", "vehicles", "message"),
    [
        (["2024-01-01T00", "2024-01-01T00"], [1, 2], "2024-01-01 00:00 more than once"),
        (["2024-01-01", "2024-01-02"], [1, 2], "must divide an hour"),
        (["2024-01-01T00:30", "2024-01-01T01:30"], [1, 2], "does not fit the regular steps"),
        (["2024-01-01T00", "2024-01-01T01"], [1, -2], r"vehicles\[1\] is -2"),
        (["2024-01-01T00"], [1, 2], "one for each row"),
        (["01/02/2024"], [1], "ISO text"),
        ([0, 1], [1, 2], "local datetimes"),
        (pd.date_range("2024", periods=2, freq="h", tz="America/Chicago"), [1, 2], "no time zone"),
    ],
)
def test_bad_arguments_are_named(times, vehicles, message):
    with pytest.raises(ValueError, match=message):
        fit_demand(times, vehicles)


def test_the_simulator_draws_days_like_those_observed_and_reported():
    counts = hourly_counts(400)
    fit = fit_demand(counts.index, counts)
    scenario = EASTBOUND.replace(demand=fit.demand)
    envs = gym.make_vec("ManagedLanes-EB-v0", 3000, scenario=scenario)
    envs.reset(seed=0)
    drawn = envs.unwrapped._simulator.state.days["hourly_demand"]
    for days in (fit.observed, simulated_days(fit.demand, 10_000)):
        assert drawn.mean(axis=0) == pytest.approx(profile(days).mean, rel=0.02)
        assert drawn.std(axis=0) == pytest.approx(profile(days).sd, rel=0.06)
        following = np.diag(np.corrcoef(drawn.T), 1)
        assert following == pytest.approx(profile(days).autocorrelation[1:], abs=0.05)


@pytest.mark.parametrize("base", ["sr91-eastbound", "stylized"])
def test_hours_that_are_never_counted_follow_the_base(base):
    counts = hourly_counts(200) / 2
    daytime = counts[(counts.index.hour >= 6) & (counts.index.hour < 22)]
    with pytest.raises(ValueError, match="have no gap"):
        fit_demand(daytime.index, daytime)
    fit = fit_demand(daytime.index, daytime, days="all", base=base)
    assert fit.inherited_hours == (0, 1, 2, 3, 4, 5, 22, 23)
    mean, seen = fit.demand.hourly_mean(), counts.groupby(counts.index.hour).mean().to_numpy()
    assert mean[6:22] == pytest.approx(seen[6:22], rel=1e-3)
    if base == "stylized":  # its night is level, so the volume runs straight from end to end
        assert mean[:6] == pytest.approx(np.linspace(seen[21], seen[6], 10)[3:9], rel=1e-3)
    else:  # the counts are half of this very base's
        assert mean == pytest.approx(seen, rel=0.08)
