"""From a transform's name to the transform, with its parameters fitted to the samples."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from geokrige.errors import InputError, counted
from geokrige.regression.likelihood.densities import VecchiaDensity
from geokrige.regression.observations import Observations
from geokrige.regression.readings import Readings
from geokrige.regression.selection.fitter import Fitter
from geokrige.regression.selection.in_space import InSpace
from geokrige.regression.transforms.normal_score import NormalScore
from geokrige.regression.transforms.transform import BoxCox, Indicator, Log, Logit, Sqrt, Transform, is_tie
from geokrige.regression.trend.gls import whiten
from geokrige.runtime.arrays import Floats
from geokrige.variogram.kernels.stationary import VariogramKernel
from geokrige.variogram.notation import parse_spec

TRANSFORMS: dict[str, Callable[..., Transform]] = {
    kind.name: kind for kind in (Transform, Log, Sqrt, Logit, BoxCox, NormalScore, Indicator)
}


def fit_transform(name: str, samples: Observations, readings: Readings) -> Transform:
    """Return the named transform for these untransformed samples and their readings, or say why they cannot take it."""
    values = readings.values
    check_domain(name, values)
    if name in ("normal-score", "boxcox") and len(np.unique(values[readings.censoring == 0])) < 3:
        raise InputError(f"`transform='{name}'` needs at least 3 different measured values. Use `transform='none'`.")
    if name == "normal-score":
        return NormalScore.of(values, readings.censoring)
    if name == "sqrt":
        return Sqrt(bool(is_tie(np.sum(values == 0), len(values))))
    return _fit_box_cox(samples) if name == "boxcox" else TRANSFORMS[name]()


def check_domain(name: str, values: Floats) -> None:
    """Refuse values that a transform cannot take, with their count and a way on."""
    if name in ("log", "boxcox") and (bad := int((values <= 0).sum())):
        other = "`transform='sqrt'` or normal-score" if values.min() == 0 else "`transform='normal-score'`"
        raise InputError(
            f"`transform='{name}'` needs values above zero, but {bad:,} of {len(values):,} are zero or negative. "
            f"Use {other}; or, if they are codes for missing, name them with `nodata`."
        )
    if name == "sqrt" and (bad := int((values < 0).sum())):
        raise InputError(f"`transform='sqrt'` cannot take {counted(bad, 'negative value')}. Use normal-score.")
    if name == "logit" and (bad := int(((values <= 0) | (values >= 1)).sum())):
        raise InputError(
            f"`transform='logit'` needs shares strictly between 0 and 1, but {bad:,} of {len(values):,} are not. "
            "Divide percentages by 100, or use `transform='normal-score'`."
        )


def _fit_box_cox(samples: Observations) -> BoxCox:
    """Pick the likeliest power (Box and Cox 1964) from 0 to 2; below 0 the back-transformed mean is infinite.

    With the geometric mean as the unit the Jacobian is constant, so the likeliest power has the least squares.
    """
    unit = float(np.exp(np.log(samples.values).mean()))
    samples = samples.subset(samples.shuffled()[:2000])
    samples = replace(samples, error_variance=np.zeros(len(samples)), mean=None)
    trials = [BoxCox(round(power, 2), unit) for power in np.linspace(0, 2, 41).tolist()]
    columns = np.column_stack([*(trial.forward(samples.values) for trial in trials), samples.design])

    def least_squares(matrix: Floats) -> int:
        y, x = np.hsplit(matrix, [len(trials)])
        return int(np.argmin(np.sum((y - x @ np.linalg.lstsq(x, y)[0]) ** 2, axis=0)))

    pilot = replace(samples, values=columns[:, least_squares(columns)])
    fitter, spec = Fitter(VecchiaDensity(pilot, 1000, 10, pilot.locations.coordinates)), parse_spec("exponential")
    fitted = InSpace(fitter, spec).multistart(spec, tolerance=0.01)
    kernel = VariogramKernel.over(fitted.variogram, pilot.locations)
    return trials[least_squares(whiten(pilot, kernel, columns)[0])]
