"""The main job: fit, predict tile by tile, and write a folder of files."""

import os
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from geokrige.errors import InputError, listed
from geokrige.gis.grid.cells import Grid
from geokrige.gis.grid.mask import Mask
from geokrige.gis.grid.round_numbers import check_levels
from geokrige.gis.map_area import grid_files, lay_out
from geokrige.gis.raster.geotiff import check_creation_options
from geokrige.gis.raster.netcdf import check_netcdf
from geokrige.gis.sources import source_files
from geokrige.gis.vector.overlays import overlay_files, read_overlays
from geokrige.kriging.loading import loading_loops
from geokrige.mapping.outputs import MapFiles, MapResult
from geokrige.mapping.room import check_map_room
from geokrige.mapping.writer import MapWriter
from geokrige.model.data.model_data import ModelData
from geokrige.model.fit.along import compare_with_mask
from geokrige.model.fitting import fit_model, read_source
from geokrige.model.model import Model, fitted_of
from geokrige.model.predict.levels import Levels, choose_levels
from geokrige.model.predict.tiles import Cells, cell_points
from geokrige.model.refusals import check_cells, check_map
from geokrige.options import FIT_GROUPS, MAP_GROUPS
from geokrige.options.command_line import command_line
from geokrige.options.declaration import documented
from geokrige.options.parsed import Options
from geokrige.options.signatures import MakeMapKeywords
from geokrige.runtime.cluster import connected
from geokrige.runtime.notes import Notes
from geokrige.runtime.parallel import limit_workers
from geokrige.runtime.staging import check_outputs, staged

ALL_GROUPS = (*FIT_GROUPS, *MAP_GROUPS)


@documented
def make_map(
    source: Any, out: str | os.PathLike[str], *, value: str | None = None, **options: Unpack[MakeMapKeywords]
) -> dict[str, Path]:
    """Predict a grid of any size, and write its rasters, contours, styles, model and report.

    Parameters
    ----------
    source : Model, or what `fit` and `load` take
        With samples, give the options of `fit` too.
    out : path
        The folder to write to.

    Returns
    -------
    dict
        The path of each output by its name, such as "prediction" and "contours".
    """
    return map_source(source, Path(out), Options.parse(options, MakeMapKeywords, value=value)).paths


def map_source(source: Any, out: Path, options: Options) -> MapResult:
    """Check all that can be checked, then fit and map."""
    run, notes = options.run, Notes()
    if out.suffix.lower() in (".tif", ".tiff", ".gpkg", ".shp") and not out.is_dir():
        raise InputError(f"`out` is the folder for all of a map's files. Give {out.with_suffix('')} instead.")
    files = check_map_options(options)
    own = fitted_of(source).data.files if isinstance(source, Model) else source_files(source)
    files = files.keeping_model(own, out)
    check_outputs(out, files.names, overwrite=run.overwrite)
    named = out / "model.json" if isinstance(source, Model) else source
    command = command_line(["map", named, "--out", out], *options.among(*ALL_GROUPS))
    with limit_workers(run.workers), connected(options.cluster.scheduler) as cluster, ExitStack() as stack:
        data, saved = read_source(source, options)
        stack.callback(data.covariates.close)
        files = replace(files, screened=True) if saved and saved.screened else files
        check_map(saved, options)
        grid, mask = lay_out(options.grid, data.xy, data.crs, notes, data.source_crs)
        levels = check_layout(data, grid, mask, options, notes)
        check_map_room(out, files, grid, mask, len(levels or [0]), options, notes)
        overlays = read_overlays(options.output.overlay, grid, data.source_crs, notes)
        inputs = (*data.inputs, *overlay_files(options.output.overlay), *grid_files(options.grid))
        loops = loading_loops(0 if saved and levels else data.n)  # a fitted series has few places, if many readings
        with staged(out, files.names, overwrite=run.overwrite, inputs=inputs) as folder, loops:
            model = fit_model(data, saved, options)
            cells = Cells(model, grid, mask, cell_points(model, grid, options.block, notes))
            writer = MapWriter(cells, levels, files, options, notes, command, inputs, overlays=overlays)
            result = writer.write(folder, out, cluster.run if cluster else None)
    if stale := files.left_over(out):
        notes.warn(f"{out} also holds {listed(stale)} from an earlier run, which may not match this map.")
    return result


def check_layout(data: ModelData, grid: Grid, mask: Mask | None, options: Options, notes: Notes) -> Levels | None:
    """Refuse a grid or levels that cannot be mapped, and return the levels."""
    levels = choose_levels(data, options, notes)
    check_cells(data, grid, mask)
    if "applicability" in options.output.outputs and not data.covariates.learned:
        raise InputError(
            "The applicability is that of a learned trend, and this model has none. Give `learn_from` covariates that "
            "vary among the samples, or drop applicability from `outputs`."
        )
    if mask is not None:
        compare_with_mask(data, mask.geometry, grid, notes)
    if "netcdf" in options.output.outputs:
        check_netcdf(grid)
    return levels


def check_map_options(options: Options) -> MapFiles:
    """Refuse output options that are wrong whatever the data, and return the files that they ask for."""
    outputs, intervals = options.output, options.intervals
    check_levels(options.contours)
    check_creation_options(outputs.creation_options)
    if not outputs.outputs:
        raise InputError("`outputs` names nothing to write. Drop it, or name some.")
    if outputs.overlay and not {"figure", "report"} & set(outputs.outputs):
        raise InputError("`overlay` is drawn on the figure and in the report. Name one in `outputs`, or drop it.")
    shown = "median" if outputs.show == "median" else "prediction"
    named = (*outputs.outputs, *["median"] * (shown == "median"))
    return MapFiles(
        named,
        intervals.exceed,
        outputs.contour_format,
        bool(options.change.change),
        screened=options.model.screen,
        shown=shown,
    )
