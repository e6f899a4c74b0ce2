"""Who wants to travel in a minute, who goes another way, and who joins an origin's queue."""

import math
from typing import Any

import numpy as np

from managed_lanes_env.jit import random_draws
from managed_lanes_env.jit.compiler import inlined, inner
from managed_lanes_env.jit.simd import PACK, load_at, store_at
from managed_lanes_env.models.corridor import choice
from managed_lanes_env.models.corridor.layout import WINDOW, DayState
from managed_lanes_env.models.paper import demand
from managed_lanes_env.utils.arrays import Floats, Record

_DAY_DRAW = 32  # in the stream of demand, past those of `draw_demand`
FIRST_SLICE_DRAW = _DAY_DRAW + 1


@inlined
def draw_day(params: Record, day: Record) -> None:
    day.forked_at, day.log_factors_seen = 0, 0.0
    day.day_factor = _factor(params.day_sigma, day.key, _DAY_DRAW)
    if params.has_demand:
        demand.draw_demand(params, day)


@inner
def _factor(sigma: float, key: int, counter: int) -> float:
    """A lognormal number of mean 1."""
    if sigma == 0:
        return 1.0
    return math.exp(
        sigma * random_draws.normal(key, random_draws.DEMAND, counter) - sigma * sigma / 2
    )


@inlined
def find_demand(
    params: Record, work: Record, day: Record, when_forked: Floats, afresh: bool
) -> None:
    """Each trip's vehicles in this minute. Unless `afresh`, `work` has the last minute's."""
    elapsed = np.uint32(day.minute - params.first_minute)
    for t in range(params.trip_count):
        trip = params.trips[t]
        if day.minute >= params.end_minute:
            work.trip_demand[t] = 0.0
        elif trip.slice_minutes == 0:
            work.trip_demand[t] = trip.share * demand.arrivals(params, day)
        elif afresh or elapsed % trip.slice_minutes == 0:
            v: Any = np.int64(trip.first_volume + elapsed // trip.slice_minutes)
            factor = day.day_factor * _factor(params.slice_sigma, day.key, FIRST_SLICE_DRAW + v)
            work.trip_demand[t] = factor * params.volumes[v]
            if day.forked_at and day.minute - elapsed % trip.slice_minutes < day.forked_at:
                work.trip_demand[t] = when_forked[t]


@inlined
def divert(params: Record, work: Record, day: DayState) -> None:
    """Send some of the minute's demand another way, and spread the rest over its steps."""
    longest, step_minutes = params.longest_detour, 1 / params.steps_a_minute
    for o in range(params.origin_count):
        work.arriving_at[o] = 0.0
    for t in range(params.trip_count):
        trip = params.trips[t]
        origin = params.origins[trip.origin]
        wait = day.totals[origin.place] / max(day.queues[trip.origin].left, 1.0)
        by_the_free_lanes = wait + choice.between(work, origin.cell, trip.end)
        arriving = lost_minutes = 0.0
        carpools = _carpool_share(params, trip, day.record.minute)
        for c in range(params.class_count):
            share = params.class_share[c]
            if carpools >= 0:
                share = (
                    carpools * params.class_part[0, c] + (1 - carpools) * params.class_part[1, c]
                )
            vehicles, g = work.trip_demand[t] * share, trip.first_group + c
            if by_the_free_lanes > 0:  # no way costs more than that one
                extra = work.extra_cost[origin.next_entrance, g] / params.groups[g].dollars_a_minute
                excess = min(max(by_the_free_lanes + extra, 0.0), longest)
                diverted = vehicles * (params.flexible_share * (excess / longest))
                work.diverted[c] += diverted
                lost_minutes += diverted * excess / 2
                vehicles -= diverted
            work.arriving[trip.origin, g] = vehicles * step_minutes
            arriving += vehicles * step_minutes
        work.arrivals += work.trip_demand[t]
        work.diverted_minutes += lost_minutes
        work.arriving_at[trip.origin] += arriving
    for o in range(params.origin_count):
        slot = np.uint64(day.record.minute) % np.uint64(WINDOW)
        day.queues[o].arrived[slot] = work.arriving_at[o] * params.steps_a_minute
        day.queues[o].left = 0.0


@inlined
def _carpool_share(params: Record, trip: Record, minute: int) -> float:
    """That of a trip which has its own, or else -1."""
    if trip.carpool_minutes == 0:
        return -1.0
    elapsed = min(minute, params.end_minute - 1) - params.first_minute
    return float(params.volumes[trip.first_carpool_share + elapsed // trip.carpool_minutes])


@inlined
def join_queues(params: Record, work: Record, totals: Floats, groups: Floats) -> None:
    """Add one step's arrivals to the origins."""
    for o in range(params.origin_count):
        totals[params.origins[o].place] += work.arriving_at[o]
        queue, arriving = groups[params.origins[o].place], work.arriving[o]
        for g in range(0, params.origins[o].groups, PACK):
            store_at(queue, g, load_at(queue, g) + load_at(arriving, g))
