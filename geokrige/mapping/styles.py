"""QGIS styles for a map's rasters and layers."""

import sqlite3
from contextlib import closing
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from geokrige.mapping.templating import render
from geokrige.model.predict.flow import UNSURE
from geokrige.model.predict.levels import Levels
from geokrige.plots.palettes import ColorScale
from geokrige.runtime.arrays import Floats

_ERROR_COLORS = ("#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b")

_STYLES_TABLE = """
CREATE TABLE layer_styles (
    id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT(256), f_table_schema TEXT(256),
    f_table_name TEXT(256), f_geometry_column TEXT(256), styleName TEXT(30), styleQML TEXT, styleSLD TEXT,
    useAsDefault BOOLEAN, description TEXT, owner TEXT(30), ui TEXT(30), update_time DATETIME
);
INSERT INTO gpkg_contents (table_name, data_type, identifier, srs_id)
VALUES ('layer_styles', 'attributes', 'layer_styles', 0);
"""
# QGIS finds a style only if the catalog and the schema are empty text, not NULL.
_ADD_STYLE = """
INSERT INTO layer_styles (f_table_catalog, f_table_schema, f_table_name, f_geometry_column, styleName, styleQML,
                          useAsDefault)
SELECT '', '', table_name, column_name, table_name, ?, 1 FROM gpkg_geometry_columns WHERE table_name = ?
"""


def raster_style(scale: ColorScale, levels: Levels | None = None) -> str:
    """Return the style of a raster. From QGIS 3.38 on, the time slider steps through bands that are dates."""
    values = scale.steps(33 if scale.log else 17)  # QGIS blends linearly between them
    decimals = max(2 - int(np.floor(np.log10(scale.low if scale.log else scale.high - scale.low))), 0)
    stops, spans = zip(values.tolist(), scale.colors(values), strict=True), []
    if levels and levels.axis.dated:
        spans = np.datetime_as_string(np.column_stack([levels.shown, levels.ends]), "ms", "UTC").tolist()
    return render("raster.qml", scale=scale, stops=stops, decimals=decimals, spans=spans)


def contour_style(color: str, levels: Levels | None) -> str:
    """Return the style of labelled lines, heavier where the field ``is_index`` is 1."""
    return render("contours.qml", color=color, **_one_at_a_time(levels))


def band_style(edges: Floats, scale: ColorScale, levels: Levels | None) -> str:
    """Return the style of the bands between these edges: each has the raster's colour at its middle."""
    ends = edges.clip(scale.low)
    colors = scale.colors(np.sqrt(ends[:-1] * ends[1:]) if scale.log else (edges[:-1] + edges[1:]) / 2)
    labels = [f"{lower:.6g} to {upper:.6g}" for lower, upper in pairwise(edges)]
    if len(labels) > 1:
        labels[0], labels[-1] = f"below {edges[1]:.6g}", f"above {edges[-2]:.6g}"
    return _classes("fill", '("lower" + "upper") / 2', edges, labels, colors, _one_at_a_time(levels))


def sample_style(typical_error: float, levels: Levels | None) -> str:
    """Return the style of the samples, from blue where they are below their neighbours' prediction to red."""
    small, large = (float(f"{factor * typical_error:.2g}") for factor in (0.5, 1.5))
    labels = [
        f"over {large:g} below the prediction",
        f"{small:g} to {large:g} below",
        f"within {small:g}",
        f"{small:g} to {large:g} above",
        f"over {large:g} above the prediction",
    ]
    edges = np.array([-1e100, -large, -small, small, large, 1e100])
    shown: dict[str, Any] = {"slider": "instant" if levels and levels.axis.dated else None, "choices": []}
    return _classes("marker", 'coalesce("cv_error", 0)', edges, labels, list(_ERROR_COLORS), shown)


def z_score_style() -> str:
    """Return the style of validation's errors, in the samples' colours but in standard errors."""
    labels = ["over 2 standard errors below the prediction", "1 to 2 below", "within 1", "1 to 2 above", "over 2 above"]
    edges = np.array([-1e100, -2, -1, 1, 2, 1e100])
    return _classes("marker", 'coalesce("z_score", 0)', edges, labels, list(_ERROR_COLORS), _one_at_a_time(None))


def flow_style(error_field: str, distance: str, levels: Levels | None) -> str:
    """Return the style of arrows, faint where they could point anywhere."""
    return render("flow.qml", error=error_field, unsure=UNSURE, distance=distance, **_one_at_a_time(levels))


def screened_style() -> str:
    """Return the style of the samples that were screened out: crosses, each with its value."""
    return render("sites.qml", colors={"reading": "#e31a1c", "station": "#6a2c70"}, by="reason", label="value")


def _one_at_a_time(levels: Levels | None) -> dict[str, Any]:
    """Say how a layer shows one level: dates by the time slider, and numbers by a box to tick for each."""
    if levels is None or levels.axis.dated:
        return {"slider": "span" if levels else None, "choices": []}
    # A shapefile rounds its numbers, so each level takes the range up to halfway to its neighbours.
    edges = [-1e300, *((a + b) / 2 for a, b in pairwise(levels.values)), 1e300]
    rules = (f'"{levels.name}" >= {low!r} AND "{levels.name}" < {high!r}' for low, high in pairwise(edges))
    choices = [(levels.at(band), rule) for band, rule in enumerate(rules)]
    return {"slider": None, "choices": choices if len(choices) > 1 else []}


def _classes(
    kind: str, expression: str, edges: Floats, labels: list[str], colors: list[str], shown: dict[str, Any]
) -> str:
    rows = list(zip(edges[:-1].tolist(), edges[1:].tolist(), labels, colors, strict=True))
    return render("classes.qml", kind=kind, expression=expression, rows=rows, **shown)


def embed_styles(geopackage: Path, styles: dict[str, str]) -> None:
    """Store each layer's default style inside a GeoPackage."""
    try:
        with closing(sqlite3.connect(geopackage)) as database, database:
            database.executescript(_STYLES_TABLE)
            database.executemany(_ADD_STYLE, [(style, layer) for layer, style in styles.items()])
    except sqlite3.OperationalError as error:
        raise OSError(str(error)) from error
