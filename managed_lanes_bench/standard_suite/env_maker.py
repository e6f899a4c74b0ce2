"""What a learner is given."""

import os
from typing import Any

import gymnasium as gym

from managed_lanes_bench.standard_suite.budget import Budget
from managed_lanes_bench.standard_suite.result import mean_ratio
from managed_lanes_bench.standard_suite.scoring import play_policy, play_reference
from managed_lanes_bench.standard_suite.tasks import CURVE_DAYS, TASKS
from managed_lanes_env import load_scenario
from managed_lanes_env.models.interface import Interface
from managed_lanes_env.seam import BaseScenario
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.supervision import supervised_by

_FIXED = ("scenario", "roads", "vehicles", "vectorization_mode")


class EnvMaker:
    """The `make_env` that `suite` passes to a learner. Call it to get the task's environment.

    It can be sent to other processes on the same machine. They all draw on one budget.

    Attributes:
        id: The Gymnasium id of the environment.
        budget_days: How many days the learner may simulate in all.
    """

    def __init__(self, env_id: str, budget: Budget) -> None:
        self.id, self.budget_days = env_id, budget.days
        self._budget, self._process = budget, os.getpid()
        self._curve: dict[float, float] = {}  # the score, by the days of training

    def __call__(self, *, num_envs: int | None = None, sb3: bool = False, **arguments: Any) -> Any:
        """Make an environment.

        Args:
            num_envs: If you give it, you get a vector environment of this size.
            sb3: Whether to make a `ManagedLaneVecEnv`, the vector environment that
                Stable-Baselines3 takes.
            **arguments: Those of the environment, such as `toll_interval` or `reward_scale`.

        Returns:
            A new environment. Its seeds give other days than they do outside the suite.

        Raises:
            InputError: If an argument would change the road, its demand or its set of roads.
        """
        for name in _FIXED:
            if name in arguments:
                raise InputError(f"the suite chooses {name}; leave it out of make_env's arguments")
        with supervised_by(self._budget):
            if sb3:
                from managed_lanes_agents.sb3 import ManagedLaneVecEnv  # loads torch

                return ManagedLaneVecEnv(1 if num_envs is None else num_envs, self.id, **arguments)
            if num_envs is None:
                return gym.make(self.id, **arguments)
            return gym.make_vec(self.id, num_envs, **arguments)

    @property
    def scenario(self) -> BaseScenario:
        """The road, or the list of training roads."""
        scenario: BaseScenario = load_scenario(self.id)
        return scenario

    @property
    def days_left(self) -> float:
        """What is left of the budget."""
        return self._budget.days_left

    def steps_left(self, toll_interval: int = 5) -> int:
        """Convert what is left of the budget to steps.

        Args:
            toll_interval: The minutes in a step.

        Returns:
            The steps of all environments together, as Stable-Baselines3 counts them.
        """
        return self._budget.minutes_left // Interface(toll_interval).toll_interval

    def record(self, policy: Any) -> None:
        """Add a point to the learning curve, by playing validation days.

        It costs nothing from the budget, and so the learner is not told the score. The suite adds
        the last point, for the policy that the learner returns.

        Args:
            policy: The policy as it is now, in any form that `benchmark` takes.

        Raises:
            InputError: If the policy cannot be played, or this is not the learner's own process.
        """
        if os.getpid() != self._process:
            raise InputError("call make_env.record in the process that train was called in")
        days = TASKS[self.id], "validation", CURVE_DAYS
        with supervised_by(None):
            played = play_policy(policy, *days, self._budget.interfaces())
            self._curve[self._days_used()] = mean_ratio(played.revenue, play_reference(*days))

    def _days_used(self) -> float:
        return round(self.budget_days - self.days_left, 2)
