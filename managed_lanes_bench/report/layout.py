"""The parts that every report has."""

import platform
from collections.abc import Iterable, Mapping, Sequence
from importlib.resources import files

from managed_lanes_bench.evaluation.results import versions
from managed_lanes_bench.report.markup import Markup, tag
from managed_lanes_env.seam import BaseScenario

_NOTHING_FROM_OUTSIDE = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def document(title: str, finding: str, *sections: Markup) -> str:
    look = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", content=_NOTHING_FROM_OUTSIDE, **{"http-equiv": "Content-Security-Policy"}),
        tag("title", title),
        tag("style", Markup(look)),
    )
    header = tag("header", tag("h1", title), tag("p", finding, class_="finding"))
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', header, *sections), lang='en')}\n"


def section(title: str, notes: str, *content: Markup) -> Markup:
    return tag("section", tag("h2", title), tag("p", notes, class_="notes"), *content)


def card(title: str, *content: Markup) -> Markup:
    return tag("figure", tag("figcaption", title), *content)


def bullets(lines: Iterable[str]) -> Markup:
    return tag("ul", *(tag("li", line) for line in lines))


def definitions(facts: Iterable[tuple[str, object]]) -> Markup:
    return tag(
        "dl", *(it for key, value in facts for it in (tag("dt", key), tag("dd", str(value))))
    )


def provenance(
    function: str,
    command: str | None,
    settings: Mapping[str, object],
    roads: Sequence[BaseScenario],
) -> Markup:
    """`command` is the command line that made the results, if one did."""
    software = versions() | {"python": platform.python_version()}
    lists = (
        card(title, definitions(facts.items()))
        for title, facts in (("Settings", settings), ("Versions", software))
    )
    return section(
        "How this was made",
        "By this command:" if command else f"From Python, by managed_lanes_bench.{function}.",
        *([tag("pre", command)] if command else []),
        tag("div", *lists, class_="pair"),
        *map(_as_toml, roads),
    )


def _as_toml(road: BaseScenario) -> Markup:
    summary = tag("summary", f"{road.name} (fingerprint {road.fingerprint()}), as TOML")
    return tag("details", summary, tag("pre", road.to_toml()))
