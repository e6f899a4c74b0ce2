"""Tune Joint LAP on each generated validation and test road, and record what it earns.

    python -m managed_lanes_bench.experiments.generated_references FOLDER

Each road gets a folder with its parameters, and is not tuned again if it has one. The revenues go
to `corridor-random.json`. The files that ship are in `tuned/` of `managed_lanes_baselines`.
"""

import sys
from pathlib import Path
from typing import Any

from managed_lanes_baselines import load, tune
from managed_lanes_baselines.tuned_files import read_tuned
from managed_lanes_bench.evaluation.scoring import score
from managed_lanes_env import ManagedLaneEnv, load_scenario
from managed_lanes_env.seam import Settings
from managed_lanes_env.utils import files
from managed_lanes_env.utils.jobs import run_jobs
from managed_lanes_env.utils.progress import progress
from managed_lanes_env.utils.seeds import seeds_for

SETS = ("corridor-random-test", "corridor-random-validation")
# The simpler policies only give Joint LAP its start. Its own effort is a limit on the rounds.
EFFORTS = {"fixed": 0.4, "time-of-use": 0.25, "lap": 0.25, "joint-lap": 2}
TEST_DAYS = 250  # as many as the benchmark plays on each road of a set
FORMAT_VERSION = 1


def tune_road(name: str, path: Path) -> None:
    env, tuned = ManagedLaneEnv(name), None
    for policy, effort in EFFORTS.items():
        tuned = tune(policy, env, base=tuned, effort=effort, jobs=1, show_progress=False)
    assert tuned is not None
    files.make_folder(path.parent)
    tuned.save(path)


def reference(name: str, path: Path) -> dict[str, Any]:
    tuned, settings = read_tuned(path), Settings(load_scenario(name), observation="paper")
    policy, search = load(tuned, settings), tuned.trials[-1].stopping
    totals = score(policy.predict, settings, seeds_for("test", TEST_DAYS))
    return {
        "fingerprint": tuned.fingerprint,
        "converged": bool(search and search.converged),
        "revenue": round(float(totals.hourly["revenue"].sum(axis=1).mean()), 2),
    }


def make_references(folder: Path) -> None:
    names = [road.name for each in SETS for road in load_scenario(each).roads]
    paths = [(name, folder / name / "joint-lap.json") for name in names]
    missing = [(name, path) for name, path in paths if not path.exists()]
    with progress("Tuning Joint LAP", len(missing)) as advance:
        for _ in run_jobs(tune_road, missing):
            advance(1)
    roads = dict(zip(names, run_jobs(reference, paths), strict=True))
    content = {"policy": "joint-lap", "test_days": TEST_DAYS, "roads": roads}
    files.write_json(folder / "corridor-random.json", "references", FORMAT_VERSION, content)


if __name__ == "__main__":
    (out,) = sys.argv[1:]
    make_references(Path(out))
