"""Filling the HTML and XML templates. Every value is escaped, so that users' text stays text."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from geokrige.options.command_line import as_flags

_templates = Environment(
    loader=PackageLoader("geokrige.mapping"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
_templates.filters["flags"] = as_flags
_templates.filters["rgba"] = lambda color: ",".join(map(str, (*bytes.fromhex(color[1:]), 255)))
_templates.filters["digits"] = lambda number, count=3: f"{float(f'{number:.{count}g}'):,.12g}"


def load(name: str) -> None:
    """Compile a template ahead of its use."""
    _templates.get_template(name)


def render(name: str, **values: Any) -> str:
    """Return a template, filled."""
    text = _templates.get_template(name).render(**values)
    return text.encode(errors="replace").decode()  # a file name may hold bytes that are no text
