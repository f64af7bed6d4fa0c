"""Cutting targets into the boxes of `interpolation`, as small as saves the most work."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from geokrige.kriging.dense.charts import Chart
from geokrige.kriging.dense.chebyshev import ChebyshevBasis, basis_of
from geokrige.kriging.dense.ground import unit_lattice
from geokrige.kriging.system import System
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.parallel import batches
from geokrige.variogram.kernels.stationary import CUSP_REACH
from geokrige.variogram.locations import Locations

# Costs in floating-point operations of a matrix product.
_COVARIANCE_COST = 200
_POLYNOMIAL_COST = 30
_BOX_COST = 2e7
_CHECKS = 10
# A box that is halved again gets a form of its own if that is this many times smaller than the enclosing one.
_SHRINK = 2.5
# A prediction adds up the errors of all far samples. The variance weighs them by their kriging weights, which are
# small, and so it makes do with covariances that are this many times less accurate.
_SLACK = 60
# Under a variogram that is straight at the origin, a box's errors are in proportion to the semivariance across it, over
# the roots of the nugget and the sill. Below this ratio, covariances up to so many times less accurate give the same.
_ROUGH, _MOST_EASE = 0.5, 10
_HALVINGS = 4  # that are weighed at once
_PARTS = 2.0 ** np.arange(6)[:, None]  # into which a box may yet be cut
_STILL_NEAR = 0.6 ** np.arange(6)[:, None]  # the share of its near samples that each of those then has
_MOST_VALUES = 300_000  # of features at the nodes of the boxes that are made together


@dataclass(frozen=True, eq=False)
class Boxes:
    """Boxes of one shape: the places centre + local * widths on a chart, for local coordinates from -1 to 1.

    Attributes
    ----------
    centres : array (b, d)
    near : array (b, n)
        Marks the samples whose covariances are not smooth in each.
    rows : list
        The targets in each.
    last : bool
        Whether they are not cut again.
    """

    chart: Chart
    centres: Floats
    widths: Floats
    basis: ChebyshevBasis
    near: Booleans
    rows: list[Integers]
    last: bool

    def __len__(self) -> int:
        return len(self.centres)

    def nodes(self) -> Floats:
        """Return the points in space of all nodes, box after box."""
        return self.chart.back((self.centres[:, None] + self.basis.nodes * self.widths).reshape(-1, len(self.widths)))

    def local(self, numbers: Integers, at: Locations) -> Floats:
        """Return the local coordinates (d, m) of places, given the box of each or one for all."""
        return (self.chart.of(at.coordinates) - self.centres.T.take(numbers, axis=1)) / self.widths[:, None]


@dataclass(frozen=True, eq=False)
class Cutter:
    """Cuts some targets on one chart, which are kriged from a system's samples, as points or as blocks."""

    system: System
    targets: Locations
    offsets: Floats | None
    chart: Chart
    accuracy: float

    def cut(self, rows: Integers, samples: Locations, enclosing: int) -> Iterator[Boxes]:
        """Yield boxes for some targets, given the near samples and the size of the form that encloses them.

        Targets for which the plain formula is cheaper are in no box.
        """
        axes = self.chart.of(self.targets.coordinates.take(rows, axis=0))
        low, high = axes.min(axis=1), axes.max(axis=1)
        if not (high > low).any():
            return
        sides = np.maximum(high - low, (high - low).max() / 1000)
        tree, middle = _tree_for(sides.tolist()), (low + high) / 2
        centres, widths = middle + tree.centres * sides, tree.widths * sides
        if (near := self._near(samples, centres, widths)) is None:
            return
        cells = ((axes - (low - (sides - high + low) / 2)[:, None]) * (tree.shape / sides)[:, None]).astype(np.intp)
        cell = np.ravel_multi_index(tuple(cells), tuple(tree.shape), mode="clip")
        in_cells = np.bincount(cell, minlength=len(tree.paths))
        counts = np.bincount(tree.paths.ravel(), in_cells.repeat(_HALVINGS + 1)).astype(np.intp)
        wasted, last, smaller = self._weigh(counts, near.sum(axis=1), enclosing, len(sides))
        smaller[0] &= enclosing == len(self.system)  # else this box was just given its form

        # Each cell goes to the first box on its path that is not simply halved.
        stops = (wasted | last | smaller)[tree.paths]
        stops[:, -1] = True
        owners = tree.paths[np.arange(len(stops)), stops.argmax(axis=1)]
        rows, groups = rows[np.argsort(owners[cell], kind="stable")], dict[tuple[int, bool], list[int]]()
        numbers = np.unique(owners)
        held = dict(zip(numbers.tolist(), np.split(rows, np.cumsum(counts[numbers])), strict=False))
        for number in numbers[~wasted[numbers]].tolist():
            if last[number] or smaller[number]:
                groups.setdefault(((number + 1).bit_length(), bool(last[number])), []).append(number)
            else:
                yield from self.cut(held[number], samples, enclosing)
        for (_, is_last), same in groups.items():
            ease = self._ease(rows[:1], middle, widths[same[0]]) if is_last else 1 / 8
            basis = _basis(widths[same[0]].tolist(), ease * self.accuracy)
            for part in batches(len(same), _MOST_VALUES // (enclosing * len(basis.nodes))):
                own = same[part]
                yield Boxes(self.chart, centres[own], widths[own[0]], basis, near[own], [held[k] for k in own], is_last)

    def _near(self, samples: Locations, centres: Floats, widths: Floats) -> Booleans | None:
        """Ask the kernel which samples are near each of some boxes."""
        d, spill = centres.shape[1], 0 if self.offsets is None else self.chart.reach(self.offsets)
        corners = self.chart.back((centres[:, None] + unit_lattice(d, 2) * (widths + spill)[:, None]).reshape(-1, d))
        middles = self.chart.back(centres)
        return self.system.kernel.kinks(samples, middles, corners.reshape(len(centres), 2**d, -1) - middles[:, None])

    def _ease(self, row: Integers, centre: Floats, widths: Floats) -> float:
        """Return how much less accuracy will do in boxes of some widths, whose targets are like that in one row."""
        like, kernel = self.targets[row], self.system.kernel
        plain = kernel.screens and like.only_space and self.offsets is None and not self.system.filtered
        if not (plain and (nugget := float(kernel.nugget(like)[0]))):
            return 1.0
        corners = unit_lattice(len(widths), 2) * widths
        places = like.copied_to(self.chart.back(np.vstack([centre, centre + corners])))
        own, *across = kernel.between(places[:1], places)[0].tolist()
        ratio = (own - min(across)) / math.sqrt(nugget) / math.sqrt(abs(own) + nugget)
        return max(_ROUGH / max(ratio, _ROUGH / _MOST_EASE), 1.0)

    def _weigh(self, counts: Integers, near: Integers, enclosing: int, d: int) -> tuple[Booleans, Booleans, Booleans]:
        """Mark the boxes that save no work, those that should not be cut, and those whose form would be far smaller."""
        typical = _basis([1.0] * d, self.accuracy)
        terms, nodes = typical.first, len(typical.nodes)
        each = _COVARIANCE_COST * (1 if self.offsets is None else len(self.offsets))
        plain = len(self.system) * (len(self.system) + each)
        # Look a few halvings ahead: while a box is as large as the data, one gains nothing.
        larger, exact = np.minimum(enclosing, _SHRINK * (near + terms)), near * _STILL_NEAR
        making = _BOX_COST + _CHECKS * plain + larger * (2 * terms * (larger + nodes) + each * nodes)
        costs = _PARTS * making + counts * ((exact + terms) ** 2 + each * exact + _POLYNOMIAL_COST * nodes)
        # A target is worth a box if that saves a good part of its plain cost, after its share of forming V^-1.
        limit = 0.7 * plain - len(self.system) ** 3 / len(self.targets)
        return costs.min(axis=0) > limit * counts, costs.argmin(axis=0) == 0, larger < enclosing


@dataclass(frozen=True, eq=False)
class _Tree:
    """A box of sides 1 around the origin, its two halves, their four and so on.

    The last halves are the cells of a lattice of some ``shape``. ``paths`` has for each cell the boxes that hold it.
    """

    centres: Floats
    widths: Floats
    shape: Integers
    paths: Integers


def _tree_for(sides: list[float]) -> _Tree:
    """Return the tree in which the longest side is halved each time."""
    halved = []
    for _ in range(_HALVINGS):
        halved.append(axis := sides.index(max(sides)))
        sides[axis] /= 2
    return _tree(tuple(halved), len(sides))


@cache
def _tree(halved: tuple[int, ...], d: int) -> _Tree:
    shapes = [2 ** np.bincount(np.array(halved[:depth], int), minlength=d) for depth in range(len(halved) + 1)]
    cells = [np.indices(tuple(shape)).reshape(d, -1).T for shape in shapes]
    paths = [
        2**depth - 1 + np.ravel_multi_index(tuple((cells[-1] * shape // shapes[-1]).T), tuple(shape))
        for depth, shape in enumerate(shapes)
    ]
    centres = np.vstack([(own + 0.5) / shape - 0.5 for own, shape in zip(cells, shapes, strict=True)])
    widths = np.vstack([np.tile(0.5 / shape, (shape.prod(), 1)) for shape in shapes])
    return _Tree(centres, widths, shapes[-1], np.column_stack(paths).astype(np.uint8))


def _basis(widths: list[float], accuracy: float) -> ChebyshevBasis:
    """Return the basis for a box. The error falls with Bernstein's ellipse through the nearest far sample."""
    ellipses = [math.acosh(CUSP_REACH * math.hypot(*widths) / each) for each in widths]
    digits = (-math.log(each) for each in (accuracy, min(_SLACK * accuracy, 0.5)))
    return basis_of(*(tuple(math.ceil(each / ellipse) for ellipse in ellipses) for each in digits))
