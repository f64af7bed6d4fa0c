"""The cells of a grid as targets, tile by tile. Tiles are tied to the grid, so the workers change no value."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import shapely

from geokrige.errors import InputError
from geokrige.gis.covariates.collection import departure
from geokrige.gis.crs.longitudes import full_turn
from geokrige.gis.crs.sphere import on_sphere, working_places
from geokrige.gis.crs.systems import transform_xy
from geokrige.gis.grid.cells import Grid
from geokrige.gis.grid.mask import Mask
from geokrige.kriging.blocks import has_settled
from geokrige.model.data.model_data import ModelData
from geokrige.model.data.places import Targets
from geokrige.model.fit.along import check_along
from geokrige.model.fit.fitted import FittedModel
from geokrige.model.predict.earth_cells import EarthCells
from geokrige.model.predict.tally import Tally
from geokrige.options import BlockOptions
from geokrige.options.parsed import Options
from geokrige.runtime.arrays import Booleans, Floats, evenly_spread
from geokrige.runtime.notes import Notes
from geokrige.runtime.parallel import in_parallel, worker_count
from geokrige.validation.map_distances import PROBES
from geokrige.variogram.terms import BOTH, SPACE

R = TypeVar("R")
_LEAST_BUSY = 0.8  # the share of their time that threads work when they share a tile
# A cell takes about so many bytes for each term of its covariates, and a thread so many more for the solver.
_BYTES_OF_TERM, _BYTES_OF_THREAD = 32, 80e6
_BYTES_OF_TILES = 600e6  # of all that are being predicted from learned covariates

#: Applies a function to each window, and yields the results in order.
Runner = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]


@dataclass(frozen=True, eq=False)
class Tile:
    """The results in a window of the grid, NaN where there are none."""

    window: Any
    layers: dict[str, Floats]
    tally: Tally

    @classmethod
    def of(cls, window: Any, inside: Booleans, results: Mapping[str, Floats], tally: Tally) -> "Tile":
        """Lay out the results of the cells that are ``inside``."""
        layers = {name: np.full((window.height, window.width), np.nan) for name in results}
        for name, values in results.items():
            layers[name].ravel()[inside] = values
        return cls(window, layers, tally)


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of a grid that a mask leaves, as places with covariates. With ``points`` a side, as blocks."""

    model: FittedModel
    grid: Grid
    mask: Mask | None
    points: int | None

    def prepare(self, notes: Notes) -> None:
        """Open the covariates' files and fit the columns that must be kriged, before the tiles need them."""
        self.model.data.covariates.check(on_grid=True)
        self.model.krige_columns(None, notes)

    def windows(self, size: int | None = None) -> list[Any]:
        """Return the tiles, of at most ``size`` cells a side, that hold any cell."""
        tiles = self.grid.tiles(size or (256 if self.model.data.covariates.learned else 512))
        return [window for window in tiles if self.mask is None or self.mask.cells(window).any()]

    def most_at_once(self, cells: int) -> int | None:
        """Return how many tiles of so many cells may be predicted at once, if tens of covariates make them large."""
        if not (data := self.model.data).covariates.learned:
            return None
        return max(1, int(_BYTES_OF_TILES / (cells * data.terms.shape[1] * _BYTES_OF_TERM + _BYTES_OF_THREAD)))

    def targets(self, window: Any, level: float | None, tally: Tally) -> tuple[Booleans, Targets]:
        """Return which of a window's cells are wanted, flat, and those on a level, with their trend columns."""
        data, centres = self.model.data, self.grid.centres(window)
        inside = np.ones(len(centres), bool) if self.mask is None else self.mask.cells(window).flatten()
        xy = working_places(centres if inside.all() else centres[inside], self.grid.crs, data.crs)
        if (lost := ~np.isfinite(xy[:, 0] + xy[:, 1])).any():
            if not on_sphere(data.crs):  # there they are off the Earth, where nobody misses a value
                tally.holes["no place in the working CRS"] += int(lost.sum())
                tally.total += int(lost.sum())
            inside[inside], xy = ~lost, xy[~lost]
        tally.total += len(xy)
        targets = Targets.on_level(xy, level)
        targets = self.model.with_trend(targets, self.terms(window, targets, tally.holes), tally)
        return inside, self._with_mean_trend(window, targets) if self.points and data.covariates.learned else targets

    def _with_mean_trend(self, window: Any, targets: Targets) -> Targets:
        """Add a column: the mean of a learned trend over each block, less the trend at its mean covariates."""
        data, kriged = self.model.data, self.model.kriged_columns(targets)

        def trend(columns: Floats) -> Floats:
            return self.model.kriging.trend_at(columns, with_design=False)[0]

        def at(xy: Floats) -> Floats:
            return trend(data.trend_columns(xy, data.covariates_at(replace(targets, xy=xy), kriged)))

        mean = self._averaged(window, targets.xy, at(targets.xy), at)
        return targets.carrying(np.column_stack([targets.columns, mean - trend(targets.columns)]))

    def terms(self, window: Any, targets: Targets, holes: Counter[str]) -> Floats:
        """Return the named covariates of a window's cells, and count the causes of those that lack one."""
        data, xy, kriged = self.model.data, targets.xy, self.model.kriged_columns(targets)
        centre = data.covariates_at(targets, kriged, holes)
        return self._averaged(window, xy, centre, lambda each: data.covariates_at(replace(targets, xy=each), kriged))

    def datum(self, window: Any, xy: Floats) -> Floats | None:
        """Return the surface from which the results of a window's cells are measured, if there is one."""
        centre = self.model.datum_at(xy)
        return None if centre is None else self._averaged(window, xy, centre, self.model.datum_at)

    def _averaged(self, window: Any, xy: Floats, centre: Floats, at: Callable[[Floats], Any]) -> Floats:
        """Return the means over blocks. A cell has one if its centre has, which also stands in for any gaps in it."""
        if (offsets := self.offsets(window)) is None or not centre.size:
            return centre
        places = offsets.parts(xy) if isinstance(offsets, EarthCells) else (xy + offset for offset in offsets)
        return np.asarray(centre + sum(departure(at(each), centre) for each in places) / (self.points or 1) ** 2)

    def offsets(self, window: Any) -> Floats | EarthCells | None:
        """Return the points of a window's middle cell, from its centre, in the working CRS."""
        if self.points is None:
            return None
        middle = np.array([window.col_off + window.width / 2, window.row_off + window.height / 2])
        return _offsets(self.grid, middle, self.points, self.model)


def cell_probes(data: ModelData, grid: Grid, mask: Mask | None) -> Floats | None:
    """Return places in the working CRS that are spread evenly over a map, if any can be found."""
    places = grid.to_map(evenly_spread(PROBES * (1 if mask is None else 20), 2) * [grid.width, grid.height])
    if mask is not None:
        places = places[shapely.contains_xy(mask.geometry, *places.T)]
    xy = working_places(places[:PROBES], grid.crs, data.crs)
    if on_sphere(data.crs) and full_turn(grid.crs):  # cells near a pole are many, but small
        widths = np.nan_to_num(np.cos(np.radians(xy[:, 1])))
        xy = xy[evenly_spread(len(xy), 1)[:, 0] * widths.max(initial=0) < widths]
    return found if len(found := xy[np.isfinite(xy).all(axis=1)]) else None


def check_block(transform: str, chosen: BlockOptions) -> None:
    """Refuse means of cells that cannot be given."""
    if chosen.block and transform not in ("none", "indicator"):
        raise InputError(
            f"Under `transform='{transform}'`, `block` would average the transformed values, which is not the area's "
            "mean. Predict at polygons, use `geokrige simulate --zones POLYGONS`, or drop the transform."
        )
    if chosen.discretization and not chosen.block:
        raise InputError("`discretization` is for the means of cells. Add `block`, or drop it.")


def cell_points(model: FittedModel, grid: Grid, chosen: BlockOptions, notes: Notes) -> int | None:
    """Return the points along a side of a cell whose mean is predicted, or None if centres are."""
    check_block(model.transform.name, chosen)
    if not chosen.block:
        return None
    check_along(Options(block=chosen), model.data)
    if any(term.drifts and (term.over(SPACE) or term.over(BOTH)) for term in model.regression.variogram.terms):
        notes.warn(
            "Under `block` a drift is taken at each cell's mean covariate. That is approximate where both the "
            "covariate and its coefficient vary within a cell. Use small cells, or predict at polygons."
        )
    points = chosen.discretization
    if points is None:
        # Cells that hold a sample have the least error, and so need the most points.
        kriging, middle = model.kriging, np.array([grid.width, grid.height]) / 2
        rows = kriging.samples.shuffled()[:100]
        cells = np.floor(grid.to_cells(transform_xy(model.data.xy[rows], model.data.crs, grid.crs))) + 0.5
        xy = working_places(grid.to_map(cells), grid.crs, model.data.crs)
        placed = np.isfinite(xy).all(axis=1)
        probes = Targets.on_level(xy, model.data.middle_level).carrying(kriging.samples.trend_columns[rows])[placed]
        coarse = None
        for points in (2, 4, 8, 16, 32, 64):
            fine = np.array(model.kriged(probes, _offsets(grid, middle, points, model)))
            if coarse is not None and has_settled(coarse, fine).all():
                break
            coarse = fine
        else:
            notes.warn("The cells are so large that their standard errors may be over 1% off. Use smaller ones.")
    notes.say(f"Each cell has its mean over {points} x {points} points (`discretization` sets another number).")
    return points


def _offsets(grid: Grid, cell: Floats, points: int, model: FittedModel) -> Floats | EarthCells:
    if on_sphere(model.data.crs):
        return EarthCells(grid, points)
    steps = (np.arange(points) + 0.5) / points - 0.5
    within = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    places = transform_xy(grid.to_map(cell + within), grid.crs, model.data.crs)
    offsets: Floats = places - places.mean(axis=0)
    return offsets


def on_threads(function: Callable[[Any], R], windows: Sequence[Any], most: int | None = None) -> Iterator[R]:
    """Give at ``most`` so many threads a tile each; or, if that would leave some idle, let the solver share each."""
    workers = min(worker_count(), most or worker_count())
    cells, loads = [window.width * window.height for window in windows], [0] * workers
    for each in cells:
        loads[loads.index(min(loads))] += each
    busy = sum(cells) >= _LEAST_BUSY * len(loads) * max(loads)
    return in_parallel(function, windows, workers=workers) if busy else map(function, windows)
