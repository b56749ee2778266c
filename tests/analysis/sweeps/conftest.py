"""A real scheduler and two worker processes, on loopback, in a folder of their own."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest
from distributed import Client

import hydro

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def _wait_until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def _gone(process):
    """Whether the process has ended, even if its parent has yet to collect it."""
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Cluster:
    def __init__(self, folder):
        self.folder = folder
        self.workers = []
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", "address.json")

    def connect(self):
        self.address = _wait_until(self._address)
        self.client = Client(self.address, timeout=120, set_as_default=False)

    def _address(self):
        with suppress(OSError, ValueError):
            return json.loads((self.folder / "address.json").read_text())["address"]

    def _start(self, role, *arguments):
        # A batch system often sets these to the size of the whole allocation.
        environment = os.environ | {"OMP_NUM_THREADS": "8", "OPENBLAS_NUM_THREADS": "8"}
        environment["DASK_TEMPORARY_DIRECTORY"] = str(self.folder)
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments, *LOOPBACK]
        with open(self.folder / f"{role}.log", "ab") as log:
            return subprocess.Popen(command, cwd=self.folder, env=environment, stderr=log)

    def ensure_workers(self, count):
        """Start workers until so many are alive, since a test may have killed one."""
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        while len(self.workers) < count:
            self.workers.append(
                self._start("worker", self.address, "--nthreads", "1", "--no-nanny")
            )
        _wait_until(lambda: len(self.client.nthreads()) == count)

    def close(self):
        if hasattr(self, "client"):
            self.client.close()
        solvers = []
        for process in [*self.workers, self.scheduler]:
            if process.poll() is None:
                solvers += psutil.Process(process.pid).children()
            process.kill()
            process.wait()
        _wait_until(lambda: all(map(_gone, solvers)))


@pytest.fixture(scope="session")
def _cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    try:
        cluster.connect()
        yield cluster
    finally:
        cluster.close()


@pytest.fixture
def cluster(_cluster):
    _cluster.ensure_workers(2)
    return _cluster


@pytest.fixture
def empty_cluster(tmp_path_factory):
    """A scheduler without workers, which the test may kill."""
    cluster = Cluster(tmp_path_factory.mktemp("empty"))
    try:
        cluster.connect()
        yield cluster
    finally:
        cluster.close()


@pytest.fixture
def sweep(cluster, tmp_path):
    """`analysis.sweep` on the cluster, into tmp_path/out."""
    import analysis

    def run(problem, vary=None, **options):
        options = {"client": cluster.client, "figures": False} | options
        return analysis.sweep(problem, tmp_path / "out", vary, **options)

    return run


@pytest.fixture
def small():
    return hydro.Problem(hydro.gap(0.9), hydro.Cylinder(20), [10, 40], replicas=40, seed=1)


@pytest.fixture
def stamps():
    """Gives what tells whether each result file in a sweep's folder was written again."""
    return lambda out: {
        path.name: (path.stat().st_ino, path.stat().st_mtime_ns)
        for path in out.glob("points/[0-9a-f]*.nc")
    }


@pytest.fixture
def wait_until():
    return _wait_until


@pytest.fixture
def gone():
    return _gone
