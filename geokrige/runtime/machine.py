"""What this machine can give a run: cores, memory and disk. Importing this module loads no large library."""

import math
import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

from geokrige.errors import InputError

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def cores() -> int:
    """Return the number of cores that this process may run on, and that a container's quota lets it keep busy."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(allowed, _cpu_quota()))


@cache
def _cpu_quota() -> float:
    limits = _limits("cpu", "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    return min((quota / period for quota, period in limits), default=math.inf)


def memory() -> int:
    """Return the bytes of memory that this process could have at best."""
    import psutil

    limits = _limits("memory", "memory.max", "memory.limit_in_bytes")
    return min([int(psutil.virtual_memory().total), *(limit for (limit,) in limits)])


def _limits(controller: str, version_2: str, *version_1: str) -> Iterator[list[int]]:
    """Yield the numbers in the named files of this process's control groups on Linux, and of the groups above them."""
    with suppress(OSError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, own = line.split(":", 2)
            if controllers and controller not in controllers.split(","):
                continue
            root, names = (_GROUPS / controller, version_1) if controllers else (_GROUPS, (version_2,))
            for group in (path := PurePosixPath(own.lstrip("/")), *path.parents):
                with suppress(OSError):  # a container sees its own group as the root
                    words = " ".join((root / group / name).read_text() for name in names).split()
                    if all(map(str.isdigit, words)):  # no limit is "max" or -1
                        yield list(map(int, words))


def free_disk(folder: Path) -> float:
    """Return the free bytes where a folder is or will be. Some network drives state no size, and so set no limit."""
    with suppress(OSError, StopIteration):
        usage = shutil.disk_usage(next(path for path in (folder, *folder.absolute().parents) if path.exists()))
        if usage.total:
            return usage.free
    return math.inf


def check_memory(needed: float, what: str, fix: str) -> None:
    """Refuse what takes at least so many bytes, if there are fewer."""
    if needed > (there := memory()):
        raise InputError(f"{what} need at least {in_bytes(needed)} of memory, and there is {in_bytes(there)}. {fix}")


def check_disk(needed: float, folder: Path, what: str, fix: str) -> None:
    """Refuse files that take at least so many bytes, if fewer are free."""
    if needed > (free := free_disk(folder)):
        raise InputError(
            f"{what} need at least {in_bytes(needed)} of disk, and {folder} has {in_bytes(free)} free. {fix}"
        )


def in_bytes(size: float) -> str:
    """Write a size for people to read."""
    unit, factor = ("TB", 1e12) if size >= 1e12 else ("GB", 1e9) if size >= 1e9 else ("MB", 1e6)
    return f"{size / factor:,.1f} {unit}"
