"""Choosing among variograms by their error at a map's distances, where close pairs rule the likelihood."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from geokrige.errors import InputError
from geokrige.kriging.censoring import conditioned
from geokrige.kriging.kriging import Kriging
from geokrige.regression.fit import Regression, refitted
from geokrige.runtime.notes import Notes
from geokrige.validation.map_distances import CLOSE_PAIRS_RULE, Gaps, probes_among
from geokrige.variogram.kernels.stationary import VariogramKernel
from geokrige.variogram.model import Variogram

_LEAST_SAMPLES = 100
# As in the likelihood's ranking, a rival must clearly beat the isotropic exponential. Readings that were smoothed
# along their lines give smooth rivals an edge of up to this much, which the map between the lines does not get.
_CLEARLY = 0.85


def chosen_for_the_map(regression: Regression, notes: Notes) -> Regression:
    """Return the regression, or that of a rival in its ranking which predicts better between lines or clusters."""
    if (
        not regression.ranking
        or len(regression.samples) < _LEAST_SAMPLES
        or regression.samples.locations.axis is not None
    ):
        return regression
    system = Kriging(regression, search="smooth").system
    places = system.locations.coordinates
    probes, tree = probes_among(system.locations), cKDTree(places, balanced_tree=False, compact_nodes=False)
    reach = float(np.median(tree.query(probes)[0]))
    if reach < CLOSE_PAIRS_RULE * np.median(tree.query(places[:: len(places) // 2000 + 1], [2])[0]):
        return regression
    gaps, noise = Gaps.like(places, probes, widen=True), regression.samples.noise[regression.samples.order]
    # A stand-in for an interval counts for as much as it knows.
    weights = 1 / (1 + noise[gaps.rows] / regression.samples.values.var())

    def error_of(variogram: Variogram) -> float:
        kernel = VariogramKernel.over(variogram, system.locations)
        try:
            errors = gaps.errors(replace(system, kernel=kernel, noise=variogram.nugget + noise))[0]
        except (InputError, np.linalg.LinAlgError):
            return np.inf
        plain = [(s.family, s.ratio) for s in variogram.structures] == [("exponential", 1)]
        return float(np.sqrt(np.nanmean(weights * errors**2))) * (_CLEARLY if plain else 1)

    first = replace(regression.ranking[0], variogram=regression.variogram)
    rivals = [first, *(c for c in regression.ranking[1:] if c.variogram.structures)]
    best = min(rivals, key=lambda candidate: error_of(candidate.variogram))
    if best is first:
        return regression
    notes.say(
        "Most of the map is much farther from the samples than they are from each other, so the variogram was chosen "
        "by its error at those distances, not by its likelihood."
    )
    kernel = VariogramKernel.over(best.variogram, regression.samples.locations)
    ranking = (best, *(c for c in regression.ranking if c is not best))
    return conditioned(replace(refitted(regression, under=kernel), fitted_count=best.parameters, ranking=ranking))
