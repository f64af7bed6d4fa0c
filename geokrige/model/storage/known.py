"""Known lines in ``model.json``: a table of the points along them, and one of those that are kriged with."""

from typing import Any

import numpy as np

from geokrige.model.data.known_lines import KnownLines
from geokrige.model.data.model_data import ModelData
from geokrige.model.storage.terms import with_nulls
from geokrige.runtime.arrays import as_coordinates, as_values


def tables(data: ModelData) -> dict[str, dict[str, Any]]:
    """Return the two tables, or none."""
    if (lines := data.known) is None or lines.terms is None:
        return {}
    terms = {
        f"term:{name}": with_nulls(column) for name, column in zip(data.covariates.terms, lines.terms.T, strict=True)
    }
    points = {"x": lines.xy[:, 0], "y": lines.xy[:, 1], "value": lines.values, "path": lines.path}
    return {"known_lines": points, "known_rows": {"point": lines.rows, **terms}}


def read(stored: dict[str, Any], terms: tuple[str, ...]) -> KnownLines | None:
    """Read them back, with these terms of the covariates."""
    if "known" not in stored:
        return None
    points, table = stored["known_lines"], stored["known_rows"]
    xy, rows = as_coordinates(np.column_stack([points["x"], points["y"]])), np.array(table["point"], np.intp)
    values, path = (as_values(points[name], len(xy), "known values") for name in ("value", "path"))
    columns = np.array([table[f"term:{name}"] for name in terms], float).reshape(len(terms), len(rows)).T
    columns[np.isnan(columns)] = np.inf  # only a learned covariate may be lacking
    return KnownLines(tuple(map(str, stored["known"]["layers"])), xy, values, path.astype(np.intp), rows, columns)
