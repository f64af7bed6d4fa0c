"""The vector layers of a map: contours, bands and samples."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from geokrige.arrays import Floats
from geokrige.gis.contours import band_batches, line_batches
from geokrige.gis.grid import Grid
from geokrige.gis.levels import round_levels
from geokrige.gis.raster_files import open_raster
from geokrige.gis.vector_output import write_layer
from geokrige.mapping.outputs import Written
from geokrige.model.model import Model
from geokrige.model.validation import Validation
from geokrige.options import ContourOptions
from geokrige.parallel import batches


def write_contours(
    folder: Path,
    suffix: str,
    model: Model,
    grid: Grid,
    rasters: Mapping[str, Written],
    options: ContourOptions,
    validation: Validation | None,
) -> None:
    """Write the four layers: to one GeoPackage, or in other formats to a file each."""

    def write(layer: str, frames: Iterable[Any], kind: str) -> None:
        path = folder / f"{'contours' if suffix == 'gpkg' else layer}.{suffix}"
        for i, frame in enumerate(frames):
            write_layer(frame, path, layer=layer, append=i > 0, geometry_type=kind)

    prediction, error = rasters["prediction"], rasters["std_error"]
    levels = round_levels(prediction.low, prediction.high, options)
    with open_raster(prediction.path) as values, open_raster(error.path) as errors:

        def read_values(window: Any) -> Floats:
            return np.asarray(values.read(1, window=window))

        error_levels = round_levels(error.low, error.high, ContourOptions())
        write("contours", line_batches(read_values, grid, levels), "LineString")
        write(
            "std_error_contours",
            line_batches(lambda w: errors.read(1, window=w), grid, error_levels),
            "LineString",
        )
        write("bands", band_batches(read_values, grid, levels, prediction.low, prediction.high), "Polygon")

    data, columns = model._data, model._predictor.at_samples()
    for name, source in (("cv_error", "residual"), ("cv_z_score", "z_score")):
        columns[name] = validation._columns[source] if validation else np.full(model.n, np.nan)
    parts = batches(model.n, 200_000)
    layers = (data.subset(p).layer(grid.crs, **{k: v[p] for k, v in columns.items()}).reset_index() for p in parts)
    write("samples", layers, "Point")
