"""The real command on its own local cluster, stopped and started again."""

import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import psutil
import pytest

import analysis
import hydro

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

#: Runs the command, and ends it before a socket is bound or connected to anything but loopback.
GUARDED = """
import os, signal, sys
def guard(event, arguments):
    if event in ("socket.bind", "socket.connect") and isinstance(arguments[1], tuple):
        if arguments[1][0] != "127.0.0.1":
            print("left loopback:", event, arguments[1], file=sys.stderr, flush=True)
            os._exit(99)
sys.addaudithook(guard)
signal.signal(signal.SIGINT, signal.default_int_handler)
from hydro_cli.main import main
main()
"""
COUNT = 40
FLAGS = f"--rule gap --length 30 --times 10,40 --vary p=0.5:0.89:{COUNT} --no-figures"


@pytest.fixture
def launch(tmp_path):
    started = []

    def start(*more):
        command = [sys.executable, "-c", GUARDED, "sweep", *FLAGS.split(), "--out", "out", *more]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(command, cwd=tmp_path, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.mark.slow
def test_a_sweep_survives_kill_and_ctrl_c_and_repeats_no_point(
    launch, sweep, cluster, stamps, wait_until, gone, tmp_path
):
    out = tmp_path / "out"
    finished = {}
    problem = hydro.Problem(hydro.gap(0.5), hydro.Cylinder(30), [10, 40])
    vary = {"p": {"from": 0.5, "to": 0.89, "count": COUNT}}
    for stop, status in [(signal.SIGKILL, -9), (signal.SIGINT, 130)]:
        running = launch("--workers", "1")
        earlier = len(finished)
        wait_until(lambda: len(stamps(out)) > earlier or running.poll() is not None)  # noqa: B023
        assert running.poll() is None, running.communicate()
        process = psutil.Process(running.pid)
        process.suspend()
        children = process.children(recursive=True)
        hosts = {connection.laddr.ip for connection in process.net_connections()}
        assert children and hosts == {"127.0.0.1"}
        with pytest.raises(hydro.InputError, match="Another sweep is writing"):
            sweep(problem, vary)
        process.send_signal(stop)
        process.resume()
        _, err = running.communicate(timeout=240)
        assert running.returncode == status and "Traceback" not in err, err
        wait_until(lambda: all(map(gone, children)))  # noqa: B023
        assert finished.items() < stamps(out).items() and len(stamps(out)) < COUNT
        finished = stamps(out)
    assert "The same command resumes" in err
    assert len(pd.read_csv(out / "summary.csv")) == len(finished)

    (out / "points/.draft-0123.nc").write_bytes(b"half a result")
    last = launch("--scheduler", cluster.address)
    printed, err = last.communicate(timeout=240)
    assert last.returncode == 0, err
    assert f"{COUNT} ok, 0 failed, {len(finished)} reused" in printed
    assert finished.items() < stamps(out).items() and not list(out.rglob(".draft-*"))

    whole = tmp_path / "whole"
    expected = analysis.sweep(problem, whole, vary, client=cluster.client, figures=False)
    assert (out / "summary.csv").read_bytes() == (whole / "summary.csv").read_bytes()
    np.testing.assert_array_equal(analysis.open_sweep(out)["C"], expected["C"])
