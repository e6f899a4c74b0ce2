"""A column of cells, and what can be told of a cell or a name by itself."""

import functools
import re
import reprlib
import unicodedata
from array import array
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from managed_lanes_env.utils.errors import InputError

T = TypeVar("T")

_MISSING = {"", "-", "--", "---", ".", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "\\n"}
_MISSING |= {"nan", "nat", "null", "none", "missing"}
_PLAIN = str.maketrans("−–—‐’", "----'", "\u200b\u200e\u200f\u2060\ufeff\u00ad")
_VALUE = re.compile(
    r"[-+($€£]*\s?\.?\d[-+\d\s.,'/:etz)%$€£]*([ap]\.?m\.?|mph|km/h|min|usd|h)?"
    r"|.{0,30}\d:\d\d.{0,20}|(\d\d?[-\s])?[a-z]{3,9}[-.\s]+(\d\d?,?\s)?\d{2,4}"
    r"|(12 )?(midnight|noon)|\d{4}_\d{4}"
)
# What a spreadsheet shows for a failed formula, in any language, or for too narrow a column.
_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/]*[!?]|#n/?[adv]|#{3,}|err:\d{3}")
# Databases run such words together, as in "stationid" and "avgspeed".
_JOINED = re.compile(
    r"station|detector|sensor|site|vds|lanes?|id|number|num|no|name|type|avg|average|mean|total"
    r"|speed|limit|volume|vol|flow|count|vehicles?|veh|occupancy|occ|mph|kmh|kph|start|end|time"
    r"|pct|percent|observed|imputed|abs|pm|direction|dir|travel|rate"
)
_SHORT = reprlib.Repr()
_SHORT.maxstring = 60


class Column(NamedTuple):
    source: str
    name: str
    cells: list[str]
    lines: "array[int]"

    def refusal(self, cell: str, problem: str) -> InputError:
        line = self.lines[self.cells.index(cell)]
        if is_error(cell):
            problem = "which is a spreadsheet's error message; correct that cell and save again"
        return InputError(
            f"{self.source}, line {line}: {quoted(self.name)} is {quoted(cell.strip())}, {problem}"
        )

    def distinct(self, read: Callable[[str], T]) -> dict[str, T]:
        """`read` of each different cell that is not missing, in order of appearance."""
        tidied = ((cell, tidy(cell)) for cell in dict.fromkeys(self.cells))
        return {cell: read(text) for cell, text in tidied if text not in _MISSING}


def quoted(text: str) -> str:
    return _SHORT.repr(text)


def tidy(cell: str) -> str:
    """Lower case, plain spaces, dashes and digits, and none of a spreadsheet's text marks."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_PLAIN)
    return cell.strip().removeprefix('="').strip("'\" ").lower()


def is_missing(cell: str) -> bool:
    return tidy(cell) in _MISSING


def is_error(cell: str) -> bool:
    return bool(_ERROR.fullmatch(tidy(cell)))


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date, a time or a failed formula, as opposed to a name."""
    text = tidy(cell)
    return len(cell) < 80 and bool(_VALUE.fullmatch(text) or _ERROR.fullmatch(text))


@functools.lru_cache(maxsize=1 << 12)
def words(name: str) -> str:
    """A name as plain words: "Lane1_Flow (Veh/h)" gives "lane 1 flow veh per h"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|ID\b)", " ", name).replace("/", " per ")
    found = re.findall(r"[^\W\d_]+|\d+|%", tidy(spaced))
    return " ".join(
        " ".join(parts) if "".join(parts := _JOINED.findall(word)) == word else word
        for word in found
    )
