"""A list of detector stations: where each one is, and what it counts."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.options import KM_A_MILE, Options
from managed_lanes_bench.calibration.readers.columns import (
    DIRECTION,
    HOV,
    KINDS,
    MAINLINE,
    directions_in,
    kind_of,
    station_key,
)
from managed_lanes_env.seam import Floats
from managed_lanes_env.tables.cells import Column, is_missing, quoted, tidy, words
from managed_lanes_env.tables.numbers import read_numbers
from managed_lanes_env.tables.table import Table, read_tables
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike

# For each role, the names that its column may have, the best first.
_NAMES = {
    "station": (r"(station|vds|detector|site|sensor)( id| number| no)?", r"id", r"(station )?name"),
    "milepost": (
        r"abs(olute)? (pm|post ?mile)",
        r"(mile ?(post|point|marker)?s?|post ?mile|mp|kp|"
        r"(km|kilomet(er|re)s?)( ?(post|point|marker))?)( mi| km)?",
        r"(ca |state )?pm|(position|distance|chainage) (mi|miles|km|m|ft)",
    ),
    "kind": (r"((station|lane|detector) )?(type|kind)",),
    "lane": (r"lane use", r"lane name", r"lane description", r"lane"),
    "lanes": (r"((number of|num|n|no of) )?lanes|lane count",),
    "freeway": (r"fwy|freeway|route|highway|road",),
    "direction": (DIRECTION,),
    "name": (r"(station )?name",),
    "description": (r"(station )?description", r"location"),
    "county": (r"(county|cnty|co)( id| name| code)?",),
}
# How each unit is spelt, and how many of it make a mile.
_UNITS = {
    "km": (r"\b(km|kp|pk|kilomet)", KM_A_MILE),
    "metres": (r"\w (m|met(er|re)s)$", 1000 * KM_A_MILE),
    "feet": (r"\b(ft|feet)$", 5280),
    "miles": (r"\b(mi|mp|pm|mm)\b|mile", 1),
}
# California marks a realigned road with letters, as in R30.5 and 12.1L.
_LETTERED = r"(?:km|kp|mp|pm|[a-z])? ?(\d[\d.,]*|[.,]\d+) ?(?:km|mi|[lrx])?"
_POSTMILE = r"\bpm\b|post ?mile"
_POINT = r"\b(?:[nsew]|north|south|east|west)\b"
# As in "I-5 NB" and "I-5 N at Elm", but not "I-5 N of Elm" or "East Street".
_BOUND = rf"\b(?:[nsew]b|(?:north|south|east|west|in|out) ?bound)\b|(?<=\d ){_POINT}(?! of\b)"
_MOST_BYTES = 20_000_000


class Station(NamedTuple):
    name: str  # as the list spells it
    milepost: float
    kind: str
    lanes: float  # NaN if the list does not say
    road: str  # the freeway and its direction, such as "SR57-S", as far as the list says
    county: str  # empty unless mileposts may start again in each county
    keys: tuple[str, ...]  # of its detectors
    bound: str  # the initial of the direction that only its names show, or empty


class StationList(NamedTuple):
    table: Table
    stations: dict[str, Station]  # the chosen ones, by `station_key`
    keys: set[str]  # of all that are listed
    unit_is_unknown: bool
    is_narrowed: bool  # by the options


def read_station_list(path: PathLike, options: Options, log: FitLog) -> StationList:
    """`--where` applies to the columns that the list has."""
    table, *others = read_tables(
        path, _is_known, encoding=options.encoding, max_bytes=_MOST_BYTES, named=_named(options)
    )
    if others:
        raise InputError(f"{path} has several sheets of stations; keep one of them")
    roles = _roles(table, options)
    conditions = ((table.index(name), values) for name, values in options.conditions().items())
    where = {index: values for index, values in conditions if index is not None}
    read = table.columns(sorted(set(roles.values())), where)
    columns = {role: read[index] for role, index in roles.items()}
    names, mark = columns["station"].cells, table.decimal_mark()
    mileposts, has_unit = _mileposts(columns["milepost"], mark, options, log)
    if re.search(r"\babs", words(columns["milepost"].name)):
        columns.pop("county", None)
    lanes = np.full(len(names), np.nan)
    if "lanes" in columns:
        lanes = read_numbers(columns["lanes"], options.decimal, neighbours=mark)
    if "kind" not in columns:
        log.note(f"{table.source} has no column of types, so every station is taken as mainline.")

    def text(row: int, *of: str) -> str:
        parts = (columns[role].cells[row] for role in of if role in columns)
        return " ".join(part.strip() for part in parts if not is_missing(part))

    stations: dict[str, Station] = {}
    for row, name in enumerate(names):
        if is_missing(name):
            log.drop(1, "rows of the station list with no station")
            continue
        if np.isnan(mileposts[row]):
            log.warn(f"Station {quoted(name.strip())} has no milepost, and is left out.")
            continue
        if lanes[row] < 0 or lanes[row] > 20 or lanes[row] % 1 > 0:
            raise columns["lanes"].refusal(
                columns["lanes"].cells[row], "which is not a whole number from 1 to 20"
            )
        kind = _kind(columns["kind"], row) if "kind" in columns else MAINLINE
        if kind == MAINLINE and kind_of(text(row, "lane")) == HOV:
            kind = HOV
        key = station_key(name)
        spelt = key if re.fullmatch(r"\d+([.,]0*)?", tidy(name)) else name.strip()
        place = float(mileposts[row]), kind, float(lanes[row]), text(row, "freeway", "direction")
        is_stated = text(row, "direction") or directions_in([text(row, "freeway")])
        bound = "" if is_stated else _bound(name, text(row, "name", "description"))
        station = Station(spelt, *place, text(row, "county"), (key,), bound)
        if stations.setdefault(key, station)[1:3] != station[1:3]:
            raise columns["station"].refusal(
                name, "which is listed again with another milepost or type; keep one of the rows"
            )
    if not stations:
        raise InputError(f"{table.source} lists no station{' that --where allows' * bool(where)}")
    for flag, given in (("skip", options.skip_station), ("keep", options.keep_station)):
        for key in sorted(set(map(station_key, given)) - stations.keys()):
            raise InputError(f"--{flag}-station is {quoted(key)}, which is not in the list")
    used = (f"{role} = {quoted(column.name)}" for role, column in columns.items())
    log.note(f"{table.source} lists {len(stations):,} stations, with {'; '.join(used)}.")
    low = -np.inf if options.min_milepost is None else options.min_milepost
    high = np.inf if options.max_milepost is None else options.max_milepost
    inside = {key: each for key, each in stations.items() if low <= each.milepost <= high}
    log.drop(len(stations) - len(inside), "listed stations outside the chosen mileposts")
    mainline = [each for each in inside.values() if each.kind == MAINLINE]
    _warn_of_restarts(mainline, columns["milepost"].name, log)
    is_narrowed = bool(where) or len(inside) < len(stations)
    return StationList(table, inside, set(stations), not has_unit, is_narrowed)


def _warn_of_restarts(mainline: list[Station], column: str, log: FitLog) -> None:
    """`mainline` is in the order of the list."""
    roads = defaultdict[tuple[str, str], list[float]](list)
    for each in mainline:
        roads[each.road, each.bound].append(each.milepost)
    jump = next(filter(None, map(_jump, roads.values())), None)
    if len({each.county for each in mainline} - {""}) > 1 and re.search(_POSTMILE, words(column)):
        sign = "The stations lie in several counties, and postmiles start again in each."
    elif jump:
        sign = (
            f"The list is in order but for one jump, between {jump[1]:g} and {jump[0]:g} miles, "
            "as if its mileposts start again or it goes on to the other direction."
        )
    else:
        return
    log.warn(
        f"{sign} Unless {quoted(column)} runs through the whole road, the stations are in the "
        "wrong places. Give absolute mileposts with --milepost-column."
    )


def _jump(mileposts: list[float]) -> tuple[float, float] | None:
    """The ends of the only step against the order, if it is near 0 and not just a stray row."""
    posts = list(dict.fromkeys(mileposts))
    steps = np.diff(posts)
    back = np.flatnonzero(steps * np.sign(np.sign(steps).sum()) < 0)
    if len(back) != 1 or back[0] in (0, len(steps) - 1):
        return None
    low, high = sorted(posts[back[0] : back[0] + 2])
    return (low, high) if low < 1 < high - low else None


def _bound(name: str, description: str) -> str:
    """The first direction is the station's own. A later one is that of a ramp or a cross street."""
    in_name = re.search(rf"{_BOUND}|{_POINT}(?=[\d ]*$)", words(name))
    found = in_name or re.search(_BOUND, words(description))
    return found[0][0] if found else ""


def _mileposts(
    column: Column, mark: str | None, options: Options, log: FitLog
) -> tuple[Floats, bool]:
    """In miles, and whether anything says what their unit is."""
    cells = [tidy(cell) for cell in column.cells]
    said = " ".join([*set(re.findall(r"km|mi", " ".join(cells))), words(column.name)])
    stated = (unit for unit, (spelt, _) in _UNITS.items() if re.search(spelt, said))
    unit = options.milepost_unit or next(stated, None)
    numbers = [
        found[1] if (found := re.fullmatch(_LETTERED, text)) else cell
        for text, cell in zip(cells, column.cells, strict=True)
    ]
    mileposts = read_numbers(column._replace(cells=numbers), options.decimal, neighbours=mark)
    if not unit:
        log.note(f"{quoted(column.name)} has no unit and is taken as miles (--milepost-unit).")
    elif unit != "miles":
        log.note(f"The list's mileposts are in {unit}, and are converted to miles.")
        if bare := " and ".join(options.bare_mileposts):
            log.warn(
                f"The station list is in {unit}, but a number with no unit is taken as miles, as "
                f"for {bare}. Write kilometres as in 12km, or miles as in 12mi."
            )
    return mileposts / _UNITS[unit or "miles"][1], bool(unit)


def _named(options: Options) -> list[str]:
    return [options.milepost_column] if options.milepost_column else []


def _is_known(name: str) -> bool:
    return any(re.fullmatch(pattern, words(name)) for pattern in _NAMES["milepost"])


def _roles(table: Table, options: Options) -> dict[str, int]:
    roles = {}
    for name in _named(options):
        if (index := table.index(name)) is None:
            raise InputError(f"{table.source} has no column {name!r}; it has {table.listing()}")
        roles["milepost"] = index
    for role, patterns in _NAMES.items():
        found = next(filter(None, (table.matching(f"^({each})$") for each in patterns)), [])
        if len(found) > 1 and role == "station":  # each detector of a station has its own row
            found = [i for i in found if len(set(it := table.examples(i))) == len(it)] or found
        if len(found) > 1 and role not in (*roles, "name", "description"):
            raise InputError(
                f"{table.source} has several columns that could be the {role}, "
                f"{table.listing(found)}; keep one of them"
            )
        if found:
            roles.setdefault(role, found[0])
    for role, remedy in (("station", "call it station"), ("milepost", "give --milepost-column")):
        if role not in roles:
            raise InputError(
                f"{table.source} has no column named like a {role}; it has "
                f"{table.listing() or 'no header'}. If one of them is the {role}, {remedy}"
            )
    return roles


def _kind(column: Column, row: int) -> str:
    cell = column.cells[row]
    if kind := kind_of(cell):
        return kind
    raise column.refusal(cell, f"which is not a known type; use one of {', '.join(KINDS)}")
