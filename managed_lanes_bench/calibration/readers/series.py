"""Each export as series in time, without the values that no detector measured."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.options import Options
from managed_lanes_bench.calibration.readers import streams, timing, units
from managed_lanes_bench.calibration.readers.coded import Coded, combined
from managed_lanes_bench.calibration.readers.columns import lane_of
from managed_lanes_bench.calibration.readers.exports import Export
from managed_lanes_bench.calibration.readers.lanes import (
    add_lanes,
    mean_speed,
    padding_columns,
    warn_of_gaps,
)
from managed_lanes_env.calibration.days import DAY, HOUR, Ints, spelt_time, weekday
from managed_lanes_env.calibration.measurements import Mask
from managed_lanes_env.seam import Floats
from managed_lanes_env.tables.cells import quoted, tidy
from managed_lanes_env.utils.errors import InputError

MOST_IN_CONFLICT = 0.02  # of the times
_FASTEST_MPH = 125
_ERROR_CODES = (255, 999, 9999, 32_767, 65_535, 99_999, 999_999)
_CHOICE_COLUMNS = {
    "managed": "the managed lanes' count (--managed-column)",
    "free": "the free lanes' count (--free-column)",
    "toll": "the toll (--toll-column)",
    "saving": "the time saving (--saving-column) or each road's travel time "
    "(--managed-time-column and --free-time-column)",
}


@dataclass
class Series:
    """An export's measures. With dates, the index is each interval's start in seconds since 1970.

    `detector` may have flow (vehicles an hour), speed and density. `choices` has managed, free,
    toll, saving and perhaps minute, or nothing.
    """

    source: str
    dated: bool
    step: int | None
    lanes: int | None
    detector: pd.DataFrame
    choices: pd.DataFrame
    observed: "pd.Series[float] | None"  # the share of each row that was measured, by time


def to_series(export: Export, options: Options, log: FitLog, listed: int | None = None) -> Series:
    """One station's export. `listed` is its number of lanes in a list of stations."""
    streams.check_one_stream(export)
    seconds, step = None, None
    if export.seconds is not None:
        try:
            seconds, step = timing.on_grid(export, options, log)
        except timing.IrregularError:
            # Choices are shares, which hold however long their intervals are.
            if "toll" not in export.values or export.values.keys() & {"volume", "speed"}:
                raise
            seconds = export.seconds[export.time_codes]
    else:
        log.note(f"{export.source} has no dates, so all its rows are used, whatever the day.")
    listed = listed or options.station_lanes
    choices = _choices(export, seconds, step, options, log)
    detector, lanes = _detector_columns(export, seconds, step, listed, options, log)
    kept = np.ones(export.rows, dtype=bool) if seconds is None else np.isfinite(seconds)
    observed = None
    if (share := units.observed_share(export)) is not None and (detector or choices):
        observed = pd.Series(share[kept], _index(seconds, kept))
        if not options.keep_imputed:
            imputed = kept & (share == 0)
            log.drop(imputed.sum(), "rows that are 0% observed, so imputed (--keep-imputed)")
            kept &= ~imputed
    units.warn_of_quality_marks(export, kept, log)
    parts = streams.streams_to_add(export) if step else []
    named = np.all([part.codes > 0 for part in parts], axis=0)
    labels = _stream_names(parts, named) if parts and named.any() else None
    if labels is not None and (count := len(labels.categories)) > 1:
        log.drop(np.sum(kept & ~named), "rows with no lane")
        kept &= named
    frames = [
        pd.DataFrame({name: it[kept] for name, it in columns.items()}, index=_index(seconds, kept))
        for columns in (detector, choices)
    ]
    if labels is not None and count > 1:
        are_lanes = "lane" in export.text and count == len(export.text["lane"].labels())
        if detector:
            by_stream = _by_stream(frames[0], labels[kept], export)
            frames[0], counted = _added(by_stream, are_lanes, listed, log)
            lanes = options.station_lanes or (counted if are_lanes else None)
        if choices:
            frames[1] = _added_choices(_by_stream(frames[1], labels[kept], export))
        log.note(
            f"The {count} rows of each time are added together, across the values of "
            f"{quoted(parts[0].distinct.name)}."
        )
    return Series(export.source, seconds is not None, step, lanes, frames[0], frames[1], observed)


def _index(seconds: Floats | None, kept: Mask) -> Ints | None:
    return None if seconds is None else seconds[kept].astype(np.int64)


def _stream_names(parts: list[Coded], named: Mask) -> "pd.Categorical[str]":
    codes = np.full(len(named), -1)
    codes[named] = combined(part.codes[named] for part in parts)
    first = np.flatnonzero(named)[np.unique(codes[named], return_index=True)[1]]
    names = [", ".join(part.distinct.cells[part.codes[row]] for part in parts) for row in first]
    return pd.Categorical.from_codes(codes.tolist(), pd.Index(names))


def _detector_columns(
    export: Export,
    seconds: Floats | None,
    step: int | None,
    listed: int | None,
    options: Options,
    log: FitLog,
) -> tuple[dict[str, Floats], int | None]:
    roles, columns, metric = export.values.keys(), {}, False
    lanes = units.station_lanes(export, step, options)
    if "speed" in roles:
        speed, metric = units.mph(export, options, log)
        why = f"speeds that are not between 0 and {_FASTEST_MPH} mph"
        columns["speed"] = _without(speed, (speed <= 0) | (speed > _FASTEST_MPH), why, log)
    if "density" in roles:
        density = units.density(export, metric, options, log)
        columns["density"] = _without(density, density < 0, "negative densities", log)
    if "volume" in roles and (step or "density" not in roles):
        if not step and "speed" not in roles:
            raise InputError(
                f"{export.source} has volumes but no column of dates; name it with --date-column "
                "(three times for a year, a month and a day), or with --time-column if it has the "
                "time of day too"
            )
        factor, per_lane = units.flow_factor(export, "volume", step, options)
        if step:
            units.check_counts(export, step, options, log)
        volume, counted = _volume(export, seconds, listed, log)
        if counted:
            lanes = options.station_lanes or counted
        elif per_lane and "lane" not in export.text:
            if not (lanes := listed or lanes) and step:
                raise InputError(
                    f"{export.source} has volumes for each lane; give --station-lanes, or a column "
                    "of lanes in the station list"
                )
            factor *= (lanes := lanes or 1)
        columns["flow"] = volume * factor
    return columns, lanes


def _volume(
    export: Export, seconds: Floats | None, listed: int | None, log: FitLog
) -> tuple[Floats, int | None]:
    """The station's volume, and how many lanes were added up for it, if any were."""
    is_by_lane = all(lane_of(name) is not None for name in export.names["volume"])
    role = "volume" if is_by_lane else "lane volumes"
    columns, names = export.numbers(role), export.names.get(role, [])
    if len(columns) < 2:
        return _total(export.numbers("volume"), log), 1 if is_by_lane else None
    own = log if is_by_lane else FitLog()
    counts = np.array([_plausible_counts(each, own) for each in columns])
    days = None if seconds is None else seconds // DAY
    total = add_lanes(counts, names, days, listed, own, padding_columns(columns, listed))
    if is_by_lane:
        if not listed:
            warn_of_gaps(names, log)
        return total.counts, total.lanes
    # A column of totals may make up for a dead lane, or may just leave it out.
    given = _total(export.numbers("volume"), log)
    if total.factor > 1 and np.mean(np.abs(given * total.factor - total.counts) < 1) > 0.5:
        log.warn(own.warnings[0])
        return given * total.factor, total.lanes
    return given, None


def _choices(
    export: Export, seconds: Floats | None, step: int | None, options: Options, log: FitLog
) -> dict[str, Floats]:
    """The choice model's columns, or just the counts on both roads, which add up to demand."""
    have = export.values.keys() & _CHOICE_COLUMNS.keys()
    if {"managed time", "free time"} <= export.values.keys():
        have.add("saving")
    countable = have >= {"managed", "free"} and seconds is not None
    unwanted = bool(options.fit) and "choice" not in options.fit
    both_roads = countable and (len(have) == 2 or unwanted)
    if unwanted and not both_roads:
        return {}
    if have != _CHOICE_COLUMNS.keys() and not both_roads:
        if len(have) > 1 or (have and not export.values.keys() & {"volume", "speed"}):
            lacks = " and ".join(text for role, text in _CHOICE_COLUMNS.items() if role not in have)
            way_out = "; to go on without it, give --fit demand" * (
                countable or ("volume" in export.values and seconds is not None)
            )
            raise InputError(
                f"{export.source} has some of the choice data, but lacks {lacks}{way_out}"
            )
        return {}
    columns = {}
    for role in ("managed", "free"):
        counts = _total(export.numbers(role), log)
        if step:  # rates would overstate how many drivers chose
            counts = counts * units.flow_factor(export, role, step, options)[0] * step / HOUR
        columns[role] = counts
    if not both_roads:
        toll = units.dollars(export)
        columns["toll"] = _without(toll, toll < 0, "negative tolls", log)
        columns["saving"] = units.saving_minutes(export, options)
        if export.times:
            clock = export.times.clock[export.time_codes] if seconds is None else seconds
            columns["minute"] = clock % DAY / 60
    return columns


def _without(values: Floats, wrong: Mask, why: str, log: FitLog) -> Floats:
    log.drop(np.sum(wrong), why)
    return np.where(wrong, np.nan, values)


def _total(columns: list[Floats], log: FitLog) -> Floats:
    """The sum of the columns that are not empty, which is missing where any of them is."""
    lanes = [each for each in columns if np.isfinite(each).any()] or columns
    return np.asarray(np.sum([_plausible_counts(lane, log) for lane in lanes], axis=0))


def _plausible_counts(values: Floats, log: FitLog) -> Floats:
    """Loggers write -1 or 9999 where they have no count."""
    values = _without(values, values < 0, "negative volumes", log)
    codes = np.isin(values, _ERROR_CODES)
    if not (real := values[(values > 0) & ~codes]).size:
        return values
    highest = 5 * np.quantile(real, 0.95) + 50
    codes &= values > 1.2 * real[real <= highest].max()
    values = _without(values, codes, "volumes that are error codes, such as 9999", log)
    spikes = values > highest
    return _without(values, spikes, "volumes over five times those of a busy interval", log)


def _by_stream(
    frame: pd.DataFrame, labels: "pd.Categorical[str]", export: Export
) -> dict[str, Any]:
    """For each column, a frame by time and stream."""
    rows = frame.assign(time=frame.index, stream=labels).drop_duplicates()
    clashing = rows.duplicated(["time", "stream"], keep=False).to_numpy()
    odd = clashing & ~when_clocks_go_back(rows["time"].to_numpy())
    if odd.sum() > max(2 * MOST_IN_CONFLICT * len(rows), 4 * len(labels.categories)):
        raise InputError(
            f"{export.source} has differing rows for the same lane and time, the first at "
            f"{spelt_time(rows['time'][odd].min())}. If these are several stations or directions, "
            "choose one with --station or --where COLUMN=VALUE"
        )
    wide: Any = rows[~clashing].pivot(index="time", columns="stream")
    return {
        str(name): wide.get(name, pd.DataFrame()).reindex(columns=labels.categories)
        for name in frame
    }


def _added(
    wide: dict[str, pd.DataFrame], are_lanes: bool, listed: int | None, log: FitLog
) -> tuple[pd.DataFrame, int]:
    """One row for each time, and the number of lanes or other streams in it."""
    first = next(iter(wide.values()))
    values = {name: frame.to_numpy(dtype=float).T for name, frame in wide.items()}
    sums, count = {}, len(first.columns)
    if "flow" in values and are_lanes:
        days = first.index.to_numpy(dtype=float) // DAY
        sums["flow"], count, _ = add_lanes(values["flow"], list(first.columns), days, listed, log)
        if not listed:
            warn_of_gaps(list(first.columns), log)
    elif "flow" in values:
        sums["flow"] = values["flow"].sum(axis=0)
    if "speed" in values:
        sums["speed"] = mean_speed(values["speed"], values.get("flow", 1))
    if "density" in values:
        sums["density"] = (
            wide["density"].dropna(axis=1, how="all").mean(axis=1, skipna=False).to_numpy()
        )
    return pd.DataFrame(sums, index=first.index.to_numpy(np.int64)), count


def _added_choices(wide: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The streams' counts together, with the mean of what their drivers faced."""
    means = pd.DataFrame({name: it.mean(axis=1, skipna=False) for name, it in wide.items()})
    means[["managed", "free"]] *= len(wide["free"].columns)
    return means


def marked_holidays(export: Export) -> set[int]:
    """A name on any one row marks the whole day."""
    if export.seconds is None or not (column := export.text.get("holiday")):
        return set()
    marks = [tidy(it) not in ("", "0", "0.0", "false", "no", "n") for it in column.distinct.cells]
    seconds = export.seconds[export.time_codes[np.array(marks)[column.codes]]]
    return set((seconds[np.isfinite(seconds)] // DAY).astype(int).tolist())


def when_clocks_go_back(seconds: Ints) -> Mask:
    month = seconds.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
    night = np.isin(seconds % DAY // HOUR, (1, 2, 3))
    return np.asarray(night & (weekday(seconds // DAY) == 6) & np.isin(month, (4, 10, 11)))
