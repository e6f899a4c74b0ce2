"""A table's columns with one copy of each different cell, which takes a tenth of the memory."""

import itertools
from array import array
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from managed_lanes_env.tables.cells import Column, is_missing, tidy
from managed_lanes_env.tables.formats import Row
from managed_lanes_env.tables.table import Table

Codes = NDArray[Any]  # whole numbers from 0, of the smallest type that holds them
_BATCH_ROWS = 2000
_MOST_LABELS = 5000


class Coded(NamedTuple):
    distinct: Column  # each with the first line that has it
    codes: Codes  # by row

    def of(self, rows: Any) -> "Coded":
        return self._replace(codes=self.codes[rows])

    def as_labels(self) -> "Coded":
        """With one code for all spellings of a label. Code 0 is the empty cell."""
        first = {"": (0, "", 0)}
        texts = ["" if is_missing(cell) else tidy(cell) for cell in self.distinct.cells]
        for text, cell, line in zip(texts, self.distinct.cells, self.distinct.lines, strict=True):
            first.setdefault(text, (len(first), cell.strip(), line))
        _, cells, lines = zip(*first.values(), strict=True)
        codes = _small(np.array([first[text][0] for text in texts]))[self.codes]
        return Coded(self.distinct._replace(cells=list(cells), lines=array("q", lines)), codes)

    def labels(self) -> list[str]:
        """Those that the rows have, after `as_labels`."""
        return [self.distinct.cells[code] for code in pd.unique(self.codes) if code]


class CodedRows(NamedTuple):
    columns: dict[int, Coded]
    lines: Codes

    def combinations(self, indices: Sequence[int]) -> tuple[dict[int, Column], Codes]:
        """These columns without their repeated rows, and each row's place in them."""
        if len(indices) == 1:
            return {indices[0]: self.columns[indices[0]].distinct}, self.columns[indices[0]].codes
        codes = combined(self.columns[index].codes for index in indices)
        rows = _first_rows(codes, 0)
        lines, columns = array("q", self.lines[rows].tolist()), {}
        for index in indices:
            distinct, own = self.columns[index]
            cells = [distinct.cells[code] for code in own[rows].tolist()]
            columns[index] = distinct._replace(cells=cells, lines=lines)
        return columns, codes


def read_coded(
    table: Table, rows: Iterable[Row], indices: Collection[int], labels: Collection[int]
) -> CodedRows:
    """A column of `labels` is given up if it has too many different cells to hold labels."""
    seen = {i: defaultdict[str, int](itertools.count().__next__) for i in (*indices, *labels)}
    codes: dict[int, list[Codes]] = {index: [np.zeros(0, np.uint8)] for index in seen}
    first_lines, lines = {index: array("q") for index in seen}, [np.zeros(0, np.uint32)]
    rows = iter(rows)
    while batch := list(itertools.islice(rows, _BATCH_ROWS)):
        lines.append(np.array([line for line, _ in batch], np.uint32))
        for index, known in list(seen.items()):
            before = len(known)
            codes[index].append(_small(np.array([known[row[index]] for _, row in batch])))
            first_lines[index].extend(lines[-1][_first_rows(codes[index][-1], before)].tolist())
            if index in labels and len(known) > _MOST_LABELS:
                del seen[index], codes[index]
    columns = {
        index: Coded(
            Column(table.source, table.names[index], list(known), first_lines[index]),
            np.concatenate(codes.pop(index)),
        )
        for index, known in seen.items()
    }
    return CodedRows(columns, np.concatenate(lines))


def combined(columns: Iterable[Codes]) -> Codes:
    """A code for each different row of these columns, in order of appearance."""
    so_far: Any = 0
    for codes in columns:
        so_far = pd.factorize(so_far * (int(codes.max()) + 1) + codes.astype(np.int64))[0]
    return _small(so_far)


def _small(codes: Codes) -> Codes:
    return codes.astype(np.min_scalar_type(codes.max(initial=0)))


def _first_rows(codes: Codes, least: int) -> Codes:
    """Where each code from `least` on first appears. They appear in order."""
    highest = np.maximum.accumulate(codes)
    return np.searchsorted(highest, np.arange(least, int(highest[-1]) + 1).astype(codes.dtype))
