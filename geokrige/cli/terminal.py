"""The terminal: results to stdout; notes, warnings, progress and errors to stderr; and the exit status."""

import json
import logging
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import click

from geokrige.errors import GeokrigeError, GeokrigeWarning, InputError, OutputError
from geokrige.options.command_line import as_flags
from geokrige.runtime import progress
from geokrige.runtime.notes import logger

#: A request to end, and a closed terminal, clean up as Ctrl-C does.
_STOPS = [signal.Signals[name] for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


def show(text: str) -> None:
    """Print a result."""
    try:
        click.echo(_printable(as_flags(text), sys.stdout))
    except BrokenPipeError:  # the reader has had enough, as `head` does, and click ends quietly
        raise
    except OSError as error:
        raise OutputError(f"Could not print the result: {error.strerror}. Send standard output elsewhere.") from error


def show_json(data: Any) -> None:
    """Print strict JSON."""
    from geokrige.model.describe.summary import finite

    show(json.dumps(finite(data), indent=2))


def tell(text: str) -> None:
    """Print a line for the person, not for a pipe. A log that is full or closed does not stop the work."""
    with suppress(OSError):
        sys.stderr.write(_printable(as_flags(text), sys.stderr) + "\n")
        sys.stderr.flush()


def _printable(text: str, stream: Any) -> str:
    """Keep control characters in users' text from steering the terminal, and odd letters from stopping it."""
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


@contextmanager
def terminal(*, quiet: bool) -> Iterator[None]:
    """Run a command: exit with 2 on bad input, and with 1 on any other failure."""
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", GeokrigeWarning)
        warnings.showwarning = lambda message, *_, **__: tell(f"Warning: {message}")
        logger.addHandler(handler := _Notes())
        stack.callback(logger.removeHandler, handler)
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.WARNING if quiet else logging.INFO)
        for stop in _STOPS if threading.current_thread() is threading.main_thread() else ():
            if signal.getsignal(stop) == signal.SIG_DFL:  # and not ignored, as under nohup
                stack.callback(signal.signal, stop, signal.signal(stop, signal.default_int_handler))
        try:
            with ExitStack() as running:
                if os.environ.get("GEOKRIGE_PROGRESS") == "lines":  # for a program that runs this one
                    token = progress.listener.set(lambda step, done, total: tell(f"progress: {done}/{total} {step}"))
                    running.callback(progress.listener.reset, token)
                elif not quiet and sys.stderr.isatty():
                    running.enter_context(_progress_bars())
                yield
        except GeokrigeError as error:
            tell(f"Error: {error}")
            raise click.exceptions.Exit(2 if isinstance(error, InputError) else 1) from None
        except MemoryError:
            tell("Error: out of memory. Use fewer --workers, a larger --cell-size, or --search smooth.")
            raise click.exceptions.Exit(1) from None


@contextmanager
def _progress_bars() -> Iterator[None]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TimeRemainingColumn

    columns = ("{task.description:22}", BarColumn(), TaskProgressColumn(), TimeRemainingColumn(compact=True))
    tasks: dict[str, TaskID] = {}
    with Progress(
        *columns, console=Console(stderr=True, soft_wrap=True), transient=True, redirect_stdout=sys.stdout.isatty()
    ) as bars:

        def update(step: str, done: int, total: int) -> None:
            if step not in tasks:
                tasks[step] = bars.add_task(step, total=total)
            bars.update(tasks[step], completed=done, total=total)
            if done >= total:
                bars.remove_task(tasks.pop(step))

        token = progress.listener.set(update)
        try:
            yield
        finally:
            progress.listener.reset(token)
