"""HTML in which a string is always text. Only what these functions return is markup."""

import html
from collections.abc import Iterable, Sequence


class Markup(str):
    """HTML that is safe as it stands."""


def tag(name: str, /, *children: str, **attributes: str) -> Markup:
    """An element. A trailing underscore is dropped from an attribute's name, as in `class_`."""
    pairs = (f' {key.rstrip("_")}="{_escaped(value)}"' for key, value in attributes.items())
    opening = f"<{name}{''.join(pairs)}>"
    if name in ("img", "meta", "source"):
        return Markup(opening)
    inner = "".join(each if isinstance(each, Markup) else _escaped(each) for each in children)
    return Markup(f"{opening}{inner}</{name}>")


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Markup:
    """Each cell carries its column's title, which a narrow screen shows beside it.

    A row with one cell is a heading.
    """

    def row(cells: Sequence[str]) -> Markup:
        if len(cells) == 1 < len(header):
            return tag("tr", tag("th", *cells, colspan=str(len(header))), class_="heading")
        labelled = (
            tag("td", cell, **{"data-title": title})
            for title, cell in zip(header[1:], cells[1:], strict=True)
        )
        return tag("tr", tag("th", cells[0], scope="row"), *labelled)

    head = tag("tr", *(tag("th", title, scope="col") for title in header))
    return tag("table", tag("thead", head), tag("tbody", *map(row, rows)))


def _escaped(text: str) -> str:
    # A file's name may hold bytes that are no characters, and those cannot be written as UTF-8.
    return html.escape("".join(c if c.isprintable() or c == "\n" else " " for c in text))
