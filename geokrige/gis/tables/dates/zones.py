"""Times whose zone is in a column of its own, as the USGS gives them."""

import re

import pandas as pd

from geokrige.errors import listed
from geokrige.gis.tables import numbers
from geokrige.gis.tables.columns import cells_of, folded
from geokrige.gis.tables.dates.spellings import ZONES, spelled_date
from geokrige.runtime.notes import Notes

#: Hours east of UTC. Elsewhere than at the USGS, AST and GST are also zones of Arabia.
_HOURS = ZONES | {"ast": -4, "adt": -3, "hdt": -9, "gst": 10, "chst": 10}
_ZONE_COLUMN = re.compile(r"(.*[\W_])?tz[\W_]?cd")
_LOCAL_TIME = re.compile(r".{5,20}\d,?[T ]\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AP]M)?", re.I)
_IN_UTC = re.compile(r"utc|gmt")


def with_zones(table: pd.DataFrame, name: str, notes: Notes) -> pd.DataFrame:
    """Write each row's zone into its times. Of several columns of zones, a time takes the next one."""
    zones = {i: column for i, column in enumerate(table.columns) if _ZONE_COLUMN.fullmatch(folded(column))}
    for i, times in enumerate(table.columns if zones else ()):
        if table[times].dtype.kind == "O" and not _IN_UTC.search(folded(times)):
            own = zones[min((j for j in zones if j > i), default=max(zones))]
            table[times] = _in_zones(table[times], table[own], name, notes)
    return table


def _in_zones(times: pd.Series, zones: pd.Series, name: str, notes: Notes) -> pd.Series:
    cells = cells_of(times)
    local = [i for i, cell in enumerate(cells) if ":" in cell and _LOCAL_TIME.fullmatch(cell)]
    if not local or not spelled_date(cells[local[0]]):
        return times
    codes = cells_of(zones)
    stated = {codes[i] for i in local if not numbers.is_missing(codes[i])}
    offsets = {code: f"{_HOURS[code.lower()]:+03}:00" for code in stated if code.lower() in _HOURS}
    if unknown := sorted(stated - set(offsets)):
        notes.warn(
            f"The column {zones.name!r} of {name} has the unknown zone {listed(map(repr, unknown))}, whose times were "
            f"taken as UTC. Write the offset in {times.name!r}, as in 2023-03-24 14:30-05:00."
        )
    if offsets:
        notes.say(f"Took the times in {times.name!r} in the zones that {zones.name!r} gives.")
    for i in local:
        cells[i] += offsets.get(codes[i], "")
    return pd.Series(cells, index=times.index, dtype=object)
