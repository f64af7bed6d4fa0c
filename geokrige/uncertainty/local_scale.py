"""How the size of the errors changes with the place and with the level of the prediction.

It is a mean of the errors' sizes with Gaussian weights in both (Nadaraya 1964, Watson 1964), drawn toward 1. Several
widths are tried, and averaged by how well each predicts the errors that it has not seen. So data that need no scaling
get none. The sums are taken once, on a lattice, and any target reads them from there.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from geokrige.runtime.arrays import Floats, Integers
from geokrige.variogram.locations import diagonal

# The widths in place, as shares of the samples' diagonal.
_PLACE_WIDTHS = (1 / 6, 1 / 12, 1 / 24)
# How many errors' worth the scale is drawn toward 1.
_PRIOR_COUNTS = (0.25, 2, 16)
_NODES_A_WIDTH, _MOST_PLACE_NODES = 2.5, 40_000


@dataclass(frozen=True, eq=False)
class LocalScale:
    """A factor on the standard error, on a lattice whose axes are the coordinates and then the level."""

    origin: Floats
    steps: Floats
    factors: Floats

    @classmethod
    def of(
        cls, places: Floats, levels: Floats, errors: Floats, effective_fraction: float, groups: Integers
    ) -> tuple[Self, Floats]:
        """Return the scale of standardised errors, and its value at each of them when its group is left out.

        Each counts for ``effective_fraction`` independent errors. Those of a group are at one place.
        """
        (n, d), extent = places.shape, diagonal(places) or 1.0
        # A width must hold some errors, and its lattice must stay small.
        widths = [w for w in _PLACE_WIDTHS if w * w * n >= 1 and (1.2 * _NODES_A_WIDTH / w) ** d <= _MOST_PLACE_NODES]
        # Levels have a standard deviation near 1. Narrower than Silverman's (1986) rule, chance would draw rings.
        level_widths = (1.0, 0.9 * max(n * effective_fraction, 1) ** -0.2)
        steps = np.r_[[extent * min(widths, default=1)] * d, min(level_widths)] / _NODES_A_WIDTH
        points, margin = np.column_stack([places, levels]), np.r_[[extent / 4] * d, 0]
        origin = points.min(axis=0) - margin
        nodes = tuple(np.round((points - origin) / steps).astype(np.intp).T)
        shape = tuple(np.ceil((np.ptp(points, axis=0) + 2 * margin) / steps).astype(int) + 1)
        sizes = np.abs(errors) * np.sqrt(np.pi / 2)  # 1 on average, for standard normal errors
        flat = np.ravel_multi_index(nodes, shape)
        binned: Floats = np.array(
            [np.bincount(flat, each, int(np.prod(shape))).reshape(shape) for each in (np.ones(n), sizes)]
        )

        keys, tallies = groups * shape[d] + nodes[d], (int(groups.max()) + 1, shape[d])
        grouped: Floats = np.array(
            [np.bincount(keys, each, int(np.prod(tallies))).reshape(tallies) for each in (np.ones(n), sizes)]
        )
        own = {
            width: np.broadcast_to(_blurred(grouped, 2, width / steps[d]), grouped.shape)[:, groups, nodes[d]]
            for width in (np.inf, *level_widths)
        }

        trials, priors = [], np.divide(_PRIOR_COUNTS, effective_fraction)
        for width in (np.inf, *widths):
            near = binned
            for axis in range(d):
                near = _blurred(near, 1 + axis, width * extent / steps[axis])
            for level_width in (np.inf, *level_widths):
                sums = _blurred(near, 1 + d, level_width / steps[d])
                count, total = np.broadcast_to(sums, binned.shape)[:, *nodes] - own[level_width]
                trials += [(sums, k, (k + total.clip(0)) / (k + count.clip(0))) for k in priors]
        others = np.array([trial[2] for trial in trials])
        # The log score of Student's t with five degrees of freedom, so that one wild error does not decide. It is
        # halved because neighbours' errors are not independent.
        scores = -np.sum(np.log(others) + 3 * np.log1p((errors / others) ** 2 / 3), axis=1) * effective_fraction / 2
        # Beforehand, no scaling is as likely as all the others together.
        scores[: len(priors)] += np.log(len(trials) / len(priors) - 1)
        weights = np.exp(scores - scores.max())
        weights[weights < 1e-3] = 0
        weights /= weights.sum()
        terms = (w * (k + sums[1]) / (k + sums[0]) for w, (sums, k, _) in zip(weights, trials, strict=True) if w)
        return cls(origin, steps, np.ascontiguousarray(sum(terms, np.zeros([1] * (d + 1))))), weights @ others

    def __call__(self, places: Floats, levels: Floats) -> Floats:
        """Interpolate the factor. Beyond the lattice it is that of the edge."""
        varying = [axis for axis, size in enumerate(self.factors.shape) if size > 1]
        if not varying:
            return np.full(len(levels), self.factors.item())
        from scipy.ndimage import map_coordinates

        columns, shape = [*places.T, np.nan_to_num(levels)], self.factors.shape
        positions = [((columns[i] - self.origin[i]) / self.steps[i]).clip(0, shape[i] - 1) for i in varying]
        return np.asarray(map_coordinates(self.factors.squeeze(), positions, order=1, mode="nearest"))


def _blurred(sums: Floats, axis: int, width: float) -> Floats:
    """Sum along an axis with Gaussian weights of a width in nodes. An infinite width leaves one node."""
    if np.isinf(width):
        return np.asarray(sums.sum(axis=axis, keepdims=True))
    nodes = np.arange(sums.shape[axis])
    weights = np.exp(-0.5 * np.minimum(((nodes[:, None] - nodes) / width) ** 2, 200))
    return np.moveaxis(np.tensordot(sums, weights, (axis, 0)), -1, axis)
