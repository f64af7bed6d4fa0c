"""The samples as the statistics see them: checked arrays, and a design matrix that is safe to solve with."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import compress
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag
from scipy.spatial import cKDTree

from geokrige.errors import InputError, counted, listed
from geokrige.regression.learned.trend import LearnedTrend
from geokrige.runtime.arrays import Booleans, Floats, Integers, as_values
from geokrige.variogram.kernels.domain import Domain
from geokrige.variogram.locations import Locations
from geokrige.variogram.network import distinct

# A secondary with fewer readings for each term of its trend gets a constant mean instead.
_LEAST_FOR_A_TERM = 5
# With a smaller share of its readings away from the value's samples, a secondary tells a map nothing at new places.
_LEAST_APART = 0.1
_COLUMNS = ("values", "error_variance", "site_variance")
_LEARNED = ("predictors", "learned_at")
MEAN_AND_TREND = "A known `mean` leaves no trend to fit. Drop `mean`, or the trend and covariates."


@dataclass(frozen=True, eq=False)
class DesignBasis:
    """Takes covariates to the design matrix: centred, and with orthogonal columns of size 1 at the samples.

    Attributes
    ----------
    centre : array (q,)
    matrix : array (1 + q, p)
        Multiplies [1, covariates - centre]. With a known mean it has no columns.
    """

    centre: Floats
    matrix: Floats

    def __call__(self, covariates: Floats) -> Floats:
        """Return the design matrix (m, p) for covariates (m, q)."""
        design: Floats = self.matrix[0] + (covariates - self.centre) @ self.matrix[1:]
        return design

    @property
    def to_user(self) -> Floats:
        """The matrix that takes the design's coefficients to those of [1, covariates]."""
        return np.vstack([self.matrix[0] - self.centre @ self.matrix[1:], self.matrix[1:]])


@dataclass(frozen=True, eq=False)
class Observations:
    """One long table of readings, for a regression or for kriging. The value's rows lead, and any secondaries' follow.

    Its attributes are in each variable's own units. `columns` and `noise`, for a solver, are scaled to the value's.

    Attributes
    ----------
    locations : Locations
    values : array (n,)
    covariates : array (n, q)
        The trend's columns, without the intercept; NaN in those that a secondary does not take.
    names : tuple of str
        One for each covariate.
    error_variance : array (n,)
        Of each measurement.
    site_variance : array (n,)
        Of expectation propagation: the further noise of a value that stands in for an interval.
    mean : float or None
        A known mean, which replaces the intercept.
    intervals : array (n, 2) or None
        For a tie or a non-detect, what it lies between; NaN for the other samples.
    scales : array (m,)
        The factors that make each variable vary as much as the value.
    hold_out_group : array (n,) or None
        Rows with one number are left out together in validation, and those with -1 never.
    predictors : array (n, r) or None
        What a trend may be learnt from, as in `Predictors.table`.
    learned : LearnedTrend or None
    learned_at : array (n, 1 + k) or None
        Its offset and its columns, which are zero in a secondary's rows. Their coefficients are standard normal.
    """

    locations: Locations
    values: Floats
    covariates: Floats
    names: tuple[str, ...]
    error_variance: Floats
    site_variance: Floats
    mean: float | None = None
    intervals: Floats | None = None
    scales: Floats = field(default_factory=lambda: np.ones(1))
    hold_out_group: Integers | None = None
    predictors: Floats | None = None
    learned: LearnedTrend | None = None
    learned_at: Floats | None = None

    @classmethod
    def of(
        cls,
        locations: ArrayLike | Locations,
        values: ArrayLike,
        covariates: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        errors: ArrayLike | None = None,
        mean: float | None = None,
    ) -> Self:
        """Check and gather a user's arrays. ``errors`` are standard deviations."""
        places = Locations.of(locations)
        z = as_values(values, len(places))
        columns = as_covariates(covariates, len(z))
        if not np.isfinite(columns).all():
            raise InputError("Some covariates are NaN or infinite. Drop those samples first.")
        if mean is not None and columns.shape[1]:
            raise InputError(MEAN_AND_TREND)
        deviations = np.zeros(len(z)) if errors is None else as_values(errors, len(z), "measurement errors")
        if (deviations < 0).any():
            raise InputError("Some measurement errors are negative. Give each as a standard deviation.")
        labels = [f"covariate {i + 1}" for i in range(columns.shape[1])] if names is None else names
        if len(labels) != columns.shape[1]:
            raise InputError(f"There are {len(labels)} names for {counted(columns.shape[1], 'covariate')}.")
        places = places.carrying(None if places.axis is None else columns)
        return cls(places, z, columns, tuple(labels), deviations**2, np.zeros(len(z)), mean)

    def with_secondaries(self, secondaries: Sequence["Observations"], scales: Floats | None = None) -> Self:
        """Return these samples of the value, followed by the readings of other variables.

        A secondary's covariates are some of the value's, by name. A fitted kernel is tied to its ``scales``.
        """
        if not secondaries:
            return self
        each: list[Observations] = [self, *secondaries]
        variable = np.repeat(np.arange(len(each)), list(map(len, each)))
        covariates, intervals = (np.full((len(variable), width), np.nan) for width in (len(self.names), 2))
        for i, one in enumerate(each):
            covariates[np.ix_(variable == i, [self.names.index(name) for name in one.names])] = one.covariates
            intervals[variable == i] = np.nan if one.intervals is None else one.intervals
        at = reduce(Locations.joined, (one.locations.carrying(None) for one in each))
        first, which = distinct(at.keys)  # the first row at a location is the value's, if it has one
        group = np.where(first[which] < len(self), first[which], -1)
        apart = np.bincount(variable, group < 0) / np.bincount(variable)
        group[apart[variable] >= _LEAST_APART] = -1
        group[: len(self)] = np.arange(len(self))
        if scales is None:
            scales = np.array([(self.values.std() or 1) / (one.values.std() or 1) for one in each])
        columns: dict[str, Any] = {name: np.concatenate([getattr(one, name) for one in each]) for name in _COLUMNS}
        for name in _LEARNED:
            if (own := getattr(self, name)) is not None:
                columns[name] = np.pad(own, ((0, len(variable) - len(self)), (0, 0)))
        at = replace(at, variable=variable, covariates=None if self.locations.covariates is None else covariates)
        whole = replace(self, locations=at, covariates=covariates, **columns, scales=scales, hold_out_group=group)
        return whole.within(intervals)

    def __len__(self) -> int:
        return len(self.values)

    def subset(self, rows: Integers | Booleans) -> Self:
        """Return some of the rows."""
        names = ("locations", "covariates", *_COLUMNS, *_LEARNED, "hold_out_group")
        columns = {name: column[rows] for name in names if (column := getattr(self, name)) is not None}
        return replace(self, **columns).within(None if self.intervals is None else self.intervals[rows])

    def with_samples(self, rows: Integers | Booleans) -> Self:
        """Return some of the value's rows, with the secondaries' readings that validation does not leave out."""
        if (group := self.hold_out_group) is None:
            return self.subset(rows)
        own, others = self.rows_of_each[0][rows], np.arange(len(self.each[0]), len(self))
        return self.subset(np.append(own, others[(group[others] < 0) | np.isin(group[others], group[own])]))

    def learning(self, learned: LearnedTrend | None) -> Self:
        """Return the samples under a learned trend, or under none."""
        if learned is None or self.predictors is None:
            return self if self.learned is None else replace(self, learned=None, learned_at=None)
        found, own = np.zeros((len(self), 1 + learned.width)), self.rows_of_each[0]
        found[own] = learned(self.predictors[own])
        return replace(self, learned=learned, learned_at=found)

    @property
    def shrunken(self) -> int:
        """The number of learned columns, k. They come last among the `columns`."""
        return self.learned.width if self.learned else 0

    @property
    def trend_columns(self) -> Floats:
        """The covariates and any predictors, as a target has them."""
        return self.covariates if self.predictors is None else np.hstack([self.covariates, self.predictors])

    def for_drifts(self, drifting: bool) -> Self:
        """Return the samples with locations that carry their covariates, if a kernel is to need those."""
        carried = self.locations.covariates is not None
        return replace(self, locations=self.locations.carrying(self.covariates)) if drifting and not carried else self

    @property
    def variables(self) -> int:
        """The number of variables, with the value."""
        return len(self.scales)

    @cached_property
    def rows_of_each(self) -> list[Integers]:
        """The rows of each variable."""
        variable = self.locations.variable
        return (
            [np.arange(len(self))]
            if variable is None
            else [np.flatnonzero(variable == i) for i in range(self.variables)]
        )

    @property
    def each(self) -> Sequence["Observations"]:
        """Each variable alone. Where the value's mean is known, a secondary's own is taken to be."""
        return [self] if self.variables == 1 else self._each

    @cached_property
    def _each(self) -> list["Observations"]:
        value, *others = (self.subset(rows) for rows in self.rows_of_each)
        return [
            _alone(value),
            *(_with_own_trend(replace(_alone(one), predictors=None).learning(None)) for one in others),
        ]

    @cached_property
    def domain(self) -> Domain:
        """What a kernel takes from them."""
        return Domain(self.each[0].locations, self.names, self.scales)

    @cached_property
    def scale(self) -> Floats:
        """The factor on each row."""
        return np.ones(len(self)) if self.locations.variable is None else self.scales[self.locations.variable]

    @cached_property
    def spacing(self) -> float:
        """The median distance from a place to the nearest other."""
        places = self.locations.coordinates
        places = places[self.shuffled()] if self.locations.only_space else np.unique(places, axis=0)
        some = places[:2000] if self.locations.only_space else places[:: len(places) // 2000 + 1]
        return float(np.median(cKDTree(places, balanced_tree=False).query(some, [2])[0]))

    def within(self, intervals: Floats | None) -> Self:
        """Return the samples with these intervals, if any is one."""
        return replace(self, intervals=None if intervals is None or np.isnan(intervals).all() else intervals)

    def standing_in(self, values: Floats, site_variance: Floats) -> Self:
        """Return the samples with other stand-ins for their intervals."""
        return replace(self, values=values, site_variance=site_variance)

    @property
    def censored(self) -> Booleans:
        """Which samples are known only to lie in an interval."""
        return np.zeros(len(self), bool) if self.intervals is None else ~np.isnan(self.intervals[:, 0])

    @cached_property
    def noise(self) -> Floats:
        """What each sample adds to the diagonal of V, besides the nugget."""
        return (self.error_variance + self.site_variance) * self.scale**2

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the p coefficients."""
        own = ("intercept", *self.names) if self.mean is None else ()
        return (*own, *(f"secondary {term}" for one in self.each[1:] for term in one.terms))

    @cached_property
    def order(self) -> Integers:
        """The rows sorted by variable and place. Ties and random draws follow it, so that row order changes nothing."""
        keys = self.locations.keys
        return np.lexsort((keys if self.variables == 1 else np.roll(keys, 1, axis=1)).T[::-1])

    def shuffled(self, seed: int = 0) -> Integers:
        """Return the rows in a seeded random order. At a location the value is last, to depend on the others."""
        if self.variables == 1:
            return self.order[np.random.default_rng(seed).permutation(len(self))]
        rows = np.lexsort((keys := self.locations.keys).T[::-1])[::-1]
        places = np.append(0, np.cumsum(np.diff(keys[rows, :-1], axis=0).any(axis=1)))
        return rows[np.argsort(np.random.default_rng(seed).permutation(places[-1] + 1)[places], kind="stable")]

    @cached_property
    def offset(self) -> float:
        """What is taken off one variable's values before solving: the known mean, or else their own."""
        return float(self.values.mean()) if self.mean is None else self.mean

    @cached_property
    def basis(self) -> DesignBasis:
        """The map from one variable's covariates to its design matrix. Collinear covariates are refused here."""
        n, q = self.covariates.shape
        if self.mean is not None:
            return DesignBasis(np.empty(0), np.empty((1, 0)))
        if n <= q:
            raise InputError(
                f"{counted(n, 'sample')} cannot give {counted(q + 1, 'coefficient')} ({listed(self.terms, 12)}). "
                "Use a lower `trend`, fewer covariates, or more samples."
            )
        centre, matrix = self.covariates.mean(axis=0), np.eye(1 + q)
        if q:
            spread = self.covariates.std(axis=0)
            flat = spread <= 1e-12 * np.abs(centre)
            if flat.any():
                raise InputError(
                    f"The trend term {listed(np.array(self.names)[flat])} is the same at every sample, so it is "
                    "collinear with the intercept. Drop it, or use a lower `trend`."
                )
            triangle = np.linalg.qr((self.covariates - centre) / spread, mode="r") / np.sqrt(n)
            self._refuse_collinear(triangle)
            matrix[1:, 1:] = np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None]) / spread[:, None]
        return DesignBasis(centre, matrix)

    def _refuse_collinear(self, triangle: Floats) -> None:
        # Rasters hold about seven digits, so a column that differs by less is the same column.
        dependent = np.flatnonzero(np.abs(np.diag(triangle)) < 1e-6)
        if len(dependent):
            last = int(dependent[0])
            shares = np.linalg.solve(triangle[:last, :last], triangle[:last, last])
            names = [*np.array(self.names[:last])[np.abs(shares) > 1e-4], self.names[last]]
            on_line = all(set(name) <= set("xyz*^23") for name in names)
            raise InputError(
                f"The trend terms {listed(names, 12)} are collinear: at the samples, one follows from the others. "
                + ("The samples lie on a line or curve; use a lower `trend`." if on_line else "Drop one of them.")
            )

    @cached_property
    def design(self) -> Floats:
        """The design matrix X, shape (n, p). Each variable has columns of its own, and the value's lead."""
        if self.variables == 1:
            return self.basis(self.covariates)
        return self._gathered(block_diag(*(one.design for one in self.each)).reshape(len(self), -1))

    def _gathered(self, by_variable: Floats) -> Floats:
        """Put what is listed variable by variable in the order of the rows."""
        return by_variable[np.argsort(np.concatenate(self.rows_of_each))] if self.variables > 1 else by_variable

    @property
    def centred(self) -> Floats:
        """The values less their `offset` and any learned one, scaled."""
        centred = self.scale * self._gathered(np.concatenate([one.values - one.offset for one in self.each]))
        return centred if self.learned_at is None else centred - self.learned_at[:, 0]

    @property
    def regressors(self) -> Floats:
        """X and any learned columns, shape (n, p + k)."""
        return self.design if self.learned_at is None else np.hstack([self.design, self.learned_at[:, 1:]])

    @property
    def less_learned(self) -> Floats:
        """The `centred` values, less the learned columns under the coefficients that they were learnt with."""
        if self.learned is None or self.learned_at is None:
            return self.centred
        return self.centred - self.learned_at[:, 1:-1] @ self.learned.weights

    @property
    def columns(self) -> Floats:
        """[centred values, regressors], shape (n, 1 + p + k)."""
        return np.column_stack([self.centred, self.regressors])

    @cached_property
    def ols_residuals(self) -> Floats:
        """One variable's values less their least-squares trend."""
        centred = self.less_learned
        residuals: Floats = centred - self.design @ (centred @ self.design) / len(self)
        return residuals


def _alone(one: Observations) -> Observations:
    return replace(one, locations=replace(one.locations, variable=None), scales=np.ones(1), hold_out_group=None)


def _with_own_trend(one: Observations) -> Observations:
    """Return a secondary with the columns that it takes, or with none if its readings cannot give their trend."""

    def taking(columns: Booleans) -> Observations:
        covariates, names = one.covariates[:, columns], tuple(compress(one.names, columns))
        at = one.locations.carrying(None if one.locations.axis is None else covariates)
        mean = None if one.mean is None else float(one.values.mean())
        return replace(one, locations=at, covariates=covariates, names=names, mean=mean)

    taken = np.asarray(~np.isnan(one.covariates).any(axis=0))
    if len(one) > _LEAST_FOR_A_TERM * taken.sum():
        with suppress(InputError):  # the readings lie on a line
            if (with_trend := taking(taken)).design.size:
                return with_trend
    return taking(np.zeros_like(taken))


def as_covariates(covariates: ArrayLike | None, count: int) -> Floats:
    """Return covariates as columns, shape (count, q)."""
    columns = np.empty((count, 0)) if covariates is None else np.asarray(covariates, dtype=float)
    columns = columns[:, None] if columns.ndim == 1 else columns
    if columns.ndim != 2 or len(columns) != count:
        raise InputError(f"There are {count:,} places, but the covariates have shape {columns.shape}.")
    return columns
