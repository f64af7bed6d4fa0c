"""The kernel of a coregionalisation: C_ij(h) = sum over k of B_k[i, j] r_k(h).

The nugget's matrix links variables at one place, but the solvers know a nugget only as each sample's own noise. So it
is split. The largest share of its diagonal that leaves a valid matrix is that noise. The rest is a part of the signal
that has no range. A mean over an area, or a map with the nugget filtered out, has neither: it is the variable `SMOOTH`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from geokrige.errors import InputError
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.variogram.coregionalisation import Coregionalisation, correlation_matrix
from geokrige.variogram.covariance import VariogramKernel
from geokrige.variogram.kernel import Kernel
from geokrige.variogram.locations import Locations, Pairs
from geokrige.variogram.model import Variogram

#: The variable that is the value without its nugget. Locations that name no variable are of this one.
SMOOTH = -1
#: Locations closer than this share of the samples' extent are one place.
TOUCHING = 1e-10
_ALL = slice(None)

# A fit asks about the same pairs hundreds of times.
_sorted_pairs: WeakKeyDictionary[Pairs, tuple[Integers, Integers]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class CoKernel(Kernel):
    """A covariance among the value and the secondaries, which are scaled to be of the value's size.

    Attributes
    ----------
    shapes : tuple of VariogramKernel
        Each structure, with a sill of 1.
    matrices : array (1 + k, m, m)
        Of the nugget and the structures, among the scaled variables.
    scales : array (m,)
        The factor on each variable.
    touch : float
        The distance within which two locations are one place.
    """

    shapes: tuple[VariogramKernel, ...]
    matrices: Floats
    scales: Floats
    touch: float

    @classmethod
    def over(cls, variogram: Coregionalisation, region: Locations, scales: Floats) -> Self:
        """Return the kernel for the value's locations."""
        shapes = (VariogramKernel.over(Variogram(0, (replace(s, psill=1),)), region) for s in variogram.structures)
        matrices = np.array(variogram.matrices) * np.outer(scales, scales)
        kernel = cls(tuple(shapes), matrices, scales, TOUCHING * region.extent)
        kernel.__dict__["variogram"] = variogram  # as it was given, without the round-off of scaling it back
        return kernel

    @cached_property
    def variogram(self) -> Coregionalisation:
        """The model in the variables' own units."""
        structures = [shape.variogram.structures[0] for shape in self.shapes]
        return Coregionalisation.of(structures, self.matrices / np.outer(self.scales, self.scales))

    @cached_property
    def _parts(self) -> tuple[Floats, Floats, Floats]:
        """The structures' matrices, the shared nugget's matrix and the noise, each with a last row for `SMOOTH`."""
        nugget, rows = self.matrices[0], np.append(np.arange(len(self.scales)), 0)
        noise = nugget.diagonal() * min(max(np.linalg.eigvalsh(correlation_matrix(nugget))[0], 0), 1)
        shared = np.zeros((len(rows), len(rows)))
        shared[:-1, :-1] = nugget - np.diag(noise)
        return self.matrices[1:, rows[:, None], rows], shared, np.append(noise, nugget[0, 0])

    @property
    def screens(self) -> bool:
        return all(shape.screens for shape in self.shapes)

    @property
    def compact(self) -> bool:
        return any(shape.compact for shape in self.shapes)

    def variance(self, at: Locations) -> Floats:
        sills, shared, _ = self._parts
        return np.asarray((sills.sum(axis=0) + shared).diagonal()[_variables(at)])

    def nugget(self, at: Locations) -> Floats:
        return self._parts[2][_variables(at)]

    def pairs(self, pairs: Pairs) -> Floats:
        (sills, shared, _), (cells, together) = self._parts, self._sorted(pairs)
        result = np.zeros(len(pairs))
        for shape, sill in zip(self.shapes, sills, strict=True):
            result += shape.pairs(pairs) * sill.take(cells)
        result[together] += shared.take(cells[together])
        return result

    def between(self, a: Locations, b: Locations) -> Floats:
        (sills, shared, _), rows, columns = self._parts, _variables(a), _variables(b)
        result, ends = None, np.flatnonzero(np.diff(rows, prepend=SMOOTH - 1, append=SMOOTH - 1))
        # A system's rows are mostly sorted by variable, which spares a matrix of factors.
        runs = [slice(*run) for run in pairwise(ends)] if len(ends) <= len(rows) // 8 else [_ALL]
        for shape, sill in zip(self.shapes, sills, strict=True):
            part = shape.between(a, b)
            for run in runs:
                part[run] *= sill[rows[run][:, None], columns] if run is _ALL else sill[rows[run.start], columns]
            result = part if result is None else np.add(result, part, out=result)
        result = np.zeros((len(a), len(b))) if result is None else result
        if result.size and shared.any():
            first, second = self._touching(a.coordinates, b.coordinates)
            result[first, second] += shared[rows[first], columns[second]]
        return result

    def within(self, groups: Locations) -> Floats:
        (sills, shared, _), variables = self._parts, _variables(groups) % (len(self.scales) + 1)
        cells = variables[:, :, None] * len(shared) + variables[:, None, :]
        result = np.zeros(cells.shape)
        for shape, sill in zip(self.shapes, sills, strict=True):
            result += shape.within(groups) * sill.take(cells)
        x = groups.coordinates[..., 0]
        group, first, second = np.nonzero(np.abs(x[:, :, None] - x[:, None, :]) <= self.touch)
        lags = groups.coordinates[group, first] - groups.coordinates[group, second]
        together = tuple(each[(np.abs(lags) <= self.touch).all(axis=1)] for each in (group, first, second))
        result[together] += shared.take(cells[together])
        return result

    def metric(self, dimensions: int) -> Floats:
        """That of the value's strongest structure."""
        if not self.shapes:
            return np.eye(dimensions)
        return self.shapes[int(np.argmax(self.matrices[1:, 0, 0]))].metric(dimensions)

    def linearised(self, pairs: Pairs, weights: Floats) -> Callable[["CoKernel"], float]:
        """Sum over the pairs once for each matrix, and for each structure's range and direction."""
        (sills, shared, _), (cells, together) = self._parts, self._sorted(pairs)
        by_shared = np.bincount(cells[together], weights[together], shared.size)
        by_sill = np.array([np.bincount(cells, weights * shape.pairs(pairs), shared.size) for shape in self.shapes])
        by_shape = [s.linearised(pairs, weights * sill.take(cells)) for s, sill in zip(self.shapes, sills, strict=True)]
        here = [slope(shape) for slope, shape in zip(by_shape, self.shapes, strict=True)]

        def change(near: CoKernel) -> float:
            found = by_shared @ near._parts[1].ravel() + by_sill.ravel() @ near._parts[0].ravel()
            for slope, same, old, new in zip(by_shape, here, self.shapes, near.shapes, strict=True):
                found += same if new is old else slope(new)
            return float(found)

        return change

    def kinks(self, samples: Locations, centres: Floats, corners: Floats) -> Booleans | None:
        """Those of any structure. They include the samples in the box, on which a target may lie."""
        found = [shape.kinks(samples, centres, corners) for shape in self.shapes]
        return np.logical_or.reduce(found) if found else None

    def singular(self, dimensions: int) -> InputError:
        return InputError(
            "The cokriging equations are singular: under this variogram one variable follows from the others, or close "
            "samples are all but identical. Add a nugget to each variable, or drop a `secondary` that repeats another."
        )

    def _sorted(self, pairs: Pairs) -> tuple[Integers, Integers]:
        """Return each pair's position in a flat matrix, and the pairs that are at one place."""
        if (found := _sorted_pairs.get(pairs)) is None:
            size = len(self.scales) + 1
            variables = _variables(pairs.locations) % size
            together = np.flatnonzero((np.abs(pairs.lags) <= self.touch).all(axis=0))
            found = _sorted_pairs[pairs] = variables[pairs.first] * size + variables[pairs.second], together
        return found

    def _touching(self, a: Floats, b: Floats) -> tuple[Integers, Integers]:
        """Return the rows of both that are at one place. The first coordinate rules out nearly all pairs."""
        order = np.argsort(a[:, 0])
        starts, stops = np.searchsorted(a[order, 0], [b[:, 0] - self.touch, np.nextafter(b[:, 0] + self.touch, np.inf)])
        second = np.repeat(np.arange(len(b)), stops - starts)
        first = order[np.arange(len(second)) + (stops - np.cumsum(stops - starts))[second]]
        together = (np.abs(a[first] - b[second]) <= self.touch).all(axis=1)
        return first[together], second[together]


def _variables(at: Locations) -> Integers:
    return np.full(at.coordinates.shape[:-1], SMOOTH) if at.variable is None else at.variable
