"""The address of data on a server. Printing one never shows its password or its query."""

import math
import os
import re
from dataclasses import dataclass, field
from itertools import count
from pathlib import PurePosixPath
from urllib.parse import unquote, urlsplit

from geokrige.errors import GeokrigeError, InputError
from geokrige.options.permission import permission
from geokrige.redaction import HIDDEN_QUERY, without_secrets

_SCHEME = re.compile(r"\s*(postgres(?:ql)?|https?|s3)://", re.I)
_TIMEOUT_VARIABLE, _TIMEOUT_SECONDS = "GEOKRIGE_REMOTE_TIMEOUT", 30


@dataclass(frozen=True)
class Address:
    """A database, or a file on a server. Like a path it has a ``name`` and a ``suffix``.

    Attributes
    ----------
    shown : str
        What may be printed and stored.
    whole : str
        What is opened.
    """

    shown: str
    whole: str = field(repr=False)

    def __str__(self) -> str:
        return self.shown

    @property
    def scheme(self) -> str:
        """postgresql, postgres, http, https or s3."""
        return self.shown.partition(":")[0]

    @property
    def is_database(self) -> bool:
        """Whether it is PostgreSQL's."""
        return self.scheme.startswith("postgres")

    @property
    def name(self) -> str:
        """The file's name, or the whole address where that says too little."""
        return (not self.is_database and PurePosixPath(unquote(urlsplit(self.shown).path)).name) or self.shown

    @property
    def suffix(self) -> str:
        """The ending of the file's name."""
        return "" if self.is_database else PurePosixPath(urlsplit(self.shown).path).suffix

    @property
    def for_gdal(self) -> str:
        """The whole address as GDAL spells it."""
        return "/vsis3/" + self.whole.partition("://")[2] if self.scheme == "s3" else "/vsicurl/" + self.whole

    def explain(self, reason: object) -> str:
        """Return a library's words about it on one line, with its secrets taken out wherever they stand."""
        text = " ".join(str(reason).replace(self.for_gdal, self.shown).replace(self.whole, self.shown).split())
        for secret in _secrets(self.whole):
            for spelling in (secret, unquote(secret)):
                text = re.sub(rf"(?<!\w){re.escape(spelling)}(?!\w)", "...", text)
        return without_secrets(text).rstrip(".")

    def failure(self, reason: object) -> GeokrigeError:
        """Return the error for a server that is dead, refuses or breaks off.

        It is no InputError, which a reader may take for a cue to try another way or to go without.
        """
        return GeokrigeError(
            f"{self} could not be read: {self.explain(reason)}. Check the address, the credentials and the server, "
            f"and run again. A server may be silent for {timeout()} s; the variable {_TIMEOUT_VARIABLE} changes that."
        )


def is_address(source: object) -> bool:
    """Tell the text of an address from a path or from data."""
    return isinstance(source, str) and bool(_SCHEME.match(source))


def address_of(text: str) -> Address:
    """Return the address that some text gives. This is the one place that asks for ``allow_remote``."""
    scheme, _, rest = text.strip().partition("://")
    whole = f"{scheme.lower()}://{rest}"
    _check_spelling(whole)
    shown, leave = without_secrets(whole), permission()
    if leave is None:
        raise InputError(
            f"{shown} is not a local file. To read it from its server, add `allow_remote` to the command or call; "
            "a job file or a saved model cannot allow that itself."
        )
    if whole in leave.whole:
        return Address(whole, leave.whole[whole])
    if HIDDEN_QUERY in whole:
        raise InputError(
            f"{shown} had a query, which may be a signature and so was not stored. "
            "Give the whole address again, for a saved model with `covariates`."
        )
    if shown == whole:
        return Address(shown, whole)
    if shown.endswith(HIDDEN_QUERY):  # two addresses may differ in nothing else
        spellings = (f"{shown}{number if number > 1 else ''}" for number in count(1))
        shown = next(each for each in spellings if leave.whole.get(each, whole) == whole)
    leave.whole[shown] = whole
    return Address(shown, whole)


def _check_spelling(whole: str) -> None:
    """Refuse an address in which it is not clear where a secret ends. The message cannot quote it."""
    scheme, _, rest = whole.partition("://")
    try:
        parts = urlsplit(whole)
    except ValueError:
        parts = None
    if parts is not None:
        hosts = parts.netloc.rpartition("@")[2].split(",")
        sound = all(re.fullmatch(r"(\[.*\]|[^:]*)(:\d*)?", host) for host in hosts)
        stray = parts.netloc.count("@") > 1 or (scheme.startswith("postgres") and "@" in parts.path + parts.fragment)
        may_hide = "@" in rest or "?" in rest
        if sound and not stray and not (may_hide and re.search(r"""[\s'"#]""", rest)) and rest.isprintable():
            if scheme == "s3" and ("@" in parts.netloc or parts.query):
                raise InputError("An s3:// address is a bucket and a key. Put credentials in AWS's usual variables.")
            return
    raise InputError(
        f"The {scheme}:// address is not well formed, and is not shown since it may hold a password. Check its port, "
        "and in a password or a query write any @ / ? # | quote or space by its code, as in %40 for @."
    )


def _secrets(whole: str) -> list[str]:
    parts = urlsplit(whole)
    found = [parts.password, *re.findall(r"password=([^&]*)", parts.query)]
    if not parts.scheme.startswith("postgres"):
        found += [parts.query, *(value for value in re.findall(r"=([^&]*)", parts.query) if len(value) > 7)]
    return [secret for secret in found if secret]


def timeout() -> int:
    """Return the seconds for which a server may be silent."""
    text = os.environ.get(_TIMEOUT_VARIABLE, str(_TIMEOUT_SECONDS))
    try:
        if 0 < float(text) <= 1e6:
            return math.ceil(float(text))
    except ValueError:
        pass
    raise InputError(f"{_TIMEOUT_VARIABLE} is {text!r}. Set it to a number of seconds, such as 120.")
