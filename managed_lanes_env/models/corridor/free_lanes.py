"""Days on a corridor on which nobody pays a toll, as detectors in every cell see them.

Calibration uses this to try many demands from the same moment of a day.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.jit.compiler import kernel
from managed_lanes_env.models.corridor import loop
from managed_lanes_env.models.corridor.layout import FIRST_CELL, State
from managed_lanes_env.models.corridor.records import Places, new_params, new_scratch, new_state
from managed_lanes_env.models.corridor.scenario.drivers import NO_CARPOOL_KEYS
from managed_lanes_env.models.corridor.scenario.scenario import Corridor
from managed_lanes_env.models.settings import Settings
from managed_lanes_env.utils.arrays import Floats, Records
from managed_lanes_env.utils.errors import InputError


class Readings(NamedTuple):
    """Means over some minutes. The first axis runs over days."""

    vehicles_per_hour: Floats  # out of each free cell
    vehicles: Floats  # in each free cell
    waiting: Floats  # at each origin
    managed_per_hour: Floats  # beside each free cell. It has no columns if those lanes are closed.


class FreeLanes:
    """Runs batches of days. The caller holds their state, and may copy it with `pick`.

    The managed lanes are closed, or with `carpools` they are open to those who ride free.
    """

    def __init__(self, scenario: Corridor, carpools: bool = False) -> None:
        scenario = _with_few_classes(scenario, carpools)
        self._settings = Settings(scenario, toll_interval=1)
        self._params = new_params(scenario).array  # our own, since `run` writes to it
        self._scratch = new_scratch(1)
        self._trips, cells, places = scenario.trips, scenario._cells, Places(scenario)
        self._cells, self._origins = cells.count, len(scenario.origins)
        self._step_hours = scenario.traffic.step_seconds / 3600
        # Those on an exit count as in the free lanes, and those on an entrance as in the others.
        beside = range(cells.forks[0].boundary + 1, cells.forks[-1].boundary) if carpools else ()
        counted = {places.managed(cell): cells.count + cell for cell in beside}
        for fork in cells.forks if carpools else ():
            counted[places.ramp[fork]] = fork.boundary + cells.count * (fork in cells.entrances)
        self._places = np.array([*map(places.free, range(cells.count)), *places.origins, *counted])
        self._to_cells = np.eye(2 * cells.count)[list(counted.values())]

    def begin(self, keys: NDArray[np.uint64]) -> State:
        """An empty road at the start of the period, for each day's key."""
        state = new_state(self._settings, len(keys), 0)
        none = [np.zeros((0, 0))] * 5
        _run(self._params, self._scratch, state, keys, 0, self._places, *none)
        return state

    def run(
        self,
        state: State,
        minutes: int,
        demand: Floats | None = None,
        capacity: Floats | None = None,
        carpool_shares: Floats | None = None,
    ) -> Readings:
        """Advance every day.

        `demand` has vehicles an hour by day and trip, and `carpool_shares` is by day and trip too.
        The scenario's trips must then have one value of that kind each. `capacity` has vehicles an
        hour by day and free cell. Once given, each must be given every time.
        """
        days, cells = len(state.days), self._cells
        for key, values in (("vehicles_per_hour", demand), ("carpool_share", carpool_shares)):
            assert values is None or all(len(getattr(it, key) or ()) == 1 for it in self._trips)
        rates, shares = (_by_day(it, days, len(self._trips)) for it in (demand, carpool_shares))
        given = rates, shares, _by_day(capacity, days, cells)
        flows, vehicles = np.empty((2, days, len(self._places)))
        no_keys = np.zeros(0, np.uint64)
        run = self._params, self._scratch, state, no_keys, minutes, self._places
        _run(*run, *given, flows, vehicles)
        others = cells + self._origins
        # Only those who could not leave an origin at once have waited.
        waiting = vehicles[:, cells:others] - flows[:, cells:others] * self._step_hours
        if not len(self._to_cells):
            return Readings(flows[:, :cells], vehicles[:, :cells], waiting, flows[:, :0])
        more, present = (each[:, others:] @ self._to_cells for each in (flows, vehicles))
        return Readings(
            flows[:, :cells] + more[:, :cells],
            vehicles[:, :cells] + present[:, :cells],
            waiting,
            more[:, cells:],
        )


def _with_few_classes(scenario: Corridor, carpools: bool) -> Corridor:
    """Those who have no choice to make behave alike, so one class stands for them all."""
    drivers = scenario.drivers
    rides_free = np.array(drivers._carpools) & carpools
    if carpools and not rides_free.any():
        raise InputError(f"{scenario.name!r} has no carpools, which are a class with toll factor 0")

    def kept(values: object, others: object) -> list[object]:
        own = np.broadcast_to(np.array(values), rides_free.shape)[rides_free].tolist()
        return [*own, *[others] * (not rides_free.all())]

    changes: dict[str, object] = {
        "drivers": ({} if carpools else NO_CARPOOL_KEYS)
        | {
            "dollars_per_hour": kept(drivers.dollars_per_hour, 1),
            "shares": kept(drivers.shares, min(np.dot(drivers.shares, ~rides_free), 1)),
            "toll_factors": kept(0, 1),
            "may_enter": kept(drivers.may_enter or True, False),
            "entry_dollars": kept(drivers.entry_dollars, 0),
        }
    }
    if not carpools and any(trip.carpool_share for trip in scenario.trips):
        changes["trips"] = [trip.model_dump() | {"carpool_share": None} for trip in scenario.trips]
    return scenario.replace(**changes)


def _by_day(values: Floats | None, days: int, size: int) -> Floats:
    """An array that the kernel can index safely. It has no columns if there are no values."""
    if values is None:
        return np.zeros((days, 0))
    return np.array(np.broadcast_to(values, (days, size)), dtype=float, order="C")


def pick(state: State, days: NDArray[np.intp]) -> State:
    """A copy of these days, which may repeat."""
    return State._make(part.take(days, axis=0) for part in state)


def vehicles_by_place(state: State) -> Floats:
    """For each day, the vehicles in every cell and queue. It serves to compare two days."""
    return state.totals


@kernel
def _run(
    params_array: Records,
    scratch: Records,
    state: State,
    keys: NDArray[np.uint64],
    minutes: int,
    places: NDArray[np.intp],
    demand: Floats,
    carpool_shares: Floats,
    capacity: Floats,
    vehicles_per_hour: Floats,
    vehicles: Floats,
) -> None:
    """Start a day for each key, or run those that have a row of readings."""
    params, work = params_array[0], scratch[0]
    for i in range(len(keys)):
        loop.start(params, loop.day_of(state, i), keys[i])
    steps = minutes * params.steps_a_minute
    for i in range(len(vehicles)):
        for t in range(demand.shape[1]):
            params.volumes[t] = demand[i, t] / 60
        for t in range(carpool_shares.shape[1]):
            params.volumes[params.trips[t].first_carpool_share] = carpool_shares[i, t]
        for c in range(capacity.shape[1]):
            params.capacity[FIRST_CELL + c] = capacity[i, c] / 60 / params.steps_a_minute
        day = loop.day_of(state, i)
        loop.take_up(params, work, day)
        loop.run(params, work, day, minutes)
        for k in range(len(places)):
            moved = work.moved[places[k]]
            vehicles_per_hour[i, k] = moved * 60 / minutes
            vehicles[i, k] = (moved + work.stayed[places[k]]) / steps
