"""numba's cache of machine code, made safe against upgrades and damage.

numba renews a loop only when its own file changes, although the functions and constants of other files are compiled
into it. It also trusts what it reads, and raises when it cannot write.
"""

import hashlib
import pickle
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps


@cache
def sources_digest(module: str, path: Path) -> bytes:
    """Return a digest of a module's file, and of all in its package that it imports, directly or through others."""
    root, imports = path.parents[module.count(".")], rf"^from ({module.partition('.')[0]}[\w.]*) import (\w*)"
    sources, waiting = {}, [path]
    while waiting:
        if (file := waiting.pop()) not in sources and file.is_file():
            sources[file] = file.read_bytes()
            for origin, name in re.findall(imports, sources[file].decode(), re.MULTILINE):
                stem = root.joinpath(*origin.split("."))
                waiting += [stem.with_suffix(".py"), stem / "__init__.py", stem / f"{name}.py"]
    return hashlib.sha256(b"".join(sources.values())).digest()


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Whatever cannot be read, or is not exactly what was saved for this key and these sources, is a miss.

    The index is written before the code, so after a full disk or a kill it may name the code of an older release.
    """

    def save(self, key: Any, data: Any) -> None:
        entry = dumps((self._source_stamp, key, data))
        super().save(key, (hashlib.sha256(entry).digest(), entry))

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # a damaged pickle may raise anything
            digest, entry = super().load(key)
            if hashlib.sha256(entry).digest() == digest:
                *made_for, data = pickle.loads(entry)
                return data if made_for == [self._source_stamp, key] else None
        return None

    def _load_index(self) -> Any:
        with suppress(Exception):
            return super()._load_index()
        return {}


class LoopCache(FunctionCache):  # type: ignore[misc]
    """The cache of one loop. Any fault in it costs a compile, and no more."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        stamp = sources_digest(function.__module__, Path(function.__code__.co_filename))
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def is_empty(self) -> bool:
        """Say whether it holds no code for the present sources."""
        return not self._cache_file._load_index()  # noqa: SLF001

    def save_overload(self, sig: Any, data: Any) -> None:
        """Keep a compiled loop, if there is room."""
        with suppress(OSError):
            super().save_overload(sig, data)


def awaits_caching(loop: Any) -> bool:
    """Say whether a loop has a cache, which other processes share, and has not been compiled for these sources."""
    own = getattr(loop, "_cache", None)
    return isinstance(own, LoopCache) and not loop.signatures and own.is_empty()
