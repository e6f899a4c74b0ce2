"""Dates, timestamps and days of the week. The whole column decides which field is the day."""

import calendar
import contextlib
import datetime
import functools
import math
import re
import zoneinfo
from array import array
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.tables.cells import Column, is_missing, tidy
from managed_lanes_env.tables.clocks import SECONDS_A_DAY, clock_seconds
from managed_lanes_env.utils.errors import InputError

DATE_ORDERS = ("dmy", "mdy", "ymd")
_EPOCH = datetime.date(1970, 1, 1)
_SPREADSHEET_EPOCH = 25_569  # 1970-01-01, in a spreadsheet's days
_MONTHS = "january february march april may june july august september october november december"
_FILLER = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|\b(at|of)\b|(?<=\d)(st|nd|rd|th)\b")
_STAMP = re.compile(
    r"(?P<date>.*?)(?:^|(?<=\d)t|[\s_:,@-]+)"
    r"(?P<clock>\d\d?[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[ap]\.?\s?m\b\.?)?|\d\d?\s*[ap]\.?m\.?"
    r"|(?<=\s)\d\d?\.\d\d(?:\.\d\d)?$|(?<=\d{4}\s)\d\d$|(?<=-\d\d-\d\d[\st])\d\d$)"
    r"\s*(?P<zone>z|utc|gmt|[a-z]{1,3}[sde]t|uhr)?\s*(?P<offset>[-+]\d\d?(?::?\d\d)?)?(?P<year>\s\d{4})?"
)
_RANGE_END = re.compile(r"(?<=:\d\d)(\s+(-|to)\s+|_)\d\d?:\d\d(:\d\d)?$")
_MOST_OFFSETS = 4
_COMPACT = re.compile(r"((?:19|20)\d\d-?[01]\d-?[0-3]\d)[\st_]?(\d\d)(\d\d)?(\d\d)?(z?)")
NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_GROUPS = {"weekday": "mon-fri", "workday": "mon-fri", "weekend": "sat-sun"}


class _Stamp(NamedTuple):
    date: str
    seconds: float = 0.0
    offset: float = math.nan  # seconds ahead of UTC, where the cell says


@dataclass(frozen=True)
class Stamps:
    """A column of timestamps, read as far as it can be without knowing the order of the date."""

    column: Column
    dates: list[str]
    date_of_row: NDArray[np.intp]  # -1 where the cell is missing
    seconds: NDArray[np.float64]
    offsets: NDArray[np.float64]

    def orders(self) -> set[str]:
        """The orders that can read every date in the column."""
        possible = set(DATE_ORDERS)
        for date in self.dates:
            if not possible & _days(date).keys():
                raise self._refusal(
                    date, "whose day and month are not in the same order as in the rows above"
                )
            possible &= _days(date).keys()
        fields = [re.findall(r"\d+", date) for date in self.dates if _is_loose(date)]
        self._check_not_half_converted(fields)
        # Of two-digit fields, the year is the one that changes less often.
        if len({each[0] for each in fields}) > len({each[-1] for each in fields}):
            return possible - {"ymd"} or possible
        return possible

    def settle(self, order: str | None, elsewhere: set[str]) -> str:
        """The order that the user gives, or else the only one that this or other columns allow."""
        if order and any(map(_is_loose, self.dates)):
            for date in self.dates:
                if order not in _days(date):
                    raise self._refusal(
                        date, f"which is not a valid date with --date-order {order}"
                    )
            return order
        possible = self.orders()
        orders = sorted(possible & elsewhere or possible)
        for date in self.dates:
            days = {_days(date)[each]: each for each in orders}
            if len(days) > 1:
                spelt = (f"{_EPOCH + datetime.timedelta(day):%d %B %Y}" for day in days)
                raise self._refusal(
                    date,
                    f"which could be {' or '.join(spelt)}, and no other date shows which; give "
                    f"--date-order {' or '.join(days.values())}",
                )
        return orders[0]

    def order_matters(self) -> bool:
        return any(map(_is_loose, self.dates))

    def local_seconds(
        self, order: str, timezone: str | None, clock: NDArray[np.float64], *, utc: bool
    ) -> NDArray[np.float64]:
        """Seconds since 1970 on the road's own clock, with NaN for missing ones."""
        days = np.array([*(_days(date)[order] for date in self.dates), math.nan])
        seconds = days[self.date_of_row] * SECONDS_A_DAY + (self.seconds + clock).round()
        offsets = np.nan_to_num(self.offsets) if utc else self.offsets
        marked = np.isfinite(offsets + seconds)
        if timezone:
            seconds[marked] = _in_zone((seconds - offsets)[marked], timezone)
        # A zone that is UTC in winter shows itself by its summer.
        elif (offsets[marked] == 0).any() and not (offsets[marked] == 3600).any():
            raise self.column.refusal(
                self.column.cells[int(np.argmax(marked & (offsets == 0)))],
                "which is in UTC, but demand follows local time; give --timezone with a name such "
                "as America/Chicago, or with UTC to keep the times as they are",
            )
        return np.asarray(seconds)

    def _check_not_half_converted(self, loose: list[list[str]]) -> None:
        """A spreadsheet in the wrong locale swaps the dates that it can, and leaves the others."""
        fixed = [date for date in self.dates if not _is_loose(date)]
        days = (_EPOCH + datetime.timedelta(_days(date)["ymd"]) for date in fixed)
        left = loose and all(max(int(each[0]), int(each[1])) > 12 for each in loose)
        if left and len(fixed) > 1 and len({day.month for day in days if day.day <= 12}) > 2:
            raise self._refusal(
                fixed[0],
                "but dates after the 12th are written in another format. A spreadsheet may have "
                "swapped days and months, so use the original export",
            )

    def _refusal(self, date: str, problem: str) -> InputError:
        row = int(np.argmax(self.date_of_row == self.dates.index(date)))
        return self.column.refusal(self.column.cells[row], problem)


def read_stamps(column: Column) -> Stamps:
    dates: dict[str, int] = {}
    # Years of rows share a few thousand dates and a few hundred clocks, so each is read once.
    heads: dict[str, int] = {}
    tails: dict[str, tuple[float, float]] = {}
    date_of_row, clocks = array("q"), array("d")
    for cell in column.cells:
        head, _, tail = cell.replace("T", " T", 1).partition(" ")
        date, clock = heads.get(head), tails.get(tail)
        if date is None or clock is None:
            if stamp := _split(tidy(cell)):
                date, clock = dates.setdefault(stamp.date, len(dates)), stamp[1:]
                if stamp.date == tidy(head):
                    heads[head], tails[tail] = date, clock
            elif is_missing(cell):
                date, clock = -1, (0, math.nan)
            else:
                raise column.refusal(cell, "which is not a date and time such as 2024-03-15 14:30")
        date_of_row.append(date)
        clocks.extend(clock)
    seconds, offsets = np.reshape(clocks, (-1, 2)).T.copy()
    if len(np.unique(offsets)) > _MOST_OFFSETS:  # 07:00-08:00 is a range, not a zone
        offsets[:] = math.nan
    return Stamps(column, list(dates), np.array(date_of_row, dtype=np.intp), seconds, offsets)


def is_stamp(text: str) -> bool:
    return _split(text) is not None


def has_clock(text: str) -> bool:
    stamp = _split(text)
    return bool(stamp and stamp.seconds)


def _split(text: str) -> _Stamp | None:
    if len(text) > 80:
        return None
    text = _RANGE_END.sub("", text)
    if ":" not in text and (compact := _COMPACT.fullmatch(text)):
        date, hour, minute, second, zone = compact.groups("00")
        if _days(date):
            text = f"{date} {hour}:{minute}:{second}{zone}"
    if re.fullmatch(r"\d{5}([.,]\d+)?", text) and 25_000 < int(text[:5]) < 60_000:
        days = float(text.replace(",", ".")) - _SPREADSHEET_EPOCH
        return _since_1970(days * SECONDS_A_DAY, math.nan)
    if unix := re.fullmatch(r"(1\d{9})(\d{3}|\.\d+)?", text):
        return _since_1970(float(unix[1]), 0)
    match = _STAMP.fullmatch(text)
    if not match:
        return _Stamp(text) if _days(text) else None
    date, seconds = match["date"] + (match["year"] or ""), clock_seconds(match["clock"])
    if seconds is None or not _days(date):
        return None
    offset = 0.0 if match["zone"] in ("z", "utc", "gmt") else math.nan
    if ahead := match["offset"]:
        digits = ahead[1:].replace(":", "")
        hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
        offset = (3600 * hours + 60 * minutes) * (-1 if ahead[0] == "-" else 1)
    return _Stamp(date, seconds, offset)


def _since_1970(seconds: float, offset: float) -> _Stamp:
    days, rest = divmod(round(seconds), SECONDS_A_DAY)
    return _Stamp(str(_EPOCH + datetime.timedelta(days)), rest, offset)


def _is_loose(date: str) -> bool:
    """Whether the date's meaning depends on the order."""
    return len(_days(date)) < len(DATE_ORDERS) or len(set(_days(date).values())) > 1


@functools.lru_cache(maxsize=1 << 16)
def _days(date: str) -> dict[str, int]:
    """Days since 1970, under each order that gives a real date."""
    text = re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", _FILLER.sub(" ", date))
    numbers, names = re.findall(r"[0-9]+", text), re.findall("[a-z]+", text)
    if len(names) == 1 and len(names[0]) >= 3 and len(numbers) == 2:
        months = [i for i, month in enumerate(_MONTHS.split(), 1) if month.startswith(names[0])]
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        fields = dict.fromkeys(DATE_ORDERS, (year, str(months[0] if months else 0), day))
    elif names or len(numbers) != 3 or re.search(r":|\d,\d|^[-+]", text):
        return {}
    elif len(numbers[0]) == 4:
        fields = dict.fromkeys(DATE_ORDERS, (numbers[0], numbers[1], numbers[2]))
    else:
        a, b, c = numbers
        fields = {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
    found = {}
    for order, (year, month, day) in fields.items():
        full_year = int(year) + (0 if len(year) != 2 else 2000 if year < "70" else 1900)
        if 1950 <= full_year <= 2100 and len(month) <= 2 and len(day) <= 2:
            with contextlib.suppress(ValueError):
                found[order] = (datetime.date(full_year, int(month), int(day)) - _EPOCH).days
    return found


def _in_zone(utc_seconds: NDArray[np.float64], timezone: str) -> NDArray[np.float64]:
    try:
        zone = zoneinfo.ZoneInfo(timezone)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"--timezone is {timezone!r}; it must be a name such as America/Chicago"
        ) from None
    # Clocks change on a quarter of an hour.
    quarters, which = np.unique(utc_seconds // 900 * 900, return_inverse=True)
    local = (datetime.datetime.fromtimestamp(each, zone).timetuple() for each in quarters)
    ahead = np.array([calendar.timegm(each) for each in local], dtype=float) - quarters
    return np.asarray(utc_seconds + ahead[which])


def named_days(text: str) -> frozenset[int]:
    """The days of "Tu", "Mon-Thu", "Sat & Sun" or "weekdays", Monday being 0. Else none."""
    plain = re.sub(r"\s*(-|\bto\b|\bthru\b|\bthrough\b)\s*", "-", tidy(text).replace(".", ""))
    days: set[int] = set()
    for part in re.split(r"\s*(?:[,/&+]|\band\b)\s*", plain):
        ends = [_day(end) for end in _GROUPS.get(part.removesuffix("s"), part).split("-", 1)]
        first, last = ends[0], ends[-1]
        if first is None or last is None:
            return frozenset()
        days |= {(first + step) % 7 for step in range((last - first) % 7 + 1)}
    return frozenset(days)


def _day(text: str) -> int | None:
    found = [day for day, name in enumerate(NAMES) if f"{name}s".startswith(text)]
    return found[0] if len(found) == 1 else None
