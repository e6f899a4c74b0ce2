"""What the report says, section by section."""

import numpy as np

from managed_lanes_bench.evaluation import federal_rule
from managed_lanes_bench.evaluation.results import (
    BOUND,
    MYOPIC,
    Scores,
    caution,
    estimated_gain,
    rollouts_of,
)
from managed_lanes_bench.evaluation.tables import (
    Table,
    how_played,
    ratio_table,
    reference_title,
    revenue_table,
    rule_table,
    service_table,
    sign_table,
    subject,
)
from managed_lanes_bench.plots import comparison
from managed_lanes_bench.report import charts
from managed_lanes_bench.report.layout import (
    bullets,
    card,
    definitions,
    document,
    provenance,
    section,
)
from managed_lanes_bench.report.markup import Markup, table, tag
from managed_lanes_bench.simulation import record_day
from managed_lanes_env.rendering.colours import policy_colours
from managed_lanes_env.rendering.scene import sketch_of
from managed_lanes_env.utils.progress import progress


def report_html(results: Scores, command: str | None = None, show_progress: bool = True) -> str:
    """The whole page. `command` is the command line that made the results, if one did."""
    body = []
    if results.roads:
        sections = [_ranking, *[_ratios] * bool(ratio_table(results)[1]), _drivers, _each_road]
    else:
        sections = [_ranking, *[_road] * _is_corridor(results), _hours]
        sections += [*[_one_day] * bool(results.settings.scenario.sketch), _drivers]
    with progress("report", len(sections), show_progress) as advance:
        for part in sections:
            body.append(part(results))
            advance(1)
    body += [_federal_rule(results)] if rule_table(results)[1] else []
    body += [_signs(results)] if results.revenue_by_sign else []
    body.append(_how_played(results))
    body.append(_provenance(results, command))
    return document(f"Toll policies on {subject(results)}", _finding(results), *body)


def _finding(results: Scores) -> str:
    best = comparison.ranked_policies(results)[0]
    over = f"Simulated over {comparison.days_played(results)}"
    over += f" on each of {len(results.roads):,} roads" * (len(results.roads) > 1)
    earns = "earns" if len(results.revenue) == 1 else "earns the most:"
    sentence = f"{over}, {best} {earns} ${results.revenue[best].mean():,.0f} a day"
    sentence += " on the mean road" * (len(results.roads) > 1)
    gain = estimated_gain(results, results.revenue[best])
    if best == results.reference or gain is None:
        return f"{sentence}."
    return f"{sentence}, {gain.percent()} over {reference_title(results)}."


def _ranking(results: Scores) -> Markup:
    notes = (
        "The interval of a gain is paired by day, and is in percentage points. A policy wins a day "
        f"if it earns more than {reference_title(results)} on that day."
    )
    if caution(results):
        notes += f" {caution(results)}."
    if results.roads:
        notes += (
            " A day here is the mean over the roads for one seed, so a road that earns more counts "
            "for more."
        )
    if results.reference == MYOPIC:
        notes += (
            " Myopic sets the toll that earns the most right now, and ignores the effect on later "
            "traffic."
        )
    if results.bound is not None:
        notes += (
            " The foresight bound is the best hourly schedule that a search finds when it knows "
            "the day's demand in advance. A policy that changes tolls more often may earn more."
        )
    gains = charts.rows_chart(results, comparison.draw_ranking, "The table's gains, as bars")
    spread = charts.rows_chart(results, comparison.draw_spread, "Histograms of daily revenue")
    pair = (
        card("Gain, and how sure it is", gains),
        card("The spread of daily revenue", spread),
    )
    ranked = _ranked_table(results, revenue_table(results))
    lead = "Daily means over the same days for every policy, ± 95% intervals."
    footnote = tag("p", notes, class_="footnote")
    return section("Ranking", lead, ranked, footnote, tag("div", *pair, class_="pair"))


def _ratios(results: Scores) -> Markup:
    notes = (
        f"On each road, a policy's revenue is divided by that of {reference_title(results)}. These "
        "are the mean, the median and the lowest of those ratios."
    )
    return section("Road by road", notes, _ranked_table(results, ratio_table(results)))


def _each_road(results: Scores) -> Markup:
    names, rows, parts = comparison.ranked_policies(results), [], []
    for label, road in results.roads.items():
        rows.append([tag("bdi", label), *(f"${road.revenue[it].mean():,.0f}" for it in names)])
        tables = [revenue_table(road), service_table(road)]
        tables += [rule] if (rule := rule_table(road))[1] else []
        tables += [sign_table(road)] if road.revenue_by_sign else []
        summary = tag("summary", "All tables for ", tag("bdi", label))
        parts.append(tag("details", summary, *(_ranked_table(road, each) for each in tables)))
    notes = "The mean revenue of a day on each road. All roads play the same seeds."
    return section("Each road", notes, table(["Road", *names], rows), *parts)


def _road(results: Scores) -> Markup:
    scenario = results.settings.scenario
    notes = (
        "Traffic moves upward. The numbers mark the toll signs. Each sign has its own toll, which "
        "pays for the trip to the next exit of the managed lanes."
    )
    cards = [card("Signs, ramps and bottlenecks", charts.road_chart(scenario))]
    if classes := sketch_of(scenario).classes:
        shares = definitions((name, f"{share:.1%} of trips") for name, share in classes)
        cards.append(card("Drivers, by value of time", shares))
    return section("The road", notes, tag("div", *cards, class_="pair"))


def _hours(results: Scores) -> Markup:
    cards = (
        card(_named(results, name), charts.hourly_chart(results, name))
        for name in comparison.ranked_policies(results)
    )
    notes = f"{comparison.HOURLY_KEY} Dashes are {reference_title(results)}'s means."
    if len(results.settings.scenario.signs) > 1:
        notes += " Each step's toll is the mean over the drivers who used the managed lanes."
    return section("Tolls and revenue by hour", notes, tag("div", *cards, class_="cards"))


def _one_day(results: Scores) -> Markup:
    names = comparison.ranked_policies(results)
    kept = [len(each.tolls) for each in rollouts_of(results).values() if each.tolls is not None]
    count = min([len(results.seeds), *kept])
    by_revenue = np.argsort(results.revenue[names[0]][:count], kind="stable")
    median = by_revenue[len(by_revenue) // 2]
    seed = results.seeds[median]
    days = [
        record_day(each.setup, seed, tolls=None if each.tolls is None else each.tolls[median])
        for each in map(rollouts_of(results).__getitem__, names)
    ]
    colours = policy_colours([BOUND, *names])
    cards = (
        card(_named(results, day.policy), charts.day_chart(day, colours[day.policy], days))
        for day in days
    )
    among = f" among the first {count:,}" * (count < len(results.seeds))
    notes = (
        f"This is seed {seed}, the median day for {names[0]}{among}. Traffic enters at mile 0 and "
        "moves upward in the two speed maps, where dark means slow. "
    )
    notes += (
        "A queue starts at its bottleneck and grows downward, so its lower edge is the back of the "
        "queue. The figures by class are for this day, and their trips include drivers who took "
        "another route."
        if _is_corridor(results)
        else "A policy can jam and harvest. It charges a high toll until the free lanes jam, and "
        "then sells the time that the managed lanes save."
    )
    return section("The same day under each policy", notes, tag("div", *cards, class_="cards"))


def _drivers(results: Scores) -> Markup:
    notes = (
        "These are daily means. Delay is in vehicle-hours, and throughput in vehicles. The toll "
        "paid is the mean over all drivers in the managed lanes, including any who ride free. Peak "
        "at 45 mph is the share of the busiest hours in which the managed lanes kept that speed. "
        "Slow minutes are all the minutes in which they did not."
    )
    return section("What drivers get", notes, _ranked_table(results, service_table(results)))


def _federal_rule(results: Scores) -> Markup:
    header, rows = rule_table(results)
    ranked = _ranked_table(results, (["Policy", *header[1:]], rows))
    return section("The federal 45 mph rule", federal_rule.EXPLANATION, ranked)


def _signs(results: Scores) -> Markup:
    header, rows = sign_table(results)
    notes = "What drivers paid at each toll sign in a day, ± 95% intervals."
    ranked = _ranked_table(results, (["Policy", *header[1:]], rows))
    return section("Revenue by sign", notes, ranked)


def _how_played(results: Scores) -> Markup:
    notes = "A setting is assumed if it was not given, and the policy does not record it."
    return section("How each policy was played", notes, bullets(how_played(results)))


def _provenance(results: Scores, command: str | None) -> Markup:
    roads = [road.settings.scenario for road in [*results.roads.values()] or [results]]
    seeds = results.seeds
    settings = results.settings.arguments() | {
        "scenario": results.settings.scenario.name,
        "days": f"{len(seeds):,} {results.split}, seeds {seeds[0]} to {seeds[-1]}",
    }
    return provenance("benchmark", command, settings, roads)


def _is_corridor(results: Scores) -> bool:
    sketch = results.settings.scenario.sketch
    return bool(sketch and sketch.entrances)


def _ranked_table(results: Scores, content: Table) -> Markup:
    header, rows = content
    # A reader could take this column for the 95% interval.
    header = ["Toll set every" if title == "Interval" else title for title in header]
    order = [name for name, _, _ in comparison.ranked_rows(results)]
    ranked = sorted(rows, key=lambda row: order.index(row[0]))
    return table(header, [[_named(results, name), *cells] for name, *cells in ranked])


def _named(results: Scores, name: str) -> Markup:
    colour = policy_colours([BOUND, *results.revenue])[name]
    return tag("span", tag("i", style=f"background:{colour}"), tag("bdi", name), class_="policy")
