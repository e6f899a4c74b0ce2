"""Entrances with queues of their own, and drivers who mind entering or never do."""

import warnings

import gymnasium as gym
import numpy as np
import pytest

from corridors import IDS, METRO, METRO_V1, ROADS, SR91_V1, run
from managed_lanes_env import ManagedLaneEnv, ManagedLanesWarning, load_scenario

# The free lanes carry all the demand. Half of it wants a free entrance that takes only 900.
ROAD = load_scenario(
    {
        "model": "corridor",
        "period": {"minutes": 60},
        "traffic": {
            "free_flow_mph": 60,
            "capacity_drop": 0.1,
            "managed_lane_capacity_per_hour": 900,
            "entrance_queues": True,
        },
        "road": {"miles": 9, "free_lanes": 3, "managed_lanes": 1, "entrances": [1], "exits": [8]},
        "drivers": {"dollars_per_hour": [0.01], "shares": [1], "noise_dollars": 1000},
        "trips": [{"from": "start", "to": "end", "vehicles_per_hour": 4000}],
    }
)


@pytest.mark.parametrize("entrances", [[1], [1, 3, 5]])
def test_a_queue_to_enter_never_holds_up_the_free_lanes(entrances):
    road = ROAD.replace(road={"entrances": entrances})
    day = run(road)
    assert day["free_delay"].sum() < 1e-6
    assert day["managed_delay"].sum() > 500
    assert run(road.replace(traffic={"entrance_queues": False}))["free_delay"].sum() > 500


def test_a_queue_leaves_at_the_dropped_capacity_and_drivers_see_the_wait():
    day = run(ROAD)
    assert 12 * day["throughput"][-1] == pytest.approx(2000 + 0.9 * 900, rel=1e-3)
    queue = (2000 - 810) * 59 / 60  # the first drivers reach the entrance after a minute
    assert -day["time_saving"][-1] == pytest.approx(60 * queue / 810, rel=0.01)


def test_drivers_who_value_their_time_keep_the_queue_short():
    road = ROAD.replace(drivers={"dollars_per_hour": [60], "noise_dollars": 1})
    # The wait settles where the logit lets in what the entrance passes.
    assert -run(road)["time_saving"][-1] == pytest.approx(np.log(4000 / 810 - 1), rel=0.02)


def test_the_bother_of_entering_deters_like_a_toll_that_nobody_collects():
    drivers = {
        "dollars_per_hour": [20, 20, 500],
        "shares": [0.5, 0.25, 0.25],
        "toll_factors": [1, 0, 0],
        "may_enter": [True, True, False],
        "entry_dollars": 2,
        "noise_dollars": 1.5,
    }
    day = run(ROAD.replace(drivers=drivers), 1)
    entries = 4000 / 12 * np.array([0.5 / (1 + np.exp(3 / 1.5)), 0.25 / (1 + np.exp(2 / 1.5)), 0])
    assert day["entries_by_class"][-1] == pytest.approx(entries)
    assert day["revenue"][-1] == pytest.approx(entries[0])


def test_detectors_and_pictures_show_a_later_entrances_queue():
    road = ROAD.replace(road={"entrances": [1, 5]})
    road = road.replace(drivers={"noise_dollars": 1}, tolls={"max_dollars": 1000})
    env = ManagedLaneEnv(road, action="dollars", render_mode="ansi")
    env.reset()
    for _ in range(3):
        observation, *_ = env.step([1000, 0])
    now = env._simulator.snapshot(0)
    assert now.managed_queues[0] == 0
    assert now.managed_queues[1] == pytest.approx((2000 - 810) * 10 / 60, rel=0.05)
    assert f"{now.managed_queues[1]:.0f} waiting at the entrance at mile 5" in env.render()
    assert "waiting at the start" not in env.render()
    stretch = road.sign_stretches[1].start
    densities = env.read_observation(observation)["managed_density"]
    assert densities.argmax() == stretch
    assert densities[stretch] > 150


def test_delay_on_sr91_does_not_fall_as_a_fixed_toll_rises():
    days = [run(ROADS / "sr91-v1.toml", toll) for toll in (0, 0.1, 0.25, 0.5, 1, 2, 4, 8, 16, 32)]
    delays = [(day["free_delay"] + day["managed_delay"]).sum() for day in days]
    assert (np.diff(delays) >= 0).all(), delays


@pytest.mark.parametrize(("built_in", "name"), [(SR91_V1, "sr91-v1"), (METRO_V1, "metro-v1")])
def test_a_v1_road_is_the_checked_one_with_random_demand(built_in, name):
    checked = load_scenario(ROADS / f"{name}.toml")
    for section in ("period", "traffic", "road", "drivers"):
        assert getattr(built_in, section) == getattr(checked, section)
    assert built_in.replace(tolls={"price_lock_minutes": None}).tolls == checked.tolls
    for trip, mean in zip(built_in.trips, checked.trips, strict=True):
        volumes = trip.share * built_in.demand.hourly_mean()
        assert volumes == pytest.approx(mean.vehicles_per_hour, abs=1)


def test_spelling_out_the_defaults_changes_no_fingerprint():
    spelt = METRO.replace(
        traffic={"entrance_queues": False, "managed_lane_capacity_per_hour": 2000},
        drivers={"entry_dollars": 0, "may_enter": [True] * 6},
    )
    assert spelt.fingerprint() == METRO.fingerprint()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"traffic": {"entrance_queues": "yes"}}, "entrance_queues is 'yes'"),
        ({"traffic": {"managed_lane_capacity_per_hour": 2400}}, "is 2400; it must be at most 2000"),
        ({"traffic": {"managed_lane_capacity_per_hour": 0}}, "capacity_per_hour is 0"),
        ({"drivers": {"entry_dollars": -1}}, "entry_dollars is -1"),
        ({"drivers": {"may_enter": [True, False]}}, "may_enter has 2 values; it must have 1"),
        ({"drivers": {"may_enter": [0.7]}}, r"may_enter\[0\] is 0.7"),
    ],
)
def test_a_bad_value_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        ROAD.replace(**change)


@pytest.mark.parametrize(
    ("text", "warns"),
    [
        ('base = "corridor-metro"', True),
        ('base = "silent.toml"', True),
        ('base = "silent.toml"\ntraffic.entrance_queues = false', False),
        ('base = "saved.toml"', False),
        ('base = "corridor-metro-v1"', False),
        ('base = "corridor-lbj"', False),
    ],
)
def test_a_file_that_leaves_entrance_queues_unsaid_gets_one_warning(text, warns, tmp_path):
    METRO.save(tmp_path / "saved.toml")
    (tmp_path / "silent.toml").write_text('base = "corridor-sr91"')
    (tmp_path / "road.toml").write_text(text)
    with warnings.catch_warnings(record=True, action="always") as caught:
        gym.make(IDS[3], scenario=tmp_path / "road.toml")
    assert [each.category for each in caught] == [ManagedLanesWarning] * warns
    assert all("Add entrance_queues = true" in str(each.message) for each in caught)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env_id", IDS)
def test_no_built_in_road_warns(env_id):
    assert load_scenario(env_id).model == "corridor"
