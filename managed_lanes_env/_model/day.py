"""One day on both roads: the loop of the paper's Figure 3, and the contract on tolls.

Each function takes one day's part of a `State`.
"""

import numpy as np

from managed_lanes_env._model import choice, demand, incidents, traffic
from managed_lanes_env._model.compiler import inlined, inner
from managed_lanes_env._model.layout import (
    ENTRANCE,
    FREE,
    MANAGED,
    MINUTES_A_DAY,
    WINDOW,
    Record,
    Records,
)

OVERFLOW = "a road has more cohorts than its storage holds; please report this scenario"


@inner
def start(model: Record, day: Record, roads: Records, segments: Records, key: int) -> None:
    """Empty the roads, and draw the demand and the incidents that belong to `key`."""
    day.key = key
    day.minute = 0
    day.toll = day.time_saving = day.unrounded = 0.0
    day.arrivals = day.managed_vehicles = day.slow_minutes = 0.0
    for minute in range(WINDOW):
        day.arrived[minute] = 0.0
    demand.draw_demand(model, day)
    incidents.draw_incidents(model, day)
    for r in range(2):
        traffic.empty(model, roads[r], segments[r], model.lanes[r])


@inlined
def set_toll(model: Record, day: Record, roads: Records, dollars: float) -> None:
    """Post the nearest toll that the contract allows, and start new totals."""
    dollars = min(max(dollars, model.min_toll), model.max_toll)
    if day.minute > 0:
        change = model.max_toll_change
        dollars = min(max(dollars, day.toll - change), day.toll + change)
    if model.toll_step > 0:
        dollars = np.floor(dollars / model.toll_step + 0.5) * model.toll_step
        dollars = np.rint(dollars * 1e9) / 1e9  # 2.8, and not 28 × 0.1
    day.toll = dollars
    day.arrivals = day.managed_vehicles = day.slow_minutes = 0.0
    for r in range(2):
        roads[r].delay = roads[r].exits = 0.0


@inner
def run(
    model: Record, day: Record, roads: Records, segments: Records, cohorts: Records, minutes: int
) -> None:
    """Run some minutes at the posted toll. The caller stops at midnight."""
    for _ in range(minutes):
        arrivals = demand.arrivals(model, day)
        managed = choice.choose(model, day, arrivals)
        _drive_both(model, day, roads, segments, cohorts, arrivals - managed, managed)
        day.time_saving = roads[FREE].travel_time - roads[MANAGED].travel_time
        day.arrived[np.uint64(day.minute) % np.uint64(WINDOW)] = arrivals
        day.arrivals += arrivals
        day.managed_vehicles += managed
        day.slow_minutes += roads[MANAGED].travel_time > model.slow_travel_time
        day.minute += 1
    if roads[FREE].overflowed or roads[MANAGED].overflowed:
        raise RuntimeError(OVERFLOW)


@inlined
def revenue(day: Record) -> float:
    """Dollars since the toll was last set. Drivers pay when they choose."""
    dollars: float = day.toll * day.managed_vehicles
    return dollars


@inner
def clear(model: Record, day: Record, roads: Records, segments: Records, cohorts: Records) -> None:
    """Run on past midnight with no arrivals, until the last vehicle's delay is counted.

    What is left after a whole further day is taken to leave at that day's mean rate.
    """
    before = roads[FREE].exits, roads[MANAGED].exits
    for _ in range(MINUTES_A_DAY):
        if not (_occupied(roads, segments, FREE) or _occupied(roads, segments, MANAGED)):
            return
        _drive_both(model, day, roads, segments, cohorts, 0.0, 0.0)
        day.minute += 1
        if roads[FREE].overflowed or roads[MANAGED].overflowed:
            raise RuntimeError(OVERFLOW)
    for r in range(2):
        rate, remaining = max((roads[r].exits - before[r]) / MINUTES_A_DAY, 1.0), 0.0
        for s in range(segments.shape[1]):
            remaining += segments[r, s].vehicles
        roads[r].delay += remaining * remaining / (2 * rate)


@inner
def copy(
    day: Record,
    roads: Records,
    segments: Records,
    cohorts: Records,
    to_days: Records,
    to_roads: Records,
    to_segments: Records,
    to_cohorts: Records,
) -> None:
    """Copy a day as it stands. `to_days` is an array, and its first record is written."""
    to_days[0] = day
    for r in range(2):
        to_roads[r] = roads[r]
        for s in range(segments.shape[1]):
            to_segments[r, s] = segments[r, s]
        for i in range(roads[r].cohort_count):
            to_cohorts[r, i] = cohorts[r, i]


@inlined
def _occupied(roads: Records, segments: Records, r: int) -> bool:
    return bool(roads[r].cohort_count > 0 or roads[r].has_queue or segments[r, ENTRANCE].queue > 0)


@inlined
def _drive_both(
    model: Record,
    day: Record,
    roads: Records,
    segments: Records,
    cohorts: Records,
    free: float,
    managed: float,
) -> None:
    closure = incidents.any_closure(day)
    traffic.drive(model, day, roads[FREE], segments[FREE], cohorts[FREE], free, closure)
    traffic.drive(model, day, roads[MANAGED], segments[MANAGED], cohorts[MANAGED], managed, False)
