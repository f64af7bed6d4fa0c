"""Throwaway servers on loopback: PostgreSQL with PostGIS, and a web server."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import rasterio

PASSWORD = "hunter2-sesame"


@pytest.fixture(autouse=True)
def _no_settings_of_the_user(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith(("PG", "AWS_")) or name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PGPASSFILE", str(tmp_path / "pgpass"))
    monkeypatch.setenv("GDAL_HTTP_NETRC", "NO")
    monkeypatch.setattr("netrc.netrc.__init__.__defaults__", (str(tmp_path / "netrc"),))


@pytest.fixture
def closed_port():
    """A port that is ours, and where nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


@pytest.fixture
def gauges():
    rng = np.random.default_rng(3)
    x, y = rng.uniform(500_100, 503_900, 30), rng.uniform(5_000_100, 5_003_900, 30)
    columns = {"rain": (x - 500_000) / 400 + np.sin(y / 700) + rng.normal(0, 0.1, 30), "day": ["mon", "tue"] * 15}
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(x, y), crs=32632)


@dataclass
class Web:
    folder: Path
    url: str

    def rules(self, **rules):
        (self.folder / "rules.json").write_text(json.dumps(rules))
        (self.folder / "requests.log").write_text("")

    @property
    def sent(self):
        """The size of each reply since the rules were set."""
        return [int(size) for size in (self.folder / "requests.log").read_text().split()]

    def raster(self, name, values, cell=40, **profile):
        """Write a GeoTIFF whose top left corner is that of the gauges' area."""
        height, width = values.shape
        place = {"crs": 32632, "transform": rasterio.Affine(cell, 0, 500_000, 0, -cell, 5_004_000)}
        with rasterio.open(
            self.folder / name, "w", "GTiff", width, height, 1, dtype="float32", **place, **profile
        ) as f:
            f.write(values, 1)
        return f"{self.url}/{name}"


@pytest.fixture(scope="session")
def _web(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    command = [sys.executable, Path(__file__).with_name("web_server.py"), folder]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        yield Web(folder, f"http://127.0.0.1:{int(server.stdout.readline())}")
        server.kill()


@pytest.fixture
def web(_web):
    for file in _web.folder.iterdir():
        file.unlink()
    _web.rules()
    return _web


@dataclass
class Postgres:
    port: int
    password: str = PASSWORD

    def url(self, port=None, password=PASSWORD):
        return f"postgresql://analyst{':' * bool(password)}{password}@127.0.0.1:{port or self.port}/postgres"

    def run(self, sql, rows=None):
        import psycopg

        with psycopg.connect(self.url(), autocommit=True) as connection:
            if rows is not None:
                return connection.cursor().executemany(sql, rows)
            cursor = connection.execute(sql)
            return cursor.description and cursor.fetchall()


@pytest.fixture(scope="session")
def _postgres(tool):
    if os.name == "nt":
        pytest.skip("the server is started as on Linux")
    debians = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), key=lambda path: float(path.parts[-3]))
    programs = Path(tool(debians[-1] if debians else "initdb")).resolve().parent
    # PostgreSQL will not run as root, and no other user may enter root's folders of pytest.
    user = {"user": "nobody"} if hasattr(os, "geteuid") and os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory() as folder, socket.socket() as free:
        Path(folder, "password").write_text(PASSWORD)
        for path in (folder, f"{folder}/password") if user else ():
            shutil.chown(path, **user)

        def run(program, *arguments):
            command = [programs / program, "-D", "data", *arguments]
            subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL, **user)

        run("initdb", "-U", "analyst", "--pwfile=password", "-A", "scram-sha-256", "-E", "UTF8", "--no-locale", "-N")
        free.bind(("127.0.0.1", 0))
        server = Postgres(free.getsockname()[1])
        free.close()
        with Path(folder, "data", "postgresql.conf").open("a") as settings:
            settings.write(f"port={server.port}\nlisten_addresses='127.0.0.1'\nunix_socket_directories=''\nfsync=off\n")
            settings.write(
                "timezone='Asia/Tokyo'\nextra_float_digits=0\ndatestyle='german'\n"
            )  # none of which may matter
        run("pg_ctl", "-w", "-l", "log", "start")
        try:
            if not server.run("SELECT 1 FROM pg_available_extensions WHERE name = 'postgis'"):
                tool("PostGIS")
            server.run("CREATE SCHEMA gis; CREATE EXTENSION postgis SCHEMA gis")
            yield server
        finally:
            run("pg_ctl", "-w", "-m", "immediate", "stop")


@pytest.fixture
def postgres(_postgres, gauges):
    """A database with only the table of the gauges. PostGIS is not on its search path."""
    _postgres.run("DROP SCHEMA IF EXISTS public, other CASCADE; CREATE SCHEMA public; CREATE SCHEMA other")
    _postgres.run(
        "CREATE TABLE gauges (fid serial PRIMARY KEY, rain float8, day text, geom gis.geometry(Point, 32632))"
    )
    rows = [(row.rain, row.day, f"SRID=32632;{row.geometry.wkb_hex}") for row in gauges.itertuples()]
    _postgres.run("INSERT INTO gauges (rain, day, geom) VALUES (%s, %s, %s)", rows)
    return _postgres


@pytest.fixture
def relay(postgres):
    """Start a port that passes on so many bytes of the database's, and then hangs up or falls silent."""
    opened = []

    def carry(source, target, most, hang_up):
        with suppress(OSError):
            while most > 0 and (data := source.recv(min(most, 65536))):
                target.sendall(data)
                most -= len(data)
            if hang_up:
                target.shutdown(socket.SHUT_RDWR)

    def start(most, *, hang_up):
        opened.append(listener := socket.create_server(("127.0.0.1", 0)))

        def serve():
            client, server = listener.accept()[0], socket.create_connection(("127.0.0.1", postgres.port))
            opened.extend([client, server])
            threading.Thread(target=carry, args=(client, server, 10**9, True), daemon=True).start()
            carry(server, client, most, hang_up)

        threading.Thread(target=serve, daemon=True).start()
        return listener.getsockname()[1]

    yield start
    for each in opened:
        each.close()
