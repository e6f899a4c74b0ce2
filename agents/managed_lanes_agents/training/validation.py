"""What an agent earns on the validation days, by which training keeps the best checkpoint."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from managed_lanes_agents.agent import agent_for
from managed_lanes_agents.training.recipe import Recipe
from managed_lanes_agents.weights import Tensors
from managed_lanes_env import load_scenario
from managed_lanes_env.envs.playing import play_days
from managed_lanes_env.seam import Floats, Settings
from managed_lanes_env.utils.seeds import FIRST_VALIDATION_SEED

Chooser = Callable[[NDArray[np.float32]], NDArray[np.float32]]  # from observations to actions

_TRAINING_ROADS = "corridor-random-train", "corridor-random-train-large"
_VALIDATION_ROADS = "corridor-random-validation"


def validation_settings(settings: Settings) -> Settings:
    """The same roads as in training, but the generated ones have a set of their own."""
    scenario = settings.scenario
    if scenario.name in _TRAINING_ROADS and scenario == load_scenario(scenario.name):
        return dataclasses.replace(settings, scenario=load_scenario(_VALIDATION_ROADS))
    return settings


def validation_days(settings: Settings, recipe: Recipe) -> int:
    """The roads share the recipe's days equally, and each has at least one."""
    roads = len(validation_settings(settings).roads)
    return roads * max(recipe.validation_days // roads, 1)


def validate(settings: Settings, recipe: Recipe, policy: Tensors) -> tuple[float, float]:
    """A validation day's mean revenue and reward, in dollars."""
    revenue, reward = validate_each_road(settings, recipe, policy).mean(axis=0).tolist()
    return revenue, reward


def validate_each_road(settings: Settings, recipe: Recipe, policy: Tensors) -> Floats:
    """The same for each validation road."""
    days, settings = np.arange(validation_days(settings, recipe)), validation_settings(settings)
    count, agent = len(settings.roads), agent_for("training", settings, policy)
    options = {"scenario": days % count} if settings.is_list else None
    seeds = (FIRST_VALIDATION_SEED + days).tolist()
    dollars = _dollars(settings, seeds, lambda seen: agent.predict(seen)[0], options)
    return np.asarray(dollars.reshape(-1, count, 2).mean(axis=0))


def mean_dollars(settings: Settings, seeds: Sequence[int], choose: Chooser) -> tuple[float, float]:
    """A day's mean revenue and reward."""
    revenue, reward = _dollars(settings, seeds, choose).mean(axis=0).tolist()
    return revenue, reward


def _dollars(
    settings: Settings, seeds: Sequence[int], choose: Chooser, options: Any = None
) -> Floats:
    in_dollars, totals = dataclasses.replace(settings, reward_scale=1), np.zeros((len(seeds), 2))
    for step in play_days(in_dollars, seeds, lambda days: lambda step, seen: choose(seen), options):
        totals[step.days] += np.transpose([step.infos["revenue"], step.rewards])
    return totals
