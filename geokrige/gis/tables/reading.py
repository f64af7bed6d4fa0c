"""Tables from text, JSON, workbooks, NetCDF and lidar, with numbers as numbers and identifiers as text."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geokrige.errors import InputError, counted, listed
from geokrige.gis.sources import read_bytes
from geokrige.gis.tables import numbers
from geokrige.gis.tables.columns import cells_of, folded
from geokrige.gis.tables.dates.zones import with_zones
from geokrige.gis.tables.formats.descriptions import described_attributes
from geokrige.gis.tables.formats.headers import is_rule
from geokrige.gis.tables.formats.json_records import is_spatial_json, read_records, record_lists, starts_as_json
from geokrige.gis.tables.formats.lidar import LIDAR, read_lidar
from geokrige.gis.tables.formats.netcdf_points import NETCDF, read_netcdf
from geokrige.gis.tables.formats.side_by_side import without_other_tables
from geokrige.gis.tables.formats.text import read_text_table
from geokrige.gis.tables.formats.workbooks import read_sheet, sheets, starts_as_workbook
from geokrige.gis.tables.ids import may_be_id
from geokrige.options import ReadOptions
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes

_TEXT = ("", ".csv", ".tsv", ".txt", ".dat", ".xyz", ".prn", ".psv", ".tab", ".rdb", ".fwf")
_GSLIB = (".gslib", ".gsl", ".geoeas", ".eas", ".sgems", ".out")
_JSON = (".json", ".jsonl", ".ndjson")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls")
#: Digits that would not survive as a number: 007, a long serial number, 12E3.
_IDENTIFIER = re.compile(r"^(?:0\d+|\d{16,}|\d+E\d+)$", re.M)
_PLAIN_WHOLE = re.compile(r"\d*")
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|median):?", re.I)


def is_table(path: Path) -> bool:
    """Tell a text table or workbook from a vector file."""
    suffix = path.suffix.lower()
    if path.is_dir():
        return False
    if suffix == ".tab" and read_bytes(path, 6).lower() == b"!table":  # MapInfo's own .tab
        return False
    if _is_json(path):
        return not is_spatial_json(path)
    return suffix in _TEXT + _GSLIB + _WORKBOOKS + LIDAR + NETCDF


def _is_json(path: Path) -> bool:
    suffix = path.suffix.lower()
    return suffix in _JSON or (suffix in ("", ".txt") and starts_as_json(path))


def _is_workbook(path: Path) -> bool:
    return path.suffix.lower() in _WORKBOOKS and starts_as_workbook(path)


def table_layers(path: Path, options: ReadOptions) -> list[tuple[str, str | None]]:
    """Return the name of each sheet or list, and "Point" if it may have coordinates. A text file is one sheet."""
    if _is_json(path):
        return record_lists(path, options)
    return sheets(path, options) if _is_workbook(path) else [(path.stem, "Point")]


def read_table(path: Path, sheet: str, options: ReadOptions, notes: Notes) -> pd.DataFrame:
    """Return a table's rows of data. A column that is not plainly numbers stays text."""
    try:
        if path.suffix.lower() in LIDAR:
            return read_lidar(path, options, notes)
        if path.suffix.lower() in NETCDF:
            return read_netcdf(path, options, notes)
        if _is_json(path):
            raw = read_records(path, sheet, options, notes)
        elif _is_workbook(path):
            raw = read_sheet(path, sheet, options, notes)
        else:
            raw = read_text_table(path, options, notes)
        raw = with_zones(without_other_tables(raw, path.name, options, notes), path.name, notes)
        return _typed(_without_blanks_and_footer(raw, path.name, notes), path, options, notes)
    except MemoryError:
        raise InputError(
            f"{path.name} is too large for this machine's memory. Export only the rows and columns that you need."
        ) from None


def with_described(table: pd.DataFrame, path: Path, options: ReadOptions, notes: Notes) -> pd.DataFrame:
    """Add to a KML's layer the attributes in its descriptions' tables. A field that is filled keeps its name."""
    column = next((name for name in table.columns if name.lower() == "description"), None)
    if column is None or (raw := described_attributes(table[column])).empty:
        return table
    filled = {folded(name) for name, cells in table.items() if cells.dtype.name == "geometry" or any(cells_of(cells))}
    found = _typed(raw, path, options, notes).rename(columns=lambda n: f"{column}_{n}" if folded(n) in filled else n)
    notes.say(f"Took {listed(map(repr, found.columns), 10)} from the tables in the descriptions of {path.name}.")
    table = table.drop(columns=[name for name in table.columns if folded(name) in map(folded, found.columns)])
    for name, cells in found.items():
        table[name] = cells
    table.attrs |= found.attrs
    return table


def _typed(raw: pd.DataFrame, path: Path, options: ReadOptions, notes: Notes) -> pd.DataFrame:
    texts = {name: cells_of(column) for name, column in raw.items() if column.dtype.kind == "O"}
    proven = {name: numbers.proven_marks(cells) for name, cells in texts.items() if _starts_as_numbers(cells)}
    marks = {mark for found in proven.values() for mark in found}
    hint = raw.attrs.get(numbers.DECIMAL_KEY)
    marks |= {hint} & {"point"}
    common = next(iter(marks)) if len(marks) == 1 else "doubt" if marks else hint
    if "comma" in marks:
        notes.say(f"Read numbers in {path.name} with a decimal comma.")
    columns: dict[str, Any] = dict(raw.items())
    for name, cells in texts.items():
        mark = _certain_mark(cells, proven[name], options.decimal, common) if name in proven else None
        if may_be_id(str(name), options.id) and not all(map(_PLAIN_WHOLE.fullmatch, cells)):
            mark = None  # wells 1.1 and 1.10 are two
        values = _as_numbers(cells, mark) if mark else None
        columns[name] = _as_text(raw[name]) if values is None else values
    table = pd.DataFrame(columns, index=raw.index, copy=False)
    table.attrs = {**raw.attrs, numbers.DECIMAL_KEY: common}
    return table


def _without_blanks_and_footer(raw: pd.DataFrame, name: str, notes: Notes) -> pd.DataFrame:
    blank = np.arange(len(raw))
    # Columns of floats come first, since they rule rows out the quickest.
    for _, column in sorted(raw.items(), key=lambda item: item[1].dtype.kind != "f"):
        cells = column.iloc[blank]
        blank = blank[cells.isna() if cells.dtype.kind == "f" else [not str(c).strip() for c in cells.tolist()]]
    raw = raw.drop(index=raw.index[blank]) if len(blank) else raw
    end = len(raw)
    while end and raw.shape[1] > 2 and _is_footer(cells_of(raw.iloc[end - 1])):
        end -= 1
    if 0 < end < len(raw):
        notes.say(f"Skipped {counted(len(raw) - end, 'row')} of totals or remarks below the table in {name}.")
        return raw.iloc[:end]
    return raw


def _is_footer(cells: list[str]) -> bool:
    """Tell a row of totals, or a footnote: several words in the first column, and nothing else."""
    if _TOTAL.fullmatch(next(filter(None, cells), "")) or is_rule(" ".join(cells)):
        return True
    return not any(cells[1:]) and len(re.findall(r"[^\W\d]{2,}", cells[0])) > 1


def _starts_as_numbers(cells: list[str]) -> bool:
    return all(numbers.is_missing(cell) or numbers.is_number_or_limit(cell) for cell in cells[:20])


def _certain_mark(cells: list[str], proven: dict[str, str], given: str | None, common: str | None) -> str | None:
    """Return a column's decimal mark, or None if `numeric_column` should warn or ask when it is used."""
    if proven:
        return next(iter(proven)) if len(proven) == 1 else None
    if given or (cell := numbers.first_in_doubt(cells)) is None:
        return given or "point"
    mark = "comma" if "," in cell else "point"
    return mark if mark == (common or "point") else None


def _as_numbers(cells: list[str], mark: str) -> Floats | None:
    text = "\n".join(cells)
    if _IDENTIFIER.search(text):
        return None
    values = numbers.parse_numbers(cells, mark)
    gaps = np.flatnonzero(np.isnan(values))
    if not all(numbers.is_missing(cells[i]) for i in gaps):
        return None
    whole = ("," if mark == "comma" else ".") not in text and (np.abs(values) < 2**53).all()
    return values.astype(np.int64) if whole and not (values % 1).any() else values


def _as_text(column: pd.Series) -> pd.Series:
    """Trim the text. A workbook's number cells stay numbers, which no decimal mark can put in doubt."""
    cells = [cell.strip() or None if isinstance(cell, str) else cell for cell in column.tolist()]
    return pd.Series(cells, index=column.index)
