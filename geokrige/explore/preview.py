"""What the page shows of a model: its samples, variogram, scores and a coarse map, all as the library gives them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from affine import Affine

from geokrige.errors import InputError
from geokrige.explore.choices import Choices
from geokrige.gis.describe import describe
from geokrige.gis.grid.cells import Grid
from geokrige.gis.map_area import lay_out
from geokrige.model.describe.exploration import residual_cloud
from geokrige.model.fitting import fit
from geokrige.model.model import Model, fitted_of
from geokrige.model.predict.surface import Surface
from geokrige.model.storage.model_file import is_model_file
from geokrige.model.validate.validation import Validation
from geokrige.options import FIT_GROUPS, BinOptions, DatumOptions, GridOptions, LevelOptions, ReadOptions, RemoteOptions
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes
from geokrige.variogram import EmpiricalVariogram

T = TypeVar("T")

#: Past the first number of rows, the preview is of about the second.
MOST_ROWS, THINNED_ROWS = 3000, 1500
#: Cells on the long side: of the map that follows a slider, and of the one that replaces it in a pause.
QUICK, FINE = 64, 220
_MOST_LEVELS = 500
_REMEMBERED = 12
_PRIME = 2**31 - 1


@dataclass(frozen=True, eq=False)
class Preview:
    """A model of all the rows, or of some if they are many.

    Attributes
    ----------
    rows : int or None
        How many rows the full map has, if the model is of fewer.
    """

    choices: Choices
    model: Model
    rows: int | None

    @cached_property
    def samples(self) -> Any:
        """A table by row: name, value, x and y on the map, and any level."""
        layer = self._layer
        points = layer.geometry if self.grid.crs is None else layer.geometry.to_crs(self.grid.crs)
        x, names = points.x.to_numpy(), pd.Series([f"row {row}" for row in layer.index], layer.index)
        if self.grid.crs is not None and self.grid.crs.is_geographic:  # the map may run past the antimeridian
            west = (self.grid.bounds[0] + self.grid.bounds[2]) / 2 - 180
            x = (x - west) % 360 + west
        if "id" in layer:
            names = layer["id"].where(layer["id"].notna(), names.to_numpy())
        columns = {"name": names.to_numpy(), "value": layer["value"].to_numpy(), "x": x, "y": points.y.to_numpy()}
        if self.axis:
            columns["level"] = (layer[self.axis] if self.axis in layer else (layer.top + layer.bottom) / 2).to_numpy()
        return pd.DataFrame(columns, index=layer.index)

    @cached_property
    def grid(self) -> Grid:
        """The full map's grid."""
        points = self._layer.geometry if self.model.crs is None else self._layer.geometry.to_crs(self.model.crs)
        xy = points.get_coordinates().to_numpy()
        return lay_out(self.choices.options.grid, xy, self.model.crs, Notes(), self._layer.crs)[0]

    @property
    def axis(self) -> str:
        """time, depth, or nothing."""
        return self.model.variogram.axis

    @cached_property
    def levels(self) -> Any:
        """The times or depths to step through: those asked for, else the samples' own times or round depths."""
        asked = self.choices.options.given_in(LevelOptions)
        if self.axis == "time" and not asked:
            own = np.unique(self.samples["level"].to_numpy())
            own = own[np.unique(np.linspace(0, len(own) - 1, _MOST_LEVELS).round().astype(int))]
            days = own.astype("datetime64[D]") if own.dtype.kind == "M" else own
            return days if (days == own).all() else own
        return self._surface(4, asked).levels if self.axis else np.empty(0)

    @cached_property
    def validation(self) -> Validation:
        """Each sample, predicted from the others."""
        options = self.choices.options
        return self.model.validate(level=options.intervals.level, **options.given_in(GridOptions, RemoteOptions))

    def bins(self, directions: tuple[float, ...] = ()) -> EmpiricalVariogram:
        """Return the empirical variogram among places. With a time or a depth, it is of the shortest lag along that."""
        found = self.model.empirical_variogram(directions=directions, **self.choices.options.given_in(BinOptions))
        if found.lag is None or not (apart := found.distance > 0).any():
            return found
        kept = apart & (found.lag <= 2 * found.lag[apart].min())
        return replace(found, **{name: values[kept] for name, values in vars(found).items() if values is not None})

    def cloud(self) -> Any:
        """Return a table of the pairs of samples, as ``geokrige variogram --cloud`` does."""
        fitted, bins = fitted_of(self.model), self.choices.options.bins
        return pd.DataFrame(residual_cloud(fitted.regression.samples, fitted.data.labels, bins, fitted.data.local))

    def surface(self, cells: int, level: Any = None) -> Surface:
        """Return the map at one of the `levels`, with at most so many cells on its long side."""
        return self._surface(cells, {f"{self.axis}s": str(level)} if self.axis else {})

    @cached_property
    def _layer(self) -> Any:
        return self.model.samples

    def _surface(self, cells: int, levels: dict[str, Any]) -> Surface:
        options, (west, south, east, north) = self.choices.options, self.grid.bounds
        side = max(max(east - west, north - south) / cells, self.grid.cell_size)
        width, height = (max(round(span / side), 1) for span in (east - west, north - south))
        corner = Affine((east - west) / width, 0, west, 0, (south - north) / height, north)
        given = options.given_in(DatumOptions, RemoteOptions) | levels
        return self.model.predict_grid(like=Grid(corner, width, height, self.grid.crs), mask=options.grid.mask, **given)


class Previews:
    """Makes previews, and remembers the last few, so that going back is quick."""

    def __init__(self) -> None:
        self._made: dict[Any, Any] = {}

    def contents(self, choices: Choices) -> dict[str, Any]:
        """Return what ``geokrige info`` says of the file, with the chosen layer's facts at the top."""
        assert choices.source is not None
        source, reading = choices.source, choices.options.reading
        if is_model_file(source):
            raise InputError("That is a saved model, whose fit cannot be changed. Open its samples.")
        reading = replace(reading, value=reading.value if reading.wide else None)
        whole = self.remembered((source,), lambda: _layer_names(source))
        found = self.remembered((source, repr(reading)), lambda: describe(source, reading))
        if found["kind"] == "raster":
            raise InputError("That file is a raster. Open the samples, and add it as a covariate.")
        with_points = [each for each in found["layers"] if "Point" in (each.get("geometry_type") or "")]
        return {"columns": [], "rows": 0, **(with_points or found["layers"])[0], "names": whole}

    def of(self, choices: Choices) -> Preview:
        """Fit the model."""
        rows = self.contents(choices)["rows"]
        options = choices.as_options(*thinning(rows))

        def fitted() -> Model:
            return fit(choices.source, **options.given_in(*FIT_GROUPS, RemoteOptions))

        model = self.remembered((choices.source, repr(options.among(*FIT_GROUPS))), fitted, keep=not choices.moved)
        return Preview(choices, model, rows - len(choices.left_out) if rows > MOST_ROWS else None)

    def remembered(self, key: Any, make: Callable[[], T], *, keep: bool = True) -> T:
        """Return what was made for a key, or make it."""
        found: T = self._made.pop(key) if key in self._made else make()
        if keep:
            self._made = dict([*self._made.items(), (key, found)][-_REMEMBERED:])
        return found


def thinning(rows: int) -> tuple[str, ...]:
    """Return the condition that keeps about `THINNED_ROWS` of many rows, always the same ones.

    Every k-th row would be a lattice, or one station of many. A square modulo a prime has no such pattern.
    """
    if rows <= MOST_ROWS:
        return ()
    spread = f"((rowid % {_PRIME}) * 1103515245 % {_PRIME})"
    return (f"{spread} * {spread} % {_PRIME} < {math.ceil(_PRIME * THINNED_ROWS / rows)}",)


def south_first(surface: Surface, layer: str) -> Floats:
    """Return a layer of a preview's only level, with its first row in the south, as a picture is drawn."""
    return surface[layer].reshape(surface.grid.shape)[::-1].astype(np.float32)


def _layer_names(source: str) -> list[str]:
    try:
        return [layer["name"] for layer in describe(source, ReadOptions()).get("layers", [])]
    except InputError:  # such as a table that needs other options, with which it is read next
        return []
