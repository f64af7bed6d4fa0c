"""Bokeh's widgets and figures, in the report's plain style. All text that is not ours passes through `escape`."""

from collections.abc import Callable, Iterable
from html import escape
from pathlib import Path
from typing import Any

from bokeh.models import Button, Column, CustomJSTickFormatter, Div, NoOverlap, Row
from bokeh.plotting import figure

from geokrige.explore.wording import in_page_words

INK, QUIET, BLUE, ORANGE, RULE = "#20262b", "#59636b", "#1f5c8b", "#c8501e", "#dde2e6"
_FONT = "system-ui, sans-serif"
_TICKS = """
const plain = tick == 0 || (Math.abs(tick) >= 1e-5 && Math.abs(tick) < 1e9)
return tick.toLocaleString('en', {maximumSignificantDigits: 10, notation: plain ? 'standard' : 'scientific'})
"""
_CSS = (Path(__file__).parent / "widgets.css").read_text(encoding="utf-8")


def styled(kind: Any, name: str | None = None, **properties: Any) -> Any:
    """Return a widget as wide as its place. Its ``name`` is also its class in the browser."""
    common = {"sizing_mode": "stretch_width", "margin": 0, "stylesheets": [_CSS], "css_classes": [name] if name else []}
    return kind(**common | properties, name=name)


def text(name: str | None = None, html: str = "") -> Any:
    """Return a block of HTML, in which $$ is no formula."""
    return styled(Div, name, text=html, disable_math=True)


def button(label: str, clicked: Callable[[], None], **properties: Any) -> Any:
    """Return a button as wide as its label."""
    made = styled(Button, label=label, sizing_mode=None, **properties)
    made.on_click(lambda: clicked())
    return made


def stack(*children: Any, **properties: Any) -> Any:
    """Return widgets below each other."""
    return Column(children=list(children), **{"sizing_mode": "stretch_width", "spacing": 8} | properties)


def beside(*children: Any, **properties: Any) -> Any:
    """Return widgets side by side."""
    return Row(children=list(children), **{"sizing_mode": "stretch_width", "spacing": 8} | properties)


def paragraph(message: str, kind: str = "") -> str:
    """Return the HTML of a message. ``kind`` is quiet or worry."""
    return f'<p class="{kind}">{escape(message)}</p>'


def folded(summary: str, messages: Iterable[str], kind: str = "") -> str:
    """Return the HTML of some of the library's lines, under a summary that opens them; nothing if there are none."""
    items = "".join(f"<li>{escape(in_page_words(message))}</li>" for message in messages)
    return f'<details class="{kind}"><summary>{escape(summary)}</summary><ul>{items}</ul></details>' if items else ""


def ticks() -> Any:
    """Return what writes the numbers along an axis."""
    return CustomJSTickFormatter(code=_TICKS)


def chart(name: str, height: int, **properties: Any) -> Any:
    """Return an empty figure."""
    common: dict[str, Any] = {
        "sizing_mode": "stretch_width",
        "tools": [],
        "toolbar_location": None,
        "outline_line_color": None,
    }
    made: Any = figure(name=name, height=height, css_classes=[name], **common | properties)
    made.toolbar.logo = None
    made.grid.grid_line_color = "#eef1f3"
    for axis in made.axis:
        axis.update(axis_line_color=RULE, major_tick_line_color=RULE, minor_tick_line_color=None, major_tick_in=0)
        axis.update(major_label_text_color=QUIET, major_label_text_font=_FONT, axis_label_text_font_size="12px")
        axis.update(axis_label_text_color=QUIET, axis_label_text_font=_FONT, axis_label_text_font_style="normal")
        axis.formatter, axis.major_label_policy = ticks(), NoOverlap(min_distance=10)
        axis.ticker.desired_num_ticks = 4
    return made
