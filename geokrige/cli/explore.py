"""``geokrige explore``."""

import threading
import webbrowser
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import click

from geokrige.cli.framework import declare, loading
from geokrige.cli.terminal import show, tell
from geokrige.errors import InputError, OutputError
from geokrige.options import FIT_GROUPS, MAP_GROUPS
from geokrige.options.parsed import Options


@declare(
    "explore",
    [
        click.Argument(["source"], type=click.Path(), required=False),
        click.Option(["--out"], type=click.Path(), metavar="DIR", help="The folder to suggest for the map."),
        click.Option(["--port"], type=click.IntRange(0, 65535), metavar="N", help="The port. Default: a free one."),
        click.Option(["--no-browser"], is_flag=True, help="Only print the page's address."),
    ],
    [*FIT_GROUPS, *MAP_GROUPS],
    ["", "wells.shp --value head --mask county.shp"],
    most_used=["value", "crs", "covariates", "time", "depth", "mask"],
)
def command(source: str | None, out: str | None, port: int | None, no_browser: bool, options: Options) -> None:
    """See a model on a page in the browser, change it, and write its map.

    The page opens files below the current folder. It starts with SOURCE and the options, which are those of map.
    """
    if find_spec("bokeh") is None:
        raise InputError("The page needs the package bokeh. Run: pip install bokeh")
    with loading():
        from geokrige.explore.choices import Choices
        from geokrige.explore.desk import Desk
        from geokrige.explore.folder import Folder
        from geokrige.explore.server import serve

    def started(address: str) -> None:
        show(address)
        tell("The page is at that address until you press its Quit button, or Ctrl-C here.")
        if not no_browser:  # some browsers do not return until they are closed
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    def wrote(folder: Path) -> None:
        with suppress(BrokenPipeError, OutputError):  # a parent may have read only the address
            show(f"Wrote {folder}")

    choices = Choices(source, options)
    serve(Desk(Folder(Path.cwd().resolve(), choices.named(), out), choices, choices, wrote), port or 0, started)
