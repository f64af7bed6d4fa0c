"""A real Dask scheduler and two workers, on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

import geokrige
from geokrige.runtime import progress
from geokrige.runtime.cluster import connected
from geokrige.runtime.staging import staged
from tests.jobs.support import FIXED, make_agency, rasters, write_job
from tests.made import landscape, stations
from tests.made.variables import notation, survey
from tests.model.test_sphere import world
from tests.runtime.slow_link import SlowLink
from tests.support import wells

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.xdist_group("dask")


class Cluster:
    def __init__(self, stack, folder):
        self.stack, self.folder, self.workers = stack, folder, []
        self.start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        while not (folder / "scheduler.json").exists() or not (folder / "scheduler.json").read_text().endswith("}"):
            time.sleep(0.1)
        self.address = json.loads((folder / "scheduler.json").read_text())["address"]
        self.client = stack.enter_context(distributed.Client(self.address, set_as_default=False))

    def start(self, *words):
        loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        process = subprocess.Popen(
            [Path(sys.executable).with_name("dask"), *words, *loopback], cwd=self.folder, stderr=subprocess.DEVNULL
        )
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        return process

    def have_two_workers(self):
        while len(self.workers) < 2:
            self.workers.append(self.start("worker", self.address, "--nthreads", "1", "--no-nanny"))
        self.client.wait_for_workers(2, timeout=90)


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    with ExitStack() as stack:
        yield Cluster(stack, tmp_path_factory.mktemp("dask"))


@pytest.fixture(params=[False, pytest.param(True, marks=pytest.mark.slow)], ids=["steady", "a worker is killed"])
def cluster(started, request):
    """The cluster; in the second case, one worker dies when the second map or tile is done."""
    started.have_two_workers()

    def listen(step, done, _):
        if request.param and step in ("Maps", "Kriging") and done == 2:
            started.workers.pop().kill()

    token = progress.listener.set(listen)
    yield started
    progress.listener.reset(token)
    assert len(started.workers) == 2 - request.param


def locally(work):
    token = progress.listener.set(None)
    work()
    progress.listener.reset(token)


def test_the_tiles_of_one_map(cluster, tmp_path):
    make_agency(tmp_path, 1)
    model = geokrige.fit(wells(25), "head", variogram=FIXED, covariates={"elev": tmp_path / "dem.tif"})
    options = {"cell_size": 0.6, "outputs": "prediction,std_error"}
    locally(lambda: geokrige.make_map(model, tmp_path / "local", **options))
    with distributed.get_task_stream(cluster.client) as stream:
        geokrige.make_map(model, tmp_path / "remote", scheduler=cluster.client, **options)
    assert rasters(tmp_path / "remote") == rasters(tmp_path / "local")
    names = [str(task["key"]).split("-")[0] for task in stream.data]
    assert names.count("loads") <= 3 - len(cluster.workers)
    assert names.count("_call") >= 9


@pytest.mark.slow
@pytest.mark.slow
def test_the_tiles_of_a_learned_trend(started, tmp_path):
    started.have_two_workers()
    model = geokrige.fit(landscape.cores(40), "clay", learn_from=landscape.write_rasters(tmp_path / "covariates"))
    options = {"cell_size": 1.9, "outputs": "prediction,std_error", **landscape.SQUARE}
    locally(lambda: geokrige.make_map(model, tmp_path / "local", **options))
    geokrige.make_map(model, tmp_path / "remote", scheduler=started.client, **options)
    assert rasters(tmp_path / "remote") == rasters(tmp_path / "local")


def test_the_tiles_of_a_cokriged_map(started, tmp_path):
    started.have_two_workers()
    model = geokrige.fit(survey(60, kept=(0.4, 1, 1)), "v", crs="local", secondary=["a", "b"], variogram=notation())
    options = {"cell_size": 3, "outputs": "prediction,std_error"}
    geokrige.make_map(model, tmp_path / "local", **options)
    geokrige.make_map(model, tmp_path / "remote", scheduler=started.client, **options)
    assert rasters(tmp_path / "remote") == rasters(tmp_path / "local")


@pytest.mark.slow
def test_the_tiles_of_a_map_of_the_world(started, tmp_path):
    started.have_two_workers()
    model = geokrige.fit(world(), "v", covariates={"far": "distance(179, 40)"}, work_crs="sphere")
    options = {"cell_size": "50km", "out_crs": "ESRI:54009", "outputs": "prediction,std_error"}
    geokrige.make_map(model, tmp_path / "local", **options)
    geokrige.make_map(model, tmp_path / "remote", scheduler=started.client, **options)
    assert rasters(tmp_path / "remote") == rasters(tmp_path / "local")


@pytest.mark.slow
def test_the_bands_and_the_change_of_a_map_in_time(cluster, tmp_path):
    model = stations.fitted(stations.readings(12, 6), uncertainty="calibrated")
    options = {"times": "0..12/4", "change": (2, 9), "cell_size": 20, "outputs": "prediction,std_error"}
    locally(lambda: geokrige.make_map(model, tmp_path / "local", **options))
    geokrige.make_map(model, tmp_path / "remote", scheduler=cluster.client, **options)
    assert len(rasters(tmp_path / "local")) == 4
    assert rasters(tmp_path / "remote") == rasters(tmp_path / "local")


@pytest.mark.slow
def test_the_maps_of_a_job(cluster, cli, tmp_path):
    make_agency(tmp_path, 5)
    keys = {"regions": "counties.gpkg", "region_field": "NAME", "cell_size": 5}
    locally(lambda: geokrige.run_job(write_job(tmp_path, out="local/{region}{by}", **keys), workers=1))
    assert (
        cli("run", write_job(tmp_path, out="remote/{region}{by}", **keys), "--scheduler", cluster.address).out
        == "10 done\n"
    )
    assert rasters(tmp_path / "remote") == rasters(tmp_path / "local")


@pytest.fixture
def link(started, monkeypatch):
    """The way to the scheduler, at 1 MB/s. Time is scaled down, so that a small result counts as a slow one."""
    if not started.workers:
        started.have_two_workers()
    monkeypatch.setattr("geokrige.runtime.cluster._POLL_SECONDS", 0.1)
    with closing(SlowLink(int(started.address.rpartition(":")[2]), 1e6)) as slow:
        yield slow


def test_a_slow_result_arrives_and_is_sent_once(link):
    with connected(link.address) as remote:
        (result,) = remote.run(os.urandom, [500_000])
    assert len(result) == 500_000
    assert 500_000 < link.received < 600_000


@pytest.mark.parametrize("error", [PermissionError(13, "Denied"), TimeoutError("A disk"), ConnectionError("A share")])
def test_a_tasks_own_error_keeps_its_type_and_words(link, error, tmp_path):
    def fail(error):
        raise error

    with connected(link.address) as remote:
        with pytest.raises(type(error), match="on a Dask worker") as raised, staged(tmp_path, [], overwrite=False):
            list(remote.run(fail, [error]))
        assert str(error) in str(raised.value)
        with pytest.raises(type(error)):  # and so does one in making the items
            list(remote.run(abs, map(fail, [error])))


def test_a_cut_link_is_a_lost_cluster(link):
    def items():
        yield from (0, 0)
        link.close()

    with connected(link.address) as remote, pytest.raises(geokrige.GeokrigeError, match="cluster was lost"):
        list(remote.run(time.sleep, items()))


def test_an_unreachable_scheduler(cli, tmp_path):
    make_agency(tmp_path)
    with socket.socket() as unused:  # bound, so that it is ours, but not listening
        unused.bind(("127.0.0.1", 0))
        run = cli("run", write_job(tmp_path), "--scheduler", f"tcp://127.0.0.1:{unused.getsockname()[1]}", status=2)
    assert "No Dask scheduler answers" in run.err
    assert not (tmp_path / "maps").exists()
