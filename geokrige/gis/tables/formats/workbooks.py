"""Excel workbooks, old and new, whose sheets are their layers."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from geokrige.errors import InputError
from geokrige.gis.sources import read_bytes
from geokrige.gis.tables import numbers
from geokrige.gis.tables.dates.formats import FROM_1904_KEY
from geokrige.gis.tables.formats.headers import HEAD_ROWS, find_header
from geokrige.gis.tables.formats.typed_cells import plain_cell, table_of
from geokrige.options import ReadOptions
from geokrige.runtime.notes import Notes

_OLD_MARK, _NEW_MARK = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
#: Before Excel 5, a file was one bare sheet, which starts with one of these records.
_OLDEST_MARKS = (b"\x09\x00\x04\x00", b"\x09\x02\x06\x00", b"\x09\x04\x06\x00")
_STRICT_NAMESPACE = b"purl.oclc.org/ooxml/"


@dataclass(frozen=True)
class _Workbook:
    """For each sheet's name, the function that yields its rows; and whether serial dates count from 1904."""

    sheets: dict[str, Callable[[], Iterator[tuple[Any, ...]]]]
    from_1904: bool


def starts_as_workbook(path: Path) -> bool:
    """Tell a real workbook from the text that many sites hand out under the suffix .xls."""
    return read_bytes(path, 4) in (_OLD_MARK, _NEW_MARK, *_OLDEST_MARKS)


def sheets(path: Path, options: ReadOptions) -> list[tuple[str, str | None]]:
    """Return each sheet that is not empty, with "Point" if it names coordinates."""
    with _opened(path) as book:
        heads = {title: _as_text(list(islice(rows(), HEAD_ROWS))) for title, rows in book.sheets.items()}
    return [
        (title, "Point" if find_header(head, options).has_coordinates else None)
        for title, head in heads.items()
        if any(map(any, head))
    ]


def read_sheet(path: Path, sheet: str, options: ReadOptions, notes: Notes) -> pd.DataFrame:
    """Return a sheet's rows. Columns of number cells are floats, and the others hold text and numbers."""
    with _opened(path) as book:
        rows = list(book.sheets[sheet]())
    head = _as_text(rows[:HEAD_ROWS])
    header = find_header(head, options)
    header.announce(path.name, head, notes)
    table = table_of(rows[header.first_data_row :], header.names)
    table.attrs[FROM_1904_KEY] = book.from_1904
    return table


def _as_text(rows: list[tuple[Any, ...]]) -> list[list[str]]:
    return [numbers.tidy([str(plain_cell(value)) for value in row]) for row in rows]


@contextmanager
def _opened(path: Path) -> Iterator[_Workbook]:
    opener = _new_workbook if read_bytes(path, 4) == _NEW_MARK else _old_workbook
    try:
        with opener(path) as book:
            yield book
    except InputError:
        raise
    except Exception as error:  # the readers pass on whatever their parsers raise
        raise InputError(
            f"{path.name} cannot be read as a workbook: {error}. Remove any password and save it again, "
            "as .xlsx or CSV."
        ) from None


@contextmanager
def _new_workbook(path: Path) -> Iterator[_Workbook]:
    import openpyxl

    def rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
        sheet.reset_dimensions()  # some writers state a wrong size, which would hide rows
        yield from sheet.iter_rows(values_only=True)

    if _is_strict(path):  # openpyxl would find no sheets in it
        raise InputError(
            f"{path.name} is a Strict Open XML workbook, which cannot be read. "
            "Save it again with the type 'Excel Workbook (.xlsx)', or as CSV."
        )
    # Given a path, openpyxl would go by its suffix.
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            yield _Workbook({sheet.title: partial(rows, sheet) for sheet in book.worksheets}, book.epoch.year == 1904)


def _is_strict(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return False
        with archive.open("xl/workbook.xml") as part:
            return _STRICT_NAMESPACE in part.read(10_000)


@contextmanager
def _old_workbook(path: Path) -> Iterator[_Workbook]:
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE and cell.value >= 0:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment if cell.value >= 1 else moment.time()
        if cell.ctype == xlrd.XL_CELL_ERROR:  # its value is a small number
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        # The format has only floats, but the well 17 is not 17.0.
        whole = isinstance(cell.value, float) and cell.value.is_integer() and abs(cell.value) < 1e15
        return int(cell.value) if whole else cell.value

    def rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
        return (tuple(map(value, row)) for row in sheet.get_rows())

    # xlrd would print its remarks among the results.
    with xlrd.open_workbook(file_contents=path.read_bytes(), logfile=io.StringIO(), ragged_rows=True) as book:
        yield _Workbook({sheet.name: partial(rows, sheet) for sheet in book.sheets()}, book.datemode == 1)
