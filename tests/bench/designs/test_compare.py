import copy
import csv
import dataclasses
import io
import json
import warnings

import numpy as np
import pytest

import managed_lanes_bench
from managed_lanes_bench import PolicySpec, benchmark
from managed_lanes_bench.designs import measures, revenue_range, tables
from managed_lanes_bench.designs.loading import load_designs
from managed_lanes_bench.evaluation import statistics
from managed_lanes_env import InputError, ManagedLanesWarning, load_scenario

pytestmark = pytest.mark.filterwarnings("ignore::managed_lanes_env.ManagedLanesWarning")

# Ten miles at a mile a minute. The queue grows by 1,000 in an hour, and clears in half an hour.
QUEUE = load_scenario(
    {
        "model": "corridor",
        "name": "road",
        "period": {"start": "06:00", "minutes": 120},
        "traffic": {"free_flow_mph": 60, "capacity_drop": 0, "entrance_queues": True},
        "road": {
            "miles": 10,
            "free_lanes": 3,
            "bottlenecks": [{"from_mile": 7, "to_mile": 8, "vehicles_per_hour": 4000}],
            "managed_lanes": 1,
            "entrances": [1],
            "exits": [9],
        },
        "drivers": {
            "dollars_per_hour": [20, 80, 40, 40],
            "shares": [0.4, 0.2, 0.3, 0.1],
            "toll_factors": [1, 1, 1, 0],
            "may_enter": [True, True, False, True],
            "noise_dollars": 1.7,
            "entry_dollars": 2,
            "reference_miles": 10,
        },
        "trips": [{"from": "start", "to": "end", "vehicles_per_hour": [5000, 2000]}],
    }
)
ROAD = QUEUE.replace(name="road", trip_noise={"day": 0.05, "slice": 0.05})
CARPOOL_LANE = ROAD.replace(
    name="carpools",
    drivers={"carpools_only": True},
    existing={"managed_lanes": 1, "entrances": [1], "exits": [9]},
)
PEOPLE = 0.9 + 0.1 * 2.2  # in the mean vehicle


def compare(designs, policies="fixed=3", days=4, **others):
    return managed_lanes_bench.compare(designs, policies, days=days, jobs=1, **others)


def by_name(study):
    return {each["name"]: each for each in study.summary()}


@pytest.fixture(scope="module")
def study():
    changes = {
        "road": {},
        "more": {"road": {"entrances": [1, 5], "exits": [5, 9]}},
        "grown": {"demand": {"scale": 1.1}},
        "all pay": {"drivers": {"ride_free": "nobody"}},
        "by factor": {"drivers": {"toll_factors": [1, 1, 1, 1]}},
    }
    return compare({name: ROAD.replace(**each) for name, each in changes.items()}, days_a_year=200)


def test_the_road_with_nothing_built_has_the_figures_of_queueing_theory():
    nothing = compare([QUEUE], days=1).summary()[0]
    assert (nothing["name"], nothing["policy"], nothing["revenue"]) == ("nothing built", "none", 0)
    # The queue is a triangle, 1,000 vehicles high and 90 minutes long. Its longest wait is 15.
    assert nothing["delay_vehicle_hours"] == pytest.approx(1000 * 1.5 / 2, rel=1e-3)
    assert nothing["morning_free_minutes"] == pytest.approx(10 + 15 / 2 * 90 / 120, rel=0.01)
    assert nothing["morning_free_minutes_p95"] == pytest.approx(10 + 15 * (1 - 6 / 90), rel=0.03)
    assert nothing["morning_managed_minutes"] is None
    assert (nothing["vehicles"], nothing["people"]) == pytest.approx((7000, 7000 * PEOPLE))


def test_delay_counts_a_queue_that_is_left_at_the_end():
    trips = [{"from": "start", "to": "end", "vehicles_per_hour": 5000}]
    short = QUEUE.replace(period={"minutes": 60}, trips=trips)
    delay = compare([short], days=1).summary()[0]["delay_vehicle_hours"]
    assert delay == pytest.approx(1000 * 1.25 / 2, rel=1e-3)


def test_drivers_who_take_another_route_are_not_carried():
    nothing = compare([QUEUE.replace(drivers={"flexible_share": 0.6})], days=1).summary()[0]
    assert nothing["diverted"] > 100
    assert nothing["vehicles"] == pytest.approx(7000 - nothing["diverted"])
    assert nothing["people"] == pytest.approx(PEOPLE * nothing["vehicles"])


def test_all_designs_carry_the_same_people_on_each_day(study):
    people = {each.name: each.measures["people"] for each in study._columns}
    assert people["road"].std() > 100
    for name in ("nothing built", "more", "all pay", "by factor"):
        assert people[name] == pytest.approx(people["road"])
    assert people["grown"] == pytest.approx(1.1 * people["road"])
    rows = by_name(study)
    assert rows["all pay"]["free_trips"] == 0 < rows["road"]["free_trips"]


def test_growth_is_compared_with_a_baseline_that_has_it(study):
    rows = by_name(study)
    assert [*rows][-2:] == ["nothing built, demand ×1.1", "grown"]
    before, after = (rows[name]["delay_vehicle_hours"] for name in [*rows][-2:])
    assert before > 1.3 * rows["nothing built"]["delay_vehicle_hours"]
    change = rows["grown"]["change_from_baseline"]["delay_vehicle_hours"]
    assert change["mean"] == pytest.approx(after - before)
    assert "grown" not in " ".join(tables.order_sentences(study, "fixed=3"))


def test_revenue_and_its_paired_interval_are_those_of_the_benchmark(study):
    roads = [each.design.road for each in study._columns[1:3]]
    one, more = (benchmark("fixed=3", each, days=4).revenue["fixed=3"] for each in roads)
    row = by_name(study)["road"]
    assert (row["revenue"], row["annual_revenue"]) == pytest.approx((one.mean(), 200 * one.mean()))
    assert row["mean_toll"] == pytest.approx(3)
    paired = statistics.mean(more - one, rivals=True).as_json()
    assert by_name(study)["more"]["change_from_first_design"]["revenue"] == pytest.approx(paired)
    assert "200 such periods" in str(study)


def test_the_range_is_the_revenue_of_the_drivers_that_it_names(study):
    row = by_name(study)["road"]
    assert row["range_assumptions"] == ["entry_dollars", "never_enter"]
    shares = [0.4 * 0.75 / 0.6, 0.2 * 0.75 / 0.6, 0.15, 0.1]
    eager = ROAD.replace(drivers={"entry_dollars": [0, 0, 0, 2], "shares": shares})
    high = benchmark("fixed=3", eager, days=4).revenue["fixed=3"].mean()
    assert row["revenue_low"] < row["revenue"] < row["revenue_high"] == pytest.approx(high)


def test_a_change_of_order_is_reported_with_its_cause(study):
    nothing, road = study._columns[:2]
    alone = {**road.revenue_range.alone}
    alone["diversion", 2] = alone["diversion", 2] | {"revenue": 1.5}
    rival = dataclasses.replace(
        road,
        design=road.design._replace(name="rival"),
        measures=road.measures
        | {"revenue": road.measures["revenue"] - 0.05 * road.mean("revenue")},
    )
    said = []
    for found in (road.revenue_range, road.revenue_range._replace(alone=alone)):
        columns = [nothing, road, dataclasses.replace(rival, revenue_range=found)]
        said.append(tables.order_sentences(dataclasses.replace(study, _columns=columns), "fixed=3"))
    assert "does not change" in said[0][0]
    assert "“rival” beats “road” if the readiness to take another route is higher" in said[1][0]
    assert "“road” is too close to rank against “rival”" in said[1][1]


def test_the_interval_of_a_percentile_covers_it():
    random = np.random.default_rng(0)
    studies = random.normal(size=(300, 200, 1)) + random.normal(size=(300, 200, 12))
    found = [statistics.mean(measures.daily_percentiles(each)) for each in studies]
    assert 0.93 < np.mean([abs(it.value - 1.645 * 2**0.5) < it.margin for it in found]) < 0.995


def test_every_assumption_gives_a_valid_road_with_the_same_carpools():
    for case in revenue_range.ALONE:
        drivers = revenue_range.varied(ROAD, dict([case])).drivers
        assert drivers != ROAD.drivers
        assert (drivers.shares[3], sum(drivers.shares)) == pytest.approx((0.1, 1))


def test_density_charges_up_to_the_designs_cap():
    # The managed lane itself jams, as its exit is at the bottleneck, so the rule asks for over $8.
    jammed = QUEUE.replace(road={"exits": [6]}, drivers={"dollars_per_hour": [900, 900, 900, 900]})
    jammed = jammed.replace(traffic={"jam_density": 400})
    designs = {f"{cap}": jammed.replace(tolls={"max_dollars": cap}) for cap in (0.1, 9)}
    columns = compare(designs, "density", days=1)._columns[1:]
    assert [each.days.through_toll.max() for each in columns] == pytest.approx([0.1, 9], 1e-5)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"period": {"start": "07:00"}}, r"period.start \(06:00 and 07:00\)"),
        ({"road": {"miles": 11}}, "road.miles"),
        ({"trips": [{"from": "start", "to": "end", "vehicles_per_hour": 9}]}, "time slices"),
        ({"incidents": {"rate_per_day": 1}}, "incidents"),
    ],
)
def test_files_that_are_not_designs_of_one_road_are_refused(changes, reason):
    with pytest.raises(InputError, match=f"not designs of one road.*{reason}"):
        compare([ROAD, ROAD.replace(**changes)])


def test_incidents_close_the_same_lanes_in_every_design():
    road = ROAD.replace(incidents={"rate_per_day": 3, "start_minute": [360, 420]})
    other = road.replace(road={"entrances": [1.4, 4.4], "exits": [4.4, 8.6]})
    closed = {"drivers": {"may_enter": [False] * 4}}
    delays = [
        each.measures["delay_vehicle_hours"]
        for each in compare([road.replace(**closed), other.replace(**closed)])._columns
    ]
    assert delays[1] == pytest.approx(delays[0]) == delays[2]
    assert (delays[0] > compare([ROAD])._columns[0].measures["delay_vehicle_hours"] + 1).any()


@pytest.mark.parametrize(
    ("roads", "warning"),
    [
        ([ROAD.replace(drivers={"reference_miles": None})], "reference_miles is not set"),
        (["corridor-i210"], "false baseline"),
        ([ROAD, ROAD.replace(road={"free_lanes": 4})], "same limits at its bottlenecks"),
        ([CARPOOL_LANE], "are 10% of its vehicles.* probably too many"),
        ([CARPOOL_LANE.replace(road={"converted_lanes": 1})], "fewer lanes than the road has"),
        ([ROAD, ROAD.replace(drivers={"noise_dollars": 1})], r"other drivers .*noise_dollars"),
    ],
)
def test_what_would_mislead_is_warned_of(roads, warning):
    with pytest.warns(ManagedLanesWarning, match=warning):
        load_designs(roads)


def test_sound_designs_get_no_warning():
    wider = ROAD.replace(road={"free_lanes": 4, "bottlenecks": []})
    with warnings.catch_warnings(action="error"):
        load_designs([ROAD, wider, ROAD.replace(road={"converted_lanes": 1})])


def test_a_description_names_other_free_lanes_and_files_that_are_the_same():
    closed = ROAD.replace(road={"managed_lanes": 0})
    roads = {
        "a": ROAD,
        "b": ROAD,
        "closed": closed,
        "open": closed.replace(road={"bottlenecks": []}),
    }
    said = {it.name: tables.description(it) for it in load_designs(roads)[1]}
    assert said["nothing built"] == "No managed lane, the same as “closed”"
    assert said["open"] == "No managed lane, other bottlenecks"
    assert said["b"].endswith("ride free, the same as “a”")


def test_a_lead_that_comes_from_trips_that_save_nothing_is_called_so():
    # Those who join at mile 10 have passed the queue, so their stretch saves no time.
    ramps = {key: [{"name": "A", "mile": 10}] for key in ("on_ramps", "off_ramps")}
    trips = [
        {"from": first, "to": last, "vehicles_per_hour": [5000, 2000]}
        for first, last in (("start", "A"), ("A", "end"))
    ]
    road = QUEUE.replace(road={"miles": 20, **ramps}, trips=trips)
    short = road.replace(drivers={"ride_free": "nobody"})
    long = road.replace(road={"entrances": [1, 11], "exits": [9, 19]})
    study = compare({"short": short, "long": long}, "fixed=1", days=1)
    one, two = study.summary()[1:]
    assert (one["usable_share"], two["usable_share"]) == pytest.approx((8 / 20, 16 / 20))
    assert two["revenue"] > 1.05 * one["revenue"]
    assert two["time_saving_revenue"] < one["time_saving_revenue"]
    said = tables.order_sentences(study, "fixed=1")[0]
    assert "“short” beats “long”" in said
    assert "without the trips that saved under a minute" in said
    assert "The federal 45 mph rule, 06:00 to 08:00 only" in str(study)


def test_designs_with_one_name_are_told_apart(tmp_path):
    files = [tmp_path / "a.toml", tmp_path / "b.toml"]
    for file in files:
        ROAD.save(file)
    names = [it.name for it in load_designs([*files, ROAD, ROAD.replace(name="nothing built")])[1]]
    assert names == ["nothing built (2)", *map(str, files), "road", "nothing built"]


def test_a_period_with_no_peak_and_no_five_minute_steps_is_measured_whole():
    row = compare([QUEUE.replace(period={"start": "10:11", "minutes": 48})], days=1).summary()[1]
    assert row["period_free_minutes"] > row["period_managed_minutes"] == pytest.approx(10)
    assert row["meets_45_mph_rule"] is None


def test_your_own_hourly_policy_is_measured_like_ours(study):
    hourly = PolicySpec(lambda _: 3.0, action="dollars", toll_interval=60)
    mine, ours = compare([ROAD], hourly).summary()[1], by_name(study)["road"]
    for key in ("revenue_low", "morning_free_minutes_p95", "small_saving_share"):
        assert mine[key] == pytest.approx(ours[key])


@pytest.mark.parametrize(
    ("look_ahead", "mark"),
    [
        (copy.deepcopy, "may have seen the future"),
        (lambda env: env.unwrapped.fork(1), "planned with forks"),
    ],
)
def test_a_policy_that_looks_ahead_is_marked_in_the_json_and_the_report(look_ahead, mark):
    def planner(env):
        def act(observation):
            look_ahead(env)
            return [0.0]

        return act

    study = compare([ROAD], PolicySpec(planner, toll_interval=60), days=1)
    assert sum(mark in each for each in json.loads(study.to_json())["warnings"]) == 1
    assert mark in study.to_html()


def test_the_command_writes_everything_and_names_stay_text(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    warnings.simplefilter("always", ManagedLanesWarning)
    name = "=<b onclick=x>$1$"
    ROAD.replace(name=name).save("a.toml")
    (tmp_path / "b.toml").write_text('base = "a.toml"\ntolls.max_dollars = 2')
    flags = ["--days", 2, "--jobs", 1, "--json", "--csv", "t.csv", "--report", "t.html"]
    status, out, err = cli("compare", "a.toml", "b.toml", *flags)
    designs, page = json.loads(out)["designs"], (tmp_path / "t.html").read_text("utf-8")
    assert status == 0
    assert [each["name"] for each in designs[::2]] == ["nothing built", name, "b"]
    assert [each["policy"] for each in designs[:3]] == ["none", "density", "general-ppo"]
    rows = list(csv.DictReader(io.StringIO((tmp_path / "t.csv").read_text("utf-8"))))
    assert rows[1]["name"] == f"'{name}"
    assert [float(it["revenue"]) for it in rows] == [round(it["revenue"], 4) for it in designs]
    assert "<b " not in page
    assert "=&lt;b onclick=x&gt;$1$" in page
    assert "managed-lanes compare a.toml b.toml --days 2" in page
    for warning in ("lies far outside", "saved less than a minute", "too few"):
        assert warning in err
        assert warning in page
    assert "both name a.toml" in cli("compare", "a.toml", "--csv", "a.toml").err
    assert "names a scenario" in cli("compare", "b.toml", "--csv", "a.toml").err


def test_a_benchmark_gives_no_share_at_45_mph_for_a_lane_that_is_not_there():
    closed = ROAD.replace(name="closed", road={"managed_lanes": 0})
    jammed = ROAD.replace(name="jammed", road={"exits": [6]}, traffic={"jam_density": 100})
    results = benchmark("fixed=0", [closed, jammed], days=1)
    shares = [
        each.summary()["fixed=0"]["peak_share_at_45_mph"]
        for each in (*results.roads.values(), results)
    ]
    assert shares[0] is None
    assert shares[2]["mean"] == shares[1]["mean"] < 0.9
    assert next(csv.DictReader(io.StringIO(results.to_csv())))["peak_share_at_45_mph"] == ""
    assert json.loads(results.to_json())
