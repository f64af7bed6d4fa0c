"""JSON as web services give it: lists of records, each of which is a layer."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import shapely

from geokrige.errors import InputError
from geokrige.gis.sources import read_bytes
from geokrige.gis.tables.coordinate_columns import names_coordinates
from geokrige.gis.tables.formats.encodings import decode
from geokrige.gis.tables.formats.headers import HEAD_ROWS
from geokrige.gis.tables.formats.typed_cells import table_of
from geokrige.options import ReadOptions
from geokrige.runtime.notes import Notes, silenced

_START = re.compile(rb'\s*(\[\s*)?\{\s*"')
_SPATIAL = re.compile(rb'"type"\s*:\s*"(Feature|FeatureCollection|GeometryCollection|Topology)"|"(geometryType|arcs)"')
_FEATURES = re.compile(rb'"features"\s*:\s*\[\s*\{[^{]*"(geometry|attributes|properties)"\s*:')
_LIST_OF_OBJECTS = re.compile(rb"\[\s*\{")

Record = dict[str, Any]


def starts_as_json(path: Path) -> bool:
    """Tell whether a file begins with an object, or with a list of them."""
    return bool(_START.match(_head(path, 1000)))


def is_spatial_json(path: Path) -> bool:
    """Tell GeoJSON, TopoJSON and Esri's JSON, which GDAL reads, from plain records."""
    head = _head(path, 1_000_000).lstrip()
    bare_geometry = b'"coordinates"' in head and not _LIST_OF_OBJECTS.search(head) and b"}\n{" not in head
    return not head.startswith(b"[") and bool(bare_geometry or _SPATIAL.search(head) or _FEATURES.search(head))


def _head(path: Path, size: int) -> bytes:
    """Return a file's start without a byte-order mark, or the zeros of UTF-16."""
    return read_bytes(path, size).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")


def record_lists(path: Path, options: ReadOptions) -> list[tuple[str, str | None]]:
    """Return the name of each list of records, with "Point" if it names coordinates."""
    with silenced():  # reading one of them gives the same notes again
        lists = _lists(path, options, Notes())
    keys = {name: _keys([_flat(record) for record in records[:HEAD_ROWS]]) for name, records in lists.items()}
    return [(name, "Point" if names_coordinates(found, options) else None) for name, found in keys.items()]


def read_records(path: Path, name: str, options: ReadOptions, notes: Notes) -> pd.DataFrame:
    """Return a row for each record. The keys of an object within it become columns such as ``site.name``."""
    records = [_flat(record) for record in _lists(path, options, notes)[name]]
    keys = _keys(records)
    return table_of([[record.get(key) for key in keys] for record in records], keys)


def _keys(records: list[Record]) -> list[str]:
    return list(dict.fromkeys(key for record in records for key in record))


def _lists(path: Path, options: ReadOptions, notes: Notes) -> dict[str, list[Record]]:
    text = decode(read_bytes(path), options.encoding, path.name, notes)
    try:
        whole = _parsed(text)
        lists = list(_lists_within(whole, "")) or list(_other_shapes(whole, ""))
        found = {name or path.stem: records for name, records in lists}
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path.name} cannot be read as JSON: {error}. It is damaged: get a fresh copy.") from None
    if not found:
        raise InputError(
            f'{path.name} is not a geokrige model, GeoJSON, or a list of records like [{{"lon": 9, "lat": 50}}]. '
            "Export it as one of those, or as CSV."
        )
    return found


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError:
        with suppress(json.JSONDecodeError):  # JSON Lines: a record on each line
            return [json.loads(line) for line in text.split("\n") if line.strip()]
        raise


def _lists_within(item: Any, name: str) -> Iterator[tuple[str, list[Record]]]:
    if isinstance(item, dict):
        for key, inner in item.items():
            yield from _lists_within(inner, f"{name}.{key}" if name else key)
    elif isinstance(item, list) and any(item) and all(isinstance(inner, dict | None) for inner in item):
        # Some services wrap their whole answer in a list of one.
        wrapped = list(_lists_within(item[0], name)) if len(item) == 1 else []
        yield from wrapped or [(name, [inner for inner in item if inner])]


def _other_shapes(item: Any, name: str) -> Iterator[tuple[str, list[Record]]]:
    """Yield the records of an object that has a list for each column, or a record under each identifier."""
    if not isinstance(item, dict):
        return
    values = list(item.values())
    if len(values) > 1 and all(isinstance(inner, list) and inner and len(inner) == len(values[0]) for inner in values):
        yield name, [dict(zip(item, row, strict=True)) for row in zip(*values, strict=True)]
    elif len(values) > 1 and all(isinstance(inner, dict) and inner.keys() & values[0].keys() for inner in values):
        yield name, [{"key": key, **inner} for key, inner in item.items()]
    else:
        for key, inner in item.items():
            yield from _other_shapes(inner, f"{name}.{key}" if name else key)


def _flat(record: Record, prefix: str = "") -> Record:
    cells: Record = {}
    for key, value in record.items():
        name = prefix + key.strip()
        if not isinstance(value, dict | list):
            cells[name] = int(value) if isinstance(value, bool) else value  # as SQL has them
        elif isinstance(value, list):
            cells[name] = json.dumps(value, ensure_ascii=False)
        elif "coordinates" in value and "geometry" not in cells and (shape := _shape(value)):
            cells["geometry"] = shape.wkt
        else:
            cells |= _flat(value, f"{name}.")
    return cells


def _shape(value: Record) -> Any:
    return shapely.from_geojson(json.dumps(value), on_invalid="ignore")
