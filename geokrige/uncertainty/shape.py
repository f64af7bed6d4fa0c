"""The shape of the errors: how skewed they are, and how heavy their tails."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from geokrige.regression.diagnostics import standard_moment
from geokrige.runtime.arrays import Booleans, Floats
from geokrige.uncertainty.distribution import Distribution, Normal

_SCORES = np.linspace(-8, 8, 801)
_SHARES = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
# The textbook shape counts for as much as this many errors. It stands alone until Jarque and Bera's statistic of
# the errors passes the second number, which normal ones do one time in seven.
_PRIOR_COUNT, _CHANCE = 15, 4
# One blunder must not widen the whole map's standard errors, so no error counts as larger than this.
_WILDEST = 10
# The errors' own quantiles are smoothed over 0.3 units of normal score.
_SMOOTHER = np.exp(-0.5 * (np.arange(-60, 61) * 0.02 / 0.3) ** 2)


@dataclass(frozen=True, eq=False)
class Shape:
    """A distribution with mean 0 and standard deviation 1, as its quantiles at evenly spaced normal scores."""

    quantiles: Floats

    @classmethod
    def of(cls, errors: Floats, freedom: float, effective_fraction: float) -> tuple[Self, float]:
        """Return the shape of standardised errors, shrunk toward Student's t, and their standard deviation.

        Each counts for ``effective_fraction`` independent errors.
        """
        inner = np.clip(_SCORES, -3, 3)  # beyond, the tails go on straight, so that every moment is finite
        quantiles = _SCORES - inner + stdtrit(min(max(freedom, 4), 1e6), ndtr(inner))
        if n := len(errors):
            errors = errors.clip(-_WILDEST, _WILDEST)
            scores, spread = ndtri((np.arange(n) + 0.5) / n), errors.std()
            bends = np.interp(_SCORES, scores, np.sort(errors) - errors.mean() - spread * scores)
            own = spread * _SCORES + np.convolve(np.pad(bends, 60, "edge"), _SMOOTHER / _SMOOTHER.sum(), "valid")
            effective_n = n * effective_fraction
            departure = effective_n / 6 * (standard_moment(errors, 3) ** 2 + (standard_moment(errors, 4) - 3) ** 2 / 4)
            trust = effective_n / (effective_n + _PRIOR_COUNT) * (1 - _CHANCE / max(departure, _CHANCE))
            quantiles = trust * own + (1 - trust) * quantiles
        quantiles = quantiles - _SHARES @ quantiles
        deviation = float(np.sqrt(_SHARES @ quantiles**2))
        return cls(quantiles / deviation), deviation

    @cached_property
    def partial_moments(self) -> Floats:
        """The sums of 1, x and x^2 over the shares before each quantile, shape (3, 802)."""
        return np.pad(np.cumsum(_SHARES * self.quantiles ** np.arange(3)[:, None], axis=1), ((0, 0), (1, 0)))


@dataclass(frozen=True, eq=False)
class Shaped(Distribution):
    """A normal distribution's mean and standard deviation, with another shape."""

    inner: Normal
    shape: Shape

    def __len__(self) -> int:
        return len(self.inner)

    def at(self, score: Floats | float) -> Floats:
        return self.inner.at(np.interp(score, _SCORES, self.shape.quantiles))

    def score(self, value: Floats | float) -> Floats:
        return np.interp(self.inner.score(value), self.shape.quantiles, _SCORES, -np.inf, np.inf)

    def moments(self) -> tuple[Floats, Floats]:
        return self.inner.moments()

    def clipped_moments(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        quantiles, sums = self.shape.quantiles, self.shape.partial_moments
        a, b = (np.clip(self.inner.score(end), quantiles[0], quantiles[-1]) for end in (low, high))
        below, up_to = sums[:, np.searchsorted(quantiles, a)], sums[:, np.searchsorted(quantiles, b)]
        first, second = (a**k * below[0] + up_to[k] - below[k] + b**k * (1 - up_to[0]) for k in (1, 2))
        return np.clip(self.inner.at(first), low, high), self.inner.deviation * np.sqrt(
            np.maximum(second - first**2, 0)
        )


@dataclass(frozen=True, eq=False)
class TwoShaped(Shaped):
    """A shaped distribution in which the ``chosen`` targets have an ``other`` shape."""

    other: Shape
    chosen: Booleans

    @property
    def _both(self) -> tuple[Shaped, Shaped]:
        return Shaped(self.inner, self.other), Shaped(self.inner, self.shape)

    def at(self, score: Floats | float) -> Floats:
        return np.where(self.chosen, *(each.at(score) for each in self._both))

    def score(self, value: Floats | float) -> Floats:
        return np.where(self.chosen, *(each.score(value) for each in self._both))

    def clipped_moments(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        mean, deviation = np.where(self.chosen, *(each.clipped_moments(low, high) for each in self._both))
        return mean, deviation
