"""Slope, aspect and focal means of a raster, computed on its own cells and then read like any raster."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from geokrige.errors import InputError
from geokrige.gis.addresses import Address
from geokrige.gis.grid.cells import Grid
from geokrige.gis.raster.ground import Ground, signed_areas
from geokrige.gis.raster.sampling import Raster
from geokrige.options.units import METRES_PER_UNIT
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.parallel import batches

_BATCH = 2**14  # cells whose intermediate arrays fit the processor's cache
_MOST_SMOOTHED = 2**22  # cells in the box around one circle
_FEET = dict.fromkeys(("ft", "foot", "feet"), "ft") | dict.fromkeys(("us survey foot", "ftus", "us-ft"), "usft")


class TerrainRaster(Raster):
    """A function of each cell's surroundings.

    Parameters
    ----------
    function : {"slope", "northness", "eastness", "smoothed"}
    radius : float
        In metres. The raster is first averaged over circles of this size.
    z_factor : float, optional
        Metres in a unit of height. By default the band's stated unit, or else 1.
    """

    def __init__(
        self, source: Any, function: str, *, radius: float = 0, z_factor: float | None = None, **reading: Any
    ) -> None:
        super().__init__(source, **reading)
        self.function, self.radius, self.z_factor = function, radius, z_factor

    def from_file(self, path: Path | Address) -> Raster:
        keywords: dict[str, Any] = {"radius": self.radius, "z_factor": self.z_factor, "nodata": self.nodata}
        keywords |= {"band": self.band, "resampling": self.resampling, "layer": self.layer, "crs": self._crs}
        return TerrainRaster(path, self.function, **keywords)

    def close(self) -> None:
        super().close()
        self.__dict__.pop("_ground", None)  # the file may be replaced

    @cached_property
    def _ground(self) -> Ground:
        return Ground(self.grid)

    @property
    def heights_in_doubt(self) -> bool:
        """Whether a slope takes heights as metres, with nothing to say so, in a projection that has another unit."""
        crs = self.grid.crs
        in_feet = crs is not None and not crs.is_geographic and crs.axis_info[0].unit_conversion_factor != 1
        return in_feet and self.function == "slope" and self.z_factor is None and not self._unit(self._band(None))

    def _unit(self, band: int) -> str:
        with self._lock:
            return str(self._opened().units[band - 1] or "").casefold()

    def _margin(self, cells: Floats) -> Floats:
        columns, rows = cells.clip(0, (self.grid.width - 1, self.grid.height - 1)).astype(np.intp).T
        return np.add(1.0, self._reach(self._ground.sides(rows, columns))[::-1])

    def _interpolate(self, columns: Floats, rows: Floats, grid: Grid, band: int) -> Floats:
        # Only the four cells around each place are computed, since places may be far sparser than cells.
        row, column = np.floor(rows - 0.5).astype(np.intp), np.floor(columns - 0.5).astype(np.intp)
        top, left = int(row.min()) - 1, int(column.min()) - 1
        wanted = np.zeros((row.max() + 3 - top, column.max() + 3 - left), bool)
        for down, across in np.ndindex(2, 2):
            wanted[row - top + down, column - left + across] = True
        if self.function == "smoothed":
            window = self._smoothed(wanted, top, left, band)
        else:
            if self.radius:
                near = np.any([np.roll(wanted, (a - 1, b - 1), (0, 1)) for a, b in np.ndindex(3, 3)], axis=0)
                heights = self._smoothed(near, top, left, band)
            else:
                heights = self._values(top, top + wanted.shape[0], left, left + wanted.shape[1], band)
            unit = 1.0 if grid.crs is None else METRES_PER_UNIT[_FEET.get(self._unit(band), "m")]
            heights *= self.z_factor or unit
            window = self._filled(wanted & ~np.isnan(heights), top, left, partial(self._of_gradient, heights))
        return self._between(window, top, left, columns, rows, grid)

    def _values(self, top: int, bottom: int, left: int, right: int, band: int) -> Floats:
        scale, offset = self._scaling(band)
        return self._checked(self._padded(top, bottom, left, right, self.grid, band)) * scale + offset

    def _filled(
        self, wanted: Booleans, top: int, left: int, function: Callable[[Integers, Integers, Floats], Floats]
    ) -> Floats:
        """Return a window with a function of the wanted cells' rows and columns in it, and of their sides."""
        window, (rows, columns) = np.full(wanted.shape, np.nan), np.nonzero(wanted)
        for batch in batches(len(rows), _BATCH):
            row, column = rows[batch], columns[batch]
            window[row, column] = function(row, column, self._ground.sides(row + top, column + left))
        return window

    def _of_gradient(self, heights: Floats, rows: Integers, columns: Integers, sides: Floats) -> Floats:
        steps = np.arange(-1, 2)
        around = heights[rows + steps[:, None, None], columns + steps[:, None]]
        across, down = _horn(around), _horn(around.swapaxes(0, 1))
        # The rises along the cell's sides are the Jacobian's transpose times the gradient.
        east = (sides[1, 1] * across - sides[1, 0] * down) / signed_areas(sides)
        north = (sides[0, 0] * down - sides[0, 1] * across) / signed_areas(sides)
        steepness = np.hypot(east, north)
        if self.function == "slope":
            return np.asarray(np.degrees(np.arctan(steepness)))
        # Flat ground faces no way, whatever round-off says.
        flat = np.hypot(across, down) <= 1e-10 * np.abs(around[1, 1])
        return np.asarray(-(north if self.function == "northness" else east) / np.where(flat, np.inf, steepness) + 0.0)

    def _reach(self, sides: Floats) -> tuple[int, int]:
        """Return how many rows and columns the widest of some cells' circles spans on each side."""
        spans = self.radius * np.hypot(*sides) / np.abs(signed_areas(sides))
        most = self.grid.height - 1, (self.grid.width - 1) // (2 if self._is_closed(self.grid) else 1)
        rows, columns = np.minimum(np.nan_to_num(spans).max(axis=1, initial=0) + 1e-6, most).astype(int).tolist()
        if (2 * rows + 1) * (2 * columns + 1) > _MOST_SMOOTHED:
            raise InputError(
                f"radius={self.radius:g} is {max(rows, columns):,} cells or more of {self.name}, which is too many. "
                "Give a smaller radius, or a coarser copy of the raster, as gdalwarp -r average makes."
            )
        return rows, columns

    def _smoothed(self, wanted: Booleans, top: int, left: int, band: int) -> Floats:
        """Return the mean of the cells with values whose centres lie within the radius of each wanted cell's."""
        (height, width), (rows, columns) = wanted.shape, np.nonzero(wanted)
        wanted = wanted & ~np.isnan(self._values(top, top + height, left, left + width, band))
        high, wide = self._reach(self._ground.sides(rows + top, columns + left))
        values = self._values(top - high, top + height + high, left - wide, left + width + wide, band)
        # Running sums along the rows give any run's total in two look-ups. The imaginary part counts the cells.
        sums = np.zeros((len(values), values.shape[1] + 1), complex)
        np.cumsum(np.where(np.isnan(values), 0, values + 1j), axis=1, out=sums[:, 1:])
        stride, running = sums.shape[1], sums.ravel()

        def means(row: Integers, column: Integers, sides: Floats) -> Floats:
            known = ~np.isnan(sides[0, 0])
            sides = np.where(known, sides, np.eye(2)[..., None])
            side = np.hypot(*sides[:, 0])
            shear, rise = np.sum(sides[:, 0] * sides[:, 1], axis=0) / side**2, signed_areas(sides) / side
            own, total = (row + high) * stride + column + wide, np.zeros(len(row), complex)
            for down in range(-high, high + 1):
                chord = (self.radius * (1 + 1e-9)) ** 2 - (down * rise) ** 2
                half = np.sqrt(np.maximum(chord, 0)) / side
                start = np.ceil(-down * shear - half).clip(-wide, wide + 1).astype(np.intp)
                stop = (np.floor(-down * shear + half) + 1).clip(start, wide + 1).astype(np.intp)
                stop = np.where(chord < 0, start, stop)
                total += running[own + (down * stride + stop)] - running[own + (down * stride + start)]
            return np.where(known, total.real / total.imag, np.nan)

        return self._filled(wanted, top, left, means)


def _horn(around: Floats) -> Floats:
    """Return the rise from one column to the next in windows of shape (3, 3, n), by Horn's (1981) weights 1, 2, 1.

    A row that lacks a cell uses its other two, so that a plane keeps its slope at edges and beside nodata.
    """
    before, own, after = around[:, 0], around[:, 1], around[:, 2]
    rises = _or_else((after - before) / 2, _or_else(after - own, own - before))
    outer = (rises[0] + rises[2]) / 2
    return _or_else((outer + rises[1]) / 2, _or_else(rises[1], _or_else(outer, np.fmax(rises[0], rises[2]))))


def _or_else(values: Floats, others: Floats) -> Floats:
    return np.where(np.isnan(values), others, values)
