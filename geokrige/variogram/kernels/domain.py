"""What a kernel takes from the samples, so that a variogram means the same at every target."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from geokrige.runtime import sizes
from geokrige.runtime.arrays import Floats
from geokrige.variogram.kernels.stationary import VariogramKernel
from geokrige.variogram.locations import COINCIDENT, TOUCHING, Locations
from geokrige.variogram.model import Variogram
from geokrige.variogram.network import Network
from geokrige.variogram.structure import Structure


@dataclass(frozen=True, eq=False)
class Domain:
    """The value's samples, the names of the covariates that they carry, and the factor on each variable."""

    samples: Locations
    names: Sequence[str] = ()
    scales: Floats = field(default_factory=lambda: np.ones(1))

    @cached_property
    def near(self) -> float:
        """The distance within which two locations are at one place."""
        return self.samples.extent * (TOUCHING if self.samples.axis is None else COINCIDENT / 2)

    @cached_property
    def network(self) -> Network:
        """The samples as series."""
        return Network.of(self.samples)

    def frame(self, at: Locations) -> Floats:
        """Return coordinates in which a step along any axis is as far as a neighbouring place."""
        return at.coordinates if at.axis is None else np.column_stack([at.coordinates, at.axis * self.network.stretch])

    @cached_property
    def covariates(self) -> dict[str, tuple[int, float, float]]:
        """By name in lower case, each one's column, mean and standard deviation. Of two alike, the first counts."""
        columns = () if self.samples.covariates is None else self.samples.covariates.T
        found = enumerate(zip(self.names, columns, strict=False))
        return {name.lower(): (i, float(c.mean()), float(c.std()) or 1.0) for i, (name, c) in reversed(list(found))}

    def standardised(self, at: Locations, name: str) -> Floats:
        """Return a covariate in standard deviations from its mean; 0 for a secondary that does not take it."""
        assert at.covariates is not None
        column, centre, spread = self.covariates[name]
        return np.asarray(np.nan_to_num((at.covariates[..., column] - centre) / spread))

    @cached_property
    def _compiled(self) -> bool:
        return len(self.samples if self.samples.axis is None else self.network.places) >= sizes.LEAST_TO_COMPILE

    def in_space(self, *structures: Structure) -> VariogramKernel:
        """Return the kernel of the sum of some structures in space."""
        return _in_space(structures, self.samples.north, self._compiled)


@lru_cache(maxsize=64)
def _in_space(structures: tuple[Structure, ...], north: float, compiled: bool) -> VariogramKernel:
    return VariogramKernel(Variogram(0, structures), north=north, compiled=compiled)
