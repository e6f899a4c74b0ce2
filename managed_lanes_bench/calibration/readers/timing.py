"""When each row of an export starts, and how long its interval is."""

from collections.abc import Sequence

import numpy as np

from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.options import Options
from managed_lanes_bench.calibration.readers.exports import Export
from managed_lanes_env.calibration.days import DAY, HOUR, spelt_step, spelt_time, usual_step
from managed_lanes_env.calibration.measurements import Mask
from managed_lanes_env.seam import Floats
from managed_lanes_env.tables.dates import DATE_ORDERS
from managed_lanes_env.utils.errors import InputError

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_MOST_OFF_GRID = 0.02


class IrregularError(InputError):
    """The rows do not come at steps that divide an hour."""


def shared_date_orders(exports: Sequence[Export], options: Options) -> set[str]:
    """A week of dates may be ambiguous by itself, and settled by the next week's file."""
    dated = [each.times.stamps for each in exports if each.times and each.times.stamps]
    return set(DATE_ORDERS).intersection(
        *(each.orders() for each in dated if not options.date_order)
    )


def row_seconds(export: Export, orders: set[str], options: Options, log: FitLog) -> Floats | None:
    """Each row's local time as it is stamped, in seconds since 1970, if the export has dates."""
    if not export.times or not (stamps := export.times.stamps):
        return None
    order = stamps.settle(options.date_order, {export.date_order} if export.date_order else orders)
    if stamps.order_matters():
        export.form += f", {_ORDERS[order]}"
    if options.timezone and not export.times.utc and np.isnan(stamps.offsets).all():
        log.note(
            "Times with no time zone are assumed to be local already, so --timezone does not "
            "change them."
        )
    return stamps.local_seconds(order, options.timezone, export.times.clock, utc=export.times.utc)


def on_grid(export: Export, seconds: Floats, options: Options, log: FitLog) -> tuple[Floats, int]:
    """The start of each row's interval, or NaN if it has none, and the intervals' length."""
    known = np.isfinite(seconds)
    log.drop(np.sum(~known), "rows with no time")
    step = usual_step(seconds[known].astype(np.int64))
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
    if _marks_ends(export, seconds, options) and phase < 0.75 * step:
        log.note("Times are taken as the ends of their intervals.")
        starts -= step
    return starts, step


def _drop_irregular(export: Export, starts: Floats, off: Mask, step: int, log: FitLog) -> None:
    """A row's count means nothing unless its interval is as long as the others."""
    distinct = np.unique(starts[np.isfinite(starts)])
    gaps = np.diff(distinct)
    # Twelve equal steps in a row are another interval, not gaps.
    longer = (gaps[1:] == gaps[:-1]) & (gaps[1:] > step) & (gaps[1:] <= HOUR)
    runs = np.flatnonzero(np.diff(np.cumsum(longer)[::12]) == 12) * 12
    if off.mean() > _MOST_OFF_GRID or len(runs):
        where = distinct[runs[0] + 1] if len(runs) else starts[off][0]
        raise IrregularError(
            f"{export.source} mostly has a row every {spelt_step(step)}, but not near "
            f"{spelt_time(where)}; put the rows of each interval in a file of their own"
        )
    spoilt = np.isin(starts, np.append(starts[off], starts[off] - step))
    log.drop(spoilt.sum(), "rows at or next to a time that is off the file's regular steps")
    starts[spoilt] = np.nan


def _marks_ends(export: Export, seconds: Floats, options: Options) -> bool:
    assert export.times
    assert export.times.stamps
    if options.stamps or export.times.mark_ends:
        return options.stamps != "start"
    clock = export.times.stamps.seconds + export.times.clock
    if (clock == DAY).any() and not (clock[np.isfinite(seconds)] == 0).any():
        raise InputError(
            f"{export.source} has times up to 24:00 and none at 00:00, so each may be the end of "
            "its interval; give --stamps end, or --stamps start if each is the start"
        )
    return False
