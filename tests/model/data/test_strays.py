"""Dates, depths and stations that do not belong with the others."""

import numpy as np
import pandas as pd
import pytest

import geokrige
from geokrige.regression.strays import stray_stations
from geokrige.variogram.locations import Locations
from geokrige.variogram.network import Network
from tests.support import draw_field, scatter

FIELD = "exponential(psill=1, scale=300)"
GIVEN = f"{FIELD} * exponential(over=time, range=900d) + nugget(0.1) * nugget(over=time)"
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 10))]


def readings(seed=0, wells=40, months=6):
    places, rng = scatter(wells, seed), np.random.default_rng(seed)
    heads = 1360 + 4 * draw_field(FIELD, places, seed)[:, None] + 3 * rng.normal(size=months)
    return pd.DataFrame(
        {
            "well": np.repeat([f"W{100 + i}" for i in range(wells)], months),
            "x": np.repeat(places[:, 0], months),
            "y": np.repeat(places[:, 1], months),
            "date": np.tile(pd.date_range("2020-01-01", periods=months, freq="MS").strftime("%Y-%m-%d"), wells),
            "head": heads.ravel() + rng.normal(0, 0.2, wells * months),
        }
    )


def fitted(table, **options):
    return geokrige.fit(table, "head", **{"crs": "local", "time": "date", "variogram": GIVEN} | options)


def strays(model):
    return " ".join(line for line in model.warnings if line.startswith("Found"))


def stations_found(places, series):
    count = series.shape[1]
    at = Locations(np.repeat(places, count, axis=0), axis=np.tile(np.arange(count, dtype=float), len(places)))
    network = Network.of(at)
    found = stray_stations(network, series.ravel(), np.empty((series.size, 0)))
    return sorted(network.order[network.starts[found.places]] // count)


@pytest.mark.parametrize(
    ("date", "rows"),
    [("1900-01-01", [7]), ("2202-03-01", [7]), ("2002-03-01", [7, 90]), ("1970-01-01", range(0, 240, 7))],
)
def test_a_far_date_is_named_and_not_mapped(date, rows):
    table = readings()
    table.loc[rows, "date"] = date
    model = fitted(table)
    assert f"from 2020-01-01 to 2020-06-01: {date} (W10" in strays(model)
    assert f"{len(rows)} stray time" in strays(model)
    dates = model.predict_grid(cell_size=250).to_xarray()["time"].to_numpy()
    assert [str(each)[:7] for each in dates] == [f"2020-0{month}" for month in range(1, 7)]


def test_the_last_time_is_the_last_sound_one_and_the_advice_works():
    table = readings(wells=12, months=20)
    table.loc[5, "date"] = "2202-06-01"
    model = fitted(table)
    assert str(model.predict_grid(cell_size=250).to_xarray()["time"].to_numpy()[0])[:10] == "2021-08-01"
    with pytest.warns(geokrige.GeokrigeWarning, match="ends at 2021-08-01. So it is a forecast"):
        model.predict_grid(cell_size=250, times="2030-01-01")
    assert not strays(fitted(table, where=strays(model).split('"')[1]))


def test_a_far_depth_is_named():
    table = readings().assign(depth=np.tile([0.1, 0.2, 0.4, 0.6, 1, 2], 40))
    given = {"time": None, "depth": "depth", "variogram": f"{FIELD} * exponential(over=depth, range=1)"}
    assert not strays(fitted(table, **given))
    table.loc[9, "depth"] = 60
    assert "which run from 0.1 to 2: 60 (W101 at row 9)" in strays(fitted(table, **given))


@pytest.mark.parametrize(
    "dates",
    [
        ["2010-05-03"] * 40 + ["2020-05-03"] * 200,  # an earlier survey
        ["2020-05-03"] * 239 + ["2020-05-12"],  # a well that was read late
        ["1970-01-01", "1980-01-01"] * 120,
        [f"{year}-01-01" for year in range(1900, 1906)] * 40,
    ],
)
def test_real_calendars_have_no_strays(dates):
    assert "stray" not in strays(fitted(readings().assign(date=dates)))


@pytest.mark.parametrize("seed", SEEDS)
def test_perched_wells_are_named_and_no_others(seed):
    table = readings(seed, wells=60)
    assert not strays(fitted(table))
    off = {"W103": 100, "W120": 100, "W131": 100, "W155": -100}
    table["head"] += table["well"].map(off).fillna(0)
    table.loc[0, "head"] += 100  # one misreading does not make a station wrong
    said = strays(fitted(table))
    assert {well for well in table["well"] if well in said} == set(off)
    assert "W155 (row 330, -" in said
    x, y = table.loc[330, ["x", "y"]]
    assert f"at {round(x, 6)}, {round(y, 6)} (row 330, -" in strays(fitted(table.drop(columns="well")))


def test_a_covariate_that_explains_a_station_clears_it():
    table = readings().assign(height=lambda t: 1000.0 * t["well"].isin(["W103", "W120"]) + t["x"] / 100)
    table["head"] -= table["height"] / 10
    assert "2 stations" in strays(fitted(table))
    assert not strays(fitted(table, covariates=["height"]))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_knot_of_perched_wells_neither_hides_nor_blames_the_sound_ones_among_them(seed):
    rng = np.random.default_rng(seed)
    places = np.vstack([500 + rng.normal(0, 10, (9, 2)), scatter(120, seed)])
    series = draw_field(FIELD, places, seed)[:, None] + rng.normal(0, 0.1, (129, 5))
    series[:6] += 30
    assert stations_found(places, series) == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize("seed", SEEDS)
def test_tidy_fields_have_no_stray_stations(seed):
    rng, places = np.random.default_rng(seed), np.vstack([scatter(80, seed), [9000, 0]])
    field = draw_field(FIELD, places, seed)[:, None] + rng.normal(0, 0.1, (81, 6)) + rng.normal(size=6)
    plume, rain, slope = np.exp(3 * field), np.maximum(field, 0) ** 2, field + places[:, :1] ** 2 / 1e4
    for series in (field, plume, rain, slope, rng.normal(size=field.shape), np.zeros_like(field)):
        assert not stations_found(places, series)
