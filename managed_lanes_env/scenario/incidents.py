"""The [incidents] section, and the closures that `reset` may script in its place."""

from typing import Annotated

from pydantic import AfterValidator, Field

from managed_lanes_env.scenario.fields import Number, Section, Whole, sized
from managed_lanes_env.utils.errors import InputError

MAX_SEGMENTS = 200
MAX_INCIDENTS = 16

Lanes = Annotated[Whole, Field(ge=1, le=20)]
Segment = Annotated[Whole, Field(ge=1, le=MAX_SEGMENTS)]
_Minutes = Annotated[Whole, Field(ge=1, le=1440)]


def _ascending(pair: tuple[int, ...]) -> tuple[int, ...]:
    if pair[0] > pair[1]:
        raise InputError("the lowest value must come first")
    return pair


_RANGE = sized(2, "the lowest and the highest", repeat_one=True)
_ASCENDING = AfterValidator(_ascending)
_MinuteOfDay = Annotated[Whole, Field(ge=0, le=1439)]


class Incidents(Section):
    """Random lane closures on the free road. Each property is uniform over its range."""

    rate_per_day: Annotated[Number, Field(ge=0, le=5)] = 0.0
    start_minute: Annotated[tuple[_MinuteOfDay, ...], _RANGE, _ASCENDING] = (300, 1259)
    duration_minutes: Annotated[tuple[_Minutes, ...], _RANGE, _ASCENDING] = (20, 60)
    # None means anywhere on the road.
    segment: Annotated[tuple[Segment, ...], _RANGE, _ASCENDING] | None = None
    lanes_lost: Annotated[tuple[Lanes, ...], _RANGE, _ASCENDING] = (1, 2)
    # None means what a lane of a jammed segment passes.
    discharge_vehicles_per_lane_hour: Annotated[Number, Field(ge=60, le=10_000)] | None = None


class Incident(Section):
    """One scripted closure, at the downstream end of a segment of the free road."""

    start_minute: _MinuteOfDay
    duration_minutes: _Minutes
    segment: Segment
    lanes_lost: Lanes
