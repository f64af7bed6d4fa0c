"""Times whose zone is in a column of its own, as the USGS gives them."""

import re

import pandas as pd

from geokrige.errors import listed
from geokrige.gis.tables import numbers
from geokrige.gis.tables.columns import cells_of, folded
from geokrige.gis.tables.date_spellings import ZONES
from geokrige.runtime.notes import Notes

#: Hours east of UTC. Elsewhere than at the USGS, AST and GST are also zones of Arabia.
_HOURS = ZONES | {"ast": -4, "adt": -3, "hdt": -9, "gst": 10, "chst": 10}
_ZONE_COLUMN = re.compile(r"(\w+_)?tz_cd")
_LOCAL_TIME = re.compile(r"\d+[-/.]\d+[-/.]\d+[T ]\d\d?:\d\d(:\d\d)?( [AP]M)?")


def with_zones(table: pd.DataFrame, name: str, notes: Notes) -> pd.DataFrame:
    """Write each row's zone into the time in the column before it."""
    for times, zones in zip(table.columns, table.columns[1:], strict=False):
        if not _ZONE_COLUMN.fullmatch(folded(zones)) or table[times].dtype.kind != "O":
            continue
        cells, codes = cells_of(table[times]), cells_of(table[zones])
        local = [i for i, cell in enumerate(cells) if _LOCAL_TIME.fullmatch(cell) and not numbers.is_missing(codes[i])]
        stated = {codes[i] for i in local}
        offsets = {code: f"{_HOURS[code.lower()]:+03}:00" for code in stated if code.lower() in _HOURS}
        if unknown := sorted(stated - set(offsets)):
            notes.warn(
                f"The column {zones!r} of {name} has the unknown zone {listed(map(repr, unknown))}, whose times were "
                f"taken as UTC. Write the offset in {times!r}, as in 2023-03-24 14:30-05:00."
            )
        if offsets:
            notes.say(f"Took the times in {times!r} in the zones that {zones!r} gives.")
            for i in local:
                cells[i] += offsets.get(codes[i], "")
            table[times] = pd.Series(cells, index=table.index, dtype=object)
    return table
