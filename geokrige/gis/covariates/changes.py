"""Noticing that a saved model's covariate no longer gives the values that the model was fitted with.

Values are compared, not dates or checksums, so a file that is moved, copied or converted is no change.
The model's terms at the samples show what most covariates gave. They do not where a column is mixed in:
a surveyed height hides the raster behind it, and repeats are averaged. Such a covariate keeps probes.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from geokrige.errors import InputError, listed
from geokrige.gis.covariates.classes import Labelled
from geokrige.gis.covariates.collection import Covariates
from geokrige.gis.covariates.covariate import Covariate
from geokrige.gis.covariates.expression import Name, calls
from geokrige.runtime.arrays import Booleans, Floats
from geokrige.runtime.notes import Notes

_MOST_COMPARED = 20_000
_MOST_PROBES = 100
#: Of a covariate's range: more than storing it as float32 changes, and less than would show on a map.
_TOLERANCE = 1e-4
#: Of the samples' extent: repeats that were merged lay about this near, perhaps on both sides of a zone's edge.
_NEAR = 3e-7


def with_probes(members: Sequence[Covariate], xy: Floats) -> tuple[Covariate, ...]:
    """Return the covariates; each that mixes files with columns has noted its fields at some of the samples."""
    places, mixed = xy[_spread(len(xy), _MOST_PROBES)], _using_columns(members)
    noted = list(members)
    for position, covariate in enumerate(members):
        if covariate.name in mixed and _files_of(covariate) and not (covariate.when == "own" and covariate.is_dated):
            with suppress(InputError):  # a fault in a raster that only the map needs is the map's to report
                noted[position] = replace(covariate, probes=np.hstack([places, _field_values(covariate, places)]))
    return tuple(noted)


def warn_of_changes(
    covariates: Covariates,
    xy: Floats,
    terms: Floats,
    columns: Mapping[str, Floats],
    replaced: Collection[str],
    notes: Notes,
    times: Floats | None = None,
) -> None:
    """Warn of each covariate, read from a file or ``replaced``, that now differs from its stored terms (n, q)."""
    if not covariates.members:
        return
    rows, near = _spread(len(xy), _MOST_COMPARED), _NEAR * float(np.hypot(*np.ptp(xy, axis=0)))
    mixed = _using_columns(covariates.members)
    stops = np.cumsum([len(covariate.terms) for covariate in covariates.members])
    stored = dict(zip((c.name for c in covariates.members), np.split(terms[rows], stops[:-1], axis=1), strict=True))
    table = {name: column[rows] for name, column in columns.items()}
    for covariate in covariates.members:
        probes, is_new = covariate.probes, covariate.name in replaced
        allowed = 0.0
        if not (is_new or _files_of(covariate)):
            continue
        if probes is not None and probes.shape[1] == 2 + len(covariate.fields) and (covariate.name in mixed):
            places, before = probes[:, :2], probes[:, 2:]
            compute = partial(_probed, covariate)
        elif is_new or all(call.arguments[0] in table for call in covariate.column_calls):
            places, before = xy[rows], stored[covariate.name]
            compute = partial(_terms, covariate, stored, table, None if times is None else times[rows])
            allowed = 0.5 * (covariate.name in mixed)  # repeats' mean term is not the term of their mean column
        else:
            continue  # an older file, with only surveyed values: it does not show what the raster held
        with suppress(InputError):  # a lost file is reported when it is needed; the summary needs none
            if (changed := _changed(compute, places, before, near)).mean() > allowed:
                notes.warn(_message(covariate, changed, is_new))
    covariates.close()


def _spread(count: int, most: int) -> slice:
    return slice(None, None, -(-count // most))


def _files_of(covariate: Covariate) -> list[str]:
    return list(dict.fromkeys(str(files[0]) for field in covariate.fields.values() if (files := field.files)))


def _using_columns(members: Sequence[Covariate]) -> set[str]:
    """Return the names of the covariates that read a column, themselves or through an earlier one."""
    names: set[str] = set()
    for covariate in members:
        used = [covariate.tree, *(argument for call in calls(covariate.tree) for argument in call.arguments)]
        if covariate.column_calls or any(Name(name) in used for name in names):
            names.add(covariate.name)
    return names


def _field_values(covariate: Covariate, xy: Floats) -> Floats:
    return np.column_stack([np.asarray(field(xy)) for field in covariate.fields.values()])


def _probed(covariate: Covariate, xy: Floats, _: Booleans) -> Floats:
    return _field_values(covariate, xy)


def _terms(
    covariate: Covariate,
    stored: Mapping[str, Floats],
    table: Mapping[str, Floats],
    times: Floats | None,
    xy: Floats,
    rows: Booleans,
) -> Floats:
    """Return a covariate's terms, from the stored values of earlier ones so that it is not blamed for theirs."""
    alone = Covariates((covariate,))
    earlier = {name: np.where(np.isinf(values[rows, 0]), np.nan, values[rows, 0]) for name, values in stored.items()}
    read = partial(alone.column, {name: column[rows] for name, column in table.items()}, Notes())
    found: Floats | Labelled = covariate.values(xy, earlier, read, None if times is None else times[rows])
    return alone.design({covariate.name: found}, len(xy))


def _changed(compute: Callable[[Floats, Booleans], Floats], xy: Floats, before: Floats, near: float) -> Booleans:
    """Return the places where the values before, of shape (n, k), lie outside those now found at or near them."""
    known = np.ma.masked_invalid(before)
    slack = np.ma.filled(_TOLERANCE * known.ptp(axis=0) + 1e-6 * np.abs(known).max(axis=0), 0)
    changed = np.ones(len(xy), bool)
    low, high = np.full((2, *before.shape), np.nan)
    for step in ((0, 0), (near, near), (near, -near), (-near, near), (-near, -near)):
        now = compute(xy[changed] + step, changed)
        low[changed], high[changed] = np.fmin(low[changed], now), np.fmax(high[changed], now)
        same = ((low - slack <= before) & (before <= high + slack)) | (np.isnan(before) & np.isnan(low))
        if not (changed := changed & ~same.all(axis=1)).any():
            break
    return changed


def _message(covariate: Covariate, changed: Booleans, is_new: bool) -> str:
    files = listed(_files_of(covariate))
    if is_new:
        cause = f"The new definition of covariate {covariate.name!r} ({files or covariate.description}) gives"
        fix = "Unless that is meant, as in a scenario, check its units or fit the model again."
    else:
        cause = f"Covariate {covariate.name!r} has changed since the model was fitted: {files} now gives"
        fix = "Restore the file, or fit the model again."
    return (
        f"{cause} other values at {changed.sum():,} of the {len(changed):,} samples compared, "
        f"and the trend's coefficients are for the old ones. {fix}"
    )
