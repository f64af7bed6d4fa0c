"""Tying definitions to the samples: their columns, their classes, and the values at them."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from geokrige.errors import InputError, counted
from geokrige.gis.covariates.changes import with_probes
from geokrige.gis.covariates.classes import MOST_CLASSES, Labelled, holds_classes
from geokrige.gis.covariates.collection import Covariates
from geokrige.gis.covariates.covariate import Covariate, as_classes, define, from_tree, naming
from geokrige.gis.covariates.expression import Call, Node, names, parse, unparse
from geokrige.gis.covariates.fields import When
from geokrige.gis.covariates.functions import COORDINATES
from geokrige.gis.covariates.learned import spelled_out, warn_of_own_maps, worth_learning
from geokrige.gis.crs.extents import MissedError
from geokrige.gis.crs.sphere import on_sphere
from geokrige.gis.tables.columns import find_column, folded
from geokrige.options import ReadOptions
from geokrige.runtime.arrays import Booleans, Floats
from geokrige.runtime.notes import Notes, silenced

if TYPE_CHECKING:
    from geokrige.gis.vector.samples import Samples


def bind_covariates(
    definitions: Mapping[str, Any],
    samples: Samples,
    options: ReadOptions,
    notes: Notes,
    folder: Path | None = None,
    dates: Floats | float | None = None,
    learn_from: tuple[Any, ...] | Mapping[str, Any] | None = None,
) -> tuple[Covariates, Floats]:
    """Return the covariates and their terms at the samples, shape (n, q), NaN where one has no value.

    Relative paths are taken from ``folder``, or else from the current one. ``dates``, in days since 1970, choose the
    steps of dated rasters: each sample's own, or one that then holds for every place.
    """
    when: When = dates if dates is None or isinstance(dates, float) else "own"
    times = None if dates is None else np.broadcast_to(dates, len(samples.xy))
    members: list[Covariate] = []
    columns = [str(name) for name in samples.table.columns]
    learned = spelled_out(learn_from or (), columns, definitions, folder, dated=dates is not None)
    missing: set[str] = set()
    with ExitStack() as opened:  # also after a refusal, when the user is about to replace the file
        for name, definition in {**definitions, **learned}.items():
            with naming(name):
                covariate = replace(_bound(name, definition, members, samples, folder), learned=name in learned)
            if covariate.learned:
                covariate = _with_kind(covariate.timed(when), definition, samples, notes)
            with naming(name):
                members.append(covariate := covariate.timed(when))
                for field in covariate.fields.values():
                    opened.callback(field.close)
                    try:
                        if times is None:
                            field.check_reach(samples.xy)
                        else:
                            field.check_steps(samples.xy, times, notes)
                    except MissedError:
                        missing.add(name)
                        if not covariate.learned or missing == learned.keys():  # else `worth_learning` warns of it
                            raise
                covariate.check(on_grid=False)
                for field in covariate.fields.values():
                    field.check_datums(samples.xy, notes)
                    field.check_bands(notes)
            if not covariate.learned:
                _hint_at_classes(covariate, samples.xy, notes)
        reading = ReadOptions(nodata=options.nodata, decimal=options.decimal, censored=options.censored)
        covariates = Covariates(tuple(members), reading, samples.north, on_sphere(samples.crs))
        _check_columns(covariates, samples, notes)

        values = covariates.values(samples.xy, samples.table, notes, times)
        complete = _complete({name: values[name] for name in definitions}, covariates, len(samples.xy))
        members = [_with_classes(each, values[each.name], complete, notes) for each in covariates.plain.members]
        members += worth_learning(covariates.learned, values, notes)
        covariates = replace(covariates, members=with_probes(members, samples.xy))
        warn_of_own_maps(covariates.learned, samples.name, notes)
        if covariates.sphere:
            _warn_of_seams(covariates, samples, times, notes)
    return covariates, covariates.design(values, len(samples.xy))


def _seems_classes(covariate: Covariate, xy: Floats) -> bool:
    """Say whether it is a raster of codes. Whoever wrote resampling= has thought about that."""
    tree = covariate.tree
    return isinstance(tree, Call) and "resampling" not in dict(tree.keywords) and covariate.looks_like_classes(xy)


def _with_kind(covariate: Covariate, definition: Any, samples: Samples, notes: Notes) -> Covariate:
    """Return a learned covariate as classes, if it looks like them."""
    with closing(Covariates((covariate,))):
        if not _seems_classes(covariate, samples.xy):
            return covariate
    notes.say(
        f"Covariate {covariate.name!r} looks like classes, and is taken as such. "
        "If it is a quantity, write raster('FILE', resampling='bilinear')."
    )
    return as_classes(covariate, definition, samples.crs)


def _hint_at_classes(covariate: Covariate, xy: Floats, notes: Notes) -> None:
    """Warn of codes that would be fitted as a quantity."""
    tree = covariate.tree
    if isinstance(tree, Call) and _seems_classes(covariate, xy):
        fix = unparse(replace(tree, function="zones")) if tree.arguments else "zones('FILE'), once it is saved"
        notes.warn(
            f"Covariate {covariate.name!r} looks like classes, but its codes are fitted as a quantity. "
            f"If they are classes, write {fix}; if not, resampling='bilinear' in raster() says so."
        )


def _warn_of_seams(covariates: Covariates, samples: Samples, times: Floats | None, notes: Notes) -> None:
    """Warn of a number made from the longitude that leaps at the antimeridian, if the samples lie across that."""
    lon, suspects = samples.xy[:, 0], [c.name for c in covariates.members if "x" in names(c.tree) and not c.is_category]
    if not suspects or np.ptp(lon) < 180:
        return
    rows = np.arange(0, len(lon), 1 + len(lon) // 20)
    times = None if times is None else times[rows]
    with silenced():
        found = [
            covariates.values(np.column_stack([each, samples.xy[rows, 1]]), samples.table.iloc[rows], Notes(), times)
            for each in (np.full(len(rows), -180.0), np.full(len(rows), 180 - 1e-9), lon[rows])
        ]
    for name in suspects:
        west, east, usual = (np.asarray(each[name]) for each in found)
        if (np.abs(east - west) > 0.01 * np.ptp(np.nan_to_num(usual))).any():
            notes.warn(
                f"On the sphere x is the longitude, so the covariate {name!r} leaps at 180°, and the map will have a "
                "seam there. `trend='linear'` has none."
            )


def _bound(name: str, definition: Any, earlier: list[Covariate], samples: Samples, folder: Path | None) -> Covariate:
    if not name.strip() or name == "intercept" or (name in COORDINATES and definition is not None):
        raise InputError("That name is empty or taken by the trend. Give it another, as in elev=dem.tif.")
    if definition is None and set(name) & set("(.") and folded(name) not in map(folded, samples.table):
        raise InputError(f"There is no such column. A definition needs a name in front: NAME={name}.")
    covariate = define(name, definition, earlier, samples.crs, folder, list(samples.table.columns))
    if covariate.column_calls:
        covariate = from_tree(name, _spelled(covariate.tree, samples.table), earlier, samples.crs, folder)
        parse(unparse(covariate.tree))  # spelling columns out must not take the stored form past the limits
    return covariate.turned(samples.north)


def _spelled(tree: Node, table: Any, *, whole: bool = True) -> Node:
    """Return a tree, as parsed, with its columns as the table spells them and one of text as a category."""
    if isinstance(tree, Path):
        return str(tree)
    if not isinstance(tree, Call):
        return tree
    keywords = tuple((key, _spelled(value, table)) for key, value in tree.keywords)
    if tree.function not in ("column", "category"):
        return Call(tree.function, tuple(_spelled(a, table, whole=False) for a in tree.arguments), keywords)
    column = find_column(table, str(tree.arguments[0]), "`covariates`")
    is_category = whole and not keywords and holds_classes(table[column])
    return Call("category" if is_category else tree.function, (column,), keywords)


def _check_columns(covariates: Covariates, samples: Samples, notes: Notes) -> None:
    for covariate in covariates.members:
        for call in covariate.column_calls:
            column = str(call.arguments[0])
            if column == samples.name:
                raise InputError(f"Covariate {covariate.name!r} uses {column!r}, the value being mapped. Leave it out.")
            if call in covariate.fields and column in covariates.columns:
                raise InputError(
                    f"The column {column!r} is used both with grid= and without. Define it once, as in "
                    f"elev=column({column!r}, grid='FILE'), and use that name in later covariates."
                )
            if call in covariate.fields and (gaps := int(samples.table[column].isna().sum())):
                notes.say(f"Took {column!r} from the raster at {counted(gaps, 'sample')} without it.")


def _complete(values: Mapping[str, Floats | Labelled], covariates: Covariates, count: int) -> Booleans:
    """Return which samples have every covariate, and refuse if none has."""
    complete = np.ones(count, bool)
    for name, found in values.items():
        present = found.codes >= 0 if isinstance(found, Labelled) else ~np.isnan(found)
        if not present.any():
            raise InputError(
                f"Covariate {name!r}, {covariates.descriptions[name]}, has no value at any sample. "
                "Look for an empty column, a division by zero, an overflow, or the log of a negative number."
            )
        if not (complete := complete & present).any():
            raise InputError(
                f"Covariate {name!r} has values only at samples that lack an earlier covariate. "
                "Give covariates that cover the same area."
            )
    return complete


def _with_classes(covariate: Covariate, found: Floats | Labelled, complete: Booleans, notes: Notes) -> Covariate:
    if not isinstance(found, Labelled):
        return covariate
    classes = found.classes(complete)
    if len(classes) == 1:
        raise InputError(
            f"Covariate {covariate.name!r} has the class {classes[0]!r} at every sample, so its effect "
            "cannot be estimated. Leave it out."
        )
    if len(classes) > MOST_CLASSES:
        raise InputError(
            f"Covariate {covariate.name!r} has {len(classes):,} classes at the samples, and the limit is "
            f"{MOST_CLASSES}. Merge some, or if it is a quantity give it as numbers."
        )
    notes.say(f"Covariate {covariate.name!r} has {len(classes)} classes, each compared with {classes[0]!r}.")
    return replace(covariate, classes=classes)
