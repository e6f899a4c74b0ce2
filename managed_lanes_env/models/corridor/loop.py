"""A day on a corridor: minutes of choices, each with its steps of traffic."""

import math
from typing import Any

import numpy as np

from managed_lanes_env.jit.compiler import inlined, inner, merged
from managed_lanes_env.jit.memory import assign, narrowed
from managed_lanes_env.models.common import incidents
from managed_lanes_env.models.corridor import choice, demand, price_lock, traffic
from managed_lanes_env.models.corridor.layout import LINE, START, WINDOW, DayState, State
from managed_lanes_env.utils.arrays import Floats, Record


@merged  # numba cannot return a record in a tuple
def day_of(state: State, i: int) -> DayState:
    days, totals, groups, signs, queues, readings, forked = state
    return DayState(days[i], totals[i], groups[i], signs[i], queues[i], readings[i], forked[i])


@inlined
def start(params: Record, day: DayState, key: int) -> None:
    """Empty the road, and draw the demand and the incidents that belong to `key`."""
    day.record.key, day.record.minute = key, params.first_minute
    groups = _groups_of(params, day)
    for p in range(params.place_count + LINE):
        day.totals[p] = 0.0
        for g in range(groups.shape[1]):
            groups[p, g] = 0.0
    for k in range(params.sign_count):
        day.signs[k].toll = day.signs[k].time_saving = 0.0
    price_lock.start(params, day)
    for o in range(params.origin_count):
        day.queues[o].left = 0.0
        for minute in range(WINDOW):
            day.queues[o].arrived[minute] = 0.0
    demand.draw_day(params, day.record)
    incidents.draw_incidents(params, day.record)


@inner
def take_up(params: Record, work: Record, day: DayState) -> None:
    """Make the scratch ready for this day, with new totals."""
    if work.road != day.record.road:
        _change_road(params, work)
        work.road = day.record.road
    for p in range(START, START + params.place_count):
        work.capacity[p] = params.capacity[p]
        work.stayed[p] = work.moved[p] = 0.0
    for k in range(params.sign_count):
        for g in range(params.group_count):
            work.paid[k, g] = 0.0
        for g in range(params.group_count if params.price_lock_minutes else 0):
            work.spared[k, g] = 0.0
    for c in range(params.class_count):
        work.diverted[c] = 0.0
    for d in range(params.destination_count):
        work.reached[d] = 0.0
    work.arrivals = work.diverted_minutes = work.slow_minutes = 0.0
    choice.time_the_road(params, work, day)


@inner
def _change_road(params: Record, work: Record) -> None:
    """Clear what this road reads but never writes, such as the groups that only fill a vector."""
    groups = _padded_groups(params)
    for k in range(params.sign_count + 2):
        for g in range(groups):
            work.at_fork[k, g] = work.turning[k, g] = 0.0
        is_exit = k <= params.sign_count and not params.forks[k].is_entrance
        for g in range(params.group_count):  # an exit may lie past a group's destination
            work.extra_cost[k, g] = math.inf if is_exit and g >= params.forks[k].groups else 0.0
    for o in range(params.origin_count):
        for g in range(groups):
            work.arriving[o, g] = 0.0


@inlined
def _padded_groups(params: Record) -> int:
    return int((params.group_count + LINE - 1) // LINE * LINE)


@merged  # numba cannot return a new view
def _groups_of(params: Record, day: DayState) -> Any:
    """On a list, the gaps that the widest road's rows would leave in the cache are closed."""
    return narrowed(day.groups, _padded_groups(params))


@inner
def run(params: Record, work: Record, day: DayState, minutes: int) -> None:
    """Run some minutes at the posted tolls."""
    totals, groups = day.totals, _groups_of(params, day)
    was_clear = False
    for minute in range(minutes):
        is_repriced = price_lock.update(params, work, day)
        if is_repriced or not (was_clear and work.is_clear):  # or the choices are the last minute's
            choice.choose(params, work, day)
        was_clear = work.is_clear
        demand.find_demand(params, work, day.record, day.demand_when_forked, minute == 0)
        demand.divert(params, work, day)
        for _ in range(params.steps_a_minute):
            demand.join_queues(params, work, totals, groups)
            traffic.step(params, work, totals, groups)
            for o in range(params.origin_count):
                day.queues[o].left += work.sent[params.origins[o].place]
        day.record.minute += 1
        choice.time_the_road(params, work, day)
        work.slow_minutes += choice.is_slow(params, work)


@inlined
def copy(params: Record, source: DayState, target: DayState) -> None:
    """All that the traffic depends on."""
    assign(target.record, source.record)
    groups, copies = _groups_of(params, source), _groups_of(params, target)
    for p in range(params.place_count + LINE):
        target.totals[p] = source.totals[p]
        for g in range(groups.shape[1]):
            copies[p, g] = groups[p, g]
    for k in range(params.sign_count):
        assign(target.signs[k], source.signs[k])
    for o in range(params.origin_count):
        assign(target.queues[o], source.queues[o])


@inlined
def total(values: Floats, start: int, stop: int) -> float:
    so_far = 0.0
    for p in range(np.uint64(start), np.uint64(stop)):
        so_far += values[p]
    return so_far
