"""A day's tolls, from a table with a column for all signs, for each sign or for each weekday."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.tables.cells import Column, is_value, quoted, tidy, words
from managed_lanes_env.tables.clocks import clock_text, range_end, read_clocks, whole_minutes
from managed_lanes_env.tables.dates import named_days
from managed_lanes_env.tables.numbers import read_numbers
from managed_lanes_env.tables.table import Table, read_tables
from managed_lanes_env.utils.arrays import MINUTES_A_DAY
from managed_lanes_env.utils.checks import refusal
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike
from managed_lanes_env.utils.warning import warn

_MAX_BYTES = 10_000_000
_DAY = r"days?( of( the)? week| type)?|weekday"
_GROUP = rf"^({_DAY}|date|direction|dir|(vehicle )?class)$"
_END = r"^(end|to|until)\b|\bend$"
_HOUR, _MINUTE = (
    r"(start )?(hours?|hr|h)( of( the)? day)?",
    r"(start )?min(utes?)?( of( the)? day)?",
)
_CLOCK = r"(start |clock |local )?time( of( the)? day)?( hh mm)?|start|from|begin|clock|period"
T = TypeVar("T")

_TOLL = (r"\b(toll|price)s?\b", r"\b(rate|fee|charge|fare|dollars|usd|cents)\b")
_NOT_A_WHOLE_TOLL = r"\b(per (mi|mile|km|kilomet\w+)|increments?|increase|delta|change)\b"
_PLAIN_TOLL = r"^(toll|price)( dollars| usd)?$"
_DRESSING = re.compile(r"(?i)(?<![a-z])(tolls?|prices?|dollars|usd|cents)(?![a-z])|[_()\[\]$]")
_NUMBERED = re.compile(r"((?P<kind>sign|gantry|entrance)( no| number)? )?(?P<number>\d+)")
# Words that tell tolls apart by something other than the place.
_NOT_A_PLACE = re.compile(
    r"(car|auto|[hs]ov|solo|carpool|truck|hgv|lgv|van|bus|buses|motorcycle|axle|class|vehicle"
    r"|transponder|tag|video|plate|cash|min|max|minimum|maximum|peak|holiday|summer|winter)s?"
    r"|[nsew]b|(north|south|east|west|in|out)bound|20\d\d"
)
_HOW_TO_PICK_A_DAY = (
    "pick one with --weekday (in Python, pass weekday to benchmark, or day to load)"
)


def read_schedule(
    path: PathLike,
    max_dollars: float = np.inf,
    signs: Sequence[str] | None = None,
    *,
    day: str | None = None,
) -> NDArray[np.float64]:
    """The toll in dollars for each of the day's 1,440 minutes.

    Each row's toll holds until the next row's time, and the last one holds through midnight.
    With `signs`, the result has a column for each. `day` picks one of several days of the week.
    """
    names = list(signs or ())
    table = _table(path, names)
    clock = _time_columns(table, names)
    ends = [i for i in table.matching(_END) if i not in clock and _is_time(table, i, names)][:1]
    tolls = _toll_columns(table, clock + ends, names, day)
    where = _rows_of_day(table, day)
    columns = table.columns([*tolls, *clock, *ends], where)
    lines = columns[clock[0]].lines
    if not lines:
        raise InputError(f"{path} has no rows of tolls")
    _check_one_day(table, lines, where)
    dollars = np.column_stack([_dollars(columns[index], max_dollars) for index in tolls])
    minutes = _minutes(*(columns[index] for index in clock))

    starts, first, which = np.unique(minutes, return_index=True, return_inverse=True)
    for row in np.flatnonzero((dollars != dollars[first][which]).any(axis=1)):
        raise InputError(
            f"{path}, lines {lines[first[which[row]]]} and {lines[row]}: two tolls for "
            f"{clock_text(minutes[row])}; a schedule covers one day, with one toll at a time"
        )
    _check_ends(columns[clock[0]], [columns[i] for i in ends], np.roll(starts, -1)[which])
    posted = dollars[first][np.searchsorted(starts, np.arange(MINUTES_A_DAY), side="right") - 1]
    if signs is None:
        return posted[:, 0]
    return np.broadcast_to(posted, (MINUTES_A_DAY, len(names))).copy()


def _table(path: PathLike, signs: list[str]) -> Table:
    tables = read_tables(path, _is_toll, named=signs, max_bytes=_MAX_BYTES)
    if len(tables) > 1:
        raise InputError(f"{path} has {len(tables)} sheets that could be the schedule; keep one")
    table = tables[0]
    if not table.names:
        width = max(at for at, cell in enumerate(table.sample[0][1]) if cell.strip())
        if width not in (1, len(signs)):
            raise InputError(
                f"{path} has no header; add a first line that names the columns, such as time,toll"
            )
        table.names = ["time", *["toll"] * width]
    return table


def _is_time(table: Table, index: int, signs: list[str]) -> bool:
    """Whether a column could hold times, as opposed to tolls or labels such as "Peak"."""
    name, cells = table.names[index], table.examples(index)
    if _is_toll(name) or words(name) in map(words, signs):
        return False
    return 2 * sum(is_value(cell) or bool(range_end(cell)) for cell in cells) > len(cells)


def _time_columns(table: Table, signs: list[str]) -> list[int]:
    """One column, or the hour's and then the minute's."""
    possible = [index for index in range(len(table.names)) if _is_time(table, index, signs)]
    patterns = (*(f"^({each})$" for each in (_HOUR, _MINUTE, _CLOCK)), r"\b(time|hour|start)\b")
    hour, minute, clock, loose = (
        [index for index in table.matching(each) if index in possible] for each in patterns
    )
    if len(hour) == len(minute) == 1 and not clock:
        return hour + minute
    spelt = [index for index in possible if ":" in "".join(table.examples(index))]
    # Failing all else, a column with the right name is read, so that its bad cell is named.
    found = clock or minute or hour or loose or spelt or table.matching("^(time|hour|minute)$")
    if not found:
        raise InputError(
            f"{table.source} needs one column named time, hour or minute; it has {table.listing()}"
        )
    ends = table.matching(_END)
    found = [i for i in found if i in spelt and i not in ends] or found
    if len(found) > 1:
        raise InputError(
            f"{table.source} has several columns of times, {table.listing(found)}; keep one"
        )
    return found


def _rows_of_day(table: Table, day: str | None) -> dict[int, list[str]]:
    """The condition that picks `day`, where a column says which days each row is for."""
    if day is None or _day_columns(table):
        return {}
    for index in table.matching(f"^({_DAY})$"):
        labels = dict.fromkeys(table.columns([index])[index].distinct(str).values())
        listing = f"{table.source} has {', '.join(map(quoted, labels))}"
        return {index: [_of_day({label: named_days(label) for label in labels}, day, listing)]}
    raise InputError(f"day is {day!r}, but {table.source} names no days; leave it out")


def _check_one_day(table: Table, lines: Sequence[int], where: dict[int, list[str]]) -> None:
    """A weekday's rows and a weekend's would otherwise blend into one schedule."""
    causes = [f"a title on line {at}; keep one" for at in table.titles if lines[0] < at < lines[-1]]
    for index in table.matching(_GROUP):
        labels = dict.fromkeys(table.columns([index], where)[index].distinct(str).values())
        if len(labels) > 1 and all(map(named_days, labels)):
            days = ", ".join(map(quoted, labels))
            causes.append(
                f"several values under {table.listing([index])}: {days}; {_HOW_TO_PICK_A_DAY}"
            )
        elif len(labels) > 1:
            causes.append(f"several values under {table.listing([index])}; keep one")
    if len(re.findall(r"^\d\d?[: ]", table.remarks, re.MULTILINE)) > 1 and table.grid.delimiter:
        causes.append("times above the header; keep one")
    for cause in causes:
        raise InputError(f"{table.source} seems to hold several schedules, with {cause}")


def _dollars(column: Column, max_dollars: float) -> NDArray[np.float64]:
    if re.search(_NOT_A_WHOLE_TOLL, words(column.name)):
        warn(
            f"{quoted(column.name)} is charged as it stands, as the whole toll from a sign to the "
            "next exit. If it is a rate by distance or a change in the toll, convert it first"
        )
    dollars = read_numbers(column, may_be_empty=False) / (
        100 if "cents" in words(column.name).split() else 1
    )
    for row in np.flatnonzero(~((dollars >= 0) & (dollars <= max_dollars))):
        allowed = "$0 or more" if max_dollars == np.inf else f"$0 to ${max_dollars:g}"
        raise column.refusal(column.cells[row], f"but a toll must be {allowed}")
    return dollars


def _minutes(column: Column, past_the_hour: Column | None = None) -> NDArray[np.int64]:
    minutes = read_clocks(column) / 60
    if past_the_hour:
        more = read_clocks(past_the_hour) / 60
        minutes = more if np.nanmax(more, initial=0) >= 60 else minutes + more
    whole = whole_minutes(column, minutes)
    if np.array_equal(np.unique(minutes), 60 * np.arange(1, 25)) and ":" not in column.cells[0]:
        raise InputError(
            f"{column.source} numbers its hours 1 to 24, so hour 1 could start at 00:00 or at "
            "01:00; number them 0 to 23"
        )
    on_a_dial = minutes.min() >= 60 and minutes.max() < 13 * 60
    if on_a_dial and not any(re.search("[ap]|^0", tidy(cell)) for cell in column.cells):
        for row in np.flatnonzero(np.diff(minutes) < 0):
            raise column.refusal(
                column.cells[row + 1],
                "which is earlier than the row before; add AM and PM, or use the 24-hour clock",
            )
    return whole % MINUTES_A_DAY


def _check_ends(starts: Column, ends: list[Column], following: NDArray[np.int64]) -> None:
    """Where rows say when they end, none may leave a gap or overlap the next."""
    column = ends[0] if ends else starts
    ranges = [range_end(tidy(cell)) for cell in column.cells]
    minutes = (read_clocks(column) if ends else np.array(ranges, dtype=float)) / 60
    # A row may end at 06:59 for one that starts at 07:00.
    for row in np.flatnonzero((following - np.floor(minutes)) % MINUTES_A_DAY > 1):
        raise column.refusal(
            column.cells[row],
            f"but the next toll starts at {clock_text(following[row])}; the rows must not overlap "
            "or leave a gap",
        )


def _is_toll(name: str) -> bool:
    return any(re.search(pattern, words(name)) for pattern in _TOLL) or bool(_days_of(name))


def _day_columns(table: Table) -> dict[int, frozenset[int]]:
    """The columns of tolls that are named after days, unless one is named plainly toll."""
    if table.matching(_PLAIN_TOLL):
        return {}
    return {
        index: days
        for index, name in enumerate(table.names)
        if (days := _days_of(name)) and _holds_values(table, index)
    }


def _toll_columns(
    table: Table, times: Collection[int], signs: Sequence[str], day: str | None
) -> list[int]:
    """One column for all signs, or one for each in the signs' order."""
    others = [index for index, name in enumerate(table.names) if name and index not in times]
    if named := _by_sign(table, others, signs):
        return named
    if by_day := _day_columns(table):
        if len(by_day) == 1 and day is None:
            return list(by_day)
        if day is None:
            raise InputError(
                f"{table.source} has tolls for several days, {table.listing(by_day)}; "
                f"{_HOW_TO_PICK_A_DAY}, or rename its column to toll"
            )
        return [_of_day(by_day, day, f"{table.source} has {table.listing(by_day)}")]
    tiers = [[i for i in table.matching(each) if i in others] for each in (_PLAIN_TOLL, *_TOLL)]
    if len(signs) > 1:  # beside a plain toll, another would be some sign's
        numbers = [index for index in others if _holds_values(table, index)]
        tiers = [*tiers[1:], numbers * (len(numbers) > 1)]
    found = next(filter(None, tiers), [])
    if not found:
        raise InputError(f"{table.source} has no column named toll; it has {table.listing()}")
    if len(found) not in (1, len(signs)):
        raise InputError(
            f"{table.source} has several columns of tolls, {table.listing(found)}; keep one"
            + f", or one for each of the signs {', '.join(map(quoted, signs))}" * (len(signs) > 1)
        )
    if len(found) > 1 and table.has_header:
        _check_unnamed(table, found, signs)
    return found


def _check_unnamed(table: Table, columns: list[int], signs: Sequence[str]) -> None:
    """Columns that name no sign can only be taken in order, and only if they could be places."""
    names = [set(words(table.names[index]).split()) for index in columns]
    common = set.intersection(*names)
    differences = [name - common for name in names]
    are_not_places = [any(map(_NOT_A_PLACE.fullmatch, each)) for each in differences]
    remedy = f"name the columns {', '.join(map(quoted, signs))}, or 'sign 1', 'sign 2' and so on"
    if common & {"class", "axle", "axles"} or sum(are_not_places) > all(differences):
        raise InputError(
            f"{table.source} has {table.listing(columns)}, which are not toll signs. Keep only "
            f"the toll that a car pays. For a different toll at each sign, {remedy}"
        )
    pairs = (f"{quoted(table.names[i])} for the {it}" for i, it in zip(columns, signs, strict=True))
    warn(
        f"{table.source} names none of the toll signs, so its columns were taken in order: "
        f"{', '.join(pairs)}. To be sure of this, {remedy}"
    )


def _of_day(days: Mapping[T, frozenset[int]], day: str, listing: str) -> T:
    """The one heading that covers `day`."""
    if not isinstance(day, str) or not (wanted := named_days(day)):
        raise InputError(refusal("day", day, "a day of the week, such as tue"))
    found = [key for key, covered in days.items() if wanted <= covered]
    if len(found) != 1:
        raise InputError(
            f"day is {day!r}, but exactly one heading must include that day; {listing}"
        )
    return found[0]


def _by_sign(table: Table, others: list[int], signs: Sequence[str]) -> list[int]:
    numbers = _sign_numbers(table, others, len(signs))
    found = {
        sign: [i for i in others if words(table.names[i]) == words(sign)]
        or [i for i in others if _bare(table.names[i]) == _bare(sign) != ""]
        or [i for i in numbers if numbers[i] == number]
        or [i for i in others if _place(table.names[i]) == _place(sign) != []]
        for number, sign in enumerate(signs, 1)
    }
    chosen = [index for indices in found.values() for index in indices]
    if not chosen:
        return []
    for sign, indices in found.items():
        if len(indices) != 1:
            raise InputError(
                f"{table.source} needs one column for the sign {sign!r} and has {len(indices)}; "
                f"its columns are {table.listing()}"
            )
    if spare := [i for i in others if i not in chosen and _holds_values(table, i)]:
        raise InputError(
            f"{table.source} has {table.listing(spare)}, which is not one of the signs "
            f"{', '.join(map(quoted, signs))}; remove it"
        )
    return chosen


def _sign_numbers(table: Table, others: list[int], count: int) -> dict[int, int]:
    """The columns named like "sign 2", as plots label them, or "toll_2", with their numbers."""
    found = {i: match for i in others if (match := _NUMBERED.fullmatch(_bare(table.names[i])))}
    numbers = {index: int(match["number"]) for index, match in found.items()}
    first = min(numbers.values(), default=1)
    if count > 1 and first <= 1 and sorted(numbers.values()) == [*range(first, first + count)]:
        return {index: number + 1 - first for index, number in numbers.items()}
    # Where they do not count the signs, "4" and "entrance 4" may be mileposts.
    return {i: number for i, number in numbers.items() if found[i]["kind"] in ("sign", "gantry")}


def _place(name: str) -> list[str]:
    """What "Entrance at mile 4" and "MP 4.0 entrance toll" have in common."""
    parts = re.findall(r"\d+(?:[.,]\d+)?|[^\W\d]+", _DRESSING.sub(" ", name).lower())
    plain = (f"{float(it.replace(',', '.')):g}" if it[0].isdecimal() else it for it in parts)
    return sorted(it for it in plain if it not in ("at", "mile", "milepost", "mp"))


def _bare(name: str) -> str:
    return words(_DRESSING.sub(" ", name))


def _days_of(name: str) -> frozenset[int]:
    return named_days(_DRESSING.sub(" ", name))


def _holds_values(table: Table, index: int) -> bool:
    return any(map(is_value, table.examples(index)))
