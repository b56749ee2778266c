"""What goes wrong at one point, or on one worker, stays there."""

import os
import pickle
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import psutil
import pytest

import analysis
import hydro
from analysis.sweeps import dispatch, jobs
from ca_reference.ensemble import simulate


def hanging_start(folder):
    """An empty start. On a worker it notes its process, then hangs while `gate` exists."""
    home = os.getpid()
    gate = folder / "gate"
    gate.touch()

    def start(x):
        if os.getpid() != home:
            (folder / f"{os.getpid()}.pid").touch()
            while gate.exists():
                time.sleep(0.02)
        return 0 * x

    return start


def solver_pids(folder):
    """The processes in which a `hanging_start` has been called."""
    return [int(path.stem) for path in folder.glob("*.pid")]


def test_a_point_that_is_refused_or_blows_up_fails_alone(sweep, small, stamps, tmp_path):
    points = [{"p": 1.5}, {"method": "RK4", "step": 1000, "times": [1e5]}, {"p": 0.5}]
    data = sweep(small, points=points)
    summary = pd.read_csv(tmp_path / "out/summary.csv")
    assert list(summary["status"]) == list(data["status"].values) == ["failed", "failed", "ok"]
    assert "p = 1.5 is refused" in summary["message"][0]
    assert "blew up" in summary["message"][1]
    assert data["rho"][:2].isnull().all() and data["rho"][2].notnull().all()

    for retry, done in [(False, 3), (True, 2)]:
        seen = []
        sweep(small, points=points, retry_failed=retry, progress=seen.append)
        assert seen[0].done == done and seen[-1].failed == 2


def test_a_slow_point_fails_at_its_time_limit_and_the_others_run(sweep, small):
    endless = {"engine": "ca", "times": [1e12]}
    data = sweep(small, points=[endless, {"engine": "ode"}], time_limit=3)
    assert list(data["status"].values) == ["failed", "ok"]
    assert "time limit of 3 s" in data["message"].values[0]


def test_the_parts_of_an_ensemble_share_one_time_limit(small, monkeypatch):
    monkeypatch.setattr(jobs, "part_count", lambda *_: 3)
    problem = replace(small, engine="ca", replicas=192)
    job = jobs.Job("name", problem, 0, 2, time_limit=100)
    job.receive({"seconds": 60, "tally": pickle.dumps(simulate(problem, 0, 64))})
    assert job.record is None and job.seconds_allowed(job.waiting[0]) == 40
    job.receive({"seconds": 60, "tally": b""})
    assert job.record["cause"] == "time limit" and not job.waiting


def test_a_hung_point_is_killed_and_runs_again_once_the_limit_is_lifted(sweep, small, tmp_path):
    problem = replace(small, start=hanging_start(tmp_path))
    assert "time limit" in sweep(problem, {"p": [0.5]}, time_limit=0.1)["message"].item()
    (pid,) = solver_pids(tmp_path)
    assert not psutil.pid_exists(pid)
    (tmp_path / "gate").unlink()
    assert sweep(problem, {"p": [0.5]}, time_limit=0.1)["status"].item() == "failed"
    assert sweep(problem, {"p": [0.5]})["status"].item() == "ok"


@pytest.mark.parametrize("victim", ["worker", "solver"])
def test_a_killed_process_costs_only_a_retry(sweep, cluster, small, tmp_path, victim):
    problem = replace(small, start=hanging_start(tmp_path))
    killed = []

    def kill(_):
        if solver_pids(tmp_path) and not killed:
            solver = psutil.Process(solver_pids(tmp_path)[0])
            killed.append(solver.parent() if victim == "worker" else solver)
            killed[0].kill()
            if victim == "worker":
                next(worker for worker in cluster.workers if worker.pid == killed[0].pid).wait()
            (tmp_path / "gate").unlink()

    data = sweep(problem, {"p": [0.5, 0.6, 0.7, 0.9]}, progress=kill)
    assert killed and (data["status"] == "ok").all()
    np.testing.assert_array_equal(data["rho"].sel({"rule.p": 0.9}), hydro.solve(problem)["rho"])


def test_a_point_that_always_kills_its_process_fails_alone(sweep, small, monkeypatch):
    monkeypatch.setattr(dispatch, "ATTEMPTS", 2)
    home = os.getpid()

    def start(x):
        if os.getpid() != home and len(x) > 25:
            os._exit(7)
        return 0 * x

    data = sweep(replace(small, start=start), {"length": [30, 20]})
    assert list(data["status"].values) == ["failed", "ok"]
    assert "status 7" in data["message"].values[0]


def test_an_interrupted_sweep_frees_the_clusters_workers(sweep, small, tmp_path, wait_until):
    def interrupt(_):
        if solver_pids(tmp_path):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep(replace(small, start=hanging_start(tmp_path)), {"p": [0.5]}, progress=interrupt)
    wait_until(lambda: not psutil.pid_exists(solver_pids(tmp_path)[0]))
    assert analysis.open_sweep(tmp_path / "out")["status"].item() == "pending"


def test_workers_with_another_version_stop_the_sweep(sweep, small, tmp_path, monkeypatch):
    monkeypatch.setattr(hydro, "__version__", "0.0.1")
    with pytest.raises(hydro.SolverError, match="need hydrolimit 0.0.1"):
        sweep(small, {"p": [0.5]})
    assert analysis.open_sweep(tmp_path / "out")["status"].item() == "pending"


def test_a_lost_scheduler_stops_the_sweep_with_a_message(
    empty_cluster, small, tmp_path, monkeypatch
):
    monkeypatch.setattr(empty_cluster.client, "_timeout", 1)  # how long it tries to reconnect

    def kill(state):
        if state.workers == 0:
            empty_cluster.scheduler.kill()

    with pytest.raises(hydro.SolverError, match="scheduler was lost.*resumes"):
        analysis.sweep(small, tmp_path, {"p": [0.5]}, client=empty_cluster.client, progress=kill)
