"""The names of samples and stations.

Ids travel inside the rows' labels, as the second level of an index. So they follow every selection of rows, and
whatever is given labels, as `errors.rows_named` is, has them too. Labels without ids are a plain index or array.
"""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geokrige.errors import ROW_LEVEL, has_ids
from geokrige.gis.tables.columns import find_column, folded
from geokrige.runtime.arrays import Floats

_ID_LEVEL = "id:"  # followed by the column, whose bare name pandas would take for the column itself
_PLACE_WORDS = {"station", "stn", "site", "well", "borehole", "bore", "hole", "gauge", "gage", "sensor", "location"}
_NAMING_WORDS = _PLACE_WORDS | {"id", "name", "code", "sample", "profile", "point"}
_NUMBERING_WORDS = _NAMING_WORDS | {"no", "nr", "num", "number"}
_COMPOUND = re.compile(rf"({'|'.join(sorted(_NAMING_WORDS))})(id|name|code|no|nr|num)")
_REMARKS = re.compile("comment|remark|note|descr|date|time|wkt|geom|gml_id|^(lat|lon|east|north)|^[xy]$")
# A name has a letter and is short. A limit, a date or an angle starts with a sign or a digit.
_NAME = re.compile(r"[^\W\d_].{0,39}")
_MEASURE = re.compile(r"[-+<>]?\s*\d*[.,]\d+")
# A few stations may share a place, or have moved.
_NEARLY = 1.1


def id_column(table: pd.DataFrame, written: str) -> str | None:
    """Return the column that the option ``id`` names: all of its text, or else the READINGS of READINGS=SITES."""
    if folded(written) in map(folded, table.columns):
        return find_column(table, written, "`id`")
    return None if written == "none" else find_column(table, written.partition("=")[0], "`id`")


def may_be_id(column: str, written: str | None) -> bool:
    """Tell whether the option ``id`` may mean a column, whose cells must then stay as they were written."""
    return written is not None and folded(column) in map(folded, (written, *written.split("=")))


def plain_id_column(table: pd.DataFrame, xy: Floats, taken: Collection[str]) -> str | None:
    """Return the column that plainly names the rows' places (n, 2), or else the rows; but none of ``taken``."""
    ranked = []
    for name, column in table.items():
        if name not in taken and (rank := _rank(str(name), column)) is not None:
            ranked.append((rank, str(name)))
    if not ranked:
        return None
    place, of_rows = pd.factorize(np.nan_to_num(xy) @ [1, 1j])[0], None
    for rank, name in sorted(ranked, key=lambda each: each[0]):
        codes, names = pd.factorize(table[name])
        if len(names) < 3 or (named := codes >= 0).mean() < 0.5:
            continue
        pairs = len(pd.unique(codes[named] * (place.max() + 1) + place[named]))
        if pairs <= _NEARLY * min(len(names), len(pd.unique(place[named]))):
            return name
        if rank == 0 and len(names) == named.sum():
            of_rows = of_rows or name
    return of_rows


def _rank(name: str, column: pd.Series) -> int | None:
    """Return 0 for text under an id's header, 1 for whole numbers under one, 2 for other names; else None."""
    words = set(re.findall(r"[^\W\d_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))
    compound, some = any(map(_COMPOUND.fullmatch, words)), column.head(1000).dropna()
    if column.dtype.kind in "iuf":  # well_depth is no id, and nor is a count of the rows
        headed = compound or "id" in words or bool(words and words <= _NUMBERING_WORDS)
        return 1 if headed and not (some % 1).any() else None
    if column.dtype.kind != "O" or _REMARKS.search(folded(name)) or not all(isinstance(c, str | int) for c in some):
        return None
    cells = [str(cell).strip() for cell in some]
    if (compound or words & _NAMING_WORDS) and not any(len(c) > 80 or _MEASURE.fullmatch(c) for c in cells):
        return 0
    return 2 if sum(bool(_NAME.fullmatch(cell)) for cell in cells) > 0.9 * len(cells) else None


def with_ids(table: pd.DataFrame, column: str | None) -> pd.DataFrame:
    """Return a table whose labels carry the ids in one of its columns."""
    if column is None:
        return table
    named = table.copy(deep=False)
    named.index = labelled(row_labels(table.index), table[column], column)
    return named


def labelled(rows: NDArray[Any], ids: Any, column: str) -> pd.MultiIndex:
    """Return the labels of rows with these ids, which become text. A blank one is empty."""
    row_codes, distinct_rows = pd.factorize(rows, use_na_sentinel=False)
    codes, distinct = pd.factorize(pd.Series(ids))
    again, texts = pd.factorize(np.array([*map(_text, distinct), ""], object))
    return pd.MultiIndex(
        levels=[pd.Index(distinct_rows, tupleize_cols=False), pd.Index(texts, dtype=object)],
        codes=[row_codes, again[codes]],
        names=[ROW_LEVEL, _ID_LEVEL + column],
        verify_integrity=False,
    )


def _text(cell: Any) -> str:
    # One blank cell makes floats of a column of whole numbers.
    return str(cell).removesuffix(".0") if isinstance(cell, float | np.floating) else str(cell).strip()


def labels_of(table: pd.DataFrame) -> Any:
    """Return a table's labels, to be indexed as an array is."""
    return table.index if has_ids(table.index) else row_labels(table.index)


def row_labels(labels: Any) -> NDArray[Any]:
    """Return what the source calls the rows, without any ids."""
    if has_ids(labels):
        return np.asarray(labels.get_level_values(0))
    return np.asarray(labels.to_flat_index() if isinstance(labels, pd.Index) else labels)


def ids_of(labels: Any) -> NDArray[Any]:
    """Return the rows' ids, each of which may be empty."""
    return np.asarray(labels.get_level_values(1), object) if has_ids(labels) else np.full(len(labels), "", object)


def id_field(labels: Any) -> dict[str, NDArray[Any]]:
    """Return a layer's field ``id``, if the rows have ids."""
    return {"id": np.where((ids := ids_of(labels)) == "", np.array(None), ids)} if has_ids(labels) else {}


def column_of(labels: Any) -> str | None:
    """Return the column that the ids came from."""
    return str(labels.names[1]).removeprefix(_ID_LEVEL) if has_ids(labels) else None


def same_id(labels: Any, table: pd.DataFrame) -> str | None:
    """Return the option ``id`` for another table: the column that these labels have, if the table has it too."""
    column = column_of(labels)
    return "none" if column is None else column if column in table.columns else None


def joined_labels(first: Any, second: Any) -> Any:
    """Return some labels, followed by others."""
    rows, column = np.append(row_labels(first), row_labels(second)), column_of(first) or column_of(second)
    return labelled(rows, np.append(ids_of(first), ids_of(second)), column) if column else rows


def short_name(labels: Any) -> str:
    """Name a place in a picture: by the ids of its rows, or else by the first of those."""
    ids = list(dict.fromkeys(filter(None, ids_of(labels))))
    return "/".join(ids[:2]) + "/…" * (len(ids) > 2) if ids else f"row {row_labels(labels)[0]}"
