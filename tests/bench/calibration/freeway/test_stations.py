"""Station lists and rows as agencies export them, and the stations that cannot be trusted."""

import numpy as np
import pandas as pd
import pytest

from made_up_freeway import MILES, NAMES, rows, station_list
from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.freeway.check import read_stations
from managed_lanes_bench.calibration.freeway.sections import Sections
from managed_lanes_bench.calibration.options import Options
from managed_lanes_env import load_scenario


@pytest.fixture
def read(tmp_path):
    def read(tables, listed=None, **options):
        """The tables and the list go into one folder, which is then read as a whole."""
        tables = tables if isinstance(tables, dict) else {"rows.csv": tables}
        for name, table in tables.items():
            table.to_csv(tmp_path / name, index=False, header=not name.endswith(".txt"))
        (station_list() if listed is None else listed).to_csv(tmp_path / "list.csv", index=False)
        log = FitLog()
        stations, _ = read_stations([tmp_path], tmp_path / "list.csv", Options(**options), log)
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


LAYOUTS = {
    "shuffled": lambda t: {"a.csv": t.sample(frac=1, random_state=0)},
    "overlapping files": lambda t: {"a.csv": t[:12_000], "b.csv": t[9_000:]},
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
    assert stations.hov == {"900": pytest.approx(first.volume.sum() / 5)}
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

    ramp = rows().query("station == '401'").assign(station="700", speed_mph=np.nan)
    ramp["volume"] = 99 + 2 * (ramp.time.dt.minute % 30 == 0) + (ramp.time.dt.minute % 15 == 5)
    listed = pd.concat([station_list(), pd.DataFrame([{"station": 700, "mile": 4, "type": "OR"}])])
    noon = 12 * ramp.set_index("time").between_time("12:00", "12:10").volume.mean()
    assert joining(read(pd.concat([rows(), ramp]), listed)[0]) == pytest.approx(noon, abs=3)
    assert joining(read(rows())[0]) < 0.8 * noon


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
