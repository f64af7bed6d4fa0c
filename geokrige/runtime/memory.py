"""Keeping glibc from holding memory that is no longer used. On other systems these do nothing."""

import ctypes
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from malloc.h


def share_one_heap() -> None:
    """Stop each thread from getting a heap of its own, in which what it frees is of no use to the others."""
    _call("mallopt", _M_ARENA_MAX, 1)
    # Else that heap shrinks and grows with each patch, and the system must clear its pages again each time.
    _call("mallopt", _M_MMAP_THRESHOLD, 32 * 2**20)
    _call("mallopt", _M_TRIM_THRESHOLD, 128 * 2**20)


def give_back() -> None:
    """Return the holes in the heap to the system. Small things that last keep them from merging."""
    _call("malloc_trim", 0)


def _call(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)
