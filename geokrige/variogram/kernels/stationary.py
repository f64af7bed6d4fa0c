"""The fast kernel that the simplest case offers: one variable's nugget and structures in space, C(h) = sill - g(h)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
from scipy.spatial.distance import cdist

from geokrige.errors import InputError
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Booleans, Floats
from geokrige.runtime.parallel import batches
from geokrige.variogram.families import FAMILIES
from geokrige.variogram.kernels.kernel import Kernel
from geokrige.variogram.locations import Locations, Pairs, lengths
from geokrige.variogram.matern import compiled_matern
from geokrige.variogram.model import Variogram
from geokrige.variogram.structure import Structure

#: Within this many radii of a box's centre, the cusp at a sample spoils interpolation over the box.
CUSP_REACH = 1.6
# Pairs evaluated at a time, so that numpy's temporaries stay in the processor's cache.
_CHUNK = 32_768
_STEP = 1e-6
_STRAIGHT_AT_ORIGIN = ("exponential", "spherical", "circular", "bounded_linear", "linear")


@dataclass(frozen=True)
class VariogramKernel(Kernel):
    """A variogram as a covariance in space.

    Attributes
    ----------
    level : float
        A constant that makes an unbounded variogram a covariance over the samples' region.
        Where the trend has an intercept, results do not depend on it.
    north : float
        That of the locations, from which the variogram's azimuths count.
    compiled : bool
        Whether the region has places enough for compiled loops, which differ from numpy's by round-off.
    """

    variogram: Variogram
    level: float = 0.0
    north: float = 0.0
    compiled: bool = field(default=False, compare=False)

    @classmethod
    def over(cls, variogram: Variogram, region: Locations) -> Self:
        """Return the kernel for these locations."""
        return cls(variogram, north=region.north).spanning(region)

    def spanning(self, region: Locations) -> Self:
        level, d = 0.0, region.dimensions
        for s in self.variogram.structures:
            if not s.bounded:
                # A - h^a is positive definite on a ball of radius r if A >= this factor times r^a (Gneiting 2000).
                a = s.shape or 1.0
                factor = math.gamma((a + d) / 2) * math.gamma(1 - a / 2) / math.gamma(d / 2)
                level += 2 * s.psill * factor * (region.extent / min(s.ratio, 1)) ** a
        return replace(self, level=level, compiled=len(region) >= sizes.LEAST_TO_COMPILE)

    @property
    def bounded(self) -> bool:
        return self.variogram.bounded

    @property
    def screens(self) -> bool:
        return all(s.family in _STRAIGHT_AT_ORIGIN for s in self.variogram.structures)

    @property
    def compact(self) -> bool:
        return any(FAMILIES[s.family].compact for s in self.variogram.structures)

    @cached_property
    def structures(self) -> tuple[Structure, ...]:
        """The structures, with azimuths from the second coordinate's direction."""
        given = self.variogram.structures
        return tuple(replace(s, azimuth=s.azimuth + self.north) for s in given) if self.north else given

    @cached_property
    def _closed_forms(self) -> dict[int, tuple[Floats, Floats, Booleans]]:
        """The structures as `covariance_loops` take them, by the dimensions; nothing if those are not to be used."""
        forms = [form for s in self.structures if (form := FAMILIES[s.family].closed_form(s.shape))]
        if not (self.compiled and forms and len(forms) == len(self.structures)):
            return {}
        cubics = np.array([form.cubic(s.psill) for s, form in zip(self.structures, forms, strict=True)])
        damped = np.array([form.damped for form in forms])
        return {d: (np.array([s.stretch(d) for s in self.structures]), cubics, damped) for d in (1, 2, 3, 4)}

    @property
    def _signal(self) -> float:
        return self.level + sum(s.psill for s in self.variogram.structures if s.bounded)

    def variance(self, at: Locations) -> Floats:
        return np.full(len(at), self._signal)

    def nugget(self, at: Locations) -> Floats:
        return np.full(len(at), self.variogram.nugget)

    def pairs(self, pairs: Pairs) -> Floats:
        return self.at_lags(pairs.lags)

    def at_lags(self, lags: Floats) -> Floats:
        """Return the covariances (p,) of pairs whose differences are the columns of ``lags`` (d, p)."""
        if forms := self._closed_forms.get(len(lags)):
            return np.asarray(_loops().at_lags(np.ascontiguousarray(lags, float), *forms))
        result = np.full(lags.shape[1], self.level)
        for s in self.structures:
            stretch = s.stretch(len(lags))
            for pairs in batches(len(result), _CHUNK):
                result[pairs] += s.psill * _correlation(s, lengths(stretch @ lags[:, pairs]), self.compiled)
        return result

    def between(self, a: Locations, b: Locations) -> Floats:
        if not (len(a) and len(b) and self.structures):
            return np.zeros((len(a), len(b)))
        if forms := self._closed_forms.get(a.dimensions):
            first, second = np.ascontiguousarray(a.coordinates, float), np.ascontiguousarray(b.coordinates, float)
            return np.asarray(_loops().between(first, second, *forms))
        result = np.empty((len(a), len(b)))
        for number, s in enumerate(self.structures):
            stretch = s.stretch(a.dimensions).T
            left, right = ((each.coordinates - a.coordinates[0]) @ stretch for each in (a, b))
            for rows in batches(len(a), _CHUNK // len(b)):
                u = cdist(left[rows], right, "sqeuclidean")  # numpy's root is vectorised, and SciPy's is not
                correlation = _correlation(s, np.sqrt(u, out=u), self.compiled)
                if number:
                    result[rows] += s.psill * correlation
                else:
                    np.multiply(s.psill, correlation, out=result[rows])
        return result + self.level if self.level else result

    def lower(self, at: Locations, out: Floats) -> None:
        if not (len(at) and (forms := self._closed_forms.get(at.dimensions))):
            super().lower(at, out)
        elif len(at) >= sizes.LEAST_TO_COMPILE:
            # This is little beside the factoring, which so need not wait for `loading_loops`.
            replace(self, compiled=False).lower(at, out)
        else:
            _loops().lower(np.ascontiguousarray(at.coordinates, float), *forms, out)

    def within(self, groups: Locations) -> Floats:
        count, size, d = groups.coordinates.shape
        if forms := self._closed_forms.get(d):  # the groups stay innermost in memory, as `vecchia_loops` wants them
            matrices: Floats = _loops().within(np.ascontiguousarray(groups.coordinates, float), *forms)
            return matrices.transpose(2, 0, 1)
        rows, columns = np.tril_indices(size, -1)
        axes = np.ascontiguousarray(groups.coordinates.transpose(2, 1, 0))
        pairs = np.full((len(rows) + 1, count), self._signal)
        pairs[:-1] = self.at_lags((axes[:, rows] - axes[:, columns]).reshape(d, -1)).reshape(-1, count)
        source = np.full((size, size), len(rows))
        source[rows, columns] = source[columns, rows] = np.arange(len(rows))
        return np.ascontiguousarray(pairs.T).take(source, axis=1)

    def metric(self, dimensions: int) -> Floats:
        """Undo the anisotropy of the strongest structure, keeping lengths along its long axis."""
        if not self.structures:
            return np.eye(dimensions)
        main = max(self.structures, key=lambda s: s.psill if s.bounded else math.inf)
        return main.stretch(dimensions).T * main.scale

    def linearised(self, pairs: Pairs, weights: Floats) -> Callable[["VariogramKernel"], float]:
        """Pass over the pairs once for each structure, however many parameters it has."""
        total, d = weights.sum(), pairs.locations.dimensions
        slopes = [_slopes(s, pairs.lags, weights, self.compiled) for s in self.structures]

        def change(near: VariogramKernel) -> float:
            found = near.level * total
            for old, s, (by_psill, by_metric, by_shape) in zip(self.structures, near.structures, slopes, strict=True):
                stretch = s.stretch(d)
                found += s.psill * by_psill + np.sum(by_metric * (stretch.T @ stretch))
                if s.shape and old.shape and s.shape != old.shape:
                    found += by_shape(s.shape)
            return float(found)

        return change

    def kinks(self, samples: Locations, centres: Floats, corners: Floats) -> Booleans:
        """Mark the samples near a box, and those whose range ends in it if the family has a kink there."""
        near = np.zeros((len(centres), len(samples)), dtype=bool)
        for s in self.structures:
            stretch = s.stretch(centres.shape[1]).T
            middles, places = ((each - centres[0]) @ stretch for each in (centres, samples.coordinates))
            distance, spans = cdist(middles, places), corners @ stretch
            radius = np.linalg.norm(spans, axis=2).max(axis=1)[:, None]
            near |= distance < CUSP_REACH * radius
            if s.family == "spherical":  # a polynomial up to its range, which must pass through the box to matter
                along = 1.05 * np.abs(spans @ places.T - spans @ middles[:, :, None]).max(axis=1)
                near |= (distance**2 - along < distance) & (distance**2 + 2 * along + (1.05 * radius) ** 2 > 1)
            elif FAMILIES[s.family].compact:
                near |= np.abs(distance - 1) < 1.05 * radius
        return near

    def singular(self, dimensions: int) -> InputError:
        variogram = self.variogram
        if invalid := [s.family for s in variogram.structures if FAMILIES[s.family].dimensions < dimensions]:
            return InputError(
                f"The {invalid[0]} variogram is not valid in {dimensions} dimensions, and gives negative variances "
                "for these samples. Use spherical instead."
            )
        example = f", such as nugget({variogram.sill * 1e-4:.1g})" if 0 < variogram.sill < np.inf else ""
        return InputError(
            f"Under the variogram {variogram:.4g} close samples are all but identical, so the kriging equations are "
            f"singular. Add a small nugget{example}, or use a less smooth family such as exponential."
        )


@cache
def _loops() -> Any:
    from geokrige.variogram.compiled import covariance_loops

    return covariance_loops


def _slopes(
    s: Structure, lags: Floats, weights: Floats, compiled: bool
) -> tuple[float, Floats, Callable[[float], float]]:
    """Return the derivatives of weights @ covariances by the psill and by M in u^2 = h'Mh.

    The third result takes another shape, and gives the change of that sum.
    """
    stretch, parts = s.stretch(len(lags)), batches(len(weights), _CHUNK)
    if compiled and (form := FAMILIES[s.family].closed_form(s.shape)):
        adjacent = (np.ascontiguousarray(each, float) for each in (lags, weights, stretch))
        by_psill, by_metric = _loops().slopes(*adjacent, form.cubic(1), form.slope.cubic(1), form.damped)
    else:
        by_psill, by_metric = 0.0, np.zeros_like(stretch)
        for part in parts:
            h, w = lags[:, part], weights[part]
            u = lengths(stretch @ h)
            correlation = _correlation(s, u, compiled)
            by_psill += float(w @ correlation)
            by_square = (_correlation(s, u * (1 + _STEP), compiled) - correlation) / (u * u + 1e-300)
            by_metric += (h * (w * by_square)) @ h.T / (2 * _STEP)

    def by_shape(near: float) -> float:
        changed = (weights[p] @ _correlation(s, lengths(stretch @ lags[:, p]), compiled, near) for p in parts)
        return s.psill * float(sum(changed) - by_psill)

    return by_psill, s.psill * by_metric, by_shape


def _correlation(s: Structure, u: Floats, compiled: bool, shape: float | None = None) -> Floats:
    """Return a structure's correlation at scaled distances, perhaps with another shape."""
    function = compiled_matern if compiled and s.family == "matern" else FAMILIES[s.family].correlation
    return function(u, shape or s.shape or 0.0)
