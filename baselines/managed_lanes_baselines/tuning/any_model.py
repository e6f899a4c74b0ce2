"""Tuning a fixed toll and a schedule, each with a toll for every sign, on a road of any model."""

from typing import Any

import numpy as np

from managed_lanes_baselines.tuning.rollouts import Variants
from managed_lanes_baselines.tuning.search import SearchSpace, five_figures
from managed_lanes_baselines.tuning.task import Found, Parameters, Tuner, TuningTask
from managed_lanes_env.envs.playing import BatchPolicy
from managed_lanes_env.seam import Floats, Settings

_MOST_SLICES = 24


class ScheduleSpace(SearchSpace):
    """A toll for each sign in each of some equal slices of an episode."""

    def __init__(self, settings: Settings, slices: int) -> None:
        self._shape = slices, len(settings.scenario.signs)
        self._steps, cap = settings.steps_a_day, settings.scenario.tolls.max_dollars
        self.start = np.zeros(self._shape).ravel()
        self.highest, self._offsets = self.start + cap, self.start + cap / 200

    def rules(self, points: Floats) -> Variants:
        return Variants(self._policy, self.clip(np.atleast_2d(points)))

    def parameters(self, point: Floats) -> dict[str, Any]:
        slices, signs = self._shape
        tolls = five_figures(point).reshape(self._shape if signs > 1 else slices).tolist()
        return {"tolls": tolls} if slices > 1 else {"toll": tolls[0]}

    def _policy(self, points: Floats) -> BatchPolicy:
        tolls = points.reshape(-1, *self._shape)
        return lambda step, _: tolls[:, step * self._shape[0] // self._steps]


class ScheduleTask(TuningTask):
    def variant(self, parameters: Parameters) -> Variants:
        tolls = _rows(parameters)
        return ScheduleSpace(self.settings, len(tolls)).rules(np.ravel(tolls))


def slice_count(settings: Settings) -> int:
    """Up to 24. Each has as many steps as the others, unless that would leave too few slices."""
    steps = settings.steps_a_day
    most = min(steps, _MOST_SLICES)
    return next((count for count in range(most, most // 2, -1) if steps % count == 0), most)


def _fixed(task: TuningTask) -> Found:
    """A grid of one toll for all signs, and then each sign on its own."""
    search, days = task.search(ScheduleSpace(task.settings, 1)), task.sample(40)
    grid = np.geomspace(task.max_toll / 1000, task.max_toll, 40)
    point = search.best_of(np.add.outer(grid, search.space.start), days)
    point = search.coordinates(point, days, np.geomspace(1, 0.02, task.times(12, 3)))
    return [("grid and coordinate search", search.space.parameters(point))]


def flat_schedule(task: TuningTask) -> Parameters:
    """The base's fixed tolls, in every slice."""
    return {"tolls": [task.base["toll"]] * slice_count(task.settings)}


def _time_of_use(task: TuningTask) -> Found:
    search = task.search(ScheduleSpace(task.settings, slice_count(task.settings)))
    flat = np.resize(task.base["toll"], len(search.space.start))
    stepped = search.coordinates(flat, task.sample(8), np.geomspace(2, 0.3, task.times(6, 2)))
    end = search.adam(stepped, task.times(100, 5), rate=0.15, days=4)
    points = {"coordinate search": stepped, "Adam": end}
    return [(name, {"tolls": _rows(search.space.parameters(it))}) for name, it in points.items()]


def _rows(parameters: Parameters) -> Any:
    return parameters.get("tolls") or [parameters["toll"]]


TUNERS = {
    "time-of-use": Tuner([_time_of_use], builds_on="fixed", start=flat_schedule),
    "fixed": Tuner([_fixed]),
}
