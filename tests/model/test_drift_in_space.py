"""A coefficient that varies in space, with no time or depth."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import geokrige
from geokrige import GeokrigeWarning, InputError
from tests.support import draw_field, scatter

GIVEN = "nugget(0.1) + exponential(psill=1, scale=200) + drift(psill=0.3, of=e) * exponential(scale=150)"
BOUNDS = (0, 0, 1000, 1000)


def covariate(xy):
    return np.sin(xy[:, 0] / 37) * np.cos(xy[:, 1] / 23)


def fitted(xy, values, variogram=GIVEN):
    table = pd.DataFrame(xy, columns=["x", "y"]).assign(z=values)
    return geokrige.fit(table, "z", crs="local", variogram=variogram, covariates=["e=sin(x / 37) * cos(y / 23)"])


def test_a_grid_large_enough_for_the_fast_path_is_the_dense_solution():
    xy, values = scatter(700), np.random.default_rng(0).normal(size=700)
    surface = fitted(xy, values).predict_grid(bounds=BOUNDS, cell_size=10)
    diagonal = np.column_stack([np.arange(5, 1000, 10), np.arange(995, 0, -10)])
    e = covariate(places := np.vstack([xy, diagonal]))
    z, h = (e - e[:700].mean()) / e[:700].std(), cdist(places, places)
    covariance = 0.1 * (h == 0) + np.exp(-h / 200) + 0.3 * np.outer(z, z) * np.exp(-h / 150)
    rows = np.vstack([covariance[:700], np.ones(800), e])
    system = np.hstack([rows[:, :700], np.vstack([rows[700:, :700].T, np.zeros((2, 2))])])
    weights = np.linalg.solve(system, rows[:, 700:])
    variance = covariance.diagonal()[700:] - np.sum(weights * rows[:, 700:], axis=0)
    np.testing.assert_allclose(surface.prediction.diagonal(), values @ weights[:700], rtol=0, atol=1e-8)
    np.testing.assert_allclose(surface.std_error.diagonal() ** 2, variance, rtol=0, atol=1e-8)


def test_a_fitted_drift_is_shown_and_not_called_a_rising_variogram():
    xy = scatter(60)
    values = draw_field("exponential(psill=1, scale=100)", xy) + 4 * covariate(xy) * np.sin(xy[:, 0] / 200)
    model = fitted(xy, values, "nugget + exponential(scale=100) + drift(of=e) * exponential(scale=300)")
    assert "drift(" in next(line for line in model.decisions if line.startswith("Variogram"))
    assert "still rising" not in model.summary()


def test_the_means_of_cells_are_said_to_be_approximate():
    model = fitted(scatter(30), np.arange(30.0))
    with pytest.warns(GeokrigeWarning, match="each cell's mean covariate"):
        model.predict_grid(bounds=BOUNDS, cell_size=250, block=True, discretization=2)


def test_a_drift_of_classes_is_refused_as_that():
    table = pd.DataFrame(scatter(30), columns=["x", "y"]).assign(z=np.arange(30.0), e=list("abc") * 10)
    with pytest.raises(InputError, match="that covariate is of classes"):
        geokrige.fit(table, "z", crs="local", variogram=GIVEN, covariates=["e"])
