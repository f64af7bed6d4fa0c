"""Fitting a variogram with a time or a depth by likelihood, and choosing its terms under ``auto``."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from geokrige.errors import InputError, choices_hint
from geokrige.regression.axis_blocks import BlockDensity, each_place_once
from geokrige.regression.axis_fitter import MOST_EXACT, AxisFit, AxisFitter
from geokrige.regression.likelihood import Likelihood
from geokrige.regression.observations import Observations
from geokrige.regression.selection import Candidate
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.notes import Notes
from geokrige.runtime.progress import report
from geokrige.variogram.axis_kernel import AxisKernel
from geokrige.variogram.axis_model import ALONG, BOTH, SPACE, AxisVariogram
from geokrige.variogram.axis_notation import AxisSpec, Piece, Written, parse_axis_spec, structure
from geokrige.variogram.families import FAMILIES
from geokrige.variogram.model import Variogram
from geokrige.variogram.network import Network

_MOST_DRIFTS, _MOST_PLACES_ONCE = 3, 500
_LEAST_PLACES_FOR_ANISOTROPY = 30
# As in space alone, a smoother or directed rival must clearly beat the exponentials.
_HANDICAP = 10


def rough_along(samples: Observations, spec: AxisSpec, last: Sequence[Variogram]) -> AxisVariogram:
    """Return a quick fit, from the ``last`` if there is one."""
    fitter = AxisFitter(samples, spec, restricted=True)
    whole = _spelled_out(spec, fitter)
    if last and isinstance(last[0], AxisVariogram):
        return fitter.climb(whole, last[0].products, 0.5).variogram
    return fitter.best_of_starts(whole, 1, 0.5).variogram


def open_along(samples: Observations, like: AxisVariogram) -> tuple[Likelihood[AxisKernel], Floats]:
    """Return the likelihood of every term that ``auto`` knows, however few the samples are, and a middling vector."""
    fitter = AxisFitter(samples, auto := parse_axis_spec("auto", like.axis, like.unit), restricted=True)
    spec = replace(auto, products=_all_terms(samples, fitter.network, None, sparing=False))
    likelihood, parameters = fitter.likelihood(spec)
    return likelihood, parameters.vector(fitter.guess(spec))


def _spelled_out(spec: AxisSpec, fitter: AxisFitter) -> AxisSpec:
    return spec if spec.products else replace(spec, products=_all_terms(fitter.samples, fitter.network, spec.family))


def fit_along(
    samples: Observations, spec: AxisSpec, restricted: bool, notes: Notes
) -> tuple[AxisFit, tuple[Candidate, ...]]:
    """Fit a specification's open parameters, or if it has no terms choose them too. Return the ranking with it."""
    report("Fitting", 0, 6)
    fitter = AxisFitter(samples, spec, restricted)
    best = fitter.best_of_starts(_spelled_out(spec, fitter), 3 if spec.products else 1, 0.05)
    if spec.products:
        best = fitter.polished(best, 1e-7, notes)
        report("Fitting", 6, 6)
        return best, ()
    best = _pruned(fitter, best)
    tried, handicap = [(best.deviance + 2 * best.spec.free_count, best)], 0.0
    for stage, change in enumerate((_smooth_along, _smooth_in_space, _directed), 1):
        report("Fitting", stage, 6)
        if (rival := change(best, fitter)) != best.spec:
            fit = fitter.climb(rival, best.variogram.products, 0.2)
            further = handicap + _HANDICAP * (1 if change is _smooth_along else fitter.recounts(best.variogram))
            tried.append((fit.deviance + 2 * rival.free_count + further, fit))
            if min(tried, key=lambda trial: trial[0])[1] is fit:
                best, handicap = fit, further
    report("Fitting", 4, 6)
    best = fitter.polished(best, 0.01, notes)
    if len(samples) > MOST_EXACT and fitter.lasting_share(best.variogram.components) > 0.5:
        report("Fitting", 5, 6)
        best = _constant_part_refitted(fitter, best)
    report("Fitting", 6, 6)
    tried.sort(key=lambda trial: trial[0])
    tried[0] = tried[0][0], best
    return best, tuple(Candidate(fit.variogram, fit.spec.free_count, score - tried[0][0]) for score, fit in tried)


def _constant_part_refitted(fitter: AxisFitter, fit: AxisFit) -> AxisFit:
    """Choose and fit again what never changes, where that rules, as it does among water levels.

    The blocks meet the places of a cluster many times, and lonely ones seldom. One exact block counts each once.
    """
    spec, family = fit.spec, fit.spec.family
    moving = [any(c.over != SPACE for factor in factors for _, c in factor) for factors in fit.variogram.products]
    held = AxisVariogram.of(tuple(compress(fit.variogram.products, moving)), spec.axis, spec.unit)
    given = parse_axis_spec(held, spec.axis, spec.unit).products
    fitter.density = BlockDensity(fitter.samples, [each_place_once(fitter.samples, _MOST_PLACES_ONCE)])

    def with_structure(piece: Piece) -> AxisSpec:
        return replace(spec, products=(((piece,),), ((Piece(SPACE),),), *given))

    best = fitter.best_of_starts(with_structure(structure(family or "exponential")), 2, 0.05)
    for change in (_smooth_in_space, _directed):
        first = change(AxisFit(replace(best.spec, products=best.spec.products[:1]), best.variogram), fitter).pieces[0]
        if (rival := with_structure(first)) != best.spec:
            found = fitter.climb(rival, best.variogram.products, 0.05)
            if found.deviance + 2 * (rival.free_count - best.spec.free_count) + _HANDICAP < best.deviance:
                best = found
    return replace(
        fit,
        spec=replace(spec, products=(*best.spec.products[:2], *compress(spec.products, moving))),
        variogram=best.variogram,
    )


def _all_terms(
    samples: Observations, network: Network, family: str | None, *, sparing: bool = True
) -> tuple[Written, ...]:
    """Return every term that the samples could tell from the others. The last is a reading's noise."""
    space, along, own = structure(family or "exponential"), structure("exponential", ALONG), Piece(SPACE)
    noise, n = (own, Piece(ALONG)), len(samples)
    terms: list[tuple[Piece, ...]] = [(space,), (along,), (space, along)]
    terms += [(space, along)] * (n >= 300) + [(own,), (own, along)] * (len(network.successive[0]) >= 5)
    if sparing and n < 40:
        terms = [(space, along), *[(own,)] * (len(network.successive[0]) >= 5)]
    else:
        terms += [(Piece(SPACE, of=name), along) for name in steady_covariates(samples, network)[:_MOST_DRIFTS]]
    return tuple(tuple((replace(piece),) for piece in term) for term in (*terms, noise))


def steady_covariates(samples: Observations, network: Network) -> list[str]:
    """Return the covariates that are a property of the place, and whose names the notation can hold."""
    earlier, later = network.successive
    steady = np.abs(samples.covariates[earlier] - samples.covariates[later]) <= 1e-9 * samples.covariates.std(axis=0)
    found = zip(samples.names, steady.all(axis=0), strict=True)
    plain = [name.lower() for name, is_steady in found if is_steady and name.isidentifier() and "é" not in name.lower()]
    return sorted(plain, key=lambda name: name in ("x", "y", "z")) if len(later) else []


def _pruned(fitter: AxisFitter, fit: AxisFit) -> AxisFit:
    """Drop each term without which the likelihood hardly falls, even before the others make up for it."""
    for i in reversed(range(len(fit.spec.products) - 1)):
        spec = replace(fit.spec, products=fit.spec.products[:i] + fit.spec.products[i + 1 :])
        products = fit.variogram.products[:i] + fit.variogram.products[i + 1 :]
        if len(products) > 1 and (deviance := fitter.deviance(spec, products)) < fit.deviance + 0.5:
            fit = AxisFit(spec, AxisVariogram.of(products, spec.axis, spec.unit), deviance, fit.converged)
    return fit


def _swapped(spec: AxisSpec, over: str) -> AxisSpec:
    def swap(piece: Piece) -> Piece:
        return structure("matern", over, shape=1.5) if piece.term and piece.over == over else piece

    return replace(spec, products=tuple(tuple(tuple(map(swap, f)) for f in factors) for factors in spec.products))


def _smooth_along(fit: AxisFit, _: AxisFitter) -> AxisSpec:
    return _swapped(fit.spec, ALONG)


def _smooth_in_space(fit: AxisFit, _: AxisFitter) -> AxisSpec:
    return fit.spec if fit.spec.family else _swapped(fit.spec, SPACE)


def _directed(fit: AxisFit, fitter: AxisFitter) -> AxisSpec:
    """Let the strongest structure in space have a direction."""
    written, network = list(fit.spec.products), fitter.network
    spatial = [i for i, factors in enumerate(written) if factors[0][0].term and factors[0][0].over == SPACE]
    if not spatial or fit.spec.family or len(network.places) < _LEAST_PLACES_FOR_ANISOTROPY:
        return fit.spec
    i = max(spatial, key=lambda i: fit.variogram.products[i][0][0][0])
    (piece,), *rest = written[i]
    assert piece.term is not None
    term = replace(piece.term, anisotropic=True, polar=fitter.samples.locations.on_earth)
    written[i] = ((replace(piece, term=term),), *rest)
    return replace(fit.spec, products=tuple(written))


def erratic_readings(samples: Observations) -> Integers:
    """Return the readings on either side of a jump far beyond those of nearly all places, as a typing error makes.

    Places that never change, or have only non-detects, say nothing of what is usual.
    """
    network = Network.of(samples.locations)
    earlier, later = network.successive
    changes = (samples.values[later] != samples.values[earlier]) & ~(samples.vague[later] & samples.vague[earlier])
    if len(varying := np.unique(network.place[later[changes]])) < 5:
        return later[:0]
    jumps = np.abs(samples.ols_residuals[later] - samples.ols_residuals[earlier])
    largest = np.zeros(len(network.places))
    np.maximum.at(largest, network.place[later], jumps)
    # Among few places, the top tenth would be the error itself.
    wild = jumps > 6 * np.quantile(largest[varying], min(0.9, 1 - 1 / (len(varying) - 1)))
    rows = np.union1d(earlier[wild], later[wild])
    return rows if len(rows) <= len(samples) / 20 else rows[:0]


def check_along(samples: Observations, spec: AxisSpec, method: str) -> None:
    """Refuse what cannot be fitted or kriged, before any long work."""
    axis, network, dimensions = spec.axis, Network.of(samples.locations), samples.locations.dimensions
    if spec.free_count and method not in ("reml", "ml"):
        raise InputError(f"With `{axis}` the variogram is fitted by likelihood. Use `method='reml'` or ml.")
    if not spec.products and not np.ptp(network.axis):
        raise InputError(f"All samples have the same {axis}, which says nothing of any other. Drop `{axis}`.")
    constant = spec.products and all(piece.over == SPACE for piece in spec.pieces)
    if constant and len(network.successive[0]) and not samples.noise.all():
        raise InputError(
            f"Nothing in the `variogram` changes with {axis}, so a place's readings would all be equal. Multiply a "
            f"structure by one such as exponential(over={axis}), add a reading's noise as nugget * "
            f"nugget(over={axis}), or give only a family's name."
        )
    for term in (piece.term for piece in spec.pieces if piece.term and piece.term.anisotropic):
        if term.polar != samples.locations.on_earth or (term.polar and "azimuth" in term.given):
            raise InputError(
                "On the sphere, and only there, write a direction as ratio=NUMBER, polar, with no azimuth."
            )
    for piece in spec.pieces or ([structure(spec.family)] if spec.family else []):
        needed = {SPACE: dimensions, ALONG: 1, BOTH: dimensions + 1}[piece.over]
        if piece.term and FAMILIES[piece.term.family].dimensions < needed:
            raise InputError(f"The {piece.term.family} variogram is not valid in {needed} dimensions. Use exponential.")
        if piece.of and piece.of not in (steady := steady_covariates(samples, network)):
            hint = choices_hint(piece.of, steady, "Those here") if steady else "Add it to `covariates`."
            raise InputError(f"drift(of={piece.of}) needs a covariate that stays the same at each place. {hint}")
