"""Monitoring networks: where to add samples, and which to drop. `plan_design` needs no fit, and refuses what it can."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from geokrige.design.variance import KrigingEquations, Places, Steps
from geokrige.errors import InputError, counted, rows_named
from geokrige.gis.grid.cells import Grid
from geokrige.gis.grid.mask import Mask
from geokrige.gis.map_area import lay_out
from geokrige.gis.tables.columns import folded
from geokrige.gis.tables.ids import id_field, row_labels
from geokrige.model.data.model_data import ModelData
from geokrige.model.data.places import Targets
from geokrige.model.data.protection import protected, sample_table
from geokrige.model.design.area import GriddedArea, gridded_area
from geokrige.model.design.sites import in_area, points_with, read_candidates
from geokrige.model.fit.along import check_along
from geokrige.model.fit.fitted import FittedModel, check_intervals
from geokrige.model.predict.targets import point_targets
from geokrige.options.parsed import Options
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.notes import Notes
from geokrige.variogram.locations import COINCIDENT

_MOST_CANDIDATES = 25_000
# Without a layer of them, each cell's centre is a candidate; or, on a grid with more than the first, the second.
_ALL_CELLS_UP_TO, _SOME_CELLS = 10_000, 4000
_LEAST_LEFT = 3
_MOST_PRINTED = 50
_ONLY_SPACE = "A network is designed for one variable in space, not with {}. Fit the value alone, at one time or depth."


@dataclass(frozen=True, eq=False)
class Plan:
    """What a design may choose from.

    Attributes
    ----------
    candidates : GeoDataFrame or None
        Points inside the area. None stands for the cells' centres.
    may_go : array (n,)
        The samples that are not protected.
    """

    grid: Grid
    mask: Mask | None
    candidates: Any
    may_go: Booleans


@dataclass(frozen=True, eq=False)
class Design:
    """The chosen sites in order.

    Attributes
    ----------
    action : str
        add or drop.
    xy : array (k, 2)
        In the working CRS.
    table : DataFrame
        The attributes of the sites, indexed by their rows in their source.
    """

    data: ModelData
    action: str
    xy: Floats
    table: pd.DataFrame
    steps: Steps
    gridded: GriddedArea

    @property
    def errors(self) -> Floats:
        """The root mean square standard error before any step, and after each."""
        return np.sqrt(self.steps.curve)

    @property
    def counts(self) -> Integers:
        """The size of the network before any step, and after each."""
        return self.data.n + (1 if self.action == "add" else -1) * np.arange(len(self.xy) + 1)

    def layer(self, *, for_table: bool = False) -> Any:
        """Return the sites in the source's CRS. A file that has no geometry gets x and y too."""
        xy = self.data.as_in_source(self.xy)
        if self.action == "drop" and self.data.crs != self.data.source_crs:  # less the round-off of there and back
            xy = np.reshape([float(f"{each:.13g}") for each in xy.ravel()], xy.shape)
        own = {"rank": np.arange(1, len(xy) + 1), "action": self.action, "rms_std_error": self.errors[1:]}
        own |= {"x": xy[:, 0], "y": xy[:, 1]} if for_table else {}
        table, taken = self.table.copy(), {*own, self.table.index.name}
        for name in [name for name in table.columns if folded(name) in taken]:
            kept = f"input_{name}"
            while kept in table.columns:
                kept += "_"
            table = table.rename(columns={name: kept})
        for position, (name, column) in enumerate(own.items()):
            table.insert(position, name, column)
        layer = points_with(table, xy, self.data.source_crs)
        layer.attrs = {"rms_std_error_before": float(self.errors[0])}
        return layer

    def summary(self) -> str:
        """Return the error against the number of sites as text; of a long curve, some evenly spaced steps."""
        errors = self.errors
        lines = [f"{'rank':>6} {'sites':>7} {'rms_std_error':>14} {'step':>11} {'in all':>11}"]
        lines.append(f"{'now':>6} {self.data.n:>7,} {errors[0]:>14.6g}")
        for rank in np.unique(np.linspace(1, len(self.xy), _MOST_PRINTED).round().astype(int)):
            step, total = 100 * (errors[rank] - errors[[rank - 1, 0]]) / (errors[0] or 1)
            lines.append(f"{rank:>6} {self.counts[rank]:>7,} {errors[rank]:>14.6g} {step:>+10.3g}% {total:>+10.3g}%")
        return "\n".join(lines)


def check_request(options: Options) -> None:
    """Refuse options that do not say one thing to do."""
    asked = options.design
    if others := sorted(options.given & {"time", "depth", "secondary"}):
        raise InputError(_ONLY_SPACE.format(f"`{others[0]}`"))
    if (asked.add is None) == (asked.drop is None):
        raise InputError("Give either `add` or `drop`, with a number of sites. To move sites, drop first and then add.")
    if asked.add and options.protection.keep is not None and not options.model.screen:
        raise InputError("`keep` protects samples from `drop`, and adding drops none. Leave it out.")
    if asked.drop and asked.candidates is not None:
        raise InputError("`candidates` are places for `add`. To limit which samples may be dropped, give `keep`.")


def plan_design(data: ModelData, options: Options, notes: Notes) -> Plan:
    """Lay out the area, and read the candidates or find the samples that may go."""
    check_request(options)
    check_along(options, data)
    if data.secondaries or data.axis:
        raise InputError(_ONLY_SPACE.format("`time`, `depth` or `secondary`"))
    if data.known:
        raise InputError("A design is not built for a model with `known`. Drop it, or fit the model again without.")
    if data.n > (most := sizes.MOST_IN_DESIGN):
        raise InputError(
            f"A design solves for all samples at once, which it can for {most:,}, and there are {data.n:,}. "
            "Select those in and around a part of the area with `where`."
        )
    asked, (grid, mask) = options.design, lay_out(options.grid, data.xy, data.crs, notes, data.source_crs)
    may_go, left = ~protected(data, options.protection.keep, notes, needed=True), max(_LEAST_LEFT, len(data.names) + 2)
    if asked.drop and asked.drop > (most := max(min(int(may_go.sum()), data.n - left), 0)):
        reason = f"`keep` protects {np.sum(~may_go):,}" if most == may_go.sum() else f"the model needs {left}"
        raise InputError(
            f"`drop` is {asked.drop:,}, but at most {most:,} of the {counted(data.n, 'sample')} can go: {reason}. "
            "Drop fewer."
        )
    candidates = None if asked.candidates is None else read_candidates(data, grid, mask, options, notes)
    if candidates is not None and asked.add:
        _check_enough(len(candidates), asked.add, layer=True)
        if len(candidates) > _MOST_CANDIDATES:
            raise InputError(
                f"The area holds {len(candidates):,} `candidates`, and at most {_MOST_CANDIDATES:,} can be compared. "
                "Thin them, or give the polygons in which sites may lie."
            )
    return Plan(grid, mask, candidates, may_go)


def design_network(model: FittedModel, plan: Plan, options: Options, notes: Notes) -> Design:
    """Choose the sites."""
    check_intervals(model.transform.name, options.intervals)
    data, asked = model.data, options.design
    gridded = gridded_area(model, plan.grid, plan.mask, options.intervals.exceed, notes)
    _say_which_error(model, notes)
    if asked.add:
        xy, columns, table = _candidates(model, plan, gridded, notes)
        _check_enough(len(xy), asked.add, layer=plan.candidates is not None)
        if error := float(np.median(model.kriging.samples.error_variance)):
            size = f"{np.sqrt(error):.3g}{' on the kriged scale' * (model.transform.name != 'none')}"
            notes.say(f"A new site is taken to have the samples' median measurement error, {size}.")
        steps = KrigingEquations(model.kriging).add(
            gridded.area, Places(model.locate(Targets(xy, columns=columns)), columns), asked.add, error
        )
        reason = "under this variogram the others' values would then be known already"
    else:
        xy, table = data.xy, sample_table(data).set_axis(pd.Index(row_labels(data.labels), name="row"))
        if "id" not in map(folded, table.columns):  # the source's own column keeps its name
            table = pd.concat([pd.DataFrame(id_field(data.labels), table.index), table], axis=1)
        steps = KrigingEquations(model.kriging).drop(gridded.area, plan.may_go, asked.drop or 0)
        reason = "without any of the others a coefficient of the trend, such as a class's, could not be estimated"
    action, count = ("add", asked.add) if asked.add else ("drop", asked.drop or 0)
    if len(steps.sites) < count:
        raise InputError(f"`{action}` is {count:,}, but only {len(steps.sites):,} can be chosen: {reason}. Give fewer.")
    if steps.searched < np.count_nonzero(gridded.area.weights):
        notes.say(
            f"Sites were compared on {steps.searched:,} of the cells. The errors are over all {len(gridded.xy):,}."
        )
    if asked.drop:
        _warn_of_dropped(data, steps.sites, plan, notes)
    table = table.iloc[steps.sites]
    return Design(data, action, xy[steps.sites], table.reset_index(drop=True) if asked.add else table, steps, gridded)


def _say_which_error(model: FittedModel, notes: Notes) -> None:
    scale = "" if model.transform.name == "none" else f" ({model.transform.name})"
    nugget = "without the filtered nugget" if model.kriging.filter_nugget else "with the nugget"
    notes.say(
        f"rms_std_error is the textbook kriging error, on the kriged scale{scale} and {nugget}. "
        "A calibrated one would depend on values that are not measured yet."
    )
    if not model.regression.variogram.structures and not model.data.names:
        notes.warn(
            "The variogram is a pure nugget, under which any site is as good as another: the choice is arbitrary."
        )
    if model.kriging.search.search == "nearest":
        notes.warn("The design kriges from all samples. A map with the moving window has somewhat larger errors.")


def _warn_of_dropped(data: ModelData, sites: Integers, plan: Plan, notes: Notes) -> None:
    if len(outside := sites[~in_area(data.xy[sites], data.crs, plan.grid, plan.mask)]):
        notes.warn(
            f"Some samples to drop lie outside the area ({rows_named(data.labels[outside])}), and what they tell of "
            "other ground is not counted. If that matters, widen the area or protect them with `keep`."
        )
    if data.attributes.unmerged:
        table, samples = data.attributes.unmerged
        others = table.index[
            np.isin(samples, sites) & ~pd.Index(row_labels(table.index)).isin(row_labels(data.labels)[sites])
        ]
        if len(others):
            notes.warn(
                "A site is a place with all its rows, and the layer has only the first at each. "
                f"So {rows_named(others)} would go too."
            )


def _check_enough(found: int, wanted: int, *, layer: bool) -> None:
    if found < wanted:
        raise InputError(
            f"`add` is {wanted:,}, but the area has {counted(found, 'candidate') if found else 'no candidate'} to "
            f"choose from. Add fewer, or give {'more `candidates`' if layer else 'a smaller `cell_size`'}."
        )


def _candidates(
    model: FittedModel, plan: Plan, gridded: GriddedArea, notes: Notes
) -> tuple[Floats, Floats, pd.DataFrame]:
    """Return the working coordinates, trend columns and attributes of the candidates that could be a new sample."""
    data, frame = model.data, plan.candidates
    if frame is None:
        rows = gridded.area.priority
        rows = np.concatenate([rows, np.flatnonzero(gridded.area.weights == 0)])
        # A cell on the mask's border may have its centre outside.
        rows = rows[in_area(gridded.xy[rows], data.crs, plan.grid, plan.mask)]
        rows = np.sort(rows if len(rows) <= _ALL_CELLS_UP_TO else rows[:_SOME_CELLS])
        xy, columns, table = gridded.xy[rows], gridded.area.cells.covariates[rows], pd.DataFrame(index=rows)
        notes.say(f"The candidates are the centres of {counted(len(rows), 'cell')}; `candidates` gives others.")
    else:
        sites = point_targets(model, frame, None, notes)
        xy, columns, table = sites.xy, sites.columns, pd.DataFrame(frame.drop(columns="geometry"))
    usable = np.isfinite(xy).all(axis=1) & ~np.isnan(columns).any(axis=1)
    if not usable.all():
        notes.warn(f"Left out {counted(int(np.sum(~usable)), 'candidate')} without a value of every covariate.")
    rows = np.flatnonzero(usable)
    if not len(rows):
        return xy[rows], columns[rows], table.iloc[rows]
    # A fit would merge a site with a sample, or with another site, at the same place.
    places = data.locate(Targets(np.vstack([data.xy, xy[rows]])))
    later = cKDTree(places.coordinates).query_pairs(COINCIDENT * places.extent, output_type="ndarray")[:, 1] - data.n
    if len(repeated := np.unique(later[later >= 0])):
        notes.say(f"Left out {counted(len(repeated), 'candidate')} at the place of a sample or of another candidate.")
    rows = np.delete(rows, repeated)
    return xy[rows], columns[rows], table.iloc[rows]
