"""The toll signs of a PettingZoo environment, as Stable-Baselines3 wants them. It needs SB3."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector.utils import concatenate, create_empty_array
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import (
    CloudpickleWrapper,
    VecEnv,
    VecEnvIndices,
    VecEnvStepReturn,
)

from managed_lanes_env._compat import _ResetInfo
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.warning import warn


class SignsVecEnv(VecEnv):
    """One environment for each sign of each copy of a road. The signs of a copy come together.

    Attributes:
        par_envs: The copies, each with its wrappers.
    """

    def __init__(self, env: Any, copies: int) -> None:
        self._agents = agents = list(env.possible_agents)
        for space_of in (env.observation_space, env.action_space):
            if any(space_of(agent) != space_of(agents[0]) for agent in agents):
                raise InputError("signs that share a policy need equal spaces; pad them first")
        self.par_envs = [copy.deepcopy(CloudpickleWrapper(env)).var for _ in range(copies)]
        spaces = env.observation_space(agents[0]), env.action_space(agents[0])
        super().__init__(copies * len(agents), *spaces)
        self.metadata["render_fps"] = env.unwrapped.metadata.get("render_fps")

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Copy i gets `seed + i`, for all of its signs."""
        seeds = super().seed(seed)
        self._seeds = [seeds[index // len(self._agents)] for index in range(self.num_envs)]
        return self._seeds

    def reset(self, seed: int | None = None) -> Any:
        firsts = range(0, self.num_envs, len(self._agents))
        if len(self._options) != self.num_envs or not all(
            data_equivalence(self._options[first], each, exact=True)
            for first in firsts
            for each in self._options[first : first + len(self._agents)]
        ):
            allowed = f"one dict, or {self.num_envs} that are equal for the signs of each copy"
            raise InputError(checks.refusal("options", self._options, allowed))
        if seed is not None:
            self.seed(seed)
        seen = []
        for index, first in enumerate(firsts):
            seen += self._begin(index, self._seeds[first], self._options[first] or None)
        self._reset_seeds()
        self._reset_options()
        return self._stacked(seen)

    def step_async(self, actions: NDArray[Any]) -> None:
        shape = (len(self.par_envs), len(self._agents), *(self.action_space.shape or ()))
        self._actions = np.array(actions, self.action_space.dtype).reshape(shape)

    def step_wait(self) -> VecEnvStepReturn:
        seen, rewards, dones, infos = [], [], [], []
        for index, (env, actions) in enumerate(zip(self.par_envs, self._actions, strict=True)):
            outcome = env.step(dict(zip(self._agents, actions, strict=True)))
            observations, earned, terminated, truncated, said = outcome
            is_over = all(terminated[agent] or truncated[agent] for agent in self._agents)
            for agent in self._agents:
                cut_short = bool(truncated[agent] and not terminated[agent])
                last = {"terminal_observation": observations[agent]} if is_over else {}
                infos.append({**said.get(agent, {}), "TimeLimit.truncated": cut_short, **last})
                rewards.append(earned[agent])
                dones.append(is_over)
            seen += self._begin(index) if is_over else [observations[it] for it in self._agents]
        return self._stacked(seen), np.array(rewards, np.float32), np.array(dones), infos

    def close(self) -> None:
        for env in self.par_envs:
            env.close()

    def render(self, mode: str | None = None) -> Any:
        """The first copy's frame. `get_images` has a picture for each environment."""
        if self.render_mode is None or mode not in (None, self.render_mode):
            return super().render(mode)
        return self.par_envs[0].render()

    def get_images(self) -> Sequence[Any]:
        if self.render_mode != "rgb_array":
            warn(f"render_mode is {self.render_mode!r}, but images need 'rgb_array'")
            return [None] * self.num_envs
        return self.env_method("render")

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name in ("observation_space", "action_space"):  # methods, in PettingZoo
            return [getattr(self, attr_name) for _ in self._copies(indices)]
        return [getattr(self._owner(each, attr_name), attr_name) for each in self._copies(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        copies = self._copies(indices)
        if any(copies.count(each) < len(self._agents) for each in copies):
            raise NotImplementedError(f"cannot set {attr_name} for only some signs of one road")
        for each in set(copies):
            setattr(self._owner(each, attr_name), attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call it once on each copy that has one of the signs."""
        copies = self._copies(indices)
        results = {
            each: getattr(self._owner(each, method_name), method_name)(*args, **kwargs)
            for each in dict.fromkeys(copies)
        }
        return [results[each] for each in copies]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [
            any(isinstance(layer, wrapper_class) for layer in self._wrappers(each))
            for each in self._copies(indices)
        ]

    def _begin(self, index: int, seed: int | None = None, options: Any = None) -> list[Any]:
        observations, infos = self.par_envs[index].reset(seed=seed, options=options)
        for place, agent in enumerate(self._agents, index * len(self._agents)):
            info = infos.get(agent, {})
            self.reset_infos[place] = info.whole() if isinstance(info, _ResetInfo) else info
        return [observations[agent] for agent in self._agents]

    def _stacked(self, observations: list[Any]) -> Any:
        space = self.observation_space
        empty: Any = create_empty_array(space, self.num_envs)
        return concatenate(space, observations, empty)

    def _copies(self, indices: VecEnvIndices) -> list[int]:
        return [range(self.num_envs)[it] // len(self._agents) for it in self._get_indices(indices)]

    def _wrappers(self, index: int) -> Iterator[Any]:
        layer = self.par_envs[index]
        while inner := vars(layer).get("env") or vars(layer).get("aec_env"):
            yield layer
            layer = inner

    def _owner(self, index: int, name: str) -> Any:
        """The outermost layer that has this attribute itself, or else the road."""
        owners = (layer for layer in self._wrappers(index) if name in dir(layer))
        return next(owners, self.par_envs[index].unwrapped)
