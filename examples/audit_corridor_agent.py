"""What do the corridors' agents earn by? Take away one suspect at a time, on the test days."""

import numpy as np
from scipy.ndimage import uniform_filter1d

import managed_lanes_agents
from managed_lanes_env import ManagedLaneVectorEnv, load_scenario

DAYS, FIRST_TEST_SEED = 1000, 1_000_000
KEYS = ("action", "revenue", "revenue_by_sign", "toll_by_sign", "delay", "diverted")


def play(road, choose):
    """The actions and some of `info`, by step and day, under `choose(step, observations)`."""
    envs = ManagedLaneVectorEnv(DAYS, road)
    observations, _ = envs.reset(seed=FIRST_TEST_SEED)
    rows = []
    for step in range(len(road.episode_minutes) // envs.toll_interval):
        action = choose(step, observations)
        observations, _, _, _, info = envs.step(action)
        rows.append(info | {"action": action, "delay": info["free_delay"] + info["managed_delay"]})
    return {key: np.array([row[key] for row in rows]) for key in KEYS}


def audit(name, flat_dollars, changes):
    road = load_scenario(name)
    env = ManagedLaneVectorEnv(1, road)
    agent = managed_lanes_agents.load("ppo", env)
    flat = env.toll_to_action(np.full((DAYS, len(road.signs)), flat_dollars)).reshape(DAYS, -1)

    def handing_over_at(last):
        return lambda step, seen: agent.predict(seen)[0] if step < last else flat

    own, reference = (play(road, handing_over_at(last)) for last in (np.inf, 0))
    smoothed = uniform_filter1d(own["action"], 3, axis=0)
    usual = np.median(own["action"], axis=1, keepdims=True).repeat(DAYS, axis=1)
    early_end = handing_over_at(len(usual) * 11 // 12)
    trials = {
        "as it is": (own, reference),
        "tolls averaged over 15 minutes": (play(road, lambda step, _: smoothed[step]), reference),
        "its median tolls on every day": (play(road, lambda step, _: usual[step]), reference),
        "the flat toll for the last twelfth": (play(road, early_end), reference),
    }
    for label, change in changes.items():
        changed = road.replace(**change)
        trials[label] = [play(changed, handing_over_at(last)) for last in (np.inf, 0)]
    print(name)
    for trial, (days, base) in trials.items():
        earned, gain = days["revenue"].sum() / DAYS, days["revenue"].sum() / base["revenue"].sum()
        print(f"  over a flat ${flat_dollars}, {trial}: {gain - 1:+.1%} (${earned:,.0f})")

    by_sign, tolls = own["revenue_by_sign"], own["toll_by_sign"]
    shares = {
        "days that earn less": np.mean((own["revenue"] - reference["revenue"]).sum(axis=0) < 0),
        "revenue at the toll cap": np.average(tolls > 0.99 * road.tolls.max_dollars, None, by_sign),
    }
    for sign, dollars in zip(road.signs, by_sign.sum(axis=(0, 1)), strict=True):
        shares[f"revenue at the {sign}"] = dollars / by_sign.sum()
    for what, share in shares.items():
        print(f"  {what}: {share:.0%}")
    for key, what in {"delay": "vehicle-hours of delay", "diverted": "vehicles diverted"}.items():
        daily, usually = own[key].sum() / DAYS, reference[key].sum() / DAYS
        print(f"  {what}: {daily:,.0f} a day, and {usually:,.0f} under the flat toll")


NO_DROP = {"no capacity drop": {"traffic": {"capacity_drop": 0}}}
# Each flat toll is high enough to jam its road.
audit("corridor-lbj", 4, {"choice with $0.17 of noise": {"drivers": {"noise_dollars": 0.17}}})
audit("corridor-sr91", 24, NO_DROP)
audit("corridor-metro", 15, NO_DROP | {"no toll below $1": {"tolls": {"min_dollars": 1}}})
