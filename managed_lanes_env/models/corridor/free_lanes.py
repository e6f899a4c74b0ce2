"""Days on a corridor with nobody in its managed lanes, as detectors in every free cell see them.

Calibration uses this to try many demands from the same moment of a day.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.jit.compiler import kernel
from managed_lanes_env.models.corridor import loop
from managed_lanes_env.models.corridor.layout import FIRST_CELL, State
from managed_lanes_env.models.corridor.records import new_params, new_scratch, new_state
from managed_lanes_env.models.corridor.scenario.scenario import Corridor
from managed_lanes_env.models.settings import Settings
from managed_lanes_env.utils.arrays import Floats, Records
from managed_lanes_env.utils.errors import InputError


class Readings(NamedTuple):
    """Means over some minutes. The first axis runs over days."""

    vehicles_per_hour: Floats  # out of each free cell
    vehicles: Floats  # in each free cell
    waiting: Floats  # at each origin


class FreeLanes:
    """Runs batches of days. The caller holds their state, and may copy it with `pick`."""

    def __init__(self, scenario: Corridor) -> None:
        # With no choice to make, all classes behave alike, so one stands for them all.
        drivers = {"dollars_per_hour": [1], "shares": [1], "toll_factors": [1]}
        scenario = scenario.replace(drivers=drivers | {"may_enter": [False]})
        self._settings = Settings(scenario, toll_interval=1)
        self._cells, self._origins = scenario._cells.count, len(scenario.origins)
        self._trips = len(scenario.trips)
        self._params = new_params(scenario).array  # our own, since `run` writes to it
        self._scratch = new_scratch(1)
        self._has_single_rates = all(len(t.vehicles_per_hour or ()) == 1 for t in scenario.trips)

    def begin(self, keys: NDArray[np.uint64]) -> State:
        """An empty road at the start of the period, for each day's key."""
        state = new_state(self._settings, len(keys), 0)
        _run(self._params, self._scratch, state, keys, 0, *[np.zeros((0, 0))] * 5)
        return state

    def run(
        self,
        state: State,
        minutes: int,
        demand: Floats | None = None,
        capacity: Floats | None = None,
    ) -> Readings:
        """Advance every day.

        `demand` has vehicles an hour by day and trip, for a scenario whose trips have one rate
        each. `capacity` has them by day and free cell. Once given, each must be given every time.
        """
        days, cells = len(state.days), self._cells
        if demand is not None and not self._has_single_rates:
            raise InputError("demand can replace only trips that have one rate each")
        rates, limits = _by_day(demand, days, self._trips), _by_day(capacity, days, cells)
        sizes = cells, cells, self._origins
        readings = Readings(*(np.empty((days, size)) for size in sizes))
        no_keys = np.zeros(0, np.uint64)
        _run(self._params, self._scratch, state, no_keys, minutes, rates, limits, *readings)
        return readings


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
    demand: Floats,
    capacity: Floats,
    vehicles_per_hour: Floats,
    vehicles: Floats,
    waiting: Floats,
) -> None:
    """Start a day for each key, or run those that have a row of readings."""
    params, work = params_array[0], scratch[0]
    for i in range(len(keys)):
        loop.start(params, loop.day_of(state, i), keys[i])
    steps = minutes * params.steps_a_minute
    for i in range(len(vehicles)):
        for t in range(demand.shape[1]):
            params.volumes[t] = demand[i, t] / 60
        for c in range(capacity.shape[1]):
            params.capacity[FIRST_CELL + c] = capacity[i, c] / 60 / params.steps_a_minute
        day = loop.day_of(state, i)
        loop.take_up(params, work, day)
        loop.run(params, work, day, minutes)
        for c in range(vehicles.shape[1]):
            moved = work.moved[FIRST_CELL + c]
            vehicles_per_hour[i, c] = moved * 60 / minutes
            vehicles[i, c] = (moved + work.stayed[FIRST_CELL + c]) / steps
        for o in range(waiting.shape[1]):
            waiting[i, o] = work.stayed[params.origins[o].place] / steps
