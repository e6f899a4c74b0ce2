"""Setting up the policies of one benchmark: their names, their order and their common scenario."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any

from managed_lanes_agents import registry as agents
from managed_lanes_baselines import registry as baselines
from managed_lanes_baselines.catalog import catalog_for
from managed_lanes_bench.adapters.environments import choose_environment
from managed_lanes_bench.adapters.multi_agent import members_of, set_up_signs, training_envs_of
from managed_lanes_bench.adapters.named_policies import (
    SHIPPED_AGENTS,
    is_ours,
    is_schedule,
    load_named,
)
from managed_lanes_bench.adapters.policy_spec import (
    PerSignPolicy,
    PolicySpec,
    UserChoices,
    as_spec,
    as_wrapper,
    name_of,
)
from managed_lanes_bench.adapters.training_settings import (
    TrainingScenario,
    scenarios_of,
    training_scenarios,
)
from managed_lanes_bench.evaluation.results import MYOPIC
from managed_lanes_bench.evaluation.rollouts import PolicySetup
from managed_lanes_env import load_scenario
from managed_lanes_env.envs.wrappers import changing_wrappers
from managed_lanes_env.models.settings import all_settings_of, refuse_unknown
from managed_lanes_env.seam import BaseScenario, ScenarioLike, Settings, settings_of
from managed_lanes_env.utils.errors import InputError

FIXED = "fixed"
DEFAULT_SCENARIO = "sr91-eastbound"
_NAMED_ROADS = 3


def read_arguments(
    policies: Sequence[Any], scenario: Any, env_arguments: dict[str, Any], **others: Any
) -> UserChoices:
    """A call's arguments. With no scenario, it takes the one that the policies were made for."""
    specs, stated, env = [as_spec(each) for each in policies], set(env_arguments), None
    arguments: dict[str, Any]
    if scenario is None:
        pairs = [] if others["tuned_for"] else zip(policies, specs, strict=True)
        made = [(policy, roads) for policy, spec in pairs for roads in _made_for(spec)]
        for policy, roads in made:
            _refuse_several(f"policy {name_of(policy)!r} was made for", roads)
        recorded = [road for _, roads in made for road in roads]
        agreed = len({each.fingerprint for each in recorded}) == 1 and recorded[0].scenario
        arguments = {"scenario": agreed or DEFAULT_SCENARIO}
        if agreed and len(kinds := {each.vehicles for each in recorded} - {None}) == 1:
            arguments["vehicles"] = kinds.pop()
    elif isinstance(scenario, str | os.PathLike | Mapping | BaseScenario):
        arguments, stated = {"scenario": scenario}, {"scenario", *stated}
    else:
        _refuse_several("the environment holds", scenarios_of(all_settings_of(scenario)))
        env, arguments = scenario, settings_of(scenario).arguments()
        stated = set(arguments)
    known = [field.name for field in dataclasses.fields(Settings)]
    refuse_unknown({key: it for key, it in env_arguments.items() if key not in known})
    settings = Settings(**arguments | env_arguments)
    others["wrapper"] = as_wrapper(others["wrapper"])
    given = UserChoices(settings, frozenset(stated), env=env, **others)
    members = [it for spec in specs for it in _with_members(spec)]
    if given.weekday is not None and not any(is_schedule(it.policy) for it in members):
        raise InputError(
            "weekday picks the day of a schedule file, but none of the policies is a schedule file"
        )
    return dataclasses.replace(given, shared=_shared(given, specs))


def _refuse_several(subject: str, roads: Sequence[TrainingScenario]) -> None:
    if len({road.fingerprint for road in roads}) > 1:
        raise InputError(
            f"{subject} {_named(roads)}; name the road to play on with --scenario or scenario=. "
            "A model keeps its own wrappers, and PolicySpec(policy, env=...) gives any policy some"
        )


def _named(roads: Sequence[TrainingScenario]) -> str:
    names = list({road.fingerprint: repr(road.name) for road in roads}.values())
    shown = ", ".join(names[:_NAMED_ROADS]) + ", ..." * (len(names) > _NAMED_ROADS)
    return shown if len(names) == 1 else f"{len(names)} different roads ({shown})"


def _with_members(spec: PolicySpec) -> list[PolicySpec]:
    return members_of(spec.policy) if isinstance(spec.policy, PerSignPolicy) else [spec]


def _shared(given: UserChoices, specs: Sequence[PolicySpec]) -> frozenset[str]:
    """Which of the call's wrappers reach several policies. Those that reach none are refused."""
    users = [given.with_spec(spec) for spec in specs if not is_ours(spec.policy)]
    shared = set()
    for key in ("env", "wrapper", "vec_normalize"):
        if (value := getattr(given, key)) is None:
            continue
        reached = sum(getattr(each, key) is value for each in users)
        if not reached and key != "env":
            raise InputError(
                f"{key} applies to none of these policies. It is for an SB3 model or your own code "
                f"that has no {key} of its own. The built-in policies play with no wrappers"
            )
        if reached > 1:
            shared.add(key)
    return frozenset(shared)


def default_policies(settings: Settings, tuned_for: ScenarioLike | None = None) -> list[str]:
    """The model's usual policies and PPO, as far as they ship for these settings."""
    tuned = _as_tuned_for(settings, tuned_for)
    has_agent = agents.is_available(dataclasses.replace(tuned, **SHIPPED_AGENTS))
    return [*baselines.available(tuned), *(["ppo"] if has_agent else [])]


def _as_tuned_for(settings: Settings, tuned_for: ScenarioLike | None) -> Settings:
    return dataclasses.replace(settings, scenario=load_scenario(tuned_for or settings.scenario))


def default_reference(settings: Settings, tuned_for: ScenarioLike | None = None) -> str | None:
    """The best fixed tolls, if they are the usual reference and ship. None keeps the order."""
    ships = FIXED in baselines.available(_as_tuned_for(settings, tuned_for))
    return FIXED if usual_reference(settings.scenario) == FIXED and ships else None


def usual_reference(scenario: BaseScenario) -> str:
    """The policy that gains are taken over on roads of this model, wherever it ships."""
    return catalog_for(scenario.model).default_policies[0]


def with_names(policies: Any, reference: Any = None) -> list[tuple[str, Any]]:
    """Each policy of a list or a mapping, or the one given. Any reference comes first."""
    if isinstance(policies, Mapping):
        named = [(str(name), policy) for name, policy in policies.items()]
    else:
        several = isinstance(policies, Sequence) and not isinstance(policies, str)
        named = [(name_of(policy), policy) for policy in (policies if several else [policies])]
    return named if reference is None else _with_first(named, reference)


def _with_first(named: list[tuple[str, Any]], reference: Any) -> list[tuple[str, Any]]:
    def is_it(candidate: Any) -> bool:
        is_text = all(isinstance(each, str | os.PathLike) for each in (candidate, reference))
        return candidate is reference or (is_text and os.fspath(candidate) == os.fspath(reference))

    places = [i for part in (0, 1) for i, pair in enumerate(named) if is_it(pair[part])]
    if not places:
        return [(name_of(reference), reference), *named]
    return [named[places[0]], *named[: places[0]], *named[places[0] + 1 :]]


def set_up_policies(
    policies: Any, given: UserChoices | Settings, reference: Any = None
) -> list[PolicySetup]:
    """The reference, Myopic if the model has it, and the policies.

    `reference` is one of them or its name, or a further policy. None means `default_reference`.
    """
    given = UserChoices(given) if isinstance(given, Settings) else given
    settings = given.settings
    if reference is None:
        reference = default_reference(settings, given.tuned_for)
    named = with_names(policies, reference)
    setups = {}
    if MYOPIC in baselines.available(settings):
        setups[MYOPIC] = set_up_policy(MYOPIC, MYOPIC, settings)
    elif not named:
        raise InputError(
            f"the package has no policy for {settings.scenario.name!r}; name at least one, such as "
            "--policy fixed=2"
        )
    order = []
    for name, policy in named:
        if name in setups and isinstance(policy, str) and name == policy == MYOPIC:
            order.append(name)
            continue
        unique, copies = name, 1
        while unique in setups:
            copies += 1
            unique = f"{name} ({copies})"
        setups[unique] = set_up_policy(unique, policy, given)
        order.append(unique)
    first = None if reference is None else order[0]
    return sorted(setups.values(), key=lambda each: each.name != first)


def set_up_policy(
    name: str, policy: Any, given: UserChoices | Settings, tuned_for: ScenarioLike | None = None
) -> PolicySetup:
    """`tuned_for` goes with plain settings."""
    given = UserChoices(given, tuned_for=tuned_for) if isinstance(given, Settings) else given
    spec = as_spec(policy)
    given, policy = given.with_spec(spec), spec.policy
    for each in (spec, *_with_members(spec)):
        if each.weekday and not any(is_schedule(it.policy) for it in _with_members(each)):
            raise InputError(f"policy {name!r} is not a schedule file, so it has no weekday")
    if is_ours(policy):
        if spec.wrapper or spec.vec_normalize or (spec.env and changing_wrappers(spec.env)):
            raise InputError(
                f"policy {name!r} is made for an environment with no wrappers; wrappers are only "
                "for an SB3 .zip, an SB3 model or your own code"
            )
        given = dataclasses.replace(given, env=None, wrapper=None, vec_normalize=None)
    if isinstance(policy, PerSignPolicy):
        setup = set_up_signs(name, policy, given)
    elif isinstance(policy, str) and is_ours(policy):
        setup = load_named(name, policy, given)
    else:
        setup = choose_environment(name, policy, given)
    for trained in _made_for(spec) or filter(None, [training_scenarios(setup.policy)]):
        _warn_of_scenario(setup, trained, given.tuned_for)
    return setup


def _made_for(spec: PolicySpec) -> list[list[TrainingScenario]]:
    """The scenarios that a policy records, or those of each of its agents that records some."""
    if spec.env is not None:
        return [scenarios_of(all_settings_of(spec.env))]
    if not isinstance(spec.policy, PerSignPolicy):
        return list(filter(None, [training_scenarios(spec.policy)]))
    made = [training_scenarios(it.policy) for it in members_of(spec.policy) if is_ours(it.policy)]
    made += [scenarios_of([*map(settings_of, envs)]) for envs in training_envs_of(spec.policy)]
    return list(filter(None, made))


def _warn_of_scenario(
    setup: PolicySetup, trained: list[TrainingScenario], tuned_for: ScenarioLike | None
) -> None:
    scenario, vehicles = setup.settings.scenario, setup.settings.vehicles
    meant = [scenario, *([load_scenario(tuned_for)] if tuned_for else [])]
    if {each.fingerprint for each in trained}.isdisjoint(each.fingerprint() for each in meant):
        changed = " as changed here" * any(each.name == scenario.name for each in trained)
        setup.how.warn(
            f"policy {setup.name!r} was made for {_named(trained)}, but plays on "
            f"{scenario.name!r}{changed}; if you intend this, name the policy's own scenario with "
            "--tuned-for or tuned_for="
        )
    if all(each.vehicles not in (None, vehicles) for each in trained):
        setup.how.warn(
            f"policy {setup.name!r} was made for {trained[0].vehicles} vehicles, but plays with "
            f"{vehicles} vehicles"
        )
