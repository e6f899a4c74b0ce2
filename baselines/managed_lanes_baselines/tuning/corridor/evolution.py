"""A search for hundreds of numbers, where trying each one alone would take too long."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from managed_lanes_baselines.tuning.corridor.search_space import RuleSpace, Steps
from managed_lanes_baselines.tuning.rollouts import VectorRollouts
from managed_lanes_baselines.tuning.search import Search, Stopping
from managed_lanes_env.seam import Floats

_PAIRS = 32
_RATE = 0.5  # a step, in widths, for each standard error in the gradient
# How long a toll's effects are counted: at first, and at the end of a climb. A short horizon has
# less noise, and a long one less bias.
_HORIZON_MINUTES = 30.0, 120.0
_ROUNDS_A_CHECK, _PATIENCE, _TOLERANCE = 20, 4, 0.002
_FIRST_WIDTH, _LAST_WIDTH = 0.15, 0.02
# Log ratios. The first takes any number to zero.
_SCANNED = np.array([-30, -2.4, -1.9, -1.5, -1.2, -0.9, -0.6, -0.3, 0.3, 0.6, 1, 1.5, 2])
_CALM_HOURS = 1e-6  # of delay in a step


class Evolution(Search):
    """An evolution strategy with mirrored samples (Salimans and others, 2017)."""

    rollouts: VectorRollouts
    space: RuleSpace

    def climb(self, point: Floats, rounds: int, widths: tuple[float, float]) -> Floats:
        """Move all numbers at once, by random ratios that narrow from one width to the other."""
        settling = np.minimum(2.5 * (1 - np.arange(rounds) / rounds), 1)
        horizons = np.geomspace(*_HORIZON_MINUTES, rounds)
        plan = zip(np.geomspace(*widths, rounds), settling, horizons, strict=True)
        return self._path(point, plan)[-1]

    def converge(self, point: Floats, most_rounds: int, days: slice) -> tuple[Floats, Stopping]:
        """Climb until the result on `days` stops improving, and return the best point checked."""
        best, dollars = point, [float(self.revenue(point, days)[0])]
        width, horizon, rounds, converged = _FIRST_WIDTH, _HORIZON_MINUTES[0], 0, False
        while rounds < most_rounds and not converged:
            count = min(_ROUNDS_A_CHECK, most_rounds - rounds)
            narrowest = width == _LAST_WIDTH
            path = self._path(point, [(width, 1, horizon)] * count)
            # The mean of the last steps has less of their noise than the last one has.
            point, mean = path[-1], np.mean(path[count // 2 :], axis=0)
            rounds, found = rounds + count, float(self.revenue(mean, days)[0])
            if found - max(dollars) < _TOLERANCE / 2 * abs(found):
                # Look closer, and further ahead: a short horizon misses a toll's late effects.
                width, horizon = max(0.7 * width, _LAST_WIDTH), 1.5 * horizon
            best = mean if found > max(dollars) else best
            dollars.append(found)
            # Wide moves can lose ground. Winning it back is progress, even below the best so far.
            earlier, *recent = dollars[-_PATIENCE - 1 :]
            converged = narrowest and max(recent) - earlier <= _TOLERANCE * abs(earlier)
        rule = (
            f"check every {_ROUNDS_A_CHECK} rounds on {min(days.stop, len(self.rollouts))} tuning "
            f"days; stop when the moves are at their smallest and {_PATIENCE} checks in a row have "
            f"together gained at most {_TOLERANCE:.1%}, or after {most_rounds} rounds"
        )
        checks = tuple(round(each, 2) for each in dollars)
        return best, Stopping(rule=rule, converged=converged, rounds=rounds, dollars=checks)

    def shortlist(self, points: Floats, count: int, days: int) -> Floats:
        """The best `count`. Each heat keeps a quarter, and gives them twice as many fresh days."""
        while len(points) > count:
            order = np.argsort(-self.revenue(points, self.draw_days(days)), kind="stable")
            points, days = points[order[: max(len(points) // 4, count)]], 2 * days
        return points

    def scan(self, point: Floats, days: int) -> Floats:
        """Try each number in turn over a wide range.

        A toll that nobody pays has no slope to climb, though a far lower one might earn much.
        """
        for along in np.eye(len(point)):
            ratios = _SCANNED + self.random.uniform(-0.15, 0.15)
            tries = np.unique(self.space.scaled(point, np.outer(ratios, along)), axis=0)
            rivals = np.vstack([point, self.shortlist(tries, 2, days)])
            point = self.best_of(rivals, self.draw_days(6 * days))
        return point

    def _path(self, point: Floats, plan: Iterable[tuple[float, float, float]]) -> list[Floats]:
        """The point after each round. A move and its opposite share a day, so its luck cancels."""
        directions, first, stop = self.space.directions
        momentum, path = np.zeros(len(first)), []
        for width, rate, horizon in plan:
            draws = self.random.standard_normal((_PAIRS, len(first)))
            moves = width * draws @ directions
            points = self.space.scaled(point, np.vstack([moves, -moves]))
            days = np.tile(self.random.integers(len(self.rollouts), size=_PAIRS), 2)
            by_step = self.rollouts.by_step(self.space.rules(points), days)
            dollars, delay = (each.reshape(2, _PAIRS, -1) for each in by_step)
            calm, discount = delay.max(axis=0) < _CALM_HOURS, self.space.discount(horizon)
            gains = _credit(dollars[0] - dollars[1], calm, first, stop, discount)
            # One toll moves cents and another thousands, so each is scaled by its own gains.
            gradient = (gains * draws).sum(axis=0) / (np.linalg.norm(gains, axis=0) + 1e-9)
            momentum = (momentum + gradient) / 2
            point = self.space.scaled(point, _RATE * rate * width * momentum @ directions)
            path.append(point)
        return path


def _credit(
    gains: Floats, calm: NDArray[np.bool_], first: Steps, stop: Steps, discount: float
) -> Floats:
    """From each pair's gains by step, those that each direction can have had a part in.

    They count in full from step `first` up to `stop`. Later ones are discounted, and end once
    nobody is delayed, as the road is then the same whatever was paid.
    """
    pairs, steps = gains.shape
    later = np.zeros((pairs, steps + 1))
    for step in range(steps - 1, 0, -1):
        later[:, step] = ~calm[:, step - 1] * discount * (gains[:, step] + later[:, step + 1])
    so_far = np.hstack([np.zeros((pairs, 1)), gains.cumsum(axis=1)])
    return np.asarray(so_far[:, stop] - so_far[:, first] + later[:, stop])
