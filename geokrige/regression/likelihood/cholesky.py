"""Factoring a covariance matrix, with a diagnosis where that fails."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from geokrige.runtime.arrays import Floats
from geokrige.runtime.triangles import routines_for
from geokrige.variogram.kernels.kernel import Kernel
from geokrige.variogram.locations import Locations

_LEAST_RECIPROCAL_CONDITION = 1e-14


def factor(kernel: Kernel, locations: Locations, noise: Floats, begun: Sequence[Floats] = ()) -> Floats:
    """Return the lower Cholesky factor of V. ``noise`` is all that is added to the diagonal, the nugget too.

    ``begun`` holds the factor's first columns, if those are known, in blocks of rows.
    """
    # The noise bounds the smallest eigenvalue, which mostly spares estimating the condition number.
    doubtful = noise.min() < _LEAST_RECIPROCAL_CONDITION * kernel.variance(locations).sum()
    known = begun[0].shape[1] if begun and not doubtful else 0
    whole = np.zeros((len(locations), len(locations)))
    lower = whole[known:, known:]
    kernel.lower(locations[known:], lower)
    np.fill_diagonal(lower, lower.diagonal() + noise[known:])
    if known:
        np.concatenate(begun, out=whole[:, :known])
    norm = abs((lower.sum(axis=0) + lower.sum(axis=1) - lower.diagonal()).max()) if doubtful else 0.0
    factored = routines_for(len(whole), compiled=kernel.compiled).factor_in_place(whole, known)
    if not factored or (doubtful and lapack.dpocon(lower.T, norm)[0] < _LEAST_RECIPROCAL_CONDITION):
        raise kernel.singular(locations.dimensions)
    return whole
