"""Where does an agent's gain come from? Take away one suspect at a time, on the test days."""

import numpy as np
from scipy.ndimage import uniform_filter1d

import managed_lanes_agents
import managed_lanes_baselines
from managed_lanes_env import ManagedLaneVectorEnv, load_scenario

DAYS, FIRST_TEST_SEED, STEPS_AN_HOUR = 1000, 1_000_000, 12


def play(envs, choose):
    """The actions and some of `info`, by step and day, under `choose(step, observations)`."""
    observations, _ = envs.reset(seed=FIRST_TEST_SEED)
    rows = []
    for step in range(24 * STEPS_AN_HOUR):
        action = choose(step, observations)
        observations, _, _, _, info = envs.step(action)
        rows.append(info | {"action": action})
    keys = ("action", "revenue", "toll", "time_saving")
    return {key: np.array([row[key] for row in rows]) for key in keys}


def audit(name):
    envs = ManagedLaneVectorEnv(DAYS, name)
    agent = managed_lanes_agents.load("ppo", envs)
    myopic = managed_lanes_baselines.load("myopic", envs)

    def handing_over_at(hour):
        return lambda step, seen: (myopic, agent)[step < hour * STEPS_AN_HOUR].predict(seen)[0]

    own, reference = play(envs, handing_over_at(24)), play(envs, handing_over_at(0))
    smoothed = uniform_filter1d(own["action"], 3, axis=0)
    spread = ManagedLaneVectorEnv(DAYS, load_scenario(name).replace(road={"entry": "spread"}))
    trials = {
        "as it is": (own, reference),
        "tolls averaged over 15 minutes": (play(envs, lambda step, _: smoothed[step]), reference),
        "Myopic takes over at 22:00": (play(envs, handing_over_at(22)), reference),
        "arrivals enter spread out": [play(spread, handing_over_at(hour)) for hour in (24, 0)],
    }
    print(name)
    for label, (days, base) in trials.items():
        print(f"  over Myopic, {label}: {days['revenue'].sum() / base['revenue'].sum() - 1:+.1%}")

    gains = np.sort((own["revenue"] - reference["revenue"]).sum(axis=0))
    shares = {
        "days that earn less than Myopic": np.mean(gains < 0),
        "gain from the best tenth of days": gains[-DAYS // 10 :].sum() / gains.sum(),
        "revenue at ΔT over 30 minutes": np.average(own["time_saving"] > 30, None, own["revenue"]),
        "revenue at tolls over $50": np.average(own["toll"] > 50, None, own["revenue"]),
    }
    for label, share in shares.items():
        print(f"  {label}: {share:.0%}")
    print(f"  a median day's highest ΔT: {np.median(own['time_saving'].max(axis=0)):.0f} minutes")


audit("sr91-eastbound")
audit("sr91-westbound")
