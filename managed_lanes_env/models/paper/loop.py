"""Days on both roads: the loop of the paper's Figure 3."""

import numpy as np

from managed_lanes_env.jit.compiler import inlined, inner, merged
from managed_lanes_env.jit.simd import Which, days_where, flags, load, some, store
from managed_lanes_env.models.common import contract, incidents
from managed_lanes_env.models.paper import choice, demand, packs, traffic
from managed_lanes_env.models.paper.layout import ENTRANCE, FREE, MANAGED, WINDOW, Pack
from managed_lanes_env.utils.arrays import MINUTES_A_DAY, Record, Records

OVERFLOW = "a road has more cohorts than its storage holds; please report this scenario"


@inner
def start(params: Record, pack: Pack, d: int, key: int) -> None:
    """Empty a day's roads, and draw the demand and the incidents that belong to `key`."""
    day = pack.days[d]
    day.key = key
    day.minute = 0
    day.toll = day.time_saving = day.unrounded = 0.0
    day.arrivals = day.managed_vehicles = day.slow_minutes = 0.0
    for minute in range(WINDOW):
        day.arrived[minute] = 0.0
    demand.draw_demand(params, day)
    incidents.draw_incidents(params, day)
    for r in range(2):
        traffic.empty(params, pack.roads[r], pack.segments[r], pack.cohorts[r], d)


@inlined
def set_toll(params: Record, pack: Pack, d: int, dollars: float) -> None:
    """Post the nearest toll that the contract allows, and start new totals."""
    day = pack.days[d]
    day.toll = contract.posted_toll(params, dollars, day.toll, day.minute == 0)
    day.arrivals = day.managed_vehicles = day.slow_minutes = 0.0
    for r in range(2):
        pack.roads[r].delay[d] = pack.roads[r].exits[d] = 0.0


@inner
def run(scenarios: Records, pack: Pack, running: Which, minutes: int) -> None:
    """Run some minutes at the posted tolls. A day that is not `running` has no arrivals."""
    days, free, managed = pack.days, pack.roads[FREE], pack.roads[MANAGED]
    store(free.arriving, 0.0)
    store(managed.arriving, 0.0)
    for _ in range(minutes):
        for d in days_where(running):
            day, params = days[d], scenarios[days[d].road]
            arrivals = demand.arrivals(params, day)
            takers = choice.choose(params, day, arrivals)
            free.arriving[d], managed.arriving[d] = arrivals - takers, takers
            free.has_closure[d] = incidents.any_closure(day)
            day.arrived[np.uint64(day.minute) % np.uint64(WINDOW)] = arrivals
            day.arrivals += arrivals
            day.managed_vehicles += takers
        _drive_both(scenarios, pack)
        for d in days_where(running):
            day = days[d]
            day.time_saving = free.travel_time[d] - managed.travel_time[d]
            day.slow_minutes += managed.travel_time[d] > scenarios[day.road].slow_travel_time
            day.minute += 1


@inlined
def revenue(day: Record) -> float:
    """Dollars since the toll was last set. Drivers pay when they choose."""
    dollars: float = day.toll * day.managed_vehicles
    return dollars


@merged
def add_late_delay(scenarios: Records, pack: Pack, ended: Which, spare: Pack) -> None:
    """Add the delay still ahead of those on the road at midnight, on the days that have `ended`.

    A copy of the pack runs on with no arrivals until those roads are empty. What is left after a
    whole further day is taken to leave at that day's mean rate.
    """
    packs.copy(pack, spare)
    for r in range(2):
        store(spare.roads[r].arriving, 0.0)
        spare.roads[r].has_next = False
    for _ in range(MINUTES_A_DAY):
        ended = ended & _is_occupied(spare)
        if not some(ended):
            return
        for d in days_where(ended):
            spare.roads[FREE].has_closure[d] = incidents.any_closure(spare.days[d])
        _drive_both(scenarios, spare)
        for d in days_where(ended):
            spare.days[d].minute += 1
            for r in range(2):
                pack.roads[r].delay[d] = spare.roads[r].delay[d]
    for d in days_where(ended):
        for r in range(2):
            rate = max((spare.roads[r].exits[d] - pack.roads[r].exits[d]) / MINUTES_A_DAY, 1.0)
            remaining = 0.0
            for s in range(spare.segments.shape[1]):
                remaining += spare.segments[r, s].vehicles[d]
            pack.roads[r].delay[d] += remaining * remaining / (2 * rate)


@inlined
def _is_occupied(pack: Pack) -> Which:
    occupied = flags(pack.roads[FREE].has_queue) | flags(pack.roads[MANAGED].has_queue)
    for r in range(2):
        occupied = occupied | (load(pack.roads[r].cohort_count) > 0)
        occupied = occupied | (load(pack.segments[r, ENTRANCE].queue) > 0)
    return occupied


@merged
def _drive_both(scenarios: Records, pack: Pack) -> None:
    for r in range(len(pack.roads)):
        traffic.drive(scenarios, pack.days, pack.roads[r], pack.segments[r], pack.cohorts[r])
        if pack.roads[r].overflowed:
            raise RuntimeError(OVERFLOW)
