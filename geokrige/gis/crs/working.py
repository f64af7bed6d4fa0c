"""Choosing the projected CRS in which distances are measured, by its scale error over the samples."""

from typing import Any

import numpy as np
from pyproj import CRS, Proj
from pyproj.exceptions import ProjError

from geokrige.errors import InputError
from geokrige.gis.crs.datums import has_datum, on_datum_of
from geokrige.gis.crs.plausibility import place_name
from geokrige.gis.crs.sphere import names_sphere
from geokrige.gis.crs.systems import WGS84, check_datums, crs_label, crs_name, parse_crs, transform_xy
from geokrige.runtime.arrays import Floats
from geokrige.runtime.earth import unit_vectors
from geokrige.runtime.notes import Notes

MOST_SCALE_ERROR = 0.01
#: Past this scale error, the sphere is chosen.
_MOST_FLAT_ERROR = 0.1

#: Data fit a UTM zone if they reach no further into its neighbours than a country's own surveys do.
_UTM_HALF_WIDTH = 6.5
_UTM_SCALE_ERROR = 0.0025
_PROBES = 500
_STEP_METRES = 10.0


def choose_working_crs(
    xy: Floats, source: CRS | None, requested: Any, notes: Notes, *, flat: bool = True
) -> CRS | None:
    """Return the working CRS for samples in the source CRS, and say why. ``requested`` is ``--work-crs``.

    ``flat`` says that something else which was given assumes a plane, so that the sphere must not be chosen.
    """
    sphere = names_sphere(requested)
    asked = None if requested is None else WGS84 if sphere else parse_crs(requested, "`work_crs`")
    if requested is not None and (asked is None) != (source is None):
        raise InputError("`work_crs` cannot move samples to or from a local grid. Give their own CRS with `crs`.")
    if source is None:
        notes.say("Working on a local grid: distances are in its own units.", "working_crs")
        return None
    if asked is not None and not asked.is_projected and not sphere:
        raise InputError(
            f"`work_crs`: {crs_label(asked)} is in degrees. Give a projected CRS or sphere, or leave it out."
        )
    probes = _probes(xy)
    lonlat = transform_xy(probes, source, WGS84)
    lonlat = lonlat[np.abs(lonlat[:, 1]) <= 90]
    if not len(lonlat):
        raise InputError(f"The coordinates do not fit {crs_label(source)}. Give their real CRS with `crs`.")
    if sphere:
        return _sphere(probes, source, "as `work_crs` asks", notes)
    crs, reason = (in_metres(on_datum_of(asked, source)), "as `work_crs` asks") if asked else _best(source, lonlat)
    error = scale_error(crs, lonlat)
    if not (asked or flat or error < _MOST_FLAT_ERROR):
        reason = f"because no flat map keeps these samples' distances within {_MOST_FLAT_ERROR:.0%}"
        return _sphere(probes, source, f"{reason} (`work_crs` sets a projection)", notes)
    if not np.isfinite(error):
        raise InputError(
            f"{crs_label(crs)} is not defined at all of the samples. Give another CRS with `work_crs`, "
            "or map a smaller region with `where`."
        )
    notes.say(
        f"Working in {crs_label(crs)}, {reason}. Its largest scale error over the samples, "
        f"around {place_name(*_centre(lonlat))}, is {_percent(error)}.",
        "working_crs",
    )
    check_datums(probes, source, crs, notes)
    if error > MOST_SCALE_ERROR:
        fix = "Choose another `work_crs`" if asked else "No flat map fits so large an area: map it in regions"
        notes.warn(
            f"Distances in the working CRS are wrong by up to {_percent(error)}. {fix}, or give `work_crs='sphere'`."
        )
    return crs


def _sphere(probes: Floats, source: CRS, reason: str, notes: Notes) -> CRS:
    notes.say(
        f"Working on the sphere, {reason}. The variogram's distances are chords through the Earth.", "working_crs"
    )
    check_datums(probes, source, WGS84, notes)
    return WGS84


def _percent(share: float) -> str:
    return f"{share:,.0%}" if share >= 0.1 else f"{share:.2%}"


def _probes(xy: Floats) -> Floats:
    """Return an even selection of the points, with the outermost in eight directions."""
    if len(xy) <= _PROBES:
        return xy
    x, y = xy.T
    outermost = [pick(values) for values in (x, y, x + y, x - y) for pick in (np.argmin, np.argmax)]
    # Picking in sorted order keeps the choice the same however the rows are ordered.
    return np.vstack([xy[np.array(outermost)], xy[np.argsort(x + np.pi * y)[:: len(xy) // _PROBES]]])


def _best(source: CRS, lonlat: Floats) -> tuple[CRS, str]:
    if source.is_projected:
        metric = in_metres(source)
        if (error := scale_error(metric, lonlat)) < MOST_SCALE_ERROR:
            return (metric, "the samples' own CRS" if metric is source else "the samples' own projection in metres")
        size = f"by up to {_percent(error)}" if np.isfinite(error) else "badly"
        reason = f"because {crs_label(source)} distorts distances {size}"
    else:
        reason = "because the samples are in degrees"
    lon, lat = _centre(lonlat)
    zone = int((lon + 180) // 6) % 60 + 1
    offsets = _wrapped(lonlat[:, 0] - (6 * zone - 183))
    if np.abs(offsets).max() <= _UTM_HALF_WIDTH and lonlat[:, 1].min() >= -80 and lonlat[:, 1].max() <= 84:
        utm = CRS.from_epsg((32600 if lat >= 0 else 32700) + zone)
        if scale_error(utm, lonlat) < _UTM_SCALE_ERROR:
            return utm, reason
    return _centred(lonlat, round(lon, 2), round(lat, 2)), reason


def _wrapped(degrees: Floats) -> Floats:
    return (degrees + 180) % 360 - 180


def _centre(lonlat: Floats) -> tuple[float, float]:
    """Return the middle of the extent, or the centre of mass if the points go around a pole."""
    x, y, z = unit_vectors(lonlat).mean(axis=0)
    lon = np.degrees(np.arctan2(y, x))
    offsets = _wrapped(lonlat[:, 0] - lon)
    if np.ptp(offsets) > 180:
        return float(lon), float(np.degrees(np.arctan2(z, np.hypot(x, y))))
    middle = _wrapped(lon + (offsets.min() + offsets.max()) / 2)
    return float(middle), float(lonlat[:, 1].min() + lonlat[:, 1].max()) / 2


def _centred(lonlat: Floats, lon: float, lat: float) -> CRS:
    """Return the conformal projection about a centre that distorts least: for a round, tall or wide area."""
    origin = f"+lat_0={lat:g} +lon_0={lon:g} +datum=WGS84 +units=m"
    if (unit_vectors(lonlat) @ unit_vectors(np.array([[lon, lat]]))[0]).min() < 0:
        return CRS(f"+proj=aeqd {origin}")  # beyond a hemisphere, conformal scales grow without bound
    shapes = [f"+proj=stere {origin}"]
    if np.abs(_wrapped(lonlat[:, 0] - lon)).max() < 80 and np.abs(lonlat[:, 1]).max() < 85:
        shapes.append(f"+proj=tmerc {origin}")
        if abs(lat) >= 1:  # the cone flattens to a cylinder at the equator
            shapes.append(f"+proj=lcc +lat_1={lat:g} {origin}")
    ranges = {shape: _scale_range(CRS(shape), lonlat) for shape in shapes}
    best = min(ranges, key=lambda shape: ranges[shape][1] / ranges[shape][0])
    # Shrinking the map by the middle of its scales halves the largest error.
    return CRS(f"{best} +k_0={2 / sum(ranges[best]):.4f}")


def in_metres(crs: CRS) -> CRS:
    """Return a projected CRS itself if it is in metres, or else the same projection in metres."""
    if all(axis.unit_conversion_factor == 1 for axis in crs.axis_info):
        return crs
    definition = crs.to_json_dict()
    projected = definition.get("source_crs", definition)  # a CRS with +towgs84 wraps the projected one
    for axis in projected["coordinate_system"]["axis"]:
        axis["unit"] = "metre"
    for part in (projected, projected["coordinate_system"]):
        part.pop("id", None)
        part.pop("ids", None)
    if projected["name"] != "unknown":
        projected["name"] += " in metres"
    metric = CRS.from_json_dict(definition)
    name = crs_name(metric)
    return CRS(name) if name.startswith("EPSG:") else metric


def stored_working_crs(crs: CRS | None, source: CRS | None) -> CRS | None:
    """Return a saved model's working CRS, with the datum that format version 1 could drop from it."""
    if crs is None or source is None or has_datum(crs):
        return crs
    if source.is_projected and (own := in_metres(source)).equals(crs, ignore_axis_order=True):
        return own
    return on_datum_of(crs, source)


def scale_error(crs: CRS, lonlat: Floats) -> float:
    """Return the largest relative error of a short distance, in any direction, at any of the points."""
    least, most = _scale_range(crs, lonlat)
    return max(1 - least, most - 1)


def _scale_range(crs: CRS, lonlat: Floats) -> tuple[float, float]:
    """Return the extreme axes of Tissot's indicatrix, from short geodesics to the north and east.

    No datum shift is applied: it hardly changes a scale, but can jump between regions.
    """
    try:
        project, ellipsoid = Proj(crs), crs.get_geod()
    except ProjError:
        return 1.0, np.inf
    assert ellipsoid is not None
    lon, lat = np.tile(lonlat, (4, 1)).T
    azimuths = np.repeat([0.0, 90.0, 180.0, 270.0], len(lonlat))
    far_lon, far_lat, _ = ellipsoid.fwd(lon, lat, azimuths, np.full(len(lon), _STEP_METRES))
    here, there = np.column_stack(project(lon, lat)), np.column_stack(project(far_lon, far_lat))
    if not (np.isfinite(here).all() and np.isfinite(there).all()):
        return 1.0, np.inf
    # Of two opposite steps, the shorter is the one that does not cross the map's edge.
    ahead, back = (there - here).reshape(2, 2, len(lonlat), 2) / _STEP_METRES
    shorter = np.linalg.norm(ahead, axis=-1, keepdims=True) <= np.linalg.norm(back, axis=-1, keepdims=True)
    scales = np.linalg.svd(np.where(shorter, ahead, -back).transpose(1, 0, 2), compute_uv=False)
    return float(scales.min()), float(scales.max())
