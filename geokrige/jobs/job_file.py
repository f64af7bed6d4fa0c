"""Reading a job file. Every later release must accept what this one does."""

import os
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from geokrige.errors import InputError
from geokrige.gis.addresses import is_address
from geokrige.gis.sidecars import split_subdataset
from geokrige.gis.sources import read_bytes
from geokrige.gis.traces import names_a_raster
from geokrige.jobs.folders import FolderPattern
from geokrige.mapping.maps import ALL_GROUPS, check_map_options
from geokrige.model.data.surfaces import surface_paths
from geokrige.model.fit.cokriging import check_cokriging
from geokrige.model.fit.combinations import check_combination
from geokrige.model.refusals import check_map
from geokrige.options import JobOptions, ZoneOptions
from geokrige.options.declaration import check_names
from geokrige.options.parsed import Options
from geokrige.variogram.notation import parse_spec, stated_axis

# A flag that repeats is singular; in a job file both forms do.
_PLURALS = {"covariate": "covariates", "creation_option": "creation_options"}


@dataclass(frozen=True)
class Job:
    """A job file's contents.

    Attributes
    ----------
    written : Options
        The options of `geokrige map`, with paths as the file has them.
    """

    path: Path
    source: str
    values: tuple[str, ...]
    out: FolderPattern
    written: Options

    @property
    def own(self) -> JobOptions:
        """The keys that only a job has."""
        return self.written.job

    def resolve(self, path: str) -> str:
        """Return the absolute form of a path in the job file."""
        if is_address(path):
            return path
        file, layer = split_subdataset(path)
        absolute = os.fspath(self.path.parent / Path(file.replace("\\", "/")).expanduser())
        return absolute if layer is None else f"{absolute}|layername={layer}"

    @property
    def options(self) -> Options:
        """The options of `geokrige map`, with absolute paths for layers. Covariates take the job's folder."""
        layers = {"mask": self.written.grid.mask, "like": self.written.grid.like or "none"}
        paths = {key: self.resolve(text) for key, text in layers.items() if text.lower() not in ("hull", "none")}
        paths |= {"sites": self.resolve(sites)} if (sites := self.written.reading.sites) else {}
        paths |= {key: self.resolve(text) for key, text in surface_paths(self.written).items()}
        paths |= {"along": self.resolve(line)} if (line := self.written.model.along) else {}
        named = self.written.model.secondary
        secondary = named and {name: layer and self.resolve(layer) for name, layer in named.items()}
        overlay = [self.resolve(layer) for layer in self.written.output.overlay] or None
        known = [(self.resolve(layer), self._known_value(value)) for layer, value in self.written.model.known]
        return self.written.updated(**paths, overlay=overlay, secondary=secondary, known=known or None)

    def _known_value(self, value: str | float) -> str | float:
        return file if isinstance(value, str) and names_a_raster(file := self.resolve(value)) else value


def read_job(path: Path) -> Job:
    """Read a job file, and check all that can be checked without its data."""
    try:
        keys = tomllib.loads(read_bytes(path).decode("utf-8-sig"))
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text goes in quotes, and a path with backslashes in single quotes."
        ) from None
    try:
        return _job(path.absolute(), keys)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _job(path: Path, keys: dict[str, Any]) -> Job:
    for singular, plural in _PLURALS.items():
        if singular in keys and plural not in keys:
            keys[plural] = keys.pop(singular)
    if "allow_remote" in keys:
        raise InputError("A job cannot allow itself to reach servers. Drop the key, and run with `allow_remote`.")
    check_names(keys, JobOptions, ZoneOptions, *ALL_GROUPS, others=("source", "out"))
    for key in ("source", "value", "out"):
        if key not in keys:
            below = " Keys below [covariates] belong to that table, so put it last." if "covariates" in keys else ""
            raise InputError(f"The key {key!r} is missing. A job needs source, value and out.{below}")
    values = keys.pop("value")
    values = values if isinstance(values, list) else [values]
    texts = {
        key: keys[key] for key in ("source", "out", "sites", "regions", "zones", "along", "mask", "like") if key in keys
    }
    for key, text in (*texts.items(), *(("value", value) for value in values or [None])):
        if not isinstance(text, str):
            raise InputError(f"{key} must be text in quotes, not {text!r}.")
    written = Options().updated(**{key: value for key, value in keys.items() if key not in ("source", "out")})
    own = written.job
    if written.reading.wide and len(values) > 1:
        raise InputError("A wide table holds one value. Name only that, and write a job for each of the others.")
    check_map_options(written)
    if not all(isinstance(layer, str) for layer in written.output.overlay):
        raise InputError('overlay takes layers in quotes, as in ["rivers.shp", "roads.gpkg"].')
    check_map(None, written)
    if own.shared_scale and written.datum.changed() and not written.contours.color_range:
        raise InputError("shared_scale follows the samples' values. With above or below, give color_range too.")
    if not all(isinstance(layer, str | None) for layer in (written.model.secondary or {}).values()):
        raise InputError('secondary takes columns and layers in quotes, as in ["Ni", "log(eca)=survey.csv"].')
    if not all(isinstance(layer, str) and isinstance(value, str | float) for layer, value in written.model.known):
        raise InputError('known takes layers and their values in quotes, as in ["shore.shp=0"].')
    check_combination(written)
    model = written.model
    # Whether the times are dates shows only in the samples, so here the notation says so itself.
    along = "time" if model.time else "depth" if model.depth else "", stated_axis(str(model.variogram).lower())[1]
    local = str(written.reading.crs).lower() == "local"
    check_cokriging(written, parse_spec(model.variogram, along, local=local, on_earth=not local))
    if (own.regions is None) != (own.region_field is None) or (own.regions is None and own.region_buffer is not None):
        raise InputError("regions and region_field go together, and region_buffer needs both. Add what is missing.")
    if own.zones is None and written.zones.zone_field is not None:
        raise InputError("zone_field names a column of zones. Add zones, or drop it.")
    parts = {"value", *(["by"] if own.by else []), *(["region"] if own.regions else [])}
    return Job(path, keys["source"], tuple(values), FolderPattern.read(keys["out"], path.parent, parts), written)
