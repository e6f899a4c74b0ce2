"""`load`: from a name or a path to an agent that suits an environment."""

import importlib.util
import os
from collections.abc import Sequence
from typing import Any

from managed_lanes_agents import registry
from managed_lanes_agents.agent import Agent, agent_for
from managed_lanes_agents.trained_range import warn_if_outside
from managed_lanes_agents.weights import Weights
from managed_lanes_env.envs.wrappers import warn_of_wrappers
from managed_lanes_env.models.settings import all_settings_of
from managed_lanes_env.seam import ScenarioLike, Settings
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike, users_path
from managed_lanes_env.utils.warning import warn

_LONGEST_INTERVAL = 15  # minutes; the general agent spent most of its training at this one


def load(name_or_path: PathLike, env: Any, *, trained_for: ScenarioLike | None = None) -> Agent:
    """Load a trained agent for an environment.

    Args:
        name_or_path: "ppo" is the agent that ships for the environment's scenario, observation,
            toll interval and price of delay. "general-ppo" is the one agent for any corridor. It
            works with the observation "signs", and on one road with "sensors" too. A path is a run
            folder of `managed-lanes train`, one of its .safetensors files, or an SB3 .zip. Only the
            .zip needs torch. It is a pickle and can run code, so name only a file that you trust.
        env: A managed-lanes environment, single or vector. For a .zip, it must have the wrappers
            that the model was trained with. Other agents need no wrappers, and warn of any that
            may change observations or actions.
        trained_for: With "ppo", take the agent that was trained on this other scenario.

    Returns:
        An agent with Stable-Baselines3's `predict`.

    Raises:
        InputError: If there is no such agent, or it has other observations or actions than `env`.

    Examples:
        >>> import gymnasium as gym
        >>> import managed_lanes_agents
        >>> env = gym.make("ManagedLanes-EB-v0")
        >>> agent = managed_lanes_agents.load("ppo", env)
        >>> observation, _ = env.reset(seed=0)
        >>> agent.predict(observation)[0].shape
        (1,)
    """
    every = all_settings_of(env)
    if registry.is_zip(name_or_path):
        registry.refuse_trained_for(trained_for)
        require_training_extra("an SB3 .zip", "stable_baselines3", "torch")
        from managed_lanes_agents.sb3_zip import ZipAgent

        return ZipAgent(users_path(name_or_path), env)
    weights = registry.find_for_all(name_or_path, every, trained_for)
    warn_of_wrappers(f"the agent {name_or_path}", env)
    if weights.description.observation == "signs":
        _check_roads(os.fspath(name_or_path), weights, every)
    agent = agent_for(os.fspath(name_or_path), every[0], weights.tensors)
    agent.loaded_for = tuple(every)
    return agent


def _check_roads(name: str, weights: Weights, every: Sequence[Settings]) -> None:
    """An agent for any corridor must suit each one, and warns of what it was not trained for."""
    first, trained = every[0], weights.description
    for each in every[1:]:
        if (each.observation, each.action) != ("signs", first.action):
            raise InputError(
                f"the environments inside this one differ, so the agent {name} needs them all to "
                'have observation="signs" and the same kind of action'
            )
    for each in every:
        if each.scenario.fingerprint() != trained.fingerprint:
            warn_if_outside(name, weights.tensors, each.roads)
    if name == registry.GENERAL and first.toll_interval > _LONGEST_INTERVAL:
        warn(
            f"{name} was trained for toll_interval={trained.toll_interval}, and earns less with "
            f"{first.toll_interval}; fine-tune it with managed-lanes train --start-from {name}"
        )
    prices = first.delay_price, first.slow_minute_price
    if name == registry.GENERAL and any(prices):
        warn(
            f"{name} was trained for revenue alone; to train it for your reward, pass your prices "
            f"to managed-lanes train --start-from {name}"
        )


def require_training_extra(what: str, *modules: str) -> None:
    if not all(map(importlib.util.find_spec, modules)):
        raise InputError(checks.needs_extra(what, "train"))
