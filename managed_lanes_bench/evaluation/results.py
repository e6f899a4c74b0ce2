"""A benchmark's scores: as numbers, tables, JSON and CSV."""

import dataclasses
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np

from managed_lanes_bench import text_table
from managed_lanes_bench.evaluation import statistics
from managed_lanes_bench.evaluation.policies import MYOPIC
from managed_lanes_bench.evaluation.policy_spec import INTERFACE, PolicySetup
from managed_lanes_bench.evaluation.rollouts import Rollouts
from managed_lanes_env.seam import Floats, Settings
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import csv_text, json_text

FORMAT_VERSION = 1
BOUND = "foresight bound"
_EXTRAS = {"diverted": "Diverted", "vehicle_hours": "Vehicle-hours"}  # a corridor has them
_TIE_DOLLARS = 0.005
_LIBRARIES = ("managed-lanes-env", "gymnasium", "numpy", "numba")


class Scores:
    """All of `Results` but its report, which is drawn from these."""

    def __init__(
        self,
        settings: Settings,
        split: str,
        seeds: Sequence[int],
        played: Sequence[Rollouts],
        bound: Floats | None,
    ) -> None:
        self._settings = settings
        self._split = split
        self._played = {each.setup.name: each for each in played}
        self.seeds = list(seeds)
        self.revenue = {name: each.daily("revenue") for name, each in self._played.items()}
        self.bound = bound

    @property
    def revenue_by_sign(self) -> dict[str, Floats]:
        """For each policy's name, its dollars by day and toll sign."""
        by_sign = {name: each.revenue_by_sign for name, each in self._played.items()}
        return {name: dollars for name, dollars in by_sign.items() if dollars is not None}

    @property
    def reference(self) -> str:
        """The policy that gains are taken over: the chosen one, Myopic, or else the first."""
        return next(iter(self._played))

    @property
    def _over(self) -> str:
        return "Myopic" if self.reference == MYOPIC else self.reference

    @property
    def _has_enough_days(self) -> bool:
        if len(self.seeds) >= statistics.ENOUGH_DAYS:
            return True
        # Equal days prove nothing where a rare incident may be missing from them.
        incidents = getattr(self._settings.scenario, "incidents", None)
        days = [it.daily(key) for it in self._played.values() for key in ("revenue", "arrivals")]
        are_equal = all(np.allclose(each, each[0], rtol=1e-6) for each in days)
        return len(self.seeds) > 1 and are_equal and not getattr(incidents, "rate_per_day", 0)

    @property
    def _caution(self) -> str | None:
        if len(self.seeds) == 1 or self._has_enough_days:
            return None
        return (
            f"{len(self.seeds)} days are too few for 95% intervals, because they may not include "
            f"the rare days that earn the most; play {statistics.ENOUGH_DAYS} or more"
        )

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
        estimate = self._gain(self.revenue[policy], over)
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
                **{key: statistics.mean(each).as_json() for key, each in _service(played).items()},
                **{key: each.as_json() for key, each in self._reward(played).items()},
                "average_toll_paid": _toll_paid(played),
                "slow_minutes": statistics.mean(played.daily("cost")).as_json(),
                **_sign_summary(played),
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
            JSON text with the `summary`, the settings and the versions of the libraries.
        """
        scenario = self._settings.scenario
        content = {
            "settings": self._settings.arguments() | {"scenario": scenario.name},
            "scenario_fingerprint": scenario.fingerprint(),
            "split": self._split,
            "days": len(self.seeds),
            "first_seed": self.seeds[0],
            "confidence": statistics.CONFIDENCE,
            "enough_days": self._has_enough_days,
            "reference": self.reference,
            "policies": self.summary(),
            "bound": None if self.bound is None else self._earnings(self.bound),
            "versions": versions(),
        }
        return json_text("benchmark", FORMAT_VERSION, content)

    def to_csv(self) -> str:
        """Write each day's results as a table.

        Returns:
            CSV text with a row for each policy and day.
        """
        header: list[str] = []
        rows: list[list[object]] = []
        for name, played in self._played.items():
            columns = {
                "revenue": self.revenue[name],
                "arrivals": played.daily("arrivals"),
                "managed_vehicles": played.daily("managed_vehicles"),
                **_service(played),
                **({} if self.bound is None else {"bound": self.bound}),
            }
            # Columns that later releases added come last, so that the others keep their places.
            added = {"slow_minutes": played.daily("cost")}
            if self._is_priced:
                added["reward_dollars"] = played.reward_dollars(self._settings)
            added |= {f"revenue_{sign}": dollars for sign, dollars in _by_sign(played).items()}
            header = ["policy", "seed", *columns, "format_version", *added]
            for seed, *values in zip(self.seeds, *columns.values(), *added.values(), strict=True):
                row = [round(float(value), 4) for value in values]
                rows.append(
                    [name, seed, *row[: len(columns)], FORMAT_VERSION, *row[len(columns) :]]
                )
        return csv_text(header, rows)

    def __str__(self) -> str:
        tables = [self._revenue_table(), self._service_table()]
        tables += [self._sign_table()] if self.revenue_by_sign else []
        lines = [f"- {text_table.one_line(line)}" for line in self._how_played()]
        parts = [self._title(), *(text_table.table(*each) for each in tables)]
        parts.append("\n".join(["How each policy was played:", *lines]))
        return "\n\n".join([*parts, *[f"{self._caution}."] * bool(self._caution)])

    __repr__ = __str__

    def _title(self) -> str:
        days = f"{len(self.seeds):,} {self._split} day{'s' * (len(self.seeds) > 1)}"
        return f"{self._settings.scenario.name}: daily means over {days}, ± 95% intervals"

    def _share_of_bound(self, revenue: Floats) -> float | None:
        if self.bound is None or not self.bound.any():
            return None
        return float(revenue.sum() / self.bound.sum())

    def _gain(self, revenue: Floats, over: str | None = None) -> statistics.Estimate | None:
        over = self.reference if over is None else over
        return statistics.gain(revenue, self.revenue[over], rivals=over != MYOPIC)

    def _days_won(self, revenue: Floats) -> float:
        return float(np.mean(revenue > self.revenue[self.reference] + _TIE_DOLLARS))

    def _earnings(self, revenue: Floats) -> dict[str, Any]:
        gain = self._gain(revenue)
        over_myopic = self._gain(revenue, MYOPIC) if MYOPIC in self.revenue else None
        return {
            "revenue": statistics.mean(revenue).as_json(),
            "median_revenue": float(np.median(revenue)),
            "share_of_days_won": self._days_won(revenue),
            "gain": gain.as_json() if gain else None,
            "gain_over_myopic": over_myopic.as_json() if over_myopic else None,
            "share_of_bound": self._share_of_bound(revenue),
        }

    def _revenue_table(self) -> tuple[list[str], list[list[str]]]:
        entries = [
            (name, played.setup.settings.toll_interval, self.revenue[name])
            for name, played in self._played.items()
        ]
        header = ["Policy", "Interval", "Revenue", f"Over {self._over}", "Median day", "Days won"]
        if self.bound is not None:
            entries.append((BOUND, 60, self.bound))
            header.append("Of the bound")
        rows = []
        for name, interval, revenue in entries:
            gain = None if name == self.reference else self._gain(revenue)
            share = self._share_of_bound(revenue)
            row = [name, f"{interval} min", statistics.mean(revenue).dollars()]
            won = "" if name == self.reference else f"{self._days_won(revenue):.0%}"
            row += [gain.percent() if gain else "", f"${np.median(revenue):,.0f}", won]
            row.append("" if share is None else f"{share:.1%}")
            rows.append(row[: len(header)])
        return header, rows

    def _service_table(self) -> tuple[list[str], list[list[str]]]:
        header = ["Policy", "Free delay, veh-h", "Managed delay", "Throughput"]
        header += [_EXTRAS[key] for key in _EXTRAS if key in self._played[self.reference].hourly]
        rows = []
        for name, played in self._played.items():
            *counts, at_speed = (each.mean() for each in _service(played).values())
            paid = _toll_paid(played)
            row = [name, *(f"{count:,.0f}" for count in counts)]
            row += ["" if paid is None else f"${paid:.2f}", f"{at_speed:.1%}"]
            row.append(f"{played.daily('cost').mean():,.1f}")
            reward = [each.dollars().replace("$-", "−$") for each in self._reward(played).values()]
            rows.append(row + reward)
        header += ["Toll paid", "Peak at 45 mph", "Slow minutes", *["Reward"] * self._is_priced]
        return header, rows

    def _sign_table(self) -> tuple[list[str], list[list[str]]]:
        signs = range(1, len(self._settings.scenario.signs) + 1)
        rows = [
            [name, *(statistics.mean(each).dollars() for each in dollars.T)]
            for name, dollars in self.revenue_by_sign.items()
        ]
        return ["Revenue by sign", *(f"Sign {sign}" for sign in signs)], rows

    def _how_played(self) -> list[str]:
        """A sentence for each group of policies that played alike, and then all their notes."""
        groups: dict[str, list[str]] = {}
        for name, played in self._played.items():
            groups.setdefault(_described(played.setup), []).append(name)
        notes = (note for each in self._played.values() for note in each.setup.how.notes)
        return [
            *(f"{', '.join(names)}: {words}" for words, names in groups.items()),
            *(f"Note: {note}." for note in dict.fromkeys(notes)),
        ]

    @property
    def _is_priced(self) -> bool:
        return bool(self._settings.delay_price or self._settings.slow_minute_price)

    def _reward(self, played: Rollouts) -> dict[str, statistics.Estimate]:
        """Nothing where it is just the revenue."""
        if not self._is_priced:
            return {}
        return {"reward_dollars": statistics.mean(played.reward_dollars(self._settings))}


def versions() -> dict[str, str]:
    return {library: version(library) for library in _LIBRARIES}


def _service(played: Rollouts) -> dict[str, Floats]:
    keys = ("free_delay", "managed_delay", "throughput", *_EXTRAS)
    totals = {key: played.daily(key) for key in keys if key in played.hourly}
    return totals | {"peak_share_at_45_mph": played.peak_share_at_45_mph()}


def _by_sign(played: Rollouts) -> dict[str, Floats]:
    columns: Any = [] if played.revenue_by_sign is None else played.revenue_by_sign.T
    return {f"sign_{i + 1}": dollars for i, dollars in enumerate(columns)}


def _sign_summary(played: Rollouts) -> dict[str, Any]:
    means = {sign: statistics.mean(each).as_json() for sign, each in _by_sign(played).items()}
    return {"revenue_by_sign": means} if means else {}


def _described(setup: PolicySetup) -> str:
    settings, how = setup.settings, setup.how
    parts = [
        f"{settings.toll_interval}-minute tolls",
        f"observation={settings.observation}",
        f"action={settings.action}",
    ]
    if signs := how.per_sign:
        who = "one policy at every sign" if signs["shared"] else "a policy for each sign"
        parts += [who, f"view={signs['view']}", f"sign_code={signs['sign_code']}"]
    parts.append(f"through {' and '.join(how.wrappers)}" if how.wrappers else "no wrappers")
    parts += [f"statistics from {how.vec_normalize}"] if how.vec_normalize else []
    parts += [f"weekday={how.weekday}"] if how.weekday else []
    assumed = f" Assumed: {', '.join(how.assumed)}." if how.assumed else ""
    return f"{', '.join(parts)}.{assumed}"


def _toll_paid(played: Rollouts) -> float | None:
    vehicles = played.hourly["managed_vehicles"].sum()
    return float(played.hourly["revenue"].sum() / vehicles) if vehicles else None
