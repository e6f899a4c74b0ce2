"""The [drivers] section: their classes, and how they choose."""

from typing import Annotated, Self

from pydantic import Field, StrictBool, model_validator

from managed_lanes_env.scenario.fields import Number, Section, one_or_several, up_to
from managed_lanes_env.utils.arrays import MINUTES_A_DAY
from managed_lanes_env.utils.errors import InputError

MAX_CLASSES = 50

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

    @property
    def _carpools(self) -> list[bool]:
        """Which classes ride free."""
        return [factor == 0 for factor in self.toll_factors or [1] * len(self.shares)]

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
