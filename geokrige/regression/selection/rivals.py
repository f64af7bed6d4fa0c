"""Kernels that the samples make likely, by their posterior under a wide prior."""

from dataclasses import dataclass, replace

import numpy as np

from geokrige.regression.likelihood.densities import ExactDensity
from geokrige.regression.likelihood.deviance import Likelihood, Parametric
from geokrige.regression.observations import Observations
from geokrige.regression.selection.fitter import Fitter
from geokrige.regression.selection.in_space import ROUGH, SMOOTHER
from geokrige.regression.selection.selector import candidates_for
from geokrige.runtime.arrays import Floats, evenly_spread
from geokrige.variogram.kernels.kernel import Kernel
from geokrige.variogram.model import Variogram, value_alone
from geokrige.variogram.spec import Spec
from geokrige.variogram.structure import Structure

# The prior's standard deviation in each element of the vector. For a range or a sill it is a factor of 7.
_SPREAD = 2.0
_DRAWS, _MOST_KEPT, _STEP, _TOLERANCE = 64, 12, 1e-4, 0.1
# In space alone, the prior is even in the logarithms of the range over the samples' diagonal, of the nugget over
# the signal's semivariance at a third of that diagonal, and of the two together over the samples' variance.
# It reaches from noise to a plain slope.
_PRIOR_IN_SPACE = np.log([[0.05, 30], [0.0005, 4], [0.3, 3]])


@dataclass(frozen=True, eq=False)
class _UnderPrior:
    """The same kernels, with a normal prior about a centre."""

    inner: Parametric[Kernel]
    centre: Floats

    @property
    def bounds(self) -> Floats:
        return self.inner.bounds

    @property
    def relative(self) -> bool:
        return self.inner.relative

    def kernel(self, vector: Floats, factor: float = 1.0) -> Kernel:
        return self.inner.kernel(vector, factor)

    def penalty(self, vector: Floats) -> float:
        return self.inner.penalty(vector) + float(np.sum((vector - self.centre) ** 2)) / _SPREAD**2


def likely_kernels(samples: Observations, fitted: Variogram) -> list[tuple[Kernel, float]]:
    """Return a few kernels with the logarithms of their weights. Only in space can draws cover the whole prior."""
    spec = Spec((), fitted.axis, fitted.unit, variables=samples.variables)
    if not spec.axis and spec.variables == 1:
        return _from_the_prior(Fitter(ExactDensity(samples)), fitted)
    candidates = candidates_for(Fitter.for_search(samples), spec, value_alone(fitted) if fitted.matrices else None)
    likelihood, kernels = candidates.fitter.likelihood(*candidates.prior_centre())
    return posterior_kernels(likelihood, kernels.start, _MOST_KEPT)


def _from_the_prior(fitter: Fitter, fitted: Variogram) -> list[tuple[Kernel, float]]:
    """Return the weightiest draws from the prior. They keep the fitted variogram's direction."""
    (extent, variance, _), found = fitter.sizes, list[tuple[Kernel, float]]()
    direction = next(({"azimuth": s.azimuth, "ratio": s.ratio} for s in fitted.structures), {})
    draws = np.exp(_PRIOR_IN_SPACE[:, 0] + np.ptp(_PRIOR_IN_SPACE, axis=1) * evenly_spread(_DRAWS, 3))
    for piece in (ROUGH, SMOOTHER):
        unit = Structure(piece.family, 1, 1, piece.given.get("shape"))
        spec = Spec.nested(replace(piece, given={**piece.given, **direction}, polar=fitter.samples.locations.on_earth))
        likelihood, kernels = fitter.likelihood(spec, Variogram(1, (unit,)))
        for reach, share, size in draws:
            signal = replace(unit, scale=reach * extent / unit.range)
            rise = float(Variogram(0, (signal,))(extent / 3))
            like = Variogram(share * rise, (signal,)).times(size * variance / rise / (1 + share))
            deviance, factor, _ = likelihood.evaluate(vector := kernels.parameters.vector(like))
            found.append((kernels.kernel(vector, factor), -deviance / 2))
    return sorted(found, key=lambda draw: -draw[1])[:_MOST_KEPT]


def posterior_kernels(likelihood: Likelihood[Kernel], centre: Floats, count: int) -> list[tuple[Kernel, float]]:
    """Return the weightiest draws, each with the logarithm of its weight, up to a constant.

    They come from the normal approximation at the posterior's mode, whose precision is Fisher's information plus the
    prior's. The largest importance weights are truncated, so that no one draw rules.
    """
    posterior = replace(likelihood, parameters=_UnderPrior(likelihood.parameters, centre))
    mode, bounds = posterior.maximise(centre, _TOLERANCE).vector, posterior.parameters.bounds
    root = np.linalg.cholesky(_information(posterior, mode) + np.eye(len(mode)) / _SPREAD**2)
    normals = np.random.default_rng(0).standard_normal((_DRAWS // 2, len(mode)))
    normals = np.vstack([normals, -normals]) / np.sqrt(np.mean(normals**2, axis=0))  # so few are given their moments
    vectors = (mode + np.linalg.solve(root.T, normals.T).T).clip(*bounds.T)
    deviances, factors = np.array([posterior.evaluate(vector)[:2] for vector in vectors]).T
    logs = (np.sum(normals**2, axis=1) - deviances) / 2
    best = np.argsort(-logs)[:count]
    logs = logs.clip(max=logs[best[count // 4]])
    return [(posterior.parameters.kernel(vectors[i], factors[i]), float(logs[i])) for i in best]


def _information(likelihood: Likelihood[Kernel], vector: Floats) -> Floats:
    """Return Fisher's information (k, k) in the restricted likelihood: tr(P V_i P V_j) / 2."""
    samples, parameters = likelihood.density.samples, likelihood.parameters
    at, design = samples.locations, samples.design
    learned = samples.regressors[:, design.shape[1] :]

    def covariance(where: Floats) -> Floats:
        kernel = parameters.kernel(where)
        return kernel.between(at, at) + np.diag(kernel.nugget(at) + samples.noise) + learned @ learned.T

    precision = np.linalg.inv(here := covariance(vector))
    weighted = precision @ design
    precision -= weighted @ np.linalg.solve(design.T @ weighted, weighted.T)
    slopes = np.array([precision @ (covariance(vector + step) - here) / _STEP for step in _STEP * np.eye(len(vector))])
    return np.asarray(np.tensordot(slopes, slopes, ((1, 2), (2, 1))) / 2)
