"""Which stations can be trusted. What cannot is set to NaN, and the reason is kept."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.freeway.measures import DAYTIME
from managed_lanes_bench.calibration.options import Options
from managed_lanes_bench.calibration.readers.columns import HOV, MAINLINE, OTHER, station_key
from managed_lanes_bench.calibration.readers.observations import WIDEST_USUAL_ROAD
from managed_lanes_bench.calibration.readers.station_list import Station
from managed_lanes_bench.calibration.speed_check import SLOW_MPH
from managed_lanes_env.seam import Floats
from managed_lanes_env.utils.errors import InputError

BOTH, FLOWS, SPEEDS = "flows and speeds", "flows", "speeds"
_MOST_IMPUTED, _LEAST_COVERED = 0.5, 0.5  # of a station's rows, and of its quarter hours
_LEAST_TOP_SPEED, _LEAST_QUIET_SPEED = 0.82, 0.7  # of the usual station's
_MOST_TOTAL_GAP, _MOST_SHAPE_GAP, _NEIGHBOURS = 0.08, 0.18, 5
# Vehicles an hour in each lane, in the busiest quarter hour of the mean day.
_MOST_AT_ONE_STATION, _MOST_ON_A_ROAD, _RARE_ON_A_ROAD, _LEAST_IN_A_JAM = 3200, 2600, 2300, 800
_RAMP_LANES = 3  # the most, if the list does not say


class LeftOut(NamedTuple):
    station: str
    milepost: float
    what: str  # BOTH, FLOWS or SPEEDS
    reason: str


class Screen:
    """The arrays are by station, day and quarter hour, and are changed in place."""

    def __init__(
        self, stations: list[Station], daily_flow: Floats, daily_mph: Floats, options: Options
    ) -> None:
        self._stations, self._flow, self._mph = stations, daily_flow, daily_mph
        self._skipped = set(map(station_key, options.skip_station))
        self._kept = set(map(station_key, options.keep_station))
        for key in sorted(self._skipped & self._kept):
            raise InputError(f"--skip-station and --keep-station both name {key!r}; give only one")
        self._fits_hov = options.hov
        self.left_out: list[LeftOut] = []

    def _doubt(self, at: int, what: str, reason: str) -> None:
        """Leave out a station that has data, unless the user vouches for it."""
        if self._kept.isdisjoint(self._stations[at].keys):
            self._leave_out(at, what, reason)

    def _leave_out(self, at: int, what: str, reason: str) -> None:
        if what != SPEEDS:
            self._flow[at] = np.nan
        if what != FLOWS:
            self._mph[at] = np.nan
        station = self._stations[at]
        if station.kind != OTHER and (station.kind != HOV or self._fits_hov):
            reason = reason if station.kind == MAINLINE else f"{reason} ({station.kind})"
            self.left_out.append(LeftOut(station.name, station.milepost, what, reason))

    def leave_out_unusable(self, imputed: Floats, log: FitLog) -> None:
        covered = np.isfinite([self._flow[:, :, DAYTIME], self._mph[:, :, DAYTIME]]).any(axis=2)
        quarters = covered.sum(axis=2)  # the files may cover only a part of the day
        flows, speeds = quarters > _LEAST_COVERED * quarters.max(axis=1, keepdims=True)
        partly = []
        for at, station in enumerate(self._stations):
            if self._skipped.intersection(station.keys):
                self._leave_out(at, BOTH, "--skip-station names it")
            elif imputed[at] > _MOST_IMPUTED and not (self._kept & {*station.keys} and flows[at]):
                self._leave_out(at, BOTH, f"{imputed[at]:.0%} of its rows are imputed")
            elif not flows[at] and (station.kind != MAINLINE or not speeds[at]):
                self._leave_out(at, BOTH, "it does not work: its counts are missing, zero or stuck")
            elif station.kind == MAINLINE and not (flows[at] and speeds[at]):
                what = SPEEDS if flows[at] else FLOWS
                self._leave_out(at, what, f"it has no {what} for most of the daytime")
            elif station.kind == MAINLINE and imputed[at] > 0.1:
                partly.append(f"{station.name} ({imputed[at]:.0%})")
        if partly:
            log.note(
                "These stations have some imputed rows, and their other rows are used: "
                f"{', '.join(partly)}."
            )

    def check_capacity(self, main: NDArray[np.intp], log: FitLog) -> None:
        """Flows that no lanes carry are a wrong unit if they are usual, or else a bad station."""
        peaks = np.nanmax(np.nanmean(self._flow, axis=1), axis=1)
        widest = WIDEST_USUAL_ROAD / _MOST_ON_A_ROAD
        listed = np.array([each.lanes for each in self._stations])
        most = [widest if each.kind == MAINLINE else _RAMP_LANES for each in self._stations]
        a_lane = peaks / np.where(listed > 0, listed, most)
        usual = np.nanmedian(a_lane[main])
        if usual > _MOST_ON_A_ROAD:
            lanes = np.nanmedian(listed[main])
            raise InputError(
                f"a typical station counts {np.nanmedian(peaks[main]):,.0f} vehicles an hour at "
                f"its peak, which is too many for {f'{lanes:g} lanes' if lanes > 0 else 'one road'}"
                ". Give --volume-unit vph if the volumes are hourly rates. Otherwise, check that "
                "they are for one direction, and that the station list has the right lanes"
            )
        if usual > _RARE_ON_A_ROAD:
            log.warn(
                f"A typical station counts {usual:,.0f} vehicles an hour in each lane at its peak, "
                "which few roads carry. Check the lanes, and the unit (--volume-unit)."
            )
        is_slow = np.nanmean(self._mph[main][:, :, DAYTIME], axis=1) < SLOW_MPH
        per_lane = np.nanmedian(peaks[main] / np.where(listed > 0, listed, 3)[main])
        if per_lane < _LEAST_IN_A_JAM and is_slow.mean() > 0.01:
            log.warn(
                f"The road jams, although a typical station counts only {per_lane:,.0f} vehicles "
                "an hour in each lane. The volumes may be for one lane, or in another unit "
                "(--volume-unit)."
            )
        for at in np.flatnonzero(a_lane > _MOST_AT_ONE_STATION).tolist():
            reason = f"it counts {peaks[at]:,.0f} vehicles an hour, which its lanes cannot carry"
            self._doubt(at, FLOWS, reason)

    def leave_out_slow(self, main: NDArray[np.intp]) -> None:
        mph, flow = (np.nanmean(each[main], axis=1) for each in (self._mph, self._flow))
        traffic = np.nanmedian(flow, axis=0)
        quiet = traffic <= np.nanquantile(traffic, 0.25)
        tops, quiets = np.nanmax(mph, axis=1), np.nanmedian(np.where(quiet, mph, np.nan), axis=1)
        for at, top, light in zip(main, tops, quiets, strict=True):
            if top < _LEAST_TOP_SPEED * np.nanmedian(tops):
                self._doubt(at, BOTH, f"it is always slow, and never exceeds {top:.0f} mph")
            elif light < _LEAST_QUIET_SPEED * np.nanmedian(quiets):
                self._doubt(at, BOTH, f"it is slow even in light traffic, at {light:.0f} mph")

    def leave_out_miscounting(self, main: NDArray[np.intp]) -> None:
        """Compare each station with the median of its neighbours and itself."""
        flow = np.nanmean(self._flow, axis=1)
        counted = main[np.isfinite(flow[main]).any(axis=1)]
        for place, at in enumerate(counted if len(counted) >= _NEIGHBOURS else ()):
            first = np.clip(place - _NEIGHBOURS // 2, 0, len(counted) - _NEIGHBOURS)
            near = flow[counted[first : first + _NEIGHBOURS]]
            near = near[:, np.isfinite(flow[at])]
            own, totals = near[place - first], np.nanmean(near, axis=1)
            gap = own.mean() / np.median(totals) - 1
            shape = np.nanmedian(near / totals[:, None], axis=0)
            shape_gap = np.sqrt(np.mean((own / own.mean() - shape) ** 2))
            if shape_gap > _MOST_SHAPE_GAP:
                reason = (
                    "its traffic peaks at other times than at its neighbours, so it may be on "
                    "another road"
                )
                self._doubt(at, BOTH, reason)
            elif abs(gap) > _MOST_TOTAL_GAP:
                more = f"{abs(gap):.0%} {'more' if gap > 0 else 'fewer'} vehicles"
                self._doubt(at, FLOWS, f"it counts {more} than its neighbours")
