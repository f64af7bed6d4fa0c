"""Dates that do not show what they are: those in the pattern of ``date_format``, and those written as numbers."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from geokrige.errors import InputError
from geokrige.gis.tables.dates.spellings import ANY_ORDER, DAY_FIRST, MONTH_FIRST, Spelled, full_year, spelled_date

EXCEL = "excel"
PLAIN_NUMBER = re.compile(r"-?\d+(?:[.,]\d+)?(?:e[+-]?\d+)?")
YEAR = re.compile(r"[12]\d{3}")
#: Shorthands of C's strftime that Python's strptime lacks.
_SHORTHANDS = {"%F": "%Y-%m-%d", "%T": "%H:%M:%S", "%R": "%H:%M", "%D": "%m/%d/%y", "%e": "%d", "%-": "%", "%#": "%"}
_PACKED = {DAY_FIRST: "%d%m%Y", MONTH_FIRST: "%m%d%Y"}
_EXAMPLE = datetime(2023, 11, 24, 14, 30, 15, tzinfo=UTC)

#: The key in ``DataFrame.attrs`` that is true for a workbook whose serial numbers count from 1904.
FROM_1904_KEY = "geokrige_from_1904"

#: Excel counts a 29 February 1900 that never was, so this holds from March 1900 on.
_EXCEL_START, _UNIX_START = datetime(1899, 12, 30), datetime(1970, 1, 1)
_MAC_START = datetime(1904, 1, 1)
#: The range of the largest serial number in a column that is taken as dates unasked. It leaves out years.
_SERIALS = (10_000, 80_000)
#: Counts since 1970: the steps in a second, and the range of the largest count's size, which leaves out dates packed
#: into 6 or 8 digits.
_UNIX_COUNTS = {"seconds": (1, 6e8, 2e9), "milliseconds": (1000, 2e9, 4e12)}
#: In seconds, May 1976. Earlier counts could be codes, or dates packed into digits, unless they are round.
_SURE_FROM = 2e8


def checked_format(date_format: str | None) -> str | None:
    """Return the value of ``date_format`` as one of its words, or as a pattern that strptime takes."""
    if date_format is None:
        return None
    if (word := re.sub(r"[ _]", "-", date_format.strip().lower())) in (DAY_FIRST, MONTH_FIRST, EXCEL):
        return word
    pattern = re.sub(r"%.", lambda match: _SHORTHANDS.get(match[0], match[0]), date_format.strip())
    with suppress(ValueError, re.error):
        if re.search("%[YyG]", pattern) and datetime.strptime(_EXAMPLE.strftime(pattern), pattern):
            return pattern
    raise InputError(
        f"`date_format`: {date_format!r} is not day-first, month-first, excel, or a strftime pattern with a year, "
        "such as '%d/%m/%Y'."
    )


def is_pattern(date_format: str | None) -> bool:
    """Tell a strftime pattern from the words."""
    return "%" in (date_format or "")


def by_pattern(cell: str, pattern: str) -> Spelled | None:
    """Return a tidy cell's date under a strftime pattern, or None if it does not fit."""
    example = _EXAMPLE.strftime(pattern)
    if cell.isdecimal() and example.isdecimal():
        if not 0 <= len(example) - len(cell) <= (1 if pattern[:2] != "%y" else 3):
            return None  # strptime would take a lone digit for any part
        cell = cell.zfill(len(example))  # as a number, 01032023 has lost its zero
    try:
        moment = datetime.strptime(cell, pattern)
        if short := "%y" in pattern:
            moment = moment.replace(year=full_year(moment.year % 100))
    except ValueError:
        return None
    return Spelled({ANY_ORDER: moment.replace(tzinfo=None)}, moment.utcoffset(), True, short)


def fit_format(cells: Sequence[str], date_format: str | None) -> bool:
    """Tell whether numbers are all dates that ``date_format`` has packed into digits, such as 24032023."""
    pattern = _PACKED.get(date_format or "", date_format or "")
    return is_pattern(pattern) and all(by_pattern(cell, pattern) for cell in cells)


def by_number(
    cells: Sequence[str], date_format: str | None, *, from_1904: bool = False
) -> tuple[list[Spelled | None], str | None]:
    """Return the dates of cells that are all plain numbers, and the name of the count if one had to be guessed.

    One kind must serve them all, since a lone 45009 or 20230324 could be anything.
    """
    values, start = [float(cell) for cell in cells], _MAC_START if from_1904 else _EXCEL_START
    if date_format == EXCEL and max(values) < 1e6:
        return [_serial(value, start) if value > 60 else None for value in values], None
    packed = [spelled_date(cell) if cell.isdecimal() else None for cell in cells]
    if date_format in _PACKED and not all(packed) and fit_format(cells, date_format):
        return [by_pattern(cell, _PACKED[date_format]) for cell in cells], None
    if 2 * sum(map(bool, packed)) <= len(cells) and not any(cell.startswith("0") and cell.strip("0") for cell in cells):
        if _SERIALS[0] <= max(values) < _SERIALS[1]:
            serials = [_serial(value, start) if value > _SERIALS[0] / 3 else None for value in values]
            return serials, f"Excel's serial numbers{' from 1904' * from_1904}"
        largest = max(map(abs, values))
        for unit, (steps, low, high) in _UNIX_COUNTS.items():
            # Up to 1989, milliseconds have as many digits as 240320231430.
            if low <= largest < high and (max(values) >= 6e8 * steps or not any(v % (60 * steps) for v in values)):
                return _since_1970(values, steps), f"{unit} since 1970"
    return packed, None


def _serial(days: float, start: datetime) -> Spelled:
    # A day's fraction cannot hold a time exactly, and 08:00 must not come out as 07:59:59.999.
    return Spelled({ANY_ORDER: start + timedelta(seconds=round(days * 86400))})


def _since_1970(values: list[float], steps: int) -> list[Spelled | None]:
    # Zero stands for "no date", unless the record reaches back to those years.
    reaches_back = any(value and value / steps < _SURE_FROM for value in values)
    return [
        Spelled({ANY_ORDER: _UNIX_START + timedelta(seconds=round(value / steps, 3))}, timedelta())
        if value / steps > _SURE_FROM or (reaches_back and not value % max(60, steps))
        else None
        for value in values
    ]
