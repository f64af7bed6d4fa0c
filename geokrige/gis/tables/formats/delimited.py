"""CSV and other delimited text: finding the delimiter, and splitting the rows."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from geokrige.errors import InputError, listed
from geokrige.gis.tables import numbers
from geokrige.gis.tables.formats.headers import HEAD_ROWS, Header, filled_width, find_header
from geokrige.gis.tables.ids import may_be_id
from geokrige.options import ReadOptions
from geokrige.runtime.notes import Notes

#: In order of preference. A space stands for any run of blanks.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_LONGEST_CELL = 2**31 - 1


@dataclass(frozen=True)
class Layout:
    """One way to split a file's first rows. ``lines`` has the number of the line on which each row ends."""

    delimiter: str
    rows: list[list[str]]
    lines: list[int]
    header: Header
    id: str | None = None  # the option, whose column is never parsed as decimals

    @property
    def data(self) -> list[list[str]]:
        return [row for row in self.rows[self.header.first_data_row :] if any(row)]

    def merit(self) -> tuple[bool, bool, bool, float]:
        width, data = len(self.header.names), self.data
        share = sum(filled_width(row) <= width <= len(row) for row in data) / max(len(data), 1)
        split = width > 1 and any(len(row) > 1 for row in data)
        named = self.header.row is not None
        return (self.header.has_coordinates and (split or share > 0), split, named and share > 0.5, round(share, 1))


def find_layout(text: str, options: ReadOptions, path: Path) -> Layout:
    """Return the way to split a text that fits its first rows best."""
    head = text[: after_lines(text, 2 * HEAD_ROWS)]
    layouts = (_layout(head, delimiter, options, path) for delimiter in _DELIMITERS if delimiter in f"{head},")
    layout = max(filter(None, layouts), key=Layout.merit, default=None)
    if layout is None or not layout.data:
        raise InputError(f"{path.name} has no rows of data. It needs a header, then a row for each sample.")
    return layout


def layout_below(text: str, names: list[str], skipped: int) -> Layout:
    """Return the layout of a text whose names are known, and whose rows start after some lines."""
    start = after_lines(text, skipped)
    head = text[start : after_lines(text, skipped + HEAD_ROWS)]
    first_row = head.lstrip().partition("\n")[0]
    delimiter = "," if "," in first_row and len(first_row.rstrip(", ").split(",")) == len(names) else " "
    rows = [*([] for _ in range(skipped)), *(numbers.tidy(row) for _, row in _rows(head, delimiter))]
    return Layout(delimiter, rows, list(range(1, len(rows) + 1)), Header(names, 0, skipped))


def read_delimited(text: str, layout: Layout, name: str, notes: Notes) -> pd.DataFrame:
    """Return a text's rows. Columns of plain decimals are floats, and the others are text."""
    first = layout.header.first_data_row
    skipped = layout.lines[first - 1] if first else 0
    table = _split(text[after_lines(text, skipped) :], layout, skipped, name, notes)
    layout.header.announce(name, layout.rows, notes)
    table.columns = layout.header.names
    if any(dtype.kind == "f" for dtype in table.dtypes):
        table.attrs[numbers.DECIMAL_KEY] = "point"
    elif layout.delimiter == ";":  # the delimiter of the countries that write 1.234 for a thousand and more
        table.attrs[numbers.DECIMAL_KEY] = "doubt"
    return table


def after_lines(text: str, count: int) -> int:
    """Return the position that follows a text's first lines."""
    position = 0
    for _ in range(count):
        position = text.find("\n", position) + 1 or len(text)
    return position


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row with the number of its last line."""
    csv.field_size_limit(_LONGEST_CELL)  # a polygon's WKT can pass the default
    lines = (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        yield reader.line_num, row


def _layout(head: str, delimiter: str, options: ReadOptions, path: Path) -> Layout | None:
    numbered = list(islice(_rows(head, delimiter), HEAD_ROWS))
    rows = [numbers.tidy(row) for _, row in numbered]
    for row in rows:
        if row and row[0].startswith("#") and not numbers.is_missing(row[0]):
            # numpy and gnuplot write the header as a comment.
            row[:1] = [] if row[0] == "#" and delimiter == " " else [row[0].removeprefix("# ")]
    if not any(map(any, rows)):
        return None
    header = find_header(rows, options, xyz=path.suffix.lower() == ".xyz")
    return Layout(delimiter, rows, [line for line, _ in numbered], header, options.id)


def _split(text: str, layout: Layout, skipped: int, name: str, notes: Notes) -> pd.DataFrame:
    """Split with pandas' compiled parser where every row is regular, and otherwise row by row."""
    width, data = len(layout.header.names), layout.data
    if all(len(row) == width for row in data):
        decimals = [i for i, cells in enumerate(zip(*data, strict=True)) if _are_plain_decimals(cells)]
        decimals = [i for i in decimals if not may_be_id(layout.header.names[i], layout.id)]
        for floats in (decimals, []):
            table = _split_quickly(text, layout.delimiter, width, floats)
            if table is not None:
                return table
    rows, short = [], []
    for line, row in _rows(text, layout.delimiter):
        if cells := _fitted(row, line + skipped, layout, name):
            rows.append(cells)
            if 1 < len(row) < width and layout.delimiter != " ":
                short.append(line + skipped)
    if short:
        notes.warn(
            f"Some lines of {name} have fewer cells than the header ({listed(short)}). Their last columns "
            "were taken as empty: check that no earlier cell is the missing one."
        )
    return pd.DataFrame(rows, columns=range(width), dtype=object)


def _are_plain_decimals(cells: tuple[str, ...]) -> bool:
    filled = [cell for cell in cells if cell]
    return list(numbers.proven_marks(filled)) == ["point"] and all(map(numbers.is_number, filled))


def _split_quickly(text: str, delimiter: str, width: int, floats: list[int]) -> pd.DataFrame | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            table = pd.read_csv(
                io.BytesIO(text.encode()),
                sep=r"\s+" if delimiter == " " else delimiter,
                names=range(width),
                index_col=False,
                dtype={i: np.float64 if i in floats else object for i in range(width)},
                keep_default_na=False,
                na_values={i: ["", "NA", "NaN"] for i in floats},
                skipinitialspace=True,
            )
    except (ValueError, pd.errors.ParserWarning):
        return None
    # pandas pads short rows in silence, and an unclosed quote swallows the rows up to the next one.
    last = table[width - 1]
    if delimiter == " ":
        return None if (last.isna() | (last == "")).any() else table
    if '"' not in text:
        return table if text.count(delimiter) == len(table) * (width - 1) else None
    regular = not (last.isna() | (last == "")).any() and text.rstrip("\n").count("\n") + 1 == len(table)
    return table if regular else None


def _fitted(row: list[str], line: int, layout: Layout, name: str) -> list[str]:
    """Return a row with a cell for each column, or with none if it is blank or a comment."""
    width, delimiter = len(layout.header.names), layout.delimiter
    for cell in row:
        if "\n" in cell and width > 1 and any(part.count(delimiter) >= width - 1 for part in cell.split("\n")[1:]):
            start = line - cell.rstrip("\n").count("\n")
            raise InputError(
                f"A quotation mark near line {start:,} of {name} is not closed, "
                "and swallows the rows after it. Close it or remove it."
            )
    if len(row) == width:
        return row
    filled = filled_width([cell.strip() for cell in row])
    if not filled or row[0].startswith(("# ", "##")) or (filled == 1 and row[0].startswith("#")):
        return []
    if filled > width:
        raise InputError(
            f"Line {line:,} of {name} has {filled} cells, but the header has {width}. Name every column, "
            "and put quotation marks around cells that hold the delimiter."
        )
    if delimiter == " " and len(row) < width and any(map(numbers.is_number, row)):
        raise InputError(
            f"Line {line:,} of {name} has {len(row)} cells, but the header has {width}, "
            "and spaces do not show which is missing. Write NA in empty cells, or save the table as CSV."
        )
    if delimiter == " ":
        row = [" ".join(row)]
    return (row + [""] * width)[:width]
