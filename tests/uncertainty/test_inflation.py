"""Small models with a time, a depth or a secondary allow for their variogram's uncertainty too."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.special import softmax

import geokrige
from geokrige.regression.likelihood.densities import ExactDensity
from geokrige.regression.likelihood.deviance import Likelihood
from geokrige.regression.observations import Observations
from geokrige.regression.selection.rivals import posterior_kernels
from geokrige.uncertainty.inflation import Inflation
from geokrige.variogram.kernels.stationary import VariogramKernel
from geokrige.variogram.model import Variogram

pytestmark = pytest.mark.filterwarnings("ignore::geokrige.GeokrigeWarning")


class Noise:
    """A variance of exp(t), and nothing else."""

    bounds, relative = np.array([[-20.0, 20.0]]), False

    def __init__(self, region):
        self.region = region

    def kernel(self, vector, factor=1.0):
        return VariogramKernel.over(Variogram(float(np.exp(vector[0]))), self.region)

    def penalty(self, vector):
        return 0.0


def test_the_draws_have_the_posterior_that_quadrature_gives():
    values = 3 * np.random.default_rng(0).normal(size=12)
    samples = Observations.of(np.arange(12), values)
    likelihood = Likelihood(ExactDensity(samples), Noise(samples.locations), restricted=True)
    kernels, logs = zip(*posterior_kernels(likelihood, np.zeros(1), 64), strict=True)
    drawn, weights = np.log([kernel.variogram.nugget for kernel in kernels]), softmax(logs)
    t = np.linspace(-5, 10, 3001)
    density = softmax(-(11 * t + 12 * values.var() / np.exp(t) + t**2 / 4) / 2)
    assert weights @ drawn == pytest.approx(density @ t, abs=0.08)
    assert np.cov(drawn, aweights=weights, ddof=0) == pytest.approx(np.cov(t, aweights=density, ddof=0), rel=0.3)


def drawn(rng, covariance):
    return np.linalg.cholesky(covariance + 1e-9 * np.eye(len(covariance))) @ rng.normal(size=len(covariance))


def small_model(kind, seed, unit=1.0):
    """Return a model of six stations on four dates, or of twelve values with a secondary; and the truth elsewhere."""
    rng = np.random.default_rng(seed)
    scale, own = rng.choice([100, 300, 800]), rng.choice([0.02, 0.2])
    if kind == "secondary":
        xy, count = rng.uniform(0, 1000, (230, 2)), 30
        covariance = np.exp(-cdist(xy, xy) / scale) + own * np.eye(len(xy))
        other = drawn(rng, covariance)
        z = 0.9 * other + 0.44 * drawn(rng, covariance)
        z[12:count] = np.nan
    else:
        xy, count = np.vstack([rng.uniform(0, 1000, (6, 2)).repeat(4, axis=0), rng.uniform(0, 1000, (200, 2))]), 24
        other, h = np.r_[np.tile(np.arange(4), 6), rng.uniform(0, 3, 200)], cdist(xy, xy)
        along = 0.6 + 0.4 * np.exp(-np.abs(other - other[:, None]) / 3)
        z = drawn(rng, np.exp(-h / scale) * along + own * (h == 0) + 0.05 * np.eye(len(xy)))
    table = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "other": other, "z": unit * (50 + z)})
    model = geokrige.fit(table[:count], "z", x="x", y="y", crs="local", transform="none", **{kind: "other"})
    kept = ["z"] if kind == "secondary" else ["z", "other"]
    return model, gpd.GeoDataFrame(table[kept], geometry=gpd.points_from_xy(*xy.T))[count:]


def inflation_of(model):
    return model._fitted.uncertainty.calibration.inflation


@pytest.mark.parametrize("kind", ["time", "depth", "secondary"])
def test_a_small_model_gets_the_allowance_and_keeps_it(kind, tmp_path):
    model, truth = small_model(kind, 1)
    assert kind != "secondary" or model._fitted.kriging.observations.variables == 2
    assert max(inflation_of(model).factors) > 1.1
    model.save(tmp_path / "model.json")
    again = geokrige.load(tmp_path / "model.json").predict(truth)
    np.testing.assert_allclose(again["std_error"], model.predict(truth)["std_error"], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["time", "secondary"])
def test_the_allowance_does_not_depend_on_the_units(kind):
    first, second = (inflation_of(small_model(kind, 1, unit)[0]) for unit in (1, 1000))
    assert second.factors == pytest.approx(first.factors, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["time", "secondary"])
def test_over_many_small_surveys_the_standard_errors_are_the_real_ones(kind, monkeypatch):
    def mean_square():
        found = [model.predict(truth) for model, truth in (small_model(kind, seed) for seed in range(30))]
        return np.mean([((each["prediction"] - each["z"]) / each["std_error"]) ** 2 for each in found])

    assert mean_square() == pytest.approx(1, abs=0.2)
    monkeypatch.setattr(Inflation, "factor", lambda _, variance: np.ones_like(variance))
    assert mean_square() > 1.2
