"""Days that several tests play."""

import numpy as np

from managed_lanes_env import ManagedLaneEnv, load_scenario

EASTBOUND = load_scenario("sr91-eastbound")
JAM_AND_HARVEST = [3] * 13 + [16, 42, 34, 33, 26, 15, 7, 4, 3, 3, 3]


def play(hourly_tolls, scenario=EASTBOUND, seed=0, options=None, **arguments):
    """Each `info` key, `reward` and `observation`, as an array over the day's steps."""
    env = ManagedLaneEnv(scenario, action="dollars", **arguments)
    env.reset(seed=seed, options=options)
    rows = []
    for toll in np.repeat(np.broadcast_to(hourly_tolls, 24), 60 // env.toll_interval):
        observation, reward, _, _, info = env.step([toll])
        rows.append(info | {"reward": reward, "observation": observation})
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}
