"""All the files together: one value for each time, on the days that the user chose."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.options import Options
from managed_lanes_bench.calibration.readers.exports import Export, read_exports
from managed_lanes_bench.calibration.readers.series import Series, to_series
from managed_lanes_bench.calibration.readers.timing import shared_date_orders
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
from managed_lanes_env.calibration.measurements import Mask
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike

_MOST_IN_CONFLICT, _MOST_REPEATED = 0.02, 0.45
_NEVER_ZERO_BY_CHANCE = 50  # vehicles in a usual row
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


def observe(series: Sequence[Series], options: Options, log: FitLog) -> Observations:
    lanes = _lanes(series)
    skipped = skipped_days(set[int]().union(*(each.holidays for each in series)), options, log)
    detectors = [(each.detector, each.lanes, False) for each in series if not each.step]
    choices = [each.choices for each in series if not each.dated and "toll" in each.choices]
    for each in series:
        if each.dated and not each.step:
            rows = in_date_range(each.choices, options, log)
            choices.append(on_chosen_days(rows, skipped, options, "choice rows", log))
    hours, both_roads, by_step = [], [], {}
    for step in sorted({each.step for each in series if each.step}):
        group = [each for each in series if each.step == step]
        frame = _merged_detectors(group, step, options, log)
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


def _merged_detectors(
    group: Sequence[Series], step: int, options: Options, log: FitLog
) -> pd.DataFrame:
    """Files may be split by week, by quantity or both, so each quantity is merged by itself."""
    merged = []
    for name, plural in _PLURALS.items():
        if tables := {
            each.source: each.detector[[name]] for each in group if name in each.detector
        }:
            merged.append(_one_for_each_time(tables, plural, log))
    if not merged:
        return pd.DataFrame()
    frame = in_date_range(pd.concat(merged, axis=1).sort_index(), options, log)
    if "flow" in frame:
        dead = frame["flow"].groupby(frame.index.to_numpy() // DAY).transform("max") == 0
        log.drop(dead.sum(), "rows on days when the detector counted nothing")
        frame = frame[~dead]
        usual = frame["flow"].groupby(frame.index.to_numpy() % DAY).transform("median")
        outage = (frame["flow"] == 0) & (usual * step / HOUR >= _NEVER_ZERO_BY_CHANCE)
        log.drop(outage.sum(), "rows with a count of 0 at a time that is usually busy")
        frame = frame[~outage]
    return frame


def _one_for_each_time(tables: dict[str, pd.DataFrame], what: str, log: FitLog) -> pd.DataFrame:
    every = pd.concat(tables.values()).round(8)
    rows = every.dropna()
    why = "lack a toll or a time saving (for choice)" if "toll" in every else _EMPTY
    log.drop(len(every) - len(rows), f"{what} that {why}")
    repeated = rows.assign(time=rows.index).duplicated().to_numpy()
    log.drop(repeated.sum(), f"{what} that repeat an earlier row's time and value")
    if what == "volumes":
        warn_of_equal_lanes(repeated.sum(), len(rows), log)
    rows = rows[~repeated]
    clashing = rows.index.duplicated(keep=False)
    times = rows.index.to_numpy()
    autumn = clashing & when_clocks_go_back(times)
    others = np.unique(times[clashing & ~autumn])
    if len(others) > max(_MOST_IN_CONFLICT * rows.index.nunique(), 2):
        sources = [source for source, table in tables.items() if others[0] in table.index]
        raise InputError(
            f"{' and '.join(sources[:2])}: {len(others):,} times have differing {what}, the first "
            f"at {spelt_time(others[0])}. If these are several stations or directions, choose one "
            "with --station or --where COLUMN=VALUE. If the times use a 12-hour clock, add AM and "
            "PM"
        )
    log.drop(autumn.sum(), f"{what} in the hour that comes twice when clocks go back")
    log.drop(np.sum(clashing & ~autumn), f"{what} that differ from another for the same time")
    return rows[~clashing].sort_index()


def warn_of_equal_lanes(repeats: int, rows: int, log: FitLog) -> None:
    if repeats > _MOST_REPEATED * rows:
        log.warn(
            "Most times have several rows with the same volume, and only one of them is used. If "
            "they are lanes with equal counts, put them in one file with a column called lane, "
            "so that they are added."
        )


def when_clocks_go_back(seconds: Ints) -> Mask:
    month = seconds.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
    night = np.isin(seconds % DAY // HOUR, (1, 2, 3))
    return np.asarray(night & (weekday(seconds // DAY) == 6) & np.isin(month, (4, 10, 11)))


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
    paths: Sequence[PathLike], options: Options, log: FitLog
) -> tuple[Observations, list[dict[str, Any]]]:
    """What one station's files hold, and what was read from each."""
    exports = read_exports(paths, options, log)
    orders = shared_date_orders([export for export in exports if export.rows], options)
    series = [to_series(each, orders, options, log) if each.rows else None for each in exports]
    seen = observe([each for each in series if each], options, log)
    return seen, [_summary(*pair) for pair in zip(exports, series, strict=True)]


def _summary(export: Export, series: Series | None) -> dict[str, Any]:
    summary: dict[str, Any] = {"source": export.source, "form": export.form, "rows": export.rows}
    if export.other_stations:
        summary["other_stations"] = export.other_stations
    if series is None:
        return summary | {"unused": export.remarks}
    if not len(series.detector.columns) + len(series.choices.columns):
        return summary | {"unused": "no fit uses occupancy"}
    ignored = {"occupancy", "lane volumes", *(() if "flow" in series.detector else ("volume",))}
    ignored |= set() if len(series.choices.columns) else {"toll", "saving", "managed", "free"}
    summary["columns"] = {
        role: names for role, names in export.names.items() if role not in ignored
    }
    passed_over = [name for role in export.names.keys() & ignored for name in export.names[role]]
    used = {name for names in summary["columns"].values() for name in names}
    summary["other_columns"] = sorted({*export.unused, *passed_over} - used)
    if series.step and len(times := series.detector.index.union(series.choices.index)):
        summary["interval"] = spelt_step(series.step)
        summary["first"], summary["last"] = spelt_time(times.min()), spelt_time(times.max())
    known = {"station": export.station, "lanes": series.lanes}
    return summary | {key: value for key, value in known.items() if value}
