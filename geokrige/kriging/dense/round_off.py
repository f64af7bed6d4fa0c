"""Where single precision serves a box's form. It is twice as fast. `form_loop` compiles this as it stands."""

import math

_SINGLE = 4 * 2.0**-24  # the round-off of a long sum in single precision, against the length of its terms
_SELDOM = 0.05  # few targets have less than this share of the variance of their box's mean
_WIDEST_SILL = 1e12  # beyond it or its inverse, products could leave the range of single precision


def most_explained(in_variance: float, in_columns: float, at_mean: float, prior: float, allowed: float) -> float:
    """Return the explained variance below which single precision serves a target; -inf if that would be too few.

    Its round-off may move the columns and the standard error by ``allowed``, in roots of the variance ``prior`` or in
    ten standard errors if that is less. The terms of the form have about the sum of squares ``in_variance``, and those
    of the largest column ``in_columns``. ``at_mean`` is the explained variance where the features are zero.
    """
    if not (allowed and 1 / _WIDEST_SILL < prior < _WIDEST_SILL):
        return -math.inf
    of_variance, root = _SINGLE * math.sqrt(2 * in_variance) / allowed, math.sqrt(prior)
    of_columns = _SINGLE * math.sqrt(in_columns) / allowed
    least = max(of_variance / (2 * root), math.sqrt(of_variance / 20), of_columns / 10) ** 2
    return prior - least if of_columns <= root and least <= _SELDOM * (prior - at_mean) else -math.inf
