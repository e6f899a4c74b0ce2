"""Means and paired gains across days, and scores across training runs, with their intervals."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from managed_lanes_env.seam import Floats

CONFIDENCE = 0.95
ENOUGH_DAYS = 200
# A sample of heavy-tailed days usually lacks its share of extreme ones, so the most extreme is
# counted again in the variance. These weights come from
# tests/bench/evaluation/interval_coverage.py.
_REPEATS, _REPEATS_BETWEEN_RIVALS = 3.0, 2.0
_DAYS_FOR_NO_REPEATS = 1000
_RESAMPLES = 2000


class Estimate(NamedTuple):
    """A value, and half the width of its 95% interval. One day gives no interval."""

    value: float
    margin: float | None

    def as_json(self) -> dict[str, float | None]:
        if self.margin is None:
            return {"mean": self.value, "low": None, "high": None}
        low, high = self.value - self.margin, self.value + self.margin
        return {"mean": self.value, "low": low, "high": high}

    def dollars(self) -> str:
        return f"${self.value:,.0f}" + ("" if self.margin is None else f" ± {self.margin:,.0f}")

    def number(self) -> str:
        return f"{self.value:,.0f}" + ("" if self.margin is None else f" ± {self.margin:,.0f}")

    def percent(self) -> str:
        return f"{self.value:+.1%}" + ("" if self.margin is None else f" ± {100 * self.margin:.1f}")


def mean(values: Floats, *, rivals: bool = False) -> Estimate:
    """Student's interval for the mean, widened for heavy tails where that alone falls short."""
    days, centre = len(values), float(np.mean(values))
    if days < 2:
        return Estimate(centre, None)
    squares = np.square(np.subtract(values, centre))
    repeats = max(_REPEATS * (1 - days / _DAYS_FOR_NO_REPEATS), _REPEATS_BETWEEN_RIVALS * rivals)
    error = math.sqrt((squares.sum() + repeats * squares.max()) / (days - 1) / days)
    return Estimate(centre, float(stdtrit(days - 1, (1 + CONFIDENCE) / 2)) * error)


def gain(values: Floats, reference: Floats, *, rivals: bool = False) -> Estimate | None:
    """mean(values) / mean(reference) − 1 on the same days, by the delta method.

    `rivals` says that the reference is not Myopic. Two policies that both jam the road differ
    little on most days and hugely on a few, which is the heaviest tail of all.
    """
    return mean(daily_gains(values, reference), rivals=rivals) if np.mean(reference) > 0 else None


def daily_gains(values: Floats, reference: Floats) -> Floats:
    """The gain, linearised by day: their mean is the gain, and their spread gives its interval.

    Differences of these, day by day, give the interval for a difference of two gains.
    """
    base = np.mean(reference)
    ratio = np.mean(values) / base
    return np.asarray(ratio - 1 + (values - ratio * reference) / base)


def plain_mean(scores: Floats) -> Floats:
    """Like the next two statistics, it reduces the last two axes: the task, and the seed."""
    return np.asarray(scores.mean(axis=(-2, -1)))


def interquartile_mean(scores: Floats) -> Floats:
    """The mean of the middle half. A score on a quarter's edge counts in part.

    If the quarters were rounded, five equal seeds would give another mean than one of them does.
    """
    ordered = np.sort(scores.reshape(*scores.shape[:-2], -1))
    weights = np.diff(np.linspace(0, 1, ordered.shape[-1] + 1).clip(0.25, 0.75))
    return np.asarray((ordered * (weights / weights.sum())).sum(axis=-1))


def chance_to_beat(scores: Floats, others: Floats) -> Floats:
    """The share of pairs of runs on one task that the first wins. A tie counts as half."""
    signs = [np.sign(scores - others[..., [seed]]) for seed in range(others.shape[-1])]
    return (1 + np.mean([plain_mean(each) for each in signs], axis=0)) / 2  # type: ignore[no-any-return]


def stratified_bootstrap(
    statistic: Callable[..., Floats], *samples: Sequence[Floats]
) -> tuple[float, list[float] | None]:
    """A statistic and its percentile interval, as in Agarwal and others (2021).

    A sample is a list of strata, and each stratum has scores by task and seed. The seeds are drawn
    again within each stratum. One seed gives no interval.
    """
    value = float(statistic(*map(np.vstack, samples)))
    if all(strata[0].shape[1] == 1 for strata in samples):
        return value, None
    random = np.random.default_rng(0)

    def drawn(stratum: Floats) -> Floats:
        seeds = stratum.shape[1]
        return stratum[:, random.integers(seeds, size=(_RESAMPLES, seeds))].swapaxes(0, 1)

    values = statistic(*(np.concatenate([*map(drawn, strata)], axis=1) for strata in samples))
    return value, np.quantile(values, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2]).tolist()
