"""A thread that works on the latest request only, so that a dragged slider leaves no queue behind it."""

import threading
from collections.abc import Callable
from contextlib import suppress
from contextvars import Context

from geokrige.runtime import progress
from geokrige.runtime.notes import silenced


class Superseded(BaseException):
    """A newer request waits. As with Ctrl-C, no handler of errors may catch it."""


class Worker:
    """Runs jobs one at a time. Those that ran out of date while they waited are dropped."""

    def __init__(self, context: Context) -> None:
        self._changed = threading.Condition()
        self._waiting: Callable[[], None] | None = None
        self._closed = False
        threading.Thread(target=context.copy().run, args=(self._run,), daemon=True).start()

    def submit(self, job: Callable[[], None]) -> None:
        """Have a job run next. The running one ends at its next `pause`, or its next report of progress."""
        with self._changed:
            self._waiting = job
            self._changed.notify()

    def close(self) -> None:
        """Let the thread end."""
        self._closed = True
        self.submit(lambda: None)

    def pause(self, seconds: float = 0) -> None:
        """Within a job: wait so long, and end the job if another comes meanwhile."""
        with self._changed:
            if self._changed.wait_for(lambda: self._waiting, seconds):
                raise Superseded

    def _run(self) -> None:
        progress.listener.set(lambda *_: self.pause())
        while not self._closed:
            with self._changed:
                job, self._waiting = self._changed.wait_for(lambda: self._waiting), None
            with suppress(Superseded), silenced():  # the page shows the model's notes
                assert job is not None
                job()
