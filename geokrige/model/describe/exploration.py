"""Looking at a trend's residuals: their empirical variogram, which needs no fit, and the plots of a fit."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from geokrige.errors import InputError, choices_hint
from geokrige.gis.tables.ids import id_field, row_labels
from geokrige.model.data.model_data import ModelData
from geokrige.model.describe.learned import leading_effects
from geokrige.model.describe.summary import subject
from geokrige.model.describe.variables import binned, semivariance_of
from geokrige.model.fit.fitted import FittedModel
from geokrige.options import BinOptions, PairOptions
from geokrige.options.units import to_metres
from geokrige.plots.effects import plot_effects, size_for
from geokrige.regression.observations import Observations
from geokrige.runtime import sizes
from geokrige.runtime.notes import Notes
from geokrige.variogram import EmpiricalVariogram, variogram_cloud
from geokrige.variogram.empirical.along_axis import MOST_PAIRS, axis_variogram, lag_edges
from geokrige.variogram.empirical.bins import default_cutoff, variogram_at
from geokrige.variogram.kernels.kernel import Kernel
from geokrige.variogram.network import Network

_PLOTTED = 100_000  # pairs at each lag along an axis


def bins_in_metres(bins: BinOptions, local: bool) -> BinOptions:
    """Return the options of the bins with plain numbers for distances."""
    cutoff, width = (None if d is None else to_metres(d, local=local) for d in (bins.cutoff, bins.lag_width))
    return replace(bins, cutoff=cutoff, lag_width=width)


def residual_variogram(
    samples: Observations,
    bins: BinOptions,
    pairs: PairOptions,
    local: bool,
    notes: Notes,
    most: int = sizes.MOST_PAIRED,
    kernel: Kernel | None = None,
) -> EmpiricalVariogram:
    """Bin the pairs of least-squares residuals. With a time or a depth, add what any ``kernel`` expects of each bin."""
    bins = bins_in_metres(bins, local)
    if samples.locations.axis is not None:
        chosen = bins.changed() | pairs.changed()
        found, whole = axis_variogram(samples.locations, samples.ols_residuals, **chosen, kernel=kernel)
        if not whole:
            notes.say(
                f"Approximation: the empirical variogram has at most {MOST_PAIRS:,} random pairs at each lag.",
                "approximation",
            )
        return found
    rows = samples.shuffled()[: min(most, sizes.MOST_PAIRED_SLOWLY) if pairs.directions or pairs.covariogram else most]
    if len(rows) < len(samples):
        notes.say(
            f"Approximation: the empirical variogram has the pairs of {len(rows):,} random samples.", "approximation"
        )
    settings = {"cutoff": default_cutoff(samples.locations.coordinates) or None, **bins.changed(), **pairs.changed()}
    return variogram_at(samples.locations[rows], samples.ols_residuals[rows], **settings)


def residual_cloud(samples: Observations, labels: Any, bins: BinOptions, local: bool) -> dict[str, Any]:
    """Return columns with a row for each pair: its two samples, their distance, any lag, and their semivariance."""
    cutoff, ids = bins_in_metres(bins, local).cutoff, id_field(labels).get("id")
    pairs, distance, semivariance = variogram_cloud(
        samples.locations.coordinates, samples.ols_residuals, cutoff=None if cutoff is None else float(cutoff)
    )
    return {
        "first": row_labels(labels)[pairs[:, 0]],
        "second": row_labels(labels)[pairs[:, 1]],
        **({} if ids is None else {"first_id": ids[pairs[:, 0]], "second_id": ids[pairs[:, 1]]}),
        "distance": distance,
        **({} if (axis := samples.locations.axis) is None else {"lag": np.ptp(axis[pairs], axis=1)}),
        "semivariance": semivariance,
    }


def secondary_plots(model: FittedModel) -> dict[str, Callable[[Any], Any]]:
    """Return by title what draws each secondary's own variogram, and its cross variogram with the value."""
    variogram, value = model.regression.variogram, subject(model.data, model.transform)
    if not variogram.matrices:
        return {}
    from geokrige.plots.statistics import plot_among

    plots: dict[str, Callable[[Any], Any]] = {}
    for i, one in enumerate(model.data.in_use, 1):
        for first, title in ((i, f"variogram of {one.label}"), (0, f"cross variogram of {value} and {one.label}")):
            bins, curve = binned(model, first, i), partial(semivariance_of, variogram, first, i)
            plots[title] = partial(plot_among, bins=bins, curve=curve, cross=not first, local=model.data.local)
    return plots


def axis_plots(data: ModelData, bins: EmpiricalVariogram, name: str) -> dict[str, Callable[[Any], Any]]:
    """Return what draws the "variogram" among places, and under the axis's name that along it."""
    from geokrige.plots.along_axis import LagUnit, plot_by_distance, plot_by_lag

    assert data.axis is not None
    edges = lag_edges(Network.of(data.locate()))
    lags = LagUnit.suiting(data.axis.name, data.axis.dated, edges[-1])
    return {
        "variogram": partial(plot_by_distance, edges=edges, local=data.local, bins=bins, lags=lags, name=name),
        data.axis.name: partial(plot_by_lag, bins=bins, lags=lags, name=name),
    }


def plot_fit(model: FittedModel, kind: str, ax: Any) -> Any:
    """Draw one of `Model.plot`'s plots. Return the Axes."""
    from geokrige.plots.figures import given_or_new

    if kind == "effects":
        effects = leading_effects(model)
        if ax is None:
            ax = given_or_new(None)
            ax.figure.set_size_inches(size_for(len(effects)))
        return plot_effects(ax, effects, subject(model.data, model.transform))
    return fit_drawing(model, kind)(given_or_new(ax))


def fit_drawing(model: FittedModel, kind: str) -> Callable[[Any], Any]:
    """Return what draws a plot of the residuals on an Axes. It holds only what is shown, not the model."""
    from geokrige.plots import statistics

    axis, more = model.data.axis, ("effects",) * bool(model.data.covariates.learned)
    if kind not in (kinds := ("variogram", "correlogram", "quantiles", *([axis.name] if axis else []))):
        raise InputError(f"There is no plot {kind!r}. {choices_hint(kind, kinds + more)}")
    local = model.data.local
    if kind == "quantiles":
        return statistics.quantile_drawing(model.diagnostics.whitened)
    if kind == "correlogram":
        before, after = model.diagnostics.before.correlogram, model.diagnostics.after.correlogram
        return statistics.correlogram_drawing(before, after, local=local)
    # The residuals of the model's own trend, and where it has a direction, along and across that.
    samples, variogram = model.regression.samples, model.regression.variogram
    residuals = replace(
        samples.learning(None),
        values=model.regression.trend.residuals(samples),
        covariates=samples.covariates[:, :0],
        names=(),
    )
    if axis:
        bins = axis_variogram(samples.locations, residuals.values, kernel=model.regression.kernel, most=_PLOTTED)[0]
        return axis_plots(model.data, bins, subject(model.data, model.transform))[kind]
    turned = [s.azimuth for s in variogram.structures if s.ratio != 1][:1]
    pairs = PairOptions(directions=(turned[0], (turned[0] + 90) % 180), tolerance=25) if turned else PairOptions()
    bins = residual_variogram(residuals, BinOptions(), pairs, local, Notes(), sizes.MOST_PLOTTED)
    name = subject(model.data, model.transform)
    return statistics.variogram_drawing(bins, variogram, name, local=local)
