"""A colleague sets the plugin up from the zip. The package index is a stand-in, on this computer."""

import io
import os
import socket
import sys
import sysconfig
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import pytest

from geokrige.qgis_plugin.wheel import WHEEL
from tests.qgis_plugin.window import GROUP, findings, window

pytestmark = [pytest.mark.xdist_group("qgis"), pytest.mark.slow]


class Index(BaseHTTPRequestHandler):
    """Has a wheel of any name, which only points to the libraries that the tests run with."""

    def do_GET(self):
        name = self.path.split("/")[2].replace("-", "_")
        self.server.asked.add(name)
        try:
            release = "999" if name == "geokrige" else version(name)
        except PackageNotFoundError:
            release = "999"
        content = f'<a href="{name}-{release}-py3-none-any.whl">wheel</a>'.encode()
        if self.path.endswith(".whl"):
            info = f"{name}-{release}.dist-info"
            with zipfile.ZipFile(packed := io.BytesIO(), "w") as wheel:
                wheel.writestr(f"{name}.pth", sysconfig.get_path("purelib"))
                wheel.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {release}\n")
                wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
                wheel.writestr(f"{info}/RECORD", "")
            content = packed.getvalue()
        self.send_response(200)
        self.send_header("Content-Type", "text/html" if self.path.endswith("/") else "application/zip")
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def found(tool, tmp_path_factory):
    folder = tmp_path_factory.mktemp("setup")
    (old := folder / "old/python3").parent.mkdir()
    old.write_text("#!/bin/sh\nexit 1\n")  # as one that is too old answers
    old.chmod(0o755)
    # The libraries are built for this Python, so it takes the name that the plugin tries first.
    (own := folder / "own/python3.13").parent.mkdir()
    own.symlink_to(Path(sys.executable).resolve())
    with ThreadingHTTPServer(("127.0.0.1", 0), Index) as index, socket.socket() as closed:
        index.asked = set()
        threading.Thread(target=index.serve_forever, daemon=True).start()
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        variables = {
            "PATH": f"{own.parent}:{os.defpath}",
            "PIP_CONFIG_FILE": os.devnull,
            "PIP_INDEX_URL": f"http://127.0.0.1:{index.server_port}/simple",
            "CLOSED": f"http://127.0.0.1:{closed.getsockname()[1]}/simple",
        }
        try:
            with window(tool, folder, "colleague", handed_on=True, **variables) as qgis:
                return findings(qgis, folder) | {"asked": index.asked, "folder": folder / "profiles/default"}
        finally:
            index.shutdown()


def test_the_set_up_is_offered_and_waits_for_a_yes(found):
    assert "not yet set up" in found["offer"][0]
    assert not found["unasked"]


@pytest.mark.parametrize(("case", "words"), [("no python", "Python 3.11"), ("cancelled", "Cancelled")])
def test_a_set_up_that_fails_says_why_and_leaves_nothing(found, case, words):
    assert words in found[case]["said"]
    assert not found[case]["left"]


def test_it_installs_the_zips_geokrige_with_progress(found):
    assert "is ready" in found["installed"]["said"]
    assert len(found["installed"]["steps"]) > 10
    assert found["afterwards"] == []
    assert "numba" in found["asked"]
    assert "geokrige" not in found["asked"]
    (origin,) = found["folder"].glob("geokrige/lib/*/site-packages/geokrige-*/direct_url.json")
    assert f"geokrige_qgis/{WHEEL}" in origin.read_text()


def test_a_second_set_up_without_a_network_says_so_and_leaves_the_first_working(found):
    assert "internet" in found["no network"]["said"]
    assert found["legend"][0] == GROUP
    assert [path.name for path in found["folder"].glob("geokrige*")] == ["geokrige"]
