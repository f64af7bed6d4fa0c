"""``time`` as several columns."""

from datetime import time

import numpy as np
import pandas as pd
import pytest

import geokrige
from geokrige.errors import InputError
from geokrige.gis.tables.dates.parts import read_date_parts
from geokrige.options import ReadOptions
from geokrige.runtime.notes import Notes
from tests.made.archives import network

MOMENTS = ["2023-03-24T06:30", "2024-02-29T00:00"]
DAYS = ["2023-03-24", "2024-02-29"]
VARIOGRAM = "exponential(psill=4, scale=20km) * exponential(over=time, range=2d) + nugget(0.3) * nugget(over=time)"


def read(columns, **options):
    return read_date_parts(pd.DataFrame(columns), list(columns), ReadOptions(**options), Notes())


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"date": DAYS, "time": ["06:30", "00:00"]}, MOMENTS),
        ({"time": ["06:30", "00:00"], "date": DAYS}, MOMENTS),
        ({"a": ["24.03.2023", "28.02.2024"], "b": ["6:30 AM", "24:00"]}, MOMENTS),
        ({"date": pd.to_datetime(DAYS), "time": [time(6, 30), time(0)]}, MOMENTS),
        ({"date": pd.to_datetime(DAYS), "time": pd.to_timedelta(["6.5h", "0h"])}, MOMENTS),
        ({"date": DAYS, "time": ["1899-12-30 06:30:00", "1899-12-30 00:00:00"]}, MOMENTS),
        ({"date": [20230324, 20240229], "time": ["0630", "0000"]}, MOMENTS),
        ({"date": DAYS, "time": [630, 0]}, MOMENTS),
        ({"date": DAYS, "time": [63000, 0]}, MOMENTS),
        ({"date": [45009, 45351], "time": [6.5 / 24, 0]}, MOMENTS),
        ({"day": DAYS, "hour": [6.5, 0]}, MOMENTS),
        ({"date": DAYS, "hour": [6, 0], "min": [30, 0]}, MOMENTS),
        ({"date": DAYS, "time": ["08:30+02:00", "00:00Z"]}, MOMENTS),
        ({"date": DAYS, "time": ["01:30", "01:00"], "tz_cd": ["EST", "+01:00"]}, MOMENTS),
        ({"a": [2023, 2024], "b": [3, 2], "c": [24, 29], "d": [6, 0], "e": [30, 0]}, MOMENTS),
        ({"YY": [23, 24], "MM": ["03", "02"], "DD": [24, 29], "hh": [6, 0], "mm": [30, 0]}, MOMENTS),
        ({"year": [2023, 2024], "doy": [83, 60], "hhmm": [630, 0]}, MOMENTS),
        ({"Day": [24, 29], "Month": ["Mar", "February"], "Year": [2023, 2024]}, DAYS),
        ({"year": [2023.0, 2024.0], "month": [3, 2]}, ["2023-03-01", "2024-02-01"]),
        ({"year": [2023, 2024], "month": [3, np.nan]}, ["2023-03-01", "NaT"]),
        ({"date": DAYS, "time": ["06:30", None]}, [MOMENTS[0], "NaT"]),
    ],
)
def test_the_parts_make_the_date(columns, expected):
    np.testing.assert_array_equal(read(columns, nodata=[0]), np.array(expected, "datetime64[us]"))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"year": [2023, 2023], "month": [2, 2], "day": [28, 29]}, "no real date in row 1"),
        ({"year": [2023, 2023], "doy": [365, 366]}, "no real date in row 1"),
        ({"year": [2023, 2023], "b": [2, 13]}, "'b' is taken as the month, but has '13' in row 1"),
        ({"date": DAYS, "hour": [6, 99]}, "'99' in row 1"),
        ({"date": DAYS * 2, "hour": [6, 7, 8, 999]}, "'999' in row 3"),
        ({"year": [2023, 2023], "week": [2, 3]}, "do not make a date"),
        ({"month": [2, 3], "day": [2, 3]}, "do not make a date"),
        ({"start": DAYS, "end": DAYS}, "'end' is taken as the hour"),
        ({"date": MOMENTS, "hour": [6, 0]}, "time of day of its own"),
        ({"date": ["01/02/2023", "03/04/2023"], "hour": [6, 0]}, "date_format"),
    ],
)
def test_parts_that_make_no_date_are_refused(columns, message):
    with pytest.raises(InputError, match=message):
        read(columns)


@pytest.mark.parametrize("parts", ["date,time", "year, month, day, hour"])
def test_a_saved_model_reads_the_parts_of_targets_and_hold_outs(parts, tmp_path):
    rng = np.random.default_rng(1)
    when = pd.date_range("2023-12-31", periods=6, freq="6h").repeat(10)
    lon, lat = np.tile(rng.uniform([9, 50], [10, 51], (10, 2)), (6, 1)).T
    plain = pd.DataFrame({"lon": lon, "lat": lat, "z": rng.normal(size=60), "hour": when.hour})
    apart = plain.assign(
        date=when.strftime("%F"), time=when.strftime("%R"), year=when.year, month=when.month, day=when.day
    )
    whole = plain.assign(**{"when, UTC": when})
    rest = np.arange(60) % 7 == 0
    options = {"variogram": VARIOGRAM, "covariates": {"daily": "cos(hour / 3.82)"}}
    expected = geokrige.fit(whole[~rest], "z", time="when, UTC", **options)
    geokrige.fit(apart[~rest], "z", time=parts, **options).save(tmp_path / "model.json")
    model = geokrige.load(tmp_path / "model.json")
    for targets in (apart, plain.assign(time=when)):
        np.testing.assert_allclose(model.predict(targets[rest]).prediction, expected.predict(whole[rest]).prediction)
    assert model.validate(holdout=apart[rest]).rmse == pytest.approx(expected.validate(holdout=whole[rest]).rmse)


def test_hours_that_were_merged_name_the_option():
    table = pd.concat([network().assign(time=clock) for clock in ("06:00", "18:00")])
    with pytest.warns(geokrige.GeokrigeWarning, match="time='date,time'"):
        geokrige.fit(table, "z", time="date", variogram=VARIOGRAM)
