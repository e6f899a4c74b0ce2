import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from days import EASTBOUND, JAM_AND_HARVEST, play
from managed_lanes_env import ManagedLaneEnv
from managed_lanes_env.models.paper.records import most_cohorts, new_state
from plain_model import PlainRoad, mph

CLOSURE = {"start_minute": 840, "duration_minutes": 70, "segment": 6, "lanes_lost": 3}
CASES = {
    "jam and harvest": (EASTBOUND, JAM_AND_HARVEST, []),
    "managed lanes jam": (EASTBOUND.replace(demand={"scale": 1.15}), [0.25] * 24, []),
    "spread entry": (
        EASTBOUND.replace(road={"entry": "spread"}, demand={"scale": 1.2}),
        JAM_AND_HARVEST,
        [],
    ),
    "closure": (EASTBOUND, JAM_AND_HARVEST, [CLOSURE]),
    "closure at the exit": (EASTBOUND, [5] * 24, [CLOSURE | {"segment": 9}]),
    "another road": (
        EASTBOUND.replace(
            road={"free_lanes": 2, "managed_lanes": 1, "segments": 16, "segment_miles": 1.3},
            speed={"jam_density": 120, "jam_mph": 9, "span_mph": 66},
            demand={"scale": 0.6},
        ),
        JAM_AND_HARVEST,
        [],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_kernel_agrees_each_minute_with_vehicle_by_vehicle(case):
    scenario, tolls, closures = CASES[case]
    env = ManagedLaneEnv(scenario, toll_interval=1, action="dollars", vehicles="sampled")
    env.reset(seed=3, options={"incidents": closures})
    lanes = scenario.road.free_lanes, scenario.road.managed_lanes
    free, managed = (PlainRoad(scenario, each) for each in lanes)
    longest_queue = 0
    for minute in range(1440):
        info = env.step([tolls[minute // 60]])[4]
        closed = {
            closure["segment"] - 1: closure["lanes_lost"]
            for closure in closures
            if 0 <= minute - closure["start_minute"] < closure["duration_minutes"]
        }
        takers = round(info["arrivals"] * info["managed_share"])
        free.minute(int(info["arrivals"]) - takers, closed)
        managed.minute(takers)

        for road, segments in zip((free, managed), env._simulator.state.segments[0], strict=True):
            assert segments["queue"][:, 0].tolist() == [road.entrance_queue, *road.queues]
            assert segments["vehicles"][1:, 0].tolist() == [
                road.vehicles(s) for s in range(scenario.road.segments)
            ]
            longest_queue = max(longest_queue, road.entrance_queue, *road.queues)
        saving = free.travel_time() - managed.travel_time()
        assert info["time_saving"] == pytest.approx(saving, abs=1e-5)
        assert info["throughput"] == free.left[-1][-1] + managed.left[-1][-1]
    assert longest_queue > 100, "the case must reach the rules for queues"


scenarios = st.builds(
    lambda free, managed, segments, entry, scale, model, jam_mph, rate, noise, delay: (
        EASTBOUND.replace(
            road={
                "free_lanes": free,
                "managed_lanes": managed,
                "segments": segments,
                "entry": entry,
            },
            demand={"scale": scale},
            choice={"model": model},
            speed={"jam_mph": jam_mph},
            incidents={"rate_per_day": rate if free > 2 else 0},
            detectors={"relative_noise": noise, "delay_minutes": delay},
        )
    ),
    st.integers(1, 6),
    st.integers(1, 3),
    st.integers(1, 25),
    st.sampled_from(["bunch", "spread"]),
    st.sampled_from([0, 0.3, 1, 1.4, 10]),
    st.sampled_from(["1-1", "1-2", "2-1", "2-2", "3-1", "3-2"]),
    st.floats(4, 18),
    st.sampled_from([0, 5]),
    st.sampled_from([0, 0.5]),
    st.sampled_from([0, 7]),
)


@pytest.mark.slow
@settings(max_examples=60)
@given(scenarios, st.sampled_from(["expected", "sampled"]), st.integers(0, 2**32))
def test_vehicles_are_conserved_and_everything_stays_in_bounds(scenario, vehicles, seed):
    env = ManagedLaneEnv(scenario, toll_interval=20, vehicles=vehicles)
    observation, _ = env.reset(seed=seed)
    assert observation in env.observation_space
    lanes = np.array([[scenario.road.free_lanes], [scenario.road.managed_lanes]])
    capacity = scenario.speed.jam_density * lanes * scenario.segment_miles
    arrived = left = 0
    for action in np.random.default_rng(seed).uniform(-1.3, 1.3, (72, 1)):
        observation, reward, _, _, info = env.step(action)
        assert observation in env.observation_space
        assert np.isfinite([reward, *info.values()]).all()
        arrived, left = arrived + info["arrivals"], left + info["throughput"]

        state = env._simulator.state
        queues, vehicles = (state.segments[name][0, ..., 0] for name in ("queue", "vehicles"))
        present = queues.copy()
        for r in range(2):
            live = state.cohorts[0, r, : state.roads["cohort_count"][0, r, 0]]
            amount, position, s = (live[name][:, 0] for name in ("amount", "position", "segment"))
            assert (amount > 0).all()
            assert ((position >= 0) & (position <= scenario.segment_miles)).all()
            np.add.at(present[r], s, amount)
        assert (queues >= 0).all()
        assert (present[:, 1:] <= capacity + 1e-6).all()
        np.testing.assert_allclose(present, vehicles, atol=1e-5)
        assert present.sum() == pytest.approx(arrived - left, abs=1e-5)


def test_rounding_errors_do_not_grow_into_cohorts_on_a_long_jammed_road():
    """Platoons that exactly fill a segment, one segment after another, compound any error."""
    env = ManagedLaneEnv(EASTBOUND.replace(road={"segments": 90}), toll_interval=60)
    for seed in range(4):
        env.reset(seed=seed)
        for action in env.toll_to_action(JAM_AND_HARVEST):
            env.step(action)
        state = env._simulator.state
        for r in range(2):
            live = state.cohorts[0, r, : state.roads["cohort_count"][0, r, 0]]
            moving = np.bincount(live["segment"][:, 0], live["amount"][:, 0], 91)
            vehicles, queue = (state.segments[name][0, r, :, 0] for name in ("vehicles", "queue"))
            np.testing.assert_allclose(moving + queue, vehicles, rtol=0, atol=3e-10)
            assert np.mean(live["amount"][:, 0] < 1e-7) < 0.05


def test_cohort_storage_grows_without_changing_the_day():
    scenario = EASTBOUND.replace(road={"segments": 30}, speed={"jam_mph": 5})
    growing, roomy = (ManagedLaneEnv(scenario, toll_interval=1) for _ in range(2))
    roomy._simulator.use_state(new_state(roomy._settings, 1))
    roomy._simulator._crowded = most_cohorts(scenario)
    first_room = growing._simulator.state.cohorts.shape[2]
    growing.reset(seed=0)
    roomy.reset(seed=0)
    for action in growing.toll_to_action(np.repeat(JAM_AND_HARVEST, 60)):
        assert growing.step(action)[4] == roomy.step(action)[4]
    assert growing._simulator.state.cohorts.shape[2] > first_room


def test_cohort_storage_never_overflows_silently():
    env = ManagedLaneEnv(toll_interval=60)
    env._simulator.use_state(new_state(env._settings, 1, cohorts=4))
    env.reset(seed=0)
    with pytest.raises(RuntimeError, match="more cohorts than its storage"):
        env.step([0.0])


def test_speeds_follow_equation_3_at_every_density():
    env = ManagedLaneEnv(toll_interval=1, action="dollars")
    env.reset(seed=0)
    seen = []
    for toll in np.repeat(JAM_AND_HARVEST, 60):
        env.step([toll])
        for segment in env._simulator.state.segments[0, 0, 1:]:
            if segment["queue"][0] == 0:
                seen.append((segment["vehicles"][0] / (5 * 66.8 / 60), 60 * segment["speed"][0]))
    density, speed = np.transpose(seen)
    assert density.max() == pytest.approx(100)
    np.testing.assert_allclose(speed, [mph(EASTBOUND.speed, k) for k in density], atol=1e-6)


@pytest.mark.parametrize(
    ("entry", "arriving", "leaving"),
    [("bunch", 7200, 7200), ("bunch", 7400, 6680), ("spread", 8000, 8000)],
)
def test_bunches_jam_five_lanes_below_equation_3s_capacity(entry, arriving, leaving):
    scenario = EASTBOUND.replace(road={"entry": entry}, choice={"time_coefficient": 0})
    day = play(100, scenario, options={"hourly_demand": [arriving] * 24}, toll_interval=60)
    assert day["throughput"][4:].mean() == pytest.approx(leaving, rel=0.002)
    assert 5 * scenario.speed.lane_capacity() == pytest.approx(8300, abs=50)
