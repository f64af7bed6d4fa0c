"""Choosing how many metres along a channel count as one across it.

The likelihood is ruled by close pairs, which in a survey by sections all lie across the channel. So each stretch is
scored by how well it predicts whole sections from the others.
"""

from collections.abc import Callable

import numpy as np

from geokrige.errors import InputError
from geokrige.kriging.kriging import Kriging
from geokrige.options import BinOptions, ModelOptions
from geokrige.regression.fit import regress
from geokrige.regression.observations import Observations
from geokrige.regression.outliers import gross_outliers
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.notes import Notes, silenced
from geokrige.runtime.progress import tracked
from geokrige.variogram.locations import Locations
from geokrige.variogram.spec import Spec

STRETCHES = (3.0, 5.0, 10.0, 17.0, 30.0, 55.0, 100.0, 170.0, 300.0)
#: What is taken where the samples cannot tell.
USUAL_STRETCH = 10.0
_MOST_SAMPLES, _MOST_IN_GROUP, _RUNS, _LEAST_SAMPLES = 900, 40, 3, 8


def best_stretch(
    located: Callable[[float], Locations], values: Floats, along: Floats, groups: Integers, spec: Spec
) -> float | None:
    """Return the stretch with the least RMSE when each group is left out, or None if the samples cannot tell.

    ``located`` gives the samples' locations under a stretch. Those of the group -1 are never left out.
    """
    if len(values) < _LEAST_SAMPLES or groups.max() < 2 or not np.ptp(values):
        return None
    rows = _thinned(along, groups)
    rows = np.delete(rows, gross_outliers(Observations.of(located(USUAL_STRETCH)[rows], values[rows])))
    scored, errors = np.flatnonzero(groups[rows] >= 0), []
    for stretch in tracked(STRETCHES, "Choosing the stretch", len(STRETCHES)):
        try:
            with silenced():
                samples = Observations.of(located(stretch)[rows], values[rows])
                kriging = Kriging(regress(samples, spec, ModelOptions(), BinOptions(), Notes()), search="global")
                mean = kriging.leave_groups_out(groups[rows][samples.order], scored)[0]
            errors.append(np.sqrt(np.mean((mean - values[rows[scored]]) ** 2)))
        except InputError:  # the fit itself reports what is wrong with the samples or the variogram
            errors.append(np.nan)
    if np.isnan(errors).all() or np.nanmax(errors) <= np.nanmin(errors) * (1 + 1e-6):
        return None
    return STRETCHES[int(np.nanargmin(errors))]


def _thinned(along: Floats, groups: Integers) -> Integers:
    """Return few enough rows for exact solves. Whole runs of sections are kept, so the gaps stay the survey's own."""
    rows = np.random.default_rng(0).permutation(len(along))
    if len(rows) <= _MOST_SAMPLES:
        return np.sort(rows)
    rows = rows[np.argsort(groups[rows], kind="stable")]
    rank = np.arange(len(rows)) - np.searchsorted(groups[rows], groups[rows])
    most = max(_MOST_IN_GROUP, _MOST_SAMPLES // (2 * groups.max() + 2))
    rows = rows[rank < np.where(groups[rows] < 0, _MOST_SAMPLES // 2, most)]
    parts = np.array_split(rows[np.argsort(along[rows], kind="stable")], _RUNS)
    size = _MOST_SAMPLES // _RUNS
    return np.sort(np.concatenate([part[max(len(part) - size, 0) // 2 :][:size] for part in parts]))
