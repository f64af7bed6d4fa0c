"""A kernel that the package has never seen goes through the fit, each search, leave-one-out and simulation."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from geokrige.kriging import Kriging
from geokrige.kriging.dense import interpolation
from geokrige.kriging.patches import smooth
from geokrige.kriging.simulation.realizations import conditional_fields
from geokrige.options import SimulationOptions
from geokrige.regression import Regression
from geokrige.regression.likelihood.densities import ExactDensity, VecchiaDensity
from geokrige.regression.likelihood.deviance import Likelihood
from geokrige.regression.observations import Observations
from geokrige.regression.trend.gls import gls
from geokrige.runtime import sizes
from geokrige.variogram import Structure, Variogram
from geokrige.variogram.kernels.kernel import Kernel
from geokrige.variogram.kernels.stationary import VariogramKernel
from geokrige.variogram.locations import Locations
from tests.support import lattice, scatter


@dataclass(frozen=True)
class WithMemory(Kernel):
    """A kernel in space, times a Cauchy correlation in time."""

    space: VariogramKernel
    span: float

    def pairs(self, pairs):
        times = pairs.locations.axis
        return self.space.pairs(pairs) / (1 + ((times[pairs.first] - times[pairs.second]) / self.span) ** 2)

    def nugget(self, at):
        return self.space.nugget(at)

    def kinks(self, samples, centres, corners):
        return self.space.kinks(samples, centres, corners)


class Separable:
    """The logarithms of the nugget's share, the scale and the span."""

    bounds, relative = np.array([[-8.0, 8.0]] * 3), True

    def kernel(self, vector, factor=1.0):
        nugget, scale, span = np.exp(vector)
        space = Variogram(factor * nugget, (Structure("exponential", factor, scale),))
        return WithMemory(VariogramKernel(space), span)

    def penalty(self, vector):
        return 0.0


TRUE = np.log([0.1, 300, 150])


def covariances(a, b, vector=TRUE):
    _, scale, span = np.exp(vector)
    return np.exp(-cdist(a.coordinates, b.coordinates) / scale) / (1 + ((a.axis[:, None] - b.axis) / span) ** 2)


def somewhere(count, seed):
    return Locations(scatter(count, seed), np.random.default_rng(seed + 50).uniform(0, 500, count))


def observed(count):
    at = somewhere(count, 0)
    root = np.linalg.cholesky(covariances(at, at) + 0.1 * np.eye(count))
    return Observations.of(at, 5 + root @ np.random.default_rng(3).standard_normal(count))


def regression(count):
    samples, kernel = observed(count), Separable().kernel(TRUE)
    return Regression(samples, kernel, gls(samples, kernel), "reml")


def dense(samples, targets):
    """Return ordinary kriging's mean and the covariance matrix of its errors."""
    n = len(samples)
    v = covariances(samples.locations, samples.locations) + 0.1 * np.eye(n)
    right = np.vstack([covariances(samples.locations, targets), np.ones(len(targets))])
    weights = np.linalg.solve(np.block([[v, np.ones((n, 1))], [np.ones(n), 0]]), right)
    return samples.values @ weights[:n], covariances(targets, targets) + 0.1 * np.eye(len(targets)) - weights.T @ right


@pytest.mark.parametrize("density", [ExactDensity, lambda s: VecchiaDensity(s, 90, 89, s.locations.keys)])
def test_the_fit(density):
    samples = observed(90)

    def deviance(vector):
        v = covariances(samples.locations, samples.locations, vector) + np.exp(vector[0]) * np.eye(90)
        ones = np.linalg.solve(v, np.ones(90))
        residuals = samples.values - ones @ samples.values / ones.sum()
        return np.linalg.slogdet(v)[1] + np.log(ones.sum()) + 89 * np.log(residuals @ np.linalg.solve(v, residuals))

    expected = np.exp(minimize(deviance, TRUE, method="Nelder-Mead", options={"xatol": 1e-5, "fatol": 1e-9}).x)
    kernel = Likelihood(density(samples), Separable(), True).maximise(TRUE + 1, 1e-10).kernel
    space = kernel.space.variogram
    found = space.nugget / space.structures[0].psill, space.structures[0].scale, kernel.span
    assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("search", [{}, {"search": "smooth"}, {"neighbors": 60}], ids=str)
def test_each_search_and_leave_one_out(search):
    fit, targets = regression(60), somewhere(25, 2)
    kriging, (mean, errors) = Kriging(fit, **search), dense(fit.samples, targets)
    np.testing.assert_allclose(kriging.predict(targets), [mean, errors.diagonal()], atol=1e-9)
    left_out = [dense(fit.samples.subset(np.arange(60) != i), fit.samples.locations[[i]]) for i in range(60)]
    np.testing.assert_allclose(np.transpose(kriging.leave_one_out()), [[m[0], v[0, 0]] for m, v in left_out], atol=1e-9)


def test_a_small_window_holds_the_nearest_in_space_and_time():
    fit, target = regression(60), somewhere(1, 2)
    near = np.argsort(np.linalg.norm(fit.samples.locations.keys - target.keys, axis=1))[:9]
    found = Kriging(fit, neighbors=9, local_trend=True).predict(target)
    np.testing.assert_allclose(np.ravel(found), [each.item() for each in dense(fit.samples.subset(near), target)])


def test_blended_patches(monkeypatch):
    monkeypatch.setattr(smooth, "PATCH_SIZE", 250)
    monkeypatch.setattr(sizes, "MOST_IN_ONE_PATCH", 250)
    fit, targets = regression(400), somewhere(40, 2)
    mean, errors = dense(fit.samples, targets)
    off = (Kriging(fit, search="smooth").predict(targets)[0] - mean) / np.sqrt(errors.diagonal())
    assert 1e-6 < np.sqrt(np.mean(off**2)) < 0.05


def test_interpolation_at_two_times(monkeypatch):
    solved, agree = [], interpolation._agree
    monkeypatch.setattr(interpolation, "_agree", lambda *given: solved.append(agree(*given)) or solved[-1])
    fit, cells = regression(400), lattice(100, 450, 550)
    targets = Locations(np.vstack([cells, cells]), np.repeat([100.0, 300.0], len(cells)))
    mean, errors = dense(fit.samples, targets[::211])
    np.testing.assert_allclose(np.array(Kriging(fit).predict(targets))[:, ::211], [mean, errors.diagonal()], atol=1e-4)
    assert sum(each.any() for each in solved) >= 2


def test_simulation():
    fit, targets = regression(40), Locations(450 + scatter(5, 3) / 10, np.linspace(100, 300, 5))
    batches = conditional_fields(Kriging(fit), targets, np.empty((5, 0)), SimulationOptions(realizations=4000))
    fields, (mean, errors) = np.vstack(list(batches)), dense(fit.samples, targets)
    np.testing.assert_allclose(fields.mean(axis=0), mean, atol=4 * np.sqrt(errors.max() / 4000))
    np.testing.assert_allclose(np.cov(fields.T), errors, atol=4 * errors.max() * np.sqrt(2 / 4000))
