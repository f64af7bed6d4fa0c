"""The maps that a job with ``append`` keeps, though their rows have left the source, or their step its raster."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from geokrige.errors import listed
from geokrige.gis.covariates.classes import Labelled
from geokrige.gis.tables.dates.columns import chronological
from geokrige.jobs.plan import Plan, PlannedMap
from geokrige.jobs.records import Record
from geokrige.runtime.notes import Notes, silenced


def with_kept_maps(plan: Plan, notes: Notes) -> Plan:
    """Return the plan with the earlier maps that stay as they are, each in its place among the groups."""
    job, records = plan.job, plan.earlier.records
    if not (job.own.by and records):
        return plan
    maps = {planned.folder: _unless_impaired(plan, planned, notes) for planned in plan.maps}
    # Any map of the same value and region stands for a kept one in all but its group.
    kinds = {(planned.value, planned.area.name): planned for planned in plan.maps}
    present = {folder.casefold() for folder in maps}
    for folder, record in records.items():
        if folder.casefold() not in present and (planned := _departed(plan, folder, record, kinds)):
            maps[folder] = _kept(plan, planned, record, "its rows have left the source")
    groups = _in_order(plan, [planned.by for planned in maps.values()])
    values = {value: place for place, value in enumerate(dict.fromkeys(value for value, _ in kinds))}
    areas = {kind: place for place, kind in enumerate(kinds)}
    ordered = sorted(maps.values(), key=lambda m: (values[m.value], groups[m.by], areas[m.value, m.area.name]))
    return replace(plan, maps=ordered)


def _departed(
    plan: Plan, folder: str, record: Record, kinds: Mapping[tuple[str, str], PlannedMap]
) -> PlannedMap | None:
    """Return the map of a folder, if it is of a value and a region that the job still has."""
    for (value, region), like in kinds.items():
        names = {"value": value, "region": region}
        by = record.names["by"] if record.names else plan.job.out.group_of(folder, names)  # an older record has none
        if by and record.names in ({}, names | {"by": by}) and plan.job.out.fill(names | {"by": by}) == folder:
            return replace(like, by=by, folder=folder)
    return None


def _unless_impaired(plan: Plan, planned: PlannedMap, notes: Notes) -> PlannedMap:
    """Keep a map from being remade from a remnant, such as one late reading, or with another date's radar."""
    if (record := plan.earlier.records.get(planned.folder)) is None:
        return planned
    # A smaller buffer leaves a region fewer rows, but its group as many.
    if 2 * planned.group_size < record.group_size:
        reason = (
            f"only {planned.group_size:,} of its {record.group_size:,} rows are in the source; "
            "delete its folder to make it from those"
        )
    elif gone := [repr(name) for name, gap in planned.step_gaps.items() if gap > record.step_gaps.get(name, np.inf)]:
        reason = f"its step has left the raster of {listed(gone)}"
        if record.model == planned.model or record.settings != plan.settings:
            return _kept(plan, planned, record, reason)
        reason += "; its rows or files have changed since, so put that step back to make it again"
    else:
        return planned
    notes.warn(f"{planned.folder} stays as it is: {reason}.")
    return _kept(plan, planned, record, reason)


def _kept(plan: Plan, planned: PlannedMap, record: Record, reason: str) -> PlannedMap:
    layout = record.layout and record.layout != plan.layout.stored
    if layout or record.is_of_another_release or record.settings not in ("", plan.settings):
        reason += "; it was made with other settings or by another release"
    if not record.is_whole(plan.job.out.root / planned.folder):
        reason += "; some of its files are missing or changed"
    return replace(planned, rows=np.empty(0, np.intp), model=record.model or planned.folder, kept=reason)


def _in_order(plan: Plan, groups: list[str]) -> dict[str, int]:
    """Return each group's place, by the rules for the groups that the source holds."""
    present = list(dict.fromkeys(planned.by for planned in plan.maps))
    if set(groups) != set(present):
        names = Labelled.of(groups).classes(np.ones(len(groups), bool))
        with silenced():  # any doubt about the dates has been said
            table = pd.DataFrame({"by": names})
            order = chronological(table, "by", list(range(len(names))), plan.job.written.reading, Notes())
        present = [names[i] for i in order]
    return {name: place for place, name in enumerate(present)}
