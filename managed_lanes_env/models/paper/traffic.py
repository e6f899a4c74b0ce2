"""The traffic module (section 1.3 of the paper): one minute on one road.

The paper moves vehicles one by one. Those that share a position stay together, so moving each
such cohort as a whole gives the same result. All the days of a pack move at once: most values here
have a number for each day (see `simd`), and `d` picks one day. Each may be on a road of its own.
"""

import math

import numpy as np

from managed_lanes_env.jit.compiler import inlined, inner, merged
from managed_lanes_env.jit.memory import prefetch
from managed_lanes_env.jit.simd import (
    PACK,
    Each,
    days_where,
    each,
    every,
    flags,
    load,
    look_up,
    maximum,
    minimum,
    replaced,
    set_flags,
    some,
    store,
    where,
    whole,
)
from managed_lanes_env.models.paper import cohorts, prefetching
from managed_lanes_env.models.paper.closures import flow_limit
from managed_lanes_env.models.paper.layout import ENTRANCE, SPREAD_COHORTS, WINDOW
from managed_lanes_env.utils.arrays import Floats, Record, Records

_ROUNDING = 1e-9  # vehicles or miles; fewer vehicles are a crumb, and are not split off
_SUM_ERROR = 1e-11  # vehicles; a smaller mismatch comes from adding them up, and does not compound
_NOBODY = -1


@merged
def drive(
    scenarios: Records, days: Records, road: Record, segments: Records, rows: Records
) -> None:
    """Move the road's vehicles, let `road.arriving` enter, and find the new travel time."""
    now = road.now
    _move(road, segments, rows, now)
    if some(flags(road.has_closure) | flags(road.has_queue)) or _any_overfull(road, segments, now):
        _hold_back(scenarios, days, road, segments, rows, now)
    _enter(road, segments, rows, now, scenarios[0].sampled)
    vehicles = _count(road, segments, now)
    _measure(scenarios[0].speed_cubics, road, segments, vehicles)
    cohorts.drop_blank_rows(road)


@inlined
def empty(params: Record, road: Record, segments: Records, rows: Records, d: int) -> None:
    """One day's road at midnight."""
    cohorts.make_blank(road, rows, d, 0)
    road.has_queue[d] = road.overflowed = False
    road.fullest[d] = road.delay[d] = road.exits[d] = 0.0
    road.travel_time[d] = params.segment_count * params.segment_miles / params.free_flow_speed
    road.first_slot[d] = road.now
    for s in range(len(segments)):
        segment = segments[s]
        segment.vehicles[d] = segment.queue[d] = 0.0
        segment.speed[d] = 0.0 if s == ENTRANCE else params.free_flow_speed
        segment.restricted[d] = False
        for slot in range(WINDOW):
            segment.left[slot, d] = 0.0


@inlined
def speed_at(cubics: Floats, road: Record, density: Each) -> Each:
    """Equation 3 in miles a minute. Its curved part comes from a table of short cubic pieces."""
    speed = load(road.free_flow_speed) - load(road.speed_slope) * density
    heavy = density > load(road.breakpoint_density)
    if some(heavy):
        excess = minimum(density, load(road.jam_density)) - load(road.breakpoint_density)
        place = where(heavy, excess, 0.0) * load(road.speed_cells_per_density)
        a, b, c, e = look_up(cubics, load(road.first_cubic) + whole(place))
        x = place - whole(place)
        speed = where(heavy, a + x * b + x * x * (c + x * e), speed)
    return speed


@inlined
def _move(road: Record, segments: Records, rows: Records, now: int) -> None:
    """Move every cohort at its segment's speed, and pass on those that reach the end.

    There is nearly always room in the next segment. Where there is not, `_hold_back` corrects it.
    """
    length, last = load(road.segment_miles), load(road.segment_count)
    exits, exit_row = each(0), each(0)
    in_step, ahead = cohorts.are_in_step(road, rows), prefetching.distance(road, rows, now)
    for i in range(road.rows):
        row = rows[i]
        prefetch(row, ahead)
        position = load(row.position) + cohorts.speeds(row, segments, in_step)
        crossed = position >= length
        reached = load(row.segment) + where(crossed, 1, 0)
        leaving = where(crossed, load(row.amount), 0.0)
        cohorts.count_leaving(row, segments, in_step, now, leaving)
        store(row.position, where(crossed, position - length, position))
        store(row.segment, reached)
        set_flags(row.crossed, crossed)
        exits += where(reached > last, 1, 0)
        exit_row = where(reached > last, i, exit_row)
    cohorts.remove_exits(road, rows, last, exits, exit_row)


@inlined
def _any_overfull(road: Record, segments: Records, now: int) -> bool:
    if every(2 * load(road.fullest) <= load(road.segment_capacity)):  # any two would fit in one
        return False
    s = np.int64(road.most_segments)
    while s > 1 and not some(
        load(segments[s - 1].left[now]) > _room(road, segments[s], now) + _ROUNDING
    ):
        s -= 1
    return bool(s > 1)


@inner
def _hold_back(
    scenarios: Records, days: Records, road: Record, segments: Records, rows: Records, now: int
) -> None:
    """From the exit backwards: the queue passes first, and what finds no room joins the queue."""
    last = load(road.segment_count)
    _list_newcomers(road, segments, rows)
    room, queued = each(math.inf), each(0)
    for s in range(road.most_segments, ENTRANCE, -1):
        segment, room = segments[s], where(s < last, room, math.inf)
        for d in days_where(flags(road.has_closure) | flags(segment.restricted)):
            limit = flow_limit(scenarios[days[d].road], days[d], road, segment, s, d)
            room = replaced(room, d, min(room[d], limit))
        queue, at_the_end = load(segment.queue), load(segment.left[now])
        if not some((queue > 0) | (at_the_end > room + _ROUNDING) | flags(segment.restricted)):
            room = _room(road, segment, now)
            continue
        released = _admitted(queue, room)
        passed = _admitted(at_the_end, room - released)
        blocked = at_the_end - passed
        if s < road.most_segments:
            crumb = _take_back_each(segments[s + 1], rows, where(s < last, blocked, 0.0))
            passed, blocked = passed - crumb, blocked + crumb
            if some(released > 0):
                cohorts.add(road, rows, s + 1, load(segment.speed), where(s < last, released, 0.0))
        queue = queue - released + blocked
        store(segment.queue, queue)
        store(segment.left[now], released + passed)
        queued = where((queue > 0) | flags(segment.restricted), 1, queued)
        room = _room(road, segment, now)
    set_flags(road.has_queue, queued > 0)
    for i in range(np.int64(road.rows) - 1, -1, -1):
        for d in days_where((load(rows[i].amount) == 0) & (load(rows[i].segment) > ENTRANCE)):
            cohorts.remove(road, rows, d, i)


@inlined
def _list_newcomers(road: Record, segments: Records, rows: Records) -> None:
    """Chain together the cohorts that just crossed into each segment."""
    for s in range(len(segments)):
        for d in range(PACK):
            segments[s].newcomer[d] = _NOBODY
    for i in range(road.rows):
        row = rows[i]
        for d in range(PACK):
            # To save a branch, the others join the entrance's chain, which nobody reads.
            segment = segments[row.segment[d] * row.crossed[d]]
            row.next_newcomer[d], segment.newcomer[d] = segment.newcomer[d], i


@inlined
def _take_back_each(segment: Record, rows: Records, blocked: Each) -> Each:
    """Undo the crossing of the blocked vehicles. Returns the number taken back, less `blocked`.

    That is a crumb at most. Left uncounted, it would grow from one full segment to the next.
    """
    difference = each(0.0)
    for d in days_where(blocked > _SUM_ERROR):
        owed = _take_back(segment, rows, d, blocked[d])
        difference = replaced(difference, d, -owed if abs(owed) > _SUM_ERROR else 0.0)
    return difference


@inlined
def _take_back(segment: Record, rows: Records, d: int, blocked: float) -> float:
    """Take vehicles from those that just crossed, hindmost first. Returns what is still owed."""
    while blocked > _ROUNDING:
        hindmost, position, i = _NOBODY, math.inf, segment.newcomer[d]
        while i != _NOBODY:
            row = rows[np.uint32(i)]
            if row.amount[d] > 0 and row.position[d] < position:
                hindmost, position = i, row.position[d]
            i = row.next_newcomer[d]
        if hindmost == _NOBODY:
            break
        amount = rows[hindmost].amount[d]
        if amount > blocked + _ROUNDING:
            rows[hindmost].amount[d] = amount - blocked
            return 0.0
        rows[hindmost].amount[d] = 0.0
        blocked -= amount
    return blocked


@inlined
def _enter(road: Record, segments: Records, rows: Records, now: int, sampled: bool) -> None:
    """Arrivals join the entrance queue, and as many enter as the first segment has room for."""
    entrance, first = segments[ENTRANCE], segments[1]
    waiting = load(entrance.queue) + load(road.arriving)
    entering = _admitted(waiting, _room(road, first, now))
    store(entrance.queue, waiting - entering)
    store(entrance.vehicles, waiting - entering)
    store(entrance.left[now], entering)
    spreads = flags(road.spreads)
    cohorts.add(road, rows, 1, each(0.0), where(spreads, 0.0, entering))
    if some(spreads):
        _spread(road, rows, load(first.speed), where(spreads, entering, 0.0), sampled)


@inlined
def _spread(road: Record, rows: Records, miles: Each, entering: Each, sampled: bool) -> None:
    """The second entry rule: equal cohorts, evenly spaced along the first minute's travel."""
    parts = SPREAD_COHORTS
    for part in range(parts):
        amount = entering / parts
        if sampled:
            amount = 1.0 * (whole(amount * (part + 1)) - whole(amount * part))
        cohorts.add(road, rows, 1, miles * (parts - part - 0.5) / parts, amount)


@inlined
def _count(road: Record, segments: Records, now: int) -> Each:
    """Find each segment's vehicles, and return their sum with the entrance's."""
    entrance, fewest_segments = segments[ENTRANCE], road.fewest_segments
    vehicles, inflow, fullest = load(entrance.queue), load(entrance.left[now]), each(0.0)
    ahead = prefetching.distance(road, segments, now)
    prefetch(entrance, ahead)
    for s in range(1, road.most_segments + 1):
        segment = segments[s]
        prefetch(segment, ahead)
        outflow = load(segment.left[now])
        if s > fewest_segments:  # past a road's end, a segment keeps nobody
            outflow = where(s > load(road.segment_count), inflow, outflow)
        present = load(segment.vehicles) - outflow + inflow
        store(segment.vehicles, present)
        vehicles += present
        fullest = maximum(fullest, present)
        inflow = outflow
    store(road.fullest, fullest)
    store(road.exits, load(road.exits) + inflow)
    return vehicles


@inlined
def _measure(cubics: Floats, road: Record, segments: Records, vehicles: Each) -> None:
    """Fix each segment's speed for the next minute, and sum travel time and delay."""
    road.now = following = np.uint32(road.now + 1 if road.now < WINDOW - 1 else 0)
    entrance, fewest_segments = segments[ENTRANCE], road.fewest_segments
    minutes = _wait(road, entrance) if some(load(entrance.queue) > 0) else each(0.0)
    miles_driven, has_queue = each(0.0), some(flags(road.has_queue))
    for s in range(1, road.most_segments + 1):
        segment, miles = segments[s], load(road.segment_miles)
        if s > fewest_segments:
            miles = where(s > load(road.segment_count), 0.0, miles)
        moving = load(segment.vehicles)
        density = moving * load(road.per_lane_mile)
        if has_queue and some(load(segment.queue) > 0):
            queue, lanes, jam = load(segment.queue), load(road.lanes), load(road.jam_density)
            moving = where(queue > 0, maximum(moving - queue, 0.0), moving)
            miles = maximum(miles - queue / (jam * lanes), 0.0)
            squeezed = where(miles > _ROUNDING, moving / (lanes * miles), jam)
            density = where(queue > 0, squeezed, density)
            minutes += _wait(road, segment)
        speed = speed_at(cubics, road, density)
        store(segment.speed, speed)
        store(segment.left[following], 0.0)
        minutes += miles / speed
        miles_driven += moving * speed
    store(road.travel_time, minutes)
    # The coming minute, less what its miles would take at the free-flow speed.
    delay = maximum(vehicles - miles_driven / load(road.free_flow_speed), 0.0)
    store(road.delay, load(road.delay) + delay)


@inlined
def _wait(road: Record, segment: Record) -> Each:
    """T_w: the queue over its recent discharge rate, which counts as at least one a minute."""
    return load(segment.queue) * WINDOW / maximum(_recently_left(road, segment), WINDOW)


@inlined
def _recently_left(road: Record, segment: Record) -> Each:
    """The window's sum. A day adds from its own first slot, so that it rounds as it would alone."""
    left, first_slot = each(0.0), load(road.first_slot)
    for first in range(WINDOW):
        if some(first_slot == first):
            total = each(0.0)
            for minute in range(WINDOW):
                total += load(segment.left[(first + minute) % WINDOW])
            left = where(first_slot == first, total, left)
    return left


@inlined
def _room(road: Record, segment: Record, now: int) -> Each:
    """What a segment can take in, once this minute's leavers have gone."""
    return load(road.segment_capacity) - (load(segment.vehicles) - load(segment.left[now]))


@inlined
def _admitted(waiting: Each, room: Each) -> Each:
    """As many as fit. A rounding error splits nobody off: such crumbs would multiply in a jam."""
    return where(waiting <= room + _ROUNDING, waiting, where(room > _ROUNDING, room, 0.0))
