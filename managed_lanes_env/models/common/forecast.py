"""What a fork draws again, given the day so far: the later hours' demand, and incidents.

A fork begins as an ordinary day with a key of its own. These functions then make its draws agree
with all that has been seen of the original day. They read nothing else of that day.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from managed_lanes_env.jit import random_draws
from managed_lanes_env.jit.compiler import kernel
from managed_lanes_env.models.common.incidents import DURATION, LANES_LOST, SEGMENT, START
from managed_lanes_env.scenario.demand import Demand
from managed_lanes_env.scenario.fields import MAX_HOURLY_VEHICLES
from managed_lanes_env.scenario.incidents import MAX_INCIDENTS, Incidents
from managed_lanes_env.utils.arrays import HOURS, Floats, Records

_LAGS = 3
_FIRST_END_DRAW = 5 * MAX_INCIDENTS  # in the stream of incidents, past those of `draw_incidents`


def redraw_hours(forks: Records, demand: Demand, seen: range, originals: Records) -> None:
    """Equation 1, given the volume of each hour in which vehicles came in the minutes `seen`.

    The flow within an hour is a known share of its volume, so its first minute tells the volume.
    """
    minutes = np.array(seen, np.intp)
    hours = np.unique(minutes[demand._minute_shares()[minutes] > 0] // 60)
    known = originals["hourly_demand"][:, hours]
    if (fit := demand.autoregressive) and demand.scale and len(hours):
        shocks = draws(forks["key"], random_draws.DEMAND, np.arange(_LAGS + HOURS), normal=True)
        volumes = np.empty((len(forks), _LAGS + HOURS))  # from 21:00 of the day before
        volumes[:, _LAGS + hours] = known / demand.scale
        if len(hours) < _LAGS:
            # The next hours also depend on some that nobody saw. Move their shocks as little as
            # explains the known hours, which for normal shocks is an exact conditional draw.
            mean, weights = (each[hours] for each in fit.moments())
            misfit = volumes[:, _LAGS + hours] - mean - shocks @ weights.T
            shocks += misfit @ np.linalg.pinv(weights).T
        evening = fit.start_mean_vehicles + shocks[:, :_LAGS] @ fit._start_factor().T
        volumes[:, :_LAGS] = np.maximum(evening, 0)
        for hour in sorted(set(range(HOURS)).difference(hours.tolist())):
            lags = fit.lag3[hour], fit.lag2[hour], fit.lag1[hour]
            volume = fit.intercept_vehicles[hour] + (volumes[:, hour : hour + _LAGS] * lags).sum(1)
            volume += fit.residual_sd_vehicles[hour] * shocks[:, _LAGS + hour]
            volumes[:, _LAGS + hour] = np.maximum(volume, 0)
        forks["hourly_demand"] = np.minimum(demand.scale * volumes[:, _LAGS:], MAX_HOURLY_VEHICLES)
    forks["hourly_demand"][:, hours] = known


def redraw_incidents(forks: Records, model: Incidents, seen: range, originals: Records) -> None:
    """Keep the closures that are open after the minutes `seen`, and draw when each of them ends.

    Closures begin independently of each other, so the fork's own later ones stay as they are.
    """
    if not (seen and (model.rate_per_day or originals["incident_count"].any())):
        return
    open_ones = originals["incidents"].astype(np.int64)
    starts, ends = open_ones[..., START], open_ones[..., START] + open_ones[..., DURATION]
    is_open = _is_listed(originals) & (starts < seen.stop) & (ends >= seen.stop)
    np.maximum(starts, seen.start, out=starts)  # nobody saw how much earlier it began
    # Their order in the list could tell something of the key.
    order = np.lexsort((open_ones[..., LANES_LOST], open_ones[..., SEGMENT], starts, ~is_open))
    order = order[:, : is_open.sum(axis=1).max()]
    open_ones, is_open = _picked(open_ones, order), np.take_along_axis(is_open, order, axis=1)
    counters = _FIRST_END_DRAW + np.arange(order.shape[1])
    chances = draws(forks["key"], random_draws.INCIDENTS, counters, normal=False)
    for start in np.unique(open_ones[is_open, START]).tolist():
        these, ends = is_open & (open_ones[..., START] == start), _ends(model, start, seen)
        open_ones[these, DURATION] = ends[(chances[these] * len(ends)).astype(np.intp)] - start

    is_later = _is_listed(forks) & (forks["incidents"][..., START] >= seen.stop)
    is_kept = np.hstack([is_open, is_later])
    order = np.argsort(~is_kept, axis=1, kind="stable")[:, :MAX_INCIDENTS]
    forks["incidents"] = _picked(np.hstack([open_ones, forks["incidents"]]), order)
    forks["incident_count"] = np.minimum(is_kept.sum(axis=1), MAX_INCIDENTS)
    forks["incidents"][~_is_listed(forks)] = 0


def _ends(model: Incidents, start: int, seen: range) -> NDArray[np.intp]:
    """Equally likely ends of an open closure. One that outlasts the model's longest ends now."""
    earliest = min(model.start_minute[0], start) if start == seen.start else start
    latest = max(min(model.start_minute[1], start), earliest) if start == seen.start else start
    shortest, longest = model.duration_minutes
    ends = np.add.outer(np.arange(earliest, latest + 1), np.arange(shortest, longest + 1))
    return ends[ends >= seen.stop] if ends.max() >= seen.stop else np.array([seen.stop])


def _is_listed(days: Records) -> NDArray[np.bool_]:
    return np.asarray(np.arange(MAX_INCIDENTS) < days["incident_count"][:, np.newaxis])


def _picked(incidents: NDArray[np.int64], order: NDArray[np.intp]) -> NDArray[np.int64]:
    return incidents[np.arange(len(order))[:, np.newaxis], order]


def alike(days: Records) -> list[NDArray[np.intp]]:
    """The indices of the days, in groups that are on one road and at one minute."""
    moments = days["minute"] << 32 | days["road"]
    return [np.flatnonzero(moments == each) for each in np.unique(moments)]


def draws(keys: ArrayLike, stream: int, counters: ArrayLike, *, normal: bool) -> Floats:
    """The normal or uniform numbers that the kernels would draw, by key and counter."""
    keys, counters = np.array(keys, np.uint64), np.array(counters, np.int64)
    numbers = np.empty((len(keys), len(counters)))
    _draw(keys, stream, counters, normal, numbers)
    return numbers


@kernel
def _draw(
    keys: NDArray[np.uint64], stream: int, counters: NDArray[np.int64], normal: bool, out: Floats
) -> None:
    for i in range(len(keys)):
        for j in range(len(counters)):
            if normal:
                out[i, j] = random_draws.normal(keys[i], stream, counters[j])
            else:
                out[i, j] = random_draws.uniform(keys[i], stream, counters[j])
