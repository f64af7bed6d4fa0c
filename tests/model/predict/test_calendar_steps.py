import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import geokrige
from tests.support import scatter


@pytest.fixture(scope="module")
def model():
    places = pd.DataFrame(scatter(12), columns=["x", "y"])
    readings = pd.concat(places.assign(date=f"2020-0{i}-01", z=np.sin(np.arange(12) * i)) for i in (1, 2))
    variogram = "exponential(psill=1, scale=300) * exponential(over=time, range=1y)"
    return geokrige.fit(readings, "z", crs="local", time="date", variogram=variogram)


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        *((f"2020-01-01..2021-01-01/{step}", ["2020-01-01"]) for step in ("9000y", "1e30mo", "1e300d", "1e308y")),
        ("9999-10-31..9999-12-31/1mo", ["9999-10-31", "9999-11-30", "9999-12-31"]),
    ],
)
def test_no_step_leaves_the_calendar(model, times, expected):
    assert list(map(str, model.predict_grid(cell_size=500, times=times).levels)) == expected


def test_a_step_finer_than_dates_is_refused_and_not_cut_short(model):
    with pytest.raises(geokrige.InputError, match="over 10,000 times"):
        model.predict_grid(cell_size=500, times="2020-01-01..2021-01-01/1e-12d")


def test_contours_are_shown_until_the_calendar_ends_at_most(model, tmp_path):
    path = geokrige.make_map(model, tmp_path, cell_size=200, times=["2020", "9000-01-01"], outputs=["contours"])[
        "contours"
    ]
    last = gpd.read_file(path, sql="SELECT CAST(MAX(until) AS TEXT) || '!' AS last FROM bands")["last"][0]
    assert last.startswith("9999-12-31")
