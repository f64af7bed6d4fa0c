"""One covariate: from what the user wrote to a checked tree, and from that to values."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from geokrige.errors import InputError
from geokrige.gis.addresses import is_address
from geokrige.gis.covariates.classes import Labelled
from geokrige.gis.covariates.expression import Call, Name, Node, calls, parse, unparse
from geokrige.gis.covariates.field_calls import field_for
from geokrige.gis.covariates.fields import Field, FunctionField, When
from geokrige.gis.covariates.functions import CATEGORIES, COORDINATES, MATHS, OPERATORS, resolve
from geokrige.gis.covariates.layer_fields import DistanceField, working_shapes
from geokrige.gis.covariates.raster_fields import ClassRasterField, RasterField
from geokrige.gis.raster.arrays import is_array
from geokrige.gis.raster.files import is_present, is_raster_dataset, local_path
from geokrige.gis.raster.sampling import file_behind
from geokrige.gis.sidecars import split_subdataset
from geokrige.gis.vector.polygons import read_geometries
from geokrige.runtime.arrays import Floats

# What stands in the tree for a Python object. No text parses to these.
FUNCTION = Call("a Python function")
MEMORY_RASTER = Call("a raster in memory")
GEOMETRY = Call("the distance to a geometry")

_VECTOR_SUFFIXES = (".shp", ".geojson", ".kml", ".kmz", ".fgb", ".parquet", ".gml")

#: Returns a column's numbers or classes for a call of column() or category(); None if it is absent.
ColumnReader = Callable[[Call], Floats | Labelled | None]


@dataclass(frozen=True, eq=False)
class Covariate:
    """A named tree, the fields that its calls read, and for a category the samples' classes.

    ``probes`` has a row for each of some samples: x, y, and what each field gave there at the fit.
    ``when`` says which steps it reads of any dated raster. A ``learned`` one has no coefficient of its own, and a
    place may lack it.
    """

    name: str
    tree: Node
    fields: Mapping[Call, Field]
    classes: tuple[str, ...] = ()
    probes: Floats | None = None
    when: When = None
    learned: bool = False

    @property
    def is_category(self) -> bool:
        in_memory = isinstance(self.fields.get(MEMORY_RASTER), ClassRasterField)
        return in_memory or (isinstance(self.tree, Call) and self.tree.function in CATEGORIES)

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of its columns in the design matrix. Unless it is learned, the first class is in the intercept."""
        return (
            tuple(f"{self.name}[{c}]" for c in self.classes[0 if self.learned else 1 :])
            if self.is_category
            else (self.name,)
        )

    @property
    def description(self) -> str:
        text = unparse(self.tree)
        return text.removesuffix("()") if self.tree in (FUNCTION, MEMORY_RASTER, GEOMETRY) else text

    @property
    def column_calls(self) -> list[Call]:
        return [call for call in calls(self.tree) if call.function in ("column", "category")]

    def turned(self, north: float) -> Covariate:
        """Return it with azimuths measured from a north that lies so many degrees clockwise of +y."""
        return replace(self, fields={call: field.turned(north) for call, field in self.fields.items()})

    def timed(self, when: When) -> Covariate:
        """Return it reading these steps of its rasters."""
        if not any(isinstance(field, RasterField | FunctionField) for field in self.fields.values()):
            return self
        return replace(self, when=when, fields={call: field.timed(when) for call, field in self.fields.items()})

    @property
    def is_dated(self) -> bool:
        """Whether it reads a raster that changes with time. Asking opens its files."""
        with naming(self.name):
            return any(field.dated for field in self.fields.values())

    def step_gap(self, date: float) -> float:
        """Return how many days from a date the farthest of the steps is that it would read; infinity if one lacks."""
        with naming(self.name):
            return max((field.dated.gap(date) for field in self.fields.values() if field.dated), default=0.0)

    def looks_like_classes(self, xy: Floats) -> bool:
        """Say whether it is one raster, read as numbers, whose cells around some places seem to be classes."""
        if not isinstance(self.tree, Call) or not (self.tree.function == "raster" or self.tree == MEMORY_RASTER):
            return False
        with naming(self.name):
            return isinstance(field := self.fields[self.tree], RasterField) and field.looks_like_classes(xy)

    def check(self, *, on_grid: bool) -> None:
        """Open its files, and with ``on_grid`` refuse what no cell can be given."""
        with naming(self.name):
            if on_grid and self.is_category and self.column_calls and not self.learned:
                raise InputError(
                    "A column of classes has no value between the samples, so it cannot be mapped. "
                    "Take the classes from polygons or a raster, as in zones('soil.gpkg', field='class')."
                )
            for field in self.fields.values():
                if not isinstance(field, FunctionField):
                    field(np.empty((0, 2)))

    def values(
        self, xy: Floats, earlier: Mapping[str, Any], read: ColumnReader, times: Floats | None = None
    ) -> Floats | Labelled:
        """Return the classes or the numbers at some places; a number that is not finite becomes NaN."""

        def value_of(node: Node) -> Any:
            if isinstance(node, Name):
                return xy[:, COORDINATES.index(node.name)] if node.name in COORDINATES else earlier[node.name]
            if not isinstance(node, Call):
                return node
            if ufunc := OPERATORS.get(node.function) or MATHS.get(node.function):
                operands = [value_of(argument) for argument in node.arguments]
                # A comparison, or a power of zero, would turn a missing value into a number.
                return np.where(np.isnan(operands[0]) | np.isnan(operands[-1]), np.nan, ufunc(*operands))
            if node not in self.fields:
                return read(node)
            surveyed = read(node) if node.function == "column" else None
            if not isinstance(surveyed, np.ndarray):
                return self.fields[node].at(xy, times)
            filled, gaps = surveyed.copy(), np.isnan(surveyed)
            filled[gaps] = np.asarray(self.fields[node].at(xy[gaps], None if times is None else times[gaps]))
            return filled

        with naming(self.name), np.errstate(all="ignore"):
            result = value_of(self.tree)
        if isinstance(result, Labelled):
            return result
        return np.broadcast_to(np.where(np.isfinite(result), result, np.nan), len(xy))


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Say which covariate an error is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Covariate {name[:60]!r}: {error}") from error


def define(
    name: str,
    definition: Any,
    earlier: Sequence[Covariate],
    crs: CRS | None,
    folder: Path | None,
    columns: Sequence[str] = (),
) -> Covariate:
    """Read any kind of definition. Text that is among ``columns`` means that column."""
    if is_array(definition):
        return Covariate(name, MEMORY_RASTER, {MEMORY_RASTER: RasterField(definition, crs)})
    if is_raster_dataset(definition):
        if (path := file_behind(definition)) is None:
            return Covariate(name, MEMORY_RASTER, {MEMORY_RASTER: RasterField(definition, crs)})
        definition = path
    if isinstance(definition, shapely.Geometry) or hasattr(definition, "geom_type"):
        shapes = working_shapes(read_geometries(definition, crs, "Its layer"), crs, "Its layer")
        return distance_to(name, shapely.geometrycollections(shapes), crs)
    if callable(definition):
        return Covariate(name, FUNCTION, {FUNCTION: FunctionField(definition)})

    tree: Node
    if definition is None:
        tree = Name(name) if name in COORDINATES else Call("column", (name,))
    elif isinstance(definition, os.PathLike):
        tree = _raster_call(os.fspath(definition))
    elif isinstance(definition, str):
        known = [*COORDINATES, *(covariate.name for covariate in earlier)]
        tree = _read_text(definition.strip(), known, columns, crs, folder)
    else:
        raise InputError(
            f"A {type(definition).__name__} has no values away from the samples. Give an expression, a "
            "raster, a layer or a function of x and y; or put the values in a column and give None."
        )
    return from_tree(name, tree, earlier, crs, folder)


def from_tree(name: str, tree: Node, earlier: Sequence[Covariate], crs: CRS | None, folder: Path | None) -> Covariate:
    """Check a parsed expression, and attach the fields that it reads."""
    tree = resolve(tree, [covariate.name for covariate in earlier], folder)
    used = [tree, *(argument for call in calls(tree) for argument in call.arguments)]
    for covariate in earlier:
        if covariate.is_category and Name(covariate.name) in used:
            raise InputError(f"{covariate.name!r} holds classes, which cannot be used in an expression.")
    fields = {call: field_for(call, crs) for call in calls(tree)}
    return Covariate(name, tree, {call: field for call, field in fields.items() if field is not None})


def as_classes(covariate: Covariate, definition: Any, crs: CRS | None) -> Covariate:
    """Return a covariate that is one raster, with its numbers read as classes."""
    if covariate.tree == MEMORY_RASTER:
        return replace(covariate, fields={MEMORY_RASTER: ClassRasterField(definition, crs, resampling="nearest")})
    assert isinstance(covariate.tree, Call)
    field = field_for(tree := replace(covariate.tree, function="zones"), crs)
    assert field is not None
    return replace(covariate, tree=tree, fields={tree: field})


def distance_to(name: str, geometry: Any, crs: CRS | None) -> Covariate:
    """Return the distance to a geometry in the working CRS."""
    return Covariate(name, GEOMETRY, {GEOMETRY: DistanceField(geometry, crs, {})})


def _read_text(text: str, known: Sequence[str], columns: Sequence[str], crs: CRS | None, folder: Path | None) -> Node:
    """Tell an expression from a bare path or column name, which may hold any character."""
    if text in known:
        return Name(text)
    if text in columns:
        return Call("column", (text,))
    if is_address(text):
        return _raster_call(text)
    if split_subdataset(text)[1] is not None and not text.endswith((")", "'")) and not re.search(r"\(\s*['\"]", text):
        return _raster_call(text)
    if re.search(r"\.(?![eE]\d+$)[^\W\d]\w*$", text[-100:]) or "://" in text.split("(")[0]:
        return _raster_call(text)  # no expression ends in a file's suffix
    try:
        tree = parse(text, local=crs is None)
    except InputError:
        if text and "://" not in text and is_present(local_path(text, folder)):
            return _raster_call(text)
        raise
    if isinstance(tree, str):
        return _raster_call(tree)
    # An Esri grid is a folder with no suffix, so its path reads like arithmetic.
    return _raster_call(text) if is_present(Path(folder or "", text, "hdr.adf")) else tree


def _raster_call(path: str) -> Call:
    if (path.partition("?")[0] if is_address(path) else path).lower().endswith(_VECTOR_SUFFIXES):
        raise InputError(
            f"{path} is a vector layer, not a raster. Say what to take from it, as in "
            f"distance({unparse(path)}) or zones({unparse(path)}, field='NAME')."
        )
    return Call("raster", (path,))
