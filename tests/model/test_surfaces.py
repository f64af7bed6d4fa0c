"""Raster floors and ceilings, and results measured from a surface."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import shapely
from rasterio import Affine
from scipy import stats

import geokrige
from geokrige import InputError
from tests.made import stations
from tests.support import scatter

VARIOGRAM = "nugget(0.05) + exponential(psill=1, scale=300)"
GRID = {"bounds": (0, 0, 1000, 1000), "cell_size": 50}
RESULTS, WHOLE = ["prediction", "std_error", "lower", "upper"], shapely.box(0, 0, 1000, 1000)
AT = pd.DataFrame(scatter(50, 3), columns=["x", "y"])


def land(x, y):
    return 10 + x / 500 + y / 1000


def raster(path, height=land):
    x, y = np.meshgrid(np.arange(-75, 1100, 50.0), np.arange(1075, -100, -50.0))
    profile = {"driver": "GTiff", "width": 24, "height": 24, "count": 1, "dtype": "float64", "nodata": np.nan}
    with rasterio.open(path, "w", transform=Affine(50, 0, -100, 0, -50, 1100), **profile) as file:
        file.write(height(x, y) + 0 * x, 1)
    return path


def wells(count=40):
    x, y = scatter(count).T
    return pd.DataFrame({"x": x, "y": y, "head": land(x, y) - 0.1 - np.sin(x / 150) ** 2})


def fit(table=None, **options):
    return geokrige.fit(wells() if table is None else table, "head", crs="local", **{"variogram": VARIOGRAM, **options})


@pytest.mark.parametrize("options", [{}, {"transform": "log"}, {"uncertainty": "calibrated"}], ids=str)
def test_a_level_raster_is_the_same_limit_as_its_number(options, tmp_path):
    top = wells()["head"].max() + 0.01
    number, flat = (fit(ceiling=each, floor=8, **options) for each in (top, raster(tmp_path / "a.tif", lambda *_: top)))
    for at in (AT, WHOLE):
        np.testing.assert_allclose(flat.predict(at)[RESULTS], number.predict(at)[RESULTS], rtol=1e-9)
    assert flat.validate().to_dict()["crps"] == pytest.approx(number.validate().crps)
    assert not np.allclose(number.predict(AT)["upper"], fit(**options).predict(AT)["upper"])


def test_nothing_stands_above_the_ground_and_the_model_keeps_it(tmp_path):
    fit(ceiling=raster(tmp_path / "dem.tif")).save(tmp_path / "model.json")
    model, ground = geokrige.load(tmp_path / "model.json"), land(AT["x"], AT["y"])
    assert (fit().predict(AT)["upper"] > ground).mean() > 0.5
    assert (model.predict(AT)["upper"] <= ground + 1e-9).all()
    assert (model.simulate(AT, realizations=5).values <= ground.to_numpy() + 1e-9).all()
    np.testing.assert_allclose(model.predict(AT)[RESULTS], fit(ceiling=tmp_path / "dem.tif").predict(AT)[RESULTS])
    depth = model.predict(AT, below=tmp_path / "dem.tif", exceed=[0, 1e-6])
    assert depth["lower"].min() == 0
    np.testing.assert_allclose(depth["exceed_0"], depth["exceed_1e-06"], atol=1e-4)
    assert depth["exceed_0"].min() < 0.9

    (tmp_path / "dem.tif").rename(tmp_path / "moved.tif")
    with pytest.raises(InputError, match="ceiling. again"):
        geokrige.load(tmp_path / "model.json").predict(AT)
    again = geokrige.load(tmp_path / "model.json", ceiling=tmp_path / "moved.tif").predict(AT)
    np.testing.assert_allclose(again["prediction"], land(AT["x"], AT["y"]) - depth["prediction"])
    free = geokrige.load(tmp_path / "model.json", ceiling="none")
    np.testing.assert_allclose(free.predict(AT)[RESULTS], fit().predict(AT)[RESULTS])


def test_a_hole_in_a_ceiling_sets_no_limit_and_in_a_datum_gives_no_result(tmp_path):
    dem, west = raster(tmp_path / "dem.tif", lambda x, y: np.where(x < 500, np.nan, land(x, y))), AT["x"] < 450
    model = geokrige.load(fit(ceiling=dem).save(tmp_path / "model.json"))
    np.testing.assert_allclose(model.predict(AT[west])[RESULTS], fit().predict(AT[west])[RESULTS])
    with pytest.warns(geokrige.GeokrigeWarning, match="no value of the surface"):
        found = model.predict(AT, below=dem, exceed=1)
    assert found[west][[*RESULTS, "exceed_1"]].isna().all(axis=None)
    assert found[AT["x"] > 550][RESULTS].notna().all(axis=None)


def test_a_flowing_well_is_named_and_a_raster_in_feet_refused(tmp_path):
    (table := wells()).loc[7, "head"] += 3
    model = fit(table, ceiling=raster(tmp_path / "dem.tif"))
    assert any("1 reading above the `ceiling`" in line and "row 7" in line for line in model.warnings)
    assert model.predict(table.loc[[7], ["x", "y"]])["prediction"].item() == pytest.approx(
        land(*table.loc[7, ["x", "y"]])
    )
    with pytest.raises(InputError, match="units and datum"):
        fit(floor=raster(tmp_path / "feet.tif", lambda x, y: 3.28 * land(x, y) - 10))


@pytest.mark.parametrize(("name", "sign"), [("above", 1), ("below", -1)])
@pytest.mark.parametrize("level", [None, 11.5])
def test_every_result_is_measured_from_the_surface(name, sign, level, tmp_path):
    model, given = fit(), {name: level or raster(tmp_path / "dem.tif")}
    for at, datum in ((AT, level or land(AT["x"], AT["y"])), (WHOLE, level or land(500, 500))):
        plain, found = model.predict(at), model.predict(at, exceed=0.3, **given)
        mean, error = sign * (plain["prediction"] - datum), plain["std_error"]
        expected = [mean, error, *stats.norm.interval(0.95, mean, error), stats.norm.sf(0.3, mean, error)]
        np.testing.assert_allclose(found[[*RESULTS, "exceed_0.3"]].T, expected, atol=1e-9)
    datum = level or land(*stations.centres(50).T).reshape(20, 20)
    for block in (False, True):
        plain, found = (model.predict_grid(**GRID, block=block, **each) for each in ({}, given))
        for layer in ("prediction", "median", "trend"):
            np.testing.assert_allclose(found[layer], sign * (plain[layer] - datum), atol=1e-9)
    plain, found = (model.simulate(**GRID, realizations=20, **each) for each in ({}, given))
    np.testing.assert_allclose(found.values, sign * (plain.values - datum), atol=1e-9)
    zone, heights = found.zones(WHOLE).iloc[0], plain.values - datum
    volumes = 2500 * np.sum([heights.clip(0), -heights.clip(max=0)], axis=(2, 3))
    np.testing.assert_allclose(zone[["cut", "fill"]].astype(float), volumes.mean(axis=1))
    assert zone["fill_upper"] == pytest.approx(np.quantile(volumes[1], 0.975))


def test_a_rise_in_head_is_a_fall_in_depth():
    model, change = stations.fitted(stations.readings()), {"change": (2, 9)}
    for at in (AT, WHOLE):
        head, depth = (model.predict(at, discretization=4, **change, **each) for each in ({}, {"below": 10}))
        np.testing.assert_allclose(
            depth[RESULTS], head[["prediction", "std_error", "upper", "lower"]] * [-1, 1, -1, -1]
        )


def test_a_map_of_depths_is_drawn_as_such_and_saves_the_heads(tmp_path):
    paths = geokrige.make_map(fit(), tmp_path / "depth", below=raster(tmp_path / "dem.tif"), **GRID)
    samples, lines = (pyogrio.read_dataframe(paths["contours"], layer=name) for name in ("samples", "contours"))
    np.testing.assert_allclose(samples["value"], 0.1 + np.sin(wells()["x"] / 150) ** 2)
    assert lines["level"].between(-1, 2).all()
    assert "head below dem.tif" in paths["report"].read_text(encoding="utf-8")
    assert "dem.tif" not in json.dumps({**json.loads(paths["model"].read_text()), "map": None})
    np.testing.assert_allclose(geokrige.load(paths["model"]).predict(AT)[RESULTS], fit().predict(AT)[RESULTS])


def test_a_job_finds_its_surfaces_and_notices_a_new_one(tmp_path):
    pd.concat([wells().assign(day=1), wells().assign(day=2, head=9.0)]).to_csv(tmp_path / "wells.csv", index=False)
    keys = 'source = "wells.csv"\nvalue = "head"\ncrs = "local"\nby = "day"\nout = "maps/{by}"\n'
    keys += 'variogram = "exponential"\n'
    keys += (
        'ceiling = "dem.tif"\nbelow = "dem.tif"\nbounds = [0, 0, 1000, 1000]\ncell_size = 50\noutputs = ["prediction"]'
    )
    (tmp_path / "job.toml").write_text(keys)
    for rise in (0, 1):
        raster(tmp_path / "dem.tif", lambda x, y, rise=rise: land(x, y) + rise)
        geokrige.run_job(tmp_path / "job.toml", workers=1)
        with (
            rasterio.open(tmp_path / "maps/1/prediction.tif") as wet,
            rasterio.open(tmp_path / "maps/2/prediction.tif") as dry,
        ):
            assert 0 <= wet.read().min() < wet.read().mean() < rise + 1
            np.testing.assert_allclose(dry.read().ravel(), land(*stations.centres(50).T) + rise - 9, rtol=1e-6)


@pytest.mark.parametrize(
    ("fitted", "asked", "words"),
    [
        ({}, {"above": 1, "below": 2}, "Give one"),
        ({"indicator": 11}, {"above": 1}, "probability"),
        ({}, {"below": "lost.tif"}, "below.*lost.tif"),
        ({}, {"below": "1,5"}, "not a number"),
        ({"ceiling": gpd.GeoSeries([WHOLE])}, {}, "neither a number nor a raster"),
    ],
)
def test_what_is_no_surface_is_refused(fitted, asked, words):
    with pytest.raises(InputError, match=words):
        fit(**fitted).predict(AT, **asked)


def test_many_flowing_wells_do_not_press_the_rest_against_the_ground(tmp_path):
    (table := wells()).loc[table["x"] < 200, "head"] += 2
    free, found = (fit(table, **each).predict(AT) for each in ({}, {"ceiling": raster(tmp_path / "dem.tif")}))
    np.testing.assert_allclose(found["lower"], np.minimum(free["lower"], land(AT["x"], AT["y"])), atol=1e-9)
