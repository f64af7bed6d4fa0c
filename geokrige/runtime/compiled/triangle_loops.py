"""What `triangles` does, compiled, for the few hundred rows of a patch.

At that size BLAS spends as long on packing a triangle, and on its diagonal, as on the products. Here a triangle is read
where it lies, and the right-hand sides go through it in the lanes of a vector: a panel (n, lanes).
"""

import numpy as np

from geokrige.runtime.arrays import Floats, copy_for
from geokrige.runtime.compiled.decorators import ZERO, compiled, nested
from geokrige.runtime.compiled.lanes import WIDE, aligned, load_wide, padded, store

_ROWS = 6  # whose sums stay in the registers
_WIDTH = 32  # right-hand sides that use some rows of the triangle while those are in the cache
_PANELS = _WIDTH // WIDE


def solved(lower: Floats, matrix: Floats, *, transposed: bool = False) -> Floats:
    """Return T^-1 matrix, or T'^-1 matrix."""
    product = copy_for(lower, matrix)
    _solve(lower, product, transposed, False)
    return product.reshape(matrix.shape)


def solve_rows(lower: Floats, rows: Floats) -> None:
    """Replace each row r by T^-1 r."""
    _solve(lower, rows, False, True)


@compiled
def _solve(lower: Floats, matrix: Floats, transposed: bool, by_rows: bool) -> None:
    # With its rows and columns backwards, T' is a lower triangle too.
    size, room = len(lower), _new_panels(len(lower))
    columns = (matrix.T if by_rows else matrix)[:: -1 if transposed else 1]
    for j in range(0, columns.shape[1], _WIDTH):
        panels = _take(columns[:, j:], room)
        if transposed:
            _substitute(lower.T[::-1, ::-1], panels, ZERO, ZERO, size, size)
        else:
            _substitute(lower, panels, ZERO, ZERO, size, size)
        _give(panels, columns[:, j:])


@compiled
def factor_in_place(matrix: Floats, known: int) -> bool:
    """Do as `triangles.factor_in_place`. Each new row of T is a solution with the rows before it."""
    room = _new_panels(len(matrix))
    for j in range(known, len(matrix), _WIDTH):
        stop = min(j + _WIDTH, len(matrix))
        columns = matrix[j:stop, :stop].T
        panels = _take(columns, room)
        _substitute(matrix, panels, ZERO, known, j, j)
        _give(panels, columns[:j])
        _substitute(matrix, panels, ZERO, j, stop, j)
        for i in range(j, stop):
            own, lane = divmod(i - j, WIDE)
            for p in range(own, len(panels)):
                sums = load_wide(panels, (p, i, 0))
                for k in range(np.uintp(j), np.uintp(i)):
                    sums -= panels[own, k, lane] * load_wide(panels, (p, k, 0))
                store(panels, (p, i, 0), sums)
            if not 0 < panels[own, i, lane] < np.inf:
                return False
            scale = 1 / np.sqrt(panels[own, i, lane])
            for p in range(own, len(panels)):
                store(panels, (p, i, 0), load_wide(panels, (p, i, 0)) * scale)
            for k in range(np.uintp(j), np.uintp(i + 1)):
                matrix[i, k] = panels[own, k, lane]
    return True


@compiled
def inverse_from(lower: Floats) -> Floats:
    """Return V^-1 from T, with V = TT'. Each column is solved for from its diagonal down, and mirrored."""
    size, inverse = len(lower), np.empty(lower.shape)
    forward, backward = _new_panels(size), _new_panels(size)
    for j in range(0, size, _WIDTH):
        width = min(_WIDTH, size - j)
        used = padded(width, WIDE) // WIDE
        for p in range(used):
            for i in range(j, size):
                for lane in range(WIDE):
                    forward[p, np.uintp(i), lane] = 0
        for i in range(width):
            forward[i // WIDE, j + i, i % WIDE] = 1
        _substitute(lower, forward[:used], j, j, size, size)
        for p in range(used):
            for i in range(size - j):
                store(backward, (p, i, 0), load_wide(forward, (p, size - 1 - i, 0)))
        _substitute(lower.T[::-1, ::-1], backward[:used], ZERO, ZERO, size - j, size)
        _give(backward[:used], inverse[j:, j : j + width][::-1])
        _give(backward[:used], inverse[j : j + width, j:].T[::-1])
    return inverse


@nested
def _new_panels(rows: int) -> Floats:
    return aligned(_PANELS * (rows | 1), WIDE, np.float64).reshape(_PANELS, rows | 1, WIDE)


@nested
def _substitute(lower: Floats, panels: Floats, first: int, start: int, stop: int, known: int) -> None:
    """Solve for the panels' rows from ``start`` up to ``stop``. Those before ``first`` are zero.

    Of the triangle only ``known`` columns are there. Rows past them only lose their products with those.
    """
    for i in range(start, stop, _ROWS):
        last = stop - 1
        i1, i2, i3, i4, i5 = min(i + 1, last), min(i + 2, last), min(i + 3, last), min(i + 4, last), min(i + 5, last)
        r0, r1, r2, r3, r4, r5 = np.uintp(i), np.uintp(i1), np.uintp(i2), np.uintp(i3), np.uintp(i4), np.uintp(i5)
        for p in range(len(panels)):
            a, b, c = load_wide(panels, (p, i, 0)), load_wide(panels, (p, i1, 0)), load_wide(panels, (p, i2, 0))
            d, e, f = load_wide(panels, (p, i3, 0)), load_wide(panels, (p, i4, 0)), load_wide(panels, (p, i5, 0))
            for k in range(np.uintp(first), np.uintp(min(i, known))):
                x = load_wide(panels, (p, k, 0))
                a, b, c = a - lower[r0, k] * x, b - lower[r1, k] * x, c - lower[r2, k] * x
                d, e, f = d - lower[r3, k] * x, e - lower[r4, k] * x, f - lower[r5, k] * x
            for row, sums in ((i, a), (i1, b), (i2, c), (i3, d), (i4, e), (i5, f)):
                store(panels, (p, row, 0), sums)
        for row in range(np.uintp(i), np.uintp(max(min(i + _ROWS, stop, known), i))):
            scale = 1 / lower[row, row]
            for p in range(len(panels)):
                sums = load_wide(panels, (p, row, 0))
                for k in range(np.uintp(i), row):
                    sums -= lower[row, k] * load_wide(panels, (p, k, 0))
                store(panels, (p, row, 0), sums * scale)


@nested
def _take(matrix: Floats, panels: Floats) -> Floats:
    """Copy the first columns of a matrix to panels, and return those that it needs."""
    used = min(-(-matrix.shape[1] // WIDE), len(panels))
    for p in range(used):
        at, lanes = np.uintp(p * WIDE), min(WIDE, matrix.shape[1] - p * WIDE)
        for i in range(len(matrix)):
            if lanes == WIDE and matrix.strides[1] == 8:
                store(panels, (p, i, 0), load_wide(matrix, (i, at)))
            else:
                for j in range(np.uintp(WIDE)):
                    panels[p, i, j] = matrix[i, at + j] if j < lanes else 0.0
    return panels[:used]


@nested
def _give(panels: Floats, matrix: Floats) -> None:
    """Undo `_take`."""
    for p in range(len(panels)):
        at, lanes = np.uintp(p * WIDE), min(WIDE, matrix.shape[1] - p * WIDE)
        for i in range(len(matrix)):
            if lanes == WIDE and matrix.strides[1] == 8:
                store(matrix, (i, at), load_wide(panels, (p, i, 0)))
            else:
                for j in range(np.uintp(lanes)):
                    matrix[i, at + j] = panels[p, i, j]
