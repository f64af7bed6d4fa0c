"""Kriging: the trend and its uncertainty, the nugget, and exactness at the samples, around any solver."""

import threading
from bisect import bisect_left, bisect_right
from dataclasses import replace
from functools import cached_property
from typing import Any, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from geokrige.errors import InputError, counted
from geokrige.kriging.dense.solver import DenseSolver
from geokrige.kriging.known_left_out import with_trend_refitted
from geokrige.kriging.left_out import NEIGHBORS_IN_SERIES, LeftOut, series_neighbors
from geokrige.kriging.search import check_along_axis, check_local_trend, is_in_series, make_solver, settle
from geokrige.kriging.secondaries_left_out import left_out_together
from geokrige.kriging.system import LeavesGroupsOut, Solver, System
from geokrige.kriging.window.solver import WindowSolver
from geokrige.options.keywords import SearchKeywords
from geokrige.options.parsed import Options
from geokrige.regression.fit import Regression, refitted
from geokrige.regression.learned.learning import forgotten, regrown
from geokrige.regression.observations import Observations, as_covariates
from geokrige.regression.trend.gls import gls
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Booleans, Floats, Integers, as_coordinates, bounding_box
from geokrige.runtime.parallel import batches, serial_blas
from geokrige.variogram.locations import SMOOTH, Locations, diagonal

NO_LOCAL_TREND = "`local_trend` is not built for a model with a `secondary`. Drop one of them."
# Entries in the learned columns of the targets that are solved at a time: at the most columns, a quarter of a tile.
_MOST_LEARNED = 129 * 2**14


class Kriging:
    """Predicts from a regression. Simple, ordinary, universal and external-drift kriging are its trends.

    Parameters
    ----------
    regression : Regression
    filter_nugget : bool
        Predict the smooth signal under the nugget.
    **search
        ``search``, ``neighbors``, ``radius``, ``min_neighbors``, ``sectors`` and ``local_trend``,
        as in `geokrige.fit` but without ``cv``.

    Examples
    --------
    >>> from geokrige.regression import fit_regression
    >>> line = fit_regression(np.arange(10), np.arange(10) ** 2, variogram="linear(psill=1)")
    >>> np.round(Kriging(line).predict([2.5]), 6).tolist()
    [[6.5], [0.5]]
    """

    def __init__(
        self, regression: Regression, *, filter_nugget: bool = False, **search: Unpack[SearchKeywords]
    ) -> None:
        self.regression, self.filter_nugget = regression, filter_nugget
        self.samples = samples = regression.samples
        self.observations = whole = regression.observations
        self.search = settle(Options.parse(search, SearchKeywords).search, len(whole))
        if "cv" in (self.search.neighbors, self.search.radius):
            raise InputError("Kriging takes a number for the window. geokrige.fit can choose it by cv.")
        if self.in_series:
            check_along_axis(self.search)
        p = len(samples.terms)
        check_local_trend(self.search, len(samples), p)
        if self.search.local_trend and whole.variables > 1:
            raise InputError(NO_LOCAL_TREND)
        self.trend = regression.trend
        if self.search.search == "global" and len(whole) > sizes.MOST_EXACT_GLS:
            self.trend = gls(whole, regression.kernel, exact=True)
        # With S = RR' and the design times R, u'Su is a plain sum of squares. R is upper triangular, so the
        # intercept's column stays constant.
        root = np.linalg.cholesky(self.trend.covariance[::-1, ::-1])[::-1, ::-1]
        self._root = root[self.trend.rows_for(samples)]  # a target has no part in the secondaries' trends
        columns = np.column_stack([self.trend.residuals(whole), whole.regressors @ root])
        noise = regression.kernel.nugget(whole.locations) + whole.noise
        system = System(regression.kernel, whole.locations, noise, columns).subset(whole.order)
        if k := whole.shrunken:
            system = replace(system, prior=np.column_stack([-self.trend.beta[-k:], root[-k:]]))
        #: The samples in the order `Observations.order` and then any secondaries, with [residuals, scaled design].
        self.system = replace(system, hold_out_group=_hold_out_group(whole), filtered=filter_nugget)
        if (known := regression.known) is not None:
            if self.search.local_trend:
                raise InputError("`known` is not built for a model with `local_trend`. Drop one of them.")
            trend, design = self.trend_at(known.trend_columns)
            at = self.aimed(self.carrying(known.locations, known.covariates), smooth=True)
            self.system = self.system.with_known(at, known.noise, np.column_stack([known.values - trend, design]))
        self.has_local_trend = self.search.local_trend and p > 0
        self._signal_variance = float(regression.kernel.variance(samples.locations).max())
        self._lock = threading.Lock()
        self._prepared: tuple[Solver, cKDTree] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.regression, self.filter_nugget, self.search.changed())

    @property
    def in_series(self) -> bool:
        """Whether the kernel is a variogram's with a time or a depth, which has solvers of its own."""
        return is_in_series(self.regression.kernel)

    @property
    def solver(self) -> Solver:
        """The solver, which is set up on first use."""
        return self._prepare()[0]

    def _prepare(self) -> tuple[Solver, cKDTree]:
        with self._lock, serial_blas:
            if self._prepared is None:
                tree = cKDTree(self._keys(self.system.measured.locations), balanced_tree=False, compact_nodes=False)
                self._prepared = make_solver(self.system, self.search), tree
            return self._prepared

    def _keys(self, at: Locations) -> Floats:
        """Return rows that are equal for the same location. Any axis is as long in them as the region is wide."""
        return at.keys if at.axis is None else at.keys * self._key_scales

    @cached_property
    def _key_scales(self) -> Floats:
        at = self.system.locations
        along = at.keys[:, at.dimensions :]
        scales = np.full(along.shape[1], (at.extent or 1.0) / (np.ptp(along[:, 0]) or 1.0))
        if at.variable is not None:
            scales[-1] = at.extent or 1.0
        return np.append(np.ones(at.dimensions), scales)

    def predict(
        self, coordinates: ArrayLike | Locations, covariates: ArrayLike | None = None, *, block: ArrayLike | None = None
    ) -> tuple[Floats, Floats]:
        """Return the prediction and its variance at targets (m, d) with covariates (m, q).

        Both are NaN where a covariate is, or where the window holds too few samples. With ``block``, offsets (k, d),
        they are of the mean over each target plus those offsets, and the covariates are the means there.
        """
        targets = Locations.of(coordinates, self.samples.locations.dimensions)
        columns = as_covariates(covariates, len(targets))
        if self.samples.shrunken and len(parts := batches(len(targets), _MOST_LEARNED // self.samples.shrunken)) > 1:
            mean, variance = np.hstack([self.predict(targets[part], columns[part], block=block) for part in parts])
            return mean, variance
        trend, design = self.trend_at(columns)
        known = np.isfinite(trend)
        if not known.all() or not len(known):
            mean, variance = np.full((2, len(targets)), np.nan)
            if known.any():
                mean[known], variance[known] = self.predict(targets[known], np.asarray(covariates)[known], block=block)
            return mean, variance
        offsets = None if block is None else as_coordinates(block, targets.dimensions)
        targets = self.aimed(self.carrying(targets, columns), smooth=offsets is not None or self.filter_nugget)
        with serial_blas:
            if self.has_local_trend:
                solution = cast(WindowSolver, self.solver).solve(targets, offsets, design)
            else:
                solution = self.solver.solve(targets, offsets)
        kernel = self.system.kernel
        if offsets is not None:  # the nugget averages out of a block
            residual, variance = self.combine(solution, design, kernel.block_variance(targets, offsets))
            return trend + residual, variance
        residual, variance = self.combine(solution, design, kernel.variance(targets))
        variance += self.kept_nugget(targets)
        self._honour_samples(targets, design, residual, variance)
        return trend + residual, variance

    def carrying(self, targets: Locations, covariates: Floats) -> Locations:
        """Return targets with the trend's columns there, if the samples carry theirs for a kernel to use."""
        plain = covariates[:, : len(self.samples.names)]
        return targets.carrying(None if self.system.locations.covariates is None else plain)

    def aimed(self, targets: Locations, *, smooth: bool) -> Locations:
        """Among several variables, make plain places targets of the value, with its nugget or ``smooth``."""
        if self.observations.variables == 1 or targets.variable is not None:
            return targets
        return replace(targets, variable=np.full(len(targets), SMOOTH if smooth else 0))

    def trend_at(self, covariates: Floats, *, with_design: bool = True) -> tuple[Floats, Floats]:
        """Return x0'b, and the design scaled like the system's columns, or else no columns.

        A learned trend is not linear, so a block's mean covariates may have one more column, to add to their trend.
        """
        q, learned = len(self.samples.names), self.samples.learned
        width = q + (learned.predictors.table.shape[1] if learned else 0)
        if not width <= covariates.shape[1] <= width + bool(learned):
            raise InputError(
                f"The model has {counted(width, 'covariate')}, but the targets have {covariates.shape[1]}. "
                "Give the same columns."
            )
        design = self.samples.basis(np.where(np.isfinite(plain := covariates[:, :q]), plain, np.nan))
        beta, root = self.trend.beta[self.trend.rows_for(self.samples)], self._root[:, : None if with_design else 0]
        if learned is None:
            return self.samples.offset + design @ beta, design @ root
        right = np.vstack([np.eye(1, 1 + root.shape[1]), np.column_stack([beta, root])])
        found = learned.times(right, covariates[:, q:width], design)
        return self.samples.offset + found[:, 0] + covariates[:, width:].sum(axis=1), found[:, 1:]

    def combine(self, solution: Floats, design: Floats, prior: float | Floats) -> tuple[Floats, Floats]:
        """Return the kriged residual, and the variance prior - c'V^-1 c + u'Su."""
        variance = prior - solution[:, 0]
        if solution.shape[1] > 2:
            for part in batches(len(design), 2**17 // design.shape[1]):  # a learned trend has many columns
                u = design[part] - solution[part, 2:]
                variance[part] += np.einsum("ij,ij->i", u, u)
        if (variance < -1e-4 * self._signal_variance).any():
            raise self.system.kernel.singular(self.samples.locations.dimensions)
        return solution[:, 1].copy(), np.maximum(variance, 0)

    def coincident(self, places: Locations) -> tuple[Integers, Integers]:
        """Return the targets that lie on a sample, and those samples' rows in the system."""
        tree, targets = self._prepare()[1], self._keys(self.aimed(places, smooth=self.filter_nugget))
        margin = 1e-10 * diagonal(np.array([tree.mins, tree.maxes])) + 1e-100
        rows = _in_line_with(
            tree.data[: len(self.samples), : places.dimensions], targets[:, : places.dimensions], margin
        )
        distance, nearest = tree.query(targets[rows], 2, distance_upper_bound=margin)
        # Between two samples at one place there is no one value to honour.
        single = np.isfinite(distance[:, 0]) & np.isinf(distance[:, 1])
        return rows[single], nearest[single, 0]

    def kept_nugget(self, at: Locations) -> Floats:
        """Return the nugget's variance, unless it is filtered out of what is predicted."""
        return np.zeros(len(at)) if self.filter_nugget else self.system.kernel.nugget(at)

    def nugget_share(self, rows: Integers) -> Floats:
        """Return how much of these samples' departure from the signal is part of what is predicted."""
        noise = self.system.noise[rows]
        kept = self.kept_nugget(self.system.locations[rows])
        return np.divide(kept, noise, out=np.ones(len(rows)), where=noise > 0)

    def _honour_samples(self, targets: Locations, design: Floats, residual: Floats, variance: Floats) -> None:
        """At a sample the nugget's own part is known too: wholly, unless the measurement has an error."""
        at, rows = self.coincident(targets)
        share, nugget = self.nugget_share(rows), self.kept_nugget(targets[at])
        own, gap = self.system.columns[rows, 0], design[at] - self.system.columns[rows, 1:]
        residual[at] += share * (own - residual[at])
        variance[at] = (1 - share) ** 2 * (variance[at] - nugget) + (1 - share) * nugget
        # A target on a sample may still have other covariates than it.
        variance[at] += share**2 * np.sum(np.where(np.abs(gap) > 1e-10 * np.abs(design[at]), gap, 0) ** 2, axis=1)

    def leave_one_out(self, rows: ArrayLike | None = None) -> tuple[Floats, Floats]:
        """Predict each sample, or each of ``rows``, from the others; the variance is that of its measured error.

        The coefficients are estimated without the sample, in closed form; the variogram stays.
        """
        asked = np.arange(len(self.samples)) if rows is None else np.asarray(rows, dtype=np.intp)
        held = np.argsort(self.observations.order)[asked]
        if (groups := self._groups_in_one_out) is not None:
            if self.in_series:
                return self.leave_groups_out(groups, asked)
            return self.as_measured(asked, left_out_together(self.system, held, exact=self.search.search == "global"))
        system = self.system.subset(held)
        design = system.columns[:, 1:]
        with serial_blas:
            if self.has_local_trend:
                solution = cast(WindowSolver, self.solver).leave_one_out(held, design)
            else:
                solution = self.solver.leave_one_out(held)
        error, variance = system.columns[:, 0] - solution[:, 1], system.diagonal - solution[:, 0]
        if self.system.known is not None:
            with serial_blas:
                alone = make_solver(self.system.measured, self.search).leave_one_out(held)
            aided, own = (
                ((system.columns - each[:, 1:])[:, None], (system.diagonal - each[:, 0])[:, None, None])
                for each in (solution, alone)
            )
            error, variance = with_trend_refitted(aided, own)[..., 0]
        elif not self.has_local_trend:
            # One less the sample's leverage on the coefficients; nothing is left if it alone fixes one of them.
            left = 1 - np.sum((design - solution[:, 2:]) ** 2, axis=1) / variance
            left[~(left > 1e-7)] = np.nan
            error, variance = error / left, variance / left
        return self.as_measured(asked, np.array([error, variance]))

    @property
    def _groups_in_one_out(self) -> Integers | None:
        """What goes with each row, if any secondary does and the solver does not see to that, as a window does."""
        groups = self.system.hold_out_group
        tied = groups is not None and (groups != np.arange(len(groups))).any()
        return groups if tied and self.search.search != "nearest" else None

    def leave_groups_out(self, groups: Integers, rows: Integers | None = None) -> tuple[Floats, Floats]:
        """Do as `leave_one_out`, but also without all rows of the `system` that have the same one of ``groups``."""
        asked = np.arange(len(self.samples)) if rows is None else rows
        positions = np.argsort(self.observations.order)
        if isinstance(self.solver, LeavesGroupsOut):
            with serial_blas:
                mean, variance = self.as_measured(asked, self.solver.leave_groups_out(positions[asked], groups))
        else:
            mean, variance = self.as_measured(asked, self.from_neighbors(positions[asked], groups))
        return mean + forgotten(self.samples, asked, groups=groups[positions[: len(self.samples)]]), variance

    def from_neighbors(self, held: Integers, groups: Integers) -> Floats:
        """Return the errors and variances (2, r) at rows of a system with an axis, from neighbours in other groups."""
        count = min(window, 100) if isinstance(window := self.search.neighbors, int) else NEIGHBORS_IN_SERIES

        def errors(rows: Integers) -> Floats:
            near = series_neighbors(self.system, rows, count, lambda near: groups[near] == groups[rows, None])
            return LeftOut(rows, near).errors(self.system)

        return np.hstack([errors(held[part]) for part in batches(len(held), 5000)])

    def as_measured(self, rows: Integers, errors: Floats) -> tuple[Floats, Floats]:
        """Take the errors and variances (2, r) at some observations to predictions of what was measured there."""
        whole, scale = self.observations, self.observations.scale[rows]
        return whole.values[rows] - errors[0] / scale, errors[1] / scale**2 - whole.site_variance[rows]

    def weights(self, target: ArrayLike | Locations, covariates: ArrayLike | None = None) -> Floats:
        """Return each sample's weight (n,) in the prediction at one target (d,) with covariates (q,).

        With a known mean, the mean has the rest of the weight, and so have any known lines.
        """
        given = target if isinstance(target, Locations) else np.reshape(target, (1, -1))
        place = Locations.of(given, self.samples.locations.dimensions)
        row = as_covariates(None if covariates is None else np.reshape(covariates, (1, -1)), 1)
        place = self.aimed(self.carrying(place, row), smooth=self.filter_nugget)
        if np.isnan(self.predict(place, row)[0][0]):
            raise InputError("There is no prediction at that place: it lacks a covariate or enough neighbours.")
        if self.samples.learned:
            raise InputError("Under `learn_from` a prediction is no weighted sum of the samples. Fit without it.")
        system, result = self.system, np.zeros(len(self.samples))
        if self.has_local_trend:
            members = self.samples.order[self.solver.serving(place)]
            result[members] = self.using(members, search="global").weights(place, row[0])
            return result
        weights = self.solver.weights(place)
        if len(self.samples.terms):
            if len(system) > sizes.MOST_EXACT_GLS and not isinstance(self.solver, DenseSolver):
                raise InputError(
                    f"Through the trend, all {len(system):,} samples have a weight, and those are listed for at "
                    f"most {sizes.MOST_EXACT_GLS:,}. Use local_trend=True or a known mean."
                )
            own_solver = self.solver if system.known is None else None
            dense = own_solver if isinstance(own_solver, DenseSolver) else DenseSolver(system.measured)
            u = self.trend_at(row)[1][0] - weights @ system.columns[:, 1:]
            weights = weights[: len(dense.system)] + dense.weigh_whitened(dense.whitened_columns[:, 1:] @ u)
        if len(own := self.coincident(place)[1]):
            weights *= 1 - self.nugget_share(own)
            weights[own] += self.nugget_share(own)
        result[self.samples.order] = weights[: len(result)]
        return result

    def spanning(self, region: Locations) -> "Kriging":
        """Return the same kriging under a kernel that holds over a whole region, for an unbounded variogram.

        That adds a constant to the covariance, which only adds to the variance of the intercept.
        """
        kernel, uncertainty = self.system.kernel.spanning(region), self.trend.covariance.copy()
        uncertainty[0, 0] += kernel.variance(region[:1])[0] - self.system.kernel.variance(region[:1])[0]
        regression = replace(self.regression, kernel=kernel, trend=replace(self.trend, covariance=uncertainty))
        return _rebuild(regression, self.filter_nugget, self.search.changed())

    def using(self, rows: Integers | Booleans, **search: Any) -> "Kriging":
        """Return the kriging from some of the samples: the coefficients are estimated again, the variogram stays."""
        regression = refitted(self.regression, regrown(self.observations.with_samples(rows)))
        return _rebuild(regression, self.filter_nugget, search or self.search.changed())


def _hold_out_group(whole: Observations) -> Integers | None:
    """Return for each row of the system the position of the row with which validation leaves it out."""
    if whole.variables == 1:
        return None
    positions = np.arange(len(whole))
    if whole.hold_out_group is not None:
        group = whole.hold_out_group[whole.order]
        first, which = np.unique(group, return_index=True, return_inverse=True)[1:]
        positions[group >= 0] = first[which][group >= 0]
    return positions


def _in_line_with(samples: Floats, targets: Floats, margin: float) -> Integers:
    """Return the targets that have the x of a sample within their span of the last axis. The samples are sorted by x.

    That rules out nearly all targets far faster than a tree can.
    """
    if not len(targets):
        return np.empty(0, np.intp)
    low, high = bounding_box(targets) + np.array([[-margin], [margin]])
    strip = samples[bisect_left(samples[:, 0], low[0]) : bisect_right(samples[:, 0], high[0])]
    x = np.append(strip[(strip[:, -1] >= low[-1]) & (strip[:, -1] <= high[-1]), 0], np.inf)
    return np.flatnonzero(x.take(np.searchsorted(x, targets[:, 0] - margin)) <= targets[:, 0] + margin)


def _rebuild(regression: Regression, filter_nugget: bool, search: dict[str, Any]) -> Kriging:
    return Kriging(regression, filter_nugget=filter_nugget, **search)
