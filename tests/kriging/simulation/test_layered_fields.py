"""Realisations at several times are one joint draw."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import geokrige
from geokrige.errors import InputError
from geokrige.kriging.simulation.layered_fields import LayeredSampler
from geokrige.runtime import sizes
from geokrige.variogram import Variogram
from geokrige.variogram.kernels.domain import Domain
from geokrige.variogram.kernels.product_sum import kernel_of
from geokrige.variogram.locations import Locations
from tests.made.stations import DRIFT, SQUARE, VARIOGRAM, centres, covariance, fitted, kriged, readings

TABLE, TIMES = readings(16, 8), (2, 3.5, 15)


def test_the_layered_fields_have_the_variograms_covariance():
    cells = [(*place, time) for time in TIMES for place in centres(200)]
    at, n = np.vstack([TABLE[["x", "y", "t"]], cells]), len(TABLE)
    metric = " + exponential(psill=0.7, scale=200, time_scale=5)"
    both = " + exponential(psill=0.6, scale=900) * exponential(scale=450)"
    everywhere = Locations(at[:, :2], at[:, 2], covariates=at[:, :1])
    kernel = kernel_of(Variogram.parse(VARIOGRAM + DRIFT + metric + both), Domain(everywhere[:n], ["east"]))
    sampler = LayeredSampler(kernel, everywhere, n)
    root, lags = sampler.draw(np.eye(sampler.size)), at[:, None] - at
    expected = covariance(at, at, noise=0, drift=(at[:n, 0].mean(), at[:n, 0].std()))
    expected += 0.7 * np.exp(-np.linalg.norm(lags / [200, 200, 5], axis=2))
    expected += 0.6 * np.exp(-np.linalg.norm(lags[..., :2], axis=2) / 300)
    np.testing.assert_allclose(root.T @ root, expected, atol=1e-6)


@pytest.mark.parametrize("layered", [False, True])
def test_conditional_realisations_have_the_errors_joint_covariance(layered, monkeypatch):
    if layered:
        monkeypatch.setattr(sizes, "MOST_WITHOUT_LAYERS", 0)
    drawn = fitted(TABLE, VARIOGRAM + DRIFT).simulate(times=TIMES, cell_size=200, realizations=4000, **SQUARE)
    assert (drawn.values.shape, drawn.levels.tolist()) == ((4000, 3, 5, 5), list(TIMES))
    mean, errors = kriged(TABLE, centres(200), TIMES, drift=True)
    values, errors = drawn.values.reshape(4000, -1), errors.reshape(75, 75)
    size = np.sqrt(np.diagonal(errors).clip(0))
    assert (np.abs(values.mean(axis=0) - mean.ravel()) <= 4.5 * size / np.sqrt(4000) + 1e-3).all()
    assert (np.abs(np.cov(values.T) - errors) <= 0.09 * np.outer(size, size) + 1e-3).all()


def test_a_product_without_a_sill_adds_nothing(tmp_path):
    variogram = "exponential(psill=0, range=300) * exponential(over=time, range=5) + nugget(0.25)"
    grid = {"crs": "local", "bounds": (0, 0, 1000, 1000), "cell_size": 20}
    paths = geokrige.make_simulation(None, tmp_path, variogram=variogram, times=(0, 3), realizations=2, **grid)
    with rasterio.open(paths["realizations_3"]) as raster:
        assert raster.read().std() == pytest.approx(0.5, rel=0.05)


def test_points_have_each_their_own_time():
    targets = pd.concat([TABLE[:2], pd.DataFrame({"x": 300, "y": 200, "t": [4, 4.01, np.nan, 19]})])
    values = fitted(TABLE).simulate(targets, realizations=300).values
    np.testing.assert_allclose(values[:, :2], np.tile(TABLE["v"][:2], (300, 1)), atol=1e-3)
    assert np.isnan(values[:, 4]).all()
    assert np.std(values[:, 2] - values[:, 3]) < 0.4 < 0.8 < np.std(values[:, 2] - values[:, 5])


def test_each_time_has_its_file_and_its_rows_of_the_zones(tmp_path):
    model, options = fitted(TABLE), {"times": TIMES, "cell_size": 100, "realizations": 3, **SQUARE}
    zones = gpd.GeoDataFrame(geometry=[shapely.box(0, 0, 500, 1000), shapely.box(500, 0, 1000, 1000)])
    paths = geokrige.make_simulation(model, tmp_path, zones=zones, **options)
    drawn, rows = model.simulate(**options), pd.read_csv(paths["zone_realizations"])
    for band, name in enumerate(("2", "3.5", "15")):
        with rasterio.open(tmp_path / f"realizations_{name}.tif") as raster:
            np.testing.assert_allclose(raster.read(), drawn.values[:, band], atol=1e-5)
        east = rows.query(f"zone == 1 and time == {name}")
        np.testing.assert_allclose(east["mean"], drawn.values[:, band, :, 5:].mean(axis=(1, 2)))
    for summary in (gpd.read_file(paths["zones"]), drawn.zones(zones)):
        assert summary["time"].tolist() == [2, 2, 3.5, 3.5, 15, 15]
        assert summary["mean"].iloc[4] == pytest.approx(drawn.values[:, 2, :, :5].mean())
    with pytest.warns(match="also holds realizations_15.tif"):
        geokrige.make_simulation(model, tmp_path, **options | {"times": "2,3.5"}, overwrite=True)


def test_unconditional_fields_are_correlated_in_time(tmp_path):
    variogram = "nugget(0.5) * nugget(over=time) + exponential(psill=1, scale=10) * exponential(over=time, scale=12h)"
    times = "2020-01-01..2020-01-02/12h"
    options = {"variogram": variogram, "mean": 5, "crs": "local", "cell_size": 25, "realizations": 8, **SQUARE}
    paths = geokrige.make_simulation(None, tmp_path, times=times, **options)
    assert list(paths) == [f"realizations_2020-01-0{each}0000" for each in ("1T00", "1T12", "2T00")]
    fields = np.array([rasterio.open(path).read().ravel() for path in paths.values()])
    lags = np.abs(np.arange(3)[:, None] - np.arange(3))
    np.testing.assert_allclose(np.cov(fields), np.exp(-lags) + 0.5 * np.eye(3), atol=0.06)
    assert fields.mean() == pytest.approx(5, abs=0.05)


@pytest.mark.parametrize(
    ("variogram", "options", "message"),
    [
        (VARIOGRAM, {}, "name the `times`"),
        (VARIOGRAM, {"depths": 1}, "name the `times`"),
        (VARIOGRAM, {"times": "2020-01-01"}, "need a unit"),
        (VARIOGRAM, {"times": "0..300/1"}, "At most 200"),
        (VARIOGRAM + DRIFT, {"times": 1}, "no drift"),
        ("nugget(1)", {"times": 1}, "a part over time"),
    ],
)
def test_unconditional_fields_need_levels_that_suit_the_variogram(tmp_path, variogram, options, message):
    with pytest.raises(InputError, match=message.replace("`", ".?")):
        geokrige.make_simulation(None, tmp_path, variogram=variogram, crs="local", **SQUARE, **options)
