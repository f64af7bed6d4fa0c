"""A learned trend in ``model.json``: plain numbers, from which it predicts with no library of machine learning.

The covariates' scales and ranks are not among them, since those follow from the samples' terms.
"""

from typing import Any

import numpy as np

from geokrige.model.data.model_data import ModelData
from geokrige.regression.learned.forest import Forest
from geokrige.regression.learned.trend import LearnedTrend

_COLUMNS = ("relevance", "centres", "scale", "matrix", "weights")
_NODES = ("roots", "columns", "jumps")


def tables(learned: LearnedTrend | None) -> dict[str, dict[str, Any]]:
    """Return the tables of the columns and of the trees."""
    if learned is None:
        return {}
    trees = {name: getattr(learned.forest, name) for name in (*_NODES, "numbers")}
    return {
        "learned_columns": {name: np.asarray(getattr(learned, name)) for name in _COLUMNS},
        "learned_trees": {"bags": learned.forest.bags.astype(int), **trees},
    }


def read(stored: dict[str, Any], data: ModelData) -> LearnedTrend | None:
    """Read them back. Raise ValueError if they are damaged."""
    if not data.covariates.learned:
        return None
    predictors, trees = data.predictors, stored["learned_trees"]
    roots, columns, jumps = (np.array(trees[name], np.intp) for name in _NODES)
    bags, numbers = np.array(trees["bags"], bool), np.array(trees["numbers"], float)
    relevance, centres, scale, matrix, weights = (np.array(stored["learned_columns"][n], float) for n in _COLUMNS)
    # The compiled walk checks no index, so every branch must stay inside its own tree.
    sizes = np.diff(roots, append=len(jumps))
    if not (
        columns.shape == jumps.shape == numbers.shape == (len(jumps),)
        and bags.shape[1:] == roots.shape
        and roots[0] == 0
        and (sizes > 0).all()
        and ((jumps >= 0) & (np.arange(len(jumps)) + jumps < np.repeat(roots + sizes, sizes))).all()
        and ((columns >= 0) & (columns < predictors.table.shape[1])).all()
        and not bags.all(axis=1).any()
        and all(np.isfinite(each).all() for each in (numbers, relevance, centres, matrix, weights))
        and scale > 0
    ):
        raise ValueError("its learned trend does not add up")
    places = np.unique(predictors.split(predictors.table)[1], axis=0)
    forest = Forest(places, bags, roots, columns, jumps, numbers)
    return LearnedTrend(predictors, forest, relevance, centres, float(scale), matrix, weights)
