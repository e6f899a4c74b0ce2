"""What stations measure on a simulated road, and the three measures of how well two roads agree."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from managed_lanes_bench.calibration.speed_check import SLOW_MPH
from managed_lanes_env import Corridor
from managed_lanes_env.models.corridor.free_lanes import FreeLanes, Readings
from managed_lanes_env.seam import Floats
from managed_lanes_env.utils import seeds

QUARTER_MINUTES, QUARTERS = 15, 96
DAYTIME = slice(5 * 4, 20 * 4)  # the quarter hours that are scored
CHECK_DAYS = 200
GOOD_GEH, GOOD_TRIP_TIME_ERROR = 5, 0.15
_CELLS_AT_AN_END = 2


class DayProfile(NamedTuple):
    """Means over days, by station and quarter hour, with NaN where there is nothing to use."""

    mph: Floats
    vehicles_per_hour: Floats


class VirtualStations:
    """Stations on a simulated road. Each has its own cell's flow, and the mile around's speed.

    `lane_miles` are those of the stations in a carpool lane, if the managed lanes are one.
    """

    def __init__(self, scenario: Corridor, miles: Floats, lane_miles: Floats | None = None) -> None:
        self._traffic, cells = scenario.traffic, scenario._cells
        edges = np.arange(cells.count + 1) * self._traffic.cell_miles
        self._cell = cell_at(miles, self._traffic.cell_miles, cells.count)
        self.lane_cell = np.zeros(0, np.intp)
        if lane_miles is not None:
            # The real lane runs on where the simulated one must end.
            first, last = cells.forks[0].boundary, cells.forks[-1].boundary
            own = cell_at(lane_miles, self._traffic.cell_miles, cells.count)
            self._cell = _moved_within(self._cell, first, last)
            self.lane_cell = _moved_within(own, first, last - 1)
        around = np.clip(edges[:, None], miles - 0.5, miles + 0.5)
        self._overlap = np.diff(around, axis=0)  # miles, by cell and station

    def read(self, cells: Readings) -> DayProfile:
        """By day and station. Speed is the miles driven over the hours spent."""
        flow = cells.vehicles_per_hour @ self._overlap
        density = cells.vehicles @ self._overlap / self._traffic.cell_miles
        empty = 1e-6  # an empty road has the free-flow speed
        mph = (flow + empty * self._traffic.free_flow_mph) / (density + empty)
        return DayProfile(mph, cells.vehicles_per_hour[:, self._cell])


def cell_at(miles: Floats, cell_miles: float, cells: int) -> NDArray[np.intp]:
    return np.minimum((miles / cell_miles).astype(np.intp), cells - 1)


def _moved_within(cell: NDArray[np.intp], first: int, last: int) -> NDArray[np.intp]:
    nearest = cell.clip(first, last)
    return np.where(np.abs(cell - nearest) <= _CELLS_AT_AN_END, nearest, cell)


def simulate(
    scenario: Corridor, miles: Floats, days: int = CHECK_DAYS, lane_miles: Floats | None = None
) -> tuple[DayProfile, Floats]:
    """The mean of validation days, with their noise and diversion, and the flows at `lane_miles`.

    The managed lanes are empty, or with `lane_miles` they are open to carpools.
    """
    road = FreeLanes(scenario, carpools=lane_miles is not None)
    stations = VirtualStations(scenario, miles, lane_miles)
    state = road.begin(seeds.keys_for(seeds.seeds_for("validation", days)))
    means = np.full((2, len(miles), QUARTERS), np.nan)
    lane = np.full((len(stations.lane_cell), QUARTERS), np.nan)
    span = scenario.episode_minutes
    road.run(state, -span.start % QUARTER_MINUTES)
    for quarter in range(-(-span.start // QUARTER_MINUTES), span.stop // QUARTER_MINUTES):
        cells = road.run(state, QUARTER_MINUTES)
        means[:, :, quarter] = np.mean(stations.read(cells), axis=1)
        lane[:, quarter] = cells.managed_per_hour[:, stations.lane_cell].mean(axis=0)
    return DayProfile(*means), lane


def miles_covered(miles: Floats, road_miles: float) -> Floats:
    """The length of road that is nearer to each station than to any other."""
    return np.diff([0, *(miles[1:] + miles[:-1]) / 2, road_miles])


def geh(a: Floats, b: Floats) -> Floats:
    """The GEH statistic of two hourly volumes, with the sign of a − b."""
    return np.asarray((a - b) * np.sqrt(2 / np.maximum(a + b, 1e-9)))


@dataclass(frozen=True)
class Agreement:
    """Two roads in the daytime. A measure is NaN if there is nothing to take it from."""

    overlap: float  # of the jams
    trip_time_share: float  # of quarter hours, within GOOD_TRIP_TIME_ERROR
    worst_trip_time_error: float
    geh_share: float  # of station-hours, under GOOD_GEH
    slow_shares: tuple[float, float]  # of pairs of a station and a quarter hour
    trip_minutes: Floats  # by road and quarter hour of the whole day


def agreement(
    measured: DayProfile, other: DayProfile, miles: Floats, road_miles: float
) -> Agreement:
    mph = np.array([measured.mph, other.mph])
    known = np.isfinite(mph.sum(axis=0))
    slow = (mph < SLOW_MPH)[:, :, DAYTIME][:, known[:, DAYTIME]]
    minutes = np.full((2, QUARTERS), np.nan)
    for quarter in np.flatnonzero(known.any(axis=0)):
        used = known[:, quarter]
        minutes[:, quarter] = 60 / mph[:, used, quarter] @ miles_covered(miles[used], road_miles)
    errors = _finite(np.abs(minutes[1] / minutes[0] - 1)[DAYTIME])
    hourly = (
        each.vehicles_per_hour[:, DAYTIME].reshape(len(miles), -1, 4).mean(axis=2)
        for each in (other, measured)
    )
    return Agreement(
        _mean((slow[0] & slow[1])[slow[0] | slow[1]]),
        _mean(errors <= GOOD_TRIP_TIME_ERROR),
        float(max(errors, default=np.nan)),
        _mean(np.abs(_finite(geh(*hourly))) < GOOD_GEH),
        (_mean(slow[0]), _mean(slow[1])),
        minutes,
    )


def _finite(values: Floats) -> Floats:
    return values[np.isfinite(values)]


def _mean(values: NDArray[np.bool_]) -> float:
    return float(values.mean()) if values.size else np.nan
