"""The [drivers] section: their classes, and how they choose."""

from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, StrictBool, model_validator

from managed_lanes_env.scenario.fields import Number, Section, one_or_several, up_to
from managed_lanes_env.utils.arrays import MINUTES_A_DAY, Floats
from managed_lanes_env.utils.errors import InputError

MAX_CLASSES = 50
NEEDS_CARPOOLS = (
    "[drivers] needs a class whose toll factor is 0 and a class that pays, each with a share "
    "above 0"
)

Share = Annotated[Number, Field(ge=0, le=1)]
_Dollars = Annotated[Number, Field(ge=0, le=1000)]
_EACH_CLASS = up_to(MAX_CLASSES, least=1)


class Drivers(Section):
    """Classes of drivers, how surely they take the cheaper way, and how many may go elsewhere."""

    dollars_per_hour: Annotated[
        tuple[Annotated[Number, Field(ge=0.01, le=10_000)], ...], _EACH_CLASS
    ]
    shares: Annotated[tuple[Share, ...], _EACH_CLASS]
    # None means that every class pays in full.
    toll_factors: (
        Annotated[tuple[Annotated[Number, Field(ge=0, le=100)], ...], _EACH_CLASS] | None
    ) = None
    # None means that every class may enter the managed lanes.
    may_enter: Annotated[tuple[StrictBool, ...], _EACH_CLASS] | None = None
    # The bother of entering, which nobody collects. A list has it for each class.
    entry_dollars: Annotated[float | tuple[float, ...], one_or_several(_Dollars, _EACH_CLASS)] = 0.0
    noise_dollars: _Dollars = 0.0
    # The length of trip for which those two hold. None means that they hold in full at every sign.
    reference_miles: Annotated[Number, Field(ge=0.1, le=1000)] | None = None
    flexible_share: Share = 0.0
    longest_detour_minutes: Annotated[Number, Field(ge=1, le=MINUTES_A_DAY)] = 60.0
    carpools_only: StrictBool = False  # whether the managed lanes are closed to those who pay
    # Which carpools stay in the classes that ride free. None means all, as "2+" does.
    ride_free: Literal["2+", "3+", "nobody"] | None = None
    carpool_share: Share | None = None  # of the vehicles. None means as in `shares`.
    three_plus_share: Share = 0.2  # of the carpools

    @property
    def _carpools(self) -> list[bool]:
        """Which classes ride free."""
        return [factor == 0 for factor in self.toll_factors or [1] * len(self.shares)]

    @property
    def _entrants(self) -> NDArray[np.bool_]:
        """Which classes may enter the managed lanes."""
        is_allowed = np.array(self._carpools) | (not self.carpools_only)
        return np.asarray(is_allowed & (self.may_enter or True))

    @property
    def _free_part(self) -> float:
        """The part of the carpools that rides free."""
        return {"2+": 1.0, "3+": self.three_plus_share, "nobody": 0.0}[self.ride_free or "2+"]

    @property
    def _has_carpools_and_others(self) -> bool:
        return {it for it, share in zip(self._carpools, self.shares, strict=True) if share} == {
            0,
            1,
        }

    @property
    def _class_parts(self) -> Floats:
        """Each class's part of the carpools, and in a second row its part of the other drivers.

        Carpools that must pay choose like the other drivers, so they are in those classes.
        """
        is_free = np.array(self._carpools)
        shares = np.array([is_free, ~is_free]) * self.shares
        free, paying = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
        return np.array([self._free_part * free + (1 - self._free_part) * paying, paying])

    @property
    def _usual_carpools(self) -> float:
        """Their share of a trip that has no `carpool_share` of its own."""
        if self.carpool_share is not None:
            return self.carpool_share
        return float(np.dot(self.shares, self._carpools) / sum(self.shares))

    @property
    def _usual_shares(self) -> Floats:
        """Each class's share of such a trip."""
        if self.carpool_share is None and self._free_part == 1:
            return np.divide(self.shares, sum(self.shares))
        return np.asarray([self._usual_carpools, 1 - self._usual_carpools] @ self._class_parts)

    @model_validator(mode="after")
    def _classes_agree(self) -> Self:
        classes = len(self.dollars_per_hour)
        for key in ("shares", "toll_factors", "may_enter", "entry_dollars"):
            if isinstance(values := getattr(self, key), tuple) and len(values) != classes:
                raise InputError(
                    f"drivers.{key} has {len(values)} values; it must have {classes}, one for "
                    "each of drivers.dollars_per_hour"
                )
        if abs(sum(self.shares) - 1) > 0.01 + 1e-9:
            raise InputError(
                f"drivers.shares add up to {sum(self.shares):g}; they must add up to 1"
            )
        return self

    @model_validator(mode="after")
    def _carpools_have_a_class(self) -> Self:
        for key, default in NO_CARPOOL_KEYS.items():
            if getattr(self, key) != default and not self._has_carpools_and_others:
                raise InputError(f"drivers.{key} is given, so {NEEDS_CARPOOLS}")
        if self.carpools_only and self.ride_free == "nobody":
            raise InputError(
                'drivers.ride_free is "nobody", and carpools_only keeps out all who pay, so the '
                "managed lanes would stay empty; add carpools_only = false to toll them"
            )
        return self


NO_CARPOOL_KEYS = {
    key: Drivers.model_fields[key].default
    for key in ("carpools_only", "ride_free", "carpool_share", "three_plus_share")
}
