"""Playing a `PerSignPolicy`: the agents at a road's toll signs, joined into one policy."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from managed_lanes_agents import sb3_traces
from managed_lanes_baselines.policies.planner import Planner
from managed_lanes_bench.adapters import sb3_checks
from managed_lanes_bench.adapters.environments import (
    choose_environment,
    refuse_double_wrapping,
    warn_of_shared_wrappers,
    wrapped,
)
from managed_lanes_bench.adapters.named_policies import is_ours, load_named
from managed_lanes_bench.adapters.policy_adapter import (
    PolicyAdapter,
    as_policy,
    is_factory,
    needs_single_env,
    owner_of,
)
from managed_lanes_bench.adapters.policy_spec import (
    PerSignPolicy,
    PolicySpec,
    UserChoices,
    as_spec,
    name_of,
)
from managed_lanes_bench.adapters.sb3_loading import load_statistics, open_policy
from managed_lanes_bench.adapters.user_env import refuse_unplayable
from managed_lanes_bench.evaluation.rollouts import INTERFACE, HowPlayed, PolicySetup
from managed_lanes_env.envs import wrappers
from managed_lanes_env.multi_agent import SignObservations
from managed_lanes_env.seam import Settings, settings_of
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import users_path

_DEFAULT_VIEW: dict[str, Any] = {"sign_code": False, "view": "whole"}


class _Agent(NamedTuple):
    """`statistics` is its `VecNormalize`. One of our policies `sees_all`, and sets every toll."""

    name: str
    policy: Any
    action_space: gym.Space[Any]
    statistics: Any = None
    sees_all: bool = False


@dataclasses.dataclass(frozen=True)
class JointPolicy:
    """`observe` gives each agent's observation. It is None where PettingZoo's wrappers do that."""

    agents: list[_Agent]
    observe: SignObservations | None

    @property
    def needs_single_env(self) -> bool:
        return any(needs_single_env(agent.policy) for agent in self.agents)


class JointAdapter:
    """A `PolicyAdapter` for a `JointPolicy`."""

    takes_masks = False

    def __init__(self, policy: JointPolicy, days: int | None, how: HowPlayed) -> None:
        self._policy = policy
        self._adapters = [
            PolicyAdapter(it.name, it.policy, it.action_space, days, how) for it in policy.agents
        ]
        self._actions: list[Any] = []

    @contextlib.contextmanager
    def evaluating(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            for adapter in self._adapters:
                stack.enter_context(adapter.evaluating())
            yield

    def begin(self) -> None:
        for adapter in self._adapters:
            adapter.begin()

    def __call__(self, seen: Any, masks: Any = None) -> Any:
        agents, observe = self._policy.agents, self._policy.observe
        whole, by_sign = (seen, np.moveaxis(observe(seen), -2, 0)) if observe else seen
        self._actions, tolls = [], []
        for sign, (agent, adapter) in enumerate(zip(agents, self._adapters, strict=True)):
            own = whole if agent.sees_all else by_sign[sign]
            action = adapter(agent.statistics.normalize_obs(own) if agent.statistics else own)
            self._actions.append(action)
            tolls.append(action[..., sign : sign + 1] if agent.sees_all else action)
        return np.concatenate(tolls, axis=-1) if observe else tolls

    def check(self, actions: Any) -> None:
        for adapter, action in zip(self._adapters, self._actions, strict=True):
            adapter.check(action)

    def check_axes(self) -> None:
        """An agent's action has no axis of signs to mistake for that of days."""


def adapter_for(
    setup: PolicySetup, space: gym.Space[Any], days: int | None
) -> PolicyAdapter | JointAdapter:
    if isinstance(setup.policy, JointPolicy):
        return JointAdapter(setup.policy, days, setup.how)
    return PolicyAdapter(setup.name, setup.policy, space, days, setup.how)


class PettingZooAdapter(gym.Env[Any, Any]):
    """A wrapped PettingZoo environment as a single one, which takes a list of actions."""

    def __init__(self, env: Any) -> None:
        self.env, self.possible_agents = env, env.possible_agents
        self.observation_space = self.action_space = gym.Space()

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        return self._seen(self.env.reset(seed=seed, options=options)[0]), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        actions = dict(zip(self.possible_agents, action, strict=True))
        seen, _, ended, cut, _ = self.env.step(actions)
        return self._seen(seen), 0.0, any(ended.values()), any(cut.values()), {}

    def _seen(self, seen: Mapping[str, Any]) -> Any:
        by_sign = [seen.get(agent) for agent in self.possible_agents]
        return self.env.unwrapped.state(), by_sign


def members_of(policy: PerSignPolicy) -> list[PolicySpec]:
    members = [policy.policies] if policy.is_shared else policy.policies
    return list(map(as_spec, members.values() if isinstance(members, Mapping) else members))


def training_envs_of(policy: PerSignPolicy) -> list[list[Any]]:
    """The PettingZoo environments of each agent that still holds some."""
    return list(filter(None, (_parallel_envs(member.policy) for member in members_of(policy))))


def _parallel_envs(agent: Any) -> list[Any]:
    for layer in wrappers.layers(getattr(owner_of(agent), "env", None)):
        if wrappers.is_a(layer, "SignsVecEnv"):  # from `sb3_vec_env`
            return list(layer.par_envs)
        if not wrappers.is_sb3(layer) and (copies := getattr(layer, "vec_envs", None)):
            return [each.par_env for each in copies if hasattr(each, "par_env")]  # SuperSuit's
    return []


def _closest(name: str, envs: list[Any], given: UserChoices) -> Any:
    every = list(map(settings_of, envs))
    return envs[every.index(given.among(name, every))]


def set_up_signs(name: str, policy: PerSignPolicy, given: UserChoices) -> PolicySetup:
    how = HowPlayed()
    settings, options, env = _common_environment(name, policy, given, how)
    if given.shared & {"wrapper", "vec_normalize"} or (
        given.vec_normalize and not policy.is_shared
    ):
        key = "wrapper" if "wrapper" in given.shared else "vec_normalize"
        raise InputError(
            f"policy {name!r} has an agent for each sign, and cannot share {key} with other "
            f"policies; {sb3_checks.how_to_state(key, '...')}"
        )
    observe, members = SignObservations(settings, **options), _members(name, policy, settings)
    given = dataclasses.replace(given, settings=settings, env=None, wrapper=None)
    agents = []
    for sign, member in members.items():
        label, spec = name if policy.is_shared else f"{name}, {sign}", as_spec(member)
        if spec != PolicySpec(spec.policy, vec_normalize=spec.vec_normalize, weekday=spec.weekday):
            raise InputError(
                f"policy {label!r} may have only vec_normalize and weekday of its own. The signs "
                "share one environment, so give its other settings to all the signs together"
            )
        if is_ours(spec.policy):
            agents.append(_our_agent(label, spec, given, env, how))
        else:
            spaces = _agent_spaces(sign, settings, observe, env)
            agents.append(_users_agent(label, spec, given, spaces, options, how))
            _warn_of_other_env(label, spec.policy, given, _facts(settings, options, env), how)
    if all(agent.sees_all for agent in agents):
        how.assumed = []
    names = list(map(name_of, members.values()))
    how.per_sign = {"policies": names, "shared": policy.is_shared, **options}
    if env is None:
        return PolicySetup(name, JointPolicy(agents, observe), settings, how=how)
    refuse_unplayable(name, env, settings)
    return PolicySetup(name, JointPolicy(agents, None), settings, PettingZooAdapter(env), how)


def _common_environment(
    name: str, policy: PerSignPolicy, given: UserChoices, how: HowPlayed
) -> tuple[Settings, dict[str, Any], Any]:
    """The settings, the view's options, and the PettingZoo environment if it has wrappers."""
    settings, env, own_envs = given.settings, given.env, training_envs_of(policy)
    names = [] if env is None else wrappers.changing_wrappers(env)
    if names and (not wrappers.is_pettingzoo(env) or wrappers.is_a(env, "AECEnv")):
        raise InputError(
            f"policy {name!r} has an agent for each sign, so its wrappers must be those of "
            f"PettingZoo's parallel API, and not {' and '.join(names)}"
        )
    if own_envs and not names:
        env = _closest(name, own_envs[0], given)
        keys = INTERFACE[1:] if "toll_interval" in given.stated else INTERFACE
        kept = {key: getattr(settings_of(env), key) for key in keys}
        settings = dataclasses.replace(settings, **{**kept, **given.own})
    elif not wrappers.is_pettingzoo(env):
        env = None
        how.assumed = [key for key in ("scenario", *INTERFACE) if key not in given.stated]
        how.assumed += [key for key in _DEFAULT_VIEW if getattr(policy, key) is None]
        how.assumed += ["wrappers"] * (not given.wrapper)
    elif names and "env" in given.shared and not own_envs:
        warn_of_shared_wrappers(name, names, how)
    options = _view_options(name, policy, env)
    if given.wrapper:
        refuse_double_wrapping(given)
        env = wrapped(_parallel_env(settings, options), given.wrapper)
    how.wrappers = [] if env is None else wrappers.changing_wrappers(env)
    return settings, options, env if how.wrappers else None


def _facts(settings: Settings, options: dict[str, Any], env: Any) -> dict[str, Any]:
    names = [] if env is None else wrappers.changing_wrappers(env)
    return {key: getattr(settings, key) for key in INTERFACE} | options | {"wrappers": names}


def _warn_of_other_env(
    name: str, agent: Any, given: UserChoices, played: dict[str, Any], how: HowPlayed
) -> None:
    """All signs share one environment, though each agent may have been trained in another."""
    if not (envs := _parallel_envs(agent)):
        return
    own = _closest(name, envs, given)
    options = {key: getattr(own.unwrapped, key) for key in _DEFAULT_VIEW}
    for key, value in _facts(settings_of(own), options, own).items():
        if value != played[key]:
            how.warn(
                f"policy {name!r} was trained with {key}={value!r}, and plays with {played[key]!r}"
            )


def _parallel_env(settings: Settings, options: dict[str, Any]) -> Any:
    from managed_lanes_env.pettingzoo import ManagedLaneParallelEnv  # needs an extra

    return ManagedLaneParallelEnv(**settings.arguments(), **options)


def _view_options(name: str, policy: PerSignPolicy, env: Any) -> dict[str, Any]:
    options = {}
    for key, default in _DEFAULT_VIEW.items():
        stated = getattr(policy, key)
        options[key] = (stated or default) if env is None else getattr(env.unwrapped, key)
        if stated not in (None, options[key]):
            raise InputError(
                f"policy {name!r} is given {key}={stated!r}, but its environment has "
                f"{key}={options[key]!r}; leave it out"
            )
    return options


def _members(name: str, policy: PerSignPolicy, settings: Settings) -> dict[str, Any]:
    signs = [f"sign_{i + 1}" for i in range(len(settings.scenario.signs))]
    members = policy.policies
    if policy.is_shared:
        return dict.fromkeys(signs, members)
    if not isinstance(members, Mapping):
        members = {f"sign_{i + 1}": member for i, member in enumerate(members)}
    if members.keys() != set(signs):
        allowed = f"exactly those of {settings.scenario.name!r}, which are {', '.join(signs)}"
        raise InputError(checks.refusal(f"the list of signs of {name!r}", list(members), allowed))
    return {sign: members[sign] for sign in signs}


def _agent_spaces(
    sign: str, settings: Settings, observe: SignObservations, env: Any
) -> tuple[gym.Space[Any], gym.Space[Any]]:
    if env is not None:
        return env.observation_space(sign), env.action_space(sign)
    tolls: Any = settings.action_space()
    seen = gym.spaces.Box(-1.0, 1.0, (len(observe.fields),), np.float32)
    return seen, gym.spaces.Box(tolls.low[:1], tolls.high[:1])


def _our_agent(name: str, spec: PolicySpec, given: UserChoices, env: Any, how: HowPlayed) -> _Agent:
    settings = given.settings
    if env is not None or spec.vec_normalize or given.vec_normalize:
        raise InputError(f"policy {name!r} is made for an environment with no wrappers")
    own = {key: getattr(settings, key) for key in INTERFACE}
    given = dataclasses.replace(given, own=own, weekday=spec.weekday or given.weekday)
    set_up = load_named if isinstance(spec.policy, str) else choose_environment
    setup = set_up(name, spec.policy, given)
    if isinstance(setup.policy, Planner):
        raise InputError(f"policy {name!r} plans the tolls of all signs, so pass it on its own")
    how.weekday = _with_item(how.weekday, setup.how.weekday)
    how.notes += setup.how.notes
    return _Agent(name, setup.policy, settings.action_space(), sees_all=True)


def _with_item(listing: str | None, item: str | None) -> str | None:
    items = [*(listing or "").split(", "), item]
    return ", ".join(dict.fromkeys(filter(None, items))) or None


def _users_agent(
    name: str,
    spec: PolicySpec,
    given: UserChoices,
    spaces: tuple[gym.Space[Any], gym.Space[Any]],
    options: dict[str, Any],
    how: HowPlayed,
) -> _Agent:
    settings, (policy, files) = given.settings, open_policy(spec.policy)
    if is_factory(policy):
        policy = policy(env=_parallel_env(settings, options))
    policy = as_policy(name, policy)
    if fault := sb3_checks.misfit(policy, *spaces):
        raise InputError(
            f"policy {name!r} {fault} for one sign of {settings.scenario.name!r}; give the "
            "scenario, sign_code, view, observation, action and wrapper that it was trained with"
        )
    owner, statistics = owner_of(policy), None
    own_env = owner.get_env() if hasattr(owner, "get_env") else None
    if path := spec.vec_normalize or given.vec_normalize or files.statistics:
        statistics = load_statistics(users_path(path), spaces[0])
        how.vec_normalize = _with_item(how.vec_normalize, str(path))
    for layer in filter(wrappers.is_sb3, wrappers.layers(own_env)):
        if wrappers.is_a(layer, "VecNormalize"):
            statistics = statistics or layer
        elif not (
            wrappers.is_passive(type(layer))
            or wrappers.is_a(layer, "SB3VecEnvWrapper", "SignsVecEnv")
        ):
            how.warn(
                f"policy {name!r} was trained under {type(layer).__name__}, but plays without it"
            )
    if statistics and "VecNormalize" not in how.wrappers:
        how.wrappers.append("VecNormalize")
    sb3_checks.check_statistics(name, owner, statistics, own_env, given, files, how)
    sb3_checks.warn_of_assumptions(name, owner, settings, how)
    steps = sb3_traces.episode_steps(owner)
    if steps and steps != settings.steps_a_day:
        fault = (
            f"policy {name!r} was trained on episodes of {steps} steps, and toll_interval="
            f"{settings.toll_interval} gives {settings.steps_a_day}"
        )
        if "toll_interval" in how.assumed:
            raise InputError(f"{fault}; {sb3_checks.how_to_state('toll_interval', 'MINUTES')}")
        how.warn(fault)
    return _Agent(name, policy, spaces[1], statistics)
