"""Climbing the likelihood of a specification."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from geokrige.regression.likelihood.densities import Density
from geokrige.regression.likelihood.deviance import Likelihood
from geokrige.regression.observations import Observations
from geokrige.regression.selection.effort import Effort, effort_for
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes
from geokrige.runtime.parallel import in_parallel
from geokrige.variogram.elements import Matrix
from geokrige.variogram.kernels.domain import Domain
from geokrige.variogram.kernels.product_sum import ProductSumKernel, kernel_of
from geokrige.variogram.kernels.stationary import VariogramKernel
from geokrige.variogram.model import Variogram
from geokrige.variogram.parameters import Parameters
from geokrige.variogram.spec import Spec


@dataclass(frozen=True)
class Prior:
    """The weights of the penalties that steady a choice.

    Attributes
    ----------
    anisotropy : float
        On the squared logarithm of each ratio. 4 is a normal prior with a standard deviation of 1/2.
    ranges : float
        On that of each range over its ``centre``'s, which by default is where the climb starts.
    dependence : float
        On correlations among variables that are near 1 or -1.
    """

    anisotropy: float = 0.0
    ranges: float = 0.0
    dependence: float = 0.0
    centre: Callable[[Spec], Variogram] | None = None


@dataclass(frozen=True)
class Fit:
    """The likeliest variogram of a specification, -2 ln likelihood there, and what a choice adds to that."""

    spec: Spec
    variogram: Variogram
    deviance: float = 0.0
    converged: bool = True
    handicap: float = 0.0


@dataclass(frozen=True, eq=False)
class Kernels:
    """The kernels of a specification's open parameters, for a climb that starts near ``like``."""

    parameters: Parameters
    domain: Domain
    like: Variogram
    prior: Prior = Prior()

    @property
    def bounds(self) -> Floats:
        """Those of the parameters."""
        return self.parameters.bounds

    @property
    def relative(self) -> bool:
        """Whether the parameters leave out a factor on all variances."""
        return self.parameters.relative

    @cached_property
    def start(self) -> Floats:
        """The vector nearest to ``like``."""
        return self.parameters.vector(self.like)

    def kernel(self, vector: Floats, factor: float = 1.0) -> VariogramKernel | ProductSumKernel:
        """Return the kernel that a vector stands for, with its variances multiplied."""
        variogram = self.parameters.variogram(vector)
        return kernel_of(variogram if factor == 1 else variogram.times(factor), self.domain)

    @cached_property
    def _normal_prior(self) -> tuple[Floats, Floats]:
        """Each element's weight and centre."""
        prior, parameters = self.prior, self.parameters
        directed = np.isin(parameters.names, ("ratio", "axes", "diagonals"))
        weights = np.where(directed, prior.anisotropy, prior.ranges * ~np.isin(parameters.names, "psill"))
        centre = parameters.vector(prior.centre(parameters.spec)) if prior.centre else self.start
        return weights, np.where(directed, 0, centre)

    def penalty(self, vector: Floats) -> float:
        """Return what the prior adds to the deviance."""
        weights, centre = self._normal_prior
        found = float(weights @ (vector - centre) ** 2)
        if self.prior.dependence:
            sills, parts = self.parameters.values(vector)[0], self.parameters.sills.items()
            found += self.prior.dependence * sum(m.dependence(sills[i]) for i, m in parts if isinstance(m, Matrix))
        return found


@dataclass(frozen=True, eq=False)
class Fitter:
    """Climbs the likelihood under one density."""

    density: Density
    restricted: bool = True
    prior: Prior = Prior()

    @classmethod
    def for_search(cls, samples: Observations, restricted: bool = True) -> Self:
        """Return one whose density is cheap enough to try many variograms on."""
        effort = effort_for(samples)
        return cls(effort.make(samples, effort.search, samples.locations.coordinates), restricted)

    @property
    def samples(self) -> Observations:
        """Those that the density stands for."""
        return self.density.samples

    @property
    def effort(self) -> Effort:
        """How much work a fit of them may take."""
        return effort_for(self.samples)

    @cached_property
    def sizes(self) -> tuple[float, float, float]:
        """The value's extent, variance and span along any axis, which are the parameters' units."""
        own = self.samples.each[0]
        span = 0.0 if own.locations.axis is None else float(np.ptp(own.locations.axis))
        return own.locations.extent or 1.0, float(np.mean(own.ols_residuals**2)), span or 1.0

    def likelihood(self, spec: Spec, like: Variogram) -> tuple[Likelihood[VariogramKernel | ProductSumKernel], Kernels]:
        """Return a specification's likelihood. If all variances are open, their common factor has a closed form."""
        nugget, *others = (spec.pieces[i] for first, *_ in spec.brackets for i in first)
        scalable = nugget.psill in (None, 0) and all(piece.psill is None for piece in others)
        relative = scalable and not spec.axis and spec.variables == 1 and not self.samples.noise.any()
        relative &= not self.samples.shrunken  # whose prior is not among those variances
        if self.samples.locations.on_earth:
            spec = spec.changed(replace(piece, polar=piece.polar or piece.anisotropic) for piece in spec.pieces)
        kernels = Kernels(Parameters(spec, *self.sizes, relative, like), self.samples.domain, like, self.prior)
        return Likelihood(self.density, kernels, self.restricted), kernels

    def deviance(self, spec: Spec, like: Variogram) -> float:
        """Return the deviance of the specification's variogram that is nearest to another."""
        likelihood, kernels = self.likelihood(spec, like)
        return likelihood.evaluate(kernels.start)[0]

    def climb(self, spec: Spec, likes: Sequence[Variogram], tolerance: float | None = None, tries: int = 1) -> Fit:
        """Maximise the likelihood from the best ``tries`` of some starts."""
        tolerance = tolerance or self.effort.tolerance
        starts = list({each[1].start.tobytes(): each for each in (self.likelihood(spec, v) for v in likes)}.values())
        if len(starts) > 1:
            deviances = list(in_parallel(lambda each: each[0].evaluate(each[1].start)[0], starts))
            starts = [starts[i] for i in np.argsort(deviances, kind="stable")[:tries]]
        optima = in_parallel(lambda each: each[0].maximise(each[1].start, tolerance), starts)
        best = min(optima, key=lambda optimum: optimum.deviance)
        if not best.converged and spec.variables > 1:  # a long climb leaves the scaling of its matrices behind
            likelihood, kernels = self.likelihood(spec, best.kernel.variogram)
            best = likelihood.maximise(kernels.start, tolerance)
        return Fit(starts[0][1].parameters.spec, best.kernel.variogram, best.deviance, best.converged)

    def polished(self, rough: Fit, tolerances: tuple[float, float], notes: Notes) -> Fit:
        """Climb again with the best likelihood that can be afforded."""
        samples, (search, final) = self.samples, (self.effort.search, self.effort.final)
        if len(samples) <= search.most_exact:
            return self.climb(rough.spec, [rough.variogram], tolerances[0])
        density = self.effort.make(samples, final, kernel_of(rough.variogram, samples.domain).frame(samples.locations))
        if len(samples) > final.most_exact:
            sizes = {"conditionals": min(len(samples), final.size), "readings": len(density.noise)}
            notes.say(
                f"Approximation: {self.effort.approximation.format(**sizes, neighbors=final.neighbors)}.",
                "approximation",
            )
        return replace(self, density=density).climb(rough.spec, [rough.variogram], tolerances[1])
