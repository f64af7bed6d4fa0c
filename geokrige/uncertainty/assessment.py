"""A model's uncertainty: all that lies between a kriged mean and variance and the distribution of the value."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import ndtr

from geokrige.kriging.censoring import truncated_draws
from geokrige.kriging.kriging import Kriging
from geokrige.regression.observations import Observations
from geokrige.regression.transforms.transform import Transform
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.parallel import serial_blas
from geokrige.uncertainty.calibration import Calibration, Errors, overlaps
from geokrige.uncertainty.distribution import Distribution, Normal, Tempered, Transformed
from geokrige.uncertainty.inflation import Inflation
from geokrige.uncertainty.limits import Limits
from geokrige.uncertainty.shape import Shaped, TwoShaped
from geokrige.validation.map_distances import strays
from geokrige.validation.schemes import Predicted, for_calibration
from geokrige.variogram.locations import COINCIDENT, Locations
from geokrige.variogram.network import distinct

# Validation's predictions may average this many times the measured values before their tails are blamed.
_MOST_BIAS = 1.3
# The tempered tail starts no lower than this quantile of the measured values.
_LOWEST_KNEE = 0.9
# The quantile of the variances of single readings left out up to which their calibration holds.
_TESTED = 0.9


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The calibration, the transform and the limits, which wrap the kriged normal in that order.

    If there is a ``knee``, the upper tail is `Tempered` from that point of the kriged scale.

    With a time or a depth, a station's gap and an unmonitored place have errors of different kinds and sizes. So the
    ``calibration`` is then that of whole places left out, and the ``monitored`` ones (p, d) have that ``in_gaps``.
    """

    transform: Transform
    calibration: Calibration | None = None
    limits: Limits = Limits()
    _: KW_ONLY
    knee: float | None = None
    in_gaps: Calibration | None = None
    monitored: cKDTree | None = None

    @property
    def learnt(self) -> bool:
        """Whether any of it was learnt from the errors of validation."""
        return bool(self.calibration or self.limits)

    def kriged(self, at: Locations, mean: Floats, variance: Floats) -> Normal | Shaped:
        """Return the distribution on the kriged scale."""
        elsewhere = self._at_new_places(at, mean, variance)
        if self.in_gaps is None or self.monitored is None:
            return elsewhere
        near = COINCIDENT * np.linalg.norm(self.monitored.maxes - self.monitored.mins) / 2 + 1e-100
        # Few of a map's cells have even the x of a place, which is ten times as quick to rule out.
        x, own = np.append(np.sort(self.monitored.data[:, 0]), np.inf), at.coordinates[:, 0]
        chosen = x.take(np.searchsorted(x, own - near), mode="clip") <= own + near
        chosen[chosen] = np.isfinite(self.monitored.query(at.coordinates[chosen], distance_upper_bound=near)[0])
        if not chosen.any():
            return elsewhere
        deviation = self.scaled(self.in_gaps, at, mean, variance).deviation
        # Single readings left out say nothing of what a long gap or a forecast adds, so that part is never shrunk.
        untested = 1 - np.quantile(self.in_gaps.errors.variance, _TESTED) / np.maximum(variance, 1e-300)
        deviation = np.sqrt(deviation**2 + untested.clip(0) * (variance - deviation**2).clip(0))
        normal = Normal(mean, np.where(chosen, deviation, elsewhere.moments()[1]))
        return (
            TwoShaped(normal, elsewhere.shape, self.in_gaps.shape, chosen) if isinstance(elsewhere, Shaped) else normal
        )

    def _at_new_places(self, at: Locations, mean: Floats, variance: Floats) -> Normal | Shaped:
        if self.calibration is None:
            return Normal(mean, np.sqrt(variance))
        normal = self.scaled(self.calibration, at, mean, variance)
        # A transform is the user's own statement of the shape, and heavy tails would blow up the mean of exp().
        return Shaped(normal, self.calibration.shape) if self.transform.name == "none" else normal

    def scaled(self, calibration: Calibration, at: Locations, mean: Floats, variance: Floats) -> Normal:
        """Return the kriged normal with its deviation calibrated."""
        normal = calibration.scaled(at.coordinates, mean, variance)
        if self.transform.name not in ("none", "indicator") and max(calibration.inflation.factors) > 1:
            normal = _keeping_the_mean(normal, calibration.inflation.factor(variance), self.transform)
        if len(ties := self.transform.ties()):
            # Inside a tie no error can be seen, so there the model's own deviation stands.
            own = Normal(mean, np.sqrt(variance))
            low, high = (ndtr(own.score(ends[:, None])) for ends in self.transform.interval(ties))
            normal = replace(
                normal, deviation=normal.deviation + np.sum(high - low, axis=0) * (own.deviation - normal.deviation)
            )
        return normal

    def of_value(self, kriged: Normal | Shaped, where: Limits) -> Distribution:
        """Take a distribution on the kriged scale to the value's own units, and to the limits ``where`` it is."""
        return replace(self.limits, floor=where.floor, ceiling=where.ceiling).applied_to(self._unlimited(kriged))

    def _unlimited(self, kriged: Normal | Shaped) -> Distribution:
        if isinstance(kriged, Shaped) or self.transform.name == "none":
            return kriged
        return Transformed(kriged, self.transform) if self.knee is None else Tempered(kriged, self.transform, self.knee)

    def learnt_from(
        self, kriging: Kriging, measured: Observations, inflation: Inflation | None, kept: Booleans | None = None
    ) -> Self:
        """Learn the calibration, unless ``inflation`` is None, and the limits, from all samples or the ``kept``."""
        learnt = replace(self, calibration=None, knee=None, in_gaps=None, monitored=None)
        if inflation is None and not self.limits:
            return learnt
        trusted, kept = self.trusted(kriging), np.ones(len(measured), bool) if kept is None else kept
        with serial_blas:
            schemes = for_calibration(kriging, trusted, kept)
            found = [each for predicted in schemes if (each := _errors(predicted, measured))]
            if not found:  # too few samples to predict one from the others
                return learnt
            if inflation:
                learnt = replace(learnt, calibration=Calibration.of(found[0][1], inflation))
                if len(schemes) > 1:
                    learnt = learnt.monitoring(
                        measured.locations[kept], Calibration.of(found[-1][1], inflation, in_gaps=True)
                    )
            return learnt.unbiased_for(measured.locations, *found[0], measured.values[trusted & kept].max())

    def monitoring(self, at: Locations, in_gaps: Calibration | None) -> Self:
        """Return the uncertainty with a calibration for the gaps in the records of some places."""
        return replace(self, in_gaps=in_gaps, monitored=cKDTree(at.coordinates[distinct(at.coordinates)[0]]))

    def unbiased_for(self, at: Locations, rows: Integers, errors: Errors, highest: float) -> Self:
        """Return the uncertainty with the tail and the limits that keep its predictions of some samples unbiased.

        Under a wide lognormal, most of the mean comes from values far above the ``highest`` sample, of which the
        samples say nothing. That tail is believed only as long as validation bears it out.
        """
        exponential = self.calibration is not None and self.transform.name in ("log", "boxcox")
        if not exponential and not self.limits:
            return self
        learnt, kriged = self, self._at_new_places(at[rows], errors.mean, errors.variance)
        free = self._unlimited(kriged)
        values = errors.mean + errors.z * np.sqrt(errors.variance)  # so that a value beyond a limit is drawn from there
        if exponential:
            learnt = self._tempered(kriged, values, max(highest, values.max()))
        if not self.limits:
            return learnt
        return replace(
            learnt, limits=replace(self.limits, multipliers=self.limits[rows].unbiased_for(free).multipliers)
        )

    def _tempered(self, kriged: Normal | Shaped, values: Floats, highest: float) -> Self:
        """Lower the knee from the ``highest`` sample, no farther than the predictions of some ``values`` need."""

        def average(knee: float | None) -> float:
            with np.errstate(over="ignore"):
                return float(replace(self, knee=knee)._unlimited(kriged).moments()[0].mean())  # noqa: SLF001

        measured = self.transform.back(values).mean()
        # A few samples cannot bear out a tail beyond them that makes much of the mean.
        if average(None) <= _MOST_BIAS * min(measured, average(highest)):
            return self
        knees = np.linspace(highest, np.quantile(values, _LOWEST_KNEE), 6).tolist()
        return replace(self, knee=next((k for k in knees if average(k) <= _MOST_BIAS * measured), knees[-1]))

    def trusted(self, kriging: Kriging) -> Booleans:
        """Mark the samples that take part in learning, both as the predicted and as their neighbours."""
        # Under a transform a wider spread moves the prediction, which no blunder may do.
        blunders = () if self.transform.name == "none" else kriging.regression.outliers
        return ~np.isin(np.arange(len(kriging.samples)), blunders)


def _errors(predicted: Predicted, measured: Observations) -> tuple[Integers, Errors] | None:
    """Return the errors to learn from, if any, and the rows of their samples.

    A stray would stretch the lattice of the local scale until all other places lay in one cell.
    """
    first, place = distinct(places := measured.locations.coordinates[predicted.rows])
    if not len(places) or not (known := (predicted.variance > 0) & ~strays(places[first])[place]).any():
        return None
    found, places = predicted[known], places[known]
    z = _standardised(measured.subset(found.rows), found.mean, found.variance)
    alike = overlaps(places, z) if found.overlaps is None else found.overlaps
    return found.rows, Errors(places, found.mean, found.variance, z, alike)


def _keeping_the_mean(normal: Normal, widening: Floats, transform: Transform) -> Normal:
    """Move a normal that was inflated, so that its mean in the value's units is what it was before.

    Uncertainty about the variogram is no evidence of higher values, but exp() would turn it into some.
    """

    def mean_and_slope(centre: Floats, deviation: Floats) -> tuple[Floats, Floats]:
        step = np.sqrt(3) * deviation  # Gauss and Hermite's rule of three points
        low, middle, high = (transform.back(centre + side * step) for side in (-1, 0, 1))
        return (low + 4 * middle + high) / 6, (high - low) / (2 * step)

    with np.errstate(all="ignore"):
        wanted, shift = mean_and_slope(normal.mean, normal.deviation / widening)[0], np.zeros(len(normal))
        for _ in range(4):
            found, slope = mean_and_slope(normal.mean + shift, normal.deviation)
            shift = np.clip(shift + np.nan_to_num((wanted - found) / slope), -normal.deviation, normal.deviation)
    return Normal(normal.mean + shift, normal.deviation)


def _standardised(held: Observations, mean: Floats, variance: Floats) -> Floats:
    """Return each error over its deviation. That of an interval is drawn from the part of the prediction inside it."""
    z = (held.values - mean) / np.sqrt(variance)
    if held.intervals is not None:
        low, high = ((held.intervals.T - mean) / np.sqrt(variance))[:, held.censored]
        z[held.censored] = truncated_draws(low, high, np.random.default_rng(0).uniform(size=len(low)))
    return z
