"""The [demand] section: how many vehicles come, hour by hour."""

from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from managed_lanes_env.scenario.fields import (
    EACH_HOUR,
    EACH_HOUR_OR_ONE,
    MAX_HOURLY_VEHICLES,
    Number,
    Section,
    Volume,
    sized,
)
from managed_lanes_env.utils.arrays import HOURS, MINUTES_A_DAY, Floats
from managed_lanes_env.utils.errors import InputError

DEMAND_KINDS = ("autoregressive", "trapezoid", "hourly_vehicles")
_PEAK_SHARE_OF_BUSIEST = 0.85
_MOST_DEMAND_OVER_CAPACITY = 2.0  # for a whole hour; no real road comes near it

_Lags = Annotated[tuple[Annotated[Number, Field(ge=-100, le=100)], ...], EACH_HOUR_OR_ONE]
_Intercept = Annotated[Number, Field(ge=-MAX_HOURLY_VEHICLES, le=MAX_HOURLY_VEHICLES)]
_Evening = Annotated[tuple[Volume, ...], sized(3, "hours 21, 22 and 23")]
_Correlation = Annotated[Number, Field(ge=-1, le=1)]
_HourShares = Annotated[
    tuple[Annotated[Number, Field(ge=0, le=1)], ...], sized(12, "one for each five minutes")
]
_Hours = Annotated[Number, Field(ge=0, le=HOURS)]


class Autoregressive(Section):
    """Equation 1: an hour's volume follows from the three before it, plus normal noise."""

    intercept_vehicles: Annotated[tuple[_Intercept, ...], EACH_HOUR_OR_ONE]
    lag1: _Lags
    lag2: _Lags
    lag3: _Lags
    residual_sd_vehicles: Annotated[tuple[Volume, ...], EACH_HOUR_OR_ONE]
    start_mean_vehicles: _Evening
    start_sd_vehicles: _Evening
    start_correlations: Annotated[
        tuple[_Correlation, ...], sized(3, "hours 21 with 22, 21 with 23, 22 with 23")
    ]

    @model_validator(mode="after")
    def _correlations_are_possible(self) -> Self:
        if np.linalg.eigvalsh(self._correlation_matrix())[0] < 1e-9:
            raise InputError(
                f"demand.autoregressive.start_correlations is {list(self.start_correlations)}; "
                "they must form a positive definite matrix"
            )
        return self

    def _correlation_matrix(self) -> Floats:
        a, b, c = self.start_correlations
        return np.array([[1, a, b], [a, 1, c], [b, c, 1]])

    def _start_factor(self) -> Floats:
        """The matrix that turns three independent normals into the evening's deviations."""
        factor = np.linalg.cholesky(self._correlation_matrix())
        return np.asarray(np.diag(self.start_sd_vehicles) @ factor)

    def moments(self) -> tuple[Floats, Floats]:
        """By hour: the mean, and a row with the weight of each independent shock."""
        mean = np.append(self.start_mean_vehicles, self.intercept_vehicles)
        shocks = np.diag(np.append(np.zeros(3), self.residual_sd_vehicles))
        shocks[:3, :3] = self._start_factor()
        for hour, lags in enumerate(zip(self.lag3, self.lag2, self.lag1, strict=True)):
            mean[hour + 3] = max(mean[hour + 3] + np.dot(lags, mean[hour : hour + 3]), 0)
            shocks[hour + 3] += np.dot(lags, shocks[hour : hour + 3])
        return mean[3:], shocks[3:]


class Trapezoid(Section):
    """The stylized day of the paper's Figure 11: off-peak, a ramp, the peak, a ramp, off-peak."""

    off_peak_vehicles_per_hour: Volume
    peak_vehicles_per_hour: Volume
    peak_length_hours: _Hours
    transition_hours: _Hours
    peak_start_hour: _Hours = 10.0

    @model_validator(mode="after")
    def _fits_in_a_day(self) -> Self:
        first = self.peak_start_hour - self.transition_hours
        last = self.peak_start_hour + self.peak_length_hours + self.transition_hours
        if first < 0 or last > HOURS:
            raise InputError(
                "demand.trapezoid's peak_start_hour, peak_length_hours and transition_hours span "
                f"hours {first:g} to {last:g}; they must stay within 0 to 24"
            )
        return self

    def _hourly_vehicles(self) -> Floats:
        clock = (np.arange(MINUTES_A_DAY) + 0.5) / 60
        peak_end = self.peak_start_hour + self.peak_length_hours
        hours_from_peak = np.maximum(self.peak_start_hour - clock, clock - peak_end)
        height = np.clip(1 - hours_from_peak / max(self.transition_hours, 1e-9), 0, 1)
        rise = self.peak_vehicles_per_hour - self.off_peak_vehicles_per_hour
        mean_height = height.reshape(HOURS, 60).mean(axis=1).round(12)
        return np.asarray(self.off_peak_vehicles_per_hour + rise * mean_height)


class Demand(Section):
    """One of three kinds of demand, a scale for it, and its spread within each hour."""

    autoregressive: Autoregressive | None = None
    trapezoid: Trapezoid | None = None
    hourly_vehicles: Annotated[tuple[Volume, ...], EACH_HOUR] | None = None
    scale: Annotated[Number, Field(ge=0, le=100)] = 1.0
    five_minute_shares: Annotated[tuple[_HourShares, ...], EACH_HOUR] | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        given = [kind for kind in DEMAND_KINDS if getattr(self, kind) is not None]
        if len(given) != 1:
            raise InputError(
                f"demand has {' and '.join(given) or 'no volumes'}; "
                f"it must have exactly one of {', '.join(DEMAND_KINDS)}"
            )
        for hour, shares in enumerate(self.five_minute_shares or ()):
            if abs(sum(shares) - 1) > 0.01:
                raise InputError(
                    f"demand.five_minute_shares[{hour}] adds up to {sum(shares):g}; "
                    "each hour's shares must add up to 1"
                )
        heavy = self.hourly_mean() + 3 * self.hourly_sd()
        if heavy.max() > MAX_HOURLY_VEHICLES:
            raise InputError(
                f"demand.{given[0]} with demand.scale {self.scale:g} reaches {heavy.max():,.0f} "
                f"vehicles in hour {heavy.argmax()}; the limit is {MAX_HOURLY_VEHICLES:,} an hour"
            )
        return self

    def hourly_mean(self) -> Floats:
        """Vehicles in each hour of the day on which every random term is zero."""
        if self.autoregressive:
            return self.scale * self.autoregressive.moments()[0]
        if self.trapezoid:
            return self.scale * self.trapezoid._hourly_vehicles()
        return np.asarray(self.scale * np.array(self.hourly_vehicles, dtype=float))

    def hourly_sd(self) -> Floats:
        """Each hour's standard deviation across days, leaving aside the floor at zero."""
        if self.autoregressive:
            _, shocks = self.autoregressive.moments()
            return np.asarray(self.scale * np.linalg.norm(shocks, axis=1))
        return np.zeros(HOURS)

    def _minute_shares(self) -> Floats:
        """By minute of the day, its share of the hour's volume."""
        shares = np.array(self.five_minute_shares or np.ones((HOURS, 12)))
        return np.repeat(shares / (5 * shares.sum(axis=1, keepdims=True)), 5)

    def peak_hours(self) -> NDArray[np.intp]:
        """The hours whose mean volume is at least 85% of the busiest hour's."""
        return busiest_hours(self.hourly_mean())


def busiest_hours(hourly: Floats) -> NDArray[np.intp]:
    return np.flatnonzero(hourly >= _PEAK_SHARE_OF_BUSIEST * hourly.max())


def overload(hourly: Floats, capacity: float, place: str) -> list[str]:
    """A warning, if the busiest hour has far more vehicles than all lanes at `place` can carry."""
    if hourly.max() <= _MOST_DEMAND_OVER_CAPACITY * capacity:
        return []
    return [
        f"the demand {place} reaches {hourly.max():,.0f} vehicles an hour, which is "
        f"{hourly.max() / capacity:.1f} times the capacity of {capacity:,.0f}. Check that volumes "
        "are for one hour and one direction, and that shares and scales are not percentages"
    ]
