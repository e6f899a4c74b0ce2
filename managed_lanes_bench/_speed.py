"""Speed and memory, as ratios to Gymnasium's CartPole and to ourselves, taken in one run."""

import functools
import multiprocessing
import platform
import statistics
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, cast

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from managed_lanes_env import ManagedLaneVectorEnv, load_scenario
from managed_lanes_env._common.jobs import core_count
from managed_lanes_env._common.progress import progress
from managed_lanes_env._paper.simulator import PaperSimulator
from managed_lanes_env.seam import Floats, settings_of

_ID = "ManagedLanes-EB-v0"
_STEPS = 288
# High tolls from 13:00 jam the free lanes: the costliest kind of day that policies play.
_JAM_AND_HARVEST = np.repeat([3] * 13 + [16, 42, 34, 33, 26, 15, 7, 4, 3, 3, 3], _STEPS // 24)
_FIRST_STEP = f"""
import gymnasium, managed_lanes_env
env = gymnasium.make({_ID!r}); env.reset(seed=0); env.step(env.action_space.sample())
"""

_TURNS = 12  # a round

# Each `next` takes one turn, and gives the environment steps in it.
Workload = Iterator[int]


class Measure(NamedTuple):
    """Over the rounds. `best` comes from each turn's shortest time: a machine left in peace."""

    key: str
    label: str
    median: float
    lowest: float
    highest: float
    best: float


def measure_speed(rounds: int, scale: float = 1.0) -> list[Measure]:
    """Time the workloads in short turns, so that each meets the same changes in the machine."""
    few, tenfold, many = (max(round(scale * count), 2) for count in (256, 2560, 4096))
    road = load_scenario(_ID)
    long_road = road.replace(road={"segments": 10 * road.road.segments})
    # A long road jams in its own way. Half the demand gives both lengths the same traffic.
    light, long_light = (each.replace(demand={"scale": 0.5}) for each in (road, long_road))
    days_a_turn = max(round(8 * scale), 1)
    workloads = {
        "single": _single_days(days_a_turn),
        "cartpole": _cartpole(days_a_turn * _STEPS),
        "few": _vector_days(few, turns_a_day=1),
        "tenfold": _vector_days(tenfold),
        "long": _vector_days(few, scenario=long_road),
        "light": _vector_days(few, turns_a_day=1, scenario=light),
        "long_light": _vector_days(few, scenario=long_light),
        "many": _vector_days(many),
        "threads": _vector_days(many, threads=2),
    }
    with _in_two_processes(many) as workloads["processes"]:
        t = _seconds_a_step(workloads, rounds)
    base, large, long = _held(few), _held(tenfold), _held(few, scenario=long_road)
    rows: list[tuple[str, str, Any]] = [
        ("step_time", "Step time / CartPole's", t["single"] / t["cartpole"]),
        (
            "vector_rate",
            f"Steps a second, {few} environments / CartPole's",
            t["cartpole"] / t["few"],
        ),
        ("threads", f"Two threads / one, {many:,} environments", t["many"] / t["threads"]),
        ("processes", "  two separate processes / one", t["many"] / t["processes"]),
        ("state_kb", "Memory per environment, kB", (large.kb - base.kb) / (tenfold - few)),
        ("envs_time", "Ten times the environments: time", t["tenfold"] * tenfold / t["few"] / few),
        ("envs_memory", "Ten times the environments: memory", large.kb / base.kb),
        ("segments_time", "Ten times the segments: time", t["long"] / t["few"]),
        ("segments_time_light", "  the same with no jam", t["long_light"] / t["light"]),
        ("segments_memory", "Ten times the segments: memory", long.kb / base.kb),
        (
            "segments_memory_light",
            "  the same with no jam",
            _held(few, scenario=long_light).kb / _held(few, scenario=light).kb,
        ),
        ("segments_cohorts", "Ten times the segments: cohorts", long.cohorts / base.cohorts),
        ("first_step_s", "Warm start to the first step, s", t["start"]),
        ("cartpole_us", "CartPole step, µs", 1e6 * t["cartpole"]),
    ]
    return [_summary(key, label, values) for key, label, values in rows]


def hardware() -> str:
    processor, cpuinfo = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if cpuinfo.exists():
        names = [line for line in cpuinfo.read_text().splitlines() if line.startswith("model name")]
        processor = names[0].partition(": ")[2] if names else processor
    return f"{processor}, {core_count()} cores, Python {platform.python_version()}"


def _seconds_a_step(workloads: dict[str, Workload], rounds: int) -> dict[str, Floats]:
    """For each workload, and for the warm start: a time for each round, and then the best."""
    seconds, starts = np.zeros((len(workloads), rounds, _TURNS)), np.zeros(rounds)
    with progress("speed", rounds) as advance:
        for workload in workloads.values():  # a whole day first, so that nothing is left to compile
            for _ in range(_TURNS):
                next(workload)
        for round_ in range(rounds):
            for turn, (index, workload) in product(range(_TURNS), enumerate(workloads.values())):
                began = time.perf_counter()
                steps = next(workload)
                seconds[index, round_, turn] = (time.perf_counter() - began) / steps
            began = time.perf_counter()
            subprocess.run([sys.executable, "-c", _FIRST_STEP], check=True)
            starts[round_] = time.perf_counter() - began
            advance(1)
    by_name = dict(zip(workloads, seconds, strict=True), start=starts[:, np.newaxis])
    return {name: np.vstack([t, t.min(axis=0)]).mean(axis=1) for name, t in by_name.items()}


def _summary(key: str, label: str, values: Floats | float) -> Measure:
    *rounds, best = values.tolist() if isinstance(values, np.ndarray) else (values, values)
    return Measure(key, label, statistics.median(rounds), min(rounds), max(rounds), best)


def _cartpole(steps: int) -> Workload:
    env = gym.make("CartPole-v1")
    env.reset(seed=0)
    while True:
        for step in range(steps):
            _, _, terminated, truncated, _ = env.step(step & 1)
            if terminated or truncated:
                env.reset()
        yield steps


def _single_days(days: int) -> Workload:
    env = gym.make(_ID)
    actions = list(settings_of(env).toll_to_action(_JAM_AND_HARVEST))
    env.reset(seed=0)
    while True:
        for _ in range(days):
            for action in actions:
                env.step(action)
            env.reset()
        yield days * _STEPS


def _vector_days(num_envs: int, turns_a_day: int = _TURNS, **arguments: Any) -> Workload:
    envs = gym.make_vec(_ID, num_envs, **arguments)
    turns = np.array_split(_actions(envs), turns_a_day)
    envs.reset(seed=0)
    while True:
        for actions in turns:
            for action in actions:
                envs.step(action)
            yield num_envs * _STEPS // turns_a_day


def _actions(envs: gym.vector.VectorEnv[Any, Any, Any]) -> NDArray[np.float32]:
    """A day's, and one for the step that resets. Its time counts, but not as a step."""
    day = settings_of(envs).toll_to_action(np.append(_JAM_AND_HARVEST, 0))
    return np.repeat(day[:, np.newaxis], envs.num_envs, axis=1)


@contextmanager
def _in_two_processes(num_envs: int) -> Iterator[Workload]:
    """Two halves that share nothing: a guide to what this machine's second core can add."""
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn) as one, ProcessPoolExecutor(1, spawn) as other:

        def turns() -> Workload:
            while True:
                halves = [pool.submit(_turn_in_worker, num_envs // 2) for pool in (one, other)]
                yield sum(half.result() for half in halves)

        yield turns()


def _turn_in_worker(num_envs: int) -> int:
    return next(_kept_vector_days(num_envs))


_kept_vector_days = functools.cache(_vector_days)


class _Held(NamedTuple):
    kb: float  # at the day's end, generators and spaces included
    cohorts: float  # on a road, on average


def _held(num_envs: int, **arguments: Any) -> _Held:
    """What a vector environment holds over one day."""
    tracemalloc.start()
    try:
        envs = ManagedLaneVectorEnv(num_envs, **arguments)
        envs.reset(seed=0)
        cohorts = 0.0
        for action in _actions(envs)[:_STEPS]:
            envs.step(action)
            cohorts += cast(PaperSimulator, envs._simulator).cohort_count() / (
                2 * num_envs * _STEPS
            )
        del action  # and with it the day's actions
        return _Held(tracemalloc.get_traced_memory()[0] / 1e3, float(cohorts))
    finally:
        tracemalloc.stop()
