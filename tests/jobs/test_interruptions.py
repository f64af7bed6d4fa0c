import os
import signal
import subprocess
import sys
import time

import pytest

from tests.jobs.support import FIXED, make_agency, write_job


@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")
@pytest.mark.xdist_group("kills")
@pytest.mark.parametrize(("stop", "send"), [("SIGINT", "killpg"), ("SIGTERM", "kill"), ("SIGHUP", "killpg")])
@pytest.mark.slow
def test_a_stopped_job_leaves_nothing_of_the_maps_that_it_had_begun(tmp_path, stop, send):
    make_agency(tmp_path, 6)
    job = write_job(tmp_path, cell_size=0.2, variogram=FIXED, out="maps/{value}/{by}")
    words = [sys.executable, "-m", "geokrige", "run", job, "--workers", "2", "-q"]
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell ignores it
    process = subprocess.Popen(words, stderr=subprocess.PIPE, text=True, start_new_session=True)
    signal.signal(signal.SIGINT, handler)
    while len(list(tmp_path.glob("maps/*/*/.gk-*/.????????"))) < 2:
        assert process.poll() is None
        time.sleep(0.01)
    getattr(os, send)(process.pid, getattr(signal, stop))
    said = process.communicate(timeout=60)[1].strip()
    assert said == "Aborted!" or stop == "SIGHUP"  # Python's resource tracker complains, to a terminal that is gone
    assert not (tmp_path / "maps").exists()
