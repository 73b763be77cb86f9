"""A real scheduler and two worker processes, all on loopback."""

import contextlib
import logging
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import changedet
from changedet.execution import cluster
from changedet.execution.backend import open_pool
from changedet.io.publish.writer import RasterWriter
from tests.io.files import power, save
from tests.io.server import serving
from tests.workflows.monitor import series

DASK = Path(sys.executable).with_name("dask")
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Cluster:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.port = folder, stack, free_port()
        self.address = f"tcp://127.0.0.1:{self.port}"
        self.scheduler = self.start("scheduler", "--port", str(self.port))
        connection = cluster.distributed.Client(self.address, timeout=60, set_as_default=False)
        self.client = stack.enter_context(connection)

    def start(self, *arguments):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        place = {"cwd": self.folder, "env": os.environ | {"no_proxy": "127.0.0.1"}}
        process = subprocess.Popen([DASK, *arguments, *LOCAL], **place, **quiet)
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        return process

    def add_worker(self):
        wanted = len(self.client.nthreads()) + 1
        process = self.start("worker", self.address, "--no-nanny", "--nthreads", "1")
        self.client.wait_for_workers(wanted, timeout=60)
        return process

    @contextlib.contextmanager
    def spare_worker(self):
        """A third worker, which a test may break."""
        known = set(self.client.nthreads())
        process = self.add_worker()
        try:
            yield process, list(set(self.client.nthreads()) - known)
        finally:
            process.kill()
            while set(self.client.nthreads()) - known:
                time.sleep(0.05)

    @contextlib.contextmanager
    def one_worker_after(self, change, undo):
        """Run the code ``change`` on one worker, and ``undo`` afterwards."""
        chosen = list(self.client.nthreads())[:1]
        self.client.run(exec, change, workers=chosen)
        try:
            yield
        finally:
            self.client.run(exec, undo, workers=chosen)


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        running = Cluster(tmp_path_factory.mktemp("dask"), stack)
        running.add_worker()
        running.add_worker()
        yield running


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scene")
    changedet.simulate(folder, size=(400, 150))
    images = [folder / f"{date}.tif" for date in "IJK"]
    return images, folder / "truth.tif", changedet.detect(images, min_size=9)


def assert_same_maps(found, expected):
    for name in ("correlation", "ratio", "score", "change", "kind"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), name)


def test_the_pixels_equal_a_local_runs(dask, scene, monkeypatch, tmp_path):
    images, truth, local = scene
    monkeypatch.chdir(truth.parent)
    remote = {"scheduler": dask.address, "tile_size": 128}
    relative = [path.name for path in images]
    with cluster.distributed.get_task_stream(dask.client) as stream:
        assert_same_maps(
            changedet.detect(relative, tmp_path, min_size=9, polygons=True, **remote), local
        )
    assert len({task["worker"] for task in stream.data}) == 2
    np.testing.assert_array_equal(changedet.correlate(images, **remote), local.correlation)
    here, there = (changedet.compare(images, truth=truth, **options) for options in ({}, remote))
    assert there == here


def test_monitor_gives_a_local_runs_alerts_and_state(dask, tmp_path):
    made = {"size": (48, 72), "dates": 8, "start": "2024-01-05", "onset": 5, "units": "power"}
    made |= {"looks": 4, "correlation": 0, "changed_correlation": 0}
    files = [[tmp_path / name] for name in changedet.simulate(tmp_path, **made)["images"]]
    assert series.watch(files, tmp_path / "local").status.any()
    with cluster.distributed.get_task_stream(dask.client) as stream:
        for last in (6, 8):
            series.watch(files[:last], tmp_path / "remote", scheduler=dask.address, tile_size=40)
    assert len({task["worker"] for task in stream.data}) == 2
    assert series.results(tmp_path / "remote") == series.results(tmp_path / "local")


def test_a_worker_killed_midway_changes_nothing(dask, scene, monkeypatch):
    images, _, local = scene
    append = RasterWriter.append
    with dask.spare_worker() as (process, _):

        def kill_then_append(writer, tile):
            if any(piece.top >= 128 for piece, _ in tile.pieces):
                process.kill()
            append(writer, tile)

        monkeypatch.setattr(RasterWriter, "append", kill_then_append)
        found = changedet.detect(images, min_size=9, scheduler=dask.address, tile_size=64)
        assert process.wait(10) == -9
    assert_same_maps(found, local)


def test_an_input_that_fails_on_a_worker_is_an_input_error(dask, tmp_path):
    name = save(tmp_path / "r.tif", power((64, 64))[0], compress="deflate", blockysize=8)
    with open(name, "r+b") as file:
        file.seek(3000)
        file.write(bytes(2000))
    with pytest.raises(changedet.InputError, match=r"r\.tif is truncated or damaged"):
        changedet.threshold(name, threshold=0.5, scheduler=dask.address)


def test_workers_read_a_url_afresh(dask, tmp_path, monkeypatch):
    with serving(tmp_path, monkeypatch) as server:
        for r in (0, 1):
            save(tmp_path / "r.tif", np.full((64, 64), r, np.float32))
            options = {"threshold": 0.5, "scheduler": dask.address, "tile_size": 32}
            assert (changedet.threshold(f"{server.url}/r.tif", **options) == 1 - r).all()


def test_a_worker_with_another_version(dask, scene):
    version = "import changedet; changedet.__version__ = {!r}".format
    with (
        dask.one_worker_after(version("0.0.1"), undo=version(changedet.__version__)),
        pytest.raises(changedet.InputError, match=r"has changedet 0\.0\.1; install"),
    ):
        changedet.correlate(scene[0], scheduler=dask.address)


def test_workers_that_do_not_see_the_files(dask, scene, caplog):
    images, _, local = scene
    blind_to = "import os; os.access = lambda name, mode: {!r} not in str(name)".format
    seeing = "import os, posix; os.access = posix.access"
    with (
        dask.one_worker_after(blind_to("J.tif"), undo=seeing),
        pytest.raises(changedet.InputError, match=r"does not see .*J\.tif"),
    ):
        changedet.correlate(images, scheduler=dask.address)
    with (
        dask.one_worker_after(blind_to("/scratch/"), undo=seeing),
        caplog.at_level(logging.INFO, "changedet"),
    ):
        assert_same_maps(changedet.detect(images, min_size=9, scheduler=dask.address), local)
    assert "this machine makes the masks" in caplog.text


def test_an_unreachable_scheduler(scene, monkeypatch, tmp_path):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with pytest.raises(changedet.ChangedetError, match="no Dask scheduler answers"):
        changedet.detect(scene[0], tmp_path / "out", scheduler=f"127.0.0.1:{free_port()}")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("address", ["me:hush@127.0.0.1:x", "tcp://me:hush@[::1", "127.0.0.1:x"])
def test_a_malformed_address_is_refused_without_its_password(scene, tmp_path, address):
    with pytest.raises(changedet.InputError, match="it looks like tcp://host:8786") as raised:
        changedet.detect(scene[0], tmp_path / "out", scheduler=address)
    assert "hush" not in str(raised.value)


def test_a_scheduler_without_workers(scene, monkeypatch, tmp_path):
    monkeypatch.setattr(cluster, "NO_WORKER_SECONDS", 0.3)
    with contextlib.ExitStack() as stack:
        address = Cluster(tmp_path, stack).address
        with pytest.raises(changedet.ChangedetError, match="has no workers"):
            changedet.correlate(scene[0], scheduler=address)


def test_a_tasks_own_timeout_ends_the_run(dask):
    with open_pool(1, dask.address) as pool:
        with pytest.raises(changedet.ChangedetError, match=r"TimeoutError.*slow disk"):
            list(pool.map(exec, ["raise TimeoutError('slow disk')"]))
        assert list(pool.map(abs, [-1])) == [1]


@pytest.fixture
def managed(monkeypatch):
    """A cluster with no workers yet, which starts them in this process."""
    monkeypatch.setattr(cluster, "POLL_SECONDS", 0.05)
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with cluster.distributed.LocalCluster(
        n_workers=0, threads_per_worker=1, processes=False, **local
    ) as running:
        yield running


def worker_after(seconds):
    time.sleep(seconds)
    return cluster.distributed.get_worker().address


def test_an_adaptive_cluster_starts_and_keeps_a_worker_between_stages(managed):
    managed.adapt(minimum=0, maximum=1, interval="20ms", wait_count=1)
    with open_pool(1, managed.scheduler_address) as pool:
        first = list(pool.map(worker_after, [0]))
        time.sleep(0.5)
        assert list(pool.map(worker_after, [0])) == first


def test_workers_that_join_later_are_kept_busy(managed, monkeypatch):
    monkeypatch.setattr(cluster, "TASKS_PER_THREAD", 2)
    managed.scale(1)
    with open_pool(1, managed.scheduler_address) as pool:
        managed.scale(4)
        managed.wait_for_workers(4)
        assert len(set(pool.map(worker_after, [0.05] * 40))) == pool.jobs == 4


def test_the_loss_of_the_last_worker_ends_the_run(managed, monkeypatch):
    managed.scale(1)
    with open_pool(1, managed.scheduler_address) as pool:
        monkeypatch.setattr(cluster, "NO_WORKER_SECONDS", 0.2)
        (worker,) = managed.workers.values()
        managed.sync(worker.close)
        with pytest.raises(changedet.ChangedetError, match="no worker has been there"):
            list(pool.map(abs, [1]))


def test_the_loss_of_the_scheduler_is_named_wherever_it_is_noticed(managed, monkeypatch, tmp_path):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    managed.scale(1)
    with open_pool(1, managed.scheduler_address) as pool:
        managed.close()
        for use in (lambda: pool.shares(tmp_path), lambda: list(pool.map(abs, [1]))):
            with pytest.raises(changedet.ChangedetError, match="the connection was lost"):
                use()


def test_the_missing_extra(scene, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "changedet.execution.cluster")
    with pytest.raises(changedet.InputError, match=r"extra \[cluster\]"):
        changedet.correlate(scene[0], scheduler="127.0.0.1:1")
