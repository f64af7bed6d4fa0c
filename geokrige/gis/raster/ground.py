"""How a raster's cells lie on the ground: their sides in metres east and north, whatever the CRS."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geokrige.gis.crs.systems import transform_xy
from geokrige.gis.crs.working import MOST_SCALE_ERROR
from geokrige.gis.grid.cells import Grid
from geokrige.runtime.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Ground:
    """The sides of a grid's cells. They depend on the cell alone, never on which others are asked for."""

    grid: Grid

    def sides(self, rows: Integers, columns: Integers) -> Floats:
        """Return the Jacobians, shape (2, 2, n): metres east and north, by a step to the next column and row.

        The shape is (2, 2, 1) if all cells are alike. A cell on a pole or off the Earth has NaN.
        """
        if self._uniform is not None:
            return self._uniform[..., None]
        crs, transform = self.grid.crs, self.grid.transform
        if crs is not None and crs.is_geographic and not crs.is_derived and not transform.d:
            each, which = np.unique(rows, return_inverse=True)  # a row is a parallel
            return self._on_ellipsoid(each, 0 * each)[..., which]
        return self._on_ellipsoid(rows, columns)

    @cached_property
    def _uniform(self) -> Floats | None:
        """The grid's own sides, if it is true to scale and its +y is roughly north. GIS programs take those."""
        crs, t = self.grid.crs, self.grid.transform
        metres = 1 if crs is None else crs.axis_info[0].unit_conversion_factor
        own: Floats = np.array([[t.a, t.b], [t.d, t.e]]) * metres
        if crs is None or crs.geodetic_crs is None:
            return own
        if crs.is_geographic:
            return None
        rows, columns = np.meshgrid(*(np.linspace(0, size - 1, 5).astype(np.intp) for size in self.grid.shape))
        distortion = np.moveaxis(self._on_ellipsoid(rows.ravel(), columns.ravel()), 2, 0) @ np.linalg.inv(own)
        if np.isnan(distortion).any() or distortion.diagonal(axis1=1, axis2=2).min() < np.sqrt(0.5):
            return None
        return own if np.abs(np.linalg.svdvals(distortion) - 1).max() <= MOST_SCALE_ERROR else None

    def _on_ellipsoid(self, rows: Integers, columns: Integers) -> Floats:
        crs = self.grid.crs
        assert crs is not None
        # The CRS's own datum, since a shift to another may leap from one region to the next.
        angles = crs.source_crs if crs.is_geographic and crs.is_derived else crs.geodetic_crs
        assert angles is not None and angles.ellipsoid is not None
        major, minor = angles.ellipsoid.semi_major_metre, angles.ellipsoid.semi_minor_metre

        def normal(across: float, down: float) -> Floats:
            xy = self.grid.to_map(np.column_stack([columns + 0.5 + across, rows + 0.5 + down]))
            lon, lat = transform_xy(xy, crs, angles).T * angles.axis_info[0].unit_conversion_factor
            return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

        def geocentric(up: Floats) -> Floats:
            squares = np.array([[major], [major], [minor]]) ** 2
            return np.asarray(squares * up / np.sqrt(np.sum(squares * up**2, axis=0)))

        up = normal(0, 0)
        east = np.stack([-up[1], up[0], 0 * up[0]]) / np.hypot(up[0], up[1])
        # A fifth of a cell: short enough to be straight in a coarse raster, and above round-off in a fine one.
        steps = [5 * (geocentric(normal(a, b)) - geocentric(normal(-a, -b))) for a, b in ((0.1, 0), (0, 0.1))]
        sides = np.einsum("ikn,jkn->ijn", [east, np.cross(up, east, axis=0)], steps)
        return np.where(np.abs(signed_areas(sides)) > 1e-9 * np.sum(sides**2, axis=(0, 1)), sides, np.nan)


def signed_areas(sides: Floats) -> Floats:
    """Return the determinants of `Ground.sides`."""
    return np.asarray(sides[0, 0] * sides[1, 1] - sides[0, 1] * sides[1, 0])
