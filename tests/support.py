"""Data and independent formulas that tests share."""

import json
from functools import cache
from pathlib import Path

import geopandas as gpd
import numpy as np

from geokrige.variogram import Variogram

ROOT = Path(__file__).parents[1]
DATA = ROOT / "data"
PEERS = json.loads((ROOT / "tests/reference/peers.json").read_text())
SPHERICAL = "nugget(0.05) + spherical(psill=0.59, range=900)"
TARGETS = np.column_stack([PEERS["targets"]["x"], PEERS["targets"]["y"]])
TARGET_DRIFT = np.sqrt(PEERS["targets"]["dist"])


@cache
def meuse():
    """Return the coordinates, log(zinc) and sqrt(dist) of the Meuse samples."""
    frame = gpd.read_file(DATA / "meuse/samples.shp")
    return frame.get_coordinates().to_numpy(), np.log(frame["zinc"].to_numpy(float)), np.sqrt(frame["dist"].to_numpy())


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
