"""Data and independent formulas that tests share."""

import json
from functools import cache
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import rasterio

from geokrige.variogram import Variogram

ROOT = Path(__file__).parents[1]
DATA = ROOT / "data"
PEERS = json.loads((ROOT / "tests/reference/peers.json").read_text())
SPHERICAL = "nugget(0.05) + spherical(psill=0.59, range=900)"
TARGETS = np.column_stack([PEERS["targets"]["x"], PEERS["targets"]["y"]])
TARGET_DRIFT = np.sqrt(PEERS["targets"]["dist"])


def slow(cases, *, but):
    """Mark a test's cases as slow, but for those at some positions. A tuple holds a case's several arguments."""
    return [
        pytest.param(*(case if isinstance(case, tuple) else [case]), marks=[] if i in but else pytest.mark.slow)
        for i, case in enumerate(cases)
    ]


@cache
def meuse():
    """Return the coordinates, log(zinc) and sqrt(dist) of the Meuse samples."""
    frame = gpd.read_file(DATA / "meuse/samples.shp")
    return (
        frame.get_coordinates().to_numpy(),
        np.log(frame["zinc"].to_numpy(float)),
        np.sqrt(frame["dist"].to_numpy()),
    )


def assert_equals_peer(result, peer, tolerance=1e-8):
    """Compare a prediction and its standard error with gstat's; NaN must match NaN."""
    expected = np.array([peer["prediction"], peer["variance"]], dtype=float)
    np.testing.assert_allclose(result[0], expected[0], rtol=0, atol=tolerance)
    np.testing.assert_allclose(np.sqrt(result[1]), np.sqrt(expected[1]), rtol=0, atol=tolerance)


def semivariances(variogram, a, b):
    """Return the matrix of semivariances, by rotating each lag in the plainest way."""
    variogram = Variogram.parse(variogram)
    lags = a[:, None] - b[None]
    total = variogram.nugget * lags.any(axis=2)
    for s in variogram.structures:
        turned = lags.copy()
        if s.ratio < 1:
            angle = np.radians(s.azimuth)
            turned[..., 0] = lags[..., 0] * np.sin(angle) + lags[..., 1] * np.cos(angle)
            turned[..., 1] = (lags[..., 0] * np.cos(angle) - lags[..., 1] * np.sin(angle)) / s.ratio
        total = total + Variogram(0, (s,))(np.linalg.norm(turned, axis=2))
    return total


def textbook_kriging(variogram, places, values, targets, covariates=None, at_targets=None):
    """Solve the bordered system of universal kriging in semivariances. Return the mean and the variance."""
    design = np.column_stack([np.ones(len(places)), *([] if covariates is None else [covariates])])
    wanted = np.column_stack([np.ones(len(targets)), *([] if covariates is None else [at_targets])])
    p = design.shape[1]
    left = np.block([[semivariances(variogram, places, places), design], [design.T, np.zeros((p, p))]])
    right = np.vstack([semivariances(variogram, places, targets), wanted.T])
    solution = np.linalg.solve(left, right)
    return values @ solution[:-p], np.sum(solution * right, axis=0)


def draw_field(variogram, places, seed=0):
    """Draw a Gaussian field by a Cholesky factor."""
    covariance = Variogram.parse(variogram).sill - semivariances(variogram, places, places)
    jitter = 1e-10 * np.eye(len(places))
    return np.linalg.cholesky(covariance + jitter) @ np.random.default_rng(seed).standard_normal(len(places))


def lattice(count, low=0.0, high=1000.0):
    """Return the count x count nodes of a square grid."""
    axis = np.linspace(low, high, count)
    return np.column_stack([each.ravel() for each in np.meshgrid(axis, axis)])


def scatter(count, seed=0, dimensions=2):
    """Return random places in a square or cube of side 1000."""
    return np.random.default_rng(seed).uniform(0, 1000, (count, dimensions))


ORIGIN = np.array([500_000.0, 4_400_000.0])
UTM = "EPSG:32613"
MEUSE = DATA / "meuse/samples.shp"


def points(places, crs=UTM, origin=ORIGIN, **columns):
    """Return a GeoDataFrame of places, counted from an origin."""
    geometry = gpd.points_from_xy(*(np.asarray(places) + origin).T)
    return gpd.GeoDataFrame({**columns, "geometry": geometry}, crs=crs)


def wells(count=80, seed=0):
    """Return a small layer with a correlated, positive ``head``."""
    places = scatter(count, seed)
    return points(places, head=20 + draw_field("nugget(0.05) + exponential(psill=1, scale=200)", places, seed))


def read_raster(path):
    """Return a raster's values, and the x and y of its cell centres by rasterio's own arithmetic."""
    with rasterio.open(path) as raster:
        rows, columns = np.indices(raster.shape)
        x, y = np.reshape(raster.xy(rows.ravel(), columns.ravel()), (2, *raster.shape))
        return raster.read(1), x, y


def write_raster(path, function, crs, transform, shape):
    """Write a function of the cell centres' x and y."""
    rows, columns = np.indices(shape) + 0.5
    values = function(transform.c + transform.a * columns, transform.f + transform.e * rows)
    with rasterio.open(path, "w", "GTiff", *shape[::-1], 1, crs=crs, transform=transform, dtype="float64") as raster:
        raster.write(values, 1)
    return path
