"""PPO for `observation="signs"`, where all the signs of all the roads share one network.

Stable-Baselines3 has one probability for a whole action, padding included. Here each real sign has
its own clipped ratio, and all the signs of a road share its advantage.
"""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from managed_lanes_agents import sign_network
from managed_lanes_agents.training.advantages import same_day_gains
from managed_lanes_agents.training.recipe import Recipe, Rollout, Round
from managed_lanes_agents.training.soap import Soap
from managed_lanes_agents.weights import Tensors, layer_names
from managed_lanes_env.envs.playing import play_days
from managed_lanes_env.scenario.sign_columns import COLUMNS, HALVES, IS_REAL
from managed_lanes_env.seam import Settings
from managed_lanes_env.utils.scaling import unsquash
from managed_lanes_env.utils.seeds import FIRST_TRAINING_SEED

_CLIP_RANGE, _MAX_GRADIENT_NORM, _WEIGHT_DECAY = 0.2, 0.5, 0.01
_LIMITS = [COLUMNS.index("min_toll"), COLUMNS.index("max_toll")]
_SAVING = COLUMNS.index("time_saving")
# Far beyond a road's limits all noise is clipped and teaches nothing, so actions are drawn back.
_LIMIT_MARGIN, _LIMIT_PENALTY = 0.1, 1.0
_FEATURE_SPREAD, _LEAST_SPREAD, _SURVEYED_DAYS = 0.5, 0.05, 256
_SCALE, _SHIFT = "features_extractor.scale", "features_extractor.shift"


class Actor(torch.nn.Module):
    """The network of a `SignAgent`, as torch trains it."""

    def __init__(self, tensors: Tensors) -> None:
        super().__init__()
        self._tensors = tensors
        layers = layer_names(tensors, "actor")
        self._names = [f"{layer}.{part}" for layer in layers for part in ("weight", "bias")]
        self.learned = torch.nn.ParameterList(torch.tensor(tensors[it]) for it in self._names)
        self._scale, self._shift = torch.tensor(tensors[_SCALE]), torch.tensor(tensors[_SHIFT])

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        values = torch.addcmul(self._shift, features, self._scale)
        *hidden, head = zip(*[iter(self.learned)] * 2, strict=True)
        for weight, bias in hidden:
            values = torch.nn.functional.linear(values, weight, bias).relu()
        guess: Any = sign_network.first_guess(features)  # type: ignore[arg-type]
        return torch.add(torch.nn.functional.linear(values, *head)[:, 0], guess)

    def tensors(self, log_sigma: float) -> Tensors:
        learned = {
            k: v.detach().numpy().copy() for k, v in zip(self._names, self.learned, strict=True)
        }
        return self._tensors | learned | {"log_std": np.full(1, log_sigma, np.float32)}


class _Samples(NamedTuple):
    """A row for each real sign at each step of each day."""

    features: torch.Tensor
    means: torch.Tensor
    noise: torch.Tensor  # in standard deviations
    advantages: torch.Tensor


def new_optimizer(actor: Actor) -> torch.optim.Optimizer:
    return Soap(actor.parameters(), _WEIGHT_DECAY)


def new_policy(settings: Settings, recipe: Recipe, random: np.random.Generator) -> Tensors:
    """Random weights, and features that are centred and spread as under random tolls."""

    def explore(step: int, seen: Any) -> Any:
        return random.normal(0, 0.4, seen.shape[:2])

    steps = play_days(settings, training_seeds(random, _SURVEYED_DAYS), lambda days: explore)
    rows = np.concatenate([it.observations[it.observations[..., IS_REAL] > 0] for it in steps])
    features = sign_network.features_of(rows)
    # A column that never varies teaches nothing, and must not move the tolls on another road.
    scale = _FEATURE_SPREAD / np.maximum(features.std(axis=0), _LEAST_SPREAD)
    scale[np.ptp(features, axis=0) == 0] = 0
    if len(settings.roads) > 1:  # their usual demand says more than their clock does
        scale[COLUMNS.index("time_of_day")] = 0
    tensors = {_SCALE: scale, _SHIFT: -scale * features.mean(axis=0)}
    sizes = [sign_network.FEATURE_COUNT, *recipe.actor]
    for i, (inputs, outputs) in enumerate(itertools.pairwise(sizes)):
        layer = f"mlp_extractor.policy_net.{2 * i}"
        tensors[f"{layer}.weight"] = random.normal(0, math.sqrt(2 / inputs), (outputs, inputs))
        tensors[f"{layer}.bias"] = np.zeros(outputs)
    tensors["action_net.weight"] = random.normal(0, 0.01 / math.sqrt(sizes[-1]), (1, sizes[-1]))
    tensors["action_net.bias"] = np.full(1, recipe.first_action)
    return {name: values.astype(np.float32) for name, values in tensors.items()}


def training_seeds(random: np.random.Generator, days: int) -> list[int]:
    return [FIRST_TRAINING_SEED + each for each in random.integers(2**63, size=days).tolist()]


def learn(
    actor: Actor,
    optimizer: torch.optim.Optimizer,
    settings: Settings,
    recipe: Recipe,
    work: Round,
    random: np.random.Generator,
) -> list[dict[str, float]]:
    """Play and learn from each of a round's rollouts, and return what to log for each."""
    logs = []
    for rollout in work.rollouts:
        days = training_seeds(random, work.environments // recipe.plays)
        seeds = [each for each in days for _ in range(recipe.plays)]
        samples, dollars = _play(actor, settings, recipe, seeds, rollout, random)
        batches = work.environments * work.steps_a_day // work.batch_size
        log = _update(actor, optimizer, samples, rollout, recipe.epochs, batches)
        logs.append(log | {"rollout/reward_dollars": dollars})
    return logs


def _play(
    actor: Actor,
    settings: Settings,
    recipe: Recipe,
    seeds: Sequence[int],
    rollout: Rollout,
    random: np.random.Generator,
) -> tuple[_Samples, float]:
    """Neighbouring days have the same seed, and so the same road, and they get opposite noise."""
    steps, signs = settings.steps_a_day, len(settings.scenario.signs)
    noise = random.standard_normal((steps, len(seeds) // 2, 1, signs), np.float32)
    noise = np.concatenate([noise, -noise], axis=2).reshape(steps, len(seeds), signs)
    lengths = np.zeros(len(seeds))
    rewards, savings = np.zeros((2, steps, len(seeds)), np.float32)
    taken: list[tuple[Any, ...]] = []

    def policy_for(days: slice) -> Any:
        def policy(step: int, seen: NDArray[np.float32]) -> Any:
            day, sign = np.nonzero(seen[..., IS_REAL])
            features = torch.from_numpy(sign_network.features_of(seen[day, sign]))
            with torch.no_grad():
                means = actor(features).numpy()
            own_noise, actions = noise[step, days.start + day, sign], np.zeros(seen.shape[:2])
            actions[day, sign] = means + math.exp(rollout.log_sigma) * own_noise
            taken.append((features, means, own_noise, np.full(len(day), step), days.start + day))
            return actions

        return policy

    for step in play_days(dataclasses.replace(settings, reward_scale=1), seeds, policy_for):
        rewards[step.number, step.days] = step.rewards
        savings[step.number, step.days] = step.observations[..., _SAVING].max(axis=1)
        lengths[step.days] += step.infos["minute"] > 0
    features, means, noises, step_numbers, days = map(np.concatenate, zip(*taken, strict=True))
    congested = HALVES["time_saving"] * unsquash(savings) > recipe.jam_minutes
    advantages = _on_one_scale(same_day_gains(rewards, congested, recipe, settings.toll_interval))
    played = step_numbers < lengths[days]  # a list's shorter roads end early
    columns = features, means, noises, advantages[step_numbers, days]
    samples = _Samples(*(torch.from_numpy(each[played]) for each in columns))
    return samples, float(rewards.sum(axis=0).mean())


def _on_one_scale(gains: NDArray[np.float32]) -> NDArray[np.float32]:
    """From gains by step, day and play, advantages by step and environment.

    One road earns a hundred times as much as another, so each day's gains are divided by their own
    spread. It is taken partly at each step, so that the quiet hours are learned too.
    """
    by_step = np.square(gains).mean(axis=2, keepdims=True)
    spread = (by_step * by_step.mean(axis=0)) ** 0.25
    advantages = (gains / (spread + 1e-6)).reshape(len(gains), -1)
    return np.asarray(advantages / (advantages.std() + 1e-7))


def _update(
    actor: Actor,
    optimizer: torch.optim.Optimizer,
    samples: _Samples,
    rollout: Rollout,
    epochs: int,
    batches: int,
) -> dict[str, float]:
    sigma, clipped = math.exp(rollout.log_sigma), []
    optimizer.param_groups[0]["lr"] = rollout.learning_rate
    for _ in range(epochs):
        for rows in torch.randperm(len(samples.means)).chunk(batches):
            features, old_means, noise, advantages = (each[rows] for each in samples)
            means = actor(features)
            moved = (means - old_means) / sigma
            ratios = torch.exp(noise * moved - moved.square() / 2)
            bounded = ratios.clamp(1 - _CLIP_RANGE, 1 + _CLIP_RANGE)
            lowest, highest = features[:, _LIMITS].T
            beyond = means - means.detach().clamp(lowest - _LIMIT_MARGIN, highest + _LIMIT_MARGIN)
            gains = torch.minimum(ratios * advantages, bounded * advantages)
            optimizer.zero_grad()
            (_LIMIT_PENALTY * beyond.square() - sigma * gains).mean().backward()
            torch.nn.utils.clip_grad_norm_(actor.parameters(), _MAX_GRADIENT_NORM)
            optimizer.step()
            clipped.append((ratios != bounded).float().mean().item())
    return {
        "train/clip_fraction": float(np.mean(clipped)),
        "train/learning_rate": rollout.learning_rate,
        "train/std": sigma,
    }
