"""Makes the files in `second/`. Run it with that release installed (4ad9609), never a later one.

PYTHONPATH=tests:examples python tests/release/store_second.py
"""

import importlib
import json
import os
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecNormalize

import managed_lanes_agents
import managed_lanes_baselines
from managed_lanes_agents.sb3 import ManagedLaneVecEnv, load_ppo
from managed_lanes_bench import benchmark, simulate
from managed_lanes_bench.__main__ import main
from managed_lanes_env import load_scenario, seam
from managed_lanes_env.calibration import fit_choice, fit_demand, fit_speed
from managed_lanes_env.pettingzoo import ManagedLaneParallelEnv
from release.store_first import PUBLIC_MODULES, keep, offered

MODULES = (*PUBLIC_MODULES, "managed_lanes_env.seam", "managed_lanes_env.pettingzoo")
CORRIDORS = ("corridor-sr91", "corridor-metro", "corridor-lbj")
RULES = ("myopic", "fixed", "time-of-use", "lap", "joint-lap", "feedback", "tuned-density")
FILES = ("ppo.zip", "tuned-density.json", "run")
ID = "ManagedLanes-Corridor-LBJ-v0"


def play(env, steps, shape):
    """The reward and the last observation of some steps at $3."""
    toll = np.full(shape, 3, np.float32)
    if isinstance(env, ManagedLaneParallelEnv):
        played = [env.step(dict.fromkeys(env.agents, toll)) for _ in range(steps)]
        played = [(step[0]["sign_1"], list(step[1].values())) for step in played]
    else:
        played = [env.step(toll) for _ in range(steps)]
    reward = np.sum([step[1] for step in played], axis=0)
    return {"reward": reward.tolist(), "observation": played[-1][0].tolist()}


def store_scenarios():
    own = load_scenario("corridor-metro").replace(
        name="own corridor",
        incidents={"rate_per_day": 5},
        detectors={"delay_minutes": 7, "relative_noise": 0.05},
    )
    own.save("scenario.toml")
    Path("derived.toml").write_text('base = "corridor-lbj"\n[drivers]\nnoise_dollars = 0.3\n')
    names = (*CORRIDORS, "scenario.toml", "derived.toml")
    return {name: load_scenario(name).fingerprint() for name in names}


def store_environments():
    """Each is pickled at 17:00, in a jam, and plays on."""
    arguments = {"toll_interval": 12, "action": "dollars", "delay_price": 1}
    importlib.import_module("own_model")
    environments = {
        "single": (gym.make(ID, scenario="scenario.toml", render_mode="ansi", **arguments), [5]),
        "vector": (gym.make_vec(ID, 3, scenario="scenario.toml", threads=2, **arguments), [3, 5]),
        "adapter": (ManagedLaneVecEnv(2, "corridor-sr91", **arguments), [2, 1]),
        "parallel": (ManagedLaneParallelEnv("corridor-metro", **arguments), [1]),
        "paper": (gym.make_vec("ManagedLanes-EB-v0", 5, **arguments), [5, 1]),
        "own-model": (gym.make("Bridge-v0", **arguments), [2]),
    }
    expected = {}
    for name, (env, shape) in environments.items():
        (env.seed(0), env.reset()) if name == "adapter" else env.reset(seed=0)
        before, after = (7, 8) if name == "own-model" else (85, 35)
        play(env, before, shape)
        keep(name, env)
        expected[name] = {"steps": after, "shape": shape, **play(env, after, shape)}
    expected["single"]["frame"] = environments["single"][0].render()
    return expected


def store_files(env):
    load_ppo("ppo", env, seed=0).save("ppo.zip")
    managed_lanes_baselines.tune("tuned-density", env, effort=0.02, jobs=1).save(FILES[1])
    main(["train", "--scenario", ID, "--days", "1", "--validation-days", "8", "--out", "run"])
    shutil.rmtree("run/seed-0/tensorboard")
    Path("run/learning-curve.png").unlink()
    normalized = VecNormalize(ManagedLaneVecEnv(2, ID))
    normalized.seed(0), normalized.reset()
    normalized.save("vec_normalize.pkl")
    results = benchmark(list(FILES), env, days=3, split="validation")
    return {
        "revenue": {name: days.tolist() for name, days in results.revenue.items()},
        "results": json.loads(results.to_json()),
        "csv_header": results.to_csv().splitlines()[0],
    }


def fits():
    random = np.random.default_rng(0)
    hours = np.datetime64("2024-03-04T00") + np.arange(24 * 28)
    density = np.linspace(2, 90, 200)
    mph = np.minimum(68 - 0.2 * density, 1700 / density) + random.normal(0, 1, 200)
    toll, saving = random.uniform(1, 8, 400), random.uniform(0, 15, 400)
    managed = random.binomial(500, 1 / (1 + np.exp(0.5 * toll - 0.2 * saving)))
    return {
        "demand": fit_demand(hours, random.normal(4000, 200, len(hours))),
        "speed": fit_speed(mph, density),
        "choice": fit_choice(managed, 500 - managed, toll, saving),
    }


def store_objects(env):
    policies = {name: managed_lanes_baselines.load(name, env) for name in RULES}
    policies["ppo"] = managed_lanes_agents.load("ppo", env)
    policies["zip"] = managed_lanes_agents.load("ppo.zip", env)
    paper = gym.make("ManagedLanes-EB-v0")
    on_paper = {name: managed_lanes_baselines.load(name, paper) for name in RULES}
    results = benchmark(policies, env, days=3)
    by_name = benchmark(["lap", "ppo", *FILES], ID, days=3)
    day = simulate("lap", ID)
    scenario, fitted = env.unwrapped.scenario, fits()
    others = [seam.settings_of(env), scenario.sketch, load_scenario, benchmark]
    others.append(managed_lanes_baselines.tune("fixed", env, effort=0.02, jobs=1))
    kept = {"policies": policies, "on_paper": on_paper, "day": day, "fits": fitted}
    keep("objects", kept | {"results": results, "by_name": by_name, "others": others})
    return {
        "revenue": {name: days.tolist() for name, days in results.revenue.items()},
        "on_paper": {n: d.tolist() for n, d in benchmark(on_paper, paper, days=3).revenue.items()},
        "by_name": json.loads(by_name.to_json()),
        "day_csv": day.to_csv().splitlines()[:3],
        "fits": {name: repr(fit) for name, fit in fitted.items()},
    }


def defining_modules(modules=MODULES):
    """Where a pickle of each public class or function says that it is."""
    modules = map(importlib.import_module, modules)
    things = ((f"{m.__name__}:{name}", getattr(m, name)) for m in modules for name in m.__all__)
    places = {path: getattr(thing, "__module__", "") for path, thing in things}
    return {path: place for path, place in places.items() if place.startswith("managed_lanes")}


def store():
    env = gym.make(ID)
    expected = {"fingerprints": store_scenarios(), "environments": store_environments()}
    expected |= {"files": store_files(env), "objects": store_objects(env)}
    expected["defining_modules"] = defining_modules()
    Path("expected.json").write_text(json.dumps(expected) + "\n")
    Path("offered.json").write_text(json.dumps(offered(MODULES)) + "\n")


if __name__ == "__main__":
    os.chdir(Path(__file__).with_name("second"))
    store()
