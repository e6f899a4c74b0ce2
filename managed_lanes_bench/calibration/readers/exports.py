"""From files to exports: the columns that matter, in the rows of one station."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.options import Options
from managed_lanes_bench.calibration.readers import pems, wide
from managed_lanes_bench.calibration.readers import streams as splits
from managed_lanes_bench.calibration.readers.columns import (
    Roles,
    chosen_columns,
    find_roles,
    is_quantity,
)
from managed_lanes_env.seam import Floats
from managed_lanes_env.tables.cells import Column, quoted, tidy
from managed_lanes_env.tables.dates import has_clock, is_stamp
from managed_lanes_env.tables.formats import MAX_ROWS
from managed_lanes_env.tables.numbers import read_numbers
from managed_lanes_env.tables.table import Table, read_tables
from managed_lanes_env.tables.times import TimeColumns, Times, find_time_columns
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike
from managed_lanes_env.utils.progress import progress

LEFT_OUT, NOT_THE_MAINLINE = "rows that --where or --station leaves out", "not the mainline."
_MEASURES = ("volume", "speed", "density", "managed", "free", "toll", "saving")
_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".xlsx", ".xls", ".parquet", ".pq")
_TEXT = ("station", "lane", "holiday")


@dataclass
class Export:
    """One table, with its numbers read and the file itself let go."""

    source: str
    form: str
    remarks: str
    rows: int
    names: dict[str, list[str]]  # by role
    numbers: dict[str, list[Floats]] = field(default_factory=dict)
    text: dict[str, Column] = field(default_factory=dict)
    times: Times | None = None
    station: str | None = None
    lanes: int | None = None
    date_order: str | None = None  # where the layout fixes it
    unused: list[str] = field(default_factory=list)  # the other columns' names
    other_stations: list[str] = field(default_factory=list)  # that --station leaves out


def read_exports(paths: Sequence[PathLike], options: Options, log: FitLog) -> list[Export]:
    exports: list[Export] = []
    unseen, listing = options.column_names(), ""
    distinct = {os.path.realpath(path): path for path in files_in(paths)}
    with progress("reading", len(distinct)) as advance:
        for path in distinct.values():
            tables = read_tables(
                path,
                is_quantity,
                named=options.column_names(),
                sheet=options.sheet,
                encoding=options.encoding,
            )
            for table in tables:
                clearinghouse = pems.as_clearinghouse(table)
                table, totals = wide.unfold(table, options, log) or (
                    clearinghouse or table,
                    None,
                )
                unseen = {name: flag for name, flag in unseen.items() if table.index(name) is None}
                listing = listing or f"{table.source} has {table.listing() or 'no header'}"
                if len(distinct) * len(tables) == 1:
                    refuse_unseen(unseen, listing)
                exports.append(_export(table, bool(clearinghouse), totals, options, log))
            if sum(export.rows for export in exports) > MAX_ROWS:
                raise InputError(f"the files have more than the limit of {MAX_ROWS:,} rows in all")
            advance(1)
    refuse_unseen(unseen, listing)
    _check_one_station(exports, options)
    return exports


def files_in(paths: Sequence[PathLike]) -> list[Path]:
    """The files, with each folder standing for the tables directly in it."""
    files = []
    for path in map(Path, paths):
        inside = sorted(path.glob("[!.~]*")) if path.is_dir() else []
        files += [each for each in inside if each.suffix.lower() in _SUFFIXES] or [path]
    return files


def refuse_unseen(unseen: dict[str, str], listing: str) -> None:
    for name, flag in unseen.items():
        raise InputError(f"{flag} names the column {name!r}, which no file has; {listing}")


def log_unread(table: Table, log: FitLog) -> None:
    """Report the lines and sheets that were skipped. Call it after the rows have been read."""
    for reason, count in table.skipped.items():
        log.drop(count, f"lines that are {reason}")
    for sheet in table.other_sheets:
        log.warn(
            f"{sheet} is not read, because its header has no known column name. To read it, give "
            "--sheet."
        )


def _export(
    table: Table, clearinghouse: bool, totals: list[int] | None, options: Options, log: FitLog
) -> Export:
    """`totals` is None unless the table was unfolded from a row a day."""
    export, roles, when = describe_table(table, totals, options)
    where = _conditions(table, roles, clearinghouse, options)
    used = {*where, *(index for each in roles.values() for index in each)}
    if not clearinghouse:
        export.unused = [name for i, name in enumerate(table.names) if name and i not in used]
    columns = table.columns(sorted(used), where)
    log_unread(table, log)
    if options.lists_other_stations and options.station and "station" in roles:
        names = {row[roles["station"][0]] for _, row in table.data_rows()}
        export.other_stations = sorted(set(map(tidy, names)) - {"", *map(tidy, options.station)})
    log.drop(table.passed_over, LEFT_OUT)
    export.rows = len(next(iter(columns.values())).cells)
    if not export.rows:
        wanted = (
            f"{quoted(table.names[index])} equal to {' or '.join(map(repr, values))}"
            for index, values in where.items()
        )
        others = [cell for index in where for cell in table.examples(index)]
        if not where:
            raise InputError(f"{table.source} has a header and no rows of data")
        export.remarks = (
            f"no row has {' and '.join(wanted)}; the first rows have "
            f"{some(others) or 'empty cells'}"
        )
        return export

    export.text = {role: columns[roles[role][0]] for role in _TEXT if role in roles}
    if len(options.station) > 1:
        _check_addable(export, clearinghouse, options.station)
    elif stations := export.text.get("station"):
        export.station = _only_station(table.source, stations.distinct(str).values(), [])
    if not clearinghouse:
        _check_listed_values(columns, where)
        stamps = {cell for index in when.date for cell in columns[index].cells}
        timed = bool(stamps) and (bool(when.clock) or any(map(has_clock, map(tidy, stamps))))
        splits.check_one_stream(table, roles, columns, where, timed)
        if streams := splits.streams_to_add(roles, columns, where):
            export.text["stream"] = streams
    elif export.station:
        export.lanes, kind = pems.describe_station(table, export.station)
        export.date_order = "mdy"
        if kind not in (None, "mainline"):
            log.warn(f"Station {export.station} is {kind}, {NOT_THE_MAINLINE}")
    read_values(export, table, roles, when, columns, options, log)
    return export


def describe_table(
    table: Table, totals: list[int] | None, options: Options
) -> tuple[Export, Roles, TimeColumns]:
    """An export with no rows yet, and what each column holds."""
    if not table.names:
        raise InputError(
            f"{table.source} has no header, and its rows are not those of the PeMS clearinghouse; "
            "add a first line that names the columns, such as time,volume"
        )
    time, date = (chosen_columns(table, options.columns.get(role, ())) for role in ("time", "date"))
    if totals is not None:
        time, date = [wide.CLOCK], date or time
    when = find_time_columns(table, next(iter(time), None), date)
    roles = find_roles(table, options.columns, when.date + when.clock + (totals or []))
    if not roles.keys() & {*_MEASURES, "occupancy"}:
        raise InputError(
            f"{table.source} has no column named like a volume, a speed or a toll; it has "
            f"{table.listing()}, so name the right one with --volume-column or --speed-column"
        )
    roles = {"time": when.date + when.clock} | roles
    names = {role: [table.names[index] for index in roles[role]] for role in roles if roles[role]}
    export = Export(table.source, table.grid.form, table.remarks, 0, names)
    export.station = pems.station_in_remarks(table)
    return export, roles, when


def read_values(
    export: Export,
    table: Table,
    roles: Roles,
    when: TimeColumns,
    columns: dict[int, Column],
    options: Options,
    log: FitLog,
) -> None:
    """Give the export its times and numbers."""
    names = export.names
    if "time" in names:
        if len(when.date) == 1:
            columns[when.date[0]] = _with_separators(columns[when.date[0]], options.date_order)
        export.times = when.read(table, columns)
    mark = table.decimal_mark()
    for role in sorted(roles.keys() - {*_TEXT, "time", "occupancy"}):
        counts = role in ("volume", "lane volumes", "managed", "free")
        export.numbers[role] = [
            read_numbers(columns[index], options.decimal, neighbours=mark, counts=counts)
            for index in roles[role]
        ]
    # A ramp has no speeds, and some exports keep an empty column for what they do not measure.
    for role in sorted(export.numbers.keys() & {"speed", "density"}):
        if np.isnan(export.numbers[role]).all() and len(export.numbers) > 1:
            log.note(f"{quoted(names.pop(role)[0])} is empty, and not used.")
            del export.numbers[role]


def _with_separators(dates: Column, order: str | None) -> Column:
    """Dates such as 240311 and 11032024, which only a given order makes readable."""
    if not re.fullmatch(r"\d{5,8}", tidy(next(filter(tidy, dates.cells), ""))):
        return dates
    digits = dates.distinct(str)
    if not all(map(str.isdecimal, digits.values())) or all(map(is_stamp, digits.values())):
        return dates
    if not order:
        raise dates.refusal(
            next(iter(digits)), "a date with no separators; give --date-order ymd, dmy or mdy"
        )
    # A spreadsheet drops a leading zero.
    width = 8 if max(map(len, digits.values())) > 6 else 6
    first = width - 4 if order == "ymd" else 2
    padded = {cell: text.zfill(width) for cell, text in digits.items()}
    split = {c: f"{t[:first]}-{t[first : first + 2]}-{t[first + 2 :]}" for c, t in padded.items()}
    return dates._replace(cells=[split.get(cell, cell) for cell in dates.cells])


def _check_addable(export: Export, clearinghouse: bool, wanted: Sequence[str]) -> None:
    if clearinghouse:
        raise InputError("a PeMS station counts all of its lanes, so give one --station")
    column = export.text.get("station")
    for name in wanted:
        if not column or tidy(name) not in column.distinct(str).values():
            raise InputError(
                f"{export.source} has no rows of station {name!r}. The counts of several --station "
                "are added together, so every file must have a station column that includes each "
                "of them"
            )
    export.station = " + ".join(wanted)


def _check_listed_values(columns: dict[int, Column], where: dict[int, list[str]]) -> None:
    for index, values in where.items():
        column = columns[index]
        for value in sorted(set(map(tidy, values)) - set(map(tidy, set(column.cells)))):
            raise InputError(
                f"in {column.source}, no row has {quoted(column.name)} equal to {value!r}; "
                "leave it out of --where"
            )


def _conditions(
    table: Table, roles: Roles, clearinghouse: bool, options: Options
) -> dict[int, list[str]]:
    where: dict[int, list[str]] = {}
    for name, values in options.conditions().items():
        if (index := table.index(name)) is not None:
            where.setdefault(index, []).extend(values)
    for index in roles.get("station", ())[:1]:
        if options.station:
            where[index] = list(options.station)
        elif not where:  # the first rows may spare reading a whole district
            mainline = pems.mainline_stations(table) if clearinghouse else []
            _only_station(table.source, table.examples(index), mainline)
    return where


def _only_station(source: str, cells: Iterable[str], mainline: list[str]) -> str | None:
    stations = list(dict.fromkeys(cells))
    if len(stations) > 1:
        among = f"{some(mainline)} on the mainline" if mainline else some(stations)
        raise InputError(
            f"{source} holds several stations, among them {among}; choose one with --station"
        )
    return next(iter(stations), None)


def _check_one_station(exports: list[Export], options: Options) -> None:
    if not any(export.rows for export in exports):
        raise InputError(f"in {exports[0].source}, {exports[0].remarks}")
    sources = {export.station: export.source for export in exports if export.station}
    if len(options.station) == 1:
        (station,) = options.station
        for export in exports:
            if options.origin and export.rows and not export.station:
                raise InputError(
                    f"{export.source} names no station, and no --origin or --off-ramp names the "
                    "file"
                )
            if export.station not in (None, tidy(station)):
                export.rows, export.remarks = 0, f"it is for station {export.station}"
                export.other_stations = [export.station]
        if tidy(station) not in sources:
            found = (
                f"the files are for {some(map(str, sources))}"
                if sources
                else "none names a station"
            )
            raise InputError(f"--station is {station!r}, which no file has: {found}")
    elif len(sources) > 1:
        (one, first), (other, second) = list(sources.items())[:2]
        raise InputError(
            f"{first} is for station {one}, and {second} is for station {other}; choose one with "
            "--station"
        )


def some(cells: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(cells))
    return ", ".join(map(quoted, distinct[:8])) + (", ..." if len(distinct) > 8 else "")
