"""The measures of the paper's model."""

import functools
import multiprocessing
import subprocess
import sys
import tracemalloc
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple, cast

import gymnasium as gym
import numpy as np

from managed_lanes_bench.experiments.speed import timing
from managed_lanes_bench.experiments.speed.timing import TURNS, Measure, Workload
from managed_lanes_env import ManagedLaneEnv, ManagedLaneVectorEnv, load_scenario
from managed_lanes_env.envs.wrappers import simulator_of
from managed_lanes_env.models.paper.simulator import PaperSimulator

_ID = "ManagedLanes-EB-v0"
_STEPS = 288
# High tolls from 13:00 jam the free lanes: the costliest kind of day that policies play.
JAM_AND_HARVEST = np.repeat([3] * 13 + [16, 42, 34, 33, 26, 15, 7, 4, 3, 3, 3], _STEPS // 24)
_FIRST_STEP = f"""
import gymnasium, managed_lanes_env
env = gymnasium.make({_ID!r}); env.reset(seed=0); env.step(env.action_space.sample())
"""


def measure(rounds: int, scale: float = 1.0) -> list[Measure]:
    few, tenfold, many = (max(round(scale * count), 2) for count in (256, 2560, 4096))
    road = load_scenario(_ID)
    long_road = road.replace(road={"segments": 10 * road.road.segments})
    # A long road jams in its own way. Half the demand gives both lengths the same traffic.
    light, long_light = (each.replace(demand={"scale": 0.5}) for each in (road, long_road))
    days_a_turn = max(round(8 * scale), 1)
    workloads = {
        "single": timing.single_days(gym.make(_ID), JAM_AND_HARVEST, days_a_turn),
        "cartpole": timing.cartpole(days_a_turn * _STEPS),
        "few": _vector_days(few, turns_a_day=1),
        "tenfold": _vector_days(tenfold),
        "long": _vector_days(few, scenario=long_road),
        "light": _vector_days(few, turns_a_day=1, scenario=light),
        "long_light": _vector_days(few, scenario=long_light),
        **_forks(few),
        "many": _vector_days(many),
        "threads": _vector_days(many, threads=2),
    }
    with _in_two_processes(many) as workloads["processes"]:
        t = timing.seconds_a_step(workloads, rounds, {"start": _warm_starts()})
    base, large, long = _held(few), _held(tenfold), _held(few, scenario=long_road)
    rows: list[tuple[str, str, Any]] = [
        ("step_time", "Step time / CartPole's", t["single"] / t["cartpole"]),
        (
            "vector_rate",
            f"Steps a second, {few} environments / CartPole's",
            t["cartpole"] / t["few"],
        ),
        (
            "fork_time",
            f"Making {few} forks / playing them for four hours",
            t["forks"] / t["played"],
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
    return [timing.summary(key, label, values) for key, label, values in rows]


def _warm_starts() -> Workload:
    while True:
        subprocess.run([sys.executable, "-c", _FIRST_STEP], check=True)
        yield 1


def _vector_days(num_envs: int, turns_a_day: int = TURNS, **arguments: Any) -> Workload:
    envs = gym.make_vec(_ID, num_envs, **arguments)
    return timing.vector_days(envs, JAM_AND_HARVEST, turns_a_day)


def _forks(count: int) -> dict[str, Workload]:
    """Each turn forks a day at 14:00, as its jam begins, and then plays the forks until 18:00."""
    env, first, last = ManagedLaneEnv(_ID), _STEPS * 14 // 24, _STEPS * 18 // 24
    env.reset(seed=0)
    for toll in JAM_AND_HARVEST[:first]:
        env.step(env.toll_to_action(toll))
    made = [env.fork(count, seed=0)]
    actions = timing.vector_actions(made[0], JAM_AND_HARVEST)[first:last]

    def making() -> Workload:
        while True:
            made.append(env.fork(count, seed=0))
            yield 1

    def playing() -> Workload:
        while True:
            forks = made.pop()
            for action in actions:
                forks.step(action)
            yield 1

    return {"forks": making(), "played": playing()}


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
        for action in timing.vector_actions(envs, JAM_AND_HARVEST)[:_STEPS]:
            envs.step(action)
            cohorts += cast(PaperSimulator, simulator_of(envs)).cohort_count() / (
                2 * num_envs * _STEPS
            )
        del action  # and with it the day's actions
        return _Held(tracemalloc.get_traced_memory()[0] / 1e3, float(cohorts))
    finally:
        tracemalloc.stop()
