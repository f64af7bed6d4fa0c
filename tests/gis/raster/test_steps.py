"""The dates of bands, and which one a time takes."""

import numpy as np
import pytest

from geokrige.errors import InputError
from geokrige.gis.raster.steps import Steps, cf_dates, named_steps, to_days

DAYS = ["2023-05-01", "2023-05-02", "2023-05-03", "2023-05-06"]


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        (DAYS, {"2023-05-02": 2, "2023-05-02T12": 2, "2023-05-02T13": 3, "2023-05-04": 0, "2023-05-06T12": 4}),
        (DAYS, {"2023-04-30T13": 1, "2023-04-30T11": 0, "2023-05-06T13": 0, "2023-05-05": 0, "NaT": 0}),
        ([f"{day}T12" for day in DAYS], {"2023-05-01": 1, "2023-05-02": 2, "2023-05-04": 0, "2023-05-07": 0}),
        (["2023-05-01", "2023-05-02", "2023-05-09"], {"2023-05-03": 0}),
        (["2023-05-01T08:15", "2023-05-01T08:00"], {"2023-05-01T08:07": 2, "2023-05-01T08:23": 0}),
        (["2023-01-01", "2023-02-01", "2023-03-01"], {"2023-01-16": 1, "2023-01-17": 2}),
        (["2023-04-16", "2023-05-16T12"], {"2023-05-01": 2, "2023-04-30": 1, "2023-06-01": 0}),
    ],
)
def test_a_time_takes_the_step_within_half_of_the_spacing(steps, expected):
    found = Steps.of(np.array(steps, "datetime64[s]")).bands_at(to_days(list(expected)))
    assert dict(zip(expected, found.tolist(), strict=True)) == expected


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("2023-05-02", "2023-05-02"),
        ("20230502_precipitation", "2023-05-02"),
        ("X2023.05.02.08.15.00", "2023-05-02T08:15"),
        ("rain_202305020815", "2023-05-02T08:15"),
        ("2023-05-02T08:15:00+02:00", "2023-05-02T06:15"),
    ],
)
def test_a_date_is_found_in_a_bands_name(name, expected):
    assert named_steps([name]).dates[0] == np.datetime64(expected)


def test_a_name_of_a_month_or_a_year_stands_for_all_of_it():
    assert named_steps(["2023-05", "2023-06"]).bands_at(to_days(["2023-05-31", "2023-07-01"])).tolist() == [1, 0]
    assert named_steps(["ndvi_2020", "ndvi_2021"]).bands_at(to_days(["2020-12-31"])).tolist() == [1]


@pytest.mark.parametrize("names", [["dem_2015", "ndvi_2020"], ["dem_2015"], ["2023-05-01", None], ["20230230"]])
def test_other_names_are_no_dates(names):
    assert named_steps(names) is None


@pytest.mark.parametrize(
    ("number", "units", "expected"),
    [
        (1.5, "days since 2023-5-1", "2023-05-02T12"),
        (90, "seconds since 1992-10-8 15:15:42 -6:00", "1992-10-08T21:17:12"),
        (2, "Hours since 2000-01-01T00:00:00Z", "2000-01-01T02"),
        (17067072, "hours since 1-1-1 00:00:0.0", "1948-01-01"),  # the first step of the NCEP reanalysis
        (13, "months since 1960-01-01", "1961-02-01"),
    ],
)
def test_a_time_axis_is_read_by_its_units(number, units, expected):
    assert cf_dates(np.array([number], float), {"units": units})[0] == np.datetime64(expected)


def test_a_climate_models_calendar_is_refused():
    with pytest.raises(InputError, match="360_day calendar"):
        cf_dates(np.ones(2), {"units": "days since 2000-01-01", "calendar": "360_day"})
