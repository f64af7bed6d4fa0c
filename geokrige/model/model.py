"""The fitted model, as users hold it. Each method hands over to the module that does the work."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd
from pyproj import CRS

from geokrige.errors import InputError, choices_hint
from geokrige.model.describe import summary
from geokrige.model.describe.exploration import plot_fit, residual_variogram
from geokrige.model.describe.learned import importance_table
from geokrige.model.design.plan import design_network, plan_design
from geokrige.model.fit.fitted import FittedModel, measured_from
from geokrige.model.predict.features import predict_at
from geokrige.model.predict.simulation import Simulation, simulate_in_memory
from geokrige.model.predict.surface import Surface, predict_surface
from geokrige.model.predict.targets import one_target, plain_targets, read_targets
from geokrige.model.storage import model_file as storage
from geokrige.model.validate.held_out import hold_out
from geokrige.model.validate.validation import Validation, area_probes, read_holdout, validation_of
from geokrige.options.declaration import F, documented
from geokrige.options.parsed import Options
from geokrige.options.signatures import (
    EmpiricalKeywords,
    NetworkKeywords,
    PredictKeywords,
    SimulateKeywords,
    SurfaceKeywords,
    ValidateKeywords,
)
from geokrige.regression.diagnostics import Diagnostics
from geokrige.regression.trend.inference import t_table
from geokrige.runtime.notes import Notes
from geokrige.runtime.parallel import limit_workers
from geokrige.variogram import EmpiricalVariogram, Variogram


def _closing_files(method: F) -> F:
    """Have a method let go of the covariates' files at its end. Windows cannot replace one that is open."""

    @wraps(method)
    def closed_after(self: "Model", *arguments: Any, **keywords: Any) -> Any:
        with closing(self._fitted.data.covariates):
            return method(self, *arguments, **keywords)

    return cast(F, closed_after)


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """value = trend + spatially correlated residual. `geokrige.fit` and `geokrige.load` make one.

    Under a transform, the coefficients and the variogram are those of the transformed values,
    and all predictions are in the value's own units.
    """

    _fitted: FittedModel

    @property
    def value(self) -> str:
        """The name of the modelled column."""
        return self._fitted.data.name

    @property
    def n(self) -> int:
        """The number of samples, after dropping and merging."""
        return self._fitted.data.n

    @property
    def crs(self) -> CRS | None:
        """The working CRS, in which distances are metres; None for a local grid."""
        return self._fitted.data.crs

    @property
    def variogram(self) -> Variogram:
        """The variogram of the residuals."""
        return self._fitted.regression.variogram

    @property
    def method(self) -> str:
        """How the variogram was fitted."""
        return self._fitted.regression.method

    @property
    def converged(self) -> bool:
        """Whether the fit reached its optimum."""
        return self._fitted.regression.converged

    @property
    def log_likelihood(self) -> float:
        """The restricted log-likelihood; the full one under ``ml``."""
        return self._fitted.regression.log_likelihood

    @property
    def aic(self) -> float:
        """Akaike's criterion. To compare trends with it, fit with ``method="ml"``."""
        return self._fitted.regression.aic

    @property
    def decisions(self) -> tuple[str, ...]:
        """Each decision that was taken for the user, in a line."""
        return tuple(self._fitted.notes.decisions)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of the fit."""
        return tuple(self._fitted.notes.warnings)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The trend by GLS: estimate, std_error, t, p, lower, upper. An intercept alone is the kriged mean."""
        return self.coefficient_table()

    def coefficient_table(self, *, level: float = 0.95, side: str = "both", ols: bool = False) -> pd.DataFrame:
        """Return the coefficients with bounds on "both" sides or only the "lower" or "upper"; or those of OLS."""
        return summary.coefficient_table(self._fitted.regression, level=level, side=side, ols=ols)

    @property
    def importance(self) -> pd.DataFrame:
        """What each covariate of ``learn_from`` is worth, best first: importance, its std_error, and effect.

        The importance is the share by which validation's RMSE rises if the covariate is held at its mean. The effect is
        the standard deviation of its part of the trend.
        """
        return importance_table(self._fitted)

    @property
    def ranking(self) -> pd.DataFrame:
        """The variograms that ``auto`` tried, best first, with their penalised deviance above the best."""
        rows = [(c.variogram, c.parameters, c.excess) for c in self._fitted.regression.ranking]
        return pd.DataFrame(rows, columns=["variogram", "parameters", "excess"])

    @property
    def history(self) -> pd.DataFrame:
        """The rounds of ``irwgls``: the variogram, the largest fractional change, and the coefficients."""
        rows = [(r.variogram, r.change, *r.coefficients) for r in self._fitted.regression.history]
        return pd.DataFrame(rows, columns=["variogram", "change", *self._fitted.regression.samples.terms])

    @property
    def window_curve(self) -> pd.DataFrame:
        """The leave-one-out RMSE of each window size that ``cv`` tried."""
        return pd.DataFrame(list(self._fitted.window_curve), columns=["size", "rmse"])

    @property
    def diagnostics(self) -> Diagnostics:
        """The whitened residuals, their dependence on neighbours before and after, and their normality."""
        return self._fitted.diagnostics

    @property
    def samples(self) -> Any:
        """The samples as a GeoDataFrame in the source's CRS, with any id, value, trend and residual."""
        return self._fitted.data.source_layer(**self._fitted.at_samples())

    @property
    def screened(self) -> Any:
        """The samples that ``screen`` dropped, likewise, with value, expected, std_error and reason; else None."""
        screened = self._fitted.screened
        return screened and screened.data.source_layer(**screened.columns)

    def summary(self) -> str:
        """Return the coefficient table, what any trend has learnt, the variogram and the checks as text."""
        return summary.text(self._fitted)

    def to_dict(self) -> dict[str, Any]:
        """Return what ``geokrige fit --json`` prints."""
        return summary.with_checks(self._fitted)

    @documented
    def predict(self, at: Any, *, discretization: int | None = None, **options: Unpack[PredictKeywords]) -> Any:
        """Predict at points, or the mean of each polygon.

        Parameters
        ----------
        at : path, GeoDataFrame, DataFrame or shapely geometry
            A bare geometry is in the working CRS.
        discretization : int, optional
            Average over about N x N points in each polygon. By default, over more until the result settles.

        Returns
        -------
        GeoDataFrame
            A copy with the same index and CRS, plus prediction, std_error, lower, upper and exceed_VALUE.
            With ``total``, also total, total_std_error, total_lower and total_upper.
        """
        parsed = Options.parse(options, PredictKeywords, discretization=discretization)
        with self._measured_from(parsed) as model:
            return predict_at(model, read_targets(at, model.data, parsed, Notes()), parsed, Notes())

    @documented
    def predict_grid(self, *, workers: int | None = None, **options: Unpack[SurfaceKeywords]) -> Surface:
        """Predict on a grid, in memory. `geokrige.make_map` streams grids of any size to disk."""
        with self._measured_from(parsed := Options.parse(options, SurfaceKeywords, workers=workers)) as model:
            return predict_surface(model, parsed)

    @documented
    def simulate(
        self, at: Any = None, *, workers: int | None = None, **options: Unpack[SimulateKeywords]
    ) -> Simulation:
        """Draw realisations that honour the samples, on a grid or at the points ``at``, in memory.

        `geokrige.make_simulation` streams them to disk.
        """
        with self._measured_from(parsed := Options.parse(options, SimulateKeywords, workers=workers)) as model:
            return simulate_in_memory(model, at, parsed)

    @documented
    @_closing_files
    def validate(self, *, level: float = 0.95, **options: Unpack[ValidateKeywords]) -> Validation:
        """Predict samples from other samples, by default one at a time. The variogram is not fitted again.

        The grid's options say which map `Validation.map` is for; without them, it is the samples' convex hull.
        """
        parsed, notes = Options.parse(options, ValidateKeywords, level=level), Notes()
        others = read_holdout(parsed, self._fitted.data, self._fitted.transform.name, notes)
        probes = area_probes(self._fitted.data, parsed.grid)
        return validation_of(hold_out(self._fitted, others, parsed.validation, parsed.intervals.level, probes, notes))

    @documented
    @_closing_files
    def design(self, *, workers: int | None = None, **options: Unpack[NetworkKeywords]) -> Any:
        """Choose the sites to ``add``, or the samples to ``drop``, that leave the least mean variance over a grid.

        Returns
        -------
        GeoDataFrame
            A row a site in the source's CRS, with rank, action, and rms_std_error once that step and all before it
            are taken. Dropped samples are indexed by their rows. ``attrs["rms_std_error_before"]`` is today's error.
        """
        parsed, notes = Options.parse(options, NetworkKeywords, workers=workers), Notes()
        plan = plan_design(self._fitted.data, parsed, notes)
        with limit_workers(parsed.run.workers):
            return design_network(self._fitted, plan, parsed, notes).layer()

    @documented
    def empirical_variogram(self, **options: Unpack[EmpiricalKeywords]) -> EmpiricalVariogram:
        """Return the empirical variogram of the least-squares residuals."""
        parsed = Options.parse(options, EmpiricalKeywords)
        return residual_variogram(
            self._fitted.regression.samples, parsed.bins, parsed.pairs, self._fitted.data.local, Notes()
        )

    def plot(self, kind: str = "variogram", ax: Any = None) -> Any:
        """Draw the "variogram", the residuals' "correlogram" or their normal "quantiles". Return the Axes.

        "time" or "depth" is the variogram along that axis. "effects" divides the Axes' room among the leading
        covariates of ``learn_from``.
        """
        return plot_fit(self._fitted, kind, ax)

    @_closing_files
    def effect(self, term: str, at: Any, *, level: float = 0.95, side: str = "both") -> Any:
        """Return the points ``at`` with a term's value there, and that times its coefficient with bounds."""
        if term not in self._fitted.data.names:
            raise InputError(
                f"The trend has no term {term!r}. {choices_hint(term, self._fitted.data.names, 'Its terms')}"
            )
        targets = plain_targets(self._fitted, at)
        frame: Any = targets.table
        value = targets.columns[:, self._fitted.data.names.index(term)]
        estimate, error = self.coefficients.loc[term, ["estimate", "std_error"]]
        table = t_table(value * estimate, np.abs(value) * error, self._fitted.regression.freedom, level, side)
        bounds = {name: table[name] for name in ("std_error", "lower", "upper")}
        return frame[[frame.geometry.name]].assign(covariate=value, effect=table["estimate"], **bounds)

    @_closing_files
    def weights(self, at: Any) -> Any:
        """Return the samples with the weight of each in the prediction at one point."""
        weights = self._fitted.kriging.weights(*one_target(self._fitted, at))
        return self._fitted.data.source_layer(value=self._fitted.data.values, weight=weights)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> Path:
        """Write the whole model as JSON, with the covariates' paths relative to it."""
        storage.save(self._fitted, Path(path), overwrite=overwrite)
        return Path(path)

    @contextmanager
    def _measured_from(self, options: Options) -> Iterator[FittedModel]:
        with closing((model := measured_from(self._fitted, options)).data.covariates):
            yield model

    def __repr__(self) -> str:
        return f"<geokrige.Model of {self.value!r}: {self.n:,} samples, {self.variogram:.4g}>"

    def _repr_html_(self) -> str:
        return summary.html(self._fitted)


def fitted_of(model: Model) -> FittedModel:
    """Return what is behind a model that a user hands back."""
    return model._fitted  # noqa: SLF001
