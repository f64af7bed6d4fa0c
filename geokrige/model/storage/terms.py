"""The covariates at the samples, in ``model.json``.

Tens of learned ones at very many samples would be most of the file. Those are left out, and are read again from their
rasters or columns on loading. Sums of their values show whether they are still the same.
"""

from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from geokrige.errors import InputError
from geokrige.gis.covariates import Covariates
from geokrige.gis.covariates.covariate import Covariate
from geokrige.model.data.model_data import ModelData
from geokrige.runtime.arrays import Floats

#: Numbers of 20 bytes that fit in 20 MB beside the largest forest. A sample has about five besides its terms.
_MOST_NUMBERS, _BESIDES_TERMS = 650_000, 5
_SUMS = 64
_TOLERANCE = 1e-6  # more than storing a raster as float32 changes


def with_nulls(term: Floats) -> Any:
    """Return a term as a column that is written with null where a learned covariate is lacking."""
    return term.astype(object) if np.isinf(term).any() else term


def left_out(data: ModelData) -> dict[str, Any]:
    """Return the table that stands for any terms that are too many to store.

    Beside its sums, a term keeps the few values that reading does not give, such as the means of merged repeats.
    """
    table: dict[str, Any] = {}
    if data.n * (data.terms.shape[1] + _BESIDES_TERMS) <= _MOST_NUMBERS:
        return table
    with closing(data.covariates):
        for covariate, columns in _learned(data.covariates):
            needed, terms = data.covariates.needed_for([covariate.name]), data.terms[:, columns]
            if not all(field.files for each in needed.members for field in each.fields.values()):
                continue
            with suppress(InputError):  # a file that is already lost cannot stand in
                now = _read(data, data.covariates, covariate)
                if len(rows := np.flatnonzero((now != terms).any(axis=1))) < data.n / 4:
                    for name, term, read in zip(covariate.terms, terms.T, now.T, strict=True):
                        own = {"sums": _sums(read), "rows": rows, "values": with_nulls(term[rows])}
                        table |= {f"{key}:{name}": each for key, each in own.items()}
    return table


def read_again(data: ModelData, table: dict[str, Any], as_saved: Callable[[], Covariates]) -> ModelData:
    """Fill in the terms that were `left_out`. A covariate that was given anew, for a scenario, is read ``as_saved``."""
    terms = data.terms.copy()
    for covariate, columns in _learned(data.covariates):
        if f"sums:{covariate.terms[0]}" not in table:
            continue
        sums, cause = np.array([table[f"sums:{name}"] for name in covariate.terms], float), None
        for given in (True, False):
            try:
                now = _read(data, data.covariates if given else as_saved(), covariate)
            except InputError as error:
                cause = cause or str(error)
                continue
            if (np.abs(sums - list(map(_sums, now.T))) <= _TOLERANCE * np.array(list(map(_sums, np.abs(now.T))))).all():
                break
            cause = cause or "It now gives other values there."
        else:
            raise InputError(
                f"A model of so many samples reads covariate {covariate.name!r} at them again, and cannot. {cause} "
                "Restore the file, give its new place with `covariates`, or fit the model again."
            )
        for name, term in zip(covariate.terms, now.T, strict=True):
            term[table[f"rows:{name}"]] = np.nan_to_num(np.array(table[f"values:{name}"], float), nan=np.inf)
        terms[:, columns] = now
    return replace(data, terms=terms)


def _learned(covariates: Covariates) -> Iterator[tuple[Covariate, slice]]:
    """Yield each learned covariate with the positions of its terms."""
    start = len(covariates.plain.terms)
    for covariate in covariates.learned:
        yield covariate, slice(start, start := start + len(covariate.terms))


def _read(data: ModelData, covariates: Covariates, covariate: Covariate) -> Floats:
    with closing(needed := covariates.needed_for([covariate.name])):
        terms = replace(data, covariates=needed).covariates_at(data.as_targets, data.columns)
    return terms[:, -len(covariate.terms) :]


def _sums(term: Floats) -> Floats:
    return np.bincount(np.arange(len(term)) % _SUMS, np.nan_to_num(term, posinf=-1), _SUMS).astype(float)
