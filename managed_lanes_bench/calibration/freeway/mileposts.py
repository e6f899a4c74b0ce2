"""Where the stations lie: which way the road runs, where it starts, and whether it is one road."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.options import Options
from managed_lanes_bench.calibration.readers.columns import MAINLINE, station_key
from managed_lanes_bench.calibration.readers.exports import some
from managed_lanes_bench.calibration.readers.many_stations import BIN_SECONDS, StationRows
from managed_lanes_bench.calibration.readers.station_list import Station, StationList
from managed_lanes_env import Corridor
from managed_lanes_env.seam import Floats
from managed_lanes_env.tables.cells import quoted, words
from managed_lanes_env.utils.errors import InputError

_SHORTEST_MILES = 2  # at any usual speed, a shorter span has too few cells
# A gap between stations is wide, or too wide, if it passes both so many miles and usual gaps.
_WIDE_GAP, _TOO_WIDE_GAP = (2, 4), (5, 8)
_LAG_MILES, _CLEAR_LAG = (2, 8), 4  # between stations to compare, and in standard errors
_LAG_DAYS = 40  # more would only take memory


def check_span(listed: StationList, options: Options) -> None:
    """Refuse from the list alone what could be refused only after reading every row."""
    posts = [each.milepost for each in listed.stations.values() if each.kind == MAINLINE]
    if not posts:
        raise InputError(f"{listed.table.source} has no mainline station at the chosen mileposts")
    posts += (
        [0] * (0 <= min(posts) < 1) if options.start_milepost is None else [options.start_milepost]
    )
    if (miles := max(posts) - min(posts)) < _SHORTEST_MILES:
        raise InputError(
            f"the stations span {miles:.4g} miles, and a corridor needs about 2.5; check the "
            "mileposts' unit, or widen --min-milepost and --max-milepost"
        )


def one_road(mainline: list[Station]) -> str:
    if not mainline:
        raise InputError("no mainline station of the list has rows, within the chosen mileposts")
    roads = sorted({each.road for each in mainline if each.road})
    if len(set(map(words, roads))) > 1:
        raise InputError(
            f"the stations are on several roads or directions, {some(roads)}; choose one with "
            "--where COLUMN=VALUE, where COLUMN is a column of the station list"
        )
    return next(iter(roads), "")


def check_gaps(stations: Sequence[Station], options: Options, log: FitLog) -> None:
    """`stations` are the mainline ones in the order of their mileposts, with or without rows."""
    skipped, kept = ({*map(station_key, it)} for it in (options.skip_station, options.keep_station))
    stations = [each for each in stations if skipped.isdisjoint(each.keys)]
    pairs = [(a, b) for a, b in pairwise(stations) if b.milepost > a.milepost]
    if len(stations) > 3 and len(pairs) < 2 / 3 * (len(stations) - 1):
        log.warn(
            "Many mainline stations share a milepost, and each is taken to count the whole road. "
            "If they face different directions, give the list a column called direction, and "
            "choose one with --where."
        )
    gaps = [b.milepost - a.milepost for a, b in pairs]
    borders = [(a, b) for a, b in pairs if a.county and b.county and a.county != b.county]
    counties = {each.county for pair in borders for each in pair}
    restart = InputError(
        f"the mileposts seem to start again in each county, of {some(sorted(counties))}; give "
        "absolute mileposts, which run through the whole road, with --milepost-column"
    )
    if borders and len(borders) >= len(counties):  # the counties' ranges overlap
        raise restart
    for (a, b), gap in zip(pairs, gaps, strict=True):
        others = sorted(gaps)[:-1] or [gap]
        is_wide, is_too_wide = (
            gap > max(miles, times * float(np.median(others)))
            for miles, times in (_WIDE_GAP, _TOO_WIDE_GAP)
        )
        if not is_wide:
            continue
        where = (
            f"no station lies in the {gap:.3g} miles between station {a.name} at milepost "
            f"{a.milepost:g} and station {b.name} at milepost {b.milepost:g}"
        )
        is_alone = len(stations) > 3 and (a is stations[0] or b is stations[-1])
        if kept.isdisjoint({*a.keys, *b.keys}):
            if (a, b) in borders:
                raise restart
            if is_too_wide or (
                is_alone and gap > stations[-1].milepost - stations[0].milepost - gap
            ):
                raise InputError(
                    f"{where}. Correct a wrong milepost, or give absolute mileposts if they start "
                    "again at a county line. You can also choose one side with --min-milepost or "
                    "--max-milepost, or accept the gap with --keep-station for one of the two"
                )
        log.warn(f"The road is unchecked where {where}.")


def find_start(
    usable: Floats, listed: Floats, direction: int, road: Corridor | None, log: FitLog
) -> float:
    """The milepost of mile 0, from those of the usable mainline stations and of the listed ones."""
    if road and road.road.start_milepost is not None:
        return road.road.start_milepost
    first, last = (direction * usable).min(), (direction * usable).max()
    # Mileposts that count from the road's own start are kept as they are.
    if direction == 1 and first >= 0 and (last <= road.road.miles if road else first < 1):
        return 0.0
    earlier = [it for it in direction * listed if road and last - road.road.miles <= it < first]
    if road and earlier:
        # A fitted road ends about one cell past its last station.
        end = road.road.miles - road.traffic.cell_miles
        ends = [it for it in direction * listed if last <= it <= first + road.road.miles]
        if abs(last - first - end) > road.traffic.cell_miles / 2:
            first = min([*earlier, first], key=lambda it: np.abs(np.subtract(ends, it + end)).min())
        log.warn(
            "The first listed stations have no usable data, and the scenario has no "
            f"road.start_milepost. Mile 0 is taken to be milepost {direction * first:g}. If that "
            "is wrong, give --start-milepost."
        )
    return float(direction * first)


def find_direction(
    road: str,
    rows: StationRows,
    usable: NDArray[np.intp],
    given_road: Corridor | None,
    options: Options,
    log: FitLog,
) -> tuple[int, str]:
    """Which way the mileposts run, and why we think so."""
    mileposts = np.array([rows.stations[at].milepost for at in usable])
    flow, mph = (each[usable, :_LAG_DAYS] for each in (rows.vehicles_per_hour, rows.mph))
    free_flow = np.where(mph < 50, np.nan, flow).astype(float)
    score = _lag_score(mileposts, free_flow, max(rows.step_seconds // BIN_SECONDS, 1))
    by_data = int(np.sign(score)) if abs(score) > _CLEAR_LAG else 0
    evidence = f"surges of traffic reach {'higher' if score > 0 else 'lower'} mileposts later"
    stored = given_road.road.mileposts if given_road else None
    if said := options.mileposts or stored:
        given = 1 if said == "rising" else -1
        source = "--mileposts" if options.mileposts else "the scenario's road.mileposts"
        if by_data == -given:
            log.warn(f"{source[0].upper()}{source[1:]} is {said}, but {evidence}. Check it.")
        return given, f"{source} says so"
    compass = re.search(r"\b([nsew])(b|orth|outh|ast|est)?( ?bound)?$", words(road))
    by_name = 0 if not compass else 1 if compass[1] in "ne" else -1
    custom = f"the list says {quoted(road)}, and US mileposts rise to the north and east"
    if by_data:
        return by_data, evidence + f"; also, {custom}" * (by_name == by_data)
    if by_name:
        return by_name, custom
    log.warn(
        "Neither the list nor the counts show which way traffic runs. It is assumed to run towards "
        "higher mileposts. If that is wrong, give --mileposts falling."
    )
    return 1, "nothing shows otherwise"


def _lag_score(mileposts: Floats, flow: Floats, lag: int) -> float:
    """In standard errors, how much better a count foretells those at higher mileposts than lower.

    In free flow, a chance surge of vehicles travels with the traffic.
    """
    surprise = flow - np.nanmean(flow, axis=1, keepdims=True) if flow.shape[1] > 1 else flow
    change = surprise[:, :, lag:] - surprise[:, :, :-lag]
    change = np.nan_to_num(change / np.nanstd(change, axis=(1, 2), keepdims=True)).clip(-3, 3)
    apart = mileposts[None, :] - mileposts[:, None]
    pairs = np.sign(apart) * ((np.abs(apart) >= _LAG_MILES[0]) & (np.abs(apart) <= _LAG_MILES[1]))
    terms = (change[:, :, :-lag] * np.tensordot(pairs, change[:, :, lag:], 1)).sum(axis=0)
    terms = terms[:, ::lag]
    return float(terms.sum() / max(np.linalg.norm(terms), 1e-9))
