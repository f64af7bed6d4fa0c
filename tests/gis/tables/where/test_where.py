import contextlib

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geokrige.errors import InputError
from geokrige.gis.tables.where.selection import select_rows
from geokrige.options import ReadOptions
from geokrige.runtime.notes import Notes

TABLE = pd.DataFrame(
    {
        "well": ["007", "7", "O'Neil"],
        "Depth m": ["9", "10", "<5"],
        "head": [1.5, None, -9999],
        "month": pd.array([3, 12, None], dtype="Int64"),
        "date": pd.to_datetime(["2024-01-05", "2024-03-01", None]),
        "dry": [True, None, False],
    },
    index=[1, 2, 3],
)


def select(where, **options):
    return select_rows(TABLE, ReadOptions(where=where, **options), Notes()).index.tolist()


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("well = '007'", [1]),
        ("WELL IN ('7', 'O''Neil')", [2, 3]),
        ("well LIKE '0%' OR well = 'head'", [1]),
        ('"depth m" < 10', [1, 3]),
        ("head IS NULL", [2]),
        ("abs(head) > 2", [3]),
        ("month = '3'", [1]),
        ("month BETWEEN 4 AND 12", [2]),
        ("date = '2024-03-01'", [2]),
        ("date < '2024-02-01'", [1]),
        ("dry = 1", [1]),
        ("rowid NOT IN (2)", [1, 3]),
    ],
)
def test_conditions(where, rows):
    assert select(where) == rows


def test_a_nodata_code_is_null():
    assert select("head < 2", nodata=-9999) == [1]


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("haed > 1", "Did you mean 'head'"),
        ('"haed" > 1', "Did you mean 'head'"),
        ("well > 3", "not a number"),
        ("head > 100", "None of the 3 rows.*'head' runs from -9999 to 1.5"),
        ("well = 'o''neil'", "'well' has '007', '7', \"O'Neil\""),
        ("head >", "syntax error"),
        ("1); DROP TABLE rows; --", "cannot be applied"),
    ],
)
def test_errors(where, message):
    with pytest.raises(InputError, match=message):
        select(where)


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.text() | st.lists(st.sampled_from([*TABLE, *"'\"`[]()=<1;\0", "OR", "--"])).map(" ".join))
def test_any_text_gives_rows_or_an_explanation(where):
    with contextlib.suppress(InputError):
        assert set(select(where)) <= {1, 2, 3}


@pytest.mark.parametrize(("where", "kept"), [("day > '2023-03-10'", [2]), ("day <> '2023-03-20'", [0])])
def test_a_missing_date_matches_no_comparison(where, kept):
    table = pd.DataFrame({"day": pd.to_datetime(["2023-03-01", None, "2023-03-20"])})
    assert list(select_rows(table, ReadOptions(where=where), Notes()).index) == kept
