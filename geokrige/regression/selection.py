"""Likelihood fits from end to end: of one specification, or of the candidates behind ``auto``."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from geokrige.regression.densities import Density, ExactDensity, VecchiaDensity
from geokrige.regression.likelihood import Likelihood
from geokrige.regression.observations import Observations
from geokrige.runtime.notes import Notes
from geokrige.runtime.parallel import in_parallel
from geokrige.runtime.progress import report
from geokrige.variogram.covariance import VariogramKernel
from geokrige.variogram.model import Variogram
from geokrige.variogram.notation import Spec, Term
from geokrige.variogram.parameters import Parameters, VariogramKernels

#: The families that ``auto`` starts from, rough to smooth.
CANDIDATES = (Term("exponential"), Term("spherical"), Term("matern", {"shape": 1.5}), Term("matern", {"shape": 2.5}))

#: Up to this many samples the final fit uses the exact likelihood.
_MOST_EXACT_IN_FIT = 2000
_MOST_EXACT_IN_SEARCH = 400
_LEAST_FOR_ANISOTROPY = 30
_LEAST_FOR_NESTING = 200
_SEARCH_TOLERANCE = 0.01

# Real data are neither Gaussian nor stationary, so the likelihood overstates its evidence. A model that is too smooth
# or too directed costs far more than one that is too rough. So every rival of the isotropic exponential has this
# much added to its small-sample AIC (Hurvich and Tsai 1989). docs/accuracy.md has the trial.
_HANDICAPS = {"exponential": 0, "spherical": 3, "matern": 10}
_ANISOTROPY_HANDICAP = 6
_SHRINK = 4.0  # a normal prior on ln(ratio) with standard deviation 1/2


@dataclass(frozen=True)
class Candidate:
    """A row of the ranking: a fitted variogram, and its score above the best one's."""

    variogram: Variogram
    parameters: int
    excess: float


@dataclass(frozen=True)
class SpecFit:
    """The likeliest variogram of a specification, and -2 ln likelihood there."""

    spec: Spec
    variogram: Variogram
    deviance: float
    converged: bool


def open_parameters(samples: Observations, spec: Spec, shrink: float = 0.0) -> VariogramKernels:
    """Return a specification's kernels. If all variances are open, their common factor has a closed form."""
    scalable = spec.nugget in (None, 0) and all("psill" in term.free for term in spec.terms)
    variance, region = float(np.mean(samples.ols_residuals**2)), samples.locations
    if region.on_earth:
        spec = replace(spec, terms=tuple(replace(term, polar=True) for term in spec.terms))
    parameters = Parameters(spec, region.extent, variance, scalable and not samples.noise.any())
    return VariogramKernels(parameters, region, shrink)


def climb(
    density: Density,
    spec: Spec,
    restricted: bool,
    likes: Sequence[Variogram] = (),
    *,
    shrink: float = 0.0,
    tries: int = 1,
    tolerance: float = _SEARCH_TOLERANCE,
) -> SpecFit:
    """Maximise the likelihood from the best ``tries`` of some variograms, or of many spread-out starts."""
    kernels = open_parameters(density.samples, spec, shrink)
    likelihood = Likelihood(density, kernels, restricted)
    starts = [kernels.parameters.vector(like) for like in likes] or kernels.parameters.starts()
    starts = starts if len(starts) == 1 else likelihood.best_starts(starts, tries)
    optima = in_parallel(lambda start: likelihood.maximise(start, tolerance), starts)
    best = min(optima, key=lambda optimum: optimum.deviance)
    return SpecFit(kernels.parameters.spec, best.kernel.variogram, best.deviance, best.converged)


def fit_spec(samples: Observations, spec: Spec, restricted: bool, notes: Notes) -> SpecFit:
    """Fit one specification, from the best few of many starts."""
    report("Fitting", 0, 2)
    density = search_density(samples)
    best = climb(density, spec, restricted, tries=3)
    report("Fitting", 1, 2)
    best = _polish(density, best, restricted, 0.0, 1e-9, notes)
    report("Fitting", 2, 2)
    return best


def select(samples: Observations, restricted: bool, notes: Notes) -> tuple[SpecFit, tuple[Candidate, ...]]:
    """Choose the family, smoothness, anisotropy and nesting by a penalised likelihood."""
    density = search_density(samples)
    freedom = len(samples) - len(samples.terms)
    enough = max(freedom, _LEAST_FOR_ANISOTROPY)
    tried: list[SpecFit] = []

    def score(optimum: SpecFit) -> float:
        k = optimum.spec.free_count
        handicap = sum(_HANDICAPS[t.family] + _ANISOTROPY_HANDICAP * t.anisotropic for t in optimum.spec.terms)
        # Few samples can prove nothing, so a full penalty would always pick the nugget, and with it a flat map.
        penalty = 2 * k * enough / (enough - k - 1) + handicap
        return optimum.deviance + penalty * freedom / enough

    def run(stage: int, trials: list[tuple[tuple[Term, ...], list[Variogram]]]) -> list[SpecFit]:
        found = list(in_parallel(lambda t: climb(density, Spec(None, t[0]), restricted, t[1], shrink=_SHRINK), trials))
        tried.extend(found)
        report("Fitting", stage, 6)
        return found

    report("Fitting", 0, 6)
    rough, smooth, _ = run(1, [(CANDIDATES[:1], []), (CANDIDATES[2:3], []), ((), [])])
    run(2, [(CANDIDATES[1:2], _rescaled(rough, 0.35, 0.5, 0.7, 1, 1.4)), (CANDIDATES[3:], _rescaled(smooth, 0.6, 1))])
    if freedom >= _LEAST_FOR_ANISOTROPY and samples.locations.dimensions > 1:
        plain = sorted((optimum for optimum in tried if optimum.spec.terms), key=score)
        # On many samples a family that is far behind stays behind.
        close = [o for i, o in enumerate(plain) if i < 2 or score(o) < score(plain[0]) + 20]
        run(3, [((replace(o.spec.terms[0], anisotropic=True),), [o.variogram]) for o in close])
    leader = min(tried, key=score)
    if freedom >= _LEAST_FOR_NESTING and leader.spec.terms:
        run(4, _elaborations(leader))

    tried.sort(key=score)
    ranking = tuple(Candidate(o.variogram, o.spec.free_count, score(o) - score(tried[0])) for o in tried)
    report("Fitting", 5, 6)
    best = _polish(density, tried[0], restricted, _SHRINK, 1e-6, notes)
    report("Fitting", 6, 6)
    return best, ranking


def _rescaled(optimum: SpecFit, *factors: float) -> list[Variogram]:
    nugget, (s,) = optimum.variogram.nugget, optimum.variogram.structures
    return [Variogram(nugget, (replace(s, scale=s.scale * factor),)) for factor in factors]


def _elaborations(leader: SpecFit) -> list[tuple[tuple[Term, ...], list[Variogram]]]:
    """Return the trials that add to the leader: a free smoothness, which takes longest, or a second structure."""
    (term,), (s,), nugget = leader.spec.terms, leader.variogram.structures, leader.variogram.nugget
    splits = [
        Variogram(nugget, (replace(s, psill=s.psill * share, scale=s.scale * short), replace(s, scale=s.scale * long)))
        for share, short, long in ((0.5, 0.5, 5), (0.2, 0.15, 2), (0.05, 0.04, 1.3), (1, 0.7, 15))
    ]
    rough, smooth, free = (replace(t, anisotropic=term.anisotropic) for t in (*CANDIDATES[::2], Term("matern")))
    return [((free,), [leader.variogram]), ((smooth, rough), splits), ((rough, smooth), splits)]


def search_density(samples: Observations) -> Density:
    """Return a density that is cheap enough to try many variograms on."""
    if len(samples) <= _MOST_EXACT_IN_SEARCH:
        return ExactDensity(samples)
    return VecchiaDensity(samples, 2500, 16, samples.locations.coordinates)


def _polish(
    density: Density, rough: SpecFit, restricted: bool, shrink: float, tolerance: float, notes: Notes
) -> SpecFit:
    """Refit the search's winner with the best likelihood that can be afforded."""
    samples = density.samples
    if len(samples) > _MOST_EXACT_IN_FIT:
        conditionals, neighbors = min(len(samples), 6000), 30
        search_in = VariogramKernel.over(rough.variogram, samples.locations).frame(samples.locations)
        density = VecchiaDensity(samples, conditionals, neighbors, search_in)
        notes.say(
            f"Approximation: the variogram is fitted by Vecchia's likelihood, on {conditionals:,} samples "
            f"with {neighbors} neighbours each."
        )
    elif len(samples) > _MOST_EXACT_IN_SEARCH:
        density = ExactDensity(samples)
    if len(samples) > _MOST_EXACT_IN_SEARCH:  # steps are slow, and this is still far inside the parameters' error
        tolerance = float(np.clip(tolerance * 1e4, 1e-4, 0.02))
    return climb(density, rough.spec, restricted, [rough.variogram], shrink=shrink, tolerance=tolerance)
