"""The standard error of a change between two times or depths, calibrated and in the value's own units.

The calibration of the maps does not hold for it. What both share, such as a well's own level, cancels in a change, and
what is left has errors of its own size. So it is calibrated on changes over the same lag, at stations left out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtr, ndtri

from geokrige.kriging.kriging import Kriging
from geokrige.runtime.arrays import Floats, evenly_spread
from geokrige.runtime.parallel import batches
from geokrige.uncertainty.assessment import Uncertainty
from geokrige.uncertainty.calibration import Calibration, Errors, overlaps
from geokrige.uncertainty.change_of_support import Tabulated
from geokrige.uncertainty.distribution import NODES, Distribution, Normal
from geokrige.uncertainty.shape import Shaped
from geokrige.validation.change_validation import pairs_apart, variances_left_out
from geokrige.validation.schemes import places_left_out

_LEAST_ERRORS = 10
_FAR = 4.0  # a limit beyond this normal score changes nothing
_DRAWS = 2048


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


@dataclass(frozen=True, eq=False)
class Difference(Distribution):
    """The value ``after`` less that ``before``, whose normal scores have some correlation, and with known moments."""

    before: Distribution
    after: Distribution
    correlation: Floats
    mean: Floats
    deviation: Floats

    def __len__(self) -> int:
        return len(self.mean)

    def moments(self) -> tuple[Floats, Floats]:
        return self.mean, self.deviation

    def at(self, score: Floats | float) -> Floats:
        return self._tabulated.at(score)

    def score(self, value: Floats | float) -> Floats:
        return self._tabulated.score(value)

    @cached_property
    def _tabulated(self) -> Tabulated:
        """The quantiles among evenly spread pairs of scores, brought to the known deviation."""
        scores, table = ndtri(evenly_spread(_DRAWS, 2)).T, np.empty((len(NODES), len(self)))
        for part in batches(len(self), 256):
            before, after, correlation = self.before[part], self.after[part], self.correlation[part]
            first, second = _correlated(scores[0], scores[1], correlation)
            quantiles = np.quantile(after.at(second) - before.at(first), ndtr(NODES), axis=0, method="hazen")
            table[:, part] = (quantiles - self.mean[part]) / (_deviation(before, after, correlation) + 1e-300)
        return Tabulated(self.mean + self.deviation * table, self.mean, self.deviation)


def _correlated(shared: Floats, apart: Floats, correlation: Floats) -> tuple[Floats, Floats]:
    """Make two scores (k, m) with each correlation from two independent ones (k,)."""
    both, own = shared[:, None] * np.sqrt((1 + correlation) / 2), apart[:, None] * np.sqrt((1 - correlation) / 2)
    return both - own, both + own


def _deviation(before: Distribution, after: Distribution, correlation: Floats) -> Floats:
    """Return that of the difference by Gauss and Hermite's rule, over what the scores share and what parts them."""
    (u, by_u), (v, by_v) = hermegauss(15), hermegauss(7)
    weights = np.outer(by_u, by_v).ravel() / (2 * np.pi)
    first, second = _correlated(np.repeat(u, len(v)), np.tile(v, len(u)), correlation)
    change = after.at(second) - before.at(first)
    return np.asarray(np.sqrt(weights @ (change - weights @ change) ** 2))


def change_between(
    uncertainty: Uncertainty, values: Sequence[Distribution], kriged: Sequence[Normal | Shaped], deviation: Floats
) -> Distribution:
    """Return the change between two values, given each, and on the kriged scale each and the change's deviation."""
    mean, rows = values[1].moments()[0] - values[0].moments()[0], np.arange(len(deviation))
    if uncertainty.transform.name in ("none", "indicator") and not uncertainty.limits:
        return Normal(mean, deviation)
    if uncertainty.transform.name == "none" and not uncertainty.limits.varies:
        limits = uncertainty.limits
        near = [(each.at(-_FAR) <= limits.floor) | (each.at(_FAR) >= limits.ceiling) for each in values]
        rows = np.flatnonzero(near[0] | near[1])
    first, second = (each.moments()[1] for each in kriged)
    correlation = ((first**2 + second**2 - deviation**2) / (2 * first * second + 1e-300)).clip(-1, 1 - 1e-12)
    # The same rule on the kriged scale, where the answer is known, takes out most of its error.
    for part in (rows[each] for each in batches(len(rows), 2048)):
        back, plain = (_deviation(a[part], b[part], correlation[part]) for a, b in (values, kriged))
        deviation[part] *= back / (plain + 1e-300)
    return Difference(values[0], values[1], correlation, mean, deviation)
