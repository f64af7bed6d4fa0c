"""What outlasts a browser's tab, so that reloading the page loses nothing."""

from collections.abc import Callable
from contextvars import Context, copy_context
from dataclasses import dataclass, field
from pathlib import Path

from geokrige.explore.choices import Choices
from geokrige.explore.comparison import Kept
from geokrige.explore.folder import Folder
from geokrige.explore.writing import Writing


@dataclass
class Desk:
    """The last choices, the kept models and the maps being written.

    Attributes
    ----------
    start : Choices
        Those of the command line.
    wrote : callable
        Is told each folder that holds a new map.
    context : Context
        The command's, with its leave to open addresses and its limit on the cores.
    """

    folder: Folder
    start: Choices
    choices: Choices
    wrote: Callable[[Path], None]
    kept: list[Kept] = field(default_factory=list)
    writings: list[Writing] = field(default_factory=list)
    context: Context = field(default_factory=copy_context)
