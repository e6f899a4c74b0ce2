"""The stations along one road, in the order of travel, as means by quarter hour."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.freeway import mileposts
from managed_lanes_bench.calibration.freeway.measures import QUARTER_MINUTES, QUARTERS, DayProfile
from managed_lanes_bench.calibration.freeway.screening import BOTH, LeftOut, Screen
from managed_lanes_bench.calibration.options import Options
from managed_lanes_bench.calibration.readers.columns import HOV, MAINLINE, OFF_RAMP, ON_RAMP, OTHER
from managed_lanes_bench.calibration.readers.exports import some
from managed_lanes_bench.calibration.readers.many_stations import StationRows, read_station_rows
from managed_lanes_bench.calibration.readers.station_list import Station, read_station_list
from managed_lanes_env import Corridor
from managed_lanes_env.calibration.days import HOUR, spelt_time
from managed_lanes_env.seam import Floats
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike

_LIGHT_DAY = 0.85  # of the usual day's busiest hour
_MOST_IN_AN_HOV_LANE = 2200  # vehicles an hour, in the busiest quarter hour of the mean day


class Ramp(NamedTuple):
    mile: float
    is_on_ramp: bool
    vehicles_per_hour: Floats  # by quarter hour


class CarpoolLane(NamedTuple):
    """The HOV stations that have counts, in the order of travel."""

    names: list[str]
    miles: Floats
    lanes: int
    vehicles_per_hour: Floats  # by station and quarter hour


@dataclass
class Stations:
    """The mainline stations in the order of travel. What cannot be trusted is NaN."""

    names: list[str]
    miles: Floats  # from the road's start
    lanes: Floats
    daily_mph: Floats  # by station, day and quarter hour
    daily_vehicles_per_hour: Floats
    mean: DayProfile
    ramps: list[Ramp]
    left_out: list[LeftOut]
    hov: dict[str, float]  # vehicles a day, by station
    start_milepost: float
    direction: int  # 1 if mileposts rise in the direction of travel, and -1 if they fall
    direction_reason: str
    # Stored fits may lack these two.
    unscreened: DayProfile | None = None  # the means with nothing left out
    carpool_lane: CarpoolLane | None = None  # only if it is to be simulated

    @property
    def spelt_days(self) -> str:
        days = self.daily_mph.shape[1]
        return f"{days} day{'s' * (days != 1)}"

    def halves(self) -> list[DayProfile]:
        """The means of every other day and of the rest, or just of the one day that there is."""
        daily = self.daily_mph, self.daily_vehicles_per_hour
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            return [
                DayProfile(*(np.nanmean(each[:, first::2], axis=1) for each in daily))
                for first in range(min(self.daily_mph.shape[1], 2))
            ]

    def mile_of(self, milepost: float) -> float:
        return self.direction * (milepost - self.start_milepost)


def read_stations(
    paths: Sequence[PathLike],
    station_list: PathLike,
    options: Options,
    log: FitLog,
    road: Corridor | None = None,
) -> tuple[Stations, list[dict[str, Any]]]:
    """The stations, and what was read from each file. `road` is one that is already there."""
    listed = read_station_list(station_list, options, log)
    if not road:
        mileposts.check_span(listed, options)
    rows = read_station_rows(paths, listed, options, log)
    if rows.step_seconds > 60 * QUARTER_MINUTES:
        log.warn(
            f"Some rows cover {rows.step_seconds // 60} minutes, so they cannot show in which "
            "quarter hour a jam begins or ends. Five-minute data gives a better fit."
        )
    # numpy warns of a mean of nothing, which here is simply NaN.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return _placed(rows, list(listed.stations.values()), options, log, road), rows.files


def _placed(
    rows: StationRows, listed: list[Station], options: Options, log: FitLog, road: Corridor | None
) -> Stations:
    stations, posts = rows.stations, np.array([each.milepost for each in rows.stations])
    main = np.flatnonzero([each.kind == MAINLINE for each in stations])
    route = mileposts.one_road([stations[at] for at in main])
    with_rows = {key for each in stations for key in each.keys}
    silent = [it for it in listed if with_rows.isdisjoint(it.keys) and it.road in (route, "")]
    on_mainline = [each for each in (*stations, *silent) if each.kind == MAINLINE]
    between = (it for it in on_mainline if posts[main[0]] <= it.milepost <= posts[main[-1]])
    mileposts.check_gaps(sorted(between, key=lambda each: each.milepost), options, log)
    log.drop(sum(each.kind != MAINLINE for each in silent), "other listed stations with no rows")
    log.drop(sum(each.kind == OTHER for each in stations), "stations on connectors or side roads")

    daily_flow, daily_mph = _by_quarter_hour(rows, log)
    unscreened = DayProfile(np.nanmean(daily_mph, axis=1), np.nanmean(daily_flow, axis=1))
    screen = Screen(stations, daily_flow, daily_mph, options)
    screen.leave_out_unusable(rows.imputed_share, log)
    screen.check_capacity(main, log)
    screen.leave_out_slow(main)
    screen.leave_out_miscounting(main)
    left_out = screen.left_out + [
        LeftOut(each.name, each.milepost, BOTH, "it has no rows on the chosen days")
        for each in silent
        if each.kind == MAINLINE
    ]
    mean = DayProfile(np.nanmean(daily_mph, axis=1), np.nanmean(daily_flow, axis=1))
    has_speeds, has_flows = (np.isfinite(each).sum(axis=1) > 0 for each in mean)
    usable = main[(has_speeds | has_flows)[main]]
    _check_enough(has_speeds[main], has_flows[main], left_out, road is None)

    direction, reason = mileposts.find_direction(route, rows, usable, road, options, log)
    if (start := options.start_milepost) is None:
        every = np.array([each.milepost for each in on_mainline])
        start = mileposts.find_start(posts[usable], every, direction, road, log)
    miles = (direction * (posts - start)).round(6) + 0.0
    on_road = (miles >= 0) & (miles <= (road.road.miles if road else miles[usable].max()))
    if off_road := [stations[at].name for at in usable if not on_road[at]]:
        log.warn(
            f"These stations lie beyond the ends of the road, and are not checked: "
            f"{', '.join(off_road)}. Mile 0 is taken to be milepost {start:g} (--start-milepost)."
        )
    if not on_road[usable].any():
        raise InputError(f"no station lies on the road, if mile 0 is milepost {start:g}")
    along = sorted(np.flatnonzero(on_road), key=lambda at: (miles[at], stations[at].name))
    order = [at for at in along if stations[at].kind == MAINLINE]
    counted = [at for at in along if has_flows[at]]
    _mention_days(daily_flow[order], rows, log)
    carpool_lane = None
    if options.hov or (road and has_carpool_lane(road)):
        hov = [at for at in counted if stations[at].kind == HOV]
        if options.hov and not hov:
            raise InputError(
                "--hov needs stations of the type HOV that have usable counts, and there are none"
            )
        lanes = _carpool_lanes([stations[at] for at in hov], mean.vehicles_per_hour[hov], log)
        names = [stations[at].name for at in hov]
        carpool_lane = CarpoolLane(names, miles[hov], lanes, mean.vehicles_per_hour[hov])
    return Stations(
        names=[stations[at].name for at in order],
        miles=miles[order],
        lanes=np.array([stations[at].lanes for at in order]),
        daily_mph=daily_mph[order],
        daily_vehicles_per_hour=daily_flow[order],
        mean=DayProfile(*(each[order] for each in mean)),
        ramps=[
            Ramp(miles[at], stations[at].kind == ON_RAMP, mean.vehicles_per_hour[at])
            for at in counted
            if stations[at].kind in (ON_RAMP, OFF_RAMP)
        ],
        left_out=sorted(left_out, key=lambda each: direction * each.milepost),
        hov={
            each.name: float(24 * np.nanmean(mean.vehicles_per_hour[at]))
            for at, each in enumerate(stations)
            if each.kind == HOV
        },
        start_milepost=start,
        direction=direction,
        direction_reason=reason,
        unscreened=DayProfile(*(each[order] for each in unscreened)),
        carpool_lane=carpool_lane,
    )


def _carpool_lanes(hov: list[Station], vehicles_per_hour: Floats, log: FitLog) -> int:
    if len({each.milepost for each in hov}) < 2 / 3 * len(hov):
        log.warn(
            "Many HOV stations share a milepost, and each is taken to count all the HOV lanes. If "
            "each counts one lane, list them as one station with all its lanes, and give the rows "
            "a column called lane."
        )
    if known := [each.lanes for each in hov if each.lanes > 0]:
        return int(np.median(known))
    peak = np.median(np.nanmax(vehicles_per_hour, axis=1)) if hov else 0
    if (lanes := max(int(np.ceil(peak / _MOST_IN_AN_HOV_LANE)), 1)) > 1:
        log.warn(
            f"A typical HOV station counts {peak:,.0f} vehicles an hour at its peak, so it is "
            f"taken to have {lanes} lanes. If that is wrong, give its lanes in the station list."
        )
    return lanes


def has_carpool_lane(road: Corridor) -> bool:
    """Whether only those who ride free may enter the managed lanes, so that no toll matters."""
    drivers = road.drivers
    classes = zip(drivers._entrants, drivers.toll_factors or (), strict=False)
    factors = {factor for may_enter, factor in classes if may_enter}
    return factors == {0} and road.road.managed_lanes > 0


def _by_quarter_hour(rows: StationRows, log: FitLog) -> tuple[Floats, Floats]:
    """Flows and speeds. A detector that is down may report one count all day, which is dropped."""
    means = np.empty((2, *rows.mph.shape[:2], QUARTERS))
    for at, (flow, mph) in enumerate(zip(rows.vehicles_per_hour, rows.mph, strict=True)):
        is_long = np.isfinite(flow).sum(axis=1) > flow.shape[1] / 2
        stuck = is_long & (np.nanmax(flow, axis=1) == np.nanmin(flow, axis=1))
        log.drop(stuck.sum(), "station-days on which the count never changes")
        flow[stuck] = mph[stuck] = np.nan
        by_quarter = np.reshape([flow, mph], (2, len(flow), QUARTERS, -1))
        means[:, at] = np.nanmean(by_quarter, axis=3, dtype=float)
    return means[0], means[1]


def _check_enough(
    has_speeds: NDArray[np.bool_], has_flows: NDArray[np.bool_], left: list[LeftOut], to_fit: bool
) -> None:
    speeds, flows = has_speeds.sum(), has_flows.sum()
    if (speeds < 3 or flows < 2) if to_fit else not speeds + flows:
        reasons = "".join(
            f"; {each.station} is left out, because {each.reason}" for each in left[:3]
        )
        needs = "; a corridor needs 3 stations with speeds and 2 with flows" * to_fit
        raise InputError(
            f"{speeds} mainline stations have usable speeds, and {flows} have usable flows"
            f"{needs}{reasons}"
        )


def _mention_days(daily_flow: Floats, rows: StationRows, log: FitLog) -> None:
    usual = np.nanmedian(daily_flow, axis=1, keepdims=True)
    busiest = np.argsort(np.nan_to_num(np.nanmean(usual[:, 0], axis=0)))[-4:]
    levels = np.nanmedian((daily_flow / usual)[:, :, busiest], axis=(0, 2))
    if light := [spelt_time(day * 24 * HOUR)[:10] for day in rows.days[levels < _LIGHT_DAY]]:
        log.note(
            f"The peak is over {1 - _LIGHT_DAY:.0%} lighter than usual on {some(light)}. If these "
            "are holidays or closures, leave them out with --skip-date."
        )
