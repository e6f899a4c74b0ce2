"""The sum over a station's lanes, some of whose detectors may not work."""

from collections.abc import Sequence
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.readers.columns import lane_of
from managed_lanes_bench.calibration.readers.exports import some
from managed_lanes_env.seam import Floats

_LEAST_COVERED = 0.1  # of the times that the best lane has
_MAIN_LANE = 0.3  # of the busiest lane's traffic. A shoulder may be closed for a day.
NEVER_ZERO_BY_CHANCE = 50  # vehicles in a row of the file


class LaneTotal(NamedTuple):
    counts: Floats  # NaN where a working lane has none
    lanes: int
    factor: float  # by which the working lanes are scaled up


def add_lanes(
    counts: Floats,
    names: Sequence[str],
    days: Floats | None,
    listed: int | None,
    log: FitLog,
    padding: int = 0,
) -> LaneTotal:
    """`counts` is by lane and time. `listed` is the station's number of lanes, if that is known.

    The last `padding` lanes may be there only because another station in the file has them.
    """
    known = np.isfinite(counts).sum(axis=1)
    works = (counts > 0).any(axis=1) & (known >= _LEAST_COVERED * known.max())
    varies = np.fmax.reduce(counts, axis=1) > np.fmin.reduce(counts, axis=1)
    if (works & varies).any():  # so the others are stuck
        works &= varies
    if not works.any():
        return LaneTotal(counts.sum(axis=0), len(names), 1)
    working, is_real = int(works.sum()), np.arange(len(names)) < len(names) - padding
    dead = list(compress(names, ~works & is_real))
    dead = dead[: max(listed - working, 0)] if listed else dead
    lanes = working + len(dead)
    if dead:
        log.warn(
            f"There are no counts for the lane{'s' * (len(dead) > 1)} {some(dead)}, so the other "
            f"lanes' volumes are multiplied by {lanes}/{working}."
        )
    if listed and listed > lanes:
        idle = list(compress(names, ~works & ~is_real))[: listed - lanes]
        log.warn(
            f"There are {listed} lanes, but counts for only {lanes}"
            + f", because nothing is counted in {some(idle)}" * bool(idle)
            + ". If a lane is missing, the volumes are too low."
        )
    counts = counts[works]
    if days is not None:
        is_main = np.nanmean(counts, axis=1) >= _MAIN_LANE * np.nanmean(counts, axis=1).max()
        busiest = pd.DataFrame(counts.T).groupby(days).transform("max").to_numpy()
        is_down = (busiest[:, is_main] == 0).any(axis=1) & (busiest > 0).any(axis=1)
        log.drop(is_down.sum(), "volumes on days when one lane counted nothing")
        is_out = (counts[is_main] == 0).any(axis=0) & _is_busy(counts) & ~is_down
        log.drop(is_out.sum(), "volumes at times when one lane counted nothing beside busy lanes")
        counts = np.where(is_down | is_out, np.nan, counts)
    return LaneTotal(counts.sum(axis=0) * lanes / working, lanes, lanes / working)


def warn_of_gaps(names: Sequence[str], log: FitLog) -> None:
    """Of lanes such as 1, 2 and 4. One direction may have only the odd or the even numbers."""
    found = (lane_of(f"lane {name}") for name in names)
    numbers = sorted({each for each in found if each is not None})
    steps = {high - low for low, high in pairwise(numbers)}
    if len(numbers) < len(names) or (len(numbers) > 2 and steps == {2}):
        return
    if numbers and len(numbers) < numbers[-1] - numbers[0] + 1 < 2 * len(numbers):
        absent = next(each + 1 for each in numbers if each + 1 not in numbers)
        log.warn(f"There are no counts for lane {absent}, so the volumes may be too low.")


def _is_busy(counts: Floats) -> NDArray[np.bool_]:
    """Whether a lane has so much traffic that its neighbours cannot be empty by chance."""
    values, most = (
        np.unique(counts[np.isfinite(counts)].round(6)),
        np.nan_to_num(counts).max(axis=0),
    )
    one_vehicle = np.diff(values).min(initial=np.inf)  # the counts may be hourly rates
    return np.asarray(most > max(NEVER_ZERO_BY_CHANCE * one_vehicle, _MAIN_LANE * most.max()))


def padding_columns(columns: Sequence[Floats], listed: int | None) -> int:
    """How many of the last columns are empty or 0, and so are no lanes.

    An empty column is a lane after all if the station is known to have it.
    """
    count = 0
    for number, values in reversed(list(enumerate(columns, 1))):
        if np.nan_to_num(values).any() or (np.isnan(values).all() and number <= (listed or 0)):
            break
        count += 1
    return count


def mean_speed(mph: Floats, weights: Floats | int) -> Floats:
    """Over the lanes that have one. Both are by lane and time."""
    weights = np.where((mph > 0) & (np.asarray(weights) > 0), weights, 0)
    weight = weights.sum(axis=0)
    return np.asarray(np.nansum(mph * weights, axis=0) / np.where(weight > 0, weight, np.nan))
