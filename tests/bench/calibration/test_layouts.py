"""Agencies' layouts give the fit of the arrays themselves, and no stream is merged unasked."""

import datetime
import io
import re
import shlex
import sys

import numpy as np
import pandas as pd
import pytest

from made_up import choices, station
from managed_lanes_env.calibration import fit_choice, fit_demand

HOURLY = station(minutes=60)[["time", "volume"]]
QUARTERS = station(minutes=15)
T = HOURLY.time.dt


def csv(frame):
    return frame.to_csv(index=False)


def demand_of(frame):
    return fit_demand(frame.time, frame.volume).demand.model_dump(mode="json")


def demand_in(found):
    return found["scenario"]["demand"]


def row_a_day(frame, heading, column="volume"):
    """`heading` is given an interval's number, start and end."""
    days = frame.time.dt.date.unique()
    values = frame[column].to_numpy().reshape(len(days), -1)
    edges = pd.date_range("2024-01-01", "2024-01-02", values.shape[1] + 1)
    names = [heading(n, edges[n], edges[n + 1]) for n in range(values.shape[1])]
    return pd.concat([pd.DataFrame({"Date": days}), pd.DataFrame(values, columns=names)], axis=1)


HEADINGS = [
    (60, lambda n, a, b: f"{a:%I:%M}-{b:%I:%M%p}"),
    (60, lambda n, a, b: f"_{a:%I_%M}_{b:%I_%M_%p}"),
    (60, lambda n, a, b: f"{a:%I %p}"),
    (60, lambda n, a, b: {0: "Midnight", 12: "Noon"}.get(n, f"{a:%I%p}")),
    (60, lambda n, a, b: f"{n}"),
    (60, lambda n, a, b: f"{n + 1}"),
    (60, lambda n, a, b: f"Hour {n + 1}"),
    (60, lambda n, a, b: f"H{n:02}"),
    (60, lambda n, a, b: f"{n:02}_{n + 1:02}"),
    (60, lambda n, a, b: f"traffic_volume_counted_after_{a:%H%M}_to_{(n + 1) * 100:04}"),
    (30, lambda n, a, b: f"{a:%H:%M:%S}"),
    (30, lambda n, a, b: f"{a:%H.%M} flow"),
    (15, lambda n, a, b: f"V{n:02}"),
    (15, lambda n, a, b: f"{a:%H%M}_{b:%H%M}"),
    (15, lambda n, a, b: f"{100 * a.hour + a.minute}"),
    (15, lambda n, a, b: f"{n / 96:.8f}"),
    (5, lambda n, a, b: f"{a:%H:%M}"),
    (5, lambda n, a, b: f"{5 * n}"),
]


@pytest.mark.parametrize(("minutes", "heading"), HEADINGS)
def test_a_row_a_day(demand, minutes, heading):
    frame = station(minutes=minutes)
    table = row_a_day(frame, heading)
    table.insert(1, "Total volume", table.iloc[:, 1:].sum(axis=1))
    table.insert(14, "AM total", 30_000)
    table = table.assign(**{"Peak hour": "17:00", "Direction": "NB"})
    assert demand("Counts, by day\n" + csv(table)) == demand_of(frame)


def test_a_row_a_day_with_its_columns_sorted_as_text(demand):
    table = row_a_day(HOURLY, lambda n, a, b: f"{n}:00").sort_index(axis=1)
    assert demand(csv(table)) == demand_of(HOURLY)


def test_a_row_a_day_in_a_workbook_with_real_times(demand):
    table = row_a_day(HOURLY, lambda n, a, b: datetime.time(n))
    table.to_excel("days.xlsx", index=False)
    assert demand({"days.xlsx": None}) == demand_of(HOURLY)


def test_a_row_a_day_of_speeds_is_not_taken_for_volumes(observe):
    def table(column, prefix=""):
        return row_a_day(QUARTERS, lambda n, a, b: f"{prefix}{a:%H:%M}", column)

    files = {"site.csv": csv(table("volume")), "site_speed.csv": csv(table("speed"))}
    both = table("volume", "flow ").merge(table("speed", "mph "))
    for content in (files, csv(both)):
        assert observe(content).detectors[900].equals(observe(csv(QUARTERS)).detectors[900])


def test_a_last_column_of_12_am_could_be_either_end_of_the_day(demand, refusal):
    table = csv(row_a_day(HOURLY, lambda n, a, b: f"{b:%I %p}"))
    assert "--stamps end" in refusal(table)
    assert demand(table, "--stamps", "end") == demand_of(HOURLY)


def apart(**columns):
    return csv(pd.DataFrame(columns | {"Vol": HOURLY.volume}))


ENDS = (HOURLY.time + pd.Timedelta(hours=1)).dt
SAME_HOURS = {
    "short names": apart(M=T.month, D=T.day, Yr=T.year, HH=T.hour),
    "as numbers": apart(M=T.month / 1, D=T.day, Yr="2,024", HH=T.hour),
    "two digits": apart(YY=T.year % 100, MM=T.month, DD=T.day, HH=T.hour, mm=0),
    "named": apart(Day=T.day_name(), Date=T.day, Month=T.month_name(), Year=T.year, Hr=T.hour),
    "0700_0800": apart(time_period=T.strftime("%H%M_") + ENDS.strftime("%H%M"), date=T.date),
    "0700-0800": apart(date=T.date, Slot=T.strftime("%H%M-") + ENDS.strftime("%H%M")),
    "7-8": apart(date=T.date, period=T.hour.astype(str) + "-" + (T.hour + 1).astype(str)),
    "stamp to end": apart(when=T.strftime("%F %R") + ENDS.strftime(" - %R")),
    "stamp-end": apart(when=T.strftime("%F %R") + ENDS.strftime("-%R")),
    "a name like a date": csv(HOURLY.assign(**{"Speed 85": None, "2023": 1})),
}


@pytest.mark.parametrize("layout", SAME_HOURS)
def test_the_same_hours(demand, layout):
    assert demand(SAME_HOURS[layout]) == demand_of(HOURLY)


def test_a_date_in_three_columns_of_any_name(report, refusal):
    content = apart(Jahr=T.year, Monat=T.month, Tag=T.day, Stunde=T.hour)
    assert "three times" in refusal(content)
    options = [f"--date-column={name}" for name in ("Jahr", "Monat", "Tag")]
    assert "--time-column" in refusal(content, *options)
    assert demand_in(report(content, *options, "--time-column=Stunde")) == demand_of(HOURLY)


def test_a_header_of_station_numbers_is_a_header(demand, refusal):
    content = csv(HOURLY.assign(other=1)).replace("volume,other", "400123,400124")
    assert "it has 'time', '400123', '400124', so name the right one" in refusal(content)
    assert demand(content, "--volume-column", "400123") == demand_of(HOURLY)


def parquet(frame, **options):
    buffer = io.BytesIO()
    frame.to_parquet(buffer, **options)
    return buffer.getvalue()


def test_parquet(demand, observe, refusal, monkeypatch):
    frame = QUARTERS.assign(lanes=4, note=None)
    expected = observe(csv(frame))
    content = parquet(frame.astype({"speed": "float32"}).set_index("time"))
    seen = observe({"data.parquet": content})
    assert seen.detectors[900].equals(expected.detectors[900])
    assert seen.points.equals(expected.points)
    zoned = parquet(HOURLY.assign(time=T.tz_localize("America/Chicago")), row_group_size=100)
    assert demand({"data.parquet": zoned}) == demand_of(HOURLY)
    assert "damaged or incomplete Parquet" in refusal({"data.parquet": content[:-99]})
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    assert 'needs the extra "data"' in refusal({"data.parquet": content})


@pytest.mark.parametrize("spare_lanes", [0, 5])
@pytest.mark.parametrize("grouped", [False, True])
def test_station_hour_lanes(report, grouped, spare_lanes):
    def row(time, volume):
        lanes = [[(volume + lane) // 3, 0.05, 60] for lane in range(3)] + [[""] * 3] * spare_lanes
        cells = np.array(lanes, dtype=object).ravel("F" if grouped else "C")
        start = f"{time:%m/%d/%Y %T},300,3,5,N,ML,.5,40,100,{volume},.05,,0,0,0,0,.2,.3,"
        return start + ",".join(map(str, cells)) + "\n"

    found = report("".join(row(*each) for each in HOURLY.itertuples(index=False)))
    assert (found["files"][0]["lanes"], demand_in(found)) == (3, demand_of(HOURLY))


HALF = HOURLY.assign(volume=HOURLY.volume // 2)
REST = HOURLY.assign(volume=HOURLY.volume - HALF.volume)
OTHER = HOURLY.assign(volume=HOURLY.volume // 3)


def by_lane(column, ours, theirs):
    parts = zip((HALF, REST, OTHER, OTHER), (ours, ours, theirs, theirs), strict=True)
    return pd.concat(
        part.assign(lane=lane, **{column: label}) for lane, (part, label) in enumerate(parts, 1)
    )


SPLIT = {
    "lanes across the road": by_lane("direction", "NB", "SB"),
    "under any name": by_lane("Fahrtrichtung", "nach Köln", "nach Bonn"),
    "kinds of lane": by_lane("lane_type", "GP", "HOV"),
    "a lane each way": pd.concat([HOURLY.assign(lane=1, way="E"), OTHER.assign(lane=2, way="W")]),
    "no lanes": pd.concat([HOURLY.assign(side=1), OTHER.assign(side=2)]),
    "at other times": pd.concat(
        [HOURLY.assign(dir="N"), OTHER.assign(dir="S", time=OTHER.time + pd.Timedelta(days=70))]
    ),
}


@pytest.mark.parametrize("case", SPLIT)
def test_a_column_that_splits_the_rows_is_asked_about(demand, refusal, case):
    advice = re.search("as with (.*), or repeat", refusal(csv(SPLIT[case])))[1]
    assert demand(csv(SPLIT[case]), *shlex.split(advice)) == demand_of(HOURLY)


def test_streams_are_added_on_request(report, demand, refusal):
    content = csv(
        pd.concat([HALF.assign(kind="car"), REST.assign(kind="van"), OTHER.assign(kind="x")])
    )
    options = "--where", "kind=car", "--where", "kind=van"
    assert demand(content, *options) == demand_of(HOURLY)
    assert report(content, *options)["dropped"]["rows that --where or --station leaves out"] == 480
    assert "equal to 'bus'" in refusal(content, *options, "--where", "kind=bus")


@pytest.mark.parametrize(
    "names", [("NB Lane 1 Flow", "SB Lane 2 Flow"), ("Eastbound volume", "Westbound volume")]
)
def test_directions_side_by_side_are_asked_about(demand, refusal, names):
    table = HOURLY[["time"]].assign(**{names[0]: HOURLY.volume, names[1]: OTHER.volume})
    for content in (table, table.assign(total_volume=HOURLY.volume + OTHER.volume)):
        assert "in different directions" in refusal(csv(content))
    assert demand(csv(table), "--volume-column", names[0], "--station-lanes", 4) == demand_of(
        HOURLY
    )


def test_a_stray_lane_costs_one_row_or_is_named(report, refusal):
    lanes = pd.concat([HALF.assign(lane="1"), REST.assign(lane="2")], ignore_index=True)
    lanes.loc[50, "lane"] = ""
    found = report(csv(lanes))
    assert demand_in(found) == demand_of(HOURLY.drop(50))
    assert found["dropped"]["rows with no lane"] == 1
    lanes.loc[50, "lane"] = "1?"
    assert "line 52: 'lane' is '1?'" in refusal(csv(lanes))


def test_columns_that_split_nothing_are_listed_and_passed_over(report):
    lanes = pd.concat([HALF.assign(lane=1, loop="a"), REST.assign(lane=2, loop="b")])
    found = report(csv(lanes.assign(wind_direction=np.arange(len(lanes)) % 7)))
    assert demand_in(found) == demand_of(HOURLY)
    assert found["files"][0]["other_columns"] == ["loop", "wind_direction"]


def tolled_by_day():
    noise = np.random.default_rng(0)
    toll, saving = noise.uniform(1, 6, len(HOURLY)).round(2), noise.integers(0, 12, len(HOURLY))
    managed = noise.binomial(HOURLY.volume, 1 / (1 + np.exp(0.5 * toll - 0.15 * saving)))
    toll[(T.hour < 5) | (T.hour > 19)] = np.nan
    return HOURLY[["time"]].assign(
        managed=managed, free=HOURLY.volume - managed, toll=toll, saving=saving
    )


def test_each_fit_uses_the_rows_that_are_complete_for_it(report):
    found = report(csv(tolled_by_day()))
    assert demand_in(found) == demand_of(HOURLY)
    assert found["scenario"]["choice"]["toll_coefficient"][0] == pytest.approx(-0.5, abs=0.01)
    assert found["dropped"]["choice rows that lack a toll or a time saving (for choice)"] == 9 * 20


def test_counts_give_demand_where_the_choice_data_is_incomplete(report, refusal):
    content = csv(tolled_by_day().drop(columns="saving"))
    assert "give --fit demand" in refusal(content)
    assert demand_in(report(content, "--fit", "demand")) == demand_of(HOURLY)


def test_a_travel_time_for_each_road_under_any_name(report, refusal):
    rows = choices().query("time.dt.day_of_week < 5")
    expected = fit_choice(rows.managed, rows.free, rows.toll, rows.saving, rows.minute).choice
    table = rows.assign(a=8, b=8 + rows.saving).drop(columns=["saving", "minute"])
    assert "--managed-time-column and --free-time-column" in refusal(csv(table))
    found = report(csv(table), "--managed-time-column", "a", "--free-time-column", "b")
    assert found["scenario"]["choice"] == expected.model_dump(mode="json")
    table.columns = [
        "time",
        "HOV Flow",
        "Ordinary Flow",
        "toll",
        "HOV Travel Time",
        "Ordinary Travel Time",
    ]
    assert report(csv(table))["scenario"]["choice"] == expected.model_dump(mode="json")


def test_daytime_counts_inherit_the_night_and_say_so(report, run):
    daytime = HOURLY[T.hour.between(6, 19)]
    found = report(csv(daytime))
    assert found["demand"]["inherited_hours"] == [0, 1, 2, 3, 4, 5, 20, 21, 22, 23]
    assert "20:00-06:00 inherited from 'sr91-eastbound'" in found["origins"]["demand"]
    means = daytime[daytime.time.dt.day_of_week < 5].groupby(T.hour).volume.mean()
    assert found["demand"]["simulated"]["mean"][6:20] == pytest.approx(means.tolist(), rel=0.02)
    wide = row_a_day(HOURLY, lambda n, a, b: f"{a:%H:%M}").iloc[:, [0, *range(7, 21)]]
    assert demand_in(report(csv(wide))) == demand_in(found)
    out = run(csv(daytime), "--no-plot").out
    assert "\n  demand: fitted to" in out.partition("\nNot from your files\n")[0]
    assert "have no counts for 20:00-06:00" in out.partition("\nRead\n")[0]
    assert "INHERITED from 'sr91-eastbound': the speed curve and" in out


@pytest.mark.parametrize("heading", ["%Y-%m-%d", "%a %m/%d/%Y", "%Y%m%d"])
def test_a_column_a_day(demand, heading):
    table = HOURLY.pivot_table("volume", T.strftime("%H:%M").rename("Time"), T.normalize())
    table.columns = table.columns.strftime(heading)
    table["Total volume"] = table.sum(axis=1)
    assert demand(table.to_csv()) == demand_of(HOURLY)


@pytest.mark.parametrize(
    ("spelling", "order"), [("%y%m%d", "ymd"), ("%d%m%y", "dmy"), ("%m%d%Y", "mdy")]
)
def test_dates_with_no_separators(report, refusal, spelling, order):
    dates = T.strftime(spelling).astype(int)  # without any leading zero
    content = csv(pd.DataFrame({"Datum": dates, "hour": T.hour, "volume": HOURLY.volume}))
    assert "give --date-order" in refusal(content, "--date-column", "Datum")
    found = report(content, "--date-column", "Datum", "--date-order", order)
    assert demand_in(found) == demand_of(HOURLY)


def test_several_stations_are_added(report, refusal):
    lanes = (HOURLY.assign(detector=n, volume=HOURLY.volume * n) for n in (1, 2, 3))
    content = csv(pd.concat(lanes))
    assert "no rows of station '4'" in refusal(content, "--station", 1, "--station", 4)
    found = report(content, "--station", 1, "--station", 2)
    assert demand_in(found) == demand_of(HOURLY.assign(volume=3 * HOURLY.volume))


def test_no_option_forgets_its_first_value_in_silence(report):
    with pytest.warns(UserWarning, match="--days is given 2 times"):
        report(csv(HOURLY), "--days", "mon", "--days", "all")


def test_lanes_with_equal_counts_are_not_taken_for_repeats(report, refusal):
    both = pd.concat(HOURLY.assign(position=side) for side in ("left", "right"))
    assert "--where position=left" in refusal(csv(both))
    found = report(csv(both), "--where", "position=left", "--where", "position=right")
    assert demand_in(found) == demand_of(HOURLY.assign(volume=2 * HOURLY.volume))
    assert "lanes with equal counts" in str(report(csv(both.drop(columns="position")))["warnings"])
