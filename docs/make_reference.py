"""Write what follows from the declarations: geokrige/options/keywords.py, then docs/reference.md."""

import inspect
import re
from functools import cached_property
from importlib import import_module
from pathlib import Path

import click

from geokrige.cli import main
from geokrige.cli.framework import flag
from geokrige.options import JobOptions, ZoneOptions
from geokrige.options.declaration import SPELLED_OUT, OptionGroup

PAGE = Path(__file__).with_name("reference.md")
KEYWORDS = Path(__file__).parents[1] / "geokrige" / "options" / "keywords.py"
KEYWORDS_HEAD = '''"""Each group's keywords with their types, for editors and mypy. None always means the default.

Written by ``python docs/make_reference.py`` from the declarations in ``__init__.py``. Do not edit.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from datetime import date
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, TypedDict

if TYPE_CHECKING:
    from pyproj import CRS

    from geokrige.variogram import Variogram
'''
PACKAGES = ("geokrige", "geokrige.variogram", "geokrige.regression", "geokrige.kriging")
# Of these classes, only these members are public and our own.
ARRAY_MEMBERS = {
    "Kriging": ("predict", "leave_one_out", "weights"),
    "Regression": ("aic", "coefficients", "log_likelihood"),
    "Structure": ("range",),
    "Grid": ("bounds", "cell_size", "shape"),
    "KrigingRegressor": ("fit", "predict"),
}


def keyword_types():
    lines = [KEYWORDS_HEAD.rstrip()]
    for group in OptionGroup.__subclasses__():
        lines += ["", "", f"class {group.__name__.removesuffix('Options')}Keywords(TypedDict, total=False):"]
        lines += [f"    {o.name}: {o.kind.annotation} | None" for o in group.options() if o.name not in SPELLED_OUT]
    return "\n".join(lines).replace("'", '"') + "\n"


def cell(text):
    return " ".join(text.split()).replace("|", "\\|").replace("<", "&lt;")


def option_table(parameters):
    records = (p.get_help_record(click.Context(main)) for p in parameters if isinstance(p, click.Option))
    rows = [f"| `{name.replace('|', chr(92) + '|')}` | {cell(text)} |" for name, text in records]
    return ["| option | |", "|---|---|", *rows, ""] if rows else []


def commands():
    lines, groups = ["## Commands", ""], {}
    for name, command in main.commands.items():
        grouped = [p for section in command.sections.values() for p in section]
        usage = " ".join(command.collect_usage_pieces(click.Context(command)))
        lines += [f"### `geokrige {name} {usage}`", "", inspect.cleandoc(command.help), ""]
        lines += option_table(p for p in command.params if p not in grouped and p.name != "quiet")
        for title, section in command.sections.items():
            groups.setdefault(title, {}).update({p.name: p for p in section})
    for name, command in main.commands.items():
        takes = []
        for title, section in command.sections.items():
            lacking = [p.opts[0] for key, p in groups[title].items() if key not in {q.name for q in section}]
            link = f"[{title}](#{title.lower().replace(' ', '-')})"
            takes.append(link + (f" (without `{'`, `'.join(lacking)}`)" if lacking else ""))
        at = next(i for i, line in enumerate(lines) if line.startswith(f"### `geokrige {name} "))
        lines[at + 4 : at + 4] = [f"Takes: {', '.join(takes)}.", ""]
    lines += ["## Options", "", "A flag's keyword in Python and its key in a job have underscores. `--covariate` and"]
    lines += ["`--creation-option` become the mappings `covariates` and `creation_options`.", ""]
    for title, parameters in groups.items():
        lines += [f"### {title}", "", *option_table(parameters.values())]
    lines += ["### Job keys", "", "Besides `source`, `value`, `out` and the options of `map`:", ""]
    keys = option_table(map(flag, [*JobOptions.options(), *ZoneOptions.options()]))
    return lines + [re.sub(r"`--([\w-]+)", lambda match: "`" + match[1].replace("-", "_"), line) for line in keys]


def signature(function):
    """Return the parameters, with those that come from option groups folded into ``**options``."""
    original = inspect.signature(function)
    documented = re.findall(r"^(\w+) :", (function.__doc__ or "").partition("Other Parameters")[2], re.MULTILINE)
    kept = [p.replace(annotation=p.empty) for p in original.parameters.values() if p.name not in ("self", *documented)]
    kept += [inspect.Parameter("options", inspect.Parameter.VAR_KEYWORD)] if documented else []
    return str(inspect.Signature(kept)), documented


def entry(name, item):
    text = (inspect.getdoc(item) or "").partition("\n\nOther Parameters")[0]
    call, options = signature(item) if inspect.isfunction(item) else ("", [])
    lines = [f"#### `{name}{call}`", "", "```text", text, "```", ""]
    lines += [f"Options: `{'`, `'.join(options)}`.", ""] if options else []
    members = ARRAY_MEMBERS.get(name) or [key for key in vars(item) if not key.startswith("_")]
    rows = []
    for key in members if inspect.isclass(item) else ():
        member = getattr(item, key)
        if inspect.isroutine(member) and not isinstance(member, cached_property):
            rows.append(f"| `{key}{signature(member)[0]}` | {cell(inspect.getdoc(member).splitlines()[0])} |")
        elif isinstance(member, property | cached_property):
            rows.append(f"| `{key}` | {cell(member.__doc__)} |")
    return lines + (["| member | |", "|---|---|", *rows, ""] if rows else [])


def python():
    lines, seen = ["## Python", ""], set()
    for package in PACKAGES:
        module = import_module(package)
        lines += [f"### `{package}`", ""]
        for name in sorted(set(module.__all__) - seen - {"__version__"}, key=lambda name: (name[0].isupper(), name)):
            lines += entry(name, getattr(module, name))
            seen.add(name)
    return lines


def page():
    head = [
        "# Reference",
        "",
        "Results go to stdout; notes, warnings and progress to stderr, where `--quiet` leaves only",
    ]
    head += [
        "warnings and errors. The exit status is 0 when done, 2 for bad input or usage, and 1 for anything else.",
        "",
    ]
    return "\n".join([*head, *commands(), *python()])


if __name__ == "__main__":
    KEYWORDS.write_text(keyword_types(), encoding="utf-8")
    PAGE.write_text(page(), encoding="utf-8")
