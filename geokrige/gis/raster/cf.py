"""Names, units and grids as the CF conventions state them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from geokrige.gis.crs.longitudes import full_turn
from geokrige.gis.grid.cells import Grid
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import ignoring

#: Units that mean to UDUNITS what they mean to people. Its own parser is no test of that: to it "pH" is a picohenry,
#: "C" a coulomb, and "mg/L as N" has attoseconds and newtons.
_SYMBOLS = (
    "[kcmun]?m|[kmunp]?g|[dmu]?[lL]|[cmu]?mol|[dmu]?S|[hkM]?Pa|m?bar|[kM]?[JW]|[kM]?Bq|p?Ci|[mun]?Sv|nT|m?V|K|deg[CF]|t|ha|"
    "ft|feet|foot|in|inch(es)?|met(er|re)s?|s|min|h|hr|hour|d|day|yr|year|ppm|ppb|percent"
)
_FACTOR = rf"({_SYMBOLS})(\^?-?[1-3])?"
_UNITS = re.compile(rf"1|%|{_FACTOR}(( {_FACTOR})*|( ?/ ?{_FACTOR})*)")
_SPELLINGS = {"[µμ]": "u", "²": "2", "³": "3", r"(°|º|deg(rees?)?)[ _]?([CF])": r"deg\3"}


@dataclass(frozen=True, eq=False)
class Coordinate:
    """The values along a dimension, with their attributes."""

    name: str
    values: Floats
    attributes: Mapping[str, Any]


def variable_name(name: str) -> str:
    """Return a layer's name in letters, digits and underscores: exceed_minus_0_5 for exceed_-0.5."""
    return name.replace(".", "_").replace("-", "minus_").replace("+", "")


def length_unit(column: str) -> str | None:
    """Return the unit of length that a column's name ends in, as depth_cm and "Top (ft)" do."""
    found = re.search(r"[\W_]([kcm]?m|ft|feet|inches|met(?:er|re)s)(?:[\W_]?(?:bgs|bgl|bls))?\W*$", column.lower())
    return found[1] if found else None


def as_length(coordinate: Coordinate, standard_name: str, unit: str | None) -> Coordinate:
    """Return a coordinate with a unit of length. CF has no word for an unknown one, so that is called metres."""
    stated = {"units": unit} if unit else {"units": "m", "comment": "The samples name no unit, so metres are assumed."}
    return replace(coordinate, attributes={**coordinate.attributes, "standard_name": standard_name, **stated})


def with_known_units(attributes: Mapping[str, str]) -> dict[str, str]:
    """Return a variable's attributes with its units in UDUNITS' spelling, or else at the end of its long name."""
    found = dict(attributes)
    if given := found.pop("units", None):
        units = given.strip()
        for pattern, spelling in _SPELLINGS.items():
            units = re.sub(pattern, spelling, units)
        found |= {"units": units} if _UNITS.fullmatch(units) else {"long_name": f"{found['long_name']} ({given})"}
    return found


def grid_mapping(grid: Grid) -> dict[str, Any]:
    """Return the attributes that state the CRS and the transform, to CF's readers and to GDAL's."""
    found = {"GeoTransform": " ".join(map(repr, map(float, grid.transform.to_gdal())))}
    if grid.crs:
        found |= {**_parameters(grid.crs, grid.corners), **dict.fromkeys(("crs_wkt", "spatial_ref"), grid.crs.to_wkt())}
    return found


def _parameters(crs: CRS, xy: Floats) -> dict[str, Any]:
    """Return a CRS in CF's own parameters; nothing if they would not put the points ``xy`` where it does."""
    try:
        with ignoring("angle from rectified"):
            stated = crs.to_cf()
    except KeyError:  # a parameter that the CRS leaves at its default
        return {}
    del stated["crs_wkt"]
    if crs.is_geographic:
        return stated if full_turn(crs) == 360 else {}
    # CF wants an origin even where the one standard parallel implies it, and that or a scale factor but never both.
    name = stated.get("grid_mapping_name")
    if name == "polar_stereographic" and "standard_parallel" in stated:
        stated["latitude_of_projection_origin"] = np.copysign(90.0, stated["standard_parallel"])
    elif name == "lambert_conformal_conic":
        stated.setdefault("latitude_of_projection_origin", stated["standard_parallel"])
    elif name == "mercator" and "scale_factor_at_projection_origin" in stated:
        stated.pop("standard_parallel", None)
    return stated if name and _same_projection(stated, crs, xy) else {}


def _same_projection(stated: Mapping[str, Any], crs: CRS, xy: Floats) -> bool:
    """Say whether nothing was lost on the way to CF's parameters, as a scale factor, a rotation or grads can be."""
    unit = crs.axis_info[0].unit_conversion_factor  # CF's false origin is in the unit of x and y, pyproj's in metres
    # Without the datum's names, which are slow to look up.
    numbers = {
        name: value * unit if name.startswith("false_") else value
        for name, value in stated.items()
        if name != "towgs84" and (name == "grid_mapping_name" or not name.endswith("_name"))
    }
    try:
        found = _unprojected(CRS.from_cf(numbers), xy * unit)
    except (ProjError, KeyError):
        return False
    return bool(np.allclose(found, _unprojected(crs, xy), rtol=0, atol=1e-7))


def _unprojected(crs: CRS, xy: Floats) -> Any:
    """Return the longitudes and latitudes of a grid's corners and middle, on the CRS's own datum."""
    places = np.vstack([xy, (xy + 3 * xy.mean(axis=0)) / 4])  # the corners of a map of the world are off the Earth
    return Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(*places.T)


def grid_coordinates(grid: Grid) -> list[Coordinate]:
    """Return y and x of the cells' centres. A rotated grid has none, only its transform."""
    t = grid.transform
    if t.b or t.d:
        return []
    # Summed in the order that rioxarray does, since xarray aligns only coordinates that are equal to the last bit.
    centres = {"y": t.e * np.arange(grid.height) + (t.f + t.e / 2), "x": t.a * np.arange(grid.width) + (t.c + t.a / 2)}
    return [Coordinate(name, values, _axis_attributes(name, grid.crs)) for name, values in centres.items()]


def _axis_attributes(name: str, crs: CRS | None) -> dict[str, str]:
    if crs and crs.is_projected:  # pyproj would call both axes Y where they point west and south
        stated = {"standard_name": f"projection_{name}_coordinate", "units": crs.cs_to_cf()[0]["units"]}
        return {"axis": name.upper(), "long_name": f"{name} coordinate of projection", **stated}
    if crs and full_turn(crs) == 360:
        return next(each for each in crs.cs_to_cf() if each["axis"] == name.upper())
    if crs:  # to CF an axis of angles is in degrees
        return {"long_name": f"{name} in {crs.axis_info[0].unit_name}"}
    return {"axis": name.upper(), "long_name": f"{name} on the local grid"}
