"""What holds on any road, under any demand and tolls."""

import numpy as np
import pytest

from corridors import run
from managed_lanes_env import ManagedLaneEnv, load_scenario
from managed_lanes_env.models.corridor.records import Places
from plain_corridor import PlainCorridor

MINUTES = 20


def random_corridor(seed, demand=1.0):
    """Short and crowded, so that points often share a boundary or lie side by side."""
    rng = np.random.default_rng(seed)
    seconds, count = int(rng.choice([20, 30, 60])), int(rng.integers(6, 14))

    def miles(first, last, most, least=0):
        boundaries = rng.integers(first, last + 1, rng.integers(least, most + 1))
        return (np.unique(boundaries) * seconds / 60).tolist()

    last = int(rng.integers(count // 2 + 1, count - 1))
    entrances, cell = miles(1, last - 2, 3, 1), seconds / 60
    exits = sorted({*miles(round(entrances[0] / cell) + 2, last, 2), last * seconds / 60})
    beside_exits = [round(mile / cell + 1) * seconds / 60 for mile in exits if rng.random() < 0.4]
    on = sorted({*miles(1, count - 1, 3), *beside_exits})
    origins = {"start": 0} | {f"on {i}": mile for i, mile in enumerate(on)}
    off = {f"off {i}": mile for i, mile in enumerate(miles(1, count - 1, 3))}
    classes = (1, 2, 3, 7, 9)[rng.integers(5)]  # more than 8 groups need a second cache line
    content = {
        "model": "corridor",
        "period": {"start": "07:10", "minutes": MINUTES},
        "traffic": {
            "step_seconds": seconds,
            "free_flow_mph": 60,
            "wave_mph": rng.choice([None, 12, 60]),
            "jam_density": rng.uniform(70, 200),
            "capacity_drop": rng.choice([0, 0.15]),
        },
        "road": {
            "miles": count * cell,
            "free_lanes": [
                {"from_mile": mile, "lanes": rng.integers(1, 5)}
                for mile in [0, *miles(1, count - 1, 2)]
            ],
            "bottlenecks": [
                {"from_mile": m, "to_mile": m + cell, "vehicles_per_hour": rng.uniform(300, 3000)}
                for m in miles(1, count - 2, 2)
            ],
            "managed_lanes": rng.integers(1, 3),
            "entrances": entrances,
            "exits": exits,
            "on_ramps": [
                {"name": name, "mile": mile, "lanes": rng.integers(1, 3)}
                for name, mile in list(origins.items())[1:]
            ],
            "off_ramps": [{"name": name, "mile": mile} for name, mile in off.items()],
        },
        "drivers": {
            "dollars_per_hour": rng.uniform(5, 90, classes),
            "shares": rng.dirichlet(np.ones(classes)),
            "toll_factors": rng.choice([0, 0.5, 1, 1], classes),
            "noise_dollars": rng.choice([0, 0.5]),
            "flexible_share": rng.choice([0, 0.6]),
            "longest_detour_minutes": 8,
        },
        "trips": [
            {"from": a, "to": b, "vehicles_per_hour": demand * rng.uniform(0, 2500, 2)}
            for a, start in origins.items()
            for b, stop in (off | {"end": count * cell}).items()
            if start < stop and (rng.random() < 0.7 or (a, b) == ("start", "end"))
        ],
    }
    scenario = load_scenario(content)
    tolls = rng.exponential(0.7, (MINUTES, len(scenario.signs)))
    if seed % 3:
        scenario = scenario.replace(
            traffic={
                "entrance_queues": rng.random() < 0.8,
                "managed_lane_capacity_per_hour": rng.uniform(300, 2000),
            },
            drivers={"entry_dollars": rng.choice([0, 0.4]), "may_enter": rng.random(classes) < 0.8},
        )
    if seed % 2:
        scenario = scenario.replace(tolls={"price_lock_minutes": rng.integers(0, 8)})
    if seed % 4 == 1:
        scenario = scenario.replace(
            drivers={"reference_miles": rng.uniform(1, 10), "entry_dollars": rng.random(classes)}
        )
    if seed % 5 < 2:
        scenario = _changing_with_the_time(scenario, rng)
    if seed % 7 < 3:
        scenario = _as_a_design(scenario, rng)
    return scenario, tolls


def _as_a_design(scenario, rng):
    """It has other traffic, a converted lane, and other rules for any carpools."""
    lanes = [each.model_dump() | {"lanes": each.lanes + 1} for each in scenario.road.free_lanes]
    road, drivers = {"free_lanes": lanes, "converted_lanes": 1}, {}
    if 0 < scenario.drivers.toll_factors.count(0) < len(scenario.drivers.shares):
        ride_free = rng.choice(["2+", "3+", "nobody"])
        drivers = {"ride_free": ride_free, "carpools_only": ride_free == "2+"}
        if not all(trip.carpool_share for trip in scenario.trips):
            drivers["carpool_share"] = rng.choice([None, 0.3])
    return scenario.replace(road=road, drivers=drivers, demand={"scale": rng.uniform(0.5, 1.5)})


def _changing_with_the_time(scenario, rng):
    """Its bottlenecks change and overlap, and some of its trips have carpool shares."""
    bottlenecks = [
        each.model_dump() | {"vehicles_per_hour": rng.uniform(300, 3000, slices)}
        for each in scenario.road.bottlenecks
        for slices in (4, 5)
    ]
    trips = [trip.model_dump() for trip in scenario.trips]
    if 0 < scenario.drivers.toll_factors.count(0) < len(scenario.drivers.shares):
        for trip in trips[::2]:
            trip["carpool_share"] = rng.random(4)
    return scenario.replace(road={"bottlenecks": bottlenecks}, trips=trips)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(45))
def test_it_equals_the_plain_model(seed):
    scenario, tolls = random_corridor(seed)
    day, plain = run(scenario, tolls, toll_interval=1), PlainCorridor(scenario)
    day["delay"] = day["free_delay"] + day["managed_delay"]
    for minute in range(MINUTES - 1):  # the last has the delay still ahead too
        plain.run_a_minute(tolls[minute])
        expected = plain.sums | {
            "revenue_by_sign": list(plain.revenue.values()),
            "throughput_by_destination": list(plain.reached.values()),
        }
        for key, value in expected.items():
            assert day[key][minute] == pytest.approx(value, rel=1e-6, abs=1e-6), (key, minute)


@pytest.mark.parametrize("demand", [0, 1, 10])
@pytest.mark.parametrize("seeds", [range(100, 120), range(120, 140)], ids=["plain", "closures"])
def test_vehicles_and_dollars_add_up(seeds, demand):
    for seed in seeds:
        scenario, tolls = random_corridor(seed, demand)
        if seed >= 120:
            lanes = [
                each.model_dump() | {"lanes": each.lanes + 1} for each in scenario.road.free_lanes
            ]
            closures = {"rate_per_day": 3, "start_minute": [425, 445], "lanes_lost": 1}
            scenario = scenario.replace(road={"free_lanes": lanes}, incidents=closures)
        env = ManagedLaneEnv(scenario, toll_interval=1, action="dollars")
        env.reset(seed=seed)
        on_the_road = 0.0
        for minute, toll in enumerate(tolls):
            observation, reward, _, _, info = env.step(toll)
            assert observation in env.observation_space
            assert np.isfinite(np.hstack([reward, *info.values()])).all()
            on_the_road += info["arrivals"] - info["throughput"] - info["diverted"]
            _check_cells(env, on_the_road)
            _check_info(scenario, info, _charged(scenario, tolls[: minute + 1]))


def _charged(scenario, tolls_so_far):
    lowest = tolls_so_far[-1 - (scenario.tolls.price_lock_minutes or 0) :].min(axis=0)
    return np.where([sign.startswith("exit") for sign in scenario.signs], lowest, tolls_so_far[-1])


def _check_cells(env, on_the_road):
    scenario, places = env.scenario, Places(env.scenario)
    groups, totals = env._simulator.state.groups[0].T, env._simulator.state.totals[0]
    assert np.min([*groups, totals]) >= 0
    assert np.allclose(np.sum(groups, axis=0), totals, atol=1e-8)
    assert abs(totals.sum() - on_the_road) < 1e-7
    storage = env._simulator._params["storage"][0, : len(totals)]
    queues = [places.ramp[each] for each in scenario._cells.entrances]
    unlimited = places.origins + queues * scenario.traffic.entrance_queues
    assert np.delete(totals - storage, unlimited).max() < 1e-7
    # Nobody is past their own ramp, on either road.
    cells, wanted = scenario._cells, {trip.to for trip in scenario.trips}
    ends = [end.boundary for end in reversed(cells.destinations) if end.name in wanted]
    groups, padding = np.split(groups, [len(ends) * len(scenario.drivers.shares)])
    assert not padding.any()
    for end, rows in zip(ends, np.split(groups, len(ends)), strict=True):
        assert not rows[:, places.free(end) : places.sink + 1].any()
        managed = range(max(end - 1, cells.forks[0].boundary), cells.forks[-1].boundary + 1)
        assert not rows[:, list(map(places.managed, managed))].any()


def _check_info(scenario, info, tolls):
    for total in ("revenue", "diverted", "throughput"):
        for key in (key for key in info if key.startswith(f"{total}_by_")):
            assert abs(info[key].sum() - info[total]) < 1e-8
    factors, at_signs = scenario.drivers.toll_factors, tolls @ info["vehicles_by_sign"]
    assert min(factors) * at_signs - 1e-8 <= info["revenue"] <= max(factors) * at_signs + 1e-8
    assert abs(info["toll"] * info["vehicles_by_sign"].sum() - at_signs) < 1e-8
    assert 0 <= info["managed_share"] <= 1
    if may_enter := scenario.drivers.may_enter:
        assert not info["entries_by_class"][np.logical_not(may_enter)].any()


@pytest.mark.parametrize("seed", range(200, 210))
def test_each_vehicle_leaves_by_its_own_ramp(seed):
    scenario, tolls = random_corridor(seed, demand=0.5)
    trips = [
        trip.model_dump() | {"vehicles_per_hour": [*trip.vehicles_per_hour, *[0] * 142]}
        for trip in scenario.trips
    ]
    period = {"start": "00:00", "minutes": 1440}
    scenario = scenario.replace(trips=trips, period=period, drivers={"flexible_share": 0})
    reached = run(scenario, tolls, toll_interval=60)["throughput_by_destination"].sum(axis=0)
    for name, vehicles in zip(scenario.destinations, reached, strict=True):
        volumes = [trip.vehicles_per_hour for trip in scenario.trips if trip.to == name]
        assert vehicles == pytest.approx(scenario.trip_scale * np.sum(volumes) / 6)
