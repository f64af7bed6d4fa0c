"""Fitting a variogram to the bins of an empirical one, by least squares."""

import numpy as np

from geokrige.errors import InputError, counted
from geokrige.options import ModelOptions
from geokrige.runtime.arrays import Floats
from geokrige.variogram.empirical.bins import EmpiricalVariogram
from geokrige.variogram.model import Variogram
from geokrige.variogram.notation import parse_spec
from geokrige.variogram.parameters import Parameters, starts_in_space
from geokrige.variogram.spec import Spec
from geokrige.variogram.validity import check_sills


def fit_curve(bins: EmpiricalVariogram, variogram: str | Spec, *, weighting: str = "pairs-distance") -> Variogram:
    """Fit the open parameters of a variogram. The search starts from many points, so none need be given.

    Parameters
    ----------
    bins : EmpiricalVariogram
        With three directions or more, if anisotropy is to be fitted.
    variogram : str
        Notation, such as ``"spherical"``.
    weighting : {"pairs-distance", "pairs", "cressie", "equal"}
        The weight of a bin: pairs / distance^2, pairs, pairs / model^2, or none.
    """
    from scipy.optimize import least_squares

    spec = variogram if isinstance(variogram, Spec) else parse_spec(variogram)
    if not spec.products or spec.axis or spec.variables > 1 or any(piece.of for piece in spec.pieces):
        raise InputError(
            "Only a family, or a sum of products in space, can be fitted to bins, as in nugget + spherical. Fit any "
            "other by likelihood, with `method='reml'`."
        )
    check_sills(spec)
    weighting = ModelOptions(weighting=weighting).weighting
    if len(bins.distance) < max(spec.free_count, 1):
        raise InputError(
            f"The empirical variogram has {counted(len(bins.distance), 'bin')}, too few to fit "
            f"{counted(spec.free_count, 'parameter')}. Give a longer `cutoff`, or use `method='reml'`."
        )
    if bins.azimuth is None and any({"azimuth", "ratio"} & set(piece.free) for piece in spec.pieces):
        raise InputError("Anisotropy cannot be fitted to bins without directions. Ask for directions.")
    parameters = Parameters(spec, 3 * bins.distance.max(), float(bins.semivariance.mean()) or 1.0)
    if not spec.free_count:
        return parameters.variogram(np.empty(0))

    def residuals(vector: Floats) -> Floats:
        return misfit(bins, parameters.variogram(vector), weighting)

    starts = parameters.vectors(starts_in_space(spec, parameters.extent, parameters.variance))
    starts.sort(key=lambda start: float(np.sum(residuals(start) ** 2)))
    limits = {"bounds": tuple(parameters.bounds.T), "ftol": 1e-12, "xtol": 1e-10, "gtol": 1e-12}
    fits = [least_squares(residuals, start, max_nfev=200, **limits) for start in starts[:6]]
    return parameters.variogram(min(fits, key=lambda fit: fit.cost).x)


def misfit(bins: EmpiricalVariogram, variogram: Variogram, weighting: str) -> Floats:
    """Return each bin's weighted difference from the variogram, without units."""
    if bins.azimuth is None:
        curve = variogram(bins.distance)
    else:
        curve = np.empty(len(bins.distance))
        for azimuth in np.unique(bins.azimuth):
            curve[bins.azimuth == azimuth] = variogram(bins.distance[bins.azimuth == azimuth], azimuth)
    unit = bins.semivariance.mean() or 1.0
    weights = np.ones(len(curve)) if weighting == "equal" else bins.pairs.astype(float)
    if weighting == "pairs-distance":  # a bin of coincident samples alone has no distance to weigh by
        weights = weights / np.where(bins.distance > 0, bins.distance, np.inf) ** 2
    if weighting == "cressie":
        unit = np.maximum(curve, 1e-12 * unit)
    weighted: Floats = np.sqrt(weights / weights.sum()) * (bins.semivariance - curve) / unit
    return weighted
