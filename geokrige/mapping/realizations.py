"""Streaming realisations to disk, with what they say about zones."""

import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import shapely
from rasterio.windows import Window

from geokrige.errors import InputError, counted, listed
from geokrige.gis.map_area import grid_files, lay_out
from geokrige.gis.raster.files import small_cache
from geokrige.gis.raster.geotiff import RasterWriter, check_creation_options
from geokrige.gis.sources import source_files
from geokrige.gis.vector.polygons import read_geometries
from geokrige.gis.vector.writing import write_csv, write_layer
from geokrige.kriging.simulation.realizations import MOST_PLACES
from geokrige.mapping.room import check_realizations_room
from geokrige.mapping.styles import raster_style
from geokrige.mapping.unconditional import Unconditional
from geokrige.model.data.model_data import ModelData
from geokrige.model.fit.fitted import FittedModel
from geokrige.model.fitting import fit_model, read_source
from geokrige.model.predict import simulation
from geokrige.model.predict.levels import Levels, choose_levels
from geokrige.model.predict.targets import (
    check_single_points,
    conditioned_on_targets,
    read_targets,
    targets_along,
    with_columns,
)
from geokrige.model.predict.tiles import Cells
from geokrige.model.predict.zones import Zones, upward
from geokrige.model.refusals import check_cells, check_simulation, check_targets
from geokrige.options import DatumOptions
from geokrige.options.declaration import documented
from geokrige.options.parsed import Options
from geokrige.options.signatures import MakeSimulationKeywords
from geokrige.plots.palettes import ColorScale, load_colors
from geokrige.runtime.machine import check_memory
from geokrige.runtime.notes import Notes
from geokrige.runtime.parallel import beside, limit_workers
from geokrige.runtime.staging import check_outputs, staged

#: A GeoPackage's table has at most 2,000 columns.
_MOST_AT_POINTS = 1500
_MOST_ZONES_SHOWN = 30
#: The least memory for one realisation of each, in the table that is held until it is written.
_BYTES_A_POINT, _BYTES_A_ZONE = 24, 80


@dataclass(frozen=True, eq=False)
class SimulationResult:
    """The files of a simulation, and the figures of any zones as a DataFrame."""

    paths: dict[str, Path]
    zones: Any

    def summary(self) -> str:
        """Return the zones' table and the paths, for the terminal."""
        lines = []
        if self.zones is not None:
            shown = self.zones.head(_MOST_ZONES_SHOWN).reset_index()
            lines.append(shown.to_string(index=False, float_format=_plainly, na_rep="-"))
            if more := len(self.zones) - len(shown):
                lines.append(f"... and {more:,} more")
            lines.append("")
        return "\n".join([*lines, *map(str, self.paths.values())])


def _plainly(number: float) -> str:
    return f"{number:.0f}" if 1e4 <= abs(number) < 1e15 else f"{number:.5g}"


@documented
def make_simulation(
    source: Any,
    out: str | os.PathLike[str],
    *,
    value: str | None = None,
    at: Any = None,
    zones: Any = None,
    creation_options: Mapping[str, Any] | Iterable[str] | None = None,
    **options: Unpack[MakeSimulationKeywords],
) -> dict[str, Path]:
    """Write realisations: ``realizations.tif`` with a band each, or at points ``realizations.gpkg``.

    With a time or a depth they are drawn jointly, and each level has its file, as in ``realizations_2020-04-01.tif``.

    Parameters
    ----------
    source : Model, what `fit` and `load` take, or None
        With samples, give the options of `fit` too. None draws unconditional fields, from ``variogram`` with all its
        numbers, any ``mean``, and a grid from ``like``, or from ``crs`` with ``bounds`` or ``mask``.
    out : path
        The folder to write to.
    at : layer of points, optional
    zones : layer of polygons, optional
        Also write ``zones.gpkg``, with the distribution of each one's mean and of its area above each ``exceed``,
        and ``zones.csv`` with those in each realisation. If nothing else sets the extent, the zones are the mask.

    Returns
    -------
    dict
        The path of each output: "realizations" or each such file's stem, and "zones" and "zone_realizations".
    """
    parsed = Options.parse(options, MakeSimulationKeywords, value=value, creation_options=creation_options)
    return simulate_source(source, Path(out), at, zones, parsed).paths


def simulate_source(source: Any, out: Path, at: Any, zones: Any, options: Options) -> SimulationResult:
    """Check all that can be checked, then fit and simulate."""
    run, chosen, intervals = options.run, options.simulation, options.intervals
    check_creation_options(options.output.creation_options)
    if intervals.exceed and zones is None:
        raise InputError("`exceed` gives the area above a value in each zone. Add `zones`, or use `geokrige map`.")
    if options.zones.zone_field is not None and zones is None:
        raise InputError("`zone_field` names the zones. Add `zones`, or drop it.")
    if at is not None and (zones is not None or source is None or chosen.realizations > _MOST_AT_POINTS):
        raise InputError(f"`at` needs samples, and takes no `zones` and at most {_MOST_AT_POINTS:,} `realizations`.")
    if source is None and (datum := options.given_in(DatumOptions)):
        raise InputError(f"`{min(datum)}` needs samples. Without them, drop it.")
    if zones is not None and not options.grid.changed().keys() & {"mask", "bounds", "like"}:
        options = options.updated(mask=zones)

    with limit_workers(run.workers), ExitStack() as stack:
        notes, levels = Notes(), None
        data, saved = (Unconditional.of(options, notes), None) if source is None else read_source(source, options)
        if isinstance(data, Unconditional):
            levels = data.levels
        else:
            stack.callback(data.covariates.close)
            check_simulation(data, saved, options)
            levels = choose_levels(data, options, notes) if at is None else None
        stems = _stems(levels)
        names = {stem: f"{stem}.{'tif' if at is None else 'gpkg'}" for stem in stems}
        names |= {} if zones is None else {"zones": "zones.gpkg", "zone_realizations": "zones.csv"}
        files = [*names.values(), *(f"{stem}.qml" for stem in stems if at is None)]
        check_outputs(out, files, overwrite=run.overwrite)
        own = data.inputs if isinstance(data, ModelData) else ()
        inputs, figures = (*own, *source_files(at), *source_files(zones), *grid_files(options.grid)), None
        with staged(out, files, overwrite=run.overwrite, inputs=inputs) as folder:
            if isinstance(data, ModelData) and at is not None:
                _write_points(data, saved, at, folder / names["realizations"], options)
            else:
                figures = _write_grid(data, saved, levels, zones, folder, options, notes)
    if stale := sorted(path.name for path in out.glob("realizations*.tif") if path.name not in files):
        notes.warn(f"{out} also holds {listed(stale)} from an earlier run, which were not drawn with these.")
    return SimulationResult({key: out / name for key, name in names.items()}, figures)


def _stems(levels: Levels | None) -> list[str]:
    """Return the names of the rasters, without the colons that Windows forbids."""
    return [f"realizations_{label.replace(':', '')}" for label in levels.labels] if levels else ["realizations"]


def _check_table(rows: int, name: str, size: int, levelled: bool, options: Options) -> None:
    count = options.simulation.realizations
    what = f"{counted(count, 'realisation')} of {rows:,} {name}{', with all their levels,' * levelled}"
    check_memory(size * rows * count, what, f"Give fewer `realizations` or {name}.")


def _write_points(data: ModelData, saved: FittedModel | None, at: Any, path: Path, options: Options) -> None:
    simulation.check_points_alone(options.grid)
    notes = Notes()
    frame = given = read_targets(at, data, options, notes)
    check_single_points(frame)
    check_targets(data, frame)
    frame, levels = targets_along(frame, data, options, notes)
    if len(frame) > MOST_PLACES:
        raise InputError(f"{len(frame):,} targets are over the limit of {MOST_PLACES:,} for a simulation. Give fewer.")
    _check_table(len(frame), "targets", _BYTES_A_POINT, bool(options.levels.changed()), options)
    model = conditioned_on_targets(fit_model(data, saved, options), given, options, notes)
    nodes = simulation.point_nodes(model, frame, levels, notes)
    values = np.vstack(list(simulation.realize(model, nodes, options.simulation, notes)))
    write_layer(with_columns(frame, {f"sim_{i}": row for i, row in enumerate(values, 1)}, notes), path)


def _write_grid(
    data: ModelData | Unconditional,
    saved: FittedModel | None,
    levels: Levels | None,
    polygons: Any,
    folder: Path,
    options: Options,
    notes: Notes,
) -> Any:
    """Write the rasters and the files of any zones. Return the zones' figures."""
    chosen, zones = options.simulation, None
    if isinstance(data, ModelData):
        grid, mask = lay_out(options.grid, data.xy, data.crs, notes, data.source_crs)
    else:
        grid, mask = data.grid, data.mask
        if isinstance(polygons, shapely.Geometry):  # the user does not know the working CRS
            polygons = read_geometries(polygons, data.source_crs, "`zones`")
    simulation.check_size(grid, levels)
    check_realizations_room(folder.parent, grid, mask, len(levels or [0]), options)
    if polygons is not None:
        zones = Zones.read(polygons, grid, data.crs, options, data.source_crs, upward(options)).through(levels, notes)
        _check_table(len(zones.frame), "zones", _BYTES_A_ZONE, levels is not None, options)
    if isinstance(data, ModelData):
        check_cells(data, grid, mask)
        model = fit_model(data, saved, options)
        nodes = simulation.grid_nodes(Cells(model, grid, mask, None), levels, notes)
        batches = simulation.realize(model, nodes, chosen, notes)
    else:
        batches = data.realize(chosen)
    titles = [f"realization {number + 1}" for number in range(chosen.realizations)]
    settings: dict[str, Any] = {
        "creation_options": options.output.creation_options,
        "tags": {"SEED": chosen.seed},
        "units": options.uncertainty.units or (saved.units if saved else None),
    }
    measures, done = [], 0
    with closing(batches), small_cache(), ExitStack() as stack:
        paths = [folder / f"{stem}.tif" for stem in _stems(levels)]
        writers = [stack.enter_context(RasterWriter(path, grid, descriptions=titles, **settings)) for path in paths]
        for fields in batches:
            for band, writer in enumerate(writers):
                writer.write(Window(0, 0, grid.width, grid.height), fields[:, band] if levels else fields, done + 1)
            measures += [zones.measure(fields)] if zones else []
            if not done:
                extremes = np.nanquantile(fields[0], [0.01, 0.99]).tolist()
            done += len(fields)
            del fields
        with beside() as start:
            start(load_colors)
            for writer in writers:
                writer.finish()
    # Without a style, QGIS would show three realisations as red, green and blue.
    for path in paths:
        path.with_suffix(".qml").write_text(raster_style(ColorScale.of("value", *extremes)), encoding="utf-8")
    if zones is None:
        return None
    summary = zones.summary(measures, notes).rename_axis("zone")
    write_layer(summary.reset_index(drop="zone" in summary), folder / "zones.gpkg")
    write_csv(zones.table(measures), folder / "zones.csv")
    return summary.iloc[:, len(zones.frame.columns) - len(zones.keys) :]
