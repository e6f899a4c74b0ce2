"""The record of one policy's days: how it was played, and what happened hour by hour."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from managed_lanes_agents import Agent
from managed_lanes_baselines import Policy
from managed_lanes_bench.evaluation.scoring import AVERAGED, hour_of_each_step
from managed_lanes_env.seam import BaseScenario, Floats, Settings
from managed_lanes_env.utils.warning import warn

INTERFACE = ("toll_interval", "observation", "action")


@dataclasses.dataclass
class HowPlayed:
    """What the results say of a policy, beside its settings.

    Attributes:
        per_sign: For a `PerSignPolicy`, its `policies`, `sign_code` and `view`.
        assumed: The settings that neither the user nor the policy gave.
        forks: Whether it called an environment's `fork` while it played.
        may_have_seen_future: Whether it copied or pickled the environment in which it played.
    """

    wrappers: list[str] = dataclasses.field(default_factory=list)
    vec_normalize: str | None = None
    weekday: str | None = None
    per_sign: dict[str, Any] | None = None
    assumed: list[str] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)
    forks: bool = False
    may_have_seen_future: bool = False

    def warn(self, message: str) -> None:
        """Warn, and keep the warning with the results."""
        if message not in self.notes:
            self.notes.append(message)
            warn(message)


@dataclasses.dataclass(frozen=True)
class PolicySetup:
    """A policy that is ready to play. With no `env`, it plays in a new one with no wrappers.

    If `settings` has a list of roads, it plays only the one at `road_index`.
    """

    name: str
    policy: Any
    settings: Settings
    env: Any = None
    how: HowPlayed = dataclasses.field(default_factory=HowPlayed)
    road_index: int = 0

    @property
    def road(self) -> BaseScenario:
        return self.settings.roads[self.road_index]

    @property
    def steps_a_day(self) -> int:
        return len(self.road.episode_minutes) // self.settings.toll_interval

    def __setstate__(self, stored: dict[str, Any]) -> None:
        vars(self).update(stored)
        if "how" not in stored:
            is_wrapped = hasattr(self.policy, "get_env") and self.policy.get_env() is not None
            is_ours = isinstance(self.policy, Policy | Agent) and not is_wrapped
            note = f"the release that scored {self.name!r} did not record its wrappers"
            how = HowPlayed() if is_ours else HowPlayed(assumed=["wrappers"], notes=[note])
            vars(self)["how"] = how


@dataclasses.dataclass(frozen=True)
class Rollouts:
    """One policy's days. The last three fields are those of `scoring.Totals`."""

    setup: PolicySetup
    hourly: dict[str, Floats]
    tolls: Floats | None = None
    revenue_by_sign: Floats | None = None

    def __setstate__(self, stored: dict[str, Any]) -> None:
        former_names = {"contestant": "setup"}  # in the pickles of earlier releases
        vars(self).update({former_names.get(key, key): value for key, value in stored.items()})

    def daily(self, key: str) -> Floats:
        return np.asarray(self.hourly[key].sum(axis=1))

    def delay_hours(self) -> Floats:
        """By day, on both roads together."""
        return self.daily("free_delay") + self.daily("managed_delay")

    def reward_dollars(self, settings: Settings) -> Floats:
        """By day: revenue, less these settings' prices of delay and of slow minutes."""
        delay = self.delay_hours()
        penalty = settings.delay_price * delay + settings.slow_minute_price * self.daily("cost")
        return self.daily("revenue") - penalty

    def by_hour(self, key: str) -> Floats:
        """Only the hours that were played. A sum over a part of one is scaled to a whole hour."""
        minutes = _minutes_by_hour(self.setup.settings)
        values = self.hourly[key][:, minutes > 0]
        return np.asarray(values if key in AVERAGED else values * (60 / minutes[minutes > 0]))

    def hour_edges(self) -> Floats:
        """The times, in hours, between which the columns of `by_hour` lie."""
        settings = self.setup.settings
        minutes, first = _minutes_by_hour(settings), settings.scenario.episode_minutes.start
        return np.asarray(np.cumsum([first, *minutes[minutes > 0]]) / 60)

    def peak_share_at_45_mph(self) -> Floats:
        """NaN on a road with no managed lane."""
        if (sketch := self.setup.road.sketch) and not sketch.lanes[1]:
            return np.full(len(self.hourly["cost"]), np.nan)
        peak = self.setup.settings.scenario.peak_hours()
        minutes = _minutes_by_hour(self.setup.settings)[peak].sum()
        return np.asarray(1 - self.hourly["cost"][:, peak].sum(axis=1) / minutes)


@dataclasses.dataclass(frozen=True)
class MeanRollouts(Rollouts):
    """One policy's days on several roads. Each day is the mean over the roads for one seed.

    The roads share their seeds, so only these means are independent of each other.
    """

    roads: Sequence[Rollouts] = ()

    @classmethod
    def of(cls, roads: Sequence[Rollouts]) -> Self:
        first, hows = roads[0], [each.setup.how for each in roads]
        hourly = {key: np.mean([it.hourly[key] for it in roads], axis=0) for key in first.hourly}
        joined: dict[str, Any] = {
            key: list(dict.fromkeys(item for how in hows for item in getattr(how, key)))
            for key in ("wrappers", "assumed", "notes")
        }
        for key in ("forks", "may_have_seen_future"):
            joined[key] = any(getattr(how, key) for how in hows)
        setup = dataclasses.replace(first.setup, how=dataclasses.replace(hows[0], **joined))
        return cls(setup, hourly, roads=roads)

    def peak_share_at_45_mph(self) -> Floats:
        shares = [each.peak_share_at_45_mph() for each in self.roads]
        return np.asarray(np.mean([it for it in shares if not np.isnan(it[0])] or shares, axis=0))


def _minutes_by_hour(settings: Settings) -> NDArray[np.intp]:
    return np.bincount(hour_of_each_step(settings.scenario, 1), minlength=24)
