"""A model's covariates, and their values at any places."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geokrige.errors import InputError, listed
from geokrige.gis.covariates.classes import Labelled
from geokrige.gis.covariates.expression import names
from geokrige.gis.crs.sphere import on_sphere, usual_longitudes
from geokrige.gis.raster.steps import date_label, to_dates
from geokrige.gis.tables.columns import find_column, folded, numeric_column
from geokrige.options import ReadOptions
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes

if TYPE_CHECKING:
    from pyproj import CRS

    from geokrige.gis.covariates.covariate import Covariate
    from geokrige.gis.covariates.expression import Call


@dataclass(frozen=True, eq=False)
class Covariates:
    """Covariates bound to samples, in order. Threads may share them, and files are opened on first use.

    Attributes
    ----------
    members : tuple of Covariate
    reading : ReadOptions
        How a table's columns are read as numbers.
    north : float
        Where an azimuth of 0 points, in degrees clockwise from the working CRS's +y axis.
    sphere : bool
        Whether x and y are a longitude and a latitude. x is then taken from -180 to 180, however it was written.
    surfaces : tuple of Covariate
        Read at places as the members are, but no terms of the trend.
    """

    members: tuple[Covariate, ...] = ()
    reading: ReadOptions = field(default_factory=ReadOptions)
    north: float = 0.0
    sphere: bool = False
    surfaces: tuple[Covariate, ...] = ()

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the design matrix's columns: one a number, and one for each class but the first."""
        return tuple(term for covariate in self.members for term in covariate.terms)

    @property
    def plain(self) -> Covariates:
        """Those that have coefficients of their own. They come first."""
        return replace(self, members=tuple(each for each in self.members if not each.learned))

    @property
    def learned(self) -> tuple[Covariate, ...]:
        """The others. Their terms are infinite where a place lacks them, since NaN would leave a hole."""
        return tuple(each for each in self.members if each.learned)

    def lacking(self, terms: Floats) -> Counter[str]:
        """Count the places that lack each learned covariate."""
        names = (each.name for each in self.members for _ in each.terms)
        return +Counter(dict(zip(names, np.isinf(terms).sum(axis=0).tolist(), strict=True)))

    @property
    def descriptions(self) -> dict[str, str]:
        """Each covariate's definition, for people to read."""
        return {covariate.name: covariate.description for covariate in self.members}

    @property
    def files(self) -> tuple[Path, ...]:
        """Every file that is read."""
        fields = (each for c in (*self.members, *self.surfaces) for each in c.fields.values())
        return tuple(dict.fromkeys(path for each in fields for path in each.files))

    @property
    def columns(self) -> tuple[str, ...]:
        """The samples' columns that no raster stands in for, and that `evaluate` needs in its table."""
        needed = (call for c in self.members for call in c.column_calls if call not in c.fields)
        return tuple(dict.fromkeys(str(call.arguments[0]) for call in needed))

    @property
    def is_dated(self) -> bool:
        """Whether any reads a raster that changes with time. Asking opens the files."""
        return any(covariate.is_dated for covariate in self.members)

    def check_times(self, times: Floats, notes: Notes, *, all_needed: bool = False) -> None:
        """Warn of the dates to map for which a raster has no step. Refuse them if that leaves nothing to map."""
        for covariate in self.members:
            if covariate.when != "own" or not covariate.is_dated:
                continue
            for source in covariate.fields.values():
                if (steps := source.dated) and len(lacking := times[steps.lacks(times)]):
                    dates = listed([date_label(date) for date in to_dates(lacking)])
                    text = f"Covariate {covariate.name!r} has no value for {dates}: {steps.why_lacking(lacking[0])}."
                    if all_needed or len(lacking) == len(times):
                        raise InputError(f"{text} Ask for other times, or give a raster that covers them.")
                    notes.warn(text)

    def only(self, chosen: Collection[str]) -> Covariates:
        """Return those with these names."""
        return replace(self, members=tuple(each for each in self.members if each.name in chosen))

    def needed_for(self, chosen: Collection[str]) -> Covariates:
        """Return those with these names, and the earlier ones that they are made from."""
        needed = set(chosen)
        for each in reversed(self.members):
            needed |= names(each.tree) if each.name in needed else set()
        return self.only(needed)

    def check(self, *, on_grid: bool = False) -> None:
        """Open every file now, to fail before long work. ``on_grid`` also refuses a column of classes."""
        for covariate in self.members:
            covariate.check(on_grid=on_grid)

    def close(self) -> None:
        """Let go of open files, which Windows cannot otherwise replace. They are reopened when needed."""
        for covariate in (*self.members, *self.surfaces):
            for source in covariate.fields.values():
                source.close()

    def surface(self, name: str, xy: Floats) -> Floats | None:
        """Return the named one of the ``surfaces`` at some places, NaN where it has no value; None if there is none."""
        found = next((each for each in self.surfaces if each.name == name), None)
        return None if found is None else np.array(found.values(xy, {}, lambda _: None), dtype=float)

    def evaluate(
        self, xy: Floats, table: Any = None, tally: Counter[str] | None = None, times: Floats | None = None
    ) -> Floats:
        """Return the terms at working coordinates (m, 2), shape (m, q), with NaN where there is no value.

        Parameters
        ----------
        table : DataFrame or mapping of arrays, optional
            A row for each place. A DataFrame is the user's, and is checked for codes such as -9999
            as the samples were; a mapping's arrays are taken as they are.
        tally : Counter, optional
            Counts each place that has a NaN under its first cause, in words that can follow
            "12 cells have". Give each thread its own.
        times : array (m,), optional
            The places' dates in days since 1970, which choose the steps of dated rasters.
        """
        return self.design(self.values(xy, table, Notes(), times), len(xy), tally)

    def values(self, xy: Floats, table: Any, notes: Notes, times: Floats | None = None) -> dict[str, Floats | Labelled]:
        """Return each covariate's numbers or classes."""
        found: dict[str, Floats | Labelled] = {}
        xy = usual_longitudes(xy) if self.sphere and self.members else xy
        for covariate in self.members:
            read = partial(self._column_or_gaps if covariate.learned else self.column, table, notes)
            found[covariate.name] = covariate.values(np.asarray(xy, float), found, read, times)
        return found

    def design(self, values: Mapping[str, Floats | Labelled], count: int, tally: Counter[str] | None = None) -> Floats:
        """Return the terms for `values` at ``count`` places."""
        columns: list[Floats] = [np.empty((count, 0))]
        causes = {}
        for covariate in self.members:
            found = values[covariate.name]
            if covariate.learned:
                columns.append(_learned_terms(covariate, found, count))
            elif isinstance(found, Labelled):
                positions = found.positions(covariate.classes)[:, None]
                columns.append(np.where(positions < 0, np.nan, positions == np.arange(1, len(covariate.classes))))
                causes[f"no value of {covariate.name!r}"] = found.codes < 0
                causes[f"a class of {covariate.name!r} that no sample has"] = positions[:, 0] < 0
            else:
                columns.append(found[:, None])
                causes[f"no value of {covariate.name!r}"] = np.isnan(found)
        if tally is not None:
            counted = np.zeros(count, bool)
            for cause, affected in causes.items():
                if new := int(np.count_nonzero(affected & ~counted)):
                    tally[cause] += new
                    counted |= affected
        return np.hstack(columns)

    def to_json(self, folder: Path) -> list[dict[str, Any]]:
        """Return the stored form, with paths relative to the folder of the file that will hold it."""
        if not self.members:
            return []
        from geokrige.gis.covariates.storage import to_entries

        return to_entries(self.members, self.reading, self.north, folder)

    @classmethod
    def from_json(
        cls, data: Any, folder: Path, work_crs: CRS | None, given: Mapping[str, Any] | None = None
    ) -> Covariates:
        """Read the stored form. ``given`` supplies or replaces definitions by name."""
        if data == [] and not given:
            return cls()
        from geokrige.gis.covariates.storage import from_entries

        return cls(*from_entries(data, folder, work_crs, given or {}), sphere=on_sphere(work_crs))

    def _column_or_gaps(self, table: Any, notes: Notes, call: Call) -> Floats | Labelled | None:
        if call.keywords or (table is not None and folded(str(call.arguments[0])) in map(folded, table)):
            return self.column(table, notes, call)
        return np.full(1, np.nan)

    def column(self, table: Any, notes: Notes, call: Call) -> Floats | Labelled | None:
        """Return what a call of column() or category() reads from a table; None if a raster must stand in."""
        name = str(call.arguments[0])
        keys = [] if table is None else [key for key in table if folded(key) == folded(name)]
        if not keys:
            if call.keywords:
                return None
            raise InputError(
                f"The places to predict have no column {name!r}. Add it to them, or define the covariate "
                f"with a raster for such places: column({name!r}, grid='FILE')."
            )
        is_frame = isinstance(table, pd.DataFrame)
        key = find_column(table, name, "column()") if is_frame else name if name in keys else keys[0]
        if call.function == "category":
            return Labelled.of(table[key])
        return numeric_column(table, key, self.reading, notes) if is_frame else np.asarray(table[key], float)


def _learned_terms(covariate: Covariate, found: Floats | Labelled, count: int) -> Floats:
    if isinstance(found, Labelled):
        positions = found.positions(covariate.classes)[:, None]
        return np.where(positions < 0, np.inf, positions == np.arange(len(covariate.classes)))
    return np.broadcast_to(np.where(np.isnan(found), np.inf, found)[:, None], (count, len(covariate.terms)))


def departure(terms: Floats, centre: Floats) -> Floats:
    """Return terms less those at the centre of a cell or an interval, which stand in for any that either lacks."""
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(terms - centre, posinf=0, neginf=0)
