"""Kernels that the samples make likely, from the posterior of any `Parametric` under a wide prior."""

from dataclasses import dataclass, replace

import numpy as np

from geokrige.regression.likelihood import Likelihood, Parametric
from geokrige.runtime.arrays import Floats
from geokrige.variogram.kernel import Kernel

# The prior's standard deviation in each element of the vector. For a range or a sill it is a factor of 7.
_SPREAD = 2.0
_DRAWS, _STEP, _TOLERANCE = 64, 1e-4, 0.1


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

    def covariance(where: Floats) -> Floats:
        kernel = parameters.kernel(where)
        return kernel.between(at, at) + np.diag(kernel.nugget(at) + samples.noise)

    precision = np.linalg.inv(here := covariance(vector))
    weighted = precision @ design
    precision -= weighted @ np.linalg.solve(design.T @ weighted, weighted.T)
    slopes = np.array([precision @ (covariance(vector + step) - here) / _STEP for step in _STEP * np.eye(len(vector))])
    return np.asarray(np.tensordot(slopes, slopes, ((1, 2), (2, 1))) / 2)
