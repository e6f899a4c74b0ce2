"""Equation 1 by least squares, its starting hours, and the five-minute shares."""

import functools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from managed_lanes_env.calibration.days import (
    HOUR,
    Ints,
    days_of_week,
    spelt_step,
    spelt_time,
    usual_step,
    weekday,
)
from managed_lanes_env.calibration.measurements import (
    Mask,
    TooLittleDataError,
    measurements,
    rounded,
)
from managed_lanes_env.models.paper.scenario.scenario import paper_scenario
from managed_lanes_env.scenario.demand import Demand
from managed_lanes_env.scenario.fields import checked
from managed_lanes_env.scenario.loading import ScenarioLike, load_scenario
from managed_lanes_env.utils.arrays import HOURS, Floats
from managed_lanes_env.utils.checks import refusal
from managed_lanes_env.utils.errors import InputError

MIN_DAYS = 10
MIN_HOURS = 8
_LAGS = 3
_SIMULATED_DAYS = 10_000
_MIN_DAYS_FOR_SHARES = 5
_COEFFICIENTS = ("intercept_vehicles", "lag1", "lag2", "lag3")
_LAG_KEYS = ("lag1", "lag2", "lag3")
_EVENING = slice(21, 24)


@dataclass(frozen=True, eq=False)
class DemandFit:
    """The result of `fit_demand`. Use it as `scenario.replace(demand=fit.demand)`.

    Attributes:
        demand: The scenario's `[demand]` section.
        standard_errors: An array for each key of `demand.autoregressive`.
        days_by_hour: How many days went into each hour's regression.
        observed: The hourly counts, with a row for each day. A row has hours 21 to 23 of the day
            before, and then the day's own 24 hours. An hour that was not counted in full is NaN.
        inherited_hours: The hours that were taken from the base. Their standard errors are NaN.
    """

    demand: Demand
    standard_errors: dict[str, Floats]
    days_by_hour: Ints
    observed: Floats
    inherited_hours: tuple[int, ...] = ()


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
    times: ArrayLike,
    vehicles: ArrayLike,
    *,
    days: str = "weekdays",
    skip_dates: ArrayLike = (),
    base: ScenarioLike | None = None,
) -> DemandFit:
    """Fit the paper's demand model (its equation 1) to traffic counts.

    Each hour's volume is regressed on the three hours before it. Counts that are finer than hourly
    also give each five minutes' share of its hour.

    Args:
        times: The local time at which each count starts, as datetimes or ISO text, in any order.
            All counts must have the same length, which must divide an hour. Gaps are allowed.
        vehicles: The vehicles in each count, or NaN.
        days: "weekdays", "weekends", "all", or days such as "tue-thu" or "mon,fri".
        skip_dates: Dates to leave out, such as holidays.
        base: A scenario that supplies the hours that were not counted, such as the night. Without
            it, every hour must be counted.

    Returns:
        The fitted demand, with its standard errors.

    Raises:
        InputError: If times repeat or are irregular, or an hour is counted on fewer than 10 days.

    Examples:
        >>> import numpy as np
        >>> from managed_lanes_env.calibration import fit_demand
        >>> times = np.arange("2024-03-03", "2024-03-31", dtype="datetime64[h]")
        >>> vehicles = np.random.default_rng(0).poisson(3000, len(times))
        >>> int(fit_demand(times, vehicles).demand.hourly_mean().mean().round(-2))
        3000
    """
    seconds = _datetimes("times", times, "s")
    _, counts = measurements(times=np.abs(seconds), vehicles=vehicles)
    distinct, repeats = np.unique(seconds, return_counts=True)
    for time in distinct[repeats > 1]:
        raise InputError(
            f"times holds {spelt_time(time)} more than once; keep one count for each time"
        )
    step = usual_step(seconds) or HOUR
    if HOUR % step:
        raise InputError(
            f"times are mostly {spelt_step(step)} apart; this interval must divide an hour"
        )
    for time in seconds[seconds % step != 0]:
        raise InputError(
            f"times holds {spelt_time(time)}, which does not fit the regular steps of "
            f"{spelt_step(step)}"
        )
    skipped = _datetimes("skip_dates", skip_dates, "D")
    night = None if base is None else paper_scenario(load_scenario(base), "base").demand
    return fit_hours([whole_hours(seconds, counts, step)], days, skipped, night)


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


def fit_hours(
    parts: Sequence[Hours], days: str, skipped_days: Ints, base: Demand | None
) -> DemandFit:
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
    if not len(observed):
        raise TooLittleDataError(
            f"demand needs at least {MIN_DAYS} days, and the counts have 0: no hour of the chosen "
            f"days ({days}) is counted in full"
        )
    counted = _counted_hours(observed) if base else np.ones(HOURS, dtype=bool)
    columns = counted[np.arange(-_LAGS, HOURS)]
    observed[:, ~columns] = np.nan
    # As a lag, an hour that is never counted is a constant, and so gets no weight.
    windows = [np.where(columns, observed, 0)[:, hour : hour + _LAGS + 1] for hour in range(HOURS)]
    windows = [window[np.isfinite(window).all(axis=1)] for window in windows]
    counts = np.array([len(window) for window in windows]) * counted
    _check_days(counts, counted, len(observed), days)

    values, standard_errors = _equation(windows, counted)
    if base and not counted.all():
        seen = profile(observed)
        for key, inherited in _inherited_demand(base, seen.mean, seen.sd, counted).items():
            values[key] = np.where(np.isnan(values[key]), inherited, values[key])
    section = {
        "autoregressive": {key: rounded(value) for key, value in values.items()},
        "five_minute_shares": _mean_shares(hours[chosen] % HOURS, shares[chosen]),
    }
    demand = checked(Demand, section, "the fitted demand")
    night = tuple(np.flatnonzero(~counted).tolist())
    return DemandFit(demand, standard_errors, counts, observed, night)


def _counted_hours(observed: Floats) -> Mask:
    """The hours of the day that the counts are meant to cover, as opposed to their gaps."""
    days = np.isfinite(observed[:, _LAGS:]).sum(axis=0)
    counted = (days >= MIN_DAYS) | (2 * days > days.max()) | (days.max() < MIN_DAYS) & (days > 0)
    if counted.sum() < MIN_HOURS:
        raise TooLittleDataError(
            f"demand needs at least {MIN_HOURS} hours of the day, and the counts cover "
            f"{counted.sum()}"
        )
    return np.asarray(counted)


def _check_days(counts: Ints, counted: Mask, reached: int, days: str) -> None:
    hour = int(np.flatnonzero(counted)[counts[counted].argmin()])
    if counts[hour] < MIN_DAYS:
        first = next(each for each in range(hour - _LAGS, hour + 1) if counted[each])
        span = f"{first % HOURS:02}:00{' the day before' * (first < 0)} to {hour:02}:59"
        raise TooLittleDataError(
            f"demand needs at least {MIN_DAYS} days, and the counts have {counts[hour]}. They "
            f"cover {reached} of the chosen days ({days}), but only {counts[hour]} of those have "
            f"no gap from {span}"
        )


def _equation(windows: list[Floats], counted: Mask) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Equation 1's keys and their standard errors, with NaN for what was not counted."""
    keys = (*_COEFFICIENTS, "residual_sd_vehicles")
    estimates, errors = np.full((2, len(keys), HOURS), np.nan)
    for hour in np.flatnonzero(counted):
        coefficients, their_errors, sd = _regress(windows[hour])
        estimates[:, hour] = *coefficients, sd
        errors[:, hour] = *their_errors, sd / np.sqrt(2 * (len(windows[hour]) - _LAGS - 1))
    whole_evening = counted[-_LAGS:].all() and counted[0]
    start, start_errors = _starting_hours(windows[0][:, :_LAGS] if whole_evening else None)
    return (
        dict(zip(keys, estimates, strict=True)) | start,
        dict(zip(keys, errors, strict=True)) | start_errors,
    )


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
    return _simulated_profile(fit.demand), profile(fit.observed)


@functools.lru_cache(maxsize=4)  # the checks, the report and the picture all ask for it
def _simulated_profile(demand: Demand) -> Profile:
    return profile(simulated_days(demand, _SIMULATED_DAYS))


def worst_errors(fit: DemandFit) -> tuple[float, float]:
    """The largest relative gaps between simulated and observed hourly means, and deviations."""
    drawn, seen = simulated_and_observed(fit)
    mean, sd = (np.abs(drawn[i] - seen[i]) / np.maximum(seen[i], 1) for i in (0, 1))
    return float(np.nanmax(mean)), float(np.nanmax(sd))


def profile(days: Floats) -> Profile:
    statistics = np.full((3, HOURS), np.nan)
    for hour in range(HOURS):
        pair = days[:, hour + _LAGS - 1 : hour + _LAGS + 1]
        if len(own := pair[np.isfinite(pair[:, 1]), 1]) > 1:
            statistics[:2, hour] = own.mean(), own.std(ddof=1)
        if len(both := pair[np.isfinite(pair).all(axis=1)]) > 1:
            statistics[2, hour] = _correlations(both)[0, 1]
    return Profile(*statistics)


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
        raise InputError(refusal(field, values, allowed)) from None
    if np.isnat(array).any():
        raise InputError(refusal(field, values, allowed))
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


def _starting_hours(evenings: Floats | None) -> tuple[dict[str, Floats], dict[str, Floats]]:
    keys = ("start_mean_vehicles", "start_sd_vehicles", "start_correlations")
    if evenings is None:
        unknown = dict.fromkeys(keys, np.full(_LAGS, np.nan))
        return unknown, unknown
    count, sd = len(evenings), evenings.std(axis=0, ddof=1)
    matrix = _correlations(evenings)
    # Hours that move as one would give a matrix that a scenario refuses.
    shrink = 0.999 if np.linalg.eigvalsh(matrix)[0] < 1e-4 else 1
    correlations = shrink * matrix[np.triu_indices(_LAGS, 1)]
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


def _inherited_demand(base: Demand, mean: Floats, sd: Floats, counted: Mask) -> dict[str, Floats]:
    """Equation 1's keys for a day with this `mean` and `sd` in the `counted` hours.

    The scale runs linearly from the last counted hour's to the next one's, so that a base with a
    busier road adds no jam of its own at either end.
    """
    hours, usual, model = np.arange(HOURS), base.hourly_mean().clip(1), base.autoregressive
    scale = np.interp(hours, hours[counted], (mean.clip(1) / usual)[counted], period=HOURS)
    volumes = scale * usual
    values = {"intercept_vehicles": volumes.copy()}
    for back, key in enumerate(_LAG_KEYS, 1):
        values[key] = np.array(getattr(model, key, 0.0)) * scale / np.roll(scale, back)
        values["intercept_vehicles"] -= values[key] * np.roll(volumes, back)
    residual_sd = base.scale * np.array(model.residual_sd_vehicles if model else 0.0)
    return values | {
        "residual_sd_vehicles": scale * residual_sd,
        "start_mean_vehicles": volumes[_EVENING],
        "start_sd_vehicles": np.where(counted, sd, scale * base.hourly_sd())[_EVENING],
        "start_correlations": np.array(model.start_correlations if model else (0.0,) * 3),
    }
