"""Date-times in the one form that a GeoPackage of version 1.2 allows: 2020-01-03T06:00:00.000Z."""

import sqlite3
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path


def restore_milliseconds(path: Path, layer: str, fields: Sequence[str], rows: int) -> None:
    """Mend some date-time fields in a layer's last rows. When GDAL appends, it leaves out milliseconds of zero."""
    table = _quoted(layer)
    mended = ", ".join(f"{name} = strftime('%Y-%m-%dT%H:%M:%fZ', {name})" for name in map(_quoted, fields))
    try:
        with closing(sqlite3.connect(path)) as database, database:
            database.execute("BEGIN")
            # The spatial index's triggers call functions that only GDAL has. No shape changes, so they can wait.
            query = "SELECT name, sql FROM sqlite_master WHERE type = 'trigger' AND tbl_name = ?"
            triggers = database.execute(query, [layer]).fetchall()
            for name, _ in triggers:
                database.execute(f"DROP TRIGGER {_quoted(name)}")
            database.execute(f"UPDATE {table} SET {mended} WHERE rowid > (SELECT max(rowid) FROM {table}) - ?", [rows])
            for _, definition in triggers:
                database.execute(definition)
    except sqlite3.OperationalError as error:
        raise OSError(str(error)) from error


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
