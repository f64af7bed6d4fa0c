"""From a job file and its data to the list of maps, with everything checked that can be before the work."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from geokrige.errors import InputError, counted, rows_named
from geokrige.gis.covariates import bind_covariates
from geokrige.gis.covariates.classes import Labelled
from geokrige.gis.crs.sphere import as_work_crs
from geokrige.gis.crs.systems import crs_name
from geokrige.gis.map_area import grid_files
from geokrige.gis.sources import source_files
from geokrige.gis.tables.categories import check_class, class_named
from geokrige.gis.tables.columns import find_column, folded
from geokrige.gis.tables.dates.columns import chronological
from geokrige.gis.tables.ids import column_of
from geokrige.gis.tables.qualifiers import PLACEHOLDER, qualifier_of
from geokrige.gis.tables.values import value_column
from geokrige.gis.tables.wide import check_not_wide
from geokrige.gis.traces import files_of
from geokrige.gis.vector.field_types import with_dates
from geokrige.gis.vector.overlays import overlay_files, read_overlays
from geokrige.gis.vector.samples import Samples, read_features, read_samples
from geokrige.jobs.areas import Area, lay_out_areas
from geokrige.jobs.earlier import Earlier
from geokrige.jobs.fingerprints import files_digest, fingerprint
from geokrige.jobs.group_covariates import GroupCovariates
from geokrige.jobs.group_steps import GroupSteps, sample_dates
from geokrige.jobs.job_file import Job
from geokrige.jobs.layout import Layout, masks_to_hull, spans_samples
from geokrige.jobs.remote_inputs import RemoteInputs
from geokrige.jobs.zones import JobZones
from geokrige.kriging.search import settle
from geokrige.mapping.maps import ALL_GROUPS
from geokrige.model.data.axis import Axis, for_covariates, read_axis
from geokrige.model.data.flat import assumes_a_plane
from geokrige.model.data.formula import Formula
from geokrige.model.data.preparation import errors_of
from geokrige.model.data.protection import check_keep, kept_rows
from geokrige.model.data.secondary_reading import others_than, secondary_inputs
from geokrige.model.data.surfaces import surface_paths
from geokrige.model.predict.levels import check_levels_asked, named_levels
from geokrige.model.storage.model_file import is_model_file
from geokrige.options import ClusterOptions, JobOptions, ReadOptions, RunOptions
from geokrige.options.parsed import Options
from geokrige.redaction import unsigned
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.notes import Notes, silenced

_DUMMY = "geokrige row"
# Running and cluster options change no map.
_MAP_GROUPS = [group for group in ALL_GROUPS if group not in (RunOptions, ClusterOptions)]


@dataclass(frozen=True, eq=False)
class PlannedMap:
    """One map. Those with the same ``model`` key share a fit to the same ``rows`` of the source.

    ``digests`` are of what it depends on besides that model, its area and its colours.
    ``dropped`` names the covariates and secondaries that do not vary in those rows, and that its ``options`` lack.
    ``date`` is that of its group, in days since 1970, and chooses the step of each dated raster.
    ``step_gaps`` says by covariate how many days from it that step is.
    ``group_size`` counts its group's rows with a value, and ``shared_scale`` is any colour range of all the samples.
    ``cautions`` are for its warnings. If it is ``kept`` as an earlier run made it, that says why.
    """

    value: str
    by: str
    area: Area
    folder: str
    rows: Integers
    model: str
    options: Options
    work_crs: str | None
    digests: tuple[Any, ...]
    dropped: tuple[str, ...] = ()
    date: float | None = None
    step_gaps: Mapping[str, float] = field(default_factory=dict)
    group_size: int = 0
    cautions: tuple[str, ...] = ()
    shared_scale: tuple[float, ...] = ()
    kept: str = ""

    @property
    def names(self) -> dict[str, str]:
        """What fills the placeholders of ``out``."""
        return {"value": self.value, "by": self.by, "region": self.area.name}

    @property
    def fingerprint(self) -> str:
        """What changes when the map would."""
        shared = {"color_range": self.shared_scale} if self.shared_scale else {}
        return fingerprint(self.model, self.area.digest, shared, *self.digests)


@dataclass(frozen=True, eq=False)
class Plan:
    """A job's maps, the source's features, every file that is read, and the fewest levels that a map has.

    ``settings`` is the digest of the options that all maps share, and ``axis`` is time, depth or None.
    """

    job: Job
    frame: Any
    maps: list[PlannedMap]
    inputs: tuple[Path, ...]
    levels: int
    axis: str | None
    settings: str
    layout: Layout
    earlier: Earlier
    zones: JobZones | None

    def origin(self, planned: PlannedMap) -> dict[str, Any]:
        """Return what a map is planned from, as fields of its record."""
        return {
            "names": planned.names,
            "settings": self.settings,
            "datum": fingerprint(unsigned(datum)) if (datum := self.job.written.datum.changed()) else "",
            "model": planned.model,
            "group_size": planned.group_size,
            "step_gaps": dict(planned.step_gaps),
            "layout": self.layout.stored,
            "shared_scale": list(planned.shared_scale),
        }


def make_plan(job: Job, notes: Notes) -> Plan:
    """Read the data and list the maps. Faults in single values are left to fail their own map."""
    options, source = job.options, job.resolve(job.source)
    if is_model_file(source):
        raise InputError("A job's source is samples, not a saved model. Map that with `geokrige map`.")
    reading, modelling = replace(options.reading, value=job.values[0]), options.model
    frame = read_features(source, reading, notes, modelling.time or job.own.by)
    check_not_wide(frame, job.values[0], reading)
    values = [name if _is_height(frame, name) else find_column(frame, name, "value") for name in job.values]
    with silenced():  # each map says what it finds
        errors = [
            errors_of(frame, v, modelling.error_column, Notes(), optional=bool(modelling.secondary)) for v in values
        ]
    columns = [name for name in dict.fromkeys(errors) if name]
    check_keep(options)
    kept = kept_rows(frame, options.protection.keep, reading)
    if options.protection.keep and not kept.any():
        notes.warn(f"No row matches `keep` {options.protection.keep!r}, so it protects none.")
    qualifiers = _qualifiers(frame, values, reading, notes)
    # What selects and arranges rows has been applied, and the CRS is settled once, so that all maps share it.
    options = options.updated(where=None, layer=None, sites=None, wide=None, vertices=None, crs=crs_name(frame.crs))
    numbers = {value: numbers_in(frame, value, reading, class_named(options.model.indicator)) for value in values}
    earlier = Earlier.read(job)
    samples = _places(frame, numbers, options, notes)
    if (first := earlier.layout) and first.work_crs and samples.crs and first.work_crs != as_work_crs(samples.crs):
        notes.say(f"The working CRS stays that of the first run, {first.work_crs}, since the job appends.")
        with silenced():
            samples = _places(frame, numbers, options.updated(work_crs=first.work_crs), Notes())
    # Every map names its samples by the column that plainly does so in the whole source.
    options = options.updated(id=(ids := column_of(samples.table.index)) or "none")
    columns += [ids] if ids else []
    work_crs = None if samples.crs is None else as_work_crs(samples.crs)
    with silenced():  # each map says what it finds
        levelled, axis = read_axis(samples, modelling, reading, Notes())
    check_levels_asked(axis.name if axis else None, options)
    levels = (len(named_levels(axis, options)) if axis else 0) or 1
    if axis:
        columns += axis.columns
    dates, doubt = sample_dates(frame, levelled, axis, job.own.by, reading)
    by_group = _covariates(job, levelled, axis, reading, dates, doubt)
    covariates = by_group.covariates
    steps = GroupSteps(covariates, by_group.rows, levelled.xy, levelled.crs, dates, axis)
    of_covariates = [str(call.arguments[0]) for covariate in covariates.members for call in covariate.column_calls]
    columns += of_covariates
    secondary_columns, secondary_files = secondary_inputs(frame, options)
    columns += secondary_columns
    known_files = [file for each in options.model.known for file in files_of(*each)]
    areas, layout = lay_out_areas(job, samples, first, notes)
    groups = list(_groups(frame, job.own.by, reading, notes))
    zones = JobZones.read(job, samples, areas, of_covariates) if job.own.zones else None
    beyond = np.zeros(len(samples.xy), bool)
    if first and (spans_samples(job) or masks_to_hull(job)):
        beyond = layout.outside(samples.xy, samples.crs)
    with silenced():  # each map says what it finds
        overlays = [each.digest for each in read_overlays(options.output.overlay, layout.grid, frame.crs, Notes())]

    settings: tuple[Any, ...] = job.written.given_in(*_MAP_GROUPS), options.reading.crs, work_crs
    if named := options.model.secondary:  # their order is that of a variogram's matrices
        settings += (list(named),)
    # A row without a value has no place among the samples, but it may hold a secondary.
    unvalued = np.setdiff1d(np.arange(len(frame) if secondary_columns else 0), samples.values.astype(np.intp))
    remote = RemoteInputs(steps, options)
    surfaces = [file for path in surface_paths(options).values() for file in source_files(path)]
    # A new signature or password remakes no map.
    line = source_files(options.model.along)
    common = fingerprint(
        unsigned(settings), files_digest([*steps.shared_files, *secondary_files, *known_files, *surfaces, *line])
    )
    maps = []
    for value, (by, members) in product(values, groups):
        own, rows, model = options.updated(value=value), np.flatnonzero(members), ""
        valued = rows if (found := numbers[value]) is None else rows[np.isfinite(found[rows])]
        date = steps.date_of(rows)
        about = date, steps.gaps(date), len(valued), _beyond(samples, beyond, valued)
        dropped: tuple[str, ...]
        if named and len(values) > 1:
            own = own.updated(secondary=others_than(value, named, frame) or None)
        for area in areas:
            near = rows
            if area.near is not None:
                near = np.intersect1d(rows, np.append(samples.values[area.near].astype(np.intp), unvalued))
            if not model or area.near is not None:
                # Regions that share a model also share one reading of each dated raster.
                dated = steps.digests(near, layout.grid if area.near is None else area.grid, own)
                model = fingerprint(
                    common, value, by, _contents(frame.iloc[near], [value, *columns, *qualifiers[value]])
                )
                model = fingerprint(model, np.flatnonzero(kept[near]).tolist()) if kept[near].any() else model
                fitted, dropped = own, ()
                if job.own.by or area.near is not None:
                    fitted, dropped = _varying(own, by_group, frame, near, numbers[value])
            folder = job.out.fill({"value": value, "by": by, "region": area.name})
            digests = (*remote.digests(near, area.grid, area.digest), *overlays, *dated)
            maps.append(PlannedMap(value, by, area, folder, near, model, fitted, work_crs, digests, dropped, *about))
    covariates.close()
    _check_folders(maps)
    _warn_of_split_dates(maps, notes)
    settle(options.search, max(len(planned.rows) for planned in maps), local=samples.crs is None)
    polygons = [job.resolve(layer) for layer in (job.own.regions, job.own.zones) if layer]
    layers = [path for layer in (source, reading.sites, *polygons) for path in source_files(layer)]
    layers += overlay_files(options.output.overlay)
    inputs = (
        job.path,
        *layers,
        *grid_files(options.grid),
        *covariates.files,
        *secondary_files,
        *known_files,
        *surfaces,
        *line,
    )
    return Plan(
        job,
        frame,
        maps,
        inputs,
        levels,
        axis.name if axis else None,
        fingerprint(unsigned(settings)),
        layout,
        earlier,
        zones,
    )


def _beyond(samples: Samples, beyond: Booleans, rows: Integers) -> tuple[str, ...]:
    """Return the warning, if one is due, that some of a map's rows lie beyond the area that `append` keeps."""
    labels = samples.table.index[beyond][np.isin(samples.values[beyond], rows)]
    if not len(labels):
        return ()
    return (
        f"The map leaves out the place of {counted(len(labels), 'sample')} ({rows_named(labels)}), since a job that "
        "appends keeps the area of its first run. The fit is not confined to that. A new mask or bounds in the job "
        "would widen the maps.",
    )


def _is_height(frame: Any, name: str) -> bool:
    return folded(name) == "z" and "z" not in map(folded, frame.columns) and bool(frame.has_z.any())


def _qualifiers(frame: Any, values: list[str], reading: ReadOptions, notes: Notes) -> dict[str, list[str]]:
    """Return for each value the column of its non-detects' marks, or none."""
    found = {value: qualifier_of(frame, value, reading) for value in values}
    if len(found) > 1 and len(set(found.values())) == 1 and (shared := found[values[0]]):
        notes.warn(
            f"The marks in {shared!r} apply to every value of the job. If each has its own column, write "
            f"`qualifier_column` as in '{PLACEHOLDER}_flag'."
        )
    return {value: [column] if column else [] for value, column in found.items()}


def _contents(frame: Any, columns: list[str]) -> list[list[Any]]:
    """Return the places and some columns, in a form that does not depend on the types that other rows gave them."""
    cells = [_cells(frame[name]) for name in columns if name in frame]
    return [shapely.to_wkb(frame.geometry.to_numpy()).tolist(), *cells]


def _cells(column: Any) -> list[Any]:
    cells: list[Any] = column.tolist()
    return cells if column.dtype == np.float64 else list(map(_cell, cells))


def _cell(item: Any) -> Any:
    try:
        return float(item)
    except (TypeError, ValueError):
        return float("nan") if str(item).strip() in ("", "None", "<NA>") else str(item)


def numbers_in(frame: Any, value: str, reading: ReadOptions, category: str | None = None) -> Floats | None:
    """Return a number for each row, or None if some cell cannot be read."""
    if value not in frame:  # the points' heights
        return None
    if category is not None:  # one group may lack the class, but not the whole source
        check_class(frame[value], category, reading)
    try:
        with silenced():
            return value_column(frame, value, reading, Notes(), category)[0]
    except InputError:
        return None


def _places(frame: Any, numbers: Mapping[str, Floats | None], options: Options, notes: Notes) -> Samples:
    """Return the samples that have any of the values. Their "values" are their positions in the frame."""
    valued = np.any([np.ones(len(frame)) if n is None else np.isfinite(n) for n in numbers.values()], axis=0)
    if not valued.any():
        raise InputError(f"No row has a value of {' or '.join(numbers)}. Check value and where.")
    reading = replace(options.reading, value=_DUMMY, nodata=("none",), qualifier_column="none")
    return read_samples(
        frame.assign(**{_DUMMY: np.arange(len(frame), dtype=float)})[valued],
        reading,
        notes,
        flat=assumes_a_plane(options),
    )


def _covariates(
    job: Job, samples: Samples, axis: Axis | None, reading: ReadOptions, dates: Floats | None, doubt: str
) -> GroupCovariates:
    samples = replace(samples, table=samples.table.drop(columns=_DUMMY))
    definitions, samples = for_covariates(samples, axis, job.written.model)
    try:
        with silenced():
            covariates, terms = bind_covariates(
                definitions, samples, reading, Notes(), job.path.parent, dates, job.written.model.learn_from
            )
    except InputError as error:
        keys = {name for group in (JobOptions, *ALL_GROUPS) for name in group.names()}
        if misplaced := sorted(keys & definitions.keys()):
            raise InputError(f"{error} If {misplaced[0]} is a key of the job, move it above [covariates].") from None
        if doubt:
            raise InputError(f"{error}{doubt}") from None
        raise
    covariates.check(on_grid=True)
    covariates.close()
    return GroupCovariates(definitions, covariates, samples.values.astype(np.intp), terms, job.path.parent)


def _varying(
    options: Options, covariates: GroupCovariates, frame: Any, rows: Integers, values: Floats | None
) -> tuple[Options, tuple[str, ...]]:
    """Return the options without the covariates and the secondary columns that do not vary in some rows, and those."""
    kept = covariates.among(rows if values is None else rows[np.isfinite(values[rows])])
    if dropped := [name for name in covariates.definitions if name not in kept]:
        options = options.updated(covariates=kept or None)
    if not options.model.secondary:
        return options, tuple(dropped)
    secondaries, lacking = {}, [*dropped, *["."] * (not kept)]
    for written, layer in options.model.secondary.items():
        formula, found = Formula.parse(written, frame.columns), None
        if layer is None:
            column = "z" if _is_height(frame, formula.column) else find_column(frame, formula.column, "secondary")
            found = numbers_in(frame.iloc[rows], column, options.reading)
        if found is not None and len(found := found[np.isfinite(found)]) > 1 and not np.ptp(found):
            dropped.append(written)
        else:
            secondaries[written if (fewer := formula.without(lacking)) == formula else str(fewer)] = layer
    return options.updated(secondary=secondaries or None), tuple(dropped)


def _groups(frame: Any, by: str | None, reading: ReadOptions, notes: Notes) -> Iterator[tuple[str, Booleans]]:
    if by is None:
        yield "", np.ones(len(frame), bool)
        return
    column = find_column(frame, by, "by")
    labelled = Labelled.of(with_dates(frame[[column]])[column])  # a day's folder has no time in its name
    names = labelled.classes(labelled.codes >= 0)
    if not names:
        raise InputError(f"by: the column {by!r} is empty. Name one that has the groups.")
    positions = labelled.positions(names)
    if lacking := int(np.sum(positions < 0)):
        notes.warn(f"No map has the {counted(lacking, 'row')} without a value of {by!r}.")
    first_rows = [int(np.argmax(positions == i)) for i in range(len(names))]
    for i in chronological(frame, column, first_rows, reading, notes):
        yield names[i], positions == i


def _warn_of_split_dates(maps: list[PlannedMap], notes: Notes) -> None:
    first: dict[float, str] = {}
    pairs = {m.by: other for m in maps if m.date is not None and (other := first.setdefault(m.date, m.by)) != m.by}
    for by, other in list(pairs.items())[:1]:
        notes.warn(
            f"{other!r} and {by!r} are one date, but each spelling gets a map of only its own rows"
            f"{f', and so for {len(pairs) - 1:,} more' * (len(pairs) > 1)}. Write each date one way in the source."
        )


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
