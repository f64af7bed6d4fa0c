"""Keeping the types of a layer's fields, which pandas and GDAL do not name alike.

pyogrio reads whole numbers and booleans as floats once one is missing, and dates as date-times. It writes
a column of dates as text. Left so, the targets' own fields would come back changed from a prediction.
"""

from collections.abc import Iterable
from datetime import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

#: Up to here a float holds every whole number.
_EXACT = 2**53
#: GDAL counts a time zone in quarters of an hour from this number, which is UTC; 0 is no zone.
_UTC_FLAG = 100
#: pandas has no type for dates. Its coarsest stands for them here; pyogrio reads date-times in a finer one.
_DAYS = "datetime64[s]"
_NULLABLE = {"bool": "boolean", "int16": "Int16", "int32": "Int32", "int64": "Int64"}


def with_stated_types(table: pd.DataFrame, path: Path, layer: str, encoding: str | None) -> pd.DataFrame:
    """Return a layer that pyogrio has read, with the types that its file states."""
    import pyogrio

    doubtful = [name for name in table.columns if _may_have_changed(table[name])]
    if not doubtful:  # asking means parsing a GeoJSON again
        return table
    source = {"layer": layer, "encoding": encoding}
    info = pyogrio.read_info(path, **source)
    stated = dict(zip(info["fields"], info["dtypes"], strict=True))
    for name in doubtful:
        column, kind = table[name], stated.get(name)
        if kind == "datetime64[D]" and column.dtype.kind == "M":
            table[name] = column.astype(_DAYS)
        elif kind == "int64" and column.abs().max() >= _EXACT:
            # Read alone, the rows that have a number never pass through a float.
            where = '"{}" IS NOT NULL'.format(name.replace('"', '""'))
            exact = pyogrio.read_dataframe(path, **source, columns=[name], where=where, read_geometry=False)[name]
            table[name] = exact.astype("Int64").set_axis(table.index[column.notna()])
        elif kind in _NULLABLE:
            table[name] = column.astype(_NULLABLE[kind])
    return table


def with_whole_numbers(table: pd.DataFrame, among: Iterable[str]) -> pd.DataFrame:
    """Return a table in which those of some columns that only a gap has made floats are whole numbers again."""
    whole = [name for name in among if _is_whole_with_gaps(table[name]) and table[name].abs().max() < _EXACT]
    return table.astype(dict.fromkeys(whole, "Int64")) if whole else table


def _is_whole_with_gaps(column: pd.Series) -> bool:
    return bool(column.dtype.kind == "f" and column.hasnans and (column.dropna() == column.dropna().round()).all())


def _may_have_changed(column: pd.Series) -> bool:
    if column.dtype.kind == "f":
        return _is_whole_with_gaps(column)
    if column.dtype == object:
        return pd.api.types.infer_dtype(column) in ("boolean", "empty")
    return bool(column.dtype.kind == "M")


def with_dates(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table whose columns of days hold dates, so that no writer gives them a time."""
    days = [name for name in table if table[name].dtype == _DAYS and not (table[name].dropna().dt.time != time()).any()]
    table = table.copy() if days else table
    for name in days:
        table[name] = table[name].dt.date.where(table[name].notna(), None)
    return table


def field_arguments(table: pd.DataFrame, *, utc: bool) -> dict[str, Any]:
    """Return a table's columns as the keywords that `pyogrio.raw.write` takes.

    With ``utc``, every date-time is stated in UTC, which one without a zone is taken to be in.
    """
    arrays, masks, zones = [], [], {}
    for name, column in with_dates(table).items():
        kind = pd.api.types.infer_dtype(column) if column.dtype == object else None
        if kind in ("boolean", "integer"):
            column = column.convert_dtypes()
        if utc and (kind == "datetime" or column.dtype.kind == "M"):
            column = pd.to_datetime(column, utc=True)
        if kind == "datetime" or isinstance(column.dtype, pd.DatetimeTZDtype):
            values, zones[name] = _local_times(column)
        elif kind == "date":
            values = np.array(column.where(column.notna(), None).tolist(), "datetime64[D]")
        elif column.dtype.kind in "biuf" and hasattr(column.dtype, "numpy_dtype"):
            values = column.to_numpy(column.dtype.numpy_dtype, na_value=0)
        else:
            values = column.to_numpy()
        arrays.append(values)
        masks.append(column.isna().to_numpy())
    return {"fields": list(table.columns), "field_data": arrays, "field_mask": masks, "gdal_tz_offsets": zones}


def _local_times(column: pd.Series) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return what the clock showed at each moment, and GDAL's flag for its time zone."""
    if column.dtype == object:  # each may have a zone of its own
        clock = pd.to_datetime(column.map(lambda moment: moment.replace(tzinfo=None), na_action="ignore"))
        offsets = pd.to_timedelta([None if pd.isna(moment) else moment.utcoffset() for moment in column])
    else:
        clock = column.dt.tz_localize(None)
        offsets = clock - column.dt.tz_convert(None)
    flags = np.nan_to_num(np.asarray(offsets / pd.Timedelta(minutes=15)) + _UTC_FLAG)
    return clock.to_numpy(), flags.astype(int)
