"""What a lane closure does to the free road."""

import math

import numpy as np

from managed_lanes_env.jit.compiler import inner
from managed_lanes_env.models.common.incidents import LANES_LOST, SEGMENT, is_active
from managed_lanes_env.utils.arrays import Record


@inner
def flow_limit(params: Record, day: Record, road: Record, segment: Record, s: int, d: int) -> float:
    """The most vehicles that may leave segment `s` this minute. The worst closure there counts.

    Once the lanes reopen, the queue still leaves lane by lane. Let go all at once, it would crawl
    down the rest of the road as one block, at the jam speed.
    """
    lost = 0
    for index in range(day.incident_count):
        if is_active(day, index) and day.incidents[index, SEGMENT] == s:
            lost = max(lost, day.incidents[index, LANES_LOST])
    congested = segment.vehicles[d] * road.per_lane_mile[d] > params.breakpoint_density
    lingers = segment.restricted[d] and (segment.queue[d] > 0 or congested)
    segment.restricted[d] = lost > 0 or lingers
    if not segment.restricted[d]:
        return math.inf
    limit: float = (road.lanes[d] - lost) * params.lane_discharge
    if params.sampled:
        limit = np.floor(limit * (day.minute + 1)) - np.floor(limit * day.minute)
    return limit
