"""What the operator observes, scaled to lie between -1 and 1."""

import math

from managed_lanes_env._common.arrays import MINUTES_A_DAY, Observation, Record, Records
from managed_lanes_env._compiled import draws
from managed_lanes_env._compiled.compiler import inlined, inner
from managed_lanes_env._paper.kernel.layout import ENTRANCE, WINDOW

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
TIME_OF_DAY, TIME_SAVING, CLOCK_SIN, CLOCK_COS, TOLL, ARRIVALS, SURPRISE, QUEUES = range(8)
DENSITIES = len(FIELDS)
PAPER_FIELDS = 2

# Unbounded quantities are squashed, not clipped. Each of these values is observed as 0.5.
HALF_TIME_SAVING = 30.0  # minutes
HALF_SURPRISE = 2.0  # standard deviations
HALF_QUEUE_PER_LANE = 500.0  # vehicles


@inlined
def _squash(value: float, half: float) -> float:
    return value / (abs(value) + half)


@inlined
def _error(model: Record, day: Record, field: int) -> float:
    """The factor by which a detector misreads."""
    if model.detector_noise == 0:
        return 1.0
    noise: float = model.detector_noise
    return max(1 + noise * draws.normal(day.key, draws.DETECTORS, (day.minute << 16) + field), 0.0)


@inner
def read_detectors(
    model: Record, day: Record, roads: Records, segments: Records, d: int, out: Observation
) -> None:
    """Fill the fields that come from the road, and so may be noisy or late."""
    out[TIME_SAVING] = _squash(day.time_saving * _error(model, day, TIME_SAVING), HALF_TIME_SAVING)
    if len(out) == PAPER_FIELDS:
        return
    recent = 0.0
    for minute in range(WINDOW):
        recent += day.arrived[minute]
    recent *= _error(model, day, ARRIVALS)
    usual = model.usual_arrivals[day.minute]
    out[ARRIVALS] = _squash(recent, model.arrivals_scale)
    out[SURPRISE] = _squash(recent - usual[0], HALF_SURPRISE * usual[1])
    count = segments.shape[1] - 1
    for r in range(2):
        queue = segments[r, ENTRANCE].queue[d] * _error(model, day, QUEUES + r)
        out[QUEUES + r] = _squash(queue, HALF_QUEUE_PER_LANE * roads[r].lanes)
        per_vehicle = roads[r].per_lane_mile / model.jam_density
        densities = out[DENSITIES + r * count :]
        for s in range(count):
            densities[s] = min(max(segments[r, s + 1].vehicles[d] * per_vehicle, 0.0), 1.0)
    if model.detector_noise > 0:
        for field in range(DENSITIES, len(out)):
            out[field] = min(out[field] * _error(model, day, field), 1.0)


@inlined
def read_clock_and_sign(model: Record, day: Record, out: Observation) -> None:
    """Fill the fields that the operator knows exactly."""
    out[TIME_OF_DAY] = day.minute * (2 / MINUTES_A_DAY) - 1
    if len(out) > PAPER_FIELDS:
        out[CLOCK_SIN], out[CLOCK_COS] = model.clock[day.minute, 0], model.clock[day.minute, 1]
        out[TOLL] = min(2 * math.log(1 + day.toll) / model.log_max_toll - 1, 1.0)
