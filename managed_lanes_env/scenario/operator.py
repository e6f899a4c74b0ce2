"""The [tolls] and [detectors] sections: what the operator may charge, and what it can see."""

from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from managed_lanes_env.scenario.fields import Number, Section, Whole
from managed_lanes_env.utils.arrays import Floats
from managed_lanes_env.utils.errors import InputError

MAX_LOCK_MINUTES = 60

_Dollars = Annotated[Number, Field(ge=0.01, le=10_000)]
# Zero becomes None, so that it changes neither a fingerprint nor a saved file.
_LockMinutes = Annotated[
    Whole, Field(ge=0, le=MAX_LOCK_MINUTES), AfterValidator(lambda minutes: minutes or None)
]


class Tolls(Section):
    """The contract's terms. The environment applies them to every toll that a policy asks for."""

    min_dollars: Annotated[Number, Field(ge=0, le=10_000)] = 0.0
    max_dollars: _Dollars = 100.0
    max_change_dollars: _Dollars | None = None
    step_dollars: _Dollars | None = None
    # At an exit's sign, drivers pay the lowest toll that it has shown in so many minutes.
    price_lock_minutes: _LockMinutes | None = None

    @model_validator(mode="after")
    def _terms_agree(self) -> Self:
        if self.min_dollars > self.max_dollars:
            raise InputError(
                f"tolls.min_dollars is {self.min_dollars:g}; "
                f"it must not exceed tolls.max_dollars, {self.max_dollars:g}"
            )
        for field in ("min_dollars", "max_dollars", "max_change_dollars"):
            dollars, step = getattr(self, field), self.step_dollars
            if dollars and step and abs(dollars / step - round(dollars / step)) > 1e-9:
                raise InputError(
                    f"tolls.{field} is {dollars:g}; "
                    f"it must be a multiple of tolls.step_dollars, {step:g}"
                )
        return self

    def from_normalized(self, action: Floats) -> Floats:
        """The dollars that actions from -1 to 1 ask for."""
        dollars: Floats = np.expm1((action + 1) / 2 * np.log1p(self.max_dollars))
        return dollars


class Detectors(Section):
    """Faults in what the operator observes. Drivers, `info` and the reward are not affected."""

    relative_noise: Annotated[Number, Field(ge=0, le=1)] = 0.0
    delay_minutes: Annotated[Whole, Field(ge=0, le=60)] = 0
