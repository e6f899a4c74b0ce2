"""Turn days that have just begun into forks of other days."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.jit.simd import PACK
from managed_lanes_env.models.common import forecast
from managed_lanes_env.models.paper.layout import WINDOW, State
from managed_lanes_env.models.paper.scenario.scenario import paper_scenario
from managed_lanes_env.scenario.base import BaseScenario

_OWN_FIELDS = ("index", "key", "hourly_demand", "incidents", "incident_count")


def take_over(
    forks: State, real: State, places: NDArray[np.intp], roads: Sequence[BaseScenario]
) -> None:
    """The fork in place i goes on from the real day in `places[i]`. No fork has taken a step."""
    originals = real.days[places]
    days = originals.copy()
    for name in _OWN_FIELDS:
        days[name] = forks.days[name]
    for group in forecast.alike(originals):
        these, past = days[group], originals[group]
        road, seen = paper_scenario(roads[past["road"][0]]), range(past["minute"][0])
        forecast.redraw_hours(these, road.demand, seen, past)
        forecast.redraw_incidents(these, road.incidents, seen, past)
        forks.days[group] = these
    forks.readings[:] = real.readings[places]
    _copy_traffic(forks, real, places)


def _copy_traffic(forks: State, real: State, places: NDArray[np.intp]) -> None:
    (p, d), (to_p, to_d) = np.divmod(places, PACK), np.divmod(np.arange(len(places)), PACK)
    for name in ("travel_time", "fullest", "has_queue", "cohort_count"):
        forks.roads[name][to_p, :, to_d] = real.roads[name][p, :, d]
    for name in ("vehicles", "queue", "speed", "restricted"):
        forks.segments[name][to_p, ..., to_d] = real.segments[name][p, ..., d]

    # A pack's days share the slot of this minute, which is the first in a new pack.
    now = real.roads["now"][p].astype(np.intp)
    forks.roads["first_slot"][to_p, :, to_d] = (real.roads["first_slot"][p, :, d] - now) % WINDOW
    slots = (now[..., np.newaxis, np.newaxis] + np.arange(WINDOW)) % WINDOW
    left = np.take_along_axis(real.segments["left"][p, ..., d], slots, axis=-1)
    forks.segments["left"][to_p, ..., to_d] = left

    counts = real.roads["cohort_count"][p, :, d]
    rows = counts.max()
    is_used = np.arange(rows) < counts[..., np.newaxis]  # the others must be blank
    for name in ("position", "amount", "segment"):
        forks.cohorts[name][to_p, :, :rows, to_d] = real.cohorts[name][p, :, :rows, d] * is_used
    forks.roads["rows"] = forks.roads["cohort_count"].max(axis=-1)
