"""The [choice] section: what a toll and a time saving are worth to drivers."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, model_validator

from managed_lanes_env.scenario.fields import EACH_HOUR_OR_ONE, Number, Section
from managed_lanes_env.utils.arrays import HOURS, MINUTES_A_DAY, Floats
from managed_lanes_env.utils.errors import InputError


def _afternoon(*from_14_to_20: float) -> tuple[float, ...]:
    """The paper fits 14:00 to 20:00, and gives every other hour the value of 20:00."""
    other = from_14_to_20[-1]
    return (other,) * 14 + from_14_to_20 + (other,) * 3


# Tables 11 to 13: the utility form, βT and βp.
_PAPER_MODELS = {
    "1-1": ("linear", 0.0567, -0.2460),
    "1-2": (
        "linear",
        0.0357,
        _afternoon(-0.4781, -0.2352, -0.1595, -0.1444, -0.1770, -0.3354, -0.4520),
    ),
    "2-1": ("log", 0.1395, -0.1874),
    "2-2": (
        "log",
        0.0988,
        _afternoon(-0.4792, -0.2186, -0.1237, -0.1000, -0.1340, -0.3128, -0.4491),
    ),
    "3-1": ("squared", 0.0016, -0.1954),
    "3-2": (
        "squared",
        0.0010,
        _afternoon(-0.4547, -0.1994, -0.1360, -0.1136, -0.1340, -0.2859, -0.4290),
    ),
}


def expand_model(section: Any) -> Any:
    """Spell out `model = "3-2"`. Keys given beside it win."""
    if not isinstance(section, dict) or "model" not in section:
        return section
    rest = dict(section)
    name = rest.pop("model")
    if not isinstance(name, str) or name not in _PAPER_MODELS:
        allowed = ", ".join(map(repr, _PAPER_MODELS))
        raise InputError(f"choice.model is {name!r}; it must be one of {allowed}")
    keys = ("utility", "time_coefficient", "toll_coefficient")
    return dict(zip(keys, _PAPER_MODELS[name], strict=True)) | {"constant": 0.0} | rest


class Choice(Section):
    """Equation 2's logit. Coefficients hold at each full hour and are linear in between."""

    _shorthands: ClassVar[tuple[str, ...]] = ("model",)

    utility: Literal["linear", "log", "squared"]
    time_coefficient: Annotated[
        tuple[Annotated[Number, Field(ge=-100, le=100)], ...], EACH_HOUR_OR_ONE
    ]
    toll_coefficient: Annotated[
        tuple[Annotated[Number, Field(ge=-100, lt=0)], ...], EACH_HOUR_OR_ONE
    ]
    log_floor_minutes: Annotated[Number, Field(gt=0, le=60)] = 0.1
    # The managed lanes' utility with no toll and no saving. At the paper's 0, half take them.
    constant: Annotated[Number, Field(ge=-100, le=100)] = 0.0

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, section: Any) -> Any:
        return expand_model(section)

    def by_minute(self) -> tuple[Floats, Floats]:
        """βT and βp at the start of each of the day's 1,440 minutes."""
        clock, hours = np.arange(MINUTES_A_DAY) / 60, np.arange(HOURS)
        return (
            np.interp(clock, hours, self.time_coefficient, period=HOURS),
            np.interp(clock, hours, self.toll_coefficient, period=HOURS),
        )
