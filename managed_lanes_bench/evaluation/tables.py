"""A benchmark's scores as tables and sentences, for the terminal and the report."""

import numpy as np

from managed_lanes_bench import text_table
from managed_lanes_bench.evaluation import statistics
from managed_lanes_bench.evaluation.federal_rule import WEEKDAYS, share_text
from managed_lanes_bench.evaluation.results import (
    BOUND,
    EXTRAS,
    MYOPIC,
    Scores,
    caution,
    days_won,
    estimated_gain,
    is_priced,
    ratios,
    reward,
    rollouts_of,
    service,
    share_of_bound,
    toll_paid,
    verdict,
)
from managed_lanes_bench.evaluation.rollouts import PolicySetup, Rollouts

Table = tuple[list[str], list[list[str]]]  # a header and rows


def as_text(scores: Scores) -> str:
    tables = [revenue_table(scores), service_table(scores), rule_table(scores)]
    tables += [sign_table(scores)] if scores.revenue_by_sign else []
    tables += [ratio_table(scores), road_table(scores)] if scores.roads else []
    lines = [f"- {text_table.one_line(line)}" for line in how_played(scores)]
    parts = [title(scores), *(text_table.table(*each) for each in tables if each[1])]
    parts.append("\n".join(["How each policy was played:", *lines]))
    return "\n\n".join([*parts, *[f"{caution(scores)}."] * bool(caution(scores))])


def title(scores: Scores) -> str:
    days = f"{len(scores.seeds):,} {scores.split} day{'s' * (len(scores.seeds) > 1)}"
    days += " on each road" * bool(scores.roads)
    return f"{subject(scores)}: daily means over {days}, ± 95% intervals"


def subject(scores: Scores) -> str:
    """What was played on."""
    count = len(scores.roads)
    return scores.settings.scenario.name + f" ({count:,} roads)" * (count > 1)


def reference_title(scores: Scores) -> str:
    return "Myopic" if scores.reference == MYOPIC else scores.reference


def revenue_table(scores: Scores) -> Table:
    entries = [
        (name, played.setup.settings.toll_interval, scores.revenue[name])
        for name, played in rollouts_of(scores).items()
    ]
    header = [
        "Policy",
        "Interval",
        "Revenue",
        f"Over {reference_title(scores)}",
        "Median day",
        "Days won",
    ]
    if scores.bound is not None:
        entries.append((BOUND, 60, scores.bound))
        header.append("Of the bound")
    rows = []
    for name, interval, revenue in entries:
        gain = None if name == scores.reference else estimated_gain(scores, revenue)
        share = share_of_bound(scores, revenue)
        row = [name, f"{interval} min", statistics.mean(revenue).dollars()]
        won = "" if name == scores.reference else f"{days_won(scores, revenue):.0%}"
        row += [gain.percent() if gain else "", f"${np.median(revenue):,.0f}", won]
        row.append("" if share is None else f"{share:.1%}")
        rows.append(row[: len(header)])
    return header, rows


def ratio_table(scores: Scores) -> Table:
    header = ["Policy", f"Mean ratio to {reference_title(scores)}", "Median", "Worst", "Worst road"]
    rows = []
    for name in scores.revenue:
        if name != scores.reference and (found := ratios(scores, name)):
            (mean, margin), median, worst, road = found
            margin_text = "" if margin is None else f" ± {margin:.3f}"
            rows.append([name, f"{mean:.3f}{margin_text}", f"{median:.3f}", f"{worst:.3f}", road])
    return header, rows


def road_table(scores: Scores) -> Table:
    header = ["Road", "Policy", "Revenue", f"Over {reference_title(scores)}"]
    rows = []
    for label, road in scores.roads.items():
        for name, played in rollouts_of(road).items():
            revenue = road.revenue[name]
            gain = None if name == road.reference else estimated_gain(road, revenue)
            row = [label, name, statistics.mean(revenue).dollars(), gain.percent() if gain else ""]
            row += [f"{played.delay_hours().mean():,.0f}", _at_speed(played)]
            rows.append([*row, found.text() if (found := verdict(road, name)) else ""])
    return [*header, "Delay, veh-h", "Peak at 45 mph", "Periods that fail"], rows


def _at_speed(played: Rollouts) -> str:
    shares = played.peak_share_at_45_mph()
    return "" if np.isnan(shares[0]) else share_text(statistics.mean(shares))


def service_table(scores: Scores) -> Table:
    header = ["Policy", "Free delay, veh-h", "Managed delay", "Throughput"]
    header += [EXTRAS[key] for key in EXTRAS if key in rollouts_of(scores)[scores.reference].hourly]
    rows = []
    for name, played in rollouts_of(scores).items():
        *counts, _ = (each.mean() for each in service(played).values())
        paid = toll_paid(played)
        row = [name, *(f"{count:,.0f}" for count in counts)]
        row += ["" if paid is None else f"${paid:.2f}", _at_speed(played)]
        row.append(f"{played.daily('cost').mean():,.1f}")
        rewards = [each.dollars().replace("$-", "−$") for each in reward(scores, played).values()]
        rows.append(row + rewards)
    header += ["Toll paid", "Peak at 45 mph", "Slow minutes", *["Reward"] * is_priced(scores)]
    return header, rows


def rule_table(scores: Scores) -> Table:
    """It has no rows where the rule cannot be judged."""
    found = {name: each for name in scores.revenue if (each := verdict(scores, name))}
    peaks = dict.fromkeys(peak for each in found.values() for peak in each.shares)
    header = ["Federal rule", *(f"At 45 mph, {peak}" for peak in peaks)]
    rows = [[name, *map(share_text, it.shares.values()), it.text()] for name, it in found.items()]
    return [*header, f"Periods of {WEEKDAYS} weekdays that fail"], rows


def sign_table(scores: Scores) -> Table:
    signs = range(1, len(scores.settings.scenario.signs) + 1)
    rows = [
        [name, *(statistics.mean(each).dollars() for each in dollars.T)]
        for name, dollars in scores.revenue_by_sign.items()
    ]
    return ["Revenue by sign", *(f"Sign {sign}" for sign in signs)], rows


def how_played(scores: Scores) -> list[str]:
    """A sentence for each group of policies that played alike, and then all their notes."""
    groups: dict[str, list[str]] = {}
    for name, played in rollouts_of(scores).items():
        groups.setdefault(_described(played.setup), []).append(name)
    notes = (note for each in rollouts_of(scores).values() for note in each.setup.how.notes)
    return [
        *(f"{', '.join(names)}: {words}" for words, names in groups.items()),
        *(f"Note: {note}." for note in dict.fromkeys(notes)),
    ]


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
