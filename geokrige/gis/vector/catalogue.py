"""The layers that a file, folder or archive holds, and the choice of one."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from geokrige.errors import InputError, choices_hint, listed
from geokrige.gis.addresses import Address
from geokrige.gis.compression import decompressed
from geokrige.gis.remote.connection import Database, connect
from geokrige.gis.remote.downloads import download
from geokrige.gis.remote.postgis import Relation, read_relation, relations
from geokrige.gis.sources import ARCHIVES, datasets_in, unpack
from geokrige.gis.tables.columns import folded
from geokrige.gis.tables.reading import is_table, read_table, table_layers, with_described
from geokrige.gis.vector.reading import read_vector, readable, vector_layers
from geokrige.options import ReadOptions
from geokrige.runtime.notes import Notes


@dataclass(frozen=True)
class Layer:
    """A layer or sheet. ``name`` is what ``--layer`` takes, and ``inner_name`` what its own file calls it."""

    name: str
    geometry_type: str | None
    path: Path
    inner_name: str

    def read(self, options: ReadOptions, notes: Notes) -> pd.DataFrame:
        """Return all rows, numbered from 1."""
        if is_table(self.path):
            table = read_table(self.path, self.inner_name, options, notes)
        else:
            table = read_vector(self.path, self.inner_name, options.encoding, notes)
        if self.path.suffix.lower() == ".kml":
            table = with_described(table, self.path, options, notes)
        table.index = pd.RangeIndex(1, len(table) + 1)
        return table


@dataclass(frozen=True)
class _InDatabase(Layer):
    database: Database
    relation: Relation

    def read(self, options: ReadOptions, notes: Notes) -> pd.DataFrame:
        return read_relation(self.database, self.relation, options, notes)


@contextmanager
def open_layers(path: Path | Address, options: ReadOptions) -> Iterator[list[Layer]]:
    """List the layers at a path. They can be read until the context ends and removes any unpacked copies."""
    if isinstance(path, Address) and path.is_database:
        with connect(path) as database:
            yield _database_layers(database, options)
        return
    with tempfile.TemporaryDirectory(prefix="geokrige-", ignore_cleanup_errors=True) as temporary:
        scratch = Path(temporary)
        root = path = download(path, Path(tempfile.mkdtemp(dir=scratch))) if isinstance(path, Address) else path
        if path.suffix.lower() in ARCHIVES and path.is_file():
            root = Path(tempfile.mkdtemp(dir=scratch))
            unpack(path, root)
            datasets = datasets_in(root, "**/*")
            if datasets == [root]:  # GDAL knows a geodatabase by the suffix of its folder
                datasets = [root.rename(scratch / "unpacked.gdb")]
        else:
            datasets = datasets_in(path) if path.is_dir() else [path]
        found = []
        for dataset in datasets:
            file = decompressed(dataset, lambda: Path(tempfile.mkdtemp(dir=scratch)))
            file = file if is_table(file) else readable(file, scratch)
            layers = table_layers(file, options) if is_table(file) else vector_layers(file)
            found += [(dataset, file, name, kind) for name, kind in layers]
        if not found:
            raise InputError(f"{path} holds no vector layer or table. Give a shapefile, GeoPackage or CSV.")
        names = [name for _, _, name, _ in found]
        yield [
            Layer(name if names.count(name) == 1 else f"{_within(dataset, root)}/{name}", kind, file, name)
            for dataset, file, name, kind in found
        ]


def _database_layers(database: Database, options: ReadOptions) -> list[Layer]:
    """List the tables and views, each by its plainest name or by the one that was asked for.

    One without geometries may have columns of coordinates, unless `sites` gives the places.
    """
    layers: list[Layer] = []
    wanted, unplaced = options.layer, "Unknown" if options.sites is None else None
    for each in relations(database):
        name = next((name for name in each.names if wanted and folded(name) == folded(wanted)), each.names[0])
        layers.append(_InDatabase(name, each.geometry_type or unplaced, Path(), name, database, each))
    if not layers:
        raise InputError(f"{database.address} has no table or view that this user may read. Grant it SELECT on one.")
    return layers


def _within(dataset: Path, root: Path) -> str:
    return dataset.relative_to(root).as_posix() if dataset.is_relative_to(root) else dataset.name


def choose_layer(
    layers: list[Layer], path: Path | Address, options: ReadOptions, notes: Notes, *, lines: bool = False
) -> Layer:
    """Return the layer that is named, or the only one that can be meant."""
    names = [layer.name for layer in layers]
    if options.layer is not None:
        named = [layer for layer in layers if layer.name == options.layer]
        named = named or [layer for layer in layers if folded(layer.name) == folded(options.layer)]
        if len(named) != 1:
            hint = choices_hint(options.layer, names, "The layers")
            raise InputError(f"`layer`: {path.name} has no layer {options.layer!r}. {hint}")
        return named[0]
    if len(layers) == 1:
        return layers[0]
    candidates = [layer for layer in layers if layer.geometry_type]
    what = "coordinates"
    if all(layer.path.suffix.lower() == ".gpx" for layer in layers):  # GDAL offers each track in two forms
        unwanted = ("track_points", "route_points") if lines or options.vertices else ("tracks", "routes")
        candidates = [layer for layer in candidates if layer.inner_name not in unwanted]
        what = "lines" if lines else "points"
    if options.sites is not None:  # the layer with places is most likely the sites' own
        candidates, what = [layer for layer in layers if not layer.geometry_type], "readings without places"
    elif options.vertices:
        candidates, what = [layer for layer in candidates if "Point" not in str(layer.geometry_type)], "lines"
    elif len(candidates) > 1 and options.value is not None and not options.centroids:
        # Samples are points, and a layer of unknown type may hold some.
        candidates = [c for c in candidates if c.geometry_type == "Unknown" or "Point" in str(c.geometry_type)]
        what = "points"
    if len(candidates) != 1:
        raise InputError(
            f"{path.name} has {len(layers)} layers: {listed(names, 30)}. Choose one by writing the path as "
            f'"{path.name}|layername=NAME", or for the samples with `layer`.'
        )
    notes.say(f"Read the layer {candidates[0].name!r}, the only one in {path.name} that can hold {what}.")
    return candidates[0]
