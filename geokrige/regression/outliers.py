"""Finding the few gross errors that would swamp a variogram fit or a table of normal scores."""

from contextlib import suppress

import numpy as np
from scipy.spatial import cKDTree

from geokrige.errors import InputError
from geokrige.regression.observations import Observations
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.parallel import batches, in_parallel

_NEIGHBORS = 6
# Rare events, as in an indicator or among non-detects, are not errors. It takes this many to show what is usual.
_LEAST_SAMPLES, _LEAST_DISTINCT = 20, 10
# Among fewer values than the second number, chance makes longer leaps, and the bar rises in proportion.
_LEAST_LEAP, _FEW_VALUES = 5, 80


def gross_outliers(samples: Observations) -> Integers:
    """Return the rows that differ from their neighbours by ten times the usual, and enough to sway a fit.

    The bar is far above the tail of skewed data, whose extremes the variogram must describe. Non-detects, and ties
    among their like, say nothing of what is usual.
    """
    n, values, exact = len(samples), samples.values, ~samples.censored
    if n < _LEAST_SAMPLES or len(np.unique(values[exact])) < _LEAST_DISTINCT:
        return np.empty(0, dtype=np.intp)
    residuals = samples.ols_residuals
    tree = cKDTree(samples.locations.coordinates, balanced_tree=False)
    squares, varies = np.empty(n), exact.copy()

    def compare(part: slice) -> None:
        rows = tree.indices[part]  # neighbouring queries in turn use the processor's cache well
        near = tree.query(tree.data.take(rows, axis=0), _NEIGHBORS + 1)[1][:, 1:]
        squares[rows] = (residuals.take(rows) - np.median(residuals.take(near), axis=1)) ** 2
        varies[rows] &= np.sum(values.take(near) == values.take(rows)[:, None], axis=1) <= _NEIGHBORS / 2

    list(in_parallel(compare, batches(n, 10_000)))
    if (count := int(varies.sum())) < _LEAST_DISTINCT:
        return np.empty(0, dtype=np.intp)
    detached = int(np.isin(values[varies], detached_values(values[varies])).sum())  # they would hide each other
    typical = np.sort(squares[varies])[: count - max(count // 50, 1, detached)].mean()
    bar = max(count / 4, 100) * typical + 25 * samples.noise
    return np.flatnonzero(squares > bar) if typical else np.empty(0, dtype=np.intp)


def detached_values(values: Floats) -> Floats:
    """Return the few extremes, one in ten at most, that a leap parts from all other values.

    Counted from the median, such a value is over five times the next; or ten times, if over one in fifty leap.
    """
    distinct, found = np.unique(values), values[:0]
    if len(distinct) <= _LEAST_DISTINCT:
        return found
    for side in (-1, 1):
        ordered = distinct[::side]
        for one_in, leap in ((50, _LEAST_LEAP), (10, 2 * _LEAST_LEAP)):
            top = side * (ordered[-2 - len(distinct) // one_in :] - np.median(distinct))
            leaps = top[1:] > top[:-1] * leap * max(_FEW_VALUES / len(distinct), 1)
            beyond = ordered[1 - len(top) :][np.logical_or.accumulate(leaps)]
            if np.isin(values, beyond).sum() <= 1 + len(values) // one_in:
                found = np.union1d(found, beyond)
    return found


def erratic_readings(samples: Observations) -> Integers:
    """Return the readings on either side of a jump far beyond those of nearly all places, as a typing error makes.

    Places that never change, or have only non-detects, say nothing of what is usual.
    """
    network = samples.domain.network
    earlier, later = network.successive
    both_censored = samples.censored[later] & samples.censored[earlier]
    changes = (samples.values[later] != samples.values[earlier]) & ~both_censored
    if len(varying := np.unique(network.place[later[changes]])) < 5:
        return later[:0]
    jumps = np.abs(samples.ols_residuals[later] - samples.ols_residuals[earlier])
    largest = np.zeros(len(network.places))
    np.maximum.at(largest, network.place[later], jumps)
    # Among few places, the top tenth would be the error itself.
    wild = jumps > 6 * np.quantile(largest[varying], min(0.9, 1 - 1 / (len(varying) - 1)))
    rows = np.union1d(earlier[wild], later[wild])
    return rows if len(rows) <= len(samples) / 20 else rows[:0]


def outlier_rows(samples: Observations) -> Integers:
    """Return one variable's rows to keep out of a variogram fit, if the rest still have a variogram and a trend."""
    rows = (gross_outliers if samples.locations.axis is None else erratic_readings)(samples)
    if len(rows):
        kept = samples.subset(np.delete(np.arange(len(samples)), rows))
        with suppress(InputError):  # some coefficient rests on those samples alone
            if kept.ols_residuals.std() > 1e-8 * kept.values.std():
                return rows
    return rows[:0]
