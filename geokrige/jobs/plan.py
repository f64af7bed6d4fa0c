"""From a job file and its data to the list of maps, with everything checked that can be before the work."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from affine import Affine

from geokrige.arrays import Booleans, Floats, Integers
from geokrige.errors import InputError, counted
from geokrige.gis.columns import find_column, numeric_column
from geokrige.gis.covariates import Covariates, bind_covariates
from geokrige.gis.covariates.classes import Labelled
from geokrige.gis.crs import crs_name, transform_geometries
from geokrige.gis.grid import Grid
from geokrige.gis.layout import lay_out
from geokrige.gis.levels import multiple, round_steps
from geokrige.gis.longitudes import full_turn
from geokrige.gis.polygons import polygons_in, read_geometries, repaired
from geokrige.gis.samples import Samples, read_features, read_samples
from geokrige.gis.sources import source_files
from geokrige.jobs.job_file import Job
from geokrige.jobs.records import file_digest, fingerprint
from geokrige.kriging.search import settle
from geokrige.model.storage import is_model_file
from geokrige.notes import Notes, silenced
from geokrige.options import GridOptions, ModelOptions, ReadOptions, RunOptions, SearchOptions
from geokrige.units import to_metres

_DUMMY = "geokrige row"
_RUN_KEYS = {option.name for option in RunOptions.options()} | {"scheduler"}


@dataclass(frozen=True, eq=False)
class Area:
    """A region, or the whole: its part of the job's grid, and its mask in the grid's CRS."""

    name: str
    grid: Grid
    outline: Any


@dataclass(frozen=True, eq=False)
class PlannedMap:
    """One map. Those with the same ``model`` key share a fit to the same ``rows`` of the source."""

    value: str
    by: str
    area: Area
    folder: str
    rows: Integers
    model: str
    options: Mapping[str, Any]
    fingerprint: str


@dataclass(frozen=True, eq=False)
class Plan:
    """A job's maps, the source's features, and every file that is read."""

    job: Job
    frame: Any
    maps: list[PlannedMap]
    inputs: tuple[Path, ...]


def make_plan(job: Job, notes: Notes) -> Plan:
    """Read the data and list the maps. Faults in single values are left to fail their own map."""
    options, source = job.options, job.resolve(job.source)
    if is_model_file(source):
        raise InputError("A job's source is samples, not a saved model. Map that with `geokrige map`.")
    reading, modelling = ReadOptions.pick({**options, "value": job.values[0]}), ModelOptions.pick(options)
    frame = read_features(source, reading, notes)
    values = [find_column(frame, name, "value") for name in job.values]
    errors = [find_column(frame, modelling.error_column, "error_column")] if modelling.error_column else []
    # What selects rows has been applied, and the CRS is settled once, so that all maps share it.
    options |= {"where": None, "layer": None, "crs": crs_name(frame.crs)}
    numbers = {value: _numbers(frame, value, reading) for value in values}
    samples = _places(frame, numbers, options, notes)
    options["work_crs"] = samples.crs and crs_name(samples.crs)
    covariates = _covariates(job, samples, reading)
    areas = _areas(job, samples, notes)

    columns = [*errors, *(str(call.arguments[0]) for c in covariates.members for call in c.column_calls)]
    settings = {key: value for key, value in job.written.items() if key not in _RUN_KEYS}
    common = fingerprint(settings, options["crs"], options["work_crs"], sorted(map(file_digest, covariates.files)))
    places = shapely.to_wkb(frame.geometry.to_numpy())
    reaches = [_reach(job, area, samples) for area in areas]
    maps = []
    for value in values:
        shared = _shared_scale(numbers[value]) if job.own.shared_scale and "color_range" not in options else {}
        for by, members in _groups(frame, job.own.by, notes):
            digests: dict[int, str] = {}
            for i, (area, reach) in enumerate(zip(areas, reaches, strict=True)):
                rows = np.flatnonzero(members if reach is None else members & np.isin(np.arange(len(frame)), reach))
                fit = 0 if reach is None else i
                if fit not in digests:
                    cells = frame.iloc[rows][list(dict.fromkeys([value, *columns]))]
                    digests[fit] = fingerprint(common, value, by, places[rows].tolist(), _cells(cells))
                where = (
                    tuple(area.grid.transform)[:6],
                    area.grid.shape,
                    crs_name(area.grid.crs),
                    area.outline and area.outline.wkb,
                )
                folder = job.out.fill({"value": value, "by": by, "region": area.name})
                own = {**options, **shared, "value": value}
                maps.append(
                    PlannedMap(
                        value, by, area, folder, rows, digests[fit], own, fingerprint(digests[fit], where, shared)
                    )
                )
    _check_folders(maps)
    settle(SearchOptions.pick(options), max(len(planned.rows) for planned in maps), local=samples.crs is None)
    layers = (source, job.own.regions and job.resolve(job.own.regions), options.get("mask"), options.get("like"))
    return Plan(job, frame, maps, (job.path, *(p for layer in layers for p in source_files(layer)), *covariates.files))


def _cells(table: Any) -> list[list[Any]]:
    """Return a table's cells in a form that does not depend on what other rows made of the columns' types."""
    return [[_cell(item) for item in table[name].tolist()] for name in table]


def _cell(item: Any) -> Any:
    try:
        return float(item)
    except (TypeError, ValueError):
        return float("nan") if str(item).strip() in ("", "None", "<NA>") else str(item)


def _numbers(frame: Any, value: str, reading: ReadOptions) -> Floats | None:
    try:
        with silenced():
            return numeric_column(frame, value, reading, Notes())
    except InputError:
        return None


def _places(frame: Any, numbers: Mapping[str, Floats | None], options: Mapping[str, Any], notes: Notes) -> Samples:
    """Return the samples that have any of the values. Their "values" are their positions in the frame."""
    valued = np.any([np.ones(len(frame)) if n is None else np.isfinite(n) for n in numbers.values()], axis=0)
    if not valued.any():
        raise InputError(f"No row has a value of {' or '.join(numbers)}. Check value and where.")
    reading = ReadOptions.pick({**options, "value": _DUMMY, "nodata": "none"})
    return read_samples(frame.assign(**{_DUMMY: np.arange(len(frame), dtype=float)})[valued], reading, notes)


def _covariates(job: Job, samples: Samples, reading: ReadOptions) -> Covariates:
    with silenced():
        definitions = ModelOptions.pick(job.written).covariates or {}
        covariates = bind_covariates(definitions, samples, reading, Notes(), job.path.parent)[0]
    covariates.check(on_grid=True)
    covariates.close()
    return covariates


def _groups(frame: Any, by: str | None, notes: Notes) -> Iterator[tuple[str, Booleans]]:
    if by is None:
        yield "", np.ones(len(frame), bool)
        return
    labelled = Labelled.of(frame[find_column(frame, by, "by")])
    names = labelled.classes(labelled.codes >= 0)
    if not names:
        raise InputError(f"by: the column {by!r} is empty. Name one that has the groups.")
    positions = labelled.positions(names)
    if lacking := int(np.sum(positions < 0)):
        notes.warn(f"No map has the {counted(lacking, 'row')} without a value of {by!r}.")
    for i, name in enumerate(names):
        yield name, positions == i


def _areas(job: Job, samples: Samples, notes: Notes) -> list[Area]:
    """Lay one grid over everything, and give each region its window of it."""
    options = GridOptions.pick(job.options)
    if job.own.regions is None:
        grid, mask = lay_out(options, samples.xy, samples.crs, notes)
        return [Area("", grid, mask and mask.geometry)]
    regions = read_geometries(job.resolve(job.own.regions), samples.crs, "regions")
    field = find_column(regions, str(job.own.region_field), "region_field")
    with silenced():
        grid, _ = lay_out(replace(options, mask=regions), samples.xy, samples.crs, laid := Notes())
        outer = lay_out(
            replace(options, like=grid, cell_size=None, bounds=None, out_crs=None), samples.xy, samples.crs, laid
        )[1]
    notes.say(laid.decisions[0].replace("the mask", "the regions"))
    middle = float(grid.corners[:, 0].mean()) if full_turn(grid.crs) else None
    regions = polygons_in(regions, grid.crs, "regions", middle)
    names = Labelled.of(regions[field])
    if (names.codes < 0).any():
        raise InputError(f"region_field: some regions have no {field!r}. Name them all, or use another field.")
    outlines = regions.geometry.to_numpy()
    windows = [_window(grid, outline) for outline in outlines]
    outlines = outlines if outer is None else repaired(shapely.intersection(outlines, outer.geometry))
    return [Area(names.labels[code], *each) for code, *each in zip(names.codes, windows, outlines, strict=True)]


def _window(grid: Grid, outline: Any) -> Grid:
    cells = grid.to_cells(shapely.get_coordinates(outline))
    size = np.array([grid.width, grid.height])
    first = np.clip(np.floor(cells.min(axis=0) + 1e-6), 0, size - 1).astype(int)
    width, height = (np.clip(np.ceil(cells.max(axis=0) - 1e-6), first + 1, size) - first).astype(int).tolist()
    (x, y), t = grid.to_map(first[None].astype(float))[0].tolist(), grid.transform
    return Grid(Affine(t.a, t.b, x, t.d, t.e, y), width, height, grid.crs)


def _reach(job: Job, area: Area, samples: Samples) -> Integers | None:
    """Return the rows within the buffer of a region that is fitted by itself."""
    if job.own.region_buffer is None:
        return None
    outline = transform_geometries(np.array([area.outline]), area.grid.crs, samples.crs)[0]
    shapely.prepare(outline)
    near = shapely.dwithin(
        outline, shapely.points(samples.xy), to_metres(job.own.region_buffer, local=samples.crs is None)
    )
    return np.asarray(samples.values[near], dtype=np.intp)


def _shared_scale(numbers: Floats | None) -> dict[str, Any]:
    """Return a round colour range over all of a value's samples, from which the contour step follows too."""
    if numbers is None or not np.isfinite(numbers).any() or np.nanmin(numbers) == np.nanmax(numbers):
        return {}
    low, high = float(np.nanmin(numbers)), float(np.nanmax(numbers))
    step = round_steps((high - low) / 10)[0]
    return {"color_range": (multiple(int(np.floor(low / step)), step), multiple(int(np.ceil(high / step)), step))}


def _check_folders(maps: list[PlannedMap]) -> None:
    seen: dict[str, PlannedMap] = {}
    for planned in maps:
        # Some file systems do not tell upper case from lower.
        if (other := seen.setdefault(planned.folder.casefold(), planned)) is not planned:
            first, second = (" ".join(repr(n) for n in (m.value, m.by, m.area.name) if n) for m in (other, planned))
            raise InputError(
                f"Two maps, {first} and {second}, would share the folder {planned.folder!r}. Put {{value}}, {{by}} "
                "and {region} in out as the job needs them, and give each group and region a name of its own."
            )
