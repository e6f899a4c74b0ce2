"""Trips from a table."""

import re

import pytest

from corridors import METRO
from managed_lanes_env import ManagedLanesWarning, load_scenario

CLEAN = """from,to,time,vehicles_per_hour
start,end,06:00,3000
start,end,06:30,4200
Alder,Elm,06:00,240
Alder,Elm,06:30,0
"""
TRIPS = {("start", "end"): (3000, 4200), ("Alder", "Elm"): (240, 0)}


def read(tmp_path, text, minutes=60):
    (tmp_path / "trips.csv").write_text(text)
    period = {"start": "06:00", "minutes": minutes}
    scenario = METRO.replace(trips=tmp_path / "trips.csv", period=period)
    return {(trip.origin, trip.to): trip.vehicles_per_hour for trip in scenario.trips}


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN + "start,end,07:00,99\n",  # after the period
        CLEAN.replace(",", ";").replace("3000", "3.000,0").replace("4200", "4.200"),
        CLEAN.replace("06:00", "6:00-6:30").replace("06:30", "6:30-7:00"),
        "Counts of 2024\n\nTime,Origin,Destination,Vehicles\n6:30 AM,START,End,2100\n"
        "6:00 AM,Start,End,1500\n6:00 AM, alder ,ELM,120\n6:30 AM,Alder,Elm,0\nTotal,,,3720\n",
        "from,to,vph 06:00,vph 06:30\nstart,end,3000,4200\nAlder,Elm,240,0\n",
        "Origin;Destination;6:30-7:00 AM (vehicles);6:00-6:30 AM (vehicles);Total\n"
        "start;end;2 100;1 500;3 600\nAlder;Elm;0;120;120\n",
    ],
)
def test_a_table_gives_the_trips(tmp_path, text):
    assert read(tmp_path, text) == TRIPS


def test_with_no_times_a_row_holds_for_the_period(tmp_path):
    assert read(tmp_path, "from,to,vehicles\nstart,end,900\n", 30) == {("start", "end"): (1800,)}


def test_a_file_finds_its_table_and_is_saved_without_it(tmp_path):
    (tmp_path / "trips.csv").write_text(CLEAN)
    (path := tmp_path / "road.toml").write_text(
        'base = "corridor-metro"\ntrips = "trips.csv"\nperiod = { start = "06:00", minutes = 60 }'
    )
    scenario = load_scenario(path)
    scenario.save(path)
    (tmp_path / "trips.csv").unlink()
    assert load_scenario(path) == scenario
    assert scenario.trips[0].vehicles_per_hour == (3000, 4200)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Alder,Elm,06:30,0\n", "", "no row for the trip from 'Alder' to 'Elm' at 06:30"),
        ("Elm,06:30", "Elm,06:00", "lines 4 and 5: two rows for the trip from 'Alder'"),
        ("Alder,Elm,06:30", "Elm,Alder,06:30", "line 5: 'from' is 'Elm', which must be one of"),
        (",240", ",", "line 4: 'vehicles_per_hour' is '', but it must be a number"),
        (",240", ",many", "which is not a number; correct it, or write 0"),
        (",240", ",#DIV/0!", "line 4: 'vehicles_per_hour' is '#DIV/0!', which is a spreadsheet's"),
        (",240", ",-240", "but it must be a number of vehicles, 0 or more"),
        (
            "06:30",
            "06:25",
            "slices of 25 minutes that start there do not fit the scenario's period",
        ),
        ("06:00", "06:00-06:15", "but the next slice must start at 06:30"),
        ("vehicles_per_hour", "volume", "does not say what 'volume' counts"),
        ("vehicles_per_hour", "cars", "and no vehicles_per_hour"),
        ("time", "when", "seems to have times under 'when'"),
    ],
)
def test_a_bad_table_is_refused_by_its_line(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(tmp_path, CLEAN.replace(old, new))


def test_a_slices_vehicles_are_not_squeezed_into_a_shorter_period(tmp_path):
    counts = CLEAN.replace("vehicles_per_hour", "vehicles")
    assert read(tmp_path, counts, 30)["start", "end"] == (6000,)
    assert read(tmp_path, CLEAN, 15)["start", "end"] == (3000,)
    with pytest.raises(ValueError, match="slices of 30 minutes that start there do not fit"):
        read(tmp_path, counts, 15)


def test_times_under_another_name_are_not_to_be_added_up(tmp_path):
    with pytest.raises(ValueError, match="put their start times in a column named time"):
        read(tmp_path, "from,to,hr,vph\nstart,end,6,900\nstart,end,7,800\n", 120)


def test_a_backward_trip_is_passed_over_only_if_nobody_makes_it(tmp_path):
    matrix = CLEAN + "Cedar,Birch,06:00,0\nCedar,Birch,06:30,{}\n"
    assert read(tmp_path, matrix.format(0)) == TRIPS
    with pytest.raises(ValueError, match="from 'Cedar' to 'Birch' runs backwards"):
        read(tmp_path, matrix.format(5))


@pytest.mark.parametrize(
    "times", ["06:00,07:00", "6 AM,7 AM", "6,7", "0600,0700", "h6,h7", "6-7,7-8"]
)
def test_a_column_for_each_hour(tmp_path, times):
    text = f"from,to,{times}\nstart,end,3000,4200\nAlder,Elm,240,0\n"
    assert read(tmp_path, text, 120) == TRIPS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "from,to,6:00,6:30\nstart,end,1,2",
            "'vehicles 15:00' if the numbers are counts for 30 minutes",
        ),
        ("from,to,7:00,8:00\nstart,end,1,2", "no row for the trip from 'start' to 'end' at 06:00"),
        ("from,to,cars 6:00,trucks 6:00\nstart,end,1,2", "one column for each time, such as 15:00"),
        ("from,to,6:00,later\nstart,end,1,2", "'later', which is not a time"),
        ("from,Elm,end\nstart,1,2\nAlder,3,4", "its columns must be from, to"),
        ("from,to,6:00\nstart,end,#REF!\nAlder,Elm,2", "line 2: .* a spreadsheet's error"),
        ("from,to,vph\nstart,end,#N/A\nAlder,Elm,2", "line 2: .* a spreadsheet's error"),
        ("from,to,vph\nstart,end,\nAlder,Elm,2", "line 2: .* must be a number of vehicles"),
    ],
)
def test_other_layouts_are_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)


@pytest.mark.filterwarnings("error")
def test_a_new_period_over_a_bases_trips_is_warned_of(tmp_path):
    def load(keys):
        (path := tmp_path / "road.toml").write_text(f'base = "corridor-lbj"\n{keys}')
        return load_scenario(path)

    with pytest.warns(ManagedLanesWarning, match="for the 120 minutes from 06:00, and are now"):
        load('traffic.entrance_queues = true\nperiod.start = "15:00"')
    load('traffic.entrance_queues = true\nperiod.start = "06:00"')
    trips = '[{ from = "start", to = "end", vehicles_per_hour = [2000, 3000] }]'
    load(f'traffic.entrance_queues = true\nperiod.start = "15:00"\ntrips = {trips}')


@pytest.mark.filterwarnings("error")
def test_a_base_with_no_file_has_its_own_period(tmp_path):
    def load(keys):
        (path := tmp_path / "road.toml").write_text(f'base = "corridor-random-test-0"\n{keys}')
        return load_scenario(path)

    trips = 'trips = [{ from = "start", to = "end", vehicles_per_hour = [2000, 3000] }]'
    assert load(trips).period.span == range(300, 1260)
    assert load(f'{trips}\nperiod.start = "06:00"').period.span == range(360, 1320)
    with pytest.warns(ManagedLanesWarning, match="for the 960 minutes from 05:00"):
        load("period.minutes = 480")
