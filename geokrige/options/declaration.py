"""Declaring an option once, so that Python keywords, flags, job keys and the QGIS dialog follow from it."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, TypeVar, get_args

from geokrige.errors import InputError, choices_hint
from geokrige.options.kinds import Kind
from geokrige.options.permission import honouring_allow_remote

F = TypeVar("F", bound=Callable[..., Any])

#: In no TypedDict: `geokrige.fit` takes it by position, so each function names it as a parameter of its own.
SPELLED_OUT = ("value",)


@dataclass(frozen=True)
class Option:
    """One option: its keyword, its flag, what it takes, its default, its help, and how a dialog shows it.

    Attributes
    ----------
    label : str
        Plain words for a person who has not read the manual. Every option that a dialog offers has them.
    basic : bool
        Whether a dialog shows it at once, and not among the advanced ones.
    glosses : mapping
        What some of its choices, or its special words, mean.
    """

    name: str
    flag: str
    kind: Kind
    default: Any
    help: str
    label: str
    basic: bool
    glosses: Mapping[str, str]


def option(
    default: Any,
    kind: Kind,
    help: str,
    flag: str | None = None,
    *,
    label: str = "",
    basic: bool = False,
    glosses: Mapping[str, str] | None = None,
) -> Any:
    """Declare a field of an option group. The flag is the field's name unless given."""
    shown = {"label": label, "basic": basic, "glosses": glosses or {}}
    return field(default=default, metadata={"kind": kind, "help": help, "flag": flag, "shown": shown})


@dataclass(frozen=True, kw_only=True)
class OptionGroup:
    """Options that belong together. Values are checked on creation, and None means the default."""

    heading: ClassVar[str]

    def __post_init__(self) -> None:
        for declared in self.options():
            value = getattr(self, declared.name)
            try:
                value = declared.default if value is None else declared.kind.parse(value)
            except InputError as error:
                raise InputError(f"`{declared.name}`: {error}") from None
            object.__setattr__(self, declared.name, value)

    @classmethod
    def options(cls) -> list[Option]:
        """Return the group's declarations."""
        return [
            Option(
                f.name,
                f.metadata["flag"] or "--" + f.name.replace("_", "-"),
                f.metadata["kind"],
                f.default,
                f.metadata["help"],
                **f.metadata["shown"],
            )
            for f in fields(cls)
        ]

    @classmethod
    def names(cls) -> list[str]:
        """Return the group's keywords."""
        return [f.name for f in fields(cls)]

    def changed(self) -> dict[str, Any]:
        """Return the options that differ from their defaults."""
        values = ((o.name, getattr(self, o.name), o.default) for o in self.options())
        return {name: v for name, v, default in values if type(v) is not type(default) or v != default}


def check_names(keywords: Mapping[str, Any], *groups: type[OptionGroup], others: tuple[str, ...] = ()) -> None:
    """Refuse a keyword that none of the groups declares."""
    known = [*others, *(name for group in groups for name in group.names())]
    for name in keywords:
        if name not in known:
            raise InputError(f"There is no option {name!r} here. {choices_hint(name, known, 'The options')}")


def groups_in(keywords: type) -> list[type[OptionGroup]]:
    """Return the groups whose keywords a TypedDict has, in its order."""
    keys = list(keywords.__annotations__)
    found = [group for group in OptionGroup.__subclasses__() if set(group.names()) <= {*keys, *SPELLED_OUT}]
    return sorted(found, key=lambda group: keys.index(group.names()[-1]))


def documented(function: F) -> F:
    """Show the keywords of ``**options: Unpack[...]`` in the function's signature and docstring.

    If ``allow_remote`` is among them it holds for the whole call, so that no function can list it and forget it.
    """
    signature = inspect.signature(function)
    *named, rest = signature.parameters.values()
    groups = groups_in(get_args(rest.annotation)[0])
    if any("allow_remote" in group.names() for group in groups):
        function = honouring_allow_remote(function)
    added = [o for group in groups for o in group.options() if o.name not in signature.parameters]
    keywords = [inspect.Parameter(o.name, inspect.Parameter.KEYWORD_ONLY, default=o.default) for o in added]
    function.__dict__["__signature__"] = signature.replace(parameters=[*named, *keywords])
    entries = (
        f"{o.name} : {o.kind.metavar or 'bool'}\n{textwrap.indent(textwrap.fill(o.help, 90), '    ')}" for o in added
    )
    heading = "\n\nOther Parameters\n----------------\n"
    function.__doc__ = inspect.cleandoc(function.__doc__ or "") + heading + "\n".join(entries)
    return function
