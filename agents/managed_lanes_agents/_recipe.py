"""Every setting of training, and the rounds into which they divide a run."""

import dataclasses
import math
from typing import NamedTuple

from managed_lanes_env._common import checks
from managed_lanes_env._settings import TOLL_INTERVALS
from managed_lanes_env.seam import Settings

MAX_DAYS = 100_000_000
MAX_VALIDATION_DAYS = 100_000


@dataclasses.dataclass(frozen=True)
class Stage:
    """A part of the curriculum. Each pair falls linearly from its first value to its second."""

    toll_interval: int | None  # None is the environment's own, and no stage goes below that
    share_of_days: float
    learning_rate: tuple[float, float]
    log_sigma: tuple[float, float]  # of the action's noise, which is scheduled and not learned


class Rollout(NamedTuple):
    """One whole day in every environment, and the update that follows."""

    learning_rate: float
    log_sigma: float


class Round(NamedTuple):
    """The work between two checkpoints."""

    toll_interval: int
    steps_a_day: int
    environments: int
    batch_size: int
    rollouts: list[Rollout]

    @property
    def days(self) -> int:
        return self.environments * len(self.rollouts)

    @property
    def steps(self) -> int:
        return self.days * self.steps_a_day


@dataclasses.dataclass(frozen=True)
class Recipe:
    """PPO's settings, chosen on SR 91's validation days. The rest are SB3's defaults."""

    days: int = 120_000
    validation_days: int = 1000
    # A jam must be built for an hour before it pays. Noise that is held for long finds that, and
    # a day of long steps is cheaper; short steps then refine it.
    stages: tuple[Stage, ...] = (
        Stage(30, 0.25, (4e-3, 3e-3), (-1.0, -1.6)),
        Stage(15, 0.50, (3e-3, 1e-3), (-1.5, -2.5)),
        Stage(None, 0.25, (1e-3, 2e-5), (-2.1, -3.0)),
    )
    harmonics: int = 10
    actor: tuple[int, ...] = (64, 64)
    critic: tuple[int, ...] = (32,)
    first_action: float = 0.2  # about $15 under a cap of $100: jams form from the start
    plays: int = 8  # of each day, side by side
    jam_minutes: float = 0.5  # the ΔT from which the road counts as congested
    free_flow_memory_minutes: float = 45.0
    epochs: int = 2
    max_batch_size: int = 2048
    steps_a_round: int = 1_000_000

    def __post_init__(self) -> None:
        checks.whole("days", self.days, 1, MAX_DAYS)
        checks.whole("validation_days", self.validation_days, 1, MAX_VALIDATION_DAYS)

    def rounds(self, settings: Settings) -> list[Round]:
        """The whole run. Each stage's days are rounded up to whole rollouts."""
        rounds, minutes = [], len(settings.scenario.episode_minutes)
        for stage in self.stages:
            longest = max(stage.toll_interval or 0, settings.toll_interval)
            interval = max(it for it in TOLL_INTERVALS if it <= longest and minutes % it == 0)
            steps = minutes // interval
            environments = self.plays * (32 if interval >= 30 else 16 if interval >= 12 else 8)
            sizes = (environments * part for part in range(1, steps + 1) if steps % part == 0)
            batch_size = max(size for size in sizes if size <= self.max_batch_size)
            count = math.ceil(self.days * stage.share_of_days / environments)
            rollouts = [
                Rollout(_along(stage.learning_rate, i / count), _along(stage.log_sigma, i / count))
                for i in range(count)
            ]
            parts = min(math.ceil(count * environments * steps / self.steps_a_round), count)
            for part in range(parts):
                own = rollouts[count * part // parts : count * (part + 1) // parts]
                rounds.append(Round(interval, steps, environments, batch_size, own))
        return rounds


# For an agent that already knows the jam: smaller steps, and less noise.
FINE_TUNING = Recipe(
    days=40_000,
    stages=(
        Stage(15, 0.7, (1.5e-3, 6e-4), (-1.8, -2.6)),
        Stage(None, 0.3, (6e-4, 2e-5), (-2.3, -3.0)),
    ),
)


def _along(ends: tuple[float, float], fraction: float) -> float:
    return ends[0] + fraction * (ends[1] - ends[0])
