"""Finding the table in a file: its delimiter or sheet, its header, and the rows that are data."""

import itertools
import operator
import os
import re
from array import array
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

from managed_lanes_env._files import PathLike
from managed_lanes_env._tables.cells import Column, is_missing, is_value, quoted, tidy, words
from managed_lanes_env._tables.numbers import decimal_mark
from managed_lanes_env._tables.source import MAX_BYTES, Grid, Row, read_bytes
from managed_lanes_env._tables.text import text_grids
from managed_lanes_env._tables.workbook import is_workbook, sheet_grids

_HEAD_ROWS = 200
_REMARK = re.compile(
    r"(grand |sub-?)?totals?\b|(sum|summe|average|mean|source|notes?|generated|exported)\b"
    r"|#(?!n/a|[a-z/0]+[!?])|//"
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|(veh\w*|km|mi|m)\s?/.*|[mkv]ph\w*|[%$€£]|usd|min(utes)?|veh\w*|hh:mm"
    r"|[ymd]{2,4}[-/].*"
)


@dataclass
class Table:
    """A header and the rows under it. A table without a header has empty `names`."""

    grid: Grid
    names: list[str]
    sample: list[Row]
    # What the file says around the table, such as a title or a sheet of description.
    remarks: str = ""
    skipped: Counter[str] = field(default_factory=Counter)

    @property
    def source(self) -> str:
        return self.grid.source

    def examples(self, index: int) -> list[str]:
        """A column's first cells that are not missing, tidied."""
        cells = (row[index] for _, row in self.sample if index < len(row) and not _remark(row))
        return [tidy(cell) for cell in cells if not is_missing(cell)]

    def decimal_mark(self) -> str | None:
        """The mark that the first rows prove, or that commas between cells imply."""
        proved = decimal_mark({cell for _, row in self.sample for cell in row})
        return proved or ("point" if self.grid.delimiter == "," else None)

    def listing(self, indices: Collection[int] | None = None) -> str:
        names = self.names if indices is None else [self.names[index] for index in indices]
        return ", ".join(map(quoted, names[:12])) + (", ..." if len(names) > 12 else "")

    def index(self, name: str) -> int | None:
        """The column that the user means by `name`, whatever its case and punctuation."""
        for spelt in (str.strip, words):
            found = [i for i, each in enumerate(self.names) if each and spelt(each) == spelt(name)]
            if len(found) > 1:
                raise ValueError(f"{self.source} has {len(found)} columns {name!r}; rename one")
            if found:
                return found[0]
        return None

    def columns(
        self, indices: Collection[int], where: Mapping[int, str] | None = None
    ) -> dict[int, Column]:
        """These columns of the data rows, or of those whose cells equal `where`'s."""
        wanted = {index: tidy(value) for index, value in (where or {}).items()}
        needle = next((value for value in wanted.values() if value.isdigit()), "")
        pick = operator.itemgetter(*indices, 0)
        width, first = len(self.names), self.sample[0][0]
        lines, cells = array("q"), list[str]()
        for line, row in self.grid.rows(needle):
            if line < first:
                continue
            if (len(row) != width or not row[0][:1].isdigit()) and not self._is_data(line, row):
                continue
            if not wanted or all(tidy(row[index]) == value for index, value in wanted.items()):
                lines.append(line)
                cells += pick(row)
        return {
            index: Column(self.source, self.names[index], cells[place :: len(indices) + 1], lines)
            for place, index in enumerate(indices)
        }

    def _is_data(self, line: int, row: list[str]) -> bool:
        """Judge an unusual row, and pad it to the header's width."""
        filled = [cell for cell in row if cell.strip()]
        if not filled:
            return False
        if _remark(row) or (len(filled) == 1 and not is_value(filled[0])):
            self.skipped["notes or totals"] += 1
            return False
        if all(tidy(a) == tidy(b) for a, b in zip(row, self.names, strict=False)):
            self.skipped["the header again"] += 1
            return False
        if self.grid.delimiter and any(cell.strip() for cell in row[len(self.names) :]):
            raise ValueError(
                f"{self.source}, line {line}: {len(row)} cells under {len(self.names)} column "
                f"names; put quotation marks round any cell that holds {self.grid.delimiter!r}"
            )
        row += [""] * (len(self.names) - len(row))
        return True


def read_tables(
    path: PathLike,
    known: Callable[[str], bool],
    *,
    named: Collection[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    max_bytes: int = MAX_BYTES,
) -> list[Table]:
    """The table of a text file, or those of a workbook's sheets.

    `known` tells the column names that the caller looks for, and `named` are the user's own.
    """
    source = os.fspath(path)
    raw, gzipped = read_bytes(path, max_bytes)
    workbook = is_workbook(raw)
    grids = (
        sheet_grids(source, raw, max_bytes, sheet)
        if workbook
        else text_grids(source, raw, encoding)
    )
    found, failures, other_text = [], [], ""
    for grid in grids:
        if grid.delimiter == " " and (found or failures):
            break
        try:
            rows = (row for row in grid.rows("") if any(map(str.strip, row[1])))
            head = list(itertools.islice(rows, _HEAD_ROWS))
        except ValueError as failure:  # perhaps only under this delimiter
            failures.append(failure)
            continue
        grid = grid._replace(form=f"gzip, {grid.form}") if gzipped else grid
        located = _locate(grid, head, known, {words(name) for name in named})
        found += [located] if located else []
        if workbook and not (located and located[0][0]):
            other_text += _joined(head)
    if failures and not any(score[0] for score, _ in found):
        raise failures[0]
    if not found:
        raise ValueError(
            f"{source} holds no table: it has no rows of numbers in two columns or more"
        )
    best = max(found, key=lambda each: each[0])[1]
    tables = [table for score, table in found if workbook and score[0]] or [best]
    for table in tables:
        table.remarks += other_text
    return tables


def _locate(
    grid: Grid, head: list[Row], known: Callable[[str], bool], named: set[str]
) -> tuple[tuple[bool, int], Table] | None:
    """The header with a known name and the longest run of data under it, and that score."""
    rows = [cells for _, cells in head]
    wide = [sum(bool(cell.strip()) for cell in row) > 1 for row in rows]
    has_value = [
        any(map(is_value, row)) and not (named and named <= set(map(words, row))) for row in rows
    ]
    data = [wide[i] and has_value[i] and not rows[i][0].startswith("# ") for i in range(len(rows))]
    headers = [
        i
        for i, row in enumerate(rows)
        if wide[i] and not has_value[i] and not all(map(is_missing, row))
    ]
    options = []
    for at, end in zip(headers, [*headers[1:], len(rows)], strict=False):
        names, top = _names(rows[at]), at
        if at and not has_value[at - 1] and _are_units(names):
            top = at - 1
            pairs = itertools.zip_longest(_names(rows[top]), names, fillvalue="")
            names = _names([f"{name} {unit}" for name, unit in pairs])
        if run := sum(data[at + 1 : end]):
            options.append(
                ((any(known(n) or words(n) in named for n in names), run), top, at, names)
            )
    if not options:
        if not any(data):
            return None
        at = data.index(True)
        return (False, sum(data)), Table(grid, [], head[at:], _joined(head[:at]))
    score, _, _, names = max(options, key=lambda option: option[0])
    _, top, at, _ = next(option for option in options if option[3] == names)
    return score, Table(grid, names, head[at + 1 :], _joined(head[:top]))


def _names(row: list[str]) -> list[str]:
    names = [" ".join(cell.split()) for cell in row]
    while names and not names[-1]:
        names.pop()
    return names


def _are_units(names: list[str]) -> bool:
    return all(_UNIT.fullmatch(tidy(name)) for name in names if not is_missing(name))


def _remark(row: list[str]) -> bool:
    return bool(_REMARK.match(tidy(next((cell for cell in row if cell.strip()), ""))))


def _joined(rows: list[Row]) -> str:
    return "".join(" ".join(cells) + "\n" for _, cells in rows)
