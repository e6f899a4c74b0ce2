"""Each export as series in time, without the values that no detector measured."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.options import Options
from managed_lanes_bench.calibration.readers import timing, units
from managed_lanes_bench.calibration.readers.exports import Export
from managed_lanes_env.calibration.days import DAY, HOUR
from managed_lanes_env.calibration.measurements import Mask
from managed_lanes_env.seam import Floats
from managed_lanes_env.tables.cells import quoted
from managed_lanes_env.utils.errors import InputError

_FASTEST_MPH = 125
_MOST_FOR_A_LANE = 3_500  # vehicles an hour, well above any measured capacity
_MOST_LANES = 10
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
    holidays: set[int]


def to_series(export: Export, orders: set[str], options: Options, log: FitLog) -> Series:
    seconds, step = timing.row_seconds(export, orders, options, log), None
    if seconds is not None:
        try:
            seconds, step = timing.on_grid(export, seconds, options, log)
        except timing.IrregularError:
            # Choices are shares, which hold however long their intervals are.
            if "toll" not in export.numbers or export.numbers.keys() & {"volume", "speed"}:
                raise
    else:
        log.note(f"{export.source} has no dates, so all its rows are used, whatever the day.")
    lanes = units.station_lanes(export, step, options)
    choices = _choices(export, seconds, step, options, log)
    detector, lanes = detector_columns(export, step, lanes, options, log)
    kept = np.ones(export.rows, dtype=bool) if seconds is None else np.isfinite(seconds)
    if "observed" in export.numbers and not options.keep_imputed and (detector or choices):
        imputed = kept & (export.numbers["observed"][0] == 0)
        log.drop(imputed.sum(), "rows that are 0% observed, so imputed (--keep-imputed)")
        kept &= ~imputed
    streams = export.text.get("stream")
    count = len(set(streams.cells) - {""}) if streams and step else 0
    if streams and count > 1:
        unnamed = kept & (np.array(streams.cells) == "")
        log.drop(unnamed.sum(), "rows with no lane")
        kept &= ~unnamed
    index = None if seconds is None else seconds[kept].astype(np.int64)
    frames = [
        pd.DataFrame({name: values[kept] for name, values in columns.items()}, index=index)
        for columns in (detector, choices)
    ]
    if streams and count > 1:
        labels = np.array(streams.cells)[kept]
        if detector:
            frames[0] = _added(frames[0], labels, count)
            by_lane = "lane" in export.text and count == len(
                set(export.text["lane"].distinct(str).values())
            )
            lanes = options.station_lanes or (count if by_lane else None)
        if choices:
            frames[1] = _added_choices(frames[1], labels, count)
        log.note(
            f"The {count} rows of each time are added together, across the values of "
            f"{quoted(streams.name)}."
        )
    if "flow" in frames[0]:
        _check_flow(export, frames[0]["flow"], lanes)
    holidays = marked_holidays(export, seconds)
    return Series(export.source, seconds is not None, step, lanes, frames[0], frames[1], holidays)


def detector_columns(
    export: Export, step: int | None, lanes: int | None, options: Options, log: FitLog
) -> tuple[dict[str, Floats], int | None]:
    numbers, columns, metric = export.numbers, {}, False
    if "speed" in numbers:
        speed, metric = units.mph(export, options, log)
        why = f"speeds that are not between 0 and {_FASTEST_MPH} mph"
        columns["speed"] = _without(speed, (speed <= 0) | (speed > _FASTEST_MPH), why, log)
    if "density" in numbers:
        density = units.density(export, metric, options, log)
        columns["density"] = _without(density, density < 0, "negative densities", log)
    if "volume" in numbers and (step or "density" not in numbers):
        if not step and "speed" not in numbers:
            raise InputError(
                f"{export.source} has volumes but no column of dates; name it with --date-column "
                "(three times for a year, a month and a day), or with --time-column if it has the "
                "time of day too"
            )
        factor, per_lane = units.flow_factor(export, "volume", step, options)
        if per_lane and not lanes and step:
            raise InputError(f"{export.source} has volumes for each lane; give --station-lanes")
        lanes = (lanes or 1) if per_lane else lanes
        volume = _total(numbers["volume"], log)
        if step:
            units.check_counts(export, volume, step, options, log)
        columns["flow"] = volume * factor * (lanes if per_lane and lanes else 1)
    return columns, lanes


def _choices(
    export: Export, seconds: Floats | None, step: int | None, options: Options, log: FitLog
) -> dict[str, Floats]:
    """The choice model's columns, or just the counts on both roads, which add up to demand."""
    have = export.numbers.keys() & _CHOICE_COLUMNS.keys()
    if {"managed time", "free time"} <= export.numbers.keys():
        have.add("saving")
    countable = have >= {"managed", "free"} and seconds is not None
    unwanted = bool(options.fit) and "choice" not in options.fit
    both_roads = countable and (len(have) == 2 or unwanted)
    if unwanted and not both_roads:
        return {}
    if have != _CHOICE_COLUMNS.keys() and not both_roads:
        if len(have) > 1 or (have and not export.numbers.keys() & {"volume", "speed"}):
            lacks = " and ".join(text for role, text in _CHOICE_COLUMNS.items() if role not in have)
            way_out = "; to go on without it, give --fit demand" * (
                countable or ("volume" in export.numbers and seconds is not None)
            )
            raise InputError(
                f"{export.source} has some of the choice data, but lacks {lacks}{way_out}"
            )
        return {}
    columns = {}
    for role in ("managed", "free"):
        counts = _total(export.numbers[role], log)
        if step:  # rates would overstate how many drivers chose
            counts = counts * units.flow_factor(export, role, step, options)[0] * step / HOUR
        columns[role] = counts
    if not both_roads:
        toll = units.dollars(export)
        columns["toll"] = _without(toll, toll < 0, "negative tolls", log)
        columns["saving"] = units.saving_minutes(export, options)
        if export.times:
            columns["minute"] = (export.times.clock if seconds is None else seconds) % DAY / 60
    return columns


def _without(values: Floats, wrong: Mask, why: str, log: FitLog) -> Floats:
    log.drop(np.sum(wrong), why)
    return np.where(wrong, np.nan, values)


def _total(columns: list[Floats], log: FitLog) -> Floats:
    """The sum over lanes, missing where any lane is. An empty column is no lane."""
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


def _check_flow(export: Export, flow: "pd.Series[float]", lanes: int | None) -> None:
    busy = flow.quantile(0.99)
    if busy > _MOST_FOR_A_LANE * (lanes or _MOST_LANES):
        raise InputError(
            f"{export.source}: {quoted(export.names['volume'][0])} gives {busy:,.0f} vehicles an "
            f"hour, which is too many for {f'{lanes} lanes' if lanes else 'any road'}; give "
            "--volume-unit vph if it is an hourly rate, or correct --station-lanes"
        )


def _added(frame: pd.DataFrame, streams: NDArray[np.str_], count: int) -> pd.DataFrame:
    """One row for each time, from a row for each time and lane, or other stream."""
    rows = frame.assign(time=frame.index, lane=streams).drop_duplicates()
    rows["weight"] = rows.get("flow", 1.0)
    if "speed" in rows:
        rows["speed"] = (rows["speed"] * rows["weight"]).where(rows["weight"] != 0, 0)
    groups = rows.drop(columns="lane").groupby("time")
    sums = groups.sum().where(groups.count() == count)
    if "speed" in sums:
        sums["speed"] /= sums["weight"]
    if "density" in sums:
        sums["density"] /= count
    return sums.drop(columns="weight")


def _added_choices(frame: pd.DataFrame, streams: NDArray[np.str_], count: int) -> pd.DataFrame:
    """The streams' counts together, with the mean of what their drivers faced."""
    rows = frame.assign(time=frame.index, stream=streams).drop_duplicates()
    groups = rows.drop(columns="stream").groupby("time")
    means = groups.mean().where(groups.count() == count)
    means[["managed", "free"]] *= count
    return means


def marked_holidays(export: Export, seconds: Floats | None) -> set[int]:
    """A name on any one row marks the whole day."""
    if seconds is None or not (column := export.text.get("holiday")):
        return set()
    marks = column.distinct(lambda text: text not in ("0", "0.0", "false", "no", "n"))
    rows = np.array([marks.get(cell, False) for cell in column.cells]) & np.isfinite(seconds)
    return set((seconds[rows] // DAY).astype(int).tolist())
