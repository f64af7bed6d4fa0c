"""Lags along the axis, between points or intervals, and the mean of a correlation over those."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss

from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.variogram.locations import Locations
from geokrige.variogram.structure import Structure

#: Gauss and Legendre's rule for the mean over an interval of length 1 around 0.
NODES, WEIGHTS = (each / 2 for each in leggauss(6))
# Integrals of a correlation are cut at these multiples of its scale, among them the end of a compact one.
_CUTS = 2.0 ** (np.arange(-24, 25) / 2)


def levels_of(at: Locations) -> Floats:
    """Return each location's place on the axis, and its length if it has one, as columns."""
    assert at.axis is not None
    return at.axis[:, None] if at.length is None else np.column_stack([at.axis, at.length])


@dataclass(frozen=True, eq=False)
class AxisLags:
    """Lags along the axis, each between two points or intervals: rows of `levels_of` (v, 1 or 2)."""

    first: Floats
    second: Floats

    @cached_property
    def lags(self) -> Floats:
        """From middle to middle."""
        return np.asarray(np.abs(self.first[:, 0] - self.second[:, 0]))

    @cached_property
    def same(self) -> Booleans:
        """Whether the two are one point or interval, but for round-off."""
        return np.asarray((np.abs(self.first - self.second) <= 1e-14 * np.abs(self.first[:, :1])).all(axis=1))

    @cached_property
    def lengths(self) -> tuple[Floats, Floats] | None:
        """Those of the shorter and of the longer, if any has one. What round-off would swamp counts as a point."""
        if self.first.shape[1] == 1 or not (self.first[:, 1].any() or self.second[:, 1].any()):
            return None
        a, b = (np.where(each[:, 1] > 1e-5 * self.lags, each[:, 1], 0) for each in (self.first, self.second))
        return np.minimum(a, b), np.maximum(a, b)

    @cached_property
    def _ends(self) -> tuple[Floats, Integers]:
        """The distinct lags between the intervals' ends, and which of them each pair's four are."""
        assert self.lengths is not None
        a, b = self.lengths
        lags, which = np.unique(np.abs(self.lags + np.array([a + b, -a - b, b - a, a - b]) / 2), return_inverse=True)
        return lags, which.reshape(4, -1)

    def mean(self, structures: tuple[Structure, ...]) -> Floats:
        """Return the product of some correlations, averaged over both intervals.

        With F the integral of the correlation from 0 and G that of F, the mean between a point and an interval is a
        difference of F, and that between two intervals a second difference of G.
        """

        def correlation(lags: Floats) -> Floats:
            return np.asarray(np.prod([s.correlation(lags / s.scale) for s in structures], axis=0))

        if self.lengths is None:
            return correlation(self.lags)
        (a, b), (ends, which) = self.lengths, self._ends
        cuts = np.concatenate([s.scale * _CUTS for s in structures])
        knots = np.union1d(np.r_[0, cuts[cuts < ends[-1]]], ends)
        widths = np.diff(knots)
        inside = correlation((knots[:-1, None] + widths[:, None] * (NODES + 0.5)).ravel()).reshape(-1, len(NODES))
        once = np.r_[0, np.cumsum(widths * (inside @ WEIGHTS))]
        twice = np.r_[0, np.cumsum(widths * (once[:-1] + widths * (inside @ (WEIGHTS * (0.5 - NODES)))))]
        at = np.searchsorted(knots, ends)
        g = twice[at].take(which)
        found: Floats = (g[0] + g[1] - g[2] - g[3]) / np.where(a > 0, a * b, 1)
        if len(rows := np.flatnonzero((a == 0) & (b > 0))):
            f = once[at].take(which[:2, rows])
            found[rows] = (f[0] - np.sign(self.lags[rows] - b[rows] / 2) * f[1]) / b[rows]
        found[b == 0] = correlation(self.lags[b == 0])
        return found
