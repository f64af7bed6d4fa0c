"""Means over a grid's cells on the sphere, where no two cells have the same shape or lie the same way in space."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geokrige.gis.crs.datums import WGS84
from geokrige.gis.crs.longitudes import full_turn
from geokrige.gis.crs.sphere import working_places
from geokrige.gis.crs.systems import transform_xy
from geokrige.gis.grid.cells import Grid
from geokrige.kriging import Kriging
from geokrige.model.data.model_data import ModelData
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.earth import geocentric
from geokrige.variogram.locations import Locations

#: Cells share one shape if their sides differ by less than this share of their size.
_ALIKE = 0.06


@dataclass(frozen=True)
class EarthCells:
    """The cells of a grid, as ``points`` by ``points`` places of equal area each."""

    grid: Grid
    points: int

    def parts(self, centres: Floats) -> Iterator[Floats]:
        """Yield one place in each of the cells with these centres, for each of their points in turn."""
        cells = self._cells(centres)
        for step in self._steps():
            yield self._places(cells, step, centres)

    def krige(self, kriging: Kriging, at: Locations, centres: Floats, columns: Floats) -> tuple[Floats, Floats]:
        """Return the mean over each cell and its variance. ``at`` are the centres as the statistics see them."""
        mean, variance = np.empty((2, len(at)))
        for rows, offsets in self.shapes(at, centres):
            mean[rows], variance[rows] = kriging.predict(at[rows], columns[rows], block=offsets)
        return mean, variance

    def shapes(self, at: Locations, centres: Floats) -> Iterator[tuple[Integers, Floats]]:
        """Yield the rows of cells that have nearly one shape, and its points as offsets in space from the centre."""
        cells = self._cells(centres)
        for rows, typical in self._alike(cells, centres):
            places = self._places(cells[[typical]], self._steps(), centres[[typical]])
            yield rows, geocentric(places) - at.coordinates[typical]

    def _cells(self, centres: Floats) -> Floats:
        return self.grid.to_cells(transform_xy(centres, WGS84, self.grid.crs))

    def _steps(self) -> Floats:
        steps = (np.arange(self.points) + 0.5) / self.points - 0.5
        return np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)

    def _places(self, cells: Floats, steps: Floats, centres: Floats) -> Floats:
        """Return the places some steps from cells' middles. The centre stands in for one that is off the Earth."""
        grid, xy = self.grid, self.grid.to_map(cells + steps)
        if (turn := full_turn(grid.crs)) and not grid.transform.d:
            # Area is even in the sine of the latitude.
            edges = (grid.to_map(cells + np.array([0, side]))[:, 1] * (2 * np.pi / turn) for side in (-0.5, 0.5))
            top, bottom = (np.sin(edge.clip(-np.pi / 2, np.pi / 2)) for edge in edges)
            xy[:, 1] = np.arcsin(top + (bottom - top) * (steps[..., 1] + 0.5)) * turn / (2 * np.pi)
        places = working_places(xy, grid.crs, WGS84)
        return np.where(np.isnan(places), centres, places)

    def _alike(self, cells: Floats, centres: Floats) -> Iterator[tuple[Integers, int]]:
        """Halve the cells until those of each group have nearly one shape. Yield its rows, and the most typical."""
        corners = (self._places(cells, np.array([step, -0.4]), centres) for step in (-0.4, 0.4))
        shapes = np.hstack([geocentric(corner) - geocentric(centres) for corner in corners])
        waiting = [np.arange(len(cells))] if len(cells) else []
        while waiting:
            own = shapes[rows := waiting.pop()]
            spread, middle = np.ptp(own, axis=0), own.mean(axis=0)
            if spread.max() <= _ALIKE * np.linalg.norm(middle) + 1e-6:
                yield rows, int(rows[np.argmin(np.linalg.norm(own - middle, axis=1))])
            else:
                lower = own[:, spread.argmax()] < middle[spread.argmax()]
                waiting += [rows[lower], rows[~lower]]


def krige_cells(
    kriging: Kriging, data: ModelData, xy: Floats, at: Locations, columns: Floats, block: Floats | EarthCells | None
) -> tuple[Floats, Floats]:
    """Return the mean and variance of cells on the Earth, of offsets on a plane, or else of the places themselves."""
    if isinstance(block, EarthCells):
        return block.krige(kriging, at, xy, columns)
    return kriging.predict(at, columns, block=None if block is None else data.coordinates(block))
