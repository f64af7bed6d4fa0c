"""The lags of many pairs of locations, in the three layouts that a kernel is asked for.

Stations are read again and again, and many on the same day. So a correlation is computed once for each distinct lag in
space or along the axis, and then spread over the pairs.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.variogram.kernels.intervals import AxisLags, levels_of
from geokrige.variogram.kernels.stationary import VariogramKernel
from geokrige.variogram.locations import Locations, Pairs, lengths, variables_of
from geokrige.variogram.network import distinct


class RepeatedPairs(Pairs):
    """Pairs on which so many kernels are evaluated that it pays to find their distinct lags."""

    def _distinct(self, rows: Floats) -> tuple[Floats, Floats, Integers]:
        chosen, kinds = distinct(rows)
        i, j = kinds[self.first], kinds[self.second]
        keys, which = np.unique(np.minimum(i, j) * len(chosen) + np.maximum(i, j), return_inverse=True)
        return rows[chosen[keys // len(chosen)]], rows[chosen[keys % len(chosen)]], which

    @cached_property
    def in_space(self) -> tuple[Floats, Floats, Integers]:
        """The distinct lags (d, u), their lengths, and which each pair has."""
        one, other, which = self._distinct(self.locations.coordinates)
        return (lags := (one - other).T.copy()), lengths(lags), which

    @cached_property
    def along(self) -> tuple[AxisLags, Integers]:
        """The distinct lags along the axis, and which each pair has."""
        one, other, which = self._distinct(levels_of(self.locations))
        chosen, kinds = distinct(np.column_stack([np.abs(one[:, 0] - other[:, 0]), one[:, 1:], other[:, 1:]]))
        return AxisLags(one[chosen], other[chosen]), kinds[which]


class Lags:
    """Those of a list of pairs, each of which counts as distinct."""

    def __init__(self, pairs: Pairs) -> None:
        self.pairs = pairs
        self.shape: tuple[int, ...] = (len(pairs),)
        #: What was computed at these lags, by the kernel's own keys.
        self.known: dict[object, Any] = {}

    @staticmethod
    def of(pairs: Pairs) -> "Lags":
        """Return the lags of chosen pairs."""
        return _RepeatedLags(pairs) if isinstance(pairs, RepeatedPairs) else Lags(pairs)

    def ends(self, of: Callable[[Locations], Any]) -> tuple[Any, Any]:
        """Return a property of the locations at both ends, in shapes that broadcast to that of the pairs."""
        each = of(self.pairs.locations)
        return each.take(self.pairs.first, 0), each.take(self.pairs.second, 0)

    def variables(self) -> tuple[Integers, Integers]:
        """Do as `ends` for the variables."""
        return self.pairs.variables

    @property
    def space(self) -> Floats:
        """The distinct lags in space (d, u)."""
        return self.pairs.lags

    @property
    def distances(self) -> Floats:
        """Their lengths."""
        return self.pairs.distances

    @cached_property
    def along(self) -> AxisLags:
        """The distinct lags along the axis."""
        return AxisLags(*self.ends(levels_of))

    def correlation(self, unit: VariogramKernel) -> Floats:
        """Return that of one structure at the distinct lags in space."""
        (s,) = unit.variogram.structures
        return unit.at_lags(self.space) if unit.compiled or s.ratio != 1 else s.correlation(self.distances / s.scale)

    def together(self, near: float) -> Booleans:
        """Say which distinct lags in space are no longer than this."""
        return self.distances <= near

    def spread(self, values: Floats, *, along: bool = False) -> Floats:
        """Take values at the distinct lags, in space or ``along`` the axis, to the pairs."""
        return values.reshape(self.shape)

    def gather(self, weights: Floats, *, along: bool = False) -> Floats:
        """Sum the pairs' weights at each distinct lag."""
        return weights


class _RepeatedLags(Lags):
    pairs: RepeatedPairs

    @property
    def space(self) -> Floats:
        return self.pairs.in_space[0]

    @property
    def distances(self) -> Floats:
        return self.pairs.in_space[1]

    @cached_property
    def along(self) -> AxisLags:
        return self.pairs.along[0]

    def spread(self, values: Floats, *, along: bool = False) -> Floats:
        return values.take((self.pairs.along if along else self.pairs.in_space)[-1])

    def gather(self, weights: Floats, *, along: bool = False) -> Floats:
        return np.asarray(np.bincount((self.pairs.along if along else self.pairs.in_space)[-1], weights))


class CrossedLags(Lags):
    """Those from each of some locations to each of others."""

    def __init__(self, a: Locations, b: Locations) -> None:
        self.a, self.b, self.shape, self.known = a, b, (len(a), len(b)), {}
        self._places = _Crossing(a.coordinates, b.coordinates, repeats=a.axis is not None)

    @cached_property
    def _levels(self) -> "_Crossing":
        return _Crossing(levels_of(self.a), levels_of(self.b), repeats=True)

    def ends(self, of: Callable[[Locations], Any]) -> tuple[Any, Any]:
        return of(self.a)[:, None], of(self.b)[None, :]

    def variables(self) -> tuple[Integers, Integers]:
        # Targets are of one variable, and so are most runs of a system's rows. That spares a whole matrix of sills.
        first, second = (each[:1, :1] if each.min() == each.max() else each for each in self.ends(variables_of))
        return first, second

    @cached_property
    def space(self) -> Floats:
        one, other = self._places.rows, self._places.columns
        return np.asarray(one.T[:, :, None] - other.T[:, None, :]).reshape(self.a.dimensions, -1)

    @cached_property
    def distances(self) -> Floats:
        return lengths(self.space)

    @cached_property
    def along(self) -> AxisLags:
        one, other = self._levels.rows, self._levels.columns
        return AxisLags(np.repeat(one, len(other), axis=0), np.tile(other, (len(one), 1)))

    def correlation(self, unit: VariogramKernel) -> Floats:
        return unit.between(Locations(self._places.rows), Locations(self._places.columns)).ravel()

    def together(self, near: float) -> Booleans:
        """The first coordinate rules out nearly all pairs."""
        a, b = self._places.rows, self._places.columns
        order, found = np.argsort(a[:, 0]), np.zeros((len(a), len(b)), bool)
        starts, stops = np.searchsorted(a[order, 0], [b[:, 0] - near, np.nextafter(b[:, 0] + near, np.inf)])
        second = np.repeat(np.arange(len(b)), stops - starts)
        first = order[np.arange(len(second)) + (stops - np.cumsum(stops - starts))[second]]
        found[first, second] = lengths((a[first] - b[second]).T) <= near
        return found.ravel()

    def spread(self, values: Floats, *, along: bool = False) -> Floats:
        return (self._levels if along else self._places).spread(values)


class _Crossing:
    """The distinct rows of two arrays, if those may have ``repeats``."""

    def __init__(self, a: Floats, b: Floats, *, repeats: bool) -> None:
        self.rows, self.columns, self._which = a, b, list[tuple[int, Integers]]()
        for side, (name, whole) in enumerate((("rows", a), ("columns", b)) if repeats else ()):
            if len((found := distinct(whole))[0]) < len(whole):
                setattr(self, name, whole[found[0]])
                self._which += [(side, found[1])] * (len(found[0]) > 1)  # one alone is broadcast

    def spread(self, values: Floats) -> Floats:
        """Take values for all pairs of distinct rows to a matrix that broadcasts to (a, b)."""
        table = values.reshape(len(self.rows), len(self.columns))
        for side, which in reversed(self._which):
            table = table.take(which, axis=side)
        return table


class GroupedLags(Lags):
    """Those within each of many small groups of locations (g, k) that have no axis."""

    def __init__(self, groups: Locations) -> None:
        count, size = groups.coordinates.shape[:2]
        self.groups, self.shape, self.known = groups, (count, size, size), {}

    def ends(self, of: Callable[[Locations], Any]) -> tuple[Any, Any]:
        return (each := of(self.groups))[:, :, None], each[:, None, :]

    def variables(self) -> tuple[Integers, Integers]:
        return self.ends(variables_of)

    def correlation(self, unit: VariogramKernel) -> Floats:
        return unit.within(self.groups)

    def together(self, near: float) -> Booleans:
        places = self.groups.coordinates
        found: Booleans = np.abs(np.subtract(*self.ends(lambda at: at.coordinates[..., 0]))) <= near
        group, first, second = np.nonzero(found)
        found[group, first, second] = lengths((places[group, first] - places[group, second]).T) <= near
        return found
