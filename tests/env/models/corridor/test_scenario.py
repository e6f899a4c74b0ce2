"""A corridor's file: what it may say, and what is refused."""

import re

import gymnasium as gym
import pytest

from corridors import IDS, LBJ, METRO, ROADS, SR91, run
from managed_lanes_env import Corridor, load_scenario
from paths import PROJECT


@pytest.mark.parametrize("scenario", [*map(load_scenario, IDS)], ids=IDS)
def test_a_saved_corridor_is_the_same(tmp_path, scenario):
    scenario.save(tmp_path / "road.toml")
    again = load_scenario(tmp_path / "road.toml")
    assert isinstance(again, Corridor)
    assert (again, hash(again)) == (scenario, hash(scenario))
    assert scenario.replace(traffic={"capacity_drop": 0.2}).fingerprint() != again.fingerprint()


def test_the_ids_are_the_prototypes_roads_with_random_demand():
    assert LBJ.replace(trip_noise={"day": 0, "slice": 0}, name="lbj") == load_scenario(
        ROADS / "lbj.toml"
    )
    for scenario, name in ((SR91, "sr91"), (METRO, "metro")):
        mean = load_scenario(ROADS / f"{name}.toml")
        assert scenario.replace(trips=mean.trips, name=name) == mean
        for trip, usual in zip(scenario.trips, mean.trips, strict=True):
            volumes = trip.share * scenario.demand.hourly_mean()
            assert volumes == pytest.approx(usual.vehicles_per_hour, abs=1.1)
        assert (scenario.days_differ, mean.days_differ) == (True, False)


def test_a_file_may_build_on_a_corridor(tmp_path):
    (path := tmp_path / "wider.toml").write_text(
        'base = "corridor-sr91"\ndemand = "sr91-westbound"\n[road]\nmanaged_lanes = 3\n'
    )
    wider = gym.make(IDS[0], scenario=path).unwrapped.scenario
    assert (wider.road.managed_lanes, wider.road.exits) == (3, SR91.road.exits)
    assert wider.demand == load_scenario("sr91-westbound").demand


def test_points_may_come_in_any_order():
    backwards = {key: value[::-1] for key, value in METRO.road if isinstance(value, tuple)}
    shuffled = METRO.replace(road=backwards)
    assert (shuffled.signs, shuffled.origins) == (METRO.signs, METRO.origins)
    assert run(shuffled, 2)["revenue"].tolist() == run(METRO, 2)["revenue"].tolist()


def test_peak_hours_lie_within_the_period():
    assert SR91.peak_hours().tolist() == SR91.demand.peak_hours().tolist()
    assert LBJ.peak_hours().tolist() == [6]


def trip(origin="start", to="end", **demand):
    return {"from": origin, "to": to} | (demand or {"share": 1})


def ramps(*miles):
    return [{"name": f"R{i}", "mile": mile} for i, mile in enumerate(miles)]


def narrow(start, stop):
    return {"bottlenecks": [{"from_mile": start, "to_mile": stop, "vehicles_per_hour": 3000}]}


SHORTER = "a cell is 0.361 miles long, so move one of them, or use a shorter traffic.step_seconds"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"road": {"entrances": [1, 1.1]}},
            "mile 1 and the entrance at mile 1.1 fall on the same boundary between cells; "
            f"{SHORTER}",
        ),
        ({"road": {"exits": [11, 11]}}, "between cells; a cell is 0.361 miles long, so move one"),
        (
            {"road": {"off_ramps": ramps(5, 5.1)}},
            "'R0' at mile 5 and the off-ramp 'R1' at mile 5.1",
        ),
        (
            {"road": {"on_ramps": ramps(0)}},
            "the on-ramp 'R0' at mile 0, which must be a cell apart; a cell is 0.361 miles long",
        ),
        ({"road": {"converted_lanes": 3}}, "it must not exceed road.managed_lanes, 2"),
        ({"road": {"converted_lanes": 2, "free_lanes": 2}}, "leaves no free lane at mile 1.08"),
        ({"drivers": {"ride_free": "3+"}}, "ride_free is given, so [drivers] needs a class whose"),
        ({"drivers": {"ride_free": 3}}, "ride_free is 3; it must be '2+', '3+' or 'nobody'"),
        ({"existing": {"exits": [4]}}, "existing must have both entrances and exits, or neither"),
        (
            {"road": {"exits": [0.5, 11]}},
            "entrance at mile 1 must come before the exit at mile 0.5",
        ),
        ({"road": {"entrances": [1, 10.6]}}, "between the entrance at mile 10.6 and the exit at"),
        ({"road": {"on_ramps": ramps(13)}}, "'R0' at mile 13 lies past the end; road.miles is 12"),
        (
            {"road": {"off_ramps": ramps(3) * 2}},
            "has the name 'R0' at mile 3, which is already in use",
        ),
        ({"road": {"exits": []}}, "road.exits is []; it must be a list of 1 to 50 entries, not 0"),
        ({"road": {"free_lanes": [{"from_mile": 2, "lanes": 3}]}}, "free_lanes begins at mile 2"),
        ({"road": {"free_lanes": {"lanes": 3}}}, "road.free_lanes is {'lanes': 3}; it must be a"),
        ({"road": narrow(5, 5.1)}, "bottleneck's start at mile 5 and the bottleneck's end at mile"),
        ({"road": narrow(6, 5)}, "start at mile 6 must come before the bottleneck's end at mile 5"),
        (
            {"road": {"on_ramps": ramps(6), "off_ramps": ramps(4)}, "trips": [trip("R0", "R0")]},
            "runs backwards, from the on-ramp 'R0' at mile 6 to the off-ramp 'R0' at mile 4",
        ),
        (
            {"road": {"on_ramps": ramps(5), "off_ramps": ramps(5.1)}, "trips": [trip("R0", "R0")]},
            f"and the off-ramp 'R0' at mile 5.1; {SHORTER}",
        ),
        ({"trips": [trip(to="Elm")]}, "to is 'Elm'; it must be one of 'end'"),
        ({"trips": [trip(), trip()]}, "the trip from 'start' to 'end' is given twice"),
        ({"trips": [trip(volume=3)]}, "trips[0].volume = 3; allowed here: from, to, vehicles_per"),
        ({"trips": [trip(share=1, vehicles_per_hour=9)]}, "exactly one of vehicles_per_hour and"),
        ({"trips": [trip(vehicles_per_hour=[9] * 7)]}, "has 7 values of vehicles_per_hour"),
        ({"trips": [trip(vehicles_per_hour=9)], "demand": "stylized"}, "no trip has a share of it"),
        ({"demand": None}, "has a share, but the scenario has no demand"),
        (
            {"demand": "corridor-lbj"},
            "demand is 'corridor-lbj'; it must be one of 'sr91-eastbound'",
        ),
        ({"trip_noise": {"day": 0.1}}, "no trip has vehicles_per_hour to vary"),
        ({"traffic": {"wave_mph": 70}}, "wave_mph is 70; it must not exceed traffic.free_flow_mph"),
        ({"traffic": {"jam_density": 60}}, "it must be at least 61.54 vehicles per mile and lane"),
        ({"traffic": {"step_seconds": 7}}, "traffic.step_seconds is 7; it must divide 60"),
        ({"drivers": {"shares": [0.5, 0.5]}}, "drivers.shares has 2 values; it must have 5"),
        ({"drivers": {"shares": [0.1] * 5}}, "drivers.shares add up to 0.5"),
        ({"period": {"start": "6 am"}}, 'it must be a time from "00:00" to "23:59"'),
        ({"period": {"start": "22:00", "minutes": 180}}, "from 22:00 it must be at most 120"),
        ({"incidents": {"rate_per_day": 1, "segment": 10}}, "segment is 10; it must be 1 to 9"),
        (
            {"incidents": {"rate_per_day": 1, "lanes_lost": 5}},
            "below the 5 free lanes at mile 2.17",
        ),
        (
            {"incidents": {"rate_per_day": 1}, "period": {"minutes": 120}},
            "incidents would close no lane in the period, 00:00 to 02:00",
        ),
        ({"road": {"miles": 1000}, "traffic": {"step_seconds": 1}}, "cells; the limit is 4,000"),
        ({"trips": [trip()] * 1001}, "a list of 1 to 1,000 entries, not 1,001"),
        (
            {
                "road": {"off_ramps": ramps(*range(1, 12))},
                "drivers": {"dollars_per_hour": [20] * 50, "shares": [0.02] * 50},
                "trips": [trip(to=f"R{i}") for i in range(11)],
            },
            "11 destinations and 50 classes of drivers make 550 groups; the limit is 500",
        ),
    ],
)
def test_a_bad_corridor_is_refused_by_name(changes, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        SR91.replace(**changes)


def test_a_scripted_closure_must_fall_in_the_period():
    closure = {"start_minute": 30, "duration_minutes": 30, "segment": 2, "lanes_lost": 1}
    with pytest.raises(
        ValueError, match=r"incidents\[0\] would close no lane in the period, 06:00"
    ):
        run(LBJ, options={"incidents": [closure]})


@pytest.mark.slow
def test_a_road_at_every_limit_runs_and_is_saved_whole(tmp_path):
    on, off = (ramps(*(first + 0.7 * i for i in range(50))) for first in (0.2, 0.7))
    pairs = [(f"R{a}", f"R{b}") for a in range(50) for b in range(a, 50)][:1000]
    largest = SR91.replace(
        period={"minutes": 100},
        traffic={"step_seconds": 1, "free_flow_mph": 72},
        road={
            "miles": 39.5,
            "entrances": [0.3 + 0.7 * i for i in range(50)],
            "exits": [0.5 + 0.7 * i for i in range(49)] + [38.8],
            "on_ramps": on,
            "off_ramps": off,
        },
        drivers={"dollars_per_hour": list(range(10, 20)), "shares": [0.1] * 10},
        trips=[trip(a, b, vehicles_per_hour=[10 / 3] * 100) for a, b in pairs],
    )
    largest.save(tmp_path / "largest.toml")
    assert load_scenario(tmp_path / "largest.toml") == largest
    env = gym.make(IDS[0], scenario=largest, toll_interval=1)
    env.reset(seed=0)
    info = env.step(env.action_space.low)[4]
    assert (len(info["toll_by_sign"]), info["arrivals"]) == (99, pytest.approx(1000 / 18))
    assert info["throughput"] > 0


def test_the_manuals_road_runs(tmp_path):
    page = (PROJECT / "docs" / "corridor-format.md").read_text(encoding="utf-8")
    (path := tmp_path / "road.toml").write_text(re.search("(?s)```toml(.*?)```", page)[1])
    day = run(path, 2)
    assert day["arrivals"].sum() == pytest.approx(18_400 + 4 * 600)
    assert day["revenue_by_sign"].sum(axis=0).min() > 0
