"""What the user of `managed-lanes calibrate` may settle. Each field is named after its flag."""

import datetime
import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

from managed_lanes_env.calibration.choice import HOURLY, UTILITIES
from managed_lanes_env.calibration.days import days_of_week
from managed_lanes_env.tables.dates import DATE_ORDERS
from managed_lanes_env.tables.numbers import DECIMAL_MARKS
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.errors import InputError

FITS = ("demand", "speed", "choice")
KM_A_MILE = 1.609344
_COLUMNS = (
    *("time", "date", "volume", "speed", "density", "managed", "free", "toll", "saving"),
    *("managed_time", "free_time"),
)
_MILEPOSTS = ("min_milepost", "max_milepost", "start_milepost", "entrance", "exit")
_CHOICES = {
    "decimal": DECIMAL_MARKS,
    "date_order": DATE_ORDERS,
    "stamps": ("start", "end"),
    "volume_unit": ("count", "vph", "vphpl"),
    "speed_unit": ("mph", "km/h"),
    "density_unit": ("mile", "km"),
    "saving_unit": ("minutes", "seconds"),
    "utility": UTILITIES,
    "hourly": HOURLY,
    "entry": ("bunch", "spread"),
    "model": ("paper", "corridor"),
    "mileposts": ("rising", "falling"),
    "milepost_unit": ("miles", "km"),
}


def flag_of(role: str) -> str:
    return f"--{role.replace(' ', '-')}-column"


def listed(value: Any) -> list[Any]:
    is_single = isinstance(value, str | os.PathLike) or not hasattr(value, "__iter__")
    return [value] if is_single else list(value)


def _date(flag: str, value: object) -> datetime.date:
    try:
        return datetime.date.fromisoformat(str(value)[:10])
    except ValueError:
        raise InputError(checks.refusal(flag, value, "a date such as 2024-03-15")) from None


def _miles(flag: str, value: object) -> tuple[float, str | None]:
    """A milepost in miles, and the unit that it was given in."""
    spelt = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) ?(km|mi|miles?)?"
    found = re.fullmatch(spelt, str(value).strip().lower())
    if not found or not math.isfinite(float(found[1])):
        raise InputError(checks.refusal(flag, value, "a number of miles, or a text such as 12km"))
    return float(found[1]) / (KM_A_MILE if found[2] == "km" else 1), found[2]


@dataclass(frozen=True)
class Options:
    # Reading
    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)  # by role
    station: Sequence[str] = ()
    origin: Sequence[str] = ()
    off_ramp: Sequence[str] = ()
    where: Sequence[str] = ()
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    stamps: str | None = None
    volume_unit: str | None = None
    speed_unit: str | None = None
    density_unit: str | None = None
    saving_unit: str | None = None
    station_lanes: int | None = None
    # Which rows
    days: str = "weekdays"
    first_date: datetime.date | None = None
    last_date: datetime.date | None = None
    skip_date: Sequence[datetime.date] = ()
    skip_holidays: bool = False
    keep_imputed: bool = False
    # The fits and the road
    model: str | None = None
    fit: Sequence[str] = ()
    utility: str | None = None
    hourly: str | None = None
    constant: bool | None = None
    choice_constant: float | None = None
    jam_density: float | None = None
    keep_curve: bool = False
    keep_counts: bool = False
    entry: str | None = None
    free_lanes: int | None = None
    managed_lanes: int | None = None
    length_miles: float | None = None
    demand_scale: float | None = None
    # A whole corridor. Mileposts are those of the station list, in miles.
    milepost_column: str | None = None
    milepost_unit: str | None = None
    mileposts: str | None = None
    min_milepost: float | None = None
    max_milepost: float | None = None
    start_milepost: float | None = None
    entrance: Sequence[float] = ()
    exit: Sequence[float] = ()
    skip_station: Sequence[str] = ()
    keep_station: Sequence[str] = ()
    hov: bool = False
    bare_mileposts: Sequence[str] = ()  # no flag: the options that were given with no unit

    @classmethod
    def from_flags(cls, flags: Mapping[str, Any]) -> Self:
        """From the options of the command or of a Python call. One value may stand for a list."""
        defaults = {each.name: each.default for each in fields(cls)}
        del defaults["columns"], defaults["bare_mileposts"]
        given: dict[str, Any] = {}
        columns, bare = {}, []
        for name, value in flags.items():
            if name not in defaults and name not in (f"{role}_column" for role in _COLUMNS):
                raise TypeError(f"there is no option {name!r}; see managed-lanes calibrate --help")
            if value is None or not (values := listed(value)):
                continue
            flag = f"--{name.replace('_', '-')}"
            if name.endswith("_date"):
                values = [_date(flag, each) for each in values]
            elif name in ("station", "skip_station", "keep_station") or name.endswith("_column"):
                values = list(map(str, values))
            elif name in _MILEPOSTS:
                values, units = map(list, zip(*(_miles(flag, it) for it in values), strict=True))
                bare += [flag] * (not all(units))
            if name not in defaults:
                columns[name.removesuffix("_column").replace("_", " ")] = values
            elif defaults[name] == ():
                given[name] = values
            elif len(values) == 1:
                given[name] = values[0]
            else:
                raise InputError(f"{name} is {value!r}; it must be one value")
        return cls(columns, bare_mileposts=bare, **given)

    def refuse(self, names: Sequence[str], reason: str) -> None:
        """An option that cannot be honoured is never passed over."""
        for name in names:
            if getattr(self, name) != getattr(Options, name):
                raise InputError(f"--{name.replace('_', '-')} {reason}; leave it out")

    def __post_init__(self) -> None:
        for name, allowed in _CHOICES.items():
            if (value := getattr(self, name)) is not None:
                checks.one_of(f"--{name.replace('_', '-')}", value, allowed)
        for name in ("jam_density", "length_miles", "demand_scale"):
            if (value := getattr(self, name)) is not None:
                checks.amount(f"--{name.replace('_', '-')}", value, positive=True)
        for fit in self.fit:
            checks.one_of("--fit", fit, FITS)
        for condition in self.where:
            if "=" not in condition:
                raise InputError(checks.refusal("--where", condition, "COLUMN=VALUE"))
        days_of_week(self.days)
        for name in ("free_lanes", "managed_lanes", "station_lanes"):
            if (value := getattr(self, name)) is not None:
                checks.whole(f"--{name.replace('_', '-')}", value, 1, 20)
        if len(dates := self.columns.get("date", ())) not in (0, 1, 3):
            wanted = "one column, or three: the year's, the month's and the day's"
            raise InputError(checks.refusal("--date-column", dates, wanted))

    def conditions(self) -> dict[str, list[str]]:
        """The values that a row may have under each column of `where`."""
        values: dict[str, list[str]] = {}
        for name, _, value in (condition.partition("=") for condition in self.where):
            values.setdefault(name, []).append(value)
        return values

    def column_names(self) -> dict[str, str]:
        """Every column that the user names, with the flag that names it."""
        named = {name: flag_of(role) for role, names in self.columns.items() for name in names}
        return named | dict.fromkeys(self.conditions(), "--where")
