"""The decorators for compiled loops. Import modules that use them late: small jobs never load numba.

numba compiles each of numpy's functions that a loop calls, which for `max` or `dot` takes longer than a plain loop.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from geokrige.runtime.compiled.loop_cache import LoopCache
from geokrige.runtime.notes import logger

F = TypeVar("F", bound=Callable[..., object])

#: For a plain 0 as an argument, numba would compile a function once more.
ZERO = cast(int, np.intp(0))

# Sums may be reordered so that they vectorise; infinities and NaN keep their meaning.
_SETTINGS = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


class _Announcer(event.Listener):  # type: ignore[misc]
    """Says once that loops are being compiled, since a pause of so many seconds would look like a fault."""

    said = False

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        if not self.said and dispatcher.py_func.__module__.startswith("geokrige."):
            self.said = True
            kept = "They are kept for later runs."
            if dispatcher.stats.cache_path is None:
                kept = "To keep them for later runs, set NUMBA_CACHE_DIR to a folder that can be written."
            logger.info("Compiling the loops for many samples, which takes some seconds. %s", kept)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _announcer := _Announcer())


def compiled(function: F) -> F:
    """Compile a serial function that releases the GIL, and cache it on disk where that is possible."""
    loop = numba.njit(**_SETTINGS)(function)
    with suppress(RuntimeError):  # no cache folder is writable
        loop._cache = LoopCache(function)  # noqa: SLF001  (as `cache=True` does with numba's own)
    return cast(F, loop)


def nested(function: F) -> F:
    """Compile a function that only compiled code calls. With no way in from Python, it compiles sooner."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_SETTINGS)(function))


def inlined(function: F) -> F:
    """Compile a short function into those that call it, which spares counting the references to its arrays."""
    return cast(F, numba.njit(inline="always", **_SETTINGS)(function))
