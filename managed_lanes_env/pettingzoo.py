"""A road as a PettingZoo game, with an agent for each sign. It needs the extra "pettingzoo"."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from managed_lanes_env._compat import _ResetInfo, state_for_a_copy
from managed_lanes_env._compat import _Seedable as _Seedable  # pickles name it here
from managed_lanes_env.envs.base import fixed_argument
from managed_lanes_env.envs.single import Array, ManagedLaneEnv
from managed_lanes_env.models.settings import Settings, refuse_unknown
from managed_lanes_env.models.simulator import REVENUE_BY_SIGN
from managed_lanes_env.multi_agent import SignObservations
from managed_lanes_env.scenario.loading import ScenarioLike
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.errors import InputError

try:
    from pettingzoo import ParallelEnv
except ModuleNotFoundError as _missing:
    if _missing.name != "pettingzoo":
        raise
    raise ModuleNotFoundError(
        checks.needs_extra(__name__, "pettingzoo"), name="pettingzoo"
    ) from None

__all__ = ["ManagedLaneParallelEnv", "sb3_vec_env"]

_ARGUMENTS = tuple(field.name for field in dataclasses.fields(Settings))
_OF_THE_ROAD = (
    *_ARGUMENTS,
    *("render_mode", "np_random", "np_random_seed"),
    *("scenarios", "signs", "episode_steps", "observation_fields", "read_observation"),
)
_PROBE = {"options": 1}  # PettingZoo's API test resets with this
_Infos = dict[str, dict[str, Any]]


class ManagedLaneParallelEnv(ParallelEnv):  # type: ignore[misc]  # PettingZoo ships no types
    """`ManagedLaneEnv` with an agent at each of its `signs`: `sign_1`, `sign_2` and so on.

    An agent's action is the toll at its sign, of shape (1,). The agents' rewards add up to the
    single environment's, and each bears an equal part of the prices of delay and of slow minutes.
    Every agent gets the whole `info` of a step. `agent_fields` names the entries of an agent's
    observation, and `observation_fields` those of `state()`.

    A copy of this environment finishes the episode that is under way. After that it plays days of
    its own, unless you give `reset` a seed.

    Args:
        scenario: A built-in name or id, the path of a TOML file, a scenario, or a list of these.
            On a road of a list with fewer signs, the further agents stay, and earn nothing.
        revenue: "own" gives an agent what is paid at its sign, and "shared" an equal part of all.
        sign_code: Whether to append the sign's one-hot code to its observation.
        view: "whole" shows every agent the whole road. "local" shows it the clock, its own toll
            and time saving, and the sensors from its sign to the next exit. Shorter stretches are
            padded with zeros, so that all agents can share one network. With
            `observation="signs"`, each agent sees its own row in either view.
        **arguments: Those of `ManagedLaneEnv`. As there, the reward's scale and prices are
            attributes that may be set at any time.

    Raises:
        InputError: If an argument has a value that is not allowed.
        TypeError: If an argument is unknown.

    Examples:
        >>> from managed_lanes_env.pettingzoo import ManagedLaneParallelEnv
        >>> env = ManagedLaneParallelEnv("corridor-metro-v1", view="local", sign_code=True)
        >>> observations, infos = env.reset(seed=0)
        >>> observations["sign_2"][-5:].tolist()
        [0.0, 1.0, 0.0, 0.0, 0.0]
    """

    metadata = ManagedLaneEnv.metadata | {"name": "managed_lanes_v0", "is_parallelizable": True}
    sign_code, view = False, "whole"
    _copies_made = 0
    _copy_key: tuple[int, ...] = ()  # what sets a copy apart, until its next reset

    def __init__(
        self,
        scenario: ScenarioLike = "corridor-lbj",
        *,
        revenue: str = "own",
        sign_code: bool = False,
        view: str = "whole",
        **arguments: Any,
    ) -> None:
        known = (*_ARGUMENTS, "render_mode", "roads")
        unknown = {name: value for name, value in arguments.items() if name not in known}
        refuse_unknown(unknown, "render_mode", "roads", "revenue", "sign_code", "view")
        self._road = road = ManagedLaneEnv(scenario, **arguments)
        self.possible_agents = [f"sign_{i + 1}" for i in range(len(road.signs))]
        self.agents: list[str] = []
        self.revenue = revenue
        object.__setattr__(self, "sign_code", sign_code)
        object.__setattr__(self, "view", view)
        self.metadata = self.metadata | road.metadata
        tolls, shape = road.action_space, (len(self.agent_fields),)
        assert isinstance(tolls, spaces.Box)
        self.state_space = road._settings.observation_space()
        self.observation_spaces = {
            agent: spaces.Box(-1.0, 1.0, shape, np.float32) for agent in self.possible_agents
        }
        self.action_spaces = {
            agent: spaces.Box(tolls.low[:1], tolls.high[:1]) for agent in self.possible_agents
        }
        self._state: Array | None = None

    def __getattr__(self, name: str) -> Any:
        if name not in (*_OF_THE_ROAD, "_settings"):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return getattr(self._road, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "revenue":
            self._check_revenue(value)
        elif name in ("sign_code", "view") and value != getattr(self, name):
            raise AttributeError(fixed_argument(name))
        object.__setattr__(self._road if name in _OF_THE_ROAD else self, name, value)

    def __getstate__(self) -> dict[str, Any]:
        state = state_for_a_copy(self)
        state.pop("_observe", None)
        return state

    @functools.cached_property
    def _observe(self) -> SignObservations:
        return SignObservations(self._settings, self.sign_code, self.view)

    @property
    def agent_fields(self) -> tuple[str, ...]:
        """The name of each entry of an agent's observation."""
        return self._observe.fields

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def toll_to_action(self, dollars: float) -> Array:
        """Convert a toll in dollars to the action of one agent.

        Args:
            dollars: The toll to ask for.

        Returns:
            The action, with the shape (1,).

        Raises:
            InputError: If `dollars` is not one finite number.
        """
        toll = checks.finite_array("toll", dollars, [(), (1,)], "one number of dollars").item()
        return self._road.toll_to_action(toll)[:1]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Array], _Infos]:
        """Begin an episode. `seed` and `options` are as in `ManagedLaneEnv`."""
        if self._copy_key:
            entropy = self._road.np_random.bit_generator.random_raw()
            self.np_random, self._copy_key = np.random.default_rng([entropy, *self._copy_key]), ()
        observation, info = self._road.reset(
            seed=seed, options=None if options == _PROBE else options
        )
        self.agents = list(self.possible_agents)
        return self._for_each(observation), {agent: _ResetInfo(info) for agent in self.agents}

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[dict[str, Array], dict[str, float], dict[str, bool], dict[str, bool], _Infos]:
        agents = self.agents
        if not agents:
            raise ResetNeeded("no day is under way; call reset() before step()")
        observation, reward, ended, _, info = self._road.step(self._joint(actions))
        signs = len(self._road.scenarios[info.get("scenario", 0)].signs)
        is_real = np.arange(len(agents)) < signs  # a road of a list may have fewer
        rewards = reward / signs * is_real
        if self.revenue == "own" and len(agents) > 1:
            earned = info[REVENUE_BY_SIGN]
            penalty = self.delay_price * (info["free_delay"] + info["managed_delay"])
            penalty += self.slow_minute_price * info["cost"]
            rewards = self.reward_scale * (earned - penalty / signs * is_real)
        observations = self._for_each(observation)
        self.agents = [] if ended else agents
        return (
            observations,
            dict(zip(agents, rewards.tolist(), strict=True)),
            dict.fromkeys(agents, ended),
            dict.fromkeys(agents, False),
            {agent: dict(info) for agent in agents},
        )

    def state(self) -> Array:
        """The whole observation, for a central critic."""
        if self._state is None:
            raise ResetNeeded("the day has not begun; call reset() before state()")
        return self._state.copy()

    def render(self) -> Any:
        return self._road.render()

    def close(self) -> None:
        self._road.close()

    def _check_revenue(self, revenue: str) -> None:
        checks.one_of("revenue", revenue, ("own", "shared"))
        is_known = len(self.signs) == 1 or REVENUE_BY_SIGN in self._road._simulator.extra_info
        if revenue == "own" and not is_known:
            raise InputError(
                f"revenue is 'own', but the info of {self.scenario.name!r} has no "
                f"{REVENUE_BY_SIGN}; pass revenue='shared'"
            )

    def _joint(self, actions: Mapping[str, Any]) -> Any:
        if not isinstance(actions, Mapping) or actions.keys() != set(self.agents):
            given = list(actions) if isinstance(actions, Mapping) else actions
            allowed = f"a dict with exactly the keys {', '.join(self.agents)}"
            raise InputError(checks.refusal("actions", given, allowed))
        return [
            checks.finite_array(
                f"{agent}'s action", actions[agent], [(1,), ()], "one number"
            ).item()
            for agent in self.agents
        ]

    def _for_each(self, observation: Array) -> dict[str, Array]:
        self._state = observation
        return dict(zip(self.agents, self._observe(observation), strict=True))


def sb3_vec_env(env: ParallelEnv, copies: int = 1) -> Any:
    """Make a Stable-Baselines3 `VecEnv` in which all toll signs share one policy.

    It takes the place of SuperSuit's `pettingzoo_env_to_vec_env_v1` and `concat_vec_envs_v1`, on
    whose result `PPO(..., seed=0)` fails and `VecNormalize` never sees an episode end.

    The signs of a copy share a road, so `set_options` and `set_attr` must treat them alike, and
    `env_method` calls a method once for each copy. `render` shows the first copy.

    Args:
        env: A `ManagedLaneParallelEnv`, with any wrappers, such as SuperSuit's.
        copies: How many episodes run side by side. Copy i gets the seed `seed + i`.

    Returns:
        A `VecEnv` with one environment for each sign of each copy.

    Raises:
        InputError: If a wrapper gives the signs different spaces.
        ModuleNotFoundError: If Stable-Baselines3 is not installed.
    """
    from managed_lanes_env.envs.signs_vec_env import SignsVecEnv

    if not isinstance(env, ParallelEnv):
        raise TypeError(checks.refusal("env", env, "an environment with PettingZoo's parallel API"))
    return SignsVecEnv(env, checks.whole("copies", copies, 1))
