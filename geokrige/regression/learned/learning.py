"""Learning a trend: the trees, and the variances of two blocks of columns with normal coefficients.

One block is the standardised covariates. The other stands for a smooth function of them all: a Matern kernel at some
centres (Nystrom's method, Williams and Seeger 2001). The restricted likelihood gives each its variance. In both, the
covariates that the trees surely need weigh more, so that useless ones cost little.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, cho_solve

from geokrige.regression.learned.forest import Forest
from geokrige.regression.learned.predictors import Predictors
from geokrige.regression.learned.trend import FOREST_SHARE, LearnedTrend, matern
from geokrige.regression.observations import Observations
from geokrige.regression.outliers import outlier_rows
from geokrige.regression.selection.selector import rough_fit
from geokrige.regression.trend.gls import whiten
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.parallel import serial_blas
from geokrige.runtime.progress import report
from geokrige.variogram.kernels.kernel import Kernel
from geokrige.variogram.kernels.product_sum import kernel_of
from geokrige.variogram.model import Variogram
from geokrige.variogram.spec import Spec

_CENTRES = _MOST_COLUMNS = 128
_SCALES = (0.5, 1.5)  # of the kernel, in typical distances of a sample from the middle of the covariates' space
_MOST_ROWS, _MOST_SWAPPED = 10_000, 500
# A column of which the samples know less than this share of its prior variance is not worth kriging.
_LEAST_KNOWN = 0.01


def tree_values(samples: Observations) -> tuple[Floats, Floats]:
    """Return what trees are grown on, and its weights: the plain trend's residuals, with any blunder cut back."""
    plain = samples.learning(None)
    residuals = plain.ols_residuals
    sound = np.delete(residuals, outlier_rows(plain))
    return residuals.clip(sound.min(), sound.max()), 1 / (1 + samples.noise / (residuals.var() or 1))


def grow_forest(samples: Observations, predictors: Predictors) -> Forest:
    """Grow the trees on one variable's samples, which are those of the predictors or some of them."""
    assert samples.predictors is not None
    covariates, coordinates = predictors.split(samples.predictors[samples.order])
    values, weights = (each[samples.order] for each in tree_values(samples))
    return Forest.grown(predictors.standardised(covariates), coordinates, values, weights)


def regrown(observations: Observations) -> Observations:
    """Return some of a model's samples under trees that have seen no others."""
    if (learned := observations.learned) is None:
        return observations
    return observations.learning(replace(learned, forest=grow_forest(observations.each[0], learned.predictors)))


def forgotten(
    samples: Observations, rows: Integers, radii: Floats | None = None, groups: Integers | None = None
) -> Floats:
    """Return how the offset at some samples changes if the trees forget all within a radius of each, or in its group.

    Out-of-bag trees never saw the sample, but they did see the neighbours that validation leaves out with it.
    """
    if (learned := samples.learned) is None or samples.predictors is None or not len(rows):
        return np.zeros(len(rows))
    covariates, coordinates = learned.predictors.split(samples.predictors)
    radii = np.zeros(len(rows)) if radii is None else radii * (1 - 1e-9)  # the nearest that stays is on the rim
    groups = np.arange(len(samples)) if groups is None else groups
    z, values = learned.predictors.standardised(covariates), tree_values(samples)[0]
    return FOREST_SHARE * learned.forest.forgetting(z, coordinates, values, rows, radii, groups)


def learn(samples: Observations, predictors: Predictors, plainest: Spec) -> LearnedTrend:
    """Learn a trend from one variable's samples. Any that have an interval must have their stand-ins."""
    with serial_blas:
        report("Learning the trend", 0, 3)
        forest = grow_forest(samples, predictors)
        rows = samples.shuffled()
        rows = rows[~np.isin(rows, outlier_rows(samples))][:_MOST_ROWS]
        samples = samples.subset(_with_every_term(samples, rows))
        assert samples.predictors is not None
        covariates, coordinates = predictors.split(samples.predictors)
        z = predictors.standardised(covariates)
        offset = FOREST_SHARE * forest.predict(z, coordinates, forest.nearest(coordinates))
        rest, some = replace(samples, values=samples.values - offset), slice(_MOST_SWAPPED)
        relevance = _relevance(forest, predictors.owners, z[some], coordinates[some], tree_values(samples)[0][some])
        bases = _bases(z, predictors, relevance)

        def under(variogram: Variogram) -> LearnedTrend:
            basis, matrix, weights = _shrunken(rest, kernel_of(variogram, rest.domain), bases)
            return LearnedTrend(predictors, forest, relevance, basis.centres, basis.scale, matrix, weights)

        report("Learning the trend", 1, 3)
        first = under(variogram := rough_fit(rest, plainest))
        report("Learning the trend", 2, 3)
        learned = under(rough_fit(samples.learning(first), plainest, [variogram]))
        report("Learning the trend", 3, 3)
    return learned


def _relevance(forest: Forest, owners: Integers, z: Floats, coordinates: Floats, values: Floats) -> Floats:
    """Weigh each covariate by how surely the out-of-bag error rises when samples, in random order, swap their values.

    Among p useless covariates the square of that t statistic reaches 2 ln p, so only its excess counts. To follow less
    would fit the noise, and validation would not see it.
    """
    nearest, swapped = forest.nearest(coordinates), np.roll(z, 1, axis=0)
    own, *others = (
        (forest.predict(np.where(owners == owner, swapped, z), coordinates, nearest) - values) ** 2
        for owner in range(-1, owners[-1] + 1)
    )
    place = np.unique(coordinates, axis=0, return_inverse=True)[1].ravel()  # a station's readings count as one
    rises = np.array([np.bincount(place, each - own) for each in others])
    t = math.sqrt(rises.shape[1]) * rises.mean(axis=1).clip(0) / (rises.std(axis=1) + 1e-300)
    return np.asarray(np.sqrt(1 + (t**2 - 2 * math.log(len(t))).clip(0))[owners])


def _with_every_term(samples: Observations, rows: Integers) -> Integers:
    """Return the rows, or all if they miss a rare class of the plain trend."""
    design = samples.design[rows]
    return rows if np.linalg.eigvalsh(design.T @ design / len(rows))[0] > 1e-6 else samples.shuffled()


@dataclass(frozen=True, eq=False)
class _Basis:
    """Both blocks under one scale of the kernel, each centred and with unit mean squared length.

    ``matrix`` takes [1, covariates, correlations] to the ``columns`` at the samples, of which some are ``linear``.
    """

    centres: Floats
    scale: float
    matrix: Floats
    columns: Floats
    linear: int


def _bases(z: Floats, predictors: Predictors, relevance: Floats) -> list[_Basis]:
    inputs = predictors.for_kernel(z) * np.append(relevance, relevance[predictors.numeric])
    centres, size = np.unique(inputs, axis=0), math.sqrt(inputs.var(axis=0).sum()) or 1.0
    if len(centres) > _CENTRES:
        from sklearn.cluster import KMeans

        # The rounding keeps the order in which threads add from showing.
        centres = KMeans(_CENTRES, n_init=1, max_iter=20, random_state=0).fit(centres).cluster_centers_.round(4)
    found = []
    for scale in (size * each for each in _SCALES):
        values, vectors = np.linalg.eigh(matern(centres, centres, scale))
        kept = values > 1e-8 * values[-1]
        raw, blocks = [z, matern(inputs, centres, scale)], []
        for own, matrix in zip(raw, (np.diag(relevance), vectors[:, kept] / np.sqrt(values[kept])), strict=True):
            blocks.append(matrix / math.sqrt(max((own @ matrix).var(axis=0).sum(), 1e-12)))
        both, matrix = np.hstack(raw), block_diag(*blocks)
        matrix = np.vstack([-both.mean(axis=0) @ matrix, matrix])
        found.append(_Basis(centres, scale, matrix, matrix[0] + both @ matrix[1:], z.shape[1]))
    return found


def _shrunken(samples: Observations, kernel: Kernel, bases: list[_Basis]) -> tuple[_Basis, Floats, Floats]:
    """Return the likeliest basis, the matrix to columns with standard normal coefficients, and those coefficients."""
    columns = np.hstack([samples.columns, *(basis.columns for basis in bases)])
    whitened = whiten(samples, kernel, columns, exact=len(samples) <= sizes.MOST_EXACT_IN_PASSING)[0]
    p, variance = len(samples.terms), float(np.mean(samples.ols_residuals**2)) or 1.0
    plain = np.linalg.qr(whitened[:, 1 : 1 + p])[0]
    whitened -= plain @ (plain.T @ whitened)
    y, each = whitened[:, 0], np.split(whitened[:, 1 + p :], np.cumsum([b.columns.shape[1] for b in bases])[:-1], 1)
    fits = [_variances(y, x * math.sqrt(variance), b.linear, len(y) - p) for x, b in zip(each, bases, strict=True)]
    best = int(np.argmin([fit[0] for fit in fits]))
    _, deviations, factor = fits[best]
    # Any rotation of the columns has the same prior. This one sorts them by how much the samples say of them.
    deviations = deviations * math.sqrt(variance)
    x = each[best] * deviations
    information, turn = (part[..., ::-1] for part in np.linalg.eigh(x.T @ x))
    # As many columns as samples would fit those exactly, and leave no residuals for the variogram.
    kept = slice(int(np.clip(np.sum(information > _LEAST_KNOWN), 1, min(_MOST_COLUMNS, (len(y) - p) // 2))))
    weights = (y @ x @ turn / (1 + information))[kept] / math.sqrt(factor)
    return bases[best], (bases[best].matrix * deviations) @ turn[:, kept] * math.sqrt(factor), weights


def _variances(y: Floats, x: Floats, linear: int, freedom: int) -> tuple[float, Floats, float]:
    """Fit y = x b + white noise. Return the deviance, the deviation of each b over the noise's, and its variance."""
    from scipy.optimize import minimize

    gram, products, squares, block = x.T @ x, y @ x, float(y @ y) + 1e-300, (np.arange(x.shape[1]) >= linear) * 1

    def evaluate(logs: Floats) -> tuple[float, Floats, float]:
        deviations = np.exp(logs / 2)[block]
        lower = np.linalg.cholesky(gram * np.outer(deviations, deviations) + np.eye(len(gram)))
        covariance = cho_solve((lower, True), np.eye(len(gram)))
        b = covariance @ (products * deviations)
        factor = max(squares - b @ (products * deviations), 1e-9 * squares) / freedom
        slopes = np.bincount(block, 1 - covariance.diagonal() - b**2 / factor, 2).astype(float)
        return freedom * math.log(factor) + 2 * float(np.log(lower.diagonal()).sum()), slopes, factor

    logs = minimize(lambda at: evaluate(at)[:2], np.full(2, -2.0), jac=True, bounds=[(-9, 6)] * 2, tol=1e-5).x
    deviance, _, factor = evaluate(logs)
    return deviance, np.exp(logs / 2)[block], factor
