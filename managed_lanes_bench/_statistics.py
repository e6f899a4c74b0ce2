"""Means and paired gains across days, with confidence intervals."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from managed_lanes_env.seam import Floats

CONFIDENCE = 0.95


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


def mean(values: Floats) -> Estimate:
    """Student's interval for the mean."""
    days = len(values)
    if days < 2:
        return Estimate(float(np.mean(values)), None)
    error = float(np.std(values, ddof=1)) / math.sqrt(days)
    return Estimate(float(np.mean(values)), float(stdtrit(days - 1, (1 + CONFIDENCE) / 2)) * error)


def gain(values: Floats, reference: Floats) -> Estimate | None:
    """mean(values) / mean(reference) − 1 on the same days, by the delta method."""
    return mean(daily_gains(values, reference)) if np.mean(reference) > 0 else None


def daily_gains(values: Floats, reference: Floats) -> Floats:
    """The gain, linearised by day: their mean is the gain, and their spread gives its interval.

    Differences of these, day by day, give the interval for a difference of two gains.
    """
    base = np.mean(reference)
    ratio = np.mean(values) / base
    return np.asarray(ratio - 1 + (values - ratio * reference) / base)
