"""The numbers of a corridor's policy that a search may change."""

import functools
import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from managed_lanes_baselines.policies.corridor.rules import POLICIES, Sensors, arrays_for
from managed_lanes_baselines.tuning.rollouts import Variants
from managed_lanes_baselines.tuning.search import SearchSpace, five_figures
from managed_lanes_baselines.tuning.task import Parameters
from managed_lanes_env import Corridor
from managed_lanes_env.envs.playing import BatchPolicy
from managed_lanes_env.seam import Floats, Settings

_SCHEDULES = {"fixed": "toll", "time-of-use": "tolls"}
_SLICES_TOGETHER = 4
_TOGETHER = 0.6  # the size of a move that numbers share, beside that of their own
Steps = NDArray[np.intp]


class RuleSpace(SearchSpace):
    """A point holds the arrays of the searched parameters, one after another.

    In place of `coefficient`, which spans many powers of ten as the exponent changes, it holds the
    toll at half the critical density.
    """

    def __init__(
        self, policy: str, settings: Settings, parameters: Parameters, searched: Sequence[str]
    ) -> None:
        self._policy, self._settings, self._searched = policy, settings, searched
        self._corridor = corridor = cast(Corridor, settings.scenario)
        self._arrays = arrays_for(policy, settings, parameters)
        sizes = [self._arrays[name].size for name in searched]
        self._ends = np.cumsum(sizes, dtype=int)
        held = self._with_coefficient(self._arrays, 1)
        self.start = np.concatenate([np.empty(0), *(held[name].ravel() for name in searched)])
        scales = np.reshape([_scale(corridor, name) for name in searched], (-1, 2))
        self._offsets, self.highest = scales.repeat(sizes, axis=0).T

    @functools.cached_property
    def directions(self) -> tuple[Any, Steps, Steps]:
        """The ways to move a point, as sparse rows, and the steps that each one acts on directly.

        Each number can move alone. A schedule's can also move with the other signs of their slice,
        and with the next few slices, which finds a broad change in far fewer rounds.
        """
        from scipy import sparse  # slow to import, and `load` has no need of it

        steps, blocks, spans = self._settings.steps_a_day, [], []
        for _, slices, signs in (self._arrays[name].shape for name in self._searched):
            edges = -(-np.arange(slices + 1) * steps // slices)
            numbers = np.arange(slices * signs)
            slice_of, sign_of = np.divmod(numbers, signs)
            shared = [slice_of] * (signs > 1) + [slice_of // _SLICES_TOGETHER * signs + sign_of]
            rows = []
            for size, group in [(1.0, numbers), *((_TOGETHER, it) for it in shared * (slices > 1))]:
                rows.append(sparse.csr_array((np.full(len(numbers), size), (group, numbers))))
                moved = (slice_of[group == each] for each in np.unique(group))
                spans += [(edges[each[0]], edges[each[-1] + 1]) for each in moved]
            blocks.append(sparse.vstack(rows))
        first, stop = np.transpose(spans)
        minutes_to_cross = 60 * self._corridor.road.miles / self._corridor.traffic.free_flow_mph
        stop = stop + math.ceil(minutes_to_cross / self._settings.toll_interval)
        return sparse.block_diag(blocks, "csr"), first, np.minimum(stop, steps)

    def discount(self, horizon_minutes: float) -> float:
        """For one step."""
        return math.exp(-self._settings.toll_interval / horizon_minutes)

    def rules(self, points: Floats) -> Variants:
        return Variants(self._batch_policy, self.clip(np.atleast_2d(points)))

    def parameters(self, point: Floats) -> Parameters:
        arrays, found = self._arrays_of(self.clip(point)[np.newaxis]), {}
        if "max_toll" in self._searched:
            arrays["min_toll"] = np.minimum(arrays["min_toll"], arrays["max_toll"])
        for name in self._searched:
            rows = as_rows(arrays[name][0])
            found[name] = rows if POLICIES[self._policy].by_slice else rows[0]
        return found

    def _arrays_of(self, points: Floats) -> dict[str, Floats]:
        parts = zip(self._searched, np.split(points, self._ends, axis=1), strict=False)
        own = {name: part.reshape(-1, *self._arrays[name].shape[1:]) for name, part in parts}
        return self._with_coefficient(self._arrays | own, -1)

    def _with_coefficient(self, arrays: dict[str, Floats], direction: int) -> dict[str, Floats]:
        if "coefficient" not in self._searched:
            return arrays
        factor = (self._corridor.traffic.critical_density / 2) ** (direction * arrays["exponent"])
        return arrays | {"coefficient": arrays["coefficient"] * factor}

    def _batch_policy(self, points: Floats) -> BatchPolicy:
        arrays, steps = self._arrays_of(points), self._settings.steps_a_day
        if self._policy not in _SCHEDULES:
            rule = POLICIES[self._policy].rule
            return lambda _, seen: rule(arrays, Sensors(self._settings, seen))
        array = arrays[_SCHEDULES[self._policy]]
        array = np.broadcast_to(array, (len(points), *array.shape[1:]))
        return lambda step, _: array[:, step * array.shape[1] // steps]


def as_rows(array: Floats) -> Any:
    """An array by slice and sign, as `load` takes it."""
    rounded = five_figures(array.ravel()).reshape(array.shape)
    return (rounded if array.shape[1] > 1 else rounded[:, 0]).tolist()


def dollars_a_minute(corridor: Corridor) -> float:
    """What time is worth to the mean driver. It sets the scale of tolls and of α."""
    return float(np.dot(corridor.drivers.dollars_per_hour, corridor.drivers.shares)) / 60


def _scale(corridor: Corridor, name: str) -> tuple[float, float]:
    """What is small for a parameter, and the most that it may be."""
    minute, traffic, cap = dollars_a_minute(corridor), corridor.traffic, corridor.tolls.max_dollars
    small_toll = min(max(minute, corridor.tolls.min_dollars), cap / 4)
    return {
        "alpha_plus": (minute / 2, 1e3),
        "alpha_minus": (minute / 2, 1e3),
        "coefficient": (small_toll / 10, 100 * cap),
        "exponent": (0.5, 20.0),
        "target_density": (traffic.critical_density / 4, traffic.jam_density),
        "gain": (minute / 1000, 1e3),
    }.get(name, (small_toll, cap))
