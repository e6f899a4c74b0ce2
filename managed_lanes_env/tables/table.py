"""Finding the table in a file: its delimiter or sheet, its header, and the rows that are data."""

import functools
import itertools
import operator
import os
import re
from array import array
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from managed_lanes_env.tables.cells import (
    Column,
    is_error,
    is_missing,
    is_value,
    quoted,
    tidy,
    words,
)
from managed_lanes_env.tables.formats import MAX_BYTES, MAX_ROWS, Grid, Row, read_grids
from managed_lanes_env.tables.intervals import interval_columns
from managed_lanes_env.tables.numbers import decimal_mark
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike

_HEAD_ROWS = 200
_ROWS_OF_A_SHEET = 10  # fewer, beside a longer table, are a description
_REMARK = re.compile(
    r"(grand |sub-?)?totals?\b|(sum|summe|average|mean|source|notes?|generated|exported)\b"
    r"|#|//"
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|(veh\w*|km|mi|m)\s?/.*|[mkv]ph\w*|[%$€£]|usd|min(utes)?|veh\w*|hh:mm"
    r"|[ymd]{2,4}[-/].*"
)


class NoTableError(InputError):
    """A file is empty, or has no rows of data."""


@dataclass
class Table:
    """A header and the rows under it. A table without a header has empty `names`."""

    grid: Grid
    names: list[str]
    sample: list[Row]
    # What the file says around the table, such as a title or a sheet of description.
    remarks: str = ""
    skipped: Counter[str] = field(default_factory=Counter)
    titles: list[int] = field(default_factory=list)  # lines of one text among the rows
    other_sheets: list[str] = field(default_factory=list)  # long ones that gave no table
    has_header: bool = True
    passed_over: int = 0  # rows that the last `where` left out, unless a number spared reading them

    @property
    def source(self) -> str:
        return self.grid.source

    def examples(self, index: int) -> list[str]:
        """A column's first cells that are not missing, tidied."""
        cells = (row[index] for row in self._first_rows if index < len(row))
        return [tidy(cell) for cell in cells if not is_missing(cell)]

    @functools.cached_property
    def _first_rows(self) -> list[list[str]]:
        return [row for _, row in self.sample if not _remark(row)]

    def decimal_mark(self) -> str | None:
        """The mark that the first rows prove, or that commas between cells imply."""
        proved = decimal_mark({cell for _, row in self.sample for cell in row})
        return proved or ("point" if self.grid.delimiter == "," else None)

    def listing(self, indices: Collection[int] | None = None) -> str:
        names = self.names if indices is None else [self.names[index] for index in indices]
        return ", ".join(map(quoted, names[:12])) + (", ..." if len(names) > 12 else "")

    def matching(self, pattern: str) -> list[int]:
        """The columns whose names, as plain words, hold the pattern."""
        return [index for index, name in enumerate(self.names) if re.search(pattern, words(name))]

    def index(self, name: str) -> int | None:
        """The column that the user means by `name`, whatever its case and punctuation."""
        for spelt in (str.strip, words):
            found = [i for i, each in enumerate(self.names) if each and spelt(each) == spelt(name)]
            if len(found) > 1:
                raise InputError(
                    f"{self.source} has {len(found)} columns named {name!r}; rename one"
                )
            if found:
                return found[0]
        return None

    def data_rows(self, needle: str = "") -> Iterator[Row]:
        """The rows that are data. Those without `needle` may be left out."""
        width, first = len(self.names), self.sample[0][0]
        for line, row in self.grid.rows(needle):
            usual = len(row) == width and row[0][:1].isdigit()
            if line >= first and (usual or self._is_data(line, row)):
                yield line, row

    def chosen_rows(self, where: Mapping[int, Collection[str]]) -> Iterator[Row]:
        """The data rows whose cells are among `where`'s."""
        wanted = {index: set(map(tidy, values)) for index, values in where.items()}
        single = (value for values in wanted.values() if len(values) == 1 for value in values)
        needle, passed_over, count = next(filter(str.isdigit, single), ""), 0, 0
        for line, row in self.data_rows(needle):
            if wanted and not all(tidy(row[index]) in values for index, values in wanted.items()):
                passed_over += 1
            elif (count := count + 1) > MAX_ROWS:
                raise InputError(f"{self.source} has more than the limit of {MAX_ROWS:,} rows")
            else:
                yield line, row
        self.passed_over = 0 if needle else passed_over

    def columns(
        self, indices: Collection[int], where: Mapping[int, Collection[str]] | None = None
    ) -> dict[int, Column]:
        """These columns of the data rows, or of those whose cells are among `where`'s."""
        pick = operator.itemgetter(*indices, 0)
        lines, cells = array("q"), list[str]()
        for line, row in self.chosen_rows(where or {}):
            lines.append(line)
            cells += pick(row)
        return {
            index: Column(self.source, self.names[index], cells[place :: len(indices) + 1], lines)
            for place, index in enumerate(indices)
        }

    def _is_data(self, line: int, row: list[str]) -> bool:
        """Judge an unusual row, and pad it to the header's width."""
        filled = [cell for cell in row if cell.strip()]
        if all(map(is_missing, filled)):
            return False
        if _remark(row) or (len(filled) == 1 and not is_value(filled[0])):
            self.skipped["notes or totals"] += 1
            self.titles += [line] * (not _remark(row))
            return False
        if all(tidy(a) == tidy(b) for a, b in zip(row, self.names, strict=False)):
            self.skipped["the header again"] += 1
            return False
        if self.grid.delimiter and any(cell.strip() for cell in row[len(self.names) :]):
            raise InputError(
                f"{self.source}, line {line}: {len(row)} cells under {len(self.names)} column "
                f"names; put quotation marks around any cell that holds {self.grid.delimiter!r}"
            )
        row += [""] * (len(self.names) - len(row))
        return True


class _Found(NamedTuple):
    known: bool
    run: int
    table: Table


def read_tables(
    path: PathLike,
    known: Callable[[str], bool],
    *,
    named: Collection[str] = (),
    is_header: Callable[[list[str]], bool | None] = lambda _: None,
    sheet: str | None = None,
    encoding: str | None = None,
    max_bytes: int = MAX_BYTES,
) -> list[Table]:
    """The table of a text or Parquet file, or those of a workbook's sheets.

    `known` tells the column names that the caller looks for, and `named` are the user's own.
    `is_header` may say whether a row is the header. Where it gives None, the row's looks decide.
    """
    source = os.fspath(path)
    heads, failures = [], []
    for grid in read_grids(path, max_bytes, sheet, encoding):
        try:
            rows = (row for row in grid.rows("") if any(map(str.strip, row[1])))
            heads.append((grid, list(itertools.islice(rows, _HEAD_ROWS))))
        except InputError as failure:  # perhaps only under this delimiter
            failures.append(failure)
    own = {words(name) for name in named}
    found = [each for grid, head in heads if (each := _locate(grid, head, known, own, is_header))]
    # Spaces split anything, so they count only if nothing else gives a table.
    found = [each for each in found if each.table.grid.delimiter != " "] or found * (not failures)
    if failures and not any(each.known for each in found):
        raise failures[0]
    if not found:
        raise NoTableError(f"{source} holds no table: it has no rows of numbers in several columns")
    best = max(found, key=lambda each: (each.known, each.run))
    if best.table.grid.delimiter or len(heads) == 1:
        return [best.table]
    tables = [
        each.table
        for each in found
        if each.table.names == best.table.names or (each.known and each.run >= _ROWS_OF_A_SHEET)
    ]
    others = {g.source: head for g, head in heads if g.source not in {t.source for t in tables}}
    tables[0].other_sheets = [name for name, head in others.items() if len(head) == _HEAD_ROWS]
    for table in tables:
        table.remarks += "".join(map(_joined, others.values()))
    if len(tables) == 1:
        tables[0].grid = tables[0].grid._replace(source=source)
    return tables


def _locate(
    grid: Grid,
    head: list[Row],
    known: Callable[[str], bool],
    own: set[str],
    is_header: Callable[[list[str]], bool | None],
) -> _Found | None:
    """Of the rows that could be the header, one with a known name and the most data under it."""
    rows = [cells for _, cells in head]
    data, headers, widest = list[bool](), list[int](), 0
    for at, row in enumerate(rows):
        wide = sum(bool(cell.strip()) for cell in row) > 1
        # The user's own names may be numbers, such as stations'.
        wordy = not any(is_value(cell) and words(cell) not in own for cell in row)
        if (verdict := is_header(row)) is not None:
            wordy = verdict
        elif wide and not wordy and not _remark(row):
            opens = len(_names(row)) > widest
            wordy = (opens and _heads_values(row, rows[at + 1 : at + 4])) or (
                (opens or not data[-1]) and bool(interval_columns(row))
            )
        widest = max(widest, len(_names(row)))
        data.append(wide and not wordy and not row[0].startswith("# "))
        if wide and wordy and not all(map(is_missing, row)):
            headers.append(at)
    options = []
    for at, end in zip(headers, [*headers[1:], len(rows)], strict=False):
        names, top = _names(rows[at]), at
        if at - 1 in headers and _are_units(names):
            top = at - 1
            pairs = itertools.zip_longest(_names(rows[top]), names, fillvalue="")
            names = _names([n if is_missing(unit) else f"{n} {unit}" for n, unit in pairs])
        if run := sum(data[at + 1 : end]):
            table = Table(grid, names, head[at + 1 :], _joined(head[:top]))
            familiar = any(known(name) or words(name) in own for name in names)
            options.append(_Found(familiar or bool(interval_columns(names)), run, table))
    if options:
        best = max(options, key=lambda each: (each.known, each.run))
        # The header may come again, at the top of each page.
        first = next(each for each in options if each.table.names == best.table.names)
        first.table.skipped["above the header"] = sum(data[: len(head) - len(first.table.sample)])
        return best._replace(table=first.table)
    if not any(data):
        return None
    at = data.index(True)
    return _Found(
        False, sum(data), Table(grid, [], head[at:], _joined(head[:at]), has_header=False)
    )


def _heads_values(row: list[str], below: list[list[str]]) -> bool:
    """Whether a row with numbers for names is a header: it has a word where the next have none."""
    return bool(below) and any(
        not is_value(cell)
        and (not is_missing(cell) or (at == 0 and not cell.strip() and ":" in below[0][0]))
        and all(at < len(each) and is_value(each[at]) for each in below)
        for at, cell in enumerate(row)
    )


def _names(row: list[str]) -> list[str]:
    names = [" ".join(cell.split()) for cell in row]
    while names and not names[-1]:
        names.pop()
    return names


def _are_units(names: list[str]) -> bool:
    return all(_UNIT.fullmatch(tidy(name)) for name in names if not is_missing(name))


def _remark(row: list[str]) -> bool:
    first, *rest = [cell for cell in row if cell.strip()] or [""]
    if is_error(first) and (rest or first.strip("# ")):
        return False
    return bool(_REMARK.match(tidy(first)))


def _joined(rows: list[Row]) -> str:
    return "".join(" ".join(cells) + "\n" for _, cells in rows)
