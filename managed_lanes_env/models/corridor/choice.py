"""Each minute's travel times and costs, and the share of each group that pays at each sign.

Every cell of the managed road lies beside a free one, so free flow takes as long by any way. Times
are therefore kept as *lateness* beyond it, and a cost as what it is beyond that of keeping to the
free lanes, toll-free, all the way.
"""

import math

from managed_lanes_env.jit.compiler import inlined, inner
from managed_lanes_env.jit.simd import PACK, each, load_at, maximum, minimum, some, store_at, where
from managed_lanes_env.models.corridor import traffic
from managed_lanes_env.models.corridor.layout import FIRST_CELL, START, DayState
from managed_lanes_env.utils.arrays import Floats, Record


@inner
def time_the_road(params: Record, work: Record, day: DayState) -> None:
    """Find each cell's lateness as the minute begins, and what each sign's ways take."""
    traffic.set_capacities(params, work, day.record)
    totals, step_minutes = day.totals, 1 / params.steps_a_minute
    most_steps = each(1.0)
    for p in range(START, START + params.place_count, PACK):  # the compiler uses no vectors here
        vehicles, flow = load_at(totals, p), traffic.rooms(params, work, totals, p)
        crossing = where(vehicles > flow, minimum(vehicles / flow, params.slowest_steps), 1.0)
        store_at(work.lateness, p, (crossing - 1.0) * step_minutes)
        store_at(work.lateness_before, p + 1, 0.0)
        most_steps = maximum(most_steps, crossing)
    is_late = some(most_steps > 1.0)
    if params.entrance_queues:
        for k in range(params.sign_count):
            if params.forks[k].is_entrance:
                steps, ramp = _steps_in_queue(params, work, totals, k), params.forks[k].ramp
                work.lateness[ramp] = (steps - 1) * step_minutes
                is_late |= steps > 1
    work.is_clear = not is_late
    if is_late:  # adding up takes a place at a time
        lateness = 0.0
        for p in range(FIRST_CELL, params.forks[params.sign_count].ramp + 1):
            lateness += work.lateness[p]
            work.lateness_before[p + 1] = lateness
    for k in range(params.sign_count, -1, -1):
        _time_the_fork(params, work, day, k)


@inlined
def _steps_in_queue(params: Record, work: Record, totals: Floats, k: int) -> float:
    """The wait that drivers see at an entrance. It has no upper limit, as the queue has none."""
    ramp = params.forks[k].ramp
    flow = max(traffic.entrance_flow(params, work, totals, k), work.capacity[ramp] / 100)
    return float(max(totals[ramp] / flow, 1.0))


@inlined
def _time_the_fork(params: Record, work: Record, day: DayState, k: int) -> None:
    """The minutes beyond the free lanes' of paying, up to the next exit, and of leaving here."""
    fork, late = params.forks[k], work.lateness
    work.leaving_minutes[k] = 0.0 if fork.is_entrance else late[fork.ramp] - late[fork.cell]
    if k == params.sign_count:
        return
    first, last, beside = fork.cell, params.forks[fork.next_exit].cell, params.to_managed
    minutes = between(work, first + beside, last + beside) - between(work, first, last)
    if fork.is_entrance:
        minutes += late[fork.ramp] - late[first + beside]
    work.paying_minutes[k] = minutes
    saving = work.leaving_minutes[k] - minutes - work.leaving_minutes[fork.next_exit]
    day.signs[k].time_saving = saving


@inlined
def between(work: Record, start: int, stop: int) -> float:
    """The lateness of the places from `start` up to `stop`."""
    return float(work.lateness_before[stop] - work.lateness_before[start])


@inlined
def is_slow(params: Record, work: Record) -> bool:
    """Whether the managed road, from end to end, is slower than the contract likes."""
    lateness = between(work, params.forks[0].ramp, params.forks[params.sign_count].ramp + 1)
    return bool(lateness > params.slow_lateness)


@inlined
def choose(params: Record, work: Record, day: DayState) -> None:
    """From the end backwards: each group's cost at each fork, and the share that takes its ramp."""
    for k in range(params.sign_count, -1, -1):
        fork, is_sign = params.forks[k], k < params.sign_count
        toll = day.signs[k].toll if is_sign else math.inf
        waived = day.signs[k].waived if is_sign else 0.0
        paying_minutes, leaving_minutes = work.paying_minutes[k], work.leaving_minutes[k]
        next_exit, next_entrance, is_entrance = fork.next_exit, fork.next_entrance, fork.is_entrance
        scale = fork.choice_scale
        noise_dollars = scale * params.noise_dollars
        for g in range(fork.groups):
            group = params.groups[g]
            twin = group.chooses_as
            if twin != g:
                work.extra_cost[k, g] = work.extra_cost[k, twin]
                work.turning[k, g] = work.turning[k, twin]
                continue
            paying = math.inf
            if is_sign:
                paying = group.dollars_a_minute * paying_minutes + group.toll_factor * toll
                paying += work.extra_cost[next_exit, g]
                paying += scale * group.entry_dollars if is_entrance else 0.0
            not_paying = group.dollars_a_minute * leaving_minutes
            not_paying += work.extra_cost[next_entrance, g]
            work.extra_cost[k, g] = min(paying, not_paying)
            paying -= group.toll_factor * waived  # drivers further back cannot count on that
            share = paying_share(paying - not_paying, noise_dollars)
            work.turning[k, g] = share if is_entrance else 1 - share


@inlined
def paying_share(dearer_by: float, noise_dollars: float) -> float:
    """The logit: the share who pay, when paying costs them so many dollars more than not."""
    if dearer_by == math.inf:
        return 0.0
    if noise_dollars == 0:
        return 1.0 if dearer_by < -traffic.ROUNDING else 0.0
    return float(1 / (1 + math.exp(dearer_by / noise_dollars)))
