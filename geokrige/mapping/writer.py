"""Writing the files of one map into a folder."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from geokrige.errors import InputError
from geokrige.gis.crs.sphere import working_places
from geokrige.gis.raster.cf import Coordinate, as_length, length_unit
from geokrige.gis.raster.files import open_raster
from geokrige.gis.raster.geotiff import RasterWriter
from geokrige.gis.raster.netcdf import Variable, write_netcdf
from geokrige.gis.raster.slope import steepness
from geokrige.gis.vector.overlays import Overlay
from geokrige.kriging.patches.smooth import SmoothSolver
from geokrige.mapping import templating
from geokrige.mapping.outputs import RASTERS, MapFiles, MapResult, Written, read_band
from geokrige.mapping.styles import raster_style
from geokrige.mapping.titles import Subject
from geokrige.model.predict.changes import CHANGES
from geokrige.model.predict.flow import Arrows
from geokrige.model.predict.levels import Levels
from geokrige.model.predict.stacks import StackPredictor, attributes_of, title_of, units_of
from geokrige.model.predict.tally import Tally
from geokrige.model.predict.tiles import Cells, Runner, Tile, cell_probes
from geokrige.model.storage import model_file as storage
from geokrige.model.validate.baseline import loss_to_average
from geokrige.model.validate.held_out import HeldOut, hold_out
from geokrige.model.validate.validation import map_cautions, validation_of
from geokrige.options import ContourOptions, ValidationOptions
from geokrige.options.parsed import Options
from geokrige.plots.palettes import ColorScale, layer_kind, load_colors
from geokrige.runtime.arrays import Floats
from geokrige.runtime.memory import give_back
from geokrige.runtime.notes import Notes, silenced
from geokrige.runtime.parallel import beside
from geokrige.runtime.progress import tracked
from geokrige.version import __version__

# A map of more readings is validated only if an output shows the scores, since that takes seconds.
_ALWAYS_TESTED = 2000


@dataclass(frozen=True, eq=False)
class MapWriter:
    """Writes one map's files.

    Attributes
    ----------
    levels : Levels or None
        The time or depth of each band.
    notes : Notes
        Those of the map; the model keeps its own.
    command, inputs
        What the report says repeats the run, and the files that it read.
    """

    cells: Cells
    levels: Levels | None
    files: MapFiles
    options: Options
    notes: Notes
    command: str
    inputs: Sequence[Path]
    subject: Subject = field(default_factory=Subject)
    overlays: Sequence[Overlay] = ()

    @property
    def title(self) -> str:
        """What the report and the files' metadata call the map."""
        return self.subject.title(self.cells.model.title, self.options.output.title)

    @property
    def variogram(self) -> str:
        """What the files say of the variogram."""
        return str(self.cells.model.regression.variogram)

    def write(self, folder: Path, final: Path, run: Runner | None = None) -> MapResult:
        """Write into ``folder``, whose files will move to ``final``."""
        wanted, model, grid = self.files.outputs, self.cells.model, self.cells.grid
        with TemporaryDirectory(prefix=".", dir=folder) as scratch, beside() as start:
            if self.files.rasters:
                start(load_colors)
            of_fit = start(self._fit_pictures)  # while BLAS works on the tiles
            if run:  # a model that is being sent to a cluster must not change
                of_fit.result()
            elif self.files.illustrated and isinstance(solver := model.kriging.solver, SmoothSolver):
                solver.will_validate = True
            rasters = self._write_rasters(folder, Path(scratch), run)
            for name in self.files.rasters:
                style = raster_style(rasters[name].scale, None if name in CHANGES else self.levels)
                (folder / f"{name}.qml").write_text(style, encoding="utf-8")
            if "netcdf" in wanted:
                self._write_netcdf(folder / "surface.nc", rasters)
            mean = rasters.get("prediction")
            if self.files.illustrated:  # from here on, the prediction is what is drawn
                rasters["prediction"] = rasters[self.files.shown]
            maps = start(lambda: self._map_pictures(rasters))
            held = self._held_out() if self.files.illustrated or model.data.readings_in_all <= _ALWAYS_TESTED else None
            if loss := " ".join(loss_to_average(held)):
                self.notes.warn(loss, "worse_than_average")
            report = start(lambda: self._write_report(folder, of_fit.result() | maps.result(), rasters, held))
            if self.files.layers:  # GEOS and GDAL leave the GIL to the report
                from geokrige.mapping.contour_files import write_contours

                write_contours(folder, self.files, self.cells, self.levels, rasters, held, self.notes)
            if "report" in wanted:  # while its last pictures are drawn
                templating.load("report.html")
            report.result()
            if "figure" in wanted:
                self._write_figure(folder, rasters["prediction"], worse=bool(loss))
            unlike = self._applicability(rasters)
            if self.files.thumbnail:
                rasters["prediction"].write_thumbnail(folder / self.files.thumbnail)
        if "model" in wanted:
            storage.write(model, folder / "model.json", final.absolute(), self.notes)
        return MapResult(
            model,
            grid,
            validation_of(held) if held else None,
            self.files.paths(final),
            mean,
            self.levels,
            [*(map_cautions(held) if held else []), *unlike],
            loss,
            rasters.get("prediction"),
        )

    def _applicability(self, rasters: dict[str, Written]) -> list[str]:
        if "applicability" not in rasters or not self.cells.model.kriging.samples.learned:
            return []
        from geokrige.mapping.learned_report import applicability_finding, unlike_shares

        return [applicability_finding(unlike_shares(rasters["applicability"], self.levels))[0]]

    def _write_rasters(self, folder: Path, scratch: Path, run: Runner | None) -> dict[str, Written]:
        """Stream the tiles to disk. Rasters that only other outputs need go to ``scratch``."""
        intervals, model = self.options.intervals, self.cells.model
        needed = set(self.files.outputs)
        needed |= {"prediction", "std_error"} if self.files.illustrated or "netcdf" in needed else set()
        needed |= {"prediction"} if "gradient" in needed else set()
        needed |= {"applicability"} if "report" in needed and model.kriging.samples.learned else set()
        tiles = StackPredictor(self.cells, self.levels, tuple(name for name in RASTERS if name in needed), intervals)
        if not tiles.names:
            return {}
        rasters = self._stream(tiles.names, self._tiles(tiles, run), folder, scratch)
        if "gradient" in needed:
            rasters |= self._stream(["gradient"], self._gradient_tiles(rasters["prediction"]), folder, scratch)
        values = model.data.values
        if np.spacing(np.float32(np.abs(values).min())) > 0.001 * np.ptp(values) > 0:
            self.notes.warn(
                f"The values differ by only {np.ptp(values):.2g} around {values.mean():.3g}, which the seven digits of "
                "a float32 raster cannot show well. Subtract a round number from them first."
            )
        return rasters

    def _gradient_tiles(self, prediction: Written) -> Iterator[tuple[int, Tile]]:
        grid, data = self.cells.grid, self.cells.model.data

        def on_ground(xy: Floats) -> Floats:
            return data.coordinates(working_places(xy, grid.crs, data.crs))

        with open_raster(prediction.path) as raster:
            for band, window in product(range(raster.count), self.cells.windows()):
                slope = steepness(partial(read_band, raster, band), grid, window, on_ground)
                yield band, Tile(window, {"gradient": slope}, Tally())

    def _stream(
        self, names: Sequence[str], tiles: Iterator[tuple[int, Tile]], folder: Path, scratch: Path
    ) -> dict[str, Written]:
        """Write the named layers of some tiles, each with its band."""
        intervals, model = self.options.intervals, self.cells.model
        tags = {"TIFFTAG_SOFTWARE": f"geokrige {__version__}", "VARIOGRAM": self.variogram}
        tags |= {name.upper(): text for name, text in {"title": self.title, **self.subject.metadata}.items()}
        titles = {name: title_of(model, name, intervals.level, self.levels) for name in names}
        with ExitStack() as stack:
            writers = {}
            for name, title in titles.items():
                path = (folder if name in self.files.rasters else scratch) / f"{name}.tif"
                settings: dict[str, Any] = {"descriptions": [title], "tags": tags, "units": units_of(model, name)}
                if self.levels and name not in CHANGES:
                    settings |= {"descriptions": self.levels.labels, "tags": tags | {"TIFFTAG_IMAGEDESCRIPTION": title}}
                chosen = self.options.output.creation_options
                writers[name] = stack.enter_context(
                    RasterWriter(path, self.cells.grid, creation_options=chosen, **settings)
                )
            for done, (band, tile) in enumerate(tiles, 1):
                for name, values in tile.layers.items():
                    writers[name].write(tile.window, values, band + 1)
                if done % 16 == 0:
                    give_back()
            for writer in tracked(writers.values(), "Writing rasters", len(writers)):
                writer.finish()
        return {name: self._written(name, titles[name], w.path, w.minimum, w.maximum) for name, w in writers.items()}

    def _tiles(self, tiles: StackPredictor, run: Runner | None) -> Iterator[tuple[int, Tile]]:
        return tiles.tiles(self.notes, run)

    def _write_netcdf(self, path: Path, rasters: dict[str, Written]) -> None:
        model, levels, level = self.cells.model, self.levels, self.options.intervals.level
        variables = {
            name: Variable(raster.path, attributes_of(model, name, level, levels), bool(levels) and name not in CHANGES)
            for name, raster in rasters.items()
        }
        stated = {"title": self.title, "source": f"geokrige {__version__}", "history": self.command}
        stated |= {"variogram": self.variogram, **self.subject.metadata}
        write_netcdf(path, self.cells.grid, variables, self._netcdf_axis(levels) if levels else None, stated)

    def _netcdf_axis(self, levels: Levels) -> Coordinate:
        if levels.name != "depth":
            return levels.coordinate
        if not (unit := length_unit(column := levels.axis.columns[0])):
            self.notes.say(
                "surface.nc must give the depths a unit, and says metres. For another, end the column's name in it, "
                f"as in {column}_cm or {column}_ft."
            )
        return as_length(levels.coordinate, "depth", unit)

    def _fit_pictures(self) -> dict[str, str]:
        if "report" not in self.files.outputs:
            return {}
        from geokrige.mapping.report import fit_pictures

        return fit_pictures(self.cells.model)

    def _map_pictures(self, rasters: dict[str, Written]) -> dict[str, str]:
        if "report" not in self.files.outputs:
            return {}
        from geokrige.mapping.report import map_pictures

        return map_pictures(self.cells.model, self.cells.grid, self.levels, rasters, self.overlays)

    def _write_report(
        self, folder: Path, drawn: dict[str, str], rasters: dict[str, Written], held: HeldOut | None
    ) -> None:
        if "report" in self.files.outputs:
            from geokrige.mapping.report import write_report

            record = (held, self.cells.model.notes + self.notes, self.command, self.inputs, self.options.intervals)
            write_report(
                folder / "report.html",
                self.title,
                drawn,
                self.cells.model,
                self.cells.grid,
                self.levels,
                rasters,
                *record,
                self.overlays,
            )

    def _write_figure(self, folder: Path, raster: Written, *, worse: bool) -> None:
        from geokrige.mapping.figure import legible, pages, write_figure

        arrows = Arrows.over(self.cells) if "gradient" in self.files.outputs else None
        raster = legible(raster, self.cells.grid, self.options.contours, self.notes)
        sheets = pages(self.cells, self.levels, raster, self.title, self.overlays, arrows, worse=worse)
        write_figure(folder, sheets, self.cells, self.notes)

    def _written(self, name: str, title: str, path: Path, low: float, high: float) -> Written:
        """Settle a raster's colours and contour levels. The options are for those in the prediction's units."""
        kind = layer_kind(name, self.cells.model.transform.name == "indicator")
        options = self.options.contours if kind == "value" or name == "prediction" else ContourOptions()
        samples = self.cells.model.at_samples()["value"] if options.color_scale == "log" else np.empty(0)
        with nullcontext() if name == self.files.shown else silenced():
            notes = self.notes if name == self.files.shown else Notes()
            scale = ColorScale.chosen(kind, low, high, options, samples, notes)
        contoured = self.files.illustrated and name in (self.files.shown, "std_error", "change")
        return Written(path, title, low, high, scale, scale.levels(low, high, options) if contoured else np.empty(0))

    def _held_out(self) -> HeldOut | None:
        level, cells = self.options.intervals.level, self.cells
        probes = cell_probes(cells.model.data, cells.grid, cells.mask)
        try:
            return hold_out(cells.model, None, ValidationOptions(), level, probes, self.notes)
        except InputError as error:  # the map stands without it
            self.notes.warn(f"The map is not cross-validated. {error}")
            return None
