"""Taking passwords and signed queries out of text that will be printed or stored."""

import re
from collections.abc import Mapping
from typing import Any

#: Stands for the query of a web address. Any of its parts may be a signature, so none is shown.
HIDDEN_QUERY = "?..."

# A Path has made one slash of the two. An address ends at a quote, a space, or QGIS's |layername=.
_ADDRESS = re.compile(r"""\b(?P<scheme>[a-z][a-z0-9+]{1,15}):(?P<slashes>[/\\]{1,2})(?P<rest>[^\s'"|]+)""", re.I)
_PASSWORD = re.compile(r"(\b(?:ssl)?password\s*=\s*)('[^']*'|[^\s'\"]+)", re.I)


def without_secrets(text: str) -> str:
    """Return text in which no address has a password or a query."""
    return _PASSWORD.sub(r"\1...", _ADDRESS.sub(_public, text))


def unsigned(data: Any) -> Any:
    """Return plain data in which no address has its secrets. Text without an address stays as it is."""
    if isinstance(data, Mapping):
        return {unsigned(key): unsigned(each) for key, each in data.items()}
    if isinstance(data, list | tuple):
        return [unsigned(each) for each in data]
    return without_secrets(data) if isinstance(data, str) and "://" in data else data


def _public(match: re.Match[str]) -> str:
    scheme, rest = match["scheme"], match["rest"]
    if scheme.lower().startswith("postgres"):  # its query holds settings, and its user is no secret
        rest, _, query = re.sub(r"^([^:/?]*):[^?]*@", r"\1@", rest).partition("?")
        kept = [part for part in query.split("&") if part and not re.match(r"\w*(password|secret|key)=", part, re.I)]
        rest += "?" + "&".join(kept) if kept else ""
    elif len(match["slashes"]) == 2 or scheme.lower() in ("http", "https", "ftp"):
        rest, mark, query = re.sub(r"^[^/?]*@", "", rest).partition("?")
        if mark:  # a sentence's own full stop or colon may follow
            rest += mark + query if re.fullmatch(r"\.\.\.\d{0,3}[.,:;)]*", query) else HIDDEN_QUERY
    return f"{scheme}:{match['slashes']}{rest}"
