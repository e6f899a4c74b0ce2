"""The low and the high revenue: what a design earns if its drivers are not as assumed.

Each assumption is first moved to both ends of its range alone. The two that move a design's revenue
most are then moved together. These cases play only a few days, so each is reported as the mean of
all days, times the case's ratio to the usual drivers on those few.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from managed_lanes_bench.designs.measures import REVENUE
from managed_lanes_env import Corridor
from managed_lanes_env.models.corridor.scenario.drivers import Drivers
from managed_lanes_env.seam import Floats

DAYS = 16
LOW, HIGH = "low", "high"
_TOGETHER = 2
_MOST_WHO_STAY_OUT = 0.9  # of the drivers who would have to pay

Factors = Mapping[str, float]  # on some of the `ASSUMPTIONS`
Ratios = Mapping[str, float]  # of a case's revenue and delay to those with the usual drivers


def _pays(drivers: Drivers) -> Any:
    return np.broadcast_to(np.greater(drivers.toll_factors or 1, 0), len(drivers.shares))


def payers(drivers: Drivers) -> tuple[Any, Any]:
    """Of the classes that would have to pay, those that never enter and those that may."""
    may_enter = np.array(drivers.may_enter or True)
    return _pays(drivers) & ~may_enter, _pays(drivers) & may_enter


def _value_of_time(drivers: Drivers, factor: float) -> dict[str, Any]:
    return {"dollars_per_hour": np.multiply(drivers.dollars_per_hour, factor).clip(0.01, 10_000)}


def _noise(drivers: Drivers, factor: float) -> dict[str, Any]:
    return {"noise_dollars": min(factor * drivers.noise_dollars, 1000)}


def _entry(drivers: Drivers, factor: float) -> dict[str, Any]:
    """That of carpools may have been fitted, so it stays."""
    dollars = np.multiply(drivers.entry_dollars, np.where(_pays(drivers), factor, 1))
    return {"entry_dollars": dollars.clip(max=1000)}


def _never_enter(drivers: Drivers, factor: float) -> dict[str, Any]:
    shares, (stay_out, may_pay) = np.array(drivers.shares), payers(drivers)
    out, others = shares[stay_out].sum(), shares[may_pay].sum()
    if out and others:
        moved = min(factor * out, max(_MOST_WHO_STAY_OUT * (out + others), out)) - out
        shares[stay_out] *= 1 + moved / out
        shares[may_pay] *= 1 - moved / others
    return {"shares": shares}


def _diversion(drivers: Drivers, factor: float) -> dict[str, Any]:
    return {"longest_detour_minutes": np.clip(drivers.longest_detour_minutes / factor, 1, 1440)}


class Assumption(NamedTuple):
    words: str
    factors: tuple[float, float]
    changes: Callable[[Drivers, float], dict[str, Any]]


ASSUMPTIONS = {
    "dollars_per_hour": Assumption("the value of time", (0.7, 1.4), _value_of_time),
    "noise_dollars": Assumption("the randomness of drivers' choices", (0.7, 1.4), _noise),
    "entry_dollars": Assumption("the inconvenience of entering", (0, 1.5), _entry),
    "never_enter": Assumption("the share who never enter", (0.5, 1.7), _never_enter),
    "diversion": Assumption("the readiness to take another route", (0.5, 2), _diversion),
}
ALONE = [(key, factor) for key, each in ASSUMPTIONS.items() for factor in each.factors]


def few_days(delays: Floats) -> NDArray[np.intp]:
    """Days that stand for all, at even steps from the lightest to the heaviest."""
    count = min(DAYS, len(delays))
    return np.argsort(delays, kind="stable")[
        (2 * np.arange(count) + 1) * len(delays) // (2 * count)
    ]


def varied(road: Corridor, factors: Factors) -> Corridor:
    changes: dict[str, Any] = {}
    for key, factor in factors.items():
        changes |= ASSUMPTIONS[key].changes(road.drivers, factor)
    return road.replace(name=road.name, drivers=changes)


class RevenueRange(NamedTuple):
    """The cases of one design under one policy."""

    alone: Mapping[tuple[str, float], Ratios]
    together: Mapping[str, Ratios]  # `LOW` and `HIGH`

    def ends(self, key: str) -> dict[float, float]:
        """The revenue's ratio at each end of an assumption's range."""
        return {factor: self.alone[key, factor][REVENUE] for factor in ASSUMPTIONS[key].factors}

    def chosen(self) -> list[str]:
        """The assumptions that matter most."""
        swings = {key: np.ptp([1, *self.ends(key).values()]) for key in ASSUMPTIONS}
        ranked = sorted(swings, key=lambda key: -swings[key])
        return [key for key in ranked[:_TOGETHER] if swings[key] > 1e-9]

    def factors(self, end: str) -> Factors:
        """Those of the chosen assumptions that each give the lowest revenue, or the highest."""
        pick = min if end == LOW else max
        options = {key: {1.0: 1.0} | self.ends(key) for key in self.chosen()}
        return {key: pick(ratios, key=ratios.__getitem__) for key, ratios in options.items()}

    def ratios(self, end: str) -> Ratios:
        """Two changes together may do less than one of them, so the further case counts."""
        alone = [self.alone[each] for each in self.factors(end).items() if each in self.alone]
        return (min if end == LOW else max)(
            [self.together[end], *alone], key=lambda it: it[REVENUE]
        )
