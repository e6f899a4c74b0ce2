"""The search for a capacity at which a simulated road is as slow as a station.

Both models are judged here, by one measure: the speed of a whole trip on the free lanes, with
nobody in the managed lanes. The station's speed is taken to hold for that length.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from managed_lanes_bench.calibration.speed_check import DaySpeeds, SpeedCheck, day_speeds
from managed_lanes_env.envs.playing import play_days, posting
from managed_lanes_env.models.settings import Settings
from managed_lanes_env.seam import BaseScenario
from managed_lanes_env.utils.arrays import MINUTES_A_DAY

Road = TypeVar("Road", bound=BaseScenario)

# The days that check a road are not those that chose it.
_SEARCH_SEED, _SEARCH_DAYS = 0, 128
CHECK_SEED, CHECK_DAYS = 2_000_000, 256
_STEP_MINUTES = 5
_HALVINGS = 6
_MARGIN_MPH = 4  # so that other days stay clear of a false jam too
_WORTH_A_CHANGE_MPH = 0.5


@dataclass(frozen=True)
class Trial(Generic[Road]):
    road: Road
    check: SpeedCheck
    changes: int  # each must earn its place

    @property
    def false_jams(self) -> bool:
        return bool(self.check.false_jams(_MARGIN_MPH))


@dataclass(frozen=True)
class StationSpeeds(Generic[Road]):
    """A station's speeds, against which roads are simulated.

    `free_lanes_only` gives a road with the station's lanes, no incidents and nobody who would pay,
    and the miles of a trip on it.
    """

    speeds: DaySpeeds
    lanes: int
    free_lanes_only: Callable[[Road, int], tuple[Road, float]]

    def check(self, road: Road, seed: int = CHECK_SEED, days: int = CHECK_DAYS) -> SpeedCheck:
        road, miles = self.free_lanes_only(road, self.lanes)
        assert road.sketch
        settings = Settings(road, toll_interval=_STEP_MINUTES, observation="paper")
        minutes = range(0, MINUTES_A_DAY, _STEP_MINUTES)
        highest = posting(settings, np.full((len(minutes), 1), road.tolls.max_dollars))
        lost_minutes = np.empty((len(minutes), days))
        for step in play_days(settings, range(seed, seed + days), highest):
            lost_minutes[step.number, step.days] = step.infos["time_saving"]
        mph = miles / (lost_minutes / 60 + miles / road.sketch.free_flow_mph)
        simulated = day_speeds(np.repeat(minutes, days) // 60, mph.ravel())
        how = (
            f"the speed of a whole trip of {miles:.3g} miles on {self.lanes} lanes, with nobody in "
            "the managed lanes"
        )
        return SpeedCheck(self.speeds, simulated, self.lanes, days, how)

    def trial(self, road: Road, changes: int) -> Trial[Road]:
        return Trial(road, self.check(road, _SEARCH_SEED, _SEARCH_DAYS), changes)

    def bisect(
        self, road_with: Callable[[float], Road], low: float, high: float, changes: int
    ) -> Iterator[Trial[Road]]:
        """Bisect for the capacity at which as much of the day is slow as in the files."""
        for _ in range(_HALVINGS):
            capacity = (low + high) / 2
            trial = self.trial(road_with(capacity), changes)
            observed, simulated = trial.check.slow_shares()
            too_slow = trial.false_jams or simulated > observed
            low, high = (capacity, high) if too_slow else (low, capacity)
            yield trial


def best(trials: Iterable[Trial[Road]]) -> Trial[Road]:
    return min(
        trials,
        key=lambda each: (each.false_jams, each.check.miss() + each.changes * _WORTH_A_CHANGE_MPH),
    )
