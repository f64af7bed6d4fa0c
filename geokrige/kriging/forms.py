"""The solution of dense kriging within a small box, as a quadratic form in a few features. See `interpolation`."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from geokrige.kriging.boxes import Boxes
from geokrige.runtime.arrays import Floats
from geokrige.runtime.parallel import batches
from geokrige.variogram.kernel import Kernel
from geokrige.variogram.locations import Locations

_BATCH = 300_000  # features at a time
_MOST_LIVE = 0.8  # the share of a matrix's rows up to which picking them out saves time
_SINGLE = 4 * 2.0**-24  # the round-off of a long sum in single precision, against the length of its terms
_SELDOM = 0.05  # few targets have less than this share of the variance of their box's mean
_WIDEST_SILL = 1e12  # beyond it or its inverse, products could leave the range of single precision

_Terms = tuple[Floats, Floats, Floats]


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
        means, sizes = exact.mean(axis=1), 2 * exact.var(axis=1)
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

        def form_of(number: int, own: slice) -> BoxForm:
            count = own.stop - own.start
            whole = np.empty((count + basis.first,) * 2)
            whole[:count, :count] = quadratic.take(rows[own], axis=0).take(rows[own], axis=1)
            whole[:count, count:], whole[count:, :count] = beside[own], beside[own].T
            whole[count:, count:] = among[number]
            columns = np.concatenate([self.linear[near[own]], linear[:, number].T])
            return BoxForm(self.kernel, self.near[near[own]], means[own], whole, columns, boxes, number, sizes[own])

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
        return self._features(targets, self.boxes.local(self.number, targets), offsets, np.dtype(float))

    def _features(self, targets: Locations, local: Floats, offsets: Floats | None, precision: np.dtype[Any]) -> Floats:
        features: Floats = np.empty((len(self.linear), len(targets)), precision)
        features[: len(self.near)] = super().features(targets, offsets)
        self.boxes.basis.evaluate(local, features[len(self.near) :])
        return features

    def solve(self, targets: Locations, local: Floats, offsets: Floats | None, prior: float, allowed: float) -> Floats:
        """Return the solution at targets with some ``local`` coordinates in the box, and the variance ``prior``.

        Single precision is twice as fast. It serves each target at which round-off moves the columns and the standard
        error by less than ``allowed``, in roots of the sill or in ten standard errors if that is less.
        """
        # The first polynomial is 1. What no feature changes is large, and is kept out of the products.
        one, quadratic, linear = len(self.near), self.quadratic.copy(), self.linear.copy()
        constant = np.concatenate([quadratic[one, one, None], linear[one]])
        quadratic[one, one] = linear[one] = 0

        def solved(at: Locations, local: Floats, precision: type) -> Floats:
            terms: _Terms = constant, quadratic.astype(precision), linear.T.astype(precision, "C")
            return self._evaluated(at, local, offsets, terms)

        single = offsets is None and 1 / _WIDEST_SILL < prior < _WIDEST_SILL
        least = self._least_error(quadratic, linear, math.sqrt(prior), allowed) ** 2 if single else math.inf
        if least > _SELDOM * (prior - constant[0]):
            return solved(targets, local, np.float64)
        solution = solved(targets, local, np.float32)
        if not solution[:, 0].max() < prior - least:
            doubtful = np.flatnonzero(~(solution[:, 0] < prior - least))
            solution[doubtful] = solved(targets[doubtful], local[:, doubtful], np.float64)
        return solution

    def _least_error(self, quadratic: Floats, linear: Floats, root: float, allowed: float) -> float:
        """Return the least standard error at which single precision serves. ``root`` is that of the sill."""
        sizes = np.concatenate([self.sizes, np.ones(len(linear) - len(self.sizes))])
        of_variance = _SINGLE * math.sqrt(2 * sizes[: len(self)] @ quadratic**2 @ sizes[: len(self)]) / allowed
        of_columns = _SINGLE * math.sqrt((sizes @ linear**2).max()) / allowed
        if of_columns > root:
            return math.inf
        return max(of_variance / (2 * root), math.sqrt(of_variance / 20), of_columns / 10)

    def _evaluated(self, targets: Locations, local: Floats, offsets: Floats | None, terms: _Terms) -> Floats:
        """Return constant + [f' quadratic f, linear @ f], from products in the precision of those matrices."""
        constant, quadratic, linear = terms
        solution, degrees = np.empty((len(targets), len(constant))), self.boxes.basis.degrees
        for part in batches(len(targets), max(256, _BATCH // linear.shape[1])):
            at, own = targets[part], np.ascontiguousarray(local[:, part])
            if self.kernel.compiled:
                from geokrige.kriging.form_loop import evaluate

                covariances = self.kernel.to_blocks(self.near, at, offsets)
                evaluate(covariances, self.means, own, degrees, quadratic, linear, constant, solution[part])
            else:
                features = self._features(at, own, offsets, quadratic.dtype)
                solution[part, 0] = np.einsum("ij,ij->j", quadratic @ features[: len(self)], features[: len(self)])
                solution[part, 1:] = features.T @ linear.T
                solution[part] += constant
        return solution
