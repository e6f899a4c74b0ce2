"""Who travels: the period and its [[trips]]."""

import datetime
import re
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_serializer, model_validator

from managed_lanes_env.models.corridor.scenario.drivers import Share
from managed_lanes_env.models.corridor.scenario.road import Name
from managed_lanes_env.scenario.fields import Number, Section, Volume, Whole, up_to
from managed_lanes_env.utils.arrays import MINUTES_A_DAY
from managed_lanes_env.utils.errors import InputError

MAX_GROUPS = 500  # destinations with trips × classes
MAX_TRIPS = 1000
MAX_VOLUMES = 100_000  # values by slice, over all trips and bottlenecks


def _time_of_day(value: Any) -> str:
    text = value.isoformat() if isinstance(value, datetime.time) else value  # TOML has such times
    parts = isinstance(text, str) and re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(:00)?", text)
    if not parts:
        raise InputError('it must be a time from "00:00" to "23:59"')
    return f"{parts[1]:0>2}:{parts[2]}"


class Period(Section):
    """The part of a day that an episode covers."""

    start: Annotated[str, BeforeValidator(_time_of_day)] = "00:00"
    minutes: Annotated[Whole, Field(ge=1, le=MINUTES_A_DAY)] = MINUTES_A_DAY

    @model_validator(mode="after")
    def _ends_by_midnight(self) -> Self:
        if self.span.stop > MINUTES_A_DAY:
            raise InputError(
                f"period.minutes is {self.minutes}; from {self.start} it must be at most "
                f"{MINUTES_A_DAY - self.span.start}, to end by midnight"
            )
        return self

    @property
    def span(self) -> range:
        """Its minutes after midnight."""
        first = 60 * int(self.start[:2]) + int(self.start[3:])
        return range(first, first + self.minutes)

    def _check_meets(self, start: int, stop: int, closures: str) -> None:
        if stop <= self.span.start or start >= self.span.stop:
            end = "{:02}:{:02}".format(*divmod(self.span.stop, 60))
            raise InputError(
                f"{closures} would close no lane in the period, {self.start} to {end}; "
                "start_minute counts from midnight"
            )


def _as_slices(value: Any) -> Any:
    return [value] if isinstance(value, int | float) else value


class Trip(Section):
    """The demand from one origin to one destination."""

    origin: Name = Field(alias="from")
    to: Name
    vehicles_per_hour: (
        Annotated[tuple[Volume, ...], up_to(MINUTES_A_DAY, least=1), BeforeValidator(_as_slices)]
        | None
    ) = None
    share: Annotated[Number, Field(ge=0, le=10)] | None = None  # of the scenario's [demand]
    # The part of its vehicles in the classes that ride free. None means as in [drivers].
    carpool_share: (
        Annotated[tuple[Share, ...], up_to(MINUTES_A_DAY, least=1), BeforeValidator(_as_slices)]
        | None
    ) = None

    @model_validator(mode="after")
    def _has_one_kind_of_demand(self) -> Self:
        if (self.vehicles_per_hour is None) == (self.share is None):
            raise InputError(f"{self.label} must have exactly one of vehicles_per_hour and share")
        return self

    @model_serializer(mode="wrap")
    def _with_the_files_keys(self, usual: Any) -> dict[str, Any]:
        return {"from" if key == "origin" else key: value for key, value in usual(self).items()}

    @property
    def label(self) -> str:
        return f"the trip from {self.origin!r} to {self.to!r}"


class TripNoise(Section):
    """The relative standard deviations of two lognormal factors on `vehicles_per_hour`."""

    day: Share = 0.0  # one factor for all trips
    slice: Share = 0.0  # one for each trip and slice
