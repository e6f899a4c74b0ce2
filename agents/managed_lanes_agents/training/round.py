"""One round of training and its validation. It touches no file, so any worker can run it."""

import contextlib
import dataclasses
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger

from managed_lanes_agents.trained_range import widened
from managed_lanes_agents.training import ppo, sign_ppo
from managed_lanes_agents.training.advantages import MirroredNoise, SameDayBuffer
from managed_lanes_agents.training.recipe import Recipe, Round
from managed_lanes_agents.training.run import Checkpoint, Point
from managed_lanes_agents.training.validation import mean_dollars, validate
from managed_lanes_agents.training.vec_env import ManagedLaneVecEnv
from managed_lanes_agents.weights import Tensors
from managed_lanes_env.seam import Settings, settings_of
from managed_lanes_env.utils.seeds import FIRST_TRAINING_SEED

Scalars = dict[str, float]

_LOGGED = ("approx_kl", "clip_fraction", "explained_variance", "learning_rate", "std")
# SB3 draws from torch's and numpy's global generators, which a worker's threads would share.
_ONE_ROUND_AT_A_TIME = threading.Lock()

_SCALED_DAY = 3.0  # the critic's target for an untrained day, whatever the road earns
# Short of the action's ends, beyond which noise is clipped and teaches nothing.
_FIRST_ACTIONS = np.linspace(-0.8, 0.8, 9)
_FEATURE_SPREAD = 0.5
_LEAST_SPREAD = 0.02  # a field that hardly moves at first, such as a queue, may grow later


def train_round(
    settings: Settings, recipe: Recipe, work: Round, seed: int, before: Checkpoint | None
) -> tuple[Checkpoint, list[Scalars]]:
    """Train and validate. Return the new checkpoint, and what to log for each rollout."""
    with _ONE_ROUND_AT_A_TIME, _lean_torch():
        started = time.process_time()
        learn = _learn_signs if settings.observation == "signs" else _learn
        policy, optimizer, scale, logs = learn(settings, recipe, work, seed, before)
        revenue, reward = validate(settings, recipe, policy)
        spent = time.process_time() - started
    curve, start = (before.curve, before.start) if before else ([], None)
    days, steps, seconds = curve[-1][:3] if curve else (0, 0, 0.0)
    totals = days + work.days, steps + work.steps, round(seconds + spent, 2)
    point = Point(*totals, work.toll_interval, revenue, reward)
    return Checkpoint(policy, optimizer, scale, [*curve, point], start), logs


def _learn(
    settings: Settings, recipe: Recipe, work: Round, seed: int, before: Checkpoint | None
) -> tuple[Tensors, Tensors, float, list[Scalars]]:
    """The new policy, its optimizer's state, the reward's scale, and each rollout's log."""
    round_index = len(before.curve) if before else 0
    noise_seed, day_seeds = seeds_for(seed, round_index, work.environments // recipe.plays)
    scale, tensors = (
        (before.reward_scale, before.policy)
        if before
        else initial_policy(settings, recipe, work, day_seeds)
    )
    staged = dataclasses.replace(settings, toll_interval=work.toll_interval, reward_scale=scale)
    env = ManagedLaneVecEnv(work.environments, step_info=False, **staged.arguments())
    model = _new_model(env, recipe, work, noise_seed)
    env._seeds = [each for each in day_seeds for _ in range(recipe.plays)]
    ppo.set_tensors(model, ppo.tensors_of(model) | tensors)
    if before:
        _set_optimizer(model.policy.optimizer, before.optimizer)
    logs = []
    for rollout in work.rollouts:
        model.lr_schedule = _constant(rollout.learning_rate)
        model.policy.log_std.fill_(rollout.log_sigma)
        model.learn(model.n_steps * env.num_envs, reset_num_timesteps=False)
        logs.append(_scalars(model, scale))
    env.close()
    return ppo.tensors_of(model), _optimizer_tensors(model.policy.optimizer), scale, logs


def _learn_signs(
    settings: Settings, recipe: Recipe, work: Round, seed: int, before: Checkpoint | None
) -> tuple[Tensors, Tensors, float, list[Scalars]]:
    """The same for one network that all signs share. Its rewards need no scale."""
    noise_seed, _ = seeds_for(seed, len(before.curve) if before else 0, 0)
    torch.manual_seed(noise_seed)
    random = np.random.default_rng(noise_seed)
    staged = dataclasses.replace(settings, toll_interval=work.toll_interval)
    tensors = before.policy if before else sign_ppo.new_policy(staged, recipe, random)
    tensors = tensors if before and before.curve else widened(tensors, settings.roads)
    if "value_net.bias" not in tensors:  # the starting agent was stored without a critic
        new = sign_ppo.new_policy(staged, recipe, random)
        tensors = tensors | {name: it for name, it in new.items() if "value_net" in name}
    networks = sign_ppo.Networks(tensors)
    optimizer = sign_ppo.new_optimizer(networks)
    _set_optimizer(optimizer, before.optimizer if before else {})
    logs = sign_ppo.learn(networks, optimizer, staged, recipe, work, random)
    return networks.tensors(work.rollouts[-1].log_sigma), _optimizer_tensors(optimizer), 1.0, logs


def seeds_for(seed: int, round_index: int, days: int) -> tuple[int, list[int]]:
    """A round's seed for torch and numpy, and one for each stream of days."""
    words = np.random.SeedSequence(seed, spawn_key=[round_index]).generate_state(days + 1, "u8")
    noise, *streams = words.tolist()
    return noise % 2**32, [FIRST_TRAINING_SEED + each for each in streams]


def _constant(value: float) -> Callable[[float], float]:
    return lambda progress: value


def _new_model(env: ManagedLaneVecEnv, recipe: Recipe, work: Round, seed: int) -> PPO:
    network = ppo.policy_arguments(settings_of(env), recipe.harmonics, recipe.actor, recipe.critic)
    model = PPO(
        "MlpPolicy",
        env,
        n_steps=work.steps_a_day,
        batch_size=work.batch_size,
        n_epochs=recipe.epochs,
        gamma=1.0,
        rollout_buffer_class=SameDayBuffer,
        rollout_buffer_kwargs={"recipe": recipe, "toll_interval": work.toll_interval},
        policy_kwargs=network | {"optimizer_kwargs": {"eps": 1e-5, "fused": True}},
        stats_window_size=env.num_envs,
        seed=seed,
        device="cpu",
    )
    model.set_logger(Logger(None, []))
    model.policy.log_std.requires_grad_(False)
    if recipe.mirrored_noise:
        model.policy.action_dist = MirroredNoise(len(model.policy.log_std))
    return model


def _scalars(model: PPO, reward_scale: float) -> Scalars:
    scalars = {f"train/{key}": float(model.logger.name_to_value[f"train/{key}"]) for key in _LOGGED}
    reward = np.mean([day["r"] for day in model.ep_info_buffer or ()])
    return scalars | {"rollout/reward_dollars": float(reward / reward_scale)}


def _optimizer_tensors(optimizer: torch.optim.Optimizer) -> Tensors:
    state = optimizer.state_dict()["state"]
    return {f"{i}/{key}": each.numpy().copy() for i in state for key, each in state[i].items()}


def _set_optimizer(optimizer: torch.optim.Optimizer, tensors: Tensors) -> None:
    saved = optimizer.state_dict()
    for name, tensor in tensors.items():
        index, key = name.split("/")
        saved["state"].setdefault(int(index), {})[key] = torch.tensor(tensor)
    optimizer.load_state_dict(saved)


@contextlib.contextmanager
def _lean_torch() -> Iterator[None]:
    """On networks this small, threads and argument checks only cost time."""
    distribution = torch.distributions.Distribution
    threads, checking = torch.get_num_threads(), distribution._validate_args
    torch.set_num_threads(1)
    distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        distribution.set_default_validate_args(checking)


class InitialPolicy(NamedTuple):
    """What an untrained agent is given."""

    reward_scale: float
    tensors: Tensors  # in place of a new policy's own


def initial_policy(
    settings: Settings, recipe: Recipe, work: Round, seeds: Sequence[int]
) -> InitialPolicy:
    """Play the days `seeds` at constant tolls, to fit the first round to the road."""
    signs, action = len(settings.scenario.signs), recipe.first_action

    def dollars_at(action: float) -> tuple[float, float]:
        return mean_dollars(settings, seeds, lambda seen: np.full((len(seen), signs), action, "f4"))

    tensors = {}
    if action is None:
        action = float(max(_FIRST_ACTIONS, key=lambda each: dollars_at(each)[1]))
        tensors = _feature_scales(settings, work, seeds, action)
    tensors["action_net.bias"] = np.full(signs, action, np.float32)
    revenue, reward = dollars_at(action)
    penalty = revenue - reward
    return InitialPolicy(_SCALED_DAY / max(revenue + penalty, 1.0), tensors)


def _feature_scales(
    settings: Settings, work: Round, seeds: Sequence[int], action: float
) -> Tensors:
    """Centre and spread each field as the first rollout will see it.

    No table would do: a long queue costs five minutes on one corridor, and an hour on another.
    """
    generator, seen = np.random.default_rng(seeds), []
    sigma, signs = math.exp(work.rollouts[0].log_sigma), len(settings.scenario.signs)

    def explore(observations: NDArray[np.float32]) -> NDArray[np.float32]:
        seen.append(observations.copy())
        return (
            generator.normal(action, sigma, (len(observations), signs))
            .clip(-1, 1)
            .astype(np.float32)
        )

    mean_dollars(dataclasses.replace(settings, toll_interval=work.toll_interval), seeds, explore)
    fields = np.concatenate(seen)
    scale = _FEATURE_SPREAD / np.maximum(fields.std(axis=0), _LEAST_SPREAD)
    shift = -scale * fields.mean(axis=0)
    return {"features_extractor.scale": scale, "features_extractor.shift": shift}
