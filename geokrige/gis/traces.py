"""A layer whose value is known along its lines and outlines, and at its points: LAYER=VALUE."""

import os
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from geokrige.errors import InputError, choices_hint, rows_named
from geokrige.gis.addresses import is_address
from geokrige.gis.crs.systems import check_datums, crs_label, transform_xy
from geokrige.gis.raster.files import path_or_address, raster_files
from geokrige.gis.raster.sampling import Raster
from geokrige.gis.sidecars import split_subdataset
from geokrige.gis.sources import source_files
from geokrige.gis.tables.columns import find_column, folded, numeric_column
from geokrige.gis.vector.layers import read_layer
from geokrige.gis.vector.polygons import layer_name
from geokrige.gis.vector.vertices import densified, simple_parts
from geokrige.options import ReadOptions
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes


@dataclass(frozen=True, eq=False)
class Traces:
    """Paths (k, 3) of x and y in a layer's ``crs``, and the value unless a raster has it. A point is a path too."""

    name: str
    paths: list[Floats]
    crs: CRS | None
    raster: Raster | None

    def placed(self, path: Floats, work_crs: CRS | None) -> Floats:
        """Return some rows' x and y in the working CRS."""
        return transform_xy(path[:, :2], self.crs, work_crs)

    def along(self, pieces: Callable[[Floats], Floats], work_crs: CRS | None) -> list[Floats]:
        """Return the paths in the working CRS, with each segment cut into as many ``pieces`` as its ends ask for."""
        paths = [densified(path, pieces(self.placed(path, work_crs))) for path in self.paths]
        rows = np.vstack(paths)
        rows[:, :2] = self.placed(rows, work_crs)
        if self.raster is not None:
            with closing(self.raster):
                rows[:, 2] = self.raster.sample(rows[:, :2], work_crs)
        return np.split(rows, np.cumsum([len(path) for path in paths])[:-1])


def names_a_raster(value: Any) -> bool:
    """Say whether a VALUE is a raster: an object, an address, or the name of a file that exists."""
    if not isinstance(value, str):
        return not isinstance(value, float)
    return is_address(value) or os.path.isfile(os.path.expanduser(split_subdataset(value)[0]))  # noqa: PTH111, PTH113


def files_of(layer: Any, value: Any) -> tuple[Path, ...]:
    """Return the files that LAYER=VALUE reads."""
    is_file = isinstance(value, str) and names_a_raster(value) and not is_address(value)
    return *source_files(layer), *(raster_files(path_or_address(split_subdataset(value)[0], None)) if is_file else ())


def read_traces(source: Any, value: Any, work_crs: CRS | None, source_crs: CRS | None, notes: Notes) -> Traces:
    """Read a layer. One without a CRS is in that of the samples' source, and a bare geometry in the working one."""
    frame, name = read_layer(source, notes=notes), Path(layer_name(source)).name
    parts, owners = simple_parts(frame.geometry.to_numpy())
    if not len(parts):
        raise InputError(f"{name} has no geometries. Give a GIS layer that has some.")
    paths = [shapely.get_coordinates(part, include_z=True) for part in parts]
    crs = work_crs if isinstance(source, shapely.Geometry) or work_crs is None else frame.crs or source_crs
    if frame.crs is None and crs is not None and not isinstance(source, shapely.Geometry):
        notes.say(f"Took {name} to be in {crs_label(crs)}, like the samples.")
    elif frame.crs is not None and crs is None:
        notes.warn(
            f"{name} has a CRS, but the samples are on a local grid, so its coordinates are taken as they stand."
        )
    check_datums(np.array([path[0, :2] for path in paths[:100]]), crs, work_crs, notes)

    columns, raster = [str(each) for each in frame.columns if each != frame.geometry.name], None
    text = folded(value) if isinstance(value, str) else None
    if isinstance(value, float) or text in set(map(folded, columns)):
        own = value if text is None else numeric_column(frame, find_column(frame, value, name), ReadOptions(), notes)
        for path, each in zip(paths, np.broadcast_to(own, len(frame))[owners], strict=True):
            path[:, 2] = each
    elif text != "z" and names_a_raster(value):
        file, layer = split_subdataset(value) if isinstance(value, str) else (None, None)
        raster = Raster(value if file is None else path_or_address(file, None), layer=layer)
    elif text != "z":
        hint = choices_hint(value, columns, "Its columns") if columns else "It has no columns."
        raise InputError(f"{value!r} is no number, no raster file and no column of {name}. {hint}")
    lacking = np.array([np.isnan(path[:, 2]).all() for path in paths])
    if raster is None and lacking.all():
        raise InputError(f"{name} has no value of {value!r}. Give a number, a column that is filled, or a raster.")
    if raster is None and lacking.any():
        notes.warn(f"{name} has no {value!r} in {rows_named(frame.index[np.unique(owners[lacking])])}, left out.")
        paths = [path for path, lacks in zip(paths, lacking, strict=True) if not lacks]
    return Traces(name, paths, crs, raster)
