"""A day as an episode: an action in; an observation, a reward and `info` out."""

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.jit import work_sharing
from managed_lanes_env.jit.compiler import inlined, kernel, merged
from managed_lanes_env.jit.work_sharing import Counters
from managed_lanes_env.models.common import contract
from managed_lanes_env.models.corridor import info, loop, sensors, traffic
from managed_lanes_env.models.corridor.layout import START, DayState, State
from managed_lanes_env.models.simulator import MINUTE
from managed_lanes_env.utils.arrays import MINUTES_A_DAY, Floats, Observation, Record, Records


@inlined
def _scales(roads: Records, interface: Record, day: DayState) -> Record:
    """The road whose scales this day's sensors have."""
    return roads[0 if interface.shares_scales else day.record.road]


@inlined
def _observe(roads: Records, interface: Record, day: DayState, observation: Observation) -> None:
    """Write what the operator sees between two steps."""
    params = roads[day.record.road]
    if params.detector_delay == 0:
        sensors.read_detectors(params, _scales(roads, interface, day), day, observation)
    else:
        reading = day.readings[_slot(params, interface, day, day.record.minute)]
        for field in range(len(observation)):
            observation[field] = reading[field]
    sensors.read_clock_and_signs(params, interface, day, observation)


@inlined
def _slot(params: Record, interface: Record, day: DayState, due: int) -> int:
    """Which of the day's late readings is shown at the minute `due`."""
    return int((due - params.first_minute) // interface.toll_interval % len(day.readings))


@kernel
def begin_days(
    roads: Records,
    interfaces: Records,
    state: State,
    which: NDArray[np.intp],
    keys: NDArray[np.uint64],
    observations: Observation,
    results: Floats,
) -> None:
    """Start the days `which` of a batch, one key each."""
    interface = interfaces[0]
    for n in range(len(which)):
        i = which[n]
        day = loop.day_of(state, i)
        params = roads[day.record.road]
        loop.start(params, day, keys[n])
        for slot in range(len(day.readings)):
            sensors.read_detectors(params, _scales(roads, interface, day), day, day.readings[slot])
        _observe(roads, interface, day, observations[i])
        for row in range(len(results)):
            results[row, i] = params.first_minute if row == MINUTE else 0.0


@kernel
def observe_days(
    roads: Records, interfaces: Records, state: State, observations: Observation
) -> None:
    for i in range(len(observations)):
        _observe(roads, interfaces[0], loop.day_of(state, i), observations[i])


@kernel
def time_day(roads: Records, scratch: Records, state: State, i: int) -> None:
    """Leave a day's `lateness` in the first scratch."""
    loop.take_up(roads[state.days[i].road], scratch[0], loop.day_of(state, i))


@kernel
def step_days(
    roads: Records,
    interfaces: Records,
    scratch: Records,
    days: Records,
    totals: Floats,
    groups: Floats,
    signs: Records,
    queues: Records,
    readings: Observation,
    demand_when_forked: Floats,
    actions: Floats,
    observations: Observation,
    results: Floats,
    tally: Counters,
    latest_step: Counters,
    thread: int,
) -> tuple[bool, bool, int]:
    """One thread's part in a step of a batch. The caller then begins the days that were over.

    Returns what `work_sharing.keep_watch` does.
    """
    interface, work, size = interfaces[0], scratch[thread], len(observations)
    state = State(days, totals, groups, signs, queues, readings, demand_when_forked)
    spare = loop.day_of(state, size + thread)
    work_sharing.begin(tally, latest_step, thread)
    stepped, ended = 0, False
    while True:
        first, last = work_sharing.take_turn(tally, thread, size)
        if first == last:
            break
        stepped += last - first
        for i in range(first, last):
            day = loop.day_of(state, i)
            params = roads[day.record.road]
            if day.record.minute == params.end_minute:
                continue
            _post_tolls(params, interface, day, actions[i * interface.sign_count :])
            _charge(params, _scales(roads, interface, day), interface, work, day)
            _observe(roads, interface, day, observations[i])
            info.report(params, interface, work, day, results[:, i])
            if day.record.minute == params.end_minute:
                loop.copy(params, day, spare)
                _add_late_delay(params, interface, work, spare, results[:, i])
                ended = True
    work_sharing.hand_in(tally, thread, stepped, ended, 0)
    return work_sharing.keep_watch(tally, latest_step, thread, size)


@inlined
def _post_tolls(params: Record, interface: Record, day: DayState, actions: Floats) -> None:
    is_first = day.record.minute == params.first_minute
    for k in range(params.sign_count):
        asked = contract.asked_toll(interface, actions[k])
        day.signs[k].toll = contract.posted_toll(params, asked, day.signs[k].toll, is_first)


@merged
def _charge(params: Record, scales: Record, interface: Record, work: Record, day: DayState) -> None:
    """Hold the posted tolls for one toll interval."""
    # Read the detectors `delay` minutes before the step at whose end the reading is due.
    delay = params.detector_delay
    early = delay % interface.toll_interval
    loop.take_up(params, work, day)
    loop.run(params, work, day, interface.toll_interval - early)
    if delay > 0:
        due = day.readings[_slot(params, interface, day, day.record.minute + delay)]
        sensors.read_detectors(params, scales, day, due)
        loop.run(params, work, day, early)


@merged
def _add_late_delay(
    params: Record, interface: Record, work: Record, day: DayState, out: Floats
) -> None:
    """Add the delay still ahead of those on the road at the end, by running on a copy of the day.

    It runs at the last tolls, with no arrivals, until the road is empty. What is left after a
    whole further day is taken to leave at that day's mean rate.
    """
    loop.take_up(params, work, day)
    minutes = 0
    while True:
        remaining = loop.total(day.totals, START, START + params.place_count)
        if remaining <= traffic.ROUNDING or minutes == MINUTES_A_DAY:
            break
        loop.run(params, work, day, interface.toll_interval)
        minutes += interface.toll_interval
    rate = max(info.throughput(params, work) / MINUTES_A_DAY, 1.0)
    info.add_delay(params, interface, work, out, remaining * remaining / (2 * rate))
