"""The areas of a job: one grid over everything, and each region's window of it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from affine import Affine
from pyproj import CRS

from geokrige.errors import InputError
from geokrige.gis.covariates.classes import Labelled
from geokrige.gis.covariates.geodesics import GeodesicSearch
from geokrige.gis.crs.sphere import as_work_crs, on_sphere
from geokrige.gis.crs.systems import crs_name, transform_geometries
from geokrige.gis.grid.cells import Grid
from geokrige.gis.grid.mask import Mask
from geokrige.gis.map_area import lay_out
from geokrige.gis.tables.columns import find_column
from geokrige.gis.vector.polygons import in_working_crs, polygons_on, read_areas, repaired
from geokrige.gis.vector.samples import Samples
from geokrige.jobs.fingerprints import fingerprint
from geokrige.jobs.job_file import Job
from geokrige.jobs.layout import Layout, layout_keys, masks_to_hull, spans_samples
from geokrige.options import GridOptions
from geokrige.options.units import to_metres
from geokrige.runtime.arrays import Booleans, Floats
from geokrige.runtime.notes import Notes, silenced


@dataclass(frozen=True, eq=False)
class Area:
    """A region, or the whole: its part of the job's grid, and its mask in the grid's CRS."""

    name: str
    grid: Grid
    outline: Any
    near: Booleans | None = None  # the samples in the buffer of a region that is fitted by itself
    fault: str | None = None  # why none of its maps can be made

    @cached_property
    def digest(self) -> str:
        """What changes when the cells do."""
        outline = None if self.outline is None else self.outline.wkb
        return fingerprint(tuple(self.grid.transform)[:6], self.grid.shape, crs_name(self.grid.crs), outline)

    def mask(self, xy: Floats, work_crs: CRS | None, notes: Notes) -> Mask | None:
        """Return the cells to map from samples at these working coordinates."""
        if self.outline is None:
            return None
        import geopandas as gpd

        options = GridOptions(like=self.grid, mask=gpd.GeoSeries([self.outline], crs=self.grid.crs))
        try:
            with silenced():
                mask = lay_out(options, xy, work_crs, found := Notes())[1]
        except InputError:
            raise InputError("Its area lies far from its samples, or outside the job's mask or grid.") from None
        notes.keep(replace(found, decisions=[]))
        return mask


def lay_out_areas(job: Job, samples: Samples, first: Layout | None, notes: Notes) -> tuple[list[Area], Layout]:
    """Return the regions, or else the one area of the job. What a ``first`` layout took from its samples stays."""
    options, work_crs = job.options.grid, None if samples.crs is None else as_work_crs(samples.crs)

    def layout(grid: Grid, outline: Any) -> Layout:
        return Layout(layout_keys(job), work_crs, grid, outline if masks_to_hull(job) else None)

    if first and spans_samples(job):
        notes.say(f"Grid: {first.grid.width:,} x {first.grid.height:,} cells, those of the first run.", "grid")
        return [Area("", first.grid, first.hull)], first
    if job.own.regions is None:
        grid, mask = lay_out(options, samples.xy, samples.crs, notes, samples.source_crs)
        outline = _outline(grid, mask, first)
        return [Area("", grid, outline)], layout(grid, outline)
    regions = read_areas(job.resolve(job.own.regions), samples.crs, "regions", samples.source_crs)
    field = find_column(regions, str(job.own.region_field), "region_field")
    with silenced():
        grid, _ = lay_out(replace(options, mask=regions), samples.xy, samples.crs, laid := Notes())
        outer = lay_out(
            GridOptions(like=grid, mask=options.mask), samples.xy, samples.crs, Notes(), samples.source_crs
        )[1]
    for line in laid.about("grid"):
        notes.say(line.replace("the mask", "the regions"), "grid")
    regions = polygons_on(regions, grid, "regions", samples.crs)
    names = Labelled.of(regions[field])
    if (names.codes < 0).any():
        raise InputError(f"region_field: some regions have no {field!r}. Name them all, or use another field.")
    outlines = regions.geometry.to_numpy()
    windows = [_window(grid, outline) for outline in outlines]
    limit = _outline(grid, outer, first)
    outlines = outlines if limit is None else repaired(shapely.intersection(outlines, limit))
    buffer = job.own.region_buffer
    areas = (
        Area(names.labels[code], window, outline, None if buffer is None else _near(outline, grid, samples, buffer))
        for code, window, outline in zip(names.codes, windows, outlines, strict=True)
    )
    return [replace(area, fault=_fault(area, samples)) for area in areas], layout(grid, limit)


def _outline(grid: Grid, mask: Mask | None, first: Layout | None) -> Any:
    """Return the outline of the job's mask. A hull stays that of the first run."""
    if first and first.hull is not None and first.stored["crs"] == crs_name(grid.crs):
        return first.hull
    return mask and mask.geometry


def _fault(area: Area, samples: Samples) -> str | None:
    xy = samples.xy if area.near is None else samples.xy[area.near]
    if not len(xy):
        return "Its area has no sample within `region_buffer`. Widen that, or leave the region out."
    try:
        area.mask(xy, samples.crs, Notes())
    except InputError as error:
        return str(error)
    return None


def _window(grid: Grid, outline: Any) -> Grid:
    cells = grid.to_cells(shapely.get_coordinates(outline))
    size = np.array([grid.width, grid.height])
    first = np.clip(np.floor(cells.min(axis=0) + 1e-6), 0, size - 1).astype(int)
    width, height = (np.clip(np.ceil(cells.max(axis=0) - 1e-6), first + 1, size) - first).astype(int).tolist()
    (x, y), t = grid.to_map(first[None].astype(float))[0].tolist(), grid.transform
    return Grid(Affine(t.a, t.b, x, t.d, t.e, y), width, height, grid.crs)


def _near(outline: Any, grid: Grid, samples: Samples, buffer: float | str) -> Booleans:
    distance = to_metres(buffer, local=samples.crs is None)
    if on_sphere(samples.crs):
        return (
            GeodesicSearch(in_working_crs(np.array([outline]), grid.crs, samples.crs, "regions"))(samples.xy)
            <= distance
        )
    outline = transform_geometries(np.array([outline]), grid.crs, samples.crs)[0]
    shapely.prepare(outline)
    return np.asarray(shapely.dwithin(outline, shapely.points(samples.xy), distance))
