"""Whole days under many variants of a rule, in compiled code and on several threads.

A search mostly asks about variants that differ from its best rule in an hour or two. So the first
variant's day is kept at every full hour, and each of the others starts from the hour in which it
first differs, and stops once the road is as the first variant left it.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from managed_lanes_baselines.policies.paper.rules import (
    DAILY_FIELDS,
    HOURLY_FIELDS,
    Rules,
    toll_for,
)
from managed_lanes_baselines.tuning.rollouts import ALL_DAYS, Days
from managed_lanes_env.jit.compiler import inlined, inner, kernel, merged
from managed_lanes_env.jit.simd import PACK, Each, Which, days_where, each, replaced, some
from managed_lanes_env.jit.threads import Threads
from managed_lanes_env.models.paper import episode, loop, packs
from managed_lanes_env.models.paper.layout import FREE, MANAGED, Pack, State
from managed_lanes_env.models.paper.records import new_state, params_for
from managed_lanes_env.seam import Floats, Settings
from managed_lanes_env.utils.arrays import MINUTES_A_DAY, Observation, Record, Records
from managed_lanes_env.utils.seeds import keys_for

_HOURS = 24
_RUNNING = _HOURS  # the pack that runs; pack h keeps the start of hour h
_SPARE = _RUNNING + 1  # runs on past midnight, for the delay still ahead
_SAME = 1e-4  # vehicles, minutes or dollars
_TOLL, _TIME_SAVING = range(2)
# What a place in the pack is running, and whether it has left the first variant's course.
_RUN = np.dtype([(name, "i8") for name in ("day", "variant", "hour", "apart")])
_keys_for = functools.lru_cache(maxsize=8)(keys_for)


class Trace(NamedTuple):
    """By day and step: the toll that was posted, and ΔT as the step began."""

    tolls: Floats
    time_savings: Floats


class _Room(NamedTuple):
    """What the kernel works in. But for the state, each has a row for each place in a pack."""

    state: State
    runs: Records  # _RUN
    seen: Observation
    first_revenue: Floats  # by hour


class CompiledRollouts:
    """`Rollouts` of the paper's model."""

    def __init__(self, settings: Settings, seeds: range, threads: int = 1) -> None:
        self.settings = settings
        self._keys = _keys_for(seeds)
        self._threads = Threads(threads)
        self._rooms: list[_Room] = []  # kept, as making one takes as long as running a day

    def __len__(self) -> int:
        return len(self._keys)

    def revenues(self, rules: Rules, days: Days = ALL_DAYS) -> Floats:
        keys = np.ascontiguousarray(self._keys[days])
        return self._run(rules, keys, np.empty((len(keys), 0, 2)))

    def trace(self, rules: Rules) -> Trace:
        """How each day goes under the first variant."""
        trace = np.empty((len(self), self.settings.steps_a_day, 2))
        self._run(rules._replace(records=rules.records[:1]), self._keys, trace)
        return Trace(trace[..., _TOLL], trace[..., _TIME_SAVING])

    def _run(self, rules: Rules, keys: NDArray[np.uint64], trace: Floats) -> Floats:
        params, changed = params_for(self.settings), _changed_hours(rules.records)
        revenue = np.zeros((len(keys), len(rules.records)))

        def work(first: int, last: int) -> None:
            part = slice(first, last)
            try:
                room = self._rooms.pop()
            except IndexError:
                room = _new_room(self.settings)
            _roll_out(params, rules, changed, keys[part], room, revenue[part], trace[part])
            self._rooms.append(room)

        self._threads.split(work, len(keys))
        return revenue.T


def watching(settings: Settings, toll_interval: int, observation: str = "paper") -> Settings:
    """Settings for a rule's rollouts. The smaller observation is quicker where it is enough."""
    return dataclasses.replace(settings, toll_interval=toll_interval, observation=observation)


def _new_room(settings: Settings) -> _Room:
    seen = np.zeros((PACK, len(settings.observation_fields)), np.float32)
    state = new_state(settings, PACK * (_SPARE + 1))
    return _Room(state, np.zeros(PACK, _RUN), seen, np.zeros((PACK, _HOURS)))


def _changed_hours(records: Records) -> NDArray[np.bool_]:
    """By variant and hour: whether it differs from the first variant."""
    changed = np.zeros((len(records), _HOURS), bool)
    if len(records) > 1:
        for name in (*HOURLY_FIELDS, *DAILY_FIELDS):
            changed |= (records[name] != records[name][0]).reshape(len(records), -1)
    return changed


@kernel
def _roll_out(
    params_array: Records,
    rules: Rules,
    changed: NDArray[np.bool_],
    keys: NDArray[np.uint64],
    room: _Room,
    revenue: Floats,
    trace: Floats,
) -> None:
    for first in range(0, len(keys), PACK):
        days = slice(first, first + PACK)
        _run_first_variant(params_array, rules, keys[days], room, revenue[days], trace[days])
        _run_other_variants(params_array, rules, changed, room, revenue[days], trace[:0])


@merged
def _run_first_variant(
    params_array: Records,
    rules: Rules,
    keys: NDArray[np.uint64],
    room: _Room,
    revenue: Floats,
    trace: Floats,
) -> None:
    pack, running = packs.pack_of(room.state, _RUNNING), each(0)
    for d in range(len(keys)):
        episode.begin(params_array[0], params_array[0], pack, d, keys[d], room.seen[d])
        room.runs[d].variant, running = 0, replaced(running, d, 1)
    for hour in range(_HOURS):
        if len(rules.records) > 1:
            packs.copy(pack, packs.pack_of(room.state, hour))
        earned = _run_hour(params_array, rules, room, running > 0, trace)
        for d in range(len(keys)):
            room.first_revenue[d, hour] = earned[d]
            revenue[d, 0] += earned[d]


@merged
def _run_other_variants(
    params_array: Records,
    rules: Rules,
    changed: NDArray[np.bool_],
    room: _Room,
    revenue: Floats,
    trace: Floats,
) -> None:
    """Each place in the pack runs one day under one variant, and then takes the next such pair."""
    days, variants = revenue.shape
    taken = days
    for d in range(PACK):
        room.runs[d].hour = _HOURS
    while True:
        running = each(0)
        for d in range(PACK):
            run = room.runs[d]
            _skip_shared_hours(changed, room, d, revenue)
            while run.hour == _HOURS and taken < days * variants:
                run.variant, run.day, run.hour, run.apart = taken // days, taken % days, 0, False
                taken += 1
                _skip_shared_hours(changed, room, d, revenue)
            running = replaced(running, d, run.hour < _HOURS)
        if not some(running > 0):
            return
        earned = _run_hour(params_array, rules, room, running > 0, trace)
        for d in days_where(running > 0):
            run = room.runs[d]
            revenue[run.day, run.variant] += earned[d]
            run.hour += 1


@inner
def _skip_shared_hours(changed: NDArray[np.bool_], room: _Room, d: int, revenue: Floats) -> None:
    """Bring place `d` to its next hour that differs from the first variant's, or to midnight."""
    run, pack = room.runs[d], packs.pack_of(room.state, _RUNNING)
    while run.hour < _HOURS:
        kept = packs.pack_of(room.state, run.hour)
        if changed[run.variant, run.hour]:
            if not run.apart:
                packs.copy_day(kept, run.day, pack, d)
            run.apart = True
            return
        if run.apart and _gap(kept, run.day, pack, d) >= _SAME:
            return
        revenue[run.day, run.variant] += room.first_revenue[run.day, run.hour]
        run.hour, run.apart = run.hour + 1, False


@inner
def _run_hour(
    params_array: Records, rules: Rules, room: _Room, running: Which, trace: Floats
) -> Each:
    params, pack, earned = params_array[0], packs.pack_of(room.state, _RUNNING), each(0.0)
    for _ in range(60 // params.toll_interval):
        for d in days_where(running):
            day, rule = pack.days[d], rules.records[room.runs[d].variant]
            episode.observe(params, params, pack, d, room.seen[d])
            toll = toll_for(params, rule, rules.base_savings, room.seen[d])
            loop.set_toll(params, pack, d, toll)
            if trace.size:
                step = day.minute // params.toll_interval
                trace[d, step, _TOLL], trace[d, step, _TIME_SAVING] = day.toll, day.time_saving
        episode.charge(params_array, params, pack, running)
        if params.delay_price > 0:
            _add_late_delay(params_array, room.state, running)
        for d in days_where(running):
            earned = replaced(earned, d, earned[d] + _net_revenue(params, pack, d))
    return earned


@inlined
def _add_late_delay(params_array: Records, state: State, running: Which) -> None:
    pack, minutes = packs.pack_of(state, _RUNNING), each(0)
    for d in days_where(running):
        minutes = replaced(minutes, d, pack.days[d].minute)
    ended = minutes == MINUTES_A_DAY
    if some(ended):
        loop.add_late_delay(params_array, pack, ended, packs.pack_of(state, _SPARE))


@inlined
def _net_revenue(params: Record, pack: Pack, d: int) -> float:
    day, delay_hours = pack.days[d], (pack.roads[FREE].delay[d] + pack.roads[MANAGED].delay[d]) / 60
    penalty: float = params.delay_price * delay_hours + params.slow_minute_price * day.slow_minutes
    return loop.revenue(day) - penalty


@inlined
def _gap(one: Pack, d: int, other: Pack, e: int) -> float:
    """How far day `d` of one pack is from day `e` of another."""
    gap = abs(one.days[d].toll - other.days[e].toll)
    gap += abs(one.days[d].time_saving - other.days[e].time_saving)
    for r in range(2):
        for s in range(one.segments.shape[1]):
            gap += abs(one.segments[r, s].vehicles[d] - other.segments[r, s].vehicles[e])
    for slot in range(one.readings.shape[1]):
        for field in range(one.readings.shape[2]):
            gap += abs(one.readings[d, slot, field] - other.readings[e, slot, field])
    return float(gap)
