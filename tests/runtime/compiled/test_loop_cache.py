"""A loop of a small package of its own, which calls a helper in another file."""

import errno
import importlib
import logging
import sys

import numba
import pytest
from numba.core import config
from numba.core.caching import IndexDataCacheFile

from geokrige.runtime.compiled import decorators
from geokrige.runtime.compiled.loop_cache import awaits_caching, sources_digest

LOOP = "from geokrige.runtime.compiled.decorators import compiled\nfrom looped.helper import scale\n"
LOOP += "@compiled\ndef loop(x):\n    return scale(x)\n"
HELPER = "from geokrige.runtime.compiled.decorators import nested\nfrom looped.numbers import FACTOR\n"
HELPER += "@nested\ndef scale(x):\n    return FACTOR * x\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Install the package with a factor, and return as a new process would the loop's result and its cache's hits."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))
    (package := tmp_path / "looped").mkdir()
    (package / "loop.py").write_text(LOOP)
    (package / "helper.py").write_text(HELPER)

    def run(factor):
        (package / "numbers.py").write_text(f"FACTOR = {factor}\n")
        sources_digest.cache_clear()
        loop = importlib.import_module("looped.loop").loop
        awaited, result = awaits_caching(loop), loop(1.0)
        assert not awaits_caching(loop) and not (awaited and loop.stats.cache_hits)
        run.awaited = awaited
        for name in [name for name in sys.modules if name.startswith("looped")]:
            del sys.modules[name]
        return result, len(loop.stats.cache_hits)

    return run


def test_a_change_in_another_file_renews_the_loop(run):
    assert [run(2), run(2), run(3), run(3)] == [(2, 0), (2, 1), (3, 0), (3, 1)]


@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda data: data[:100] + bytes(100) + data[200:]])
def test_a_damaged_cache_costs_one_compile(run, tmp_path, files, damage):
    run(2)
    (path,) = tmp_path.rglob(files)
    path.write_bytes(damage(path.read_bytes()))
    assert [run(2), run(2)] == [(2, 0), (2, 1)]


def test_a_disk_that_fills_after_the_index_does_not_bring_back_old_code(run, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    run(2)
    monkeypatch.setattr(IndexDataCacheFile, "_save_data", full)
    assert [run(3), run(3)] == [(3, 0), (3, 0)]


def test_a_loop_awaits_caching_until_it_is_compiled_for_its_sources(run):
    assert [run(factor) and run.awaited for factor in (2, 2, 3)] == [True, False, True]


def test_compiling_is_announced_once_and_only_for_our_own_loops(run, monkeypatch, caplog):
    def ours(x):
        return x

    monkeypatch.setattr(decorators._announcer, "said", False)
    ours.__module__ = "geokrige.ours"
    with caplog.at_level(logging.INFO, "geokrige"):
        run(2)
        assert not caplog.messages
        loop = numba.njit(ours)
        assert (loop(1), loop(1.5)) == (1, 1.5)
    (message,) = caplog.messages
    assert message.startswith("Compiling") and "NUMBA_CACHE_DIR" in message
