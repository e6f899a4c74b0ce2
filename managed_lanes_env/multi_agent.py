"""What each toll sign observes when it is an agent of its own. This needs no PettingZoo."""

from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from managed_lanes_env.models.corridor.scenario.scenario import Corridor
from managed_lanes_env.models.corridor.scenario.sign_facts import SignFacts
from managed_lanes_env.models.corridor.sign_rows import rows_from_sensors
from managed_lanes_env.models.settings import Settings, settings_of
from managed_lanes_env.scenario.base import BaseScenario
from managed_lanes_env.scenario.sign_columns import FIXED_FACTS
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.arrays import Floats
from managed_lanes_env.utils.errors import InputError

VIEWS = ("whole", "local")
_COMMON = ("time_of_day", "clock_sin", "clock_cos", "arrivals_surprise")


class SignObservations:
    """Turns whole observations into each sign's.

    Attributes:
        fields: The name of each entry of a sign's observation.
    """

    _has_rows = False  # in an earlier release's pickle

    def __init__(self, settings: Settings, sign_code: bool = False, view: str = "whole") -> None:
        checks.one_of("sign_code", sign_code, (False, True))
        checks.one_of("view", view, VIEWS)
        whole, signs = settings.observation_fields, len(settings.scenario.signs)
        self._has_rows = settings.observation == "signs"
        if view == "whole" or self._has_rows:
            sources: dict[str, list[str | None]] = {name: [name] * signs for name in whole}
        else:
            sources = _local_sources(settings)
        self._codes = np.eye(signs, signs * sign_code, dtype=np.float32)
        self.fields = (*sources, *(f"is_sign_{i + 1}" for i in range(self._codes.shape[1])))
        index: dict[str | None, int] = {name: i for i, name in enumerate(whole)}
        self._columns = np.array([[index.get(it, -1) for it in row] for row in sources.values()]).T

    def __call__(self, observations: NDArray[Any]) -> NDArray[np.float32]:
        seen = observations
        if not self._has_rows:
            seen = np.where(self._columns < 0, 0, observations[..., self._columns])
        codes = np.broadcast_to(self._codes, (*seen.shape[:-2], *self._codes.shape))
        return np.concatenate([seen, codes], axis=-1, dtype=np.float32)


def agent_observations(
    observations: ArrayLike, env: Any, *, sign_code: bool = False, view: str = "whole"
) -> NDArray[np.float32]:
    """Turn whole observations into those that `ManagedLaneParallelEnv` gives each toll sign.

    Use it to play policies that were trained in the PettingZoo environment in any other.

    Args:
        observations: One observation of `env`, or a batch of shape (n, fields).
        env: The environment that made them. It may be single, vector or parallel.
        sign_code: Whether to append the sign's one-hot code.
        view: "whole" for the whole road, or "local" for only the sign's stretch of it. With
            `observation="signs"`, each sign gets its own row in either view.

    Returns:
        An array of shape (signs, size) for one observation, or (n, signs, size) for a batch.

    Raises:
        InputError: If the observations do not fit `env`, or its model has no local view.

    Examples:
        >>> from managed_lanes_env import ManagedLaneVectorEnv, agent_observations
        >>> envs = ManagedLaneVectorEnv(3, "corridor-metro-v1", observation="paper")
        >>> observations, _ = envs.reset(seed=0)
        >>> agent_observations(observations, envs, view="local", sign_code=True).shape
        (3, 5, 7)
    """
    settings = settings_of(env)
    return SignObservations(settings, sign_code, view)(settings.check_observation(observations))


def sign_rows(settings: Settings, observations: ArrayLike) -> Floats:
    """The rows of `observation="signs"`, from that observation or from a corridor's sensors."""
    seen = settings.check_observation(observations)
    if settings.observation == "signs":
        return seen
    rows = rows_from_sensors(cast(Corridor, settings.scenario), np.atleast_2d(seen))
    return rows.reshape(*seen.shape[:-1], *rows.shape[1:]).astype(float)


def fixed_sign_facts(road: BaseScenario) -> dict[str, Floats]:
    """What sets a corridor apart from others, by sign and in the road's units."""
    facts = SignFacts(corridor := cast(Corridor, road))
    named = facts.columns | {
        "highest_usual_load": facts.usual_loads[..., 0].max(axis=1),
        "min_over_max_toll": road.tolls.min_dollars / road.tolls.max_dollars,
        "has_change_limit": road.tolls.max_change_dollars is not None,
        "detector_noise": corridor.detectors.relative_noise,
        "detector_delay_minutes": corridor.detectors.delay_minutes,
        "incidents_per_day": corridor.incidents.rate_per_day,
    }
    return {name: np.resize(named[name], len(road.signs)).astype(float) for name in FIXED_FACTS}


def _local_sources(settings: Settings) -> dict[str, list[str | None]]:
    """For each field of the local view, the field that fills it at each sign. None gives 0."""
    scenario, whole = settings.roads[0], settings.observation_fields
    signs = range(len(scenario.signs))
    if not isinstance(scenario, Corridor):
        if len(signs) == 1:
            return {name: [name] for name in whole}
        if settings.observation == "sensors":
            raise InputError(
                f"view is 'local', but the model {scenario.model!r} does not say which sensors "
                "belong to which sign; use view='whole' or observation='paper'"
            )
    sources: dict[str, list[str | None]] = {
        name: [name for _ in signs] for name in _COMMON if name in whole
    }
    savings = [name for name in whole if name.startswith("time_saving")]
    sources["time_saving"] = list(savings[: len(signs)])
    if isinstance(scenario, Corridor) and settings.observation == "sensors":
        sources["toll"] = [f"toll_{sign + 1}" for sign in signs]
        if any(
            cast(Corridor, it)._sensors_by_sign() != scenario._sensors_by_sign()
            for it in settings.roads
        ):
            raise InputError(
                "view is 'local', but a sign has different sensors on different roads of the list; "
                'use observation="signs"'
            )
        for name, by_sign in scenario._sensors_by_sign().items():
            for i in range(max(map(len, by_sign))):
                sources[f"{name}_{i + 1}"] = [
                    f"{name}_{own[i] + 1}" if i < len(own) else None for own in by_sign
                ]
    return sources
