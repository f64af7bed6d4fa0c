"""The part of a box of the smooth search in which a target can lie: on a plane all, on the Earth only its surface."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from geokrige.runtime.arrays import Floats
from geokrige.runtime.earth import RADIUS, SQUASH

_LINES = 5  # along a side of a box, on which the surface is looked for
_WIDEST = 0.7  # in radii of the Earth, the half-width of a box beyond which it could slip between the lines
_MARGIN = 1e-7  # of the squared radius, which is a foot of height: for the round-off of the frame


@dataclass(frozen=True, eq=False)
class Extent:
    """Some places, by the centre and the half-widths of a box around them, and their reach from that centre."""

    centre: Floats
    half: Floats
    radius: float


class Flat:
    """Fills every box."""

    def meets(self, centre: Floats, half: Floats) -> bool:
        """Say whether a box may hold a target."""
        return True

    def within(self, centre: Floats, half: Floats) -> Extent:
        """Return the extent of a box's targets."""
        return Extent(centre, half, float(np.linalg.norm(half)))


class Ellipsoid(Flat):
    """The Earth's surface in a frame whose places x have the coordinates ``origin + x @ unframe``."""

    def __init__(self, origin: Floats, unframe: Floats) -> None:
        to_ball = np.array([1, 1, SQUASH**-0.5]) / RADIUS
        self._origin, self._unframe = origin * to_ball, unframe * to_ball

    def meets(self, centre: Floats, half: Floats) -> bool:
        # The squared distance from the Earth's centre is convex: greatest at a corner, and above its tangent plane.
        middle = self._origin + centre @ self._unframe
        corners = middle + (unit_lattice(len(centre), 2) * half) @ self._unframe
        least = middle @ middle - 2 * np.abs(self._unframe @ middle) @ half
        return bool(least <= 1 + _MARGIN and np.sum(corners**2, axis=1).max() >= 1 - _MARGIN)

    def within(self, centre: Floats, half: Floats) -> Extent:
        """Cut the surface with lines across the box. If they are too far apart or miss it, return the whole box."""
        if (half * np.linalg.norm(self._unframe, axis=1)).max() > _WIDEST:
            return super().within(centre, half)
        starts, steps = (each * half for each in _lines(len(centre)))
        start, step = self._origin + (centre + starts) @ self._unframe, steps @ self._unframe
        a, b, c = np.sum(step * step, axis=1), np.sum(start * step, axis=1), np.sum(start * start, axis=1) - 1
        with np.errstate(invalid="ignore", divide="ignore"):
            along = (np.outer([-1, 1], np.sqrt(b * b - a * c)) - b) / a
        root, line = np.nonzero(np.abs(along) <= 1)
        if len(line) < 3:
            return super().within(centre, half)
        cuts = centre + starts[line] + along[root, line, None] * steps[line]
        low, high = cuts.min(axis=0), cuts.max(axis=0)
        middle = (low + high) / 2
        return Extent(middle, (high - low) / 2, float(np.linalg.norm(cuts - middle, axis=1).max()))


@cache
def unit_lattice(dimensions: int, count: int) -> Floats:
    """Return ``count`` points along each axis of the cube from -1 to 1: for two, its corners."""
    return np.array(list(product(np.linspace(-1, 1, count), repeat=dimensions)))


@cache
def _lines(dimensions: int) -> tuple[Floats, Floats]:
    """Return the middles and the directions of lines along each axis of the box from -1 to 1."""
    across = unit_lattice(dimensions - 1, _LINES)
    middles = np.vstack([np.insert(across, axis, 0, axis=1) for axis in range(dimensions)])
    return middles, np.eye(dimensions).repeat(len(across), axis=0)
