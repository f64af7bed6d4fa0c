"""The vector layers of a map: contours, bands, samples and arrows, with their styles."""

import re
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from geokrige.gis.crs.longitudes import full_turn, wrap
from geokrige.gis.crs.sphere import on_sphere
from geokrige.gis.grid.cells import Grid
from geokrige.gis.raster.contour_tiles import Reader
from geokrige.gis.raster.contours import band_batches, line_batches
from geokrige.gis.raster.files import open_raster
from geokrige.gis.vector.writing import write_layer
from geokrige.mapping import styles
from geokrige.mapping.outputs import MapFiles, Written, read_band
from geokrige.model.data.model_data import ModelData
from geokrige.model.data.surfaces import datum_of
from geokrige.model.fit.fitted import FittedModel
from geokrige.model.predict.flow import Arrows
from geokrige.model.predict.levels import Levels
from geokrige.model.predict.tiles import Cells
from geokrige.model.validate.held_out import HeldOut
from geokrige.model.validate.validation import validation_of
from geokrige.options.units import format_distance
from geokrige.plots.palettes import index_levels
from geokrige.runtime.memory import give_back
from geokrige.runtime.notes import Notes
from geokrige.runtime.parallel import batches
from geokrige.runtime.progress import tracked


def write_contours(
    folder: Path,
    files: MapFiles,
    cells: Cells,
    levels: Levels | None,
    rasters: Mapping[str, Written],
    held: HeldOut | None,
    notes: Notes,
) -> None:
    """Write the layers: to one GeoPackage, or in other formats to a file and a style file each."""
    suffix = files.contour_format
    layers = _of_contours(cells, levels, rasters, held) if "contours" in files.layers else {}
    if "flow" in files.layers:
        arrows = Arrows.over(cells)
        distance = format_distance(arrows.distance, local=cells.model.data.local)
        notes.say(f"Flow: each arrow points down the slope over {distance}, and is faint if it could point anywhere.")
        if arrows.caveat:
            notes.warn(f"{arrows.caveat} For the way that water flows, make a map without `above` or `below`.")
        if not cells.model.data.local and re.search(r"\b(ft|feet|usft)\b", cells.model.units or "", re.IGNORECASE):
            notes.warn("Gradients are in feet per metre, as all distances are metres. For ft/ft, multiply by 0.3048.")
        elif not cells.model.data.local:
            notes.say(f"Gradients are in {cells.model.units or 'the units of the value'} per metre.")
        style = styles.flow_style("azimuth_std_error"[: 10 if suffix == "shp" else None], distance, levels)
        layers["flow"] = (_flow(arrows, levels), "Point", style)
    for name, (frames, kind, style) in tracked(layers.items(), "Contouring", len(layers)):
        path = folder / f"{'contours' if suffix == 'gpkg' else name}.{suffix}"
        with closing(frames):  # else a failure leaves the raster open, and its folder cannot be removed
            for i, frame in enumerate(frames):
                frame = _for_shapefile(frame) if suffix == "shp" else frame
                write_layer(frame, path, layer=name, append=i > 0, geometry_type=kind, notes=notes)
        if suffix != "gpkg":
            path.with_suffix(".qml").write_text(style, encoding="utf-8")
    if suffix == "gpkg":
        styles.embed_styles(folder / "contours.gpkg", {name: layer[2] for name, layer in layers.items()})


def _of_contours(
    cells: Cells, levels: Levels | None, rasters: Mapping[str, Written], held: HeldOut | None
) -> dict[str, tuple[Generator[Any], str, str]]:
    """Return each layer's batches of features, their kind, and its style."""
    model, grid, prediction, error = cells.model, cells.grid, rasters["prediction"], rasters["std_error"]
    edges, typical = np.r_[prediction.low, prediction.levels, prediction.high], (held and validation_of(held).rmse) or 1

    def of_each_band(trace: Callable[[Written, Reader, Grid], Iterator[Any]], raster: Written) -> Generator[Any]:
        with open_raster(raster.path) as dataset:
            for band in range(dataset.count):
                for frame in trace(raster, partial(read_band, dataset, band), grid):
                    yield _with_level(frame, levels, band) if levels and raster is not rasters.get("change") else frame

    layers: dict[str, tuple[Generator[Any], str, str]] = {
        "contours": (of_each_band(_lines, prediction), "LineString", styles.contour_style("#2b2b2b", levels)),
        "std_error_contours": (of_each_band(_lines, error), "LineString", styles.contour_style("#6a2c70", levels)),
        "bands": (of_each_band(_bands, prediction), "Polygon", styles.band_style(edges, prediction.scale, levels)),
        "samples": (_samples(model, grid, held), "Point", styles.sample_style(typical, levels)),
    }
    if screened := model.screened:
        layers["screened"] = (_points(screened.data, grid, screened.columns), "Point", styles.screened_style())
    if change := rasters.get("change"):
        layers["change_contours"] = (of_each_band(_lines, change), "LineString", styles.contour_style("#2b2b2b", None))
    return layers


def _flow(arrows: Arrows, levels: Levels | None) -> Generator[Any]:
    import geopandas as gpd

    for band, level in enumerate(levels.values if levels else [None]):
        xy, fields = arrows.on_level(level)
        frame = gpd.GeoDataFrame(fields, geometry=shapely.points(xy), crs=arrows.cells.grid.crs)
        yield _with_level(frame, levels, band) if levels else frame


def _lines(raster: Written, read: Reader, grid: Grid) -> Iterator[Any]:
    heavy = raster.levels[index_levels(raster.levels)]
    for frame in line_batches(read, grid, raster.levels):
        yield frame.assign(is_index=frame["level"].isin(heavy).astype("int32"))


def _bands(raster: Written, read: Reader, grid: Grid) -> Iterator[Any]:
    return band_batches(read, grid, raster.levels, raster.low, raster.high)


def _with_level(frame: Any, levels: Levels, band: int) -> Any:
    """Add the time or depth, and for a time slider the date until which the contours are shown."""
    rows = np.full(len(frame), band)
    if not levels.axis.dated:
        return frame.assign(**{levels.name: levels.column(rows)})
    return frame.assign(time=levels.column(rows), until=levels.column(rows, ends=True))


def _for_shapefile(frame: Any) -> Any:
    """Write date-times in ISO 8601, which QGIS's slider reads. The format has a type only for days."""
    moments = [name for name in frame if frame[name].dtype == "datetime64[ms]"]
    return frame.assign(**{name: np.datetime_as_string(frame[name].to_numpy()).astype(object) for name in moments})


def _samples(model: FittedModel, grid: Grid, held: HeldOut | None) -> Generator[Any]:
    columns = model.at_samples()
    for name, source in (("cv_error", "residual"), ("cv_z_score", "z_score")):
        columns[name] = datum_of(model.data)[1] * held.columns[source] if held else np.full(model.data.n, np.nan)
    give_back()
    yield from _points(model.data, grid, columns)


def _points(data: ModelData, grid: Grid, columns: dict[str, Any]) -> Generator[Any]:
    # GDAL indexes a layer's first rows at once, and any later ones three times as slowly.
    for part in batches(data.n, 500_000) if data.n else [slice(0)]:
        layer = data.subset(part).layer(grid.crs, **{k: v[part] for k, v in columns.items()}).reset_index()
        if on_sphere(data.crs):  # on the grid's side of the antimeridian, and nowhere if it cannot show them
            xy = wrap(
                layer.get_coordinates().reindex(layer.index).to_numpy(), grid.corners[:, 0].mean(), full_turn(grid.crs)
            )
            layer = layer.set_geometry(np.where(np.isnan(xy[:, 0]), np.array(None), shapely.points(xy)), crs=grid.crs)
        yield layer
