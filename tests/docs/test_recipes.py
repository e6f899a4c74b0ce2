"""The manual's planner and its wrappers run, and do what it says."""

import re

import gymnasium as gym
import numpy as np
import pytest

from managed_lanes_bench import benchmark
from paths import PROJECT

pytestmark = pytest.mark.filterwarnings("ignore::managed_lanes_bench.benchmarking.FewDaysWarning")


def run_block(page, word):
    text = (PROJECT / "docs" / page).read_text(encoding="utf-8")
    [code] = [it for it in re.findall(r"(?ms)^```python\n(.*?)^```", text) if word in it]
    exec(code.replace("days=50", "days=2"), names := {})
    return names


def test_the_planner(capsys):
    run_block("planning.md", "def planner")
    assert "'planner' planned with forks" in capsys.readouterr().out


def test_ones_own_reward_and_observation():
    envs, bare = run_block("libraries.md", "MyReward")["envs"], gym.make("ManagedLanes-EB-v0")
    envs.reset(seed=0), bare.reset(seed=0)
    for _ in range(200):
        (seen, rewards, *_), (full, *_, info) = envs.step(np.ones(256)), bare.step([1])
    assert seen[0].tolist() == full[:7].tolist()
    assert rewards[0] == (info["revenue"] - 5 * info["free_delay"]) / 1000 < -1

    class Last:
        def predict(self, rows):
            return rows[:, -1:], None

    results = (
        benchmark({"mine": Last()}, envs, days=2),
        benchmark({"mine": lambda it: it[6]}, days=2),
    )
    np.testing.assert_allclose(*(each.revenue["mine"] for each in results))
