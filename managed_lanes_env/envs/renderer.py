"""An environment's side of rendering: keep the day so far, and draw only when asked."""

from collections import deque
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from managed_lanes_env.models.settings import Settings
from managed_lanes_env.models.simulator import INFO_KEYS, REVENUE, Simulator, result_rows
from managed_lanes_env.rendering.scene import Scene
from managed_lanes_env.scenario.base import BaseScenario
from managed_lanes_env.utils.arrays import Floats

if TYPE_CHECKING:
    from managed_lanes_env.rendering.window import Window

LOGGED = slice(REVENUE, None)  # all but the minute


class Renderer:
    """Draws the days of a batch.

    Attributes:
        log: The `LOGGED` results of the latest steps. The days of a batch step together, so a day
            that is n steps old owns the last n entries, and a reset has nothing to clear.
        frames_a_second: The pace at which an hour of the day takes a second.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._window: Window | None = None
        self.log: deque[Any] = deque(maxlen=settings.steps_a_day)
        self.frames_a_second = 60 // settings.toll_interval

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_window": None}  # a copy opens its own

    def frames(
        self, mode: str | None, simulator: Simulator, begun: bool, roads: NDArray[np.intp] | None
    ) -> tuple[Any, ...]:
        """One for each day. On a list, `roads` has the index of each day's road."""
        count = simulator.size
        if mode is None:
            gym.logger.warn('render() draws nothing without a render_mode, such as "rgb_array"')
            return (None,) * count
        if not begun:
            raise ResetNeeded("the day has not begun; call reset() before render()")
        log, rows = self._logged(simulator)
        draw, frames = self._drawer(mode), []
        for day in range(count):
            scenario = self._settings.roads[0 if roads is None else roads[day]]
            now = simulator.snapshot(day)
            taken = (now.minute - scenario.episode_minutes.start) // self._settings.toll_interval
            so_far = {key: log[len(log) - taken :, row, day] for key, row in rows.items()}
            if roads is not None:
                so_far = {key: _unpadded(key, values, scenario) for key, values in so_far.items()}
            frames.append(draw(Scene(scenario, scenario.name, now, so_far)))
        return tuple(frames)

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def _logged(self, simulator: Simulator) -> tuple[Floats, dict[str, int | slice]]:
        """A day's worth of results by step, row and day, and the rows of each key of `info`."""
        count, extra = result_rows(simulator)
        log = np.zeros((self._settings.steps_a_day, count, simulator.size))
        # One by one, as an environment that 0.1 pickled has shorter entries.
        for step, entry in zip(log[len(log) - len(self.log) :, LOGGED], self.log, strict=True):
            step[: len(entry)].flat = entry
        return log, {key: row for row, key in enumerate(INFO_KEYS)} | extra

    def _drawer(self, mode: str) -> Any:
        if mode == "ansi":
            from managed_lanes_env.rendering.terminal import draw_text

            return draw_text
        if mode == "human":
            from managed_lanes_env.rendering.window import Window

            self._window = self._window or Window(self.frames_a_second)
            return self._window.show
        from managed_lanes_env.rendering.frame import draw_frame

        return draw_frame


def _unpadded(key: str, by_step: Floats, road: BaseScenario) -> Floats:
    if key.endswith("_by_class") and road.sketch:
        return by_step[:, : len(road.sketch.classes)]
    return by_step[:, : len(road.signs)] if key.endswith("_by_sign") else by_step
