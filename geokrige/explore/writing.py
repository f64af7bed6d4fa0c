"""Writing the full map by running the very command that the page shows, in a process that can be stopped."""

import os
import re
import subprocess
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

_PROGRESS = re.compile(r"progress: (\d+)/(\d+) (.*)")
_SECONDS_TO_TIDY = 10


@dataclass(frozen=True)
class Outcome:
    """How it ended: written, cancelled, or with a ``problem``."""

    written: bool
    problem: str | None
    warnings: tuple[str, ...]


class Writing:
    """A running ``geokrige map``. Both functions are called from another thread."""

    def __init__(
        self, words: list[str], cwd: Path, progress: Callable[[str, float], None], done: Callable[[Outcome], None]
    ) -> None:
        self._cancelled = False
        # -P keeps a Python file in the user's folder from standing in for a library.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "geokrige", *words],
            cwd=cwd,
            env=os.environ | {"GEOKRIGE_PROGRESS": "lines", "PYTHONIOENCODING": "utf-8"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
        )
        self._watcher = threading.Thread(target=self._watch, args=(progress, done), daemon=True)
        self._watcher.start()

    def cancel(self) -> None:
        """Ask it to stop. It then removes what it has half written."""
        if not self._cancelled:  # a second signal would interrupt that
            self._cancelled = True
            self._process.terminate()

    def end(self) -> None:
        """Stop it, and wait until it has."""
        self.cancel()
        self._watcher.join(_SECONDS_TO_TIDY)
        self._process.kill()

    def _watch(self, progress: Callable[[str, float], None], done: Callable[[Outcome], None]) -> None:
        lines: list[str] = []
        with self._process as process:
            for line in map(str.rstrip, process.stderr or ()):
                if step := _PROGRESS.fullmatch(line):
                    progress(step[3], int(step[1]) / max(int(step[2]), 1))
                elif line:
                    lines.append(line)
        problem = None
        if process.returncode and not self._cancelled:
            start = next((i for i, line in enumerate(lines) if line.startswith("Error: ")), len(lines) - 1)
            problem = " ".join(lines[start:]).removeprefix("Error: ") or "The work stopped, perhaps for lack of memory."
        warnings = tuple(line.removeprefix("Warning: ") for line in lines if line.startswith("Warning: "))
        done(Outcome(process.returncode == 0, problem, warnings))
