"""Station lists and rows as agencies export them, and the stations that cannot be trusted."""

import functools

import numpy as np
import pandas as pd
import pytest

import made_up_freeway
from made_up_freeway import MILES, NAMES, ROAD, station_list
from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.freeway.sections import Sections
from managed_lanes_bench.calibration.freeway.stations import read_stations
from managed_lanes_bench.calibration.options import Options
from managed_lanes_bench.calibration.readers import many_stations
from managed_lanes_env import InputError, load_scenario

DAYS = 2
rows = functools.partial(made_up_freeway.rows, DAYS)


@pytest.fixture
def read(tmp_path):
    def read(tables, listed=None, road=None, **options):
        """The tables and the list go into one folder, which is then read as a whole."""
        tables = tables if isinstance(tables, dict) else {"rows.csv": tables}
        for name, table in tables.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            table.to_csv(tmp_path / name, index=False, header=not name.endswith(".txt"))
        (station_list() if listed is None else listed).to_csv(tmp_path / "list.csv", index=False)
        log = FitLog()
        chosen = Options.from_flags(options)
        stations, _ = read_stations([tmp_path], tmp_path / "list.csv", chosen, log, road)
        return stations, log

    return read


def assert_whole(stations):
    table = rows()
    quarter = table.time.dt.hour * 4 + table.time.dt.minute // 15
    means = table.groupby(["station", quarter])[["volume", "speed_mph"]].mean().unstack()
    assert stations.names == NAMES
    assert stations.mean.vehicles_per_hour == pytest.approx(12 * means.volume.to_numpy())
    assert stations.mean.mph == pytest.approx(means.speed_mph.to_numpy())


def clearinghouse(table):
    stamps = table.time.dt.strftime("%m/%d/%Y %H:%M:%S")
    fields = stamps, table.station, 12, 57, "S", "ML", 0.5, 30, 100, table.volume, 0.1
    return pd.DataFrame(dict(enumerate([*fields, table.speed_mph])))


def in_lanes(table, lanes=(1, 2, 3)):
    return pd.concat(table.assign(lane=lane, volume=table.volume / 3) for lane in lanes)


def by_station(table, column, heading="{}"):
    wide = table.pivot(index="time", columns="station", values=column)
    return wide.rename(columns=heading.format).reset_index()


def late(table):
    seconds = np.random.default_rng(0).integers(0, 4, len(table))
    return table.assign(time=table.time + pd.to_timedelta(seconds, unit="s"))


def lane_columns(table):
    lanes = {f"Lane {lane} Flow": table.volume / 3 for lane in (1, 2, 3)}
    spare = {"Lane 4 Flow": np.where(table.station == "404", 0, np.nan)}
    return table.drop(columns="volume").assign(**lanes, **spare)


LAYOUTS = {
    "late stamps": lambda t: {"a.csv": late(t)},
    "late lanes": lambda t: {"a.csv": late(in_lanes(t))},
    "lane columns": lambda t: {"a.csv": lane_columns(t)},
    "lane_nbr": lambda t: {"a.csv": in_lanes(t).rename(columns={"lane": "lane_nbr"})},
    "a lane with no speeds": lambda t: {
        "a.csv": t.rename(columns={"speed_mph": "lane 1 mph"}).assign(**{"lane 2 mph": 255})
    },
    "joined names": lambda t: {
        "a.csv": t.set_axis(["starttime", "stationid", "flow", "avgmph"], axis=1)
    },
    "a column a station": lambda t: {f"{n}.csv": by_station(t, n) for n in ("volume", "speed_mph")},
    "two columns a station": lambda t: {
        "a.csv": by_station(t, "volume", "{}_flow").merge(by_station(t, "speed_mph", "mph ({})"))
    },
    "folders in folders": lambda t: {
        f"2024/{n}/march.csv": g.drop(columns="station") for n, g in t.groupby("station")
    },
    "an empty file": lambda t: {"a.csv": t, "b.csv": t[:0]},
    "shuffled": lambda t: {"a.csv": t.sample(frac=1, random_state=0)},
    "overlapping files": lambda t: {"a.csv": t[:4800], "b.csv": t[3600:]},
    "by quantity": lambda t: {f"{n}.csv": t.drop(columns=n) for n in ("volume", "speed_mph")},
    "by station": lambda t: {
        f"vds_{n}.csv": g.drop(columns="station") for n, g in t.groupby("station")
    },
    "clearinghouse": lambda t: {f"{d}.txt": clearinghouse(g) for d, g in t.groupby(t.time.dt.day)},
    "called ID": lambda t: {"a.csv": t.rename(columns={"station": "ID"})},
    "equal lanes": lambda t: {
        "a.csv": pd.concat(t.assign(lane=n, volume=t.volume / 2) for n in (1, 2))
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_give_the_same_means(read, layout):
    assert_whole(read(LAYOUTS[layout](rows()))[0])


def test_a_pems_list_with_hov_stations_and_strangers(read):
    listed = pd.DataFrame(
        {"Fwy": "SR1-S", "CA PM": "R1", "Abs PM": 20 - MILES, "ID": NAMES, "Name": "Elm"}
    ).assign(Lanes=3, Type="Mainline", **{"Sensor Type": "loops", "MS ID": 7})
    listed = pd.concat([listed, listed[:1].assign(ID="900", Type="HOV")]).sample(
        frac=1, random_state=0
    )
    first = rows().query("station == '401'")
    table = pd.concat([rows(), first.assign(station="900"), first.assign(station="999")])
    stations, log = read(table, listed)
    assert_whole(stations)
    assert stations.miles == pytest.approx(MILES - MILES[0])
    assert stations.direction == -1
    assert "SR1-S" in stations.direction_reason
    assert stations.hov == {"900": pytest.approx(first.volume.sum() / DAYS)}
    assert log.dropped["stations that are not in the list: '999'"] == 1


@pytest.mark.parametrize("sign", [1, -1])
def test_the_counts_show_the_direction(read, sign):
    stations, log = read(rows(), station_list().assign(mile=50 + sign * MILES))
    assert (stations.direction, stations.names, log.warnings) == (sign, NAMES, [])
    assert "surges of traffic" in stations.direction_reason


def test_a_direction_against_the_counts_is_warned_of(read):
    stations, log = read(rows(), mileposts="falling")
    assert stations.names == NAMES[::-1]
    assert "--mileposts is falling, but" in log.warnings[0]


def test_two_directions_need_a_choice(read):
    listed = station_list().assign(Dir=["N"] * 12 + ["S"] * 2)
    with pytest.raises(ValueError, match="several roads or directions"):
        read(rows(), listed)
    assert read(rows(), listed, where=["Dir=N"])[0].names == NAMES[:12]


FAULTS = {
    "dead": (lambda t: t.assign(volume=0), "flows and speeds", "does not work"),
    "stuck": (lambda t: t.assign(volume=200), "flows and speeds", "does not work"),
    "absent": (lambda t: t[:0], "flows and speeds", "no rows"),
    "imputed": (lambda t: t.assign(pct_observed=0), "flows and speeds", "100% of its rows"),
    "slow": (lambda t: t.assign(speed_mph=t.speed_mph * 0.7), "flows and speeds", "always slow"),
    "miscounting": (lambda t: t.assign(volume=t.volume * 2 // 3), "flows", "33% fewer"),
    "elsewhere": (
        lambda t: t.assign(volume=np.roll(t.volume, 60)),
        "flows and speeds",
        "other times",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_station_is_named_and_left_out(read, fault):
    spoil, what, reason = FAULTS[fault]
    table = rows().assign(pct_observed=100)
    bad = table.station == "404"
    stations, _ = read(pd.concat([table[~bad], spoil(table[bad])]))
    (left_out,) = stations.left_out
    assert (left_out.station, left_out.what) == ("404", what)
    assert reason in left_out.reason
    assert np.isfinite(stations.mean.vehicles_per_hour).any(axis=1).sum() == len(NAMES) - 1


def test_ramp_counts_set_how_many_join_and_leave(read):
    def joining(stations):
        sections = Sections(stations, load_scenario("corridor-metro-v1"), 1, None)
        road = sections.scenario(sections.first_guess, sections.managed_road(1, (), ()))
        return sum(trip.vehicles_per_hour[48] for trip in road.trips if trip.origin == "on 4.0")

    week = made_up_freeway.rows(5)
    ramp = week.query("station == '401'").assign(station="700", speed_mph=np.nan)
    ramp["volume"] = 99 + 2 * (ramp.time.dt.minute % 30 == 0) + (ramp.time.dt.minute % 15 == 5)
    listed = pd.concat([station_list(), pd.DataFrame([{"station": 700, "mile": 4, "type": "OR"}])])
    noon = 12 * ramp.set_index("time").between_time("12:00", "12:10").volume.mean()
    assert joining(read(pd.concat([week, ramp]), listed)[0]) == pytest.approx(noon, abs=3)
    assert joining(read(week)[0]) < 0.8 * noon


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.rename(columns={"mile": "where"}), "give --milepost-column"),
        (lambda t: t.assign(type="tunnel"), "not a known type"),
        (lambda t: pd.concat([t, t[:1].assign(mile=9)]), "listed again"),
        (lambda t: t.assign(station=range(len(t))), "no row of the files is for a station"),
    ],
)
def test_a_bad_list_is_refused(read, change, message):
    with pytest.raises(ValueError, match=message):
        read(rows(), change(station_list()))


def test_each_station_has_its_own_interval(read):
    table = rows()
    slow = table[table.station == "404"].resample("15min", on="time")
    slow = slow.agg({"station": "first", "volume": "sum", "speed_mph": "mean"}).reset_index()
    assert_whole(read(pd.concat([table[table.station != "404"], slow]))[0])


def test_a_station_with_gaps_keeps_its_files_interval(read):
    table = rows()
    sparse = table[(table.station == "404") & (table.time.dt.minute % 10 == 0)][100:104]
    stations, _ = read(pd.concat([table[table.station != "404"], sparse]))
    flows = stations.unscreened.vehicles_per_hour[3]
    assert np.nanmax(flows) == pytest.approx(12 * sparse.volume.max(), rel=0.1)


@pytest.mark.parametrize("lanes", [3, np.nan])
def test_hourly_rates_need_their_unit(read, lanes):
    rates, listed = rows().assign(volume=rows().volume * 8.4), station_list().assign(lanes=lanes)
    with pytest.raises(InputError, match="--volume-unit vph"):
        read(rates.round({"volume": 0}), listed)
    assert_whole(read(rates.assign(volume=12 * rows().volume), listed, volume_unit="vph")[0])


def test_volumes_of_one_lane_are_warned_of(read):
    assert "may be for one lane" in read(rows().assign(volume=rows().volume / 3))[1].warnings[0]


@pytest.mark.parametrize(
    "marks", [{"lane": 4, "lane_type": "HOV"}, {"lane": "HOV"}, {"lane": "4 (HOV)"}]
)
def test_an_hov_lane_among_the_rows_is_kept_apart(read, marks):
    table = pd.concat(
        [in_lanes(rows()).assign(lane_type="GP"), in_lanes(rows(), [4]).assign(**marks)]
    )
    stations, log = read(table, station_list().assign(lanes=4), hov=True)
    assert_whole(stations)
    assert (set(stations.lanes), log.warnings) == ({3}, [])
    assert stations.carpool_lane.vehicles_per_hour == pytest.approx(stations.mean[1] / 3)


@pytest.mark.parametrize(
    ("letters", "share", "lanes", "said"),
    [("a", 0.3, 1, ""), ("a", 0.6, 2, "to have 2 lanes"), ("ab", 0.3, 1, "share a milepost")],
)
def test_a_second_hov_lane_that_the_list_does_not_give(read, letters, share, lanes, said):
    def with_hov(table, **changes):
        hov = (table.assign(station=table.station + each, **changes) for each in letters)
        return pd.concat([table, *hov])

    listed = with_hov(station_list(), type="HOV", lanes=np.nan)
    stations, log = read(with_hov(rows(), volume=share * rows().volume), listed, hov=True)
    assert stations.carpool_lane.lanes == lanes
    assert [said in each for each in log.warnings] == [True] * bool(said)


def test_the_column_that_marks_an_hov_lane_is_not_reported_as_unused(tmp_path):
    table = pd.concat(
        [in_lanes(rows()).assign(lane_type="GP"), rows().assign(lane=4, lane_type="HOV")]
    )
    table.assign(remark="x").to_csv(tmp_path / "rows.csv", index=False)
    station_list().to_csv(tmp_path / "list.csv", index=False)
    _, files = read_stations([tmp_path / "rows.csv"], tmp_path / "list.csv", Options(), FitLog())
    assert files[0]["other_columns"] == ["remark"]


@pytest.mark.parametrize("spoilt", [-1, 0, np.nan, 255])
def test_a_dead_lane_is_named_and_made_up_for(read, spoilt):
    dead = rows().assign(lane=3, volume=spoilt, speed_mph=spoilt)
    stations, log = read(pd.concat([in_lanes(rows(), (1, 2)), dead]))
    assert_whole(stations)
    assert "At 14 stations" in log.warnings[0]
    assert "no counts for the lane '3'" in log.warnings[0]


def test_a_lane_that_counts_nothing_for_some_hours_lowers_no_flow(read):
    table = in_lanes(rows())
    is_out = (table.lane == 2) & (table.time.dt.day == 12) & table.time.dt.hour.between(9, 11)
    stations, _ = read(table.assign(volume=table.volume.mask(is_out, 0)))
    missing = np.isnan(stations.daily_vehicles_per_hour)
    assert missing[:, 1, 36:48].all()
    assert missing.sum() == 12 * len(NAMES)


def test_a_lane_with_no_rows_is_warned_of(read):
    assert "3 lanes, but counts for only 2" in read(in_lanes(rows(), (1, 2)))[1].warnings[0]


@pytest.mark.parametrize("column", ["direction", "side"])
def test_both_directions_under_one_station_need_a_choice(read, column):
    ours = in_lanes(rows()).assign(**{column: "a"})
    both = pd.concat([ours, in_lanes(rows(), (4, 5)).assign(**{column: "b"})])
    with pytest.raises(InputError, match="--where"):
        read(both)
    assert_whole(read(both, where=f"{column}=a")[0])


def test_stations_that_face_the_other_way_need_a_choice(read):
    with pytest.raises(InputError, match="different directions"):
        read(rows().assign(direction=np.where(rows().station < "410", "N", "S")))


@pytest.mark.parametrize(("lanes", "working"), [(1, "abc"), (np.nan, "abc"), (3, "ab")])
def test_a_detector_for_each_lane(read, lanes, working):
    def detectors(table, letters):
        return pd.concat(table.assign(station=table.station + it.strip("a")) for it in letters)

    listed = detectors(station_list().assign(lanes=lanes), "abc")
    stations, log = read(detectors(rows().assign(volume=rows().volume / 3), working), listed)
    assert_whole(stations)
    assert (set(stations.lanes), stations.left_out) == ({3}, [])
    assert bool(log.warnings) == (working == "ab")


def test_the_detectors_of_a_station_may_lie_a_few_feet_apart_beside_an_hov_lane(read):
    listed, table = station_list().assign(lanes=4), rows().assign(volume=rows().volume / 3)
    lanes = {"": "left", "b": "middle", "c": "right", "d": "HOV"}
    listed = pd.concat(
        listed.assign(station=listed.station + letter, lane=lane, mile=MILES + 0.004 * n)
        for n, (letter, lane) in enumerate(lanes.items())
    )
    assert_whole(
        read(pd.concat(table.assign(station=table.station + it) for it in lanes), listed)[0]
    )


def test_stations_in_pairs_may_be_two_directions(read):
    tables = (
        pd.concat([it, it.assign(station=it.station + "E")]) for it in (rows(), station_list())
    )
    assert "different directions" in read(*tables)[1].warnings[0]


def test_postmiles_in_two_counties_are_warned_of(read):
    listed = station_list().assign(county=np.where(EARLY, "A", "B"))
    _, log = read(rows(), listed.rename(columns={"mile": "postmile"}))
    assert "postmiles start again" in log.warnings[0]


@pytest.mark.parametrize("order", [1, -1])
def test_mileposts_that_start_again_with_no_gap_are_warned_of(read, order):
    restarted = np.where(EARLY, MILES + MILES[-1], MILES) - MILES[~EARLY][0] * ~EARLY
    listed = station_list().assign(mile=restarted - 2 * EARLY)[::order]
    assert "in order but for one jump" in read(rows(), listed)[1].warnings[0]
    twice = pd.concat([listed[:1].assign(station="900"), listed])
    assert "in order but for one jump" in read(rows(), twice)[1].warnings[0]


def test_a_late_row_or_a_second_road_in_the_list_is_no_new_start(read):
    listed = station_list().assign(direction="N")
    other = listed.assign(station=listed.station + "0", direction="S", mile=MILES + 0.03)
    for parts in ([listed[1:], listed[:1]], [listed, other]):
        stations, log = read(rows(), pd.concat(parts))
        assert_whole(stations)
        assert log.warnings == []


@pytest.mark.parametrize(
    ("suffixes", "names"),
    [
        ("WE", ["", ""]),
        ("12", ["I-5 NB at Elm", "I-5 south bound at Elm"]),
        ("12", ["I-5 N at Elm", "I-5 S at Elm"]),
        ("12", ["Elm inbound", "Elm outbound"]),
    ],
)
def test_directions_that_only_names_show_need_a_choice(read, suffixes, names):
    listed = pd.concat(
        station_list().assign(station=lambda it, s=s: it.station + s, name=name, mile=MILES + apart)
        for s, name, apart in zip(suffixes, names, (0, 0.03), strict=True)
    )
    table = pd.concat(rows().assign(station=rows().station + each) for each in suffixes)
    with pytest.raises(InputError, match="both directions"):
        read(table, listed)
    with pytest.raises(InputError, match="both directions"):
        read(table, listed.assign(description=listed.name, name="Elm", direction=""))
    ours = table[table.station.str.endswith(suffixes[0])]
    assert np.isfinite(read(ours, listed)[0].mean.mph).any(axis=1).sum() == len(NAMES)
    listed = listed.assign(direction=listed.station.str[-1])
    assert len(read(table, listed, where=f"direction={suffixes[0]}")[0].names) == len(NAMES)


@pytest.mark.parametrize("column", ["name", "station"])
@pytest.mark.parametrize(
    "names",
    [
        ("I-5 N of Elm", "I-5 S of Elm"),
        ("East Street", "West Street"),
        ("WB at Elm NB ramp", "WB at Elm SB ramp"),
    ],
)
def test_a_name_that_places_a_station_is_no_direction(read, column, names):
    def named(table):
        place = np.where(table.station < "408", *names)
        return table.assign(**{column: place + (" #" + table.station)})

    assert read(named(rows()), named(station_list()))[1].warnings == []


@pytest.mark.parametrize(
    ("column", "is_doubtful"),
    [
        ({"percent_good": 20}, True),
        ({"QC flag": "E"}, True),
        ({"source": "estimated"}, True),
        ({"quality": 100.0, "status": "OK", "source": "loop"}, False),
        ({"qc_flag": 0, "is_valid": True, "quality": 1.0, "status": "Online"}, False),
        ({"valid_flag": 0}, True),
        ({"valid": -1}, True),
        ({"quality_flag": 1}, True),
        ({"is_bad": 1}, True),
        ({"source": "Imputed (history)"}, True),
    ],
)
def test_marks_of_quality_that_are_not_understood_are_warned_of(read, column, is_doubtful):
    warnings = read(rows().assign(**column))[1].warnings
    assert ["were not measured" in each for each in warnings] == [True] * is_doubtful


def test_a_mark_on_rows_that_are_dropped_anyway_is_not_warned_of(read):
    is_imputed = rows().time.dt.hour == 3
    marks = {"pct_observed": 100 * ~is_imputed, "source": np.where(is_imputed, "imputed", "loop")}
    assert read(rows().assign(**marks))[1].warnings == []


def test_volumes_that_may_be_rates_are_warned_of(read):
    for name in ("flow_rate", "flowrate"):
        assert repr(name) in read(rows().rename(columns={"volume": name}))[1].warnings[0]
    peak = np.median(read(rows())[0].mean.vehicles_per_hour.max(axis=1)) / 3
    assert "few roads" in read(rows().assign(volume=rows().volume * 2450 / peak))[1].warnings[0]


@pytest.mark.parametrize(
    "layout",
    [
        lambda t: in_lanes(t, (1, 3)),
        lambda t: in_lanes(t, ("Lane 1", "Lane 3")),
        lambda t: lane_columns(t).drop(columns="Lane 2 Flow"),
    ],
)
def test_a_lane_that_is_missing_between_two_others_is_warned_of(read, layout):
    _, log = read(layout(rows()), station_list().drop(columns="lanes"))
    assert "no counts for lane 2" in log.warnings[0]


def test_odd_lanes_and_the_numbers_of_detectors_show_no_missing_lane(read):
    def detectors(table):
        return pd.concat(table.assign(station=table.station + each) for each in "124")

    listed, third = station_list().drop(columns="lanes"), rows().assign(volume=rows().volume / 3)
    whole = read(rows())[0].mean.vehicles_per_hour
    for files in ((in_lanes(rows(), (1, 3, 5)), listed), (detectors(third), detectors(listed))):
        stations, log = read(*files)
        assert stations.mean.vehicles_per_hour == pytest.approx(whole)
        assert log.warnings == []


@pytest.mark.parametrize("total", [{}, {"Total Flow": lambda t: 2 * t["Lane 4 Flow"]}])
def test_a_column_that_marks_one_lanes_column_as_hov_needs_a_choice(read, total):
    table = lane_columns(rows()).assign(**{"Lane 4 Flow": rows().volume, "Lane 4 Type": "HOV"})
    with pytest.raises(InputError, match="marks an HOV lane"):
        read(table.assign(**total))
    assert_whole(read(table, volume_column=[f"Lane {lane} Flow" for lane in (1, 2, 3)])[0])


def test_an_hov_station_may_mark_its_only_lane_as_hov(read):
    hov = lane_columns(rows().query("station == '401'")).drop(
        columns=["Lane 2 Flow", "Lane 3 Flow"]
    )
    table = pd.concat([lane_columns(rows()), hov.assign(station="900", **{"Lane 1 Type": "HOV"})])
    listed = station_list()
    listed = pd.concat([listed, listed[:1].assign(station="900", type="HOV", lanes=1)])
    stations, _ = read(table, listed)
    assert_whole(stations)
    assert stations.hov == {"900": pytest.approx(hov["Lane 1 Flow"].sum() / DAYS)}


def test_two_whole_stations_at_one_milepost_are_not_added(read):
    listed = station_list().assign(mile=[MILES[1], *MILES[1:]], lanes=np.nan)
    assert_whole(read(rows(), listed)[0])


@pytest.mark.parametrize(
    "share", [{"pct_observed": 20}, {"observed_percentage": 20}, {"imputed_fraction": 0.8}]
)
def test_partly_imputed_rows_are_warned_of(read, share):
    assert "imputed by the agency" in read(rows().assign(**share))[1].warnings[0]


KM = 1.609344
MILEPOSTS = {
    "KP": 30 * KM + MILES * KM,
    "chainage (m)": 1000 * KM * (30 + MILES),
    "CA PM": [f"R{30 + mile:.3f}" if mile < 3 else f"{30 + mile}L" for mile in MILES],
    "milepost": [f"km {(30 + mile) * KM}" for mile in MILES],
}


@pytest.mark.parametrize("column", MILEPOSTS)
def test_mileposts_in_other_units_and_with_letters(read, column):
    stations, _ = read(
        rows(), station_list().drop(columns="mile").assign(**{column: MILEPOSTS[column]})
    )
    assert stations.start_milepost + stations.miles == pytest.approx(30 + MILES)


@pytest.mark.parametrize(("name", "factor"), [("kmh", KM), ("speed (m/s)", KM / 3.6)])
def test_mileposts_with_no_unit_beside_metric_speeds_are_asked_about(read, name, factor):
    metric = rows().drop(columns="speed_mph").assign(**{name: rows().speed_mph * factor})
    listed = station_list().drop(columns="mile").assign(at=MILES * KM)
    with pytest.raises(InputError, match="--milepost-unit"):
        read(metric, listed, milepost_column="at")
    stations, _ = read(metric, listed, milepost_column="at", milepost_unit="km")
    assert stations.miles == pytest.approx(MILES)


@pytest.mark.parametrize(("given", "count"), [("6km", 7), ("6 mi", 12), (6, 12)])
def test_options_beside_a_list_in_kilometres(read, given, count):
    listed = station_list().drop(columns="mile").assign(km=MILES * KM)
    stations, log = read(rows(), listed, max_milepost=given)
    assert len(stations.names) == count
    assert ("taken as miles" in str(log.warnings)) == (given == 6)


EARLY = MILES < 3


@pytest.mark.parametrize(
    "columns",
    [
        {"mile": np.where(EARLY, MILES + 9, MILES - 3)},
        {"mile": np.where(EARLY, MILES + 6.5, MILES - 3), "county": np.where(EARLY, "A", "B")},
        {"mile": np.where(EARLY, MILES + 0.1, MILES - 3), "county": np.where(EARLY, "A", "B")},
        {"mile": [*MILES[:-1], 67.5]},
    ],
)
def test_mileposts_that_no_road_has_are_refused(read, columns):
    with pytest.raises(InputError, match="absolute mileposts"):
        read(rows(), station_list().assign(**columns))


def test_a_county_line_and_a_vouched_gap_are_no_fault(read):
    assert read(rows(), station_list().assign(county=np.where(EARLY, "A", "B")))[1].warnings == []
    _, log = read(rows(), station_list().assign(mile=MILES + 6 * ~EARLY), keep_station=406)
    assert "no station lies in the 6.5 miles" in log.warnings[0]


@pytest.mark.parametrize("stored", [{"start_milepost": 30.25}, {}])
def test_a_check_keeps_the_places_when_the_first_stations_are_down(read, stored):
    listed = station_list().assign(mile=30 + MILES)
    road = ROAD.replace(road={"miles": 7, "exits": [5.5]} | stored)
    stations, log = read(rows().query("station > '403'"), listed, road)
    assert stations.miles == pytest.approx(MILES[3:] - MILES[0])
    assert bool(log.warnings) == (not stored)


def test_station_numbers_with_a_spreadsheets_thousands(read):
    listed = station_list().assign(station=["717" + name for name in NAMES])
    assert len(read(rows().assign(station="717," + rows().station), listed)[0].names) == len(NAMES)


def test_a_station_can_be_kept(read):
    table = rows().assign(volume=rows().volume * np.where(rows().station == "404", 0.7, 1))
    assert read(table)[0].left_out
    assert not read(table, keep_station=404)[0].left_out


def test_limits_are_found_before_the_rest_is_read(read, monkeypatch):
    files = {"a.csv": rows(), "b.csv": rows().assign(volume="unreadable")}
    with pytest.raises(InputError, match=r"the stations span 1\.25 miles"):
        read(files, max_milepost=1.3)
    monkeypatch.setattr(many_stations, "MOST_STATION_DAYS", 14 * DAYS - 1)
    with pytest.raises(InputError, match=f"14 stations on {DAYS} days"):
        read(files)
