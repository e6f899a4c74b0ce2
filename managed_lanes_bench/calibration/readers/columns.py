"""What each column of a table holds, told from its name."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence

from managed_lanes_bench.calibration.options import flag_of
from managed_lanes_env.tables.cells import tidy, words
from managed_lanes_env.tables.table import Table
from managed_lanes_env.utils.errors import InputError

Roles = dict[str, list[int]]

MAINLINE, ON_RAMP, OFF_RAMP, HOV, OTHER = "mainline", "on-ramp", "off-ramp", "HOV", "other"
KINDS = {
    MAINLINE: r"ml|main ?(line|lanes?)?|gp|general( purpose)?|non hov|freeway",
    ON_RAMP: r"or|on( ?ramp)?|(entrance|entry)( ramp)?",
    OFF_RAMP: r"fr|off( ?ramp)?|exit( ramp)?",
    HOV: r"hv|(hov|hot|carpool|express|managed)( lanes?)?( \d)?"
    r"|(?!.*\b(non?|not|ramp|on|off|entrance|exit|connector)\b).*\b(hov|carpool)\b.*",
    OTHER: r"ff|fwy fwy|cd|coll dist|ch|conventional highway|connector|collector|other",
}
_SPEED_UNIT = r"(mph|kmh|kph|km per h)"
# Counts of the vehicles in a band of speeds, such as "11 - 15 mph", "80+ mph" or "speed bin 3".
_SPEED_BAND = (
    rf"(?<!lane )(?<!ln )(?<!\bl )\b\d+ ((plus|and over|or more) )?{_SPEED_UNIT}\b"
    rf"|\b(speed|spd|{_SPEED_UNIT}) (bins?|bands?|range|over|under|\d+ (to )?\d+|\d+ plus)\b"
)
_SHARE = r"(%|pct|perc|percent|percentage|share|frac|fraction|ratio|is|flag)"
_LANE = r"\b(?:lane|ln|l) (\d+)\b"
_MANAGED = r"\b(managed|express|hot|priced|tolled|toll (lanes?|volume|count|flow))\b"
_FREE = r"\b(free|unmanaged|general|gp|gpl|regular|untolled|mainline)\b"
_COUNT = r"\b(flows?|volumes?|vol|counts?|vehicles|veh|vehs|traffic|demand|vph|vphpl)\b"
DIRECTION = (
    r"^((travel|traffic|count|lane|flow) )?(direction|dir|bound|heading|carriageway)"
    r"( of travel| id| code| name)?$"
)
_COMPASS = (
    r"\b(?:([nsew])b?|(n)orth|(s)outh|(e)ast|(w)est|(i)n(?=bound)|(o)ut(?=bound))(?:bound)?\b"
)
# Beside a toll, these are the two roads too.
_ALIASES = {r"\b(hov|el|etl)\b": "managed", r"\bordinary\b": "free"}
# A column takes the first role that its name matches.
_PATTERNS = {
    "station": r"^(station|vds|detector|site|sensor|counter|location)( id| number| no| name)?$",
    "lane": r"^lane( id| number| num| nbr| nr| no)?$",
    "lanes": r"^((number of|num|n|no of) )?lanes$|^lane count$",
    "lane points": r"\blane points\b",
    "observed": rf"^({_SHARE} )?(observed|obs)( {_SHARE})*$",
    "imputed": rf"^({_SHARE} )?(imputed|estimated|interpolated)( {_SHARE})*$",
    "holiday": r"\bholiday\b",
    "other": r"\b(id|date|type|class|samples?|limit|std|sd|revenue|share|vmt|vht)\b"
    rf"|{_SPEED_BAND}|{DIRECTION}|\bfree flow (speed|travel|time)|{_MANAGED}.*\b(speed|density)\b",
    "saving": r"\b(savings?|saved)\b|^(delta|δ) ?t\b|\btime diff",
    "managed time": rf"{_MANAGED}.*\b(time|minutes|tt)\b(?<!\d minutes)|travel time.*{_MANAGED}",
    "free time": rf"{_FREE}.*\b(time|minutes|tt)\b(?<!\d minutes)|travel time.*{_FREE}",
    "density": r"\bdensity\b",
    "speed": r"\b(speeds?|spd|velocity|mph|kmh|kph|kmph|km per h)\b",
    "occupancy": r"\b(occupancy|occ)\b",
    "toll": r"\b(toll|price)s?\b(?! (lanes?|volume|count|flow))",
    "managed": _MANAGED,
    "free": _FREE,
    "volume": rf"^(?!.*\b(time|hour|day)$(?<!per hour))(?=.*({_COUNT}|\b(cars|trucks)\b))",
}
_QUANTITIES = ("volume", "speed", "density", "occupancy", "toll", "saving", "managed", "free")
_NARROWED = ("volume", "speed", "density", "toll", "saving", "managed", "free")
_TRAVEL_TIMES = ("managed time", "free time")
_PLAIN_WORDS = re.compile(
    rf"{_COUNT}|\b(total|all|lanes?|avg|average|mean|per|\d+|min|minutes?|h|hr|hour|hourly|speed"
    r"|mph|km|kmh|kph|density|mi|mile|toll|price|dollars|usd|managed|express|free|general)\b"
)


def role_of(name: str) -> str | None:
    text = words(name)
    return next((role for role, pattern in _PATTERNS.items() if re.search(pattern, text)), None)


def kind_of(label: str) -> str | None:
    """The part of the road that a label such as "ML" or "HOV lane" stands for."""
    return next((kind for kind, spelt in KINDS.items() if re.fullmatch(spelt, words(label))), None)


def station_key(name: str) -> str:
    """The same for 717688, "717688.0", "0717688" and "717,688", as spreadsheets spell them."""
    key = re.sub(r"^0*(\d+)([.,]0*)?$", r"\1", tidy(name))
    return re.sub(r"\D", "", key) if re.fullmatch(r"[1-9]\d{0,2}([,. ']\d{3})+", key) else key


def is_quantity(name: str) -> bool:
    return role_of(name) in _QUANTITIES


def lane_of(name: str) -> int | None:
    match = re.search(_LANE, words(name))
    return int(match[1]) if match else None


def directions_in(names: Iterable[str]) -> set[str]:
    """The initials of the directions that names such as "NB 1" or "Southbound flow" hold."""
    return {"".join(found) for name in names for found in re.findall(_COMPASS, words(name))}


def find_roles(table: Table, chosen: Mapping[str, Sequence[str]], taken: Collection[int]) -> Roles:
    """The columns of each role. Several under one role are lanes, to be added or averaged."""
    given = {
        role: chosen_columns(table, chosen.get(role, ())) for role in _NARROWED + _TRAVEL_TIMES
    }
    given = {role: indices for role, indices in given.items() if indices}
    taken = {*taken, *(index for indices in given.values() for index in indices)}
    roles: Roles = {}
    tolled = "toll" in given or "toll" in map(role_of, table.names)
    for index, name in enumerate(_with_aliases(table.names) if tolled else table.names):
        if index not in taken and (role := role_of(name)):
            roles.setdefault(role, []).append(index)
    roles |= given
    if given.keys() & _TRAVEL_TIMES and "saving" not in given:
        roles.pop("saving", None)
    if not roles.keys() & {"managed", "toll"} and not given.keys() & {"free", "volume"}:
        # "Mainline flow", on a road with no managed lanes.
        roles["volume"] = sorted(roles.pop("free", []) + roles.get("volume", []))
    if "volume" not in given:
        by_lane = [i for i in roles.get("volume", ()) if lane_of(table.names[i]) is not None]
        roles["lane volumes"] = by_lane
    for role in _NARROWED + _TRAVEL_TIMES * ("toll" in roles and "saving" not in roles):
        if roles.get(role) and role not in given:
            roles[role] = _narrowed(table, role, roles[role], tolled)
    return {role: indices for role, indices in roles.items() if indices and role != "other"}


def chosen_columns(table: Table, names: Sequence[str]) -> list[int]:
    """The named columns, if this table has them. Another file may be the one that is meant."""
    found = {name: table.index(name) for name in names}
    indices = [index for index in found.values() if index is not None]
    for name in found:
        if indices and found[name] is None:
            raise InputError(f"{table.source} has no column {name!r}; it has {table.listing()}")
    return list(dict.fromkeys(indices))


def _with_aliases(names: list[str]) -> list[str]:
    """The names with the usual words for the two roads, if that is what gives both."""
    renamed = list(map(words, names))
    for alias, usual in _ALIASES.items():
        renamed = [re.sub(alias, usual, name) for name in renamed]
    both = [{"managed", "free"} <= set(map(role_of, each)) for each in (names, renamed)]
    return renamed if both == [False, True] else names


def _narrowed(table: Table, role: str, indices: list[int], tolled: bool) -> list[int]:
    """The total if there is one, or else one column for each lane."""
    names = [words(table.names[index]) for index in indices]
    lanes = list(map(lane_of, names))
    totals = [index for index, lane in zip(indices, lanes, strict=True) if lane is None]
    plain = [i for i in totals if not _PLAIN_WORDS.sub("", words(table.names[i])).strip()]
    two_ways = len(indices) > 1 and len(directions_in(names)) > 1
    if not two_ways and len(plain or totals) == 1 and (plain or len(indices) == 1):
        return plain or totals
    # "NB lane 1" and "SB lane 2" are not lanes of one road.
    alike = len({tuple(_PLAIN_WORDS.sub("", name).split()) for name in names}) == 1
    if not totals and len(set(lanes)) == len(lanes) and alike:
        return indices
    remedy = f"choose one with {flag_of(role)}"
    remedy += " (repeat the option to add several columns together)" * (
        role in ("volume", "managed", "free")
    )
    remedy += ", or name two roads with --managed-column and --free-column" * (
        role == "volume" and tolled
    )
    raise InputError(
        f"{table.source} has several columns that could be the {role}, {table.listing(indices)}"
        f"{', in different directions' * two_ways}; {remedy}"
    )
