"""The demand module (section 1.1 of the paper): how many vehicles arrive."""

import numpy as np

from managed_lanes_env.jit import random_draws
from managed_lanes_env.jit.compiler import inlined, inner
from managed_lanes_env.scenario.demand import Demand
from managed_lanes_env.scenario.fields import MAX_HOURLY_VEHICLES
from managed_lanes_env.utils.arrays import MINUTES_A_DAY, Record

FIELDS = {
    "intercept": ("f8", 24),
    "lags": ("f8", (24, 3)),
    "residual_sd": ("f8", 24),
    "start_mean": ("f8", 3),
    "start_factor": ("f8", (3, 3)),
    "demand_scale": "f8",
    "minute_share": ("f8", MINUTES_A_DAY),  # of the hour's volume
    "sampled": "?",
}


def fill(params: Record, demand: Demand) -> None:
    if fit := demand.autoregressive:
        params["intercept"] = fit.intercept_vehicles
        params["lags"] = np.transpose([fit.lag1, fit.lag2, fit.lag3])
        params["residual_sd"] = fit.residual_sd_vehicles
        params["start_mean"] = fit.start_mean_vehicles
        params["start_factor"] = fit._start_factor()
        params["demand_scale"] = demand.scale
    else:  # a fixed day is equation 1 with its intercepts alone
        params["intercept"] = demand.hourly_mean()
        params["demand_scale"] = 1
    params["minute_share"] = demand._minute_shares()


@inner
def draw_demand(params: Record, day: Record) -> None:
    """Equation 1, started from hours 21 to 23 of the day before."""
    three_ago = two_ago = one_ago = 0.0
    for index in range(3):
        three_ago, two_ago, one_ago = two_ago, one_ago, _evening_volume(params, day, index)
    for hour in range(24):
        lags = params.lags[hour]
        volume = (
            params.intercept[hour] + lags[0] * one_ago + lags[1] * two_ago + lags[2] * three_ago
        )
        volume += params.residual_sd[hour] * random_draws.normal(
            day.key, random_draws.DEMAND, 3 + hour
        )
        three_ago, two_ago, one_ago = two_ago, one_ago, max(volume, 0.0)
        day.hourly_demand[hour] = min(params.demand_scale * one_ago, MAX_HOURLY_VEHICLES)


@inner
def _evening_volume(params: Record, day: Record, index: int) -> float:
    volume: float = params.start_mean[index]
    for shock in range(index + 1):
        volume += params.start_factor[index, shock] * random_draws.normal(
            day.key, random_draws.DEMAND, shock
        )
    return max(volume, 0.0)


@inlined
def arrivals(params: Record, day: Record) -> float:
    """The vehicles that arrive in the current minute."""
    minute = np.uint64(day.minute)
    vehicles: float = day.hourly_demand[minute // np.uint64(60)] * params.minute_share[minute]
    if params.sampled:
        due = day.unrounded + vehicles
        vehicles = np.floor(due + 1e-9)
        day.unrounded = due - vehicles
    return vehicles
