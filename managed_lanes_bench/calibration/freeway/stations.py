"""The stations along one road: which way it runs, where each lies, and which can be trusted."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.freeway.measures import DAYTIME, QUARTERS, DayProfile
from managed_lanes_bench.calibration.options import Options
from managed_lanes_bench.calibration.readers.exports import some
from managed_lanes_bench.calibration.readers.many_stations import BIN_SECONDS, StationRows
from managed_lanes_bench.calibration.readers.station_list import (
    HOV,
    MAINLINE,
    OFF_RAMP,
    ON_RAMP,
    OTHER,
    Station,
    station_key,
)
from managed_lanes_env.calibration.days import HOUR, spelt_time
from managed_lanes_env.seam import Floats
from managed_lanes_env.tables.cells import quoted, words
from managed_lanes_env.utils.errors import InputError

BOTH, FLOWS, SPEEDS = "flows and speeds", "flows", "speeds"
_MOST_IMPUTED, _LEAST_COVERED = 0.5, 0.5  # of a station's rows, and of its quarter hours
_NEVER_ZERO_BY_CHANCE = 600  # vehicles an hour
_LEAST_TOP_SPEED, _LEAST_QUIET_SPEED = 0.82, 0.7  # of the usual station's
_MOST_TOTAL_GAP, _MOST_SHAPE_GAP, _NEIGHBOURS = 0.08, 0.18, 5
_MOST_A_LANE = 3000  # vehicles an hour
_LIGHT_DAY = 0.85  # of the usual day's busiest hour
_LAG_MILES, _CLEAR_LAG = (2, 8), 4  # between stations to compare, and in standard errors


class Ramp(NamedTuple):
    mile: float
    is_on_ramp: bool
    vehicles_per_hour: Floats  # by quarter hour


class LeftOut(NamedTuple):
    station: str
    milepost: float
    what: str  # BOTH, FLOWS or SPEEDS
    reason: str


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

    @property
    def spelt_days(self) -> str:
        days = self.daily_mph.shape[1]
        return f"{days} day{'s' * (days != 1)}"

    def mile_of(self, milepost: float) -> float:
        return self.direction * (milepost - self.start_milepost)


@contextmanager
def _gaps_allowed() -> Iterator[None]:
    """numpy warns of a mean of nothing, which here is simply NaN."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


def place_stations(
    rows: StationRows,
    listed: list[Station],
    options: Options,
    log: FitLog,
    road_miles: float | None = None,
) -> Stations:
    """`road_miles` is the length of a road that is already there."""
    with _gaps_allowed():
        return _place(rows, listed, options, log, road_miles)


def _place(
    rows: StationRows,
    listed: list[Station],
    options: Options,
    log: FitLog,
    road_miles: float | None,
) -> Stations:
    low = -np.inf if options.min_milepost is None else options.min_milepost
    high = np.inf if options.max_milepost is None else options.max_milepost
    inside = [at for at, each in enumerate(rows.stations) if low <= each.milepost <= high]
    inside.sort(key=lambda at: (rows.stations[at].milepost, rows.stations[at].name))
    log.drop(len(rows.stations) - len(inside), "stations outside the chosen mileposts")
    stations = [rows.stations[at] for at in inside]
    flow, mph = rows.vehicles_per_hour[inside], rows.mph[inside]
    main = np.flatnonzero([each.kind == MAINLINE for each in stations])
    road = _one_road([stations[at] for at in main])
    _drop_outages(flow, mph, log)
    daily_flow, daily_mph = (
        np.nanmean(each.reshape(*each.shape[:2], QUARTERS, each.shape[2] // QUARTERS), axis=3)
        for each in (flow, mph)
    )
    screen = _Screen(stations, daily_flow, daily_mph)
    screen.leave_out_unusable(rows.imputed_share[inside], listed, options, log)
    screen.leave_out_slow(main)
    screen.leave_out_miscounting(main)
    with_rows = {each.name for each in rows.stations}
    silent = [
        each
        for each in listed
        if each.name not in with_rows and low <= each.milepost <= high
        if each.road == road or not each.road
    ]
    screen.left_out += [
        LeftOut(each.name, each.milepost, BOTH, "it has no rows on the chosen days")
        for each in silent
        if each.kind == MAINLINE
    ]
    log.drop(sum(each.kind != MAINLINE for each in silent), "other listed stations with no rows")
    log.drop(sum(each.kind == OTHER for each in stations), "stations on connectors or side roads")

    mean = DayProfile(np.nanmean(daily_mph, axis=1), np.nanmean(daily_flow, axis=1))
    has_speeds, has_flows = (np.isfinite(each).sum(axis=1) > 0 for each in mean)
    usable = main[(has_speeds | has_flows)[main]]
    mileposts = np.array([each.milepost for each in stations])
    _check_enough(has_speeds[main], has_flows[main], screen.left_out, road_miles is None)
    free_flow = np.where(mph[usable] < 50, np.nan, flow[usable])
    direction, reason = _direction(road, mileposts[usable], free_flow, rows, options, log)
    start = options.start_milepost
    if start is None:
        start = float(mileposts[usable[::direction][0]])
        # Mileposts that count from the road's own start are kept as they are.
        fits = start < 1 if road_miles is None else mileposts[usable].max() <= road_miles
        start = 0.0 if direction == 1 and start >= 0 and fits else start
    miles = direction * (mileposts - start)
    last = miles[usable].max() if road_miles is None else road_miles
    on_road = (miles >= -1e-9) & (miles <= last + 1e-9)
    if off_road := [stations[at].name for at in usable if not on_road[at]]:
        log.warn(
            f"These stations lie beyond the ends of the road, and are not checked: "
            f"{', '.join(off_road)}. Mile 0 is taken to be milepost {start:g} (--start-milepost)."
        )
    if not on_road[usable].any():
        raise InputError(f"no station lies on the road, if mile 0 is milepost {start:g}")
    order = np.array(sorted(main[on_road[main]], key=lambda at: (miles[at], stations[at].name)))
    _mention_days(daily_flow[order], rows, log)
    counted = np.flatnonzero(has_flows & on_road)
    return Stations(
        names=[stations[at].name for at in order],
        miles=np.abs(miles[order]).round(6),
        lanes=np.array([stations[at].lanes for at in order]),
        daily_mph=daily_mph[order],
        daily_vehicles_per_hour=daily_flow[order],
        mean=DayProfile(*(each[order] for each in mean)),
        ramps=[
            Ramp(miles[at], stations[at].kind == ON_RAMP, mean.vehicles_per_hour[at])
            for at in counted
            if stations[at].kind in (ON_RAMP, OFF_RAMP)
        ],
        left_out=sorted(screen.left_out, key=lambda each: direction * each.milepost),
        hov={
            each.name: float(24 * np.nanmean(mean.vehicles_per_hour[at]))
            for at, each in enumerate(stations)
            if each.kind == HOV
        },
        start_milepost=start,
        direction=direction,
        direction_reason=reason,
    )


def _one_road(mainline: list[Station]) -> str:
    if not mainline:
        raise InputError("no mainline station of the list has rows, within the chosen mileposts")
    roads = sorted({each.road for each in mainline if each.road})
    if len(set(map(words, roads))) > 1:
        raise InputError(
            f"the stations are on several roads or directions, {some(roads)}; choose one with "
            "--where COLUMN=VALUE, where COLUMN is a column of the station list"
        )
    return next(iter(roads), "")


def _drop_outages(flow: Floats, mph: Floats, log: FitLog) -> None:
    """A detector that is down reports zeros or one value, often with a made-up speed."""
    is_long = np.isfinite(flow).sum(axis=2) > flow.shape[2] / 2
    stuck = (is_long & (np.nanmax(flow, axis=2) == np.nanmin(flow, axis=2)))[:, :, None]
    usually_busy = np.nanmedian(flow, axis=1, keepdims=True) >= _NEVER_ZERO_BY_CHANCE
    outage = np.isfinite(flow) & (stuck | ((flow == 0) & usually_busy))
    log.drop(outage.sum(), "five-minute counts that are stuck all day, or 0 at a busy time")
    flow[outage] = mph[outage] = np.nan


class _Screen:
    """Sets what cannot be trusted to NaN, and keeps the reasons."""

    def __init__(self, stations: list[Station], daily_flow: Floats, daily_mph: Floats) -> None:
        self._stations, self._flow, self._mph = stations, daily_flow, daily_mph
        self.left_out: list[LeftOut] = []

    def _leave_out(self, at: int, what: str, reason: str) -> None:
        if what != SPEEDS:
            self._flow[at] = np.nan
        if what != FLOWS:
            self._mph[at] = np.nan
        station = self._stations[at]
        if station.kind in (MAINLINE, ON_RAMP, OFF_RAMP):
            reason = reason if station.kind == MAINLINE else f"{reason} ({station.kind})"
            self.left_out.append(LeftOut(station.name, station.milepost, what, reason))

    def leave_out_unusable(
        self, imputed: Floats, listed: list[Station], options: Options, log: FitLog
    ) -> None:
        skipped = set(map(station_key, options.skip_station))
        for key in sorted(skipped - {station_key(each.name) for each in listed}):
            raise InputError(f"--skip-station is {quoted(key)}, which is not in the list")
        covered = np.isfinite([self._flow[:, :, DAYTIME], self._mph[:, :, DAYTIME]]).any(axis=2)
        quarters = covered.sum(axis=2)  # the files may cover only a part of the day
        flows, speeds = quarters > _LEAST_COVERED * quarters.max(axis=1, keepdims=True)
        partly = []
        for at, station in enumerate(self._stations):
            if station_key(station.name) in skipped:
                self._leave_out(at, BOTH, "--skip-station names it")
            elif imputed[at] > _MOST_IMPUTED:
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

    def leave_out_slow(self, main: NDArray[np.intp]) -> None:
        mph, flow = (np.nanmean(each[main], axis=1) for each in (self._mph, self._flow))
        traffic = np.nanmedian(flow, axis=0)
        quiet = traffic <= np.nanquantile(traffic, 0.25)
        tops, quiets = np.nanmax(mph, axis=1), np.nanmedian(np.where(quiet, mph, np.nan), axis=1)
        for at, top, light in zip(main, tops, quiets, strict=True):
            if top < _LEAST_TOP_SPEED * np.nanmedian(tops):
                self._leave_out(at, BOTH, f"it is always slow, and never exceeds {top:.0f} mph")
            elif light < _LEAST_QUIET_SPEED * np.nanmedian(quiets):
                self._leave_out(at, BOTH, f"it is slow even in light traffic, at {light:.0f} mph")

    def leave_out_miscounting(self, main: NDArray[np.intp]) -> None:
        """Compare each station with the median of its neighbours and itself."""
        flow = np.nanmean(self._flow, axis=1)
        counted = main[np.isfinite(flow[main]).any(axis=1)]
        for place, at in enumerate(counted):
            station = self._stations[at]
            if (peak := np.nanmax(flow[at]) / (station.lanes or np.nan)) > 2 * _MOST_A_LANE:
                self._leave_out(at, FLOWS, f"it counts {peak:,.0f} vehicles an hour in each lane")
                continue
            if len(counted) < _NEIGHBOURS:
                continue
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
                self._leave_out(at, BOTH, reason)
            elif abs(gap) > _MOST_TOTAL_GAP:
                more = f"{abs(gap):.0%} {'more' if gap > 0 else 'fewer'} vehicles"
                self._leave_out(at, FLOWS, f"it counts {more} than its neighbours")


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


def _direction(
    road: str, mileposts: Floats, flow: Floats, rows: StationRows, options: Options, log: FitLog
) -> tuple[int, str]:
    """Which way the mileposts run, and why we think so."""
    score = _lag_score(mileposts, flow, max(rows.step_seconds // BIN_SECONDS, 1))
    by_data = int(np.sign(score)) if abs(score) > _CLEAR_LAG else 0
    evidence = f"surges of traffic reach {'higher' if score > 0 else 'lower'} mileposts later"
    if options.mileposts:
        given = 1 if options.mileposts == "rising" else -1
        if by_data == -given:
            log.warn(f"--mileposts is {options.mileposts}, but {evidence}. Check it.")
        return given, "--mileposts says so"
    compass = re.search(r"\b([nsew])(b|orth|outh|ast|est)?( ?bound)?$", words(road))
    by_name = 0 if not compass else 1 if compass[1] in "ne" else -1
    custom = f"the list says {quoted(road)}, and US mileposts rise to the north and east"
    if by_data:
        return by_data, evidence + f"; also, {custom}" * (by_name == by_data)
    if by_name:
        return by_name, custom
    log.warn(
        "Neither the list nor the counts show which way traffic runs. It is assumed to run towards "
        "higher mileposts. If that is wrong, give --mileposts falling."
    )
    return 1, "nothing shows otherwise"


def _lag_score(mileposts: Floats, flow: Floats, lag: int) -> float:
    """In standard errors, how much better a count foretells those at higher mileposts than lower.

    In free flow, a chance surge of vehicles travels with the traffic.
    """
    surprise = flow - np.nanmean(flow, axis=1, keepdims=True) if flow.shape[1] > 1 else flow
    change = surprise[:, :, lag:] - surprise[:, :, :-lag]
    change = np.nan_to_num(change / np.nanstd(change, axis=(1, 2), keepdims=True)).clip(-3, 3)
    apart = mileposts[None, :] - mileposts[:, None]
    pairs = np.sign(apart) * ((np.abs(apart) >= _LAG_MILES[0]) & (np.abs(apart) <= _LAG_MILES[1]))
    terms = (change[:, :, :-lag] * np.tensordot(pairs, change[:, :, lag:], 1)).sum(axis=0)
    terms = terms[:, ::lag]
    return float(terms.sum() / max(np.linalg.norm(terms), 1e-9))


def _mention_days(daily_flow: Floats, rows: StationRows, log: FitLog) -> None:
    usual = np.nanmedian(daily_flow, axis=1, keepdims=True)
    busiest = np.argsort(np.nan_to_num(np.nanmean(usual[:, 0], axis=0)))[-4:]
    levels = np.nanmedian((daily_flow / usual)[:, :, busiest], axis=(0, 2))
    if light := [spelt_time(day * 24 * HOUR)[:10] for day in rows.days[levels < _LIGHT_DAY]]:
        log.note(
            f"The peak is over {1 - _LIGHT_DAY:.0%} lighter than usual on {some(light)}. If these "
            "are holidays or closures, leave them out with --skip-date."
        )
