"""How well each held-out sample was predicted."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from geokrige.kriging.censoring import truncated_moments
from geokrige.regression.observations import Observations
from geokrige.runtime.arrays import Floats
from geokrige.uncertainty.distribution import Distribution


@dataclass(frozen=True, eq=False)
class Measured:
    """Samples to compare predictions with.

    Attributes
    ----------
    values : array (n,)
        In the value's own units.
    bounds : array (n, 2)
        What the true value lies between: the value itself, but for a non-detect.
    scaled : Observations
        The same samples on the kriged scale.
    """

    values: Floats
    bounds: Floats
    scaled: Observations

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(self.values[rows], self.bounds[rows], self.scaled.subset(rows))


def score_each(measured: Measured, predicted: Distribution, kriged: Distribution, level: float) -> dict[str, Floats]:
    """Return columns with a row for each sample. ``kriged`` is the prediction on the kriged scale, before any limits.

    A non-detect is missed only by how far a prediction lies beyond its limit.
    """
    (prediction, std_error), (low, high) = predicted.moments(), measured.bounds.T
    samples, (mean, deviation) = measured.scaled, kriged.moments()
    with np.errstate(divide="ignore", invalid="ignore"):
        exact = samples.values == mean
        z = np.where(exact, 0, (samples.values - mean) / deviation)
        squares, surprise = z**2, np.where(exact, 0, kriged.score(samples.values))
        if samples.intervals is not None:
            rows = samples.censored
            z[rows], spread = truncated_moments(*((samples.intervals[rows].T - mean[rows]) / deviation[rows]))
            squares[rows] = z[rows] ** 2 + spread
            surprise[rows] = np.clip(0, *(kriged[rows].score(end) for end in samples.intervals[rows].T))
    inside = (predicted.quantile((1 - level) / 2) <= high) & (predicted.quantile((1 + level) / 2) >= low)
    return {
        "value": measured.values,
        "low": low,
        "high": high,
        "prediction": prediction,
        "std_error": std_error,
        "residual": np.clip(prediction, low, high) - prediction,
        "z_score": z,
        "z_squared": squares,
        "surprise": surprise,
        "inside": np.where(np.isnan(prediction), np.nan, inside),
        "crps": predicted.crps(np.clip(predicted.at(0.0), low, high)),
    }


def summarised(columns: dict[str, Floats]) -> dict[str, Any]:
    """Return n, rmse, mae, bias, msdr, coverage and crps over the samples that have a prediction."""
    scored = np.isfinite(columns["prediction"])
    residuals = columns["residual"][scored]
    each = {"msdr": "z_squared", "coverage": "inside", "crps": "crps"}
    return {
        "n": len(residuals),
        "rmse": float(np.sqrt(np.mean(residuals**2))),
        "mae": float(np.mean(np.abs(residuals))),
        "bias": float(np.mean(-residuals)),
        **{name: float(columns[column][scored].mean()) for name, column in each.items()},
    }
