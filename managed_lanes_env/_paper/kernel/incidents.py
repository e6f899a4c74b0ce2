"""Lane closures on the free road, which the paper leaves out."""

import math

import numpy as np

from managed_lanes_env._common.arrays import Record, Records
from managed_lanes_env._compiled import draws
from managed_lanes_env._compiled.compiler import inlined, inner
from managed_lanes_env._scenario.incidents import MAX_INCIDENTS

START, DURATION, SEGMENT, LANES_LOST = 0, 1, 2, 3


@inner
def draw_incidents(model: Record, day: Record) -> None:
    """A Poisson number of closures: as many exponential gaps as fit within the rate."""
    day.incident_count = 0
    gaps = 0.0
    for index in range(MAX_INCIDENTS):
        gaps -= math.log(draws.uniform(day.key, draws.INCIDENTS, 5 * index))
        if gaps >= model.incident_rate:
            break
        incident = day.incidents[index]
        incident[START] = _between(model.incident_start, day, 5 * index + 1)
        incident[DURATION] = _between(model.incident_duration, day, 5 * index + 2)
        incident[SEGMENT] = _between(model.incident_segment, day, 5 * index + 3)
        incident[LANES_LOST] = _between(model.incident_lanes, day, 5 * index + 4)
        day.incident_count += 1


@inner
def _between(bounds: Records, day: Record, counter: int) -> int:
    values = bounds[1] - bounds[0] + 1
    return int(bounds[0] + values * draws.uniform(day.key, draws.INCIDENTS, counter))


@inlined
def _is_active(day: Record, index: int) -> bool:
    since_start: int = day.minute - day.incidents[index, START]
    return bool(0 <= since_start < day.incidents[index, DURATION])


@inlined
def any_closure(day: Record) -> bool:
    index = 0
    while index < day.incident_count and not _is_active(day, index):
        index += 1
    return bool(index < day.incident_count)


@inner
def flow_limit(model: Record, day: Record, road: Record, segment: Record, s: int, d: int) -> float:
    """The most vehicles that may leave segment `s` this minute. The worst closure there counts.

    Once the lanes reopen, the queue still leaves lane by lane. Let go all at once, it would crawl
    down the rest of the road as one block, at the jam speed.
    """
    lost = 0
    for index in range(day.incident_count):
        if _is_active(day, index) and day.incidents[index, SEGMENT] == s:
            lost = max(lost, day.incidents[index, LANES_LOST])
    congested = segment.vehicles[d] * road.per_lane_mile > model.breakpoint_density
    lingers = segment.restricted[d] and (segment.queue[d] > 0 or congested)
    segment.restricted[d] = lost > 0 or lingers
    if not segment.restricted[d]:
        return math.inf
    limit: float = (road.lanes - lost) * model.lane_discharge
    if model.sampled:
        limit = np.floor(limit * (day.minute + 1)) - np.floor(limit * day.minute)
    return limit
