"""A day played again at known tolls, to find how long its drivers took.

A place's *lateness* in an interval is the time that vehicles stood in it, over the number that left
it. Unlike the travel times that drivers choose by, this adds up to the delay exactly. The scratch
holds those two sums for one day only, so days are replayed one at a time.
"""

from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.models.corridor.layout import FIRST_CELL, START
from managed_lanes_env.models.corridor.records import Places
from managed_lanes_env.models.corridor.scenario.scenario import Corridor
from managed_lanes_env.models.corridor.simulator import CorridorSimulator
from managed_lanes_env.models.settings import Settings
from managed_lanes_env.models.simulator import REVENUE_BY_SIGN, TOLL_BY_SIGN, result_rows
from managed_lanes_env.utils.arrays import Floats
from managed_lanes_env.utils.seeds import keys_for

SMALL_SAVING_MINUTES = 1
_LONGEST_INTERVAL, _LONGEST_TRIP = 5, 720  # minutes
_NO_VEHICLES = 1e-9


class Replay(NamedTuple):
    """One day. Its intervals divide the period equally.

    Attributes:
        travel_minutes: By route and interval, the time from the start of the road to its end for a
            driver who arrives in the middle of the interval. It includes the wait to get onto the
            road. The first route keeps to the free lanes. The second takes the managed lanes from
            the first entrance to the last exit.
        cell_minutes: By route, interval and cell, the time to cross the cell.
        through_toll: By interval, the sum of the tolls that the second route's signs show.
        small_saving_dollars: The revenue from trips in the managed lanes that saved less than
            `SMALL_SAVING_MINUTES` in all.
        info: By interval, the keys that corridors add to `info`.
    """

    travel_minutes: Floats
    cell_minutes: Floats
    through_toll: Floats
    small_saving_dollars: float
    info: dict[str, Floats]


def replay_days(road: Corridor, seeds: Sequence[int], tolls: Floats) -> Iterator[Replay]:
    """`tolls` are those that a policy posted on these days, by day, step and sign."""
    held = road.period.minutes // tolls.shape[1]
    interval = max(each for each in range(1, _LONGEST_INTERVAL + 1) if held % each == 0)
    places, step_minutes = Places(road), road.traffic.step_seconds / 60
    routes = _routes(road, places)
    passed = [k for k, is_entrance in enumerate(road.is_entrance) if k == 0 or not is_entrance]
    with closing(CorridorSimulator(Settings(road, interval, "dollars", "paper"), 1)) as simulator:
        for key, posted in zip(keys_for(seeds), tolls, strict=True):
            actions = posted.repeat(held // interval, axis=0)
            info, moved, stayed, queue = _replay(simulator, key, actions, START + places.count)
            minutes = step_minutes * (1 + stayed / np.maximum(moved, _NO_VEHICLES))
            on_routes, count = minutes[:, routes].swapaxes(0, 1), len(actions)
            waits = _waits(queue, moved[:, START], interval)
            yield Replay(
                np.array([_driven(each, waits, interval)[:count] for each in on_routes]),
                on_routes[:, :count],
                info[TOLL_BY_SIGN][:, passed].sum(axis=1),
                _small_saving_dollars(road, places, minutes[:count], moved[:count], info),
                info,
            )


def _replay(
    simulator: CorridorSimulator, key: np.uint64, actions: Floats, places: int
) -> tuple[dict[str, Floats], Floats, Floats, Floats]:
    """`info`, the vehicles that moved and stayed by interval and place, and the start's queue.

    All but `info` go on after the period, until its last drivers have arrived.
    """
    interval, (size, rows), count = (
        simulator.settings.toll_interval,
        result_rows(simulator),
        len(actions),
    )
    seen = np.empty((1, *simulator.settings.observation_shape), np.float32)
    most = count + (count > 1) * _LONGEST_TRIP // interval
    results, (moved, stayed), queue = (
        np.zeros((most, size, 1)),
        np.zeros((2, most, places)),
        np.zeros(most),
    )
    sent, stood = (simulator._scratch[it][0, :places] for it in ("moved", "stayed"))
    day, vehicles = simulator.state.days[:1], simulator.state.totals[0, :places]
    simulator.begin(np.arange(1), np.array([key]), seen, results[0])
    for step in range(most):
        if step >= count:  # the kernel stops at the period's end, so the clock is held before it
            day["minute"] = simulator.settings.scenario.episode_minutes.stop - 2 * interval
            day["day_factor"] = day["hourly_demand"] = 0
        simulator.step(actions[min(step, count - 1)], seen, results[step])
        moved[step], stayed[step], queue[step] = sent, stood, vehicles[START]
        if step >= count and vehicles.sum() < 1:
            break
    # The period's last step leaves other sums in the scratch, so its neighbours stand for it.
    for sums in (moved, stayed) if count > 1 else ():
        sums[count - 1] = (sums[count - 2] + sums[count]) / 2
    info = {name: results[:count, row, 0] for name, row in rows.items()}
    return info, moved[: step + 1], stayed[: step + 1], queue[: step + 1]


def _routes(road: Corridor, places: Places) -> NDArray[np.intp]:
    """The places that each route passes."""
    routes, forks = np.tile(np.arange(FIRST_CELL, places.sink), (2, 1)), road._cells.forks
    routes[1, forks[0].boundary : forks[-1].boundary + 1] += places.to_managed
    return routes


def _waits(queue: Floats, left: Floats, interval: int) -> Floats:
    """For the middle of each interval, the minutes until the queue of that moment has left."""
    ahead = (queue + np.append(0, queue[:-1])) / 2
    counts, edges = np.append(0, left.cumsum()), np.arange(len(left) + 1)
    turn = np.minimum(counts[1:] - left / 2 + ahead, counts[-1] - _NO_VEHICLES)
    intervals = np.interp(turn, counts, edges) - (edges[1:] - 0.5)
    return np.asarray(np.where(ahead > _NO_VEHICLES, intervals, 0).clip(0) * interval)


def _driven(cell_minutes: Floats, waits: Floats, interval: int) -> Floats:
    """Follow a driver from each interval, who meets each cell as it is by then."""
    middles = (np.arange(len(waits)) + 0.5) * interval
    clock = middles + waits
    for minutes in cell_minutes.T:
        clock += np.interp(clock, middles, minutes)
    return np.asarray(clock - middles)


def _small_saving_dollars(
    road: Corridor, places: Places, minutes: Floats, moved: Floats, info: dict[str, Floats]
) -> float:
    """Follow those who take each entrance. At an exit, all are taken to be as likely to stay.

    A sign's own saving would not do, as more signs would then make every saving look smaller.
    """
    cells, vehicles = road._cells, info["vehicles_by_sign"]
    each_paid = info[REVENUE_BY_SIGN] / np.maximum(vehicles, _NO_VEHICLES)
    dollars = 0.0
    for entrance in cells.entrances:
        sign = cells.forks.index(entrance)
        going_on, paid = vehicles[:, sign], each_paid[:, sign]
        way_out, first = cells.next_exit(entrance), entrance.boundary
        while way_out is not None:
            sign, last = cells.forks.index(way_out), way_out.boundary
            between = range(places.managed(first + 1), places.managed(last))
            taken = minutes[:, [places.ramp[entrance], *between, places.ramp[way_out]]].sum(axis=1)
            saved = minutes[:, places.free(first) : places.free(last + 1)].sum(axis=1) - taken
            staying = toll = np.zeros(len(saved))
            if way_out != cells.forks[-1]:
                arriving = np.maximum(moved[:, between[-1]], _NO_VEHICLES)
                staying, toll = (vehicles[:, sign] / arriving).clip(max=1), each_paid[:, sign]
            dollars += (going_on * (1 - staying) * paid)[saved < SMALL_SAVING_MINUTES].sum()
            going_on, paid, way_out = going_on * staying, paid + toll, cells.next_exit(way_out)
    return float(dollars)
