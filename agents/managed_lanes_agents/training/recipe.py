"""Every setting of training, and the rounds into which they divide a run."""

import dataclasses
import math
from typing import NamedTuple

from managed_lanes_env.models.settings import toll_intervals_of
from managed_lanes_env.seam import BaseScenario, Settings
from managed_lanes_env.utils import checks

MAX_DAYS = 100_000_000
MAX_VALIDATION_DAYS = 100_000
_LONGEST_PEAK_MINUTES = 240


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
    """PPO's settings, by default those for the paper's road. The rest are SB3's defaults."""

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
    # About $15 under a cap of $100: jams form from the start. None surveys the road for it, and
    # for the scale of each field of the observation.
    first_action: float | None = 0.2
    plays: int = 8  # of each day, side by side
    mirrored_noise: bool = False  # whether plays come in pairs, with opposite noise
    jam_minutes: float = 0.5  # the ΔT from which the road counts as congested
    free_flow_memory_minutes: float = 45.0
    epochs: int = 2
    max_batch_size: int = 2048
    steps_a_round: int = 1_000_000
    environments: int | None = None  # None is fewer as the steps get shorter

    def __post_init__(self) -> None:
        checks.whole("days", self.days, 1, MAX_DAYS)
        checks.whole("validation_days", self.validation_days, 1, MAX_VALIDATION_DAYS)

    def rounds(self, settings: Settings) -> list[Round]:
        """The whole run. Each stage's days are rounded up to whole rollouts."""
        rounds, minutes = [], len(settings.scenario.episode_minutes)
        for stage in self.stages:
            longest = max(stage.toll_interval or 0, settings.toll_interval)
            interval = max(it for it in toll_intervals_of(settings.scenario) if it <= longest)
            steps = minutes // interval
            usual = self.plays * (32 if interval >= 30 else 16 if interval >= 12 else 8)
            environments = self.environments or usual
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


CORRIDOR_DAY = Recipe(
    days=100_000,
    validation_days=200,
    # The first noise spans the whole range of tolls. With less, the agent keeps the nearest jam.
    stages=(
        Stage(60, 0.20, (3e-3, 3e-3), (-0.3, -1.5)),
        Stage(30, 0.35, (3e-3, 2e-3), (-1.5, -2.2)),
        Stage(15, 0.35, (2e-3, 3e-4), (-2.1, -2.8)),
        Stage(None, 0.10, (2e-4, 2e-5), (-2.8, -3.0)),
    ),
    first_action=None,
    plays=4,
    mirrored_noise=True,
    max_batch_size=768,
    environments=64,
)
# A period of a few hours has too few steps to lengthen them, and its days are cheap.
CORRIDOR_PEAK = dataclasses.replace(
    CORRIDOR_DAY,
    days=80_000,
    stages=(Stage(None, 1.0, (3e-3, 5e-5), (-1.0, -3.2)),),
    plays=8,
    max_batch_size=1024,
    steps_a_round=125_000,
    environments=128,
)


# For observation="signs". Each rollout plays many roads, and each day twice.
SIGNS = Recipe(
    days=600_000,
    validation_days=400,
    stages=(
        Stage(60, 0.10, (3e-3, 3e-3), (-0.6, -1.2)),
        Stage(30, 0.48, (2.5e-3, 1.2e-3), (-1.2, -1.7)),
        Stage(15, 0.39, (8e-4, 5e-5), (-2.0, -3.0)),
        Stage(None, 0.03, (5e-5, 1e-5), (-2.8, -3.1)),
    ),
    harmonics=0,
    actor=(160, 128, 64),
    critic=(96, 64),
    first_action=0.15,
    plays=2,  # its critic needs pairs with opposite noise, so these two are not a choice
    mirrored_noise=True,
    free_flow_memory_minutes=120.0,
    max_batch_size=1024,
    environments=192,
)
SIGNS_FINE_TUNING = dataclasses.replace(
    SIGNS,
    days=12_000,
    validation_days=200,
    stages=(
        Stage(15, 0.7, (7e-4, 2e-4), (-2.3, -3.0)),
        Stage(None, 0.3, (1e-4, 1e-5), (-2.8, -3.2)),
    ),
    max_batch_size=768,
    steps_a_round=600_000,
    environments=32,
)


def recipe_for(
    scenario: BaseScenario, fine_tuning: bool = False, observation: str = "sensors"
) -> Recipe:
    """What `train` uses. Each recipe was chosen on validation days."""
    if observation == "signs":
        return SIGNS_FINE_TUNING if fine_tuning else SIGNS
    if scenario.model != "corridor":
        return FINE_TUNING if fine_tuning else Recipe()
    is_peak = len(scenario.episode_minutes) <= _LONGEST_PEAK_MINUTES
    recipe = CORRIDOR_PEAK if is_peak else CORRIDOR_DAY
    if not fine_tuning:
        return recipe
    stages = (Stage(None, 1.0, (1e-3, 2e-5), (-2.0, -3.2)),) if is_peak else FINE_TUNING.stages
    return dataclasses.replace(recipe, days=recipe.days // 2, stages=stages)


def _along(ends: tuple[float, float], fraction: float) -> float:
    return ends[0] + fraction * (ends[1] - ends[0])
