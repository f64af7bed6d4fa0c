"""The colours of a layer, the same in plots, in the report and in QGIS."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from geokrige.errors import InputError
from geokrige.gis.grid.round_numbers import round_levels
from geokrige.options import ContourOptions
from geokrige.runtime.arrays import Booleans, Floats
from geokrige.runtime.notes import Notes
from geokrige.runtime.second_process import aside

if TYPE_CHECKING:
    from matplotlib.colors import Colormap, Normalize

# Each has even steps of lightness. The darkest end is cut off, so that contours and samples show on it.
_RAMPS = {
    "value": ("viridis", 0.1, 1.0),
    "error": ("magma", 0.99, 0.25),
    "probability": ("Reds", 0.0, 0.9),
    "change": ("RdBu", 0.05, 0.95),
    "applicability": ("BrBG", 0.85, 0.1),
}


@dataclass(frozen=True)
class ColorScale:
    """A ramp between two values. ``kind`` names one of the ramps; ``log`` needs ``low`` > 0."""

    kind: str
    low: float
    high: float
    log: bool = False

    @classmethod
    def of(cls, kind: str, low: float, high: float) -> ColorScale:
        """Return the scale for a layer's extremes. Probabilities always run from 0 to 1, and no change is white."""
        if kind == "probability":
            return cls(kind, 0.0, 1.0)
        if kind == "applicability":  # white is where the scores cease to apply
            return cls(kind, 0.0, 2.0)
        if kind == "change":
            low, high = -max(-low, high), max(-low, high)
        margin = 0.0 if high > low else abs(low) * 1e-3 or 1.0
        return cls(kind, low - margin, high + margin)

    @classmethod
    def chosen(
        cls, kind: str, low: float, high: float, options: ContourOptions, samples: Floats, notes: Notes
    ) -> ColorScale:
        """Return the scale that the options ask for. The ``samples`` say how far down a logarithmic one matters."""
        scale = cls.of(kind, *(options.color_range or (low, high)))
        if options.color_scale != "log":
            return scale
        if kind in ("probability", "change"):
            raise InputError(f"A {kind} has a fixed, linear scale of colours. Drop `color_scale='log'`.")
        if options.color_range:
            return cls(kind, scale.low, scale.high, True)
        if not high > 0:
            notes.warn("No value of the map is above 0, so its colours are linear, despite `color_scale='log'`.")
            return scale
        # What is kriged far below every sample must not use up the colours.
        least = float(samples[samples > 0].min(initial=high))
        bottom = max(scale.low, least / 10) if low > 0 else min(least, high / 10)
        if low <= 0:
            notes.warn(
                f"The map goes down to {low:.3g}, which has no logarithm. All below {bottom:.3g} has the lowest "
                "colour and no contours by default; `color_range` sets another end."
            )
        return cls(kind, bottom, scale.high, True)

    def levels(self, low: float, high: float, options: ContourOptions) -> Floats:
        """Return the contour levels of a surface that has these colours."""
        return round_levels(low, high, options, (self.low, self.high) if self.log else None)

    def shares(self, values: Floats) -> Floats:
        """Return how far along the ramp each value is, from 0 to 1."""
        at = np.r_[self.low, self.high, np.clip(values, self.low, self.high)]
        at = np.log(at) if self.log else at
        return np.asarray((at[2:] - at[0]) / (at[1] - at[0]))

    def steps(self, count: int) -> Floats:
        """Return values that are evenly spread along the ramp."""
        return np.geomspace(self.low, self.high, count) if self.log else np.linspace(self.low, self.high, count)

    @property
    def norm(self) -> Normalize:
        """The same as `shares`, for matplotlib."""
        from matplotlib.colors import FuncNorm, Normalize

        if not self.log:
            return Normalize(self.low, self.high)
        # LogNorm would leave holes at zero and below.
        return FuncNorm((lambda values: np.log(np.maximum(values, self.low / 10)), np.exp), self.low, self.high)

    @property
    def colormap(self) -> Colormap:
        """The ramp, for matplotlib."""
        from matplotlib.colors import ListedColormap

        return ListedColormap(_ramp(self.kind))

    def colors(self, values: Floats) -> list[str]:
        """Return each value's colour as #rrggbb."""
        ramp = _ramp(self.kind)
        steps = np.clip(self.shares(values) * len(ramp), 0, len(ramp) - 1).astype(int)
        return ["#" + bytes(round(255 * share) for share in color).hex() for color in ramp[steps, :3].tolist()]


def load_colors() -> None:
    """Import what the colours need, ahead of their use."""
    _ramp("value")


@cache
def _ramp(kind: str) -> Floats:
    """Return the colours (256, 4). Where another process draws, this one need not load matplotlib for them."""
    return aside(partial(_cut, *_RAMPS[kind]))


def _cut(name: str, start: float, stop: float) -> Floats:
    from matplotlib import colormaps

    return np.asarray(colormaps[name](np.linspace(start, stop, 256)))


def layer_kind(name: str, indicator: bool) -> str:
    """Return which ramp a result takes."""
    if name in ("change", "applicability"):
        return name
    if name.endswith("std_error") or name == "gradient":
        return "error"
    return "probability" if indicator or name.startswith("exceed_") else "value"


def index_levels(levels: Floats) -> Booleans:
    """Mark the contours that are drawn heavier: the rounder ones, about every fifth."""
    steps = np.diff(levels)
    if len(levels) < 2 or np.ptp(steps) > 1e-6 * steps[0]:
        if (tens := np.isin(levels, 10.0 ** np.arange(-15, 16))).sum() > 1:
            return tens
        return np.asarray(np.arange(len(levels)) % (2 if len(levels) > 4 else 1) == 0)
    multiples = levels / (steps[0] * (4 if f"{steps[0]:.1e}".startswith("2.5") else 5))
    return np.asarray(np.abs(multiples - np.round(multiples)) < 1e-3)
