"""The rows of all the stations in a list, as arrays by station, day and five minutes.

Each station's rows go through the same steps as those of a single station.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.options import Options
from managed_lanes_bench.calibration.readers import lanes, observations, streams, timing, units
from managed_lanes_bench.calibration.readers.coded import Codes, combined
from managed_lanes_bench.calibration.readers.columns import (
    HOV,
    MAINLINE,
    OFF_RAMP,
    ON_RAMP,
    kind_of,
    station_key,
)
from managed_lanes_bench.calibration.readers.exports import Export, read_exports, some
from managed_lanes_bench.calibration.readers.series import Series, marked_holidays, to_series
from managed_lanes_bench.calibration.readers.station_list import Station, StationList
from managed_lanes_env.calibration.days import DAY, Ints
from managed_lanes_env.seam import Floats
from managed_lanes_env.tables.cells import quoted, tidy, words
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike
from managed_lanes_env.utils.progress import progress

BIN_SECONDS = 300
MOST_STATION_DAYS = 175_000
_ONE_LANE = 2800  # vehicles an hour, above the busiest five minutes of nearly any lane
_SAME_PLACE_MILES = 0.011  # the loops of one station may be surveyed one by one
_KINDS = (MAINLINE, HOV, ON_RAMP, OFF_RAMP)
_KIND_COLUMN = r"((lane|station|detector|facility) )?(type|kind|use|group)"


class StationRows(NamedTuple):
    """Only listed stations that have rows. NaN marks what was not measured."""

    stations: list[Station]  # in the order of their mileposts
    days: Ints  # since 1970
    vehicles_per_hour: NDArray[np.float32]  # by station, day and bin
    mph: NDArray[np.float32]
    imputed_share: Floats  # of each station's rows
    step_seconds: int  # the longest interval of any mainline station
    files: list[dict[str, Any]]


def read_station_rows(
    paths: Sequence[PathLike], listed: StationList, options: Options, log: FitLog
) -> StationRows:
    exports, parts, days = _read(paths, listed, options, log)
    stations = sorted(parts, key=lambda each: (each.milepost, each.name))
    flow, mph = np.full((2, len(stations), len(days), DAY // BIN_SECONDS), np.nan, np.float32)
    imputed, steps = np.zeros(len(stations)), defaultdict[str, set[int]](set)
    warned, longest = defaultdict[str, list[str]](list), BIN_SECONDS
    with progress("checking stations", len(stations)) as advance:
        for at, station in enumerate(stations):
            own = FitLog(log.dropped, log.notes)
            lane_count = int(station.lanes) if station.lanes > 0 else None
            try:
                series = [to_series(each, options, own, lane_count) for each in parts[station]]
                flow[at], mph[at] = _binned(series, days, options, own)
            except InputError as refusal:
                raise InputError(f"for station {quoted(station.name)}, {refusal}") from None
            imputed[at] = observations.imputed_share(series, days, options, own)
            for each in series:
                steps[each.source].add(each.step or 0)
                longest = max(longest, (each.step or 0) * (station.kind == MAINLINE))
            counted = [each.lanes for each in series if each.lanes]
            stations[at] = station._replace(lanes=lane_count or max(counted, default=np.nan))
            for warning in own.warnings:
                warned[warning].append(station.name)
            advance(1)
    files = [observations.summary(each, steps[each.source]) for each in exports]
    rows = StationRows(stations, days, flow, mph, imputed, longest, files)
    rows = _with_lanes_joined(rows, listed, warned, log)
    for warning, names in warned.items():
        where = "station" if len(names) == 1 else f"{len(names)} stations,"
        log.warn(f"At {where} {some(names)}: {warning}")
    return rows


def _read(
    paths: Sequence[PathLike], listed: StationList, options: Options, log: FitLog
) -> tuple[list[Export], dict[Station, list[Export]], Ints]:
    """The tables, each station's parts of them, and the chosen days."""
    exports, keys, days = [], set[str](), np.zeros(0, np.int64)
    for export in read_exports(paths, options, log, listed):
        exports.append(export)
        if export.rows:
            keys |= set(map(station_key, export.stations()))
            so_far = observations.chosen_days(timing.certain_days(export, options), (), options)
            _check_size(len(keys), days := np.union1d(days, so_far))
    others = [name for export in exports for name in export.other_stations]
    if not keys:
        raise InputError(
            f"no row of the files is for a station in {listed.table.source}"
            + " that --where and the chosen mileposts allow" * listed.is_narrowed
            + f"; the files have {some(others)}" * bool(others)
            + f", and the list has {some(each.name for each in listed.stations.values())}"
        )
    if unlisted := sorted(set(map(station_key, others)) - listed.keys):
        log.drop(len(unlisted), f"stations that are not in the list: {some(unlisted)}")
    used = [export for export in exports if export.rows]
    metric = (units.is_metric(each, options) for each in used if "speed" in each.names)
    if listed.unit_is_unknown and any(metric):
        raise InputError(
            f"the speeds are metric, and {listed.table.source} does not say whether its mileposts "
            "are in kilometres; give --milepost-unit km or --milepost-unit miles"
        )
    timing.settle_times(used, options, log)
    skipped = observations.skipped_days(set[int]().union(*map(marked_holidays, used)), options, log)
    days = np.unique(np.concatenate([timing.days_of(export, options) for export in used]))
    if not len(days := observations.chosen_days(days, skipped, options)):
        raise InputError(f"no row is on the chosen days ({options.days}); see --days and the dates")
    _check_size(len(keys), days)
    by_name, parts = dict[str, Station](), defaultdict[Station, list[Export]](list)
    for export in used:
        for station, part in _by_station(export, listed, log):
            parts[by_name.setdefault(station.name, station)].append(part)
    _check_one_direction([part for each in parts if each.kind == MAINLINE for part in parts[each]])
    _check_bounds([each.bound for each in parts if each.kind == MAINLINE], listed.table.source)
    return exports, parts, days


def _check_size(stations: int, days: Ints) -> None:
    if stations * len(days) > MOST_STATION_DAYS:
        raise InputError(
            f"{stations:,} stations on {len(days):,} days are more than the limit of "
            f"{MOST_STATION_DAYS:,} station-days; choose fewer with --first-date or --max-milepost"
        )


def _by_station(
    export: Export, listed: StationList, log: FitLog
) -> Iterator[tuple[Station, Export]]:
    """A mainline station's rows for an HOV lane or a ramp become a station of their own."""
    names, kinds = export.text.get("station"), _kinds(export)
    groups = combined([names.codes, kinds]) if names else kinds
    order = np.argsort(groups, kind="stable")
    parts = {}
    for rows in filter(len, np.split(order, np.cumsum(np.bincount(groups))[:-1])):
        part = export.of(rows)
        parts[part.stations()[0], _KINDS[kinds[rows[0]]]] = part
    for (name, kind), part in parts.items():
        station = listed.stations[station_key(name)]
        if kind == MAINLINE and (name, HOV) in parts and "lane" in part.text:
            free, hov = (len(each.text["lane"].labels()) for each in (part, parts[name, HOV]))
            if station.lanes == free + hov:  # the list counts the HOV lane too
                station = station._replace(lanes=float(free))
        if station.kind == MAINLINE and kind != MAINLINE:
            log.note(f"Rows that are marked as {kind} are kept apart from the free lanes.")
            station = station._replace(name=f"{station.name} {kind}", kind=kind, lanes=np.nan)
        yield station, part
    export.codes.clear()  # the parts have them now


def _kinds(export: Export) -> Codes:
    """Each row's place in _KINDS, if a column tells."""
    lane = export.text.get("lane")
    for column in (*export.others, *([lane] if lane else [])):
        kinds = list(map(kind_of, column.distinct.cells))
        is_named = re.fullmatch(_KIND_COLUMN, words(column.distinct.name))
        if (is_named or column is lane or {MAINLINE, HOV} <= set(kinds)) and {*kinds} & {
            *_KINDS[1:]
        }:
            export.unused = [it for it in export.unused if it != column.distinct.name]
            places = [_KINDS.index(kind) if kind in _KINDS else 0 for kind in kinds]
            return np.asarray(np.array(places, np.uint8)[column.codes])
    return np.zeros(export.rows, np.uint8)


def _check_one_direction(mainline: list[Export]) -> None:
    """The list need not say that some of its stations face the other way."""
    found = {
        tidy(label): column.distinct.name
        for part in mainline
        for column in streams.direction_columns(part)
        for label in column.labels()
    }
    if len(found) > 1:
        name = next(iter(found.values()))
        raise InputError(
            f"the mainline stations have {some(found)} under {quoted(name)}, which are different "
            f"directions; choose one with --where COLUMN=VALUE, where COLUMN is {quoted(name)}"
        )


def _check_bounds(bounds: list[str], source: str) -> None:
    """With no column of directions, only names such as 401W or "I-5 NB at Elm" show them."""
    for pair in (("north", "south"), ("east", "west"), ("inbound", "outbound")):
        if min(bounds.count(each[0]) for each in pair) > len(bounds) / 4:
            raise InputError(
                f"the names in {source} suggest stations in both directions, {' and '.join(pair)}; "
                "give the list a column called direction, and choose one with --where"
            )


def _binned(series: list[Series], days: Ints, options: Options, log: FitLog) -> Floats:
    """One station's flows and speeds, by day and bin. A long interval fills several bins."""
    size = len(days) * DAY // BIN_SECONDS
    sums, counts = np.zeros((2, 2, size))
    for step in {each.step for each in series if each.step}:
        group = [each for each in series if each.step == step]
        frame = observations.merged_detectors(group, step, options, log)
        chosen = np.isin(frame.index.to_numpy() // DAY, days)
        log.drop(np.sum(~chosen), f"rows outside the chosen days ({options.days})")
        for which, name in enumerate(("flow", "speed")):
            values = frame[name][chosen].dropna() if name in frame else pd.Series(dtype=float)
            day, second = np.divmod(values.index.to_numpy(np.int64), DAY)
            for later in range(0, step, BIN_SECONDS):
                bins = (np.searchsorted(days, day) * DAY + second + later) // BIN_SECONDS
                sums[which] += np.bincount(bins, values, size)
                counts[which] += np.bincount(bins, minlength=size)
    return np.asarray(sums / np.where(counts > 0, counts, np.nan)).reshape(2, len(days), -1)


def _by_place(listed: StationList) -> list[list[Station]]:
    """The mainline and HOV detectors, in groups that share a road and a milepost."""
    groups: list[list[Station]] = []
    detectors = (each for each in listed.stations.values() if each.kind in (MAINLINE, HOV))
    for each in sorted(detectors, key=lambda each: (words(each.road), each.milepost)):
        last = groups[-1][-1] if groups else None
        is_near = last and each.milepost - last.milepost < _SAME_PLACE_MILES
        if not (last and is_near and words(last.road) == words(each.road)):
            groups.append([])
        groups[-1].append(each)
    return groups


def _with_lanes_joined(
    rows: StationRows, listed: StationList, warned: dict[str, list[str]], log: FitLog
) -> StationRows:
    """Mainline detectors at one milepost are its lanes, if each counts no more than a lane can."""
    places = {each.name: at for at, each in enumerate(rows.stations)}
    flow, mph, gone = rows.vehicles_per_hour, rows.mph, list[int]()
    for place in _by_place(listed):
        group = [each for each in place if each.kind == MAINLINE]
        present = [each for each in group if each.name in places]
        at = [places[each.name] for each in present]
        # A detector's row may give its station's lanes, with or without the HOV lane.
        stated = {each.lanes for each in group if each.lanes > 1}
        if len(group) < 2 or not at or stated - {len(group), len(place)}:
            continue
        counts = np.full((len(group), flow[0].size), np.nan)
        counts[: len(at)] = flow[at].reshape(len(at), -1)
        if np.quantile(np.nan_to_num(counts), 0.99, axis=1).max() > _ONE_LANE:
            continue
        names = [each.name for each in sorted(group, key=lambda each: each not in present)]
        own, days = FitLog(log.dropped), np.repeat(rows.days, flow.shape[2]).astype(float)
        total = lanes.add_lanes(counts, names, days, None, own)
        weights = np.nan_to_num(counts[: len(at)], nan=1)
        speeds = lanes.mean_speed(mph[at].reshape(len(at), -1).astype(float), weights)
        flow[at[0]], mph[at[0]] = np.reshape([total.counts, speeds], (2, *flow.shape[1:]))
        keys = tuple(key for each in group for key in each.keys)
        rows.stations[at[0]] = present[0]._replace(lanes=total.lanes, keys=keys)
        rows.imputed_share[at[0]] = rows.imputed_share[at].min()
        gone += at[1:]
        for warning in own.warnings:
            warned[warning].append(names[0])
        log.note(
            "Detectors at the same milepost that each count one lane are added together. The "
            "station has the name of the first of them."
        )
    if not gone:
        return rows
    kept = np.setdiff1d(np.arange(len(flow)), gone)
    return rows._replace(
        stations=[rows.stations[at] for at in kept],
        vehicles_per_hour=flow[kept],
        mph=mph[kept],
        imputed_share=rows.imputed_share[kept],
    )
