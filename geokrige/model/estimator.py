"""`fit` and `Model.predict` behind scikit-learn's interface. Only `geokrige.KrigingRegressor` imports this."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from geokrige.errors import InputError, choices_hint
from geokrige.gis.tables.columns import folded
from geokrige.model.fitting import fit
from geokrige.runtime.arrays import Floats

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("KrigingRegressor needs scikit-learn 1.6 or later: pip install -U scikit-learn") from error

_USES = {"learn": "learn_from", "linear": "covariates"}

# The table's own columns, those that a prediction adds, and the trend's first term.
_TAKEN = {"x", "y", "value", "geometry", "prediction", "std_error", "lower", "upper", "intercept"}


class KrigingRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Kriging as a scikit-learn estimator. The first two columns of X are x and y, and any others are covariates.

    Parameters
    ----------
    variogram : str or Variogram
    trend : {"constant", "linear", "quadratic", "cubic"}
        A polynomial in the coordinates.
    covariates : {"learn", "linear"}
        Whether further columns are learnt from, as by ``learn_from``, and may then hold NaN; or get a coefficient each.
    crs : str, int or CRS
        Of the coordinates, as in "EPSG:4326" for longitude and latitude. By default they are taken as they stand.
    options : mapping, optional
        Any other keywords of `geokrige.fit`, as in ``{"transform": "log"}``.

    Attributes
    ----------
    model_ : Model
    """

    def __init__(
        self,
        *,
        variogram: Any = "auto",
        trend: str = "constant",
        covariates: str = "learn",
        crs: Any = "local",
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.variogram = variogram
        self.trend = trend
        self.covariates = covariates
        self.crs = crs
        self.options = options

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.covariates == "learn"
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model to numbers X of shape (n, 2 + covariates) and y of shape (n,)."""
        if self.covariates not in list(_USES):
            raise InputError(f"covariates={self.covariates!r} is not known. {choices_hint(self.covariates, _USES)}")
        X, y = validate_data(self, X, y, y_numeric=True, ensure_min_samples=2, ensure_min_features=2, **self._checks())
        table, more = self._table(X), dict(self.options or {})
        own = {"x": "x", "y": "y", "id": "none", "crs": self.crs, "variogram": self.variogram, "trend": self.trend}
        own[_USES[self.covariates]] = dict.fromkeys(table.columns[2:]) or None
        if taken := more.keys() & {*own, *_USES.values(), "value"}:
            raise InputError(
                f"KrigingRegressor sets `{min(taken)}` from X or its own parameters. Drop it from options."
            )
        self.model_ = fit(table.assign(value=y), "value", **own, **more)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """Return the predictions, and with ``return_std`` their standard errors too."""
        check_is_fitted(self)
        found = self.model_.predict(self._table(validate_data(self, X, reset=False, **self._checks())))
        prediction, error = (found[name].to_numpy(float, copy=True) for name in ("prediction", "std_error"))
        return (prediction, error) if return_std else prediction

    def _checks(self) -> dict[str, Any]:
        return {"dtype": np.float64, "ensure_all_finite": "allow-nan" if self.covariates == "learn" else True}

    def _table(self, X: Floats) -> pd.DataFrame:
        """Name the columns. A DataFrame's covariates keep their names, if those are plain words that are free."""
        if np.isnan(X[:, :2]).any():
            raise InputError("The first two columns of X are the coordinates, and hold NaN. Leave those rows out.")
        names = list(getattr(self, "feature_names_in_", ()))[2:]
        free = {folded(name) for name in names if name.isidentifier()} - _TAKEN
        if len(free) < X.shape[1] - 2:
            names = [f"column_{number}" for number in range(2, X.shape[1])]
        return pd.DataFrame(X, columns=["x", "y", *names])
