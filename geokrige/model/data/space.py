"""The plane and the sphere: the two ways from places in the working CRS to the statistics' locations."""

from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from geokrige.gis.crs.sphere import SPHERE, on_sphere
from geokrige.gis.grid.discretize import discretize
from geokrige.gis.grid.true_area import discretize_on_earth
from geokrige.model.data.channel import Channel
from geokrige.options import ModelOptions
from geokrige.regression.trend.polynomial import Polynomial, PolynomialOnEarth
from geokrige.runtime.arrays import Floats
from geokrige.runtime.earth import geocentric, geographic
from geokrige.variogram.locations import Locations, LocationsOnEarth
from geokrige.variogram.notation import parse_spec
from geokrige.variogram.spec import Spec
from geokrige.variogram.validity import check_space


def in_space(xy: Floats, crs: CRS | None, north: float = 0.0, mirrored: bool = False) -> Locations:
    """Return places in a working CRS as points among which distances are straight lines."""
    if on_sphere(crs):
        return LocationsOnEarth(geocentric(xy))
    return Locations(np.ascontiguousarray(xy[:, ::-1]) if mirrored else xy, north=north)


def points_in(polygon: Any, count: int, crs: CRS | None) -> tuple[Floats, Floats]:
    """Return about count x count places in a polygon in the working CRS, and their shares of its area."""
    return (discretize_on_earth if on_sphere(crs) else discretize)(polygon, count)


def centres_of(polygons: Any, crs: CRS | None) -> Floats:
    """Return the centres of polygons in the working CRS."""
    if not on_sphere(crs):
        return np.asarray(shapely.get_coordinates(shapely.centroid(polygons)))
    lattices = (discretize_on_earth(polygon, 4) for polygon in polygons)
    return geographic(np.reshape([weights @ geocentric(places) for places, weights in lattices], (-1, 3)))


def polynomial_in(crs: CRS | None) -> type[Polynomial]:
    """Return the kind of trend surface that suits a working CRS."""
    return PolynomialOnEarth if on_sphere(crs) else Polynomial


def spec_in(crs: CRS | None, options: ModelOptions, along: tuple[str, str] | None) -> Spec:
    """Read ``variogram`` as it is meant in a working CRS, and along an axis of this name and unit."""
    spec = parse_spec(options.variogram, along, local=crs is None, on_earth=on_sphere(crs))
    check_space(spec, options.method, on_earth=on_sphere(crs))
    return spec


def stored_space(
    crs: CRS | None, north: float, mirrored: bool = False, channel: Channel | None = None
) -> dict[str, Any]:
    """Return the key ``space`` of model.json."""
    stored = {"kind": SPHERE if on_sphere(crs) else "channel" if channel else "plane", "north": north}
    return stored | ({"mirrored": True} if mirrored else {}) | (channel.to_dict() if channel else {})
