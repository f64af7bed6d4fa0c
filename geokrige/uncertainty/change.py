"""The standard error of a change between two times or depths, calibrated and in the value's own units.

The calibration of the maps does not hold for it. What both share, such as a well's own level, cancels in a change, and
what is left has errors of its own size. So it is calibrated on changes over the same lag, at stations left out.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from geokrige.kriging.kriging import Kriging
from geokrige.runtime.arrays import Floats
from geokrige.runtime.parallel import batches
from geokrige.uncertainty.assessment import Uncertainty
from geokrige.uncertainty.calibration import Calibration, Errors, overlaps
from geokrige.uncertainty.distribution import Normal
from geokrige.uncertainty.shape import Shaped
from geokrige.validation.change_validation import pairs_apart, variances_left_out
from geokrige.validation.schemes import places_left_out

_LEAST_ERRORS = 10
_FAR = 4.0  # a limit beyond this normal score changes nothing


def change_calibration(uncertainty: Uncertainty, kriging: Kriging, lag: float) -> Calibration | None:
    """Return the calibration of changes over a lag, if the model has one. Without series, it is the maps' own."""
    if uncertainty.calibration is None:
        return None
    samples, system = kriging.samples, kriging.system
    pairs = pairs_apart(system.networks[0][1], lag, (uncertainty.trusted(kriging) & ~samples.censored)[samples.order])
    if len(pairs) < _LEAST_ERRORS:
        return uncertainty.calibration
    # The errors are those of the model's own search, which may miss what the nearest places alone would show.
    rows, variance = samples.order[pairs], variances_left_out(system, pairs)
    predicted = places_left_out(kriging)[0, rows]
    error = np.diff(samples.values[rows] - predicted)[:, 0]
    if np.sum(known := (variance > 0) & np.isfinite(error)) < _LEAST_ERRORS:
        return uncertainty.calibration
    places, mean = system.locations.coordinates[pairs[known, 0]], predicted[known].mean(axis=1)
    z = error[known] / np.sqrt(variance[known])
    return Calibration.of(
        Errors(places, mean, variance[known], z, overlaps(places, z)), uncertainty.calibration.inflation
    )


def change_deviation(uncertainty: Uncertainty, kriged: Sequence[Normal | Shaped], deviation: Floats) -> Floats:
    """Take the change's deviation to the value's units, given each end's distribution on the kriged scale."""
    if uncertainty.transform.name in ("none", "indicator") and not uncertainty.limits:
        return np.asarray(deviation)
    values, rows = [uncertainty.of_value(each) for each in kriged], np.arange(len(deviation))
    if uncertainty.transform.name == "none":
        limits = uncertainty.limits
        near = [(each.at(-_FAR) <= limits.floor) | (each.at(_FAR) >= limits.ceiling) for each in values]
        rows = np.flatnonzero(near[0] | near[1])
    first, second = (each.moments()[1] for each in kriged)
    correlation = ((first**2 + second**2 - deviation**2) / (2 * first * second + 1e-300)).clip(-1, 1 - 1e-12)
    # Gauss and Hermite's rule, over what the two scores share and what sets them apart. The same rule on the kriged
    # scale, where the answer is known, takes out most of its error.
    (u, by_u), (v, by_v) = hermegauss(15), hermegauss(7)
    weights = np.outer(by_u, by_v).ravel() / (2 * np.pi)
    for part in (rows[each] for each in batches(len(rows), 2048)):
        both = np.repeat(u, len(v))[:, None] * np.sqrt((1 + correlation[part]) / 2)
        own = np.tile(v, len(u))[:, None] * np.sqrt((1 - correlation[part]) / 2)
        changes = (b[part].at(both + own) - a[part].at(both - own) for a, b in (values, kriged))
        back, plain = (np.sqrt(weights @ (change - weights @ change) ** 2) for change in changes)
        deviation[part] *= back / (plain + 1e-300)
    return np.asarray(deviation)
