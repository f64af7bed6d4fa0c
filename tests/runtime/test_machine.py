import os

import pytest

from geokrige.runtime import machine

V1 = "4:memory:/docker/a\n2:cpu,cpuacct:/docker/a\n1:cpuset:/\n0::/"


@pytest.fixture
def groups(tmp_path, monkeypatch):
    """Stand in for a machine with 64 cores, and write its control groups."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")

    machine._cpu_quota.cache_clear()
    yield write
    machine._cpu_quota.cache_clear()


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 64),
        ({"own": "0::/", "cpu.max": "max 100000"}, 64),
        ({"own": "0::/", "cpu.max": "150000 100000"}, 2),
        ({"own": "0::/", "cpu.max": "10000 100000"}, 1),
        ({"own": "0::/pod/a", "pod/cpu.max": "300000 100000", "pod/a/cpu.max": "max 100000"}, 3),
        ({"own": V1, "cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "50000"}, 4),
        ({"own": V1, "cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_cores_are_counted_by_a_containers_quota(groups, files, cores):
    groups(files)
    assert machine.cores() == cores


@pytest.mark.parametrize(("own", "name"), [("0::/", "memory.max"), (V1, "memory/docker/memory.limit_in_bytes")])
def test_memory_is_a_containers_own(groups, own, name):
    groups({"own": own, name: "500000000"})
    assert machine.memory() == 500_000_000
