"""A tuning task: what it aims at, the days that it may look at, and what it returns."""

import abc
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np

from managed_lanes_baselines.tuning.rollouts import Advance, DryRun, Rollouts, VectorRollouts
from managed_lanes_baselines.tuning.search import Search, SearchSpace, Stopping
from managed_lanes_env.scenario.fields import Number, Section, Whole
from managed_lanes_env.seam import Settings
from managed_lanes_env.utils.seeds import FIRST_TUNING_SEED, FIRST_VALIDATION_SEED


class Prices(NamedTuple):
    """The environment's arguments of the same names."""

    delay_price: float = 0.0
    slow_minute_price: float = 0.0

    @classmethod
    def of(cls, holder: Any) -> Self:
        return cls(holder.delay_price, holder.slow_minute_price)

    def flags(self) -> str:
        """As a command gives them."""
        named = self._asdict().items()
        return "".join(f" --{key.replace('_', '-')} {price:.15g}" for key, price in named if price)

    def suffix(self) -> str:
        """As a file's name has them, such as "-delay-1000"."""
        return self.flags().replace(" --", "-").replace("-price ", "-")


REVENUE_ALONE = Prices()


def unpriced(settings: Settings) -> Settings:
    return dataclasses.replace(settings, delay_price=0, slow_minute_price=0)


TUNING_DAYS = 10_000
SAMPLE_DAYS = 100  # the paper's sample average

Parameters: TypeAlias = dict[str, Any]
# Each method's name, what it found and, if it runs until it converges, why it stopped.
Found: TypeAlias = Sequence[tuple[str, Parameters] | tuple[str, Parameters, Stopping]]


class Trial(Section):
    """What one search method found."""

    method: str
    toll_interval: Whole | None = None
    validation_revenue: Number
    validation_reward: Number | None = None  # in dollars, where it was the aim
    chosen: bool = False
    stopping: Stopping | None = None
    parameters: dict[str, Any]

    def score(self) -> float:
        return self.validation_revenue if self.validation_reward is None else self.validation_reward


@dataclasses.dataclass(frozen=True)
class TuningTask(abc.ABC):
    """One policy to tune at the toll interval of `settings`, for revenue less their prices."""

    validation_days: ClassVar[int] = 2_000
    counts_days: ClassVar[bool] = True  # if not, progress is by whole jobs

    policy: str
    settings: Settings
    seed: int = 0
    effort: float = 1.0
    threads: int = 1
    shared: Parameters = dataclasses.field(default_factory=dict)  # given, and not searched
    base: Parameters = dataclasses.field(default_factory=dict)  # those of the policy it builds on
    advance: Advance | None = None  # hears of each day played, if `counts_days`
    is_dry_run: bool = False

    def rollouts(self, seeds: range) -> Rollouts:
        kind = DryRun if self.is_dry_run else VectorRollouts
        return kind(self.settings, seeds, self.threads, self.advance)

    @abc.abstractmethod
    def variant(self, parameters: Parameters) -> Any:
        """The policy with these parameters, as the rollouts take it."""

    def at(self, toll_interval: int) -> Self:
        settings = dataclasses.replace(self.settings, toll_interval=toll_interval)
        return dataclasses.replace(self, settings=settings)

    def interval_for_all(self) -> int:
        """The toll interval at which to search for parameters that will serve every interval."""
        return self.settings.toll_interval

    @property
    def max_toll(self) -> float:
        return self.settings.scenario.tolls.max_dollars

    @property
    def days_differ(self) -> bool:
        return self.settings.scenario.days_differ or self.settings.vehicles == "sampled"

    def times(self, count: float, fewest: int = 1) -> int:
        """A count of iterations, scaled by the effort."""
        return max(math.ceil(count * self.effort), fewest)

    def days(self, count: int = TUNING_DAYS, first: int = FIRST_TUNING_SEED) -> Any:
        """`rollouts` of so many days."""
        return self.rollouts(range(first, first + (count if self.days_differ else 1)))

    def sample(self, count: int = SAMPLE_DAYS) -> slice:
        """The first tuning days: all `count` of them, but for a hurried search."""
        return slice(max(math.ceil(count * min(self.effort, 1) ** 0.5), 4))

    def random(self, stream: int) -> np.random.Generator:
        """`stream` tells apart the random numbers of jobs on the same task."""
        return np.random.default_rng([self.seed, self.settings.toll_interval, stream])

    def search(self, space: SearchSpace, stream: int = 0) -> Search:
        return Search(self.days(), space, self.random(stream))

    def validation_dollars(self, parameters: Parameters) -> float:
        # All of them from an effort of 0.1, so that files of different effort can be compared.
        count = math.ceil(self.validation_days * min(10 * self.effort, 1))
        days = self.days(max(count, 4), FIRST_VALIDATION_SEED)
        return round(float(days.revenues(self.variant(parameters)).mean()), 2)


Method: TypeAlias = Callable[[Any], Found]  # takes its catalog's kind of TuningTask


class Tuner(NamedTuple):
    """How to tune one policy."""

    methods: Sequence[Method]  # independent searches, each a job
    # Carries parameters over to a nearby toll interval. None if they serve every interval.
    adapt: Callable[[Any, Parameters], Found] | None = None
    builds_on: str | None = None  # a simpler policy, whose tuned parameters become `task.base`
    # The parameters that are worked out once from the base, and then not searched.
    shared: Callable[[Any], Parameters] | None = None
    # Where the searches begin. It competes with their results, so they never return less.
    start: Callable[[Any], Parameters] | None = None
    resumes: bool = False  # whether its own earlier result may be the base


def days_needed(method: Method, task: TuningTask) -> float:
    """About the most days that `run_method` will play."""
    days: list[float] = []
    run_method(method, dataclasses.replace(task, advance=days.append, is_dry_run=True))
    return sum(days)


def run_method(method: Method, task: TuningTask) -> list[Trial]:
    for_revenue = dataclasses.replace(task, settings=unpriced(task.settings))
    is_priced = any(Prices.of(task.settings))
    return [
        Trial(
            method=name,
            toll_interval=task.settings.toll_interval,
            validation_revenue=for_revenue.validation_dollars(parameters),
            validation_reward=task.validation_dollars(parameters) if is_priced else None,
            stopping=stopping[0] if stopping else None,
            parameters=parameters,
        )
        for name, parameters, *stopping in method(task)
    ]
