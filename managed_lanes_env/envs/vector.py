"""The native vector environment."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from managed_lanes_env.envs.base import PRICES, BaseEnv, fixed_argument, taking_env_config
from managed_lanes_env.envs.renderer import LOGGED
from managed_lanes_env.envs.watching import Use
from managed_lanes_env.models.corridor.scenario.generated_sets import with_roads
from managed_lanes_env.models.interface import USUAL_OBSERVATION
from managed_lanes_env.models.settings import Settings, refuse_unknown
from managed_lanes_env.models.simulator import (
    INFO_KEYS,
    MINUTE,
    REWARD,
    checked_options,
)
from managed_lanes_env.scenario.loading import ScenarioLike
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.arrays import Floats
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.seeds import next_keys
from managed_lanes_env.utils.supervision import current_supervisor, supervised_by

Array = NDArray[np.float32]
Seeds = int | Sequence[int] | NDArray[np.integer] | None
_SEVERAL = (list, tuple, range, np.ndarray)


class ManagedLaneVectorEnv(BaseEnv, VectorEnv[Array, Array, NDArray[Any]]):
    """Many `ManagedLaneEnv`s that step in one compiled call. `gym.make_vec` makes one.

    Its results are the same as those of `SyncVectorEnv`, where environment i gets the seed
    `seed + i`. `reset` also takes the option `reset_mask`, and its `hourly_demand` and `scenario`
    may have an entry for each environment.

    Args:
        num_envs: The number of environments.
        scenario: The road or roads, in any form that `load_scenario` takes.
        toll_interval: The minutes in one step. It must divide 60.
        action: "normalized" for actions from -1 to 1, or "dollars".
        observation: "sensors", "paper" or "signs". Generated roads have "signs" by default.
        vehicles: "expected" for exact shares, or "sampled" for random choices of whole vehicles.
        reward_scale: The reward for one dollar.
        delay_price: The dollars that each vehicle-hour of delay takes off the reward.
        slow_minute_price: The dollars that each minute below 45 mph takes off the reward.
        render_mode: None, "rgb_array" or "ansi".
        numpy_info: None or True. The values in `infos` are always NumPy arrays.
        threads: How many threads share a step. Results do not depend on it. More than one thread
            helps only with thousands of environments.
        autoreset_mode: When a finished environment is reset: on the next step, on the same step,
            or only by `reset`. Give one of Gymnasium's `AutoresetMode`, or its value.
        max_episode_steps: Truncate each episode after this many steps.
        roads: Which generated roads to play: "train", "train-large", "validation" or "test".

    Raises:
        InputError: If an argument is not allowed, or the environments need more than 8 GiB.
        TypeError: If an argument is unknown or has the wrong type.

    Examples:
        >>> from managed_lanes_env import ManagedLaneVectorEnv
        >>> envs = ManagedLaneVectorEnv(3, "sr91-eastbound", action="dollars")
        >>> observations, infos = envs.reset(seed=0)
        >>> observations, rewards, terminated, truncated, infos = envs.step([[1], [2], [3]])
        >>> infos["toll"].tolist()
        [1.0, 2.0, 3.0]
    """

    metadata = {  # noqa: RUF012
        "autoreset_mode": AutoresetMode.NEXT_STEP,
        "render_modes": ["rgb_array", "ansi"],
        "render_fps": 12,
    }

    @taking_env_config
    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "sr91-eastbound",
        *,
        toll_interval: int = 5,
        action: str = "normalized",
        observation: str = USUAL_OBSERVATION,
        vehicles: str = "expected",
        reward_scale: float = 0.001,
        delay_price: float = 0.0,
        slow_minute_price: float = 0.0,
        render_mode: str | None = None,
        numpy_info: bool | None = None,
        threads: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        roads: str | None = None,
        **unknown: Any,
    ) -> None:
        own = ("render_mode", "num_envs", "threads", "autoreset_mode", "max_episode_steps")
        refuse_unknown(unknown, *own, "roads")
        checks.one_of("numpy_info", numpy_info, (None, True))  # these infos are always arrays
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        checks.one_of("autoreset_mode", mode, [each.value for each in AutoresetMode])
        if max_episode_steps not in (None, -1):  # which `gym.make` takes for no limit
            self._step_limit = checks.whole("max_episode_steps", max_episode_steps, 1)
        self.num_envs = checks.whole("num_envs", num_envs, 1)
        threads = checks.whole("threads", threads, 1, 1024)
        settings = Settings(
            with_roads(scenario, roads),
            toll_interval,
            action,
            observation,
            vehicles,
            reward_scale,
            delay_price,
            slow_minute_price,
        )
        self.metadata = self.metadata | {"autoreset_mode": AutoresetMode(mode)}
        self._set_up(settings, render_mode, self.num_envs, threads)
        self.single_observation_space = self._settings.observation_space()
        self.single_action_space = self._settings.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._observation_shape = (self.num_envs, math.prod(self._shape))  # a simulator's is flat
        self._generators: dict[int, np.random.Generator] = {}
        self._finished = np.arange(0)

    @property
    def autoreset_mode(self) -> AutoresetMode:
        """When a finished environment is reset."""
        return AutoresetMode(self.metadata["autoreset_mode"])

    @property
    def max_episode_steps(self) -> int | None:
        """The number of steps after which an episode is truncated, or None."""
        return self._step_limit

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Array, dict[str, Any]]:
        script = checked_options(self._simulator, options, self.num_envs)
        chosen, seeds = self._chosen_roads(options, self.num_envs), self._seed_for_each(seed)
        mask = self._reset_mask(options)
        if seed is not None and seeds[0] is not None:
            super().reset(seed=seeds[0])
        which = np.flatnonzero(mask)
        for i in which.tolist():
            if seeds[i] is not None or i not in self._generators:
                self._generators[i] = np_random(seeds[i])[0]
        observations = np.empty(self._observation_shape, np.float32)
        results = np.zeros((self._row_count, self.num_envs))
        if not mask.all():
            self._simulator.observe(observations)
        self._begin(which, observations, results, chosen)
        self._simulator.script(script, which)
        self._finished = np.setdiff1d(self._finished, which)
        infos = self._infos(results, np.tile(mask, (len(self._mask_keys), 1)))
        return observations.reshape(-1, *self._shape), infos

    def step(
        self, actions: Array
    ) -> tuple[Array, NDArray[Any], NDArray[Any], NDArray[Any], dict[str, Any]]:
        if not self._generators:
            raise ResetNeeded("the days have not begun; call reset() before step()")
        if len(self._finished) and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded(
                f"environment {self._finished[0]} has finished; call reset() with a reset_mask"
            )
        n = self.num_envs
        flat = checks.finite_array("actions", actions, *self._action_forms).ravel()
        observations = np.empty(self._observation_shape, np.float32)
        results = np.empty((self._row_count, n))
        ended = self._simulator.step(flat, observations, results)
        if len(self._finished):
            self._begin(self._finished, observations, results)
        if self.render_mode is not None:
            self._renderer.log.append(results[LOGGED].copy())
        terminated = results[MINUTE] == self._end_minute if ended else np.zeros(n, bool)
        truncated = np.zeros(n, bool)
        if self._step_limit:
            elapsed = results[MINUTE] - self._first_minute
            truncated = elapsed >= self._step_limit * self.toll_interval
        rewards, finals = results[REWARD], None
        if ended or self._step_limit or len(self._finished):
            self._finished = np.flatnonzero(terminated | truncated)
            if len(self._finished) and self.autoreset_mode is AutoresetMode.SAME_STEP:
                rewards, finals = rewards.copy(), self._begin_finished(observations, results)
        infos = self._infos(results, self._full_masks.copy())  # quicker than making them
        if len(self._shape) > 1:
            observations = observations.reshape(n, *self._shape)
        return observations, rewards, terminated, truncated, infos | finals if finals else infos

    def fork(self, n: int, seed: Seeds = None) -> "ManagedLaneVectorEnv":
        """Fork every environment, as `ManagedLaneEnv.fork` does.

        Args:
            n: The number of forks of each environment.
            seed: One seed, a list with one for each of the `num_envs * n` forks, or None.

        Returns:
            The forks of the first environment, then those of the second, and so on. They have
            this environment's `autoreset_mode` and `max_episode_steps`.

        Raises:
            InputError: If an argument is not allowed, or the traffic model is your own.
            ResetNeeded: If the episodes have not begun.
        """
        self._announce(Use.FORK)
        if not self._generators:
            raise ResetNeeded("the days have not begun; call reset() before fork()")
        forks = forks_of(self, n, seed, self.autoreset_mode)
        forks._finished = np.flatnonzero(np.isin(np.arange(forks.num_envs) // n, self._finished))
        return forks

    def render(self) -> tuple[Any, ...]:
        """A frame for each environment."""
        return self._frames(bool(self._generators))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Read an attribute of each environment, as Gymnasium's `SyncVectorEnv` does.

        Args:
            name: The attribute's name, such as "scenario".

        Returns:
            Its value in each environment. A method is called, as by `call`.
        """
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Change the reward in all the environments.

        Args:
            name: "reward_scale", "delay_price" or "slow_minute_price".
            values: One value, or a list with the same value for each environment.

        Raises:
            AttributeError: If the name is any other.
            InputError: If the values differ, or are not allowed.
        """
        if name not in PRICES:
            raise AttributeError(fixed_argument(name))
        each = values if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(each) != self.num_envs or len({checks.amount(name, it) for it in each}) > 1:
            allowed = f"the same in all {self.num_envs} environments, which share one simulator"
            raise InputError(checks.refusal(name, values, allowed))
        setattr(self, name, each[0])

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Call a method of each environment, as Gymnasium's `SyncVectorEnv` does.

        Args:
            name: "render", "read_observation", "toll_to_action", or the name of an attribute.
            *args: The method's arguments.
            **kwargs: Its keyword arguments.

        Returns:
            The result, or the attribute's value, for each environment.

        Raises:
            NotImplementedError: For any other method.
        """
        if name == "render":
            return self.render(*args, **kwargs)
        if not callable(method := getattr(self, name)):
            return tuple(attribute_of(self, index, name) for index in range(self.num_envs))
        if name not in ("read_observation", "toll_to_action"):
            raise NotImplementedError(
                f"cannot call {name} on each environment, because they all run in one "
                "simulator; only render, read_observation and toll_to_action can be called"
            )
        return tuple(method(*args, **kwargs) for _ in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        self._release()

    def _derive(self) -> None:
        super()._derive()
        n, k = self.num_envs, self._sign_count
        self._action_forms = [(n, k), *[(n,)] * (k == 1)], f"an array of shape (num_envs, {k})"
        keys = (*INFO_KEYS, *self._extra_rows, *["scenario"] * self._settings.is_list)
        self._mask_keys = [f"_{key}" for key in keys]
        self._full_masks = np.ones((len(self._mask_keys), n), bool)

    def _infos(self, results: Floats, masks: NDArray[np.bool_]) -> dict[str, Any]:
        # Neither zip reads past the last key: an array's end raises an error, which is slow.
        infos: dict[str, Any] = dict(zip(INFO_KEYS, results))  # noqa: B905
        infos["minute"] = infos["minute"].astype(np.int64)
        for key, rows in self._extra_rows.items():
            infos[key] = results[rows].T
        if self._road_indices is not None:
            infos["scenario"] = self._road_indices * masks[0]
        infos.update(zip(self._mask_keys, masks))  # noqa: B905
        return infos

    def _begin(
        self,
        which: NDArray[np.intp],
        observations: Array,
        results: Floats,
        chosen: NDArray[np.intp] | None = None,
    ) -> None:
        keys = next_keys(self._generators[i] for i in which.tolist())
        self._begin_days(which, keys, observations, results, chosen)

    def _begin_finished(self, observations: Array, results: Floats) -> dict[str, Any]:
        """Reset them in the same step, and return what `info` keeps of their last."""
        mask, last = np.zeros(self.num_envs, bool), np.full(self.num_envs, None)
        for i in self._finished.tolist():
            mask[i], last[i] = True, observations[i].reshape(self._shape).copy()
        infos = self._infos(np.where(mask, results, 0), self._full_masks & mask)
        self._begin(self._finished, observations, results)
        self._finished = np.arange(0)
        return {
            "final_obs": last,
            "_final_obs": mask,
            "final_info": infos,
            "_final_info": mask.copy(),
        }

    def _seed_for_each(self, seed: Any) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if not isinstance(seed, _SEVERAL):
            first = checks.whole("seed", seed, 0)
            return range(first, first + self.num_envs)
        if len(seed) != self.num_envs:
            raise InputError(checks.refusal("seed", seed, f"one seed, or {self.num_envs} seeds"))
        return [None if each is None else checks.whole("seed", each, 0) for each in seed]

    def _reset_mask(self, options: dict[str, Any] | None) -> NDArray[np.bool_]:
        if not options or "reset_mask" not in options:
            return np.ones(self.num_envs, bool)
        mask = np.asarray(options["reset_mask"])
        if mask.dtype != bool or mask.shape != (self.num_envs,):
            raise InputError(checks.refusal("reset_mask", mask, f"{self.num_envs} booleans"))
        if not self._generators and not mask.all():
            raise ResetNeeded("the days have not begun; call reset() without a reset_mask first")
        return mask


def forks_of(env: BaseEnv, n: int, seed: Seeds, mode: AutoresetMode) -> ManagedLaneVectorEnv:
    real, depth = env._simulator, env._fork_depth + 1
    if not real._makes_forks:
        raise InputError(
            f"the model {real.model!r} cannot be forked, because only the built-in models can tell "
            "a day's past from its future. copy.deepcopy(env) works, but a copy knows the future"
        )
    n = checks.whole("n", n, 1)
    with supervised_by(env._supervisor or current_supervisor()):
        forks = ManagedLaneVectorEnv(
            real.size * n,
            autoreset_mode=mode,
            max_episode_steps=env._step_limit,
            **env._settings.arguments(),
        )
    which, keys = np.arange(forks.num_envs), _fork_keys(seed, forks.num_envs, depth)
    roads = None if env._road_indices is None else env._road_indices.repeat(n)
    observations = np.empty(forks._observation_shape, np.float32)
    forks._begin_days(which, keys, observations, np.empty((forks._row_count, len(which))), roads)
    forks._simulator._take_over(real, which // n)
    # They share a generator for any later days, as one for each would take longer than all else.
    forks._generators = dict.fromkeys(which.tolist(), np.random.default_rng(keys[0]))
    forks._fork_depth = depth
    return forks


def _fork_keys(seed: Any, count: int, depth: int) -> NDArray[np.uint64]:
    """No seed gives a real day's key, or that of a fork at another depth."""

    def keys(one_seed: Any, how_many: int) -> Any:
        entropy = None if one_seed is None else checks.whole("seed", one_seed, 0)
        sequence = np.random.SeedSequence(entropy, spawn_key=[depth])
        return sequence.generate_state(how_many, np.uint64)

    if not isinstance(seed, _SEVERAL) or getattr(seed, "ndim", 1) == 0:
        return np.asarray(keys(seed, count))
    if len(seed) != count:
        raise InputError(checks.refusal("seed", seed, f"one seed, or {count} seeds"))
    seeds = [checks.whole("seed", each, 0) for each in seed]
    by_seed = {each: keys(each, 1)[0] for each in set(seeds)}
    return np.array([by_seed[each] for each in seeds], np.uint64)


def reset_each(
    envs: ManagedLaneVectorEnv, seeds: Sequence[int | None], options: Sequence[Any]
) -> tuple[Array, dict[str, Any]]:
    """Reset every environment with a seed and options of its own, as Stable-Baselines3 does."""
    # Checked first, so that a mistake in one environment's options changes none of them.
    scripts = [checked_options(envs._simulator, each) for each in options]
    roads = [(each or {}).get("scenario") for each in options]
    outcome = envs.reset(
        seed=seeds, options={"scenario": roads} if envs._settings.is_list else None
    )
    for index, script in enumerate(scripts):
        envs._simulator.script(script, np.array([index]))
    return outcome


def attribute_of(envs: ManagedLaneVectorEnv, index: int, name: str) -> Any:
    """An attribute as one of the environments would have it, if it were a `ManagedLaneEnv`."""
    if name in ("np_random", "np_random_seed") and index in envs._generators:
        generator: Any = envs._generators[index]
        return generator if name == "np_random" else generator.bit_generator.seed_seq.entropy
    return getattr(
        envs, f"single_{name}" if name in ("observation_space", "action_space") else name
    )
