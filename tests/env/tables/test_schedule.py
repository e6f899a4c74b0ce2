import datetime
import gzip
import subprocess
import sys

import numpy as np
import openpyxl
import pytest

from managed_lanes_env import ManagedLanesWarning
from managed_lanes_env.tables.schedule import read_schedule

# $1.25 through the night, $3.50 from 06:00, $8 from 14:30 and $1.25 again from 20:00.
DAY = np.repeat([1.25, 3.5, 8, 1.25], [360, 510, 330, 240])
CLEAN = "time,toll\n06:00,3.50\n14:30,8\n20:00,1.25\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "tolls.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_schedule(path, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\r\n\r\n"),
        CLEAN.replace(",", "\t").upper(),
        CLEAN.replace(",", "   "),
        CLEAN.removeprefix("time,toll\n"),
        "#####\n# tolls, 2024\n" + CLEAN + "#####\n",
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Tolls, by time of day\nValid from,2024-01-01\n\n" + CLEAN + "Source: the operator, 2024\n",
        "Péage\nTime;Toll (€)\n6:00;3,50 €\n14:30;8,00 €\n20:00;1,250\n".encode("cp1252"),
        'Start Time,Price\n6 AM,$3.50\n"2:30 p.m.", $8.00 \n8:00:00\u202fPM,$1.25\n',
        "minute,toll\n0,1.25\n360,3.5\n870,8\n1200,1.25\n1440,1.25\n",
        "hour,toll\n20,1.25\n6,3.5\n14.5,8\n",
        "hour,minute,toll_cents\n6,0,350\n14,30,800\n20,0,125\n",
        "time,toll\n0600,3.5\n1430,8\n2000,1.25\n",
        "time,toll\nhh:mm,$\n06:00,3.5\n14:30,8\n20:00,1.25\n",
        "period,toll\n6:00-14:30,3.5\n2:30 – 8 PM,8\n8 PM to 6 AM,1.25\n",
        "from,to,toll\n06:00,14:29,3.5\n14:30,19:59,8\n20:00,05:59,1.25\n",
        "time,toll,period\n06:00,3.5,Morning\n14:30,8,Peak\n20:00,1.25,Night\n",
        "Period,From,To,Rate\nAM,6:00,14:30,3.5\nPeak,14:30,20:00,8\nNight,20:00,6:00,1.25\n",
        "time,toll\n0600_1430,3.5\n1430_2000,8\n2000_0600,1.25\n",
        "time,Mon-Fri\n06:00,3.5\n14:30,8\n20:00,1.25\n",
        ",time,toll\n0,06:00,3.5\n1,14:30,8\n2,20:00,1.25\n",
    ],
)
def test_every_spelling_gives_the_same_day(read, content):
    np.testing.assert_array_equal(read(content), DAY)


def test_a_workbook_with_real_times(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Time", "Toll"])
    for hour, minute, toll in [(6, 0, 3.5), (14, 30, 8), (20, 0, 1.25)]:
        book.active.append([datetime.time(hour, minute), toll])
    book.save(tmp_path / "tolls.xlsx")
    np.testing.assert_array_equal(read_schedule(tmp_path / "tolls.xlsx"), DAY)


def test_twenty_four_hours(read):
    tolls = read("hour,toll\n" + "".join(f"{hour},{hour / 2}\n" for hour in range(24)))
    np.testing.assert_array_equal(tolls, np.arange(1440) // 60 / 2)


def test_twelve_am_is_midnight(read):
    assert read("time,toll\n12:00 AM,1\n12:00 PM,2\n")[[0, 719, 720]].tolist() == [1, 1, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no table"),
        ("time,toll\n", "holds no table"),
        ("time,cost\n6:00,1\n", "no column named toll; it has 'time', 'cost'"),
        ("zone,toll\n6,1\n", "needs one column named time, hour or minute"),
        ("time,east toll,west toll\n6:00,1,2\n", "several columns of tolls"),
        ("time,toll\n6:00,1\n7:00,free\n", "line 3: 'toll' is 'free', which is not a number"),
        ("time,toll\n6:00,1\n7:00,\n", "line 3: .* a toll must be"),
        ("time,toll\n6:00,-1\n", "line 2: .* a toll must be"),
        ("time,toll\n6:00,101\n", r"must be \$0 to \$100"),
        ("time,toll\n6:00,1\n,2\n", "line 3: .* each row needs a time"),
        ("time,toll\n6:00,1\n25:00,2\n", "not a time of day"),
        ("time,toll\n6:00,1\n6:00,2\n", "lines 2 and 3: two tolls for 06:00"),
        ("time,toll\n6:00,3,50\n", "line 2: 3 cells under 2 column names"),
        ("time,toll\n6:00,1\n3:00,2\n", "add AM and PM"),
        ("time,toll\n6.00,1\n14.30,2\n", "could be minutes or part of an hour"),
        ("time,toll\n0,1\n600,2\n", "name the column 'minute'"),
        ("hour,toll\n" + "".join(f"{h},1\n" for h in range(1, 25)), "number them 0 to 23"),
        ("day,time,toll\nmon,6:00,1\nsat,14:00,2\n", "several values under 'day'"),
        ("time,toll\n6:00,1\nWeekends\n14:00,2\n", "a title on line 3"),
        ("time,toll\n6:00,1\n7:00,2\nhour,price\n1,1\n2,2\n3,3\n", "times above the header"),
        ("time,toll\n6:00-9:00,1\n15:00-6:00,2\n", "next toll starts at 15:00"),
        ('time,toll,note\n6:00,1,"peak\n7:00,2,\n8:00,3,\n', "line 2: a quotation mark opens"),
    ],
)
def test_what_is_unclear_is_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content, max_dollars=100)


WEEK = (
    "Time,Sun,M,Tu,W,Th,F,Sat\n"
    "Midnight,$1,$1,$1,$1,$1,$1,$1\n6:00 am,$1,$4,$5,$4,$4,$4,$1\nNoon,$2,$2,$2,$2,$2,$3,$2\n"
)


@pytest.mark.parametrize(
    "content",
    [
        WEEK,
        "time,Weekday toll,Sat & Sun\n0:00,1,1\n6:00,5,1\n12:00,2,1\n",
        "day,time,toll\nMon-Thu,0:00,1\nMon-Thu,6:00,5\nMon-Thu,12:00,2\nFriday,0:00,9\n",
    ],
)
def test_a_week_asks_which_day(read, content):
    with pytest.raises(ValueError, match=r"(?i)'(sat & sun|tu|mon-thu)'.*--weekday"):
        read(content)
    assert read(content, day="tue")[[0, 420, 720]].tolist() == [1, 5, 2]


def test_a_day_may_be_picked_by_renaming_its_column(read):
    np.testing.assert_array_equal(read(WEEK.replace(",F,", ",toll,")), read(WEEK, day="Friday"))
    assert read(WEEK, day="fri")[720] == 3


@pytest.mark.parametrize(
    ("content", "day", "message"),
    [
        (WEEK, "someday", "a day of the week"),
        (WEEK, "weekdays", "exactly one heading"),
        (CLEAN, "tue", "names no days"),
    ],
)
def test_a_day_that_cannot_be_honoured(read, content, day, message):
    with pytest.raises(ValueError, match=message):
        read(content, day=day)


SIGNS = ("entrance 0", "exit 12.5")


@pytest.mark.parametrize(
    ("header", "morning"),
    [
        ("time,entrance 0,exit 12.5\n", [1, 2]),
        ("time,Exit 12.5 toll ($),toll_entrance_0\n", [2, 1]),
        ("time,sign 2,sign 1\n", [2, 1]),
        ("time,Sign_2 toll,Sign_1 toll\n", [2, 1]),
        ("time,toll_1,toll_0\n", [2, 1]),
        ("time,2,1\n", [2, 1]),
        ("time,MP 12.50 exit,sign 1\n", [2, 1]),
        ("", [1, 2]),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_column_for_each_sign(read, header, morning):
    tolls = read(header + "6:00,1,2\n12:00,3,3\n", signs=SIGNS)
    assert tolls.shape == (1440, 2)
    assert tolls[[359, 360]].tolist() == [[3, 3], morning]


@pytest.mark.parametrize("numbers", [(1, 2, 3), (3, 1, 2), (7, 1, 4)])
@pytest.mark.filterwarnings("error")
def test_entrances_are_named_by_their_count_or_by_their_milepost(read, numbers):
    signs = [f"entrance at mile {mile}" for mile in (1, 4, 7)]
    header = ",".join(f"Entrance {number}" for number in numbers)
    tolls = read(f"time,{header}\n6:00,{','.join(map(str, numbers))}\n", signs=signs)
    assert tolls[0].tolist() == sorted(numbers)


@pytest.mark.parametrize("names", [("first toll", "second toll"), ("Bus Depot EB", "Elm St EB")])
def test_columns_that_name_no_sign_are_taken_in_order_with_a_warning(read, names):
    pairs = f"'{names[0]}' for the entrance 0, '{names[1]}' for the exit 12.5"
    with pytest.warns(ManagedLanesWarning, match=pairs):
        tolls = read(f"time,{','.join(names)}\n6:00,1,2\n", signs=SIGNS)
    assert tolls[0].tolist() == [1, 2]


@pytest.mark.parametrize(
    "names",
    [
        "car toll,truck toll",
        "toll,HOV toll",
        "Class 1,Class 2",
        "2-axle,3-axle",
        "EB,WB",
        "min toll,max toll",
        "2023 toll,2024 toll",
    ],
)
def test_tolls_by_vehicle_or_direction_are_not_taken_for_signs(read, names):
    with pytest.raises(ValueError, match=r"not toll signs.*'entrance 0', 'exit 12\.5'"):
        read(f"time,{names}\n6:00,1,2\n", signs=SIGNS)


@pytest.mark.parametrize(
    "error", ["#DIV/0!", "#REF!", "#NAME?", "#¡VALOR!", "#NV", "Err:502", "#####"]
)
@pytest.mark.parametrize("row", ["{0},8", "14:30,{0}", "{0},{0}"])
def test_a_failed_formula_is_named_and_its_row_is_not_dropped(read, error, row):
    with pytest.raises(ValueError, match=r"line 3: .* a spreadsheet's error message"):
        read(CLEAN.replace("14:30,8", row.format(error)))


def test_one_column_serves_all_signs(read):
    np.testing.assert_array_equal(read(CLEAN, signs=SIGNS), np.column_stack([DAY, DAY]))
    assert read(CLEAN, signs=["entrance"]).shape == (1440, 1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,entrance 0,exit 9\n6:00,1,2\n", "one column for the sign 'exit 12.5'"),
        ("time,entrance 0\n6:00,1\n", "one column for the sign 'exit 12.5'"),
        (
            "time,entrance 0,exit 12.5,exit 9\n6:00,1,2,3\n",
            "'exit 9', which is not one of the signs",
        ),
        ("time,sign 1,sign 3\n6:00,1,2\n", "one column for the sign 'exit 12.5'"),
        ("time,sign 1,sign 2,sign 3\n6:00,1,2,3\n", "'sign 3', which is not one of the signs"),
        ("time,a,b,c\n6:00,1,2,3\n", "or one for each of the signs"),
    ],
)
def test_columns_that_are_not_the_signs(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content, signs=SIGNS)


@pytest.mark.slow
def test_text_needs_no_extra(tmp_path):
    (tmp_path / "tolls.csv").write_text(CLEAN)
    program = (
        "import sys\n"
        "sys.modules.update(pandas=None, python_calamine=None, charset_normalizer=None)\n"
        "from managed_lanes_env.tables.schedule import read_schedule\n"
        "print(read_schedule('tolls.csv')[900])"
    )
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True)
    assert done.stdout.strip() == b"8.0"
