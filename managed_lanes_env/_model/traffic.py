"""The traffic module (section 1.3 of the paper): one minute on one road.

The paper moves vehicles one by one. Those that share a position stay together, so moving each
such cohort as a whole gives the same result.
"""

import math

import numpy as np

from managed_lanes_env._model.compiler import inlined, inner
from managed_lanes_env._model.incidents import flow_limit
from managed_lanes_env._model.layout import ENTRANCE, WINDOW, Record, Records

_ROUNDING = 1e-9  # vehicles or miles
_NOBODY = -1


@inlined
def drive(
    model: Record,
    day: Record,
    road: Record,
    segments: Records,
    cohorts: Records,
    arrivals: float,
    has_closure: bool,
) -> None:
    """Move the road's vehicles, let the arrivals enter, and find the new travel time."""
    now = np.uint64(day.minute) % np.uint64(WINDOW)
    most_left = _move(model, road, segments, cohorts, now)
    if has_closure or road.has_queue or _any_overfull(road, segments, now, most_left):
        _hold_back(model, day, road, segments, cohorts, now, has_closure)
    _enter(model, road, segments, cohorts, now, arrivals)
    _measure(model, road, segments, now)


@inlined
def empty(model: Record, road: Record, segments: Records, lanes: float) -> None:
    """The road at midnight."""
    capacity = model.jam_density * lanes * model.segment_miles
    road.lanes = lanes
    road.segment_capacity = np.floor(capacity) if model.sampled else capacity
    road.per_lane_mile = 1 / (lanes * model.segment_miles)
    road.cohort_count = 0
    road.has_queue = road.overflowed = False
    road.fullest = road.delay = road.exits = 0.0
    road.travel_time = (len(segments) - 1) * model.segment_miles / model.free_flow_speed
    for s in range(len(segments)):
        segments[s].vehicles = segments[s].queue = 0.0
        segments[s].speed, segments[s].restricted = model.free_flow_speed, False
        for minute in range(WINDOW):
            segments[s].left[minute] = 0.0


@inlined
def speed_at(model: Record, density: float) -> float:
    """Equation 3 in miles a minute. Its curved part comes from a table of short cubic pieces."""
    if density <= model.breakpoint_density:
        return float(model.free_flow_speed - model.speed_slope * density)
    place = min(density, model.jam_density) - model.breakpoint_density
    place *= model.speed_cells_per_density
    cell = np.int32(place)
    cubic, x = model.speed_cubics[np.uint32(cell)], place - cell
    speed: float = cubic[0] + x * cubic[1] + x * x * (cubic[2] + x * cubic[3])
    return speed


@inlined
def _move(
    model: Record, road: Record, segments: Records, cohorts: Records, now: np.uint64
) -> float:
    """Move every cohort at its segment's speed, and pass on those that reach the end.

    There is nearly always room in the next segment. Where there is not, `_hold_back` corrects it.
    Returns the most vehicles that left any one segment.
    """
    length, last = model.segment_miles, len(segments) - 1
    most_left, exits, exit_place = 0.0, 0, np.uint64(0)
    for i in range(road.cohort_count):
        cohort = cohorts[i]
        s, amount = cohort.segment, cohort.amount
        position = cohort.position + segments[s].speed
        crossed = position >= length
        left = segments[s].left[now] + amount * crossed
        segments[s].left[now] = left
        cohort.position = position - length * crossed
        cohort.segment, cohort.crossed = s + crossed, crossed
        most_left = max(left, most_left)
        exits += s + crossed > last
        exit_place = np.uint64(i) if s + crossed > last else exit_place
    while exits:
        if cohorts[exit_place].segment > last:
            _remove_cohort(road, cohorts, exit_place)
            exits -= 1
        exit_place -= np.uint64(1)
    return most_left


@inlined
def _any_overfull(road: Record, segments: Records, now: np.uint64, most_left: float) -> bool:
    if road.fullest + most_left <= road.segment_capacity:
        return False
    s = len(segments) - 1
    while s > 1 and segments[s - 1].left[now] <= _room(road, segments[s], now) + _ROUNDING:
        s -= 1
    return s > 1


@inner
def _hold_back(
    model: Record,
    day: Record,
    road: Record,
    segments: Records,
    cohorts: Records,
    now: np.uint64,
    has_closure: bool,
) -> None:
    """From the exit backwards: the queue passes first, and what finds no room joins the queue."""
    last = len(segments) - 1
    road.has_queue = False
    _list_newcomers(road, segments, cohorts)
    room = math.inf
    for s in range(last, ENTRANCE, -1):
        segment = segments[s]
        if has_closure or segment.restricted:
            room = min(room, flow_limit(model, day, road, segment, s))
        released = _admitted(segment.queue, room)
        passed = _admitted(segment.left[now], room - released)
        blocked = segment.left[now] - passed
        if s < last:
            _take_back(segments[s + 1], cohorts, blocked)
            _add_cohort(road, cohorts, s + 1, segment.speed, released)
        segment.queue = segment.queue - released + blocked
        segment.left[now] = released + passed
        road.has_queue |= segment.queue > 0 or segment.restricted
        room = _room(road, segment, now)
    for i in range(np.int64(road.cohort_count) - 1, -1, -1):
        if cohorts[i].amount == 0:
            _remove_cohort(road, cohorts, np.uint64(i))


@inlined
def _list_newcomers(road: Record, segments: Records, cohorts: Records) -> None:
    """Chain together the cohorts that just crossed into each segment."""
    for s in range(len(segments)):
        segments[s].newcomer = _NOBODY
    for i in range(np.int64(road.cohort_count)):
        cohort = cohorts[i]
        if cohort.crossed:
            cohort.next_newcomer = segments[cohort.segment].newcomer
            segments[cohort.segment].newcomer = i


@inlined
def _take_back(segment: Record, cohorts: Records, blocked: float) -> None:
    """Take `blocked` vehicles from those that just crossed into a segment, hindmost first."""
    while blocked > _ROUNDING:
        hindmost, position, i = _NOBODY, math.inf, segment.newcomer
        while i != _NOBODY:
            if cohorts[i].amount > 0 and cohorts[i].position < position:
                hindmost, position = i, cohorts[i].position
            i = cohorts[i].next_newcomer
        if hindmost == _NOBODY:
            return
        amount = cohorts[hindmost].amount
        cohorts[hindmost].amount = amount - blocked if amount > blocked + _ROUNDING else 0.0
        blocked -= amount


@inlined
def _enter(
    model: Record,
    road: Record,
    segments: Records,
    cohorts: Records,
    now: np.uint64,
    arrivals: float,
) -> None:
    """Arrivals join the entrance queue, and as many enter as the first segment has room for."""
    entrance, first = segments[ENTRANCE], segments[1]
    waiting = entrance.queue + arrivals
    entering = _admitted(waiting, _room(road, first, now))
    entrance.vehicles = entrance.queue = waiting - entering
    entrance.left[now] = entering
    parts = model.entry_cohorts
    if parts == 1:
        _add_cohort(road, cohorts, 1, 0.0, entering)
    else:
        _spread(model, road, cohorts, first.speed, entering)


@inner
def _spread(model: Record, road: Record, cohorts: Records, miles: float, entering: float) -> None:
    """The second entry rule: equal cohorts, evenly spaced along the first minute's travel."""
    parts = model.entry_cohorts
    for part in range(parts):
        amount = entering / parts
        if model.sampled:
            amount = np.floor(amount * (part + 1)) - np.floor(amount * part)
        _add_cohort(road, cohorts, 1, miles * (parts - part - 0.5) / parts, amount)


@inlined
def _measure(model: Record, road: Record, segments: Records, now: np.uint64) -> None:
    """Count each segment's vehicles, fix its speed for the next minute, and sum travel time."""
    following = (now + np.uint64(1)) % np.uint64(WINDOW)
    segment_miles, per_lane_mile = model.segment_miles, road.per_lane_mile
    entrance, has_queue = segments[ENTRANCE], road.has_queue
    minutes = _wait(entrance) if entrance.queue > 0 else 0.0
    vehicles, miles_driven, fullest = entrance.queue, 0.0, 0.0
    inflow = entrance.left[now]
    for s in range(1, len(segments)):
        segment = segments[s]
        outflow = segment.left[now]
        present = segment.vehicles - outflow + inflow
        moving, miles, density = present, segment_miles, present * per_lane_mile
        if has_queue and segment.queue > 0:
            moving = max(present - segment.queue, 0.0)
            miles = max(miles - segment.queue / (model.jam_density * road.lanes), 0.0)
            density = moving / (road.lanes * miles) if miles > _ROUNDING else model.jam_density
            minutes += _wait(segment)
        speed = speed_at(model, density)
        segment.vehicles, segment.speed, segment.left[following] = present, speed, 0.0
        minutes += miles / speed
        vehicles += present
        miles_driven += moving * speed
        fullest = max(present, fullest) if s > 1 else 0.0
        inflow = outflow
    road.travel_time, road.fullest = minutes, fullest
    road.exits += inflow
    # The coming minute, less what its miles would take at the free-flow speed.
    road.delay += max(vehicles - miles_driven / model.free_flow_speed, 0.0)


@inlined
def _wait(segment: Record) -> float:
    """T_w: the queue over its recent discharge rate, which counts as at least one a minute."""
    left = 0.0
    for minute in range(WINDOW):
        left += segment.left[minute]
    wait: float = segment.queue * WINDOW / max(left, WINDOW)
    return wait


@inlined
def _room(road: Record, segment: Record, now: np.uint64) -> float:
    """What a segment can take in, once this minute's leavers have gone."""
    room: float = road.segment_capacity - (segment.vehicles - segment.left[now])
    return room


@inlined
def _admitted(waiting: float, room: float) -> float:
    """As many as fit. A rounding error splits nobody off: such crumbs would multiply in a jam."""
    if waiting <= room + _ROUNDING:
        return waiting
    return room if room > _ROUNDING else 0.0


@inlined
def _add_cohort(road: Record, cohorts: Records, s: int, position: float, amount: float) -> None:
    if amount <= 0:
        return
    if np.int64(road.cohort_count) == len(cohorts):
        road.overflowed = True
        return
    cohort = cohorts[road.cohort_count]
    cohort.position, cohort.amount, cohort.segment, cohort.crossed = position, amount, s, False
    road.cohort_count += np.uint64(1)


@inlined
def _remove_cohort(road: Record, cohorts: Records, place: np.uint64) -> None:
    road.cohort_count -= np.uint64(1)
    cohorts[place] = cohorts[road.cohort_count]
