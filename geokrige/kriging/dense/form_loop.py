"""The compiled evaluation of a form, for a vector of targets at a time. Their features never leave the cache."""

from typing import Any

import numpy as np

from geokrige.kriging.dense.round_off import most_explained
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.compiled.decorators import ZERO, compiled, nested
from geokrige.runtime.compiled.lanes import WIDE, Lanes, aligned, load_less, load_wide, padded, store

_ROWS = 6  # whose sums stay in the registers
_FOLDED, _WHOLE = np.True_, np.False_  # for each plain one, numba would compile a function again

_most_explained = nested(most_explained)


@compiled
def bordered(matrix: Floats, rows: Integers, beside: Floats, corner: Floats) -> Floats:
    """Do as `forms._bordered`."""
    count, whole = np.uintp(len(rows)), np.empty((len(rows) + len(corner), len(rows) + len(corner)))
    for i in range(count):
        for j in range(count):
            whole[i, j] = matrix[np.uintp(rows[i]), np.uintp(rows[j])]
        for j in range(np.uintp(len(corner))):
            whole[i, count + j] = whole[count + j, i] = beside[i, j]
    for i in range(np.uintp(len(corner))):
        for j in range(np.uintp(len(corner))):
            whole[count + i, count + j] = corner[i, j]
    return whole


@compiled
def solve(
    covariances: Floats,
    local: Floats,
    means: Floats,
    sizes: Floats,
    degrees: Integers,
    quadratic: Floats,
    linear: Floats,
    prior: float,
    allowed: float,
    out: Floats,
) -> None:
    """Do as `BoxForm._solved`, given the covariances (near, m) of targets enough to fill a vector."""
    one, waiting, constant = len(means), np.empty(len(out), np.bool_), np.empty(out.shape[1])
    constant[0], in_variance, in_columns = quadratic[one, one], 0.0, 0.0
    for i in range(len(quadratic)):
        row = 0.0
        for k in range(one):
            row += quadratic[i, k] * quadratic[i, k] * sizes[k]
        for k in range(np.uintp(one + (i == one)), np.uintp(len(quadratic))):
            row += quadratic[i, k] * quadratic[i, k]
        in_variance += row * sizes[i] if i < one else row
    for i in range(linear.shape[1]):
        constant[1 + i], column = linear[one, i], 0.0
        for k in range(len(linear)):
            column += linear[k, i] * linear[k, i] * (sizes[k] if k < one else 1.0 * (k > one))
        in_columns = max(in_columns, column)
    most = _most_explained(in_variance, in_columns, constant[0], prior, allowed)
    for t in range(len(out)):
        waiting[t] = True
    if most > -np.inf:
        _evaluate(covariances, local, means, degrees, quadratic, linear, constant, np.float32, waiting, out)
        for t in range(len(out)):
            waiting[t] = not out[t, 0] < most
    if _any(waiting, ZERO, len(out)):
        _evaluate(covariances, local, means, degrees, quadratic, linear, constant, np.float64, waiting, out)


@nested
def _any(marks: Booleans, start: int, stop: int) -> bool:
    found = False
    for t in range(np.uintp(start), np.uintp(stop)):
        found |= marks[t]
    return found


@nested
def _evaluate(
    covariances: Floats,
    local: Floats,
    means: Floats,
    degrees: Integers,
    quadratic: Floats,
    linear: Floats,
    constant: Floats,
    precision: Any,
    wanted: Booleans,
    out: Floats,
) -> None:
    """Write ``constant`` + [f' quadratic f, f' linear] as the rows that are wanted, from products in some precision.

    The features f are the covariances less their means, and then the products of Chebyshev polynomials of some
    ``degrees`` (terms, d) in the ``local`` coordinates (d, m).
    """
    near, (d, count), most = len(means), local.shape, 2
    triangle, weights = _in_blocks(quadratic, precision, _FOLDED), _in_blocks(linear, precision, _WHOLE)
    lanes = WIDE * 8 // weights.itemsize
    triangle[near // _ROWS, near, near % _ROWS] = 0  # what the first polynomial, 1, adds is in the constant
    for i in range(linear.shape[1]):
        weights[i // _ROWS, near, i % _ROWS] = 0
    for term in range(len(degrees)):
        for k in range(d):
            most = max(most, degrees[term, k] + 1)
    features = aligned(padded(len(linear), _ROWS), lanes, precision)
    sums = aligned(1 + _ROWS * len(weights), lanes, precision)
    values, zero = aligned(d * most, lanes, precision), load_wide(sums, (0, 0))
    for start in range(0, count, lanes):
        if not _any(wanted, start, min(start + lanes, count)):
            continue
        at = min(start, count - lanes)
        for i in range(near):
            store(features, (i, 0), load_less(covariances, (i, at), means[i], zero))
        for k in range(d):
            before, last = zero + 1, load_less(local, (k, at), 0.0, zero)
            doubled = last + last
            for degree in range(most):
                store(values, (k * most + degree, 0), before)
                before, last = last, doubled * last - before
        for term in range(len(degrees)):
            product = load_wide(values, (degrees[term, 0], 0))
            for k in range(1, d):
                product *= load_wide(values, (k * most + degrees[term, k], 0))
            store(features, (near + term, 0), product)
        total = zero
        for block in range(len(triangle)):  # each is summed apart, which keeps round-off small
            row, part = block * _ROWS, zero
            for i, each in enumerate(_products(triangle, block, row + _ROWS, features, zero)):
                part += each * load_wide(features, (row + i, 0))
            total += part
        store(sums, (0, 0), total)
        for block in range(len(weights)):
            for i, each in enumerate(_products(weights, block, len(linear), features, zero)):
                store(sums, (1 + block * _ROWS + i, 0), each)
        for lane in range(np.uintp(lanes)):
            for i in range(len(constant)):
                out[np.uintp(at) + lane, i] = constant[i] + sums[i, lane]


@nested
def _products(blocks: Floats, block: int, count: int, features: Floats, zero: Lanes) -> tuple[Lanes, ...]:
    """Return a block of rows times the first ``count`` features."""
    a = b = c = d = e = f = zero
    own = np.uintp(block)
    for k in range(count):
        x = load_wide(features, (k, 0))
        a, b, c = a + blocks[own, k, 0] * x, b + blocks[own, k, 1] * x, c + blocks[own, k, 2] * x
        d, e, f = d + blocks[own, k, 3] * x, e + blocks[own, k, 4] * x, f + blocks[own, k, 5] * x
    return a, b, c, d, e, f


@nested
def _in_blocks(matrix: Floats, precision: Any, folded: np.bool_) -> Floats:
    """Return a matrix's transpose as (blocks, columns, rows of a block), padded with zeros.

    ``folded``, a symmetric one becomes the lower triangle with the same quadratic form, which takes half the work.
    """
    blocks = np.zeros((padded(matrix.shape[1], _ROWS) // _ROWS, padded(len(matrix), _ROWS), _ROWS), precision)
    for i in range(matrix.shape[1]):
        block, row = np.uintp(i // _ROWS), np.uintp(i % _ROWS)
        for k in range(i + 1 if folded else len(matrix)):
            blocks[block, k, row] = matrix[i, k] + matrix[k, i] if folded and k < i else matrix[k, i]
    return blocks
