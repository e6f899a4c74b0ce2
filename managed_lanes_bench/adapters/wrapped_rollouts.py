"""A plain reset and step loop on a policy's own environment, which notes what reaches the road.

The notes are taken at the simulator, so wrappers may skip or repeat steps, or rewrite `info`.
"""

import contextlib
import dataclasses
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from managed_lanes_agents.sb3_traces import episode_steps
from managed_lanes_bench.adapters.multi_agent import adapter_for
from managed_lanes_bench.adapters.observation_forms import each_array
from managed_lanes_bench.adapters.policy_adapter import needs_single_env
from managed_lanes_bench.adapters.user_env import UnplayableError, evaluation_mode
from managed_lanes_bench.evaluation.rollouts import PolicySetup
from managed_lanes_env import ManagedLaneEnv
from managed_lanes_env.envs import wrappers
from managed_lanes_env.models.simulator import ARRIVALS, REVENUE
from managed_lanes_env.seam import Floats, Simulator
from managed_lanes_env.utils import faults
from managed_lanes_env.utils.errors import InputError

_MOST_CHOICES_A_STEP = 1000


class StepsItsEnvError(InputError):
    """The policy itself steps or resets the environment in which it plays."""


@dataclasses.dataclass(frozen=True)
class Recording:
    """The `actions` that reached the simulator, by step, day and sign, and each day's totals."""

    actions: Floats
    revenue: Floats
    arrivals: Floats


def wrappers_of(setup: PolicySetup) -> str:
    names = [] if setup.env is None else wrappers.changing_wrappers(setup.env)
    return " and ".join(names) or "its environment"


@contextlib.contextmanager
def episode_loop(setup: PolicySetup) -> Iterator["EpisodeLoop"]:
    """A loop on the policy's own environment, which is restored afterwards."""
    env = ManagedLaneEnv(**setup.settings.arguments()) if setup.env is None else setup.env
    ours = contextlib.closing(env) if setup.env is None else contextlib.nullcontext()
    with ours, evaluation_mode(env, setup) as simulators:
        loop = EpisodeLoop(
            setup, env, [_ActionRecorder(it, setup.steps_a_day) for it in simulators]
        )
        with loop.adapter.evaluating():
            yield loop
            loop.adapter.check_axes()
    trained = episode_steps(setup.policy)
    if (
        trained
        and setup.env is not None
        and trained not in (loop.choices, setup.settings.steps_a_day)
    ):
        setup.how.warn(
            f"policy {setup.name!r} was trained on episodes of {trained} steps, and a day has "
            f"{loop.choices} steps here; check the toll interval"
        )


class _ActionRecorder:
    """Notes one simulator's first whole day after each `listen`."""

    def __init__(self, simulator: Simulator, steps: int) -> None:
        self.size, self._steps, self.calls = simulator.size, steps, 0
        self._begin, self._step = simulator.begin, simulator.step
        vars(simulator).update(begin=self._on_begin, step=self._on_step)
        self.listen()

    def listen(self) -> None:
        self._actions: list[Floats] = []
        self.sums: Any = 0.0
        self.is_resetting, self.is_whole, self.was_cut = True, False, False

    def by_day(self) -> Floats:
        return np.array(self._actions).reshape(self._steps, self.size, -1)

    def _on_begin(self, *arguments: Any) -> None:
        self.calls += 1
        if self.is_resetting:
            self.listen()
        elif not self.is_whole:
            self.was_cut = True
        self._begin(*arguments)

    def _on_step(self, actions: Floats, observations: Any, results: Floats) -> bool:
        self.calls += 1
        ended = self._step(actions, observations, results)
        if not self.is_whole:
            self._actions.append(actions.copy())
            self.sums += results
            self.is_whole = len(self._actions) == self._steps
        return ended


class EpisodeLoop:
    """Steps a single environment, a vector one or SB3's, `days` days at a time."""

    def __init__(self, setup: PolicySetup, env: Any, recorders: list[_ActionRecorder]) -> None:
        self._setup, self._env, self._recorders = setup, env, recorders
        self._is_sb3, self._is_single = wrappers.is_sb3(env), isinstance(env, gym.Env)
        alone = self._is_single or needs_single_env(setup.policy)
        self._follows_first = alone and not self._is_single
        self.days, self.choices = 1 if alone else env.num_envs, 0
        space = wrappers.spaces_of(env)[1]
        self.adapter = adapter_for(setup, space, None if alone else self.days)
        layers = list(wrappers.layers(env)) if self.adapter.takes_masks else []
        self._has_masks = any("action_masks" in dir(layer) for layer in layers)

    def record(
        self, seeds: Sequence[int], options: dict[str, Any] | None, advance: Callable[[float], None]
    ) -> Recording:
        """Play the days in order. A vector environment needs consecutive seeds."""
        actions, sums = [], []
        for first in range(0, len(seeds), self.days):
            days = min(self.days, len(seeds) - first)
            recorders = self._play(seeds[first], options, days)
            actions.append(np.concatenate([it.by_day() for it in recorders], 1)[:, :days])
            sums.append(np.hstack([it.sums for it in recorders])[[REVENUE, ARRIVALS], :days])
            advance(days)
        return Recording(np.concatenate(actions, 1), *np.hstack(sums))

    def _play(self, seed: int, options: dict[str, Any] | None, days: int) -> list[_ActionRecorder]:
        """Play until the first `days` environments have had a whole day."""
        recorders = self._recorders[:days]
        for recorder in recorders:
            recorder.listen()
        seen = self._reset(seed, options)
        for recorder in recorders:
            recorder.is_resetting = False
        calls = recorders[0].calls
        self.adapter.begin()
        most = _MOST_CHOICES_A_STEP * self._setup.steps_a_day
        waiting = list(enumerate(recorders))
        for self.choices in range(1, most):
            seen, ended = self._step(seen, calls)
            calls = recorders[0].calls
            for index, recorder in waiting:
                if recorder.is_whole and not recorder.was_cut:
                    waiting = [each for each in waiting if each[1] is not recorder]
                elif recorder.was_cut or ended[index]:
                    raise self._refusal("ends an episode before its day is over")
            if not waiting:
                return recorders
        raise self._refusal("never reaches the end of a day")

    def _refusal(self, fault: str) -> UnplayableError:
        return UnplayableError(
            f"policy {self._setup.name!r} plays through {wrappers_of(self._setup)}, which {fault}",
            "only whole days can be compared, so pass an environment that plays whole days",
        )

    def _reset(self, seed: int, options: dict[str, Any] | None) -> Any:
        try:
            if not self._is_sb3:
                return self._env.reset(seed=seed, **({"options": options} if options else {}))[0]
            self._env.seed(seed)
            self._env.set_options(options)
            return self._env.reset()
        except (ValueError, TypeError) as error:
            faults.mark_as_users(error)
            raise

    def _step(self, seen: Any, calls: int) -> tuple[Any, Any]:
        """`calls` is the first recorder's count at the time of this observation."""
        masks = self._masks() if self._has_masks else None
        if self._follows_first:  # the other environments only keep step
            chosen = self.adapter(
                *each_array(lambda it: it if it is None else it[0], (seen, masks))
            )
            actions = each_array(lambda part: np.array([part] * self._env.num_envs), chosen)
        else:
            actions = chosen = self.adapter(seen, masks)
        if self._recorders[0].calls != calls:
            raise StepsItsEnvError(
                f"policy {self._setup.name!r} steps or resets the environment in which it is "
                "scored, or a shallow copy of it; try tolls on env.unwrapped.fork(n) instead"
            )
        if hasattr(seen, "detach"):  # an environment that gives tensors takes them too
            actions = sys.modules["torch"].as_tensor(actions)
        try:
            seen, _, ended, *rest = self._env.step(actions)
        except (ValueError, TypeError) as error:
            faults.mark_as_users(error)
            self.adapter.check(chosen)  # names the policy, if its actions were the cause
            raise
        if self._is_single:
            return seen, [ended or rest[0]]
        return seen, ended if self._is_sb3 else ended | rest[0]

    def _masks(self) -> Any:
        if self._is_single:
            return self._env.get_wrapper_attr("action_masks")()
        ask = self._env.env_method if self._is_sb3 else self._env.unwrapped.call
        return np.stack(ask("action_masks"))
