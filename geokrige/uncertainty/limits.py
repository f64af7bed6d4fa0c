"""A floor and a ceiling that add no bias.

Clipping a distribution at a floor raises its mean by some gain. So it is first moved down by a multiple of that gain,
which is nil far from the floor. The multiple is the one with which, over validation's predictions, nothing is gained.
Under a transform the move is made on the kriged scale, so that it lifts no value off the transform's own bounds.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from geokrige.regression.transforms.transform import Transform, is_tie
from geokrige.runtime.arrays import Floats, Integers
from geokrige.uncertainty.distribution import Distribution, Limited, Normal, Transformed

_MOST_MULTIPLIER = 20.0
# Where samples lie at a limit, as dry gauges do, the value may be there for certain. Where none does, a prediction
# beyond it is only kriging's undershoot, and must not leave a standard error of nil.
_DEEP, _SHALLOW = 1e6, 0.5


@dataclass(frozen=True, eq=False)
class Limits:
    """What the value cannot pass: each a number, or an array with one for each target. A model's are at its samples.

    Attributes
    ----------
    multipliers : pair
        The bias multipliers: for the floor and the ceiling, the multiple of its gain that is taken back.
    overshoots : pair
        How many standard deviations beyond each a distribution's mean may lie before it is clipped.
    """

    floor: Any = -math.inf
    ceiling: Any = math.inf
    multipliers: tuple[float, ...] = (1.0, 1.0)
    overshoots: tuple[float, ...] = (_DEEP, _DEEP)

    def __bool__(self) -> bool:
        return bool(np.isfinite(self.floor).any() or np.isfinite(self.ceiling).any())

    def __getitem__(self, rows: Any) -> Self:
        floor, ceiling = (each[rows] if np.ndim(each) else each for each in (self.floor, self.ceiling))
        return replace(self, floor=floor, ceiling=ceiling)

    @property
    def varies(self) -> bool:
        """Whether they differ from place to place."""
        return bool(np.ndim(self.floor) or np.ndim(self.ceiling))

    def applied_to(self, free: Distribution) -> Distribution:
        """Return the limited distribution."""
        if not self:
            return free
        if isinstance(free, Transformed):
            mean, deviation = free.inner.moments()
            moved = Normal(mean + self._on_scale(free.transform).shifts(free.inner), deviation)
            return _limited(replace(free, inner=moved), self.floor, self.ceiling, np.zeros(len(free)))
        return _limited(free, self.floor, self.ceiling, self.shifts(free))

    def shifts(self, free: Distribution) -> Floats:
        """Return how far each distribution is moved before it is clipped."""
        return self._shift(free, 0)(self.multipliers[0]) + self._shift(free, 1)(self.multipliers[1])

    def for_values(self, values: Floats, censoring: Integers) -> Self:
        """Return the limits that suit these readings.

        Non-detects are fitted as if they could lie anywhere below, the floor notwithstanding (Tobin 1958). The fit
        then expects the clipping, so nothing is taken back. Nor is it where many readings lie beyond a raster, as
        flowing wells do: making up for them would press all else against the limit.
        """
        reached = (np.sum(values <= self.floor), np.sum(values >= self.ceiling))
        passing = [censoring == side for side in (-1, 1)]
        if self.varies:
            passing = [passing[0] | (values < self.floor), passing[1] | (values > self.ceiling)]
        censored = [bool(is_tie(np.sum(each), len(values))) for each in passing]
        deep = is_tie(np.array(reached), len(values)) | censored
        overshoots = tuple(_DEEP if each else _SHALLOW for each in deep)
        return replace(self, multipliers=tuple(float(not each) for each in censored), overshoots=overshoots)

    def unbiased_for(self, free: Distribution) -> Self:
        """Return the limits with which these distributions keep the mean of their means."""
        if isinstance(free, Transformed):
            return replace(self, multipliers=self._on_scale(free.transform).unbiased_for(free.inner).multipliers)
        multipliers, level = [], free.moments()[0].sum()
        for side, sign in enumerate((1, -1)):
            if not self.multipliers[side]:
                multipliers.append(0.0)
                continue
            shift, low, high = self._shift(free, side), 1.0, _MOST_MULTIPLIER
            # Where no prediction comes near the limit, taking back the gain itself is right to first order.
            for _ in range(14 if np.abs(shift(1)).sum() > 1e-6 * free.moments()[1].sum() else 0):
                middle = math.sqrt(low * high)
                gained = _limited(free, *self._alone(side), shift(middle)).moments()[0].sum() - level
                low, high = (middle, high) if sign * gained > 0 else (low, middle)
            multipliers.append(low)
        return replace(self, multipliers=tuple(multipliers))

    def _on_scale(self, transform: Transform) -> Self:
        """Return the limits on the kriged scale. One that the transform keeps to by itself is none there."""
        low, high = (transform.interval(np.atleast_1d(each)) for each in (self.floor, self.ceiling))
        return replace(self, floor=low[0], ceiling=high[1])

    def _alone(self, side: int) -> tuple[Any, Any]:
        return (-math.inf, self.ceiling) if side else (self.floor, math.inf)

    def _shift(self, free: Distribution, side: int) -> Callable[[float], Floats]:
        """Return how far the floor (side 0) or the ceiling moves each distribution, by its multiplier."""
        limit, sign = (self.ceiling, -1) if side else (self.floor, 1)
        if np.isinf(limit).all():
            return lambda _: np.zeros(len(free))
        mean, deviation = free.moments()
        gain = sign * (_limited(free, *self._alone(side), np.zeros(len(free))).moments()[0] - mean)
        room = sign * (mean - limit) + self.overshoots[side] * deviation
        return lambda multiplier: -sign * np.minimum(multiplier * gain, room)


def looks_like_amounts(values: Floats) -> bool:
    """Say whether values look like amounts, which cannot be negative, rather than merely happening to be positive."""
    if values.min() < 0:
        return False
    # Of a normal variable whose samples are all positive, few lie within a standard deviation of zero.
    return bool(
        np.sum(values == 0) >= max(2, 0.02 * len(values)) or np.sum(values < values.std()) >= max(5, len(values) / 4)
    )


def evidence_of_non_negativity(values: Floats, residuals: Floats) -> bool:
    """Say whether a trend and its scatter would have made some values negative, so that the lack of any tells.

    Valley temperatures may come close to zero only because a covariate takes them there, and would take them beyond.
    """
    expected = ndtr((residuals - values) / (residuals.std() + 1e-300)).sum()
    return bool(expected >= 3 or is_tie(np.sum(values == 0), len(values)))


def _limited(free: Distribution, floor: Any, ceiling: Any, shift: Floats) -> Limited:
    return Limited(free, np.full(len(free), floor), np.full(len(free), ceiling), shift)
