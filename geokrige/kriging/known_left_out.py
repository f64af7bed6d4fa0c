"""Leaving samples out of a system with known rows, which always stay, and which have no part in the trend's fit."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from geokrige.kriging.system import System
from geokrige.runtime.arrays import Floats, Integers

# The ranks, by distance, of the known rows that serve a sample. They thin outward, to see more than one stretch.
_RANKS = np.r_[np.arange(6), np.geomspace(7, 300, 18).astype(np.intp)]


def with_nearest_known(system: System, rows: Integers, members: Integers) -> Integers:
    """Put known rows in front of the members (r, k) from which some rows are predicted."""
    if system.known is None or not len(known := np.flatnonzero(system.known)):
        return members
    places = system.locations.coordinates
    return np.hstack([known[cKDTree(places[known]).query(places[rows], 1 + _RANKS[len(known) > _RANKS])[1]], members])


def with_trend_refitted(aided: tuple[Floats, Floats], alone: tuple[Floats, Floats]) -> Floats:
    """Return the errors and variances (2, g, k) of g sets of k samples, with the trend estimated without each set.

    Each pair is the simple kriging of the system's columns at those sets: the errors (g, k, 1 + p) and their
    covariances (g, k, k). One is ``aided`` by the known rows, and one from the samples ``alone``, which says what the
    set adds to the trend's normal equations. Where a coefficient rests on a set alone, the results are NaN.
    """
    (errors, covariances), (own, own_covariances) = aided, alone
    added = own[..., 1:].transpose(0, 2, 1) @ np.linalg.solve(own_covariances, own)
    left = np.eye(added.shape[1]) - added[..., 1:]
    lost = np.linalg.eigvalsh(np.nan_to_num(left)).min(axis=1, initial=1) <= 1e-7
    left[lost] = np.eye(added.shape[1])
    gains = errors[..., 1:] @ np.linalg.inv(left)
    variances = np.einsum("ijj->ij", covariances) + np.sum(gains * errors[..., 1:], axis=2)
    return np.where(lost[:, None], np.nan, [errors[..., 0] + (gains @ added[..., :1])[..., 0], variances])


@dataclass(frozen=True, eq=False)
class KnownPrecision:
    """V^-1 and V^-1 Y at the measured rows: ``aided`` by the known rows, and ``alone``."""

    aided: tuple[Floats, Floats]
    alone: tuple[Floats, Floats]

    def left_out(self, sets: Integers) -> Floats:
        """Do as `Precision.left_out`."""

        def kriged(inverse: Floats, weighed: Floats) -> tuple[Floats, Floats]:
            covariances = np.linalg.inv(inverse[sets[:, :, None], sets[:, None, :]])
            return covariances @ weighed[sets], covariances

        return with_trend_refitted(kriged(*self.aided), kriged(*self.alone))
