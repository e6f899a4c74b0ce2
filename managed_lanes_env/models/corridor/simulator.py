"""The corridor model behind the seam: its state, and the compiled calls that change it."""

from collections.abc import Mapping
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.jit.threads import Threads
from managed_lanes_env.models.common import incidents
from managed_lanes_env.models.common.reset_options import Script, possible_roads, read_script
from managed_lanes_env.models.corridor import episode, forks, info, sign_rows
from managed_lanes_env.models.corridor.layout import FIRST_CELL
from managed_lanes_env.models.corridor.records import (
    Places,
    new_interface,
    new_scratch,
    new_state,
    params_for,
    sizes_of,
)
from managed_lanes_env.models.corridor.scenario.scenario import Corridor
from managed_lanes_env.models.settings import Settings
from managed_lanes_env.models.simulator import Simulator, Snapshot
from managed_lanes_env.scenario.sign_columns import LOG_HIGHEST_TOLL
from managed_lanes_env.utils.arrays import Floats, Observation
from managed_lanes_env.utils.errors import InputError

_PICKLE_VERSION = 2  # raise it, and convert older days, if places or groups change their order


class CorridorSimulator(Simulator):
    model = Corridor.model
    options = Script._fields
    _plays_lists = _makes_forks = True

    def __init__(self, settings: Settings, size: int, threads: int = 1) -> None:
        super().__init__(settings, size, threads)
        self._threads = Threads(min(threads, size))
        self.state = new_state(settings, size, self._threads.count)
        self._scratch = new_scratch(self._threads.count)
        self._records = [params_for(settings.scenario)]
        self._params = self._records[0].array
        self._sensors: Observation | None = None  # from which the rows of "signs" are made
        if settings.observation == "signs":
            self._records.append(sign_rows.records_for(settings.scenario))
            self._sensors = np.zeros((size, sizes_of(settings.scenario).sensors), np.float32)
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
        stored = {"demand_when_forked": np.zeros(())} | stored  # earlier releases had no forks
        for name, part in self.state._asdict().items():
            # numpy would pair fields by position. By name, a record may gain some, which stay 0.
            for field in stored[name].dtype.names or [...]:
                part[: self.size][field] = stored[name][field]
        self._choose_roads(np.arange(self.size), self.state.days["road"][: self.size])
        if self._sensors is not None:
            episode.observe_days(self._params, self._interface, self.state, self._sensors)

    @property
    def extra_info(self) -> dict[str, int | None]:
        sizes = sizes_of(self.settings.scenario)
        return {
            **dict.fromkeys(info.NUMBERS),
            **dict.fromkeys(info.BY_SIGN, sizes.signs),
            **dict.fromkeys(info.BY_CLASS, sizes.classes),
            **dict.fromkeys(info.BY_DESTINATION, sizes.destinations),
        }

    def _choose_roads(self, which: NDArray[np.intp], roads: NDArray[np.intp]) -> None:
        self._threads.settle()
        for records in self._records:
            records.require(roads.tolist())
        self.state.days["road"][which] = roads

    def _take_over(self, real: Self, sources: NDArray[np.intp]) -> None:
        real._threads.settle()
        forks.take_over(self.state, real.state, sources, self.settings.roads, self._params)

    def begin(
        self,
        which: NDArray[np.intp],
        keys: NDArray[np.uint64],
        observations: Observation,
        results: Floats,
    ) -> None:
        self._threads.settle()
        seen = observations if self._sensors is None else self._sensors
        episode.begin_days(self._params, self._interface, self.state, which, keys, seen, results)
        self._write_rows(observations)

    def observe(self, observations: Observation) -> None:
        self._threads.settle()
        seen = observations if self._sensors is None else self._sensors
        episode.observe_days(self._params, self._interface, self.state, seen)
        self._write_rows(observations)

    def step(self, actions: Floats, observations: Observation, results: Floats) -> bool:
        seen = observations if self._sensors is None else self._sensors
        arguments = self._step_arguments + (actions, seen, results)  # noqa: RUF005 (it is quicker)
        ended = self._threads.share(episode.step_days, arguments)[1]
        if seen is not observations:
            self._write_rows(observations)
        return ended

    def _write_rows(self, observations: Observation) -> None:
        if self._sensors is not None:
            roads = self.state.days["road"].copy()  # the kernel takes a contiguous array
            arguments = self._records[1].array, roads, self._sensors, LOG_HIGHEST_TOLL
            sign_rows.write_rows(*arguments, observations)

    def reprice(self, settings: Settings) -> None:
        self.settings, self._interface = settings, new_interface(settings)
        # numba unpacks a tuple slowly, so a step's kernel takes the state's arrays one by one.
        self._step_arguments = self._params, self._interface, self._scratch, *self.state

    def read_options(self, options: Mapping[str, Any], num_envs: int | None) -> Script:
        roads = possible_roads(self.settings, options, num_envs)
        return [self._script_for(road, options, num_envs) for road in roads][-1]

    @staticmethod
    def _script_for(scenario: Corridor, options: Mapping[str, Any], num_envs: int | None) -> Script:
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
        index, totals = self.state.days["road"][day], self.state.totals[day]
        scenario, params = cast(Corridor, self.settings.roads[index]), self._params[index]
        cells, traffic, places = scenario._cells, scenario.traffic, Places(scenario)
        beside = np.arange(cells.forks[0].boundary, cells.forks[-1].boundary + 1)
        step_minutes = traffic.step_seconds / 60
        minutes, density = np.full((2, cells.count), np.nan), np.zeros((2, cells.count))
        for road, at in enumerate([np.arange(cells.count), beside]):
            if road and not scenario.road.managed_lanes:
                break
            place = FIRST_CELL + at + road * places.to_managed
            minutes[road, at] = step_minutes + self._scratch["lateness"][0, place]
            lane_miles = params["lanes"][place] * traffic.cell_miles
            density[road, at] = totals[place] / lane_miles
        # Those who cannot leave an entrance in one step are its queue, and are not on the road.
        ramps = [places.ramp[each] for each in cells.entrances] if traffic.entrance_queues else []
        waiting = np.maximum(totals[ramps] - params["capacity"][ramps], 0)
        if ramps:
            lane_miles = params["lanes"][ramps[0]] * traffic.cell_miles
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
