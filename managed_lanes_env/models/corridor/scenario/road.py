"""The [traffic] and [road] sections: the highway itself, by mileposts."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictBool,
    model_validator,
)

from managed_lanes_env.scenario.fields import Number, Section, Whole, one_or_several, up_to
from managed_lanes_env.scenario.incidents import Lanes
from managed_lanes_env.utils.arrays import MINUTES_A_DAY
from managed_lanes_env.utils.errors import InputError

START, END = "start", "end"
MAX_POINTS = 50  # of each kind
MAX_STRETCHES = 2 * MAX_POINTS + 11
STEP_SECONDS = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60)

Name = Annotated[str, Field(strict=True, min_length=1, max_length=100)]
_Mile = Annotated[Number, Field(ge=0, le=1000)]


def _divides_a_minute(seconds: int) -> int:
    if seconds not in STEP_SECONDS:
        raise InputError(f"it must divide 60: {', '.join(map(str, STEP_SECONDS))}")
    return seconds


class Traffic(Section):
    """A lane's fundamental diagram. Densities are in vehicles per mile and lane."""

    step_seconds: Annotated[Whole, AfterValidator(_divides_a_minute)] = 20
    free_flow_mph: Annotated[Number, Field(ge=10, le=150)] = 65.0
    # None means the triangle through the capacity and the jam density.
    wave_mph: Annotated[Number, Field(ge=1, le=150)] | None = None
    lane_capacity_per_hour: Annotated[Number, Field(ge=100, le=10_000)] = 2000.0
    jam_density: Annotated[Number, Field(ge=10, le=500)] = 190.0
    capacity_drop: Annotated[Number, Field(ge=0, le=0.5)] = 0.07
    # None means the same as in the free lanes.
    managed_lane_capacity_per_hour: Annotated[Number, Field(ge=100, le=10_000)] | None = None
    entrance_queues: StrictBool = False  # whether those who wait to enter stand apart

    @model_validator(mode="after")
    def _waves_are_no_faster_than_traffic(self) -> Self:
        if self.wave_mph and self.wave_mph > self.free_flow_mph:
            raise InputError(
                f"traffic.wave_mph is {self.wave_mph:g}; it must not exceed "
                f"traffic.free_flow_mph, {self.free_flow_mph:g}"
            )
        least = (1 if self.wave_mph else 2) * self.critical_density
        if self.jam_density < least:
            raise InputError(
                f"traffic.jam_density is {self.jam_density:g}; with this lane_capacity_per_hour "
                f"and free_flow_mph it must be at least {least:.4g} vehicles per mile and lane, or "
                "waves in a queue would move faster than the traffic"
            )
        return self

    @model_validator(mode="after")
    def _managed_capacity_can_be_reached(self) -> Self:
        ratio = self.wave_ratio
        summit = self.jam_density * self.free_flow_mph * ratio / (1 + ratio)
        most = max(summit, self.lane_capacity_per_hour)
        if (self.managed_lane_capacity_per_hour or 0) > most * (1 + 1e-9):
            raise InputError(
                "traffic.managed_lane_capacity_per_hour is "
                f"{self.managed_lane_capacity_per_hour:g}; it must be at most {most:g}, because no "
                "lane can carry more with these values of lane_capacity_per_hour, jam_density and "
                "the speeds"
            )
        return self

    @property
    def cell_miles(self) -> float:
        return self.free_flow_mph * self.step_seconds / 3600

    @property
    def critical_density(self) -> float:
        """That of a lane at capacity."""
        return self.lane_capacity_per_hour / self.free_flow_mph

    @property
    def wave_ratio(self) -> float:
        """w: the speed of a queue's waves over the free-flow speed."""
        if self.wave_mph:
            return self.wave_mph / self.free_flow_mph
        return self.critical_density / (self.jam_density - self.critical_density)


class FreeLanes(Section):
    from_mile: _Mile
    lanes: Lanes


_Capacity = Annotated[Number, Field(ge=60, le=200_000)]
_BY_SLICE = one_or_several(_Capacity, up_to(MINUTES_A_DAY, least=1))


class Bottleneck(Section):
    """A part of the free road that passes less than its lanes would.

    A list of capacities divides the period into equal slices.
    """

    from_mile: _Mile
    to_mile: _Mile
    vehicles_per_hour: Annotated[float | tuple[float, ...], _BY_SLICE]

    @property
    def capacities(self) -> tuple[float, ...]:
        """By slice of the period."""
        given = self.vehicles_per_hour
        return given if isinstance(given, tuple) else (given,)


class OffRamp(Section):
    name: Name
    mile: _Mile


class OnRamp(OffRamp):
    lanes: Lanes = 1


def _all_the_way(value: Any) -> Any:
    return [{"from_mile": 0, "lanes": value}] if isinstance(value, int | float) else value


_SOME, _ANY = up_to(MAX_POINTS, least=1), up_to(MAX_POINTS)
_AnyLanes = Annotated[Whole, Field(ge=0, le=20)]


class Road(Section):
    """Free lanes from mile 0 on, and managed ones from the first entrance to the last exit."""

    miles: Annotated[_Mile, Field(gt=0)]
    free_lanes: Annotated[tuple[FreeLanes, ...], _SOME, BeforeValidator(_all_the_way)]
    bottlenecks: Annotated[tuple[Bottleneck, ...], _ANY] = ()
    managed_lanes: _AnyLanes
    converted_lanes: _AnyLanes = 0  # those of them that are taken from the free lanes
    entrances: Annotated[tuple[_Mile, ...], _SOME]
    exits: Annotated[tuple[_Mile, ...], _SOME]
    on_ramps: Annotated[tuple[OnRamp, ...], _ANY] = ()
    off_ramps: Annotated[tuple[OffRamp, ...], _ANY] = ()
    # Where each `segment` of an incident lies. None means at the end of each stretch.
    closure_miles: Annotated[tuple[_Mile, ...], up_to(MAX_STRETCHES, least=1)] | None = None
    # Where the road lies among an agency's mileposts. Only calibration reads these.
    start_milepost: Number | None = None
    mileposts: Literal["rising", "falling"] | None = None

    @model_validator(mode="after")
    def _converted_lanes_are_managed(self) -> Self:
        if self.converted_lanes > self.managed_lanes:
            raise InputError(
                f"road.converted_lanes is {self.converted_lanes}; it must not exceed "
                f"road.managed_lanes, {self.managed_lanes}, which includes the converted lanes"
            )
        return self

    @model_validator(mode="after")
    def _ramps_have_their_own_names(self) -> Self:
        for key in ("on_ramps", "off_ramps"):
            names = [START, END]
            for ramp in getattr(self, key):
                if ramp.name in names:
                    raise InputError(
                        f"road.{key} has the name {ramp.name!r} at mile {ramp.mile:g}, which is "
                        f"already in use; each ramp needs its own name, other than {START!r} and "
                        f"{END!r}"
                    )
                names.append(ramp.name)
        return self


class Existing(Section):
    """The real road's managed lanes, whose traffic the trips include. It changes no result."""

    managed_lanes: Lanes
    # Those of a carpool lane whose traffic was fitted
    entrances: Annotated[tuple[_Mile, ...], _SOME] | None = None
    exits: Annotated[tuple[_Mile, ...], _SOME] | None = None

    @model_validator(mode="after")
    def _has_both_or_neither(self) -> Self:
        if (self.entrances is None) != (self.exits is None):
            raise InputError("existing must have both entrances and exits, or neither")
        return self
