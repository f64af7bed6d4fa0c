"""Times and depths as tables hold them, among the samples and among the targets."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import geokrige
from geokrige.errors import GeokrigeWarning, InputError
from tests.made.series import START, TRUE, readings

TABLE = readings(10, 15)
AT = pd.DataFrame({"x": [300.0, 600], "y": [400.0, 700], "date": ["2020-01-03", "2020-01-14 12:00"]})
DEEP = TRUE.replace("time", "depth").replace("5d", "5")


def fit(table=TABLE, **options):
    return geokrige.fit(table, "z", **{"crs": "local", "time": "date", "variogram": TRUE, **options})


@pytest.mark.parametrize(
    "written",
    [
        TABLE["date"].dt.strftime("%d/%m/%Y"),
        TABLE["date"].dt.strftime("%b %d, %Y"),
        TABLE["date"].dt.strftime("%Y%m%d").astype(int),
        TABLE["date"].dt.strftime("%Y%m%d%H").astype(int),
        TABLE["date"].dt.strftime("%Y%m%d%H%M").astype(float),
        TABLE["date"].dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        TABLE["date"].dt.date,
    ],
)
def test_a_date_means_the_same_however_it_is_written(written):
    np.testing.assert_allclose(
        fit(TABLE.assign(date=written)).predict(AT)["prediction"], fit().predict(AT)["prediction"]
    )


def test_depths_may_be_a_column_an_empty_interval_or_the_points_heights():
    expected = fit().predict(AT)["prediction"]
    at = AT.assign(day=[2, 13.5], again=[2, 13.5])
    solid, raised = (gpd.GeoDataFrame(t, geometry=gpd.points_from_xy(t["x"], t["y"], t["day"])) for t in (TABLE, at))
    models = [
        (fit(time=None, depth="day", variogram=DEEP), at),
        (fit(TABLE.assign(again=TABLE["day"]), time=None, depth="day, again", variogram=DEEP), at),
        (geokrige.fit(solid.rename(columns={"z": "v"}), "v", crs="local", depth="z", variogram=DEEP), raised),
    ]
    for model, targets in models:
        np.testing.assert_allclose(model.predict(targets)["prediction"], expected)


def test_only_readings_at_the_same_place_and_time_are_repeats():
    model = fit(pd.concat([TABLE, TABLE[:1].assign(z=TABLE["z"][0] + 2)]))
    assert model.n == len(TABLE)
    assert model.samples["value"].iloc[0] == pytest.approx(TABLE["z"][0] + 1)
    assert list(model.samples["time"]) == list(TABLE["date"])


def test_two_wells_at_one_spot_are_pointed_out():
    with pytest.warns(GeokrigeWarning, match="differ by up to 50.*separate wells"):
        fit(pd.concat([TABLE, TABLE[:15].assign(z=TABLE["z"][:15] + 50)], ignore_index=True))


@pytest.mark.parametrize(("first", "pattern"), [(201901, "%Y%m"), (2019001, "%Y%j")])
def test_numbers_that_may_be_dates_are_pointed_out(first, pattern):
    table = TABLE[TABLE["day"] < 12].assign(date=first + TABLE["day"])
    with pytest.warns(GeokrigeWarning, match=f"leap at each new year.*{pattern}"):
        fit(table, variogram=TRUE.replace("5d", "5"))
    assert fit(table, date_format=pattern).samples["time"].iloc[0] == pd.Timestamp("2019-01-01")


def test_intervals_that_run_against_the_rest_are_pointed_out():
    upward = TABLE.assign(end=TABLE["day"] - 1)
    fit(upward, time=None, depth="day,end", variogram=DEEP)
    with pytest.warns(GeokrigeWarning, match="run the other way in no. 0 at row 3 "):
        fit(upward.assign(end=upward["end"].mask(upward.index == 3, 9)), time=None, depth="day,end", variogram=DEEP)


def test_stations_whose_coordinates_vary_are_pointed_out_but_not_a_moving_sensor():
    steps = np.arange(len(TABLE))
    fit(TABLE.assign(x=steps, y=steps**2 / 100))
    with pytest.warns(GeokrigeWarning, match="give each station one position"):
        fit(TABLE.assign(x=TABLE["x"] + np.random.default_rng(0).normal(0, 0.3, len(TABLE))))


def test_rows_without_a_time_are_dropped_aloud_and_targets_without_one_stay_empty():
    with pytest.warns(GeokrigeWarning, match="Dropped 10 rows without a time"):
        model = fit(TABLE.assign(date=TABLE["date"].mask(TABLE["day"] == 4)))
    with pytest.warns(GeokrigeWarning, match="no time"):
        found = model.predict(AT.assign(date=[None, "2020-01-05"]))
    assert list(found["prediction"].isna()) == [True, False]
    with pytest.raises(InputError, match=r"no 'date'.*times"):
        model.predict(AT[["x", "y"]])


def test_a_forecast_has_a_note_and_a_wider_error():
    with pytest.warns(GeokrigeWarning, match="forecast"):
        found = fit().predict(TABLE[["x", "y"]][:1], times=["2020-01-07 12:00", "2020-01-17", "2020-03-01"])
    assert found["std_error"].is_monotonic_increasing
    assert list(found["time"].dt.month) == [1, 1, 3]


def test_a_trend_and_a_season_are_per_year():
    table = TABLE.assign(date=START + pd.to_timedelta(TABLE["day"] * 80, "D"))
    years = (table["date"] - pd.Timestamp("1970-01-01")).dt.days / 365.25
    table["z"] = 3 * years + 2 * np.sin(2 * np.pi * years) - np.cos(2 * np.pi * years)
    for covariates in ({"time": None, "season": "season()"}, ["date", "season()"]):
        np.testing.assert_allclose(
            fit(table, covariates=covariates).coefficients["estimate"][1:], [3, 2, -1], atol=1e-6
        )
    with pytest.raises(InputError, match="needs dates"):
        fit(time="day", variogram="auto", covariates=["season()"])


@pytest.mark.parametrize("moving", [False, True])
def test_a_column_that_the_targets_lack_is_kriged(moving):
    table = TABLE.assign(height=TABLE["height"] + moving * np.sin(TABLE["day"] / 3))
    model, at = fit(table, covariates=["height"]), table[5::20]
    with pytest.warns(GeokrigeWarning, match="kriged first"):
        found = model.predict(at.drop(columns="height"))
    np.testing.assert_allclose(found["prediction"], at["z"], atol=1e-6)


@pytest.mark.parametrize(
    ("columns", "hint"),
    [
        ({"sampled": TABLE["date"].astype(str)}, "time='sampled'"),
        ({"Depth_cm": TABLE["day"]}, "depth='Depth_cm'"),
        ({"hz_top": TABLE["day"], "hz_bottom": TABLE["day"] + 1}, "depth='hz_top,hz_bottom'"),
    ],
)
def test_merging_many_samples_names_the_option_that_would_keep_them(columns, hint):
    with pytest.warns(GeokrigeWarning, match=hint):
        geokrige.fit(
            TABLE[["x", "y", "z"]].assign(**columns), "z", crs="local", variogram="exponential(psill=1, range=9)"
        )


def test_the_command_fills_gaps_in_a_table(cli):
    TABLE.drop(index=[3, 20]).to_csv("samples.csv", index=False)
    TABLE.loc[[3, 20], ["station", "x", "y", "date"]].to_csv("gaps.csv", index=False)
    given = ["--value", "z", "--crs", "local", "--time", "date", "--variogram", TRUE]
    cli("predict", "samples.csv", *given, "--at", "gaps.csv", "--out", "filled.csv")
    filled, expected = pd.read_csv("filled.csv"), fit(TABLE.drop(index=[3, 20])).predict(TABLE.loc[[3, 20]])
    assert list(filled["date"]) == ["2020-01-04", "2020-01-06"]
    np.testing.assert_allclose(filled["prediction"], expected["prediction"])
