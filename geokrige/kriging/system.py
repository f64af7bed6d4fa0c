"""The one problem that every solver solves: simple kriging of a few columns at once."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self, runtime_checkable

import numpy as np

from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.variogram.kernels.kernel import Kernel
from geokrige.variogram.locations import Locations, variables_of
from geokrige.variogram.network import Network


@dataclass(frozen=True, eq=False)
class System:
    """Samples with covariance matrix V = signal + diag(noise), and columns Y to krige.

    Attributes
    ----------
    noise : array (n,)
        The nugget plus each sample's error variance.
    columns : array (n, q)
        All in the value's unit, so that one tolerance serves them all.
    hold_out_group : array (n,) or None
        With secondaries, the row with which validation leaves out each one: itself, or the value at its place.
    filtered : bool
        Whether the nugget is left out of the targets' standard errors, so that a fast path must hold smaller ones.
    prior : array (k, q) or None
        The prior of any learned coefficients, as further whitened rows of the columns.
    known : array (n,) or None
        Marks the rows of known lines, which are the last. The columns' trend was fitted without them.
    """

    kernel: Kernel
    locations: Locations
    noise: Floats
    columns: Floats
    hold_out_group: Integers | None = None
    filtered: bool = False
    prior: Floats | None = None
    known: Booleans | None = None

    def __len__(self) -> int:
        return len(self.noise)

    @property
    def diagonal(self) -> Floats:
        """The diagonal of V."""
        return self.kernel.variance(self.locations) + self.noise

    @cached_property
    def networks(self) -> list[tuple[Integers, Network]]:
        """Each variable's rows, and those as series along the axis."""
        variable = variables_of(self.locations)
        rows = (np.flatnonzero(variable == each) for each in np.unique(variable))
        return [(own, Network.of(self.locations[own])) for own in rows]

    def subset(self, rows: Integers) -> Self:
        """Return the system of some samples."""
        own = self.locations[rows], self.noise[rows], self.columns[rows]
        known = None if self.known is None else self.known[rows]
        return type(self)(self.kernel, *own, filtered=self.filtered, prior=self.prior, known=known)

    @property
    def measured(self) -> Self:
        """The system without its known rows."""
        if self.known is None:
            return self
        rows = np.flatnonzero(~self.known)
        groups = None if self.hold_out_group is None else self.hold_out_group[rows]
        return replace(self.subset(rows), hold_out_group=groups, known=None)

    def with_known(self, at: Locations, noise: Floats, columns: Floats) -> Self:
        """Return the system followed by known rows."""
        rows, groups = np.arange(len(self) + len(at)), self.hold_out_group
        return replace(
            self,
            locations=self.locations.joined(at),
            noise=np.append(self.noise, noise),
            columns=np.vstack([self.columns, columns]),
            hold_out_group=None if groups is None else np.append(groups, rows[len(self) :]),
            known=rows >= len(self),
        )


class Solver(Protocol):
    """A choice of which samples serve a target, and a way to solve for them.

    A solution has a row a target: c'V^-1 [c, Y], the explained variance and then the kriged columns.
    """

    def solve(self, targets: Locations, offsets: Floats | None = None) -> Floats:
        """Return the solution (m, 1 + q) at targets, or blocks around them; NaN where too few samples serve."""

    def leave_one_out(self, rows: Integers) -> Floats:
        """Return the solution at each of these samples from all the others."""

    def weights(self, target: Locations) -> Floats:
        """Return V^-1 c at one target, with zeros for the samples that do not serve it."""

    def serving(self, places: Locations) -> Integers:
        """Return the samples with which to krige the mean over some places."""


@runtime_checkable
class LeavesGroupsOut(Protocol):
    """A solver that can leave out whole groups of samples without being made again."""

    def leave_groups_out(self, rows: Integers, groups: Integers) -> Floats:
        """Return the error and its variance (2, r) at some samples, each without all that share its group's number."""
