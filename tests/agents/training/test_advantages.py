import math

import numpy as np
import pytest

from managed_lanes_agents.training.advantages import same_day_advantages
from managed_lanes_agents.training.recipe import Recipe
from managed_lanes_agents.training.round import seeds_for
from managed_lanes_env.models.interface import TOLL_INTERVALS
from managed_lanes_env.seam import Settings
from managed_lanes_env.utils.seeds import FIRST_TEST_SEED, FIRST_VALIDATION_SEED

RECIPE = Recipe(plays=2, free_flow_memory_minutes=60)


def test_advantages_equal_a_plain_sum():
    generator = np.random.default_rng(0)
    rewards = generator.random((24, 6), np.float32)
    minutes_saved = generator.uniform(0, 0.7, (24, 6))

    def to_come(step, env):
        if step == 23:
            return rewards[step, env]
        congested = max(minutes_saved[step + 1, [env, env ^ 1]]) > 0.5
        return rewards[step, env] + (1 if congested else math.exp(-1)) * to_come(step + 1, env)

    ahead = np.array([[to_come(t, e) - to_come(t, e ^ 1) for e in range(6)] for t in range(24)])
    found = same_day_advantages(
        rewards, minutes_saved / (minutes_saved + 30), RECIPE, 1440 // len(rewards)
    )
    np.testing.assert_allclose(found, ahead / ahead.std(axis=1, keepdims=True), atol=1e-4)


def test_luck_that_a_days_plays_share_changes_nothing():
    generator = np.random.default_rng(1)
    rewards, savings = generator.random((2, 24, 6))
    luck = np.repeat(100 * generator.random((24, 3)), 2, axis=1)
    np.testing.assert_allclose(
        same_day_advantages(rewards + luck, savings, RECIPE, 1440 // len(rewards)),
        same_day_advantages(rewards, savings, RECIPE, 1440 // len(rewards)),
    )


@pytest.mark.parametrize("seed", [0, FIRST_TEST_SEED, FIRST_VALIDATION_SEED, 10**30])
def test_no_seed_trains_on_a_reserved_day_or_repeats_one(seed):
    days = [day for index in range(20) for day in seeds_for(seed, index, 32)[1]]
    assert min(days) >= 2**64
    assert len(set(days)) == len(days)


@pytest.mark.parametrize("interval", TOLL_INTERVALS)
def test_the_curriculum_covers_the_days_and_ends_at_the_interval_asked_for(interval):
    rounds = Recipe(days=50_000).rounds(Settings("stylized", interval))
    intervals = [each.toll_interval for each in rounds]
    assert intervals == sorted(intervals, reverse=True)
    assert intervals[-1] == interval
    assert 50_000 <= sum(each.days for each in rounds) < 51_000
    assert all(each.steps // len(each.rollouts) % each.batch_size == 0 for each in rounds)
