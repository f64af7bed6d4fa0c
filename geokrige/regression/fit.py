"""Fitting the regression: the variogram by the chosen method, then the trend by GLS."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geokrige.errors import InputError
from geokrige.options import BinOptions, ModelOptions
from geokrige.regression.checks import check_fit, warn_if_uncorrelated
from geokrige.regression.iterated import CurveFitter, Round
from geokrige.regression.observations import Observations
from geokrige.regression.outliers import outlier_rows
from geokrige.regression.selection.fitter import Fit
from geokrige.regression.selection.selector import Candidate, Selection, select
from geokrige.regression.trend import gls, inference
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.notes import Notes
from geokrige.runtime.parallel import serial_blas
from geokrige.variogram.kernels.kernel import Kernel
from geokrige.variogram.kernels.product_sum import ProductSumKernel, kernel_of
from geokrige.variogram.kernels.stationary import VariogramKernel
from geokrige.variogram.model import Variogram, as_given, only_noise
from geokrige.variogram.notation import parse_spec
from geokrige.variogram.spec import Spec


@dataclass(frozen=True, eq=False)
class Regression:
    """A fitted geostatistical regression.

    Attributes
    ----------
    method : str
    converged : bool
    fitted_count : int
        The number of variogram parameters that were fitted.
    ranking : tuple of Candidate
        What ``auto`` tried, best first.
    history : tuple of Round
        The rounds of ``irwgls``.
    outliers : tuple of int
        The rows that ``auto`` kept out of the variogram fit. They are still kriged.
    alone : Variogram or None
        With secondaries, the variogram that the value would have without them.
    known : Observations or None
        Exact values of the signal, which have no nugget. Kriging takes them as more rows, but they have no part in the
        variogram or the trend: they are as many as one likes, and lie where the value is not typical.
    """

    observations: Observations
    kernel: Kernel
    trend: gls.Trend
    method: str
    converged: bool = True
    fitted_count: int = 0
    ranking: tuple[Candidate, ...] = ()
    history: tuple[Round, ...] = ()
    outliers: tuple[int, ...] = ()
    alone: Variogram | None = None
    known: Observations | None = None

    @property
    def samples(self) -> Observations:
        """The value's rows of the observations."""
        return self.observations.each[0]

    @property
    def variogram(self) -> Variogram:
        """The variogram of the residuals."""
        if not isinstance(self.kernel, VariogramKernel | ProductSumKernel):
            raise InputError("This regression's kernel is not that of a variogram.")
        return self.kernel.variogram

    @property
    def freedom(self) -> int:
        """The degrees of freedom of tests and bounds, n - p."""
        return len(self.samples) - len(self.samples.terms)

    @property
    def log_likelihood(self) -> float:
        """The restricted log-likelihood; the full one under ``ml``."""
        return self.trend.log_likelihood(self.observations, restricted=self.method != "ml")

    @property
    def aic(self) -> float:
        """Akaike's criterion. Unless the method is ``ml``, it only compares models with the same trend."""
        return 2 * (self.fitted_count + len(self.samples.terms) - self.log_likelihood)

    def coefficients(self, *, level: float = 0.95, side: str = "both", ols: bool = False) -> dict[str, Floats]:
        """Return the table of the intercept and the covariates: estimate, std_error, t, p, lower, upper."""
        p = len(self.samples.terms)
        if ols:
            estimates, covariance = inference.ols_coefficients(self.samples)
        else:
            estimates, covariance = inference.user_coefficients(
                self.samples, self.trend.beta[:p], self.trend.covariance[:p, :p]
            )
        errors = np.sqrt(covariance.diagonal())
        if not ols and not self.kernel.bounded:  # such a field has no mean to be near to
            errors[0] = np.nan
        return inference.t_table(estimates, errors, self.freedom, level, side)


def fit_regression(
    coordinates: ArrayLike,
    values: ArrayLike,
    *,
    covariates: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    variogram: str | Variogram = "auto",
    method: str = "reml",
    errors: ArrayLike | None = None,
    mean: float | None = None,
) -> Regression:
    """Fit value = intercept + covariates @ coefficients + a spatially correlated residual.

    Parameters
    ----------
    coordinates : array (n, d)
        In one, two or three dimensions.
    values : array (n,)
    covariates : array (n, q), optional
        Without the intercept. `Polynomial` makes those of a trend surface.
    names : sequence of str, optional
        The covariates' names, for messages.
    variogram : str or Variogram
        ``auto``, or notation whose open parameters are fitted.
    method : {"reml", "ml", "irwgls", "wls", "ols"}
    errors : array (n,), optional
        The standard deviation of each measurement.
    mean : float, optional
        A known mean instead of an intercept.
    """
    samples = Observations.of(coordinates, values, covariates, names, errors, mean)
    return regress(samples, parse_spec(variogram, ("", "")), ModelOptions(method=method), BinOptions(), Notes())


def regression_of(observations: Observations, variogram: Variogram, method: str = "reml", **record: Any) -> Regression:
    """Return the regression under a known variogram."""
    observations = observations.for_drifts(any(term.drifts for term in variogram.terms))
    kernel = kernel_of(variogram, observations.domain)
    return Regression(observations, kernel, gls.gls(observations, kernel), method, **record)


def refitted(regression: Regression, to: Observations | None = None, under: Kernel | None = None) -> Regression:
    """Return the regression with its trend estimated again: from other observations, or under another kernel."""
    kernel = regression.kernel if under is None else under
    observations = (regression.observations if to is None else to).for_drifts(bool(kernel.drifts))
    return replace(regression, observations=observations, kernel=kernel, trend=gls.gls(observations, kernel))


def regress(
    samples: Observations,
    spec: Spec,
    options: ModelOptions,
    binning: BinOptions,
    notes: Notes,
    alone: Regression | None = None,
) -> Regression:
    """Fit the regression to checked samples. The distances in ``binning`` are plain numbers.

    With secondaries, ``alone`` is the fit of the value without them.
    """
    method, spec = options.method, spec.among(samples.variables)
    check_fit(samples, spec, method, notes)
    samples, own = samples.for_drifts(any(piece.of for piece in spec.pieces)), samples.each[0]
    record: dict[str, Any] = {"outliers": alone.outliers, "alone": alone.variogram} if alone else {}
    if not spec.free_count:
        found = Selection(Fit(spec, as_given(spec)))
    elif (spread := math.sqrt(np.mean(own.ols_residuals**2))) <= (least := 1e-10 * own.values.std()) and not alone:
        notes.warn("The trend fits the samples exactly, so the standard errors are nil and say nothing.")
        found = Selection(Fit(Spec.nested(), only_noise(max(spread, least) ** 2, spec)))
    else:
        with serial_blas:
            if method in ("reml", "ml"):
                kept, outliers = trusted(samples, spec, alone)
                found = select(kept, spec, method == "reml", notes, record.get("alone"))
                record["outliers"] = tuple(outliers[outliers < len(own)].tolist())
                if not found.best.converged:
                    notes.warn(
                        "The likelihood did not converge. Try a simpler `variogram`, or fix some of its parameters."
                    )
            else:
                fit, record["history"] = _fit_to_bins(samples, spec, options, binning, notes)
                found = Selection(fit)
        warn_if_uncorrelated(samples, found, notes)
    if len(samples) > sizes.MOST_EXACT_GLS:
        which, neighbors = "coefficients, likelihood", gls.NEIGHBORS
        if spec.axis:
            which = f"coefficients are those of {sizes.READINGS_FOR_TREND:,} readings. The likelihood"
            neighbors = gls.NEIGHBORS_IN_SERIES
        notes.say(
            f"Approximation: the {which} and whitened residuals use Vecchia's approximation, "
            f"with {neighbors} neighbours a sample.",
            "approximation",
        )
    record |= {"converged": found.best.converged, "fitted_count": found.best.spec.free_count, "ranking": found.ranking}
    return regression_of(samples, found.best.variogram, method, **record)


def _fit_to_bins(
    samples: Observations, spec: Spec, options: ModelOptions, binning: BinOptions, notes: Notes
) -> tuple[Fit, tuple[Round, ...]]:
    fitter = CurveFitter(samples, binning, "equal" if options.method == "ols" else options.weighting, notes)
    spec, variogram = fitter.fit(samples.ols_residuals, spec)
    if options.method != "irwgls":
        return Fit(spec, variogram), ()
    history, converged = fitter.iterate(spec, variogram)
    return Fit(spec, history[-1].variogram, converged=converged), history


def trusted(samples: Observations, spec: Spec, alone: Regression | None = None) -> tuple[Observations, Integers]:
    """Return the samples that a variogram is fitted to, and the rows that are kept out of that.

    The value loses any only under ``auto``, and with secondaries those that it lost ``alone``.
    """
    found = [np.array(alone.outliers if alone else outlier_rows(samples) if spec.is_auto else ())]
    found += [rows[outlier_rows(one)] for rows, one in zip(samples.rows_of_each[1:], samples.each[1:], strict=True)]
    outliers = np.concatenate(found).astype(np.intp)
    return (samples.subset(np.delete(np.arange(len(samples)), outliers)) if len(outliers) else samples), outliers
