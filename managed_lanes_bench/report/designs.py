"""What the report on a road's designs says, section by section."""

from managed_lanes_bench.designs import tables
from managed_lanes_bench.designs.results import NO_TOLLS, Findings, baseline_of, columns_under
from managed_lanes_bench.evaluation.tables import Table
from managed_lanes_bench.report import charts
from managed_lanes_bench.report.layout import bullets, card, document, provenance, section
from managed_lanes_bench.report.markup import Markup, table, tag
from managed_lanes_env.utils.progress import progress


def study_html(study: Findings, command: str | None = None) -> str:
    """The whole page. `command` is the command line that made the study, if one did."""
    body = [*[_cautions(study)] * bool(study.warnings), _in_brief(study), _sketches(study)]
    with progress("report", len(study.policies)) as advance:
        for policy in study.policies:
            body += [_figures(study, policy), _through_the_day(study, policy)]
            advance(1)
    body += [_sensitivity(study)] if study.policies != [NO_TOLLS] else []
    body.append(section("What is assumed", "", bullets(tables.assumptions(study))))
    body.append(section("How to read the figures", "", bullets(tables.definitions(study))))
    seeds, roads = study.seeds, [design.road for design in tables.designs_of(study)]
    settings = {
        "days": f"{len(seeds):,} test, seeds {seeds[0]} to {seeds[-1]}",
        "policies": ", ".join(study.policies),
    }
    body.append(provenance("compare", command, settings, roads))
    return document(tables.title(study), tables.headline(study), *body)


def _in_brief(study: Findings) -> Markup:
    parts = []
    for policy in study.policies:
        parts += [tag("h3", tables.heading(policy, explained=True))]
        parts += [_table(tables.brief_table(study, policy), "brief")]
        parts += [bullets(tables.order_sentences(study, policy))]
    return section("In brief", f"The figures are from {tables.basis(study)}.", *parts)


def _cautions(study: Findings) -> Markup:
    sentences = (f"Warning: {each}." for each in study.warnings)  # some begin with a file's name
    return tag("aside", tag("h3", "Before you rely on this"), bullets(sentences))


def _sketches(study: Findings) -> Markup:
    designs = tables.designs_of(study)
    sketches = [design.road.sketch for design in designs]
    most_lanes = max(max(it.free_lanes) for it in sketches), max(it.lanes[1] for it in sketches)
    cards = (
        card(
            design.name,
            tag("p", tables.description(design), class_="footnote"),
            charts.design_sketch(design.road, most_lanes),
        )
        for design in designs
    )
    notes = (
        "Traffic moves to the right. The managed lanes are blue, and arrows lead into them and out "
        "of them. The free lanes are grey, and darker at bottlenecks. Ticks below them are ramps."
    )
    return section("The designs", notes, tag("div", *cards, class_="cards"))


def _figures(study: Findings, policy: str) -> Markup:
    return section(
        f"{tables.heading(policy)}: all figures",
        "",
        _table(tables.table(study, policy), "measures"),
        bullets(tables.range_sentences(study, policy)),
    )


def _through_the_day(study: Findings, policy: str) -> Markup:
    columns = columns_under(study, policy)
    cards = (
        card(each.name, charts.design_chart(each, baseline_of(study, each), columns))
        for each in columns
    )
    notes = (
        "Lines are means over the days, and bands reach up to the 95th percentile. In the speed "
        "maps, traffic moves upward and dark means slow. They are means too, so one day's jams are "
        "sharper. Designs with the same demand have the same scales."
    )
    title = f"{tables.heading(policy)}: through the day"
    return section(title, notes, tag("div", *cards, class_="cards"))


def _sensitivity(study: Findings) -> Markup:
    parts = []
    for policy in study.policies:
        parts += [tag("h3", tables.heading(policy))]
        parts += [_table(tables.sensitivity_table(study, policy), "measures")]
    notes = (
        "Detectors cannot tell what drivers would pay. This is how the revenue changes if one "
        "assumption about them is multiplied by its lower factor, and by its higher one."
    )
    return section("What the revenue depends on", notes, *parts)


def _table(content: Table, kind: str) -> Markup:
    """A label that begins with spaces belongs to the row above."""
    header, rows = content
    labelled = [
        [tag("span", label, class_="part") if label.startswith(" ") else label, *map(_cell, cells)]
        for label, *cells in rows
    ]
    return tag("div", table(header, labelled), class_=kind)


def _cell(text: str) -> str:
    """A margin may go on a line of its own, so that many designs fit side by side."""
    figure, sign, margin = text.partition(" ±")
    return (
        tag("span", tag("span", figure), *[" ", tag("span", f"±{margin}")] * bool(sign))
        if text
        else ""
    )
