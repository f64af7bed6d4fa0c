"""Running tasks in local processes. Much of a small map is Python, which threads would take in turns.

Importing this module loads no large library, so that a new worker is deaf to Ctrl-C before it has loaded any.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
import types
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from itertools import islice
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    from geokrige.jobs.tasks import Task

#: Windows waits on at most 63 handles at once, and the pool needs two for itself.
_MOST_ON_WINDOWS = 61


class Processes:
    """A pool that outlives the death of its workers. If its block fails or is interrupted, they end at once.

    With a bare `ProcessPoolExecutor`, one worker's death failed 98 of 100 tasks, and a killed job's workers lived on.
    """

    def __init__(self, workers: int) -> None:
        self._workers = min(workers, _MOST_ON_WINDOWS) if sys.platform == "win32" else workers
        self._lifeline, self._held_end = multiprocessing.Pipe(duplex=False)
        self._pool = self._new_pool()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        with self._lifeline, self._held_end:
            if failure:
                self._held_end.close()
            self._pool.shutdown()

    def _new_pool(self) -> ProcessPoolExecutor:
        # Forking after GDAL has started can deadlock.
        return ProcessPoolExecutor(
            self._workers, multiprocessing.get_context("spawn"), _start_worker, (self._lifeline,)
        )

    def run(self, tasks: Iterable[Task]) -> Iterator[dict[str, Any]]:
        """Yield each task's outcome as it ends."""
        waiting = iter(tasks)
        running: dict[Future[dict[str, Any]], Task] = {}
        while True:
            running |= {self._submit(task): task for task in islice(waiting, 2 * self._workers - len(running))}
            if not running:
                return
            done = wait(running, return_when=FIRST_COMPLETED).done
            if not any(isinstance(future.exception(), BrokenProcessPool) for future in done):
                for future in done:
                    del running[future]
                    yield future.result()
                continue
            # One death breaks every task in flight. Run each alone, to find which is to blame.
            for future, task in running.items():
                yield self._alone(task) if future.exception() else future.result()
            running.clear()

    def _alone(self, task: Task) -> dict[str, Any]:
        try:
            return self._submit(task).result()
        except BrokenProcessPool:
            return task.failure("Its process died, perhaps for want of memory. Try fewer `workers`.")

    def _submit(self, task: Task) -> Future[dict[str, Any]]:
        with _hidden_main():
            try:
                return self._pool.submit(_perform_serially, task)
            except BrokenProcessPool:
                self._pool.shutdown()
                self._pool = self._new_pool()
                return self._pool.submit(_perform_serially, task)


@contextmanager
def _hidden_main() -> Iterator[None]:
    """Keep a new process from running the user's script again, which would demand a ``__main__`` guard of it."""
    main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _start_worker(lifeline: Any) -> None:
    def end_with_job() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()  # nothing is ever sent: the job closes its end, or dies
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the job to act on
    threading.Thread(target=end_with_job, daemon=True).start()


def _perform_serially(task: Task) -> dict[str, Any]:
    from geokrige.jobs.tasks import perform
    from geokrige.runtime.parallel import limit_workers

    with limit_workers(1):
        return perform(task)
