"""Turn days that have just begun into forks of other days."""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.jit import random_draws
from managed_lanes_env.models.common import forecast
from managed_lanes_env.models.corridor.demand import FIRST_SLICE_DRAW
from managed_lanes_env.models.corridor.layout import State
from managed_lanes_env.models.corridor.scenario.scenario import Corridor
from managed_lanes_env.scenario.base import BaseScenario
from managed_lanes_env.utils.arrays import Floats, Record, Records

_OWN_FIELDS = ("key", "day_factor", "hourly_demand", "incidents", "incident_count")


def take_over(
    forks: State,
    real: State,
    sources: NDArray[np.intp],
    roads: Sequence[BaseScenario],
    params: Records,
) -> None:
    """Fork i goes on from the real day `sources[i]`."""
    for source in np.unique(sources).tolist():
        group, original = np.flatnonzero(sources == source), real.days[source]
        for name in State._fields[1:]:
            getattr(forks, name)[group] = getattr(real, name)[source]
        past = real.days[source : source + 1]
        days = past.repeat(len(group))
        for name in _OWN_FIELDS:
            days[name] = forks.days[name][group]
        road = cast(Corridor, roads[original["road"]])
        if seen := range(road.episode_minutes.start, original["minute"]):
            past = np.broadcast_to(past, days.shape)
            if road.demand:
                forecast.redraw_hours(days, road.demand, seen, past)
            # The time savings at a step's end already show the closures of the next minute.
            forecast.redraw_incidents(days, road.incidents, range(seen.start, seen.stop + 1), past)
            flows = real.demand_when_forked[source].copy()
            _redraw_trips(days, params[original["road"]], original, flows)
            forks.demand_when_forked[group] = flows
        forks.days[group] = days


def _redraw_trips(forks: Records, params: Record, original: Record, flows: Floats) -> None:
    """Bring each trip's `flows` up to date, and draw the day's factor given all slices so far.

    The flow of a slice tells the product of the day's factor and its own, but neither alone.
    """
    sliced = np.flatnonzero(params["trips"]["slice_minutes"][: params["trip_count"]])
    trips, day_sigma, slice_sigma = (
        params["trips"][sliced],
        params["day_sigma"],
        params["slice_sigma"],
    )
    firsts, lengths = (trips[name].astype(np.int64) for name in ("first_volume", "slice_minutes"))

    def slices_before(minute: int) -> NDArray[np.int64]:
        return np.asarray(-(-max(minute - int(params["first_minute"]), 0) // lengths))

    # Each slice that has begun, trip by trip. A fork's key fixes only those since it was made.
    counts = slices_before(original["minute"])
    lasts = np.cumsum(counts) - 1
    slices = np.arange(counts.sum()) - np.repeat(lasts + 1 - counts, counts)
    is_own = slices >= np.repeat(slices_before(original["forked_at"]), counts)
    indices = np.repeat(firsts, counts) + slices
    shocks = forecast.draws(
        [original["key"]], random_draws.DEMAND, FIRST_SLICE_DRAW + indices, normal=True
    )
    logs = math.log(original["day_factor"]) + slice_sigma * shocks[0] - slice_sigma**2 / 2
    volumes = params["volumes"][indices]

    forks["forked_at"] = original["minute"]
    flows[sliced] = np.where(is_own[lasts], (volumes * np.exp(logs))[lasts], flows[sliced])
    log_sum = original["log_factors_seen"] + logs[is_own & (volumes > 0)].sum()
    forks["log_factors_seen"] = log_sum
    if day_sigma and (count := np.count_nonzero(volumes)):
        usual, measured = -(day_sigma**2) / 2, log_sum / count + slice_sigma**2 / 2
        weight = day_sigma**2 / (day_sigma**2 + slice_sigma**2 / count)
        deviations = math.sqrt(1 - weight) * (np.log(forks["day_factor"]) - usual)
        forks["day_factor"] = np.exp(usual + weight * (measured - usual) + deviations)
