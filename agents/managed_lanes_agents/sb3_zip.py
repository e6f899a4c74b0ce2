"""Agents that Stable-Baselines3 saved itself, whatever the algorithm."""

import json
import zipfile
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.save_util import load_from_zip_file

from managed_lanes_agents import sb3_traces
from managed_lanes_agents.agent import Agent
from managed_lanes_env.envs.wrappers import changing_wrappers, spaces_of
from managed_lanes_env.models.settings import all_settings_of
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.warning import warn

# Acting needs none of these, and pickled functions often fail under another Python.
_SKIPPED = dict.fromkeys(("lr_schedule", "learning_rate", "clip_range", "clip_range_vf"))


class SavedModel:
    """The policy in a file from `model.save`, and its traces under the names that SB3 has."""

    def __init__(self, path: Path) -> None:
        self.policy, data = _read(path)
        self.observation_space = self.policy.observation_space
        self.action_space = self.policy.action_space
        vars(self).update({key: data[key] for key in sb3_traces.KEPT if key in data})

    @property
    def predict(self) -> Any:
        return self.policy.predict


class ZipAgent(Agent):
    """A saved model, for an environment with its wrappers."""

    _env: Any = None  # kept only if it is wrapped

    def __init__(self, path: Path, env: Any) -> None:
        self.loaded_for, sb3_model = tuple(all_settings_of(env)), SavedModel(path)
        settings = self.loaded_for[0]  # the environments of a batch all have the same spaces
        super().__init__(str(path), settings)
        self._policy, wrappers = sb3_model.policy, changing_wrappers(env)
        owns = sb3_model.observation_space, sb3_model.action_space
        givens = settings.observation_space(), settings.action_space()
        if wrappers and (spaces_of(env) == owns or givens != owns):
            self._env, givens = env, spaces_of(env)
        elif wrappers:
            warn(
                f"the agent {path} has the spaces of an unwrapped environment, so it was not "
                f"trained under {' and '.join(wrappers)}; play it on an environment without these "
                "wrappers"
            )
        for what, own, given in zip(("observations", "actions"), owns, givens, strict=True):
            if own != given:
                raise InputError(
                    f"the agent {path} does not suit this environment: its {what} are {own}, "
                    f"and the environment's are {given}"
                )
        if "VecNormalize" not in wrappers and sb3_traces.may_need_vec_normalize(sb3_model):
            warn(
                f"the agent {path} seems to have been trained under VecNormalize. Unless only "
                "rewards were normalized, pass VecNormalize.load(FILE, env) as the environment "
                "when you load it"
            )

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.float32], Any]:
        seen: Any = observation
        if self._env is None:
            seen = self._settings.check_observation(observation).astype(np.float32)
        return self._policy.predict(seen, state, episode_start, deterministic)

    def get_env(self) -> Any:
        """The environment that it was loaded for, if that has wrappers."""
        return self._env

    @property
    def observation_space(self) -> Any:
        return self._policy.observation_space

    @property
    def action_space(self) -> Any:
        return self._policy.action_space


def _is_from_sbx(path: Path) -> bool:
    """Its JSON tells, so nothing is unpickled and SBX need not be installed."""
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        module = data["policy_class"].get("__module__", "")
        random_key = data.get("key", {}).get(":type:", "")  # in case the policy class is the user's
    except Exception:  # SB3 says what is wrong with it
        return False
    return module.startswith("sbx.") or "jax" in random_key


def _read(path: Path) -> tuple[BasePolicy, dict[str, Any]]:
    if not zipfile.is_zipfile(path):
        why = "is not a zip file" if path.exists() else "does not exist"
        raise InputError(f"the agent {path} {why}")
    if _is_from_sbx(path):
        raise InputError(
            f"{path} was saved by SBX, and only SBX can open it; load it with the class that "
            f"trained it, as in sbx.PPO.load({str(path)!r}), and pass that model to benchmark, or "
            "name it with --policy module:name"
        )
    try:
        data, parameters, _ = load_from_zip_file(path, custom_objects=_SKIPPED, device="cpu")
        if not data or "policy" not in parameters:
            raise InputError("it holds no policy")
        kind, arguments = data["policy_class"], dict(data["policy_kwargs"])
        if issubclass(kind, ActorCriticPolicy):
            arguments["use_sde"] = data["use_sde"]
        schedule = [] if "n_delta" in data else [lambda _: 0.0]  # ARS has no optimizer
        policy: BasePolicy = kind(
            data["observation_space"], data["action_space"], *schedule, **arguments
        )
        policy.load_state_dict(cast("dict[str, Any]", parameters["policy"]))
    except Exception as error:  # a pickle may raise anything
        reason = " ".join(str(error).split())
        raise InputError(f"Stable-Baselines3 cannot load {path}: {reason}") from error
    return policy, data
