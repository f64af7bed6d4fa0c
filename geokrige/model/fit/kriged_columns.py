"""Covariates that are known only at the samples, and so must be kriged before the value can be."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from geokrige.errors import InputError, counted
from geokrige.kriging import Kriging
from geokrige.kriging.series.change import Change
from geokrige.model.data.model_data import ModelData
from geokrige.options import BinOptions, ModelOptions
from geokrige.regression.fit import regress, regression_of
from geokrige.regression.observations import Observations
from geokrige.regression.selection.selector import rough_fit
from geokrige.regression.transforms.transform import Transform
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.notes import Notes, silenced
from geokrige.uncertainty.assessment import Uncertainty
from geokrige.uncertainty.distribution import Normal
from geokrige.uncertainty.inflation import Inflation
from geokrige.validation.schemes import on_map, places_left_out
from geokrige.variogram.locations import Locations
from geokrige.variogram.network import distinct
from geokrige.variogram.spec import Spec


@dataclass(frozen=True, eq=False)
class KrigedColumn:
    """A column's own model.

    Attributes
    ----------
    rows : array (n,)
        For each of the value's samples, which of the column's it is.
    """

    kriging: Kriging
    uncertainty: Uncertainty
    rows: Integers

    @classmethod
    def fitted(cls, data: ModelData, name: str, *, calibrated: bool) -> Self:
        """Fit a column. One that stays the same at each station or profile is kriged in space alone.

        Columns that are only learnt from come in dozens, so each gets the plainest variogram, and no calibration.
        """
        learned = name not in data.covariates.plain.columns
        at, column, spec = replace(data.in_space(data.xy), north=0), data.columns[name], Spec()
        rows: Integers = np.arange(data.n)
        if data.axis is not None:
            first, place = distinct(data.xy)
            if np.allclose(column, column[first][place], rtol=0, atol=1e-9 * column.std()):
                at, column, rows = at[first], column[first], place
            else:
                at, spec = replace(data.locate(), north=0), Spec((), *data.along)
        try:
            with silenced():
                samples = Observations.of(at, column)
                if learned:
                    kriging = Kriging(regression_of(samples, rough_fit(samples, spec)))
                else:
                    kriging = Kriging(regress(samples, spec, ModelOptions(), BinOptions(), Notes()))
        except InputError as error:
            raise InputError(
                f"The covariate column {name!r} must be kriged, but cannot be from {counted(len(at), 'sample')}. "
                f"Add it to the targets, or give a raster of it: column({name!r}, grid='FILE')."
            ) from error
        inflation = Inflation.of(kriging.regression) if calibrated and not learned else None
        return cls(kriging, Uncertainty(Transform()).learnt_from(kriging, kriging.samples, inflation), rows)

    @property
    def steady(self) -> bool:
        """Whether it is the same at all times or depths."""
        return self.kriging.samples.locations.axis is None

    def located(self, at: Locations) -> Locations:
        """Return the value's targets as the column's."""
        return type(at)(at.coordinates) if self.steady else at.carrying(np.empty((len(at), 0)))

    def normal(self, at: Locations, mean: Floats, variance: Floats) -> Normal:
        """Return a kriged mean with its standard error, which is calibrated if the value's is."""
        return Normal(*self.uncertainty.kriged(at, mean, variance).moments())

    def persistence(self, before: float, after: float) -> Callable[[Locations], Floats]:
        """Return what gives the correlation between its errors on two levels, at places on the later one."""
        if self.steady:
            return lambda at: np.ones(len(at))
        change = Change(self.kriging, before, after)

        def correlation(at: Locations) -> Floats:
            start, first = self.kriging.predict(replace(at := self.located(at), axis=np.full(len(at), before)))
            end, second = self.kriging.predict(at)
            apart = change.variance(at, np.empty((len(at), 0)), end - start, None)
            return np.asarray((first + second - apart) / (2 * np.sqrt(first * second) + 1e-300)).clip(-1, 1)

        return correlation

    def learnt_from(self, kept: Booleans) -> Self:
        """Return it as calibrated on only some of the value's samples."""
        if (calibration := self.uncertainty.calibration) is None:
            return self
        own = np.bincount(self.rows, kept) > 0
        learnt = self.uncertainty.learnt_from(self.kriging, self.kriging.samples, calibration.inflation, own)
        return replace(self, uncertainty=learnt)

    @cached_property
    def scores(self) -> Floats:
        """The standardised error at each of the value's samples, when its place is left out."""
        mean, variance = places_left_out(self.kriging)
        z = Normal(mean, np.sqrt(variance.clip(0))).score(self.kriging.samples.values)
        return np.asarray(np.nan_to_num(z).clip(-4, 4)[self.rows])

    def on_map(self, probes: Floats | None) -> Floats:
        """Return the mean and variance (2, n) at the value's samples, across the gaps that validation makes there."""
        found = on_map(self.kriging, probes, moments := places_left_out(self.kriging))
        moments[:, found.rows] = found.mean, found.variance.clip(0)
        return moments[:, self.rows]
