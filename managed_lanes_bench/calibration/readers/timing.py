"""When each row of an export starts, and how long its interval is."""

from collections.abc import Sequence

import numpy as np

from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.options import Options
from managed_lanes_bench.calibration.readers.exports import Export
from managed_lanes_env.calibration.days import DAY, HOUR, Ints, spelt_step, spelt_time, usual_step
from managed_lanes_env.calibration.measurements import Mask
from managed_lanes_env.seam import Floats
from managed_lanes_env.tables.dates import DATE_ORDERS
from managed_lanes_env.utils.errors import InputError

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_MOST_OFF_GRID = 0.02
_RUN = 12  # so many equal steps in a row are an interval, and not gaps


class IrregularError(InputError):
    """The rows do not come at steps that divide an hour."""


def settle_times(exports: Sequence[Export], options: Options, log: FitLog) -> None:
    """Give each export that has dates its local times as they are stamped, and its step.

    A week of dates may be ambiguous by itself, and settled by the next week's file.
    """
    dated = [(it, it.times, it.times.stamps) for it in exports if it.times and it.times.stamps]
    shared = set(DATE_ORDERS).intersection(
        *(stamps.orders() for *_, stamps in dated if not options.date_order)
    )
    for export, times, stamps in dated:
        orders = {export.date_order} if export.date_order else shared
        order = stamps.settle(options.date_order, orders)
        if stamps.order_matters():
            export.form += f", {_ORDERS[order]}"
        if options.timezone and not times.utc and np.isnan(stamps.offsets).all():
            log.note(
                "Times with no time zone are assumed to be local already, so --timezone does not "
                "change them."
            )
        seconds = stamps.local_seconds(order, options.timezone, times.clock, utc=times.utc)
        export.seconds = seconds
        export.step = usual_step(seconds[np.isfinite(seconds)].astype(np.int64))


def certain_days(export: Export, options: Options) -> Ints:
    """The export's days since 1970 as they are stamped, unless only other files can tell them."""
    assert export.times
    stamps = export.times.stamps
    assert stamps
    try:
        order = stamps.settle(options.date_order or export.date_order, set())
    except InputError:
        return np.zeros(0, np.int64)
    return _days(stamps.local_seconds(order, "UTC", export.times.clock, utc=False))


def days_of(export: Export, options: Options) -> Ints:
    """The days on which the export's intervals start."""
    assert export.seconds is not None
    step = export.step or 1
    return _days(export.seconds + step / 50 - _marks_ends(export, options) * step / 2)


def _days(seconds: Floats) -> Ints:
    return np.unique(seconds[np.isfinite(seconds)] // DAY).astype(np.int64)


def _own_step(seconds: Ints, usual: int | None) -> int | None:
    """A station may count at another interval than the rest of its file, or just have gaps."""
    step, gaps = usual_step(seconds), np.diff(np.unique(seconds))
    if not step or HOUR % step or len(gaps) < _RUN:
        return usual
    steps = gaps.astype(float) / step
    is_multiple = np.abs(steps - steps.round()) < 0.1
    return step if is_multiple.mean() >= 1 - _MOST_OFF_GRID else usual


def on_grid(export: Export, options: Options, log: FitLog) -> tuple[Floats, int]:
    """The start of each row's interval, or NaN if it has none, and the intervals' length."""
    assert export.seconds is not None
    seconds = export.seconds[export.time_codes]
    known = np.isfinite(seconds)
    log.drop(np.sum(~known), "rows with no time")
    step = _own_step(seconds[known].astype(np.int64), export.step)
    if step is None:
        raise InputError(
            f"{export.source} has only one time"
            + (f", {spelt_time(seconds[known][0])}" if known.any() else "")
            + (f", for station {export.station}" if export.station else "")
            + "; a fit needs a series of times, and demand needs at least 10 days"
        )
    if HOUR % step:
        raise IrregularError(
            f"{export.source} has a row every {spelt_step(step)}, but a fit needs an interval that "
            "divides an hour. If a column has the time of day, name it with --time-column"
            + ", or choose a --sheet"
            * export.source.endswith("]")
        )
    if not known.any():
        return seconds, step
    phases, counts = np.unique(seconds[known] % step, return_counts=True)
    phase = phases[counts.argmax()]
    # A few seconds either way are a wandering clock, but 14:59:59 and 14:59 close an interval.
    if min(phase, step - phase) <= step / 50 and not (
        step - phase in (1, 60) and counts.max() > 0.9 * known.sum()
    ):
        phase = 0
    starts = np.round((seconds - phase) / step) * step
    _drop_irregular(export, starts, np.abs(seconds - phase - starts) > step / 10, step, log)
    if phase:
        log.note(
            f"Times are moved back {spelt_step(int(phase))}, so that the intervals line up with "
            "the hours."
        )
    # A stamp such as 14:59 is inside its interval, whichever end it stands for.
    if _marks_ends(export, options) and phase < 0.75 * step:
        log.note("Times are taken as the ends of their intervals.")
        starts -= step
    return starts, step


def _drop_irregular(export: Export, starts: Floats, off: Mask, step: int, log: FitLog) -> None:
    """A row's count means nothing unless its interval is as long as the others."""
    distinct = np.unique(starts[np.isfinite(starts)])
    gaps = np.diff(distinct)
    longer = (gaps[1:] == gaps[:-1]) & (gaps[1:] > step) & (gaps[1:] <= HOUR)
    runs = np.flatnonzero(np.diff(np.cumsum(longer)[::_RUN]) == _RUN) * _RUN
    if off.mean() > _MOST_OFF_GRID or len(runs):
        where = distinct[runs[0] + 1] if len(runs) else starts[off][0]
        raise IrregularError(
            f"{export.source} mostly has a row every {spelt_step(step)}, but not near "
            f"{spelt_time(where)}; put the rows of each interval in a file of their own"
        )
    spoilt = np.isin(starts, np.append(starts[off], starts[off] - step))
    log.drop(spoilt.sum(), "rows at or next to a time that is off the file's regular steps")
    starts[spoilt] = np.nan


def _marks_ends(export: Export, options: Options) -> bool:
    assert export.times
    assert export.times.stamps
    assert export.seconds is not None
    if options.stamps or export.times.mark_ends:
        return options.stamps != "start"
    clock = export.times.stamps.seconds + export.times.clock
    if (clock == DAY).any() and not (clock[np.isfinite(export.seconds)] == 0).any():
        raise InputError(
            f"{export.source} has times up to 24:00 and none at 00:00, so each may be the end of "
            "its interval; give --stamps end, or --stamps start if each is the start"
        )
    return False
