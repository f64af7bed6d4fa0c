"""``keep``: the samples that neither a screening nor a design may drop."""

from dataclasses import replace

import numpy as np
import pandas as pd

from geokrige.errors import InputError, counted
from geokrige.gis.tables.where.selection import matching_rows, none_matches
from geokrige.model.data.model_data import ModelData
from geokrige.options import ReadOptions
from geokrige.options.parsed import Options
from geokrige.runtime.arrays import Booleans
from geokrige.runtime.notes import Notes, silenced


def check_keep(options: Options) -> None:
    """Refuse ``keep`` where nothing would be dropped."""
    if options.protection.keep is not None and not (options.model.screen or options.design.drop):
        raise InputError("`keep` protects samples from `screen`, which is not given. To select rows, use `where`.")


def sample_table(data: ModelData) -> pd.DataFrame:
    """Return the samples' attributes, of which a saved model has only the value."""
    table = data.attributes.table
    return pd.DataFrame({data.name: data.values}, index=data.labels) if table is None else table


def kept_rows(table: pd.DataFrame, keep: str | None, reading: ReadOptions, *, needed: bool = False) -> Booleans:
    """Return the rows that ``keep`` matches. If some are ``needed``, it is an error that none does."""
    kept = np.zeros(len(table), bool)
    if keep is None or not keep.strip():
        return kept
    try:
        with silenced():
            kept[matching_rows(table, replace(reading, where=keep), Notes())] = True
        if needed and not kept.any():
            raise none_matches(table, keep)
    except InputError as error:
        raise InputError(str(error).replace("`where`", "`keep`")) from None
    return kept


def protected(data: ModelData, keep: str | None, notes: Notes, *, needed: bool = False) -> Booleans:
    """Return the samples that ``keep`` matches. Where rows were merged, one of them is enough."""
    kept = np.zeros(data.n, bool)
    if keep is None or not keep.strip():
        return kept
    table, samples = data.attributes.unmerged or (sample_table(data), np.arange(data.n))
    try:
        kept[samples[kept_rows(table, keep, data.reading, needed=needed)]] = True
    except InputError as error:
        saved = f" A saved model has only {data.name} and rowid; for other columns, start from the samples."
        raise InputError(str(error) + saved * (data.attributes.table is None)) from None
    notes.say(f"Protected the {np.sum(kept):,} of {counted(data.n, 'sample')} that match {keep!r}.")
    return kept
