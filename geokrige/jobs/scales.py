"""``shared_scale``: one colour range for all the maps of a value."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from geokrige.gis.grid.round_numbers import multiple, round_steps
from geokrige.jobs.plan import Plan, PlannedMap, numbers_in
from geokrige.jobs.records import Record
from geokrige.jobs.tasks import SPAN_KEY, screened_values, span_of
from geokrige.runtime.arrays import Floats


def with_shared_scale(plan: Plan) -> Plan:
    """Return the plan whose maps have their value's colour range, if the job shares one."""
    contours = plan.job.options.contours
    if not plan.job.own.shared_scale or contours.color_range:
        return plan
    log = contours.color_scale == "log"
    values = dict.fromkeys(planned.value for planned in plan.maps)
    scales = {value: plan.earlier.shared_scale(value, log=log) or _scale(plan, value, log=log) for value in values}
    return replace(plan, maps=[_scaled(planned, scales[planned.value]) for planned in plan.maps])


def _scaled(planned: PlannedMap, scale: tuple[float, ...]) -> PlannedMap:
    return (
        replace(planned, options=planned.options.updated(color_range=scale), shared_scale=scale) if scale else planned
    )


def _scale(plan: Plan, value: str, *, log: bool) -> tuple[float, ...]:
    """Return the range of the readings that are mapped. Only the groups that might set its ends are screened for it."""
    maps = list({planned.model: planned for planned in plan.maps if planned.value == value}.values())
    read = _reader(plan, value)
    waiting = {planned: span for planned in maps if (span := span_of(read(planned), log=log))}
    passed: list[float] = []
    while True:
        scale = _rounded([*passed, *(end for span in waiting.values() for end in span)], log=log)
        if not (plan.job.options.model.screen and waiting) or scale == _rounded(passed, log=log):
            return scale
        worst = max(waiting, key=lambda planned: waiting[planned][1])
        if passed and waiting[worst][1] <= max(passed):
            worst = min(waiting, key=lambda planned: waiting[planned][0])
        passed += _screened_span(plan, worst, log=log)
        del waiting[worst]


def _reader(plan: Plan, value: str) -> Callable[[PlannedMap], Floats | None]:
    """Return what gives a map's values. A cell that is no number fails its own map, and costs the others no scale."""
    reading = plan.job.options.reading
    if (numbers := numbers_in(plan.frame, value, reading)) is not None:
        return lambda planned: numbers[planned.rows]
    return lambda planned: numbers_in(plan.frame.iloc[planned.rows], value, reading)


def _screened_span(plan: Plan, planned: PlannedMap, *, log: bool) -> list[float]:
    """Return the ends of the readings that pass screening, from the map's record if only its colours could differ."""
    record = Record.read(plan.job.out.root / planned.folder)
    as_made = _scaled(planned, tuple(record.shared_scale)).fingerprint
    if record.fingerprint == as_made and not record.is_of_another_release and SPAN_KEY in record.legend:
        return list(record.legend[SPAN_KEY])
    return span_of(screened_values(planned, plan.frame.iloc[planned.rows], plan.job.path), log=log)


def _rounded(ends: list[float], *, log: bool) -> tuple[float, ...]:
    """Return a round range over some values, from which the contour step follows too; none if they do not vary."""
    if not ends or (low := min(ends)) == (high := max(ends)):
        return ()
    if log:
        bottom = max(step for step in round_steps(low) if step <= low and step < high)
        return bottom, min(step for step in round_steps(high) if step >= high)
    step = round_steps((high - low) / 10)[0]
    return multiple(int(np.floor(low / step)), step), multiple(int(np.ceil(high / step)), step)
