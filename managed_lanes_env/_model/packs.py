"""Packs as storage: finding, copying and prefetching them, and sharing them among threads."""

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env._model import cohorts
from managed_lanes_env._model.compiler import inlined, inner
from managed_lanes_env._model.layout import PACK, WINDOW, Pack, Records, State
from managed_lanes_env._model.memory import CACHE_LINE, assign, fetch_and_add, prefetch

_PACKS_A_TURN = 8
_LINES_AT_ONCE = 4
_SPARE_ROWS = 4  # the next pack's lists may be longer than this one's


@inlined
def pack_of(state: State, p: int) -> Pack:
    days, roads, segments, rows, readings = state
    its = slice(PACK * p, PACK * (p + 1))
    return Pack(days[its], roads[p], segments[p], rows[p], readings[its])


@inner
def copy(source: Pack, target: Pack) -> None:
    for d in range(len(source.days)):
        _copy_record(source, d, target, d)
    for r in range(2):
        assign(target.roads[r], source.roads[r])
        for s in range(source.segments.shape[1]):
            assign(target.segments[r, s], source.segments[r, s])
        for i in range(source.roads[r].rows):
            assign(target.cohorts[r, i], source.cohorts[r, i])


@inner
def copy_day(source: Pack, d: int, target: Pack, to: int) -> None:
    """Make day `to` of a pack go on as day `d` of another would. Both are at a full hour."""
    _copy_record(source, d, target, to)
    for r in range(2):
        road, twin = source.roads[r], target.roads[r]
        twin.fullest[to], twin.has_queue[to] = road.fullest[d], road.has_queue[d]
        for s in range(source.segments.shape[1]):
            segment, other = source.segments[r, s], target.segments[r, s]
            other.vehicles[to], other.queue[to] = segment.vehicles[d], segment.queue[d]
            other.speed[to], other.restricted[to] = segment.speed[d], segment.restricted[d]
            for slot in range(WINDOW):
                other.left[slot, to] = segment.left[slot, d]
        cohorts.make_blank(twin, target.cohorts[r], to, road.cohort_count[d])
        for i in range(road.cohort_count[d]):
            row = source.cohorts[r, i]
            cohorts.write(target.cohorts[r, i], to, row.segment[d], row.position[d], row.amount[d])


@inlined
def _copy_record(source: Pack, d: int, target: Pack, to: int) -> None:
    assign(target.days[to], source.days[d])
    for slot in range(source.readings.shape[1]):
        for field in range(source.readings.shape[2]):
            target.readings[to, slot, field] = source.readings[d, slot, field]


@inlined
def prefetch_next(pack: Pack, part: int, parts: int) -> None:
    """Ask for one part of the pack that follows this one in memory.

    A large batch does not fit in the cache. Asked for all at once, a pack would stall the core.
    """
    _prefetch_after(pack.days, pack.days.size, part, parts)
    _prefetch_after(pack.roads, pack.roads.size, part, parts)
    _prefetch_after(pack.segments, pack.segments.size, part, parts)
    for r in range(2):
        rows = pack.cohorts[r]
        size = (pack.roads[r].rows + _SPARE_ROWS) * rows.itemsize
        _prefetch(rows, pack.cohorts.size * rows.itemsize, size, part, parts)


@inlined
def _prefetch_after(records: Records, count: int, part: int, parts: int) -> None:
    _prefetch(records, count * records.itemsize, count * records.itemsize, part, parts)


@inlined
def _prefetch(records: Records, start: int, size: int, part: int, parts: int) -> None:
    offset = part * _LINES_AT_ONCE * CACHE_LINE
    while offset < size:
        for line in range(_LINES_AT_ONCE):
            prefetch(records, start + offset + line * CACHE_LINE)
        offset += parts * _LINES_AT_ONCE * CACHE_LINE


def new_tally(threads: int) -> NDArray[np.int64]:
    """How many packs are taken from each thread's share. The counts lie cache lines apart."""
    return np.zeros((threads, 2 * CACHE_LINE // 8), np.int64)


@inlined
def take_turn(tally: NDArray[np.int64], thread: int, packs: int) -> tuple[int, int]:
    """The first and the last of the packs that a thread steps next; equal when none are left.

    A thread starts on its own share, which its core has in the cache. Then it helps the others, so
    one that wakes late or meets slow days holds nobody up.
    """
    threads = len(tally)
    at_once = _PACKS_A_TURN if threads > 1 else packs
    for turn in range(threads):
        owner = (thread + turn) % threads
        first = packs * owner // threads + fetch_and_add(tally[owner], at_once)
        end = packs * (owner + 1) // threads
        if first < end:
            return first, min(first + at_once, end)
    return 0, 0
