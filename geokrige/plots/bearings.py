"""The scale bar and the north arrow, both true on the ground at the middle of a map."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from pyproj import Geod

from geokrige.gis.crs.systems import WGS84, transform_xy
from geokrige.gis.grid.cell_size import metres_per_unit
from geokrige.gis.grid.cells import Grid
from geokrige.gis.grid.round_numbers import round_steps
from geokrige.options.units import format_distance
from geokrige.plots.lettering import BLACK, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Where north turns by more degrees than this between the middle and a corner, one arrow would mislead.
_MOST_TURN = 25.0


@lru_cache(maxsize=8)
def _steps(grid: Grid) -> tuple[float, list[float]]:
    """Return the metres in a unit across, and at the middle and the corners the azimuth of the way up the page."""
    if grid.crs is None:
        return 1.0, []
    step, middle = 10 / metres_per_unit(grid.crs), grid.corners.mean(axis=0)
    places = np.vstack([middle, middle + 0.9 * (grid.corners - middle)])
    moved = transform_xy(np.vstack([places, np.add(places, (step, 0)), np.add(places, (0, step))]), grid.crs, WGS84)
    (here, beside, above), earth = moved.reshape(3, -1, 2), Geod(ellps="WGS84")
    across, up = earth.inv(*here.T, *beside.T), earth.inv(*here.T, *above.T)[0]
    # Where x and y are mirrored, what is clockwise on the ground is not on the page.
    handed = np.sign(np.sin(np.radians(across[0] - up)))
    metres = float(across[2][0] / step)
    return metres if metres > 0 else metres_per_unit(grid.crs), (handed * up).tolist()


def north_on_page(grid: Grid) -> float | None:
    """Return true north in degrees clockwise from the top; None on a local grid, or if no one direction holds."""
    ups = np.array(_steps(grid)[1])
    return -float(ups[0]) if len(ups) and (np.abs((ups - ups[0] + 180) % 360 - 180) < _MOST_TURN).all() else None


def ground_width(ax: Axes, grid: Grid) -> float:
    """Return the metres across an Axes, or on a local grid the units."""
    return float(np.ptp(ax.get_xlim())) * _steps(grid)[0]


def plain_scale_bar(ax: Axes, grid: Grid, size: float = 9) -> None:
    """Draw a line of a round length under a map."""
    length = round_steps((width := ground_width(ax, grid)) / 5)[0]
    ends = [0.01, 0.01 + length / width]
    ax.plot(ends, [-0.03] * 2, color=BLACK, linewidth=2.5, solid_capstyle="butt", transform=ax.transAxes, clip_on=False)
    text = format_distance(length, local=grid.crs is None)
    ax.text(ends[1] + 0.015, -0.03, text, transform=ax.transAxes, va="center", fontsize=size)


def scale_bar(sheet: Axes, x: float, y: float, room: float, per_point: float, *, local: bool) -> None:
    """Draw a bar in black and white parts on a sheet that is measured in points."""
    length = max(step for step in round_steps(room * per_point) if step <= room * per_point)
    size, unit = (1, "units") if local else (1000, "km") if length >= 1000 else (1, "m")
    parts = 5 if f"{length:e}"[:3] in ("5.0", "2.5") else 4
    long = length / per_point
    sheet.bar(
        x + long * np.arange(parts) / parts, 4, long / parts, y, align="edge", color=[BLACK, "white"], ec=BLACK, lw=0.6
    )
    for share in (0, 0.5, 1) if parts == 4 else (0, 1):
        sheet.text(x + share * long, y + 7, number(share * length / size), ha="center", size=7.5)
    sheet.text(x + long + 4, y + 2, unit, va="center_baseline", size=7.5)


def north_arrow(sheet: Axes, x: float, y: float, degrees: float, letter: str) -> None:
    """Draw an arrow about a place on a sheet that is measured in points."""
    turn = np.exp(-1j * math.radians(degrees))
    for side, color in ((-1, BLACK), (1, "white")):
        half = np.array([9j, 5 * side - 14j, -9j]) * turn
        sheet.fill(x + half.real, y + half.imag, facecolor=color, edgecolor=BLACK, linewidth=0.6, gid="north")
    tip = 16j * turn
    sheet.text(x + tip.real, y + tip.imag, letter, ha="center", va="center", size=9, weight="bold")
