"""What a study found, and its JSON and CSV."""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any

from managed_lanes_bench.designs.loading import Design
from managed_lanes_bench.designs.measures import DELAY, REVENUE, TIME_SAVING_REVENUE, Days
from managed_lanes_bench.designs.revenue_range import ALONE, ASSUMPTIONS, HIGH, LOW, RevenueRange
from managed_lanes_bench.evaluation import statistics
from managed_lanes_bench.evaluation.federal_rule import Verdict
from managed_lanes_bench.evaluation.results import versions
from managed_lanes_bench.evaluation.statistics import Estimate
from managed_lanes_env.rendering.labels import clock
from managed_lanes_env.seam import Floats
from managed_lanes_env.utils.files import csv_text, json_text

FORMAT_VERSION = 1
CLOSE = 0.02  # two designs that differ by less are not ranked, whatever the interval
SURE = 0.05  # of the periods; a lane that fails fewer meets the 45 mph rule
NO_TOLLS = "none"  # the policy of a design on which nobody pays


@dataclasses.dataclass(frozen=True)
class Column:
    """One design under one policy."""

    design: Design
    policy: str
    days: Days
    measures: dict[str, Floats]
    verdict: Verdict | None
    revenue_range: RevenueRange | None

    @property
    def name(self) -> str:
        return self.design.name

    @property
    def meets_rule(self) -> str | None:
        if self.verdict is None:
            return None
        low, high = self.verdict.failing_range or (self.verdict.failing, self.verdict.failing)
        return "yes" if high < SURE else "no" if low > 0.5 else "at risk"

    def mean(self, key: str) -> float:
        return float(self.measures[key].mean())

    def estimate(self, key: str) -> Estimate | None:
        return statistics.mean(self.measures[key]) if key in self.measures else None

    def change(self, key: str, other: "Column | None") -> Estimate | None:
        if other is None or other is self or key not in self.measures.keys() & other.measures:
            return None
        return statistics.mean(self.measures[key] - other.measures[key], rivals=True)

    def in_case(self, key: str, case: Any) -> float:
        """`case` is `LOW`, `HIGH`, `TIME_SAVING_REVENUE` or one of `ALONE`."""
        if case == TIME_SAVING_REVENUE:
            return self.mean(case)
        if (found := self.revenue_range) is None:
            return self.mean(key)
        ratios = found.ratios(case) if case in (LOW, HIGH) else found.alone[case]
        return self.mean(key) * ratios[DELAY if key == DELAY else REVENUE]


@dataclasses.dataclass(frozen=True)
class Order:
    """How the tolled designs with one demand rank by one measure, from the best down.

    Attributes:
        ties: The pairs that are `CLOSE`, or whose paired interval holds 0.
        reversals: For each other pair, with its better design first, the cases that reverse it.
    """

    names: list[str]
    ties: list[tuple[str, str]]
    reversals: dict[tuple[str, str], list[Any]]


@dataclasses.dataclass(frozen=True, repr=False)
class Findings:
    """All columns of a study, which played the same days."""

    _columns: list[Column]
    _peaks: Mapping[str, range]  # minutes since midnight
    name: str
    seeds: range
    days_a_year: float
    policies: list[str]
    warnings: list[str]

    def summary(self) -> list[dict[str, Any]]:
        """Give each design's figures under each policy.

        Returns:
            The list `designs` of the JSON. A design on which nobody pays appears once, with the
                policy "none". A figure that a design lacks is None.
        """
        keys = measure_keys(self)
        return [self._entry(column, keys) for column in self._columns]

    def to_json(self) -> str:
        """Write the study as JSON.

        Returns:
            The text that `managed-lanes compare --json` prints.
        """
        orders = [
            {
                "policy": policy,
                "by": key,
                "best_first": order.names,
                "too_close_to_rank": order.ties,
                "changes_with_the_drivers": bool(order.reversals),
            }
            for policy, key in itertools.product(self.policies, (REVENUE, DELAY))
            for order in orders_under(self, policy, key)
        ]
        content = {
            "days": len(self.seeds),
            "first_seed": self.seeds[0],
            "period": hours(self._columns[0].design.road.episode_minutes),
            "peaks": {name: hours(minutes) for name, minutes in self._peaks.items()},
            "days_a_year": self.days_a_year,
            "designs": self.summary(),
            "orders": orders,
            "warnings": self.warnings,
            "versions": versions(),
        }
        return json_text("compare", FORMAT_VERSION, content)

    def to_csv(self) -> str:
        """Write the table as CSV.

        Returns:
            A row for each design and policy, with the single values of `summary`, the margins of
                its 95% intervals, and its changes from the road with nothing built.
        """
        rows = []
        for entry in self.summary():
            row = {key: it for key, it in entry.items() if not isinstance(it, dict | list)}
            row["range_assumptions"] = " ".join(entry["range_assumptions"])
            for key, margin in entry["margins"].items():
                change = entry["change_from_baseline"].get(key)
                row[f"{key}_margin"], row[f"{key}_change"] = margin, change and change["mean"]
                has_margin = change and change["high"] is not None
                row[f"{key}_change_margin"] = (
                    change["high"] - change["mean"] if has_margin else None
                )
            row |= {"days_a_year": self.days_a_year, "format_version": FORMAT_VERSION}
            rows.append([round(it, 4) if isinstance(it, float) else it for it in row.values()])
        return csv_text(list(row), rows)

    def _entry(self, column: Column, keys: list[str]) -> dict[str, Any]:
        estimates, found = {key: column.estimate(key) for key in keys}, column.revenue_range

        def changes(other: Column | None) -> dict[str, Any]:
            return {key: it.as_json() for key in keys if (it := column.change(key, other))}

        return {
            "name": column.name,
            "policy": column.policy,
            "baseline": column.design.baseline,
            **{key: each and each.value for key, each in estimates.items()},
            **{
                f"{key}_{end}": column.in_case(key, end)
                for key, end in itertools.product((REVENUE, "annual_revenue"), (LOW, HIGH))
            },
            "range_assumptions": found.chosen() if found else [],
            "revenue_ratios": {key: found.ends(key) for key in ASSUMPTIONS} if found else {},
            "meets_45_mph_rule": column.meets_rule,
            "failing_45_mph_periods": column.verdict and column.verdict.failing,
            "rule_of_45_mph": column.verdict.as_json() if column.verdict else {},
            "occupancies": column.design.occupancies.tolist(),
            "margins": {key: each and each.margin for key, each in estimates.items()},
            "change_from_baseline": changes(baseline_of(self, column)),
            "change_from_first_design": changes(first_rival(self, column)),
            "fingerprint": column.design.road.fingerprint(),
        }


def hours(minutes: range) -> str:
    return f"{clock(minutes.start)} to {clock(minutes.stop)}"


def measure_keys(findings: Findings) -> list[str]:
    """In the order of the column that has the most."""
    each = sorted((column.measures for column in findings._columns), key=len, reverse=True)
    return list(dict.fromkeys(itertools.chain(*each)))


def columns_under(findings: Findings, policy: str) -> list[Column]:
    return [each for each in findings._columns if each.policy in (policy, NO_TOLLS)]


def baseline_of(findings: Findings, column: Column) -> Column:
    return next(each for each in findings._columns if each.name == column.design.baseline)


def first_rival(findings: Findings, column: Column) -> Column | None:
    """The first tolled design with the same policy and demand."""
    return next(iter(_rivals(findings, column.policy, column.design.baseline)), None)


def _rivals(findings: Findings, policy: str, baseline: str) -> list[Column]:
    tolled = (each for each in findings._columns if each.policy == policy != NO_TOLLS)
    return [each for each in tolled if each.design.baseline == baseline]


def orders_under(findings: Findings, policy: str, key: str) -> list[Order]:
    """One for each demand that has several tolled designs."""
    orders, sign = [], 1 if key == REVENUE else -1
    # The low and the high case are those of revenue, and may differ between designs.
    cases = [*ALONE, *[LOW, HIGH, TIME_SAVING_REVENUE] * (key == REVENUE)]
    for baseline in dict.fromkeys(each.design.baseline for each in findings._columns):
        ranked = sorted(_rivals(findings, policy, baseline), key=lambda it: -sign * it.mean(key))
        order = Order([each.name for each in ranked], [], {})
        for better, worse in itertools.combinations(ranked, 2):
            lead = better.change(key, worse)
            gaps = {it: better.in_case(key, it) - worse.in_case(key, it) for it in cases}
            if lead is None or abs(lead.value) <= max(lead.margin or 0, CLOSE * worse.mean(key)):
                order.ties.append((better.name, worse.name))
            elif reversing := [case for case, gap in gaps.items() if sign * gap < 0]:
                order.reversals[better.name, worse.name] = reversing
        orders += [order] * (len(ranked) > 1)
    return orders
