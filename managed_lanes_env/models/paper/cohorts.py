"""Each day's list of the cohorts on a road, in no particular order.

Row i holds the i-th cohort of every day of the pack. Where a day has fewer, the row has a blank: no
vehicles, standing still at the entrance. Until a jam tells them apart, the days keep in step, with
each row's cohorts in one segment. Days in step take short paths, which give the same results.
"""

import numpy as np

from managed_lanes_env.jit.compiler import inlined
from managed_lanes_env.jit.memory import assign
from managed_lanes_env.jit.simd import (
    PACK,
    Each,
    days_where,
    each,
    every,
    load,
    replaced,
    some,
    store,
    where,
)
from managed_lanes_env.models.paper.layout import ENTRANCE
from managed_lanes_env.utils.arrays import Record, Records


@inlined
def are_in_step(road: Record, rows: Records) -> bool:
    """Whether each row's cohorts are all in one segment."""
    for i in range(road.rows):
        s = load(rows[i].segment)
        if not every((s == s[0]) | (s == ENTRANCE)):
            return False
    return True


@inlined
def speeds(row: Record, segments: Records, in_step: bool) -> Each:
    """The speed of the segment that each cohort is in."""
    if in_step:
        return where(load(row.segment) == ENTRANCE, 0.0, load(segments[row.segment[0]].speed))
    speed = each(0.0)
    for d in range(PACK):
        speed = replaced(speed, d, segments[row.segment[d]].speed[d])
    return speed


@inlined
def count_leaving(row: Record, segments: Records, in_step: bool, now: int, vehicles: Each) -> None:
    """Add to what left the segment that each cohort is in."""
    if in_step:
        left = segments[row.segment[0]].left[now]
        store(left, load(left) + vehicles)
        return
    s = load(row.segment)  # at once, or each store would make the compiler read it again
    for d in range(PACK):
        segments[s[d]].left[now, d] += vehicles[d]


@inlined
def add(road: Record, rows: Records, s: int, position: Each, amount: Each) -> None:
    """Add a cohort in segment `s` on each day whose amount is above zero."""
    count, adding = load(road.cohort_count), amount > 0
    for d in days_where(adding & (count < road.rows)):
        write(rows[road.cohort_count[d]], d, s, position[d], amount[d])
    opening = adding & (count == road.rows)
    if some(opening):
        if road.rows == len(rows):
            road.overflowed = True
            return
        row = rows[road.rows]
        store(row.segment, where(opening, s, ENTRANCE))
        store(row.position, where(opening, position, 0.0))
        store(row.amount, where(opening, amount, 0.0))
        road.rows += 1
    store(road.cohort_count, count + where(adding, 1, 0))


@inlined
def remove(road: Record, rows: Records, d: int, i: int) -> None:
    """The day's last cohort takes the place of its i-th."""
    road.cohort_count[d] -= 1
    row, last = rows[np.uint32(i)], rows[road.cohort_count[d]]
    write(row, d, last.segment[d], last.position[d], last.amount[d])
    row.crossed[d] = last.crossed[d]
    write(last, d, ENTRANCE, 0.0, 0.0)


@inlined
def remove_exits(road: Record, rows: Records, last: Each, exits: Each, exit_row: Each) -> None:
    """Remove the cohorts past segment `last`: `exits` of them, and none after `exit_row`."""
    if every((exits == 1) & (exit_row == exit_row[0]) & (load(road.cohort_count) == road.rows)):
        road.rows -= 1  # every day would do the same, so do it to the whole row
        store(road.cohort_count, road.rows)
        assign(rows[np.uint32(exit_row[0])], rows[road.rows])
        return
    for d in days_where(exits > 0):
        i, remaining = exit_row[d], exits[d]
        while remaining:
            if rows[np.uint32(i)].segment[d] > last[d]:
                remove(road, rows, d, i)
                remaining -= 1
            i -= 1


@inlined
def make_blank(road: Record, rows: Records, d: int, count: int) -> None:
    """Replace a day's list with `count` blanks."""
    for i in range(road.rows, count):
        for other in range(PACK):
            write(rows[i], other, ENTRANCE, 0.0, 0.0)
    for i in range(road.cohort_count[d]):
        write(rows[i], d, ENTRANCE, 0.0, 0.0)
    road.cohort_count[d], road.rows = count, max(road.rows, count)


@inlined
def drop_blank_rows(road: Record) -> None:
    most = road.cohort_count[0]
    for d in range(1, PACK):
        most = max(most, road.cohort_count[d])
    road.rows = most


@inlined
def write(row: Record, d: int, s: int, position: float, amount: float) -> None:
    row.segment[d], row.position[d], row.amount[d] = s, position, amount
