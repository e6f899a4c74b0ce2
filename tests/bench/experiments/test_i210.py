"""The road that ships as I-210, and the step from a fitted day to its morning."""

import numpy as np
import pytest

from corridors import I210, METRO_V1
from managed_lanes_bench import benchmark
from managed_lanes_bench.experiments.i210 import morning_peak


def test_the_morning_keeps_its_trips_and_gains_a_fifth_of_the_vehicle_miles():
    by_quarter = np.arange(96.0)
    trips = [
        {"from": "start", "to": "end", "vehicles_per_hour": 50 * by_quarter},
        {"from": "Cedar", "to": "end", "vehicles_per_hour": 20 * by_quarter},  # half of the road
    ]
    road = morning_peak(METRO_V1.replace(demand=None, trips=trips))
    assert road.episode_minutes == range(4 * 60, 11 * 60)
    through, from_cedar = (trip.vehicles_per_hour for trip in road.trips)
    assert from_cedar == pytest.approx(20 * by_quarter[16:44])
    assert through == pytest.approx((50 + 0.2 * 60) * by_quarter[16:44])
    assert road.drivers.shares[-1] == pytest.approx(1 / 6, abs=1e-6)
    assert sum(road.drivers.shares) == pytest.approx(1, abs=1e-5)


def test_a_capacity_that_changes_keeps_its_hours():
    trips = [{"from": "start", "to": "end", "vehicles_per_hour": [100] * 96}]
    narrow = [{"from_mile": 10, "to_mile": 11, "vehicles_per_hour": [5000, 6000, 7000, 4000]}]
    road = morning_peak(METRO_V1.replace(demand=None, trips=trips, road={"bottlenecks": narrow}))
    assert road.road.bottlenecks[0].capacities == (5000,) * 8 + (6000,) * 20


def test_a_road_with_other_slices_is_refused():
    with pytest.raises(ValueError, match="whole day, with trips by quarter hour"):
        morning_peak(I210)


def test_the_managed_lane_fails_the_rule_at_the_lowest_toll_and_can_keep_it():
    lowest, high = f"fixed={I210.tolls.min_dollars}", "fixed=6"
    found = benchmark(
        [lowest, high], I210, days=200, split="validation", reference=lowest
    ).summary()
    assert found[lowest]["peak_share_at_45_mph"]["high"] < 0.9
    assert found[high]["peak_share_at_45_mph"]["low"] > 0.9
