"""A feature service's saved reply, which may hold only the first page of what was asked for."""

import re
from pathlib import Path

from geokrige.gis.sources import read_bytes
from geokrige.runtime.notes import Notes

_ESRI_FLAG = re.compile(rb'"exceededTransferLimit"\s*:\s*true')
#: Of WFS and OGC API Features, as JSON keys or XML attributes.
_MATCHED = re.compile(rb'(?:numberMatched|totalFeatures)"?\s*[:=]\s*"?(\d{1,18})')
_RETURNED = re.compile(rb'numberReturned"?\s*[:=]\s*"?(\d{1,18})')
_END_BYTES = 1_000_000


def warn_if_cut_short(path: Path, rows: int, notes: Notes) -> None:
    """Warn if a reply of so many rows says, before or after them, that there are more."""
    if path.suffix.lower() not in (".geojson", ".json", ".gml", ".xml", ".txt", "") or not path.is_file():
        return
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _END_BYTES))
        ends = read_bytes(path, _END_BYTES) + file.read()
    matched, returned = _MATCHED.search(ends), _RETURNED.search(ends)
    if _ESRI_FLAG.search(ends):
        sign = f"it says exceededTransferLimit after {rows:,} features"
    elif matched and int(matched[1]) > (count := max(rows, int(returned[1]) if returned else 0)):
        sign = f"it has {count:,} of the {int(matched[1]):,} features that matched"
    else:
        return
    notes.warn(
        f"{path.name} is a service's reply that was cut short, so rows are missing: {sign}. "
        "Download the other pages too, or export the whole layer."
    )
