"""All the files together: one value for each time, on the days that the user chose."""

import datetime
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.options import Options
from managed_lanes_bench.calibration.readers import units
from managed_lanes_bench.calibration.readers.exports import Export, check_one_station, read_exports
from managed_lanes_bench.calibration.readers.lanes import NEVER_ZERO_BY_CHANCE
from managed_lanes_bench.calibration.readers.series import (
    MOST_IN_CONFLICT,
    Series,
    marked_holidays,
    to_series,
    when_clocks_go_back,
)
from managed_lanes_bench.calibration.readers.timing import settle_times
from managed_lanes_env.calibration.days import (
    DAY,
    HOUR,
    Ints,
    days_of_week,
    spelt_step,
    spelt_time,
    weekday,
)
from managed_lanes_env.calibration.demand import Hours, whole_hours
from managed_lanes_env.tables.cells import quoted
from managed_lanes_env.tables.formats import MAX_ROWS
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike

WIDEST_USUAL_ROAD = 16_000  # vehicles an hour, in seven lanes
_MOST_FOR_A_LANE, _MOST_LANES = 3_500, 10  # well above any measured capacity
_MOST_REPEATED, _MOSTLY_OBSERVED = 0.45, 0.7
_EMPTY = "are empty, or were dropped above"
_PLURALS = {"flow": "volumes", "speed": "speeds", "density": "densities"}


@dataclass
class Observations:
    """What each fit has to work with. A part that no file gives is empty or None."""

    hours: list[Hours]
    hours_of_both_roads: bool
    skipped_days: Ints
    lanes: int | None
    points: pd.DataFrame | None  # speed and density
    speeds_lack: str | None  # why there are speeds but no points
    choices: pd.DataFrame | None
    detectors: dict[int, pd.DataFrame]  # flow, speed and density on all days, by their interval
    speeds: "pd.Series[float] | None"  # by time, on the chosen days
    flows: "pd.Series[float] | None"  # the same, in vehicles an hour


def _observe(
    series: Sequence[Series], skipped: Ints, options: Options, log: FitLog
) -> Observations:
    lanes = _lanes(series)
    detectors = [(each.detector, each.lanes, False) for each in series if not each.step]
    choices = [each.choices for each in series if not each.dated and "toll" in each.choices]
    for each in series:
        if each.dated and not each.step:
            rows = in_date_range(each.choices, options, log)
            choices.append(on_chosen_days(rows, skipped, options, "choice rows", log))
    hours, both_roads, by_step = [], [], {}
    for step in sorted({each.step for each in series if each.step}):
        group = [each for each in series if each.step == step]
        frame = merged_detectors(group, step, options, log)
        if "flow" in frame:
            by_step[step] = frame
            hours.append(_hours(frame["flow"] * step / HOUR, step, log))
        detectors.append((frame, lanes, True))
        if tables := {each.source: each.choices for each in group if len(each.choices.columns)}:
            # A row with no toll still counts its vehicles.
            counts = {source: rows[["managed", "free"]] for source, rows in tables.items()}
            rows = _one_for_each_time(counts, "counts on both roads", log)
            rows = in_date_range(rows, options, log)
            both_roads.append((rows["managed"] + rows["free"], step))
            if tolled := {source: each for source, each in tables.items() if "toll" in each}:
                tolled = {
                    source: each[each.index.isin(rows.index)] for source, each in tolled.items()
                }
                rows = _one_for_each_time(tolled, "choice rows", log)
                choices.append(on_chosen_days(rows, skipped, options, "choice rows", log))
    from_both = not hours and bool(both_roads)
    if from_both:
        hours = [_hours(counts, step, log) for counts, step in both_roads]
    points, lack = _points(detectors, skipped, options, log)
    all_choices = pd.concat(choices) if choices else None
    speeds, flows = (_by_time(detectors, name, skipped, options) for name in ("speed", "flow"))
    return Observations(
        hours, from_both, skipped, lanes, points, lack, all_choices, by_step, speeds, flows
    )


def _by_time(
    frames: list[tuple[pd.DataFrame, int | None, bool]], name: str, skipped: Ints, options: Options
) -> "pd.Series[float] | None":
    found = [frame[[name]].dropna() for frame, _, dated in frames if dated and name in frame]
    if not found:
        return None
    return on_chosen_days(pd.concat(found), skipped, options, name, FitLog())[name]


def _lanes(series: Sequence[Series]) -> int | None:
    counted = [each for each in series if each.step and "flow" in each.detector]
    sources = {each.lanes: each.source for each in counted if each.lanes}
    if len(sources) > 1:
        (one, first), (other, second) = list(sources.items())[:2]
        raise InputError(
            f"{first} counts {one} lanes and {second} counts {other}; give the files of one "
            "station, or give --station-lanes if their volumes really cover the same lanes"
        )
    return next(iter(sources), None)


def _day(date: datetime.date) -> int:
    return date.toordinal() - datetime.date(1970, 1, 1).toordinal()


def skipped_days(holidays: set[int], options: Options, log: FitLog) -> Ints:
    if options.skip_holidays and not holidays:
        raise InputError("no file marks a holiday for --skip-holidays; list them with --skip-date")
    if holidays and not options.skip_holidays:
        log.note(
            f"{len(holidays)} days are marked as holidays, and are kept. To leave them out, give "
            "--skip-holidays."
        )
    skipped = {*map(_day, options.skip_date), *(holidays if options.skip_holidays else ())}
    return np.array(sorted(skipped), dtype=np.int64)


def merged_detectors(
    group: Sequence[Series], step: int, options: Options, log: FitLog
) -> pd.DataFrame:
    """Files may be split by week, by quantity or both, so each quantity is merged by itself."""
    merged = []
    for name, plural in _PLURALS.items():
        if tables := {
            each.source: each.detector[name].to_frame() for each in group if name in each.detector
        }:
            merged.append(_one_for_each_time(tables, plural, log))
    if not merged:
        return pd.DataFrame()
    frame = in_date_range(pd.concat(merged, axis=1).sort_index(), options, log)
    if "flow" in frame and (frame["flow"] == 0).any():
        dead = frame["flow"].groupby(frame.index.to_numpy() // DAY).transform("max") == 0
        log.drop(dead.sum(), "rows on days when the detector counted nothing")
        frame = frame[~dead]
        usual = frame["flow"].groupby(frame.index.to_numpy() % DAY).transform("median")
        outage = (frame["flow"] == 0) & (usual * step / HOUR >= NEVER_ZERO_BY_CHANCE)
        log.drop(outage.sum(), "rows with a count of 0 at a time that is usually busy")
        frame = frame[~outage]
    return frame


def _one_for_each_time(tables: dict[str, pd.DataFrame], what: str, log: FitLog) -> pd.DataFrame:
    every = pd.concat(tables.values()).round(8)
    rows = every.dropna()
    why = "lack a toll or a time saving (for choice)" if "toll" in every else _EMPTY
    log.drop(len(every) - len(rows), f"{what} that {why}")
    if rows.index.is_unique:
        return rows.sort_index()
    repeated = rows.assign(time=rows.index).duplicated().to_numpy()
    log.drop(repeated.sum(), f"{what} that repeat an earlier row's time and value")
    if "flow" in rows:
        _warn_of_equal_lanes(repeated.sum(), len(rows), log)
    rows = rows[~repeated]
    clashing = rows.index.duplicated(keep=False)
    times = rows.index.to_numpy()
    autumn = clashing & when_clocks_go_back(times)
    others = np.unique(times[clashing & ~autumn])
    if len(others) > max(MOST_IN_CONFLICT * rows.index.nunique(), 2):
        sources = [source for source, table in tables.items() if others[0] in table.index]
        raise InputError(
            f"{' and '.join(sources[:2])}: {len(others):,} times have differing {what}, the first "
            f"at {spelt_time(others[0])}. If these are several stations or directions, choose one "
            "with --station or --where COLUMN=VALUE. If they are lanes, call their column lane. If "
            "the times use a 12-hour clock, add AM and PM"
        )
    log.drop(autumn.sum(), f"{what} in the hour that comes twice when clocks go back")
    log.drop(np.sum(clashing & ~autumn), f"{what} that differ from another for the same time")
    return rows[~clashing].sort_index()


def _warn_of_equal_lanes(repeats: int, rows: int, log: FitLog) -> None:
    if repeats > _MOST_REPEATED * rows:
        log.warn(
            "Most times have several rows with the same volume, and only one of them is used. If "
            "they are lanes with equal counts, put them in one file with a column called lane, "
            "so that they are added."
        )


def imputed_share(
    series: Sequence[Series], days: Ints | None, options: Options, log: FitLog
) -> float:
    """The share of one station's rows on these days that are dropped as imputed."""
    shares = [
        each.observed if days is None else each.observed[np.isin(each.observed.index // DAY, days)]
        for each in series
        if each.observed is not None
    ]
    if not shares or not len(observed := pd.concat(shares).dropna()):
        return 0.0
    used = observed if options.keep_imputed else observed[observed > 0]
    if used.mean() < _MOSTLY_OBSERVED:
        log.warn(
            f"The rows that are used are less than {_MOSTLY_OBSERVED:.0%} observed on average. The "
            "rest of each value was imputed by the agency, and is not a measurement."
        )
    return 1 - len(used) / len(observed)


def chosen_days(days: Ints, skipped: Ints | tuple[()], options: Options) -> Ints:
    frame = in_date_range(pd.DataFrame(index=days * DAY), options, FitLog())
    frame = on_chosen_days(frame, np.array(skipped), options, "", FitLog())
    return np.asarray(frame.index // DAY)


def in_date_range(frame: pd.DataFrame, options: Options, log: FitLog) -> pd.DataFrame:
    day: Ints = frame.index.to_numpy() // DAY
    first, last = options.first_date or datetime.date.min, options.last_date or datetime.date.max
    inside = (day >= _day(first)) & (day <= _day(last))
    log.drop(np.sum(~inside), "times before --first-date or after --last-date")
    return frame.iloc[np.flatnonzero(inside)]


def on_chosen_days(
    frame: pd.DataFrame, skipped: Ints, options: Options, what: str, log: FitLog
) -> pd.DataFrame:
    day = frame.index.to_numpy() // DAY
    chosen = np.isin(weekday(day), days_of_week(options.days)) & ~np.isin(day, skipped)
    log.drop(np.sum(~chosen), f"{what} outside the chosen days ({options.days})")
    return frame.loc[chosen]


def _hours(counts: "pd.Series[float]", step: int, log: FitLog) -> Hours:
    hours = whole_hours(counts.index.to_numpy(), np.asarray(counts.round(6), dtype=float), step)
    partial = counts.count() - len(hours.vehicles) * HOUR // step
    log.drop(partial, "volumes in hours that are not counted in full (for demand)")
    return hours


def _points(
    frames: list[tuple[pd.DataFrame, int | None, bool]],
    skipped: Ints,
    options: Options,
    log: FitLog,
) -> tuple[pd.DataFrame | None, str | None]:
    """Speeds and densities, from frames that come with their lanes and whether they have dates."""
    found, lack = [], None
    for frame, lanes, dated in frames:
        if "speed" not in frame:
            continue
        if "density" not in frame and "flow" in frame and lanes:
            frame = frame.assign(density=frame["flow"] / lanes / frame["speed"])
        if "density" not in frame:
            lack = "the number of lanes that the volumes cover (--station-lanes)"
            lack = lack if "flow" in frame else "volumes or densities for the same times"
            continue
        points = frame[["speed", "density"]].dropna()
        log.drop(frame["speed"].count() - len(points), "speeds with no volume or density")
        found.append(on_chosen_days(points, skipped, options, "speeds", log) if dated else points)
    return (pd.concat(found), None) if found else (None, lack)


def read_observations(
    paths: Sequence[PathLike],
    options: Options,
    log: FitLog,
    *,
    may_be_a_ramp: bool = False,
    name_others: bool = False,
) -> tuple[Observations, list[dict[str, Any]]]:
    """What one station's files hold, and what was read from each."""
    exports = []
    for export in read_exports(paths, options, log, name_others=name_others):
        exports.append(export)
        if sum(each.rows for each in exports) > MAX_ROWS:
            raise InputError(f"the files have more than the limit of {MAX_ROWS:,} rows in all")
        if export.kind not in (None, "mainline") and not may_be_a_ramp:
            log.warn(f"Station {export.station} is {export.kind}, not the mainline.")
    check_one_station(exports, options)
    used = [export for export in exports if export.rows]
    settle_times(used, options, log)
    series = {id(export): to_series(export, options, log) for export in used}
    for export in used:
        _check_flow(export, series[id(export)], options)
    imputed_share(list(series.values()), None, options, log)
    skipped = skipped_days(set[int]().union(*map(marked_holidays, used)), options, log)
    seen = _observe(list(series.values()), skipped, options, log)
    return seen, [_summary_of_one(export, series.get(id(export))) for export in exports]


def _check_flow(export: Export, series: Series, options: Options) -> None:
    if "flow" not in series.detector:
        return
    busy, lanes = series.detector["flow"].quantile(0.99), series.lanes
    is_a_guess = not units.has_volume_unit(export, options) and series.step != HOUR
    most = _MOST_FOR_A_LANE * (lanes or _MOST_LANES)
    if busy > (WIDEST_USUAL_ROAD if is_a_guess and not lanes else most):
        raise InputError(
            f"{export.source}: {quoted(export.names['volume'][0])} gives {busy:,.0f} vehicles an "
            f"hour, which is too many for {f'{lanes} lanes' if lanes else 'one direction'}; give "
            "--volume-unit vph if it is an hourly rate, or give the right --station-lanes"
        )


def summary(
    export: Export, steps: Collection[int], ignored: Collection[str] = ()
) -> dict[str, Any]:
    """What was read from a file. `ignored` are roles that no fit uses."""
    facts: dict[str, Any] = {"source": export.source, "form": export.form, "rows": export.rows}
    if not export.rows:
        return facts | {"unused": export.remarks}
    ignored = {"occupancy", "lane volumes", *ignored}
    facts["columns"] = {role: it for role, it in export.names.items() if role not in ignored}
    passed_over = [name for role in export.names.keys() & ignored for name in export.names[role]]
    used = {name for names in facts["columns"].values() for name in names}
    facts["other_columns"] = sorted({*export.unused, *passed_over} - used)
    if any(steps) and export.seconds is not None:
        facts["interval"] = " or ".join(map(spelt_step, sorted(steps)))
        facts["first"] = spelt_time(np.nanmin(export.seconds))
        facts["last"] = spelt_time(np.nanmax(export.seconds))
    return facts


def _summary_of_one(export: Export, series: Series | None) -> dict[str, Any]:
    known: dict[str, Any] = {"other_stations": export.other_stations}
    ignored: list[str] = []
    if series:
        known |= {"station": export.station, "lanes": series.lanes}
        ignored += [] if "flow" in series.detector else ["volume"]
        ignored += [] if len(series.choices.columns) else ["toll", "saving", "managed", "free"]
        if not len(series.detector.columns) + len(series.choices.columns):
            known["unused"] = "no fit uses occupancy"
    facts = summary(export, [series.step or 0] if series else [], ignored)
    return facts | {key: value for key, value in known.items() if value}
