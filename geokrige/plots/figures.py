"""Making and saving figures, and the look that they share.

Matplotlib is imported only by what draws, so that a process can ask another for a picture without loading it.
"""

from __future__ import annotations

import base64
import io
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geokrige.errors import InputError, choices_hint
from geokrige.plots.lettering import as_text
from geokrige.runtime.notes import ignoring
from geokrige.runtime.second_process import aside

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INK, ACCENT, MUTED = "#1f5c8b", "#c8501e", "#8a939b"
_FORMATS = (".png", ".svg", ".pdf", ".jpg")


def new_figure(width: float, height: float) -> Figure:
    """Return a figure that needs no screen and no pyplot. Its size is in inches."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def given_or_new(ax: Any) -> Axes:
    """Return the user's Axes, or a new one that ``pyplot.show`` and notebooks display."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    axes: Axes = ax
    return axes


def check_figure_path(path: Path | str) -> None:
    """Refuse a name whose ending is not a picture format."""
    if (suffix := Path(path).suffix.lower()) not in _FORMATS:
        raise InputError(f"{Path(path).name!r} does not end in a picture format. {choices_hint(suffix, _FORMATS)}")


def plain(text: str) -> str:
    """Keep dollar signs in users' text from starting a formula, and leave out what has no letter."""
    return "".join(filter(str.isprintable, text)).replace("$", r"\$")


def label(ax: Axes, x: str, y: str) -> None:
    """Name the axes, and take away the frame that says nothing."""
    ax.set(xlabel=plain(x), ylabel=plain(y))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e6e9ec", linewidth=0.6)
    ax.set_axisbelow(True)


def distance_unit(longest: float, local: bool) -> tuple[float, str]:
    """Return the size and the name of a unit that suits distances up to this one."""
    return (1, "grid units") if local else (1000, "km") if longest >= 3000 else (1, "m")


def embedded(draw: Callable[[Axes], object], width: float, height: float, *, fitted: bool = False) -> str:
    """Draw on a new figure, and return it as a PNG for an ``src`` attribute. ``fitted`` trims it to its contents."""
    # Threads must take turns here in any case: they share matplotlib's fonts.
    return aside(partial(_one_axes, draw, width, height, fitted))


def embedded_panels(draw: Callable[[Figure], object], width: float, height: float) -> str:
    """Do as `embedded`, for what lays out its own Axes."""
    return aside(partial(_panels, draw, width, height))


def _one_axes(draw: Callable[[Axes], object], width: float, height: float, fitted: bool) -> str:
    from matplotlib.figure import Figure

    # Fixed margins spare matplotlib a second pass over everything.
    figure = Figure(figsize=(width, height), dpi=150)
    left, bottom = 0.8 / width, 0.55 / height
    draw(figure.add_axes((0.02, 0.08, 0.82, 0.84) if fitted else (left, bottom, 0.97 - left, 0.95 - bottom)))
    with _in_any_script(figure):
        return _source(figure, figure.get_tightbbox().padded(0.05) if fitted else None)


def _panels(draw: Callable[[Figure], object], width: float, height: float) -> str:
    from matplotlib.figure import Figure

    draw(figure := Figure(figsize=(width, height), dpi=130, layout="compressed"))
    with _in_any_script(figure):
        return _source(figure, "tight")


def _in_any_script(figure: Figure) -> AbstractContextManager[None]:
    """Give titles the fonts that have their letters. Where none has, the report's own text still shows them."""
    from matplotlib.text import Text

    titles = [each for ax in figure.axes for each in (*ax.get_children(), ax.xaxis.label, ax.yaxis.label)]
    for text in (*figure.texts, *titles):
        if isinstance(text, Text) and not text.get_text().isascii():
            text.set(family=as_text(text.get_text())["family"])
    return ignoring("Glyph .* missing")


def _source(figure: Figure, box: Any) -> str:
    figure.savefig(picture := io.BytesIO(), format="png", bbox_inches=box, pil_kwargs={"compress_level": 3})
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
