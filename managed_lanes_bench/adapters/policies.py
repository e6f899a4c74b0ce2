"""Setting up the policies of one benchmark: their names, their order and their common scenario."""

import dataclasses
import itertools
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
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
    own_view,
)
from managed_lanes_bench.adapters.policy_spec import (
    PerSignPolicy,
    PolicySpec,
    UserChoices,
    as_spec,
    as_wrapper,
    name_of,
)
from managed_lanes_bench.adapters.road_lists import holding, on_list, refuse_other_scales
from managed_lanes_bench.adapters.training_settings import (
    TrainingScenario,
    scenarios_of,
    training_scenarios,
)
from managed_lanes_bench.evaluation.results import MYOPIC
from managed_lanes_bench.evaluation.rollouts import PolicySetup
from managed_lanes_env import Corridor, load_scenario
from managed_lanes_env.envs.wrappers import changing_wrappers
from managed_lanes_env.models.corridor.scenario.generated_sets import (
    RANDOM_ID,
    GeneratedSet,
    with_roads,
)
from managed_lanes_env.models.settings import all_settings_of, refuse_list, refuse_unknown
from managed_lanes_env.scenario.road_list import RoadList
from managed_lanes_env.seam import BaseScenario, ScenarioLike, Settings, settings_of
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.warning import keeping_warnings

FIXED = "fixed"
DEFAULT_SCENARIO = "sr91-eastbound"
_NAMED_ROADS = 3


def read_arguments(
    policies: Sequence[Any],
    scenario: Any,
    env_arguments: dict[str, Any],
    generated: str | None,
    **others: Any,
) -> UserChoices:
    """A call's arguments. With no scenario, it takes the one that the policies were made for.

    `generated` is the set to play where the call leaves open which generated roads it means.
    """
    specs, env_arguments = [as_spec(each) for each in policies], dict(env_arguments)
    roads, stated, env = env_arguments.pop("roads", None), set(env_arguments), None
    arguments: dict[str, Any]
    home = others["tuned_for"] and load_scenario(others["tuned_for"])
    if scenario is None:
        arguments = _recorded_arguments([] if home else specs, policies)
        arguments |= {"scenario": home} if isinstance(home, RoadList) else {}
        if roads or isinstance(arguments["scenario"], GeneratedSet):
            arguments["scenario"], roads = RANDOM_ID, roads or generated
    elif isinstance(scenario, str | os.PathLike | Mapping | BaseScenario | list | tuple):
        arguments, stated = {"scenario": scenario}, {"scenario", *stated}
        roads = roads or (generated if scenario == RANDOM_ID else None)
    else:
        _refuse_several("the environment holds", scenarios_of(all_settings_of(scenario)))
        env, arguments = scenario, settings_of(scenario).arguments()
        stated = set(arguments)
    known = [field.name for field in dataclasses.fields(Settings)]
    refuse_unknown({key: it for key, it in env_arguments.items() if key not in known}, "roads")
    arguments |= env_arguments
    played = load_scenario(with_roads(arguments.pop("scenario"), roads))
    if isinstance(played, RoadList) and "observation" not in stated:
        settings = Settings(played.roads[0], observation=played.usual_observation, **arguments)
        settings = on_list(settings, played)
    else:
        settings = Settings(played, **arguments)
    others["scales"] = played if isinstance(played, RoadList) else None
    if isinstance(home, RoadList):
        if all(is_ours(it.policy) for spec in specs for it in _with_members(spec)):
            raise InputError(
                "tuned_for is a list, which says where your own policies were trained; for the "
                "built-in policies, name one road"
            )
        others |= {"scales": home, "tuned_for": None}
    others["wrapper"] = as_wrapper(others["wrapper"])
    given = UserChoices(settings, frozenset(stated), env=env, **others)
    members = [it for spec in specs for it in _with_members(spec)]
    if given.weekday is not None and not any(is_schedule(it.policy) for it in members):
        raise InputError(
            "weekday picks the day of a schedule file, but none of the policies is a schedule file"
        )
    return dataclasses.replace(given, shared=_shared(given.on_road(settings.roads[0]), specs))


def _recorded_arguments(specs: Sequence[PolicySpec], policies: Sequence[Any]) -> dict[str, Any]:
    """The scenario and the vehicles that the policies were made for, if they agree."""
    recorded = []
    for spec, policy in zip(specs, policies, strict=False):
        for roads in _made_for(spec):
            _refuse_several(f"policy {name_of(policy)!r} was made for", roads)
            recorded += roads
    agreed = len({each.fingerprint for each in recorded}) == 1 and recorded[0].scenario
    arguments: dict[str, Any] = {"scenario": agreed or DEFAULT_SCENARIO}
    if agreed and len(kinds := {each.vehicles for each in recorded} - {None}) == 1:
        arguments["vehicles"] = kinds.pop()
    return arguments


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
    """The model's usual policies and PPO, as far as they ship for each road of these settings.

    Corridors with no agent of their own get the general one.
    """
    first, *others = (
        _shipped_for(_as_tuned_for(settings, tuned_for or it)) for it in settings.roads
    )
    names = [name for name in first if all(name in each for each in others)]
    needs_general = settings.scenario.model == Corridor.model and agents.SHIPPED not in names
    return [*names, *[agents.GENERAL] * needs_general]


def _shipped_for(tuned: Settings) -> list[str]:
    has_agent = agents.is_available(dataclasses.replace(tuned, **SHIPPED_AGENTS))
    return [*baselines.available(tuned), *(["ppo"] if has_agent else [])]


def _as_tuned_for(settings: Settings, tuned_for: ScenarioLike) -> Settings:
    return dataclasses.replace(settings, scenario=load_scenario(tuned_for), **own_view(settings))


def default_reference(settings: Settings, tuned_for: ScenarioLike | None = None) -> str | None:
    """The best fixed tolls, if they are the usual reference and ship. None keeps the order."""
    homes = (_as_tuned_for(settings, tuned_for or road) for road in settings.roads)
    ships = all(FIXED in baselines.available(each) for each in homes)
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


def set_up_roads(policies: Any, given: UserChoices, reference: Any) -> Iterator[list[PolicySetup]]:
    """The same policies, with the same reference, for each road in turn."""
    if reference is None:
        reference = default_reference(given.settings, given.tuned_for)
    return (_set_up_all(policies, given.on_road(road), reference) for road in given.settings.roads)


def set_up_policies(
    policies: Any, given: UserChoices | Settings, reference: Any = None
) -> list[PolicySetup]:
    """The reference, Myopic if the model has it, and the policies.

    `reference` is one of them or its name, or a further policy. None means `default_reference`.
    """
    given = UserChoices(given) if isinstance(given, Settings) else given
    refuse_list(given.settings, "this comparison")
    return next(set_up_roads(policies, given, reference))


def _set_up_all(policies: Any, given: UserChoices, reference: Any) -> list[PolicySetup]:
    settings, named = given.settings, with_names(policies, reference)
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
        order.append(label := unique(name, setups))
        setups[label] = set_up_policy(label, policy, given)
    first = None if reference is None else order[0]
    return sorted(setups.values(), key=lambda each: each.name != first)


def unique(name: str, taken: Collection[str]) -> str:
    labels = itertools.chain([name], (f"{name} ({copies})" for copies in itertools.count(2)))
    return next(label for label in labels if label not in taken)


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
    made, index = _made_for(spec), 0
    if scales := _scales_for(spec, made, given):
        roads, index = holding(given.settings.scenario, scales)
        settings = given.settings
        if "observation" not in given.stated:
            settings = dataclasses.replace(settings, observation=scales.usual_observation)
        given = dataclasses.replace(given, settings=on_list(settings, roads))
    if isinstance(policy, PerSignPolicy):
        setup = set_up_signs(name, policy, given)
    elif isinstance(policy, str) and is_ours(policy):
        with keeping_warnings(said := list[str]()):
            setup = load_named(name, policy, given)
        setup.how.notes += [each for each in said if each not in setup.how.notes]
    else:
        setup = choose_environment(name, policy, given)
    if scales:
        setup = dataclasses.replace(setup, road_index=index)
        refuse_other_scales(setup, scales)
        setup.how.notes.append(f"policy {name!r} plays in the scales of the list {scales.name}")
    for trained in made or filter(None, [training_scenarios(setup.policy)]):
        _warn_of_scenario(setup, trained, given.tuned_for)
    return setup


def _scales_for(
    spec: PolicySpec, made: list[list[TrainingScenario]], given: UserChoices
) -> RoadList | None:
    """The list that a policy was made for, or else the call's. Ours are loaded for each road."""
    for trained in itertools.chain(*made):
        if isinstance(trained.scenario, RoadList) and not trained.suits_any_road:
            return trained.scenario
    return None if all(is_ours(it.policy) for it in _with_members(spec)) else given.scales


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
    scenario, vehicles = setup.road, setup.settings.vehicles
    meant = [scenario, *([load_scenario(tuned_for)] if tuned_for else [])]
    prints = {each.fingerprint for each in trained}
    is_general = any(it.suits_any_road or isinstance(it.scenario, RoadList) for it in trained)
    if not is_general and prints.isdisjoint(each.fingerprint() for each in meant):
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
