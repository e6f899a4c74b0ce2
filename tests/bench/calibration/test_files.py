"""However the same measurements are laid out, they give the fit of the arrays themselves."""

import gzip

import numpy as np
import pandas as pd
import pytest

from made_up import choices, station
from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_env.calibration import fit_choice, fit_demand, fit_speed

HOURLY = station(minutes=60)[["time", "volume"]]
QUARTERS = station(minutes=15)
CHOICES = choices().drop(columns="minute")


@pytest.fixture
def report(report):
    """Matching the speeds by hour takes seconds, and reads nothing."""
    return lambda files, *options: report(files, *options, "--keep-curve")


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


def demand_of(frame, **options):
    return fit_demand(frame.time, frame.volume, **options).demand.model_dump(mode="json")


def in_lanes(volume):
    return [(volume + lane) // 4 for lane in range(4)]


def stamped(spelling, frame=HOURLY):
    return csv(frame.assign(time=frame.time.dt.strftime(spelling)))


def apart(**columns):
    return csv(pd.DataFrame(columns | {"Count": HOURLY.volume}))


def grouped(mark, **options):
    volumes = HOURLY.volume.map(lambda volume: f"{volume:,}".replace(",", mark))
    return csv(HOURLY.assign(volume=volumes), **options)


def in_zone(zone):
    times = HOURLY.time.dt.tz_localize("America/Chicago").dt.tz_convert(zone)
    return csv(HOURLY.assign(time=times))


CLEAN, T = csv(HOURLY), HOURLY.time.dt
LINES = CLEAN.splitlines(keepends=True)
HOUR = pd.Timedelta(hours=1)
SAME_HOURS = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode("utf-16"), mtime=0),
    "code page": ("Débit à l'entrée\n\n" + CLEAN.upper().replace(",", ";")).encode("cp1252"),
    "title and total": "Counts, hourly, by time\nSite,12\n\n" + CLEAN + "Total,1234567\n",
    "header again": "".join(LINES[:5]) + LINES[0] + "".join(LINES[5:]),
    "shuffled and repeated": csv(pd.concat([HOURLY, HOURLY[:50]]).sample(frac=1, random_state=0)),
    "thousands": grouped(","),
    "thousands by points": grouped(".", sep=";"),
    "thousands by spaces": grouped("\u202f", sep="\t"),
    "day first": stamped("%d/%m/%Y %H:%M"),
    "month first": stamped("%m/%d/%y %I:%M %p"),
    "words": stamped("%A, %B %d, %Y at %I %p"),
    "offset": in_zone("America/Chicago"),
    "compact": stamped("%Y%m%d%H%M"),
    "spreadsheet days": apart(Date=(HOURLY.time - pd.Timestamp("1899-12-30")) / (24 * HOUR)),
    "date and time": apart(Date=T.strftime("%d.%m.%Y"), Time=T.strftime("%H:%M")),
    "date and hour": apart(day=T.date, hour=T.hour),
    "four parts": apart(Year=T.year, Month=T.month, Day=T.day, Hour=T.hour),
    "start and end": apart(EndTime=HOURLY.time + HOUR, StartTime=HOURLY.time),
    "ends": apart(date=T.date, hour_ending=T.hour + 1),
    "a wandering clock": apart(
        ts=HOURLY.time + np.resize([0, 2, -1, 1], len(HOURLY)) * HOUR / 3600
    ),
    "other columns": csv(HOURLY.assign(truck_count=3, weather="rain; fog", speed_limit=65)),
    "lanes": csv(
        HOURLY[["time"]].assign(
            **{f"Lane{i}Flow": v for i, v in enumerate(in_lanes(HOURLY.volume))}
        )
    ),
    "a row a lane": csv(
        pd.concat(HOURLY.assign(lane=i, volume=v) for i, v in enumerate(in_lanes(HOURLY.volume), 1))
    ),
    "a row of units": csv(
        pd.concat([HOURLY.assign(seen=100), HOURLY.assign(volume=1, seen=0)])
    ).replace("seen\n", "% Observed\n-,(veh),%\n"),
    "an empty speed column": csv(HOURLY.assign(speed=None, free_flow_speed=65)),
    "hour beside the time": csv(
        pd.concat([HOURLY[:1]] * 300 + [HOURLY]).assign(hour=lambda rows: rows.time.dt.hour)
    ),
    "closing seconds": csv(HOURLY.assign(time=HOURLY.time + HOUR * 3599 / 3600)),
    "joined names": apart(endtime=HOURLY.time + HOUR, stationid=7).replace("Count", "totalvolume"),
    "lanes with their own clocks": csv(
        pd.concat(
            HOURLY.assign(lane=i, volume=v, time=HOURLY.time + i * HOUR / 3600)
            for i, v in enumerate(in_lanes(HOURLY.volume), 1)
        )
    ),
    "an empty file beside it": {"a.csv": CLEAN, "b.csv": "", "c.csv": LINES[0]},
    "both roads": csv(HOURLY[["time"]].assign(express=100, general_purpose=HOURLY.volume - 100)),
}


@pytest.mark.parametrize("layout", SAME_HOURS)
def test_the_same_hours(demand, layout):
    assert demand(SAME_HOURS[layout]) == demand_of(HOURLY)


TWO_WAYS = pd.concat([HOURLY.assign(dir="N"), HOURLY.assign(dir="S", volume=HOURLY.volume + 9)])
UNSURE = {
    "utc": (in_zone("UTC"), "--timezone", "America/Chicago"),
    "hours 1 to 24": (apart(date=T.date, hour=T.hour + 1), "--stamps", "end"),
    "year first": (stamped("%y-%m-%d %H:%M"), "--date-order", "ymd"),
    "no known name": (CLEAN.replace("volume", "Kfz"), "--volume-column", "kfz"),
    "two volumes": (csv(HOURLY.assign(count=1)), "--volume-column", "volume"),
    "mainline and hov": (
        csv(HOURLY.assign(hov_flow=5)).replace("volume", "mainline flow"),
        *("--volume-column", "Mainline Flow"),
    ),
    "two times": (csv(HOURLY.assign(sent=HOURLY.time + HOUR)), "--time-column", "time"),
    "two directions": (csv(TWO_WAYS), "--where", "dir=n"),
    "two stations": (csv(TWO_WAYS.rename(columns={"dir": "Site ID"})), "--station", "N"),
    "wrong unit": (CLEAN.replace("volume", "Flow (Veh/5 Minutes)"), "--volume-unit", "count"),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", UNSURE)
def test_the_message_names_the_option_that_settles_it(demand, refusal, case):
    content, option, value = UNSURE[case]
    assert option in refusal(content)
    assert demand(content, option, value) == demand_of(HOURLY)


def test_one_files_dates_settle_anothers(demand, refusal):
    first, rest = (stamped("%d/%m/%Y %H:%M", part) for part in (HOURLY[:96], HOURLY[96:]))
    assert "07 January 2024 or 01 July 2024" in refusal(first)
    assert demand({"a.csv": first, "b.csv": rest}) == demand_of(HOURLY)


def assert_has_the_points(seen):
    rows = QUARTERS[QUARTERS.time.dt.day_of_week < 5]
    assert seen.points["speed"].tolist() == pytest.approx(rows.speed.tolist())
    assert seen.points["density"].tolist() == pytest.approx((rows.volume / rows.speed).tolist())


def assert_has_all_the_quarters(seen):
    (read,) = seen.detectors.values()
    assert pd.to_datetime(read.index, unit="s").tolist() == QUARTERS.time.tolist()
    assert read["flow"].tolist() == pytest.approx((4 * QUARTERS.volume).tolist())
    assert_has_the_points(seen)


@pytest.mark.slow
def test_the_command_gives_the_fits_of_the_arrays(report):
    weekdays = QUARTERS[QUARTERS.time.dt.day_of_week < 5]
    speed = fit_speed(weekdays.speed, vehicles_per_hour=4 * weekdays.volume, lanes=4).speed
    scenario = report(csv(QUARTERS), "--station-lanes", 4)["scenario"]
    assert scenario["demand"] == demand_of(QUARTERS)
    assert scenario["speed"] == pytest.approx(speed.model_dump(), rel=1e-3)


def web_export(frame, column, station=400123):
    names = {"volume": "Flow (Veh/15 Minutes)", "speed": "Speed (mph)"}
    data = frame[["time", column]].rename(columns={"time": "15 Minutes"} | names)
    about = [["Quantity", column], ["Segment Name", f"Mainline VDS {station} - ELM"], ["from", 1]]
    return {
        "Report Data": data.assign(**{"# Lane Points": 12, "% Observed": 100}),
        "PeMS Report Description": pd.DataFrame(about, columns=["Parameter", "Value"]),
    }


def save_workbook(name, sheets):
    with pd.ExcelWriter(name) as book:
        for sheet, frame in sheets.items():
            frame.to_excel(book, sheet_name=sheet, index=False)
    return {name: None}


@pytest.mark.slow
def test_workbooks_split_by_week_and_by_quantity(observe, refusal):
    files = {}
    for week, rows in enumerate((QUARTERS[:1000], QUARTERS[990:])):
        for column in ("volume", "speed"):
            files |= save_workbook(f"{week}_{column}.xlsx", web_export(rows, column))
    stranger = save_workbook("other.xlsx", web_export(QUARTERS[:9], "speed", station=400999))
    assert "station 400123, and other.xlsx is for station 400999" in refusal(files | stranger)
    assert_has_all_the_quarters(observe(files | stranger, "--station", "400123"))


def test_a_folder_stands_for_its_tables(demand, tmp_path):
    (tmp_path / "weeks/later").mkdir(parents=True)
    for name, text in {
        "a.csv": csv(HOURLY[:99]),
        "later/b.CSV": csv(HOURLY[99:]),
        "c.md": "?",
    }.items():
        (tmp_path / "weeks" / name).write_text(text)
    assert demand({"weeks": None}) == demand_of(HOURLY)


def test_a_workbook_with_a_sheet_a_week(demand):
    book = save_workbook("weeks.xlsx", {"One": HOURLY[:200], "Two": HOURLY[200:]})
    assert demand(book) == demand_of(HOURLY)


@pytest.mark.parametrize("layout", ["5-minute", "hour"])
@pytest.mark.slow
def test_clearinghouse_rows(report, observe, refusal, layout):
    def row(time, volume, speed, station, kind):
        lane = "10,{},.05,60,1" if layout == "5-minute" else "{},.05,60"
        lanes = ",".join(lane.format(each) for each in in_lanes(volume))
        rest = lanes + ",,,,,0" * 4 if layout == "5-minute" else "0,0,0,0,.2,.3," + lanes + "," * 12
        where = f"{time:%m/%d/%Y %H:%M:%S},{station},3,5,N,{kind},.5"
        return f"{where},40,100,{volume},.05,{speed},{rest}\n"

    text = "".join(
        row(time, 7, "", 3001, "OR") + row(time, volume, speed, 300, "ML")
        for time, volume, speed in QUARTERS.itertuples(index=False)
    )
    files = {"d03.txt.gz": gzip.compress(text.encode(), 1)}
    assert "'300' on the mainline; choose one with --station" in refusal(files)
    assert "no row has 'Station' equal to '30'" in refusal(files, "--station", "30")
    assert_has_all_the_quarters(observe(files, "--station", "300"))
    assert (
        "Station 3001 is an on-ramp"
        in report(files, "--station", "3001", "--fit", "demand")["warnings"][0]
    )


@pytest.mark.slow
def test_units(observe, refusal):
    metric = QUARTERS.assign(speed=QUARTERS.speed * 1.609344, volume=4 * QUARTERS.volume)
    named = metric.rename(columns={"speed": "Speed [km/h]", "volume": "flow_vph"})
    assert_has_all_the_quarters(observe(csv(named.assign(lanes=4), sep=";", decimal=",")))
    assert "a multiple of 4" in refusal(csv(metric[["time", "volume"]]))
    options = ["--station-lanes", "4"]
    assert "--speed-unit km/h" in refusal(csv(metric), *options)
    options += ["--speed-unit", "km/h"]
    assert "--volume-unit vph" in refusal(csv(metric), *options)
    assert_has_all_the_quarters(observe(csv(metric), *options, "--volume-unit", "vph"))


@pytest.mark.slow
def test_speeds_and_densities_need_no_times(observe):
    rows = QUARTERS[QUARTERS.time.dt.day_of_week < 5]
    metric = {"v (km/h)": rows.speed * 1.609344, "Density": rows.volume / rows.speed / 1.609344}
    log = FitLog()
    assert_has_the_points(observe(csv(pd.DataFrame(metric)), log=log))
    assert any("taken as vehicles per km" in note for note in log.notes)
    flows = csv(pd.DataFrame({"speed": rows.speed, "flow": rows.volume}))
    assert_has_the_points(observe(flows, "--volume-unit", "vphpl"))


def test_what_was_not_measured_is_dropped_and_counted(report):
    frame = QUARTERS[["time", "volume"]].astype({"volume": object}).assign(observed=100)
    frame.loc[200:203, ["volume", "observed"]] = 1, 0
    frame.loc[[300, 400, 500, 530, 540], "volume"] = -1, 50_000, "N/A", 9999, 0
    frame.loc[96 * 9 : 96 * 10 - 1, "volume"] = 0
    clash = frame.loc[[1100]].assign(volume=5)
    found = report(csv(pd.concat([frame, clash])))
    kept = QUARTERS.drop([*range(200, 204), 300, 400, 500, 530, 540, *range(96 * 9, 96 * 10), 1100])
    assert found["scenario"]["demand"] == demand_of(kept)
    counts = {why.split(" that ")[-1][:22]: count for why, count in found["dropped"].items()}
    assert counts["are 0% observed, so im"] == 4
    assert counts["negative volumes"] == counts["volumes over five time"] == 1
    assert counts["rows on days when the "] == 96
    assert counts["differ from another fo"] == 2
    assert counts["are not counted in ful"] == 18
    assert counts["are error codes, such "] == counts["is usually busy"] == 1


def test_clock_changes_leave_gaps(report):
    times = pd.date_range("2024-03-01", "2024-11-10", freq="h", tz="America/Chicago")
    volume = np.random.default_rng(0).integers(900, 1100, len(times))
    frame = pd.DataFrame({"time": times.tz_localize(None), "volume": volume})
    found = report(csv(frame), "--days", "sun")
    assert found["dropped"]["volumes in the hour that comes twice when clocks go back"] == 2
    # No 02:00 in March, no 01:00 in November, and the last Sunday stops after 00:00.
    assert found["demand"]["days_by_hour"][:7] == [37, 35, 34, 34, 34, 35, 36]
    assert found["scenario"]["demand"] == demand_of(
        frame.drop_duplicates("time", keep=False), days="sun"
    )


def test_a_holiday_is_named_on_one_row_of_its_day(report, demand):
    frame = HOURLY.assign(holiday=np.where(HOURLY.time == "2024-01-15", "A holiday", "None"))
    assert demand(csv(frame)) == demand_of(HOURLY)
    without = demand_of(HOURLY, skip_dates=["2024-01-15"])
    assert report(csv(frame), "--skip-holidays")["scenario"]["demand"] == without
    assert demand(CLEAN, "--skip-date", "2024-01-15") == without
    assert demand(CLEAN, "--last-date", "2024-01-24") == demand_of(HOURLY[:-48])


def test_files_may_differ_in_interval_but_rows_may_not(report, refusal):
    early, late = QUARTERS[["time", "volume"]][:960], QUARTERS[["time", "volume"]][960:]
    hourly = late.resample("h", on="time").sum().reset_index()
    found = report({"a.csv": csv(early), "b.csv": csv(hourly)})["scenario"]["demand"]
    assert found["autoregressive"] == demand_of(QUARTERS)["autoregressive"]
    assert "but not near 2024-01-17" in refusal(csv(pd.concat([early, hourly])))
    assert "but not near 2024-01-07" in refusal(csv(pd.concat([early[:100], hourly])))


@pytest.mark.slow
@pytest.mark.parametrize(
    "content",
    [
        csv(CHOICES),
        csv(CHOICES.assign(toll=CHOICES.toll.map("${:.2f}".format))),
        csv(CHOICES, sep=";", decimal=",").replace(
            "managed;free", "Express Lanes Volume;GP Volume"
        ),
        csv(CHOICES.assign(toll=100 * CHOICES.toll, saving=60 * CHOICES.saving)).replace(
            "toll,saving", "price_cents,Time saved (s)"
        ),
        csv(CHOICES.assign(free_travel_time=CHOICES.saving + 9, saving=9)).replace(
            "saving", "managed_travel_time"
        ),
        csv(CHOICES[CHOICES.time.dt.day_of_week < 5], date_format="%I:%M %p"),
    ],
    ids=["clean", "dollars", "semicolons", "cents and seconds", "travel times", "no dates"],
)
def test_the_same_choices(report, content):
    rows = choices().loc[CHOICES.time.dt.day_of_week < 5]
    expected = fit_choice(rows.managed, rows.free, rows.toll, rows.saving, rows.minute)
    found = report(content)
    assert found["scenario"]["choice"] == expected.choice.model_dump(mode="json")
    assert found["choice"]["log_likelihood"] == pytest.approx(expected.log_likelihood)
    assert found["demand"] is None


def test_choices_may_come_at_any_times(report):
    rows = CHOICES.assign(time=CHOICES.time + np.arange(len(CHOICES)) % 4 * HOUR / 60)
    used = rows[rows.time.dt.day_of_week < 5]
    minute = 60 * used.time.dt.hour + used.time.dt.minute
    expected = fit_choice(used.managed, used.free, used.toll, used.saving, minute, hourly="toll")
    found = report(csv(rows), "--hourly", "toll")["scenario"]["choice"]
    assert found == expected.choice.model_dump(mode="json")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (csv(HOURLY[:100]), "needs at least 10 days, and the counts have 3"),
        (csv(HOURLY[::24]), "has a row every day"),
        (csv(HOURLY[:1]), "has only one time"),
        (csv(HOURLY, header=False), "has no header"),
        (csv(HOURLY.assign(time=T.hour)), "no column of dates"),
        (csv(HOURLY.assign(observed=0)), "480 rows that are 0% observed"),
        (csv(QUARTERS[["time", "speed"]]), "the speeds lack volumes or densities"),
        (csv(CHOICES.drop(columns="saving")), "lacks the time saving (--saving-column)"),
        (csv(CHOICES).replace("managed,free", "free,managed"), "the wrong sign"),
        (stamped("%Y-%m-%d %I:%M"), "add AM and PM"),
        (CLEAN.replace("2024-01-09 03", "2024-13-09 03"), "line 53: 'time' is '2024-13-09 03"),
        (CLEAN + "2024-02-01 00:00,many\n", "line 482: 'volume' is 'many'"),
    ],
    ids=lambda value: value[:20],
)
def test_a_file_that_cannot_be_fitted_says_what_it_lacks(refusal, content, message):
    assert message in refusal(content)


def lanes_with(spoilt):
    """Four lanes with equal volumes, of which the third is spoilt."""
    return [HOURLY.assign(lane=lane, volume=spoilt if lane == 3 else 100) for lane in range(1, 5)]


@pytest.mark.parametrize("spoilt", [-1, 0, np.nan])
def test_a_dead_lane_is_named_and_made_up_for(observe, spoilt):
    columns = {f"Lane {it.lane[0]} Flow": it.volume for it in lanes_with(spoilt)}
    wide = HOURLY[["time"]].assign(**columns)
    for table in (pd.concat(lanes_with(spoilt)), wide, wide.assign(flow=300)):
        seen = observe(csv(table), log=(log := FitLog()))
        assert (set(seen.flows), seen.lanes) == ({400}, 4)
        assert "3" in log.warnings[0].partition(", so")[0]


def test_a_lane_that_is_down_for_a_day_costs_that_day(observe):
    seen = observe(csv(pd.concat(lanes_with(np.where(T.day == 9, 0, 100)))))
    assert (set(seen.flows), len(seen.flows)) == ({400}, 14 * 24)


def test_an_hov_lane_among_the_rows_is_asked_about(refusal):
    lanes = pd.concat(HOURLY.assign(lane=lane) for lane in ("1", "2", "HOV"))
    assert "only some are free lanes" in refusal(csv(lanes))


def test_hourly_rates_with_no_unit_are_refused(refusal):
    rates = QUARTERS[["time"]].assign(flow=(2.9 * QUARTERS.volume).round())
    assert "--volume-unit vph" in refusal(csv(rates))


@pytest.mark.parametrize("column", [{"pct_observed": 20}, {"observed": 0.2}, {"% imputed": 80}])
def test_partly_imputed_rows_are_warned_of(observe, column):
    observe(csv(HOURLY.assign(**column)), log=(log := FitLog()))
    assert "imputed by the agency" in log.warnings[0]


def test_counts_by_speed_band_are_not_speeds(observe):
    ends = QUARTERS.time + pd.Timedelta(minutes=14)
    bands = [f"{low} - {low + 4} mph" for low in range(11, 60, 5)]
    table = pd.DataFrame(
        {
            "Site Name": "M1/2413A",
            "Report Date": ends.dt.strftime("%d/%m/%Y 00:00:00"),
            "Time Period Ending": ends.dt.strftime("%H:%M:00"),
            "Time Interval": np.arange(len(ends)) % 96,
            **dict.fromkeys(["0 - 520 cm", "1160+ cm", "0 - 10 mph", *bands, "80+ mph"], 9),
            "Avg mph": QUARTERS.speed,
            "Total Volume": QUARTERS.volume,
        }
    )
    assert_has_all_the_quarters(observe(csv(table), "--station-lanes", 4))
    assert observe(csv(table.drop(columns=["Avg mph", *bands]))).speeds is None


def test_one_station_among_a_column_for_each(demand):
    table = HOURLY[["time"]].assign(**{"400123": HOURLY.volume, "400124": 1})
    assert demand(csv(table), "--station", "400123") == demand_of(HOURLY)
