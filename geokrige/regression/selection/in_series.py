"""The candidates for readings with a time or a depth: every term that they could tell apart, less those not needed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from geokrige.regression.likelihood.blocks import BlockDensity, each_place_once
from geokrige.regression.observations import Observations
from geokrige.regression.selection.candidates import LEAST_TO_REJECT, Candidates, Stage, Trial
from geokrige.regression.selection.fitter import Fit, Fitter, Prior
from geokrige.regression.selection.in_space import LEAST_FOR_ANISOTROPY, SMOOTH
from geokrige.variogram.model import Variogram, sum_of
from geokrige.variogram.parameters import guessed
from geokrige.variogram.spec import Piece, Product, Spec
from geokrige.variogram.terms import ALONG, SPACE, Term

_MOST_DRIFTS, _MOST_PLACES_ONCE = 3, 500
_LEAST_FOR_ALL_TERMS, _LEAST_FOR_TWO_PRODUCTS, _LEAST_REPEATS = 40, 300, 5
_HANDICAP, _RIVALS_TOLERANCE = 10, 0.2
_OWN, _IN_TIME = Piece(), Piece("exponential", ALONG)


class InSeries(Candidates):
    """Sums of products of exponentials, which a smoother or a directed rival must clearly beat."""

    @property
    def prior(self) -> Prior:
        """A normal one on the logarithm of each range, with a standard deviation of 3."""
        return Prior(anisotropy=0.1, ranges=0.1, centre=self._guess)

    @property
    def stages(self) -> Sequence[Stage]:
        rivals = (partial(self._rival, change) for change in (self._smooth_along, self._smooth, self._directed))
        return lambda _: [Trial(self._first)], *rivals

    @property
    def _first(self) -> Spec:
        """All terms; of few readings, only one product in space, and any that belongs to a place."""
        spec = self._all_terms
        if len(self.samples) >= _LEAST_FOR_ALL_TERMS:
            return spec
        return replace(
            spec, products=(spec.products[2], *(p for p in spec.products if p == (_OWN,)), spec.products[-1])
        )

    @property
    def _all_terms(self) -> Spec:
        """Every term that the samples could tell from the others. The last is a reading's noise."""
        n, repeated = len(self.samples), len(self.samples.domain.network.successive[0])
        space, own = (
            Piece(self.spec.family or "exponential"),
            [(_OWN,), (_OWN, _IN_TIME)] * (repeated >= _LEAST_REPEATS),
        )
        terms: list[Product] = [
            (space,),
            (_IN_TIME,),
            *[(space, _IN_TIME)] * (1 + (n >= _LEAST_FOR_TWO_PRODUCTS)),
            *own,
        ]
        steady = sorted(static_covariates(self.samples), key=lambda name: name in ("x", "y", "z"))
        terms += [(Piece("drift", of=name), _IN_TIME) for name in steady[:_MOST_DRIFTS] if repeated]
        return replace(self.spec, products=(*terms, (_OWN, Piece(over=ALONG))))

    @cached_property
    def _variances(self) -> tuple[float, float]:
        """The residuals' variance within a place, and their semivariance from one reading to the next."""
        network, residuals, variance = self.samples.domain.network, self.samples.ols_residuals, self.fitter.sizes[1]
        (earlier, later), means = network.successive, np.bincount(network.place, residuals) / np.diff(network.starts)
        within = np.sum((residuals - means[network.place]) ** 2) / len(later) if len(later) else variance / 2
        stepwise = np.mean((residuals[later] - residuals[earlier]) ** 2) / 2 if len(later) else within
        return max(float(within), 1e-8 * variance), max(float(stepwise), 1e-8 * variance)

    def _guess(self, spec: Spec, reach: float = 0.3, steps: float = 8) -> Variogram:
        """Return a start. Each further product of a kind is shorter in space and longer along the axis."""
        (extent, variance, span), (within, stepwise) = self.fitter.sizes, self._variances
        sizes, reaches, lags, kinds = [], [], [], []
        for pieces, brackets in zip(spec.products, spec.brackets, strict=True):
            kinds.append(kind := [(piece.over, piece.traits is None) for piece in pieces])
            again, moves = kinds.count(kind) - 1, any(piece.over != SPACE for piece in pieces)
            size = within / 3 if moves else max(variance - within, variance / 20)
            size = min(size, stepwise) if moves and not any(piece.traits for piece in pieces) else size
            sizes.append(size * (1 if pieces[0].traits else 0.2))
            reaches += [reach * extent / 3 ** (again + j) for bracket in brackets for j in range(len(bracket))]
            lags.append(min(steps * self.samples.domain.network.step * 8**again, 2 * span))
        one_open = any(not p.polar and ("azimuth" in p.free) != ("ratio" in p.free) for p in spec.pieces)
        turned = {"azimuth": 45, "ratio": 0.7} if one_open and not self.samples.locations.on_earth else {}
        return guessed(spec, sizes, reaches, lags, **turned)

    def starts(self, spec: Spec) -> list[Variogram]:
        return [self._guess(spec, reach, steps) for reach in (0.1, 0.4, 1.5) for steps in (3, 12, 50)]

    def prior_centre(self) -> tuple[Spec, Variogram]:
        return self._all_terms, self._guess(self._all_terms)

    def multistart(self, spec: Spec, tries: int = 1, tolerance: float | None = None) -> Fit:
        return self._restarted(self.fitter, super().multistart(spec, tries, tolerance), tolerance)

    def _restarted(self, fitter: Fitter, fit: Fit, tolerance: float | None = None) -> Fit:
        """Restart from a plateau of the likelihood: far below the samples' spacing, a range has no slope."""
        likelihood, kernels = fitter.likelihood(fit.spec, fit.variogram)
        vector, short = kernels.start, kernels.parameters.vector(self._guess(fit.spec, 0.1, 2))
        least = fit.deviance - 1
        for i in np.flatnonzero(~np.isin(kernels.parameters.names, "psill") & (vector < short - 1)):
            moved = np.where(np.arange(len(vector)) == i, short, vector)
            if (deviance := likelihood.evaluate(moved)[0]) < least:
                vector, least = moved, deviance
        return (
            fit
            if vector is kernels.start
            else fitter.climb(fit.spec, [kernels.parameters.variogram(vector)], tolerance)
        )

    def simplified(self, fit: Fit) -> Fit:
        """Drop each term without which the likelihood hardly falls, even before the others make up for it."""
        for i in reversed(range(len(fit.spec.products) - 1)):
            spec = replace(fit.spec, products=fit.spec.products[:i] + fit.spec.products[i + 1 :])
            rest = sum_of(fit.variogram.terms[:i] + fit.variogram.terms[i + 1 :], spec)
            if len(rest.terms) > 1 and (deviance := self.fitter.deviance(spec, rest)) < fit.deviance + 0.5:
                fit = Fit(spec, rest, deviance, fit.converged)
        return fit

    def _rival(self, change: Callable[[Fit], Spec], ranked: list[Fit]) -> list[Trial]:
        leader = ranked[0]
        if (rival := change(leader)) == leader.spec:
            return []
        handicap = _HANDICAP * (1 if change == self._smooth_along else self._recounts(leader.variogram))
        return [Trial(rival, [leader.variogram], leader.handicap + handicap, _RIVALS_TOLERANCE)]

    def _smooth_along(self, fit: Fit) -> Spec:
        return _smoothed(fit.spec, ALONG)

    def _smooth(self, fit: Fit) -> Spec:
        return fit.spec if fit.spec.family else _smoothed(fit.spec, SPACE)

    def _directed(self, fit: Fit) -> Spec:
        """Let the strongest structure in space have a direction."""
        products, places = list(fit.spec.products), len(self.samples.domain.network.places)
        spatial = [i for i, (first, *_) in enumerate(products) if first.traits and first.over == SPACE]
        if not spatial or fit.spec.family or places < LEAST_FOR_ANISOTROPY:
            return fit.spec
        i = max(spatial, key=lambda i: fit.variogram.terms[i].value_sill)
        products[i] = (replace(products[i][0], anisotropic=True), *products[i][1:])
        return replace(fit.spec, products=tuple(products))

    def _recounts(self, variogram: Variogram) -> float:
        """Return how many times over the blocks count the evidence on a variogram's structures in space.

        What lasts through the record is met again in every block that holds the same places.
        """
        density = self.fitter.density
        assert isinstance(density, BlockDensity)
        shared = [term for term in variogram.terms if term.over(SPACE) and not term.is_own]
        return 1 + self._lasting_share(shared) * (density.blocks_a_place - 1)

    def _lasting_share(self, terms: Sequence[Term]) -> float:
        """Return the share of some fields' variance that differs among places and lasts a third of the record."""
        lag, total = np.array([self.fitter.sizes[2] / 3]), 0.0
        for term in (term for term in terms if term.over(SPACE)):
            along = (factor.structure for factor in term.over(ALONG))
            total += term.value_sill * math.prod(s.correlation(lag / s.scale)[0] if s else 0 for s in along)
        return total / (sum(term.value_sill for term in terms) or 1.0)

    def finished(self, fit: Fit) -> Fit:
        """Choose and fit again what never changes, where that rules, as it does among water levels.

        The blocks meet the places of a cluster many times, and lonely ones seldom. One exact block counts each once.
        """
        samples, terms = self.samples, fit.variogram.terms
        if len(samples) <= self.fitter.effort.final.most_exact or self._lasting_share(terms) <= 0.5:
            return fit
        once = BlockDensity(samples, [each_place_once(samples, _MOST_PLACES_ONCE)])
        fitter = replace(self.fitter, density=once)
        held = [
            tuple(Piece.fixed(f, None if i else t.value_sill) for i, f in enumerate(t.factors))
            for t in terms
            if t.moves
        ]
        spec = replace(fit.spec, products=((Piece(fit.spec.family or "exponential"),), (_OWN,), *held))
        best = self._restarted(fitter, fitter.climb(spec, self.starts(spec), tries=2))
        for change in (self._smooth, self._directed):
            lasting = change(replace(best, spec=replace(spec, products=best.spec.products[:1]))).products
            if lasting != best.spec.products[:1]:
                rival = fitter.climb(replace(spec, products=(*lasting, *spec.products[1:])), [best.variogram])
                best = (
                    rival if rival.deviance + self.cost(rival) + _HANDICAP < best.deviance + self.cost(best) else best
                )
        moving = (each for each, term in zip(fit.spec.products, terms, strict=True) if term.moves)
        return replace(fit, spec=replace(spec, products=(*best.spec.products[:2], *moving)), variogram=best.variogram)

    def without_correlation(self, ranked: list[Fit]) -> list[Fit]:
        """That takes a fit of its own, which is spared where near places are clearly more alike than far ones."""
        near, far = ranked[0].variogram([self.samples.spacing, self.fitter.sizes[0] / 3])
        if near < 0.6 * far or len(self.samples.domain.network.places) < LEAST_TO_REJECT:
            return []
        products = (each for each in self._all_terms.products if not (each[0].traits and each[0].over == SPACE))
        spec = replace(self.spec, products=tuple(products))
        return [self.simplified(self.fitter.climb(spec, [self._guess(spec)], _RIVALS_TOLERANCE))]


def _smoothed(spec: Spec, over: str) -> Spec:
    return spec.changed(replace(SMOOTH, over=over) if p.traits and p.over == over else p for p in spec.pieces)


def static_covariates(samples: Observations) -> list[str]:
    """Return the covariates that are a property of the place, and whose names the notation can hold."""
    steady = np.ones(len(samples.names), bool)
    if samples.locations.axis is not None:
        earlier, later = (samples.covariates[rows] for rows in samples.domain.network.successive)
        steady = (np.abs(earlier - later) <= 1e-9 * samples.covariates.std(axis=0)).all(axis=0)
    names = (name.lower() for name, is_steady in zip(samples.names, steady, strict=True) if is_steady)
    return [name for name in names if name.isidentifier() and "é" not in name]
