"""The things that have a value at any place: rasters, features, wells, zones and Python functions.

Each opens its file when first used, and is pickled without what it has read.
"""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geokrige.errors import InputError, listed, rows_named
from geokrige.gis.addresses import Address
from geokrige.gis.covariates import wells
from geokrige.gis.covariates.classes import Labelled
from geokrige.gis.covariates.expression import Call
from geokrige.gis.covariates.functions import TERRAIN, arguments_of
from geokrige.gis.covariates.search import PolygonSearch
from geokrige.gis.crs.extents import bounds_of, missed
from geokrige.gis.crs.longitudes import full_turn, wrap
from geokrige.gis.crs.north import is_mirrored
from geokrige.gis.crs.sphere import on_sphere
from geokrige.gis.crs.systems import check_datums, parse_crs, transform_xy
from geokrige.gis.ragged import single_parts
from geokrige.gis.raster.categorical import looks_like_classes
from geokrige.gis.raster.dated import DatedRaster, is_pattern
from geokrige.gis.raster.files import raster_files
from geokrige.gis.raster.sampling import Raster
from geokrige.gis.raster.steps import date_label, to_dates
from geokrige.gis.raster.terrain import TerrainRaster
from geokrige.gis.sidecars import DRAWINGS
from geokrige.gis.sources import source_files
from geokrige.gis.tables.columns import find_column, numeric_column
from geokrige.gis.vector.outlines import with_outlines_filled
from geokrige.gis.vector.polygons import in_working_crs, layer_name, moved, polygons_in, read_geometries, repaired
from geokrige.options import ReadOptions
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes

#: Which step of a dated raster is read: each place's "own", that of one date in days since 1970, or the first band.
When = Literal["own"] | float | None


class Field:
    """Gives numbers or classes at working coordinates of shape (n, 2). Threads may share it."""

    def __call__(self, xy: Floats) -> Floats | Labelled:
        raise NotImplementedError

    def at(self, xy: Floats, times: Floats | None) -> Floats | Labelled:
        """Return the values at places that may have dates, in days since 1970."""
        return self(xy)

    def timed(self, when: When) -> Field:
        """Return it reading these steps, if it has dates."""
        return self

    @property
    def dated(self) -> DatedRaster | None:
        """Its steps, if its values depend on the time. Asking opens its file."""
        return None

    def check_steps(self, xy: Floats, times: Floats, notes: Notes) -> None:
        """Do as `check_reach` for samples with dates, and say which steps they take."""
        self.check_reach(xy)

    @property
    def files(self) -> tuple[Path, ...]:
        """The files that it reads."""
        return ()

    @property
    def title(self) -> str:
        """What its file calls it, if that is a raster of one band."""
        return ""

    def check_reach(self, xy: Floats) -> None:
        """Refuse samples of which none is in reach."""

    def check_datums(self, xy: Floats, notes: Notes) -> None:
        """Warn if the samples reach its CRS only by a guess. A layer that is moved to them warns by itself."""

    def check_bands(self, notes: Notes) -> None:
        """Warn if it reads one of several bands that nobody chose."""

    def close(self) -> None:
        """Let go of any open file."""

    def turned(self, north: float) -> Field:
        """Return it with azimuths measured from a north that lies so many degrees clockwise of +y."""
        return self


def field_for(call: Call, crs: CRS | None) -> Field | None:
    """Return the field that a call reads, if it reads one."""
    if call.function not in ("raster", "column", "zones", "distance", "side", "drawdown", "thiem", *TERRAIN):
        return None
    arguments = arguments_of(call)
    if "crs" in arguments:
        arguments["crs"] = parse_crs(arguments["crs"], "crs=")
    if call.function == "column":
        del arguments["name"]
        return RasterField(arguments.pop("grid"), crs, **arguments) if arguments else None
    if on_sphere(crs) and abs(arguments.get("y", 0)) > 90:
        raise InputError(f"On the sphere, {call.function}(X, Y) takes a longitude and a latitude. Give it in degrees.")
    source = arguments.pop("file", None) or shapely.Point(arguments.pop("x"), arguments.pop("y"))
    if call.function == "raster":
        return RasterField(source, crs, **arguments)
    if call.function in TERRAIN:
        return TerrainField(source, crs, function=call.function, **arguments)
    if call.function == "distance":
        return DistanceField(source, crs, arguments)
    if call.function == "side":
        return SideField(source, crs, arguments)
    if call.function != "zones":
        return WellField(source, crs, arguments, call.function)
    if wrong := arguments.keys() & (
        {"band", "nodata"} if "field" in arguments else {"where", "date_format", "encoding"}
    ):
        raise InputError(f"zones() takes field= for polygons and none for a raster, so {min(wrong)}= does not fit.")
    if "field" in arguments:
        return ZoneField(source, crs, arguments)
    if source.suffix.lower() in (".shp", ".geojson", ".json", ".zip", ".kml", ".kmz", ".fgb", ".parquet", *DRAWINGS):
        raise InputError("zones() of polygons needs the column that holds their class. Add field='NAME'.")
    return ClassRasterField(source, crs, resampling="nearest", **arguments)


class FunctionField(Field):
    """A Python function of x and y. It is never called from two threads at once."""

    _lock = threading.RLock()

    def __init__(self, function: Callable[[Floats, Floats], Any]) -> None:
        self._function = function

    def __call__(self, xy: Floats) -> Floats:
        with self._lock:
            result = self._function(xy[:, 0].copy(), xy[:, 1].copy())
        try:
            return np.broadcast_to(np.ma.filled(np.ma.asarray(result, dtype=float), np.nan), len(xy))
        except (TypeError, ValueError):
            raise InputError(
                f"The function gave {str(result)[:60]} for {len(xy):,} points. "
                "It must take arrays x and y, and return a number for each point."
            ) from None


class RasterField(Field):
    """A raster's numbers."""

    _reader: type[Raster] = Raster

    def __init__(self, source: Any, work_crs: CRS | None, **arguments: Any) -> None:
        self._band_chosen, band = "band" in arguments, arguments.pop("band", 1)
        self._raster = self._reader(source, band=band if isinstance(band, str) else int(band), **arguments)
        self._steps = DatedRaster(self._raster, band_chosen=self._band_chosen)
        self._crs = work_crs
        self._when: When = None

    def __call__(self, xy: Floats) -> Floats | Labelled:
        return self.at(xy, None)

    def at(self, xy: Floats, times: Floats | None) -> Floats | Labelled:
        return self._numbers(xy, times)

    def _numbers(self, xy: Floats, times: Floats | None) -> Floats:
        if is_pattern(self._raster.path) and self._when is None:
            raise InputError(
                f"{self._raster.name} names a file for each date, but the samples have no dates. Name a column of "
                "dates with `time`, or in a job with `by`; or write one file's own name."
            )
        if self.dated is None or not (len(xy) or is_pattern(self._raster.path)):
            return self._raster.sample(xy, self._crs)
        if isinstance(self._when, float):
            times = np.full(len(xy), self._when)
        return self._steps.sample(xy, self._crs, np.full(len(xy), np.nan) if times is None else times)

    def timed(self, when: When) -> Field:
        field = copy.copy(self)
        field._when = when  # noqa: SLF001
        return field

    @property
    def dated(self) -> DatedRaster | None:
        return self._steps if self._when is not None and self._steps.has_dates else None

    @property
    def remote(self) -> Raster | None:
        """Its raster, if that is on a server."""
        return self._raster if isinstance(self._raster.path, Address) else None

    @property
    def files(self) -> tuple[Path, ...]:
        if (path := self._raster.path) is None:
            return ()
        return (path, *self._steps.files) if isinstance(path, Path) and is_pattern(path) else raster_files(path)

    @property
    def title(self) -> str:
        if is_pattern(self._raster.path) or len(bands := self._raster.bands) > 1:
            return ""
        return next(iter(bands.values()), None) or ""

    def check_reach(self, xy: Floats) -> None:
        self._check_reach(self._raster, xy, np.full(len(xy), np.nan))

    def _check_reach(self, raster: Raster, xy: Floats, times: Floats) -> None:
        # Nearly always the first few samples settle it, without a pass over a large raster.
        if all(np.isnan(self._numbers(xy[some], times[some])).all() for some in (slice(8), slice(None))):
            grid = raster.grid
            if (
                np.isfinite(times).any()
                and shapely.intersects_xy(shapely.Polygon(grid.corners), transform_xy(xy, self._crs, grid.crs)).any()
            ):
                raise InputError(
                    f"{raster.name} covers the samples, but has no value at any of them at their times, as after an "
                    "outage. Fill in those steps, or map those dates without it."
                )
            raise missed(f"{raster.name} (its cells with values)", grid.bounds, grid.crs, xy, self._crs)

    def check_steps(self, xy: Floats, times: Floats, notes: Notes) -> None:
        if self.dated is None:
            return self.check_reach(xy)
        moments, name = np.unique(times[np.isfinite(times)]), self._raster.name
        if not len(moments):
            raise InputError(f"{name} changes with time, but no sample's date is known.")
        if (lacking := self._steps.lacks(moments)).all():
            raise InputError(
                f"No sample's date has a step: {self._steps.why_lacking(moments[0])}. "
                "Give a raster that covers those dates, or fix one step with band=."
            )
        if lacking.any():
            notes.warn(
                f"There is no step for {lacking.sum():,} of the samples' {len(moments):,} times: "
                f"{self._steps.why_lacking(moments[lacking][0])}."
            )
        first = moments[~lacking][:1]
        raster, band, _ = next(self._steps.parts(first))
        self._check_reach(raster, xy, times)
        check_datums(xy, self._crs, raster.grid.crs, notes)
        if not (steps := None if self._band_chosen else raster.steps):
            self._check_bands(raster, notes)
        if band and steps:
            own, taken = date_label(to_dates(first[0])), date_label(steps.dates[steps.bands == band][0], steps.period)
            notes.say(f"Each time takes its own step of {Path(name).name}: {own} takes band {band}, of {taken}.")
        elif steps and raster is self._raster and not steps.bands_at(moments).all():
            notes.warn(f"{name} has {steps}, which was taken for every time. If that is meant, give band=1.", "band")
        return None

    def check_datums(self, xy: Floats, notes: Notes) -> None:
        if self.dated is None:
            check_datums(xy, self._crs, self._raster.grid.crs, notes)

    def check_bands(self, notes: Notes) -> None:
        if self.dated is None:
            self._check_bands(self._raster, notes)

    def looks_like_classes(self, xy: Floats) -> bool:
        """Say whether its cells around some places seem to be classes. A file for each date is not looked into."""
        return not is_pattern(self._raster.path) and looks_like_classes(self._raster, xy, self._crs)

    def _check_bands(self, raster: Raster, notes: Notes) -> None:
        if not self._band_chosen and len(bands := raster.bands) > 1:
            first, *others = (f"{number} ({name})" if name else str(number) for number, name in bands.items())
            fix = ".isel() or .sel()" if raster.is_array else "band=, as in raster('FILE', band=1)"
            notes.warn(
                f"{raster.name} has several bands, and band {first} of {len(bands)} was taken, not "
                f"{listed(others, 12)}. Choose with {fix}.",
                "band",
            )

    def close(self) -> None:
        self._raster.close()
        self._steps.close()


class TerrainField(RasterField):
    """A raster's slope, aspect or focal mean."""

    _reader = TerrainRaster

    def _check_bands(self, raster: Raster, notes: Notes) -> None:
        super()._check_bands(raster, notes)
        if isinstance(raster, TerrainRaster) and raster.heights_in_doubt:
            notes.warn(
                f"The CRS of {raster.name} is not in metres, and its heights, which state no unit, were taken as "
                "metres. Give slope() z_factor=0.3048 if they are feet, or z_factor=1 if they are metres."
            )


class ClassRasterField(RasterField):
    """A raster's whole numbers as classes."""

    def at(self, xy: Floats, times: Floats | None) -> Labelled:
        values = self._numbers(xy, times)
        if (values % 1 > 0).any():
            raise InputError(f"{self._raster.name} holds fractions, not classes. Use raster() for it.")
        return Labelled.of(values)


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
