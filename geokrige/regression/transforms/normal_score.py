"""The normal-score transform (Deutsch and Journel 1998), in which a tied value keeps a whole interval of scores."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from geokrige.regression.outliers import detached_values
from geokrige.regression.transforms.transform import Transform, is_tie
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.parallel import batches

_MOST_KNOTS = 200
# The tails go on for this many units of score. A tie at either end reaches as far.
_REACH = 10.0


@dataclass(frozen=True)
class NormalScore(Transform):
    """Straight lines through the samples' values and the normal quantiles of their ranks.

    A tied value stands twice in the table, with the scores at which its share begins and ends. The ``outliers``
    keep their ranks but are not in the table, where one would set the whole tail, and so every mean.
    """

    values: tuple[float, ...]
    scores: tuple[float, ...]
    outliers: tuple[float, ...] = ()
    name = "normal-score"

    @classmethod
    def of(cls, values: Floats, censoring: Integers | None = None) -> Self:
        """Build the table. A value that is repeated too seldom to be a tie gets its middle rank."""
        censoring = np.zeros(len(values), np.intp) if censoring is None else censoring
        distinct, counts = np.unique(values[censoring == 0], return_counts=True)
        shares = _kaplan_meier(distinct, counts, np.sort(values[censoring < 0]), np.sort(values[censoring > 0]))
        outliers = np.intersect1d(detached_values(values[censoring >= 0]), distinct)
        sound = ~np.isin(distinct, outliers)
        distinct, counts, shares = distinct[sound], counts[sound], shares[sound]
        scores, tied = ndtri(shares.mean(axis=1)), is_tie(counts, len(values))
        kept = np.full(len(distinct), len(distinct) <= _MOST_KNOTS) | np.convolve(tied, [1, 1, 1], "same").astype(bool)
        kept[np.searchsorted(scores, np.linspace(scores[0], scores[-1], _MOST_KNOTS))] = True
        knots = np.where(tied[:, None], np.clip(ndtri(shares), -_REACH, _REACH), scores[:, None])
        used = np.column_stack([kept, tied])
        table = np.array([np.repeat(distinct, used.sum(axis=1)), knots[used]])
        if len(limits := values[(censoring > 0) & (values > distinct[-1])]):
            table = np.column_stack([table, [limits.min(), ndtri(shares[-1, 1])]])
        return cls(*(tuple(each.tolist()) for each in (*table, outliers)))

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """The knots with tails, which go on at the slope of the outermost unit of score and keep the sign."""
        values, scores = np.array(self.values), np.array(self.scores)
        low = values[0] - _REACH * (np.interp(scores[0] + 1, scores, values) - values[0])
        high = values[-1] + _REACH * (values[-1] - np.interp(scores[-1] - 1, scores, values))
        if (floor := max(low, 0) if values[0] >= 0 else low) < values[0]:
            start = scores[0] - _REACH * (values[0] - floor) / (values[0] - low)
            values, scores = np.r_[floor, values], np.r_[start, scores]
        return np.r_[values, high], np.r_[scores, scores[-1] + _REACH]

    def ties(self) -> Floats:
        values = np.array(self.values)
        return np.asarray(values[1:][np.diff(values) == 0])

    def detached(self) -> Floats:
        return np.array(self.outliers)

    def forward(self, values: Floats) -> Floats:
        scores = np.asarray(np.interp(values, *self._table))
        scores = np.where(np.isin(values, self.outliers), scores.clip(self.scores[0], self.scores[-1]), scores)
        for tie in self.ties():
            first = self.values.index(tie)
            scores = np.where(values == tie, ndtri(np.mean(ndtr(self.scores[first : first + 2]))), scores)
        return scores

    def interval(self, values: Floats) -> tuple[Floats, Floats]:
        known, scores = self._table
        low, high = -np.interp(-values, -known[::-1], -scores[::-1]), np.interp(values, known, scores)
        low, high = np.where(values > known[-1], np.inf, low), np.where(values < known[0], -np.inf, high)
        above, below = (np.isin(values, self.outliers) & (side * (values - self.values[0]) > 0) for side in (1, -1))
        low, high = np.where(above, self.scores[-1], low), np.where(below, self.scores[0], high)
        below, above = below | (values <= known[0]), above | (values >= known[-1])
        return np.where(below, -np.inf, low), np.where(above, np.inf, high)

    def back(self, z: Floats) -> Floats:
        return np.asarray(np.interp(z, *self._table[::-1]))

    def errors(self, values: Floats, deviations: Floats) -> Floats:
        """Go by the scores one deviation to either side, since the slope between two close samples is erratic."""
        known, scores = self._table
        widths = np.where(np.diff(known) > 0, np.diff(scores), 0)  # no error spans the inside of a tie
        untied = np.r_[0, np.cumsum(widths)]
        above, below = (np.clip(values + sign * deviations, self.values[0], self.values[-1]) for sign in (1, -1))
        rise = np.interp(above, known, untied) - np.interp(below, known, untied)
        return np.asarray(np.divide(deviations * rise, above - below, out=np.zeros(len(values)), where=above > below))

    def moments(self, mean: Floats, deviation: Floats) -> tuple[Floats, Floats] | None:
        """Integrate each straight piece exactly. Beside a tie the table can jump, which quadrature would miss."""
        if not len(self.ties()):
            return None
        (known, scores), moments = self._table, np.empty((2, len(mean)))
        slopes = np.divide(np.diff(known), np.diff(scores), out=np.zeros(len(known) - 1), where=np.diff(scores) > 0)
        for part in batches(len(mean), 256):
            m, s = mean[part, None], np.maximum(deviation[part, None], 1e-12)
            median, t = self.back(m), (scores - m) / s
            below, density = ndtr(t), np.exp(-t * t / 2) / np.sqrt(2 * np.pi)
            # On a piece, the value less the median is a + b t.
            a, b = known[:-1] + slopes * (m - scores[:-1]) - median, slopes * s
            mass, first = np.diff(below), -np.diff(density)
            second = mass - np.diff(t * density)
            ends, beyond = known[[0, -1]] - median, np.column_stack([below[:, 0], 1 - below[:, -1]])
            shift = np.sum(a * mass + b * first, axis=1) + np.sum(ends * beyond, axis=1)
            square = np.sum(a * a * mass + 2 * a * b * first + b * b * second, axis=1) + np.sum(
                ends**2 * beyond, axis=1
            )
            moments[:, part] = median[:, 0] + shift, np.sqrt(np.maximum(square - shift**2, 0))
        return np.clip(moments[0], known[0], known[-1]), np.where(deviation == 0, 0, moments[1])


def _kaplan_meier(distinct: Floats, counts: Integers, upper_limits: Floats, lower_limits: Floats) -> Floats:
    """Return the shares (k, 2) below each measured value and up to it, by Kaplan and Meier's (1958) estimate.

    Other readings lie below some sorted ``upper_limits``, or above ``lower_limits``. With none, it is the plain ranks.
    """
    # From the bottom up, a reading above its limit passes its weight to all that are higher (Efron 1967).
    passed = np.searchsorted(lower_limits, distinct)
    higher = np.cumsum(counts[::-1])[::-1] + len(lower_limits) - passed
    total = counts.sum() + len(lower_limits)
    left = total * np.cumprod(1 - counts / higher)
    weights = -np.diff(np.r_[total, left, 0])  # the last is that of all beyond the highest measured value
    at_risk = np.cumsum(weights) + np.searchsorted(upper_limits, np.append(distinct, np.inf), "right")
    below = np.cumprod((1 - weights / at_risk)[::-1])[::-1]
    return np.column_stack([below[:-1], below[1:]])
