"""A second Python for work that holds the GIL and loads libraries of its own, as drawing does.

It is started afresh, since forking after GDAL has started can deadlock. It only saves time: whatever it fails to do
is done in this process, which then raises any error itself. Importing this module loads no large library.
"""

import gc
import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from pkgutil import resolve_name
from typing import Any, TypeVar

R = TypeVar("R")

_SCRIPT = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve(sys.argv[1])"
_READY = b"geokrige is ready\n"

_process: ContextVar["subprocess.Popen[bytes] | None"] = ContextVar("second_process", default=None)
_turn = threading.RLock()


@contextmanager
def _started(warm_up: str) -> Iterator["subprocess.Popen[bytes] | None"]:
    words, environment = [sys.executable, "-c", _SCRIPT, warm_up, *sys.path], os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    process = None
    with suppress(OSError):
        process = subprocess.Popen(
            words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment
        )
    try:
        yield process
    finally:
        if process:
            with suppress(OSError), process:  # closes the pipes, which may be broken
                process.kill()


@contextmanager
def second_process(warm_up: str) -> Iterator[None]:
    """Send `aside`'s work to another process inside the block. That first calls ``warm_up``, a "module:function"."""
    with _started(warm_up) as process:
        token = _process.set(process)
        try:
            yield
        finally:
            _process.reset(token)


@contextmanager
def in_background(work: str) -> Iterator[None]:
    """Call a "module:function" in a process of its own, which ends with that or with the block."""
    with _started(work) as process:
        if process and process.stdin:
            process.stdin.close()
        yield


def own_turn() -> AbstractContextManager[object]:
    """Keep `aside`'s work waiting, while this process does the like itself."""
    return _turn


def aside(work: Callable[[], R]) -> R:
    """Return ``work()``, from the second process if there is one. Calls take turns, and must have no side effects."""
    with _turn:
        if (process := _process.get()) and process.poll() is None:
            try:
                result: R
                result, warned = _ask(process, work)
            except Exception:
                process.kill()
                process.wait()
            else:
                for message, category in warned:
                    warnings.warn(message, category, stacklevel=1)
                return result
        return work()


def _ask(process: "subprocess.Popen[bytes]", work: Callable[[], object]) -> Any:
    assert process.stdin and process.stdout
    process.stdin.write(pickle.dumps(work))
    process.stdin.flush()
    any(line.endswith(_READY) for line in process.stdout)  # skips whatever a library has printed
    return pickle.load(process.stdout)


def serve(warm_up: str) -> None:
    """Be the second process. Any error ends it, as does the end of the first process."""
    gc.disable()  # what is loaded is never garbage
    resolve_name(warm_up)()
    gc.freeze()
    gc.enable()
    while True:
        with warnings.catch_warnings(record=True) as caught:
            result = pickle.load(sys.stdin.buffer)()
        warned = [(str(each.message), each.category) for each in caught]
        sys.stdout.buffer.write(_READY + pickle.dumps((result, warned)))
        sys.stdout.flush()
