"""Each policy's form: the rule that it follows, and the parameters that it takes."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

from pydantic import Field, model_validator

from managed_lanes_baselines._paper import rules
from managed_lanes_baselines._policies import Policy, RulePolicy, SchedulePolicy
from managed_lanes_env._common.arrays import MINUTES_A_DAY
from managed_lanes_env._scenario.fields import EACH_HOUR_OR_ONE, Number, Section, checked, sized
from managed_lanes_env._settings import Settings

_Amount = Annotated[Number, Field(ge=0, le=1e6)]
_Hourly = Annotated[tuple[_Amount, ...], EACH_HOUR_OR_ONE]


class _Myopic(Section):
    pass


class _Fixed(Section):
    toll: _Amount


class _TimeOfUse(Section):
    tolls: _Hourly


class _LinearAdjustment(Section):
    tolls: _Hourly
    base_savings: Annotated[
        tuple[Number, ...], sized(MINUTES_A_DAY, "one for each minute", repeat_one=True)
    ]
    alpha_plus: _Hourly
    alpha_minus: _Hourly


class _Density(Section):
    """The defaults are Minnesota's."""

    coefficient: _Amount = 0.045
    exponent: Annotated[Number, Field(ge=0, le=20)] = 1.10
    step: _Amount = 0.25
    min_toll: _Amount = 0.25
    max_toll: _Amount = 8.0

    @model_validator(mode="after")
    def _limits_agree(self) -> "_Density":
        if self.min_toll > self.max_toll:
            raise ValueError(
                f"min_toll is {self.min_toll:g}; it must not exceed max_toll, {self.max_toll:g}"
            )
        return self


class _Feedback(Section):
    target_density: _Amount
    gain: _Amount
    min_toll: _Amount = 0.0


class Form(NamedTuple):
    kind: int
    section: type[Section]
    tuned: bool = True

    @property
    def needs_sensors(self) -> bool:
        return self.kind in (rules.DENSITY, rules.FEEDBACK)


FORMS = {
    "myopic": Form(rules.MYOPIC, _Myopic, tuned=False),
    "time-of-use": Form(rules.LINEAR_ADJUSTMENT, _TimeOfUse),
    "lap": Form(rules.LINEAR_ADJUSTMENT, _LinearAdjustment),
    "joint-lap": Form(rules.LINEAR_ADJUSTMENT, _LinearAdjustment),
    "fixed": Form(rules.LINEAR_ADJUSTMENT, _Fixed),
    "density": Form(rules.DENSITY, _Density, tuned=False),
    "tuned-density": Form(rules.DENSITY, _Density),
    "feedback": Form(rules.FEEDBACK, _Feedback),
}


def check_parameters(name: str, parameters: Mapping[str, Any], source: object) -> dict[str, Any]:
    return checked(FORMS[name].section, parameters, source).model_dump()


def rules_for(name: str, parameters: Mapping[str, Any]) -> rules.Rules:
    fields = {"tolls" if key == "toll" else key: value for key, value in parameters.items()}
    return rules.new_rules(FORMS[name].kind, **fields)


def build(name: str, settings: Settings, parameters: Mapping[str, Any]) -> Policy:
    form = FORMS[name]
    if form.needs_sensors and settings.observation != "sensors":
        raise ValueError(f'{name} reads densities, so it needs observation="sensors"')
    parameters = check_parameters(name, parameters, name)
    if form.section in (_Fixed, _TimeOfUse):
        return SchedulePolicy(name, settings, parameters)
    return RulePolicy(name, settings, parameters, rules_for(name, parameters))
