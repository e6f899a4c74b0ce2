"""Travel times, against a queue that theory solves exactly."""

import numpy as np
import pytest

from managed_lanes_env import ManagedLaneEnv, load_scenario
from managed_lanes_env.models.corridor.replay import replay_days

ARRIVING, LEAVING, LATER = 5000, 4000, 2000  # vehicles an hour


def one_bottleneck(mile, minutes=180, **drivers):
    """Ten miles at a mile a minute. The queue grows for an hour, and clears in half an hour."""
    return load_scenario(
        {
            "model": "corridor",
            "period": {"start": "06:00", "minutes": minutes},
            "traffic": {"free_flow_mph": 60, "capacity_drop": 0, "entrance_queues": True},
            "road": {
                "miles": 10,
                "free_lanes": 3,
                "bottlenecks": [
                    {"from_mile": mile, "to_mile": mile + 1, "vehicles_per_hour": LEAVING}
                ],
                "managed_lanes": 1,
                "entrances": [0.4, 3, 6],
                "exits": [3, 6, 9.3],
            },
            "drivers": {"dollars_per_hour": [30], "shares": [1], **drivers},
            "trips": [
                {
                    "from": "start",
                    "to": "end",
                    "vehicles_per_hour": [ARRIVING, LATER, LATER][: minutes // 60],
                }
            ],
        }
    )


def replayed(road, toll, interval=5):
    tolls = np.full((1, road.period.minutes // interval, len(road.signs)), float(toll))
    return next(replay_days(road, [0], tolls))


def waits_in_theory(minutes):
    """A driver waits for all who came earlier, wherever the queue stands."""
    came = (ARRIVING * np.minimum(minutes, 60) + LATER * np.maximum(minutes - 60, 0)) / 60
    return np.maximum(60 * came / LEAVING - minutes, 0)


# At mile 1, most of the queue waits to get onto the road. At mile 8, all of it is on the road.
@pytest.mark.parametrize("mile", [1, 8])
@pytest.mark.parametrize("interval", [3, 60])
def test_travel_times_are_those_of_queueing_theory(mile, interval):
    free = replayed(one_bottleneck(mile, may_enter=[False]), 0, interval).travel_minutes[0]
    waits = waits_in_theory((np.arange(len(free)) + 0.5) * 180 / len(free))
    assert free == pytest.approx(10 + waits, abs=0.3)
    assert (free - 10).mean() == pytest.approx(waits.mean(), rel=0.01)


@pytest.mark.parametrize("mile", [1, 8])
def test_a_trip_that_outlasts_the_period_has_its_whole_wait(mile):
    free = replayed(one_bottleneck(mile, 60, may_enter=[False]), 0).travel_minutes[0]
    assert free == pytest.approx(10 + waits_in_theory(np.arange(2.5, 60, 5)), rel=0.03)


def test_the_managed_route_passes_the_queue_beside_it():
    day = replayed(one_bottleneck(8, may_enter=[False]), 2)
    assert day.travel_minutes[1] == pytest.approx(10)
    assert day.through_toll == pytest.approx(3 * 2)


def test_a_replay_is_the_day_that_the_environment_plays():
    road, tolls = load_scenario("corridor-i210"), np.random.default_rng(0).uniform(0, 4, (28, 7))
    env = ManagedLaneEnv(road, toll_interval=15, action="dollars")
    env.reset(seed=7)
    revenue = sum(env.step(each)[4]["revenue"] for each in tolls)
    _, day = replay_days(road, [3, 7], np.array([tolls, tolls]))
    assert day.info["revenue_by_sign"].sum() == pytest.approx(revenue)


def test_small_savings_are_those_of_whole_trips():
    empty = replayed(one_bottleneck(8, noise_dollars=1).replace(road={"bottlenecks": []}), 1)
    assert empty.small_saving_dollars == pytest.approx(empty.info["revenue_by_sign"].sum(), 0.02)
    # Only the last stretch saves time, but those who go on to it have paid at earlier signs too.
    day = replayed(one_bottleneck(8, noise_dollars=0.5), 2)
    revenue = day.info["revenue_by_sign"]
    by_sign = revenue[day.info["time_saving_by_sign"] < 1].sum()
    assert 0 < day.small_saving_dollars < 0.9 * by_sign
