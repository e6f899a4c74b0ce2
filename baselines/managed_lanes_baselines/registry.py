"""Finding a policy by its name or its file."""

import dataclasses
import os
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from managed_lanes_baselines.catalog import POLICIES, catalog_for
from managed_lanes_baselines.policies import toll_table
from managed_lanes_baselines.policies.base import Policy, SchedulePolicy
from managed_lanes_baselines.policies.parameters import PolicyDefinition
from managed_lanes_baselines.policies.planner import MPC, USUAL_BASE, Planner, PlannerParameters
from managed_lanes_baselines.tuned_files import (
    Tuned,
    chosen_parameters,
    read_tuned,
    scenario_argument,
    shipped,
    shipped_prices,
)
from managed_lanes_baselines.tuning.task import Prices
from managed_lanes_env import load_scenario
from managed_lanes_env.envs.wrappers import warn_of_wrappers
from managed_lanes_env.models.settings import all_settings_of
from managed_lanes_env.scenario.loading import registered_name
from managed_lanes_env.seam import BaseScenario, ScenarioLike, Settings
from managed_lanes_env.tables.schedule import read_schedule
from managed_lanes_env.utils import checks, supervision
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike, users_path
from managed_lanes_env.utils.warning import warn

NAMES = (*POLICIES, MPC)
_TRIED_OBSERVATIONS = 1000


def load(
    name_or_path: PathLike | Tuned,
    env: Any,
    *,
    tuned_for: ScenarioLike | None = None,
    **parameters: Any,
) -> Policy:
    """Make a scripted policy for an environment.

    A name gives the parameters that ship for the environment's `delay_price` and
    `slow_minute_price`. If none ship for those prices, it gives the ones tuned for revenue.

    Args:
        name_or_path: One of "myopic", "time-of-use", "lap", "joint-lap", "fixed", "density",
            "tuned-density", "feedback", "posted" and "mpc". It can also be what `tune` returned,
            the .json file that `tune` wrote, or a table such as a .csv file, with tolls by time, by
            density or by volume.
        env: One of our environments, single or vector. The policy does not know about wrappers,
            so you get a warning if one may change the observations or the actions. On a list
            of roads, only fixed tolls and schedules that are the same for every road can be loaded.
        tuned_for: Another scenario, whose parameters you want to try on this one.
        **parameters: Values that replace the tuned or default ones, such as `toll=4`.

    Returns:
        A policy with the `predict` method of Stable-Baselines3.

    Raises:
        InputError: If the policy is unknown, was made for another scenario or toll interval, or is
            given a value that is out of range. Also if `env` holds several environments on which
            the policy would need different actions.
        TypeError: If the policy has no parameter of a given name.

    Examples:
        >>> import gymnasium as gym
        >>> from managed_lanes_baselines import load
        >>> env = gym.make("ManagedLanes-Corridor-SR91-v1", action="dollars")
        >>> observation, _ = env.reset(seed=0)
        >>> action, _ = load("posted", env).predict(observation)
        >>> print(f"{action[0]:.2f}")
        1.85
    """
    if isinstance(name_or_path, str) and name_or_path == MPC:
        return _planner(env, tuned_for, **parameters)
    every = all_settings_of(env)
    warn_of_wrappers("a scripted policy", env)
    policy, *others = (_load(name_or_path, each, tuned_for, parameters) for each in every)
    for other in others:
        _refuse_unlike(policy, other)
    policy.loaded_for = tuple(every)
    return policy


def _planner(
    env: Any, tuned_for: ScenarioLike | None, base: PathLike | Tuned = USUAL_BASE, **others: Any
) -> Planner:
    _refuse_unknown(MPC, ["base", *PlannerParameters.model_fields], others)
    try:
        policy = load(base, env, tuned_for=tuned_for)
    except InputError as error:
        raise InputError(
            f"{MPC} cannot load its base policy, which you can name with --policy {MPC}=FILE or "
            f"with base= in load: {error}"
        ) from None
    return Planner(env, policy, others)


def _load(
    name_or_path: PathLike | Tuned,
    settings: Settings,
    tuned_for: ScenarioLike | None,
    parameters: dict[str, Any],
) -> Policy:
    if settings.is_list:
        alone = (dataclasses.replace(settings, scenario=road) for road in settings.roads)
        return _for_list((_load(name_or_path, it, tuned_for, parameters) for it in alone), settings)
    scenario = settings.scenario if tuned_for is None else load_scenario(tuned_for)
    if isinstance(name_or_path, str) and name_or_path in NAMES:
        name, definition = name_or_path, _definition(name_or_path, settings.scenario)
        _refuse_unknown(name, definition.parameters.model_fields, parameters)
        found = _shipped(name, settings, scenario, parameters)
        return _build(name, settings, scenario, found, parameters)
    tuned = _as_tuned(name_or_path)
    if tuned is None:
        return _schedule(users_path(str(name_or_path)), settings, parameters)
    known = _definition(tuned.policy, settings.scenario).parameters.model_fields
    _refuse_unknown(tuned.policy, known, parameters)
    check_scenario(tuned, scenario)
    found = chosen_parameters(tuned, settings.toll_interval)
    return _build(tuned.policy, settings, scenario, found, parameters)


def _for_list(each_alone: Iterator[Policy], settings: Settings) -> Policy:
    """A policy cannot see which road it is on, so only one schedule for them all suits a list."""
    first = next(each_alone)
    periods = {road.episode_minutes for road in settings.roads}
    if not (
        isinstance(first, SchedulePolicy)
        and ("tolls" not in first.parameters or len(periods) == 1)
        and all(other.parameters == first.parameters for other in each_alone)
    ):
        raise InputError(
            f"this {first.name} depends on the road, but the scenario is a list "
            f"({settings.scenario.name}); load it for one road, or give its name to benchmark, "
            "which loads it for each"
        )
    return SchedulePolicy(first.name, settings, first.parameters)


def _refuse_unlike(policy: Policy, other: Policy) -> None:
    """One policy may serve different environments only if each would get that same policy."""
    one, two = policy.loaded_for[0], other.loaded_for[0]
    if policy.parameters == other.parameters and one.observation_shape == two.observation_shape:
        # A policy also depends on its road's scales and drivers, so their actions are compared.
        shape = (_TRIED_OBSERVATIONS, *one.observation_shape)
        seen = np.random.default_rng(0).uniform(-1, 1, shape) ** 3
        if np.array_equal(policy.predict(seen)[0], other.predict(seen)[0]):
            return
    key = next(key for key, value in one.arguments().items() if value != two.arguments()[key])
    raise InputError(
        f"the environments inside this one differ in {key}, so {policy.name} needs different "
        "actions on each; load it for each of them separately"
    )


def check_scenario(tuned: Tuned, scenario: BaseScenario) -> None:
    if tuned.fingerprint != scenario.fingerprint():
        raise InputError(
            f"this {tuned.policy} was tuned for {tuned.scenario!r} ({tuned.fingerprint}), a "
            f"different scenario from {scenario.name!r} ({scenario.fingerprint()}); "
            f"{_how_to_tune(tuned.policy, scenario)}"
        )


def available(settings: Settings) -> list[str]:
    """The model's usual policies that load at once for these settings, in display order."""
    catalog = catalog_for(settings.scenario.model)

    def loads(name: str) -> bool:
        definition = catalog.policies[name]
        if not definition.tuned:
            return (
                not definition.scenarios
                or registered_name(settings.scenario) == definition.scenarios[0]
            )
        tuned = _for_prices(name, settings.scenario, Prices.of(settings))
        return tuned is not None and settings.toll_interval in tuned._intervals()

    return list(filter(loads, catalog.default_policies))


def own_interval(name_or_path: PathLike | Tuned) -> int | None:
    """The toll interval that a policy is made for, or None if any will do."""
    if isinstance(name_or_path, str) and name_or_path in NAMES:
        return None if name_or_path == MPC else POLICIES[name_or_path].toll_interval
    tuned = _as_tuned(name_or_path)
    if tuned is None:
        return None
    intervals = tuned._intervals()
    return intervals[0] if len(intervals) == 1 else own_interval(tuned.policy)


def _definition(name: str, scenario: BaseScenario) -> PolicyDefinition:
    policies = catalog_for(scenario.model).policies
    if name not in policies:
        own = ", ".join(policies)
        raise InputError(
            f"{name} is not a policy of the {scenario.model} model, whose policies are {own}"
        )
    return policies[name]


def _build(
    name: str, settings: Settings, home: BaseScenario, found: dict[str, Any], given: dict[str, Any]
) -> Policy:
    """`found` are the parameters that were made for `home`, and `given` are the user's."""
    definition, scenario = _definition(name, settings.scenario), settings.scenario
    rows = (
        row
        for key, value in found.items()
        if key not in given
        for row in (value if definition.by_slice and isinstance(value, list | tuple) else [value])
    )
    if 1 < len(home.signs) != len(scenario.signs) and any(np.size(row) > 1 for row in rows):
        raise InputError(
            f"this {name} has values for each of the {len(home.signs)} toll signs of "
            f"{home.name!r}, but {scenario.name!r} has {len(scenario.signs)}. Take the policy of a "
            "road with as many signs, or tune one for this road with managed-lanes tune"
        )
    if "tolls" in found and home.episode_minutes != scenario.episode_minutes:
        raise InputError(
            f"this {name} has tolls by time of day for the period of {home.name!r}, but "
            f"{scenario.name!r} has a different period. Tune a policy for it with "
            "managed-lanes tune"
        )
    try:
        parameters = definition.checked(found | given, name)
    except InputError as error:
        if given or home.model == scenario.model:
            raise
        raise InputError(
            f"this {name} was made for the {home.model} model of {home.name!r}, and does not suit "
            f"the {scenario.model} model of {scenario.name!r}. Tune one for this road with "
            "managed-lanes tune"
        ) from error
    return definition.policy(name, settings, parameters)


def _as_tuned(source: PathLike | Tuned) -> Tuned | None:
    """None stands for a schedule's file."""
    if isinstance(source, Tuned):
        return source
    allowed = f"one of {', '.join(NAMES)}, or the path of a tuned .json file or of a schedule"
    if not isinstance(source, str | os.PathLike):
        raise TypeError(checks.refusal("policy", source, allowed))
    path = users_path(source)
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on an overlong name)
        raise InputError(f"policy is {os.fspath(source)!r}; it must be {allowed}")
    return read_tuned(path) if path.suffix.lower() == ".json" else None


def _shipped(
    name: str, settings: Settings, scenario: BaseScenario, given: dict[str, Any]
) -> dict[str, Any]:
    definition = _definition(name, settings.scenario)
    required = {
        key for key, field in definition.parameters.model_fields.items() if field.is_required()
    }
    if definition.scenarios:
        if registered_name(scenario) not in definition.scenarios:
            own = definition.scenarios
            raise InputError(
                f"{name} is only for {', '.join(own)}, and not for {scenario.name!r}. To try it "
                f'there anyway, pass --tuned-for {own[0]}, or in Python tuned_for="{own[0]}"'
            )
        return definition.checked({}, name)
    if not definition.tuned or (required and required <= given.keys()):
        return {}
    prices = Prices.of(settings)
    tuned = _for_prices(name, scenario, prices)
    if tuned is None:
        raise InputError(
            f"the package has no {name} that is tuned for {scenario.name!r}; "
            f"{_how_to_tune(name, scenario)}"
        )
    # Where some names follow the prices, one that does not would pass for their like.
    if Prices.of(tuned) != prices and any(shipped_prices(each, scenario) for each in NAMES):
        others = " and for".join(map(Prices.flags, shipped_prices(name, scenario)))
        offered = f". A tuned version also ships for{others}" if others else ""
        warn(
            f"this {name} is tuned for revenue alone; managed-lanes tune can tune it for your "
            f"reward if you pass{prices.flags()}{offered}"
        )
    supervision.note_use(supervision.SHIPPED)
    return chosen_parameters(tuned, settings.toll_interval)


def _for_prices(name: str, scenario: BaseScenario, prices: Prices) -> Tuned | None:
    return shipped(name, scenario, prices) or shipped(name, scenario)


def _how_to_tune(name: str, scenario: BaseScenario) -> str:
    return (
        f"run managed-lanes tune {name} --scenario {scenario_argument(scenario)} and load the file "
        "that it writes, or use another scenario's policy with --tuned-for or tuned_for=SCENARIO"
    )


def _refuse_unknown(name: str, known: Collection[str], parameters: dict[str, Any]) -> None:
    for key in parameters:
        if key not in known:
            raise TypeError(f"unknown parameter {key}; {name} takes {', '.join(known) or 'none'}")


def _schedule(path: Path, settings: Settings, parameters: dict[str, Any]) -> Policy:
    _refuse_unknown("a schedule", ("day",), parameters)
    if by_traffic := toll_table.from_file(path, settings, parameters.get("day")):
        return by_traffic
    scenario = settings.scenario
    signs = scenario.signs if len(scenario.signs) > 1 else None
    tolls = read_schedule(path, scenario.tolls.max_dollars, signs, day=parameters.get("day"))
    tolls = tolls[scenario.episode_minutes]
    return SchedulePolicy(path.stem, settings, {"tolls": tuple(tolls.tolist())})
