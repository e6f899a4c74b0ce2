"""The days behind an environment: their state, and the compiled calls that change it."""

import functools

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env._common.arrays import Floats, Observation
from managed_lanes_env._compiled.simd import PACK
from managed_lanes_env._compiled.threads import Threads
from managed_lanes_env._paper.kernel import episode
from managed_lanes_env._paper.kernel.layout import Pack
from managed_lanes_env._paper.kernel.records import growing_state, model_for, most_cohorts
from managed_lanes_env._settings import Settings


class Batch:
    """Each method writes to the arrays that it is given, a row or a column for each day."""

    def __init__(self, settings: Settings, size: int, threads: int = 1) -> None:
        self._settings, self._model = settings, model_for(settings)
        self.state, self._crowded = growing_state(settings, size)
        self._threads = Threads(min(threads, len(self.state.roads)))

    def begin(
        self,
        which: NDArray[np.intp],
        keys: NDArray[np.uint64],
        observations: Observation,
        results: Floats,
    ) -> None:
        self._threads.settle()
        episode.begin_days(self._model, self.state, which, keys, observations, results)

    def observe(self, observations: Observation) -> None:
        self._threads.settle()
        episode.observe_days(self._model, self.state, observations)

    def step(self, actions: Floats, observations: Observation, results: Floats) -> bool:
        """Step each day that is not over, and return whether any ended."""
        # numba unpacks a tuple slowly, so this kernel takes the state's arrays one by one.
        arguments = self._model, *self.state, actions, observations, results
        _, ended, cohorts = self._threads.share(episode.step_days, arguments)
        self.make_room(cohorts)
        if ended:
            self._threads.split(functools.partial(self._end_days, results), len(self.state.roads))
        return ended

    def make_room(self, cohorts: int) -> None:
        """Make sure that a road with so many cohorts can take another step."""
        if cohorts > self._crowded:
            size = len(self.state.days)
            self.state, self._crowded = growing_state(self._settings, size, self.state, cohorts)

    def close(self) -> None:
        self._threads.close()

    def _end_days(self, results: Floats, first: int, last: int) -> None:
        days, roads, segments, cohorts, readings = self.state
        room = np.empty((2, most_cohorts(self._settings.scenario)), cohorts.dtype)
        like = np.empty_like  # the kernel copies each pack into the spare
        spare = Pack(
            like(days[:PACK]), like(roads[0]), like(segments[0]), room, like(readings[:PACK])
        )
        episode.end_days(self._model, self.state, first, last, results, spare)
