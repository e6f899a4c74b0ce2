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

from managed_lanes_baselines._rules import DAILY_FIELDS, HOURLY_FIELDS, Rules, toll_for
from managed_lanes_env._model import day as one_day
from managed_lanes_env._model import episode
from managed_lanes_env._model.compiler import inlined, inner, kernel
from managed_lanes_env._model.layout import Floats, Record, Records, State
from managed_lanes_env._model.sensors import Observation
from managed_lanes_env._model.tables import keys_for, model_for, new_state
from managed_lanes_env._settings import Settings
from managed_lanes_env._threads import Threads

Days = slice | NDArray[np.intp]
ALL_DAYS = slice(None)

_HOURS = 24
_RUNNING = _HOURS  # the row of the state that runs; row h keeps the start of hour h
_SAME = 1e-4  # vehicles, minutes or dollars
_TOLL, _TIME_SAVING = range(2)
_keys_for = functools.lru_cache(maxsize=8)(keys_for)


class Trace(NamedTuple):
    """By day and step: the toll that was posted, and ΔT as the step began."""

    tolls: Floats
    time_savings: Floats


class Rollouts:
    """The days that `reset(seed=...)` starts, to be run under any rule."""

    def __init__(self, settings: Settings, seeds: range, threads: int = 1) -> None:
        self.settings = settings
        self._keys = _keys_for(seeds)
        self._threads = Threads(threads)

    def __len__(self) -> int:
        return len(self._keys)

    def revenues(self, rules: Rules, days: Days = ALL_DAYS) -> Floats:
        """Dollars, by variant and day."""
        keys = np.ascontiguousarray(self._keys[days])
        return self._run(rules, keys, np.empty((len(keys), 0, 2)))

    def trace(self, rules: Rules) -> Trace:
        """How each day goes under the first variant."""
        trace = np.empty((len(self), self.settings.steps_a_day, 2))
        self._run(rules._replace(records=rules.records[:1]), self._keys, trace)
        return Trace(trace[..., _TOLL], trace[..., _TIME_SAVING])

    def _run(self, rules: Rules, keys: NDArray[np.uint64], trace: Floats) -> Floats:
        model, changed = model_for(self.settings), _changed_hours(rules.records)
        revenue = np.empty((len(keys), len(rules.records)))

        def work(first: int, last: int) -> None:
            part, state = slice(first, last), new_state(self.settings, _HOURS + 1)
            seen = np.zeros((_HOURS + 1, state.readings.shape[-1]), np.float32)
            _roll_out(model, *rules, changed, keys[part], *state, seen, revenue[part], trace[part])

        self._threads.split(work, len(keys))
        return revenue.T


def watching(settings: Settings, toll_interval: int, observation: str = "paper") -> Settings:
    """Settings for a rule's rollouts. The smaller observation is quicker where it is enough."""
    return dataclasses.replace(settings, toll_interval=toll_interval, observation=observation)


def _changed_hours(records: Records) -> NDArray[np.bool_]:
    """By variant and hour: whether it differs from the first variant."""
    changed = np.zeros((len(records), _HOURS), bool)
    if len(records) > 1:
        for name in (*HOURLY_FIELDS, *DAILY_FIELDS):
            changed |= (records[name] != records[name][0]).reshape(len(records), -1)
    return changed


@kernel
def _roll_out(
    models: Records,
    rules: Records,
    base_savings: Floats,
    changed: NDArray[np.bool_],
    keys: NDArray[np.uint64],
    days: Records,
    roads: Records,
    segments: Records,
    cohorts: Records,
    readings: Observation,
    seen: Observation,
    revenue: Floats,
    trace: Floats,
) -> None:
    model, state, now = models[0], State(days, roads, segments, cohorts, readings), _RUNNING
    first_revenue = np.zeros(_HOURS)
    for i in range(len(keys)):
        episode.begin(
            model, days[now], roads[now], segments[now], readings[now], keys[i], seen[now]
        )
        for variant in range(len(rules)):
            total, apart = 0.0, False
            for hour in range(_HOURS):
                if variant == 0:
                    _copy(state, seen, np.int64(now), hour)
                elif changed[variant, hour]:
                    if not apart:
                        _copy(state, seen, hour, np.int64(now))
                    apart = True
                elif not apart or _has_rejoined(state, hour):
                    total, apart = total + first_revenue[hour], False
                    continue
                earned = _run_hour(model, rules[variant], base_savings, state, seen[now], trace[i])
                if variant == 0:
                    first_revenue[hour] = earned
                total += earned
            revenue[i, variant] = total


@inner
def _run_hour(
    model: Record,
    rule: Record,
    base_savings: Floats,
    state: State,
    seen: Observation,
    trace: Floats,
) -> float:
    day, roads, segments = state.days[_RUNNING], state.roads[_RUNNING], state.segments[_RUNNING]
    cohorts, readings = state.cohorts[_RUNNING], state.readings[_RUNNING]
    earned = 0.0
    for _ in range(60 // model.toll_interval):
        step, time_saving = day.minute // model.toll_interval, day.time_saving
        toll = toll_for(model, rule, base_savings, seen)
        episode.charge(model, day, roads, segments, cohorts, readings, toll, seen)
        earned += one_day.revenue(day)
        if len(trace):
            trace[step, _TOLL], trace[step, _TIME_SAVING] = day.toll, time_saving
    return earned


@inner
def _copy(state: State, seen: Observation, source: int | np.int64, target: int | np.int64) -> None:
    days, roads, segments, cohorts, readings = state
    one_day.copy(
        days[source],
        roads[source],
        segments[source],
        cohorts[source],
        days[target:],
        roads[target],
        segments[target],
        cohorts[target],
    )
    for field in range(seen.shape[1]):
        seen[target, field] = seen[source, field]
        for slot in range(readings.shape[1]):
            readings[target, slot, field] = readings[source, slot, field]


@inlined
def _has_rejoined(state: State, hour: int) -> bool:
    """Whether the running day is where the first variant's was at this hour."""
    days, _, segments, _, readings = state
    gap = abs(days[_RUNNING].toll - days[hour].toll)
    gap += abs(days[_RUNNING].time_saving - days[hour].time_saving)
    for r in range(2):
        for s in range(segments.shape[2]):
            gap += abs(segments[_RUNNING, r, s].vehicles - segments[hour, r, s].vehicles)
    for slot in range(readings.shape[1]):
        for field in range(readings.shape[2]):
            gap += abs(readings[_RUNNING, slot, field] - readings[hour, slot, field])
    return bool(gap < _SAME)
