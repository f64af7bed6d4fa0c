"""Lines along which the value is known, as a model holds them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from geokrige.runtime.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class KnownLines:
    """Points along the lines: all their vertices, and more between those. The value is linear from each to the next.

    Attributes
    ----------
    names : tuple of str
        Each LAYER=VALUE, for people to read.
    xy : array (m, 2)
        In the working CRS.
    values, path : arrays (m,)
        The value, and the number of the unbroken path that each is on.
    rows : array (k,)
        The points that are kriged with. They are about evenly spaced.
    terms : array (k, q) or None
        The named covariates at those. A column must be kriged there, so they are found only after the fit.
    """

    names: tuple[str, ...]
    xy: Floats
    values: Floats
    path: Integers
    rows: Integers
    terms: Floats | None = None

    @property
    def following(self) -> Integers:
        """The next point on each one's path; at its end, itself."""
        return np.asarray(np.arange(len(self.path)) + np.append(np.diff(self.path) == 0, False))


@dataclass(frozen=True, eq=False)
class OnLines:
    """Finds the targets that lie within a ``margin`` of known lines, whose points have these ``coordinates`` (m, d)."""

    lines: KnownLines
    coordinates: Floats
    margin: float

    @cached_property
    def _segments(self) -> tuple[cKDTree, Floats, Floats]:
        """The tree of their middles, each one's step, and the change of the value along it."""
        following = self.lines.following
        steps, rises = (each[following] - each for each in (self.coordinates, self.lines.values))
        return cKDTree(self.coordinates + steps / 2), steps, rises

    def __call__(self, targets: Floats) -> tuple[Integers, Floats]:
        """Return the rows of those targets, and the values there."""
        tree, steps, rises = self._segments
        squares, rows = np.einsum("ij,ij->i", steps, steps), np.flatnonzero(np.isfinite(targets).all(axis=1))
        reach = np.sqrt(squares.max()) / 2 + self.margin
        rows = rows[np.isfinite(tree.query(targets[rows], distance_upper_bound=reach)[0])]
        near = tree.query(targets[rows], np.arange(1, min(12, tree.n) + 1))[1]
        lags = targets[rows, None] - self.coordinates[near]
        shares = np.clip(np.sum(lags * steps[near], axis=2) / (squares[near] + 1e-300), 0, 1)
        gaps = np.linalg.norm(lags - shares[..., None] * steps[near], axis=2)
        best = np.arange(len(rows)), gaps.argmin(axis=1)
        on = gaps[best] <= self.margin
        return rows[on], (self.lines.values[near[best]] + shares[best] * rises[near[best]])[on]
