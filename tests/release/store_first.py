"""Makes the files in `first/`. Run it with that release installed (8a77351), never a later one."""

import importlib
import inspect
import json
import lzma
import os
import pickle
import shutil
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import typer

import managed_lanes_agents
import managed_lanes_baselines
from managed_lanes_agents.sb3 import ManagedLaneVecEnv, load_ppo
from managed_lanes_bench import benchmark, simulate
from managed_lanes_bench.__main__ import main
from managed_lanes_env import load_scenario

PUBLIC_MODULES = (
    "managed_lanes_env",
    "managed_lanes_env.calibration",
    "managed_lanes_baselines",
    "managed_lanes_agents",
    "managed_lanes_agents.sb3",
    "managed_lanes_bench",
    "managed_lanes_bench.plots",
)
JAM_AND_HARVEST = [3] * 13 + [16, 42, 34, 33, 26, 15, 7, 4, 3, 3, 3]
TRAIN = ["--days", "1", "--validation-days", "8", "--toll-interval", "60", "--observation", "paper"]


def offered(modules=PUBLIC_MODULES):
    """Each public name and member with its parameters, and each command with its flags."""
    names, positional = {}, {}

    def record(path, thing):
        is_ours = str(getattr(thing, "__module__", "")).startswith("managed_lanes")
        is_ours = is_ours and Exception not in getattr(thing, "__mro__", ())  # it has no signature
        parameters = inspect.signature(thing).parameters.values() if is_ours else []
        names[path] = [each.name for each in parameters]
        positional[path] = [it.name for it in parameters if it.kind <= it.POSITIONAL_OR_KEYWORD]

    for module in map(importlib.import_module, modules):
        for name in module.__all__:
            record(f"{module.__name__}:{name}", thing := getattr(module, name))
            ours = [c for c in getattr(thing, "__mro__", ()) if "managed_lanes" in c.__module__]
            for member in sorted({m for c in ours for m in vars(c) if not m.startswith("_")}):
                found = getattr(thing, member)
                record(f"{module.__name__}:{name}.{member}", found if callable(found) else None)
    commands = typer.main.get_command(sys.modules[main.__module__]._app([])).commands
    flags = {
        name: [flag for each in command.params for flag in (*each.opts, *each.secondary_opts)]
        for name, command in commands.items()
    }
    return {"names": names, "flags": flags, "positional": positional}


def keep(name, thing):
    Path(f"{name}.pickle.xz").write_bytes(lzma.compress(pickle.dumps(thing)))


def unpickled(name):
    return pickle.loads(lzma.decompress(Path(f"{name}.pickle.xz").read_bytes()))


def key_paths(content):
    pairs = content.items() if isinstance(content, dict) else ()
    return {(key, *rest) for key, value in pairs for rest in [(), *key_paths(value)]}


def rest_of_day(name, env, shape):
    """Pickle an environment at 17:00, in a jam, and play on at $8."""
    for toll in np.repeat(JAM_AND_HARVEST[:17], 5):
        env.step(np.full(shape, toll, np.float32))
    keep(name, env)
    steps = [env.step(np.full(shape, 8, np.float32)) for _ in range(45 if shape[1:] else 35)]
    reward = np.sum([step[1] for step in steps], axis=0)
    return {"reward": reward.tolist(), "observation": steps[-1][0].tolist()}


def store():
    scenario = load_scenario("sr91-eastbound").replace(
        name="own road",
        incidents={"rate_per_day": 5},
        detectors={"delay_minutes": 7, "relative_noise": 0.05},
        tolls={"step_dollars": 0.25},
    )
    scenario.save("scenario.toml")
    built_in = ("sr91-eastbound", "sr91-westbound", "stylized", "sr91-eastbound-incidents")
    expected = {"fingerprints": {name: load_scenario(name).fingerprint() for name in built_in}}
    expected["fingerprints"]["scenario.toml"] = scenario.fingerprint()

    arguments = {"toll_interval": 12, "action": "dollars", "vehicles": "sampled", "delay_price": 1}
    single = gym.make("ManagedLanes-EB-v0", scenario=scenario, render_mode="ansi", **arguments)
    vector = gym.make_vec("ManagedLanes-EB-v0", 6, scenario=scenario, threads=2, **arguments)
    adapter = ManagedLaneVecEnv(2, "stylized", **arguments)
    single.reset(seed=0), vector.reset(seed=0), adapter.seed(0), adapter.reset()
    expected["single"] = rest_of_day("single", single, (1,))
    expected["single"]["frame"] = single.render()
    expected["vector"] = rest_of_day("vector", vector, (6, 1))
    expected["adapter"] = rest_of_day("adapter", adapter, (2, 1))

    env = gym.make("ManagedLanes-EB-v0", toll_interval=60)
    load_ppo("ppo", env, seed=0).save("ppo.zip")
    tuned = managed_lanes_baselines.tune("feedback", env, effort=0.02, jobs=1)
    tuned.save("feedback.json")
    main(["train", *TRAIN, "--out", "run"])
    shutil.rmtree("run/seed-0/tensorboard")
    Path("run/learning-curve.png").unlink()
    files = ["ppo.zip", "feedback.json", "run"]
    results = benchmark(files, env, days=3, split="validation")
    expected["revenue"] = {name: days.tolist() for name, days in results.revenue.items()}
    expected["results"] = json.loads(results.to_json())
    expected["csv_header"] = results.to_csv().splitlines()[0]

    objects = {name: managed_lanes_baselines.load(name, env) for name in ("lap", "time-of-use")}
    objects |= {"ppo": managed_lanes_agents.load("ppo", env), "tuned": tuned}
    results = benchmark(
        {name: objects[name] for name in ("lap", "time-of-use", "ppo")}, env, days=3
    )
    day = simulate("lap", "stylized", tuned_for="sr91-eastbound")
    keep("objects", objects | {"results": results})
    expected["objects"] = {name: days.tolist() for name, days in results.revenue.items()}
    expected["day_header"] = day.to_csv().splitlines()[0]
    expected["day_revenue"] = day.minutes["revenue"].sum()
    Path("expected.json").write_text(json.dumps(expected) + "\n")
    Path("offered.json").write_text(json.dumps(offered()) + "\n")


if __name__ == "__main__":
    os.chdir(Path(__file__).with_name("first"))
    store()
