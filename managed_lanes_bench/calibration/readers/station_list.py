"""A list of detector stations: where each one is, and what it counts."""

import re
from typing import NamedTuple

import numpy as np

from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.options import Options
from managed_lanes_bench.calibration.readers.columns import DIRECTION
from managed_lanes_bench.calibration.readers.units import KM_A_MILE
from managed_lanes_env.tables.cells import Column, is_missing, quoted, tidy, words
from managed_lanes_env.tables.numbers import read_numbers
from managed_lanes_env.tables.table import Table, read_tables
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike

MAINLINE, ON_RAMP, OFF_RAMP, HOV, OTHER = "mainline", "on-ramp", "off-ramp", "HOV", "other"
_KINDS = {
    MAINLINE: r"ml|main ?(line|lanes?)?|gp|general( purpose)?|freeway",
    ON_RAMP: r"or|on( ?ramp)?|(entrance|entry)( ramp)?",
    OFF_RAMP: r"fr|off( ?ramp)?|exit( ramp)?",
    HOV: r"hv|(hov|hot|carpool|express|managed)( lanes?)?",
    OTHER: r"ff|fwy fwy|cd|coll dist|ch|conventional highway|connector|collector|other",
}
# For each role, the names that its column may have, the best first.
_NAMES = {
    "station": (r"(station|vds|detector|site|sensor)( id| number| no)?", r"id", r"(station )?name"),
    "milepost": (
        r"abs(olute)? (pm|post ?mile)",
        r"(mile ?(post|point|marker)?s?|post ?mile|mp|km|kilomet(er|re)s?( post)?)( mi| km)?",
        r"pm|(position|distance|chainage) (mi|miles|km)",
    ),
    "kind": (r"((station|lane|detector) )?(type|kind)",),
    "lanes": (r"((number of|num|n|no of) )?lanes|lane count",),
    "freeway": (r"fwy|freeway|route|highway|road",),
    "direction": (DIRECTION,),
}
_MOST_BYTES = 20_000_000


class Station(NamedTuple):
    name: str  # as the list spells it
    milepost: float
    kind: str
    lanes: float  # NaN if the list does not say
    road: str  # the freeway and its direction, such as "SR57-S", as far as the list says


class StationList(NamedTuple):
    table: Table
    stations: dict[str, Station]  # by `station_key`


def station_key(name: str) -> str:
    """The same for 717688, "717688.0" and "0717688", which spreadsheets turn into each other."""
    return re.sub(r"^0*(\d+)([.,]0*)?$", r"\1", tidy(name))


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
    mileposts = read_numbers(columns["milepost"], options.decimal, neighbours=mark)
    if re.search(r"\b(km|kilomet\w+)\b", words(columns["milepost"].name)):
        mileposts /= KM_A_MILE
        log.note("The list's kilometres are converted to miles. Options take mileposts in miles.")
    lanes = np.full(len(names), np.nan)
    if "lanes" in columns:
        lanes = read_numbers(columns["lanes"], options.decimal, neighbours=mark)
    if "kind" not in columns:
        log.note(f"{table.source} has no column of types, so every station is taken as mainline.")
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
        parts = (columns[role].cells[row] for role in ("freeway", "direction") if role in columns)
        road = " ".join(part.strip() for part in parts if not is_missing(part))
        key = station_key(name)
        spelt = key if key.isdigit() else name.strip()
        station = Station(spelt, float(mileposts[row]), kind, float(lanes[row]), road)
        if stations.setdefault(key, station)[1:3] != station[1:3]:
            raise columns["station"].refusal(
                name, "which is listed again with another milepost or type; keep one of the rows"
            )
    if not stations:
        raise InputError(f"{table.source} lists no station{' that --where allows' * bool(where)}")
    used = (f"{role} = {quoted(column.name)}" for role, column in columns.items())
    log.note(f"{table.source} lists {len(stations):,} stations, with {'; '.join(used)}.")
    return StationList(table, stations)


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
        if len(found) > 1 and role not in roles:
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
    for kind, pattern in _KINDS.items():
        if re.fullmatch(pattern, words(cell)):
            return kind
    raise column.refusal(cell, f"which is not a known type; use one of {', '.join(_KINDS)}")
