"""A model's uncertainty: all that lies between a kriged mean and variance and the distribution of the value."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr

from geokrige.kriging.censoring import truncated_draws
from geokrige.kriging.kriging import Kriging
from geokrige.regression.observations import Observations
from geokrige.regression.transforms.transform import Transform
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.parallel import serial_blas
from geokrige.uncertainty.calibration import Calibration, Errors
from geokrige.uncertainty.distribution import Distribution, Normal, Tempered, Transformed
from geokrige.uncertainty.limits import Limits
from geokrige.uncertainty.shape import Shaped
from geokrige.uncertainty.variogram_doubt import Doubt
from geokrige.validation.map_distances import CLOSE_PAIRS_RULE, Gaps, probes_among, strays
from geokrige.validation.secondary_gaps import own_rows, with_secondaries
from geokrige.variogram.locations import Locations
from geokrige.variogram.network import distinct

# Validation's predictions may average this many times the measured values before their tails are blamed.
_MOST_BIAS = 1.3
# The tempered tail starts no lower than this quantile of the measured values.
_LOWEST_KNEE = 0.9


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The calibration, the transform and the limits, which wrap the kriged normal in that order.

    If there is a ``knee``, the upper tail is `Tempered` from that point of the kriged scale.
    """

    transform: Transform
    calibration: Calibration | None = None
    limits: Limits = Limits()
    _: KW_ONLY
    knee: float | None = None

    @property
    def learnt(self) -> bool:
        """Whether any of it was learnt from the errors of validation."""
        return bool(self.calibration or self.limits)

    def kriged(self, at: Locations, mean: Floats, variance: Floats) -> Normal | Shaped:
        """Return the distribution on the kriged scale."""
        if self.calibration is None:
            return Normal(mean, np.sqrt(variance))
        normal = self.scaled(self.calibration, at, mean, variance)
        # A transform is the user's own statement of the shape, and heavy tails would blow up the mean of exp().
        return Shaped(normal, self.calibration.shape) if self.transform.name == "none" else normal

    def scaled(self, calibration: Calibration, at: Locations, mean: Floats, variance: Floats) -> Normal:
        """Return the kriged normal with its deviation calibrated."""
        normal = calibration.scaled(at.coordinates, mean, variance)
        if self.transform.name not in ("none", "indicator") and max(calibration.doubt.factors) > 1:
            normal = _keeping_the_mean(normal, calibration.doubt.factor(variance), self.transform)
        if len(ties := self.transform.ties()):
            # Inside a tie no error can be seen, so there the model's own deviation stands.
            own = Normal(mean, np.sqrt(variance))
            low, high = (ndtr(own.score(ends[:, None])) for ends in self.transform.interval(ties))
            normal = replace(
                normal, deviation=normal.deviation + np.sum(high - low, axis=0) * (own.deviation - normal.deviation)
            )
        return normal

    def of_value(self, kriged: Normal | Shaped) -> Distribution:
        """Take a distribution on the kriged scale to the value's own units and limits."""
        return self.limits.applied_to(self._unlimited(kriged))

    def _unlimited(self, kriged: Normal | Shaped) -> Distribution:
        if isinstance(kriged, Shaped) or self.transform.name == "none":
            return kriged
        return Transformed(kriged, self.transform) if self.knee is None else Tempered(kriged, self.transform, self.knee)

    def learnt_from(
        self, kriging: Kriging, measured: Observations, doubt: Doubt | None, kept: Booleans | None = None
    ) -> Self:
        """Learn the calibration, unless ``doubt`` is None, and the limits, from all samples or only the ``kept``."""
        blank = replace(self, calibration=None, knee=None)
        if doubt is None and not self.limits:
            return blank
        kept = self.trusted(kriging) & (True if kept is None else kept)
        with serial_blas:
            rows, mean, variance, overlaps = _to_learn_from(kriging, None if kept.all() else kept)
            known = telling(measured.locations.coordinates[rows], variance)
            rows, mean, variance, overlaps = rows[known], mean[known], variance[known], overlaps[known]
            if not len(rows):  # too few samples to predict one from the others
                return blank
            held = measured.subset(rows)
            errors = Errors(held.locations.coordinates, mean, variance, standardised(held, mean, variance), overlaps)
            learnt = replace(blank, calibration=Calibration.of(errors, doubt) if doubt else None)
            return learnt.unbiased_for(held.locations, errors, measured.values[kept].max())

    def unbiased_for(self, at: Locations, errors: Errors, highest: float) -> Self:
        """Return the uncertainty with the tail and the limits that keep its predictions of some samples unbiased.

        Under a wide lognormal, most of the mean comes from values far above the ``highest`` sample, of which the
        samples say nothing. That tail is believed only as long as validation bears it out.
        """
        exponential = self.calibration is not None and self.transform.name in ("log", "boxcox")
        if not exponential and not self.limits:
            return self
        learnt, kriged = self, Uncertainty.kriged(self, at, errors.mean, errors.variance)
        free = self._unlimited(kriged)
        values = errors.mean + errors.z * np.sqrt(errors.variance)  # so that a value beyond a limit is drawn from there
        if exponential:
            learnt = self._tempered(kriged, values, max(highest, values.max()))
        return replace(learnt, limits=self.limits.unbiased_for(free)) if self.limits else learnt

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


def telling(places: Floats, variance: Floats) -> Booleans:
    """Mark the predictions from whose errors to learn.

    A stray would stretch the lattice of the local scale until all other places lay in one cell.
    """
    first, place = distinct(places)
    return (variance > 0) & (~strays(places[first])[place] if len(places) else True)


def _to_learn_from(kriging: Kriging, kept: Booleans | None) -> tuple[Integers, Floats, Floats, Floats]:
    """Return samples that were predicted across gaps, with their means, variances and overlaps.

    In clusters, wide gaps say nothing of the errors beside a well. Where those are larger for their variances, they
    are added.
    """
    rows, mean, variance, gaps = across_gaps(kriging, None, kept, widen=True)
    found, opened = (rows, mean, variance, gaps.overlaps), gaps.widths > CLOSE_PAIRS_RULE * gaps.spacings
    if 2 * opened.sum() <= len(rows):
        return found
    near = across_gaps(kriging, kriging.samples.locations.coordinates[rows], kept)[:3]
    with np.errstate(invalid="ignore", divide="ignore"):
        sizes = [np.nanmean(np.abs(kriging.samples.values[r] - m) / np.sqrt(v)) for r, m, v in (near, found[:3])]
    if not sizes[0] > sizes[1]:
        return found
    overlaps = np.append(gaps.overlaps, np.ones(len(near[0])))
    return np.append(rows, near[0]), np.append(mean, near[1]), np.append(variance, near[2]), overlaps


def _keeping_the_mean(normal: Normal, widening: Floats, transform: Transform) -> Normal:
    """Move a normal that doubt has widened, so that its mean in the value's units is what it was before.

    Doubt about the variogram is no evidence of higher values, but exp() would turn it into some.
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


def across_gaps(
    kriging: Kriging, probes: Floats | None, kept: Booleans | None = None, *, widen: bool = False
) -> tuple[Integers, Floats, Floats, Gaps]:
    """Predict samples at the distances that some probes have from them, by default probes in their hull.

    Return their rows, the mean and variance of each as a measurement, and the gaps. Only the ``kept`` take part.
    """
    samples, system, order = kriging.samples, kriging.system, kriging.samples.order
    if kept is not None:
        staying = np.append(kept[order], np.ones(len(system) - len(order), bool))
        staying = staying if system.goes_with is None else staying[system.goes_with]
        system, order = system.subset(np.flatnonzero(staying)), order[kept[order]]
    if len(order) < 2:
        nothing = np.empty(0)
        return order[:0], nothing, nothing, Gaps(order[:0], nothing, nothing, nothing, order[:0, None], True)
    own = own_rows(system).locations
    probes = probes_among(own) if probes is None else probes
    places, window = own.coordinates, kriging.search.neighbors
    # Only a narrow window predicts much otherwise than all samples do.
    narrow = window if isinstance(window, int) and window < min(len(order) // 2, 100) else None
    gaps = Gaps.like(places, probes, narrow, widen=widen)
    rows, (errors, variance) = order[gaps.rows], with_secondaries(gaps, system, probes).errors(system)
    return rows, samples.values[rows] - errors, variance - samples.vagueness[rows], gaps


def standardised(held: Observations, mean: Floats, variance: Floats) -> Floats:
    """Return each error over its deviation. That of an interval is drawn from the part of the prediction inside it."""
    z = (held.values - mean) / np.sqrt(variance)
    if held.intervals is not None:
        low, high = ((held.intervals.T - mean) / np.sqrt(variance))[:, held.vague]
        z[held.vague] = truncated_draws(low, high, np.random.default_rng(0).uniform(size=len(low)))
    return z
