"""Correlated variables drawn from a known coregionalisation, and its covariances written out plainly."""

import numpy as np
import pandas as pd

from tests.dense import exponential
from tests.support import ROOT

NUGGET = np.array([[0.2, 1.0, -0.001], [1.0, 20.0, 0.0], [-0.001, 0.0, 1e-4]])
SILL = np.array([[1.0, 8.0, -0.006], [8.0, 100.0, -0.04], [-0.006, -0.04, 1e-4]])
SCALE = 200.0
NAMES = ["v", "a", "b"]
FORMATS = ROOT / "tests/formats"


def notation(size=3):
    nugget, sill = (matrix[:size, :size].tolist() for matrix in (NUGGET, SILL))
    return f"nugget(psill={nugget}) + exponential(psill={sill}, scale={SCALE})"


def covariance(a, of_a, b, of_b, nugget=True):
    """Return the covariances between the variables ``of_a`` at the places ``a`` and others."""
    cells = np.ix_(np.broadcast_to(of_a, len(a)), np.broadcast_to(of_b, len(b)))
    together = (a[:, None] == b[None]).all(axis=2)
    return SILL[cells] * exponential(a, b, 1, SCALE) + nugget * NUGGET[cells] * together


def survey(count, seed=0, kept=(1, 1, 1)):
    """Return a table of three variables on a square of 1000, each of which is kept in a share of the rows."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, 1000, (count, 2))
    field = np.linalg.cholesky(exponential(xy, xy, 1, SCALE)) @ rng.standard_normal((count, 3))
    values = field @ np.linalg.cholesky(SILL).T + rng.standard_normal((count, 3)) @ np.linalg.cholesky(NUGGET).T
    values = np.where(rng.uniform(size=values.shape) < kept, values + np.array([10, 200, 0]), np.nan)
    return pd.DataFrame(np.column_stack([xy, values]), columns=["x", "y", *NAMES])


def stack(table, names=NAMES):
    """Return the place, variable, value and row of every reading."""
    variable, rows = np.nonzero(table[names].notna().to_numpy().T)
    return table[["x", "y"]].to_numpy()[rows], variable, table[names].to_numpy()[rows, variable], rows
