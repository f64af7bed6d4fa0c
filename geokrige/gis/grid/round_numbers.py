"""Round numbers, for contour levels and cell sizes."""

import math
from decimal import Decimal

import numpy as np

from geokrige.errors import InputError
from geokrige.options import MOST_CONTOUR_LEVELS, ContourOptions
from geokrige.runtime.arrays import Floats

_WANTED_LEVELS = 12

#: A relief of a few float32 steps is rounding, and its contours would be noise.
_FLAT = 4 * float(np.finfo(np.float32).eps)


def round_steps(near: float) -> list[float]:
    """Return the round numbers (1, 2, 2.5 or 5 times a power of ten) around a number, nearest first."""
    power = math.floor(math.log10(near))
    steps = [float(f"{digits}e{p}") for p in (power - 1, power, power + 1) for digits in (1, 2, 2.5, 5)]
    return sorted(steps, key=lambda step: abs(math.log(step / near)))


def multiple(count: int, step: float) -> float:
    """Return count * step as it is written, so that 3 * 0.1 is 0.3."""
    return float(count * Decimal(repr(float(step))))


def check_levels(options: ContourOptions) -> None:
    """Refuse contour options that are wrong whatever the surface."""
    if options.contour_levels and options.contour_interval is not None:
        raise InputError("`contour_levels` and `contour_interval` both set the levels. Give only one.")
    if options.color_scale == "log" and options.color_range and options.color_range[0] <= 0:
        raise InputError("Under `color_scale='log'`, `color_range` must start above 0, as at a detection limit.")
    if len(options.contour_levels) > MOST_CONTOUR_LEVELS:
        raise InputError(
            f"`contour_levels` has {len(options.contour_levels):,} levels. Give at most {MOST_CONTOUR_LEVELS:,}."
        )


def log_levels(low: float, high: float, ratio: float, most: int) -> Floats:
    """Return round numbers between two positive ones, so spaced that about ``most`` or fewer span a ``ratio``."""
    decades = math.log10(ratio)
    digits = next((each for each in ((1, 2, 5), (1, 3)) if len(each) * decades <= most), (1,))
    powers, skip = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1), math.ceil(decades / most) or 1
    levels = np.array([float(f"{digit}e{power}") for power in powers if power % skip == 0 for digit in digits])
    return levels[(levels >= low) & (levels <= high)]


def round_levels(low: float, high: float, options: ContourOptions, log: tuple[float, float] | None = None) -> Floats:
    """Return the rising contour levels strictly between a surface's lowest and highest value.

    ``log`` has the ends of a logarithmic scale of colours. Within one power of ten, even steps serve that too.
    """
    check_levels(options)
    low, high = float(low), float(high)
    if not high - low > _FLAT * max(abs(low), abs(high)):  # also NaN, from a raster with no values
        return np.empty(0)
    if options.contour_levels:
        return np.array(sorted(level for level in options.contour_levels if low < level < high), float)

    if log and options.contour_interval is None and log[1] > 10 * log[0]:
        found = log_levels(log[0], max(high, log[1]), log[1] / log[0], _WANTED_LEVELS)
        return found[(found > low) & (found < high)]
    bottom, top = options.color_range or (low, high)  # with a given colour range, all such maps get the same step
    step = options.contour_interval or round_steps((top - bottom) / _WANTED_LEVELS)[0]
    if (high - low) / step < MOST_CONTOUR_LEVELS + 2:
        levels = (multiple(k, step) for k in range(math.floor(low / step), math.ceil(high / step) + 1))
        inside = [level for level in levels if low < level < high]
        if len(inside) <= MOST_CONTOUR_LEVELS:
            return np.array(inside, float)
    raise InputError(
        f"`contour_interval` {step:g} gives more than {MOST_CONTOUR_LEVELS:,} levels between {low:g} and "
        f"{high:g}. Give a larger one, such as {round_steps((high - low) / _WANTED_LEVELS)[0]:g}."
    )
