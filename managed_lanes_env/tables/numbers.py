"""Numbers, whichever marks they use for decimals and thousands."""

import math
import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.tables.cells import Column, tidy

DECIMAL_MARKS = ("point", "comma")
_DRESSING = re.compile(r"(us)?\$|[€£%]|\b(usd|eur|gbp)\b")
_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?=[{point}]?\d)([1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|\d*)"
        rf"([{point}]\d*)?(e[-+]?\d+)?",
        re.ASCII,
    )
    for mark, point, group in (("point", ".", ","), ("comma", ",", "."))
}


def read_numbers(
    column: Column,
    decimal: str | None = None,
    *,
    neighbours: str | None = None,
    counts: bool = False,
    may_be_empty: bool = True,
    if_unsure: str = "give --decimal point or comma",
) -> NDArray[np.float64]:
    """The column's numbers, with NaN for missing ones.

    Where nothing in the column settles a cell such as 1,234, the decimal mark of its `neighbours`
    may, and so may its kind: `counts` are whole, and the other quantities stay below 1,000.
    Failing that, the refusal ends with the remedy `if_unsure`.
    """
    readings = column.distinct(_readings)
    for cell, both in readings.items():
        if not both:
            remedy = "correct it or leave it empty" if may_be_empty else "correct it, or write 0"
            raise column.refusal(cell, f"which is not a number; {remedy}")
    only = {next(iter(both)): cell for cell, both in reversed(readings.items()) if len(both) == 1}
    if decimal and (others := [cell for mark, cell in only.items() if mark != decimal]):
        raise column.refusal(others[0], f"which is not a number with a decimal {decimal}")
    if len(only) == 2:
        raise column.refusal(
            only["comma"],
            f"but the column also holds {only['point'].strip()!r}; use one decimal mark throughout",
        )
    mark = decimal or next(iter(only), None)
    mark = mark or _likely_mark(column, readings, neighbours, counts, if_unsure)
    values = {cell: both[mark] for cell, both in readings.items()}
    return np.array([values.get(cell, math.nan) for cell in column.cells], dtype=float)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that these cells prove, if they prove just one."""
    proofs = {next(iter(both)) for cell in cells if len(both := _readings(tidy(cell))) == 1}
    return proofs.pop() if len(proofs) == 1 else None


def _readings(text: str) -> dict[str, float]:
    """The value under each decimal mark that can read the text."""
    text = _DRESSING.sub("", text).strip()
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text = "-" + text[1:-1].strip()
    found = {}
    for mark, spelling in _SPELLINGS.items():
        if match := spelling.fullmatch(text):
            whole = re.sub(r"\D", "", match[1]) or "0"
            value = float(f"{whole}.{(match[2] or '')[1:]}{match[3] or ''}")
            if math.isfinite(value):
                found[mark] = -value if text.startswith("-") else value
    return found


def _likely_mark(
    column: Column,
    readings: dict[str, dict[str, float]],
    neighbours: str | None,
    counts: bool,
    remedy: str,
) -> str:
    unsure = {cell: both for cell, both in readings.items() if both["point"] != both["comma"]}
    if not unsure:
        return "point"
    cell, both = next(iter(unsure.items()))
    small, large = sorted(both, key=lambda mark: abs(both[mark]))
    bare = [abs(each["point"]) for key, each in readings.items() if key not in unsure]
    whole = all(each[small].is_integer() for each in unsure.values())
    if not counts or max(bare, default=0) >= 1000 or (whole and not bare):
        return small
    # Thousands carry on from where the counts without a mark stop.
    least = min(abs(each[large]) for each in unsure.values())
    most = max(abs(each[large]) for each in unsure.values())
    as_thousands = most < 50_000 and least <= 3 * max(bare, default=math.inf)
    likely = large if as_thousands else small
    if neighbours == likely or (as_thousands and not neighbours):
        return likely
    raise column.refusal(cell, f"which could be {both[small]:g} or {both[large]:g}; {remedy}")
