"""PostgreSQL's tables and views as layers, with or without PostGIS's geometries."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geokrige.errors import InputError, counted, listed
from geokrige.gis.crs.systems import parse_crs
from geokrige.gis.remote.connection import Database, quoted
from geokrige.gis.remote.pushdown import Column, Condition, pushed_down
from geokrige.options import ReadOptions
from geokrige.runtime.notes import Notes

#: Every column that may be read, outside the system's tables and those of extensions. A domain counts as its base.
_CATALOGUE = """
SELECT n.nspname, c.relname, pg_table_is_visible(c.oid), c.relkind::text, a.attname, b.typname, s.nspname,
       format_type(a.atttypid, a.atttypmod), array_position(k.conkey, a.attnum), cardinality(k.conkey)
FROM pg_class c
JOIN pg_namespace n ON n.oid = c.relnamespace
JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
JOIN pg_type t ON t.oid = a.atttypid
JOIN pg_type b ON b.oid = CASE WHEN t.typtype = 'd' THEN t.typbasetype ELSE t.oid END
JOIN pg_namespace s ON s.oid = b.typnamespace
LEFT JOIN pg_constraint k ON k.conrelid = c.oid AND k.contype = 'p'
WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'
  AND has_schema_privilege(n.oid, 'USAGE') AND has_column_privilege(c.oid, a.attnum, 'SELECT')
  AND c.oid NOT IN (SELECT objid FROM pg_depend WHERE classid = 'pg_class'::regclass AND deptype = 'e')
ORDER BY n.nspname, c.relname, a.attnum
"""
#: By PostgreSQL's type, a column's kind and its cast. Any other is text. A real's 0.1 stays 0.1 by way of text.
_KINDS = {
    **dict.fromkeys(("int2", "int4", "int8"), ("integer", "")),
    **{"timestamp": ("time", ""), "timestamptz": ("moment", "")},
    **{"float8": ("number", ""), "numeric": ("number", "::float8"), "float4": ("number", "::text::float8")},
    **{"date": ("date", ""), "bool": ("boolean", "")},
}
_TYPES = {"integer": "Int64", "number": "float64", "boolean": "boolean", "date": "datetime64[s]"}
_TYPES |= {"time": "datetime64[us]", "moment": "datetime64[us, UTC]"}
_SHAPES = ("geometry", "geography")
#: No option can use these, and they may be far larger than the rest.
_BULKY = ("bytea", "raster", "json", "jsonb", "xml", "tsvector")
_GEOMETRY_TYPES = ("Point", "LineString", "Polygon")


@dataclass(frozen=True)
class Relation:
    """A table or view, with one of its columns of geometries if it has any.

    Attributes
    ----------
    names : tuple of str
        What ``layer`` may call it, the plainest first.
    order : str
        SQL for an order of the rows that stays from run to run.
    key : str or None
        SQL for the primary key if that is one whole number, which is then a row's number.
    postgis : str
        The schema of PostGIS's functions.
    """

    names: tuple[str, ...]
    sql: str
    columns: dict[str, Column]
    order: str
    key: str | None
    geometry: str | None = None
    geometry_type: str | None = None
    postgis: str = ""


def relations(database: Database) -> list[Relation]:
    """List what the user may read. A table with several columns of geometries is listed as table(column) for each."""
    tables = {key: list(rows) for key, rows in groupby(database.rows(_CATALOGUE), lambda row: row[:4])}
    namesakes = Counter(table for _, table, _, _ in tables)
    found = []
    for (schema, table, visible, kind), rows in tables.items():
        columns = {
            name: Column(of, f"t.{quoted(name)}{cast}")
            for name, base in (row[4:6] for row in rows)
            if base not in _SHAPES + _BULKY
            for of, cast in [_KINDS.get(base, ("text", "::text"))]
        }
        keys = [row[4] for row in sorted((row for row in rows if row[8]), key=lambda row: row[8])]
        keys = keys if len(keys) == rows[0][9] else []  # a part of it may not be the user's to read
        # Without a key, a table has the order in which it was filled, and a view only that of its contents.
        by_contents = f"ROW({', '.join(f't.{quoted(row[4])}' for row in rows if row[5] not in _BULKY)})::text"
        order = ", ".join(f"t.{quoted(name)}" for name in keys) or ("t.ctid" if kind == "r" else by_contents)
        key = order if len(keys) == 1 and keys[0] in columns and columns[keys[0]].kind == "integer" else None
        names = (*[table] * (visible or namesakes[table] == 1), f"{schema}.{table}")
        plain = Relation(names, quoted(schema, table), columns, order, key)
        shapes = [row[4:8] for row in rows if row[5] in _SHAPES]
        for column, _, postgis, declared in shapes:
            own = (*(names if len(shapes) == 1 else ()), *(f"{name}({column})" for name in names))
            of = next((each for each in _GEOMETRY_TYPES if each in declared), "Unknown")
            found.append(replace(plain, names=own, geometry=column, geometry_type=of, postgis=postgis))
        found += [] if shapes else [plain]
    return found


def read_relation(database: Database, relation: Relation, options: ReadOptions, notes: Notes) -> pd.DataFrame:
    """Return the rows that may match ``where``, each with the number that it has in the whole table."""
    condition = pushed_down(options, relation.columns)
    table = _fetched(database, relation, condition)
    if condition and table.empty:
        raise InputError(f"No row of {relation.names[0]!r} matches `where` {options.where!r}. Check its values.")
    if condition:
        notes.say(f"The database sent the {counted(len(table), 'row')} of {relation.names[0]!r} that `where` may keep.")
    if relation.geometry is None:
        return table
    from geopandas import GeoDataFrame

    try:
        shapes = shapely.from_wkb(table.pop(relation.geometry).to_numpy(dtype=object), on_invalid="fix")
    except (shapely.errors.ShapelyError, NotImplementedError) as error:
        raise InputError(
            f"The geometries of {relation.names[0]!r} cannot be read: {error}. Give a view of plain ones."
        ) from None
    crs = _crs(database, relation, shapes)
    return GeoDataFrame(table.assign(**{relation.geometry: shapes}), geometry=relation.geometry, crs=crs)


def _fetched(database: Database, relation: Relation, condition: Condition | None) -> pd.DataFrame:
    columns, condition = dict(relation.columns), condition or Condition("true")
    # The rows are numbered before they are chosen. The names of ours cannot clash with the table's, which stay inside.
    inner = [relation.key or f"row_number() OVER (ORDER BY {relation.order})", condition.sql]
    inner += [column.sql for column in columns.values()]
    outer = [_finite(f"c{number}", column.kind) for number, column in enumerate(columns.values(), 2)]
    if relation.geometry is not None:
        postgis = quoted(relation.postgis)
        outer.append(f"{postgis}.ST_AsEWKB({postgis}.ST_CurveToLine(c{len(inner)}::{postgis}.geometry))")
        inner.append(f"t.{quoted(relation.geometry)}")
        columns[relation.geometry] = Column("shape", "")
    named = ", ".join(f"{sql} AS c{number}" for number, sql in enumerate(inner))
    query = f"SELECT {', '.join(['c0', *outer])} FROM (SELECT {named} FROM {relation.sql} t) s WHERE c1 ORDER BY c0"
    parts = [_frame(batch, columns) for batch in database.batches(query, condition.values)]
    table = pd.concat(parts) if parts else _frame([], columns)
    whole = [name for name, dtype in table.dtypes.items() if dtype.name in ("Int64", "boolean")]
    return table.astype({name: table[name].dtype.numpy_dtype for name in whole if not table[name].hasnans})


def _finite(name: str, kind: str) -> str:
    """Return SQL that makes a date of infinity, as a "valid until" often is, one that still sorts rightly."""
    if kind not in ("date", "time", "moment"):
        return name
    return f"CASE {name} WHEN 'infinity' THEN '9999-12-30' WHEN '-infinity' THEN '0001-01-02' ELSE {name} END"


def _frame(rows: list[Any], columns: dict[str, Column]) -> pd.DataFrame:
    """Return rows with the types that the same layer has in a GeoPackage."""
    labels, *cells = list(zip(*rows, strict=True)) or [()] * (len(columns) + 1)
    pairs = zip(columns.items(), cells, strict=True)
    found = {name: pd.Series(values, dtype=_TYPES.get(column.kind, object)) for (name, column), values in pairs}
    return pd.DataFrame(found, index=range(len(labels))).set_axis(pd.Index(labels, dtype=np.int64))


def _crs(database: Database, relation: Relation, shapes: Any) -> CRS | None:
    """Return the CRS of the geometries' own SRID, which a view's column often does not declare."""
    name = relation.names[0]
    srids = np.unique(shapely.get_srid(shapes[~shapely.is_missing(shapes) & ~shapely.is_empty(shapes)])).tolist()
    if len(srids) > 1:
        raise InputError(f"{name!r} mixes the SRIDs {listed(srids)}. Give a view with ST_Transform to one of them.")
    query = f"SELECT auth_name, auth_srid, srtext, proj4text FROM {quoted(relation.postgis, 'spatial_ref_sys')}"
    for authority, code, wkt, proj in database.rows(f"{query} WHERE srid = %s", srids) if srids else ():
        return parse_crs(f"EPSG:{code}" if authority == "EPSG" else wkt or proj, f"The SRID {srids[0]} of {name!r}")
    return None
