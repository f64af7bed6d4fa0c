"""The work for one model or one map. A task is plain data, so that any process can run it."""

import gc
import json
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from geokrige.errors import GeokrigeError, InputError, listed
from geokrige.gis.crs.north import reference_north
from geokrige.gis.grid.cell_size import format_size
from geokrige.gis.tables.categories import class_named
from geokrige.gis.vector.overlays import read_overlays
from geokrige.gis.vector.samples import read_samples
from geokrige.jobs.fingerprints import fingerprint
from geokrige.jobs.plan import PlannedMap
from geokrige.jobs.records import Record
from geokrige.jobs.stored_cells import StoredCells, stored_once
from geokrige.jobs.zones import JobZones, stored_levels
from geokrige.mapping.maps import check_layout, check_map_options
from geokrige.mapping.outputs import MapFiles
from geokrige.mapping.room import check_map_room
from geokrige.mapping.titles import Subject
from geokrige.mapping.uniform import UniformWriter, uniform_model
from geokrige.mapping.writer import MapWriter
from geokrige.model.data.axis import as_dates
from geokrige.model.data.known_reading import read_known
from geokrige.model.data.model_data import ModelData
from geokrige.model.data.preparation import model_data
from geokrige.model.data.secondary_reading import read_secondaries
from geokrige.model.data.surfaces import with_surfaces
from geokrige.model.describe.summary import finite
from geokrige.model.fit.fitted import FittedModel, measured_from
from geokrige.model.fitting import fit_model, laid_along
from geokrige.model.predict.tiles import Cells, Runner, cell_points
from geokrige.model.storage import model_file as storage
from geokrige.model.validate.validation import MAP_SCORES, SCORES
from geokrige.options.command_line import command_line
from geokrige.options.permission import Permission, permission, permitted
from geokrige.runtime import progress
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes, silenced
from geokrige.runtime.staging import check_outputs, staged, with_sidecars

THUMBNAIL = "thumbnail.png"
#: Marks, in the summary that a map's record keeps, one that loses to the samples' average.
WORSE_KEY = "worse_than_average"
#: The ends of the readings that a map was made from, in its record's legend.
SPAN_KEY = "readings"
#: Of a digest, the letters that name a temporary file. Windows allows a path 260 in all.
_SHORT = 12


@dataclass(frozen=True, eq=False)
class Task:
    """One map; or with ``only_fit`` the model that several share; or with ``only_zones`` a finished map's means.

    Attributes
    ----------
    samples : GeoDataFrame or None
        None if the model is waiting in the scratch folder.
    shares_grid : bool
        Whether other maps have the same cells, so that the covariates there are worth storing.
    origin : mapping
        The fields of the map's record that the plan settles.
    """

    planned: PlannedMap
    samples: Any
    job_path: Path
    source: str
    root: Path
    scratch: Path
    inputs: tuple[Path, ...]
    overwrite: bool
    shares_grid: bool
    origin: Mapping[str, Any]
    zones: JobZones | None
    only_fit: bool = False
    only_zones: bool = False
    leave: Permission | None = field(default_factory=permission)  # the run's, for a worker in another process

    @property
    def model_path(self) -> Path:
        """Where a model that several maps share waits for them."""
        return self.scratch / self.planned.model[:_SHORT]

    def failure(self, reason: str) -> dict[str, Any]:
        """Return the outcome of having failed."""
        return {"folder": self.planned.folder, "status": "failed", "reason": reason}


def perform(task: Task, run: Runner | None = None) -> dict[str, Any]:
    """Do a task and return its row of the summary. No failure gets out: the other maps must go on."""
    start = time.monotonic()
    try:
        if not task.scratch.is_dir():
            raise InputError(f"This worker cannot see {task.root}. Put the job on a disk that all workers share.")
        with _quiet(), permitted(task.leave):
            found = _save_model(task) if task.only_fit else _add_zones(task) if task.only_zones else _map(task, run)
    except GeokrigeError as error:
        return task.failure(str(error))
    except Exception as error:
        return task.failure(f"{type(error).__name__}: {error}")
    finally:
        gc.collect()  # figures refer to themselves, and would pile up
    return {**found, "folder": task.planned.folder, "status": "done", "seconds": round(time.monotonic() - start, 1)}


@contextmanager
def _quiet() -> Iterator[None]:
    """Keep one map's notes and progress out of the job's log. They are in its report and its model."""
    token = progress.listener.set(None)
    try:
        with silenced():
            yield
    finally:
        progress.listener.reset(token)


def _dropped(planned: PlannedMap) -> list[str]:
    text = "{!r} is left out of this map: it, or what it is made from, is the same at every sample."
    return [text.format(name) for name in planned.dropped]


def _read(task: Task) -> tuple[ModelData, FittedModel | None]:
    return _model_data(task.planned, task.samples, task.job_path, task.source)


def _model_data(planned: PlannedMap, rows: Any, job_path: Path, source: str) -> tuple[ModelData, FittedModel | None]:
    """Return the samples, and if they all have one value the model that says so."""
    options, notes = planned.options, Notes()
    for text in _dropped(planned):
        notes.warn(text)
    samples = read_samples(
        rows,
        replace(options.reading, work_crs=planned.work_crs),
        notes,
        category=class_named(options.model.indicator),
    )
    # All maps share the job's working CRS. Unless the user named it, azimuths stay those of the source.
    if options.reading.work_crs is None:
        samples = replace(samples, north=reference_north(samples.xy, samples.source_crs, samples.crs))
    data = replace(
        model_data(samples, options.reading, options.model, notes, job_path.parent, planned.date), source=source
    )
    data = with_surfaces(data, options, notes)
    if not options.model.known and (uniform := uniform_model(data, options)):
        return data, uniform
    return read_known(read_secondaries(laid_along(data, options.model), rows, options), options), None


def screened_values(planned: PlannedMap, rows: Any, job_path: Path) -> Floats | None:
    """Return the readings that a map's screening leaves; None if it cannot be fitted, which the map will report."""
    with _quiet(), suppress(InputError):
        data, uniform = _model_data(planned, rows, job_path, "")
        with closing(data.covariates):
            return (uniform or fit_model(data, None, planned.options)).data.readings.values
    return None


def span_of(values: Floats | None, *, log: bool) -> list[float]:
    """Return the least and the greatest of the values that a colour scale can show, if there are any."""
    shown = np.empty(0) if values is None else values[values > 0 if log else np.isfinite(values)]
    return [float(shown.min()), float(shown.max())] if len(shown) else []


def _save_model(task: Task) -> dict[str, Any]:
    data, uniform = _read(task)
    if not uniform:
        storage.write(fit_model(data, None, task.planned.options), task.model_path, task.scratch)
    return {"saved": not uniform}


@lru_cache(maxsize=1)
def _load_shared(path: Path) -> FittedModel:
    return storage.read(path, {})


def check_folder(planned: PlannedMap, folder: Path, inputs: Collection[Path], *, overwrite: bool) -> MapFiles:
    """Refuse a map that would replace an input, or without leave a file that is not the job's. Return its files."""
    files, own = replace(check_map_options(planned.options), thumbnail=THUMBNAIL), Record.read(folder).files
    # The job's earlier files are among them, since those that it no longer writes are removed.
    check_outputs(folder, [*files.names, *own], overwrite=True, inputs=inputs)
    if not overwrite and (foreign := [name for name in files.names if name not in own and (folder / name).exists()]):
        raise InputError(
            f"{folder} has {listed(foreign)}, which this job did not write. Move them, or give `overwrite`."
        )
    return files


def _map(task: Task, run: Runner | None) -> dict[str, Any]:
    planned, folder, notes = task.planned, task.root / task.planned.folder, Notes()
    files, before = check_folder(planned, folder, task.inputs, overwrite=task.overwrite), Record.read(folder)
    shared = _load_shared(task.model_path) if task.samples is None else None
    data, uniform = (shared.data, None) if shared else _read(task)
    if shared:  # a datum is not saved
        shared = measured_from(shared, planned.options)
        data = shared.data
    if uniform:
        files = replace(files, outputs=tuple(name for name in files.outputs if name != "model"), screened=False)
    grid, mask = planned.area.grid, planned.area.mask(data.xy, data.crs, notes)
    levels = check_layout(data, grid, mask, planned.options, notes)
    check_map_room(folder, files, grid, mask, len(levels or [0]), planned.options, notes)
    overlays = read_overlays(planned.options.output.overlay, grid, data.source_crs, notes)
    model = shared or uniform or fit_model(data, None, planned.options)
    notes.say(f"Grid: {grid.width:,} x {grid.height:,} cells of {format_size(grid.cell_size, grid.crs)}, the job's.")
    points = None if uniform else cell_points(model, grid, planned.options.block, notes)
    cells = Cells(model, grid, mask, points)
    # Columns, among them time and depth, and dated rasters differ from one map to the next.
    if task.shares_grid and data.covariates.members and not data.covariates.columns and not data.covariates.is_dated:
        # A cone of drawdown with an azimuth turns with the north, which each group has at its own middle.
        fields = [each for covariate in data.covariates.members for each in covariate.fields.values()]
        north = data.covariates.north if any(each.turned(1) is not each for each in fields) else 0
        members = [(each.name, each.description, each.classes) for each in data.covariates.members]
        key = fingerprint(planned.area.name, points, north, members)
        cells = StoredCells(model, grid, mask, points, task.scratch / key[:_SHORT])

    command = command_line(["run", task.job_path.name])
    writer = UniformWriter if uniform else MapWriter
    date = "" if planned.date is None else np.datetime_as_string(as_dates(np.array(planned.date)), "s")
    subject = Subject(planned.options.job.by or "", planned.by, planned.area.name, date.removesuffix("T00:00:00"))
    constant = float(uniform.kriging.samples.offset) if uniform else None
    record = Record(planned.fingerprint, levels=stored_levels(levels), constant=constant, **task.origin)
    for text in (cautions := [*planned.cautions, *_off_the_scale(planned, model)]):
        notes.warn(text)
    with staged(folder, files.names, overwrite=True, inputs=task.inputs) as new, closing(data.covariates):
        writing = writer(cells, levels, files, planned.options, notes, command, task.inputs, subject, overlays)
        result = writing.write(new, folder, run)
        record = _with_zones(task, record, lambda: model)
        sizes = {path.name: path.stat().st_size for path in new.iterdir()}
        # From here until the last record, a kill leaves files that are the job's own, but not a finished map.
        Record(None, dict.fromkeys([*before.files, *sizes])).write(folder)
    for name in before.files.keys() - sizes.keys():
        for each in with_sidecars(name):
            (folder / each).unlink(missing_ok=True)
    scores = {name: getattr(result.validation, name, None) for name in SCORES}
    if result.validation and result.validation.map:
        scores |= {f"map_{name}": result.validation.map[name] for name in MAP_SCORES}
    if planned.options.model.screen:
        scores["screened"] = model.screened.data.n if model.screened else 0
    scores |= {WORSE_KEY: True} if result.loss else {}
    warnings = " ".join(dict.fromkeys(filter(None, [result.loss, *(model.notes + notes).warnings])))
    variogram = "" if uniform else f"{model.regression.variogram:.6g}"
    summary: dict[str, Any] = finite({**scores, "n": model.data.n, "variogram": variogram, "warnings": warnings})
    summary |= {"width": grid.width, "height": grid.height}
    assert result.shown  # a thumbnail needs it
    shown = result.shown
    legend = {"scale": asdict(shown.scale), "units": model.units, "extremes": [shown.low, shown.high]}
    legend[SPAN_KEY] = span_of(model.data.readings.values, log=planned.options.contours.color_scale == "log")
    replace(record, files=sizes, summary=summary, legend=legend, made=time.time()).write(folder)
    remarks = uniform.notes.about("uniform") if uniform else _dropped(planned)
    remarks += [*cautions, *filter(None, [record.zone_warnings])]
    return summary | {"remarks": remarks, "guesses": model.notes.about("band")}


def _off_the_scale(planned: PlannedMap, model: FittedModel) -> list[str]:
    """Return the warning, if one is due, that readings lie beyond the colour range that `append` keeps."""
    if not planned.shared_scale or planned.options.model.indicator is not None or not planned.options.job.append:
        return []
    (low, high), values = planned.shared_scale, model.data.readings.values
    if planned.options.contours.color_scale == "log":  # no such scale reaches 0
        values = np.where(values > 0, values, low)
    if low <= values.min() and values.max() <= high:
        return []
    return [
        f"The readings run from {values.min():g} to {values.max():g}, and so leave the colour scale, {low:g} to "
        f"{high:g}, which stays that of the job's first run. The rasters hold the true values, but what is beyond "
        "gets the colour of the scale's end. A color_range in the job would set another."
    ]


def _with_zones(task: Task, record: Record, model: Callable[[], FittedModel]) -> Record:
    """Return a map's record with the means of the job's zones. The regions that share a model find them once."""
    if (zones := task.zones) is None:
        return record
    if record.constant is not None:
        with_datum = model() if task.planned.options.datum.changed() else None
        return replace(record, zones=zones.uniform_means(record.constant, record.levels, with_datum))

    def write(file: BinaryIO) -> None:
        means = zones.means(measured_from(model(), task.planned.options), record.levels, notes := Notes())
        said = " ".join(["For the zones:", *notes.warnings]) if notes.warnings else ""
        file.write(json.dumps({"zones": means, "zone_warnings": said}).encode())

    key = fingerprint(task.planned.model, record.revision, record.levels, zones.digests)
    return replace(record, **json.loads(stored_once(task.scratch / key[:_SHORT], write).read_bytes()))


def _add_zones(task: Task) -> dict[str, Any]:
    """Give a finished map the means of new zones, from its saved model or else by fitting that again."""
    folder = task.root / task.planned.folder
    record = Record.read(folder)
    if task.planned.kept and record.datum != task.origin["datum"]:
        raise InputError("It was measured from another surface than the job's `above` or `below` now gives.")
    with ExitStack() as stack:

        def model() -> FittedModel:
            if "model.json" in record.files:
                found = storage.read(folder / "model.json", {})
            elif task.planned.kept:
                raise InputError("It has no model.json, and what it was made from has gone.")
            else:
                data, uniform = _read(task)
                found = uniform or fit_model(data, None, task.planned.options)
            stack.callback(found.data.covariates.close)
            for each in found.data.covariates.members:
                if isinstance(each.when, float) and each.step_gap(each.when) > record.step_gaps.get(each.name, np.inf):
                    raise InputError(f"Its step has left the raster of {each.name!r}.")
            return found

        record = _with_zones(task, record, model)
    record.write(folder)
    return {"remarks": [*filter(None, [record.zone_warnings])]}
