"""Fitting a coregionalisation by likelihood: of one specification, or of the candidates behind ``auto``."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from geokrige.regression.densities import Density, ExactDensity, VecchiaDensity
from geokrige.regression.fit import Regression
from geokrige.regression.gls import gls
from geokrige.regression.likelihood import Likelihood, Optimum
from geokrige.regression.observations import Observations
from geokrige.regression.selection import Candidate, open_parameters
from geokrige.regression.stacked import stacked, variable_alone
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes
from geokrige.runtime.parallel import in_parallel, serial_blas
from geokrige.runtime.progress import report
from geokrige.variogram.co_parameters import CoKernels
from geokrige.variogram.cokernel import CoKernel
from geokrige.variogram.coregionalisation import Coregionalisation, given_matrices
from geokrige.variogram.model import Structure, Variogram
from geokrige.variogram.notation import Spec, Term

# Up to these many readings of all variables the likelihood is exact: in the search, and in the final fit.
_MOST_EXACT_IN_SEARCH, _MOST_EXACT_IN_FIT = 450, 1200
_LEAST_FOR_NESTING, _MOST_PAIRED = 30, 2000
_SEARCH_TOLERANCE = 0.02
_SHRINK, _SHRINK_ANISOTROPY = 1.0, 4.0
_ROUGH, _SMOOTH = Term("exponential"), Term("matern", {"shape": 1.5})


@dataclass(frozen=True, eq=False)
class _Trial:
    """Terms to fit, and the matrices that are given: the nugget's and theirs, in the variables' own units."""

    terms: tuple[Term, ...]
    given: Sequence[Floats | None]
    restricted: bool
    automatic: bool = False

    def count(self, size: int) -> int:
        """Return the number of open parameters among so many variables."""
        shapes = sum(len(set(term.free) - {"psill"}) for term in self.terms)
        return shapes + sum(matrix is None for matrix in self.given) * size * (size + 1) // 2

    def likelihood(self, density: Density, own: Observations, start: CoKernel) -> tuple[Likelihood[CoKernel], Floats]:
        """Return the likelihood around a start, and the start's vector."""
        units = tuple(replace(term, given={**term.given, "psill": 1.0}) for term in self.terms)
        shapes = open_parameters(own, Spec(1.0, units), _SHRINK_ANISOTROPY * self.automatic)
        kernels = CoKernels(shapes, start, tuple(m is None for m in self.given), _SHRINK * self.automatic)
        return Likelihood(density, kernels, self.restricted), kernels.first

    def climb(self, density: Density, own: Observations, starts: list[CoKernel], tolerance: float) -> Optimum[CoKernel]:
        """Maximise from the best start. A long climb leaves the start's scaling behind, so it starts again."""
        options = [self.likelihood(density, own, start) for start in starts]
        likelihood, vector = options[0] if len(options) == 1 else min(options, key=lambda o: o[0].evaluate(o[1])[0])
        found = likelihood.maximise(vector, tolerance)
        if not found.converged:
            likelihood, vector = self.likelihood(density, own, found.kernel)
            found = likelihood.maximise(vector, tolerance)
        return found


def coregress(
    alone: Regression, samples: Observations, trusted: Observations, spec: Spec | None, notes: Notes
) -> Regression:
    """Fit the regression of samples that have secondaries to the ``trusted`` ones, from that of the value alone."""
    assert samples.secondaries is not None
    scales, restricted, converged = samples.secondaries.scales, alone.method != "ml", True
    ranking: tuple[Candidate, ...] = ()
    trials = [_Trial(spec.terms, given_matrices(spec, len(scales)), restricted)] if spec else _rivals(alone)
    if spec and not spec.free_count:
        structures = [Structure(term.family, **term.values({})) for term in spec.terms]
        variogram = Coregionalisation.of(structures, np.array(trials[0].given))
    else:
        with serial_blas:
            ranking, best = _fitted(alone, trusted, trials, notes)
        variogram, converged = best.kernel.variogram, best.converged
        if not converged:
            notes.warn("The likelihood did not converge. Try a simpler `variogram`, or fewer of `secondary`.")
    kernel = CoKernel.over(variogram, samples.locations, scales)
    return replace(
        alone,
        samples=samples,
        kernel=kernel,
        trend=gls(samples, kernel),
        converged=converged,
        fitted_count=ranking[0].parameters if ranking else 0,
        ranking=() if spec else ranking,
        alone=alone.variogram,
    )


def open_among(regression: Regression) -> tuple[Likelihood[CoKernel], Floats]:
    """Return the likelihood of a fitted coregionalisation with all its numbers open, and a middling vector."""
    samples, variogram = regression.samples, regression.variogram
    terms = _terms_like(variogram)
    trial = _Trial(terms, [None] * (1 + len(terms)), restricted=True, automatic=True)
    starts = _starts(trial, variogram, samples, _covariances(samples))
    return trial.likelihood(ExactDensity(stacked(samples)), variable_alone(samples, 0), starts[len(starts) // 2 + 1])


def _terms_like(variogram: Variogram) -> tuple[Term, ...]:
    return tuple(
        Term(s.family, {"shape": s.shape} if s.shape else {}, anisotropic=s.ratio != 1, polar=s.polar)
        for s in variogram.structures
    ) or (_ROUGH,)


def _rivals(alone: Regression) -> list[_Trial]:
    """Return what ``auto`` tries: one structure or two, plain or like the value's own."""
    rivals = [(_ROUGH,), _terms_like(alone.variogram)]
    if len(alone.samples) >= _LEAST_FOR_NESTING:
        rivals += [(_ROUGH, _ROUGH), (_SMOOTH, _ROUGH)]
    distinct = [terms for i, terms in enumerate(rivals) if terms not in rivals[:i]]
    return [_Trial(terms, [None] * (1 + len(terms)), alone.method != "ml", automatic=True) for terms in distinct]


def _fitted(
    alone: Regression, samples: Observations, trials: list[_Trial], notes: Notes
) -> tuple[tuple[Candidate, ...], Optimum[CoKernel]]:
    """Rank the trials by Akaike's criterion, and refit the winner with the best likelihood that can be afforded."""
    assert samples.secondaries is not None
    whole, own, size = stacked(samples), variable_alone(samples, 0), len(samples.secondaries.scales)
    exact, places = len(whole) <= _MOST_EXACT_IN_SEARCH, whole.locations.coordinates
    density = ExactDensity(whole) if exact else VecchiaDensity(whole, 1600, 16, places)
    covariances = _covariances(samples)

    def search(trial: _Trial) -> Optimum[CoKernel]:
        return trial.climb(density, own, _starts(trial, alone.variogram, samples, covariances), _SEARCH_TOLERANCE)

    found = []
    for trial, optimum in zip(trials, in_parallel(search, trials), strict=True):
        found.append((optimum.deviance + 2 * trial.count(size), trial, optimum.kernel))
        report("Fitting the secondaries", len(found), len(trials) + 1)
    found.sort(key=lambda each: each[0])
    least, trial, kernel = found[0]
    if len(whole) > _MOST_EXACT_IN_FIT:
        density = VecchiaDensity(whole, 3000, 30, kernel.frame(whole.locations))
        notes.say("Approximation: the variograms are fitted by Vecchia's likelihood, with neighbours of each variable.")
    elif not exact:
        density = ExactDensity(whole)
    best = trial.climb(density, own, [kernel], 1e-5 if exact else _SEARCH_TOLERANCE)
    report("Fitting the secondaries", len(trials) + 1, len(trials) + 1)
    return tuple(Candidate(k.variogram, t.count(size), score - least) for score, t, k in found), best


def nearby_correlations(samples: Observations) -> Floats:
    """Return the correlations (m, m) of the variables' residuals, each reading of the sparser with its nearest."""
    assert samples.secondaries is not None
    each = [variable_alone(samples, variable) for variable in range(len(samples.secondaries.scales))]
    trees = [cKDTree(one.locations.coordinates, balanced_tree=False) for one in each]
    found = np.eye(len(each))
    for pair in zip(*np.triu_indices(len(each), 1), strict=True):
        sparse, dense = sorted(pair, key=lambda variable: len(each[variable]))
        rows = each[sparse].shuffled()[:_MOST_PAIRED]
        a = each[sparse].ols_residuals[rows]
        b = each[dense].ols_residuals[trees[dense].query(trees[sparse].data[rows])[1]]
        found[sparse, dense] = found[dense, sparse] = np.mean(a * (b - b.mean())) / (a.std() * b.std() or np.inf)
    return found


def _covariances(samples: Observations) -> Floats:
    """Return a rough and safely regular covariance matrix of the variables' residuals, in their own units."""
    correlations = nearby_correlations(samples)
    eigenvalues, vectors = np.linalg.eigh(correlations)
    deviations = np.array([variable_alone(samples, i).ols_residuals.std() or 1 for i in range(len(correlations))])
    return np.asarray((vectors * eigenvalues.clip(0.05)) @ vectors.T * np.outer(deviations, deviations))


def _starts(trial: _Trial, own: Variogram, samples: Observations, covariances: Floats) -> list[CoKernel]:
    """Return kernels spread over ranges and nuggets, with the direction of the value's own variogram."""
    assert samples.secondaries is not None
    extent, count, found = samples.locations.extent, len(trial.terms), []
    turned = next(({"azimuth": s.azimuth, "ratio": s.ratio} for s in own.structures if s.ratio != 1), {"ratio": 0.8})
    for reach in (0.04, 0.12, 0.35, 1.0):
        structures = []
        for i, term in enumerate(trial.terms):
            wanted = {"psill": 1.0, "scale": 1.0, **(turned if term.anisotropic else {})}
            wanted |= {"shape": 1.0} if "shape" in term.free else {}
            wanted["scale"] = reach * extent * 6 ** (i - (count - 1) / 2)
            wanted["scale"] /= Structure(term.family, 1, 1, term.values(wanted).get("shape")).range
            structures.append(Structure(term.family, **term.values(wanted)))
        for nugget in (0.04, 0.3):
            shares = [nugget, *[(1 - nugget) / max(count, 1)] * count]
            matrices = [share * covariances if m is None else m for share, m in zip(shares, trial.given, strict=True)]
            variogram = Coregionalisation.of(structures, np.array(matrices))
            found.append(CoKernel.over(variogram, samples.locations, samples.secondaries.scales))
    return found
