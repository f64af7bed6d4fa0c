"""Running a job: skip what is current, make the rest, and write the overview."""

import os
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from geokrige.errors import GeokrigeError, counted
from geokrige.gis.grid.mask import Mask
from geokrige.gis.sources import source_name
from geokrige.jobs import overview
from geokrige.jobs.job_file import read_job
from geokrige.jobs.kept import with_kept_maps
from geokrige.jobs.plan import Plan, PlannedMap, make_plan
from geokrige.jobs.processes import Processes
from geokrige.jobs.records import NAME as RECORD
from geokrige.jobs.records import Record
from geokrige.jobs.scales import with_shared_scale
from geokrige.jobs.tasks import WORSE_KEY, Task, check_folder, perform
from geokrige.mapping.maps import check_map_options
from geokrige.mapping.room import least_bytes
from geokrige.model.validate.baseline import WORSE
from geokrige.options import ClusterOptions, RunOptions
from geokrige.options.declaration import documented
from geokrige.options.parsed import Options
from geokrige.options.signatures import RunJobKeywords
from geokrige.runtime.cluster import connected
from geokrige.runtime.machine import check_disk
from geokrige.runtime.notes import Notes, logger, only_warnings
from geokrige.runtime.parallel import limit_workers, worker_count
from geokrige.runtime.progress import tracked
from geokrige.runtime.staging import clear_abandoned, staged

Outcome = dict[str, Any]
Execute = Callable[[Iterable[Task]], Iterator[Outcome]]
_ANOTHER_RELEASE = "made by another release of geokrige, whose results may differ"


@documented
def run_job(
    path: str | os.PathLike[str], *, dry_run: bool = False, force: bool = False, **options: Unpack[RunJobKeywords]
) -> pd.DataFrame:
    """Make the maps of a job file that are missing or out of date. A map that fails does not stop the others.

    Parameters
    ----------
    path : path
    dry_run : bool
        Only check the job and list its maps, with the status "planned", "skipped", or "failed" with a reason.
    force : bool
        Make every map again.

    Returns
    -------
    DataFrame
        The rows of ``summary.csv``. ``status`` is done, skipped or failed; ``folder`` is relative to that file.
    """
    return run_job_file(Path(path), Options.parse(options, RunJobKeywords), dry_run=dry_run, force=force)


def run_job_file(path: Path, options: Options, *, dry_run: bool, force: bool) -> pd.DataFrame:
    """Run a job. The options that were given for running it stand above those in its file."""
    job = read_job(path)
    options = job.written.updated(**options.given_in(RunOptions, ClusterOptions))
    with only_warnings() if job.own.quiet else nullcontext(), limit_workers(options.run.workers):
        plan = with_shared_scale(make_plan(job, Notes()))
        return _run(with_kept_maps(plan, Notes()), options, dry_run, force)


def _run(plan: Plan, options: Options, dry_run: bool, force: bool) -> pd.DataFrame:
    job, run, root = plan.job, options.run, plan.job.out.root
    records = {m.folder: plan.earlier.records.get(m.folder) or Record.read(root / m.folder) for m in plan.maps}
    rows = {m.folder: _row(plan, m, records[m.folder], force, run.overwrite) for m in plan.maps}
    finished = [planned for planned in plan.maps if rows[planned.folder]["status"] == "skipped"]
    unzoned = [planned for planned in finished if _lacks_zones(plan, planned, records[planned.folder])]
    pending = [planned for planned in plan.maps if rows[planned.folder]["status"] == "planned"]
    if not run.overwrite:
        overview.check_own(plan)
    _check_room(plan, pending)
    if dry_run:
        return _table(rows.values())

    with ExitStack() as stack:
        cluster = stack.enter_context(connected(options.cluster.scheduler))
        new = stack.enter_context(
            staged(root, overview.file_names(plan), overwrite=True, inputs=plan.inputs, claim="job")
        )
        (scratch := new / "s").mkdir()
        stack.enter_context(_swept(root, pending))
        execute: Execute
        if (tasks := len(pending) + len(unzoned)) > 1 and cluster:
            execute = partial(cluster.run, perform)
        elif tasks > 1 and worker_count() > 1:
            execute = stack.enter_context(Processes(min(worker_count(), tasks))).run
        else:  # a single map shares out its tiles among the workers instead
            execute = partial(map, partial(perform, run=cluster.run if cluster else None))
        logger.info("%s %s: %d of %d maps to make", _now(), job.path.name, len(pending), len(rows))
        if outdated := sum(row["reason"] == _ANOTHER_RELEASE for row in rows.values()):
            logger.info("%s out of date: %s %s", _now(), counted(outdated, "map"), _ANOTHER_RELEASE)
        _bring_up_to_date(plan, finished, records)
        refused = [row for row in rows.values() if row["status"] == "failed"]
        made = tracked(_outcomes(plan, pending, execute, scratch, run.overwrite), "Maps", len(pending))
        guesses: set[str] = set()
        for outcome in chain(refused, made):
            rows[outcome["folder"]] |= outcome
            if outcome["status"] == "failed":
                logger.warning("%s failed %s: %s", _now(), outcome["folder"], outcome["reason"])
            else:
                logger.info("%s done %s in %.1f s", _now(), outcome["folder"], outcome["seconds"])
                for remark in outcome["remarks"]:
                    logger.info("%s %s: %s", _now(), outcome["folder"], remark)
                for guess in sorted(set(outcome["guesses"]) - guesses):  # once, since most maps would repeat it
                    logger.warning("%s %s: %s", _now(), outcome["folder"], guess)
                    guesses.add(guess)
            if outcome.get(WORSE_KEY):
                logger.warning("%s %s: %s", _now(), outcome["folder"], WORSE)
        if unzoned:
            logger.info("%s %s: new zones for %s", _now(), job.path.name, counted(len(unzoned), "finished map"))
            _add_zones(plan, unzoned, execute, scratch, rows)
        records |= {planned.folder: Record.read(root / planned.folder) for planned in (*pending, *unzoned)}
        records = {folder: record for folder, record in records.items() if rows[folder]["status"] != "failed"}
        for folder, record in records.items() if plan.zones else ():
            rows[folder]["warnings"] = f"{rows[folder].get('warnings', '')} {record.zone_warnings}".strip()
        overview.write_overview(new, plan, summary := _table(rows.values()), records)
    if not plan.zones and overview.is_own(stale := root / overview.ZONES):
        stale.unlink()
    logger.info("%s %s: see %s", _now(), job.path.name, root / "index.html")
    return summary


def _bring_up_to_date(plan: Plan, finished: list[PlannedMap], records: dict[str, Record]) -> None:
    """Let the records of current maps say what they are planned from, which an older one does not."""
    for planned in (each for each in finished if not each.kept):
        if (record := replace(records[planned.folder], **plan.origin(planned))) != records[planned.folder]:
            records[planned.folder] = replace(record, made=time.time())
            records[planned.folder].write(plan.job.out.root / planned.folder)


def _lacks_zones(plan: Plan, planned: PlannedMap, record: Record) -> bool:
    return bool(plan.zones and not plan.zones.of(planned.area).are_in(record))


def _add_zones(plan: Plan, maps: list[PlannedMap], execute: Execute, scratch: Path, rows: dict[str, Outcome]) -> None:
    """Find the means of new zones for finished maps. A kept one cannot be made again, so that is no failure of it."""
    tasks = (replace(_task(plan, m, scratch), samples=plan.frame.iloc[m.rows], only_zones=True) for m in maps)
    kept, lacking = {planned.folder for planned in maps if planned.kept}, {}
    for outcome in tracked(execute(tasks), "Zones", len(maps)):
        folder = outcome["folder"]
        if outcome["status"] != "failed":
            for remark in outcome["remarks"]:
                logger.info("%s %s: %s", _now(), folder, remark)
        elif folder in kept:
            lacking[folder] = outcome["reason"]
            rows[folder]["reason"] += "; it has no means for some zones"
        else:
            rows[folder] |= {"status": "failed", "reason": f"Its zones have no means. {outcome['reason']}"}
            logger.warning("%s failed %s: %s", _now(), folder, rows[folder]["reason"])
    if lacking:
        first = min(lacking)
        count = counted(len(lacking), "kept map")
        logger.warning("%s no means of the new zones for %s, such as %s: %s", _now(), count, first, lacking[first])


def _task(
    plan: Plan, planned: PlannedMap, scratch: Path, *, overwrite: bool = False, shares_grid: bool = False
) -> Task:
    """Return a map's task, as yet without its samples."""
    job, zones = plan.job, plan.zones and plan.zones.of(planned.area)
    places = (job.path, str(source_name(job.source)), job.out.root, scratch, plan.inputs)
    return Task(planned, None, *places, overwrite, shares_grid, plan.origin(planned), zones)


def _check_room(plan: Plan, pending: list[PlannedMap]) -> None:
    """Refuse maps that cannot all fit. One that replaces an earlier one may need no more room."""
    root, files = plan.job.out.root, check_map_options(plan.job.options)
    new = Counter(planned.area for planned in pending if not (root / planned.folder / RECORD).exists())
    needed = 0.0
    for area, count in new.items():
        mask = None if area.outline is None else Mask(area.outline, area.grid)
        needed += count * least_bytes(files, area.grid, mask, plan.levels, plan.job.options)
    fix = "Give a larger `cell_size`, fewer maps, or another `out`."
    check_disk(needed, root, f"The files of {counted(new.total(), 'new map')}", fix)


@contextmanager
def _swept(root: Path, maps: list[PlannedMap]) -> Iterator[None]:
    """Afterwards, remove what workers that were ended or died had begun, and the folders that they had made for it."""
    folders = [root / planned.folder for planned in maps]
    new = {path for folder in folders for path in (folder, *folder.parents) if not path.exists()}
    try:
        yield
    finally:
        for folder in folders:
            with suppress(OSError):
                clear_abandoned(folder)
        for path in sorted(new, reverse=True):
            with suppress(OSError):  # it is kept if it holds anything
                path.rmdir()


def _outcomes(
    plan: Plan,
    pending: list[PlannedMap],
    execute: Execute,
    scratch: Path,
    overwrite: bool,
) -> Iterator[Outcome]:
    """Fit the models that several maps share, then make the maps."""
    areas, users = Counter(m.area for m in pending), Counter(m.model for m in pending)

    saved: set[str] = set()

    def task(planned: PlannedMap, *, only_fit: bool = False) -> Task:
        samples = plan.frame.iloc[planned.rows] if only_fit or planned.model not in saved else None
        bare = _task(plan, planned, scratch, overwrite=overwrite, shares_grid=areas[planned.area] > 1)
        return replace(bare, samples=samples, only_fit=only_fit)

    shared = {m.folder: m for m in {m.model: m for m in pending if users[m.model] > 1}.values()}
    fits = list(execute(task(planned, only_fit=True) for planned in shared.values()))
    saved.update(shared[outcome["folder"]].model for outcome in fits if outcome.get("saved"))
    failed = {shared[outcome["folder"]].model: outcome for outcome in fits if outcome["status"] == "failed"}
    yield from ({**failed[m.model], "folder": m.folder} for m in pending if m.model in failed)
    yield from execute(task(planned) for planned in pending if planned.model not in failed)


def _row(plan: Plan, planned: PlannedMap, record: Record, force: bool, overwrite: bool) -> Outcome:
    """Return what is known of a map before any work: that it is current, cannot be made, or is to be."""
    grid, folder = planned.area.grid, plan.job.out.root / planned.folder
    row, sizes = {**planned.names, "folder": planned.folder}, {"width": grid.width, "height": grid.height}
    if planned.kept:
        return {**sizes, **record.summary, **row, "status": "skipped", "reason": planned.kept}
    if not force and record.is_current(folder, planned.fingerprint):
        return {**record.summary, **row, **sizes, "status": "skipped", "reason": "unchanged"}
    fault = planned.area.fault
    try:
        check_folder(planned, folder, plan.inputs, overwrite=overwrite)
    except GeokrigeError as error:
        fault = fault or str(error)
    if fault:
        return {**row, **sizes, "status": "failed", "reason": fault}
    return {**row, **sizes, "status": "planned", "reason": _ANOTHER_RELEASE if record.is_of_another_release else ""}


def _table(rows: Iterable[Outcome]) -> pd.DataFrame:
    return pd.DataFrame(list(rows), columns=list(overview.COLUMNS)).astype({"n": "Int64", "screened": "Int64"})


def _now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")
