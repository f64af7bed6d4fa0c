"""Rows of attributes with their places, as every source gives them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from pyproj import CRS

from geokrige.errors import has_ids
from geokrige.gis.tables.ids import row_labels
from geokrige.runtime.arrays import Floats

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


@dataclass(frozen=True)
class Rows:
    """Attributes and where they are.

    ``places`` holds shapely geometries, or for a table's points their coordinates, of shape (n, 2), which
    spares a million objects. ``crs`` is None when the source states none.
    """

    name: str
    table: pd.DataFrame
    places: NDArray[Any]
    crs: CRS | None
    xy_columns: tuple[str, ...] = ()
    geometry_name: str = "geometry"

    def to_frame(self) -> "GeoDataFrame":
        """Return a GeoDataFrame that shares nothing changeable with the source."""
        from geopandas import GeoDataFrame
        from geopandas.array import from_shapely

        shapes = _points(self.places) if self.xy_columns else self.places.copy()
        table, name = self.table.copy(), self.geometry_name
        if has_ids(table.index):
            table.index = pd.Index(row_labels(table.index), tupleize_cols=False)
        while name in table.columns:
            name += "_"
        table[name] = from_shapely(shapes, crs=self.crs)
        frame = GeoDataFrame(table, geometry=name)
        frame.attrs = dict(self.table.attrs)
        return frame


def _points(xy: Floats) -> NDArray[Any]:
    return np.where(np.isnan(xy).any(axis=1), np.array(None), shapely.points(xy))
