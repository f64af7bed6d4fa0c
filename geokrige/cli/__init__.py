"""The command line. A command's module parses, calls and prints; it imports the library only when it runs."""

import atexit
import gc
import io
import logging
import os
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from geokrige.cli import design, explore, fit, info, map, predict, qgis_plugin, run, simulate, validate, variogram
from geokrige.cli.framework import AS_PROGRAM
from geokrige.cli.terminal import tell
from geokrige.runtime.memory import share_one_heap
from geokrige.version import __version__

_EXAMPLES = """\b
Examples:
  geokrige info wells.shp
  geokrige map wells.shp --value head --out maps/head
  geokrige map --help
"""


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}, epilog=_EXAMPLES)
@click.version_option(__version__, prog_name="geokrige", message="%(prog)s %(version)s")
def main() -> None:
    """Turn point measurements into kriged maps with honest standard errors."""


def _from_home(_context: click.Context, _parameter: click.Parameter, path: Any) -> Any:
    """Read ~ as a path's first folder, which the shells of Windows leave to the program."""
    return str(Path.home()) + path[1:] if isinstance(path, str) and re.match(r"~($|[/\\])", path) else path


for _module in (map, explore, fit, predict, variogram, validate, simulate, design, run, info, qgis_plugin):
    main.add_command(_module.command)
    for _parameter in _module.command.params:
        if isinstance(_parameter.type, click.Path):
            _parameter.callback = _from_home


def start() -> None:
    """Run as a program."""
    share_one_heap()
    for name in ("stdin", "stdout", "stderr"):
        if getattr(sys, name) is None:  # it was closed, and the next file to be opened would get its number
            setattr(sys, name, Path(os.devnull).open("r+"))  # noqa: SIM115
    # Windows gives a file or a pipe its old code page, which lacks most letters of users' paths and columns.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and "PYTHONIOENCODING" not in os.environ:
            stream.reconfigure(encoding="utf-8", errors=stream.errors)
    # The work is shared among our own threads. Those of BLAS would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Loading the libraries makes a million objects. Searching them for garbage, and freeing them at the end, would be
    # a tenth of a small map's time.
    gc.set_threshold(30_000)
    status: list[int] = []
    atexit.register(_leave, status)  # the large libraries register theirs later, and those run first
    # A thread that comes back from BLAS would wait 5 ms for one that is drawing: longer than it computed.
    sys.setswitchinterval(0.0003)
    # On Windows click would expand *, ~ and %NAME% in every argument, also in expressions and conditions.
    try:
        main(prog_name="geokrige", windows_expand_args=False, obj=AS_PROGRAM)
    except SystemExit as end:
        if isinstance(end.code, int):
            status.append(end.code)
        raise
    except OSError as error:  # as when click prints its help to a full disk
        tell(f"Error: {error}")
        status.append(1)
        sys.exit(1)


def _leave(status: list[int]) -> None:
    """End the process with the command's status, if it gave one. Its files are closed and its threads have ended."""
    for flush in (logging.shutdown, sys.stdout.flush, sys.stderr.flush):
        with suppress(OSError, ValueError):  # results are flushed as they are printed, and a failure was told then
            flush()
    if status:
        os._exit(status[0])
