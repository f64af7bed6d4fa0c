"""Checks that coordinates lie where their CRS says: swapped axes, a wrong CRS, stray samples."""

import numpy as np
import pandas as pd
from pyproj import CRS

from geokrige.errors import InputError, counted, leave_out, rows_named
from geokrige.gis.crs.systems import WGS84, crs_label, transform_xy
from geokrige.runtime.arrays import Booleans, Floats
from geokrige.runtime.earth import unit_vectors
from geokrige.runtime.notes import Notes

#: Projections are often used some way outside their official area, but not by this many degrees.
_FAR_OUTSIDE = 10.0
#: A sample is stray when it is this many times as far from the middle as all the others.
_STRAY_FACTOR = 10.0


def place_name(lon: float, lat: float) -> str:
    """Write a position so that people notice when it is on the wrong continent."""
    lon = (lon + 180) % 360 - 180
    return f"{abs(lat):.1f}°{'S' if lat < 0 else 'N'} {abs(lon):.1f}°{'W' if lon < 0 else 'E'}"


def check_fit(xy: Floats, labels: pd.Index, crs: CRS | None, columns: tuple[str, ...], notes: Notes) -> None:
    """Refuse finite coordinates that cannot be in their CRS, and warn of those that hardly are.

    ``columns`` names the coordinates if they came from a table.
    """
    if not len(xy):
        return
    if (absurd := (np.abs(xy) > 1e15).any(axis=1)).any():
        raise InputError(f"The coordinates of {rows_named(labels[absurd])} are absurdly large. Correct them.")
    if crs is None:
        return
    swap = f"Give `x` {columns[1]!r} `y` {columns[0]!r}" if columns else "Swap them in the source"
    if crs.is_geographic:
        _check_angles(xy, labels, crs, swap)
    else:
        _check_not_angles(xy, crs, notes)
    middle = np.quantile(xy, 0.5, axis=0, method="lower", keepdims=True)
    if (outside := _degrees_outside(middle, crs)) <= _FAR_OUTSIDE:
        return
    found = f"The coordinates, around {_pair(middle[0])}, lie far outside the area of {crs_label(crs)}"
    if _degrees_outside(middle[:, ::-1], crs) < 1:
        raise InputError(f"{found}, but fit it with x and y swapped. {swap}, or give the right CRS with `crs`.")
    if np.isinf(outside):
        raise InputError(f"{found}. Give their real CRS with `crs`.")
    notes.warn(f"{found}, at {place_name(*transform_xy(middle, crs, WGS84)[0])}. If that is wrong, give `crs`.")


def _pair(point: Floats) -> str:
    return f"({point[0]:.10g}, {point[1]:.10g})"


def _beyond_angles(xy: Floats, right_angle: float = 90.0) -> Booleans:
    return np.asarray((np.abs(xy) > np.array([4, 1]) * right_angle * (1 + 1e-12)).any(axis=1))


def _second_time_round(xy: Floats, right_angle: float) -> Booleans:
    """Mark longitudes past a full turn that are meant so, as where an ocean's data run from 20 to 380."""
    lon, lat = (xy * (90 / right_angle)).T
    past, usual = (np.abs(lon) > 360) & (np.abs(lon) <= 720), lon[np.abs(lon) <= 360]
    if (np.abs(lat) > 90).mean() > 0.1:
        return np.zeros(len(xy), bool)
    offsets = (np.r_[usual, lon] - usual[:1].sum() + 180) % 360 - 180
    if len(usual) >= 3 and np.ptp(offsets[: len(usual)]) < 60:  # far from a region's samples, it is a slip of the hand
        past &= np.abs(offsets[len(usual) :]) < 90
    return np.asarray(past & (np.abs(lat) <= 90))


def _check_angles(xy: Floats, labels: pd.Index, crs: CRS, swap: str) -> None:
    right_angle = np.pi / 2 / crs.axis_info[0].unit_conversion_factor  # 90 degrees, or 100 grads
    wrong = _beyond_angles(xy, right_angle)
    if not wrong.any() or not (wrong := wrong & ~_second_time_round(xy, right_angle)).any():
        return
    found = f"{rows_named(labels[wrong])}, at {_pair(xy[wrong][0])}"
    if not _beyond_angles(xy[:, ::-1], right_angle).any() and wrong.sum() > min(len(xy) - 1, 1 + len(xy) / 10):
        raise InputError(
            f"Latitude and longitude look swapped: y is beyond 90 degrees in {found}. {swap}, "
            "or if they are not degrees give their CRS with `crs`."
        )
    if wrong.mean() > 0.5:
        raise InputError(
            f"Coordinates such as {_pair(xy[wrong][0])} are not degrees, so they do not fit "
            f"{crs_label(crs)}. "
            "Give their real CRS with `crs`, or `crs='local'` for a site grid."
        )
    raise InputError(
        f"The coordinates of {found}, are not a longitude and a latitude. "
        f"Check their order and digits, or {leave_out(labels[wrong])}."
    )


def _check_not_angles(xy: Floats, crs: CRS, notes: Notes) -> None:
    if _beyond_angles(xy).any():
        return
    message = (
        f"Coordinates such as {_pair(xy[0])} look like degrees, but {crs_label(crs)} is in "
        f"{crs.axis_info[0].unit_name}. Give `crs='EPSG:4326'` if they are, or `crs='local'` for a site grid."
    )
    # A small site can lie at the origin of a projection, above all one that was made for it.
    at_origin = (np.abs(xy).min(axis=0) <= np.ptp(xy, axis=0) / 4).all()
    if crs.area_of_use is not None and not at_origin and len(xy) > 2:
        raise InputError(message)
    notes.warn(message)


def _degrees_outside(point: Floats, crs: CRS) -> float:
    """Return how far a point of shape (1, 2) is from the CRS's area of use; infinity if off the Earth."""
    lon, lat = transform_xy(point, crs, WGS84)[0]
    if not abs(lat) <= 90:
        return np.inf
    if (area := crs.area_of_use) is None:
        return 0.0
    width = area.east - area.west + (360 if area.east < area.west else 0)
    along = (lon - area.west) % 360
    sideways = min(along - width, 360 - along) * np.cos(np.radians(lat))
    return float(max(0, sideways, area.south - lat, lat - area.north))


def check_strays(xy: Floats, labels: pd.Index, crs: CRS | None, notes: Notes) -> None:
    """Refuse samples at (0, 0) far from the rest, and warn of a few others that are far from the rest."""
    points = unit_vectors(xy) if crs is not None and crs.is_geographic else xy
    zero = ~xy.any(axis=1)
    if (~zero).sum() < 3:
        return
    distances = np.linalg.norm(points - np.median(points[~zero][:: 1 + len(xy) // 20_000], axis=0), axis=1)
    if zero.any() and distances[zero][0] > (2 if crs else _STRAY_FACTOR) * np.quantile(distances[~zero], 0.99):
        raise InputError(
            f"Found {counted(int(zero.sum()), 'stray sample')} at (0, 0), far from the others "
            f"({rows_named(labels[zero])}). That usually stands for a missing position: correct it, "
            f"or {leave_out(labels[zero])}."
        )
    farthest = np.sort(distances)[-2 - len(xy) // 50 :]
    jumps = np.flatnonzero((farthest[1:] > _STRAY_FACTOR * farthest[:-1]) & (farthest[:-1] > 0))
    if len(xy) >= 8 and len(jumps):
        stray = distances > farthest[jumps[0]]
        notes.warn(
            f"Found {counted(int(stray.sum()), 'stray sample')} far from the others "
            f"({rows_named(labels[stray])}, at {_pair(xy[stray][0])}). If the position is wrong, correct it, "
            f"or {leave_out(labels[stray])}."
        )
