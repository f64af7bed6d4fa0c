"""A fitted model, and its one way from places to results in the value's own units."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from geokrige.errors import InputError, counted
from geokrige.gis.tables.columns import folded
from geokrige.kriging import Kriging
from geokrige.model.data.known_lines import OnLines
from geokrige.model.data.model_data import ModelData
from geokrige.model.data.places import Targets
from geokrige.model.data.screened import Screened
from geokrige.model.data.surfaces import LIMITS, called, check_datum, datum_of, limit_at, with_surfaces
from geokrige.model.fit.column_errors import ColumnErrors, TrendOfColumns
from geokrige.model.fit.kriged_columns import KrigedColumn
from geokrige.model.predict.earth_cells import EarthCells, krige_cells
from geokrige.model.predict.tally import Tally
from geokrige.options import DatumOptions, IntervalOptions, UncertaintyOptions
from geokrige.options.parsed import Options
from geokrige.regression.diagnostics import Diagnostics, diagnose
from geokrige.regression.fit import Regression
from geokrige.regression.transforms.transform import Transform
from geokrige.runtime.arrays import Floats, bounding_box
from geokrige.runtime.notes import Notes
from geokrige.uncertainty.assessment import Uncertainty
from geokrige.uncertainty.distribution import Distribution, Limited, Relative
from geokrige.uncertainty.limits import Limits
from geokrige.uncertainty.scores import Measured
from geokrige.validation.applicability import Applicability
from geokrige.validation.importance import Importance
from geokrige.variogram.locations import Locations, diagonal

# A covariate is far outside its sampled range if it is beyond it by this share of that range.
_FAR = 0.25
# A prediction overshoots if it is beyond every sample by this share of their range.
_OVERSHOOT = 0.075
# A target is on a known line within this share of the samples' diagonal: a centimetre in a kilometre.
_ON_LINE = 1e-5
NO_DATUM = "no value of the surface that they are measured from"


def exceed_name(limit: float) -> str:
    """Return the name of the result that holds the probability of being above a value."""
    return f"exceed_{repr(float(limit)).removesuffix('.0')}"


def statistics_of(distribution: Distribution, intervals: IntervalOptions, names: Collection[str]) -> dict[str, Floats]:
    """Return the prediction, its standard error, those of median, lower and upper that are named, and exceedances."""
    shares = {"median": 0.5, "lower": (1 - intervals.level) / 2, "upper": (1 + intervals.level) / 2}
    with np.errstate(over="ignore", invalid="ignore"):
        found = dict(zip(("prediction", "std_error"), distribution.moments(), strict=True))
        found |= {name: distribution.quantile(share) for name, share in shares.items() if name in names}
    return found | {exceed_name(limit): distribution.exceedance(limit) for limit in intervals.exceed}


def check_intervals(transform: str, intervals: IntervalOptions) -> None:
    """Refuse results that a model under this transform cannot give."""
    if transform == "indicator" and intervals.exceed:
        raise InputError("Under `indicator` the prediction is itself the probability. Drop `exceed`.")


@dataclass(frozen=True, eq=False)
class FittedModel:
    """The model that the package works with. `Model` is its face for users, whose names are frozen.

    Attributes
    ----------
    notes : Notes
        What was decided in reading and fitting.
    window_curve : pairs
        The size and the leave-one-out RMSE of each window that ``cv`` tried.
    stated : UncertaintyOptions
        As they were given, with ``uncertainty`` settled.
    screened : Screened or None
        Under ``screen``, the samples that are not among the ``data``.
    """

    data: ModelData
    uncertainty: Uncertainty
    kriging: Kriging
    notes: Notes
    window_curve: tuple[tuple[float, float], ...] = ()
    stated: UncertaintyOptions = UncertaintyOptions(uncertainty="model")
    screened: Screened | None = None
    _columns: dict[tuple[str, str | None], KrigedColumn] = field(default_factory=dict)

    @property
    def transform(self) -> Transform:
        """From the value to the scale on which it is kriged."""
        return self.uncertainty.transform

    @property
    def units(self) -> str | None:
        """The unit of what is predicted. A probability has none."""
        return None if self.transform.name == "indicator" else self.stated.units

    @property
    def regression(self) -> Regression:
        """The trend and the variogram."""
        return self.kriging.regression

    @cached_property
    def measured(self) -> Measured:
        """The samples as they were measured, with no stand-ins."""
        return self.data.measured(self.transform)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """The checks of the whitened residuals."""
        return diagnose(self.regression)

    @cached_property
    def importance(self) -> Importance:
        """What each covariate of a learned trend is worth."""
        return Importance.of(self.kriging)

    @cached_property
    def applicability(self) -> Applicability:
        """What says how unlike the samples' those covariates are at a place."""
        return Applicability.of(self.kriging.samples, self.importance.effect)

    @property
    def checks(self) -> Diagnostics | None:
        """The diagnostics, if there are samples enough for them."""
        return self.diagnostics if self.regression.freedom > 2 else None

    @property
    def title(self) -> str:
        """What is predicted, in words."""
        limit = self.transform.to_dict().get("limit")
        if (datum := datum_of(self.data)[0]) is not None:
            return f"{self.data.name} {datum.name} {called(datum)}"
        return self.data.name if limit is None else f"the probability of {self.data.event(limit)}"

    def describe(self, name: str, level: float) -> str:
        """Return the title of a result."""
        if name.startswith("exceed_"):
            return f"probability of {self.title} > {name.removeprefix('exceed_')}"
        words = {"std_error": "standard error"} | {end: f"{end} {100 * level:g}% bound" for end in ("lower", "upper")}
        return f"{self.title.removeprefix('the ')}: {words.get(name, name)}" + (
            f" ({self.units})" if self.units else ""
        )

    def column(self, name: str) -> KrigedColumn:
        """Return the model of a covariate column, which is fitted on first use."""
        if (key := (name, self.stated.uncertainty)) not in self._columns:
            self._columns[key] = KrigedColumn.fitted(self.data, name, calibrated=key[1] == "calibrated")
        return self._columns[key]

    def krige_columns(self, table: Any, notes: Notes) -> None:
        """Fit the columns that targets with these attributes lack, before any threads need them."""
        for name in self.lacking(table):
            self.column(name)
            notes.warn(
                f"The covariate column {name!r} is known only at the samples, so it was kriged first, which adds to "
                f"the standard error. If there is a raster of it, write column({name!r}, grid='FILE')."
            )

    def lacking(self, table: Any) -> list[str]:
        """Return the covariates' columns that targets with these attributes lack, and which are therefore kriged."""
        present = set() if table is None else set(map(folded, table.columns))
        return [name for name in self.data.columns if folded(name) not in present]

    def kriged_columns(self, targets: Targets) -> dict[str, Floats]:
        """Return the columns that some targets lack."""
        fitted = self.trend_of_columns(targets).columns
        return {name: each.kriging.predict(each.located(self.data.locate(targets)))[0] for name, each in fitted.items()}

    def trend_of_columns(self, targets: Targets) -> TrendOfColumns:
        """Return the trend at some targets, as a function of the columns that they lack."""
        columns = {name: self.column(name) for name in self.lacking(targets.table)}
        return TrendOfColumns(self.data, self.kriging, columns, targets)

    def column_errors(self, targets: Targets, block: Floats | EarthCells | None = None) -> ColumnErrors:
        """Return the errors of the trend at some targets, from kriging the columns that they lack."""
        trend = self.trend_of_columns(targets)
        return trend.errors(trend.estimates(block))

    def terms_at(self, targets: Targets, holes: Counter[str] | None = None) -> Floats:
        """Return the targets' named covariates, and count the causes of any missing."""
        return self.data.covariates_at(targets, self.kriged_columns(targets), holes)

    def warn_if_far(self, xy: Floats, notes: Notes) -> None:
        """Warn of targets so far from the samples that a wrong CRS is the likely cause."""
        samples, targets = self.data.coordinates(self.data.xy), self.data.coordinates(xy)
        corners = np.array(bounding_box(samples))
        outside = np.maximum(corners[0] - targets, targets - corners[1]).max(axis=1)
        if far := int(np.sum(outside > 2 * diagonal(corners))):
            notes.warn(
                f"{far:,} of {counted(len(xy), 'target')} lie{'s' * (far == 1)} far outside the samples, where the "
                "prediction is the trend alone. Check the targets' CRS and the order of their coordinates."
            )

    def with_trend(self, targets: Targets, terms: Floats, tally: Tally) -> Targets:
        """Return targets with the trend's columns, given their named covariates, and count those far outside."""
        tally.beyond += self.far_outside(terms)
        tally.lacking += self.data.covariates.lacking(terms)
        return targets.carrying(self.data.trend_columns(targets.xy, terms))

    def far_outside(self, terms: Floats) -> Counter[str]:
        """Count the places at which each named covariate is far outside its range at the samples."""
        low, high = self.data.term_range
        terms = terms[:, : len(low)]
        far = (terms < low - _FAR * (high - low)) | (terms > high + _FAR * (high - low))
        return Counter(dict(zip(self.data.covariates.plain.terms, far.sum(axis=0).tolist(), strict=True)))

    def locate(self, targets: Targets) -> Locations:
        """Return targets as the statistics see them, with the trend's columns if the effect of any drifts."""
        return self.kriging.carrying(self.data.locate(targets), targets.columns)

    def predict(self, targets: Targets, block: Floats | EarthCells | None = None) -> Distribution:
        """Return the distribution at targets that have their trend columns, or of the means over offsets from them."""
        at = self.locate(targets)
        distribution = self.distribution(
            targets.xy, at, *self.kriged(targets, block), self.column_errors(targets, block)
        )
        return self.honouring(distribution, at) if block is None else distribution

    def kriged(self, targets: Targets, block: Floats | EarthCells | None) -> tuple[Floats, Floats]:
        """Return the kriged mean and variance at some targets, or of blocks there."""
        return krige_cells(self.kriging, self.data, targets.xy, self.locate(targets), targets.columns, block)

    def distribution(
        self, xy: Floats, at: Locations, mean: Floats, variance: Floats, errors: ColumnErrors | None = None
    ) -> Distribution:
        """Return what a kriged mean and variance say about the value, with the ``errors`` of any kriged columns."""
        kriged = self.uncertainty.kriged(at, mean, variance)
        return self.uncertainty.of_value(errors.added_to(kriged) if errors else kriged, self.limits_at(xy))

    def limits_at(self, xy: Floats) -> Limits:
        """Return the limits at places in the working CRS. Where two rasters cross, the ceiling holds."""
        if not (own := self.uncertainty.limits).varies:
            return own
        floor, ceiling = (
            getattr(own, name) if (found := limit_at(self.data, name, xy)) is None else found for name in LIMITS
        )
        return replace(own, floor=np.minimum(floor, ceiling), ceiling=ceiling)

    def datum_at(self, xy: Floats) -> Floats | None:
        """Return the surface from which results are measured, if there is one."""
        datum = datum_of(self.data)[0]
        return None if datum is None else self.data.covariates.surface(datum.name, xy)

    def from_datum(self, values: Floats, datum: Floats | None) -> Floats:
        """Return values as results are given: less any datum, or that less them."""
        return values if datum is None else datum_of(self.data)[1] * (values - datum) + 0.0

    def relative(self, distribution: Distribution, datum: Floats | None) -> Distribution:
        """Do the same for a distribution."""
        return distribution if datum is None else Relative(distribution, datum, datum_of(self.data)[1])

    @cached_property
    def on_lines(self) -> OnLines:
        """What finds the targets that lie on the known lines."""
        lines = self.data.known
        assert lines is not None
        return OnLines(lines, self.data.locate(Targets(lines.xy)).coordinates, _ON_LINE * self.data.locate().extent)

    def honouring(self, distribution: Distribution, at: Locations) -> Distribution:
        """Hold targets that lie on a known line, a tie or a non-detect to that, which kriging does only roughly."""
        samples = self.kriging.samples
        if self.data.known and len(at):
            rows, values = self.on_lines(at.coordinates)
            low, high = np.full(len(at), -np.inf), np.full(len(at), np.inf)
            low[rows] = high[rows] = self.transform.back(self.transform.forward(values))
            if len(rows):
                own = rows[self.kriging.coincident(at[rows])[0]]
                low[own], high[own] = -np.inf, np.inf
                distribution = Limited(distribution, low, high, np.zeros(len(at)))
        if samples.intervals is None or not len(at):
            return distribution
        targets, rows = self.kriging.coincident(at)
        rows, low, high = samples.order[rows], np.full(len(at), -np.inf), np.full(len(at), np.inf)
        whole = self.kriging.kept_nugget(at[targets]) == self.regression.kernel.nugget(at[targets])
        exact = samples.censored[rows] & (samples.error_variance[rows] == 0) & whole
        low[targets[exact]], high[targets[exact]] = self.measured.bounds[rows[exact]].T
        return Limited(distribution, low, high, np.zeros(len(at))) if exact.any() else distribution

    def results(
        self,
        distribution: Distribution,
        columns: Floats,
        names: Collection[str],
        intervals: IntervalOptions,
        tally: Tally,
        datum: Floats | None,
    ) -> dict[str, Floats]:
        """Return the named results and the exceedances, measured from any ``datum``."""
        transform, results = self.transform, statistics_of(self.relative(distribution, datum), intervals, names)
        prediction, std_error = results["prediction"], results["std_error"]
        if "trend" in names:
            results["trend"] = self.from_datum(
                transform.back(self.kriging.trend_at(columns, with_design=False)[0]), datum
            )
        if "applicability" in names:
            results["applicability"] = self.applicability(columns[:, len(self.data.names) :]) + 0 * prediction
        known = ~np.isnan(columns).any(axis=1)
        if datum is not None:
            tally.holes[NO_DATUM] += int(np.sum(known & np.isnan(datum)))
            known, prediction = known & ~np.isnan(datum), datum + datum_of(self.data)[1] * prediction
        window = "too few neighbours" + (", or too alike, for a local trend" if self.kriging.search.local_trend else "")
        tally.holes[window] += int(np.sum(np.isnan(prediction) & known))
        if np.isinf(std_error).any():
            raise InputError(
                f"Far from the samples the {transform.name} transform gives infinite values. "
                "Use a lower `trend`, or keep to the sampled area with `mask='hull'`."
            )
        tally.overshoot += self._overshoot(prediction, columns)
        if self.data.all_positive:
            tally.negative += int(np.sum(prediction < 0))
        return {name: results[name] for name in (*names, *map(exceed_name, intervals.exceed))}

    def _overshoot(self, prediction: Floats, columns: Floats) -> Counter[str]:
        """Count predictions far beyond all samples, by the limit that would stop them. A trend may go there."""
        (low, high), (least, most), found = *self._extremes, Counter[str]()
        margin, limits = _OVERSHOOT * (high - low), self.uncertainty.limits
        for name, side, value, residual, limit in (
            ("floor", -1, low, least, limits.floor),
            ("ceiling", 1, high, most, limits.ceiling),
        ):
            # Below a non-detect's limit is where the map should go.
            if np.isinf(limit).all() and margin and not (self.data.readings.censoring == side).any():
                rows = np.flatnonzero(side * (prediction - value) > margin)
                trend = self.transform.back(self.kriging.trend_at(columns[rows])[0])
                found[name] = int(np.sum(side * (prediction[rows] - trend - residual) > margin))
        return found

    @cached_property
    def _extremes(self) -> list[tuple[float, float]]:
        columns = self._at_samples(None)
        if (known := self.regression.known) is not None:
            values, trend = map(self.transform.back, (known.values, self.kriging.trend_at(known.trend_columns)[0]))
            columns = {
                "value": np.append(columns["value"], values),
                "residual": np.append(columns["residual"], values - trend),
            }
        return [(float(columns[name].min()), float(columns[name].max())) for name in ("value", "residual")]

    def at_samples(self) -> dict[str, Floats]:
        """Return each sample's value, trend and their difference, in the value's own units and from any datum."""
        return self._at_samples(self.datum_at(self.data.xy))

    def _at_samples(self, datum: Floats | None) -> dict[str, Floats]:
        values = self.from_datum(self.measured.values, datum)
        trend = self.from_datum(
            self.transform.back(self.kriging.trend_at(self.kriging.samples.trend_columns)[0]), datum
        )
        return {"value": values, "trend": trend, "residual": values - trend}


def measured_from(model: FittedModel, options: Options) -> FittedModel:
    """Return the model whose results are measured from any datum that the options give."""
    check_datum(model.transform.name, options)
    given = Options().updated(**options.given_in(DatumOptions))
    return replace(model, data=with_surfaces(model.data, given, Notes())) if given.given else model
