"""Running another program, with its messages, its progress and a way to cancel."""

from __future__ import annotations

import queue
import re
import subprocess
import tempfile
import threading
from typing import Any, Callable

from qgis.core import QgsProcessingException

from .program import HOW_TO_SET_UP, environment, find_program

# Each step's part of the progress bar, in percent.
_STEPS = {
    "Fitting": (0, 20),
    "Kriging": (25, 80),
    "Writing rasters": (80, 85),
    "Validating": (85, 90),
    "Contouring": (90, 98),
}


def follow(words: list[str], feedback: Any, hear: Callable[[str], None], printed: Any = None) -> int | None:
    """Run a program, and return its status, or None if it was cancelled.

    ``hear`` gets each line of standard error, and of standard output unless that goes to the file ``printed``.
    """
    lines: queue.Queue[str | None] = queue.Queue()
    with subprocess.Popen(
        words,
        stdin=subprocess.DEVNULL,
        stdout=printed or subprocess.PIPE,
        stderr=subprocess.PIPE if printed else subprocess.STDOUT,
        env={**environment(), "GEOKRIGE_PROGRESS": "lines"},
        encoding="utf-8",
        errors="replace",
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    ) as process:

        def listen() -> None:
            for line in process.stderr or process.stdout or ():
                lines.put(line.rstrip())
            lines.put(None)

        threading.Thread(target=listen, daemon=True).start()
        while not feedback.isCanceled():
            try:
                line = lines.get(timeout=0.1)
            except queue.Empty:
                continue
            if line is None:
                return process.wait()
            hear(line)
        process.terminate()
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()
        return None


def run(arguments: list[str], feedback: Any, reword: Callable[[str], str]) -> str:
    """Run a command of geokrige, passing on its notes and progress, and return what it printed."""
    said = []

    def hear(line: str) -> None:
        said.append(reword(line))
        _pass_on(said[-1], feedback)

    with tempfile.TemporaryFile() as printed:
        status = follow([*find_program(), *arguments], feedback, hear, printed)
        if status is None:
            raise QgsProcessingException("Cancelled. Earlier outputs are as they were.")
        if status:
            raise QgsProcessingException(failure(said))
        printed.seek(0)
        return printed.read().decode("utf-8")


def failure(said: list[str]) -> str:
    """Return why geokrige stopped, from its last messages."""
    if said and ("No module named" in said[-1] or "No such command" in said[-1]):
        return f"geokrige could not start: {said[-1]}. {HOW_TO_SET_UP}"
    if said and (library := re.search("needs (?:the package )?(bokeh|scikit-learn)", said[-1])):
        return f"This needs {library[1]}, which the geokrige in use does not have. {HOW_TO_SET_UP}"
    errors = [line[len("Error: ") :] for line in said if line.startswith("Error: ")]
    return "\n".join(errors or said[-10:]) or "geokrige stopped without a message."


def _pass_on(line: str, feedback: Any) -> None:
    step = re.fullmatch(r"progress: (\d+)/(\d+) (.*)", line)
    if step:
        start, end = _STEPS.get(step[3], (0, 0))
        feedback.setProgress(max(feedback.progress(), start + (end - start) * int(step[1]) / max(int(step[2]), 1)))
    elif line.startswith("Warning: "):
        feedback.pushWarning(line)
    elif not line.startswith("Error: "):
        feedback.pushInfo(line)
