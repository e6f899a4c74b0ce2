"""A simulated road's speeds beside the files', hour by hour. It holds for any model."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.calibration.days import DAY, HOUR, Ints
from managed_lanes_env.seam import Floats
from managed_lanes_env.utils.arrays import HOURS

if TYPE_CHECKING:
    import pandas as pd

SLOW_MPH, FAST_MPH = 45, 55
_MOST_SHARE_GAP = 0.05
_MPH_FOR_THE_WHOLE_DAY = 40  # what a gap in the slow share weighs against an error of speed


class DaySpeeds(NamedTuple):
    """By hour of the day, with NaN where there are none."""

    mean_mph: Floats
    slow_share: Floats  # of the time, under SLOW_MPH


def day_speeds(hour: Ints, mph: Floats) -> DaySpeeds:
    counts = np.bincount(hour, minlength=HOURS).astype(float)
    counts[counts == 0] = np.nan
    return DaySpeeds(*(np.bincount(hour, each, HOURS) / counts for each in (mph, mph < SLOW_MPH)))


def observed_speeds(mph: "pd.Series[float]") -> DaySpeeds:
    return day_speeds(mph.index.to_numpy() % DAY // HOUR, np.asarray(mph, dtype=float))


@dataclass(frozen=True)
class SpeedCheck:
    observed: DaySpeeds
    simulated: DaySpeeds
    lanes: int
    days: int
    how: str  # what the simulated speed is

    def slow_shares(self) -> tuple[float, float]:
        """The observed and the simulated, over the hours that were observed."""
        seen = np.isfinite(self.observed.slow_share)
        return self.observed.slow_share[seen].mean(), self.simulated.slow_share[seen].mean()

    def rmse_mph(self) -> float:
        return float(np.sqrt(np.nanmean((self.simulated.mean_mph - self.observed.mean_mph) ** 2)))

    def miss(self) -> float:
        """One number, in mph, by which to choose between roads."""
        observed, simulated = self.slow_shares()
        return self.rmse_mph() + _MPH_FOR_THE_WHOLE_DAY * abs(simulated - observed)

    def false_jams(self, margin_mph: float = 0) -> list[int]:
        """The hours that are fast in the files and slow in the simulation."""
        slow = self.simulated.mean_mph < SLOW_MPH + margin_mph
        return _hours(slow & (self.observed.mean_mph >= FAST_MPH))

    def missed_jams(self) -> list[int]:
        """The hours that are slow in the files and plainly faster in the simulation."""
        faster = self.simulated.mean_mph > self.observed.mean_mph + FAST_MPH - SLOW_MPH
        return _hours(faster & (self.observed.mean_mph < SLOW_MPH))

    def warning(self, if_too_slow: str, if_too_fast: str) -> str | None:
        """Where the two disagree, what is wrong and then the model's remedy."""
        observed, simulated = self.slow_shares()
        too_slow = bool(self.false_jams()) or simulated > observed + _MOST_SHARE_GAP
        hours = self.false_jams() if too_slow else self.missed_jams()
        if not hours and abs(simulated - observed) <= _MOST_SHARE_GAP:
            return None
        text = (
            f"The simulated road {'jams where yours does not' if too_slow else 'misses jams'}. It "
            f"is under {SLOW_MPH} mph for {simulated:.0%} of the day, and your road for "
            f"{observed:.0%}."
        )
        if hours:
            text += (
                f" In {spelt_hours(hours)}, its mean speed is "
                f"{self.simulated.mean_mph[hours].mean():.0f} mph, and your road's is "
                f"{self.observed.mean_mph[hours].mean():.0f} mph."
            )
        return f"{text} {if_too_slow if too_slow else if_too_fast}"


def spelt_hours(hours: Iterable[int]) -> str:
    """Hours 22, 23, 0 and 7 give "07:00-08:00, 22:00-01:00"."""
    chosen, spans = set(hours), []
    for start in sorted(hour for hour in chosen if (hour - 1) % HOURS not in chosen):
        length = next(n for n in range(HOURS) if (start + n) % HOURS not in chosen)
        spans.append(f"{start:02}:00-{(start + length) % HOURS:02}:00")
    return ", ".join(spans) or "every hour"


def _hours(chosen: NDArray[np.bool_]) -> list[int]:
    return [int(hour) for hour in np.flatnonzero(chosen)]
