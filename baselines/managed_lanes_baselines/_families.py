"""Which policies a model has, and how they are tuned."""

from collections.abc import Mapping
from typing import NamedTuple

from managed_lanes_baselines import _forms
from managed_lanes_baselines._forms import Form
from managed_lanes_baselines._paper import forms, lap, operators, time_of_use
from managed_lanes_baselines._paper.problem import PaperProblem
from managed_lanes_baselines._tuning import schedules
from managed_lanes_baselines._tuning.problem import Problem, Tuner
from managed_lanes_env import Scenario


class Family(NamedTuple):
    forms: Mapping[str, Form]
    tuners: Mapping[str, Tuner]
    problem: type[Problem]


PAPER = Family(
    forms.FORMS,
    {
        "time-of-use": time_of_use.TIME_OF_USE,
        "lap": lap.LAP,
        "joint-lap": lap.JOINT_LAP,
        "fixed": operators.FIXED,
        "tuned-density": operators.DENSITY,
        "feedback": operators.FEEDBACK,
    },
    PaperProblem,
)
_ANY_MODEL = Family(_forms.FORMS, schedules.TUNERS, schedules.ScheduleProblem)


def family_of(model: str) -> Family:
    return PAPER if model == Scenario.model else _ANY_MODEL
