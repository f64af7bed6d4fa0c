"""Unconditional fields. With no samples, the map's own area settles the working CRS and the north."""

import re
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import shapely
from pyproj import CRS
from rasterio.windows import Window

from geokrige.errors import InputError
from geokrige.gis.crs.extents import span
from geokrige.gis.crs.north import is_mirrored, reference_north
from geokrige.gis.crs.sphere import on_sphere, working_place, working_places
from geokrige.gis.crs.systems import WGS84, crs_label, parse_crs, transform_xy
from geokrige.gis.crs.working import choose_working_crs
from geokrige.gis.grid.cells import Grid
from geokrige.gis.grid.discretize import discretize
from geokrige.gis.grid.mask import Mask
from geokrige.gis.map_area import lay_out, like_grid
from geokrige.gis.vector.polygons import polygons_in, read_areas
from geokrige.kriging.simulation.realizations import free_fields, free_kernel
from geokrige.model.data.axis import Axis
from geokrige.model.data.flat import assumes_a_plane
from geokrige.model.data.space import in_space, spec_in
from geokrige.model.predict.levels import Levels, named_levels
from geokrige.model.predict.simulation import Nodes
from geokrige.model.predict.tally import Tally
from geokrige.options import GridOptions, SimulationOptions
from geokrige.options.parsed import Options
from geokrige.options.units import NUMBER
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes, silenced
from geokrige.variogram import Variogram
from geokrige.variogram.model import as_given
from geokrige.variogram.terms import SPACE


@dataclass(frozen=True, eq=False)
class Unconditional:
    """A variogram and a mean over a grid.

    Attributes
    ----------
    crs, source_crs : CRS or None
        The working CRS, in which the variogram's distances are measured, and the one that the user named.
    north : float
        Where an azimuth of 0 points, in degrees clockwise from the working CRS's +y axis.
    """

    variogram: Variogram
    mean: float
    grid: Grid
    mask: Mask | None
    crs: CRS | None
    source_crs: CRS | None
    north: float
    levels: Levels | None

    @classmethod
    def of(cls, options: Options, notes: Notes) -> Self:
        """Lay out the grid. ``crs`` stands for the samples' own CRS, and is the grid's unless another is named."""
        model, given = options.model, options.model.changed().keys()
        if given - {"variogram", "mean"} or model.mean == "sample" or "variogram" not in given:
            raise InputError("With no SOURCE, the model is a `variogram` with all its numbers, and any `mean` NUMBER.")
        source, shown, chosen = _systems(options)
        outlines = _outlines(chosen, source, shown)
        crs = _working_crs(outlines[0], source, options, notes)
        variogram = as_given(spec_in(crs, model, None))
        levels = _levels(variogram, options)
        xy = [_finite(transform_xy(outline, source, crs)) for outline in outlines]
        north = reference_north(xy[0], source, crs) if options.reading.work_crs is None else 0.0
        if isinstance(chosen.mask, shapely.Geometry):
            chosen = replace(chosen, mask=read_areas(chosen.mask, source, "`mask`"))
        grid, mask = lay_out(chosen, np.vstack(xy), crs, notes, source)
        return cls(variogram, float(model.mean or 0), grid, mask, crs, source, north, levels)

    def realize(self, options: SimulationOptions) -> Generator[Floats, None, None]:
        """Yield the realisations, some at a time."""
        whole = Window(0, 0, self.grid.width, self.grid.height)
        xy = working_places(self.grid.centres(whole), self.grid.crs, self.crs)
        inside = np.isfinite(xy).all(axis=1) & (self.mask is None or self.mask.cells(whole).ravel())
        sin, cos = np.sin(np.radians(self.north)), np.cos(np.radians(self.north))
        upright = xy[inside] @ [[cos, sin], [-sin, cos]]  # with north as +y
        at = in_space(upright, self.crs, mirrored=is_mirrored(self.crs))
        nodes = Nodes(self.grid.shape, np.flatnonzero(inside), at, np.empty((len(at), 0)), Tally(), self.grid)
        if self.levels:
            placed = (self.levels.axis.placed(at, np.full((len(at), 1), level)) for level in self.levels.values)
            nodes = Nodes.stacked([replace(nodes, at=each) for each in placed])
        for fields in free_fields(free_kernel(self.variogram, nodes.at), nodes.at, options):
            yield nodes.spread(fields + self.mean)


def _levels(variogram: Variogram, options: Options) -> Levels | None:
    """Return the times or depths to draw. With no samples, the variogram says which, and its units whether dates."""
    asked = options.levels.changed()
    if not variogram.axis:
        if asked:
            name = min(asked).removesuffix("s")
            raise InputError(f"`{name}s` needs a `variogram` with a part over {name}, as in ... * nugget(over={name}).")
        return None
    name = variogram.axis
    if list(asked) != [f"{name}s"]:
        raise InputError(f"The `variogram` has a part over {name}, so name the `{name}s` to draw, and no others.")
    has_lags = any(f.structure and f.over != SPACE for term in variogram.terms for f in term.factors)
    numbers = all(re.fullmatch(rf"(\s*[+-]?{NUMBER}\s*(\.\.|/|$))+", text) for text in asked[f"{name}s"])
    dated = bool(variogram.unit) if has_lags else name == "time" and not numbers
    if name == "time" and not dated and not numbers:
        raise InputError("With dates as `times`, the `variogram`'s ranges over time need a unit, as in range=30d.")
    return named_levels(Axis(name, (name,), dated, np.empty((0, 1))), options)


def _systems(options: Options) -> tuple[CRS | None, CRS | None, GridOptions]:
    """Return the CRS whose north counts, the grid's CRS, and grid options that name the latter."""
    grid, named = options.grid, options.reading.crs
    if isinstance(grid.mask, str) and grid.mask.strip().lower() == "hull":
        raise InputError("With no SOURCE there is no hull. Give `mask` a layer of polygons, or drop it.")
    if grid.like is not None:
        like = like_grid(grid.like)
        own = None if named is None or like.crs is None else parse_crs(named, "`crs`")
        return own or like.crs, like.crs, replace(grid, like=like)
    if (named is None and grid.out_crs is None) or not (grid.bounds or _has_mask(grid)):
        raise InputError("With no SOURCE, give the grid: `like`, or `crs` with `bounds` or `mask`.")
    grid = replace(grid, out_crs=named) if grid.out_crs is None else grid
    source = None if named is None else parse_crs(named, "`crs`")
    shown = parse_crs(grid.out_crs, "`out_crs`")
    if named is not None and (source is None) != (shown is None):
        raise InputError("Of `crs` and `out_crs`, only one is a local grid. Give both on the earth, or drop one.")
    return source or shown, shown, grid


def _has_mask(grid: GridOptions) -> bool:
    return not (isinstance(grid.mask, str) and grid.mask.strip().lower() == "none")


def _outlines(grid: GridOptions, source: CRS | None, shown: CRS | None) -> list[Floats]:
    """Return points around the grid, if that is given, and around any mask, in the source CRS."""
    outlines = []
    if grid.like is not None or grid.bounds:
        frame = shapely.Polygon(grid.like.corners) if grid.like is not None else shapely.box(*grid.bounds or ())
        edge = shapely.get_coordinates(shapely.segmentize(frame, frame.length / 100))
        outlines.append(_finite(transform_xy(edge, shown, source)))
        if shown and not (len(outlines[0]) and (np.abs(transform_xy(edge, shown, WGS84)[:, 1]) <= 90).all()):
            # The corners of a map of the world may be off the Earth, but most of it is not.
            lonlat = working_places(inner := discretize(frame, 30)[0], shown, WGS84)
            if len(_finite(lonlat)) < len(inner) / 2:
                raise InputError(
                    f"The grid ({span(frame.bounds)}) does not lie within {crs_label(shown)}. "
                    "`bounds` are in `out_crs` if that is given, and else in `crs`."
                )
            outlines[0] = _finite(transform_xy(_finite(lonlat), WGS84, source))
    if _has_mask(grid):
        polygons = polygons_in(read_areas(grid.mask, source, "`mask`"), source, "`mask`")
        outlines.append(shapely.get_coordinates(polygons.geometry.to_numpy()))
    return outlines


def _working_crs(outline: Floats, source: CRS | None, options: Options, notes: Notes) -> CRS | None:
    with silenced():  # its own note speaks of samples
        flat = assumes_a_plane(replace(options, grid=GridOptions()))  # here the grid's options are never in it
        crs = choose_working_crs(outline, source, options.reading.work_crs, found := Notes(), flat=flat)
    if crs != source or on_sphere(crs):
        notes.say(f"The variogram's distances are measured {working_place(crs)} (`work_crs` sets another).")
    notes.repeat(replace(found, decisions=[]))
    return crs


def _finite(xy: Floats) -> Floats:
    kept: Floats = xy[np.isfinite(xy).all(axis=1)]
    return kept
