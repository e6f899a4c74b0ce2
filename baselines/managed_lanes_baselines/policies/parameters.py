"""The parameters of each policy, and the table of a model's policies."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, ValidationError, WrapValidator, create_model, model_validator

from managed_lanes_baselines.policies.base import Policy, SchedulePolicy
from managed_lanes_env.scenario.fields import MustBeError, Number, Section, checked
from managed_lanes_env.seam import Settings
from managed_lanes_env.utils.errors import InputError


def must_be(allowed: str) -> WrapValidator:
    """One message for a union, in place of pydantic's for each of its members."""

    def check(value: Any, usual: Callable[[Any], Any]) -> Any:
        try:
            return usual(value)
        except ValidationError:
            raise MustBeError(allowed) from None

    return WrapValidator(check)


Amount = Annotated[Number, Field(ge=0, le=1e6)]
Exponent = Annotated[Number, Field(ge=0, le=20)]
BySign = Annotated[
    Amount | tuple[Amount, ...],
    must_be("from 0 to 1,000,000, or a list with one such number for each sign"),
]
Schedule = Annotated[tuple[BySign, ...], Field(min_length=1)]

# Minnesota's rule, and how often it changes the toll
MINNESOTA = {"coefficient": 0.045, "exponent": 1.1, "step": 0.25, "min_toll": 0.25, "max_toll": 8.0}
DENSITY_MINUTES = 3


class PolicyDefinition(NamedTuple):
    """What a policy's name stands for."""

    parameters: type[Section]
    policy: type[Policy]
    rule: Any = None  # what its model's `RulePolicy` follows
    tuned: bool = True  # whether its parameters come from a tuned file
    reads_densities: bool = False
    by_slice: bool = False  # whether a list in its parameters is by slice, and not by sign
    toll_interval: int | None = None  # None if any will do
    # The only scenarios that it is for, if any. A benchmark of the first plays it by default.
    scenarios: tuple[str, ...] = ()

    def checked(self, parameters: Mapping[str, Any], source: object) -> dict[str, Any]:
        return checked(self.parameters, parameters, source).model_dump()

    def check_sensors(self, name: str, settings: Settings) -> None:
        if self.reads_densities and settings.observation == "paper":
            raise InputError(f'{name} reads densities, so it needs observation="sensors"')


class _Limited(Section):
    @model_validator(mode="after")
    def _limits_agree(self) -> Self:
        least, most = vars(self)["min_toll"], vars(self)["max_toll"]
        low, high = np.atleast_1d(least, most)
        comparable = len(low) == len(high) or 1 in (len(low), len(high))
        if comparable and (low > high).any():
            least, most = (f"{it:g}" if isinstance(it, float) else it for it in (least, most))
            raise InputError(f"min_toll is {least}; it must not exceed max_toll, {most}")
        return self


def _section(base: type[Section] = Section, **fields: Any) -> type[Section]:
    """Each field is a type, or a type and its default."""
    given = {key: it if isinstance(it, tuple) else (it, ...) for key, it in fields.items()}
    return create_model("Parameters", __base__=base, **given)  # type: ignore[call-overload,no-any-return]


def schedules(amount: Any = BySign, schedule: Any = Schedule) -> dict[str, PolicyDefinition]:
    """The policies that read only the clock, and so suit any model."""
    return {
        "time-of-use": PolicyDefinition(_section(tolls=schedule), SchedulePolicy, by_slice=True),
        "fixed": PolicyDefinition(_section(toll=amount), SchedulePolicy),
    }


def standard_policies(
    policy: type[Policy],
    rules: tuple[Any, Any, Any, Any],
    *,
    amount: Any,
    exponent: Any,
    schedule: Any,
    by_slice: Any,
    savings: Any,
) -> dict[str, PolicyDefinition]:
    """Those that both built-in models have. The keywords are the types of their parameters."""
    myopic_rule, lap_rule, density_rule, feedback_rule = rules
    adjusted = _section(
        tolls=by_slice, base_savings=savings, alpha_plus=by_slice, alpha_minus=by_slice
    )
    limited = {
        key: (exponent if key == "exponent" else amount, it) for key, it in MINNESOTA.items()
    }
    targeted = _section(target_density=amount, gain=amount, min_toll=(amount, 0.0))
    lap = PolicyDefinition(adjusted, policy, lap_rule, by_slice=True)
    density = PolicyDefinition(
        _section(_Limited, **limited),
        policy,
        density_rule,
        reads_densities=True,
        toll_interval=DENSITY_MINUTES,
    )
    time_of_use, fixed = schedules(amount, schedule).values()
    return {
        "myopic": PolicyDefinition(_section(), policy, myopic_rule, tuned=False),
        "time-of-use": time_of_use,
        "lap": lap,
        "joint-lap": lap,
        "fixed": fixed,
        "density": density._replace(tuned=False),
        "tuned-density": density,
        "feedback": PolicyDefinition(targeted, policy, feedback_rule, reads_densities=True),
    }
