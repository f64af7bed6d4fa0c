"""The decorator for compiled loops. Import modules that use it late: small jobs never load numba."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., object])

# Sums may be reordered so that they vectorise; infinities and NaN keep their meaning.
_SETTINGS = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}


def compiled(function: F) -> F:
    """Compile a serial function that releases the GIL, and cache it on disk where that is possible."""
    try:
        return cast(F, numba.njit(cache=True, **_SETTINGS)(function))
    except RuntimeError:  # no cache folder is writable
        return cast(F, numba.njit(**_SETTINGS)(function))


def inlined(function: F) -> F:
    """Compile a short function into those that call it, which spares counting the references to its arrays."""
    return cast(F, numba.njit(inline="always", **_SETTINGS)(function))
