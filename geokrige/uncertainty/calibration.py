"""Standard errors and intervals that follow the errors which the model really makes.

The kriging variance depends on where the samples are, never on their values. Real errors grow with the level, differ
by region, and are skewed. All three are learnt from the errors of validation. The prediction itself does not move.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr

from geokrige.regression.observations import Observations
from geokrige.runtime.arrays import Floats
from geokrige.uncertainty.distribution import Normal
from geokrige.uncertainty.inflation import Inflation
from geokrige.uncertainty.local_scale import LocalScale
from geokrige.uncertainty.shape import Shape
from geokrige.variogram.network import distinct

# The model's own scale counts for as much as this many errors.
_PRIOR_COUNT = 25
_MOST_TIED = 0.9


def nearly_constant(samples: Observations) -> bool:
    """Say whether so many values are one and the same that their errors cannot be learnt from.

    Those errors are then only the map's offset from that value. Intervals that followed them would shrink to nothing.
    """
    counts = np.unique(samples.values[~samples.censored], return_counts=True)[1]
    return bool(counts.max(initial=0) > _MOST_TIED * len(samples))


@dataclass(frozen=True, eq=False)
class Errors:
    """Validation's predictions on the kriged scale.

    Attributes
    ----------
    places : array (n, d)
    mean, variance, z : arrays (n,)
        ``z`` is the error over the root of its variance.
    overlaps : array (n,)
        How many of these samples were left out with each.
    """

    places: Floats
    mean: Floats
    variance: Floats
    z: Floats
    overlaps: Floats


@dataclass(frozen=True, eq=False)
class Calibration:
    """Takes a kriged mean and variance to a standard deviation, and gives the shape around it.

    Attributes
    ----------
    errors, inflation
        What it was learnt from. All the rest follows from those two.
    scale : float
        The factor on every standard error.
    levels : array (2, k)
        Predictions, and the level of each.
    """

    errors: Errors
    inflation: Inflation
    scale: float
    levels: Floats
    local: LocalScale
    shape: Shape

    @classmethod
    def of(cls, errors: Errors, inflation: Inflation, *, in_gaps: bool = False) -> Self:
        """Learn the overall scale, then the local one, and then the shape of what they leave.

        A place's own errors say nothing of a new place. They count only for the errors ``in_gaps`` of its record.
        """
        groups = np.arange(len(errors.z)) if in_gaps else distinct(errors.places)[1]
        sizes = np.abs(errors.z) * np.sqrt(np.pi / 2)  # 1 on average, for standard normal errors
        scale = (sizes.sum() + _PRIOR_COUNT) / (len(sizes) + _PRIOR_COUNT)
        z, levels = errors.z / scale, _level_table(errors)
        effective_fraction = float(np.exp(-np.log(errors.overlaps).mean()))  # errors in one gap are nearly one error
        local, left_out = LocalScale.of(errors.places, np.interp(errors.mean, *levels), z, effective_fraction, groups)
        shape, spread = Shape.of(z / left_out, inflation.freedom, effective_fraction)
        return cls(errors, inflation, float(scale * spread), levels, local, shape)

    def scaled(self, places: Floats, mean: Floats, variance: Floats) -> Normal:
        """Return the mean with its calibrated deviation."""
        factor = self.scale * self.inflation.factor(variance)
        return Normal(mean, np.sqrt(variance) * factor * self.local(places, np.interp(mean, *self.levels)))


def _level_table(errors: Errors) -> Floats:
    """Put predictions on a scale that is half their rank and half their size, so that it resolves hot spots too.

    Differences well within the typical error are smoothed away. Without correlation, a left-out sample's prediction
    differs from the others only through its own value, which must not tell its error.
    """
    mean = errors.mean
    blur = 0.5 * np.median(np.abs(errors.z) * np.sqrt(errors.variance)) + 1e-9 * np.sqrt(errors.variance.mean())
    knots = np.union1d(np.quantile(mean, np.linspace(0, 1, 100)), np.linspace(mean.min(), mean.max(), 100))
    ranks = ndtr((knots[:, None] - mean) / blur).mean(axis=1)
    sizes = np.arcsinh((knots - mean.mean()) / np.hypot(mean.std(), blur))
    return np.array([knots, (np.sqrt(12) * ranks + sizes) / 2])


def overlaps(places: Floats, z: Floats) -> Floats:
    """Return how many errors count as one: those at a place, as far as they are alike (Kish's design effect)."""
    place = distinct(places)[1]
    counts, sums = np.bincount(place), np.bincount(place, z := z.clip(-4, 4))
    alike = (sums @ sums - z @ z) / max(counts @ (counts - 1), 1) / (np.mean(z * z) or 1)
    return np.asarray(1 + (counts[place] - 1) * np.clip(alike, 0, 1))
