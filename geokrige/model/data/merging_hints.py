"""Signs that samples which were merged as repeats are something else, or that unmerged ones share a place."""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from geokrige.errors import listed, rows_named
from geokrige.gis.tables.columns import folded
from geokrige.gis.tables.dates.columns import holds_dates, holds_numbers
from geokrige.options import ReadOptions
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.notes import Notes, silenced
from geokrige.variogram.locations import Locations, diagonal
from geokrige.variogram.network import Network, distinct

_TIME_NAMES = re.compile(r"(^|[\W_])(date|time|datetime|timestamp|year|month|day|datum|fecha|jahr)s?($|[\W_])")
_PARTS_OF_DATES = re.compile(r"month|day|doy|hour|hr|hh(mm)?|minute|((?!date)\w+[ _])?time")
_DEPTH_NAMES = re.compile(r"(^|[\W_])(depth|tiefe|profondeur|profundidad)($|[\W_])|^z$")
_INTERVAL_NAMES = (("top", "bot"), ("from", "to"), ("upper", "lower"))
_KIND_NAMES = re.compile(
    r"analyte|pollutant|constituent|determinand|characteristic|substance|compound|contaminant"
    r"|(^|[\W_])(param(eter)?|parm|variable|element|species|layer|horizon|aquifer|year|yr|jahr)($|[\W_])"
)
#: Columns in which true repeats differ too.
_OF_REPEATS = re.compile(
    r"(^|[\W_])(rep(licate|eat|etition)?|dup(licate)?|qa|qc|qaqc|flag|qual(ifier)?|remark|comment|note|lab(oratory)?"
    r"|operator|observer|sampler|sample[\W_]?type)s?($|[\W\d_])"
)
_MOST_PLACES = 200
# Shares of the region's diagonal: a station's positions lie within the first, and hardly any others within the second.
_JITTER, _CLEAR = 2e-3, 6e-3


def warn_if_merged_rows_differ(
    table: pd.DataFrame, groups: Integers, value: str, axis: str | None, reading: ReadOptions, notes: Notes
) -> None:
    """Name the columns that set merged rows apart. ``axis`` is "time" or "depth", if the model has one."""
    sizes = np.bincount(groups)
    many = len(groups) - len(sizes) >= max(5, len(groups) / 10)
    crowded = np.flatnonzero(sizes > 1)
    rows = np.isin(groups, crowded[:: len(crowded) // _MOST_PLACES + 1])
    cells = {name: column[rows] for name, column in table.items() if name != value and column.dtype.name != "geometry"}
    # For each column, the number of different cells among the rows of each merged sample.
    levels = {
        name: column.astype(str).where(column.notna()).groupby(groups[rows]).nunique() for name, column in cells.items()
    }
    names = {
        _spaced(name): name for name in sorted(cells, key=lambda name: -levels[name].sum()) if levels[name].max() > 1
    }
    with silenced():
        times = [n for key, n in names.items() if holds_dates(table[n], reading.date_format) or _TIME_NAMES.search(key)]
    hinted = _suggest_axis(names, times, notes) if many and axis is None else []
    parts = [name for key, name in names.items() if _PARTS_OF_DATES.fullmatch(key)]
    if many and axis == "time" and parts:
        notes.warn(
            f"The merged readings differ in {listed(map(repr, parts))}, which the map averages over. If that is a part "
            "of the date, add it to `time`, as in `time='date,time'` or `time='year,month'`."
        )
    explained = {*hinted, *(times if axis == "time" else ())}
    kinds = [
        name
        for key, name in names.items()
        if name not in explained
        and not _OF_REPEATS.search(key)
        and (_names_kinds(key, cells[name]) or (many and _holds_kinds(cells[name], levels[name])))
    ]
    if kinds:
        found = listed(cell[:30] for cell in cells[kinds[0]].dropna().astype(str).unique())
        also = f", and in {listed(map(repr, kinds[1:]), 3)}" if kinds[1:] else ""
        notes.warn(
            f"The rows that were merged as repeats differ in {kinds[0]!r} ({found}){also}. "
            "If they are not readings of one thing, choose one kind with `where`, or map each in a job."
        )


def _spaced(name: object) -> str:
    return folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)))


def _suggest_axis(names: dict[str, str], times: list[str], notes: Notes) -> list[str]:
    """Name the option for a column that looks like a time or a depth, and return all the columns that do."""
    depths = [name for key, name in names.items() if _DEPTH_NAMES.search(key)]
    hinted = [*times, *depths]
    for ends in _INTERVAL_NAMES:
        pair = [
            [name for key, name in names.items() if re.search(rf"(^|[\W_]){end}(tom)?($|[\W_])", key)] for end in ends
        ]
        if all(pair):
            depths, hinted = [f"{pair[0][0]},{pair[1][0]}", *depths], [*hinted, *pair[0], *pair[1]]
    if hints := [f"`{key}='{found[0]}'`" for key, found in (("time", times), ("depth", depths)) if found]:
        notes.warn(
            f"The merged samples differ in what looks like a {'time' if times else 'depth'}, which the map averages "
            f"over. To model it instead, give {' or '.join(hints)}."
        )
    return hinted


def _names_kinds(key: str, cells: pd.Series) -> bool:
    """Tell by its name a column of analytes or years, which matters however few rows are merged."""
    return bool(_KIND_NAMES.search(key)) and (cells.dtype.kind != "f" or not (cells.dropna() % 1).any())


def _holds_kinds(cells: pd.Series, levels: pd.Series) -> bool:
    """Tell a column with a few classes that recur from place to place from one of identifiers or measurements."""
    count = cells.dropna().astype(str).nunique()
    if (levels > 1).mean() <= 0.5 or count > levels.sum() / 3:
        return False
    if not holds_numbers(cells):
        return True
    found = pd.to_numeric(cells.dropna(), errors="coerce").astype(float)
    if (found % 1 != 0).any():
        return False
    # Whole numbers may be counts or rounded readings, unless they are years or nearly every place has each of them.
    return bool(found.between(1800, 2100).all() or (levels.mean() >= 0.9 * count and found.max() > count))


def warn_if_repeats_differ(
    values: Floats, groups: Integers, at: Locations, kept: Floats, labels: Any, notes: Notes
) -> None:
    """Warn of repeats that differ far more than the ``kept`` samples of a place do from one level to the next."""
    earlier, later = Network.of(at).successive
    if len(later) < 20 or not (usual := np.quantile(np.abs(kept[later] - kept[earlier]), 0.9)):
        return
    grouped = pd.Series(values).groupby(groups)
    spread = (grouped.transform("max") - grouped.transform("min")).to_numpy()
    if (apart := spread > 5 * usual).any():
        notes.warn(
            f"Some merged readings differ by up to {spread.max():.3g}, far more than a place's successive ones do "
            f"({rows_named(labels[apart])}). If they are separate wells or sensors at one spot, pick one with `where`."
        )


def warn_if_stations_wander(coordinates: Floats, notes: Notes) -> None:
    """Warn where most readings have a position of their own, in tight knots, as a GPS fix at each visit gives."""
    places = coordinates[distinct(coordinates)[0]]
    if len(places) < max(len(coordinates) / 2, 20):
        return
    tree, some, extent = cKDTree(places), places[:: len(places) // 500 + 1], diagonal(places)
    close, around = (tree.query_ball_point(some, share * extent, return_length=True) for share in (_JITTER, _CLEAR))
    if np.mean((close >= 3) & (close >= 0.8 * around)) > 0.5:
        notes.warn(
            "Most readings lie very near others, but not at the same place. If those are stations whose coordinates "
            "vary, give each station one position. As it is, every reading counts as a station, which is slow and "
            "makes validation by station look too good."
        )
