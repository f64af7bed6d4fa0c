"""One thread pool for all parallel work: numpy and the compiled loops release the GIL."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS before the controller looks for libraries)
from threadpoolctl import OpenBLASController, ThreadpoolController

from geokrige.runtime.machine import cores

T = TypeVar("T")
R = TypeVar("R")

_workers: ContextVar[int | None] = ContextVar("workers", default=None)


def worker_count() -> int:
    """Return the limit set by `limit_workers`, else the cores that this process may run on."""
    return _workers.get() or cores()


@contextmanager
def limit_workers(workers: int | None) -> Iterator[None]:
    """Use this many threads inside the block; None leaves the number as it is."""
    token = _workers.set(workers or _workers.get())
    try:
        yield
    finally:
        _workers.reset(token)


@cache
def _controller() -> Any:
    return ThreadpoolController()


def _hand_over() -> None:
    """Let any thread set the next limit. Newer versions of threadpoolctl would ignore all but the first that did."""
    if clear := getattr(OpenBLASController, "clear_controlling_thread", None):
        clear()


class _SerialBlas:
    """Holds BLAS to one thread while anyone is inside.

    A threaded BLAS would fight the pool for cores, and its sums would depend on the number of cores.
    The setting belongs to the process, so concurrent callers are counted.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limit = _controller().limit(limits=1, user_api="blas")
                _hand_over()
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limit.restore_original_limits()
                _hand_over()


serial_blas = _SerialBlas()


def in_parallel(
    function: Callable[[T], R], items: Iterable[T], *, ahead: int = 2, workers: int | None = None
) -> Iterator[R]:
    """Yield ``function(item)`` in order. Calls nested in it run serially, but an only item keeps all the threads.

    Each thread may get ``ahead`` by so many results: few if they are large, many if some take far longer than others.
    """
    workers = workers or worker_count()
    with serial_blas:
        if workers == 1 or (isinstance(items, Sized) and len(items) == 1):
            yield from map(function, items)
            return
        pool = ThreadPoolExecutor(workers, initializer=_workers.set, initargs=(1,))
        pending: deque[Future[R]] = deque()
        try:
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) > ahead * workers:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def beside() -> Iterator[Callable[[Callable[[], Any]], Future[Any]]]:
    """Yield what starts work on one more thread, or with one worker does it at once. The block waits for all of it.

    It suits work that holds the GIL, such as importing, beside work that does not.
    """
    with ThreadPoolExecutor(1) as thread:

        def start(work: Callable[[], R]) -> Future[R]:
            started = thread.submit(copy_context().run, work)
            if worker_count() == 1:
                started.result()
            return started

        yield start


def batches(count: int, size: int) -> list[slice]:
    """Cut ``range(count)`` into slices of at most ``size``."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
