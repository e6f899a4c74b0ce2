"""Makes the files in `third/`. Run it with that release installed (496c7a0), never a later one.

PYTHONPATH=tests:examples python tests/release/store_third.py
"""

import importlib
import json
import os
import shutil
import tempfile
from pathlib import Path

import gymnasium as gym

import made_up_freeway
import managed_lanes_agents
import managed_lanes_baselines
from managed_lanes_agents.sb3 import ManagedLaneVecEnv, load_ppo
from managed_lanes_bench import PerSignPolicy, PolicySpec, benchmark, calibration, simulate
from managed_lanes_bench.__main__ import main
from managed_lanes_env import ManagedLanesWarning, load_scenario, seam
from managed_lanes_env.pettingzoo import ManagedLaneParallelEnv
from release import store_second
from release.store_first import keep, offered
from release.store_second import FILES, RULES, defining_modules, fits, play

MODULES = (*store_second.MODULES, "managed_lanes_bench.calibration")
CORRIDORS = ("corridor-sr91-v1", "corridor-metro-v1", "corridor-i210")
ID = "ManagedLanes-Corridor-I210-v0"


def store_scenarios():
    own = load_scenario("corridor-metro-v1").replace(
        name="own corridor",
        incidents={"rate_per_day": 5},
        detectors={"delay_minutes": 7, "relative_noise": 0.05},
    )
    own.save("scenario.toml")
    Path("derived.toml").write_text('base = "corridor-i210"\n[drivers]\nnoise_dollars = 0.3\n')
    names = (*CORRIDORS, "scenario.toml", "derived.toml")
    return {name: load_scenario(name).fingerprint() for name in names}


def store_environments():
    """Each is pickled at 17:00, in a jam and under a price lock, and plays on."""
    arguments = {"toll_interval": 12, "action": "dollars", "delay_price": 1}
    own = {"scenario": "scenario.toml", **arguments}
    importlib.import_module("own_model")
    environments = {
        "single": (gym.make(ID, render_mode="ansi", **own), [5]),
        "vector": (gym.make_vec(ID, 3, threads=2, **own), [3, 5]),
        "adapter": (ManagedLaneVecEnv(2, "corridor-sr91-v1", **arguments), [2, 1]),
        "parallel": (ManagedLaneParallelEnv(view="local", sign_code=True, **own), [1]),
        "paper": (gym.make_vec("ManagedLanes-EB-Incidents-v0", 5, **arguments), [5, 1]),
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
    results = benchmark(list(FILES), env, days=3, split="validation")
    return {
        "revenue": {name: days.tolist() for name, days in results.revenue.items()},
        "results": json.loads(results.to_json()),
        "csv_header": results.to_csv().splitlines()[0],
    }


def corridor_fit():
    with tempfile.TemporaryDirectory() as folder:
        rows, stations = Path(folder, "rows.csv"), Path(folder, "list.csv")
        made_up_freeway.rows(2).to_csv(rows, index=False)
        made_up_freeway.station_list().to_csv(stations, index=False)
        return calibration.calibrate(rows, stations, max_milepost=4)


def store_objects(env):
    policies = {name: managed_lanes_baselines.load(name, env) for name in RULES}
    policies["ppo"] = managed_lanes_agents.load("ppo", env)
    policies["zip"] = managed_lanes_agents.load("ppo.zip", env)
    policies["spec"] = PolicySpec("feedback", toll_interval=5, action="dollars")
    policies["signs"] = PerSignPolicy(["fixed=2"] * 6 + ["myopic"])
    paper = gym.make("ManagedLanes-EB-v0")
    on_paper = {name: managed_lanes_baselines.load(name, paper) for name in RULES}
    results = benchmark(policies, env, days=3)
    by_name = benchmark(["lap", "ppo", *FILES], ID, days=3)
    day = simulate("lap", ID)
    scenario, fitted = env.unwrapped.scenario, fits() | {"corridor": corridor_fit()}
    others = [seam.settings_of(env), scenario.sketch, env.spec, ManagedLanesWarning("careful")]
    others.append(managed_lanes_baselines.tune("fixed", env, effort=0.02, jobs=1))
    kept = {"policies": policies, "on_paper": on_paper, "day": day, "fits": fitted}
    keep("objects", kept | {"results": results, "by_name": by_name, "others": others})
    return {
        "revenue": {name: days.tolist() for name, days in results.revenue.items()},
        "on_paper": {n: d.tolist() for n, d in benchmark(on_paper, paper, days=3).revenue.items()},
        "by_name": json.loads(by_name.to_json()),
        "day_csv": day.to_csv().splitlines()[:3],
        "fits": {name: repr(fit) for name, fit in fits().items()},
        "corridor_fit": {
            "fingerprint": fitted["corridor"].scenario.fingerprint(),
            "measures": fitted["corridor"].measures,
        },
    }


def store():
    env = gym.make(ID)
    expected = {"fingerprints": store_scenarios(), "environments": store_environments()}
    expected |= {"files": store_files(env), "objects": store_objects(env)}
    expected["defining_modules"] = defining_modules(MODULES)
    Path("expected.json").write_text(json.dumps(expected) + "\n")
    Path("offered.json").write_text(json.dumps(offered(MODULES)) + "\n")


if __name__ == "__main__":
    os.chdir(Path(__file__).with_name("third"))
    store()
