"""Text tables: telling their layouts apart by what they hold, whatever their suffix."""

import re
from dataclasses import replace
from pathlib import Path

import pandas as pd

from geokrige.errors import InputError
from geokrige.gis.sources import read_bytes
from geokrige.gis.tables import numbers
from geokrige.gis.tables.coordinate_columns import names_coordinates
from geokrige.gis.tables.formats.delimited import Layout, after_lines, find_layout, layout_below, read_delimited
from geokrige.gis.tables.formats.encodings import decode
from geokrige.gis.tables.formats.fixed_widths import split_aligned, split_without_header
from geokrige.gis.tables.formats.gslib import gslib_header
from geokrige.gis.tables.formats.headers import HEAD_ROWS, default_names, find_header, is_rule
from geokrige.gis.tables.formats.rdb import is_rdb, read_rdb
from geokrige.gis.tables.formats.typed_cells import table_of
from geokrige.options import ReadOptions
from geokrige.runtime.notes import Notes

_WEB_PAGE = re.compile(r"\s*<(!doctype|html|head|meta|table|\?xml)\b", re.I)


def read_text_table(path: Path, options: ReadOptions, notes: Notes) -> pd.DataFrame:
    """Return a text file's rows. Columns of plain decimals may be floats, and the others are text."""
    text = _text(path, options, notes)
    if is_rdb(text):
        return read_rdb(text, path.name)
    if header := gslib_header(text):
        return read_delimited(text, layout_below(text, *header), path.name, notes)
    layout = find_layout(text, options, path)
    head = text[: after_lines(text, HEAD_ROWS)].split("\n")
    top = _aligned_header(head, layout, options)
    # Splitting at every blank is much quicker, so it comes first unless the alignment speaks against it.
    shifted = top is not None and _shifts_cells(head[top:], layout)
    if shifted and (table := _read_aligned(text, top, layout, path, options, notes)) is not None:
        return table
    try:
        return read_delimited(text, layout, path.name, notes)
    except InputError:
        if (table := _read_aligned(text, top, layout, path, options, notes)) is None:
            raise
        return table


def _text(path: Path, options: ReadOptions, notes: Notes) -> str:
    data = read_bytes(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path.name} is a workbook or an archive. Give it its real suffix, or save it as CSV.")
    text = decode(data, options.encoding, path.name, notes).rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path.name} is not a text table. Save it as CSV, or give its encoding with `encoding`.")
    if _WEB_PAGE.match(text):
        raise InputError(
            f"{path.name} is a web page or XML. If it holds the table, open it in a spreadsheet program and save it "
            "as .xlsx or CSV. Otherwise the download has failed."
        )
    if "\xa0\xa0" in text[:100_000]:  # padding that was copied from a web page
        text = text.replace("\xa0", " ")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _aligned_header(head: list[str], layout: Layout, options: ReadOptions) -> int | None:
    """Return the position of the line that would be the header if the columns were aligned."""
    own = None if layout.header.row is None else layout.lines[layout.header.row] - 1
    if layout.header.has_coordinates:
        return own if layout.delimiter == " " else None
    named = (i for i, line in enumerate(head) if names_coordinates(re.split(r" {2,}", line.strip()), options))
    ruled = (i for i, line in enumerate(head[1:]) if is_rule(line) and len(line.split()) > 1 and head[i].strip())
    found = next(named, next(ruled, own if layout.delimiter == " " else None))
    return found if found is not None and (layout.delimiter == " " or "  " in head[found].strip()) else None


def _shifts_cells(lines: list[str], layout: Layout) -> bool:
    """Tell whether splitting at every blank would part names that the alignment keeps whole."""
    rows = split_aligned(_uncommented(lines)) if "  " in lines[0] or any(map(is_rule, lines[1:3])) else None
    if rows is None or (layout.header.has_coordinates and any('"' in line for line in lines)):
        return False
    return layout.delimiter != " " or any(" " in cell for row in rows if len(row) > 1 for cell in row)


def _uncommented(lines: list[str]) -> list[str]:
    return [re.sub(r"^#(?= )", " ", lines[0]).expandtabs(), *(line.expandtabs() for line in lines[1:])]


def _read_aligned(
    text: str, top: int | None, layout: Layout, path: Path, options: ReadOptions, notes: Notes
) -> pd.DataFrame | None:
    lines = text.split("\n")
    if top is None:
        headless = layout.header.row is None and layout.delimiter == " "
        return _read_without_header(lines, layout, path, notes) if headless else None
    # A printed listing repeats its header on each page.
    body = (line.lstrip("\f") for line in lines[top + 1 :] if line.lstrip("\f") != lines[top])
    rows = split_aligned(_uncommented([lines[top], *(line for line in body if not line.startswith("# "))]))
    if rows is None:
        return None
    rows[0] = [name or f"field_{i + 1}" for i, name in enumerate(rows[0])]
    # What is above the header only counts as rows that were skipped.
    rows = [["-"] if line.strip() and not is_rule(line) else [] for line in lines[:top]] + rows
    head = [numbers.tidy(row) for row in rows[: top + HEAD_ROWS]]
    header = find_header(head, options)
    if header.row != top or (not header.has_coordinates and names_coordinates(lines[top].split(), options)):
        return None
    header.announce(path.name, head, notes)
    notes.say(f"Read {path.name} as columns of fixed widths.")
    return table_of(rows[header.first_data_row :], header.names)


def _read_without_header(lines: list[str], layout: Layout, path: Path, notes: Notes) -> pd.DataFrame | None:
    first = layout.lines[layout.header.first_data_row] - 1
    rows = split_without_header([line.expandtabs() for line in lines[first:] if not line.startswith("# ")])
    if rows is None:
        return None
    names = default_names(max(map(len, rows)), xyz=layout.header.has_coordinates)
    replace(layout.header, names=names).announce(path.name, layout.rows, notes)
    notes.say(f"Read {path.name} as columns of fixed widths.")
    return table_of(rows, names)
