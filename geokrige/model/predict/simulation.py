"""Realisations of a model, on a grid or at points, in the value's own units."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import chain
from typing import Any, Unpack

import numpy as np

from geokrige.errors import InputError
from geokrige.gis.grid.cells import Grid
from geokrige.gis.grid.world import join_repeated_cells
from geokrige.gis.map_area import lay_out
from geokrige.kriging.simulation.realizations import MOST_PLACES, check_simulable, conditional_fields
from geokrige.model.data.places import Targets
from geokrige.model.fit.column_errors import ColumnErrors
from geokrige.model.fit.fitted import NO_DATUM, FittedModel
from geokrige.model.fit.kriged_columns import KrigedColumn
from geokrige.model.predict.levels import Levels, choose_levels
from geokrige.model.predict.tally import Tally
from geokrige.model.predict.targets import conditioned_on_targets, point_targets, read_targets, targets_along
from geokrige.model.predict.tiles import Cells
from geokrige.model.predict.zones import Zones, upward
from geokrige.options import GridOptions, SimulationOptions
from geokrige.options.declaration import documented
from geokrige.options.parsed import Options
from geokrige.options.signatures import ZonesKeywords
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.notes import Notes
from geokrige.runtime.parallel import limit_workers
from geokrige.variogram.locations import Locations
from geokrige.variogram.network import distinct

#: The most values of a simulation in memory: 4 GB.
MOST_VALUES = 500_000_000
#: Each has a file open while they are written, and some systems allow only 256.
_MOST_LEVELS_TOGETHER = 200


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Realisations, with NaN for nodata.

    Attributes
    ----------
    values : array (realizations, rows, columns) or (realizations, points)
        With a time or a depth, a grid's are (realizations, levels, rows, columns).
    grid : Grid or None
        None for a simulation at points.
    """

    values: Floats
    grid: Grid | None
    _crs: Any
    _source_crs: Any = None
    _levels: Levels | None = None
    _upward: int = 0

    @property
    def levels(self) -> Any:
        """The times or depths of a grid's values, as an array of dates or numbers; None if there are none."""
        return self._levels.shown if self._levels else None

    @documented
    def zones(self, polygons: Any, **options: Unpack[ZonesKeywords]) -> Any:
        """Return the polygons with the distribution of each one's mean, and of its area above each ``exceed``."""
        parsed = Options.parse(options, ZonesKeywords)
        if self.grid is None:
            raise InputError("Zones need a simulation on a grid. Simulate without `at`.")
        zones = Zones.read(polygons, self.grid, self._crs, parsed, self._source_crs, self._upward).through(
            self._levels, Notes()
        )
        return zones.summary([zones.measure(self.values)], Notes())

    def __repr__(self) -> str:
        places = " x ".join(f"{size:,}" for size in self.values.shape[:0:-1])
        return (
            f"<geokrige.Simulation: {len(self.values):,} realisations of {places} {'cells' if self.grid else 'points'}>"
        )


@dataclass(frozen=True, eq=False)
class Nodes:
    """The places to simulate, and in rising order where each belongs in a flat array of the given shape."""

    shape: tuple[int, ...]
    index: Integers
    at: Locations
    columns: Floats
    tally: Tally
    grid: Grid | None = None
    errors: ColumnErrors | None = None
    xy: Floats = field(default_factory=lambda: np.empty((0, 2)))

    def spread(self, fields: Floats) -> Floats:
        """Return realisations (r, places) in the shape (r, *shape), with NaN elsewhere."""
        if len(self.index) == np.prod(self.shape):
            whole = fields
        else:
            whole = np.full((len(fields), int(np.prod(self.shape))), np.nan)
            whole[:, self.index] = fields
        whole = whole.reshape(-1, *self.shape)
        if self.grid is not None:  # each cell has drawn a nugget of its own
            join_repeated_cells(whole, self.grid)
        return whole

    @classmethod
    def stacked(cls, layers: Sequence["Nodes"]) -> "Nodes":
        """Return the nodes of several levels as one, whose shape has a leading axis."""
        shape, tally = layers[0].shape, Tally()
        for each in layers:
            tally.add(each.tally)
        index = np.concatenate([each.index + i * np.prod(shape) for i, each in enumerate(layers)])
        at, columns = reduce(Locations.joined, (each.at for each in layers)), np.vstack([e.columns for e in layers])
        errors = layers[0].errors and reduce(ColumnErrors.joined, (each.errors for each in layers if each.errors))
        return cls(
            (len(layers), *shape),
            index,
            at,
            columns,
            tally,
            layers[0].grid,
            errors,
            np.vstack([each.xy for each in layers]),
        )


def check_size(grid: Grid, levels: Levels | None) -> None:
    """Refuse more places than a simulation can hold."""
    if levels and len(levels) > _MOST_LEVELS_TOGETHER:
        raise InputError(
            f"At most {_MOST_LEVELS_TOGETHER} `{levels.name}s` can be simulated together, not {len(levels):,}."
        )
    if (places := grid.width * grid.height * len(levels or [0])) > MOST_PLACES:
        raise InputError(
            f"{places:,} cells{f' at all the {levels.name}s' if levels else ''} are over the limit of "
            f"{MOST_PLACES:,} for a simulation. Give a larger `cell_size`."
        )


def grid_nodes(cells: Cells, levels: Levels | None, notes: Notes) -> Nodes:
    """Return the cells of a grid that have all their covariates, at each of any levels."""
    cells.prepare(notes)
    if levels is None:
        return _cell_nodes(cells, None)
    return Nodes.stacked([_cell_nodes(cells, level) for level in levels.values])


def _cell_nodes(cells: Cells, level: float | None) -> Nodes:
    tally, grid, parts = Tally(), cells.grid, []
    for window in cells.windows():
        inside, targets = cells.targets(window, level, tally)
        rows, across = np.divmod(np.flatnonzero(inside), window.width)
        index, known = (rows + window.row_off) * grid.width + across + window.col_off, targets.has_trend
        parts.append((index[known], targets.xy[known], targets.columns[known]))
    index, xy, columns = (np.concatenate(each) for each in zip(*parts, strict=True))
    targets = Targets.on_level(xy[order := np.argsort(index)], level).carrying(columns[order])
    at, errors = cells.model.locate(targets), cells.model.column_errors(targets)
    return Nodes(grid.shape, index[order], at, targets.columns, tally, grid, errors, targets.xy)


def point_nodes(model: FittedModel, frame: Any, levels: Floats | None, notes: Notes) -> Nodes:
    """Return the points of a layer that have a position and all their covariates."""
    targets = point_targets(model, frame, levels, notes, tally := Tally(len(frame)))
    targets = targets[index := np.flatnonzero(np.isfinite(targets.xy[:, 0]) & targets.has_trend)]
    at, errors = model.locate(targets), model.column_errors(targets)
    return Nodes((len(frame),), index, at, targets.columns, tally, None, errors, targets.xy)


def check_gaussian(transform: str) -> None:
    """Refuse a transform under which no field can be drawn."""
    if transform == "indicator":
        raise InputError(
            "An indicator is not a Gaussian field. For the area above a number, simulate with "
            "`transform='normal-score'` and `exceed`. For a class's share of some polygons, predict at them."
        )


def realize(
    model: FittedModel, nodes: Nodes, options: SimulationOptions, notes: Notes
) -> Generator[Floats, None, None]:
    """Yield the realisations, some at a time. Threads work on the next ones until the generator is closed."""
    check_gaussian(model.transform.name)
    check_simulable(model.kriging.has_local_trend)
    places = "cells" if len(nodes.shape) > 1 else "targets"
    if not len(nodes.index):
        nodes.tally.report(places, notes)
    counted, datum = False, model.datum_at(nodes.xy)
    if datum is not None:
        nodes.tally.holes[NO_DATUM] += int(np.isnan(datum).sum())
    for fields in _values(model, nodes, options):
        if not counted:
            counted = True
            nodes.tally.holes["too few neighbours"] += int(np.isnan(fields[0]).sum())
            nodes.tally.report(places, notes)
        if model.data.all_positive and (fields < 0).any():
            notes.warn(
                "No sample is negative, but some simulated values are. `floor=0`, or a `transform` such as log, "
                "prevents that."
            )
        yield nodes.spread(model.from_datum(fields, datum))
        del fields  # before the next are made


def _values(model: FittedModel, nodes: Nodes, options: SimulationOptions) -> Iterator[Floats]:
    """Yield conditional fields, each read as normal scores at which the distribution is taken."""
    at, errors = nodes.at, nodes.errors if nodes.errors and nodes.errors.columns else None
    # Without calibration, limits or kriged columns, any mean and variance give the same values, which spares kriging.
    standard = np.zeros(len(at)), np.ones(len(at))
    mean, variance = model.kriging.predict(at, nodes.columns) if model.uncertainty.learnt or errors else standard
    distribution = model.honouring(model.distribution(nodes.xy, at, mean, variance, errors), at)
    deviation = _divisor(variance)
    if errors is None:
        yield from conditional_fields(
            model.kriging, at, nodes.columns, options, lambda one: distribution.at((one - mean) / deviation)
        )
        return
    own = model.uncertainty.kriged(at, mean, variance).moments()[1]
    shares = np.vstack([own, errors.deviations]) / _divisor(own**2 + errors.variance)
    columns = [_column_scores(column, at, options, number) for number, column in enumerate(errors.columns, 1)]
    for fields in conditional_fields(model.kriging, at, nodes.columns, options):
        for one in fields:
            one[:] = distribution.at(np.sum(shares * [(one - mean) / deviation, *map(next, columns)], axis=0))
        yield fields


def _column_scores(column: KrigedColumn, at: Locations, options: SimulationOptions, number: int) -> Iterator[Floats]:
    """Yield a kriged column's standardised errors in each realisation. A steady one has the same at all levels."""
    first, place = distinct((at := column.located(at)).keys)
    mean, variance = column.kriging.predict(at := at[first])
    deviation, seeded = _divisor(variance), replace(options, seed=options.seed + (number << 32))
    for one in chain.from_iterable(conditional_fields(column.kriging, at, np.empty((len(at), 0)), seeded)):
        yield ((one - mean) / deviation)[place]


def _divisor(variance: Floats) -> Floats:
    return np.where(variance > 0, np.sqrt(variance), np.inf)


def check_points_alone(grid: GridOptions) -> None:
    """Refuse grid options beside points."""
    if given := grid.changed():
        raise InputError(f"`{min(given)}` is for a grid, and `at` for points. Give only one.")


def simulate_in_memory(model: FittedModel, at: Any, options: Options) -> Simulation:
    """Return all realisations."""
    data, notes, chosen, grid, levels = model.data, Notes(), options.simulation, None, None
    with limit_workers(options.run.workers):
        if at is None:
            grid, mask = lay_out(options.grid, data.xy, data.crs, notes, data.source_crs)
            check_size(grid, levels := choose_levels(data, options, notes))
            nodes = grid_nodes(Cells(model, grid, mask, None), levels, notes)
        else:
            check_points_alone(options.grid)
            frame = read_targets(at, data, options, notes)
            model = conditioned_on_targets(model, frame, options, notes)
            nodes = point_nodes(model, *targets_along(frame, data, options, notes), notes)
        if chosen.realizations * np.prod(nodes.shape) > MOST_VALUES:
            raise InputError(
                f"Over {MOST_VALUES:,} values do not fit in memory. Stream them to disk with make_simulation."
            )
        values = np.concatenate(list(realize(model, nodes, chosen, notes)))
        return Simulation(values, grid, data.crs, data.source_crs, levels, upward(options))
