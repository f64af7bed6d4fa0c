"""``allow_remote``: the leave to open addresses, which lasts for one call and which no file can give.

It is asked for in one place, where text becomes an `Address`. What holds an address, such as a model's covariate,
may then open it in any thread or process.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True)
class Permission:
    """The leave, with each address that was given with a secret, by the text that is written in its place.

    A job writes a shared model without the secrets, and its workers need them to read it back.
    """

    whole: dict[str, str] = field(default_factory=dict, repr=False)


_current: ContextVar[Permission | None] = ContextVar("permission", default=None)


def permission() -> Permission | None:
    """Return the leave that the running call has, if any."""
    return _current.get()


@contextmanager
def permitted(leave: Permission | bool | None) -> Iterator[None]:
    """Run a block with or without leave."""
    token = _current.set(Permission() if leave is True else leave or None)
    try:
        yield
    finally:
        _current.reset(token)


def honouring_allow_remote(function: F) -> F:
    """Have a public function run with the leave that its keyword gives."""

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        with permitted(keywords.get("allow_remote") in (True,)):  # as 1 and NumPy's True also are
            return function(*arguments, **keywords)

    return cast(F, call)
