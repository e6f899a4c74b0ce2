"""A policy's form: its parameters and its class. Those here suit a road of any model."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from managed_lanes_baselines._policy import Policy, SchedulePolicy
from managed_lanes_env._scenario.fields import Number, Section, checked

Amount = Annotated[Number, Field(ge=0, le=1e6)]
_BySign = Amount | tuple[Amount, ...]


class Form(NamedTuple):
    section: type[Section]
    policy: type[Policy]
    tuned: bool = True
    toll_interval: int | None = None  # None if any will do

    def checked(self, parameters: Mapping[str, Any], source: object) -> dict[str, Any]:
        return checked(self.section, parameters, source).model_dump()


class _Fixed(Section):
    toll: _BySign


class _TimeOfUse(Section):
    tolls: Annotated[tuple[_BySign, ...], Field(min_length=1)]


FORMS = {"time-of-use": Form(_TimeOfUse, SchedulePolicy), "fixed": Form(_Fixed, SchedulePolicy)}
