"""Layers that are only drawn over a map."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from geokrige.errors import InputError
from geokrige.gis.crs.longitudes import full_turn, wrap
from geokrige.gis.crs.systems import check_datums, crs_label, transform_xy
from geokrige.gis.grid.cells import Grid
from geokrige.gis.sources import is_path, locate, source_files
from geokrige.gis.vector.polygons import layer_name, moved, read_geometries
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes

# A page shows ground beside a long, thin map: up to so many of its lengths from the middle.
_REACH = 1.2


@dataclass(frozen=True, eq=False)
class Overlay:
    """A layer's vertices (n, 2) in the map's CRS. A row of NaN parts one line or outline from the next."""

    name: str
    points: Floats
    lines: Floats
    outlines: Floats

    @property
    def digest(self) -> str:
        """What changes when its drawing does."""
        return hashlib.sha256(b"|".join(xy.tobytes() for xy in (self.points, self.lines, self.outlines))).hexdigest()


def overlay_files(layers: Sequence[Any]) -> list[Path]:
    """Return the files behind some layers."""
    return [path for layer in layers for path in source_files(layer)]


def read_overlays(layers: Sequence[Any], grid: Grid, source_crs: CRS | None, notes: Notes) -> list[Overlay]:
    """Return what each layer has near a grid. One that states no CRS is taken to be in the samples'."""
    found, (west, south, east, north) = [], grid.bounds
    for count, layer in enumerate(layers, 1):
        frame, called = read_geometries(layer, grid.crs, "`overlay`"), layer_name(layer)
        shapes, crs = frame.geometry.to_numpy(), frame.crs
        if grid.crs is None:
            shapes, crs = moved(shapes, crs, None, called), None
        elif crs is None:
            crs = source_crs or grid.crs
            if crs.is_geographic and np.abs(frame.total_bounds).max() > 360:
                raise InputError(
                    f"`overlay`: {called} has no CRS, and is not in degrees as the samples are. Give it one."
                )
            notes.say(f"Took {called} to be in {crs_label(crs)}, like the samples.")
        check_datums(grid.corners, grid.crs, crs, notes)
        while (shapely.get_type_id(shapes) > shapely.GeometryType.POLYGON).any():
            shapes = shapely.get_parts(shapes)
        points, lines, areas = (shapes[shapely.get_dimensions(shapes) == each] for each in range(3))
        parts = [_on_map(each, crs, grid) for each in (points, lines, shapely.get_rings(areas))]
        xy = np.vstack(parts)
        if not ((xy >= (west, south)) & (xy <= (east, north))).all(axis=1).any():
            notes.warn(
                f"`overlay`: no point, line or outline of {called} lies on the map. If one should, check its CRS."
            )
        found.append(Overlay(_legend_name(layer) or f"overlay {count}", *parts))
    return found


def _legend_name(layer: Any) -> str | None:
    if not is_path(layer):
        return None
    return locate(layer).layer or Path(re.split(r"[?|!]", layer_name(layer))[0]).stem


def _on_map(shapes: Any, crs: CRS | None, grid: Grid) -> Floats:
    """Cut shapes to the map's surroundings before moving them: the far side of the Earth has no place in most CRSs."""
    middle, side = grid.corners.mean(axis=0), np.ptp(grid.corners, axis=0).max()
    steps = np.linspace(-_REACH, _REACH, 41) * side
    around = transform_xy(middle + np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2), grid.crs, crs)
    around = np.vstack([around, transform_xy(grid.corners, grid.crs, crs)])
    if not len(around := around[np.isfinite(around).all(axis=1)]):
        return np.empty((0, 2))
    if turn := full_turn(crs):
        around = wrap(around, around[len(around) // 2, 0], turn)
    low, high = around.min(axis=0), around.max(axis=0)
    if turn and high[0] - low[0] > 0.8 * turn:  # around a pole, or the whole world
        low, high = np.array([-turn, -turn]), np.array([turn, turn])
        shifts = [0.0]
    else:
        shifts = [-turn, 0.0, turn] if turn else [0.0]
    cut = [shapely.clip_by_rect(shapes, low[0] + shift, low[1], high[0] + shift, high[1]) for shift in shifts]
    pieces = shapely.get_parts(np.concatenate(cut))
    long = shapely.length(pieces) > 0
    pieces[long] = shapely.segmentize(pieces[long], (high - low).max() / 500)
    xy, owners = shapely.get_coordinates(pieces, return_index=True)
    xy = wrap(transform_xy(xy, crs, grid.crs), middle[0], full_turn(grid.crs))
    leaps = np.hypot(*np.diff(xy, axis=0).T) > side / 4  # across a cut in the map
    return np.insert(xy, np.flatnonzero((np.diff(owners) != 0) | leaps) + 1, np.nan, axis=0)
