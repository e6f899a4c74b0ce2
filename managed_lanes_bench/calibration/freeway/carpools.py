"""The share of carpools in each trip and hour, at which a lane carries what its stations count."""

import warnings

import numpy as np
from numpy.typing import NDArray

from managed_lanes_bench.calibration.freeway.stations import CarpoolLane
from managed_lanes_env import Corridor
from managed_lanes_env.seam import Floats

MOST_CARPOOLS = 0.8  # of a trip's vehicles
_FIRST_SHARE, _LEAST_SHARE, _LONGEST_STEP = 0.25, 0.001, 2


class CarpoolShares:
    """Each step scales a trip's share by what the lane lacks, where that trip can use it."""

    def __init__(self, road: Corridor, lane: CarpoolLane, lane_cell: NDArray[np.intp]) -> None:
        cells = road._cells
        starts = {each.name: each.boundary for each in cells.origins}
        ends = {each.name: each.boundary for each in cells.destinations}
        self._passes = np.zeros((len(road.trips), len(lane_cell)), bool)  # by trip and station
        for passes, trip in zip(self._passes, road.trips, strict=True):
            entrance = cells.next_entrance(starts[trip.origin])
            exits = [each.boundary for each in cells.exits if each.boundary + 1 < ends[trip.to]]
            if entrance and exits:
                passes[:] = (entrance.boundary <= lane_cell) & (lane_cell < exits[-1])
        self._counted = _by_hour(lane.vehicles_per_hour.T)
        self.by_hour = np.full((len(self._counted), len(road.trips)), _FIRST_SHARE)

    def improve(self, simulated: Floats) -> None:
        """`simulated` is the lane's flow by quarter hour and station."""
        lacking = np.log((self._counted + 1) / (_by_hour(simulated) + 1))
        # The median passes over a station that miscounts. It is NaN for a trip that passes none.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            steps = np.nanmedian(np.where(self._passes, lacking[:, None], np.nan), axis=2)
        factors = np.exp(np.nan_to_num(steps)).clip(1 / _LONGEST_STEP, _LONGEST_STEP)
        self.by_hour = (self.by_hour * factors).clip(_LEAST_SHARE, MOST_CARPOOLS)
        # Nothing shows the share of a trip that is too short for the lane.
        if (is_seen := self._passes.any(axis=1)).any():
            self.by_hour[:, ~is_seen] = np.median(self.by_hour[:, is_seen], axis=1, keepdims=True)


def _by_hour(quarters: Floats) -> Floats:
    return np.asarray(quarters.reshape(len(quarters) // 4, 4, -1).mean(axis=1))
