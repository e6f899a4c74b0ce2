"""The [road] and [speed] sections: the highway itself."""

from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from managed_lanes_env.scenario.fields import Number, Section
from managed_lanes_env.scenario.incidents import Lanes, Segment
from managed_lanes_env.utils.arrays import Floats
from managed_lanes_env.utils.errors import InputError

_Exponent = Annotated[Number, Field(ge=0.1, le=1000)]


class Road(Section):
    """Two parallel roads with one entrance and one exit."""

    free_lanes: Lanes = 5
    managed_lanes: Lanes = 2
    segments: Segment = 9
    # None means one minute's travel at the free-flow speed, as in the paper.
    segment_miles: Annotated[Number, Field(gt=0, le=5)] | None = None
    entry: Literal["bunch", "spread"] = "bunch"


class SpeedCurve(Section):
    """Equation 3. Densities are in vehicles per mile and lane; the defaults are SR 91's."""

    free_flow_mph: Annotated[Number, Field(ge=10, le=150)] = 66.8
    slope_mph_per_density: Annotated[Number, Field(ge=0, le=10)] = 0.14
    breakpoint_density: Annotated[Number, Field(ge=1, le=500)] = 25.0
    jam_density: Annotated[Number, Field(ge=10, le=500)] = 100.0
    jam_mph: Annotated[Number, Field(ge=1, le=150)] = 15.0
    span_mph: Annotated[Number, Field(ge=0, le=100_000)] = 69.33
    inner_exponent: _Exponent = 2.22
    outer_exponent: _Exponent = 7.69

    @model_validator(mode="after")
    def _slows_with_density(self) -> Self:
        if self.breakpoint_density >= self.jam_density:
            raise InputError(
                f"speed.breakpoint_density is {self.breakpoint_density:g}; "
                f"it must be below speed.jam_density, {self.jam_density:g}"
            )
        sides = self.mph([self.breakpoint_density, self.breakpoint_density + 1e-9])
        for mph, field in zip(sides, ("slope_mph_per_density", "span_mph"), strict=True):
            if not self.jam_mph <= mph <= self.free_flow_mph + 1e-6:
                raise InputError(
                    f"speed.{field} is {getattr(self, field):g}, which gives {mph:.1f} mph at the "
                    f"breakpoint. That speed must lie between speed.jam_mph, {self.jam_mph:g}, and "
                    f"speed.free_flow_mph, {self.free_flow_mph:g}. The two parts of the curve meet "
                    f"at span_mph = {self._continuous_span():.4g}"
                )
        return self

    def _continuous_span(self) -> float:
        light = self.free_flow_mph - self.slope_mph_per_density * self.breakpoint_density
        ratio = self.breakpoint_density / self.jam_density
        openness: float = (1 - ratio**self.inner_exponent) ** self.outer_exponent
        return (light - self.jam_mph) / max(openness, 1e-12)

    def mph(self, density: ArrayLike) -> Floats:
        """The speed at each density."""
        k = np.clip(np.asarray(density, dtype=float), 0, self.jam_density)
        light = self.free_flow_mph - self.slope_mph_per_density * k
        openness = (1 - (k / self.jam_density) ** self.inner_exponent) ** self.outer_exponent
        heavy = self.jam_mph + self.span_mph * openness
        return np.asarray(np.where(k <= self.breakpoint_density, light, heavy))

    def lane_capacity(self) -> float:
        """The most vehicles an hour that one lane carries at any steady density."""
        density = np.linspace(0, self.jam_density, 2001)
        return float(np.max(density * self.mph(density)))


def check_closure_fits(road: Road, segment: int, lanes_lost: int, field: str) -> None:
    if segment > road.segments:
        raise InputError(
            f"{field}.segment is {segment}; it must be 1 to road.segments, {road.segments}"
        )
    if lanes_lost >= road.free_lanes:
        raise InputError(
            f"{field}.lanes_lost is {lanes_lost}; it must be below road.free_lanes, "
            f"{road.free_lanes}, so that a lane stays open"
        )
