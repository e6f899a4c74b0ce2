"""What a tuning job is given, and the days that it may look at."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from managed_lanes_baselines._forms import FORMS, rules_for
from managed_lanes_baselines._paper.rollouts import Rollouts, watching
from managed_lanes_baselines._tuned import Trial
from managed_lanes_baselines._tuning.search import Search
from managed_lanes_baselines._tuning.space import Space
from managed_lanes_env._common.seeds import FIRST_TUNING_SEED, FIRST_VALIDATION_SEED
from managed_lanes_env._settings import Settings

TUNING_DAYS = 10_000
SAMPLE_DAYS = 100  # the paper's sample average
VALIDATION_DAYS = 2_000

Parameters: TypeAlias = dict[str, Any]
Found: TypeAlias = list[tuple[str, Parameters]]  # each method's name, and what it found


@dataclasses.dataclass(frozen=True)
class Problem:
    """One policy to tune at the toll interval of `settings`."""

    policy: str
    settings: Settings
    seed: int = 0
    effort: float = 1.0
    threads: int = 1
    shared: Parameters = dataclasses.field(default_factory=dict)  # given, and not searched

    def at(self, toll_interval: int) -> "Problem":
        observation = "sensors" if FORMS[self.policy].needs_sensors else "paper"
        settings = watching(self.settings, toll_interval, observation)
        return dataclasses.replace(self, settings=settings)

    @property
    def max_toll(self) -> float:
        return self.settings.scenario.tolls.max_dollars

    @property
    def days_differ(self) -> bool:
        scenario = self.settings.scenario
        chance = scenario.incidents.rate_per_day or scenario.detectors.relative_noise
        return bool(chance or scenario.demand.autoregressive or self.settings.vehicles == "sampled")

    def times(self, count: float, fewest: int = 1) -> int:
        """A count of iterations, scaled by the effort."""
        return max(math.ceil(count * self.effort), fewest)

    def days(self, count: int = TUNING_DAYS, first: int = FIRST_TUNING_SEED) -> Rollouts:
        seeds = range(first, first + (count if self.days_differ else 1))
        return Rollouts(self.settings, seeds, self.threads)

    def sample(self, count: int = SAMPLE_DAYS) -> slice:
        """The first tuning days: all `count` of them, but for a hurried search."""
        return slice(max(math.ceil(count * min(self.effort, 1) ** 0.5), 4))

    def space(self, parameters: Parameters, fields: Sequence[str], **options: Any) -> Space:
        rules = rules_for(self.policy, self.shared | parameters)
        return Space(rules, fields, self.max_toll, **options)

    def search(self, space: Space, stream: int = 0) -> Search:
        """`stream` tells apart the random numbers of jobs on the same problem."""
        random = np.random.default_rng([self.seed, self.settings.toll_interval, stream])
        return Search(self.days(), space, random)

    def validation_revenue(self, parameters: Parameters) -> float:
        days = self.days(self.sample(VALIDATION_DAYS).stop, FIRST_VALIDATION_SEED)
        return float(days.revenues(rules_for(self.policy, self.shared | parameters)).mean())


Method: TypeAlias = Callable[[Problem], Found]


class Tuner(NamedTuple):
    """How to tune one policy."""

    methods: Sequence[Method]  # independent searches, each a job
    # Carries parameters over to a nearby toll interval. None if they serve every interval.
    adapt: Callable[[Problem, Parameters], Found] | None = None


def run_method(method: Method, problem: Problem) -> list[Trial]:
    return [
        Trial(
            method=name,
            toll_interval=problem.settings.toll_interval,
            validation_revenue=round(problem.validation_revenue(parameters), 2),
            parameters=parameters,
        )
        for name, parameters in method(problem)
    ]
