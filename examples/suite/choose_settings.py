"""Choose each reference learner's learning rate, with the same small search on validation days."""

import functools
import importlib
import inspect

import stable_baselines3

from managed_lanes_bench import suite

TASKS = ["ManagedLanes-EB-v0", "ManagedLanes-Corridor-LBJ-v0"]

if __name__ == "__main__":
    for method in ("PPO", "A2C", "SAC"):
        train = importlib.import_module(f"sb3_{method.lower()}").train
        usual = inspect.signature(getattr(stable_baselines3, method)).parameters["learning_rate"]
        for rate in (usual.default, 3 * usual.default, 10 * usual.default):
            learner = functools.partial(train, learning_rate=rate)
            result = suite(learner, tasks=TASKS, seeds=1, split="validation", jobs=1)
            print(f"{method} with the learning rate {rate:g}: {result.score:.3f}", flush=True)
