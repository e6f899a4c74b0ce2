"""The rows of all the stations in a list, as arrays by station, day and five minutes."""

import os
import re
import zlib
from array import array
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.options import Options
from managed_lanes_bench.calibration.readers import (
    exports,
    observations,
    pems,
    streams,
    timing,
    units,
    wide,
)
from managed_lanes_bench.calibration.readers.columns import is_quantity
from managed_lanes_bench.calibration.readers.exports import Export
from managed_lanes_bench.calibration.readers.series import detector_columns, marked_holidays
from managed_lanes_bench.calibration.readers.station_list import Station, StationList, station_key
from managed_lanes_env.calibration.days import DAY, Ints, spelt_step, spelt_time
from managed_lanes_env.seam import Floats
from managed_lanes_env.tables.cells import Column, quoted, tidy
from managed_lanes_env.tables.table import Table, read_tables
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike
from managed_lanes_env.utils.progress import progress

BIN_SECONDS = 300
_MOST_VALUES = 50_000_000  # stations × days × bins
_MOST_IN_CONFLICT = 0.02
_USED_ROLES = ("time", "station", "lane", "volume", "speed", "observed")


class StationRows(NamedTuple):
    """Only listed stations that have rows. NaN marks what was not measured."""

    stations: list[Station]
    days: Ints  # since 1970
    vehicles_per_hour: Floats  # by station, day and bin
    mph: Floats
    imputed_share: Floats  # of each station's rows
    step_seconds: int  # the longest interval of any file
    unlisted: list[str]
    files: list[dict[str, Any]]


def read_station_rows(
    paths: Sequence[PathLike], listed: StationList, options: Options, log: FitLog
) -> StationRows:
    read, unlisted = _read_files(paths, listed, options, log)
    if not any(export.rows for export, _ in read):
        raise InputError(
            f"no row of the files is for a station in {listed.table.source}"
            + f"; the files have {exports.some(unlisted)}" * bool(unlisted)
            + f", and the list has {exports.some(each.name for each in listed.stations.values())}"
        )
    stations = list(listed.stations.values())
    orders = timing.shared_date_orders([export for export, _ in read if export.rows], options)
    files, frames, holidays, steps = [], [], set[int](), []
    while read:  # each file's rows are let go as soon as they are in a frame
        export, station = read.pop(0)
        files.append({"source": export.source, "form": export.form, "rows": export.rows})
        if not export.rows:
            files[-1]["unused"] = export.remarks
            continue
        frame, step = _frame(export, station, stations, orders, options, log)
        holidays |= marked_holidays(export, frame.index.to_numpy(dtype=float))
        frames.append(frame[frame.index >= 0])
        steps.append(step)
        times = frames[-1].index
        names = {role: export.names[role] for role in _USED_ROLES if role in export.names}
        files[-1] |= {"columns": names, "other_columns": export.unused}
        files[-1] |= {"form": export.form, "interval": spelt_step(step)}
        files[-1] |= {"first": spelt_time(times.min()), "last": spelt_time(times.max())}
    skipped = observations.skipped_days(holidays, options, log)
    for at, frame in enumerate(frames):
        frame = observations.in_date_range(frame, options, log)
        frames[at] = observations.on_chosen_days(frame, skipped, options, "rows", log)
    rows = pd.concat(frames)
    if rows.empty:
        raise InputError(f"no row is on the chosen days ({options.days}); see --days and the dates")
    del frames
    present, rows["station"] = np.unique(rows["station"], return_inverse=True)
    stations = [stations[index] for index in present]
    days = np.unique(rows.index.to_numpy() // DAY)
    if len(stations) * len(days) * DAY // BIN_SECONDS > _MOST_VALUES:
        raise InputError(
            f"{len(stations):,} stations on {len(days):,} days are more than the limit of "
            f"{_MOST_VALUES * BIN_SECONDS // DAY:,} station-days; choose fewer with --first-date"
        )
    imputed = rows.groupby("station")["imputed"].mean().to_numpy()
    log.drop(rows["imputed"].sum(), "rows that are 0% observed, so imputed (--keep-imputed)")
    flow, mph = _binned(rows[~rows["imputed"]], stations, days, log)
    return StationRows(stations, days, flow, mph, imputed, max(steps), unlisted, files)


def _read_files(
    paths: Sequence[PathLike], listed: StationList, options: Options, log: FitLog
) -> tuple[list[tuple[Export, Ints]], list[str]]:
    """Each table, with each row's place in the list. Then the stations that are not in it."""
    files = {os.path.realpath(path): path for path in exports.files_in(paths)}
    files.pop(os.path.realpath(listed.table.grid.source), None)  # it may lie in the same folder
    named = options.column_names()
    unseen = {name: flag for name, flag in named.items() if listed.table.index(name) is None}
    places = {key: place for place, key in enumerate(listed.stations)}
    read, unlisted, listing = [], dict[str, None](), "no data file is given, only the station list"
    with progress("reading", len(files)) as advance:
        for path in files.values():
            sheet, encoding = options.sheet, options.encoding
            for table in read_tables(
                path, is_quantity, named=named, sheet=sheet, encoding=encoding
            ):
                clearinghouse = pems.as_clearinghouse(table)
                table, totals = wide.unfold(table, options, log) or (
                    clearinghouse or table,
                    None,
                )
                unseen = {name: flag for name, flag in unseen.items() if table.index(name) is None}
                listing = f"{table.source} has {table.listing() or 'no header'}"
                read.append(_export(table, totals, places, unlisted, options, log))
                if clearinghouse:
                    read[-1][0].date_order, read[-1][0].unused = "mdy", []
            advance(1)
    exports.refuse_unseen(unseen, listing)
    return read, list(unlisted)


def _export(
    table: Table,
    totals: list[int] | None,
    places: Mapping[str, int],
    unlisted: dict[str, None],
    options: Options,
    log: FitLog,
) -> tuple[Export, Ints]:
    export, roles, when = exports.describe_table(table, totals, options)
    nothing = np.zeros(0, np.int64)
    if not roles.keys() & {"volume", "speed"}:
        export.remarks = "it has neither volumes nor speeds"
        return export, nothing
    if not when.date:
        raise InputError(f"{table.source} has no column of dates; name it with --date-column")
    roles = {
        role: indices
        for role, indices in roles.items()
        if role in (*_USED_ROLES, "lane volumes", "holiday")
    }
    only = None
    if "station" not in roles:
        only = _find_station(table, export, roles, places)
        if only is not None and only not in places:
            unlisted[only], export.remarks = None, f"station {only} is not in the list"
            return export, nothing
    conditions = ((table.index(name), values) for name, values in options.conditions().items())
    where = {index: set(map(tidy, values)) for index, values in conditions if index is not None}
    wanted = sorted({index for each in roles.values() for index in each})
    export.unused = [n for i, n in enumerate(table.names) if n and i not in (*wanted, *where)]
    station_index = roles["station"][0] if only is None else None

    # Most cells repeat, so keeping one copy of each text takes a tenth of the memory.
    cells: list[list[str]] = [[] for _ in wanted]
    lines, station, texts, place_of = array("q"), array("q"), dict[str, str](), dict[str, int]()
    columns_to_fill, not_listed, not_chosen = list(zip(wanted, cells, strict=True)), 0, 0
    for line, row in table.data_rows():
        if where and not all(tidy(row[index]) in values for index, values in where.items()):
            not_chosen += 1
            continue
        name = only or row[station_index or 0]
        if (place := place_of.get(name)) is None:
            place = place_of[name] = places.get(station_key(name), -1)
        if place < 0:
            not_listed += 1
            continue
        lines.append(line)
        station.append(place)
        for index, column in columns_to_fill:
            column.append(texts.setdefault(row[index], row[index]))
    unlisted |= {station_key(name): None for name, at in place_of.items() if at < 0 and tidy(name)}
    log.drop(not_listed, "rows of stations that are not in the list")
    log.drop(not_chosen, "rows that --where leaves out")
    exports.log_unread(table, log)
    export.rows = len(lines)
    if not export.rows:
        export.remarks = f"it has no row of a listed station{' that --where allows' * bool(where)}"
        return export, nothing
    columns = {i: Column(table.source, table.names[i], each, lines) for i, each in columns_to_fill}
    export.text = {role: columns[roles[role][0]] for role in ("lane", "holiday") if role in roles}
    exports.read_values(export, table, roles, when, columns, options, log)
    return export, np.array(station)


def _find_station(
    table: Table, export: Export, roles: dict[str, list[int]], places: Mapping[str, int]
) -> str | None:
    """The one station that the whole table is of. None if a column names them: it gets the role."""
    for index in table.matching(r"\b(id|station|vds|detector|site|sensor|name)\b"):
        if any(station_key(cell) in places for cell in table.examples(index)):
            roles["station"], export.names["station"] = [index], [table.names[index]]
            return None
    if export.station:
        return station_key(export.station)
    name = tidy(Path(table.source).name)
    found = [key for key in places if re.search(rf"(?<![^\W_]){re.escape(key)}(?![^\W_])", name)]
    found = found or [key for key in map(station_key, re.findall(r"\d{5,}", name)) if key in places]
    if len(found) != 1:
        raise InputError(
            f"{table.source} does not say which station its rows are for; add a column called "
            "station, or put the station's name, and no other station's, in the name of the file"
        )
    return found[0]


def _frame(
    export: Export,
    station: Ints,
    stations: list[Station],
    orders: set[str],
    options: Options,
    log: FitLog,
) -> tuple[pd.DataFrame, int]:
    """The rows by the start of their interval, which is -1 if unknown, and its length."""
    seconds = timing.row_seconds(export, orders, options, log)
    assert seconds is not None
    seconds, step = timing.on_grid(export, seconds, options, log)
    columns, _ = detector_columns(export, step, 1, options, log)
    if "flow" in columns and units.flow_factor(export, "volume", step, options)[1]:
        lanes = 1 if "lane" in export.text else np.array([each.lanes for each in stations])[station]
        if np.isnan(lanes).any():
            raise InputError(
                f"{export.source} has volumes per lane, so the station list needs a column of lanes"
            )
        columns["flow"] *= lanes
    missing = np.full(export.rows, np.nan)
    observed = export.numbers.get("observed", [missing])[0]
    content: dict[str, Any] = {name: columns.get(name, missing) for name in ("flow", "speed")}
    content |= {"station": station.astype(np.int32), "step": np.int16(step), "lane": np.int32(0)}
    content["imputed"] = (observed == 0) & (not options.keep_imputed)
    if lane := export.text.get("lane"):
        streams.check_lane_names(lane)
        labels = lane.distinct(lambda text: zlib.crc32(text.encode()) >> 1)
        content["lane"] = np.array([labels.get(cell, -1) for cell in lane.cells], np.int32)
        log.note(
            "Each station's rows for the same time are added together, across the values of "
            f"{quoted(lane.name)}."
        )
    return pd.DataFrame(content, index=np.nan_to_num(seconds, nan=-1).astype(np.int64)), step


def _binned(
    rows: pd.DataFrame, stations: list[Station], days: Ints, log: FitLog
) -> tuple[Floats, Floats]:
    """Files may be split by quantity, so volumes and speeds are each made unique by themselves."""
    rows = rows.assign(time=rows.index).reset_index(drop=True)
    flow, speed = (_one_for_each_time(rows, name, stations, log) for name in ("flow", "speed"))
    if rows["lane"].any():
        flow, speed = _over_lanes(flow, speed)
    shape = len(stations), len(days), DAY // BIN_SECONDS
    means = []
    for frame, name in ((flow, "flow"), (speed, "speed")):
        sums, counts = np.zeros((2, np.prod(shape)))
        for later in range(0, max(frame["step"], default=0), BIN_SECONDS):
            part = frame[frame["step"] > later]  # a long interval fills several bins
            day, second = np.divmod(part["time"].to_numpy() + later, DAY)
            place = part["station"], np.searchsorted(days, day), second // BIN_SECONDS
            at = np.ravel_multi_index(place, shape)
            sums += np.bincount(at, part[name], len(sums))
            counts += np.bincount(at, minlength=len(sums))
        means.append((sums / np.where(counts > 0, counts, np.nan)).reshape(shape))
    return means[0], means[1]


def _one_for_each_time(
    rows: pd.DataFrame, name: str, stations: list[Station], log: FitLog
) -> pd.DataFrame:
    key, what = ["station", "time", "lane"], "volumes" if name == "flow" else "speeds"
    rows = rows.loc[rows[name].notna() & (rows["lane"] >= 0), [*key, "step", name]]
    again = rows[rows.duplicated(key, keep=False)]
    repeated = again.duplicated([*key, name])
    clashing = again[~repeated][again[~repeated].duplicated(key, keep=False)]
    odd = clashing[~observations.when_clocks_go_back(clashing["time"].to_numpy())]
    shares = odd["station"].value_counts() / rows["station"].value_counts()
    if len(odd) > 4 and shares.max() > 2 * _MOST_IN_CONFLICT:
        worst = int(shares.index[int(shares.argmax())])
        first = odd.loc[odd["station"] == worst, "time"].min()
        raise InputError(
            f"station {quoted(stations[worst].name)} has differing {what} for the same times, the "
            f"first at {spelt_time(first)}. If the rows are for different lanes, name the column "
            "that shows this 'lane'. If they are for different directions, choose one with --where "
            "COLUMN=VALUE"
        )
    if name == "flow":
        observations.warn_of_equal_lanes(repeated.sum(), len(rows), log)
    log.drop(repeated.sum(), f"{what} that repeat an earlier row's station, time and value")
    log.drop(len(clashing), f"{what} that differ from another for the same station and time")
    return rows.drop(index=again.index[repeated].union(clashing.index))


def _over_lanes(flow: pd.DataFrame, speed: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Volumes are added where all of a station's lanes have one. Speeds are weighted by them."""
    key = ["station", "time", "step"]
    weight = speed.merge(flow, how="left", on=[*key, "lane"])["flow"].fillna(1).to_numpy()
    sums = speed.assign(speed=speed["speed"] * weight, weight=weight).groupby(key).sum()
    speed = (sums["speed"] / sums["weight"]).dropna().rename("speed").reset_index()
    totals = flow.groupby(key)["flow"].agg(flow="sum", lanes="count").reset_index()
    lanes = totals["station"].map(flow.groupby("station")["lane"].nunique())
    return totals[totals["lanes"] == lanes], speed
