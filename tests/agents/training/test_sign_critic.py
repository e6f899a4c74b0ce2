"""The advantages of pairs of plays, on days that are simple enough to work out by hand."""

import numpy as np
import pytest
import torch

from managed_lanes_agents.training.recipe import SIGNS
from managed_lanes_agents.training.sign_critic import Pairs

STEPS, PAIRS = 4, 16
STEP, PLAY = (each.ravel() for each in np.indices((STEPS, 2 * PAIRS)))


def pairs(congested=True, dollars=100.0):
    """The first play of each pair earns 10% more than their mean at the end, and the other less."""
    rewards = np.zeros((STEPS, PAIRS, 2), np.float32)
    rewards[-1] = np.reshape(dollars, (-1, 1)) * [1.1, 0.9]
    jams = np.full((STEPS, 2 * PAIRS), congested)
    return Pairs(rewards.reshape(STEPS, -1), jams, STEP, PLAY, SIGNS, 60)


def without_a_critic(rollout):
    gains = rollout.advantages(lambda rows: rows, torch.zeros(len(STEP)), lambda loss: None)
    return gains.numpy().reshape(STEPS, PAIRS, 2)


def test_the_better_play_gains_what_the_other_loses():
    gains = without_a_critic(pairs())
    assert (gains[..., 0] > 0).all()
    np.testing.assert_array_equal(gains[..., 0], -gains[..., 1])


def test_a_rich_road_counts_no_more_than_a_poor_one():
    gains = without_a_critic(pairs(dollars=np.geomspace(1e4, 1e6, PAIRS)))
    np.testing.assert_allclose(gains[:, 0], gains[:, -1], rtol=1e-3)


def test_free_flow_forgets_a_toll_sooner_than_a_jam():
    jam, free = (without_a_critic(pairs(congested))[:, 0, 0] for congested in (True, False))
    # Half of a step's scale is kept, so the ratio is the root of three hours' discount.
    expected = np.exp(-180 / SIGNS.free_flow_memory_minutes) ** 0.5
    assert (free[0] / free[-1]) / (jam[0] / jam[-1]) == pytest.approx(expected, rel=1e-3)


def test_the_critic_learns_to_credit_the_step_that_made_the_difference():
    torch.manual_seed(0)
    # From the second step on, the better play can be told from its state.
    is_ahead = torch.from_numpy((STEP > 0) & (PLAY % 2 == 0)).float()
    weight = torch.zeros(1, requires_grad=True)
    optimizer = torch.optim.SGD([weight], 0.2)

    def descend(loss):
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()

    rollout = pairs()
    for _ in range(40):
        gains = rollout.advantages(lambda rows: weight * rows, is_ahead, descend)
    first, *later = gains.reshape(STEPS, -1)[:, 0].tolist()
    assert max(map(abs, later)) < 0.02 * first
