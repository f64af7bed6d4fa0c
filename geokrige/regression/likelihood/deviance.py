"""Fitting a kernel by likelihood, with the coefficients and the variance profiled out.

The full likelihood is that of Mardia and Marshall (1984), the restricted one (REML) Patterson and Thompson's (1971).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from geokrige.regression.likelihood.densities import Density, Whitened, with_prior
from geokrige.runtime.arrays import Floats
from geokrige.runtime.parallel import in_parallel
from geokrige.variogram.kernels.kernel import Kernel

K_co = TypeVar("K_co", bound=Kernel, covariant=True)

_STEP = 1e-6
_IMPOSSIBLE = 1e12


class Parametric(Protocol[K_co]):
    """Kernels as a function of a vector without units."""

    @property
    def bounds(self) -> Floats:
        """The lowest and highest value of each element, shape (k, 2)."""

    @property
    def relative(self) -> bool:
        """Whether a factor on all variances is left out of the vector, to be found in closed form."""

    def kernel(self, vector: Floats, factor: float = 1.0) -> K_co:
        """Return the kernel that a vector stands for, with its variances multiplied."""

    def penalty(self, vector: Floats) -> float:
        """Return what a prior adds to the deviance."""


@dataclass(frozen=True)
class Optimum(Generic[K_co]):
    """The likeliest kernel, and -2 ln likelihood there."""

    kernel: K_co
    deviance: float
    converged: bool
    vector: Floats


@dataclass(frozen=True, eq=False)
class Likelihood(Generic[K_co]):
    """The deviance, -2 ln likelihood, as a function of a kernel's open parameters."""

    density: Density
    parameters: Parametric[K_co]
    restricted: bool

    def maximise(self, start: Floats, tolerance: float) -> Optimum[K_co]:
        """Climb from a start until a step gains less deviance than the tolerance."""
        from scipy.optimize import minimize

        visited: list[tuple[float, float, Floats]] = []

        def objective(vector: Floats) -> tuple[float, Floats]:
            deviance, factor, gradient = self.evaluate(vector, gradient=True)
            visited.append((deviance, factor, vector.copy()))
            return (deviance - visited[0][0]) / size, gradient / size

        # L-BFGS-B's first step is as long as the gradient, so the deviance is scaled down to keep that step short.
        size = 50.0 + len(self.density.noise) / 20
        converged = True
        if len(start):
            limits = {"ftol": tolerance / size, "gtol": 0.1 * math.sqrt(tolerance) / size, "maxfun": 200, "maxcor": 20}
            result = minimize(
                objective, start, jac=True, method="L-BFGS-B", bounds=self.parameters.bounds, options=limits
            )
            # Status 1 is running out of steps. A line search also fails at an optimum that is a kink, which is fine.
            converged = result.status != 1
        else:
            objective(start)
        deviance, factor, vector = min(visited, key=lambda visit: visit[0])
        kernel = self.parameters.kernel(vector, factor)
        if deviance >= _IMPOSSIBLE:
            raise kernel.singular(self.density.samples.locations.dimensions)
        return Optimum(kernel, deviance, converged, vector)

    def evaluate(self, vector: Floats, *, gradient: bool = False) -> tuple[float, float, Floats]:
        """Return the deviance, the profiled factor on all variances, and if asked the gradient."""
        density, kernel = self.density, self.parameters.kernel(vector)
        variances = self._diagonal(kernel) + density.noise
        try:
            parts = list(in_parallel(lambda each: each.whiten(kernel.pairs(each.pairs), variances), density.factors))
        except np.linalg.LinAlgError:
            return _IMPOSSIBLE, 1.0, np.zeros(len(vector))
        whitened, deviance = np.vstack([p.columns for p in parts]), sum(p.log_determinant for p in parts)
        whitened = with_prior(whitened, shrunken := density.samples.shrunken)
        y, x = whitened[:, 0], whitened[:, 1:]
        # Vecchia's subset may miss every sample of a rare class; the ridge keeps X'V^-1 X invertible then.
        information = x.T @ x + np.diag(1e-12 / variances.mean() * (np.arange(x.shape[1]) < x.shape[1] - shrunken))
        root = np.linalg.inv(np.linalg.cholesky(information)).T
        beta = root @ (y @ x @ root)
        squares = float(np.sum((y - x @ beta) ** 2))
        count = len(y) - (len(beta) if self.restricted else shrunken)
        factor = squares / count if self.parameters.relative else 1.0
        deviance += count * math.log(2 * math.pi * factor) + squares / factor + self.parameters.penalty(vector)
        mix = np.append(1, -beta)[:, None] / math.sqrt(factor)
        if shrunken and not self.restricted:  # only the learned coefficients are integrated out
            root = np.linalg.inv(np.linalg.cholesky(information[-shrunken:, -shrunken:])).T
        if shrunken or self.restricted:
            deviance -= 2 * float(np.log(root.diagonal()).sum())
            mix = np.hstack([mix, np.vstack([np.zeros((len(mix) - len(root), len(root))), root])])
        if not gradient or not len(vector):
            return deviance, factor, np.zeros(len(vector))
        return deviance, factor, self._chain(vector, kernel, parts, mix)

    def _diagonal(self, kernel: Kernel) -> Floats:
        locations = self.density.factors[0].pairs.locations
        return kernel.variance(locations) + kernel.nugget(locations)

    def _chain(self, vector: Floats, kernel: Kernel, parts: list[Whitened], mix: Floats) -> Floats:
        """Take the derivatives by each entry of V to those by the vector, with the chain rule."""

        def slopes(number: int) -> tuple[Callable[[Kernel], float], Floats]:
            by_pair, by_variance = parts[number].derivatives(mix)
            return kernel.linearised(self.density.factors[number].pairs, by_pair), by_variance

        found = list(in_parallel(slopes, range(len(parts))))
        by_variance = np.sum([each for _, each in found], axis=0)

        def linearised(at: Floats) -> float:
            near = self.parameters.kernel(at)
            off_diagonal = sum(change(near) for change, _ in found)
            return off_diagonal + float(by_variance @ self._diagonal(near)) + self.parameters.penalty(at)

        here = linearised(vector)
        steps = np.where(vector + _STEP > self.parameters.bounds[:, 1], -_STEP, _STEP)
        return np.asarray([linearised(vector + step) - here for step in np.diag(steps)] / steps)
