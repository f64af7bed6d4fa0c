"""Predicting samples from other samples, and choosing a window by how well that goes."""

import numpy as np
from scipy.spatial import cKDTree

from geokrige.errors import InputError
from geokrige.kriging.censoring import conditioned
from geokrige.kriging.kriging import Kriging
from geokrige.kriging.system import LeavesGroupsOut
from geokrige.options import SearchOptions
from geokrige.regression.fit import Regression
from geokrige.regression.observations import Observations
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.progress import tracked

_COUNTS = (4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
_MOST_TRIED = 5000
# With more folds than this, the closed form is quicker than solving again for each.
_MOST_REFITS = 10
# Up to this many, trees are grown anew for each. Past it their leaves forget the fold, but their splits have seen it.
_MOST_REGROWN = 50


def random_folds(samples: Observations, count: int, seed: int) -> Integers:
    """Deal the samples into folds of equal size."""
    if count > len(samples):
        raise InputError(f"`folds` {count} is more than the {len(samples):,} samples. Use fewer folds.")
    folds = np.empty(len(samples), dtype=np.intp)
    folds[samples.shuffled(seed)] = np.arange(len(samples)) % count
    return folds


def block_folds(samples: Observations, size: float, count: int, seed: int) -> Integers:
    """Deal square blocks of samples into at most ``count`` folds."""
    places = samples.locations.coordinates
    cells = np.floor((places - places.min(axis=0)) / size)
    blocks = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    if not blocks.any():
        raise InputError("One of the `spatial_blocks` holds all the samples. Give a smaller size.")
    folds: Integers = np.random.default_rng(seed).permutation(blocks.max() + 1)[blocks] % count
    return folds


def predict_folds(kriging: Kriging, folds: Integers) -> tuple[Floats, Floats]:
    """Predict each fold from the others, with the coefficients estimated again and the variogram kept."""
    samples, system = kriging.samples, kriging.system
    if _in_one_pass(kriging, folds):
        groups = np.append(folds[samples.order], np.full(len(system) - len(samples), -1))
        return kriging.leave_groups_out(groups if system.hold_out_group is None else groups[system.hold_out_group])
    mean, variance = np.empty((2, len(samples)))
    for fold in tracked(range(folds.max() + 1), "Validating", int(folds.max()) + 1):
        held = folds == fold
        try:
            rest = kriging.using(~held)
            if rest.observations.intervals is not None:
                rest = Kriging(conditioned(rest.regression), **rest.search.changed())
        except InputError as error:
            raise InputError(f"Without fold {fold + 1} the model cannot be fitted. {error}") from None
        mean[held], variance[held] = predict_measurements(rest, samples.subset(held))
    return mean, variance


def _in_one_pass(kriging: Kriging, folds: Integers) -> bool:
    """Say whether to leave the folds out of the one solver, and not to make another for each."""
    samples, many = kriging.samples, folds.max() >= _MOST_REFITS
    if samples.learned and folds.max() < _MOST_REGROWN:
        return False
    closed = samples.intervals is None and isinstance(kriging.solver, LeavesGroupsOut)
    if samples.locations.axis is None:
        return bool(closed and many)
    # Where a fold is a stretch of the record, what is left of a slab or a neighbourhood is too little.
    along = samples.order[np.argsort(samples.locations.axis[samples.order], kind="stable")]
    runs = np.array_split(folds[along], max(len(folds) // 600, 1))
    stretches = max(np.bincount(run).max() / len(run) for run in runs) > 0.5
    return bool((closed or many) and (not stretches or (closed and kriging.search.search == "global")))


def predict_measurements(kriging: Kriging, held: Observations) -> tuple[Floats, Floats]:
    """Predict what was measured at other samples: the variance includes their nugget and their errors."""
    signal = Kriging(kriging.regression, filter_nugget=True, **kriging.search.changed())
    at = kriging.aimed(held.locations, smooth=False)
    mean, variance = signal.predict(at, held.trend_columns)
    return mean, variance + kriging.regression.kernel.nugget(at) + held.error_variance


def tune_window(regression: Regression, search: SearchOptions) -> tuple[float, list[tuple[float, float]]]:
    """Return the count or radius, whichever is ``cv``, with the least leave-one-out RMSE, and the whole curve."""
    samples = regression.samples
    n, p = samples.design.shape
    least = max(search.min_neighbors, search.sectors, p + 2 if search.local_trend else 1)
    counts = sorted({min(count, n - 1) for count in (*_COUNTS, 2 * least) if count >= least})
    rows = samples.shuffled()[:_MOST_TRIED]
    if search.neighbors == "cv":
        name, sizes = "neighbors", [float(count) for count in counts]
    else:
        # From the radius at which nearly every sample has a window, to one that holds the largest count.
        places = samples.locations.coordinates
        far = cKDTree(places).query(places[rows], [min(least + 1, n), counts[-1] + 1])[0]
        shortest = np.quantile(far[:, 0], 0.99) * 1.01
        longest = min(max(np.median(far[:, 1]), 2 * shortest), samples.locations.extent)
        name, sizes = "radius", sorted({float(f"{r:.3g}") for r in np.geomspace(shortest, longest, 10)})
    errors = np.array(
        [
            Kriging(regression, **{**search.changed(), name: size}).leave_one_out(rows)[0] - samples.values[rows]
            for size in tracked(sizes, "Choosing the window", len(sizes))
        ]
    )
    errors /= np.sqrt(1 + samples.site_variance[rows] / samples.values.var())  # a stand-in counts for what it knows
    # Windows are compared on the same samples, or a small one would gain by skipping the hard ones.
    usable = np.isfinite(errors).mean(axis=1) >= 0.9
    common = np.isfinite(errors[usable]).all(axis=0)
    if not usable.any() or not common.any():
        raise InputError(f"No `{name}` lets nine in ten samples be predicted. Drop `local_trend`, or widen the window.")
    rmse = np.sqrt(np.mean(errors[usable][:, common] ** 2, axis=1))
    curve = list(zip(np.array(sizes)[usable].tolist(), rmse.tolist(), strict=True))
    return curve[int(np.argmin(rmse))][0], curve
