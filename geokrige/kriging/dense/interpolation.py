"""The fast path of dense kriging, for many targets in a small box.

Within a box the covariance to a far sample is smooth, so a few Chebyshev polynomials describe it. Then
c(s) = M f(s), where the features f hold the exact covariances to the near samples and the polynomials, and the
explained variance is the small quadratic form f' (M'V^-1 M) f in place of one with n^2 terms. The features of a box
are in turn smooth within a smaller one, so each form is made from that of an enclosing box, not from all samples.
This is the downward pass of the black-box fast multipole method (Fong and Darve 2009). A kernel offers it by `kinks`.
"""

from collections.abc import Iterator
from itertools import accumulate, chain
from typing import Protocol

import numpy as np

from geokrige.kriging.dense.boxes import Boxes, Cutter
from geokrige.kriging.dense.charts import charts
from geokrige.kriging.dense.forms import Form
from geokrige.kriging.dense.ground import unit_lattice
from geokrige.kriging.system import System
from geokrige.runtime.arrays import Booleans, Floats, Integers, put_rows
from geokrige.runtime.parallel import in_parallel
from geokrige.variogram.locations import Locations
from geokrige.variogram.network import distinct

#: The largest difference from the plain formula at a box's checks, in square roots of the sill.
TOLERANCE = 2e-5
_ACCURACIES = (1e-6, 1e-8)  # of the interpolated covariances: the first try, and the second
_ROUND_OFF = 0.1  # the share of the tolerance that round-off may take


class Factored(Protocol):
    """What the boxes need of the dense solver."""

    system: System

    @property
    def form(self) -> Form: ...
    def solve_exactly(self, targets: Locations, offsets: Floats | None) -> Floats: ...


def interpolate(solver: Factored, targets: Locations, offsets: Floats | None) -> tuple[Floats, Booleans]:
    """Return the solution, and the targets at which it holds: those in boxes that save work and pass their checks."""
    solution, solved = np.empty((len(targets), 1 + solver.system.columns.shape[1])), np.zeros(len(targets), dtype=bool)
    system = solver.system

    def solve_boxes(item: tuple[Form, Boxes]) -> list[tuple[Integers, Integers]]:
        (enclosing, boxes), leaves = item, []
        places = targets[held := np.concatenate(boxes.rows)]
        like, counts = places[:1], [len(rows) for rows in boxes.rows]
        prior = float(enclosing.kernel.variance(like)[0])  # the same throughout a layer
        local, found = boxes.local(np.arange(len(boxes)).repeat(counts), places), []
        # Errors are largest at the corners, and matter most where the variance is least.
        outwards = unit_lattice(len(local), 2) @ local
        for form, rows, stop in zip(
            enclosing.within(boxes, like, offsets), boxes.rows, accumulate(counts), strict=True
        ):
            own = slice(stop - len(rows), stop)
            found.append(form.solve(places[own], local[:, own], offsets, prior, _ROUND_OFF * TOLERANCE))
            spread = (k * len(rows) // 6 for k in range(1, 6))
            checks = [*outwards[:, own].argmax(axis=1).tolist(), *spread, int(found[-1][:, 0].argmax())]
            leaves.append((rows, rows[checks]))
        put_rows(solution, held, np.concatenate(found))
        return leaves

    origin, metric = system.locations.coordinates[0], system.kernel.metric(targets.dimensions)
    for waiting in layers_of(targets):
        for accuracy in _ACCURACIES:
            parts = (
                _last_boxes(solver, Cutter(system, targets, offsets, chart, accuracy), rows)
                for rows, chart in charts(targets, waiting, origin, metric)
            )
            leaves = list(chain.from_iterable(in_parallel(solve_boxes, chain.from_iterable(parts))))
            if not leaves:
                break
            checks = np.array([checks for _, checks in leaves])
            agreed = _agree(solver, targets[checks.ravel()], offsets, solution[checks])
            for (rows, _), agrees in zip(leaves, agreed, strict=True):
                solved[rows] = agrees
            if agreed.all():
                break
            waiting = np.concatenate([rows for rows, _ in leaves if not solved[rows[0]]])
    return solution, solved


def _agree(solver: Factored, checks: Locations, offsets: Floats | None, found: Floats) -> Booleans:
    """Say for each box whether the solution (boxes, checks, 1 + q) at its checks is that of the plain formula."""
    kernel, like = solver.system.kernel, checks[:1]
    total: float | Floats = kernel.variance(like)[0] + (0 if solver.system.filtered else kernel.nugget(like)[0])
    if offsets is not None:
        total = kernel.block_variance(like, offsets)
    exact = solver.solve_exactly(checks, offsets).reshape(found.shape)
    for each in (found, exact):
        each[..., 0] = np.sqrt(np.maximum(total - each[..., 0], 0))
    allowed = TOLERANCE * np.minimum(np.sqrt(total), 10 * exact[..., 0].max(axis=1))
    agreed: Booleans = np.abs(found - exact).max(axis=(1, 2)) <= allowed
    return agreed


def _last_boxes(
    solver: Factored, cutter: Cutter, rows: Integers, form: Form | None = None
) -> Iterator[tuple[Form, Boxes]]:
    """Yield the boxes that are not cut again, with the form that encloses them."""
    samples = solver.system.locations if form is None else form.near
    for boxes in cutter.cut(rows, samples, len(samples if form is None else form)):
        enclosing = solver.form if form is None else form  # V^-1 is formed only if some box repays it
        if boxes.last:
            yield enclosing, boxes
            continue
        smaller = enclosing.within(boxes, cutter.targets[rows[:1]], cutter.offsets)
        for own, held in zip(smaller, boxes.rows, strict=True):
            yield from _last_boxes(solver, cutter, held, own)


def layers_of(targets: Locations) -> list[Integers]:
    """Split the targets into groups that differ only in space: a box holds one time and one variable."""
    if targets.axis is None and targets.variable is None:
        return [np.arange(len(targets))]
    # Only the first of each run of like targets is sorted, which for a map's layers is next to none.
    keys = [each for each in (targets.axis, targets.length, targets.variable) if each is not None]
    starts = np.flatnonzero(np.append(len(targets) > 0, np.any([each[1:] != each[:-1] for each in keys], axis=0)))
    layer = distinct(np.column_stack([each[starts] for each in keys]))[1].repeat(np.diff(starts, append=len(targets)))
    return np.split(np.argsort(layer, kind="stable"), np.cumsum(np.bincount(layer))[:-1])
