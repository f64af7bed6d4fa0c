"""What was measured, row by row, and how the readings at one place become one sample on a transform's scale."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from geokrige.regression.transforms.transform import Transform
from geokrige.runtime.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Readings:
    """Measurements in the value's own units. Each attribute has one element a reading.

    Attributes
    ----------
    sample : array
        The sample that it belongs to, from 0 with no gaps.
    values, errors : arrays
        Errors are standard deviations.
    censoring : array
        -1 if the true value is somewhere below this one, 1 if above, else 0.
    """

    sample: Integers
    values: Floats
    errors: Floats
    censoring: Integers

    @classmethod
    def of(cls, values: Floats, errors: Floats | None = None, censoring: Integers | None = None) -> Self:
        """Return readings that are each a sample."""
        errors = np.zeros(len(values)) if errors is None else errors
        return cls(
            np.arange(len(values)), values, errors, np.zeros(len(values), np.int8) if censoring is None else censoring
        )

    @property
    def count(self) -> int:
        """The number of samples."""
        return int(self.sample.max(initial=-1)) + 1

    @property
    def bounds(self) -> Floats:
        """What each sample's true value lies between (n, 2): its mean, unless all its readings are beyond a limit."""
        mean, side = self.mean(self.values), np.bincount(self.sample, self.censoring) / np.bincount(self.sample)
        return np.column_stack([np.where(side == -1, -np.inf, mean), np.where(side == 1, np.inf, mean)])

    def subset(self, samples: Any) -> Self:
        """Return the readings of some samples, which are numbered anew in that order."""
        chosen, numbers = np.arange(self.count)[samples], np.full(self.count, -1)
        numbers[chosen] = np.arange(len(chosen))
        rows = np.flatnonzero(numbers[self.sample] >= 0)
        rows = rows[np.argsort(numbers[self.sample[rows]], kind="stable")]
        return type(self)(numbers[self.sample[rows]], self.values[rows], self.errors[rows], self.censoring[rows])

    def mean(self, column: Floats) -> Floats:
        """Average a column over each sample's readings, weighted by their precision. Exact readings outweigh all."""
        return column if len(column) == self.count else self._mean(column, self._weights(self.errors))

    def on_scale(self, transform: Transform) -> tuple[Floats, Floats, Floats]:
        """Return each sample's transformed value, its error, and its interval (n, 2) or else NaN."""
        values = transform.forward(self.values)
        low, high = self._intervals(transform, values)
        errors = transform.errors(self.values, self.errors) if self.errors.any() else self.errors
        if len(values) == self.count:
            return values, errors, np.where((low < high)[:, None], np.column_stack([low, high]), np.nan)
        weights = self._weights(errors)
        sharp = weights * (low == high)
        censored = np.bincount(self.sample, sharp) == 0
        # Beside exact readings, an interval stands for its nearest point to their mean.
        nearest = np.clip(self._mean(values, sharp)[self.sample], low, high)
        means = self._mean(np.where(censored[self.sample], values, nearest), weights)
        errors = np.sqrt(np.bincount(self.sample, (weights * errors) ** 2)) / np.bincount(self.sample, weights)
        ends = np.column_stack([self._mean(np.where(weights > 0, end, 0), weights) for end in (low, high)])
        return means, errors, np.where(censored[:, None], ends, np.nan)

    def _intervals(self, transform: Transform, transformed: Floats) -> tuple[Floats, Floats]:
        low, high = transformed.copy(), transformed.copy()
        if transform.name != "indicator":  # whose limits were checked to lie on one side
            rows = np.isin(self.values, np.r_[transform.ties(), transform.detached()]) | (self.censoring != 0)
            low[rows], high[rows] = transform.interval(self.values[rows])
            low[self.censoring < 0], high[self.censoring > 0] = -np.inf, np.inf
        return low, high

    def _weights(self, errors: Floats) -> Floats:
        least = np.full(self.count, np.inf)
        np.minimum.at(least, self.sample, errors)
        ratios = np.divide(least[self.sample], errors, out=np.ones(len(errors)), where=errors > 0)
        return np.asarray(ratios**2)

    def _mean(self, column: Floats, weights: Floats) -> Floats:
        totals = np.bincount(self.sample, weights)
        return np.asarray(np.bincount(self.sample, weights * column) / np.where(totals > 0, totals, 1))
