"""Dates in any spelling are read and compared as dates, and an order that is not known is never guessed."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geokrige.errors import InputError
from geokrige.gis.tables.dates.columns import chronological, read_dates
from geokrige.gis.tables.dates.typed import read_date
from geokrige.gis.tables.where.selection import select_rows
from geokrige.options import ReadOptions
from geokrige.runtime.notes import Notes

DAYS = [datetime(2022, 12, 30), datetime(2023, 3, 24), datetime(2023, 6, 1), datetime(2023, 11, 2)]


def table(cells):
    return pd.DataFrame({"date": cells, "depth": np.arange(len(cells)) * 20})


def dates(cells, **options):
    return read_dates(table(cells), "date", ReadOptions(**options), Notes()).tolist()


def select(cells, where, **options):
    return select_rows(table(cells), ReadOptions(where=where, **options), Notes()).index.tolist()


def spelled(pattern):
    return [day.strftime(pattern) for day in DAYS]


PATTERNS = ["%Y-%m-%d", "%Y/%m/%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d.%m.%y", "%m/%d/%y", "%d-%b-%Y", "%d-%b-%y"]
PATTERNS += ["%B %d, %Y", "%a, %d %b %Y %H:%M:%S GMT", "%Y%m%d", "%Y%m%d%H", "%m/%d/%Y %I:%M %p", "%Y-%m-%dT%H:%MZ"]
COLUMNS = {pattern: spelled(pattern) for pattern in PATTERNS} | {
    "packed numbers": [20221230, 20230324, 20230601, 20231102],
    "serials": [44925.0, 45009.0, 45078.0, 45232.0],
    "milliseconds": [1672358400000, 1679616000000, 1685577600000, 1698883200000],
    "mixed": ["2022-12-30", "3/24/2023", "45078", "2 Nov 2023"],
    "timestamps": pd.to_datetime(DAYS),
    "objects": [day.date() for day in DAYS],
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_every_spelling_selects_the_same_rows(kind):
    cells = COLUMNS[kind]
    assert dates(cells) == DAYS
    assert select(cells, "date < '2023-06-01'") == [0, 1]
    assert select(cells, "'2023-06-01' <= (date) AND depth > 5") == [2, 3]
    assert select(cells, "date NOT BETWEEN '24 March 2023' AND '2023/06/01'") == [0, 3]
    assert select(cells, "date IN ('2023-03-24', '2023-11-02')") == [1, 3]


@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_date_in_the_columns_own_spelling(pattern):
    cells = spelled(pattern)
    assert select(cells, f"date >= '{cells[2]}'") == [2, 3]
    assert select(cells, f"date = '{cells[2]}'") == [2]
    assert select(cells, f"date LIKE '{cells[1][:-1]}_'") == [1]


@pytest.mark.parametrize(
    ("cell", "utc"),
    [
        ("2023-03-24T14:30:15.25+02:00", "2023-03-24T12:30:15.25"),
        ("2023-03-24 23:30 -0530", "2023-03-25T05:00"),
        ("2023-03-24 14:30:00+00", "2023-03-24T14:30"),
        ("3/24/2023 12:05 AM EST", "2023-03-24T05:05"),
        ("24MAR2023:14:30:00", "2023-03-24T14:30"),
        ("20230324T1430Z", "2023-03-24T14:30"),
        ("Fri Mar 24 14:30:00 UTC 2023", "2023-03-24T14:30"),
        ("24.03.2023 24:00", "2023-03-25"),
        ("24. März 2023", "2023-03-24"),
        ("24. 3. 2023.", "2023-03-24"),
        ("March 24th, 2023 at 2 pm", "2023-03-24T14"),
        ("2023年3月24日", "2023-03-24"),
        ("24-Mar-65", "1965-03-24"),
        ("1650-07", "1650-07-01"),
        ("45009.333333", "2023-03-24T08"),
    ],
)
def test_times_zones_and_other_languages(cell, utc):
    assert dates([cell, None, "n/a"]) == [np.datetime64(utc, "us").item(), None, None]
    assert read_date(cell, "`times`") == np.datetime64(utc)


OPEN = ["01/02/2023", "03/04/2023", "05/01/2024"]


def test_an_open_order_stops_only_where_it_matters():
    assert select(OPEN, "date < '2024-01-01'") == [0, 1]
    assert select(OPEN, "date = '03/04/2023'") == [1]
    with pytest.raises(InputError, match="1 February 2023 or 2 January 2023.*`date_format='day-first'`"):
        select(OPEN, "date < '2023-04-01'")
    assert select(OPEN, "date < '2023-04-01'", date_format="day-first") == [0]
    assert select(OPEN, "date < '04/01/2023'", date_format="month-first") == [0, 1]
    with pytest.raises(InputError, match="`date_format"):
        dates(OPEN)
    with pytest.raises(InputError, match="'01/06/2023' could be"):
        select(COLUMNS["%Y-%m-%d"], "date < '01/06/2023'")
    with pytest.raises(InputError, match="`times`: '01/06/2023' could be"):
        read_date("01/06/2023", "`times`")
    assert read_date("01/06/2023", "`times`", "month-first") == np.datetime64("2023-01-06")


def test_dates_of_which_only_the_month_or_the_year_is_known():
    assert dates(["1987-05-04", "1987-05", "1987"]) == [
        datetime(1987, 5, 4),
        datetime(1987, 5, 1),
        datetime(1987, 1, 1),
    ]


def test_rows_that_are_left_out_still_prove_the_order():
    kept = select_rows(table([*OPEN, "03/24/2023"]), ReadOptions(where="depth < 10"), Notes())
    assert read_dates(kept, "date", ReadOptions(), Notes()).tolist() == [datetime(2023, 1, 2)]


def test_short_years_that_may_come_first_are_not_guessed():
    cells = ["23/03/01", "23/03/14", "23/03/28"]
    with pytest.raises(InputError, match="%y/%m/%d"):
        dates(cells)
    assert dates(cells, date_format="%y/%m/%d")[1] == datetime(2023, 3, 14)


def test_numbers_stay_numbers_until_they_meet_a_date_or_a_format():
    cells = [30122022, 24032023, 1062023, 2112023]
    assert select(cells, "date < 3000000") == [2, 3]
    assert select(cells, "date < '3000000'") == [2, 3]
    for date_format in ("%d%m%Y", "day-first"):
        assert select(cells, "date < 01062023 AND depth < 50", date_format=date_format) == [0, 1]
        assert select(cells, "date > '2023-06-01'", date_format=date_format) == [3]
    assert select([1500, 2023], "date < '1905-01-01'", date_format="excel") == [0]
    assert select([1990, 2023], "date < '2000-06-01'", date_format="%Y") == [0]


@pytest.mark.parametrize("date_format", ["excel", "day-first", "%Y", "%d%m%y"])
def test_a_format_leaves_other_numbers_alone(date_format):
    for cells in ([1500, 12000, 2100, 30], ["1500", "12000", "2100", "<30"], [1500, 2500, 2100, 30]):
        assert select(cells, "date < 2000", date_format=date_format) == [0, 3]


def test_a_typed_time_is_on_the_columns_clock_unless_it_or_the_column_says_otherwise():
    local = ["2023-05-31T00:00+02:00", "2023-06-01T00:00+02:00"]
    for cells in (local, pd.to_datetime(local)):
        assert select(cells, "date >= '2023-06-01'") == [1]
        assert select(cells, "date < '2023-05-31T23:00Z'") == [0, 1]
    assert select(["2023-05-31T22:00-05:00", "2023-06-01T01:00+02:00"], "date >= '2023-06-01'") == [0]


def test_other_ways_to_compare():
    cells = spelled("%m/%d/%Y")
    assert select(cells, "strftime('%m', date) IN ('03', '11')") == [1, 3]
    assert select(cells, "date > date('2023-11-02', '-6 months')") == [2, 3]
    assert select(cells, "date(date) < '06/01/2023'") == [0, 1]
    assert select(cells, "substr(date, 1, 2) = '12'") == [0]
    assert select(cells, "date > '2023-06' AND date <= '2023-11-31'") == [2, 3]
    assert select(cells, "date >= 20230601") == [2, 3]
    assert select(cells, "date BETWEEN '0001-01-01' AND '9999-12-31 24:00'") == [0, 1, 2, 3]
    assert select([*cells, "dry"], "date = '2023-03-24' OR date = 'dry'", nodata="dry") == [1, 4]
    assert select(["2023-03-24/B", "2023-07-01/A"], "date < '2023-06-01'") == [0]
    both = pd.DataFrame({"taken": cells, "tested": ["2 Jan 2023"] * 4})
    assert select_rows(both, ReadOptions(where="taken < tested"), Notes()).index.tolist() == [0]


@pytest.mark.parametrize(
    ("cells", "where", "date_format", "message"),
    [
        (["24/03/2023", "03/24/2023"], "date < '2024-01-01'", None, "both '03/24/2023' and '24/03/2023'"),
        (["24/03/2023"], "date < '2024-01-01'", "month-first", "not month-first"),
        (["24/03/2023", "31/02/2023"], "date < '2024-01-01'", None, r"'31/02/2023'.*row 1\)"),
        (["spring of 2023"], "date < '2024-01-01'", None, "`date_format`"),
        ([1990, 2023], "date < '2024-01-01'", None, "`date_format`"),
        (["24/03/2023"], "date < 'June'", None, "'June', which is not a date"),
        ([45009], "date > 2023-01-01", None, "single quotes"),
        (["03/24/2023"], "CAST(date AS date) < '2023-01-01'", None, "CAST to date as a number"),
        (["24/03/2023"], None, "dd/mm/yyyy", "not day-first"),
    ],
)
def test_errors(cells, where, date_format, message):
    with pytest.raises(InputError, match=message):
        select(cells, where, date_format=date_format)


def test_groups_come_in_the_order_of_their_dates():
    def order(cells, **options):
        return chronological(table(cells), "date", list(range(len(cells))), ReadOptions(**options), Notes())

    assert order(["01/24/2024", "03/24/2023", "12/01/2022"]) == [2, 1, 0]
    assert order([1012024, 24032023]) == [0, 1]
    assert order([1012024, 24032023], date_format="%d%m%Y") == [1, 0]
    assert order(["lower", "upper"], date_format="excel") == [0, 1]
    with pytest.warns(match="sorted as text.*`date_format"):
        assert order(["01/02/2023", "02/01/2023"]) == [0, 1]


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    st.datetimes(datetime(1900, 1, 1), datetime(2100, 1, 1)), st.sampled_from(["%m/%d/%Y %I:%M:%S %p", "%d %b %Y %X"])
)
def test_any_moment_survives_its_spelling(moment, pattern):
    moment -= timedelta(microseconds=moment.microsecond)
    assert dates([moment.strftime(pattern)], date_format="month-first") == [moment]
