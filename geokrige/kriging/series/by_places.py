"""Solving whole layers with a feature for each place and structure, however many readings the places have.

In a layer the covariances are c = M f: f has the correlations in space to the places, and M those along the axis. With
W = T^-1 M, the explained variance is f'W'W f. Layers that have the same targets share f. Their W'W are the same if the
readings around them lie alike, and else differ by a matrix of about as low a rank as there are readings that do not.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from geokrige.kriging.dense.interpolation import layers_of
from geokrige.kriging.dense.solver import DenseSolver
from geokrige.kriging.system import System
from geokrige.runtime.arrays import Floats, Integers, put_rows
from geokrige.runtime.parallel import batches, in_parallel
from geokrige.runtime.triangles import times
from geokrige.variogram.kernels.product_sum import ProductSumKernel
from geokrige.variogram.locations import Locations
from geokrige.variogram.network import Network
from geokrige.variogram.terms import BOTH, SPACE

#: Layers that share their features. Theirs are the only forms that are kept.
LAYERS_AT_ONCE = 32
_COMPARED = 7  # layers before each, of which one may have the same form: slabs and weeks repeat
_LEAST_TARGETS = 400
# With more features than this, Chebyshev interpolation is the quicker.
_MOST_FEATURES = 500
# Two layers' forms count as equal in a direction that moves no variance by this share of the least that a reading
# has. The round-off of making them is nearly as large.
_ROUND_OFF = 1e-7
# Beyond this share of the features, a difference of forms costs more than a triangle of its own.
_MOST_RANK = 0.7

#: Gives the solver for the layer of a target.
Serving = Callable[[Locations], DenseSolver]


def whole_layers(targets: Locations) -> list[Integers]:
    """Return the rows of each layer; or none, if layers have too few targets to repay any work of their own."""
    layers = layers_of(targets) if len(targets) >= _LEAST_TARGETS else []
    return layers if len(targets) >= _LEAST_TARGETS * len(layers) else []


@dataclass(frozen=True, eq=False)
class _LayerForm:
    """One layer's solution as a function of the features f. Its columns are ``linear`` f.

    Its explained variance is |``lower``' f|^2; or else that of the layer so many ``back``, plus the squares of
    ``directions`` f times some ``weights``.
    """

    linear: Floats
    directions: Floats
    weights: Floats
    back: int = 1
    lower: Floats | None = None

    @classmethod
    def of(cls, solver: DenseSolver, whitened: Floats, quadratics: Sequence[Floats]) -> Self:
        """Return the form for W, given W'W for this layer and for those before it in turn."""
        count, linear = whitened.shape[1], solver.whitened_columns.T @ whitened
        allowed, nothing = _ROUND_OFF * solver.lower.diagonal().min() ** 2 / count, (linear[:0], np.empty(0))
        for back in range(1, len(quadratics)):
            if np.linalg.norm(quadratics[0] - quadratics[back]) <= allowed:
                return cls(linear, *nothing, back)
        if len(quadratics) > 1:
            weights, directions = np.linalg.eigh(quadratics[0] - quadratics[1])
            if (kept := np.abs(weights) > allowed).mean() <= _MOST_RANK:
                return cls(linear, directions.T[kept], weights[kept])
        upper = np.linalg.qr(whitened, mode="r")  # at the end of a record it may have too few rows
        return cls(linear, *nothing, lower=np.pad(upper, ((0, count - len(upper)), (0, 0))).T.copy())


class ByPlaces:
    """Solves the layers of a system. The solver of each must have a reading from every place."""

    def __init__(self, system: System, kernel: ProductSumKernel, network: Network) -> None:
        self._kernel, self._shared, self._tree = kernel, kernel.over_areas(), network.tree
        self._places = system.locations[network.order[network.starts[:-1]]].in_space
        self._width = 1 + system.columns.shape[1]
        # The factors that depend on a target's place: any structure in space, and the covariates that multiply it.
        self._kinds = list(dict.fromkeys((term.over(SPACE), term.drifts) for term in self._shared.signal))
        self._latest: tuple[bytes, list[_LayerForm]] = (b"", [])

    @classmethod
    def if_quicker(cls, system: System, network: Network, samples: int) -> Self | None:
        """Return the fast path, if the kernel allows it and it saves work where a layer is solved from ``samples``."""
        if not isinstance(kernel := system.kernel, ProductSumKernel):
            return None
        if any(term.over(BOTH) or len(term.over(SPACE)) > 1 for term in kernel.over_areas().signal):
            return None
        found = cls(system, kernel, network)
        return found if 0 < len(found) < min(_MOST_FEATURES, 0.7 * samples) else None

    def __len__(self) -> int:
        return sum(len(self._places) if factors else 1 for factors, _ in self._kinds)

    def solve(self, targets: Locations, layers: list[Integers], offsets: Floats | None, serving: Serving) -> Floats:
        """Return the solution at targets that lie in some layers."""
        solution = np.empty((len(targets), self._width))

        def solve_alike(alike: list[Integers]) -> None:
            at, likes = targets[alike[0]], targets[np.array([rows[0] for rows in alike])]
            forms = self._forms(likes, serving)
            # A target at a place shares that place's own part too.
            distances = self._tree.query(at.coordinates, distance_upper_bound=2 * self._kernel.domain.near)[0]
            at_places = np.flatnonzero(np.isfinite(distances) & (offsets is None))
            for number, (rows, found) in enumerate(zip(alike, self._evaluate(forms, at, offsets), strict=True)):
                put_rows(solution, rows, found.T)
                if len(own := rows[at_places]):
                    solution[own] = serving(likes[[number]]).solve_exactly(targets[own], None)

        list(in_parallel(solve_alike, list(self._alike(targets, layers))))
        return solution

    def _alike(self, targets: Locations, layers: list[Integers]) -> Iterator[list[Integers]]:
        """Yield runs of layers whose targets have the same features."""
        drifts = (self._kernel.domain.standardised(targets, name) for name in self._kernel.drifts)
        deciding = [targets.coordinates, *drifts]
        run = layers[:1]
        for rows in layers[1:]:
            same = (np.array_equal(each.take(rows, axis=0), each.take(run[0], axis=0)) for each in deciding)
            if len(run) == LAYERS_AT_ONCE or not all(same):
                yield run
                run = []
            run.append(rows)
        yield run

    def _forms(self, likes: Locations, serving: Serving) -> list[_LayerForm]:
        """Return the forms for the layers of some targets, one in each. They are kept for the next tile."""

        def whiten(row: int) -> tuple[DenseSolver, Floats, Floats]:
            solver = serving(like := likes[[row]])
            whitened = solver.whiten(self._along(solver.system.locations, like))
            return solver, whitened, whitened.T @ whitened

        def with_earlier() -> Iterator[tuple[DenseSolver, Floats, list[Floats]]]:
            quadratics: list[Floats] = []
            for solver, whitened, quadratic in in_parallel(whiten, range(len(likes)), ahead=1):
                yield solver, whitened, (quadratics := [quadratic, *quadratics[:_COMPARED]])

        known, forms = self._latest
        if known != (key := likes.keys[:, likes.dimensions :].tobytes()):
            forms = list(in_parallel(lambda layer: _LayerForm.of(*layer), with_earlier(), ahead=1))
            self._latest = key, forms
        return forms

    def _along(self, samples: Locations, like: Locations) -> Floats:
        """Return M for the layer of a target."""
        at_place, parts = Network.of(samples).place[:, None] == np.arange(len(self._places)), []
        for kind in self._kinds:
            fields = self._shared.of(term for term in self._shared.signal if (term.over(SPACE), term.drifts) == kind)
            along = fields.along_alone(samples, like)[:, None]
            parts.append(along * at_place if kind[0] else along)
        return np.hstack(parts)

    def _features(self, at: Locations, offsets: Floats | None) -> Floats:
        """Return f, with a column for each target."""
        domain, found = self._kernel.domain, []
        for factors, drifts in self._kinds:
            in_space = domain.in_space(*(factor.structure for factor in factors if factor.structure))
            found.append(in_space.to_blocks(self._places, at, offsets) if factors else np.ones((1, len(at))))
            for name in drifts:
                found[-1] *= domain.standardised(at, name)
        return np.vstack(found)

    def _evaluate(self, forms: list[_LayerForm], at: Locations, offsets: Floats | None) -> Floats:
        """Return the solutions (layers, 1 + q, m) at some places."""
        solutions = np.empty((len(forms), self._width, len(at)))
        stacked = np.vstack([*(form.directions for form in forms), *(form.linear for form in forms)])
        ends = np.cumsum([len(form.weights) for form in forms])

        def evaluate(part: slice) -> None:
            features, own = self._features(at[part], offsets), solutions[..., part]
            *turned, columns = np.split(stacked @ features, ends)
            own[:, 1:] = columns.reshape(len(forms), self._width - 1, -1)
            for layer, (form, each) in enumerate(zip(forms, turned, strict=True)):
                if form.lower is None:
                    own[layer, 0] = own[layer - form.back, 0] + form.weights @ each**2
                else:
                    whitened = times(form.lower, features, transposed=True)
                    own[layer, 0] = np.einsum("ij,ij->j", whitened, whitened)

        list(in_parallel(evaluate, batches(len(at), max(256, 100_000 // len(self)))))
        return solutions
