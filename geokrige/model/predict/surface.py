"""A predicted grid in memory."""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from typing import Any, Unpack

import numpy as np
import pandas as pd

from geokrige.errors import GeokrigeError, InputError, choices_hint
from geokrige.gis.crs.systems import crs_label, transform_xy
from geokrige.gis.grid.cells import Grid
from geokrige.gis.grid.round_numbers import check_levels
from geokrige.gis.map_area import lay_out, like_array
from geokrige.gis.raster.arrays import north_up
from geokrige.gis.raster.cf import grid_coordinates, grid_mapping
from geokrige.model.data.model_data import ModelData
from geokrige.model.fit.fitted import FittedModel
from geokrige.model.predict.changes import CHANGES
from geokrige.model.predict.levels import Levels, choose_levels
from geokrige.model.predict.stacks import StackPredictor, attributes_of, title_of
from geokrige.model.predict.tiles import Cells, cell_points
from geokrige.options import EXTRA_OUTPUTS, ContourOptions
from geokrige.options.declaration import documented
from geokrige.options.keywords import ContourKeywords
from geokrige.options.parsed import Options
from geokrige.plots.palettes import ColorScale, layer_kind
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes
from geokrige.runtime.parallel import limit_workers
from geokrige.variogram.network import distinct

#: The most cells of a grid in memory: 2.4 GB.
_MOST_CELLS_IN_MEMORY = 50_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Surface:
    """Results on a grid: arrays (rows, columns) with NaN for nodata, in the value's own units.

    If the model has a time or a depth they are (levels, rows, columns), but for the change and its standard error.

    Attributes
    ----------
    grid : Grid
    layers : mapping
        prediction, std_error, trend, median, lower, upper, and any exceed_VALUE, change, change_std_error and
        applicability; also ``surface[name]``.
    """

    grid: Grid
    layers: Mapping[str, Floats]
    _model: FittedModel
    _level: float
    _levels: Levels | None = None
    _like: Any = None

    @property
    def levels(self) -> Any:
        """The times or depths along the leading axis, as an array of dates or numbers; None if there is none."""
        return self._levels.shown if self._levels else None

    @property
    def prediction(self) -> Floats:
        """The expected value in each cell."""
        return self["prediction"]

    @property
    def std_error(self) -> Floats:
        """The standard error of the prediction."""
        return self["std_error"]

    def __getitem__(self, name: str) -> Floats:
        if name not in self.layers:
            raise InputError(f"The surface has no layer {name!r}. {choices_hint(name, self.layers, 'Its layers')}")
        return self.layers[name]

    @documented
    def contours(self, layer: str = "prediction", *, bands: bool = False, **options: Unpack[ContourKeywords]) -> Any:
        """Return a GeoDataFrame of lines with their level, or with ``bands`` of polygons with lower and upper.

        With a time or a depth, all levels have their contours, and a column says which.
        """
        from geokrige.gis.raster.contours import contour_bands, contour_lines

        chosen = Options.parse(options, ContourKeywords).contours
        values = self[layer]
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        levels = self._scale(layer, chosen).levels(low, high, chosen)

        def traced(one: Floats) -> Any:
            arguments = (lambda window: one[window.toslices()], self.grid, levels)
            return contour_bands(*arguments, low, high) if bands else contour_lines(*arguments)

        if not self._levels or values.ndim == 2:
            return traced(values)
        frames = list(map(traced, values))
        column = self._levels.column(np.repeat(np.arange(len(frames)), list(map(len, frames))))
        return pd.concat(frames, ignore_index=True).assign(**{self._levels.name: column})

    @documented
    def plot(
        self,
        layer: str = "prediction",
        ax: Any = None,
        *,
        index: int = 0,
        contours: bool = True,
        samples: bool = True,
        **options: Unpack[ContourKeywords],
    ) -> Any:
        """Draw a layer as a map with contours, samples, legend and scale bar. Return the Axes.

        ``index`` picks one of several times or depths, which all have the same colours.
        """
        from geokrige.plots.figures import given_or_new
        from geokrige.plots.maps import plot_map

        chosen = Options.parse(options, ContourKeywords).contours
        values, model = self[layer], self._model
        extremes = float(np.nanmin(values)), float(np.nanmax(values))
        scale = self._scale(layer, chosen)
        levels = scale.levels(*extremes, chosen) if contours else np.empty(0)
        places = sample_places(model.data, self.grid) if samples else None
        title = title_of(model, layer, self._level, self._levels)
        if self._levels and values.ndim == 3:
            if not -len(values) <= index < len(values):
                raise InputError(f"`index` is {index}, but the surface has {self._levels}. Count them from 0.")
            values, title = values[index], f"{title}, {self._levels.at(index)}"
        return plot_map(given_or_new(ax), values, self.grid, scale, title, levels, places)

    def _scale(self, layer: str, chosen: ContourOptions) -> ColorScale:
        check_levels(chosen)
        kind, values = layer_kind(layer, self._model.transform.name == "indicator"), self[layer]
        extremes = float(np.nanmin(values)), float(np.nanmax(values))
        samples = self._model.at_samples()["value"] if kind == "value" else values
        return ColorScale.chosen(kind, *extremes, chosen, samples, Notes())

    def to_xarray(self) -> Any:
        """Return a Dataset with a variable for each layer, and the CRS and transform that rioxarray reads.

        On the grid of ``like`` it has that raster's coordinates, with their names and order, so the two align.
        """
        try:
            import xarray
        except ImportError:
            raise GeokrigeError("to_xarray needs the package xarray. Run: pip install xarray rioxarray") from None

        coordinates: dict[str, Any] = {"spatial_ref": ((), 0, grid_mapping(self.grid))}
        coordinates |= {each.name: (each.name, each.values, each.attributes) for each in grid_coordinates(self.grid)}
        dimensions: tuple[str, ...] = ("y", "x")
        if levels := self._levels:
            dimensions, axis = (levels.name, *dimensions), levels.coordinate
            dated = levels.axis.dated  # xarray states the units of dates itself
            coordinates[axis.name] = levels.column(slice(None)) if dated else (axis.name, axis.values, axis.attributes)
        variables = {
            name: (
                dimensions[-values.ndim :],
                values,
                attributes_of(self._model, name, self._level, levels),
                {"grid_mapping": "spatial_ref"},
            )
            for name, values in self.layers.items()
        }
        dataset = xarray.Dataset(variables, coordinates)
        if (like := like_array(self._like, self.grid)) is None:
            return dataset
        (y, rows), (x, columns) = north_up(like).items()
        own = {
            new: (old, like[new].to_numpy(), dataset[old].attrs | like[new].attrs) for old, new in (("y", y), ("x", x))
        }
        dataset = dataset.isel(y=rows, x=columns).assign_coords(y=own[y], x=own[x])
        if -1 in (rows.step, columns.step):  # the transform is that of a grid with north up
            del dataset["spatial_ref"].attrs["GeoTransform"]
        return dataset.rename({old: new for old, new in (("y", y), ("x", x)) if old != new})

    def _repr_html_(self) -> str:
        from geokrige.plots.figures import embedded

        picture = embedded(lambda ax: self.plot(ax=ax), 5, 4.4, fitted=True)
        return f'<div><code>{escape(repr(self))}</code><br><img src="{picture}" style="max-width: 32rem"></div>'

    def __repr__(self) -> str:
        size = f"{self.grid.width:,} x {self.grid.height:,} cells of {self.grid.cell_size:g}"
        span = f"{np.nanmin(self.prediction):.4g} to {np.nanmax(self.prediction):.4g}"
        place = crs_label(self.grid.crs) + (f" at {self._levels}" if self._levels else "")
        return f"<geokrige.Surface of {self._model.data.name!r}: {size} in {place}, {span}>"


def predict_surface(model: FittedModel, options: Options) -> Surface:
    """Predict every layer on a grid."""
    data, notes, intervals = model.data, Notes(), options.intervals
    grid, mask = lay_out(options.grid, data.xy, data.crs, notes, data.source_crs)
    levels = choose_levels(data, options, notes)
    if grid.width * grid.height * len(levels or [0]) > _MOST_CELLS_IN_MEMORY:
        raise InputError(
            f"A grid of {grid.width:,} x {grid.height:,} cells{f' at {levels}' if levels else ''} is too large to hold "
            f"in memory; the limit is {_MOST_CELLS_IN_MEMORY:,} cells. Give a larger cell_size, or stream it to "
            "disk with make_map."
        )
    cells = Cells(model, grid, mask, cell_points(model, grid, options.block, notes))
    names = ("prediction", "std_error", *EXTRA_OUTPUTS, *["applicability"] * bool(data.covariates.learned))
    tiles = StackPredictor(cells, levels, names, intervals)
    leading = (len(levels),) if levels else ()
    layers = {name: np.full((*(() if name in CHANGES else leading), *grid.shape), np.nan) for name in tiles.names}
    with limit_workers(options.run.workers):
        for band, tile in tiles.tiles(notes):
            for name, values in tile.layers.items():
                layers[name].reshape(-1, *grid.shape)[band][tile.window.toslices()] = values
    return Surface(grid, layers, model, intervals.level, levels, options.grid.like)


def sample_places(data: ModelData, grid: Grid) -> Floats:
    """Return each place that has samples, in the grid's CRS."""
    return transform_xy(data.xy[np.sort(distinct(data.xy)[0])], data.crs, grid.crs)
