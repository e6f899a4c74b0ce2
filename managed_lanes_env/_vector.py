"""The native vector environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from managed_lanes_env._common import checks
from managed_lanes_env._common.arrays import Floats
from managed_lanes_env._common.seeds import next_keys
from managed_lanes_env._rendering import LOGGED
from managed_lanes_env._scenario.loading import ScenarioLike, load_scenario
from managed_lanes_env._settings import Settings, refuse_unknown
from managed_lanes_env._shell import Shell
from managed_lanes_env._simulator import INFO_KEYS, MINUTE, REWARD, checked_options

Array = NDArray[np.float32]


class ManagedLaneVectorEnv(Shell, VectorEnv[Array, Array, NDArray[Any]]):
    """Many `ManagedLaneEnv`s stepped in one compiled call; `gym.make_vec` builds it.

    It equals `SyncVectorEnv` at the same seed: environment i gets `seed + i`, and a finished
    environment resets on the next step. `reset` also takes the option `reset_mask`, and
    `hourly_demand` may have a row for each environment.

    Args:
        num_envs: How many environments.
        threads: How many threads share a step. Results do not depend on it. More than one is
            meant for thousands of environments.

    The other arguments are `ManagedLaneEnv`'s.
    """

    metadata = {  # noqa: RUF012
        "autoreset_mode": AutoresetMode.NEXT_STEP,
        "render_modes": ["rgb_array", "ansi"],
        "render_fps": 12,
    }

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "sr91-eastbound",
        *,
        toll_interval: int = 5,
        action: str = "normalized",
        observation: str = "sensors",
        vehicles: str = "expected",
        reward_scale: float = 0.001,
        delay_price: float = 0.0,
        slow_minute_price: float = 0.0,
        render_mode: str | None = None,
        threads: int = 1,
        **unknown: Any,
    ) -> None:
        refuse_unknown(unknown, "render_mode", "num_envs", "threads")
        self.num_envs = checks.whole("num_envs", num_envs, 1)
        threads = checks.whole("threads", threads, 1, 1024)
        settings = Settings(
            load_scenario(scenario),
            toll_interval,
            action,
            observation,
            vehicles,
            reward_scale,
            delay_price,
            slow_minute_price,
        )
        self._set_up(settings, render_mode, self.num_envs, threads)
        self.single_observation_space = self._settings.observation_space()
        self.single_action_space = self._settings.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._observation_shape = (self.num_envs, len(self.observation_fields))
        self._generators: dict[int, np.random.Generator] = {}
        self._finished = np.arange(0)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Array, dict[str, Any]]:
        script = checked_options(self._simulator, options, self.num_envs)
        seeds = self._seed_for_each(seed)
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
        self._begin(which, observations, results)
        self._simulator.script(script, which)
        self._finished = np.setdiff1d(self._finished, which)
        return observations, self._infos(results, np.tile(mask, (len(self._mask_keys), 1)))

    def step(
        self, actions: Array
    ) -> tuple[Array, NDArray[Any], NDArray[Any], NDArray[Any], dict[str, Any]]:
        if not self._generators:
            raise ResetNeeded("the days have not begun; call reset() before step()")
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
        if ended or len(self._finished):
            self._finished = np.flatnonzero(terminated)
        infos = self._infos(results, self._full_masks.copy())  # quicker than making them
        return observations, results[REWARD], terminated, np.zeros(n, bool), infos

    def render(self) -> tuple[Any, ...]:
        """A frame for each environment."""
        return self._renderer.frames(self.render_mode, self._simulator, bool(self._generators))

    def close_extras(self, **kwargs: Any) -> None:
        self._simulator.close()

    def _derive(self) -> None:
        super()._derive()
        n, k = self.num_envs, self._sign_count
        self._action_forms = [(n, k), *[(n,)] * (k == 1)], f"an array of shape (num_envs, {k})"
        self._mask_keys = [f"_{key}" for key in (*INFO_KEYS, *self._extra_rows)]
        self._full_masks = np.ones((len(self._mask_keys), n), bool)

    def _infos(self, results: Floats, masks: NDArray[np.bool_]) -> dict[str, Any]:
        # Neither zip reads past the last key: an array's end raises an error, which is slow.
        infos: dict[str, Any] = dict(zip(INFO_KEYS, results))  # noqa: B905
        infos["minute"] = infos["minute"].astype(np.int64)
        for key, rows in self._extra_rows.items():
            infos[key] = results[rows].T
        infos.update(zip(self._mask_keys, masks))  # noqa: B905
        return infos

    def _begin(self, which: NDArray[np.intp], observations: Array, results: Floats) -> None:
        keys = next_keys(self._generators[i] for i in which.tolist())
        self._simulator.begin(which, keys, observations, results)

    def _seed_for_each(self, seed: Any) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if not isinstance(seed, list | tuple | range | np.ndarray):
            first = checks.whole("seed", seed, 0)
            return range(first, first + self.num_envs)
        if len(seed) != self.num_envs:
            raise ValueError(checks.refusal("seed", seed, f"one seed, or {self.num_envs} seeds"))
        return [None if each is None else checks.whole("seed", each, 0) for each in seed]

    def _reset_mask(self, options: dict[str, Any] | None) -> NDArray[np.bool_]:
        if not options or "reset_mask" not in options:
            return np.ones(self.num_envs, bool)
        mask = np.asarray(options["reset_mask"])
        if mask.dtype != bool or mask.shape != (self.num_envs,):
            raise ValueError(checks.refusal("reset_mask", mask, f"{self.num_envs} booleans"))
        if not self._generators and not mask.all():
            raise ResetNeeded("the days have not begun; call reset() without a reset_mask first")
        return mask
