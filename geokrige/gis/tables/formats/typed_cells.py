"""Cells that come with a type, from workbooks and JSON, in the form that text tables have after splitting."""

from collections.abc import Iterable, Sequence
from datetime import datetime, time
from typing import Any

import pandas as pd


def table_of(rows: Iterable[Sequence[Any]], names: list[str]) -> pd.DataFrame:
    """Return a table whose columns of number cells are floats. The others hold text and numbers."""
    width = len(names)
    data = [[*map(plain_cell, row), *[""] * width][:width] for row in rows]
    table = pd.DataFrame(data, columns=names, dtype=object)
    for name, column in table.items():
        if all(isinstance(cell, float) or cell == "" for cell in column):
            table[name] = column.mask(column == "").astype(float)
    return table


def plain_cell(value: Any) -> float | str:
    """Return a float as it is, and anything else as text."""
    if isinstance(value, float):
        return value
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    return "" if value is None else str(value)
