"""What the operator observes, scaled to lie between -1 and 1, in the order of `observation`."""

import math

from managed_lanes_env.jit.compiler import inlined, inner
from managed_lanes_env.models.common.detectors import error, squash
from managed_lanes_env.models.corridor.layout import WINDOW, DayState
from managed_lanes_env.models.corridor.loop import total
from managed_lanes_env.models.corridor.scenario.observation import (
    HALF_QUEUE_PER_LANE,
    HALF_SURPRISE,
)
from managed_lanes_env.utils.arrays import Observation, Record
from managed_lanes_env.utils.scaling import HALF_TIME_SAVING, TIME_OF_DAY, TIME_SAVING

_CLOCK_SIN, _CLOCK_COS, SURPRISE, TOLLS = range(4)  # counted from the last time saving


@inner
def read_detectors(params: Record, scales: Record, day: DayState, out: Observation) -> None:
    """Fill the fields that may be noisy or late. `scales` is the road whose scales they have."""
    now, totals, sensors = day.record, day.totals, TIME_SAVING + params.sign_count
    for k in range(params.sign_count):
        saving = day.signs[k].time_saving * error(params, now, TIME_SAVING + k)
        out[TIME_SAVING + k] = squash(saving, HALF_TIME_SAVING)
    if len(out) == sensors:
        return
    arrivals = sensors + TOLLS + params.sign_count
    queues, densities = arrivals + params.origin_count, arrivals + 2 * params.origin_count
    everywhere = 0.0
    for o in range(params.origin_count):
        lanes = scales.origins[o].lanes
        recent = total(day.queues[o].arrived, 0, WINDOW) * error(params, now, arrivals + o)
        out[arrivals + o] = squash(recent, lanes * scales.lane_arrivals)
        queue = totals[params.origins[o].place] * error(params, now, queues + o)
        out[queues + o] = squash(queue, lanes * HALF_QUEUE_PER_LANE)
        everywhere += recent
    usual = scales.usual_arrivals[now.minute]
    out[sensors + SURPRISE] = squash(everywhere - usual[0], HALF_SURPRISE * usual[1])
    jam_ratio = params.jam_density / scales.jam_density
    for s in range(params.stretch_count):
        stretch = params.stretches[s]
        vehicles = total(totals, stretch.start, stretch.stop) + totals[stretch.queue]
        vehicles *= error(params, now, densities + s)
        out[densities + s] = min(jam_ratio * vehicles / stretch.storage, 1.0)


@inlined
def read_clock_and_signs(
    params: Record, interface: Record, day: DayState, out: Observation
) -> None:
    """Fill the fields that the operator knows exactly."""
    minute, sensors = day.record.minute, TIME_SAVING + params.sign_count
    elapsed = (minute - params.first_minute) / (params.end_minute - params.first_minute)
    out[TIME_OF_DAY] = 2 * elapsed - 1
    if len(out) > sensors:
        out[sensors + _CLOCK_SIN] = interface.clock[minute, 0]
        out[sensors + _CLOCK_COS] = interface.clock[minute, 1]
        for k in range(params.sign_count):
            toll = 2 * math.log(1 + day.signs[k].toll) / interface.log_max_toll - 1
            out[sensors + TOLLS + k] = min(toll, 1.0)
