"""What adding or dropping sites does to the kriging variance over an area, which needs no measured value.

Adding a site s lowers the variance at t by c(t, s)^2 / v(s), with c and v the covariance and the variance of the
kriging errors. Dropping sample i raises it by w_i(t)^2 / Q_ii, with w its kriging weight. So for a set of sites B the
change is F_B M_BB^-1 F_B', where F is c or w, and M is the errors' covariance among the sites or else Q.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial import cKDTree

from geokrige.design.site_search import Choices, choose
from geokrige.kriging.dense.precision import Precision
from geokrige.kriging.dense.solver import DenseSolver
from geokrige.kriging.kriging import Kriging
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.parallel import batches, in_parallel, serial_blas
from geokrige.runtime.progress import tracked
from geokrige.variogram.locations import Locations

# The search holds F for adding, cells by candidates, and forms F'F for dropping. Larger areas are thinned to fit.
_MOST_ENTRIES, _MOST_CELLS_TO_ADD = 100_000_000, 12_000
_MOST_WORK, _LEAST_CELLS_A_SAMPLE = 5e10, 5
_ENTRIES_AT_A_TIME = 2_000_000
# A pivot below this share of its scale is round-off: the site is known already, or a coefficient rests on it alone.
_LEAST_PIVOT = 1e-10


@dataclass(frozen=True, eq=False)
class Places:
    """Cells or sites.

    Attributes
    ----------
    locations : Locations
    covariates : array (m, q)
    """

    locations: Locations
    covariates: Floats

    def __len__(self) -> int:
        return len(self.locations)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(self.locations[rows], self.covariates[rows])


@dataclass(frozen=True, eq=False)
class Area:
    """Cells with the weight of each in the mean variance.

    Attributes
    ----------
    weights : array (m,)
    lots : array (m,)
        Numbers between 0 and 1, such that the cells below any one of them are spread evenly.
    """

    cells: Places
    weights: Floats
    lots: Floats

    @property
    def priority(self) -> Integers:
        """The cells that have any weight, in the order in which they are kept when only some can be."""
        rows = np.flatnonzero(self.weights > 0)
        return rows[np.argsort(-self.weights[rows] / self.lots[rows], kind="stable")]

    def thinned(self, most: int) -> Self:
        """Return at most so many cells with about the same weighted means: priority sampling (Duffield et al. 2007)."""
        rows = self.priority[: most + 1]
        least = self.weights[rows[-1]] / self.lots[rows[-1]] if len(rows) > most else 0.0
        rows = np.sort(rows[:most])
        return replace(
            self, cells=self.cells[rows], weights=np.maximum(self.weights[rows], least), lots=self.lots[rows]
        )


@dataclass(frozen=True, eq=False)
class Steps:
    """The chosen sites in order, and what they do to the variance.

    Attributes
    ----------
    sites : array (k,)
        Rows of the candidates, or of the samples.
    curve : array (1 + k,)
        The weighted mean variance before any step, and after each.
    before, after : arrays (m,)
        Each cell's variance.
    searched : int
        The number of cells on which the sites were compared. The other figures are of all cells.
    """

    sites: Integers
    curve: Floats
    before: Floats
    after: Floats
    searched: int


class KrigingEquations:
    """Kriging from all samples, whatever the model's search: the equations K [w, multipliers] = [c, x0]."""

    def __init__(self, kriging: Kriging) -> None:
        self.kriging = Kriging(kriging.regression, filter_nugget=kriging.filter_nugget, search="global")
        self.system, solver = self.kriging.system, self.kriging.solver
        assert isinstance(solver, DenseSolver)
        self.solver = solver
        basis, triangle = np.linalg.qr(solver.with_prior[:, 1:])
        self._basis, self._trend_root = basis[: len(self.system)], np.linalg.inv(triangle)

    def add(self, area: Area, candidates: Places, count: int, error_variance: float) -> Steps:
        """Choose the candidates, measured with this error, that lower the area's mean variance most."""
        kernel, sites = self.system.kernel, candidates.locations
        noise = kernel.nugget(sites) + error_variance
        solved = np.empty((len(self.system) + len(self._trend_root), len(sites)))
        pivots = kernel.variance(sites) + noise
        least = _LEAST_PIVOT * pivots

        def solve_part(part: slice) -> None:
            right = self._right_side(candidates[part])
            solved[:, part] = self._solve(right)
            pivots[part] -= np.einsum("ij,ij->j", right, solved[:, part])

        def errors(places: Places, rows: Integers | slice) -> Floats:
            return self._covariances(places.locations, sites[rows]) - self._right_side(places).T @ solved[:, rows]

        def among(rows: Integers, others: Integers | slice) -> Floats:
            matrix = (
                kernel.between(sites[rows], sites[others]) - self._right_side(candidates[rows]).T @ solved[:, others]
            )
            return np.where(rows[:, None] == np.arange(len(sites))[others], pivots[others], matrix)

        searched = area.thinned(min(_MOST_CELLS_TO_ADD, _MOST_ENTRIES // len(sites)))
        effects = np.empty((len(searched.cells), len(sites)))

        def fill_part(part: slice) -> None:
            effects[part] = errors(searched.cells[part], slice(None)) * np.sqrt(searched.weights[part, None])

        def columns(site: int) -> tuple[Floats, Floats]:
            return among(np.array([site]), slice(None))[0], effects[:, site].copy() @ effects

        with serial_blas:
            list(in_parallel(solve_part, self._parts(len(sites))))
            parts = self._parts(len(effects), len(sites))
            list(tracked(in_parallel(fill_part, parts), "Weighing sites", len(parts)))
            chosen = choose(Choices(pivots, np.einsum("ij,ij->j", effects, effects), least, columns, 1), count)
            return self._steps(area, chosen, -1, among(chosen, chosen), lambda at: errors(at, chosen), len(effects))

    def drop(self, area: Area, may_go: Booleans, count: int) -> Steps:
        """Choose the samples, among those that may go, whose loss raises the area's mean variance least."""
        n, order = len(self.system), self.kriging.samples.order
        searched = area.thinned(max(int(_MOST_WORK / n**2), _LEAST_CELLS_A_SAMPLE * n))

        def weights(part: slice) -> Floats:
            return self._solve(self._right_side(searched.cells[part]))[:n] * np.sqrt(searched.weights[part])

        with serial_blas:
            precision, effects, parts = self.solver.precision(), np.zeros((n, n)), self._parts(len(searched.cells))
            for block in tracked(in_parallel(weights, parts), "Weighing sites", len(parts)):
                effects += block @ block.T
            assert isinstance(precision, Precision)  # a design refuses known lines
            q, least = precision.matrix, np.where(may_go[order], _LEAST_PIVOT * precision.scale, np.inf)
            chosen = choose(Choices(q.diagonal(), effects.diagonal(), least, lambda i: (q[i], effects[i]), -1), count)
            # K is symmetric, so a sample's weight at any cell is the cell's right side times that sample's column.
            solved = self._solve((np.arange(n + len(self._trend_root))[:, None] == chosen).astype(float))
            among = q[np.ix_(chosen, chosen)]
            steps = self._steps(area, chosen, 1, among, lambda at: self._right_side(at).T @ solved, len(searched.cells))
        return replace(steps, sites=order[chosen])

    def _steps(
        self, area: Area, sites: Integers, sign: int, among: Floats, effects: Callable[[Places], Floats], searched: int
    ) -> Steps:
        """Follow the variance of every cell through the steps. ``among`` is M_BB, and ``effects`` gives F_B."""
        try:
            factor = np.linalg.cholesky(among)
        except np.linalg.LinAlgError:
            raise self.system.kernel.singular(self.system.locations.dimensions) from None
        before = self.kriging.predict(area.cells.locations, area.cells.covariates)[1]
        after, weights = before.copy(), area.weights / area.weights.sum()

        def follow(part: slice) -> Floats:
            changes = sign * solve_triangular(factor, effects(area.cells[part]).T, lower=True) ** 2
            after[part] += changes.sum(axis=0)
            return np.asarray(changes @ weights[part])

        parts = self._parts(len(before), len(sites))
        changes = np.sum(list(tracked(in_parallel(follow, parts), "Kriging", len(parts))), axis=0)
        curve = np.cumsum([before @ weights, *changes])
        return Steps(sites, np.maximum(curve, 0), before, np.maximum(after, 0), searched)

    def _parts(self, count: int, width: int = 0) -> list[slice]:
        return batches(count, _ENTRIES_AT_A_TIME // max(len(self.system), width, 100))

    def _covariances(self, places: Locations, sites: Locations) -> Floats:
        """Return those between what is predicted and what is measured. At one place they share the nugget too."""
        matrix = self.system.kernel.between(places, sites)
        margin = 1e-10 * self.system.locations.extent + 1e-100
        distances, nearest = cKDTree(places.coordinates).query(sites.coordinates, distance_upper_bound=margin)
        same = np.flatnonzero(np.isfinite(distances))
        matrix[nearest[same], same] += self.kriging.kept_nugget(sites[same])
        return matrix

    def _right_side(self, places: Places) -> Floats:
        """Return [c, x0], shape (n + p, m)."""
        covariances = self._covariances(places.locations, self.system.locations)
        return np.hstack([covariances, self.kriging.trend_at(places.covariates)[1]]).T

    def _solve(self, right: Floats) -> Floats:
        """Return K^-1 right, through V = TT' and the QR factors of T^-1 X."""
        whitened = self.solver.whiten(right[: len(self.system)])
        gap = self._trend_root.T @ right[len(self.system) :] - self._basis.T @ whitened
        return np.vstack([self.solver.weigh_whitened(whitened + self._basis @ gap), -self._trend_root @ gap])
