"""The scenario of the corridor model, as a whole."""

import itertools
import os
from collections import ChainMap
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from managed_lanes_env.models.corridor.scenario import observation
from managed_lanes_env.models.corridor.scenario.cells import Cells, cells_of
from managed_lanes_env.models.corridor.scenario.drivers import NEEDS_CARPOOLS, Drivers
from managed_lanes_env.models.corridor.scenario.road import END, START, Existing, Road, Traffic
from managed_lanes_env.models.corridor.scenario.sketch import sketch_for
from managed_lanes_env.models.corridor.scenario.trips import (
    MAX_GROUPS,
    MAX_TRIPS,
    MAX_VOLUMES,
    Period,
    Trip,
    TripNoise,
)
from managed_lanes_env.scenario.base import BaseScenario, Sketch, deep_merged
from managed_lanes_env.scenario.demand import Demand, busiest_hours, overload
from managed_lanes_env.scenario.fields import Number, Section, as_fraction, checked, up_to
from managed_lanes_env.scenario.incidents import Incidents
from managed_lanes_env.scenario.loading import load_scenario
from managed_lanes_env.scenario.operator import Detectors
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.arrays import HOURS, MINUTES_A_DAY, Floats
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import users_path

_LENDERS = ("sr91-eastbound", "sr91-westbound", "stylized")  # of their demand, by name
_DOUBTFUL_SHARE, _DOUBTFUL_TOLL_FACTOR = 2, 15  # from these on, they look like percentages


class Corridor(BaseScenario):
    """A scenario of the corridor model: a road by mileposts, with its ramps, trips and drivers.

    Get one from `load_scenario`, and change it with `replace`. Each section of its file is an
    attribute.

    Attributes:
        period: When an episode starts, and how long it lasts.
        traffic: The speed, capacity and jam density of a lane, and the simulator's time step.
        road: The lanes, bottlenecks, ramps, entrances and exits, by milepost.
        drivers: The classes of drivers, with their values of time.
        trips: How many vehicles go from each origin to each destination.
        trip_scale: The factor by which all trips are multiplied.
        trip_noise: How much those numbers vary at random.
        demand: A total demand of which trips may take shares, or None.
        incidents: Random lane closures. There are none by default.
        detectors: Noise and delay in the observation. There is none by default.
        existing: The real road's managed lanes, if the trips include their traffic, or None.

    Examples:
        >>> from managed_lanes_env import load_scenario
        >>> road = load_scenario("corridor-metro-v1")
        >>> road.road.miles, len(road.signs), road.signs[0]
        (18.0, 5, 'entrance at mile 1')
    """

    model: ClassVar[str] = "corridor"
    _has_price_lock: ClassVar[bool] = True
    _has_sign_rows: ClassVar[bool] = True
    _remarks: ClassVar[tuple[str, ...]] = ("existing",)

    period: Period = Period()
    traffic: Traffic = Traffic()
    road: Road
    drivers: Drivers
    trips: Annotated[tuple[Trip, ...], up_to(MAX_TRIPS, least=1)]
    trip_scale: Annotated[Number, Field(ge=0, le=100)] = 1.0
    trip_noise: TripNoise = TripNoise()
    demand: Demand | None = None
    incidents: Incidents = Incidents()
    detectors: Detectors = Detectors()
    existing: Existing | None = None

    @model_validator(mode="before")
    @classmethod
    def _scale_without_a_demand(cls, content: Any) -> Any:
        """On a road that has no [demand], `demand.scale` can only mean that of its trips."""
        demand = content.get("demand") if isinstance(content, dict) else None
        if isinstance(demand, dict) and demand.keys() == {"scale"}:
            return content | {"demand": None, "trip_scale": demand["scale"]}
        return content

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        self._check_routes()
        self._check_volumes()
        self._check_slices()
        if self.incidents.rate_per_day:
            earliest, latest = self.incidents.start_minute
            self.period._check_meets(
                earliest, latest + max(self.incidents.duration_minutes), "incidents"
            )
            first, last = self.incidents.segment or (1, len(self._cells.closures))
            for segment in range(first, last + 1):
                self._check_closure(segment, max(self.incidents.lanes_lost), "incidents")
        return self

    @property
    def signs(self) -> tuple[str, ...]:
        """Such as "entrance at mile 6": each entrance, and each exit but the last."""
        return tuple(fork.label.removeprefix("the ") for fork in self._cells.forks[:-1])

    @property
    def origins(self) -> tuple[str, ...]:
        """The start and the on-ramps, in the order of the road and of the observation."""
        return tuple(origin.name for origin in self._cells.origins)

    @property
    def destinations(self) -> tuple[str, ...]:
        """The off-ramps and the end, in the order of the road."""
        return tuple(destination.name for destination in self._cells.destinations)

    @property
    def stretches(self) -> tuple[tuple[float, float], ...]:
        """The mileposts between which each `free_density` is taken. Incidents count them too."""
        return self._mileposts(self._cells.stretches)

    @property
    def managed_stretches(self) -> tuple[tuple[float, float], ...]:
        """The mileposts between which each `managed_density` is taken."""
        return self._mileposts(self._cells.managed_stretches)

    @property
    def sign_stretches(self) -> tuple[range, ...]:
        """For each sign, the indices of the `managed_stretches` from there to the next exit."""
        return observation.sign_stretches(self._cells)

    @property
    def is_entrance(self) -> tuple[bool, ...]:
        """For each sign, whether it stands at an entrance. The others stand at exits."""
        return tuple(sign in self._cells.entrances for sign in self._cells.forks[:-1])

    @property
    def choice_scales(self) -> tuple[float, ...]:
        """For each sign, the factor on the drivers' `noise_dollars` and `entry_dollars`."""
        cells, reference = self._cells, self.drivers.reference_miles
        return tuple(
            cells.miles_to_exit(sign) / reference if reference else 1.0 for sign in cells.forks[:-1]
        )

    @property
    def episode_minutes(self) -> range:
        return self.period.span

    @property
    def sensor_fields(self) -> tuple[str, ...]:
        return observation.sensor_fields(self._cells)

    def read_sensors(self, scaled: Floats) -> dict[str, Floats]:
        """Convert the `sensor_fields` of an observation back to the road's units.

        Args:
            scaled: A whole observation, or a batch with one in each row.

        Returns:
            The readings by name.
        """
        return observation.read_sensors(scaled, self._cells, self.traffic, self.tolls)

    @property
    def days_differ(self) -> bool:
        chance = self.incidents.rate_per_day or self.detectors.relative_noise
        is_random = self.demand and self.demand.autoregressive
        return bool(chance or is_random or self.trip_noise != TripNoise())

    def peak_hours(self) -> NDArray[np.intp]:
        minutes = np.array(self.episode_minutes)
        vehicles = np.bincount(minutes // 60, self._usual_arrivals()[0][minutes], HOURS)
        counts = np.bincount(minutes // 60, minlength=HOURS)
        return busiest_hours(np.where(counts > 0, vehicles / np.maximum(counts, 1), -1))

    def fingerprint(self) -> str:
        # These two defaults mean the same whether they are spelt out or left out.
        plain, traffic = self, self.traffic
        if traffic.managed_lane_capacity_per_hour == traffic.lane_capacity_per_hour:
            plain = plain.replace(traffic={"managed_lane_capacity_per_hour": None})
        if self.drivers.may_enter and all(self.drivers.may_enter):
            plain = plain.replace(drivers={"may_enter": None})
        return BaseScenario.fingerprint(plain)

    @property
    def sketch(self) -> Sketch:
        return sketch_for(self.road, self.traffic, self.drivers, self._cells)

    @property
    def _cells(self) -> Cells:
        return cells_of(self.road, self.traffic)

    def _sensors_by_sign(self) -> dict[str, list[range]]:
        return observation.sensors_by_sign(self._cells)

    def _mileposts(self, stretches: Iterable[range]) -> tuple[tuple[float, float], ...]:
        miles = self.traffic.cell_miles
        return tuple((each.start * miles, each.stop * miles) for each in stretches)

    def _usual_arrivals(self) -> tuple[Floats, Floats]:
        """By minute of the day, the mean of all trips together, and its standard deviation."""
        span, noise = self.episode_minutes, self.trip_noise
        mean, squares = np.zeros((2, MINUTES_A_DAY))
        during = slice(span.start, span.stop)
        for volumes in (trip.vehicles_per_hour for trip in self.trips if trip.vehicles_per_hour):
            vehicles = np.repeat(volumes, len(span) // len(volumes)) / 60
            mean[during] += vehicles
            squares[during] += vehicles**2
        variance = (noise.day * mean) ** 2 + (1 + noise.day**2) * noise.slice**2 * squares
        if self.demand:
            part = sum(trip.share or 0 for trip in self.trips) * self.demand._minute_shares()
            mean[during] += (part * np.repeat(self.demand.hourly_mean(), 60))[during]
            variance[during] += (part * np.repeat(self.demand.hourly_sd(), 60))[during] ** 2
        return self.trip_scale * mean, self.trip_scale * np.sqrt(variance)

    def _usual_trips(self) -> tuple[Floats, Floats]:
        """By trip: 1 in each free cell on its way, and its mean vehicles an hour in each minute."""
        cells, span = self._cells, self.episode_minutes
        origins = {origin.name: origin.boundary for origin in cells.origins}
        ends = {destination.name: destination.boundary for destination in cells.destinations}
        whole = self.demand.hourly_mean()[np.array(span) // 60] if self.demand else 0
        routes, rates = (np.zeros((len(self.trips), size)) for size in (cells.count, len(span)))
        for t, trip in enumerate(self.trips):
            volumes = trip.vehicles_per_hour or (0,)
            routes[t, origins[trip.origin] : ends[trip.to]] = 1
            rates[t] = np.repeat(volumes, len(span) // len(volumes)) + (trip.share or 0) * whole
        return routes, self.trip_scale * rates

    def _carpool_share(self) -> float:
        """Of all the trips of a usual day, whether those carpools ride free or not."""
        usual, minutes = self.drivers._usual_carpools, self.period.minutes
        shares = [trip.carpool_share or (usual,) for trip in self.trips]
        by_minute = [np.repeat(each, minutes // len(each)) for each in shares]
        rates = self._usual_trips()[1]
        return float(np.average(by_minute, weights=rates)) if rates.any() else usual

    def _check_routes(self) -> None:
        cells, seen = self._cells, set()
        origins = {origin.name: origin for origin in cells.origins}
        destinations = {destination.name: destination for destination in cells.destinations}
        for trip in self.trips:
            checks.one_of(f"{trip.label}: from", trip.origin, origins)
            checks.one_of(f"{trip.label}: to", trip.to, destinations)
            first, last = origins[trip.origin], destinations[trip.to]
            if last.mile <= first.mile:
                raise InputError(f"{trip.label} runs backwards, from {first.label} to {last.label}")
            if last.boundary <= first.boundary:
                raise InputError(
                    f"{trip.label} has no cell between {first.label} and {last.label}; "
                    f"{cells.advice(last.mile - first.mile)}"
                )
            if (first, last) in seen:
                raise InputError(f"{trip.label} is given twice; add the two together in one trip")
            seen.add((first, last))
        reached, classes = len({trip.to for trip in self.trips}), len(self.drivers.shares)
        if reached * classes > MAX_GROUPS:
            raise InputError(
                f"{reached} destinations and {classes} classes of drivers make "
                f"{reached * classes:,} groups; the limit is {MAX_GROUPS}"
            )

    def _check_volumes(self) -> None:
        for trip in self.trips:
            if trip.share is not None and self.demand is None:
                raise InputError(f"{trip.label} has a share, but the scenario has no demand")
            if trip.carpool_share and not self.drivers._has_carpools_and_others:
                raise InputError(
                    f"{trip.label} has a carpool_share, so {NEEDS_CARPOOLS}. To make carpools "
                    'pay, keep their class and write ride_free = "nobody"'
                )
        if self.drivers.carpool_share is not None and all(it.carpool_share for it in self.trips):
            raise InputError(
                "drivers.carpool_share would change nothing, because every trip has its own; "
                "leave it out"
            )
        if self.demand and all(trip.share is None for trip in self.trips):
            raise InputError("demand is given, but no trip has a share of it")
        if self.trip_noise != TripNoise() and not any(t.vehicles_per_hour for t in self.trips):
            raise InputError("trip_noise is given, but no trip has vehicles_per_hour to vary")

    def _check_slices(self) -> None:
        lists = [
            (trip.label, key, getattr(trip, key) or ())
            for key in ("vehicles_per_hour", "carpool_share")
            for trip in self.trips
        ]
        count = sum(len(values) for _, _, values in lists)
        count += sum(len(it.capacities) for it in self._cells.limits if len(it.capacities) > 1)
        lists += [
            (f"the bottleneck at mile {each.from_mile:g}", "vehicles_per_hour", each.capacities)
            for each in self.road.bottlenecks
            if len(each.capacities) > 1
        ]
        for label, key, values in lists:
            if values and self.period.minutes % len(values):
                raise InputError(
                    f"{label} has {len(values)} values of {key}; they must divide the "
                    f"period's {self.period.minutes} minutes into slices of whole minutes"
                )
        if count > MAX_VOLUMES:
            raise InputError(
                f"trips and bottlenecks have {count:,} values by time of day; the limit is "
                f"{MAX_VOLUMES:,}, so use longer slices"
            )

    def _check_closure(self, segment: int, lanes_lost: int, field: str) -> None:
        closures = self._cells.closures
        if segment > len(closures):
            raise InputError(
                f"{field}.segment is {segment}; it must be 1 to {len(closures)}, the number of a "
                "stretch of road"
            )
        if lanes_lost >= (lanes := self._cells.lanes[closures[segment - 1]]):
            mile = (closures[segment - 1] + 1) * self.traffic.cell_miles
            raise InputError(
                f"{field}.lanes_lost is {lanes_lost}; it must be below the {lanes} free lanes at "
                f"mile {mile:.3g}, where segment {segment} ends, so that a lane stays open"
            )

    def _advice(self, files: list[dict[str, Any]]) -> list[str]:
        advice = []
        is_chosen = any("entrance_queues" in content.get("traffic", ()) for content in files)
        if not (is_chosen or self.traffic.entrance_queues):
            advice.append(
                "drivers who wait for an entrance will block the free lanes, which real drivers do "
                "not. Add entrance_queues = true under [traffic], or entrance_queues = false to "
                "keep these results without this warning"
            )
        named = [content["base"] for content in files if "base" in content]
        if named and not any("road" in it and "base" not in it for it in files):
            # The last base is a registered or generated road, which has no file.
            files = [*files, load_scenario(named[-1]).model_dump(include={"period", "trips"})]
        bases = list(itertools.dropwhile(lambda content: "trips" not in content, files))
        meant = Period.model_validate(dict(ChainMap(*(it.get("period", {}) for it in bases))))
        by_time = any(len(trip.vehicles_per_hour or ()) > 1 for trip in self.trips)
        if bases and by_time and meant.span != self.period.span:
            advice.append(
                f"the base's trips are for the {meant.minutes} minutes from {meant.start}, and are "
                "now moved or stretched to fill the new period. Give trips for this period too"
            )
        return advice

    def _doubts(self) -> list[str]:
        doubts = [
            f"{trip.label} has share = {share:g}, which is {share:g} times the whole demand. "
            + as_fraction(share)
            for trip in self.trips
            if (share := trip.share or 0) >= _DOUBTFUL_SHARE
        ]
        if (factor := max(self.drivers.toll_factors or [1])) >= _DOUBTFUL_TOLL_FACTOR:
            doubts.append(
                f"drivers.toll_factors makes a class pay {factor:g} times the toll. "
                + as_fraction(factor)
            )
        return [*self._cells.moves, *(doubts or self._overload())]

    def _overload(self) -> list[str]:
        """The warning for the origin or the cell with the most demand for each lane."""
        cells, span, count = self._cells, self.episode_minutes, len(self.origins)
        hours = np.array(span) // 60
        in_hour = hours == np.unique(hours)[:, np.newaxis]
        hourly_mean = in_hour / in_hour.sum(axis=1, keepdims=True)
        routes, rates = self._usual_trips()
        starts = [[trip.origin == origin.name for trip in self.trips] for origin in cells.origins]
        demand = np.vstack([starts, routes.T]) @ (rates @ hourly_mean.T)  # by origin, then by cell
        lanes = np.array([*cells.origin_lanes, *cells.lanes])
        lanes[count:][cells.forks[0].boundary : cells.forks[-1].boundary] += self.road.managed_lanes
        worst = int((demand.max(axis=1) / lanes).argmax())
        mile = (worst - count) * self.traffic.cell_miles
        place = f"at {cells.origins[worst].label}" if worst < count else f"at mile {mile:.1f}"
        return overload(demand[worst], lanes[worst] * self.traffic.lane_capacity_per_hour, place)

    def _merged(self, changes: dict[str, Any], folder: Path) -> dict[str, Any]:
        return super()._merged(_with_table_read(changes, self.model_dump(), folder), folder)

    @classmethod
    def _expanded(cls, content: dict[str, Any], folder: Path) -> dict[str, Any]:
        content = _with_table_read(content, {}, folder)
        if isinstance(name := content.get("demand"), str):
            checks.one_of("demand", name, _LENDERS)
            content["demand"] = load_scenario(name).demand.model_dump()
        trips = content.get("trips")
        if isinstance(trips, list) and all(isinstance(trip, dict) for trip in trips):
            # What served only a base's trips goes with them.
            if all(trip.get("share") is None for trip in trips):
                content.setdefault("demand", None)
            if all(trip.get("vehicles_per_hour") is None for trip in trips):
                content.setdefault("trip_noise", TripNoise().model_dump())
        return content


class _Frame(Section):
    """What a table of trips is read against."""

    period: Period = Period()
    road: Road


def _with_table_read(content: dict[str, Any], base: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A copy of `content` with the trips of any table that it names."""
    if not isinstance(name := content.get("trips"), str | os.PathLike):
        return dict(content)
    from managed_lanes_env.tables.trips import read_trips  # a slow import, and seldom needed

    whole = deep_merged(base, content)
    frame = checked(_Frame, {key: whole[key] for key in _Frame.model_fields if key in whole})
    origins = {START: 0.0} | {ramp.name: ramp.mile for ramp in frame.road.on_ramps}
    ends = {ramp.name: ramp.mile for ramp in frame.road.off_ramps} | {END: frame.road.miles}
    path = folder / users_path(name)
    trips = [
        {"from": a, "to": b, "vehicles_per_hour": volumes}
        for (a, b), volumes in read_trips(path, [*origins], [*ends], frame.period.span).items()
        if any(volumes) or origins[a] < ends[b]  # a full matrix has zeros for backward trips
    ]
    return content | {"trips": trips}
