"""Numbers that stand for something else: the codes for "missing" that the user names, and those suspected."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from geokrige.errors import InputError, counted, listed, rows_named
from geokrige.gis.tables import numbers
from geokrige.options import ReadOptions
from geokrige.runtime.arrays import Booleans, Floats
from geokrige.runtime.notes import Notes

#: A field filled with nines, from 999 and 999.9 up.
_NINES = [float(f"{'9' * whole}.{'9' * part}") for whole in range(3, 11) for part in range(max(1, 8 - whole))]
#: Codes for "missing" that are suspected wherever they lie clear of a column's other values.
_USUAL_CODES = (
    *(-nines for nines in _NINES),
    *(-999.25, -9999.25),  # well logs
    *(-6999, -7999),  # data loggers
    *(-7777, -8888, -9998),
    -9966699,  # SGeMS
    -9.99e8,  # GrADS
    *(-32767, -32768, -2147483647, -2147483648),  # the lowest integers
    *(-1e10, -1e20, 1e20, -1e21, 1e21),  # climate models, GSLIB
)
#: Codes that are also plausible measurements, and so are suspected only far from the other values.
_PLAUSIBLE_CODES = (*_NINES, -99, -99.9, -99.99, -99.999, -777, -888, 32767, 65535, 2147483647, 4294967295)
_FILL_VALUES_FROM = 1e30  # as in -3.4e38 and 9.97e36

_MOST_NEGATIVE_CODES = 4


def all_real(options: ReadOptions) -> bool:
    """Tell whether the user has said that no number is a code."""
    return any(str(code).strip().casefold() == "none" for code in options.nodata)


def nodata_codes(options: ReadOptions) -> list[float]:
    """Return the numbers among the values of ``nodata``."""
    cells = numbers.tidy([str(code).replace(",", ".") for code in options.nodata])
    return [code for code in numbers.parse_numbers(cells, "point").tolist() if not math.isnan(code)]


def is_usual_code(code: float) -> bool:
    """Tell whether a number is one that people use for "missing"."""
    return code in (*_USUAL_CODES, *_PLAUSIBLE_CODES) or abs(code) >= _FILL_VALUES_FROM


def equal_to_code(values: Floats, code: float) -> Booleans:
    """Match a code, also after a trip through single precision or with a fill value's digits cut short."""
    if abs(code) >= _FILL_VALUES_FROM:
        return np.isclose(values, code, rtol=1e-3)
    return np.asarray((values == code) | (values == float(np.float32(code))))


def sure_code_among(values: Floats) -> str | None:
    """Return a code that can be told without the other values, as it must be in a window of a raster."""
    far = values[(values <= -9999) | (values >= 1e20)]
    found = far[_are_codes(far, [code for code in _USUAL_CODES if not code % 1])]
    return _shown(found[0]) if found.size else None


def _are_codes(values: Floats, codes: Sequence[float]) -> Booleans:
    # In single precision 99999999 is 1e8, which may well be a count.
    singles = [float(np.float32(code)) for code in codes if not 1e7 < code < 1e20]
    return np.asarray(np.isin(values, [*codes, *singles]) | (np.abs(values) >= _FILL_VALUES_FROM))


def _shown(code: float) -> str:
    return f"{code:.7g}" if code % 1 or abs(code) >= 1e15 else f"{code:.0f}"


def refuse_suspected_codes(values: Floats, labels: pd.Index, name: str) -> None:
    """Stop at a usual code for "missing" that lies clear of the other values."""
    coded = _are_codes(values, (*_USUAL_CODES, *_PLAUSIBLE_CODES))
    if not coded.any():
        return
    others = values[~coded & ~np.isnan(values)]
    for code in np.unique(values[coded]):
        plausible = bool(np.isclose(code, _PLAUSIBLE_CODES).any())
        if others.size:
            low, high = float(others.min()), float(others.max())
            room = (high - low) * (1.0 if plausible else 0.1)
            if low - room <= code <= high + room or (plausible and others.size < 3):
                continue
        elif plausible:
            continue
        rows, shown = labels[values == code], _shown(code)
        raise InputError(
            f"The column {name!r} has {counted(len(rows), 'value')} of {shown} ({rows_named(rows)}), "
            f"which looks like a code for missing. Give `nodata` {shown} to drop such values, "
            "or `nodata='none'` if they are real."
        )


def warn_of_negative_codes(values: Floats, name: str, notes: Notes) -> None:
    """Warn of a few repeated negative integers, such as -1 for a trace of rain, among values that are not negative."""
    codes, counts = np.unique(values[values < 0], return_counts=True)
    others = values[values >= 0]
    if not 0 < len(codes) <= _MOST_NEGATIVE_CODES or (codes % 1).any() or codes[0] <= -1000 or counts.max() < 2:
        return
    if not others.size or others.min() == others.max() or _continue_the_others(codes, counts.tolist(), others):
        return
    found = listed(
        f"{code:g} in {counted(count, 'row')}" for code, count in zip(codes[::-1], counts[::-1], strict=True)
    )
    named = " and ".join(f"`nodata` {code:g}" for code in codes[::-1])
    notes.warn(
        f"The column {name!r} is never negative but for {found}. Such numbers are often codes, as for a trace or for "
        f"no reading, but were taken as measurements. Give {named} to drop them, or `nodata='none'` if they are real."
    )


def _continue_the_others(codes: Floats, counts: list[int], others: Floats) -> bool:
    """Tell whether negative integers are just the low tail of the values, as with frost in whole degrees."""
    whole = float(np.mean(others[others > 0] % 1 == 0))
    if whole ** sum(counts) < 0.05:  # measurements like the others would not all be whole
        return False
    low, high = np.quantile(others, [0.25, 0.75])
    # A tail starts next to the other values, and is thinner than their middle.
    steps = np.diff([*codes, others.min()])
    in_the_middle = np.sum((others >= low) & (others <= high)) / (high - low + 1)
    thin = max(*counts, int(np.sum(others == 0))) <= in_the_middle or (
        high - low <= 2 and max(counts) < in_the_middle / 2
    )
    return bool(steps.max() <= max(2, (high - low) / 2) and thin and low > 0)
