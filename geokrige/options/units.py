"""Distances and durations as users write them: ``250``, ``1km``, ``100ft``, ``5d``."""

import math
import re

from geokrige.errors import InputError, choices_hint

METRES_PER_UNIT = {"m": 1.0, "km": 1000.0, "cm": 0.01, "ft": 0.3048, "usft": 1200 / 3937, "yd": 0.9144, "mi": 1609.344}
DAYS_PER_UNIT = {"s": 1 / 86_400, "min": 1 / 1440, "h": 1 / 24, "d": 1.0, "mo": 30.4375, "y": 365.25}

#: A regular expression for an unsigned number.
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"


def split_unit(distance: float | str) -> tuple[float, str]:
    """Return the number and the unit, which is empty when none is written."""
    match = re.fullmatch(rf"\s*([+-]?{NUMBER})\s*([A-Za-z]*)\s*", str(distance))
    if match is None or not math.isfinite(float(match[1])):
        raise InputError(f"{distance!r} is not a distance. Write metres, or add a unit: 250, 1km, 100ft.")
    return float(match[1]), match[2].lower()


def to_metres(distance: float | str, *, local: bool = False) -> float:
    """Return a distance in working units: metres, or with ``local`` those of a site grid."""
    number, unit = split_unit(distance)
    if not unit:
        return number
    if unit not in METRES_PER_UNIT:
        hint = choices_hint(unit, METRES_PER_UNIT, "The units")
        raise InputError(f"The distance {distance!r} has an unknown unit. {hint}")
    if local:
        raise InputError(
            f"The distance {distance!r} has a unit, but the unit of a local grid is not known. "
            "Write a plain number in the grid's own units."
        )
    return number * METRES_PER_UNIT[unit]


def to_axis_units(lag: float | str, unit: str) -> float:
    """Return a lag along a time or a depth: in days if ``unit`` is d, as it is for dates; else as the plain number."""
    example = "Write a number with its unit, as in 5d" if unit else "Write a plain number, in the column's own unit"
    try:
        number, written = split_unit(lag)
    except InputError:
        raise InputError(f"{lag!r} is not a {'duration' if unit else 'number'}. {example}.") from None
    if not unit:
        if written:
            raise InputError(
                f"{lag!r} has a unit, but depths, and times that are not dates, take none. {example}. "
                "If the times are dates that are written as numbers, give `date_format`, such as excel."
            )
        return number
    if written not in DAYS_PER_UNIT:
        raise InputError(f"The times are dates, so {lag!r} needs one of {', '.join(DAYS_PER_UNIT)}. {example}.")
    return number * DAYS_PER_UNIT[written]


def format_distance(distance: float, *, local: bool = False) -> str:
    """Write a distance in working units for people to read."""
    if local:
        return f"{distance:.4g} units"
    return f"{distance / 1000:.4g} km" if distance >= 1000 else f"{distance:.4g} m"
