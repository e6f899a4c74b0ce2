"""From files to exports: the columns that matter, in the rows of the stations that are wanted."""

import dataclasses
import functools
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.options import Options
from managed_lanes_bench.calibration.readers import pems, wide
from managed_lanes_bench.calibration.readers.coded import Coded, CodedRows, Codes, read_coded
from managed_lanes_bench.calibration.readers.columns import (
    Roles,
    chosen_columns,
    find_roles,
    is_quantity,
    station_key,
)
from managed_lanes_bench.calibration.readers.station_list import StationList
from managed_lanes_env.seam import Floats
from managed_lanes_env.tables.cells import Column, quoted, tidy, words
from managed_lanes_env.tables.dates import has_clock, is_stamp
from managed_lanes_env.tables.formats import Row
from managed_lanes_env.tables.numbers import read_numbers
from managed_lanes_env.tables.table import NoTableError, Table, read_tables
from managed_lanes_env.tables.times import TimeColumns, Times, find_time_columns
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike
from managed_lanes_env.utils.progress import progress

_MEASURES = ("volume", "speed", "density", "managed", "free", "toll", "saving")
_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".xlsx", ".xls", ".parquet", ".pq")
_TEXT = ("station", "lane", "holiday")
_FOR_A_CORRIDOR = (*_TEXT, "time", "volume", "lane volumes", "speed", "observed", "imputed")
_FLAGS = {"true": "1", "yes": "1", "y": "1", "t": "1", "false": "0", "no": "0", "n": "0", "f": "0"}


@dataclass
class Export:
    """One table or some of its rows, with the numbers read and the file itself let go."""

    source: str
    form: str
    remarks: str  # what the file says around the table, or why it has no rows
    rows: int = 0
    names: dict[str, list[str]] = field(default_factory=dict)  # by role
    # By role and column: the different values, and each row's place among them.
    values: dict[str, list[Floats]] = field(default_factory=dict)
    codes: dict[str, list[Codes]] = field(default_factory=dict)
    text: dict[str, Coded] = field(default_factory=dict)  # by role
    chosen: list[Coded] = field(default_factory=list)  # of which the options allow several values
    others: list[Coded] = field(default_factory=list)  # any of which may split the rows
    times: Times | None = None  # the different ones
    time_codes: Codes = field(default_factory=lambda: np.zeros(0, np.uint8))
    has_times_of_day: bool = False
    seconds: Floats | None = None  # of `times`, once the order of their dates is settled
    step: int | None = None  # the whole table's
    usual_speed: float = 0  # the same
    station: str | None = None
    kind: str | None = None  # of the station, where the layout says
    lanes: int | None = None
    date_order: str | None = None  # where the layout fixes it
    unused: list[str] = field(default_factory=list)  # the other columns' names
    other_stations: list[str] = field(default_factory=list)  # that are not wanted

    def numbers(self, role: str) -> list[Floats]:
        """By column and row."""
        pairs = zip(self.values.get(role, ()), self.codes.get(role, ()), strict=True)
        return [values[codes] for values, codes in pairs]

    def stations(self) -> list[str]:
        return self.text["station"].labels() if "station" in self.text else [self.station or ""]

    def of(self, rows: Codes) -> "Export":
        return dataclasses.replace(
            self,
            rows=len(rows),
            codes={role: [each[rows] for each in codes] for role, codes in self.codes.items()},
            text={role: column.of(rows) for role, column in self.text.items()},
            chosen=[column.of(rows) for column in self.chosen],
            others=[column.of(rows) for column in self.others],
            time_codes=self.time_codes[rows],
        )


def read_exports(
    paths: Sequence[PathLike],
    options: Options,
    log: FitLog,
    listed: StationList | None = None,
    name_others: bool = False,
) -> Iterator[Export]:
    """The rows of the `listed` stations, or else those of `--station`.

    `name_others` finds the stations that `--station` leaves out, in one more pass through a file.
    """
    files = {os.path.realpath(path): path for path in files_in(paths)}
    unseen, listing, named = options.column_names(), "", options.column_names()
    keys = set(map(station_key, options.station))
    if listed:
        files.pop(os.path.realpath(listed.table.grid.source), None)  # it may lie in the same folder
        unseen = {name: flag for name, flag in unseen.items() if listed.table.index(name) is None}
        keys = listed.keys
    if not files:
        raise InputError("no data file is given" + ", only the station list" * bool(listed))
    empty = []
    with progress("reading", len(files)) as advance:
        for path in files.values():
            try:
                tables = read_tables(
                    path, is_quantity, named=named, sheet=options.sheet, encoding=options.encoding
                )
            except NoTableError:
                empty.append(os.fspath(path))
                if len(empty) == len(files):
                    raise
                tables = []
                yield Export(os.fspath(path), "no table", "it has no rows of data")
            for table in tables:
                clearinghouse = pems.as_clearinghouse(table)
                unfolded = wide.unfold(table, keys, options, log)
                table = unfolded.table if unfolded else clearinghouse or table
                unseen = {name: flag for name, flag in unseen.items() if table.index(name) is None}
                listing = listing or f"{table.source} has {table.listing() or 'no header'}"
                if len(files) * len(tables) == 1:
                    _refuse_unseen(unseen, listing)
                export, roles, when = _describe(table, unfolded, options)
                if clearinghouse:
                    export.date_order = "mdy"
                _fill(export, table, roles, when, bool(clearinghouse), listed, options, log)
                if name_others and options.station and "station" in roles:
                    names = {tidy(row[roles["station"][0]]) for _, row in table.data_rows()}
                    export.other_stations = sorted(names - {"", *map(tidy, options.station)})
                yield export
            advance(1)
    if empty:
        log.warn(f"These files have no rows of data, and are skipped: {some(empty)}.")
    _refuse_unseen(unseen, listing)


def files_in(paths: Sequence[PathLike]) -> list[Path]:
    """The files, with each folder standing for the tables in it and in its folders."""
    files = []
    for path in map(Path, paths):
        inside = (each for each in sorted(path.rglob("*")) if each.suffix.lower() in _SUFFIXES)
        files += [
            each
            for each in inside
            if each.is_file()
            and not any(part.startswith((".", "~")) for part in each.relative_to(path).parts)
        ] or [path]
    return files


def _refuse_unseen(unseen: dict[str, str], listing: str) -> None:
    for name, flag in unseen.items():
        raise InputError(f"{flag} names the column {name!r}, which no file has; {listing}")


def _describe(
    table: Table, unfolded: wide.Unfolded | None, options: Options
) -> tuple[Export, Roles, TimeColumns]:
    """An export with no rows yet, and what each column holds."""
    if not table.names:
        raise InputError(
            f"{table.source} has no header, and its rows are not those of the PeMS clearinghouse; "
            "add a first line that names the columns, such as time,volume"
        )
    time, date = (chosen_columns(table, options.columns.get(role, ())) for role in ("time", "date"))
    if unfolded and unfolded.has_clock:
        time, date = [wide.CLOCK], date or time
    when = find_time_columns(table, next(iter(time), None), date)
    taken = when.date + when.clock + (unfolded.totals if unfolded else [])
    roles = find_roles(table, options.columns, taken)
    if not roles.keys() & {*_MEASURES, "occupancy"}:
        raise InputError(
            f"{table.source} has no column named like a volume, a speed or a toll; it has "
            f"{table.listing()}, so name the right one with --volume-column or --speed-column"
        )
    export = Export(table.source, table.grid.form, table.remarks)
    export.station = pems.station_in_remarks(table)
    return export, {"time": when.date + when.clock} | roles, when


def _fill(
    export: Export,
    table: Table,
    roles: Roles,
    when: TimeColumns,
    clearinghouse: bool,
    listed: StationList | None,
    options: Options,
    log: FitLog,
) -> None:
    """Give the export its rows, or else say in its remarks why it has none."""
    conditions = ((table.index(name), values) for name, values in options.conditions().items())
    where = {index: values for index, values in conditions if index is not None}
    if listed:
        for role in roles.keys() - _FOR_A_CORRIDOR:
            del roles[role]
        if not _is_for_the_list(export, table, roles, when, listed):
            return
    elif "station" in roles and options.station:
        where[roles["station"][0]] = list(options.station)
    elif "station" in roles and not where:  # the first rows may spare reading a whole district
        mainline = pems.mainline_stations(table) if clearinghouse else []
        _only_station(table.source, table.examples(roles["station"][0]), mainline)
    roles |= {role: roles[role][:1] for role in _TEXT if role in roles}
    export.names = {role: [table.names[i] for i in roles[role]] for role in roles if roles[role]}
    used = {*where, *(index for each in roles.values() for index in each)}
    spare = [index for index, name in enumerate(table.names) if name and index not in used]
    export.unused = [] if clearinghouse else [table.names[index] for index in spare]
    labels = [index for index in spare if not is_quantity(table.names[index])]
    if clearinghouse:
        labels = [index for index in labels if listed and index in pems.LABELS]
    rows = table.chosen_rows(where)
    if listed and "station" in roles:
        rows = _listed_rows(rows, roles["station"][0], listed, export, log)
    read = read_coded(table, rows, used, labels)
    _log_unread(table, options, log)
    export.rows = len(read.lines)
    if not export.rows:
        export.remarks = _why_no_rows(table, where, bool(listed))
        return
    as_labels = functools.cache(lambda index: read.columns[index].as_labels())
    export.text = {role: as_labels(roles[role][0]) for role in _TEXT if role in roles}
    export.chosen = [as_labels(index) for index, values in where.items() if len(values) > 1]
    export.others = [as_labels(index) for index in labels if index in read.columns]
    if not listed:
        _name_the_station(export, table, clearinghouse, options)
        _check_listed_values(read.columns, where)
    _read_times(export, table, when, read, options)
    _read_numbers(export, table, roles, read.columns, options, log)


def _is_for_the_list(
    export: Export, table: Table, roles: Roles, when: TimeColumns, listed: StationList
) -> bool:
    """Find the column that names the stations, or else the one station that the table is of."""
    if not roles.keys() & {"volume", "speed"}:
        export.remarks = "it has neither volumes nor speeds"
        return False
    if not when.date:
        raise InputError(f"{table.source} has no column of dates; name it with --date-column")
    likely = table.matching(r"\b(id|station|vds|detector|site|sensor|name)\b")
    for index in (*roles.get("station", ()), *likely):
        is_lane = "lane" in words(table.names[index]).split()
        if not is_lane and listed.keys.intersection(map(station_key, table.examples(index))):
            roles["station"] = [index]
            break
    if "station" in roles:
        return True
    export.station = export.station or _station_in_path(table.source, listed.keys)
    if station_key(export.station) not in listed.stations:
        export.other_stations = [export.station]
        export.remarks = f"station {export.station} is not among the chosen ones of the list"
    return not export.other_stations


def _station_in_path(source: str, keys: set[str]) -> str:
    """The station in the file's name, or else in its folder's."""
    for name in map(tidy, reversed(Path(source).parts[-2:])):
        found = [key for key in keys if re.search(rf"(?<![^\W_]){re.escape(key)}(?![^\W_])", name)]
        found = found or [it for it in map(station_key, re.findall(r"\d{5,}", name)) if it in keys]
        if len(found) == 1:
            return found[0]
        if found:
            break
    raise InputError(
        f"{source} does not say which station its rows are for; add a column called station, or "
        "put the station's name, and no other station's, in the name of the file or of its folder"
    )


def _listed_rows(
    rows: Iterable[Row], index: int, listed: StationList, export: Export, log: FitLog
) -> Iterator[Row]:
    is_wanted: dict[str, bool] = {}
    others = 0
    for row in rows:
        if (wanted := is_wanted.get(name := row[1][index])) is None:
            wanted = is_wanted[name] = station_key(name) in listed.stations
        if wanted:
            yield row
        else:
            others += 1
    export.other_stations = [
        tidy(it) for it, wanted in is_wanted.items() if tidy(it) and not wanted
    ]
    log.drop(others, "rows of stations that are not in the list, or not chosen")


def _log_unread(table: Table, options: Options, log: FitLog) -> None:
    for reason, count in table.skipped.items():
        log.drop(count, f"lines that are {reason}")
    if not options.origin:  # where the rows of one place are all passed over for the next
        log.drop(table.passed_over, "rows that --where or --station leaves out")
    for sheet in table.other_sheets:
        log.warn(
            f"{sheet} is not read, because its header has no known column name. To read it, give "
            "--sheet."
        )


def _why_no_rows(table: Table, where: Mapping[int, list[str]], has_list: bool) -> str:
    if has_list:
        return f"it has no row of a listed station{' that --where allows' * bool(where)}"
    if not where:
        return "there is a header and no rows of data"
    wanted = (
        f"{quoted(table.names[index])} equal to {' or '.join(map(repr, values))}"
        for index, values in where.items()
    )
    others = some(cell for index in where for cell in table.examples(index))
    return f"no row has {' and '.join(wanted)}; the first rows have {others or 'empty cells'}"


def _name_the_station(export: Export, table: Table, clearinghouse: bool, options: Options) -> None:
    if len(options.station) > 1:
        _check_addable(export, clearinghouse, options.station)
    elif "station" in export.text:
        export.station = _only_station(table.source, map(tidy, export.stations()), [])
    if clearinghouse and export.station:
        export.lanes, export.kind = pems.describe_station(table, export.station)


def _read_times(
    export: Export, table: Table, when: TimeColumns, read: CodedRows, options: Options
) -> None:
    if not (indices := when.date + when.clock):
        export.time_codes = np.arange(export.rows)
        return
    columns, export.time_codes = read.combinations(indices)
    stamps = (tidy(cell) for index in when.date for cell in columns[index].cells)
    export.has_times_of_day = bool(when.date) and (bool(when.clock) or any(map(has_clock, stamps)))
    if len(when.date) == 1:
        columns[when.date[0]] = _with_separators(columns[when.date[0]], options.date_order)
    export.times = when.read(table, columns)


def _read_numbers(
    export: Export,
    table: Table,
    roles: Roles,
    columns: dict[int, Coded],
    options: Options,
    log: FitLog,
) -> None:
    mark = table.decimal_mark()

    def read(role: str, column: Column) -> Floats:
        if role in ("observed", "imputed"):
            column = column._replace(cells=[_FLAGS.get(tidy(it), it) for it in column.cells])
        counts = role in ("volume", "lane volumes", "managed", "free")
        return read_numbers(column, options.decimal, neighbours=mark, counts=counts)

    for role in sorted(roles.keys() - {*_TEXT, "time", "occupancy"}):
        export.values[role] = [read(role, columns[index].distinct) for index in roles[role]]
        export.codes[role] = [columns[index].codes for index in roles[role]]
    # A ramp has no speeds, and some exports keep an empty column for what they do not measure.
    for role in sorted(export.values.keys() & {"speed", "density"}):
        if np.isnan(np.concatenate(export.values[role])).all() and len(export.values) > 1:
            log.note(f"{quoted(export.names.pop(role)[0])} is empty, and not used.")
            del export.values[role], export.codes[role]
    if "speed" in export.values:
        stride = export.rows // 100_000 | 1
        pairs = zip(export.values["speed"], export.codes["speed"], strict=True)
        speeds = np.concatenate([values[codes[::stride]] for values, codes in pairs])
        export.usual_speed = float(np.median(speeds[speeds > 0])) if (speeds > 0).any() else 0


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
    for name in wanted:
        if "station" not in export.text or tidy(name) not in map(tidy, export.stations()):
            raise InputError(
                f"{export.source} has no rows of station {name!r}. The counts of several --station "
                "are added together, so every file must have a station column that includes each "
                "of them"
            )
    export.station = " + ".join(wanted)


def _check_listed_values(columns: dict[int, Coded], where: dict[int, list[str]]) -> None:
    for index, values in where.items():
        column = columns[index].distinct
        for value in sorted(set(map(tidy, values)) - set(map(tidy, set(column.cells)))):
            raise InputError(
                f"in {column.source}, no row has {quoted(column.name)} equal to {value!r}; "
                "leave it out of --where"
            )


def _only_station(source: str, cells: Iterable[str], mainline: list[str]) -> str | None:
    stations = list(dict.fromkeys(cells))
    if len(stations) > 1:
        among = f"{some(mainline)} on the mainline" if mainline else some(stations)
        raise InputError(
            f"{source} holds several stations, among them {among}; choose one with --station"
        )
    return next(iter(stations), None)


def check_one_station(exports: list[Export], options: Options) -> None:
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
            subject = "its station" if options.origin else "--station"
            raise InputError(f"{subject} is {station!r}, which no file has: {found}")
    elif len(sources) > 1:
        (one, first), (other, second) = list(sources.items())[:2]
        raise InputError(
            f"{first} is for station {one}, and {second} is for station {other}; choose one with "
            "--station"
        )


def some(cells: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(cells))
    return ", ".join(map(quoted, distinct[:8])) + (", ..." if len(distinct) > 8 else "")
