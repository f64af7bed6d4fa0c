"""What each covariate of a learned trend is worth: by how much validation's error rises when it is held at its mean.

It is held so at every sample, so that kriging makes up for whatever it can. The coefficients that serve a fold come
from the other folds, and the trees at a sample never saw it, so noise earns nothing by having been fitted.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import cho_solve

from geokrige.kriging.kriging import Kriging
from geokrige.regression.likelihood.cholesky import factor
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.parallel import in_parallel, serial_blas
from geokrige.variogram.network import distinct

_FOLDS = 10


@dataclass(frozen=True, eq=False)
class Subsample:
    """So many of the value's samples as can be solved for exactly again and again, and no blunder.

    Attributes
    ----------
    rows : array (m,)
    lower : array (m, m)
        The Cholesky factor of their V.
    columns : array (m, 1 + p + k)
        As in `Observations.columns`, of which p are ``plain``.
    prior : array (p + k, p + k)
        The precision of the coefficients. That of plain ones is nearly nil, but a rare class may have no row here.
    """

    rows: Integers
    lower: Floats
    columns: Floats
    plain: int
    prior: Floats

    @classmethod
    def of(cls, kriging: Kriging) -> Self:
        """Draw them at random."""
        samples, rows, p = kriging.samples, kriging.samples.shuffled(), len(kriging.samples.terms)
        rows = rows[~np.isin(rows, kriging.regression.outliers)][: sizes.MOST_FOR_IMPORTANCE]
        system = kriging.system.subset(np.argsort(samples.order)[rows])
        prior = np.diag(np.append(np.full(p, 1e-6 / samples.values.var()), np.ones(samples.shrunken)))
        return cls(rows, factor(system.kernel, system.locations, system.noise), samples.columns[rows], p, prior)


@dataclass(frozen=True, eq=False)
class Importance:
    """For each of the predictors' covariates, on the kriged scale.

    Attributes
    ----------
    rise, std_error : arrays (c,)
        Of the RMSE, as a share of it.
    effect : array (c,)
        The standard deviation of its part of the trend, among the samples.
    """

    rise: Floats
    std_error: Floats
    effect: Floats

    @classmethod
    def of(cls, kriging: Kriging) -> Self:
        """Validate in folds of whole places, among a `Subsample`."""
        with serial_blas:
            samples, some = kriging.samples, Subsample.of(kriging)
        rows, learned, k = some.rows, samples.learned, samples.shrunken
        assert learned is not None and samples.predictors is not None and samples.learned_at is not None
        table, own, values = samples.predictors[rows], samples.learned_at[rows], samples.values[rows]
        place = distinct(samples.locations.coordinates[rows])[1]
        # A stand-in for a non-detect counts for what it knows.
        weights = 1 / (1 + samples.site_variance[rows] / (values.var() or 1))

        def without(covariate: int) -> tuple[Floats, float]:
            change = learned(_at_mean(table, np.flatnonzero(learned.predictors.owners == covariate))) - own
            change -= change.mean(axis=0)
            moved = change[:, :1] + change[:, 1:] @ folds.coefficients[-k:]
            squares = weights * folds.errors(folds.residuals - moved) ** 2
            return np.bincount(place, squares).astype(float), float(
                np.std(change @ np.append(1, kriging.trend.beta[-k:]))
            )

        with serial_blas:
            folds = _Folds.of(some, np.random.default_rng(0).permutation(place.max() + 1)[place] % _FOLDS)
            whole = np.bincount(place, weights * folds.errors(folds.residuals) ** 2) + 1e-300
            squares, effect = map(
                np.array, zip(*in_parallel(without, range(len(learned.predictors.names))), strict=True)
            )
        # The delta method, for the root of a ratio of two sums over places.
        ratio = squares.sum(axis=1) / whole.sum()
        spread = np.linalg.norm(squares - ratio[:, None] * whole, axis=1) / whole.sum()
        return cls(np.sqrt(ratio) - 1, spread / (2 * np.sqrt(ratio) + 1e-300), effect)

    @property
    def order(self) -> Integers:
        """The covariates, from the one that is worth most."""
        return np.argsort(-self.rise, kind="stable")


def _at_mean(table: Floats, columns: Integers) -> Floats:
    """Return the table with some columns at their means. What is lacking stays so."""
    found = table.copy()
    for column in columns:
        if (known := np.isfinite(table[:, column])).any():
            found[known, column] = table[known, column].mean()
    return found


@dataclass(frozen=True, eq=False)
class _Folds:
    """Kriging each fold G from the others in closed form: with Q = V^-1, the errors of a column c are Q_GG^-1 (Qc)_G.

    Attributes
    ----------
    fold : array (m,)
    to_errors : array (m, m)
        Takes a column to those errors.
    coefficients, residuals : arrays (p + k, f), (m, f)
        Of the trend that is estimated without each fold.
    """

    fold: Integers
    to_errors: Floats
    coefficients: Floats
    residuals: Floats

    @classmethod
    def of(cls, some: Subsample, fold: Integers) -> Self:
        precision, columns = cho_solve((some.lower, True), np.eye(len(fold))), some.columns
        weighted, to_errors, coefficients = precision @ columns, np.empty_like(precision), []
        products = columns.T @ weighted
        for own in (np.flatnonzero(fold == number) for number in range(fold.max() + 1)):
            to_errors[own] = np.linalg.solve(precision[np.ix_(own, own)], precision[own])
            rest = products - weighted[own].T @ (to_errors[own] @ columns)
            coefficients.append(np.linalg.solve(rest[1:, 1:] + some.prior, rest[1:, 0]))
        found = np.column_stack(coefficients)
        return cls(fold, to_errors, found, columns[:, :1] - columns[:, 1:] @ found)

    def errors(self, residuals: Floats) -> Floats:
        """Return each sample's error (m,), given the residuals (m, f) under each fold's trend."""
        return np.asarray((self.to_errors @ residuals)[np.arange(len(self.fold)), self.fold])
