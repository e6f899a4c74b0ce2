"""A study's findings as tables and sentences, for the terminal and the report."""

import itertools
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from managed_lanes_agents.registry import GENERAL
from managed_lanes_bench import text_table
from managed_lanes_bench.designs import revenue_range
from managed_lanes_bench.designs.loading import Design
from managed_lanes_bench.designs.measures import (
    DELAY,
    DENSITY,
    REVENUE,
    ROUTES,
    TIME_SAVING_REVENUE,
)
from managed_lanes_bench.designs.results import (
    CLOSE,
    NO_TOLLS,
    SURE,
    Column,
    Findings,
    Order,
    baseline_of,
    columns_under,
    first_rival,
    hours,
    orders_under,
)
from managed_lanes_bench.designs.revenue_range import ASSUMPTIONS, HIGH, LOW
from managed_lanes_bench.evaluation import federal_rule
from managed_lanes_bench.evaluation.statistics import Estimate
from managed_lanes_bench.evaluation.tables import Table
from managed_lanes_env.models.corridor.scenario import designs
from managed_lanes_env.rendering.labels import milepost, short_dollars
from managed_lanes_env.utils.arrays import MINUTES_A_DAY

POLICY_WORDS = {
    DENSITY: "an operator's rule, which raises the toll up to the cap as the managed lanes fill",
    GENERAL: "an agent that prices for revenue alone, and lets the free lanes jam if that pays",
}
_LARGE_SHARE = 0.25  # of the revenue, from trips that saved little
_WIDTH = 100

Cell = Callable[[Column], str]


def as_text(findings: Findings) -> str:
    def listed(lines: Iterable[str]) -> str:
        fill = textwrap.TextWrapper(_WIDTH, "- ", "  ", break_on_hyphens=False).fill
        return "\n".join(fill(text_table.one_line(line)) for line in lines)

    parts = [text_table.one_line(f"{title(findings)}: {basis(findings)}")]
    parts.append(listed(f"{each.name}: {description(each)}" for each in designs_of(findings)))
    for policy in findings.policies:
        header, rows = table(findings, policy)
        parts.append(text_table.one_line(heading(policy, explained=True)))
        parts.append(
            text_table.table(header, [(row + [""] * len(header))[: len(header)] for row in rows])
        )
        parts.append(
            listed([*order_sentences(findings, policy), *range_sentences(findings, policy)])
        )
    parts.append("How to read this:\n" + listed([*definitions(findings), *assumptions(findings)]))
    return "\n\n".join(filter(None, parts))


def title(findings: Findings) -> str:
    return f"Express lane designs for “{findings.name}”"


def basis(findings: Findings) -> str:
    days = len(findings.seeds)
    if days == 1:
        return "one simulated day"
    return f"the same {days:,} simulated days for each design, with ± 95% intervals"


def heading(policy: str, explained: bool = False) -> str:
    words = f": {POLICY_WORDS[policy]}" if explained and policy in POLICY_WORDS else ""
    return "With no tolls" if policy == NO_TOLLS else f"Priced by {policy}{words}"


def designs_of(findings: Findings) -> list[Design]:
    return list({column.name: column.design for column in findings._columns}.values())


def table(findings: Findings, policy: str) -> Table:
    """A row with one cell is a heading. Rows that are empty for every design are left out."""
    columns, rows = columns_under(findings, policy), list[list[str]]()
    for name, group in _groups(findings):
        filled = [[label, *map(cell, columns)] for label, cell in group]
        if filled := [row for row in filled if any(row[1:])]:
            rows += [[name], *filled]
    return ["", *(column.name for column in columns)], rows


def brief_table(findings: Findings, policy: str) -> Table:
    """A row for each design. Its travel times are those of the slower peak."""
    columns = columns_under(findings, policy)
    peak = max(findings._peaks, key=lambda it: columns[0].mean(f"{it}_free_minutes"))
    during = hours(findings._peaks[peak])

    def row(column: Column) -> list[str]:
        times = (column.estimate(f"{peak}_{route}_minutes") for route in ROUTES)
        delay = column.change(DELAY, baseline_of(findings, column))
        return [
            column.name,
            *(f"{each.value:.1f}" if each else "" for each in times),
            f"{column.mean(DELAY):,.0f}",
            _figure(delay, ",.0f", "", signed=True),
            _annual_range(column),
            column.meets_rule or "",
        ]

    header = ["Design", f"Minutes in the free lanes, {during}", "Minutes in the managed lanes"]
    header += [f"Vehicle-hours of delay {a_day(findings)}", "Change from nothing built"]
    header += [
        f"Revenue a year, of {findings.days_a_year:g} {_days(findings)}",
        "Meets the 45 mph rule",
    ]
    return header, [*map(row, columns)]


def headline(findings: Findings) -> str:
    """Of the first policy, and of the designs that have the first one's demand."""
    policy = findings.policies[0]
    baseline, *others = columns_under(findings, policy)
    lost = f"{baseline.mean(DELAY):,.0f} vehicle-hours {a_day(findings)}"
    said = f"With nothing built, drivers lose {lost}."
    if not (others := [each for each in others if each.design.baseline == baseline.name]):
        return said
    best = min(others, key=lambda each: each.mean(DELAY))
    which = "the design with the least delay, " * (len(others) > 1)
    said += f" With {which}“{best.name}”, they lose {best.mean(DELAY):,.0f}"
    if best.policy == NO_TOLLS:
        return f"{said}."
    return f"{said} if {policy} sets the tolls. It then earns {_annual_range(best)} a year."


def _annual_range(column: Column) -> str:
    ends = (column.in_case("annual_revenue", end) for end in (LOW, HIGH))
    return "" if column.policy == NO_TOLLS else " to ".join(map(rounded_dollars, ends))


def _groups(findings: Findings) -> Iterator[tuple[str, list[tuple[str, Cell]]]]:
    def plain(key: str, form: str = ",.0f", unit: str = "", with_margin: bool = False) -> Cell:
        def cell(column: Column) -> str:
            found = column.estimate(key)
            return _figure(
                found if with_margin else found and Estimate(found.value, None), form, unit
            )

        return cell

    def change(key: str, form: str = ",.0f", unit: str = "", over: Any = baseline_of) -> Cell:
        return lambda it: _figure(it.change(key, over(findings, it)), form, unit, signed=True)

    def if_tolled(cell: Cell) -> Cell:
        return lambda it: "" if it.policy == NO_TOLLS else cell(it)

    def if_built(cell: Cell) -> Cell:
        return lambda it: cell(it) if it.design.road.road.managed_lanes else ""

    def a_year(end: str) -> Cell:
        return if_tolled(lambda it: rounded_dollars(it.in_case("annual_revenue", end)))

    from_baseline, from_first = "  change from nothing built", "  change from the first design"
    for peak, minutes in findings._peaks.items():
        free, managed = (f"{peak}_{route}_minutes" for route in ROUTES)
        rows = [
            ("Free lanes, mean", plain(free, ".1f")),
            (from_baseline, change(free, ".1f")),
            ("Free lanes, 95th percentile", plain(f"{free}_p95", ".1f")),
            ("Managed lanes, mean", plain(managed, ".1f")),
            ("Managed lanes, 95th percentile", plain(f"{managed}_p95", ".1f")),
        ]
        yield f"Minutes to drive, {hours(minutes)}", rows
    rows = [
        ("Delay, vehicle-hours", plain(DELAY, with_margin=True)),
        (from_baseline, change(DELAY)),
        (from_first, change(DELAY, over=first_rival)),
        ("Vehicles carried", plain("vehicles")),
        ("People carried", plain("people")),
        (from_baseline, change("people")),
        ("Drivers who took another route", plain("diverted")),
    ]
    yield f"Traffic {a_day(findings)}", rows
    rows = [
        ("Share of all miles that could use them", plain("usable_share", ".0%")),
        ("Paying trips", if_tolled(plain("paying_trips"))),
        ("Free trips", if_built(plain("free_trips"))),
        ("Mean toll of a paying trip", plain("mean_toll", ",.2f", "$")),
        ("Revenue", if_tolled(plain(REVENUE, unit="$", with_margin=True))),
        (from_first, change(REVENUE, unit="$", over=first_rival)),
        ("Its share from trips that saved under a minute", plain("small_saving_share", ".0%")),
        ("Revenue without those trips", if_tolled(plain(TIME_SAVING_REVENUE, unit="$"))),
        (from_first, change(TIME_SAVING_REVENUE, unit="$", over=first_rival)),
    ]
    yield f"Managed lanes {a_day(findings)}", rows
    rows = [
        ("As assumed", if_tolled(lambda it: rounded_dollars(it.mean("annual_revenue")))),
        ("Low", a_year(LOW)),
        ("High", a_year(HIGH)),
    ]
    yield f"Revenue a year, of {findings.days_a_year:g} {_days(findings)}", rows
    rows = [
        ("Does the lane meet it?", lambda it: it.meets_rule or ""),
        ("Periods of 180 days that fail", lambda it: it.verdict.text() if it.verdict else ""),
        ("Share of the worse peak at 45 mph", _at_speed),
    ]
    which = f", {hours(*peaks.values())} only" if len(peaks := findings._peaks) == 1 else ""
    yield f"The federal 45 mph rule{which}", rows


def _figure(estimate: Estimate | None, form: str, unit: str, signed: bool = False) -> str:
    if estimate is None:
        return ""
    size = format(abs(estimate.value), form)
    sign = ("−" if estimate.value < 0 else "+" * signed) * (size != format(0, form))
    return f"{sign}{unit}{size}" + (
        "" if estimate.margin is None else f" ± {estimate.margin:{form}}"
    )


def rounded_dollars(dollars: float) -> str:
    """Two digits, since the drivers are assumed."""
    return short_dollars(float(f"{dollars:.2g}"))


def _at_speed(column: Column) -> str:
    if column.verdict is None:
        return ""
    return federal_rule.share_text(min(column.verdict.shares.values(), key=lambda it: it.value))


def _period(findings: Findings) -> range:
    return findings._columns[0].design.road.episode_minutes


def a_day(findings: Findings) -> str:
    is_whole = len(_period(findings)) == MINUTES_A_DAY
    return "in a day" if is_whole else f"from {hours(_period(findings))}"


def _days(findings: Findings) -> str:
    return "days" if len(_period(findings)) == MINUTES_A_DAY else "such periods"


def _and(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _quoted(names: Iterable[str]) -> list[str]:
    return [f"“{name}”" for name in names]


def order_sentences(findings: Findings, policy: str) -> list[str]:
    leads = {
        REVENUE: "From the most revenue to the least",
        DELAY: "From the least delay to the most",
    }
    return [
        f"{lead}: {', '.join(_quoted(order.names))}. {_firmness(order)}"
        for key, lead in leads.items()
        for order in orders_under(findings, policy, key)
    ]


def _firmness(order: Order) -> str:
    def when(case: Any) -> str:
        if case == TIME_SAVING_REVENUE:
            return "without the trips that saved under a minute"
        if case in (LOW, HIGH):
            return f"at the {case} figures"
        return f"if {ASSUMPTIONS[case[0]].words} is {'lower' if case[1] < 1 else 'higher'}"

    said = [
        f"“{name}” is too close to rank against {_and(_quoted(other for _, other in pairs))}."
        for name, pairs in itertools.groupby(order.ties, lambda pair: pair[0])
    ]
    said += [
        f"The order changes: “{worse}” beats “{better}” {', or '.join(map(when, cases))}."
        for (better, worse), cases in order.reversals.items()
    ]
    pairs = len(order.names) * (len(order.names) - 1) // 2
    if not order.reversals and len(order.ties) < pairs:
        otherwise = "Otherwise the" if order.ties else "The"
        said.append(f"{otherwise} order does not change with the other drivers that were tried.")
    return " ".join(said)


def range_sentences(findings: Findings, policy: str) -> list[str]:
    groups: dict[tuple[str, ...], list[str]] = {}
    for column in columns_under(findings, policy):
        if column.revenue_range and (chosen := column.revenue_range.chosen()):
            keys = tuple(key for key in ASSUMPTIONS if key in chosen)
            groups.setdefault(keys, []).append(column.name)
    return [
        f"The low and high revenue of {_and(_quoted(names))} come from what matters most there: "
        f"{_and([_with_range(key) for key in keys])}."
        for keys, names in groups.items()
    ]


def _with_range(key: str) -> str:
    words, (low, high), _ = ASSUMPTIONS[key]
    return f"{words} (×{low:g} to ×{high:g})"


def sensitivity_table(findings: Findings, policy: str) -> Table:
    ranges = {
        it.name: it.revenue_range for it in columns_under(findings, policy) if it.revenue_range
    }

    def cell(ratios: Iterable[float]) -> str:
        changes = (Estimate(ratio - 1, None) for ratio in ratios)
        return " to ".join(_figure(each, ".0%", "", signed=True) for each in changes)

    rows = [
        [_with_range(key).capitalize(), *(cell(it.ends(key).values()) for it in ranges.values())]
        for key in ASSUMPTIONS
    ]
    return ["", *ranges], rows


def small_saving_warnings(columns: Iterable[Column]) -> list[str]:
    shares: dict[str, list[str]] = {}
    for column in columns:
        if (share := column.estimate("small_saving_share")) and share.value >= _LARGE_SHARE:
            shares.setdefault(column.policy, []).append(f"{share.value:.0%} on {column.name!r}")
    return [
        f"under {policy}, much of the revenue comes from drivers who saved less than a minute: "
        f"{_and(each)}. That part rests on assumptions about drivers, and not on the road's jams"
        for policy, each in shares.items()
    ]


def definitions(findings: Findings) -> list[str]:
    road = findings._columns[0].design.road
    said = [
        f"Minutes to drive are for all {milepost(road.sketch.length_miles)} miles of the road, and "
        "include any wait to get onto it. A trip in the managed lanes takes them from the first "
        "entrance to the last exit. So a queue before that entrance delays it, but does not count "
        "against the 45 mph rule. The mean and the 95th percentile are over all departure times "
        "in those hours, on all days.",
        "Delay is the time beyond that of free flow. It includes the queues at ramps, the rest of "
        "the trips that have not ended when the period does, and the time lost by drivers who took "
        "another route. Those drivers are not counted as carried.",
        "Trips in the managed lanes are counted at the entrances, so a driver who leaves them and "
        "enters again makes two. The miles that could use those lanes lie between the first "
        "entrance and the last exit that a trip passes. Each sign charges its own toll, so under "
        "one rule, a design with more signs charges more for a mile.",
        "A change is found day by day, and compares designs that have the same demand. Intervals "
        "cover only how days differ, and not the errors of the fit or of the assumptions. Two "
        f"designs are too close to rank if they differ by less than that, or than {CLOSE:.0%}.",
    ]
    if any(column.revenue_range for column in findings._columns):
        days = min(revenue_range.DAYS, len(findings.seeds))
        said.append(
            f"For the low and high revenue, {len(ASSUMPTIONS)} assumptions about drivers were each "
            f"lowered and raised, on {days} of the days. The two that moved a design's revenue "
            "most were then changed together. These figures are not limits."
        )
        is_whole = len(_period(findings)) == MINUTES_A_DAY
        said.append(
            f"A year is {findings.days_a_year:g} days like these. It leaves out all other days"
            + ("" if is_whole else f", and all hours outside {hours(_period(findings))}")
            + ". Revenue is before the costs of collecting it."
        )
    if any(column.verdict for column in findings._columns):
        said.append(
            f"{federal_rule.EXPLANATION} The answer is yes if that whole range is under "
            f"{SURE:.0%}, and no if it is over 50%."
        )
    return said


def assumptions(findings: Findings) -> list[str]:
    """Those that hold for only some designs name them."""
    every, holders = designs_of(findings), dict[str, list[str]]()
    for design in every:
        for sentence in [*designs.assumptions(design.road), _drivers(design)]:
            holders.setdefault(sentence, []).append(design.name)
    return [
        sentence if len(names) == len(every) else f"{_and(_quoted(names))}: {sentence}"
        for sentence, names in holders.items()
    ]


def _drivers(design: Design) -> str:
    drivers = design.road.drivers
    low, high = min(drivers.dollars_per_hour), max(drivers.dollars_per_hour)
    worth = f"${low:,.0f}" + f" to ${high:,.0f}" * (high > low)
    diverted = drivers.flexible_share / drivers.longest_detour_minutes
    out, others = (np.sum(drivers.shares, where=it) for it in revenue_range.payers(drivers))
    stay_out = out / (out + others) if out else 0
    trip = f"a trip of {it:g} miles" if (it := drivers.reference_miles) else "each sign"
    return (
        f"Drivers value an hour at {worth}. Of those who would have to pay, {stay_out:.0%} never "
        f"enter the managed lanes. For {trip}, the inconvenience of entering is up to "
        f"${np.max(drivers.entry_dollars):.2f}, and the randomness of choices is "
        f"${drivers.noise_dollars:.2f}. For each minute of delay, {diverted:.1%} take another "
        "route. Nobody changes the time of a trip, and a faster road draws no new trips."
    )


def description(design: Design) -> str:
    """What sets a design apart, in a line."""
    road = design.road
    lanes, entrances = road.road.managed_lanes, len(road.road.entrances)
    kind = "express" if designs.is_tolled(road) else "carpool"
    parts = [f"{lanes or 'No'} {kind if lanes else 'managed'} lane{'s' * (lanes > 1)}"]
    if lanes:
        parts += [f"{it} taken from the free lanes"] if (it := road.road.converted_lanes) else []
        parts.append(f"{entrances} entrance{'s' * (entrances > 1)}")
    if designs.is_tolled(road):
        parts.append(f"up to ${road.tolls.max_dollars:g} at each sign")
        who = "carpools of three" if road.drivers.ride_free == "3+" else "carpools"
        rides_free = design.class_shares[designs.rides_free(road)].any()
        parts.append(f"{who} ride free" if rides_free else "everyone pays")
    parts += [f"demand ×{growth:g}"] if (growth := designs.growth(road)) != 1 else []
    return ", ".join([*parts, *design.remarks])
