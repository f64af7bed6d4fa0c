"""Samples that are known only to lie in an interval: tied values under a transform, and non-detects.

Expectation propagation (Minka 2001) replaces each by a stand-in, a value with a noise, such that kriging from the
stand-ins gives every such sample the mean and variance that its interval implies. All else then runs unchanged.
"""

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from geokrige.errors import InputError
from geokrige.kriging.kriging import Kriging
from geokrige.options import BinOptions, ModelOptions
from geokrige.regression.checks import check_fit
from geokrige.regression.fit import Regression, refitted, regress
from geokrige.regression.observations import Observations
from geokrige.regression.selection.selector import rough_fit
from geokrige.regression.trend.gls import gls
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes
from geokrige.runtime.progress import report
from geokrige.variogram.kernels.kernel import Kernel
from geokrige.variogram.kernels.product_sum import kernel_of
from geokrige.variogram.model import Variogram
from geokrige.variogram.spec import Spec

_MOST_ROUNDS, _SWEEPS_A_ROUND, _MOST_SWEEPS = 12, 4, 40
# All stand-ins move at once, so each goes only this share of the way, or neighbours would overshoot together.
_DAMPING = 0.6
_SETTLED = 0.005


def regress_censored(
    samples: Observations, spec: Spec, options: ModelOptions, binning: BinOptions, notes: Notes
) -> Regression:
    """Do as `regress`, but first find the stand-ins of any samples that have an interval."""
    if samples.intervals is None:
        return regress(samples, spec, options, binning, notes)
    check_fit(samples, spec, options.method, notes)
    samples, kernel = with_stand_ins(samples, spec)
    fitted_to = samples if kernel is None or options.method in ("reml", "ml") else _drawn(samples, kernel)
    return conditioned(replace(regress(fitted_to, spec, options, binning, notes), observations=samples))


def with_stand_ins(samples: Observations, spec: Spec) -> tuple[Observations, Kernel | None]:
    """Return one variable's samples with first stand-ins, and any rough fit under which those were found."""
    if samples.intervals is None:
        return samples, None
    if np.isinf(samples.intervals[:, 0]).all() or np.isinf(samples.intervals[:, 1]).all():
        raise InputError("Every sample is beyond its limit, so there is nothing to map. Check `value` and `where`.")
    samples = first_stand_ins(samples.for_drifts(any(piece.of for piece in spec.pieces)))
    return _alternate(samples, spec) if spec.free_count else (samples, None)


def first_stand_ins(samples: Observations) -> Observations:
    """Return one variable's samples with the stand-ins that they would have if none said anything of another."""
    if samples.intervals is None:
        return samples
    spread = np.full(len(samples), max(samples.values.var(), 1e-6 * samples.offset**2))
    return _updated(samples, np.full(len(samples), samples.values.mean()), spread + samples.noise, 1)[0]


def conditioned(regression: Regression) -> Regression:
    """Return the regression with stand-ins that have settled under its kernel."""
    if regression.observations.intervals is None:
        return regression
    return refitted(regression, _propagate(regression.observations, regression.kernel, _MOST_SWEEPS))


def truncated_moments(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Return the mean and variance of a standard normal variable, given that it lies between two scores."""
    sign, a, b, log_mass = _in_lower_tail(low, high)
    at_a, at_b = (np.exp(-end * end / 2 - np.log(2 * np.pi) / 2 - log_mass) for end in (a, b))
    mean = at_a - at_b
    return sign * mean, np.clip(1 + a * at_a - b * at_b - mean**2, 0, 1)


def truncated_draws(low: Floats, high: Floats, shares: Floats) -> Floats:
    """Return these quantiles of standard normal variables, given that each lies between two scores."""
    sign, a, b, log_mass = _in_lower_tail(low, high)
    return np.asarray(sign * np.clip(ndtri_exp(np.logaddexp(log_ndtr(a), np.log(shares) + log_mass)), a, b))


def _in_lower_tail(low: Floats, high: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Mirror intervals into the lower tail, where small probabilities keep their digits."""
    mirrored = low > -high
    b = np.clip(np.where(mirrored, -low, high), -100, 100)
    a = np.clip(np.where(mirrored, -high, low), -200, b - 1e-4)
    return np.where(mirrored, -1.0, 1.0), a, b, log_ndtr(b) + np.log1p(-np.exp(log_ndtr(a) - log_ndtr(b)))


def _alternate(samples: Observations, spec: Spec) -> tuple[Observations, Kernel]:
    """Fit the variogram to the stand-ins and the stand-ins to the variogram, in turn, until both settle."""
    last: list[Variogram] = []
    lags = samples.locations.extent * np.array([0.01, 0.05, 0.3])
    for number in range(_MOST_ROUNDS):
        report("Fitting ties", number, _MOST_ROUNDS)
        variogram = rough_fit(samples, spec, last)
        kernel = kernel_of(variogram, samples.domain)
        samples = _propagate(samples, kernel, _SWEEPS_A_ROUND)
        if last and np.allclose(variogram(lags), last[0](lags), rtol=0.02, atol=0):
            break
        last = [variogram]
    report("Fitting ties", _MOST_ROUNDS, _MOST_ROUNDS)
    return samples, kernel


def _propagate(samples: Observations, kernel: Kernel, sweeps: int) -> Observations:
    for _ in range(sweeps):
        samples, moved = _updated(samples, *_from_the_others(samples, kernel), _DAMPING)
        if moved < _SETTLED:
            break
    return samples


def _from_the_others(samples: Observations, kernel: Kernel) -> tuple[Floats, Floats]:
    """Return the leave-one-out mean and variance of the samples that have an interval; NaN for the rest."""
    samples = replace(samples, hold_out_group=None)  # what was measured beside a non-detect says where it lies
    many = len(samples) > sizes.MOST_EXACT_IN_PASSING
    regression = Regression(samples, kernel, gls(samples, kernel, exact=not many), "reml")
    rows, moments = np.flatnonzero(samples.censored), np.full((2, len(samples)), np.nan)
    moments[:, rows] = Kriging(regression, neighbors=sizes.NEIGHBORS_IN_PASSING if many else None).leave_one_out(rows)
    return moments[0], moments[1]


def _updated(samples: Observations, mean: Floats, variance: Floats, step: float) -> tuple[Observations, float]:
    """Move each stand-in toward the one that takes its prediction to that prediction cut to the interval.

    Also return how far the farthest has yet to go, in standard deviations of its prediction.
    """
    assert samples.intervals is not None
    rows = np.flatnonzero(samples.censored & (variance > 0))
    m, v, (low, high) = mean[rows], variance[rows], samples.intervals[rows].T
    shift, left = truncated_moments((low - m) / np.sqrt(v), (high - m) / np.sqrt(v))
    left = np.clip(left, 1e-6, 1 - 1e-4)
    # In units of the prediction: each stand-in's precision, and its value times that.
    new = np.array([1 / left - 1, shift / left])
    precision = v / samples.site_variance[rows] if step < 1 else new[0]
    old = np.array([precision, precision * (samples.values[rows] - m) / np.sqrt(v)])
    precision, natural_mean = old + step * (new - old)
    values, site_variance = samples.values.copy(), samples.site_variance.copy()
    values[rows], site_variance[rows] = m + np.sqrt(v) * natural_mean / precision, v / precision
    return samples.standing_in(values, site_variance), float(np.abs(old[1] / (1 + old[0]) - shift).max(initial=0))


def _drawn(samples: Observations, kernel: Kernel) -> Observations:
    """Give each interval one value drawn from it, since the bins of a curve fit cannot weigh stand-ins."""
    assert samples.intervals is not None
    mean, variance = _from_the_others(samples, kernel)
    rows = samples.order[variance[samples.order] > 0]
    ends = (samples.intervals[rows].T - mean[rows]) / np.sqrt(variance[rows])
    values, shares = samples.values.copy(), np.random.default_rng(0).uniform(size=len(rows))
    values[rows] = mean[rows] + np.sqrt(variance[rows]) * truncated_draws(ends[0], ends[1], shares)
    return samples.standing_in(values, np.zeros(len(samples)))
