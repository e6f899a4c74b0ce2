"""Agents that Stable-Baselines3 saved itself, whatever the algorithm."""

import zipfile
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.save_util import load_from_zip_file

from managed_lanes_agents._agent import Agent
from managed_lanes_env.seam import Settings

# Acting needs none of these, and pickled functions often fail under another Python.
_SKIPPED = dict.fromkeys(("lr_schedule", "learning_rate", "clip_range", "clip_range_vf"))


class ZipAgent(Agent):
    """The policy in a file from `model.save`."""

    def __init__(self, path: Path, settings: Settings) -> None:
        super().__init__(str(path), settings)
        self._policy = _read_policy(path)
        for what, own, given in (
            ("observations", self._policy.observation_space, settings.observation_space()),
            ("actions", self._policy.action_space, settings.action_space()),
        ):
            if own != given:
                raise ValueError(
                    f"the agent {path} does not suit this environment: its {what} are {own}, "
                    f"and the environment's are {given}"
                )

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.float32], Any]:
        fields = self._settings.check_observation(observation).astype(np.float32)
        return self._policy.predict(fields, state, episode_start, deterministic)


def _read_policy(path: Path) -> BasePolicy:
    if not zipfile.is_zipfile(path):
        why = "is not a zip file" if path.exists() else "does not exist"
        raise ValueError(f"the agent {path} {why}")
    try:
        data, parameters, _ = load_from_zip_file(path, custom_objects=_SKIPPED, device="cpu")
        if not data or "policy" not in parameters:
            raise ValueError("it holds no policy")
        kind, arguments = data["policy_class"], dict(data["policy_kwargs"])
        if issubclass(kind, ActorCriticPolicy):
            arguments["use_sde"] = data["use_sde"]
        policy: BasePolicy = kind(
            data["observation_space"], data["action_space"], lambda _: 0.0, **arguments
        )
        policy.load_state_dict(cast("dict[str, Any]", parameters["policy"]))
    except Exception as error:  # a pickle may raise anything
        reason = " ".join(str(error).split())
        raise ValueError(f"Stable-Baselines3 cannot load {path}: {reason}") from error
    return policy
