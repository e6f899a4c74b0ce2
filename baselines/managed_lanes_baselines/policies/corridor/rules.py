"""The policies of a corridor. A policy's `predict` and the tuners both call its rule.

A rule's numbers are arrays by variant, slice of the period and sign. Its sensors and its tolls are
by day and sign, and there is either one variant for all days or one for each.
"""

from collections.abc import Mapping
from typing import Annotated, Any, cast

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from managed_lanes_baselines.policies.base import Policy
from managed_lanes_baselines.policies.corridor.myopic import myopic_tolls
from managed_lanes_baselines.policies.parameters import (
    DENSITY_MINUTES,
    Amount,
    BySign,
    Exponent,
    Schedule,
    must_be,
    standard_policies,
)
from managed_lanes_env import Corridor
from managed_lanes_env.scenario.fields import Number
from managed_lanes_env.seam import Floats, Settings
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.errors import InputError

Arrays = Mapping[str, Floats]


class Sensors:
    """A batch of observations, in the road's units."""

    def __init__(self, settings: Settings, observations: ArrayLike) -> None:
        self.settings, self._read = settings, settings.read_observation(observations)
        span = settings.scenario.episode_minutes
        self.elapsed, self._minutes = np.atleast_1d(self._read["minute"]) - span.start, len(span)
        self._within = np.minimum(np.maximum(self.elapsed, 0), self._minutes - 1)

    def __getitem__(self, name: str) -> Floats:
        return self._read[name].reshape(len(self.elapsed), -1)

    def now(self, array: Floats) -> Floats:
        """Each day's row of an array, whose slices divide the period equally."""
        variants, slices, _ = array.shape
        if slices == 1:
            return array[:, 0]
        return np.asarray(array[np.arange(variants), self._within * slices // self._minutes])


def arrays_for(policy: str, settings: Settings, parameters: Mapping[str, Any]) -> dict[str, Floats]:
    """One variant's arrays. A single number stands for every sign, and for every slice."""
    signs, sliced = len(settings.scenario.signs), POLICIES[policy].by_slice
    arrays = {}
    for name, value in parameters.items():
        rows = value if sliced and isinstance(value, list | tuple) else [value]
        for row in rows:
            if np.size(row) not in (1, signs):
                allowed = f"one number, or {signs}: one for each sign"
                raise InputError(
                    checks.refusal(f"a row of {name}" if sliced else name, row, allowed)
                )
        arrays[name] = np.array([[np.broadcast_to(row, signs) for row in rows]], float)
    return arrays


def _linear_adjustment(arrays: Arrays, seen: Sensors) -> Floats:
    """The paper's equation 4, with each sign's own time saving."""
    excess = seen["time_saving"] - seen.now(arrays["base_savings"])
    alpha = np.where(excess > 0, seen.now(arrays["alpha_plus"]), seen.now(arrays["alpha_minus"]))
    return seen.now(arrays["tolls"]) + alpha * excess


def _density(arrays: Arrays, seen: Sensors) -> Floats:
    own = {name: seen.now(array) for name, array in arrays.items()}
    toll = own["coefficient"] * np.maximum(seen["worst_density_ahead"], 0) ** own["exponent"]
    rounded = np.floor(toll / np.where(own["step"] > 0, own["step"], 1) + 0.5) * own["step"]
    toll = np.clip(np.where(own["step"] > 0, rounded, toll), own["min_toll"], own["max_toll"])
    if seen.settings.toll_interval > 1:
        return toll
    return np.where(seen.elapsed[:, np.newaxis] % DENSITY_MINUTES, seen["toll"], toll)


def _feedback(arrays: Arrays, seen: Sensors) -> Floats:
    excess = seen["worst_density_ahead"] - seen.now(arrays["target_density"])
    change = seen.now(arrays["gain"]) * seen.settings.toll_interval * excess
    return np.maximum(seen["toll"] + change, seen.now(arrays["min_toll"]))


def _myopic(arrays: Arrays, seen: Sensors) -> Floats:
    return myopic_tolls(cast(Corridor, seen.settings.scenario), seen["time_saving"])


class RulePolicy(Policy):
    """Asks a rule for each sign's toll."""

    def __init__(self, name: str, settings: Settings, parameters: Mapping[str, Any]) -> None:
        POLICIES[name].check_sensors(name, settings)
        super().__init__(name, settings, parameters)
        self._arrays = arrays_for(name, settings, parameters)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        # The arrays are made again, as another release may have pickled them differently.
        vars(self).update(stored)
        RulePolicy.__init__(self, stored["name"], stored["_settings"], stored["parameters"])

    def _tolls(self, observation: ArrayLike) -> Floats:
        tolls = POLICIES[self.name].rule(self._arrays, Sensors(self._settings, observation))
        tolls = tolls if tolls.shape[1] > 1 else tolls[:, 0]
        is_batch = np.ndim(observation) > len(self._settings.observation_shape)
        return tolls if is_batch else np.asarray(tolls[0])


_SOME = Field(min_length=1)
_ROWS = (
    "or a list with an entry for each time slice. An entry is one such number, or a list with one "
    "for each sign"
)
_Savings = Number | Annotated[tuple[Number | tuple[Number, ...], ...], _SOME]
POLICIES = standard_policies(
    RulePolicy,
    (_myopic, _linear_adjustment, _density, _feedback),
    amount=BySign,
    exponent=Annotated[
        Exponent | tuple[Exponent, ...],
        must_be("from 0 to 20, or a list with one such number for each sign"),
    ],
    schedule=Schedule,
    by_slice=Annotated[Amount | Schedule, must_be(f"from 0 to 1,000,000, {_ROWS}")],
    savings=Annotated[_Savings, must_be(f"a number, {_ROWS}")],
)
