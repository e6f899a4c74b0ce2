"""A benchmark's scores: as numbers, JSON and CSV."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from managed_lanes_bench.evaluation import federal_rule, statistics
from managed_lanes_bench.evaluation.rollouts import INTERFACE, MeanRollouts, Rollouts
from managed_lanes_env.seam import Floats, Settings
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import csv_text, json_text

FORMAT_VERSION = 1
BOUND, MYOPIC = "foresight bound", "myopic"
EXTRAS = {"diverted": "Diverted", "vehicle_hours": "Vehicle-hours"}  # a corridor has them
_TIE_DOLLARS = 0.005
_LIBRARIES = ("managed-lanes-env", "gymnasium", "numpy", "numba")
AnyScores = TypeVar("AnyScores", bound="Scores")


class Scores:
    """All of `Results` but its tables and report, which are made from these."""

    _peaks = federal_rule.read_peaks()  # unless the user chose others

    def __init__(
        self,
        settings: Settings,
        split: str,
        seeds: Sequence[int],
        played: Sequence[Rollouts],
        bound: Floats | None,
    ) -> None:
        self.settings = settings
        self.split = split
        self._played = {each.setup.name: each for each in played}
        self.seeds = list(seeds)
        self.revenue = {name: each.daily("revenue") for name, each in self._played.items()}
        self.bound = bound
        self.roads: dict[str, Self] = {}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        former_names = {"_settings": "settings", "_split": "split"}  # in earlier releases' pickles
        self.roads = {}
        vars(self).update({former_names.get(key, key): value for key, value in stored.items()})

    @property
    def revenue_by_sign(self) -> dict[str, Floats]:
        """For each policy's name, its dollars by day and toll sign."""
        by_sign = {name: each.revenue_by_sign for name, each in self._played.items()}
        return {name: dollars for name, dollars in by_sign.items() if dollars is not None}

    @property
    def reference(self) -> str:
        """The policy that gains are taken over: the chosen one, Myopic, or else the first."""
        return next(iter(self._played))

    def gain(self, policy: str, over: str | None = None) -> dict[str, float | None] | None:
        """Compare two policies' revenue on the same days.

        Args:
            policy: The name of a policy.
            over: The name of the policy to compare it with. The default is the reference.

        Returns:
            The gain as a fraction, under `mean`, and its 95% interval, under `low` and `high`.
            None if `over` earned nothing.

        Raises:
            InputError: If there is no policy of that name.
        """
        over = self.reference if over is None else over
        for name in (policy, over):
            if name not in self.revenue:
                raise InputError(f"policy is {name!r}; it must be one of {list(self.revenue)}")
        estimate = estimated_gain(self, self.revenue[policy], over)
        return estimate.as_json() if estimate else None

    def summary(self) -> dict[str, dict[str, Any]]:
        """Give the figures of the tables.

        Returns:
            For each policy's name, a dict of its figures. `played` says how it was played.
        """
        return {
            name: {
                "toll_interval": played.setup.settings.toll_interval,
                "observation": played.setup.settings.observation,
                **self._earnings(self.revenue[name]),
                **{
                    key: None if np.isnan(each[0]) else statistics.mean(each).as_json()
                    for key, each in service(played).items()
                },
                **{key: each.as_json() for key, each in reward(self, played).items()},
                "average_toll_paid": toll_paid(played),
                "slow_minutes": statistics.mean(played.daily("cost")).as_json(),
                "federal_rule": (found := verdict(self, name)) and found.as_json(),
                **_sign_summary(played),
                **_road_summary(self, name),
                "played": {
                    **{key: getattr(played.setup.settings, key) for key in INTERFACE},
                    **dataclasses.asdict(played.setup.how),
                },
            }
            for name, played in self._played.items()
        }

    def to_json(self) -> str:
        """Write the results as JSON.

        Returns:
            JSON text with the `summary`, the settings and the versions of the libraries. With a
            list of roads, `roads` has the summary of each.
        """
        scenario, roads = self.settings.scenario, self.roads.items()
        content = {
            "settings": self.settings.arguments() | {"scenario": [*self.roads] or scenario.name},
            "scenario_fingerprint": None if self.roads else scenario.fingerprint(),
            "split": self.split,
            "days": len(self.seeds),
            "first_seed": self.seeds[0],
            "confidence": statistics.CONFIDENCE,
            "enough_days": has_enough_days(self),
            "reference": self.reference,
            **self._figures(),
            **({"roads": [it._as_road(name) for name, it in roads]} if roads else {}),
            "versions": versions(),
        }
        return json_text("benchmark", FORMAT_VERSION, content)

    def _figures(self) -> dict[str, Any]:
        bound = None if self.bound is None else self._earnings(self.bound)
        return {"policies": self.summary(), "bound": bound}

    def _as_road(self, name: str) -> dict[str, Any]:
        fingerprint = self.settings.scenario.fingerprint()
        return {"scenario": name, "scenario_fingerprint": fingerprint, **self._figures()}

    def to_csv(self) -> str:
        """Write each day's results as a table.

        Returns:
            CSV text with a row for each policy and day. With a list of roads, it has these rows
            for each road, which the first column names.
        """
        if self.roads:
            rows = [
                {"scenario": n, **row} for n, road in self.roads.items() for row in road._rows()
            ]
        else:
            rows = list(self._rows())
        header = list(dict.fromkeys(key for row in rows for key in row))
        return csv_text(header, ([row.get(key, "") for key in header] for row in rows))

    def _rows(self) -> Iterator[dict[str, object]]:
        for name, played in self._played.items():
            columns: dict[str, Any] = {
                "revenue": self.revenue[name],
                "arrivals": played.daily("arrivals"),
                "managed_vehicles": played.daily("managed_vehicles"),
                **service(played),
                **({} if self.bound is None else {"bound": self.bound}),
                # Columns that later releases added come last, so that the others keep their places.
                "format_version": np.full(len(self.seeds), FORMAT_VERSION),
                "slow_minutes": played.daily("cost"),
            }
            if is_priced(self):
                columns["reward_dollars"] = played.reward_dollars(self.settings)
            columns |= {f"revenue_{sign}": dollars for sign, dollars in _by_sign(played).items()}
            for day, seed in enumerate(self.seeds):
                values = {key: round(column[day].item(), 4) for key, column in columns.items()}
                known = {key: "" if math.isnan(it) else it for key, it in values.items()}
                yield {"policy": name, "seed": seed, **known}

    def _earnings(self, revenue: Floats) -> dict[str, Any]:
        gain = estimated_gain(self, revenue)
        over_myopic = estimated_gain(self, revenue, MYOPIC) if MYOPIC in self.revenue else None
        return {
            "revenue": statistics.mean(revenue).as_json(),
            "median_revenue": float(np.median(revenue)),
            "share_of_days_won": days_won(self, revenue),
            "gain": gain.as_json() if gain else None,
            "gain_over_myopic": over_myopic.as_json() if over_myopic else None,
            "share_of_bound": share_of_bound(self, revenue),
        }


def overall(settings: Settings, roads: dict[str, AnyScores]) -> AnyScores:
    """The means over the roads of a list, on all of which the same policies played."""
    each = list(roads.values())
    played = [MeanRollouts.of([road._played[name] for road in each]) for name in each[0].revenue]
    bounds = [road.bound for road in each if road.bound is not None]
    bound = np.mean(bounds, axis=0) if len(bounds) == len(each) else None
    scores = type(each[0])(settings, each[0].split, each[0].seeds, played, bound)
    scores.roads = roads
    return scores


class Ratios(NamedTuple):
    """A policy's revenue over the reference's, on each road of a list. All roads count the same."""

    mean: statistics.Estimate
    median: float
    worst: float
    worst_road: str


def ratios(scores: Scores, name: str) -> Ratios | None:
    """None if the reference earned nothing on some road."""
    pairs = [(road.revenue[name], road.revenue[road.reference]) for road in scores.roads.values()]
    if not all(reference.mean() > 0 for _, reference in pairs):
        return None
    by_day = 1 + np.array([statistics.daily_gains(*pair) for pair in pairs])
    by_road = by_day.mean(axis=1)
    mean = statistics.mean(by_day.mean(axis=0), rivals=scores.reference != MYOPIC)
    worst = list(scores.roads)[by_road.argmin()]
    return Ratios(mean, float(np.median(by_road)), float(by_road.min()), worst)


def rollouts_of(scores: Scores) -> dict[str, Rollouts]:
    return scores._played


def has_enough_days(scores: Scores) -> bool:
    if scores.roads:
        return all(map(has_enough_days, scores.roads.values()))
    if len(scores.seeds) >= statistics.ENOUGH_DAYS:
        return True
    # Equal days prove nothing where a rare incident may be missing from them.
    incidents = getattr(scores.settings.scenario, "incidents", None)
    days = [it.daily(key) for it in scores._played.values() for key in ("revenue", "arrivals")]
    are_equal = all(np.allclose(each, each[0], rtol=1e-6) for each in days)
    return len(scores.seeds) > 1 and are_equal and not getattr(incidents, "rate_per_day", 0)


def caution(scores: Scores) -> str | None:
    if len(scores.seeds) == 1 or has_enough_days(scores):
        return None
    return (
        f"{len(scores.seeds)} days are too few for 95% intervals, because they may not include "
        f"the rare days that earn the most; play {statistics.ENOUGH_DAYS} or more"
    )


def estimated_gain(
    scores: Scores, revenue: Floats, over: str | None = None
) -> statistics.Estimate | None:
    over = scores.reference if over is None else over
    return statistics.gain(revenue, scores.revenue[over], rivals=over != MYOPIC)


def share_of_bound(scores: Scores, revenue: Floats) -> float | None:
    if scores.bound is None or not scores.bound.any():
        return None
    return float(revenue.sum() / scores.bound.sum())


def days_won(scores: Scores, revenue: Floats) -> float:
    return float(np.mean(revenue > scores.revenue[scores.reference] + _TIE_DOLLARS))


def is_priced(scores: Scores) -> bool:
    return bool(scores.settings.delay_price or scores.settings.slow_minute_price)


def reward(scores: Scores, played: Rollouts) -> dict[str, statistics.Estimate]:
    """Nothing where it is just the revenue."""
    if not is_priced(scores):
        return {}
    return {"reward_dollars": statistics.mean(played.reward_dollars(scores.settings))}


def verdict(scores: Scores, name: str) -> federal_rule.Verdict | None:
    """None on a list of roads, since the rule is for one road, and for a road with no such lane."""
    road = scores.settings.scenario
    if scores.roads or (road.sketch and not road.sketch.lanes[1]):
        return None
    slow_minutes = scores._played[name].hourly["cost"]
    return federal_rule.judge(slow_minutes, road.episode_minutes, scores._peaks)


def versions() -> dict[str, str]:
    return {library: version(library) for library in _LIBRARIES}


def service(played: Rollouts) -> dict[str, Floats]:
    keys = ("free_delay", "managed_delay", "throughput", *EXTRAS)
    totals = {key: played.daily(key) for key in keys if key in played.hourly}
    return totals | {"peak_share_at_45_mph": played.peak_share_at_45_mph()}


def _by_sign(played: Rollouts) -> dict[str, Floats]:
    columns: Any = [] if played.revenue_by_sign is None else played.revenue_by_sign.T
    return {f"sign_{i + 1}": dollars for i, dollars in enumerate(columns)}


def _road_summary(scores: Scores, name: str) -> dict[str, Any]:
    if not scores.roads:
        return {}
    found = ratios(scores, name)
    return {"ratio_by_road": found and found._asdict() | {"mean": found.mean.as_json()}}


def _sign_summary(played: Rollouts) -> dict[str, Any]:
    means = {sign: statistics.mean(each).as_json() for sign, each in _by_sign(played).items()}
    return {"revenue_by_sign": means} if means else {}


def toll_paid(played: Rollouts) -> float | None:
    vehicles = played.hourly["managed_vehicles"].sum()
    return float(played.hourly["revenue"].sum() / vehicles) if vehicles else None
