"""The Myopic toll at a sign: the most revenue for each driver who passes, with ΔT held."""

import functools

import numpy as np

from managed_lanes_env import Corridor
from managed_lanes_env.jit.compiler import kernel
from managed_lanes_env.models.corridor.choice import paying_share
from managed_lanes_env.models.corridor.scenario.drivers import Drivers
from managed_lanes_env.scenario.operator import Tolls
from managed_lanes_env.seam import Floats
from managed_lanes_env.utils.scaling import HALF_TIME_SAVING, unsquash

# Drivers who are sure of their choice pay only below its worth. This puts the toll just under it.
_LEAST_NOISE_DOLLARS = 1e-3
_SAVINGS = HALF_TIME_SAVING * unsquash(np.linspace(-0.5, 0.999, 3000))  # finest around zero
_TRIES = np.linspace(-1, 1, 21)


def myopic_tolls(corridor: Corridor, time_savings: Floats) -> Floats:
    """The last axis of both arrays is by sign."""
    by_sign = zip(time_savings.T, _tolls_by_sign(corridor), strict=True)
    return np.array([np.interp(minutes, _SAVINGS, tolls) for minutes, tolls in by_sign]).T


@functools.lru_cache(maxsize=64)
def _tolls_by_sign(corridor: Corridor) -> list[Floats]:
    signs = zip(corridor.choice_scales, corridor.is_entrance, strict=True)
    return [_best_tolls(corridor.drivers, corridor.tolls, *each) for each in signs]


@functools.lru_cache(maxsize=256)  # the variants of a road mostly share these
def _best_tolls(drivers: Drivers, terms: Tolls, choice_scale: float, is_entrance: bool) -> Floats:
    """For each of `_SAVINGS`. Revenue may have a peak for each class, so each one is searched."""
    noise = max(choice_scale * drivers.noise_dollars, _LEAST_NOISE_DOLLARS)
    # Drivers at an exit's sign have entered already.
    entry_dollars = choice_scale * np.array(drivers.entry_dollars) * is_entrance
    factors = np.array(drivers.toll_factors or np.ones(len(drivers.shares)))
    shares = np.where(drivers._entrants, drivers.shares, 0.0)
    worth = np.outer(_SAVINGS, drivers.dollars_per_hour) / 60 - entry_dollars

    def best_of(tolls: Floats) -> Floats:
        tolls = tolls.clip(terms.min_dollars, terms.max_dollars)
        paid = tolls[..., np.newaxis] * factors
        paying = paid - worth[:, np.newaxis]
        _to_paying_shares(paying.reshape(-1), noise)
        best = ((paid * paying) @ shares).argmax(axis=1)
        return np.take_along_axis(tolls, best[:, np.newaxis], axis=1)

    peaks = [np.full((len(_SAVINGS), 1), terms.min_dollars)]
    for c in np.flatnonzero(factors * shares):
        tolls = np.maximum(worth[:, [c]], 0) / factors[c]
        for width in (15, 1.5, 0.15):
            tolls = best_of(tolls + width * noise / factors[c] * _TRIES)
        peaks.append(tolls)
    return best_of(np.hstack(peaks))[:, 0]


@kernel
def _to_paying_shares(dearer_by: Floats, noise_dollars: float) -> None:
    for i in range(len(dearer_by)):
        dearer_by[i] = paying_share(dearer_by[i], noise_dollars)
