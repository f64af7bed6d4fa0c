import errno

import pytest

import geokrige
from geokrige.runtime.staging import clear_abandoned, staged
from tests.jobs.support import FIXED, make_agency, write_job
from tests.support import slow


@pytest.mark.parametrize("code", slow([errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EACCES], but=[0]))
def test_a_job_runs_where_the_file_system_has_no_locks(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, "no locks here")

    make_agency(tmp_path, 2)
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    summary = geokrige.run_job(write_job(tmp_path, variogram=FIXED, cell_size=100), workers=1)
    assert list(summary["status"]) == ["done"] * 2
    assert {path.name for path in tmp_path.rglob(".*")} == {".geokrige-job.json"}


def test_only_what_no_living_run_holds_is_cleared(tmp_path):
    with staged(tmp_path, ["a"], overwrite=False) as alive:
        (tmp_path / ".gk-aaaabbb").mkdir()
        (tmp_path / ".gk-aaaaccc~").touch()
        assert not clear_abandoned(tmp_path)
        assert {path.name for path in tmp_path.iterdir()} == {alive.name, f"{alive.name}~"}
