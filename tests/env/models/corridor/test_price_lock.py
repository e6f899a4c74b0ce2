"""An exit's sign charges the lowest toll that it has shown lately."""

import pickle

import numpy as np
import pytest

from corridors import METRO_V1, SR91_V1, run
from managed_lanes_env import ManagedLaneEnv, load_scenario

# 20 vehicles a minute reach the entrance. Half enter, and half of those pass the first exit.
ROAD = load_scenario(
    {
        "model": "corridor",
        "period": {"minutes": 60},
        "tolls": {"price_lock_minutes": 7},
        "traffic": {"free_flow_mph": 60, "entrance_queues": True},
        "road": {
            "miles": 9,
            "free_lanes": 3,
            "managed_lanes": 1,
            "entrances": [1],
            "exits": [5, 8],
        },
        "drivers": {"dollars_per_hour": [20], "shares": [1], "noise_dollars": 1000},
        "trips": [{"from": "start", "to": "end", "vehicles_per_hour": 1200}],
    }
)
LOCKED = METRO_V1.replace(tolls={"price_lock_minutes": 15})
UNLOCKED = METRO_V1.replace(tolls={"price_lock_minutes": 0})


def test_a_rise_at_an_exit_applies_after_the_lock_and_a_fall_at_once():
    day = run(ROAD, [[1, 1], [3, 4], [1, 2]], toll_interval=1)
    charged = day["revenue_by_sign"][10:] / day["vehicles_by_sign"][10:]
    assert charged[:, 0] == pytest.approx([1] * 10 + [3] * 20 + [1] * 20)
    assert charged[:, 1] == pytest.approx([1] * 17 + [4] * 13 + [2] * 20)
    assert day["toll_by_sign"][20].tolist() == pytest.approx([3, 4])


def test_a_lock_may_end_within_a_step():
    day = run(ROAD, [[0, 1], [0, 4], [0, 4]], toll_interval=20)
    assert day["revenue"][1] == pytest.approx(5 * (7 * 1 + 13 * 4), rel=0.005)
    assert day["toll"][1] == pytest.approx(day["revenue"][1] / day["vehicles_by_sign"][1].sum())


@pytest.mark.parametrize("delay", [0, 7])
def test_the_toll_interval_does_not_matter(delay):
    road = LOCKED.replace(detectors={"delay_minutes": delay})
    tolls = np.random.default_rng(0).exponential(4, (72, 5))
    short, long = (run(road, tolls, toll_interval=minutes) for minutes in (1, 20))
    for key in ("revenue_by_sign", "revenue_by_class", "throughput"):
        by_step = short[key].reshape(72, 20, -1).sum(axis=1)
        assert long[key].reshape(72, -1) == pytest.approx(by_step, abs=1e-6)


@pytest.mark.parametrize(("road", "pays"), [(UNLOCKED, True), (LOCKED, False)])
def test_raising_a_toll_on_those_who_have_entered_pays_only_without_the_lock(road, pays):
    def revenue(*at_the_first_exit):
        tolls = [[3, 15, toll, 15, 15] for toll in at_the_first_exit]
        return run(road, np.tile(tolls, (144, 1)))["revenue"].sum()

    steady = max(revenue(toll) for toll in (1, 4, 8, 15, 30))
    assert (revenue(1, 15) > steady) == pays


@pytest.mark.parametrize(("road", "tolls"), [(METRO_V1, [[2, 3, 4, 5, 6]]), (SR91_V1, [[1], [9]])])
def test_it_changes_nothing_under_fixed_tolls_or_with_one_sign(road, tolls):
    off, on = (run(road.replace(tolls={"price_lock_minutes": it}), tolls) for it in (0, 60))
    assert all(np.array_equal(off[key], on[key]) for key in off)


def test_a_copy_remembers_the_tolls_and_a_new_day_forgets_them():
    env = ManagedLaneEnv(ROAD, action="dollars")
    env.reset(seed=0)
    for _ in range(3):
        env.step([0, 1])
    info = pickle.loads(pickle.dumps(env)).step([0, 4])[4]
    assert info["revenue"] == pytest.approx(info["vehicles_by_sign"][1])
    env.reset(seed=0)
    env.step([0, 4])
    info = env.step([0, 4])[4]
    assert info["revenue"] == pytest.approx(4 * info["vehicles_by_sign"][1])
    assert info["revenue"] > 50


def test_no_lock_has_the_fingerprint_of_a_road_that_does_not_mention_it():
    unsaid = METRO_V1.replace(tolls={"price_lock_minutes": None})
    assert UNLOCKED.fingerprint() == unsaid.fingerprint() != LOCKED.fingerprint()


def test_the_papers_model_refuses_a_lock_but_takes_zero():
    paper = load_scenario("sr91-eastbound")
    assert paper.replace(tolls={"price_lock_minutes": 0}).fingerprint() == paper.fingerprint()
    with pytest.raises(ValueError, match="price_lock_minutes is only for corridors"):
        paper.replace(tolls={"price_lock_minutes": 15})


@pytest.mark.parametrize("minutes", [-1, 61, 2.5, True])
def test_a_bad_lock_is_named(minutes):
    with pytest.raises(ValueError, match=r"tolls\.price_lock_minutes"):
        ROAD.replace(tolls={"price_lock_minutes": minutes})
