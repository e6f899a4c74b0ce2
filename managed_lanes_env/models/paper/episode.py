"""A day as an episode: an action in; an observation, a reward and `info` out."""

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.jit import work_sharing
from managed_lanes_env.jit.compiler import inlined, inner, kernel, merged
from managed_lanes_env.jit.simd import PACK, Which, days_where, each, replaced, some
from managed_lanes_env.jit.work_sharing import Counters
from managed_lanes_env.models.common import contract
from managed_lanes_env.models.paper import loop, packs, prefetching, sensors
from managed_lanes_env.models.paper.layout import FREE, MANAGED, Pack, State
from managed_lanes_env.models.simulator import (
    ARRIVALS,
    COST,
    DELAYS,
    MINUTE,
    REVENUE,
    REWARD,
    SHARE,
    THROUGHPUT,
    TIME_SAVING,
    TOLL,
)
from managed_lanes_env.utils.arrays import MINUTES_A_DAY, Floats, Observation, Record, Records


@inner
def begin(
    params: Record, interface: Record, pack: Pack, d: int, key: int, observation: Observation
) -> None:
    """Start the day that belongs to `key`, and write its first observation."""
    loop.start(params, pack, d, key)
    for slot in range(pack.readings.shape[1]):
        _read(params, interface, pack, d, pack.readings[d, slot])
    observe(params, interface, pack, d, observation)


@inlined
def observe(
    params: Record, interface: Record, pack: Pack, d: int, observation: Observation
) -> None:
    """Write what the operator sees between two steps."""
    day, readings = pack.days[d], pack.readings[d]
    if params.detector_delay == 0:
        _read(params, interface, pack, d, observation)
    else:
        reading = readings[day.minute // interface.toll_interval % len(readings)]
        for field in range(len(observation)):
            observation[field] = reading[field]
    sensors.read_clock_and_sign(interface, day, observation)


@inlined
def _read(params: Record, interface: Record, pack: Pack, d: int, out: Observation) -> None:
    """Passing the whole pack would cost a good part of the reading."""
    sensors.read_detectors(params, interface, pack.days[d], pack.roads, pack.segments, d, out)


@merged
def charge(scenarios: Records, interface: Record, pack: Pack, running: Which) -> None:
    """Hold the posted tolls for one toll interval."""
    interval, slots = interface.toll_interval, pack.readings.shape[1]
    runs, minutes = (interval, 1) if slots else (1, interval)
    for _ in range(runs):
        loop.run(scenarios, pack, running, minutes)
        # A late detector is read `detector_delay` minutes before the step at whose end it is due.
        for d in days_where(running):
            params = scenarios[pack.days[d].road]
            due = pack.days[d].minute + params.detector_delay
            if params.detector_delay and due % interval == 0:
                reading = pack.readings[d, due // interval % slots]
                _read(params, interface, pack, d, reading)


@inlined
def _report(interface: Record, pack: Pack, d: int, results: Floats) -> None:
    day, roads, i = pack.days[d], pack.roads, pack.days[d].index
    revenue = loop.revenue(day)
    free_hours, managed_hours = roads[FREE].delay[d] / 60, roads[MANAGED].delay[d] / 60
    results[MINUTE, i] = day.minute
    results[REVENUE, i] = revenue
    results[TOLL, i] = day.toll
    results[TIME_SAVING, i] = day.time_saving
    results[ARRIVALS, i] = day.arrivals
    results[SHARE, i] = day.managed_vehicles / day.arrivals if day.arrivals > 0 else 0.0
    results[DELAYS + FREE, i] = free_hours
    results[DELAYS + MANAGED, i] = managed_hours
    results[THROUGHPUT, i] = roads[FREE].exits[d] + roads[MANAGED].exits[d]
    results[COST, i] = day.slow_minutes
    results[REWARD, i] = contract.reward(
        interface, revenue, free_hours + managed_hours, day.slow_minutes
    )


@kernel
def begin_days(
    scenarios: Records,
    interfaces: Records,
    state: State,
    places: NDArray[np.intp],
    keys: NDArray[np.uint64],
    observations: Observation,
    results: Floats,
) -> None:
    """Start the days in these places of a batch, one key each."""
    for n in range(len(places)):
        day, pack, d = (
            state.days[places[n]],
            packs.pack_of(state, places[n] // PACK),
            places[n] % PACK,
        )
        begin(scenarios[day.road], interfaces[0], pack, d, keys[n], observations[day.index])
        _report(interfaces[0], pack, d, results)


@kernel
def observe_days(
    scenarios: Records, interfaces: Records, state: State, observations: Observation
) -> None:
    for i in range(len(state.days)):
        day, pack = state.days[i], packs.pack_of(state, i // PACK)
        observe(scenarios[day.road], interfaces[0], pack, i % PACK, observations[day.index])


@kernel
def step_days(
    scenarios: Records,
    interfaces: Records,
    days: Records,
    roads: Records,
    segments: Records,
    cohorts: Records,
    readings: Observation,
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
    interface, state = interfaces[0], State(days, roads, segments, cohorts, readings)
    work_sharing.begin(tally, latest_step, thread)
    stepped, ended, cohort_count = 0, False, 0
    while True:
        first, last = work_sharing.take_turn(tally, thread, len(roads))
        if first == last:
            break
        stepped += last - first
        for p in range(first, last):
            ended |= _step_pack(scenarios, interface, state, p, actions, observations, results)
            cohort_count = max(cohort_count, roads[p, FREE].rows, roads[p, MANAGED].rows)
    work_sharing.hand_in(tally, thread, stepped, ended, cohort_count)
    return work_sharing.keep_watch(tally, latest_step, thread, len(roads))


@merged
def _step_pack(
    scenarios: Records,
    interface: Record,
    state: State,
    p: int,
    actions: Floats,
    observations: Observation,
    results: Floats,
) -> bool:
    pack, minutes = packs.pack_of(state, p), each(MINUTES_A_DAY)
    prefetching.begin(state, p, actions, observations, results)
    for d in range(len(pack.days)):
        minutes = replaced(minutes, d, pack.days[d].minute)
        results[MINUTE, pack.days[d].index] = (
            0  # so that `end_days` skips a day that was already over
        )
    running = minutes < MINUTES_A_DAY
    for d in days_where(running):
        day = pack.days[d]
        loop.set_toll(
            scenarios[day.road], pack, d, contract.asked_toll(interface, actions[day.index])
        )
    if some(running):
        charge(scenarios, interface, pack, running)
    for d in days_where(running):
        day = pack.days[d]
        observe(scenarios[day.road], interface, pack, d, observations[day.index])
        _report(interface, pack, d, results)
    return bool(some(minutes + interface.toll_interval == MINUTES_A_DAY))


@kernel
def end_days(
    scenarios: Records,
    interfaces: Records,
    state: State,
    first: int,
    last: int,
    results: Floats,
    spare: Pack,
) -> None:
    """Add the delay after midnight to the results of the days that just ended in these packs."""
    for p in range(first, last):
        pack, minutes = packs.pack_of(state, p), each(0)
        for d in range(len(pack.days)):
            minutes = replaced(minutes, d, int(results[MINUTE, pack.days[d].index]))
        ended = minutes == MINUTES_A_DAY
        if some(ended):
            loop.add_late_delay(scenarios, pack, ended, spare)
        for d in days_where(ended):
            _report(interfaces[0], pack, d, results)
