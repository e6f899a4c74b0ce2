"""The capacities that the search may change: a level for each cell, and its changes by period."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from managed_lanes_bench.calibration.freeway.measures import DAYTIME, QUARTERS
from managed_lanes_bench.calibration.freeway.sections import FIRST_CAPACITY, Sections
from managed_lanes_bench.calibration.freeway.stations import Stations
from managed_lanes_bench.calibration.speed_check import SLOW_MPH
from managed_lanes_env.seam import Floats
from managed_lanes_env.utils.arrays import HOURS

_PERIOD_STARTS = (0, 10, 15)  # hours: the morning peak, the middle of the day, the evening peak
# A queue from beyond the road comes and goes at its own times.
_PERIOD_STARTS_AT_THE_END = (0, *range(6, 21))
_QUEUE_MILES, _LEAD_QUARTERS = 1.0, 4


class Capacities:
    """Their logarithms are one vector: the cells' levels, and then the changes.

    Attributes:
        place: By hour and cell, where its change is in the vector.
        cell: For each place in the vector, its cell.
        limited: The cells that may still have a bottleneck.
        varying: Those of them whose capacity may still change.
    """

    def __init__(self, sections: Sections, stations: Stations, mph: Floats) -> None:
        """`mph` has the speeds of the days that are fitted first."""
        self._first, self._lanes = sections.first_guess.capacity[0], sections.lanes_capacity
        cells = sections.cells
        starts = [*[_PERIOD_STARTS] * (cells - 1), _PERIOD_STARTS_AT_THE_END]
        period = np.transpose([np.searchsorted(it, range(HOURS), "right") - 1 for it in starts])
        counts = list(map(len, starts))
        self.place = cells + np.cumsum([0, *counts[:-1]]) + period
        self.cell = np.append(np.arange(cells), np.repeat(np.arange(cells), counts))
        self.size = len(self.cell)
        has_speeds = np.isfinite(stations.mean.mph).any(axis=1)
        slow, miles = np.zeros((has_speeds.sum(), QUARTERS), bool), stations.miles[has_speeds]
        slow[:, DAYTIME] = mph[has_speeds, DAYTIME] < SLOW_MPH
        # The first and last cells carry the managed lanes' traffic too. So the last has a limit
        # only if a queue reaches the last station from beyond it.
        from_beyond = (stations.mean.mph[has_speeds][-1, DAYTIME] < SLOW_MPH).any()
        self.limited = set(range(1, cells - 1 + bool(from_beyond)))
        self.varying = set(self.limited)
        self.first_logs = np.zeros(self.size)
        flows = np.repeat(sections.free_flows, np.diff(sections.cuts), axis=1)
        flows[:, -1] = sections.first_guess.demand[:, -1]
        for cell in self.limited:
            ahead = (cell + 0.5) * sections.cell_miles - miles
            is_near = (ahead > 0) & (ahead < _QUEUE_MILES + sections.cell_miles / 2)
            self._start_at_the_jams(cell, np.asarray(slow[is_near].any(axis=0)), flows[:, cell])

    def _start_at_the_jams(self, cell: int, is_slow: NDArray[np.bool_], flows: Floats) -> None:
        """A capacity that no simulated day reaches has no slope, so each begins near its jam's."""
        jams, _ = ndimage.label(ndimage.binary_dilation(is_slow, iterations=_LEAD_QUARTERS))
        place = np.repeat(self.place[:, cell], QUARTERS // HOURS)
        for at in np.unique(place[is_slow]):
            during = np.isin(jams, jams[is_slow & (place == at)])
            self.first_logs[at] = min(
                np.log(FIRST_CAPACITY * flows[during].max() / self._first[cell]), 0
            )

    def by_hour(self, logs: Floats) -> Floats:
        """Vehicles an hour, by hour and cell."""
        cells = len(self._lanes)
        tight = np.minimum(self._first * np.exp(logs[:cells] + logs[self.place]), self._lanes)
        is_limited = np.isin(np.arange(cells), list(self.limited))
        return np.asarray(np.where(is_limited, tight, self._lanes))

    def free_places(self) -> NDArray[np.intp]:
        is_level = np.arange(self.size) < len(self._lanes)
        is_limited, varies = (np.isin(self.cell, list(it)) for it in (self.limited, self.varying))
        return np.flatnonzero(is_limited & (is_level | varies))

    def within_bounds(self, logs: Floats) -> Floats:
        cells, most = len(self._lanes), np.log(self._lanes / self._first)
        levels = np.minimum(logs[:cells], most)
        return np.append(levels, np.minimum(logs[cells:], (most - levels)[self.cell[cells:]]))

    def held_at(self, logs: Floats, cell: int, hour: int) -> Floats:
        """With the cell's capacity at that hour's all day."""
        held = np.where(self.cell == cell, 0, logs)
        held[cell] = logs[cell] + logs[self.place[hour, cell]]
        return held
