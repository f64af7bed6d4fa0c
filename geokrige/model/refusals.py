"""What can be refused once the samples are read, so that nobody waits for a fit to hear of it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geokrige.errors import InputError
from geokrige.gis.crs.sphere import working_places
from geokrige.gis.crs.systems import transform_xy
from geokrige.gis.grid.cells import Grid
from geokrige.gis.grid.discretize import discretize
from geokrige.gis.grid.mask import Mask
from geokrige.gis.tables.columns import folded
from geokrige.gis.vector.polygons import repaired
from geokrige.kriging.search import settle
from geokrige.kriging.simulation.realizations import check_simulable
from geokrige.model.data.model_data import ModelData
from geokrige.model.data.places import Targets
from geokrige.model.fit.fitted import FittedModel, check_intervals
from geokrige.model.fitting import transform_name
from geokrige.model.predict.features import check_features, features_along
from geokrige.model.predict.simulation import check_gaussian
from geokrige.model.predict.tally import Tally
from geokrige.model.predict.targets import check_single_points, holds_polygons
from geokrige.model.predict.tiles import check_block
from geokrige.options import SearchOptions
from geokrige.options.parsed import Options
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes, silenced
from geokrige.runtime.parallel import batches


def check_map(saved: FittedModel | None, options: Options) -> None:
    """Refuse results that a map of this model cannot have."""
    transform = transform_name(saved, options.model)
    check_intervals(transform, options.intervals)
    check_block(transform, options.block)
    if transform == "indicator" and (options.contours.color_scale == "log" or options.output.show == "median"):
        raise InputError(
            "Under `indicator` the map is a probability, from 0 to 1. Drop `color_scale='log'` and `show='median'`."
        )


def check_prediction(data: ModelData, saved: FittedModel | None, frame: Any, options: Options) -> None:
    """Refuse results that cannot be given at these points or polygons."""
    check_features(data, transform_name(saved, options.model), frame, options)
    if not holds_polygons(frame):
        check_single_points(frame)
    with silenced():
        features_along(frame, data, options, Notes())
    check_targets(data, frame)


def check_simulation(data: ModelData, saved: FittedModel | None, options: Options) -> None:
    """Refuse a model that cannot be simulated."""
    check_gaussian(transform_name(saved, options.model))
    own = saved.kriging.search if saved and not options.given_in(SearchOptions) else options.search
    mean = saved.regression.samples.mean if saved else options.model.mean
    check_simulable(settle(own, data.n, local=data.local).local_trend and mean is None)


def check_targets(data: ModelData, frame: Any) -> None:
    """Refuse targets of which none has a position and all the covariates."""

    def places() -> Iterator[tuple[Floats, Any]]:
        shapes = frame.geometry.to_numpy()
        if holds_polygons(frame):
            for row in np.flatnonzero(shapely.get_num_coordinates(shapes)):
                area = repaired(shapes[[row]])[0]
                xy = discretize(shapes[row] if area.is_empty else area, 16)[0]
                yield transform_xy(xy, frame.crs, data.crs), frame.iloc[[row] * len(xy)]
        else:
            for rows in batches(len(frame), 100_000):
                yield transform_xy(shapely.bounds(shapes[rows])[:, :2], frame.crs, data.crs), frame.iloc[rows]

    data.covariates.check()
    if len(frame) and not shapely.count_coordinates(frame.geometry.to_numpy()):
        raise InputError("None of the targets can be predicted: they have no position. Check their geometries.")
    _check_covered(data, places(), "targets")


def check_cells(data: ModelData, grid: Grid, mask: Mask | None) -> None:
    """Refuse a grid on which no cell has all the covariates."""

    def places() -> Iterator[tuple[Floats, Any]]:
        for window in grid.tiles():
            centres = grid.centres(window)[slice(None) if mask is None else mask.cells(window).ravel()]
            yield working_places(centres, grid.crs, data.crs), pd.DataFrame(index=range(len(centres)))

    data.covariates.check(on_grid=True)
    _check_covered(data, places(), "cells")


def _check_covered(data: ModelData, parts: Iterable[tuple[Floats, Any]], places: str) -> None:
    """Look for one place with all the covariates, which a few of the first part usually give."""
    if not data.covariates.members or (data.axis and data.covariates.is_dated):  # no one time then stands for all
        return
    tally = Tally()
    with silenced():
        for xy, table in parts:
            placed = np.flatnonzero(np.isfinite(xy).all(axis=1))
            # A column that the places lack will be kriged, and so have a value everywhere.
            present = set(map(folded, table.columns))
            kriged = {name: column[0] for name, column in data.columns.items() if folded(name) not in present}
            for rows in (placed[:: len(placed) // 100 + 1], placed) if len(placed) else ():
                targets = replace(Targets.on_level(xy, data.middle_level), table=table)[rows]
                terms = data.covariates_at(targets, kriged, tally.holes)
                if not np.isnan(terms).any(axis=1).all():
                    return
                tally.total += len(rows)
        tally.report(places, Notes())
