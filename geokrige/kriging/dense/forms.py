"""The solution of dense kriging within a small box, as a quadratic form in a few features. See `interpolation`."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from geokrige.kriging.dense.boxes import Boxes
from geokrige.kriging.dense.round_off import most_explained
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.parallel import batches
from geokrige.variogram.kernels.kernel import Kernel
from geokrige.variogram.locations import Locations

_BATCH = 300_000  # features at a time
_LEAST_COMPILED = 32  # targets, which fill any vector
_MOST_LIVE = 0.8  # the share of a matrix's rows up to which picking them out saves time


@dataclass(frozen=True, eq=False)
class Form:
    """The solution as a function of features f: the columns are f' linear, the explained variance f' quadratic f.

    The features are the covariances to the ``near`` samples, less some ``means``. For all samples and no means, the
    two matrices are V^-1 Y and V^-1.
    """

    kernel: Kernel
    near: Locations
    means: Floats
    quadratic: Floats
    linear: Floats

    def __len__(self) -> int:
        return len(self.quadratic)

    def features(self, targets: Locations, offsets: Floats | None) -> Floats:
        """Return a row for each feature, and a column for each target."""
        covariances = self.kernel.to_blocks(self.near, targets, offsets)
        return covariances - self.means[:, None] if self.means.any() else covariances

    def within(self, boxes: Boxes, like: Locations, offsets: Floats | None) -> list["BoxForm"]:
        """Return the forms for some smaller boxes, in each of which only some of the near samples are still near."""
        basis, (box, near) = boxes.basis, np.nonzero(boxes.near)
        values = self.features(like.copied_to(boxes.nodes()), offsets).reshape(-1, len(boxes), len(basis.nodes))
        # The polynomials describe the far samples, and of the near ones their means.
        exact = values[near, box]
        means = np.einsum("ij->i", exact) / len(basis.nodes)
        exact -= means[:, None]
        sizes = np.einsum("ij,ij->i", exact, exact) * (2 / len(basis.nodes))
        values[near, box] = means[:, None]
        means += self.means[near]
        linear = (self.linear.T @ values.reshape(len(values), -1)).reshape(
            -1, *values.shape[1:]
        ) @ basis.to_coefficients
        values, quadratic, rows = values[: len(self)], self.quadratic, near
        if self.kernel.compact:  # most samples are then out of range, and add nothing
            live = np.union1d(np.flatnonzero(values.any(axis=(1, 2))), near)
            if len(live) < _MOST_LIVE * len(self):
                values, rows = values[live], np.searchsorted(live, near)
                quadratic = quadratic.take(live, axis=0).take(live, axis=1)
        shape = (len(values), len(boxes), basis.first)
        far = (values.reshape(-1, len(basis.nodes)) @ basis.to_coefficients[:, : basis.first]).reshape(shape)
        mixed = (quadratic @ far.reshape(len(far), len(boxes) * basis.first)).reshape(shape)
        beside, among = mixed[rows, box], far.transpose(1, 2, 0) @ mixed.transpose(1, 0, 2)
        places, weighed = self.near[near], self.linear.take(near, axis=0)
        bordered = _loops().bordered if self.kernel.compiled else _bordered

        def form_of(number: int, own: slice) -> BoxForm:
            whole = bordered(quadratic, np.ascontiguousarray(rows[own]), beside[own], among[number])
            columns = np.ascontiguousarray(np.concatenate([weighed[own], linear[:, number].T]))
            return BoxForm(self.kernel, places[own], means[own], whole, columns, boxes, number, sizes[own])

        ends = np.searchsorted(box, np.arange(len(boxes) + 1)).tolist()
        return [form_of(number, slice(*span)) for number, span in enumerate(pairwise(ends))]


@dataclass(frozen=True, eq=False)
class BoxForm(Form):
    """The form in one of some boxes. Its features are the covariances to the near samples, and then polynomials.

    The quadratic form needs fewer of those than the columns do, and takes only the first. The covariances are counted
    from their means over the box, so that they and their round-off are small. ``sizes`` are about their squares then.
    """

    boxes: Boxes
    number: int
    sizes: Floats

    def features(self, targets: Locations, offsets: Floats | None) -> Floats:
        """Return a row for each feature, and a column for each target."""
        return self._features(targets, self.boxes.local(np.array([self.number]), targets), offsets, np.float64)

    def _features(self, targets: Locations, local: Floats, offsets: Floats | None, precision: type) -> Floats:
        features: Floats = np.empty((len(self.linear), len(targets)), precision)
        features[: len(self.near)] = super().features(targets, offsets)
        self.boxes.basis.evaluate(local, features[len(self.near) :])
        return features

    def solve(self, targets: Locations, local: Floats, offsets: Floats | None, prior: float, allowed: float) -> Floats:
        """Return the solution at targets with some ``local`` coordinates in the box, and the variance ``prior``.

        Single precision serves each target at which its round-off is as small as is ``allowed``.
        """
        solution, allowed = np.empty((len(targets), 1 + self.linear.shape[1])), allowed if offsets is None else 0.0
        for part in batches(len(targets), max(256, _BATCH // len(self.linear))):
            at, own = targets[part], np.ascontiguousarray(local[:, part])
            if self.kernel.compiled and len(at) >= _LEAST_COMPILED:
                covariances = np.ascontiguousarray(self.kernel.to_blocks(self.near, at, offsets))
                terms = self.means, self.sizes, self.boxes.basis.degrees, self.quadratic, self.linear
                _loops().solve(covariances, own, *terms, prior, allowed, solution[part])
            else:
                solution[part] = self._solved(at, own, offsets, prior, allowed)
        return solution

    def _solved(
        self, targets: Locations, local: Floats, offsets: Floats | None, prior: float, allowed: float
    ) -> Floats:
        # The first polynomial is 1. What no feature changes is large, and is kept out of the products.
        one, quadratic, linear = len(self.near), self.quadratic.copy(), self.linear.copy()
        constant = np.concatenate([quadratic[one, one, None], linear[one]])
        quadratic[one, one] = linear[one] = 0
        sizes = np.concatenate([self.sizes, np.ones(len(linear) - one)])
        in_variance, in_columns = sizes[: len(self)] @ quadratic**2 @ sizes[: len(self)], (sizes @ linear**2).max()
        most = most_explained(in_variance, in_columns, constant[0], prior, allowed)
        precision: type[np.floating[Any]] = np.float32 if math.isfinite(most) else np.float64
        features = self._features(targets, local, offsets, precision)
        first = features[: len(self)]
        explained = np.einsum("ij,ij->j", quadratic.astype(precision) @ first, first)
        solution: Floats = constant + np.column_stack([explained, features.T @ linear.astype(precision)])
        if math.isfinite(most) and len(doubtful := np.flatnonzero(~(solution[:, 0] < most))):
            solution[doubtful] = self._solved(targets[doubtful], local[:, doubtful], offsets, prior, 0.0)
        return solution


def _bordered(matrix: Floats, rows: Integers, beside: Floats, corner: Floats) -> Floats:
    """Return the symmetric matrix [[matrix[rows, rows], beside], [beside', corner]]."""
    count, whole = len(rows), np.empty((len(rows) + len(corner),) * 2)
    whole[:count, :count] = matrix.take(rows, axis=0).take(rows, axis=1)
    whole[:count, count:], whole[count:, :count], whole[count:, count:] = beside, beside.T, corner
    return whole


@cache
def _loops() -> Any:
    from geokrige.kriging.dense import form_loop

    return form_loop
