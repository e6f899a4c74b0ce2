"""The counts at a corridor's origins and off-ramps, each from the station or file named for it."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.options import Options
from managed_lanes_bench.calibration.readers.exports import files_in
from managed_lanes_bench.calibration.readers.observations import Observations, read_observations
from managed_lanes_env import Corridor
from managed_lanes_env.calibration.days import DAY
from managed_lanes_env.calibration.demand import MIN_DAYS
from managed_lanes_env.models.corridor.scenario.road import START
from managed_lanes_env.utils import checks, shell
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike

ORIGIN, OFF_RAMP = "origin", "off-ramp"


class CountSite(NamedTuple):
    kind: str
    name: str

    def __str__(self) -> str:
        return f"{self.kind} {self.name!r}"


class SiteCounts(NamedTuple):
    days: pd.DataFrame  # vehicles an hour, by day and by minute of the period
    step_minutes: int
    seen: Observations
    files: list[dict[str, Any]]
    other_stations: set[str]  # in the same files


def count_sites_of(road: Corridor) -> list[CountSite]:
    origins = [CountSite(ORIGIN, name) for name in road.origins]
    return origins + [CountSite(OFF_RAMP, name) for name in road.destinations[:-1]]


def read_counts(
    paths: Sequence[PathLike], base: Corridor, options: Options, log: FitLog, name_others: bool
) -> dict[CountSite, SiteCounts]:
    """`name_others` also finds the other stations in the files."""
    sources = _sources(base, options)
    if not sources:
        start = CountSite(ORIGIN, START)
        return {start: _read(start, paths, base, options, log, name_others)}
    files = files_in(paths)
    own = {site: _files_named(source, files) for site, source in sources.items()}
    for file in files:
        if len(claims := [str(site) for site in own if file in own[site]]) > 1:
            raise InputError(
                f"{file} is given for the {' and the '.join(claims)}; each place needs its own "
                "counts"
            )
    shared = [file for file in files if not any(file in each for each in own.values())]
    if shared and all(own.values()):
        raise InputError(
            f"no --origin or --off-ramp names {shared[0]}; name it in one of them, or leave the "
            "file out"
        )
    counts = {}
    for site, source in sources.items():
        if not (own[site] or shared):
            raise InputError(f"{source!r}, for the {site}, is not one of the files that were given")
        if own[site]:
            counts[site] = _read(site, own[site], base, options, log, False)
        else:
            chosen = dataclasses.replace(options, station=[source])
            counts[site], name_others = _read(site, shared, base, chosen, log, name_others), False
    return counts


def _sources(base: Corridor, options: Options) -> dict[CountSite, str]:
    """The station or the file of each site that has one. None, if the start has all the files."""
    names = {ORIGIN: base.origins, OFF_RAMP: base.destinations[:-1]}
    sources: dict[CountSite, str] = {}
    for kind, given in ((ORIGIN, options.origin), (OFF_RAMP, options.off_ramp)):
        for name, _, source in (each.partition("=") for each in given):
            if not names[kind]:
                raise InputError(f"--{kind} names {name!r}, and {base.name!r} has no {kind}s")
            checks.one_of(f"--{kind}", name, names[kind])
            site, source = CountSite(kind, name), source or name
            for other in (each for each in sources if each == site or sources[each] == source):
                raise InputError(
                    f"the {other} has {sources[other]!r} and the {site} has {source!r}; give each "
                    "place once, with counts of its own"
                )
            sources[site] = source
    if not options.origin and (sources or len(base.origins) > 1):
        wanted = [
            word for kind, name in count_sites_of(base) for word in (f"--{kind}", f"{name}=ID")
        ]
        raise InputError(
            f"say where the counts for {base.name!r} were taken. Give these options for the places "
            f"that have counts, with a station or a file as each ID: {shell.join(wanted)}"
        )
    if sources and options.station:
        raise InputError("--origin and --off-ramp name the stations; leave out --station")
    return sources


def _files_named(source: str, files: list[Path]) -> list[Path]:
    """By their path, their folder's, or their name with or without its ending."""
    path = Path(source).resolve()
    return [
        file
        for file in files
        if file.resolve().is_relative_to(path) or source in (file.name, file.stem)
    ]


def _read(
    site: CountSite,
    paths: Sequence[PathLike],
    base: Corridor,
    options: Options,
    log: FitLog,
    name_others: bool,
) -> SiteCounts:
    own = FitLog()
    try:
        seen, files = read_observations(
            paths, options, own, may_be_a_ramp=site != (ORIGIN, START), name_others=name_others
        )
        others = {name for file in files for name in file.pop("other_stations", ())}
        files = [file for file in files if "unused" not in file or not options.origin]
        days, step_minutes = _by_minute(seen, base.episode_minutes, options)
    except InputError as refusal:
        raise InputError(f"for the {site}, {refusal}") from None
    for what, count in own.dropped.items():
        log.drop(count, f"{what}, at the {site}")
    for note in own.notes:
        log.note(note)
    for warning in own.warnings:
        log.warn(f"At the {site}: {warning}" if options.origin else warning)
    return SiteCounts(days, step_minutes, seen, files, others)


def _by_minute(seen: Observations, span: range, options: Options) -> tuple[pd.DataFrame, int]:
    if seen.flows is None or seen.flows.empty:
        raise InputError(f"there are no volumes with times on the chosen days ({options.days})")
    if len(seen.detectors) > 1:
        raise InputError(
            "the files count at different intervals; give only files that have the same interval"
        )
    step = max(*seen.detectors, 60)
    seconds = seen.flows.index.to_numpy()
    table = seen.flows.groupby([seconds // DAY, seconds % DAY // step]).mean().unstack()
    days = table.reindex(columns=60 * np.array(span) // step).set_axis(span, axis=1)
    if (counted := days.count()).min() < MIN_DAYS:
        hour, minute = divmod(span[int(counted.argmin())], 60)
        raise InputError(
            f"demand needs at least {MIN_DAYS} days, and at {hour:02}:{minute:02} the counts have "
            f"{counted.min()} ({options.days}); add days, or shorten the corridor's period"
        )
    return days.dropna(how="all"), step // 60
