"""A corridor's layout, from its stations: cells, lanes, sections, ramps and trips.

Real ramps lie too close together for the model's cells, and many have no counts. So the road is cut
into sections, and one off-ramp and one on-ramp stand for all the real ones near each cut.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from managed_lanes_bench.calibration.freeway.measures import DAYTIME, GOOD_GEH, cell_at, geh
from managed_lanes_bench.calibration.freeway.stations import CarpoolLane, Stations
from managed_lanes_env import Corridor
from managed_lanes_env.models.common.contract import SERVICE_MPH
from managed_lanes_env.models.corridor.scenario.road import END, START
from managed_lanes_env.scenario.operator import MAX_LOCK_MINUTES
from managed_lanes_env.seam import Floats
from managed_lanes_env.utils.arrays import HOURS
from managed_lanes_env.utils.errors import InputError

_ENTRANCE_MILES, _CARPOOL_ENTRANCE_MILES = 4.0, 2.0
_STEP_SECONDS, _LONG_ROAD_MILES = 30, 24  # a longer road gets steps and cells twice as long
# A step of the simulator takes longer with every section, so the road gets few.
SECTION_MILES, _SHORTEST_MEAN_MILES, _MOST_SECTIONS = 2.0, 1.5, (12, 20)
TURNOVER_A_MILE = 0.05  # the share of traffic that leaves and is replaced, where no ramp is counted
_ENOUGH_GOOD_FLOWS = 0.97  # of station-hours. Sections are added until their means give it.
_FEWEST_CELLS, _MOST_CELLS = 6, 80
_FREE_FLOW_ABOVE_MPH, _OF_THE_FASTEST = 50, 0.93
_LANE_CAPACITIES, _WAVE_MPH = (1800, 2400), (10, 22)  # the ranges that a fit may use
_SPARE_CAPACITY = 1.15  # over the highest mean flow, where there is no bottleneck
FIRST_CAPACITY = 1.06  # the same, as the search begins
_RAMP_LANE_VEHICLES_PER_HOUR = 1200


class Unknowns(NamedTuple):
    demand: Floats  # vehicles an hour, by quarter hour and section, with those who will divert
    capacity: Floats  # vehicles an hour, by hour and cell
    jam_density: float
    carpool_shares: Floats | None = None  # by hour and trip, if there is a carpool lane


class Sections:
    """All that is read straight from the stations, and the scenario for any `Unknowns`."""

    def __init__(
        self, stations: Stations, base: Corridor, managed_lanes: int, jam_density: float | None
    ) -> None:
        self._base, self._has_lane = base, bool(stations.carpool_lane)
        self.entrance_miles = _CARPOOL_ENTRANCE_MILES if self._has_lane else _ENTRANCE_MILES
        daytime = stations.daily_mph[:, :, DAYTIME]
        free = daytime[daytime > min(_FREE_FLOW_ABOVE_MPH, np.nanmedian(daytime) - 1)]
        # The model has one speed for all free flow, where a real road slows a little as it fills.
        fastest = np.nanmax(_medians(stations.mean.mph[:, DAYTIME]))
        free_flow_mph = round(float(max(np.median(free), _OF_THE_FASTEST * fastest)), 1)
        step_seconds = _STEP_SECONDS * (2 if stations.miles[-1] > _LONG_ROAD_MILES else 1)
        self.cell_miles = free_flow_mph * step_seconds / 3600
        # One more cell lets the managed lanes pass every bottleneck before they end.
        self.cells = round(stations.miles[-1] / self.cell_miles) + 1
        if not _FEWEST_CELLS <= self.cells <= _MOST_CELLS:
            hours = np.multiply([_FEWEST_CELLS - 1.5, 2 * _MOST_CELLS - 1], _STEP_SECONDS / 3600)
            shortest, longest = free_flow_mph * hours
            raise InputError(
                f"the stations span {stations.miles[-1]:.4g} miles, and a corridor must have "
                f"{shortest:.1f} to {longest:.0f}; check the mileposts' unit, or choose a part "
                "with --min-milepost and --max-milepost"
            )
        self.miles = self.mile(self.cells)
        counted = np.isfinite(stations.mean.vehicles_per_hour).any(axis=1)
        flows = np.array([_filled(each) for each in stations.mean.vehicles_per_hour[counted]])
        cell = cell_at(stations.miles[counted], self.cell_miles, self.cells)
        self.cuts = self._cuts(flows, cell)
        section = np.searchsorted(self.cuts, cell, side="right") - 1
        demand = np.transpose([flows[section == s].mean(axis=0) for s in range(len(self.cuts) - 1)])
        demand = np.maximum(demand, 1)
        self.free_flows = demand
        if stations.carpool_lane:
            demand = demand + self._lane_flows(stations.carpool_lane)
        self.pairs = np.transpose(np.triu_indices(demand.shape[1]))  # first and last section
        self._turnover, self.counted_cuts = self._find_turnover(stations, demand)

        peaks = self.free_flows.max(axis=0)
        lanes = np.array([self._lanes(stations, *ends) for ends in pairwise(self.cuts)])
        lanes = np.fmax(lanes, np.ceil(1.05 * peaks / _LANE_CAPACITIES[1]))
        lane_capacity = round(np.clip(_SPARE_CAPACITY * max(peaks / lanes), *_LANE_CAPACITIES), -1)
        self.lanes = np.repeat(lanes.astype(int), np.diff(self.cuts))
        self.lanes[[0, -1]] += managed_lanes  # where the two roads are one
        self.lanes_capacity = self.lanes * lane_capacity
        self.traffic = {
            "step_seconds": step_seconds,
            "free_flow_mph": free_flow_mph,
            "lane_capacity_per_hour": lane_capacity,
        }
        self.jam_densities = [
            jam_density or lane_capacity * (1 / free_flow_mph + 1 / wave_mph)
            for wave_mph in reversed(_WAVE_MPH)
        ]
        capacity = np.repeat(FIRST_CAPACITY * peaks, np.diff(self.cuts))
        capacity = np.tile(np.minimum(capacity, 0.99 * self.lanes_capacity), (HOURS, 1))
        density = jam_density or math.sqrt(math.prod(self.jam_densities))
        self.first_guess = Unknowns(demand, capacity, density)
        self.trip_noise = self._noise(stations)

    def mile(self, boundary: int | np.integer[Any]) -> float:
        return round(float(boundary * self.cell_miles), 2)

    def _cuts(self, flows: Floats, cell: NDArray[np.intp]) -> list[int]:
        """The boundaries, ends included, that leave the most alike flows in each section."""
        hourly = flows[:, DAYTIME].reshape(len(flows), -1, 4).mean(axis=2)

        @functools.cache
        def errors(start: int, stop: int) -> Floats:
            inside = hourly[(cell >= start) & (cell < stop)]
            return np.abs(geh(inside, inside.mean(axis=0))) if len(inside) else inside

        @functools.cache
        def misfit(start: int, stop: int) -> float:
            # The first and last two cells are kept clear for the managed lanes' ends.
            if not len(errors(start, stop)) or stop in (1, self.cells - 1):
                return math.inf
            # Of cuts that fit equally well, take the most even.
            uneven = ((stop - start) * self.cell_miles / SECTION_MILES) ** 2
            return float(np.mean(errors(start, stop) ** 2, axis=1).sum() + 3 * uneven)

        best = {0: (0.0, [0])}  # by the last cut, with one more section allowed in each pass
        most = int(np.clip(self.miles / _SHORTEST_MEAN_MILES, *_MOST_SECTIONS))
        for count in range(1, most + 1):
            best |= {
                stop: min(
                    (cost + misfit(start, stop), [*cuts, stop])
                    for start, (cost, cuts) in best.items()
                )
                for stop in range(1, self.cells + 1)
            }
            cuts = best[self.cells][1]
            good = np.vstack([errors(*ends) for ends in pairwise(cuts)]) < GOOD_GEH
            if count >= self.miles / SECTION_MILES and good.mean() >= _ENOUGH_GOOD_FLOWS:
                break
        return cuts

    def _lane_flows(self, lane: CarpoolLane) -> Floats:
        """By quarter hour and section, from the stations in it, or else from the nearest."""
        flows, cell = [], cell_at(lane.miles, self.cell_miles, self.cells)
        for start, stop in pairwise(self.cuts):
            away = np.abs(cell - cell.clip(start, stop - 1))
            near = lane.vehicles_per_hour[away == away.min()]
            flows.append(np.median([_filled(each) for each in near], axis=0))
        return np.transpose(flows)

    def _lanes(self, stations: Stations, start: int, stop: int) -> float:
        """The lower median, since a station beside a ramp often counts an auxiliary lane too."""
        cell = cell_at(stations.miles, self.cell_miles, self.cells)
        lanes = stations.lanes[(cell >= start) & (cell < stop) & (stations.lanes > 0)]
        return float(np.quantile(lanes, 0.5, method="lower")) if len(lanes) else math.nan

    def _find_turnover(self, stations: Stations, demand: Floats) -> tuple[Floats, list[bool]]:
        """By quarter hour and cut, the share of traffic that leaves and is replaced there.

        Mainline stations show only the difference between a cut's two ramps. Counted ramps are a
        lower limit for each, since other ramps near the cut may have no counts.
        """
        miles = np.array(self.cuts[1:-1]) * self.cell_miles
        edges = [0, *(miles[1:] + miles[:-1]) / 2, self.miles]
        gain, through = np.diff(demand, axis=1), np.minimum(demand[:, 1:], demand[:, :-1])
        shares, counted = np.zeros_like(gain), []
        for cut in range(len(miles)):
            near = [ramp for ramp in stations.ramps if edges[cut] <= ramp.mile < edges[cut + 1]]
            counted.append(bool(near))
            on, off = (
                sum(_filled(ramp.vehicles_per_hour) for ramp in near if ramp.is_on_ramp == is_on)
                for is_on in (True, False)
            )
            both = np.maximum(on - gain[:, cut].clip(0), off - (-gain[:, cut]).clip(0))
            assumed = 1 - (1 - TURNOVER_A_MILE) ** (edges[cut + 1] - edges[cut])
            shares[:, cut] = both / through[:, cut] if near else assumed
        return shares.clip(0, 0.5), counted

    def trips(self, demand: Floats, quarter: int | NDArray[np.intp]) -> Floats:
        """Vehicles an hour for each of `pairs`. All who pass an off-ramp are as likely to leave."""
        through = np.minimum(demand[..., 1:], demand[..., :-1]) * (1 - self._turnover[quarter])
        none = np.zeros((*demand.shape[:-1], 1))
        joining = demand - np.concatenate([none, through], axis=-1)
        staying = np.concatenate([through, none], axis=-1) / demand
        reaching = np.cumprod(np.concatenate([none + 1, staying[..., :-1]], axis=-1), axis=-1)
        first, last = self.pairs.T
        return np.asarray((joining / reaching)[..., first] * (reaching * (1 - staying))[..., last])

    def _noise(self, stations: Stations) -> dict[str, float]:
        """How much whole days differ, and then how much quarter hours do in free flow."""
        usual = stations.mean.vehicles_per_hour[:, None, DAYTIME]
        counts = stations.daily_vehicles_per_hour[:, :, DAYTIME]
        ratios = np.ma.masked_invalid(counts / np.where(usual > 0, usual, np.nan))
        levels = np.ma.masked_invalid(_medians(ratios.mean(axis=2).filled(np.nan)))
        days = levels.count()
        if days < 2:
            return {"day": 0.0, "slice": 0.0}
        jammed = stations.daily_mph[:, :, DAYTIME] < _FREE_FLOW_ABOVE_MPH
        rest = np.ma.masked_where(jammed, ratios / levels[:, None] - 1).compressed()
        # The median of the sizes passes over incidents, and 1.48 makes it a standard deviation.
        spread = 1.48 * np.median(np.abs(rest)) * math.sqrt(days / (days - 1)) if rest.size else 0
        # A station counts several trips, whose noise partly cancels.
        trips = self.trips(self.first_guess.demand, np.arange(len(self._turnover)))[DAYTIME].mean(0)
        passing = [trips[(self.pairs[:, 0] <= s) & (s <= self.pairs[:, 1])] for s in self._sections]
        kept = np.mean([np.linalg.norm(each) / each.sum() for each in passing])
        noise = {"day": levels.std(ddof=1), "slice": spread / kept}
        return {key: round(min(float(value), 0.5), 3) for key, value in noise.items()}

    @property
    def _sections(self) -> range:
        return range(len(self.cuts) - 1)

    def managed_road(
        self, lanes: int, entrances: Sequence[float], exits: Sequence[float]
    ) -> dict[str, Any]:
        """The [road] keys of the managed lanes. Each mile moves to the nearest place with room."""
        first, last = 1, self.cells - 2
        # The exits that we choose do not crowd into the same cell as an on-ramp.
        anywhere = np.arange(first + 2, last + 1)
        for_exits = np.setdiff1d(anywhere, np.subtract(self.cuts, 1))

        def nearest(miles: Iterable[float], places: Iterable[int]) -> list[int]:
            at = np.array(places)
            return sorted(int(at[np.abs(at * self.cell_miles - mile).argmin()]) for mile in miles)

        if entrances:
            ways_in = nearest(entrances, range(first, last - 1))
        else:
            end = max(exits, default=self.mile(last))
            count = max(round((end - self.mile(first)) / self.entrance_miles), 1)
            evenly = np.linspace(self.mile(first), end, count + 1)[1:-1]
            with_room = for_exits[for_exits <= max(nearest([end], for_exits)) - 2]
            ways_in = sorted({first, *nearest(evenly if len(with_room) else (), with_room)})
        ways_out = nearest(exits, anywhere)
        if not exits:
            between = nearest(map(self.mile, ways_in[1:]), for_exits)
            ways_out = sorted({*(each for each in between if each >= ways_in[0] + 2), last})
        miles = {"entrances": [*map(self.mile, ways_in)], "exits": [*map(self.mile, ways_out)]}
        return {"managed_lanes": lanes, **miles}

    def bare_road(self, jam_density: float, managed: dict[str, Any]) -> Corridor:
        """The road that the search runs: no bottleneck or noise, and one value for each trip."""
        if not self._has_lane:  # the least managed lane is the quickest to simulate
            managed = self.managed_road(1, [0], [0])
        ones = np.ones((1, len(self.pairs)))
        shares = ones / 2 if self._has_lane else None
        return self._scenario(ones, shares, jam_density, managed, {"day": 0, "slice": 0})

    def scenario(self, found: Unknowns, managed: dict[str, Any]) -> Corridor:
        capacity = found.capacity.round().T
        bottlenecks = [
            {
                "from_mile": self.mile(cell),
                "to_mile": self.mile(cell + 1),
                "vehicles_per_hour": capacity[cell]
                if np.ptp(capacity[cell])
                else capacity[cell, 0],
            }
            for cell in np.flatnonzero(capacity.min(axis=1) < self.lanes_capacity)
        ]
        trips = self.trips(found.demand, np.arange(len(found.demand))).round()
        road, density = managed | {"bottlenecks": bottlenecks}, round(found.jam_density, 1)
        scenario = self._scenario(trips, found.carpool_shares, density, road, self.trip_noise)
        return scenario.replace(tolls={"price_lock_minutes": _lock_minutes(managed)})

    def _scenario(
        self,
        trips: Floats,
        shares: Floats | None,
        jam_density: float,
        road: dict[str, Any],
        noise: dict[str, Any],
    ) -> Corridor:
        miles = [self.mile(cut) for cut in self.cuts[1:-1]]
        origins = [START, *(f"on {mile:.1f}" for mile in miles)]
        ends = [*(f"off {mile:.1f}" for mile in miles), END]
        # A ramp is wide enough not to hold a queue of its own, which no station would see.
        usual = self.trips(self.first_guess.demand, np.arange(len(self._turnover)))
        peaks = [usual[:, self.pairs[:, 0] == s].sum(axis=1).max() for s in self._sections[1:]]
        widths = np.ceil(np.divide(peaks, _RAMP_LANE_VEHICLES_PER_HOUR)).clip(1).astype(int)
        road = road | {
            "miles": self.miles,
            "free_lanes": [
                {"from_mile": self.mile(cell), "lanes": self.lanes[cell]}
                for cell in np.flatnonzero(np.diff(self.lanes, prepend=0))
            ],
            "on_ramps": [
                {"name": name, "mile": mile, "lanes": lanes}
                for name, mile, lanes in zip(origins[1:], miles, widths, strict=True)
            ],
            "off_ramps": [{"name": n, "mile": m} for n, m in zip(ends[:-1], miles, strict=True)],
        }
        listed = [
            {"from": origins[first], "to": ends[last], "vehicles_per_hour": volumes}
            | ({} if shares is None else {"carpool_share": shares[:, at].round(3)})
            for at, ((first, last), volumes) in enumerate(zip(self.pairs, trips.T, strict=True))
            if volumes.any()
        ]
        traffic = self.traffic | {"jam_density": jam_density}
        road.setdefault("bottlenecks", [])
        return self._base.replace(road=road, traffic=traffic, trips=listed, trip_noise=noise)


def _lock_minutes(managed: dict[str, Any]) -> int:
    """The drive at 45 mph from the first entrance to the last exit that has a sign, rounded up."""
    first = min(managed["entrances"])
    miles = max(sorted(managed["exits"])[:-1], default=first) - first
    return min(5 * math.ceil(60 * miles / SERVICE_MPH / 5), MAX_LOCK_MINUTES)


def _medians(values: Floats) -> Floats:
    """Of each column's known values, or NaN if it has none."""
    known = (each[np.isfinite(each)] for each in values.T)
    return np.array([np.median(each) if each.size else np.nan for each in known])


def _filled(values: Floats) -> Floats:
    """A day's quarter hours, with straight lines across the gaps."""
    quarters, known = np.arange(len(values)), np.isfinite(values)
    return np.asarray(np.interp(quarters, quarters[known], values[known], period=len(values)))
