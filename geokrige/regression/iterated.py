"""Fitting through the empirical variogram of the residuals: once (ols, wls), or until it settles (irwgls).

Iterating between GLS and the variogram is the method of Neuman and Jacobson (1984).
"""

from dataclasses import dataclass, replace

import numpy as np

from geokrige.errors import InputError, counted
from geokrige.options import BinOptions
from geokrige.regression.observations import Observations
from geokrige.regression.selection.in_space import FIRST_FAMILIES
from geokrige.regression.trend.gls import Trend, gls
from geokrige.regression.trend.inference import user_coefficients
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes
from geokrige.variogram.empirical.bins import variogram_at
from geokrige.variogram.empirical.curve_fit import fit_curve, misfit
from geokrige.variogram.kernels.product_sum import kernel_of
from geokrige.variogram.model import Variogram
from geokrige.variogram.spec import Spec

MOST_ROUNDS = 30
SETTLED = 0.001


@dataclass(frozen=True)
class Round:
    """One round of iterated GLS, and its largest fractional change from the round before."""

    variogram: Variogram
    coefficients: tuple[float, ...]
    change: float | None


@dataclass(frozen=True, eq=False)
class CurveFitter:
    """Fits a variogram to the residuals of the samples."""

    samples: Observations
    binning: BinOptions
    weighting: str
    notes: Notes

    def fit(self, residuals: Floats, spec: Spec) -> tuple[Spec, Variogram]:
        """Fit the specification; one with no terms takes the isotropic family that fits the bins best."""
        noise, rows = self.samples.noise, self.samples.shuffled()
        # A bin weighs its pairs alike, so a few readings with large errors would drown what the others say.
        precise = noise <= 4 * np.median(noise) + residuals[noise <= np.median(noise)].var()
        if not precise.all():
            self.notes.say(f"Kept {counted(int(np.sum(~precise)), 'sample')} with large errors out of the bins.")
        rows = rows[precise[rows]][: sizes.MOST_PAIRED_SLOWLY]
        if len(rows) < precise.sum():
            self.notes.say(
                f"Approximation: the variogram is fitted to the pairs of {len(rows):,} random samples.", "approximation"
            )
        directed = any(piece.anisotropic for piece in spec.pieces)
        bins = variogram_at(
            self.samples.locations[rows],
            residuals[rows],
            directions=(0, 45, 90, 135) if directed else (),
            **self.binning.changed(),
        )
        bins = replace(bins, semivariance=np.maximum(bins.semivariance - noise[rows].mean(), 0))
        if noise.any() and len(bins.pairs) and np.median(bins.semivariance) == 0:
            raise InputError(
                "The measurement errors are larger than the differences between the samples, so no variogram is "
                "left to fit. Check that `error_column` holds standard deviations in the value's unit."
            )
        specs = [spec] if spec.products else list(map(Spec.nested, FIRST_FAMILIES))
        fits = [(each, fit_curve(bins, each, weighting=self.weighting)) for each in specs]
        return min(fits, key=lambda fit: float(np.sum(misfit(bins, fit[1], self.weighting) ** 2)))

    def iterate(self, spec: Spec, variogram: Variogram) -> tuple[tuple[Round, ...], bool]:
        """Alternate GLS and the curve fit from a first variogram. Return the rounds, and if they settled."""
        rounds: list[Round] = []
        states: list[Floats] = []
        while True:
            trend = gls(self.samples, kernel_of(variogram, self.samples.domain))
            state, floor = self._state(variogram, trend)
            changes = [float(np.max(np.abs(state - old) / np.maximum(np.abs(old), floor))) for old in states]
            coefficients = tuple(state[: len(self.samples.terms)].tolist())
            rounds.append(Round(variogram, coefficients, changes[-1] if changes else None))
            states.append(state)
            if changes and changes[-1] < SETTLED:
                return tuple(rounds), True
            cycling = bool(changes) and min(changes) < SETTLED / 100
            if cycling or len(rounds) == MOST_ROUNDS:
                how = "it goes round in a cycle" if cycling else f"it still changes by {changes[-1]:.1%} a round"
                self.notes.warn(
                    f"Iterated GLS did not converge in {len(rounds)} rounds: {how}. The last round is used. "
                    "`method='reml'` does not have this trouble."
                )
                return tuple(rounds), False
            variogram = self.fit(trend.residuals(self.samples), spec)[1]

    def _state(self, variogram: Variogram, trend: Trend) -> tuple[Floats, Floats]:
        """Return the numbers that must settle, and for each the size below which it counts as zero."""
        p = len(self.samples.terms)
        estimates, covariance = user_coefficients(self.samples, trend.beta[:p], trend.covariance[:p, :p])
        sills = [variogram.nugget, variogram.nugget + sum(s.psill for s in variogram.structures)]
        ranges = [s.range for s in variogram.structures if s.bounded]
        floor = np.r_[0.1 * np.sqrt(covariance.diagonal()), [0.01 * sills[1]] * 2, np.zeros(len(ranges))]
        return np.concatenate([estimates, sills, ranges]), floor
