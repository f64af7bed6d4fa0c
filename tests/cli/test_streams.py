"""Standard output and error that are closed, or are files on a full disk."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses /dev/full")
PLUGIN = "qgis-plugin --out made.zip"


@pytest.mark.parametrize(
    ("command", "status", "error"),
    [
        (f"{PLUGIN} >&-", 0, ""),
        (f"{PLUGIN} >/dev/full", 1, "Error: Could not print the result: No space left on device."),
        ("--help >/dev/full", 1, "Error: [Errno 28]"),
        ("qgis-plugin --out /dev/null/made.zip 2>&-", 2, ""),
        ("qgis-plugin --out /dev/null/made.zip 2>/dev/full", 2, ""),
    ],
)
def test_no_traceback_and_the_right_status(tmp_path, command, status, error):
    words = ["sh", "-c", f'"$0" -m geokrige {command}', sys.executable]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr[: len(error)], done.stderr.count("\n")) == (status, error, int(bool(error)))
