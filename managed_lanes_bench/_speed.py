"""Speed and memory, as ratios to Gymnasium's CartPole and to ourselves, taken in one run."""

import functools
import multiprocessing
import platform
import statistics
import subprocess
import sys
import time
import tracemalloc
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from managed_lanes_env import load_scenario
from managed_lanes_env._progress import progress
from managed_lanes_env._settings import settings_of
from managed_lanes_env._threads import core_count

_ID = "ManagedLanes-EB-v0"
_STEPS = 288
# High tolls from 13:00 jam the free lanes: the costliest kind of day that policies play.
_JAM_AND_HARVEST = np.repeat([3] * 13 + [16, 42, 34, 33, 26, 15, 7, 4, 3, 3, 3], _STEPS // 24)
_FIRST_STEP = f"""
import gymnasium, managed_lanes_env
env = gymnasium.make({_ID!r}); env.reset(seed=0); env.step(env.action_space.sample())
"""

# Runs a stretch of work, and returns the environment steps that it took.
Workload = Callable[[], int]


class Measure(NamedTuple):
    key: str
    label: str
    median: float
    lowest: float
    highest: float


def measure_speed(rounds: int, scale: float = 1.0) -> list[Measure]:
    """Time every workload once a round. A ratio is taken within a round, then across rounds."""
    few, tenfold, many = (max(round(scale * count), 2) for count in (256, 2560, 4096))
    long_road = load_scenario(_ID).replace(road={"segments": 90})
    # A long road jams in its own way. Half the demand gives both lengths the same traffic.
    half = {"demand": {"scale": 0.5}}
    workloads = {
        "single": _single_days(max(round(50 * scale), 1)),
        "cartpole": _cartpole(max(round(50 * _STEPS * scale), 1)),
        "few": _vector_day(few),
        "long": _vector_day(max(few // 8, 1), scenario=long_road),
        "light": _vector_day(few, scenario=load_scenario(_ID).replace(**half)),
        "long_light": _vector_day(few, scenario=long_road.replace(**half)),
        "tenfold": _vector_day(tenfold),
        "many": _vector_day(many),
        "threads": _vector_day(many, threads=2),
    }
    seconds: dict[str, list[float]] = defaultdict(list)
    with _in_two_processes(many) as workloads["processes"], progress("speed", rounds) as advance:
        for _ in range(rounds):
            for name, workload in workloads.items():
                began = time.perf_counter()
                steps = workload()
                seconds[name].append((time.perf_counter() - began) / steps)
            began = time.perf_counter()
            subprocess.run([sys.executable, "-c", _FIRST_STEP], check=True)
            seconds["start"].append(time.perf_counter() - began)
            advance(1)
    t = {name: np.array(each) for name, each in seconds.items()}
    base = _memory(few)
    rows: list[tuple[str, str, Any]] = [
        ("step_time", "Step time / CartPole's", t["single"] / t["cartpole"]),
        (
            "vector_rate",
            f"Steps a second, {few} environments / CartPole's",
            t["cartpole"] / t["few"],
        ),
        ("threads", f"Two threads / one, {many:,} environments", t["many"] / t["threads"]),
        ("processes", "  two separate processes / one", t["many"] / t["processes"]),
        (
            "state_kb",
            "Memory per environment, kB",
            (_memory(tenfold) - base) / (tenfold - few) / 1e3,
        ),
        ("envs_time", "Ten times the environments: time", t["tenfold"] * tenfold / t["few"] / few),
        ("envs_memory", "Ten times the environments: memory", _memory(tenfold) / base),
        ("segments_time", "Ten times the segments: time", t["long"] / t["few"]),
        ("segments_time_light", "  the same with no jam", t["long_light"] / t["light"]),
        (
            "segments_memory",
            "Ten times the segments: memory",
            _memory(few, scenario=long_road) / base,
        ),
        ("first_step_s", "Warm start to the first step, s", t["start"]),
        ("cartpole_us", "CartPole step, µs", 1e6 * t["cartpole"]),
    ]
    return [_summary(key, label, np.atleast_1d(values).tolist()) for key, label, values in rows]


def hardware() -> str:
    processor, cpuinfo = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if cpuinfo.exists():
        names = [line for line in cpuinfo.read_text().splitlines() if line.startswith("model name")]
        processor = names[0].partition(": ")[2] if names else processor
    return f"{processor}, {core_count()} cores, Python {platform.python_version()}"


def _summary(key: str, label: str, values: list[float]) -> Measure:
    return Measure(key, label, statistics.median(values), min(values), max(values))


def _cartpole(steps: int) -> Workload:
    env = gym.make("CartPole-v1")
    env.reset(seed=0)

    def run() -> int:
        for step in range(steps):
            _, _, terminated, truncated, _ = env.step(step & 1)
            if terminated or truncated:
                env.reset()
        return steps

    return run


def _single_days(days: int) -> Workload:
    env = gym.make(_ID)
    actions = list(settings_of(env).toll_to_action(_JAM_AND_HARVEST))
    env.reset(seed=0)
    env.step(actions[0])  # compile before the clock runs

    def run() -> int:
        for _ in range(days):
            env.reset()
            for action in actions:
                env.step(action)
        return days * _STEPS

    return run


def _vector_day(num_envs: int, **arguments: Any) -> Workload:
    envs = gym.make_vec(_ID, num_envs, **arguments)
    day = settings_of(envs).toll_to_action(_JAM_AND_HARVEST)
    # The step after the last one resets. Its time counts, but it does not count as a step.
    actions = [np.tile(action, (num_envs, 1)) for action in (*day, day[0])]
    envs.reset(seed=0)

    def run() -> int:
        for action in actions:
            envs.step(action)
        return num_envs * _STEPS

    return run


@contextmanager
def _in_two_processes(num_envs: int) -> Iterator[Workload]:
    """Two halves that share nothing: the most that this machine's second core can add."""
    spawn = multiprocessing.get_context("spawn")
    with ExitStack() as stack:
        pools = [stack.enter_context(ProcessPoolExecutor(1, spawn)) for _ in range(2)]

        def run() -> int:
            halves = [pool.submit(_run_in_worker, num_envs // 2) for pool in pools]
            return sum(half.result() for half in halves)

        run()  # start the workers before the clock runs
        yield run


def _run_in_worker(num_envs: int) -> int:
    return _kept_vector_day(num_envs)()


_kept_vector_day = functools.cache(_vector_day)


def _memory(num_envs: int, **arguments: Any) -> int:
    """Bytes that a vector environment holds after a reset, its generators and spaces included."""
    tracemalloc.start()
    try:
        envs = gym.make_vec(_ID, num_envs, **arguments)
        envs.reset(seed=0)
        return tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
