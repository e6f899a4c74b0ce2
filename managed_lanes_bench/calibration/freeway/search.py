"""The search for the demand and the capacities at which a road behaves as its stations measured.

It is damped least squares (Levenberg and Marquardt) on the mean of many noisy days, since the mean
of real days has mild jams that no single day has. The unknowns are the logarithms of each
section's demand in each quarter hour, of each cell's capacity, and of the jam density. Slopes come
from running the simulator again with one unknown changed.

A capacity that changes with the time of day could fit chance. So the first rounds fit only half of
the days, and such a change is kept only if it helps on the other half.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse, special

from managed_lanes_bench.calibration.freeway import measures
from managed_lanes_bench.calibration.freeway.capacities import Capacities
from managed_lanes_bench.calibration.freeway.carpools import CarpoolShares
from managed_lanes_bench.calibration.freeway.measures import (
    DAYTIME,
    QUARTER_MINUTES,
    QUARTERS,
    DayProfile,
    VirtualStations,
)
from managed_lanes_bench.calibration.freeway.sections import Sections, Unknowns
from managed_lanes_bench.calibration.freeway.stations import Stations
from managed_lanes_bench.calibration.speed_check import SLOW_MPH
from managed_lanes_env.models.corridor.free_lanes import (
    FreeLanes,
    Readings,
    pick,
    vehicles_by_place,
)
from managed_lanes_env.models.corridor.scenario.road import MAX_POINTS
from managed_lanes_env.seam import Floats
from managed_lanes_env.utils.arrays import HOURS

ROUNDS, _SETTLING_ROUNDS = 32, 8  # the last few take shorter steps
_SLOPE_ROUNDS = (1, 2, 4, 6, 8, 11, 15, 19, 24)  # slopes take most time, and change ever less
_DAYS, _DAYS_FOR_SLOPES = 64, 16
_DAMPING, _LEAST_CURVATURE, _MEMORY, _LONGEST_STEP = 0.35, 1000, 0.6, 0.1
_TESTING_ROUND = 8  # the rounds before it fit only half of the days
_PRUNING_ROUND = 11  # it begins by dropping the bottlenecks that do not help
_CHANCE_RISE = 1.1  # of the loss, from one round's days to the next. More means too long a step.
_NUDGE = 0.025  # of a logarithm. It is large, because a jam begins all at once.
_LONGEST_EFFECT_QUARTERS = 8
_SAME_VEHICLES = 1.0  # a changed day this close to the unchanged one needs no more simulating
_WORTH_A_BOTTLENECK = 10  # of the loss
_WORTH_A_CHANGE = 0.02  # the share of the loss that a changing capacity must save
_NEARLY_FULL = 0.9  # of a capacity. A queue leaves at more than this.

# Each of these is the error that counts as 1.
_MPH_ERROR, _GEH_ERROR, _TRIP_TIME_ERROR, _WAITING_VEHICLES = 16, 3, 0.04, 150
_DEMAND_CHANGE, _DEMAND_JUMP, _CAPACITY_CHANGE = 0.2, 0.04, 0.2
# An error counts for more near the speed that divides jams from free flow.
_JAM_WEIGHT, _JAM_WIDTH_MPH = 4.5, 4.0


class _Trial(NamedTuple):
    logs: Floats
    means: Floats  # by quarter hour: speeds, flows and waiting vehicles
    errors: Floats
    loss: float
    is_full: NDArray[np.bool_]  # by quarter hour, day and cell: whether its capacity may matter
    lane_flows: Floats  # by quarter hour and HOV station


def search(
    sections: Sections,
    stations: Stations,
    managed: dict[str, Any],
    advance: Callable[[float], None],
) -> Unknowns:
    """`advance(1)` is called after each of the ROUNDS."""
    halves = stations.halves()
    problem = _Problem(sections, stations, managed, halves[0])
    now, slopes = problem.trial_on_new_days(problem.first_logs()), None
    for done in range(ROUNDS):
        if done == _TESTING_ROUND:
            problem.measured = halves[-1]
            logs = problem.steadied(problem.trial_on_new_days(now.logs), _WORTH_A_CHANGE).logs
            problem.measured = stations.mean
            now = problem.trial_on_new_days(logs)
        if done == _PRUNING_ROUND:
            now = problem.pruned(now)
        # One round's slopes are noisy, so they are blended with those of the rounds before.
        if slopes is None or done in _SLOPE_ROUNDS:
            latest = problem.slopes(now)
            slopes = latest if slopes is None else _MEMORY * slopes + (1 - _MEMORY) * latest
            curvature = (slopes.T @ slopes).toarray()
            curvature[np.diag_indices(problem.size)] += _DAMPING * (
                np.diag(curvature) + _LEAST_CURVATURE
            )
        free, gradient = problem.free_unknowns(), slopes.T @ now.errors
        if done < _PRUNING_ROUND:  # the jam density would only make up for wrong bottlenecks
            free = free[:-1]
        step = linalg.solve(curvature[np.ix_(free, free)], gradient[free], assume_a="pos")
        step = step.clip(-_LONGEST_STEP, _LONGEST_STEP) / (1 + (done >= ROUNDS - _SETTLING_ROUNDS))
        if problem.carpools:
            problem.carpools.improve(now.lane_flows)
        before = now
        for length in (1, 0.4, 0.15):
            logs = before.logs.copy()
            logs[free] -= length * step
            now = problem.trial_on_new_days(problem.within_bounds(logs))
            if now.loss < _CHANCE_RISE * before.loss:
                break
        advance(1)
    return problem.unknowns(problem.steadied(problem.pruned(now), _WORTH_A_CHANGE / 4).logs)


class _Problem:
    """The logarithms are those of the demands, of the `Capacities`, and of the jam density."""

    def __init__(
        self, sections: Sections, stations: Stations, managed: dict[str, Any], measured: DayProfile
    ) -> None:
        self._sections, self._start, lane = sections, sections.first_guess, stations.carpool_lane
        bare = sections.bare_road(self._start.jam_density, managed)
        self._stations = VirtualStations(bare, stations.miles, lane.miles if lane else None)
        self.carpools = CarpoolShares(bare, lane, self._stations.lane_cell) if lane else None
        self._random = np.random.default_rng(0)
        self._noise = self._draw_noise()
        self._road = functools.lru_cache(2)(
            lambda density: FreeLanes(sections.bare_road(density, managed), carpools=bool(lane))
        )
        self._demands, self._capacities = (
            self._start.demand.size,
            Capacities(sections, stations, measured.mph),
        )
        self.size = self._demands + self._capacities.size + 1

        self.measured = measured  # the days that are fitted
        # Detectors often misjudge the speed of light traffic at night.
        total = self._start.demand.sum(axis=1)
        self._is_busy = total > 0.6 * total.max()
        self._is_busy[DAYTIME] = True
        self._has_speeds = np.isfinite(stations.mean.mph).any(axis=1)
        self._lengths = measures.miles_covered(stations.miles[self._has_speeds], sections.miles)
        self._priors = self._prior_slopes()

    def _draw_noise(self) -> Floats:
        """Factors by quarter hour, day and trip. The days' own are evenly spaced quantiles."""
        noise = self._sections.trip_noise
        day, piece = np.sqrt(np.log1p([noise["day"] ** 2, noise["slice"] ** 2]))
        levels = special.ndtri((np.arange(_DAYS) + 0.5) / _DAYS)[:, None]
        draws = self._random.normal(size=(QUARTERS, _DAYS // 2, len(self._sections.pairs)))
        draws = np.stack([draws, -draws], axis=2).reshape(QUARTERS, _DAYS, -1)
        return np.asarray(np.exp(day * levels + piece * draws - (day**2 + piece**2) / 2))

    def _prior_slopes(self) -> sparse.csr_array:
        """The errors that keep demand smooth and near the counts. They are linear in the logs."""
        width = self._start.demand.shape[1]
        same = sparse.eye_array(self._demands, self.size, format="csr")
        others = sparse.eye_array(self.size - self._demands, self.size, k=self._demands)
        jumps = (same[width:] - same[:-width]) / _DEMAND_JUMP
        parts: list[Any] = [same / _DEMAND_CHANGE, jumps, others / _CAPACITY_CHANGE]
        return sparse.csr_array(sparse.vstack(parts))

    def first_logs(self) -> Floats:
        return np.concatenate([np.zeros(self._demands), self._capacities.first_logs, [0]])

    def unknowns(self, logs: Floats) -> Unknowns:
        return Unknowns(
            self._start.demand * np.exp(logs[: self._demands]).reshape(QUARTERS, -1),
            self._capacities.by_hour(logs[self._demands : -1]),
            float(self._start.jam_density * np.exp(logs[-1])),
            self.carpools.by_hour if self.carpools else None,
        )

    def free_unknowns(self) -> NDArray[np.intp]:
        """The places of the unknowns that are still searched for."""
        capacities = self._demands + self._capacities.free_places()
        return np.concatenate([np.arange(self._demands), capacities, [self.size - 1]])

    def within_bounds(self, logs: Floats) -> Floats:
        capacity = self._capacities.within_bounds(logs[self._demands : -1])
        limits = np.log(np.divide(self._sections.jam_densities, self._start.jam_density))
        return np.concatenate([logs[: self._demands], capacity, [logs[-1].clip(*limits)]])

    def trial_on_new_days(self, logs: Floats) -> _Trial:
        """Every round has days of its own, so the fit cannot learn the chances of a few."""
        self._noise = self._draw_noise()
        return self._trial(logs)

    def _trial(self, logs: Floats) -> _Trial:
        unknowns = self.unknowns(logs)
        readings = self._run(unknowns, np.arange(_DAYS))
        means = self._means(readings)
        errors = np.append(self._errors(means, np.arange(QUARTERS)), self._priors @ logs)
        flows = np.array([each.vehicles_per_hour for each in readings])
        is_full = flows > _NEARLY_FULL * np.repeat(unknowns.capacity, 4, axis=0)[:, None]
        lane = [each.managed_per_hour.mean(axis=0)[self._stations.lane_cell] for each in readings]
        return _Trial(logs, means, errors, float(errors @ errors), is_full, np.array(lane))

    def pruned(self, best: _Trial, worth: float = _WORTH_A_BOTTLENECK) -> _Trial:
        """Take away each bottleneck that the road does as well without."""
        limited = self._capacities.limited
        for cell in sorted(limited):
            limited.remove(cell)
            without = self._trial(best.logs) if best.is_full[:, :, cell].any() else best
            if without.loss < best.loss + worth:
                best = without
            else:
                limited.add(cell)
        return best if len(limited) <= MAX_POINTS else self.pruned(best, 2 * worth)

    def steadied(self, best: _Trial, worth: float) -> _Trial:
        """Give a cell one capacity all day, unless that raises the loss by the share `worth`."""
        capacities = self._capacities
        for cell in sorted(capacities.limited & capacities.varying):
            hour = int(best.is_full[:, :, cell].reshape(HOURS, -1).sum(axis=1).argmax())
            logs = best.logs.copy()
            logs[self._demands : -1] = capacities.held_at(logs[self._demands : -1], cell, hour)
            steady = self._trial(logs)
            if steady.loss < best.loss * (1 + worth):
                best = steady
                capacities.varying.remove(cell)
        return best

    def _run(self, unknowns: Unknowns, days: NDArray[np.intp]) -> list[Readings]:
        road = self._road(unknowns.jam_density)
        state = road.begin(np.zeros(len(days), np.uint64))
        trips = self._sections.trips(unknowns.demand, np.arange(QUARTERS))[:, None]
        trips = trips * self._noise[:, days]
        return [
            road.run(state, QUARTER_MINUTES, trips[at], *_at_quarter(unknowns, at))
            for at in range(QUARTERS)
        ]

    def _means(self, readings: list[Readings]) -> Floats:
        together = Readings(*map(np.concatenate, zip(*readings, strict=True)))
        return np.asarray(
            self._read(together).reshape(QUARTERS, len(readings[0].waiting), -1).mean(axis=1)
        )

    def _read(self, cells: Readings) -> Floats:
        return np.hstack([*self._stations.read(cells), cells.waiting])

    def _errors(self, means: Floats, quarters: NDArray[np.intp]) -> Floats:
        """For each row of means, which belongs to one of the quarter hours."""
        wanted, counted = (each.T[quarters] for each in self.measured)
        count = wanted.shape[1]
        mph, flow, waiting = np.split(means, [count, 2 * count], axis=1)
        mph, wanted = (
            np.maximum(mph, 1),
            np.minimum(wanted, self._sections.traffic["free_flow_mph"]),
        )
        speed = _speed_scale(mph) - _speed_scale(wanted)
        both = np.array([mph, np.where(np.isnan(wanted), mph, wanted)])[:, :, self._has_speeds]
        trip_time = np.subtract(*np.log(1 / both @ self._lengths)) / _TRIP_TIME_ERROR
        busy = self._is_busy[quarters, None]
        flow = measures.geh(np.maximum(flow, 0), counted) / _GEH_ERROR
        parts = busy * speed, busy * trip_time[:, None], flow, waiting / _WAITING_VEHICLES
        return np.nan_to_num(np.hstack(parts))

    def slopes(self, at: _Trial) -> sparse.csr_array:
        """Of every error, by unknown. Each round takes them from other days."""
        stride = _DAYS // _DAYS_FOR_SLOPES
        days = np.arange(0, _DAYS, stride) + self._random.integers(stride, size=_DAYS_FOR_SLOPES)
        blocks = []
        for quarter, (columns, changes) in enumerate(self._changes(at, days)):
            # The errors' own slopes are taken over the same span as the means'.
            quarters, half = np.full(len(columns), quarter), changes * _NUDGE / 2
            above, below = (self._errors(at.means[quarter] + s * half, quarters) for s in (1, -1))
            column, row = np.nonzero(np.abs(slopes := (above - below) / _NUDGE) > 1e-3)
            entries = slopes[column, row], (row, columns[column])
            blocks.append(sparse.csr_array(entries, shape=(slopes.shape[1], self.size)))
        # A cell's level changes all of its periods at once.
        places = np.arange(self._sections.cells, self._capacities.size)
        ends = self._demands + places, self._demands + self._capacities.cell[places]
        to_levels = sparse.csr_array((np.ones(len(places)), ends), shape=(self.size, self.size))
        stacked: Any = sparse.vstack(blocks).tocsr()
        return sparse.csr_array(sparse.vstack([stacked + stacked @ to_levels, self._priors]))

    def _changes(
        self, at: _Trial, days: NDArray[np.intp]
    ) -> Iterator[tuple[NDArray[np.intp], Floats]]:
        """For each quarter hour, the unknowns that affect it, and the slopes of its means.

        A changed day branches off the unchanged one, and is dropped when the two agree again. Half
        of the days are changed upwards and half downwards. A capacity is changed only where it may
        matter, and one day stands for all those that flow freely.
        """
        now, count = self.unknowns(at.logs), len(days)
        width, signs = now.demand.shape[1], np.resize([1, -1], count)
        denser = now._replace(jam_density=now.jam_density * np.exp(2 * _NUDGE))
        by_density = np.subtract(*(self._means(self._run(it, days)) for it in (denser, now)))
        nudges = np.exp(_NUDGE * np.array([1, -1])[:, None, None] * np.eye(width))
        limited = np.array(sorted(self._capacities.limited), np.intp)
        road, plain = self._road(now.jam_density), np.arange(count)
        state = road.begin(np.zeros(count, np.uint64))
        # Each run's unknown, its day, and how many days it stands for. The unchanged come first.
        runs = np.array([np.full(count, -1), plain, np.ones(count, int)])
        kept = plain
        for quarter in range(QUARTERS):
            is_full = np.asarray(at.is_full[quarter : quarter + 2, days].any(axis=0))
            places = self._demands + self._capacities.place[quarter // 4]
            full_day, full_cell = np.nonzero(is_full[:, limited])
            wanted = places[limited[full_cell]] * count + full_day
            missing = np.setdiff1d(wanted, runs[0] * count + runs[1])
            stands_for = is_full.any(axis=1).astype(int)
            if len(calm := np.flatnonzero(stands_for == 0)):
                stands_for[calm[len(calm) // 2]] = len(calm)
            new_day = np.repeat(np.flatnonzero(stands_for), width)
            section = np.resize(np.arange(width), len(new_day))
            new = np.hstack(
                [
                    [missing // count, missing % count, np.ones_like(missing)],
                    [quarter * width + section, new_day, stands_for[new_day]],
                ]
            )
            state, runs = pick(state, np.append(kept, new[1])), np.hstack([runs, new])
            column, day, weight = runs

            trips = np.tile(self._sections.trips(now.demand[quarter], quarter), (len(day), 1))
            changed = self._sections.trips(now.demand[quarter] * nudges, quarter)
            trips[-len(new_day) :] = changed[new_day % 2, section]
            trips *= self._noise[quarter, days[day]]
            capacity, shares = _at_quarter(now, quarter)
            capacity = capacity * np.exp(_NUDGE * signs[day, None] * (column[:, None] == places))
            read = self._read(road.run(state, QUARTER_MINUTES, trips, capacity, shares))

            columns, which = np.unique(column[count:], return_inverse=True)
            weights = (weight * signs[day])[count:] / (_NUDGE * count)
            mean = sparse.csr_array((weights, (which, np.arange(len(which)))))
            slopes = [mean @ (read - read[day])[count:], by_density[quarter] / (2 * _NUDGE)]
            yield np.append(columns, self.size - 1), np.vstack(slopes)

            totals = vehicles_by_place(state)
            differs = np.abs(totals - totals[day]).sum(axis=1) > _SAME_VEHICLES
            is_recent = quarter - column // width < _LONGEST_EFFECT_QUARTERS
            kept = np.flatnonzero((column < 0) | (differs & is_recent))
            runs = runs[:, kept]


def _at_quarter(unknowns: Unknowns, quarter: int) -> tuple[Floats, Floats | None]:
    """The capacities and the carpools' shares."""
    shares = unknowns.carpool_shares
    return unknowns.capacity[quarter // 4], None if shares is None else shares[quarter // 4]


def _speed_scale(mph: Floats) -> Floats:
    jam = special.expit((mph - SLOW_MPH) / _JAM_WIDTH_MPH)
    return np.asarray(mph / _MPH_ERROR + _JAM_WEIGHT * jam)
