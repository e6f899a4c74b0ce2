"""The corridor model behind the seam: its state, and the compiled calls that change it."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.jit.threads import Threads
from managed_lanes_env.models.common import incidents
from managed_lanes_env.models.common.reset_options import Script, read_script
from managed_lanes_env.models.corridor import episode, info
from managed_lanes_env.models.corridor.layout import FIRST_CELL
from managed_lanes_env.models.corridor.records import Places, new_scratch, new_state, params_for
from managed_lanes_env.models.corridor.scenario.scenario import Corridor
from managed_lanes_env.models.settings import Settings
from managed_lanes_env.models.simulator import Simulator, Snapshot
from managed_lanes_env.utils.arrays import Floats, Observation
from managed_lanes_env.utils.errors import InputError

_PICKLE_VERSION = 2  # raise it, and convert older days, if places or groups change their order


class CorridorSimulator(Simulator):
    model = Corridor.model
    options = Script._fields

    def __init__(self, settings: Settings, size: int, threads: int = 1) -> None:
        super().__init__(settings, size, threads)
        self._threads = Threads(min(threads, size))
        self.state = new_state(settings, size, self._threads.count)
        self._scratch = new_scratch(settings, self._threads.count)
        self.reprice(settings)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy makes its own records, which are large, and aligned in memory."""
        self._threads.settle()
        days = {name: part[: self.size] for name, part in self.state._asdict().items()}
        arguments = self.settings, self.size, self._threads.count
        return type(self), arguments, days | {"format_version": _PICKLE_VERSION}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        if stored["format_version"] > _PICKLE_VERSION:
            raise InputError("a newer managed-lanes-env pickled this corridor; upgrade to load it")
        if stored["format_version"] == 1:  # by day, group and place, with the totals last
            groups, old = np.zeros_like(self.state.groups[: self.size]), stored["vehicles"]
            groups[..., : old.shape[1] - 1] = old[:, :-1].swapaxes(1, 2)
            stored = stored | {"totals": old[:, -1], "groups": groups}
        for name, part in self.state._asdict().items():
            # numpy would pair fields by position. By name, a record may gain some, which stay 0.
            for field in stored[name].dtype.names or [...]:
                part[: self.size][field] = stored[name][field]

    @property
    def _scenario(self) -> Corridor:
        return cast(Corridor, self.settings.scenario)

    @property
    def extra_info(self) -> dict[str, int | None]:
        scenario = self._scenario
        return {
            **dict.fromkeys(info.NUMBERS),
            **dict.fromkeys(info.BY_SIGN, len(scenario.signs)),
            **dict.fromkeys(info.BY_CLASS, len(scenario.drivers.shares)),
            **dict.fromkeys(info.BY_DESTINATION, len(scenario.destinations)),
        }

    def begin(
        self,
        which: NDArray[np.intp],
        keys: NDArray[np.uint64],
        observations: Observation,
        results: Floats,
    ) -> None:
        self._threads.settle()
        episode.begin_days(self._params, self.state, which, keys, observations, results)

    def observe(self, observations: Observation) -> None:
        self._threads.settle()
        episode.observe_days(self._params, self.state, observations)

    def step(self, actions: Floats, observations: Observation, results: Floats) -> bool:
        # numba unpacks a tuple slowly, so this kernel takes the state's arrays one by one.
        arguments = self._params, self._scratch, *self.state, actions, observations, results
        return self._threads.share(episode.step_days, arguments)[1]

    def reprice(self, settings: Settings) -> None:
        self.settings, self._params = settings, params_for(settings)

    def read_options(self, options: Mapping[str, Any], num_envs: int | None) -> Script:
        scenario = self._scenario
        if options.get("hourly_demand") is not None and scenario.demand is None:
            raise InputError(
                f"hourly_demand replaces a scenario's [demand], and {scenario.name!r} has none; "
                "to change its demand, use scenario.replace(trips=...)"
            )
        script = read_script(options, scenario._check_closure, num_envs)
        for index, (start, duration, _, _) in enumerate(script.incidents or ()):
            scenario.period._check_meets(start, start + duration, f"incidents[{index}]")
        return script

    def script(self, options: Script, which: NDArray[np.intp]) -> None:
        options.apply(self.state.days[: self.size], which)

    def snapshot(self, day: int) -> Snapshot:
        """A segment is a cell here. All origins count as the free road's."""
        self._threads.settle()
        episode.time_day(self._params, self._scratch, self.state, day)
        scenario, totals = self._scenario, self.state.totals[day]
        cells, traffic, places = scenario._cells, scenario.traffic, Places(scenario)
        beside = np.arange(cells.forks[0].boundary, cells.forks[-1].boundary + 1)
        step_minutes = traffic.step_seconds / 60
        minutes, density = np.full((2, cells.count), np.nan), np.zeros((2, cells.count))
        for road, at in enumerate([np.arange(cells.count), beside]):
            place = FIRST_CELL + at + road * places.to_managed
            minutes[road, at] = step_minutes + self._scratch["lateness"][0, place]
            lane_miles = self._params["lanes"][0, place] * traffic.cell_miles
            density[road, at] = totals[place] / lane_miles
        # Those who cannot leave an entrance in one step are its queue, and are not on the road.
        ramps = [places.ramp[each] for each in cells.entrances] if traffic.entrance_queues else []
        waiting = np.maximum(totals[ramps] - self._params["capacity"][0, ramps], 0)
        if ramps:
            lane_miles = scenario.road.managed_lanes * traffic.cell_miles
            density[1, beside[0]] -= waiting[0] / lane_miles
        return Snapshot(
            int(self.state.days["minute"][day]),
            traffic.free_flow_mph * (step_minutes / minutes),
            density,
            np.array([totals[places.origins].sum(), waiting.sum()]),
            minutes[:, beside].sum(axis=1),
            incidents.listed(self.state.days[day]),
            totals[places.origins][1:].tolist(),
            waiting.tolist(),
        )

    def close(self) -> None:
        self._threads.close()
