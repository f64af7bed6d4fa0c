"""The detail that readings lose when they are smoothed along their lines, which the ground between them still has.

Smoothing lowers the variogram by a constant beyond the filter's width (regularisation; Journel and Huijbregts 1978).
So the errors across short gaps fall short of what those across wide ones imply, by the variance that was lost.
"""

import numpy as np

from geokrige.kriging.kriging import Kriging
from geokrige.regression.fit import Regression
from geokrige.runtime.arrays import Floats
from geokrige.validation.map_distances import Gaps, probes_among
from geokrige.variogram.kernels.stationary import VariogramKernel


def may_be_smoothed(regression: Regression) -> bool:
    """Say whether ``auto`` set aside the variogram that suits the closest pairs, for one that maps better."""
    ranking = regression.ranking
    return isinstance(regression.kernel, VariogramKernel) and bool(ranking) and ranking[0].excess > 0


def lost_detail(regression: Regression) -> tuple[Floats, Floats]:
    """Return rising kriging variances that span those of a map, and the factor on the standard error at each."""
    system = Kriging(regression, search="smooth").system
    places, probes = system.locations.coordinates, probes_among(system.locations)
    (errors, variances), wide = (Gaps.like(places, probes, widen=widen).errors(system) for widen in (False, True))
    near = variances <= np.nanmedian(variances)
    ratio = _size(errors[near], variances[near]) / _size(*wide)
    lost = variances[near].mean() * max(1 - ratio**2, 0)
    knots = np.geomspace(float(np.nanquantile(variances, 0.05)), 10 * float(np.nanmax(variances)), 12)
    return knots, np.sqrt(1 + lost / knots)


def _size(errors: Floats, variances: Floats) -> float:
    return float(np.nanmean(np.abs(errors) / np.sqrt(variances)))
