"""Numbers and timestamps: the right value, or a message."""

import datetime
from array import array

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from managed_lanes_env.tables.cells import Column
from managed_lanes_env.tables.dates import DATE_ORDERS, read_stamps
from managed_lanes_env.tables.numbers import read_numbers


def column(*cells):
    return Column("file", "name", list(cells), array("q", range(2, len(cells) + 2)))


def times(*cells, order=None, timezone=None):
    stamps = read_stamps(column(*cells))
    order = stamps.settle(order, set(DATE_ORDERS))
    seconds = stamps.local_seconds(order, timezone, np.zeros(1), utc=False)
    return [str(np.datetime64(int(each), "s")).replace("T", " ") for each in seconds]


@pytest.mark.parametrize(
    ("cells", "options", "values"),
    [
        (["1.68E+03", ".5", "+2", "−3", "(4)", " 5 "], {}, [1680, 0.5, 2, -3, -4, 5]),
        (["1,68E+03", "1.234,5", "1.234"], {}, [1680, 1234.5, 1234]),
        (["1,234.5", "1,234", "1'234", "1\u00a0234", "１２"], {}, [1234.5, 1234, 1234, 1234, 12]),
        (["$3.50", "-$1", "4 USD", "100%", '="7"', "'8"], {}, [3.5, -1, 4, 100, 7, 8]),
        (["", "N/A", "#N/A", "-", "NULL", "1"], {}, [*[np.nan] * 5, 1]),
        (["0,125", "1,250"], {}, [0.125, 1.25]),
        (["65,125", "58,000"], {}, [65.125, 58]),
        (["987", "1,234"], {"counts": True}, [987, 1234]),
        (["987", "1.234"], {"counts": True}, [987, 1234]),
        (["12.000", "987.000"], {"counts": True}, [12, 987]),
        (["1500", "1.234"], {"counts": True}, [1500, 1.234]),
        (["40", "12.333"], {"counts": True, "neighbours": "point"}, [40, 12.333]),
        (["40", "12.333"], {"counts": True, "decimal": "comma"}, [40, 12333]),
    ],
)
def test_numbers(cells, options, values):
    np.testing.assert_array_equal(read_numbers(column(*cells), **options), values)


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["40", "12.333"], {"counts": True}, "line 3: .* 12.333 or 12333; give --decimal"),
        (["987", "1.234"], {"counts": True, "neighbours": "point"}, "give --decimal"),
        (["1.5", "2,5"], {}, "one decimal mark throughout"),
        (["2,5"], {"decimal": "point"}, "not a number with a decimal point"),
        *(([cell], {}, "not a number") for cell in ("1,23,4", "1 2", "inf", "1e999", "1_0", "<5")),
    ],
)
def test_unclear_numbers(cells, options, message):
    with pytest.raises(ValueError, match=message):
        read_numbers(column(*cells), **options)


@given(st.lists(st.integers(0, 20_000), min_size=1), st.sampled_from([",", ".", " ", "'", ""]))
def test_counts_are_read_under_any_thousands_mark(counts, mark):
    cells = [f"{count:,}".replace(",", mark) for count in [*counts, 999, 1001]]
    assert read_numbers(column(*cells), counts=True).tolist() == [*counts, 999, 1001]


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-15 14:30", "2024-03-15T14:30:00.000", "2024/3/15 14:30", "2024.03.15. 14:30"),
        *("2024-03-15 14:29:59.999", "2024-03-15T14:30:00-07:00", "2024-03-15 14:30 PDT"),
        *("3/15/2024 2:30 PM", "15/03/2024, 14:30", "15.3.2024 14.30", "15-03-2024 14h30"),
        *("15-Mar-24 14:30", "15MAR2024:14:30:00", "March 15th, 2024 at 2:30\u202fp.m."),
        *("Fri Mar 15 14:30:00 2024", "Fri, 15 Mar 2024 14:30:00 -0700", "2024年3月15日 14:30"),
        *("20240315 1430", "20240315T143000", "202403151430", "45366.6041666667"),
    ],
)
def test_spellings_of_a_time(cell):
    assert times(cell) == ["2024-03-15 14:30:00"]


@given(
    st.lists(
        st.datetimes(datetime.datetime(1995, 1, 1), datetime.datetime(2040, 1, 1)), min_size=1
    ),
    st.sampled_from(["%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d %b %Y %X", "%Y%m%d %X"]),
)
def test_dates_are_read_right_or_refused(moments, spelling):
    moments = [moment.replace(microsecond=0) for moment in moments]
    cells = [moment.strftime(spelling) for moment in moments]
    unsure = all(m.day <= 12 for m in moments) and any(m.day != m.month for m in moments)
    if unsure and "/" in spelling:
        with pytest.raises(ValueError, match="give --date-order dmy or mdy"):
            times(*cells)
    else:
        assert times(*cells) == [str(moment) for moment in moments]


def test_the_last_row_may_settle_the_order():
    assert times(*["01/02/2024"] * 5000, "13/02/2024")[0] == "2024-02-01 00:00:00"
    assert times("01/02/24", "02/02/24", "13/02/24")[0] == "2024-02-01 00:00:00"
    assert times("01/02/2024 24:00", order="mdy") == ["2024-01-03 00:00:00"]


def test_utc_follows_the_zones_clock_changes():
    cells = "2024-03-10T07:30Z", "2024-03-10 08:30:00+00:00", "1710059400"
    local = ["2024-03-10 01:30:00", "2024-03-10 03:30:00", "2024-03-10 03:30:00"]
    assert times(*cells, timezone="America/Chicago") == local


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["13/01/2024", "01/14/2024"], {}, "line 3: .* not in the same order as in the rows above"),
        (["13/01/2024"], {"order": "mdy"}, "not a valid date with --date-order mdy"),
        (["24-01-13", "24-01-14"], {}, "--date-order dmy or ymd"),
        (["2024-01-01", "2024-02-01", "2024-03-01", "1/13/2024"], {}, "swapped days and months"),
        (["2024-01-01T00:00Z"], {}, "give --timezone"),
        (["2024-01-01T00:00Z"], {"timezone": "Mars"}, "--timezone is 'Mars'"),
        *(([cell], {}, "not a date") for cell in ("2024-02-30", "2024-01-01 13:00 PM")),
        (["####"], {}, "a spreadsheet's error"),
    ],
)
def test_unclear_dates(cells, options, message):
    with pytest.raises(ValueError, match=message):
        times(*cells, **options)
