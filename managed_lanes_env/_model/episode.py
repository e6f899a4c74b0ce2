"""A day as an episode: an action in; an observation, a reward and `info` out."""

import math

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env._model import day as one_day
from managed_lanes_env._model import sensors
from managed_lanes_env._model.compiler import inlined, inner, kernel
from managed_lanes_env._model.layout import FREE, MANAGED, MINUTES_A_DAY, Floats, Record, Records
from managed_lanes_env._model.sensors import Observation

# The rows of a step's results: `info`, and then the reward.
INFO_KEYS = (
    "minute",
    "revenue",
    "toll",
    "time_saving",
    "arrivals",
    "managed_share",
    "free_delay",
    "managed_delay",
    "throughput",
    "cost",
)
MINUTE, REVENUE, TOLL, TIME_SAVING, ARRIVALS, SHARE, DELAYS, _, THROUGHPUT, COST, REWARD = range(11)
RESULT_ROWS = REWARD + 1


@inner
def begin(
    model: Record,
    day: Record,
    roads: Records,
    segments: Records,
    readings: Observation,
    key: int,
    observation: Observation,
) -> None:
    """Start the day that belongs to `key`, and write its first observation."""
    one_day.start(model, day, roads, segments, key)
    for slot in range(len(readings)):
        sensors.read_detectors(model, day, roads, segments, readings[slot])
    observe(model, day, roads, segments, readings, observation)


@inner
def observe(
    model: Record,
    day: Record,
    roads: Records,
    segments: Records,
    readings: Observation,
    observation: Observation,
) -> None:
    """Write what the operator sees between two steps."""
    if model.detector_delay == 0:
        sensors.read_detectors(model, day, roads, segments, observation)
    else:
        reading = readings[day.minute // model.toll_interval % len(readings)]
        for field in range(len(observation)):
            observation[field] = reading[field]
    sensors.read_clock_and_sign(model, day, observation)


@inlined
def charge(
    model: Record,
    day: Record,
    roads: Records,
    segments: Records,
    cohorts: Records,
    readings: Observation,
    dollars: float,
    observation: Observation,
) -> None:
    """Hold a toll for one toll interval, and write the observation at its end."""
    one_day.set_toll(model, day, roads, dollars)
    interval, delay = model.toll_interval, model.detector_delay
    if delay == 0:
        one_day.run(model, day, roads, segments, cohorts, interval)
    else:
        # Read the detectors `delay` minutes before the step at whose end the reading is due.
        early = delay % interval
        one_day.run(model, day, roads, segments, cohorts, interval - early)
        due = (day.minute + delay) // interval
        sensors.read_detectors(model, day, roads, segments, readings[due % len(readings)])
        one_day.run(model, day, roads, segments, cohorts, early)
    observe(model, day, roads, segments, readings, observation)


@inlined
def _toll_for(model: Record, action: float) -> float:
    if not model.normalized_action:
        return action
    if action >= 1:
        return float(model.max_toll)
    return math.exp((max(action, -1.0) + 1) / 2 * model.log_max_toll) - 1


@inlined
def _report(model: Record, day: Record, roads: Records, results: Floats, i: int) -> None:
    revenue = one_day.revenue(day)
    free_hours, managed_hours = roads[FREE].delay / 60, roads[MANAGED].delay / 60
    penalty = model.delay_price * (free_hours + managed_hours)
    penalty += model.slow_minute_price * day.slow_minutes
    results[MINUTE, i] = day.minute
    results[REVENUE, i] = revenue
    results[TOLL, i] = day.toll
    results[TIME_SAVING, i] = day.time_saving
    results[ARRIVALS, i] = day.arrivals
    results[SHARE, i] = day.managed_vehicles / day.arrivals if day.arrivals > 0 else 0.0
    results[DELAYS + FREE, i] = free_hours
    results[DELAYS + MANAGED, i] = managed_hours
    results[THROUGHPUT, i] = roads[FREE].exits + roads[MANAGED].exits
    results[COST, i] = day.slow_minutes
    results[REWARD, i] = model.reward_scale * (revenue - penalty)


@kernel
def begin_days(
    models: Records,
    days: Records,
    roads: Records,
    segments: Records,
    readings: Observation,
    which: NDArray[np.intp],
    keys: NDArray[np.uint64],
    observations: Observation,
    results: Floats,
) -> None:
    """Start the days `which` of a batch, one key each."""
    model = models[0]
    for n in range(len(which)):
        i = which[n]
        begin(model, days[i], roads[i], segments[i], readings[i], keys[n], observations[i])
        _report(model, days[i], roads[i], results, i)


@kernel
def observe_days(
    models: Records,
    days: Records,
    roads: Records,
    segments: Records,
    readings: Observation,
    observations: Observation,
) -> None:
    for i in range(len(days)):
        observe(models[0], days[i], roads[i], segments[i], readings[i], observations[i])


@kernel
def step_days(
    models: Records,
    days: Records,
    roads: Records,
    segments: Records,
    cohorts: Records,
    readings: Observation,
    first: int,
    last: int,
    actions: Floats,
    observations: Observation,
    results: Floats,
) -> tuple[int, int]:
    """Step days `first` to `last` of a batch, but for those already over.

    Returns how many of them ended, and the most cohorts on any of their roads.
    """
    model = models[0]
    ended, cohort_count = _step_each(
        model, days, roads, segments, cohorts, readings, first, last, actions, observations, results
    )
    if ended:
        spare_cohorts = np.empty((2, model.most_cohorts), cohorts.dtype)
        spare = days[:1].copy(), roads[0].copy(), segments[0].copy(), spare_cohorts
        for i in range(first, last):
            if results[MINUTE, i] == MINUTES_A_DAY:
                _add_late_delay(model, days[i], roads[i], segments[i], cohorts[i], spare)
                _report(model, days[i], roads[i], results, i)
    return ended, cohort_count


@inner
def _step_each(
    model: Record,
    days: Records,
    roads: Records,
    segments: Records,
    cohorts: Records,
    readings: Observation,
    first: int,
    last: int,
    actions: Floats,
    observations: Observation,
    results: Floats,
) -> tuple[int, int]:
    ended = cohort_count = 0
    for i in range(first, last):
        day = days[i]
        if day.minute == MINUTES_A_DAY:
            results[MINUTE, i] = 0
            continue
        toll = _toll_for(model, actions[i])
        charge(model, day, roads[i], segments[i], cohorts[i], readings[i], toll, observations[i])
        _report(model, day, roads[i], results, i)
        ended += day.minute == MINUTES_A_DAY
        for r in range(2):
            cohort_count = max(cohort_count, int(np.int64(roads[i, r].cohort_count)))
    return ended, cohort_count


@inner
def _add_late_delay(
    model: Record,
    day: Record,
    roads: Records,
    segments: Records,
    cohorts: Records,
    spare: tuple[Records, Records, Records, Records],
) -> None:
    """Add the delay still ahead of those on the road at midnight, by clearing a copy of it."""
    spare_days, spare_roads, spare_segments, spare_cohorts = spare
    one_day.copy(
        day, roads, segments, cohorts, spare_days, spare_roads, spare_segments, spare_cohorts
    )
    one_day.clear(model, spare_days[0], spare_roads, spare_segments, spare_cohorts)
    for r in range(2):
        roads[r].delay = spare_roads[r].delay
