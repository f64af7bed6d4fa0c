"""Fields that are made from a vector layer: distances, sides of a line, wells and zones."""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geokrige.errors import InputError, rows_named
from geokrige.gis.addresses import Address
from geokrige.gis.covariates import wells
from geokrige.gis.covariates.classes import Labelled
from geokrige.gis.covariates.fields import Field
from geokrige.gis.covariates.search import PolygonSearch
from geokrige.gis.crs.extents import bounds_of, missed
from geokrige.gis.crs.longitudes import full_turn, wrap
from geokrige.gis.crs.north import is_mirrored
from geokrige.gis.crs.sphere import on_sphere
from geokrige.gis.crs.systems import check_datums, transform_xy
from geokrige.gis.ragged import single_parts
from geokrige.gis.sources import source_files
from geokrige.gis.tables.columns import find_column, numeric_column
from geokrige.gis.vector.outlines import with_outlines_filled
from geokrige.gis.vector.polygons import in_working_crs, layer_name, moved, polygons_in, read_geometries, repaired
from geokrige.options import ReadOptions
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes


class LayerField(Field):
    """A field made from a vector layer: a path, or a geometry in the working CRS."""

    _lock = threading.RLock()

    def __init__(self, source: Any, crs: CRS | None, arguments: dict[str, Any]) -> None:
        self.source = source
        self._crs = crs
        self._arguments = arguments
        self._name = layer_name(source)
        self._built: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_built": None}

    @property
    def files(self) -> tuple[Path, ...]:
        return source_files(self.source)

    def _ready(self) -> Any:
        with self._lock:
            if self._built is None:
                self._built = self._build(self.read())
            return self._built

    @property
    def is_remote(self) -> bool:
        """Whether its layer is on a server."""
        return isinstance(self.source, Address)

    def read(self) -> Any:
        """Return its layer's chosen rows."""
        choice = {key: self._arguments.get(key) for key in ("layer", "where", "date_format", "encoding")}
        frame = read_geometries(self.source, self._crs, "Its layer", **choice)
        if stated := self._arguments.get("crs"):
            return frame.set_crs(stated, allow_override=True)
        if frame.crs is None and self._crs is not None:
            raise InputError(f"{self._name} has no CRS. State it with one more argument, as in crs='EPSG:4326'.")
        return frame

    def _build(self, frame: Any) -> Any:
        raise NotImplementedError


def working_shapes(frame: Any, crs: CRS | None, name: str) -> Any:
    """Return a layer's points, lines and repaired polygons in the working CRS."""
    parts = single_parts(frame.geometry.to_numpy())[0]
    areas = shapely.get_dimensions(parts) == 2
    mended = repaired(parts[areas])
    parts[areas] = np.where(shapely.is_empty(mended), shapely.boundary(parts[areas]), mended)
    return in_working_crs(parts, frame.crs, crs, name)


class DistanceField(LayerField):
    """The distance to the nearest feature."""

    def __call__(self, xy: Floats) -> Floats:
        distances: Floats = self._ready()(xy)
        return distances

    def _build(self, frame: Any) -> Any:
        from geokrige.gis.covariates.distance import distance_search  # SciPy's k-d tree is slow to import

        return distance_search(working_shapes(frame, self._crs, self._name), self._crs)


class SideField(LayerField):
    """A step of 1 across lines or outlines, which fades to nothing at a radius from them."""

    def __call__(self, xy: Floats) -> Floats:
        from geokrige.gis.covariates.faults import side  # SciPy's k-d tree is slow to import

        return side(xy, self._ready(), self._arguments["radius"])

    def check_reach(self, xy: Floats) -> None:
        if not self(xy[:8]).any() and not self(xy).any():
            name = f"The lines' reach (radius={self._arguments['radius']:g})"
            raise missed(name, bounds_of(self._ready().reshape(-1, 2)), self._crs, xy, self._crs)

    def _build(self, frame: Any) -> Floats:
        from geokrige.gis.covariates.faults import directed_segments

        if on_sphere(self._crs):
            raise InputError("side() is not built for the sphere. Give a projected `work_crs`.")
        shapes = working_shapes(frame, self._crs, self._name)
        lines = single_parts(np.where(shapely.get_dimensions(shapes) == 2, shapely.boundary(shapes), shapes))[0]
        if not len(lines := lines[shapely.length(lines) > 0]):
            raise InputError(f"{self._name} has only points, which have no sides. Give side() a layer of lines.")
        return directed_segments(lines)


class WellField(LayerField):
    """The sum of the cones around wells. The points of a multipoint share its rate."""

    def __init__(self, source: Any, crs: CRS | None, arguments: dict[str, Any], cone: str) -> None:
        super().__init__(source, crs, arguments)
        self._cone: Callable[..., Floats] = wells.thiem if cone == "thiem" else wells.drawdown
        shape = ("radius", "well_radius", "power", "azimuth", "ratio")
        self._shape = {name: arguments[name] for name in shape if name in arguments}
        if cone == "thiem" and arguments.get("well_radius", wells.WELL_RADIUS) >= arguments["radius"]:
            raise InputError("thiem() needs a radius above its well_radius. Both are in metres.")

    def __call__(self, xy: Floats) -> Floats:
        if on_sphere(self._crs):
            from geokrige.gis.covariates.geodesics import summed_on_earth  # SciPy's k-d tree is slow to import

            return self._cone(xy, *self._ready(), **self._shape, summed=summed_on_earth)
        places, rates = self._ready()
        order = slice(None, None, -1 if is_mirrored(self._crs) else 1)
        return self._cone(xy[:, order], places[:, order], rates, **self._shape)

    def turned(self, north: float) -> Field:
        if "ratio" not in self._shape:
            return self
        field = copy.copy(self)
        field._shape = self._shape | {"azimuth": self._arguments.get("azimuth", 0.0) + north}  # noqa: SLF001
        return field

    def check_reach(self, xy: Floats) -> None:
        if not self(xy[:8]).any() and not self(xy).any():
            if not self._ready()[1].any():
                raise InputError("Every well's rate is zero. Check rate=.")
            name = f"The wells' reach (radius={self._shape['radius']:g})"
            raise missed(name, bounds_of(self._ready()[0]), self._crs, xy, self._crs)

    def _build(self, frame: Any) -> tuple[Floats, Floats]:
        points, owners = single_parts(frame.geometry.to_numpy())
        if shapely.get_dimensions(points).any():
            raise InputError(f"{self._name} has lines or polygons, and wells are points. Give a layer of points.")
        rate = self._arguments.get("rate", 1.0)
        if isinstance(rate, str):
            rates = numeric_column(frame, find_column(frame, rate, "rate="), ReadOptions(), Notes())
            if np.isnan(rates).any():
                raise InputError(
                    f"{self._name} has no {rate!r} in {rows_named(frame.index[np.isnan(rates)])}. "
                    f"Fill it in, or leave those wells out with where='{rate} IS NOT NULL'."
                )
        else:
            rates = np.full(len(frame), rate)
        xy = shapely.get_coordinates(moved(points, frame.crs, self._crs, self._name))
        return xy, (rates / np.bincount(owners))[owners]


class ZoneField(LayerField):
    """The class of the first polygon that holds a place.

    Places go to the layer's CRS and not the reverse, so the layer may cover far more than the
    working CRS can show.
    """

    def __call__(self, xy: Floats) -> Labelled:
        search, zones, crs, bounds = self._ready()
        if self._crs is not None:
            xy = wrap(transform_xy(xy, self._crs, crs), (bounds[0] + bounds[2]) / 2, full_turn(crs))
        return Labelled(np.append(zones.codes, -1)[search.find(xy)], zones.labels)

    def check_reach(self, xy: Floats) -> None:
        if (self(xy[:8]).codes < 0).all() and (self(xy).codes < 0).all():
            _, _, crs, bounds = self._ready()
            raise missed(f"{self._name} (its polygons with a class)", bounds, crs, xy, self._crs)

    def check_datums(self, xy: Floats, notes: Notes) -> None:
        check_datums(xy, self._crs, self._ready()[2], notes)

    def _build(self, frame: Any) -> Any:
        crs = None if self._crs is None else frame.crs
        frame = polygons_in(with_outlines_filled(frame, self._name, Notes()), crs, self._name)
        column = pd.Series(frame[find_column(frame, self._arguments["field"], "field=")])
        return PolygonSearch(frame.geometry.to_numpy()), Labelled.of(column), crs, frame.total_bounds
