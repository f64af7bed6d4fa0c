"""Leaving out sets of samples in closed form, with the trend estimated again each time (Dubrule 1983)."""

from dataclasses import dataclass

import numpy as np

from geokrige.runtime.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Precision:
    """Q = V^-1 - V^-1 X S X'V^-1 and Qy, for a system whose columns are y and the design X.

    Attributes
    ----------
    matrix : array (n, n)
    weighted, scale : arrays (n,)
        Qy, and the diagonal of V^-1.
    """

    matrix: Floats
    weighted: Floats
    scale: Floats

    def left_out(self, sets: Integers) -> Floats:
        """Return the errors Q_BB^-1 (Qy)_B and their variances, shape (2, g, k), for each of g sets B of k samples.

        They are NaN for a set on which a coefficient rests alone.
        """
        blocks, diagonal = self.matrix[sets[:, :, None], sets[:, None, :]], np.arange(sets.shape[1])
        blocks[:, diagonal, diagonal] += 1e-13 * self.scale[sets]
        covariances = np.linalg.inv(blocks)
        variances = covariances[:, diagonal, diagonal]
        known = (variances > 0) & (variances * self.scale[sets] < 1e10)
        return np.where(known, [np.einsum("ijk,ik->ij", covariances, self.weighted[sets]), variances], np.nan)
