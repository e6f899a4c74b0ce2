import numpy as np
import pytest
from scipy import stats

from managed_lanes_bench.evaluation.statistics import (
    chance_to_beat,
    interquartile_mean,
    plain_mean,
    stratified_bootstrap,
)


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (3, 2), (10, 5)])
def test_the_statistics_agree_with_scipy(shape):
    random = np.random.default_rng(0)
    ours, theirs = random.integers(6, size=shape), random.integers(6, size=(shape[0], 3))
    assert interquartile_mean(ours) == pytest.approx(stats.trim_mean(ours.repeat(4), 0.25))
    assert interquartile_mean(ours.repeat(5, 1)) == pytest.approx(interquartile_mean(ours))
    wins = stats.mannwhitneyu(ours, theirs, axis=1, method="asymptotic").statistic
    assert chance_to_beat(ours, theirs) == pytest.approx(wins.mean() / (3 * shape[1]))


def test_the_interval_has_the_width_of_theory_and_ignores_differences_between_tasks():
    scores = np.random.default_rng(0).normal(size=(4, 50)) + 100 * np.arange(4)[:, np.newaxis]
    error = np.sqrt(scores.var(axis=1).sum() / 50) / 4
    value, (low, high) = stratified_bootstrap(plain_mean, np.split(scores, 4))
    assert (value - low, high - value) == pytest.approx([1.96 * error] * 2, rel=0.1)


def test_a_task_that_repeats_another_of_its_stratum_does_not_narrow_the_interval():
    scores = np.random.default_rng(0).normal(size=(1, 5))
    once, twice = (stratified_bootstrap(plain_mean, [scores.repeat(n, 0)])[1] for n in (1, 2))
    assert twice == pytest.approx(once)
