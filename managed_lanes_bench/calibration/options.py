"""What the user of `managed-lanes calibrate` may settle. Each field is named after its flag."""

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from managed_lanes_env.calibration.choice import HOURLY, UTILITIES
from managed_lanes_env.calibration.days import days_of_week
from managed_lanes_env.tables.dates import DATE_ORDERS
from managed_lanes_env.tables.numbers import DECIMAL_MARKS
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.errors import InputError

FOR_A_STATION_LIST = (
    *("milepost_column", "mileposts", "min_milepost", "max_milepost", "start_milepost"),
    *("entrance", "exit", "skip_station"),
)
FITS = ("demand", "speed", "choice")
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
}


def flag_of(role: str) -> str:
    return f"--{role.replace(' ', '-')}-column"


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
    lists_other_stations: bool = False  # no flag: it takes one more pass through each file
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
    # A whole corridor. Mileposts are those of the station list.
    milepost_column: str | None = None
    mileposts: str | None = None
    min_milepost: float | None = None
    max_milepost: float | None = None
    start_milepost: float | None = None
    entrance: Sequence[float] = ()
    exit: Sequence[float] = ()
    skip_station: Sequence[str] = ()

    @classmethod
    def from_flags(cls, flags: Mapping[str, Any]) -> Self:
        """From the command's parameters, of which `speed_column` and its like give `columns`."""
        given = {name: value for name, value in flags.items() if value not in (None, [])}
        columns = {
            name.removesuffix("_column").replace("_", " "): [it] if isinstance(it, str) else it
            for name, it in given.items()
            if name.endswith("_column") and it and name != "milepost_column"
        }
        return cls(columns, **{it.name: given[it.name] for it in fields(cls) if it.name in given})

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
        if self.managed_lanes is not None:
            checks.whole("--managed-lanes", self.managed_lanes, 1, 20)
        for name in ("min_milepost", "max_milepost", "start_milepost", "entrance", "exit"):
            for value in np.ravel(getattr(self, name) or ()).tolist():
                if not isinstance(value, int | float) or not math.isfinite(value):
                    raise InputError(
                        checks.refusal(f"--{name.replace('_', '-')}", value, "a number")
                    )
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
