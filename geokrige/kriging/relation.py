"""Whether a secondary has anything to do with the value, before any coregionalisation is fitted."""

import numpy as np
from scipy.special import stdtr

from geokrige.kriging.kriging import Kriging
from geokrige.regression.fit import regression_of
from geokrige.regression.observations import Observations
from geokrige.regression.selection.selector import rough_fit
from geokrige.regression.trend.gls import whiten
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Floats
from geokrige.variogram.kernels.kernel import Kernel
from geokrige.variogram.locations import Locations
from geokrige.variogram.spec import Spec


def chances_unrelated(samples: Observations, kernel: Kernel, axis: str) -> Floats:
    """Return for each secondary the p-value of its being independent of the value, whose own kernel is given.

    It is kriged to the samples and tried there as a covariate, by GLS, which allows for two smooth fields being alike
    by chance. Far from its readings that covariate fades, so samples there do not dilute the test. It is tried with
    its nugget and without; and since one secondary may matter only beside another, alone and with all.
    """
    (own, *others), count = samples.each, samples.variables - 1
    near = [column for one in others for column in _kriged(one, own.locations, axis)]
    whitened = whiten(own, kernel, np.column_stack([*near, own.less_learned, own.design]))[0]
    tried, (y,), design = np.split(whitened.T, [len(near), len(near) + 1])
    chances = np.empty((2, len(near)))
    for i, column in enumerate(tried):
        rest = np.delete(tried[i % 2 :: 2], i // 2, axis=0)
        chances[:, i] = _chance(y, column, design), _chance(y, column, np.vstack([design, rest]))
    # The least of several tests counts double, unless they are one test: a single secondary at places of its own.
    tests = 1 if count == 1 and (near[0] == near[1]).all() else 2
    return np.asarray(np.minimum(tests * chances.min(axis=0).reshape(-1, 2).min(axis=1), 1))


def _kriged(one: Observations, targets: Locations, axis: str) -> Floats:
    """Return a variable's standardised residuals at some places (2, m): with the nugget, and smooth."""
    if (spread := one.ols_residuals.std()) <= 1e-10 * one.values.std() or not spread:
        return np.zeros((2, len(targets)))
    errors = np.sqrt(one.noise) / spread
    residuals = Observations.of(one.locations, one.ols_residuals / spread, errors=errors, mean=0.0)
    regression = regression_of(residuals, rough_fit(residuals, Spec(axis=axis)))
    neighbors = sizes.NEIGHBORS_IN_PASSING if len(one) > sizes.MOST_EXACT_IN_PASSING else None
    kriging = Kriging(regression, filter_nugget=True, neighbors=neighbors)
    found = np.tile(kriging.predict(targets)[0], (2, 1))
    at, rows = kriging.coincident(targets)
    found[0, at] = kriging.system.columns[rows, 0]
    return found


def _chance(y: Floats, x: Floats, given: Floats) -> float:
    """Return the two-sided p-value of the slope of y on x, after the rows of ``given``."""
    both = np.column_stack([y, x])
    left_y, left_x = (both - given.T @ np.linalg.lstsq(given.T, both)[0]).T
    if (freedom := len(y) - len(given) - 1) < 1 or left_x @ left_x <= 1e-12 * (x @ x) or not left_y.any():
        return 1.0
    explained = min((left_x @ left_y) ** 2 / (left_x @ left_x) / (left_y @ left_y), 1 - 1e-15)
    return float(2 * stdtr(freedom, -np.sqrt(freedom * explained / (1 - explained))))
