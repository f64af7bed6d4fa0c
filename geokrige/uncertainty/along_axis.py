"""The uncertainty of a model with a time or a depth.

A station's gap and an unmonitored place have errors of different kinds and sizes, so each has its own calibration: one
from single readings left out, and one from whole places.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import cKDTree

from geokrige.kriging.kriging import Kriging
from geokrige.regression.observations import Observations
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.parallel import serial_blas
from geokrige.uncertainty.assessment import Uncertainty, standardised, telling
from geokrige.uncertainty.calibration import Calibration, Errors
from geokrige.uncertainty.distribution import Normal
from geokrige.uncertainty.shape import Shape, Shaped
from geokrige.uncertainty.variogram_doubt import Doubt
from geokrige.validation.axis_validation import at_new_places, left_out_locally, scored_rows
from geokrige.variogram.locations import COINCIDENT, Locations, diagonal
from geokrige.variogram.network import Network, distinct

# The quantile of the variances of single readings left out up to which their calibration holds.
_TESTED = 0.9
# Validation learns the uncertainty again and again, each time from some of the same errors.
_left_out: WeakKeyDictionary[Kriging, tuple[Integers, Floats, Floats]] = WeakKeyDictionary()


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


@dataclass(frozen=True, eq=False)
class AxisUncertainty(Uncertainty):
    """Its ``calibration`` is that of unmonitored places, and ``in_gaps`` that at the ``monitored`` ones (p, d)."""

    in_gaps: Calibration | None = None
    monitored: Floats | None = None

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.monitored)

    def knowing(self, places: Floats) -> Self:
        """Return the uncertainty where only some places have readings."""
        return replace(self, monitored=places[distinct(places)[0]])

    def kriged(self, at: Locations, mean: Floats, variance: Floats) -> Normal | Shaped:
        elsewhere = super().kriged(at, mean, variance)
        if self.in_gaps is None or self.monitored is None:
            return elsewhere
        near = COINCIDENT * diagonal(self.monitored) / 2 + 1e-100
        chosen = np.isfinite(self._tree.query(at.coordinates, distance_upper_bound=near)[0])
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

    def learnt_from(
        self, kriging: Kriging, measured: Observations, doubt: Doubt | None, kept: Booleans | None = None
    ) -> Self:
        blank = replace(self, calibration=None, in_gaps=None, knee=None)
        if doubt is None and not self.limits:
            return blank
        trusted, kept = self.trusted(kriging), np.ones(len(measured), bool) if kept is None else kept
        with serial_blas:
            rows, *schemes = _errors_of(kriging, trusted)
            found = []
            for errors, variance in schemes:
                variance = variance - kriging.samples.vagueness[rows]
                known = telling(measured.locations.coordinates[rows], variance) & kept[rows]
                held, mean = measured.subset(rows[known]), (kriging.samples.values[rows] - errors)[known]
                if known.any():
                    z, places = standardised(held, mean, variance[known]), held.locations.coordinates
                    found.append((held.locations, Errors(places, mean, variance[known], z, overlaps(places, z))))
            if not found:  # too few samples to predict one from the others
                return blank
            (at, first), (_, last) = found[0], found[-1]
            if doubt:
                blank = replace(
                    blank, calibration=Calibration.of(first, doubt), in_gaps=Calibration.of(last, doubt, in_gaps=True)
                )
            blank = blank.unbiased_for(at, first, measured.values[trusted & kept].max())
            return blank.knowing(measured.locations.coordinates[kept])


def _errors_of(kriging: Kriging, trusted: Booleans) -> tuple[Integers, Floats, Floats]:
    """Return some samples, with their errors and variances (2, r) without their place, and without themselves alone."""
    if kriging not in _left_out:
        sound = kriging if trusted.all() else kriging.using(trusted)
        network, rows = Network.of(sound.system.locations), scored_rows(sound.system)
        single = left_out_locally(sound, network, rows, np.arange(len(network.axis)))
        numbers = np.flatnonzero(trusted)[sound.samples.order[rows]]
        _left_out[kriging] = numbers, at_new_places(sound, network, rows), single
    return _left_out[kriging]


def overlaps(places: Floats, z: Floats) -> Floats:
    """Return how many errors count as one: those at a place, as far as they are alike (Kish's design effect)."""
    place = distinct(places)[1]
    counts, sums = np.bincount(place), np.bincount(place, z := z.clip(-4, 4))
    alike = (sums @ sums - z @ z) / max(counts @ (counts - 1), 1) / (np.mean(z * z) or 1)
    return np.asarray(1 + (counts[place] - 1) * np.clip(alike, 0, 1))
