"""Which field a function in a covariate's definition stands for."""

from __future__ import annotations

import shapely
from pyproj import CRS

from geokrige.errors import InputError
from geokrige.gis.covariates.expression import Call
from geokrige.gis.covariates.fields import Field
from geokrige.gis.covariates.functions import TERRAIN, arguments_of
from geokrige.gis.covariates.layer_fields import DistanceField, SideField, WellField, ZoneField
from geokrige.gis.covariates.raster_fields import ClassRasterField, RasterField, TerrainField
from geokrige.gis.crs.sphere import on_sphere
from geokrige.gis.crs.systems import parse_crs
from geokrige.gis.sidecars import DRAWINGS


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
