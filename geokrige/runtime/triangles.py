"""LAPACK and BLAS on lower triangles, in place and without the GIL.

numpy has no triangular routines, and its Cholesky factor spends longer on copies than on arithmetic. SciPy's Python
wrappers hold the GIL, so threads would take turns. Here the routines that SciPy exports to compiled code are called
through ctypes, which releases it. Fortran reads a matrix by columns, so our lower triangle is its upper one.
"""

import ctypes
import sys
from collections.abc import Callable
from functools import cache
from typing import Protocol

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from geokrige.runtime import sizes
from geokrige.runtime.arrays import Floats, copy_for

# LAPACK's own inversion is fast only up to about this size.
_SMALL = 96


class Triangles(Protocol):
    """The routines that this module and `triangle_loops` both have."""

    def factor_in_place(self, matrix: Floats, known: int) -> bool: ...
    def solved(self, lower: Floats, matrix: Floats, *, transposed: bool = False) -> Floats: ...
    def solve_rows(self, lower: Floats, rows: Floats) -> None: ...
    def inverse_from(self, lower: Floats) -> Floats: ...


def routines_for(size: int, *, compiled: bool) -> Triangles:
    """Return the faster routines for so many rows, given whether compiled loops are in use anyway."""
    if compiled and size < sizes.LEAST_TO_COMPILE:
        from geokrige.runtime.compiled import triangle_loops

        return triangle_loops
    return sys.modules[__name__]


def factor_in_place(matrix: Floats, known: int = 0) -> bool:
    """Replace the lower triangle of V by T, with V = TT'. Return whether V was positive definite.

    The first ``known`` columns are those of T already.
    """
    rest, failed = matrix[known:, known:], ctypes.c_int()
    if known:
        _call("dsyrk", b"U", b"T", len(rest), known, -1.0, matrix[known:, :known], 1.0, rest)
    _call("dpotrf", b"U", len(rest), rest, failed)
    return not failed.value and bool(np.isfinite(rest.diagonal()).all())


def invert_in_place(lower: Floats) -> None:
    """Replace a lower triangle by its inverse."""
    size, half = len(lower), len(lower) // 2
    if size <= _SMALL:
        _call("dtrtri", b"U", b"N", size, lower, ctypes.c_int())
        return
    first, corner, second = lower[:half, :half], lower[half:, :half], lower[half:, half:]
    invert_in_place(first)
    invert_in_place(second)
    _call("dtrmm", b"L", b"U", b"N", b"N", half, size - half, -1.0, first, corner)
    _call("dtrmm", b"R", b"U", b"N", b"N", half, size - half, 1.0, second, corner)


def times(lower: Floats, matrix: Floats, *, transposed: bool = False) -> Floats:
    """Return lower @ matrix, or lower.T @ matrix, at half the cost of a full product.

    The upper part is not read.
    """
    return _applied("dtrmm", lower, matrix, transposed)


def solved(lower: Floats, matrix: Floats, *, transposed: bool = False) -> Floats:
    """Do as `times` with the triangle's inverse, which is never formed."""
    return _applied("dtrsm", lower, matrix, transposed)


def solve_rows(lower: Floats, rows: Floats) -> None:
    """Replace each row r by T^-1 r."""
    if rows.size:
        _call("dtrsm", b"L", b"U", b"T", b"N", len(lower), len(rows), 1.0, lower, rows)


def _applied(routine: str, lower: Floats, matrix: Floats, transposed: bool) -> Floats:
    product = copy_for(lower, matrix)
    if product.size:
        _call(routine, b"R", b"U", b"T" if transposed else b"N", b"N", *product.shape[::-1], 1.0, lower, product)
    return product.reshape(matrix.shape)


def inverse_from(lower: Floats) -> Floats:
    """Return V^-1 from T, with V = TT'. The upper part is not read."""
    product = lower.copy()
    invert_in_place(product)
    _call("dlauum", b"U", len(product), product, ctypes.c_int())
    for start in range(0, len(product), 128):  # mirrored in strips, which stay in the cache
        stop = start + 128
        product[start:stop, stop:] = product[stop:, start:stop].T
        square = product[start:stop, start:stop]
        square[:] = np.where(np.tri(len(square), dtype=bool), square, square.T)
    return product


def _call(name: str, *arguments: bytes | int | float | Floats | ctypes.c_int) -> None:
    """Pass everything by reference. A matrix stands for two arguments: its address and the step between its rows."""
    pointers: list[object] = []
    for each in arguments:
        if isinstance(each, np.ndarray):
            if each.dtype != np.float64 or (each.shape[1] > 1 and each.strides[1] != each.itemsize):
                raise ValueError("BLAS needs rows of adjacent numbers in double precision.")
            step = max(each.strides[0] // each.itemsize, each.shape[1], 1)
            pointers += [ctypes.c_void_p(each.ctypes.data), ctypes.byref(ctypes.c_int(step))]
        elif isinstance(each, int | float):
            pointers.append(ctypes.byref(ctypes.c_int(each) if isinstance(each, int) else ctypes.c_double(each)))
        else:
            pointers.append(each if isinstance(each, bytes) else ctypes.byref(each))
    _routine(name)(*pointers)


@cache
def _routine(name: str) -> Callable[..., None]:
    capsule = (cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__)[name]
    signature = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return ctypes.CFUNCTYPE(None)(address(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature(capsule)))
