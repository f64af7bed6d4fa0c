"""The running geokrige as a wheel. The plugin installs this file: on PyPI, the name is someone else's."""

import base64
import hashlib
import io
import zipfile
from importlib.metadata import distribution
from pathlib import Path

from geokrige.version import __version__

WHEEL = f"geokrige-{__version__}-py3-none-any.whl"
_PACKAGE = Path(__file__).parents[1]
_INFO = f"geokrige-{__version__}.dist-info"


def wheel() -> bytes:
    """Return the wheel. The same code gives the same bytes, by which the plugin knows that its set-up is current."""
    paths = (path for path in sorted(_PACKAGE.rglob("*")) if path.is_file() and "__pycache__" not in path.parts)
    members = {path.relative_to(_PACKAGE.parent).as_posix(): path.read_bytes() for path in paths}
    members[f"{_INFO}/METADATA"] = _metadata().encode()
    members[f"{_INFO}/WHEEL"] = b"Wheel-Version: 1.0\nGenerator: geokrige\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
    members[f"{_INFO}/entry_points.txt"] = (distribution("geokrige").read_text("entry_points.txt") or "").encode()
    record = [f"{name},sha256={_digest(content)},{len(content)}\n" for name, content in members.items()]
    members[f"{_INFO}/RECORD"] = "".join([*record, f"{_INFO}/RECORD,,\n"]).encode()
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return packed.getvalue()


def _metadata() -> str:
    installed = distribution("geokrige").metadata
    lines = ["Metadata-Version: 2.1", "Name: geokrige", f"Version: {__version__}"]
    for key in ("Requires-Python", "Provides-Extra", "Requires-Dist"):
        lines += [f"{key}: {value}" for value in installed.get_all(key) or ()]
    return "\n".join([*lines, ""])


def _digest(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
