"""The paper's model behind the seam: its state, and the compiled calls that change it."""

import functools
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.jit.simd import PACK
from managed_lanes_env.jit.threads import Threads
from managed_lanes_env.models.common import contract, incidents
from managed_lanes_env.models.common.reset_options import Script, possible_roads, read_script
from managed_lanes_env.models.paper import episode, forks, records
from managed_lanes_env.models.paper.layout import COPIED_FIELDS, ENTRANCE, Pack, State
from managed_lanes_env.models.paper.scenario.road import check_closure_fits
from managed_lanes_env.models.paper.scenario.scenario import Scenario
from managed_lanes_env.models.settings import Settings
from managed_lanes_env.models.simulator import Simulator, Snapshot
from managed_lanes_env.utils.arrays import Floats, Observation

# What the time of a day depends on, from the least to the most
_COSTLY = ("peak_load", "segment_count", "spreads")


class PaperSimulator(Simulator):
    model = Scenario.model
    options = Script._fields
    _plays_lists = _makes_forks = True

    def __init__(self, settings: Settings, size: int, threads: int = 1) -> None:
        super().__init__(settings, size, threads)
        self.state, self._crowded = records.growing_state(settings, size)
        self._threads = Threads(min(threads, len(self.state.roads)))
        self._find_records()

    def __getstate__(self) -> dict[str, Any]:
        """A copy finds its own records, which are large."""
        found = ("_records", "_scenarios", "_interface", "_places", "_step_arguments")
        return {name: it for name, it in vars(self).items() if name not in found}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        self.__dict__.update(attributes, size=len(attributes["state"].days))
        # An earlier release's pickle has another name for the settings, and other records.
        self.settings = self.__dict__.pop("_settings", None) or self.settings
        for name in ("_model", "_params"):
            self.__dict__.pop(name, None)
        if "road" not in (self.state.days.dtype.names or ()):
            self.state = self._laid_out_again(self.state)
        self._find_records()

    def _laid_out_again(self, old: State) -> State:
        """A state from the time when the days of a pack shared their road's numbers."""
        new = records.new_state(self.settings, self.size, old.cohorts.shape[2])
        for source, target in ((old.days, new.days), (old.roads, new.roads)):
            for name in set(source.dtype.names or ()) - {"padding", *COPIED_FIELDS}:
                target[name] = source[name]
        return old._replace(days=new.days, roads=new.roads)

    def _find_records(self) -> None:
        self._records = records.scenarios_for(self.settings.scenario, self.settings.vehicles)
        self._records.require(self.state.days["road"].tolist())
        self._scenarios, self._interface = self._records.array, records.interface_for(self.settings)
        self._most_cohorts = records.sizes_of(self.settings.scenario).most_cohorts
        self._places = np.argsort(self.state.days["index"])  # in the state, of each day
        self.use_state(self.state)

    def use_state(self, state: State) -> None:
        self.state = state
        # numba unpacks a tuple slowly, so a step's kernel takes the state's arrays one by one.
        self._step_arguments = self._scenarios, self._interface, *state

    def _choose_roads(self, which: NDArray[np.intp], roads: NDArray[np.intp]) -> None:
        """A pack is as slow as its slowest day, so these days swap places to join their like."""
        self._threads.settle()
        self._records.require(roads.tolist())
        likeness = (self._scenarios[name][roads] for name in _COSTLY)
        order, places = np.lexsort((roads, *likeness)), np.sort(self._places[which])
        self._places[which[order]] = places
        self.state.days["index"][places] = which[order]
        self.state.days["road"][places] = roads[order]
        records.put_on_roads(self.state, places, self._scenarios, roads[order])

    def _take_over(self, real: Self, sources: NDArray[np.intp]) -> None:
        real._threads.settle()
        if (cohorts := int(real.state.roads["rows"].max())) > self._crowded:
            self.make_room(cohorts)
        places = real._places[sources[self.state.days["index"]]]
        forks.take_over(self.state, real.state, places, self.settings.roads)

    def begin(
        self,
        which: NDArray[np.intp],
        keys: NDArray[np.uint64],
        observations: Observation,
        results: Floats,
    ) -> None:
        self._threads.settle()
        arguments = self.state, self._places[which], keys, observations, results
        episode.begin_days(self._scenarios, self._interface, *arguments)

    def observe(self, observations: Observation) -> None:
        self._threads.settle()
        episode.observe_days(self._scenarios, self._interface, self.state, observations)

    def step(self, actions: Floats, observations: Observation, results: Floats) -> bool:
        arguments = self._step_arguments + (actions, observations, results)  # noqa: RUF005 (quicker)
        _, ended, cohorts = self._threads.share(episode.step_days, arguments)
        if cohorts > self._crowded:
            self.make_room(cohorts)
        if ended:
            self._threads.split(functools.partial(self._end_days, results), len(self.state.roads))
        return ended

    def make_room(self, cohorts: int) -> None:
        """Grow, so that a road with so many cohorts can take another step."""
        grown, self._crowded = records.growing_state(self.settings, self.size, self.state, cohorts)
        self.use_state(grown)

    def reprice(self, settings: Settings) -> None:
        self.settings, self._interface = settings, self._interface.copy()
        contract.fill_interface(self._interface[0], settings)
        self.use_state(self.state)

    def read_options(self, options: Mapping[str, Any], num_envs: int | None) -> Script:
        roads = dict.fromkeys(it.road for it in possible_roads(self.settings, options, num_envs))
        checks = (functools.partial(check_closure_fits, road) for road in roads)
        return [read_script(options, check, num_envs) for check in checks][-1]

    def script(self, options: Script, which: NDArray[np.intp]) -> None:
        options.apply(self.state.days, which, self._places[which])

    def snapshot(self, day: int) -> Snapshot:
        state, place = self.state, self._places[day]
        p, d = divmod(place, PACK)
        roads, entrances = state.roads[p], state.segments[p, :, ENTRANCE]
        segments = state.segments[p, :, ENTRANCE + 1 : roads["segment_count"][0, d] + 1]
        vehicles = np.maximum(segments["vehicles"][..., d], 0)
        queued_share = np.minimum(segments["queue"][..., d] / np.maximum(vehicles, 1e-9), 1)
        return Snapshot(
            int(state.days["minute"][place]),
            60 * segments["speed"][..., d] * (1 - queued_share),
            vehicles * roads["per_lane_mile"][:, d, np.newaxis],
            entrances["queue"][:, d].copy(),
            roads["travel_time"][:, d].copy(),
            incidents.listed(state.days[place]),
        )

    def cohort_count(self) -> int:
        """On all roads together, which the time of a step follows."""
        return int(self.state.roads["cohort_count"].sum())

    def close(self) -> None:
        self._threads.close()

    def _end_days(self, results: Floats, first: int, last: int) -> None:
        days, roads, segments, cohorts, readings = self.state
        room = np.empty((2, self._most_cohorts), cohorts.dtype)
        like = np.empty_like  # the kernel copies each pack into the spare
        spare = Pack(
            like(days[:PACK]), like(roads[0]), like(segments[0]), room, like(readings[:PACK])
        )
        episode.end_days(self._scenarios, self._interface, self.state, first, last, results, spare)
