"""PPO for `observation="signs"`, where all the signs of all the roads share one network.

Stable-Baselines3 has one probability for a whole action, padding included. Here each real sign has
its own clipped ratio, and all the signs of a road share its advantage.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from managed_lanes_agents import sign_network
from managed_lanes_agents.training.recipe import Recipe, Rollout, Round
from managed_lanes_agents.training.sign_critic import Pairs
from managed_lanes_agents.training.soap import Soap
from managed_lanes_agents.weights import Tensors, layer_names
from managed_lanes_env.envs.playing import play_days
from managed_lanes_env.scenario.sign_columns import COLUMNS, HALVES, IS_REAL
from managed_lanes_env.seam import Settings
from managed_lanes_env.utils.scaling import unsquash
from managed_lanes_env.utils.seeds import FIRST_TRAINING_SEED

_CLIP_RANGE, _MAX_GRADIENT_NORM, _WEIGHT_DECAY = 0.2, 0.5, 0.01
_CRITIC_LEARNING_RATE = 2e-3
_LIMITS = [COLUMNS.index("min_toll"), COLUMNS.index("max_toll")]
_SAVING = COLUMNS.index("time_saving")
# Far beyond a road's limits all noise is clipped and teaches nothing, so actions are drawn back.
_LIMIT_MARGIN, _LIMIT_PENALTY = 0.1, 1.0
_FEATURE_SPREAD, _LEAST_SPREAD, _SURVEYED_DAYS = 0.5, 0.05, 256
_SCALE, _SHIFT = "features_extractor.scale", "features_extractor.shift"


class Networks(torch.nn.Module):
    """The network of a `SignAgent` and its critic, as torch trains them."""

    def __init__(self, tensors: Tensors) -> None:
        super().__init__()
        self._tensors = tensors
        self._names = [
            [f"{layer}.{part}" for layer in layer_names(tensors, it) for part in ("weight", "bias")]
            for it in ("actor", "critic")
        ]
        self.actor, self.critic = (
            torch.nn.ParameterList(torch.tensor(tensors[it]) for it in names)
            for names in self._names
        )
        self._scale, self._shift = torch.tensor(tensors[_SCALE]), torch.tensor(tensors[_SHIFT])

    def centred(self, features: torch.Tensor) -> torch.Tensor:
        return torch.addcmul(self._shift, features, self._scale)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        guess: Any = sign_network.first_guess(features)  # type: ignore[arg-type]
        return torch.add(_output(self.actor, torch.relu, self.centred(features)), guess)

    def value(self, inputs: torch.Tensor) -> torch.Tensor:
        # Only its small differences are used, so it must be smooth.
        return _output(self.critic, torch.nn.functional.silu, inputs)

    def tensors(self, log_sigma: float) -> Tensors:
        named = zip(itertools.chain(*self._names), self.parameters(), strict=True)
        learned = {name: values.detach().numpy().copy() for name, values in named}
        return self._tensors | learned | {"log_std": np.full(1, log_sigma, np.float32)}


def _output(layers: torch.nn.ParameterList, activation: Any, values: torch.Tensor) -> torch.Tensor:
    *hidden, head = zip(*[iter(layers)] * 2, strict=True)
    for weight, bias in hidden:
        values = activation(torch.nn.functional.linear(values, weight, bias))
    return torch.nn.functional.linear(values, *head)[:, 0]


class _Samples(NamedTuple):
    """A row for each real sign at each step of each day."""

    features: torch.Tensor
    means: torch.Tensor
    noise: torch.Tensor  # in standard deviations
    advantages: torch.Tensor


def new_optimizer(networks: Networks) -> torch.optim.Optimizer:
    return Soap(networks.parameters(), _WEIGHT_DECAY)


def _descend(optimizer: torch.optim.Optimizer, learning_rate: float, loss: Any) -> None:
    """Move whichever network the loss depends on."""
    (group,) = optimizer.param_groups
    group["lr"] = learning_rate
    optimizer.zero_grad()
    loss.backward()
    torch.nn.utils.clip_grad_norm_(group["params"], _MAX_GRADIENT_NORM)
    optimizer.step()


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
    for body, head, sizes in (
        ("policy_net", "action_net", [sign_network.FEATURE_COUNT, *recipe.actor]),
        ("value_net", "value_net", [sign_network.CRITIC_INPUT_COUNT, *recipe.critic]),
    ):
        for i, (inputs, outputs) in enumerate(itertools.pairwise(sizes)):
            layer = f"mlp_extractor.{body}.{2 * i}"
            tensors[f"{layer}.weight"] = random.normal(0, math.sqrt(2 / inputs), (outputs, inputs))
            tensors[f"{layer}.bias"] = np.zeros(outputs)
        tensors[f"{head}.weight"] = random.normal(0, 0.01 / math.sqrt(sizes[-1]), (1, sizes[-1]))
        tensors[f"{head}.bias"] = np.full(1, recipe.first_action if head == "action_net" else 0)
    return {name: values.astype(np.float32) for name, values in tensors.items()}


def training_seeds(random: np.random.Generator, days: int) -> list[int]:
    return [FIRST_TRAINING_SEED + each for each in random.integers(2**63, size=days).tolist()]


def learn(
    networks: Networks,
    optimizer: torch.optim.Optimizer,
    settings: Settings,
    recipe: Recipe,
    work: Round,
    random: np.random.Generator,
) -> list[dict[str, float]]:
    """Play and learn from each of a round's rollouts, and return what to log for each."""
    logs = []
    for rollout in work.rollouts:
        days = training_seeds(random, work.environments // 2)
        seeds = [each for each in days for _ in range(2)]
        samples, dollars = _play(networks, optimizer, settings, recipe, seeds, rollout, random)
        batches = work.environments * work.steps_a_day // work.batch_size
        log = _update(networks, optimizer, samples, rollout, recipe.epochs, batches)
        logs.append(log | {"rollout/reward_dollars": dollars})
    return logs


def _play(
    networks: Networks,
    optimizer: torch.optim.Optimizer,
    settings: Settings,
    recipe: Recipe,
    seeds: Sequence[int],
    rollout: Rollout,
    random: np.random.Generator,
) -> tuple[_Samples, float]:
    """Play each seed twice, with opposite noise. The critic judges those plays, and then learns."""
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
                means = networks(features).numpy()
            own_noise, actions = noise[step, days.start + day, sign], np.zeros(seen.shape[:2])
            actions[day, sign] = means + math.exp(rollout.log_sigma) * own_noise
            taken.append((features, means, own_noise, np.full(len(day), step), days.start + day))
            return actions

        return policy

    for step in play_days(dataclasses.replace(settings, reward_scale=1), seeds, policy_for):
        rewards[step.number, step.days] = step.rewards
        savings[step.number, step.days] = step.observations[..., _SAVING].max(axis=1)
        lengths[step.days] += step.infos["minute"] > 0
    columns = [np.concatenate(each) for each in zip(*taken, strict=True)]
    taken.clear()
    played = columns[3] < lengths[columns[4]]  # a list's shorter roads end early
    features, means, noises = (torch.from_numpy(each[played]) for each in columns[:3])
    congested = HALVES["time_saving"] * unsquash(savings) > recipe.jam_minutes
    step_numbers, plays = (each[played] for each in columns[3:])
    del columns
    pairs = Pairs(rewards, congested, step_numbers, plays, recipe, settings.toll_interval)
    inputs = torch.cat([networks.centred(features), pairs.hindsight], dim=1)
    descend = functools.partial(_descend, optimizer, _CRITIC_LEARNING_RATE)
    advantages = pairs.advantages(networks.value, inputs, descend)
    return _Samples(features, means, noises, advantages), float(rewards.sum(axis=0).mean())


def _update(
    networks: Networks,
    optimizer: torch.optim.Optimizer,
    samples: _Samples,
    rollout: Rollout,
    epochs: int,
    batches: int,
) -> dict[str, float]:
    sigma, clipped = math.exp(rollout.log_sigma), []
    for _ in range(epochs):
        for rows in torch.randperm(len(samples.means)).chunk(batches):
            features, old_means, noise, advantages = (each[rows] for each in samples)
            means = networks(features)
            moved = (means - old_means) / sigma
            ratios = torch.exp(noise * moved - moved.square() / 2)
            bounded = ratios.clamp(1 - _CLIP_RANGE, 1 + _CLIP_RANGE)
            lowest, highest = features[:, _LIMITS].T
            beyond = means - means.detach().clamp(lowest - _LIMIT_MARGIN, highest + _LIMIT_MARGIN)
            gains = torch.minimum(ratios * advantages, bounded * advantages)
            loss = (_LIMIT_PENALTY * beyond.square() - sigma * gains).mean()
            _descend(optimizer, rollout.learning_rate, loss)
            clipped.append((ratios != bounded).float().mean().item())
    return {
        "train/clip_fraction": float(np.mean(clipped)),
        "train/learning_rate": rollout.learning_rate,
        "train/std": sigma,
    }
