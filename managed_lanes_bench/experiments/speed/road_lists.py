"""What it costs to play many different roads in one batch."""

import subprocess
import sys
import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from managed_lanes_bench.experiments.speed import timing
from managed_lanes_bench.experiments.speed.paper import JAM_AND_HARVEST
from managed_lanes_bench.experiments.speed.timing import TURNS, Measure, Workload
from managed_lanes_env import ManagedLaneEnv, ManagedLaneVectorEnv, load_scenario
from managed_lanes_env.seam import BaseScenario, Floats

_RANDOM_ID, _PAPER_ID = "ManagedLanes-Corridor-Random-v0", "ManagedLanes-EB-v0"
_CORRIDOR_DOLLARS = 4.0
_PAPER_MODELS = ("1-1", "1-2", "2-1", "2-2", "3-1", "3-2")
_MEMORY = """
import mmap, pathlib, sys
from managed_lanes_env import ManagedLaneVectorEnv

def resident_after_a_step(roads):
    envs = ManagedLaneVectorEnv(len(roads), roads, observation="signs")
    envs.reset(seed=0, options={"scenario": range(len(roads))})
    envs.step(envs.action_space.sample())
    return int(pathlib.Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE

names = [f"corridor-random-train-{i}" for i in range(int(sys.argv[1]))]
print(resident_after_a_step(names[:1]), resident_after_a_step(names))
"""


def measure(rounds: int, scale: float = 1.0) -> list[Measure]:
    count, sample, many = (max(round(scale * each), 1) for each in (256, 8, 1024))
    corridors = [load_scenario(f"corridor-random-train-{i}") for i in range(count)]
    corridor_tolls = np.full(len(corridors[0].episode_minutes) // 5, _CORRIDOR_DOLLARS)
    lists = {
        "corridors": (corridors, "signs", corridor_tolls),
        "paper": (_paper_roads(count, (9, 9)), "sensors", JAM_AND_HARVEST),
        "lengths": (_paper_roads(count, (4, 14)), "paper", JAM_AND_HARVEST),
    }
    workloads = {
        "cartpole": timing.cartpole(8 * count),
        "random": timing.vector_days(gym.make_vec(_RANDOM_ID, count), corridor_tolls),
        "eastbound": timing.vector_days(gym.make_vec(_PAPER_ID, count), JAM_AND_HARVEST, 1),
    }
    for name, (roads, observation, tolls) in lists.items():
        workloads[name] = _days(count, roads, observation, tolls)
        for n, road in enumerate(_from_quick_to_slow(sample, roads, observation, tolls)):
            workloads[f"{name} {n}"] = _days(count, road, observation, tolls)
    t = timing.seconds_a_step(workloads, rounds)
    mixed = {it: t[it] / np.mean([t[f"{it} {n}"] for n in range(sample)], axis=0) for it in lists}
    rows: list[tuple[str, str, Any]] = [
        ("corridors", f"{count} different corridors / each alone", mixed["corridors"]),
        ("paper", f"{count} different roads of the paper's model / each alone", mixed["paper"]),
        ("lengths", "  with 4 to 14 segments", mixed["lengths"]),
        (
            "random_step",
            f"Random-v0: a step among {count} / CartPole's",
            t["random"] / t["cartpole"],
        ),
        ("paper_rate", "The paper's batched rate / CartPole's", t["cartpole"] / t["eastbound"]),
    ]
    if sys.platform == "linux":
        one, all_roads = _resident_mb(many)
        rows += [
            ("memory_mb", f"Memory for {many:,} different corridors, MB", all_roads - one),
            ("process_mb", "  with Python, the libraries and the kernels", all_roads),
        ]
    return [timing.summary(f"lists_{key}", label, values) for key, label, values in rows]


def _paper_roads(count: int, segments: tuple[int, int]) -> list[BaseScenario]:
    """Variants of the eastbound road that differ in every section."""
    eastbound, random = load_scenario(_PAPER_ID), np.random.default_rng(0)

    def variant(index: int) -> Any:
        free, managed = random.integers(3, 7), random.integers(1, 3)
        return eastbound.replace(
            demand={"scale": (free + managed) / 7 * random.uniform(0.8, 1.1)},
            choice={"model": _PAPER_MODELS[index % 6]},
            road={
                "free_lanes": free,
                "managed_lanes": managed,
                "segments": random.integers(*segments, endpoint=True),
                "segment_miles": random.uniform(1.2, 1.5),
                "entry": "spread" if index % 4 == 3 else "bunch",
            },
            speed={"free_flow_mph": random.uniform(66.8, 72), "jam_mph": random.uniform(12, 15)},
            incidents={"rate_per_day": random.choice([0, 0.5])},
            detectors={"delay_minutes": random.choice([0, 0, 0, 3])},
            tolls={"max_dollars": random.uniform(40, 100)},
        )

    return [variant(index) for index in range(count)]


def _from_quick_to_slow(
    size: int, roads: Sequence[BaseScenario], observation: str, tolls: Floats
) -> list[BaseScenario]:
    """A sample with about the mean cost of all the roads. A random one would need many more."""

    def seconds(road: BaseScenario) -> float:
        env = ManagedLaneEnv(road, observation=observation)
        actions = [env.toll_to_action(toll) for toll in tolls]
        env.reset(seed=0)
        began = time.perf_counter()
        for action in actions:
            env.step(action)
        return time.perf_counter() - began

    return sorted(roads, key=seconds)[len(roads) // (2 * size) :: len(roads) // size]


def _days(count: int, scenario: Any, observation: str, tolls: Floats) -> Workload:
    """On a list, each reset deals the roads out again, so that no two environments share one."""
    envs = ManagedLaneVectorEnv(count, scenario, observation=observation)
    turns = np.array_split(timing.vector_actions(envs, tolls)[:-1], TURNS)
    random, is_list = np.random.default_rng(0), isinstance(scenario, list)
    envs.reset(seed=0)
    while True:
        envs.reset(options={"scenario": random.permutation(count)} if is_list else None)
        for actions in turns:
            for action in actions:
                envs.step(action)
            yield count * len(actions)


def _resident_mb(corridors: int) -> list[float]:
    """That of a new process with one corridor, and then with an environment on each of them."""
    command = [sys.executable, "-c", _MEMORY, str(corridors)]
    done = subprocess.run(command, capture_output=True, check=True)
    return [int(each) / 1e6 for each in done.stdout.split()]
