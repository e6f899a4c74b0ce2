"""What the operator observes, scaled to lie between -1 and 1."""

import math

from managed_lanes_env.jit.compiler import inlined, inner
from managed_lanes_env.models.common.detectors import error, squash
from managed_lanes_env.models.paper.layout import ENTRANCE, WINDOW
from managed_lanes_env.utils.arrays import MINUTES_A_DAY, Observation, Record, Records
from managed_lanes_env.utils.scaling import HALF_TIME_SAVING, TIME_OF_DAY, TIME_SAVING

# The "paper" observation is the first two fields. Densities follow the last one.
FIELDS = (
    "time_of_day",
    "time_saving",
    "clock_sin",
    "clock_cos",
    "toll",
    "arrivals",
    "arrivals_surprise",
    "free_queue",
    "managed_queue",
)
CLOCK_SIN, CLOCK_COS, TOLL, ARRIVALS, SURPRISE, QUEUES = range(2, 8)
DENSITIES = len(FIELDS)
PAPER_FIELDS = 2

# Each of these values is observed as 0.5.
HALF_SURPRISE = 2.0  # standard deviations
HALF_QUEUE_PER_LANE = 500.0  # vehicles


@inner
def read_detectors(
    params: Record,
    interface: Record,
    day: Record,
    roads: Records,
    segments: Records,
    d: int,
    out: Observation,
) -> None:
    """Fill the fields that come from the road, and so may be noisy or late."""
    out[TIME_SAVING] = squash(day.time_saving * error(params, day, TIME_SAVING), HALF_TIME_SAVING)
    if len(out) == PAPER_FIELDS:
        return
    recent = 0.0
    for minute in range(WINDOW):
        recent += day.arrived[minute]
    recent *= error(params, day, ARRIVALS)
    usual = interface.usual_arrivals[day.minute]
    out[ARRIVALS] = squash(recent, interface.arrivals_scale)
    out[SURPRISE] = squash(recent - usual[0], HALF_SURPRISE * usual[1])
    count = segments.shape[1] - 1
    for r in range(2):
        queue = segments[r, ENTRANCE].queue[d] * error(params, day, QUEUES + r)
        out[QUEUES + r] = squash(queue, HALF_QUEUE_PER_LANE * interface.lanes[r])
        per_vehicle = roads[r].per_lane_mile[d] / interface.jam_density
        densities = out[DENSITIES + r * count :]
        for s in range(count):
            densities[s] = min(max(segments[r, s + 1].vehicles[d] * per_vehicle, 0.0), 1.0)
    if params.detector_noise > 0:
        for field in range(DENSITIES, len(out)):
            out[field] = min(out[field] * error(params, day, field), 1.0)


@inlined
def read_clock_and_sign(interface: Record, day: Record, out: Observation) -> None:
    """Fill the fields that the operator knows exactly."""
    out[TIME_OF_DAY] = day.minute * (2 / MINUTES_A_DAY) - 1
    if len(out) > PAPER_FIELDS:
        clock = interface.clock[day.minute]
        out[CLOCK_SIN], out[CLOCK_COS] = clock[0], clock[1]
        out[TOLL] = min(2 * math.log(1 + day.toll) / interface.log_max_toll - 1, 1.0)
