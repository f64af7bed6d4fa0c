"""What is predicted at some targets. Rasters, points, polygons, validation and simulation all read it from here."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from scipy.special import ndtr, ndtri

from geokrige.regression.transforms.transform import Transform
from geokrige.runtime.arrays import Floats
from geokrige.runtime.parallel import batches

# Expectations over a standard normal by the trapezoid rule, which unlike Gauss-Hermite's copes with kinks.
NODES = np.linspace(-6, 8, 113)
WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()


@dataclass(frozen=True, eq=False)
class Distribution(ABC):
    """For each of m targets, the value as a rising function of a standard normal score. NaN where there is none.

    A field that is an array or a Distribution has the targets along its last axis.
    """

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def at(self, score: Floats | float) -> Floats:
        """Return the values (..., m) at normal scores. Correlated scores give a joint draw."""

    @abstractmethod
    def score(self, value: Floats | float) -> Floats:
        """Return the normal quantile of the probability of being at or below a value."""

    def __getitem__(self, rows: Any) -> Self:
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        inner = {name: part[rows] for name, part in parts.items() if isinstance(part, Distribution)}
        return replace(
            self, **inner, **{k: part[..., rows] for k, part in parts.items() if isinstance(part, np.ndarray)}
        )

    def moments(self) -> tuple[Floats, Floats]:
        """Return the mean and the standard deviation."""
        return self.clipped_moments(np.full(len(self), -np.inf), np.full(len(self), np.inf))

    def clipped_moments(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the standard deviation of the value once it is clipped to two limits."""
        mean, deviation = np.empty((2, len(self)))
        for part in batches(len(self), 512):
            median = np.clip(self[part].at(0.0), low[part], high[part])
            offsets = np.clip(self[part].at(NODES[:, None]), low[part], high[part]) - median
            shift = WEIGHTS @ offsets
            mean[part], deviation[part] = median + shift, np.sqrt(np.maximum(WEIGHTS @ offsets**2 - shift**2, 0))
        return mean, deviation

    def quantile(self, share: float) -> Floats:
        """Return the value below which that share of the probability lies."""
        return self.at(float(ndtri(share)))

    def exceedance(self, limit: float) -> Floats:
        """Return the probability of being above a value."""
        return np.asarray(ndtr(-self.score(limit)))

    def crps(self, values: Floats) -> Floats:
        """Return the continuous ranked probability score (Gneiting and Raftery 2007) of each measured value."""
        # Twice the integral of the quantile loss, over normal quantiles.
        z, scores = np.linspace(-6, 6, 241)[:, None], np.empty(len(self))
        weights = np.exp(-(z[:, 0] ** 2) / 2) / np.exp(-z * z / 2).sum()
        for part in batches(len(self), 500):
            excess = self[part].at(z) - values[part]
            scores[part] = 2 * weights @ (excess * ((excess > 0) - ndtr(z)))
        return scores


@dataclass(frozen=True, eq=False)
class Normal(Distribution):
    """The kriged mean and standard deviation."""

    mean: Floats
    deviation: Floats

    def __len__(self) -> int:
        return len(self.mean)

    def at(self, score: Floats | float) -> Floats:
        return self.mean + self.deviation * score

    def score(self, value: Floats | float) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            certain = np.where(value >= self.mean, np.inf, -np.inf)
            return np.where(self.deviation == 0, certain, (value - self.mean) / self.deviation)

    def moments(self) -> tuple[Floats, Floats]:
        return self.mean, self.deviation

    def crps(self, values: Floats) -> Floats:
        deviation = np.maximum(self.deviation, 1e-12 * np.abs(values - self.mean) + 1e-300)
        z = (values - self.mean) / deviation
        return np.asarray(deviation * (z * (2 * ndtr(z) - 1) + np.sqrt(2 / np.pi) * np.exp(-z * z / 2) - np.pi**-0.5))


@dataclass(frozen=True, eq=False)
class Transformed(Distribution):
    """A normal distribution on a transform's scale, taken back to the value's own units."""

    inner: Normal
    transform: Transform

    def __len__(self) -> int:
        return len(self.inner)

    def at(self, score: Floats | float) -> Floats:
        return self.transform.back(self.inner.at(score))

    def score(self, value: Floats | float) -> Floats:
        return self.inner.score(self.transform.interval(np.atleast_1d(value))[1])

    def moments(self) -> tuple[Floats, Floats]:
        return self.transform.moments(self.inner.mean, self.inner.deviation) or super().moments()

    def crps(self, values: Floats) -> Floats:
        if self.transform.name == "indicator":  # for an event, it is Brier's score
            return (self.moments()[0] - values) ** 2
        return super().crps(values)


@dataclass(frozen=True, eq=False)
class Tempered(Transformed):
    """A lognormal distribution, or one like it, whose upper tail is that of a normal one.

    The tail begins at the ``knee`` on the kriged scale, or at the median if that is higher. From there the value rises
    in a straight line with the score, at most by as much again for each standard deviation.
    """

    knee: float

    @property
    def _bend(self) -> tuple[Floats, Floats]:
        return np.maximum(self.knee, self.inner.mean), np.maximum(self.inner.deviation, 1)

    def at(self, score: Floats | float) -> Floats:
        z, (knee, width) = self.inner.at(score), self._bend
        return self.transform.back(np.minimum(z, knee) + np.log1p(np.maximum(z - knee, 0) / width))

    def score(self, value: Floats | float) -> Floats:
        z, (knee, width) = self.transform.interval(np.atleast_1d(value))[1], self._bend
        return self.inner.score(np.minimum(z, knee) + width * np.expm1(np.maximum(z - knee, 0)))

    def moments(self) -> tuple[Floats, Floats]:
        return Distribution.moments(self)


@dataclass(frozen=True, eq=False)
class Limited(Distribution):
    """A distribution that is moved by a shift, and then clipped to each target's limits."""

    inner: Distribution
    low: Floats
    high: Floats
    shift: Floats

    def __len__(self) -> int:
        return len(self.inner)

    def at(self, score: Floats | float) -> Floats:
        return np.clip(self.inner.at(score) + self.shift, self.low, self.high)

    def score(self, value: Floats | float) -> Floats:
        inside = self.inner.score(value - self.shift)
        limited = np.where(value < self.low, -np.inf, np.where(value >= self.high, np.inf, inside))
        return np.where(np.isnan(inside), np.nan, limited)

    def moments(self) -> tuple[Floats, Floats]:
        mean, deviation = (each.copy() for each in self.inner.moments())
        low, high = self.low - self.shift, self.high - self.shift
        rows = np.flatnonzero((self.inner.at(NODES[0]) < low) | (self.inner.at(-NODES[0]) > high))
        mean[rows], deviation[rows] = self.inner[rows].clipped_moments(low[rows], high[rows])
        return np.clip(mean + self.shift, self.low, self.high), deviation


@dataclass(frozen=True, eq=False)
class Relative(Distribution):
    """A value less each target's datum; or with a ``sign`` of -1, the datum less the value."""

    inner: Distribution
    datum: Floats
    sign: int

    def __len__(self) -> int:
        return len(self.inner)

    def at(self, score: Floats | float) -> Floats:
        return self.sign * (self.inner.at(self.sign * score) - self.datum) + 0.0

    def score(self, value: Floats | float) -> Floats:
        if self.sign > 0:
            return self.inner.score(self.datum + value)
        # What lies exactly there, as at a ceiling, is not deeper.
        return -self.inner.score(np.nextafter(self.datum - value, -np.inf))

    def moments(self) -> tuple[Floats, Floats]:
        mean, deviation = self.inner.moments()
        return self.sign * (mean - self.datum) + 0.0, np.where(np.isnan(self.datum), np.nan, deviation)
