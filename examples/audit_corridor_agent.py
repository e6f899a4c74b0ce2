"""Does a corridor policy earn its revenue in a way that real drivers would not allow?

python examples/audit_corridor_agent.py [SCENARIO ...]
"""

import sys

import numpy as np
from scipy.ndimage import uniform_filter1d

import managed_lanes_agents
import managed_lanes_baselines
from managed_lanes_bench import simulate
from managed_lanes_env import ManagedLaneVectorEnv, load_scenario

DAYS, FIRST_VALIDATION_SEED = 200, 2_000_000
ROADS = ["corridor-sr91-v1", "corridor-metro-v1", "corridor-i210", "corridor-lbj"]
BEST_RULE = {"corridor-sr91-v1": "feedback"}  # elsewhere it is Joint LAP
SLOW_MPH, LONG_QUEUE = 45, 20


def play(road, choose):
    """The actions and `info` by step and day, under `choose(step, observations)`."""
    envs = ManagedLaneVectorEnv(DAYS, road)
    observations, _ = envs.reset(seed=FIRST_VALIDATION_SEED)
    rows = []
    for step in range(len(road.episode_minutes) // envs.toll_interval):
        action = choose(step, observations)
        observations, _, _, _, info = envs.step(action)
        rows.append(info | {"action": action})
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def revenue_kept(road, policy, own):
    """Change one thing at a time. The policy is not trained or tuned again."""

    def as_usual(step, observations):
        return policy.predict(observations)[0]

    smoothed = uniform_filter1d(own["action"], 3, axis=0)
    median = np.median(own["action"], axis=1, keepdims=True).repeat(DAYS, axis=1)
    trials = {
        "no toll below $1": (road.replace(tolls={"min_dollars": 1}), as_usual),
        "no noise in drivers' choices": (road.replace(drivers={"noise_dollars": 0}), as_usual),
        "no capacity drop": (road.replace(traffic={"capacity_drop": 0}), as_usual),
        "tolls averaged over 15 minutes": (road, lambda step, _: smoothed[step]),
        "the median day's tolls on every day": (road, lambda step, _: median[step]),
    }
    for change, trial in trials.items():
        yield f"revenue kept with {change}", play(*trial)["revenue"].sum() / own["revenue"].sum()


def revenue_shares(road, own):
    tolls, by_sign, by_class = own["toll_by_sign"], own["revenue_by_sign"], own["revenue_by_class"]
    # With several signs, the toll and the time saved are means over those who paid in the step.
    values = np.array(road.drivers.dollars_per_hour)
    worth = own["time_saving"][..., None] * values / 60
    parts = {
        "while some toll is under $0.50": own["revenue"][tolls.min(axis=-1) < 0.5],
        "while the sign shows the toll cap": by_sign[tolls > 0.99 * road.tolls.max_dollars],
        "at signs that save under a minute": by_sign[own["time_saving_by_sign"] < 1],
        "from drivers whose time is worth less": by_class[own["toll"][..., None] > worth],
        "from the class that values time most": by_class[..., values.argmax()],
        "in the last hour": own["revenue"][-12:],
        **{f"at the {sign}": by_sign[..., i] for i, sign in enumerate(road.signs)},
    }
    for where, dollars in parts.items():
        yield f"revenue {where}", dollars.sum() / own["revenue"].sum()


def queues(road, policy):
    """Where queues start, and for how many minutes a day. A few days are enough to see that."""
    seeds = range(FIRST_VALIDATION_SEED, FIRST_VALIDATION_SEED + max(DAYS // 25, 1))
    days = [simulate(policy, road, seed=seed) for seed in seeds]
    mph = np.concatenate([day.mph for day in days])
    heads = (mph[..., :-1] < SLOW_MPH) & ~(mph[..., 1:] < SLOW_MPH)
    for lanes, minutes in zip(("free", "managed"), heads.sum(axis=0) / len(seeds), strict=True):
        for cell in np.flatnonzero(minutes >= 10):
            mile = (cell + 1) * road.traffic.cell_miles
            yield f"a queue in the {lanes} lanes starts at mile {mile:.1f}", minutes[cell]
    for place, key in {"entrance": "entrance_queue", "on-ramp": "ramp_queue"}.items():
        if key in days[0].minutes:
            waiting = np.mean([(day.minutes[key] > LONG_QUEUE).sum(axis=0) for day in days], axis=0)
            for index in np.flatnonzero(waiting >= 10):
                yield f"over {LONG_QUEUE} vehicles wait at {place} {index + 1}", waiting[index]


def best_single_toll(road):
    """The revenue of a day under the best of some tolls that hold at all signs, all day."""
    tolls = np.geomspace(1, min(road.tolls.max_dollars, 30), 12)
    envs = ManagedLaneVectorEnv(len(tolls) * DAYS, road, toll_interval=60, action="dollars")
    envs.reset(seed=[FIRST_VALIDATION_SEED + day for _ in tolls for day in range(DAYS)])
    actions = np.outer(tolls.repeat(DAYS), np.ones(len(road.signs)))
    revenue = sum(envs.step(actions)[-1]["revenue"] for _ in range(envs.episode_steps))
    return revenue.reshape(len(tolls), DAYS).mean(axis=1).max()


def audit(road, name, policy):
    own = play(road, lambda step, observations: policy.predict(observations)[0])
    delay = (own["free_delay"] + own["managed_delay"]).sum() / DAYS
    print(f"{name} on {road.name}: ${own['revenue'].sum() / DAYS:,.0f} a day")
    print(f"  {delay:,.0f} vehicle-hours of delay, {own['diverted'].sum() / DAYS:,.0f} diverted")
    for what, share in (*revenue_kept(road, policy, own), *revenue_shares(road, own)):
        print(f"  {what}: {share:.1%}")
    for what, minutes in queues(road, policy):
        print(f"  {what}: {minutes:.0f} minutes a day")


def main(names):
    for road in map(load_scenario, names):
        env = ManagedLaneVectorEnv(1, road)
        audit(road, "ppo", managed_lanes_agents.load("ppo", env))
        rule = BEST_RULE.get(road.name, "joint-lap")
        audit(road, rule, managed_lanes_baselines.load(rule, env))
        by_the_mile = best_single_toll(road.replace(drivers={"reference_miles": 10}))
        print(f"The best single toll earns {by_the_mile / best_single_toll(road):.1%} by the mile")
        if road.traffic.entrance_queues:
            audit(road, "general-ppo", managed_lanes_agents.load("general-ppo", env))


if __name__ == "__main__":
    main(sys.argv[1:] or ROADS)
