"""The native vector environment, as Stable-Baselines3 wants it."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from managed_lanes_env import ManagedLaneVectorEnv
from managed_lanes_env.envs.base import PRICES, fixed_argument
from managed_lanes_env.envs.vector import attribute_of, reset_each
from managed_lanes_env.seam import ScenarioLike
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.warning import warn


class ManagedLaneVecEnv(VecEnv):
    """A Stable-Baselines3 `VecEnv` whose environments all step in one compiled call.

    Its results are the same as those of a `DummyVecEnv` of environments wrapped in `Monitor`. An
    episode that ends is reset in the same step, and its last info has `terminal_observation` and
    `episode`.

    Args:
        num_envs: The number of environments.
        scenario: A built-in name, an environment id, the path of a TOML file, a scenario, or a
            list of these.
        step_info: If False, only the last info of an episode is filled. This is faster, and SB3's
            algorithms do not read the others.
        **arguments: Those of `ManagedLaneVectorEnv`, except `autoreset_mode`.

    Raises:
        InputError: If an argument has a value that is not allowed.
        TypeError: If an argument is unknown or has the wrong type.

    Examples:
        >>> from managed_lanes_agents.sb3 import ManagedLaneVecEnv
        >>> envs = ManagedLaneVecEnv(4, "sr91-eastbound", observation="paper")
        >>> envs.reset().shape
        (4, 2)
    """

    def __init__(
        self,
        num_envs: int,
        scenario: ScenarioLike = "sr91-eastbound",
        *,
        step_info: bool = True,
        **arguments: Any,
    ) -> None:
        if "autoreset_mode" in arguments:
            raise TypeError(
                "unexpected keyword argument 'autoreset_mode'; SB3 resets environments in its own "
                "way"
            )
        self._native = native = ManagedLaneVectorEnv(num_envs, scenario, **arguments)
        self._step_info = step_info
        self._actions = np.zeros((native.num_envs, len(native.signs)), np.float32)
        self._returns = np.zeros(native.num_envs)
        self._created = time.monotonic()
        super().__init__(
            native.num_envs, native.single_observation_space, native.single_action_space
        )
        self.metadata["render_fps"] = native.metadata["render_fps"]

    def reset(self) -> NDArray[np.float32]:
        if len(self._options) != self.num_envs:
            allowed = f"one dict, or a list of {self.num_envs}"
            raise InputError(checks.refusal("options", self._options, allowed))
        observations = self._begun(*reset_each(self._native, self._seeds, self._options))
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: NDArray[np.float32]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, columns = self._native.step(self._actions)
        self._returns += rewards
        ended = terminated | truncated
        has_ended = bool(ended.any())
        infos = self._infos(columns, self._step_info or has_ended, {"TimeLimit.truncated": False})
        if has_ended:
            native, seconds = self._native, round(time.monotonic() - self._created, 6)
            for i in np.flatnonzero(ended).tolist():
                infos[i]["TimeLimit.truncated"] = not terminated[i]
                infos[i]["terminal_observation"] = observations[i]
                road = native.scenarios[infos[i].get("scenario", 0)]
                steps = (infos[i]["minute"] - road.episode_minutes.start) // native.toll_interval
                infos[i]["episode"] = {
                    "r": round(self._returns.item(i), 6),
                    "l": steps,
                    "t": seconds,
                }
            observations = self._begun(*native.reset(options={"reset_mask": ended}))
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self._native.close()

    def get_images(self) -> Sequence[Any]:
        if self.render_mode != "rgb_array":
            warn(f"render_mode is {self.render_mode!r}, but images need 'rgb_array'")
            return [None] * self.num_envs
        return list(self._native.render() or ())

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [attribute_of(self._native, i, attr_name) for i in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name not in PRICES:
            raise NotImplementedError(fixed_argument(attr_name))
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise NotImplementedError(f"cannot set {attr_name} for only some of the environments")
        setattr(self._native, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        which, given = (
            self._get_indices(indices),
            dict(zip(("name", "value"), args, strict=False), **kwargs),
        )
        if method_name == "get_wrapper_attr":
            return self.get_attr(given["name"], which)
        if method_name == "has_wrapper_attr":
            return [self.has_attr(given["name"])] * len(which)
        if method_name == "set_wrapper_attr":
            self.set_attr(given["name"], given["value"], which)
            return [True] * len(which)
        answers = self._native.call(method_name, *args, **kwargs)
        return [answers[index] for index in which]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        # SB3 asks this to learn whether infos carry `episode`.
        return [issubclass(Monitor, wrapper_class) for _ in self._get_indices(indices)]

    def _get_indices(self, indices: VecEnvIndices) -> list[int]:
        return [range(self.num_envs)[index] for index in super()._get_indices(indices)]

    def _begun(
        self, observations: NDArray[np.float32], columns: dict[str, Any]
    ) -> NDArray[np.float32]:
        begun, infos = columns["_minute"], self._infos(columns, self._step_info, {})
        self._returns[begun] = 0
        for i in np.flatnonzero(begun).tolist():
            self.reset_infos[i] = infos[i]
        return observations

    def _infos(
        self, columns: dict[str, Any], filled: bool, extra: dict[str, Any]
    ) -> list[dict[str, Any]]:
        if not filled:
            return [{} for _ in range(self.num_envs)]
        keys = [key for key in columns if not key.startswith("_")]
        values = (it.tolist() if it.ndim == 1 else it for it in map(columns.__getitem__, keys))
        rows = zip(*values, strict=True)
        return [dict(zip(keys, row, strict=True), **extra) for row in rows]
