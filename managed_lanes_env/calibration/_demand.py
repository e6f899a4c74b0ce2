"""Equation 1 by least squares, its starting hours, and the five-minute shares."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from managed_lanes_env._common.arrays import HOURS, Floats
from managed_lanes_env._common.checks import refusal
from managed_lanes_env._scenario.demand import Demand
from managed_lanes_env._scenario.fields import checked
from managed_lanes_env.calibration._arrays import measurements, rounded
from managed_lanes_env.calibration._calendar import (
    HOUR,
    Ints,
    days_of_week,
    spelt_step,
    spelt_time,
    usual_step,
    weekday,
)

MIN_DAYS = 10
_LAGS = 3
_SIMULATED_DAYS = 10_000
_MIN_DAYS_FOR_SHARES = 5
_COEFFICIENTS = ("intercept_vehicles", "lag1", "lag2", "lag3")


@dataclass(frozen=True, eq=False)
class DemandFit:
    """What `fit_demand` found. Use it as `scenario.replace(demand=fit.demand)`.

    Attributes:
        demand: the scenario's section.
        standard_errors: arrays under the keys of `demand.autoregressive`.
        days_by_hour: how many days each hour's regression rests on.
        observed: a row for each day, with hours 21 to 23 of the day before and then its own 24.
            An hour that was not counted in full is NaN.
    """

    demand: Demand
    standard_errors: dict[str, Floats]
    days_by_hour: Ints
    observed: Floats


class Hours(NamedTuple):
    """The hours that were counted in full. Shares are NaN where the counts give none."""

    since_1970: Ints
    vehicles: Floats
    shares: Floats


class Profile(NamedTuple):
    """Each hour's statistics across days, as in the paper's Figure 13."""

    mean: Floats
    sd: Floats
    autocorrelation: Floats


def fit_demand(
    times: ArrayLike, vehicles: ArrayLike, *, days: str = "weekdays", skip_dates: ArrayLike = ()
) -> DemandFit:
    """Fit equation 1 for each hour, and five-minute shares if the counts are finer than hourly.

    Args:
        times: the local time at which each count starts, as datetimes or ISO text, in any order.
            Counts are all of one length, which divides an hour. Gaps are allowed.
        vehicles: the vehicles in each count, or NaN.
        days: "weekdays", "weekends", "all", or days such as "tue-thu" or "mon,fri".
        skip_dates: dates to leave out, such as holidays.
    """
    seconds = _datetimes("times", times, "s")
    _, counts = measurements(times=np.abs(seconds), vehicles=vehicles)
    distinct, repeats = np.unique(seconds, return_counts=True)
    for time in distinct[repeats > 1]:
        raise ValueError(f"times holds {spelt_time(time)} more than once; keep one count for each")
    step = usual_step(seconds) or HOUR
    if HOUR % step:
        raise ValueError(f"times are mostly {spelt_step(step)} apart; that must divide an hour")
    for time in seconds[seconds % step != 0]:
        raise ValueError(
            f"times holds {spelt_time(time)}, off the grid of every {spelt_step(step)}"
        )
    skipped = _datetimes("skip_dates", skip_dates, "D")
    return fit_hours([whole_hours(seconds, counts, step)], days, skipped)


def whole_hours(seconds: Ints, vehicles: Floats, step: int) -> Hours:
    counted = np.isfinite(vehicles)
    seconds, vehicles = seconds[counted], vehicles[counted]
    _, which, rows = np.unique(seconds // HOUR, return_inverse=True, return_counts=True)
    whole = (rows == HOUR // step)[which]
    order = np.argsort(seconds[whole])
    counts = vehicles[whole][order].reshape(-1, HOUR // step)
    # How much of each count falls in each five minutes, if its vehicles come evenly.
    starts, slots = np.arange(0, HOUR, step)[:, None], np.arange(0, HOUR, 300)
    overlap = np.minimum(starts + step, slots + 300) - np.maximum(starts, slots)
    totals = counts.sum(axis=1)
    known = np.where((totals > 0) & (step < HOUR), totals, np.nan)
    shares = counts @ (overlap.clip(0) / step) / known[:, None]
    return Hours(seconds[whole][order][:: HOUR // step] // HOUR, totals, shares)


def fit_hours(parts: Sequence[Hours], days: str, skipped_days: Ints) -> DemandFit:
    """Fit to the hours of all parts. An hour that several have comes from the first."""
    hours, first = np.unique(np.concatenate([p.since_1970 for p in parts]), return_index=True)
    vehicles = np.concatenate([part.vehicles for part in parts])[first]
    shares = np.concatenate([part.shares for part in parts])[first]
    day = hours // HOURS
    chosen = np.isin(weekday(day), days_of_week(days)) & ~np.isin(day, skipped_days)

    # Looking hours up by their time keeps a lag from reaching across a gap.
    wanted = HOURS * np.unique(day[chosen])[:, None] + np.arange(-_LAGS, HOURS)
    place = np.searchsorted(hours, wanted).clip(max=len(hours) - 1)
    observed = np.where(hours[place] == wanted, vehicles[place], np.nan)
    windows = [observed[:, hour : hour + _LAGS + 1] for hour in range(HOURS)]
    windows = [window[np.isfinite(window).all(axis=1)] for window in windows]
    counts = np.array([len(window) for window in windows])
    if not len(observed):
        raise ValueError(
            f"demand takes {MIN_DAYS} days, and the counts have 0: no hour of the chosen days "
            f"({days}) is counted in full"
        )
    if counts.min() < MIN_DAYS:
        hour = int(counts.argmin())
        span = f"{(hour - _LAGS) % HOURS:02}:00{' the day before' * (hour < _LAGS)} to {hour:02}:59"
        raise ValueError(
            f"demand takes {MIN_DAYS} days, and the counts have {counts.min()}: they reach "
            f"{len(observed)} of the chosen days ({days}), of which {counts.min()} are counted "
            f"without a gap from {span}"
        )

    estimates, errors, residual_sd = map(np.array, zip(*map(_regress, windows), strict=True))
    start, start_errors = _starting_hours(windows[0][:, :_LAGS])
    values = dict(zip(_COEFFICIENTS, estimates.T, strict=True))
    values |= {"residual_sd_vehicles": residual_sd} | start
    standard_errors = dict(zip(_COEFFICIENTS, errors.T, strict=True))
    standard_errors["residual_sd_vehicles"] = residual_sd / np.sqrt(2 * (counts - _LAGS - 1))
    section = {
        "autoregressive": {key: rounded(value) for key, value in values.items()},
        "five_minute_shares": _mean_shares(hours[chosen] % HOURS, shares[chosen]),
    }
    demand = checked(Demand, section, "the fitted demand")
    return DemandFit(demand, standard_errors | start_errors, counts, observed)


def simulated_days(demand: Demand, count: int) -> Floats:
    """Days laid out as `DemandFit.observed`, drawn without waiting for the simulator to compile."""
    model, noise = demand.autoregressive, np.random.default_rng(0).normal(size=(count, 27))
    if model is None:
        return demand.hourly_mean()[None, np.arange(-_LAGS, HOURS)]
    volumes = np.zeros_like(noise)
    volumes[:, :_LAGS] = model.start_mean_vehicles + noise[:, :_LAGS] @ model._start_factor().T
    for hour, lags in enumerate(zip(model.lag3, model.lag2, model.lag1, strict=True)):
        usual = model.intercept_vehicles[hour] + volumes[:, hour : hour + _LAGS].clip(0) @ lags
        volumes[:, hour + _LAGS] = usual + model.residual_sd_vehicles[hour] * noise[:, hour + _LAGS]
    return np.maximum(demand.scale * volumes, 0)


def simulated_and_observed(fit: DemandFit) -> tuple[Profile, Profile]:
    return profile(simulated_days(fit.demand, _SIMULATED_DAYS)), profile(fit.observed)


def worst_errors(fit: DemandFit) -> tuple[float, float]:
    """The largest relative gaps between simulated and observed hourly means, and deviations."""
    drawn, seen = simulated_and_observed(fit)
    mean, sd = (np.abs(drawn[i] - seen[i]) / np.maximum(seen[i], 1) for i in (0, 1))
    return float(mean.max()), float(sd.max())


def profile(days: Floats) -> Profile:
    pairs = (days[:, hour + _LAGS - 1 : hour + _LAGS + 1] for hour in range(HOURS))
    return Profile(
        np.nanmean(days[:, _LAGS:], axis=0),
        np.nanstd(days[:, _LAGS:], axis=0, ddof=1),
        np.array([_correlations(pair[np.isfinite(pair).all(axis=1)])[0, 1] for pair in pairs]),
    )


def _datetimes(field: str, values: Any, unit: str) -> Ints:
    allowed = "a flat sequence of local datetimes or ISO text, with no time zone and none missing"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # numpy only warns as it turns a zone into UTC
            array = np.asarray(values)
            if array.size and (array.dtype.kind not in "MOU" or array.ndim != 1):
                raise ValueError
            array = array.astype(f"datetime64[{unit}]")
    except (TypeError, ValueError, Warning):
        raise ValueError(refusal(field, values, allowed)) from None
    if np.isnat(array).any():
        raise ValueError(refusal(field, values, allowed))
    return array.astype(np.int64)


def _regress(window: Floats) -> tuple[Floats, Floats, float]:
    """The intercept and three lags, their standard errors, and the residual deviation."""
    lagged, volume = window[:, _LAGS - 1 :: -1], window[:, _LAGS]
    centre = lagged.mean(axis=0)
    # Centred, a lag that never varies gets 0 and leaves the level to the intercept.
    inverse = np.linalg.pinv((lagged - centre).round(9), rtol=1e-8)
    lags = inverse @ (volume - volume.mean())
    residuals = volume - volume.mean() - (lagged - centre) @ lags
    sd = float(np.sqrt(residuals @ residuals / (len(volume) - _LAGS - 1)))
    weights = np.vstack([1 / len(volume) - centre @ inverse, inverse])
    return np.append(volume.mean() - centre @ lags, lags), sd * np.linalg.norm(weights, axis=1), sd


def _starting_hours(evenings: Floats) -> tuple[dict[str, Floats], dict[str, Floats]]:
    count, sd = len(evenings), evenings.std(axis=0, ddof=1)
    matrix = _correlations(evenings)
    # Hours that move as one would give a matrix that a scenario refuses.
    shrink = 0.999 if np.linalg.eigvalsh(matrix)[0] < 1e-4 else 1
    correlations = shrink * matrix[np.triu_indices(_LAGS, 1)]
    keys = ("start_mean_vehicles", "start_sd_vehicles", "start_correlations")
    errors = sd / count**0.5, sd / (2 * count - 2) ** 0.5, (1 - correlations**2) / count**0.5
    return (
        dict(zip(keys, (evenings.mean(axis=0), sd, correlations), strict=True)),
        dict(zip(keys, errors, strict=True)),
    )


def _correlations(columns: Floats) -> Floats:
    """Their matrix, with 0 for a column that never varies."""
    centred = (columns - columns.mean(axis=0)).round(9)
    units = centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-9)
    matrix = units.T @ units
    np.fill_diagonal(matrix, 1)
    return np.asarray(matrix)


def _mean_shares(hour_of_day: Ints, shares: Floats) -> Any:
    known = np.isfinite(shares[:, 0])
    by_hour = [shares[known & (hour_of_day == hour)] for hour in range(HOURS)]
    if np.median([len(rows) for rows in by_hour]) < _MIN_DAYS_FOR_SHARES:
        return None
    means = [rows.mean(axis=0) if len(rows) else np.full(12, 1 / 12) for rows in by_hour]
    return np.round(means, 4).tolist()
