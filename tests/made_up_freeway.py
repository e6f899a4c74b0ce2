"""A corridor with two known bottlenecks, and its detectors, read from a plain reset/step loop."""

import functools

import numpy as np
import pandas as pd

from managed_lanes_env import ManagedLaneEnv, load_scenario

LANES, CELL_MILES = 3, 0.5
BOTTLENECKS = {2.5: 4900, 6.0: 5300}  # vehicles an hour, by the mile at which each begins
MILES = np.arange(0.25, 7, 0.5)
NAMES = [str(401 + n) for n in range(len(MILES))]


def _rates(hours, vehicles_per_hour):
    return np.interp(np.arange(96) / 4, hours, vehicles_per_hour).round()


ROAD = load_scenario("corridor-metro-v1").replace(
    traffic={"step_seconds": 30, "free_flow_mph": 60, "jam_density": 170},
    road={
        "miles": 7.5,
        "free_lanes": LANES,
        "bottlenecks": [
            {"from_mile": mile, "to_mile": mile + CELL_MILES, "vehicles_per_hour": capacity}
            for mile, capacity in BOTTLENECKS.items()
        ],
        "managed_lanes": 1,
        "entrances": [0.5],
        "exits": [6.5],
        "on_ramps": [{"name": "Mill", "mile": 4, "lanes": 2}],
        "off_ramps": [],
    },
    drivers={"may_enter": [False] * 7},
    trips=[
        {
            "from": "start",
            "to": "end",
            "vehicles_per_hour": _rates(
                [3, 6.5, 7.25, 8.25, 20, 24], [500, 4700, 5250, 3700, 3500, 500]
            ),
        },
        {
            "from": "Mill",
            "to": "end",
            "vehicles_per_hour": _rates([3, 14, 16.5, 17.5, 19], [100, 400, 1950, 1950, 300]),
        },
    ],
    trip_noise={"day": 0.02, "slice": 0.04},
)


@functools.cache
def _day(seed):
    """By five minutes and cell: the speeds, and the vehicles an hour."""
    env, readings = ManagedLaneEnv(ROAD, toll_interval=1), []
    env.reset(seed=seed)
    for _ in range(1440):
        env.step(np.ones(1, np.float32))
        now = env._simulator.snapshot(0)
        readings.append([now.mph[0] * now.density[0], now.density[0]])
    flow, density = np.reshape(readings, (288, 5, 2, -1)).mean(axis=1).transpose(1, 0, 2)
    mph = np.divide(flow, density, out=np.full_like(flow, 60.0), where=density > 0)
    return mph[..., : len(MILES)], LANES * flow[..., : len(MILES)]


def rows(days=5):
    """Five-minute counts and speeds, on weekdays from Monday 11 March 2024."""
    return _rows(days).copy()


@functools.cache
def _rows(days):
    mph, flow = np.stack([_day(seed) for seed in range(days)], axis=1)
    dates = pd.bdate_range("2024-03-11", periods=days).to_numpy()
    times = (dates[:, None] + np.arange(288) * np.timedelta64(5, "m")).ravel()
    columns = {
        "time": np.repeat(times, len(NAMES)),
        "station": np.tile(NAMES, len(times)),
        "volume": (flow / 12).round().astype(int).ravel(),
        "speed_mph": mph.round(1).ravel(),
    }
    return pd.DataFrame(columns)


def station_list():
    return pd.DataFrame({"station": NAMES, "mile": MILES, "type": "ML", "lanes": LANES})
