"""Designs: a few keys over a base, against the same road written out in full, or against theory."""

import numpy as np
import pytest

from corridors import I210, METRO_V1, SR91_V1, run
from managed_lanes_env import ManagedLaneEnv, ManagedLanesWarning, load_scenario
from managed_lanes_env.models.corridor.scenario import designs


def trip(origin, vehicles_per_hour, **more):
    return {"from": origin, "to": "end", "vehicles_per_hour": vehicles_per_hour, **more}


def narrow(start, stop, capacity):
    return {"from_mile": start, "to_mile": stop, "vehicles_per_hour": capacity}


ROAD = load_scenario(  # a cell is a mile
    {
        "model": "corridor",
        "period": {"minutes": 120},
        "traffic": {"step_seconds": 60, "free_flow_mph": 60, "capacity_drop": 0},
        "road": {
            "miles": 12,
            "free_lanes": 4,
            "bottlenecks": [narrow(6, 10, [6000, 6400])],
            "managed_lanes": 1,
            "entrances": [2],
            "exits": [7],
        },
        "drivers": {
            "dollars_per_hour": [20, 60, 40],
            "shares": [0.6, 0.3, 0.1],
            "toll_factors": [1, 1, 0],
            "noise_dollars": 1,
        },
        "trips": [trip("start", [7000, 0])],
    }
)


def assert_same_day(one, other, tolls=2):
    days = run(one, tolls), run(other, tolls)
    for key in ("revenue", "free_delay", "managed_delay", "entries_by_class", "observation"):
        assert days[0][key] == pytest.approx(days[1][key], abs=1e-6), key


def test_with_no_managed_lane_the_delay_is_that_of_queueing_theory():
    day = run(designs.nothing_built(ROAD.replace(road={"bottlenecks": [narrow(6, 7, 6000)]})))
    assert not day["entries_by_class"].any()
    # A thousand vehicles queue up in the first hour, and then leave at 6,000 an hour.
    assert day["free_delay"].sum() == pytest.approx(1000 * (1 + 1 / 6) / 2, rel=1e-3)


def test_a_converted_lane_takes_its_share_of_the_bottlenecks_beside_it():
    lanes = [{"from_mile": mile, "lanes": count} for mile, count in [(0, 4), (2, 3), (8, 4)]]
    bottlenecks = [narrow(6, 8, [4500, 4800]), narrow(8, 10, [6000, 6400])]
    converted = ROAD.replace(road={"converted_lanes": 1})
    assert_same_day(converted, ROAD.replace(road={"free_lanes": lanes, "bottlenecks": bottlenecks}))
    assert designs.nothing_built(converted).road == designs.nothing_built(ROAD).road
    assert "up to 1,600 vehicles an hour" in designs.assumptions(converted)[-1]


def test_growth_multiplies_the_same_random_days_and_does_not_compound():
    noisy = ROAD.replace(trip_noise={"day": 0.1, "slice": 0.1})
    grown = noisy.replace(demand={"scale": 2}).replace(demand={"scale": 1.1})
    assert_same_day(grown, noisy.replace(trips=[trip("start", [7700, 0])]))
    assert designs.growth(grown) == designs.growth(SR91_V1.replace(demand={"scale": 1.1})) == 1.1
    assert_same_day(SR91_V1.replace(trip_scale=1.1), SR91_V1.replace(demand={"scale": 1.1}))


@pytest.mark.parametrize(("who", "free", "people"), [("2+", 0.1, 2.2), ("3+", 0.02, 3)])
def test_carpools_that_must_pay_join_the_other_drivers(who, free, people):
    design, shares = ROAD.replace(drivers={"ride_free": who}), [2 / 3, 1 / 3, 0]
    shares = np.multiply(shares, 1 - free) + np.array([0, 0, free])
    assert_same_day(design, ROAD.replace(drivers={"shares": shares}))
    assert designs.class_shares(design) == pytest.approx(shares)
    assert designs.occupancies(design)[-1] == people


@pytest.mark.parametrize("who", ["2+", "3+", "nobody"])
def test_every_design_has_the_same_people(who):
    trips = [trip("start", [3000, 1000], carpool_share=[0.2, 0.6])]  # 30% of the vehicles
    design = ROAD.replace(trips=trips, drivers={"ride_free": who})
    people = designs.class_shares(design) @ designs.occupancies(design)
    assert people == pytest.approx(0.7 + 0.24 * 2 + 0.06 * 3)


def test_a_converted_carpool_lane_remembers_the_lane_as_it_was():
    lane = {"managed_lanes": 1, "entrances": [2], "exits": [7]}
    fitted = ROAD.replace(drivers={"carpools_only": True}, existing=lane)
    assert not run(fitted, 2)["entries_by_class"][:, :2].any()
    design = fitted.replace(
        road={"managed_lanes": 2, "converted_lanes": 1, "exits": [5, 9]},
        drivers={"carpools_only": False, "ride_free": "3+"},
    )
    assert (designs.is_tolled(fitted), designs.is_tolled(design)) == (False, True)
    assert designs.nothing_built(design).fingerprint() == fitted.fingerprint()
    with pytest.raises(ValueError, match="would stay empty; add carpools_only = false"):
        fitted.replace(drivers={"ride_free": "nobody"})


def test_an_existing_lane_is_inherited_and_tells_no_roads_apart():
    design = load_scenario({"base": "corridor-i210", "road": {"managed_lanes": 2}})
    assert [designs.closes_existing_lane(it) for it in (design, SR91_V1, METRO_V1)] == [1, 1, 0]
    bare = I210.replace(existing=None)
    assert (bare, hash(bare), bare.fingerprint()) == (I210, hash(I210), I210.fingerprint())


def test_an_exit_an_on_ramp_and_the_free_lanes_merge_by_their_capacities():
    road = {"bottlenecks": [narrow(8, 9, 4000)], "on_ramps": [{"name": "A", "mile": 8}]}
    trips = [trip("start", 7500, carpool_share=0.2), trip("A", 1500)]
    crowded = ROAD.replace(
        road=road, trips=trips, drivers={"carpools_only": True, "noise_dollars": 0}
    )
    queues = ManagedLaneEnv(crowded).read_observation(run(crowded)["observation"])["queue"][:, 1]
    # All three are queued, and the on-ramp has one of their six lanes.
    assert (queues[-1] - queues[-7]) * 2 == pytest.approx(1500 - 4000 / 6, rel=1e-3)


def test_the_usable_miles_are_between_the_entrances_and_exits_of_each_trip():
    ramps = {"on_ramps": [{"name": "A", "mile": 2}], "off_ramps": [{"name": "B", "mile": 9}]}
    trips = [trip("start", 100), trip("A", 200), trip("start", 400) | {"to": "B"}]
    lanes = {"entrances": [2, 5], "exits": [5, 9], **ramps}
    road = ROAD.replace(road=lanes, trips=trips)
    # Those from A miss the first entrance, and those to B would miss it after the last exit.
    miles = 100 * 12 + 200 * 10 + 400 * 9
    assert designs.usable_share(road) == pytest.approx((100 * 7 + 200 * 4 + 400 * 3) / miles)


@pytest.mark.parametrize(("on", "off"), [(1, 8), (1, 9), (2, 9)])
def test_a_trip_has_usable_miles_just_if_some_of_its_drivers_enter(on, off):
    ramps = {"on_ramps": [{"name": "A", "mile": on}], "off_ramps": [{"name": "B", "mile": off}]}
    road = ROAD.replace(road=ramps, trips=[trip("A", 100) | {"to": "B"}])
    assert bool(designs.usable_share(road)) == run(road, 0)["entries_by_class"].any()


def test_a_stretch_to_the_very_ends_is_moved_with_a_warning():
    with pytest.warns(ManagedLanesWarning, match="is too near the") as caught:
        whole = ROAD.replace(road={"entrances": [0], "exits": [12]})
    assert [str(each.message).split()[-1] for each in caught] == ["1.00", "10.00"]
    assert_same_day(whole, ROAD.replace(road={"entrances": [1], "exits": [10]}))


def test_incidents_can_keep_their_places_when_the_entrances_move():
    risky = ROAD.replace(
        road={"managed_lanes": 0}, incidents={"rate_per_day": 5, "start_minute": [0, 60]}
    )
    moved = risky.replace(road={"entrances": [3], "exits": [6]})
    pinned = moved.replace(road={"closure_miles": risky.sketch.closure_places})
    delays = [run(each)["free_delay"].sum() for each in (risky, pinned, moved)]
    assert delays[0] == pytest.approx(delays[1])
    assert delays[0] != pytest.approx(delays[2])
