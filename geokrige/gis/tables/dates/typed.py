"""Single dates that the user types, in a condition or as the value of an option."""

import re
from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from geokrige.errors import InputError
from geokrige.gis.tables import numbers
from geokrige.gis.tables.dates.formats import PLAIN_NUMBER, YEAR, by_number, by_pattern, checked_format, is_pattern
from geokrige.gis.tables.dates.spellings import YEAR_FIRST, Spelled, spelled_date


def read_date(text: str, flag: str, date_format: str | None = None) -> np.datetime64:
    """Return one typed date in UTC. ``flag`` names the option that it was given for."""
    date_format = checked_format(date_format)
    typed = typed_date(text, date_format)
    if typed is None:
        raise InputError(f"{flag}: {text!r} is not a date. Write it as in 2023-03-24 or 2023-03-24T14:30.")
    clocks = {order: clock for order, clock in typed.clocks.items() if order == date_format} or typed.clocks
    if len(set(clocks.values())) > 1:
        raise InputError(doubt_about(text, f"{flag}:", list(clocks)) + " Or write the year first, as in 2023-03-24.")
    return np.datetime64(next(iter(clocks.values())) - (typed.offset or timedelta()), "us")


def typed_date(text: str, date_format: str | None) -> Spelled | None:
    """Return the meanings of a date that the user typed. ISO 8601 is understood under any checked format."""
    cell = numbers.tidy([text])[0]
    fitted = by_pattern(cell, date_format) if date_format and is_pattern(date_format) else None
    if fitted and not re.match(r"\d{4}-\d\d-\d\d", cell):
        return fitted
    if YEAR.fullmatch(cell):
        return spelled_date(f"{cell}-01")
    if PLAIN_NUMBER.fullmatch(cell):
        return by_number([cell.replace(",", ".")], date_format)[0][0]
    return spelled_date(cell) or fitted


def doubt_about(cell: str, lead: str, orders: Sequence[str]) -> str:
    """Say what a date could be under some orders, and how to settle it."""
    clocks = getattr(spelled_date(numbers.tidy([cell])[0]), "clocks", {})
    meanings = " or ".join(dict.fromkeys(f"{c.day} {c:%B %Y}" for order, c in clocks.items() if order in orders))
    fixes = [f"`date_format={order!r}`" for order in orders if order != YEAR_FIRST]
    if YEAR_FIRST in orders:
        fixes.append(f"a pattern such as `date_format={'%y{0}%m{0}%d'.format(cell.lstrip('0123456789')[:1])!r}`")
    return f"{lead} {cell!r} could be {meanings}. Give {' or '.join(fixes)}."
