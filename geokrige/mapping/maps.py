"""The main job: fit, predict tile by tile, and write a folder of files."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from geokrige.errors import InputError, listed
from geokrige.gis.geotiff import RasterWriter, check_creation_options
from geokrige.gis.grid import Grid
from geokrige.gis.layout import lay_out
from geokrige.gis.levels import check_levels
from geokrige.gis.mask import Mask
from geokrige.gis.sources import source_files
from geokrige.mapping.outputs import RASTERS, MapFiles, MapResult, Written, describe_layer
from geokrige.model.fitting import FIT_GROUPS, prepare
from geokrige.model.model import Model
from geokrige.model.tiles import Cells, Runner, TilePredictor
from geokrige.model.validation import Validation, validate
from geokrige.notes import Notes
from geokrige.options import (
    ContourOptions,
    GridOptions,
    IntervalOptions,
    OutputOptions,
    RunOptions,
    ValidationOptions,
)
from geokrige.options.declaration import check_names, documents
from geokrige.parallel import limit_workers
from geokrige.progress import tracked
from geokrige.staging import check_outputs, staged
from geokrige.version import __version__

MAP_GROUPS = (GridOptions, IntervalOptions, ContourOptions, OutputOptions, RunOptions)


@documents(*MAP_GROUPS)
def make_map(source: Any, out: str | os.PathLike[str], **options: Any) -> dict[str, Path]:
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
    return map_source(source, Path(out), options).paths


def map_source(source: Any, out: Path, options: Mapping[str, Any]) -> MapResult:
    """Check all that can be checked, then fit and map."""
    check_names(options, *FIT_GROUPS, *MAP_GROUPS)
    grid_options, run = GridOptions.pick(options), RunOptions.pick(options)
    files = check_map_options(options)
    files = files.keeping_model(source, out)
    check_outputs(out, files.names, overwrite=run.overwrite)
    with limit_workers(run.workers):
        prepared = prepare(source, options)
        data = prepared.data
        data.covariates.check(on_grid=True)
        grid, mask = lay_out(grid_options, data.xy, data.crs, prepared.notes)
        inputs = (*data.inputs, *source_files(grid_options.mask), *source_files(grid_options.like))
        with staged(out, files.names, overwrite=run.overwrite, inputs=inputs) as folder:
            result = MapWriter(prepared.model(), grid, mask, files, options, prepared.notes).write(folder, out)
    if stale := files.left_over(out):
        prepared.notes.warn(f"{out} also holds {listed(stale)} from an earlier run, which may not match this map.")
    return result


def check_map_options(options: Mapping[str, Any]) -> MapFiles:
    """Refuse output options that are wrong whatever the data, and return the files that they ask for."""
    outputs, intervals = OutputOptions.pick(options), IntervalOptions.pick(options)
    check_levels(ContourOptions.pick(options))
    check_creation_options(outputs.creation_options)
    if not outputs.outputs:
        raise InputError("--outputs names nothing to write. Drop it, or name some.")
    return MapFiles(outputs.outputs, intervals.exceed, outputs.contour_format)


@dataclass(frozen=True, eq=False)
class MapWriter:
    """Writes one map's files."""

    model: Model
    grid: Grid
    mask: Mask | None
    files: MapFiles
    options: Mapping[str, Any]
    notes: Notes

    def write(self, folder: Path, final: Path, run: Runner | None = None) -> MapResult:
        """Write into ``folder``, whose files will move to ``final``."""
        wanted = self.files.outputs
        with TemporaryDirectory(dir=folder.parent) as scratch:
            rasters = self._write_rasters(folder, Path(scratch), run)
            validation = self._validation() if {"contours", "report"} & set(wanted) else None
            if "contours" in wanted:
                from geokrige.mapping.contour_files import write_contours

                levels = ContourOptions.pick(self.options)
                write_contours(folder, self.files.contour_format, self.model, self.grid, rasters, levels, validation)
        if "model" in wanted:
            self.model._write(folder / "model.json", final.absolute())
        return MapResult(self.model, self.grid, validation, self.files.paths(final), rasters.get("prediction"))

    def _write_rasters(self, folder: Path, scratch: Path, run: Runner | None) -> dict[str, Written]:
        """Stream the tiles to disk. Rasters that only the contours or the report need go to ``scratch``."""
        wanted, intervals = self.files.outputs, IntervalOptions.pick(self.options)
        needed = {*wanted, *(("prediction", "std_error") if {"contours", "report"} & set(wanted) else ())}
        cells = Cells(self.model._predictor, self.grid, self.mask)
        tiles = TilePredictor(cells, tuple(name for name in RASTERS if name in needed), intervals)
        if not tiles.names:
            return {}
        paths = {name: (folder if name in self.files.rasters else scratch) / f"{name}.tif" for name in tiles.names}
        titles = {name: describe_layer(name, self.model, intervals.level) for name in tiles.names}
        settings = {
            "creation_options": OutputOptions.pick(self.options).creation_options,
            "tags": {"TIFFTAG_SOFTWARE": f"geokrige {__version__}", "VARIOGRAM": str(self.model.variogram)},
        }
        with ExitStack() as stack:
            writers = {
                name: stack.enter_context(RasterWriter(path, self.grid, descriptions=[titles[name]], **settings))
                for name, path in paths.items()
            }
            for tile in tiles.tiles(self.notes, run):
                for name, values in tile.layers.items():
                    writers[name].write(tile.window, values)
            for writer in tracked(writers.values(), "Writing rasters", len(writers)):
                writer.finish()
        return {name: Written(paths[name], titles[name], w.minimum, w.maximum) for name, w in writers.items()}

    def _validation(self) -> Validation | None:
        try:
            return validate(
                self.model._predictor,
                ValidationOptions(),
                IntervalOptions.pick(self.options).level,
                self.notes,
            )
        except InputError as error:  # the map stands without it
            self.notes.warn(f"The map is not cross-validated. {error}")
            return None
