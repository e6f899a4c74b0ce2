"""The US federal 45 mph rule, 23 U.S.C. 166(d)(2), judged on simulated days."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from managed_lanes_bench.evaluation import statistics
from managed_lanes_bench.evaluation.statistics import Estimate
from managed_lanes_env.rendering.labels import clock
from managed_lanes_env.seam import Floats
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.errors import InputError

REQUIRED_SHARE = 0.9  # of each peak, at 45 mph or more
WEEKDAYS = 128  # in the law's 180 days
_PERIODS = 4000  # that are drawn from the days
_USUAL_PEAKS = "6-9,15-18"
_PEAK = re.compile(r"\s*([0-9]{1,2})(?::00)?\s*[-–]\s*([0-9]{1,2})(?::00)?\s*")

PEAK_HOURS_HELP = (
    "The morning and the evening peak for the 45 mph rule, in whole hours of the 24-hour clock. "
    f"The default is {_USUAL_PEAKS}."
)
EXPLANATION = (
    "A managed lane fails the US federal rule if it is below 45 mph for more than 10% of the "
    f"morning or the evening peak, over 180 days. That is {WEEKDAYS} weekdays. The share of such "
    "periods that fail comes from drawing their days at random from those that were played, so it "
    "allows for no seasons. Its 95% range is in brackets."
)


class Peaks(NamedTuple):
    """Hours of the day. One of the two may be empty."""

    morning: range
    evening: range

    def minutes_within(self, episode: range) -> dict[str, range]:
        """The part of each peak that an episode reaches, in minutes since midnight."""
        parts = {
            name: range(max(60 * hours.start, episode.start), min(60 * hours.stop, episode.stop))
            for name, hours in self._asdict().items()
        }
        return {name: minutes for name, minutes in parts.items() if minutes}

    def within(self, episode_minutes: range) -> dict[str, range]:
        """The hours of those parts, by the times that they cover."""
        return {
            f"{clock(it.start)}-{clock(it.stop)}": range(it.start // 60, -(-it.stop // 60))
            for it in self.minutes_within(episode_minutes).values()
        }


def read_peaks(text: str | None = None, episodes: Iterable[range] = ()) -> Peaks:
    """Peaks that the user gives must reach each of the `episodes`, which are in minutes."""
    if text is None:
        return read_peaks(_USUAL_PEAKS)
    parts = [_PEAK.fullmatch(part) for part in text.split(",")] if isinstance(text, str) else []
    ends = [int(hour) for part in parts if part for hour in part.groups()]
    spans = [range(*ends[at : at + 2]) for at in range(0, len(ends), 2)]
    if not (
        len(spans) == len(parts) in (1, 2) and all(spans) and [*ends, 24] == sorted([*ends, 24])
    ):
        allowed = f"like {_USUAL_PEAKS}: one or two peaks in whole hours of the 24-hour clock"
        raise InputError(checks.refusal("peak_hours", text, allowed))
    if len(spans) == 1:
        spans.insert(spans[0].start < 12, range(0))
    for minutes in episodes:
        if not Peaks(*spans).within(minutes):
            period = f"{clock(minutes.start)} to {clock(minutes.stop)}"
            raise InputError(checks.refusal("peak_hours", text, f"within the period, {period}"))
    return Peaks(*spans)


class Verdict(NamedTuple):
    """How a lane fares under the rule."""

    shares: dict[str, Estimate]  # of each peak, at 45 mph or more
    failing: float  # the share of periods that fail in either peak
    failing_range: tuple[float, float] | None  # the same, at the two ends of the shares' intervals

    def text(self) -> str:
        low, high = (round(100 * each) for each in self.failing_range or (0, 0))
        return f"{self.failing:.0%}" + f" ({low} to {high})" * (low < high)

    def as_json(self) -> dict[str, Any]:
        low, high = self.failing_range or (None, None)
        return {
            "share_at_45_mph": {peak: share.as_json() for peak, share in self.shares.items()},
            "failing_periods": {"mean": self.failing, "low": low, "high": high},
        }


def judge(slow_minutes: Floats, episode_minutes: range, peaks: Peaks) -> Verdict | None:
    """`slow_minutes` is by day and hour of the day. None if the episode reaches neither peak."""
    if not (reached := peaks.within(episode_minutes)):
        return None
    minutes = np.bincount(np.array(episode_minutes) // 60, minlength=24)
    daily = np.array(
        [1 - slow_minutes[:, it].sum(1) / minutes[it].sum() for it in reached.values()]
    )
    shares = dict(zip(reached, map(statistics.mean, daily), strict=True))
    drawn = np.random.default_rng(0).integers(len(slow_minutes), size=(_PERIODS, WEEKDAYS))
    periods = np.array([each[drawn].mean(axis=1) for each in daily])
    margins = np.array([[share.margin or 0] for share in shares.values()])
    low, failing, high = (
        float((periods + side * margins < REQUIRED_SHARE - 1e-9).any(axis=0).mean())
        for side in (1, 0, -1)
    )
    return Verdict(shares, failing, (low, high) if len(slow_minutes) > 1 else None)


def share_text(share: Estimate) -> str:
    """Such as "94.8% ± 0.9"."""
    return share.percent().removeprefix("+")
