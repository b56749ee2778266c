"""Forks, spreadsheets, other Pythons, TLS, and the warnings that must get through to the user."""

import json
import multiprocessing
import os
import shutil
import subprocess
import warnings
from dataclasses import replace

import dask
import pandas as pd
import pytest
from distributed import LocalCluster, Security

import analysis
import hydro
from analysis.sweeps import dispatch, jobs
from analysis.sweeps.worker import installation, own_process_group, retire_idle


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_sweep_in_a_forked_child_is_refused_at_once(sweep, small, tmp_path):
    def child():
        with pytest.raises(hydro.InputError, match="forked.*spawn"):
            analysis.sweep(small, tmp_path / "child", {"p": [0.5]}, workers=1)

    sweep(small, {"p": [0.5]})
    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join(60)
    process.kill()
    assert process.exitcode == 0 and not (tmp_path / "child").exists()


def test_a_summary_that_is_held_open_costs_only_a_warning(sweep, small, tmp_path, monkeypatch):
    def as_on_windows(draft, path, replace=os.replace):
        if os.path.basename(path) == "summary.csv":
            raise PermissionError(13, "The process cannot access the file")
        replace(draft, path)

    with monkeypatch.context() as patch, pytest.warns(hydro.HydroWarning, match="out of date"):
        patch.setattr(os, "replace", as_on_windows)
        assert sweep(small, {"p": [0.5]})["status"].item() == "ok"
    seen = []
    sweep(small, {"p": [0.5]}, progress=seen.append)
    assert seen[-1].reused == len(pd.read_csv(tmp_path / "out/summary.csv")) == 1


def test_a_solver_keeps_its_tasks_off_standard_input(sweep, small):
    """On Windows a library that loads would wait behind the thread that reads them."""
    home = os.getpid()

    def start(x):
        if os.getpid() != home and not os.path.samestat(os.fstat(0), os.stat(os.devnull)):
            raise ValueError("standard input is still the pipe")
        return 0 * x

    assert sweep(replace(small, start=start), {"p": [0.5]})["status"].item() == "ok"


def test_a_solver_has_its_own_process_group_on_every_system():
    assert own_process_group("win32") == {"creationflags": 512}  # CREATE_NEW_PROCESS_GROUP
    assert own_process_group("linux") == own_process_group("darwin") == {"process_group": 0}


def test_a_cluster_with_another_python_is_named(sweep, small, monkeypatch):
    ours = f"hydrolimit {hydro.__version__} on Python 3.99"
    monkeypatch.setattr(dispatch, "installation", lambda: ours)
    with pytest.raises(hydro.SolverError, match=f"has {installation()}.*need {ours}"):
        sweep(small, {"p": [0.5]})


def test_a_long_automaton_point_is_warned_of_while_it_runs(sweep, small, monkeypatch):
    monkeypatch.setattr(jobs, "_SECONDS_TO_TRUST_PACE", 0)
    endless = replace(small, engine="ca", times=[1e13])
    with (
        warnings.catch_warnings(action="error", category=hydro.HydroWarning),
        pytest.raises(hydro.HydroWarning, match="needs .* hours for the point rule.p = 0.5"),
    ):
        sweep(endless, {"p": [0.5]}, time_limit=60)


def test_the_warnings_of_a_pde_reach_the_summary(sweep, small, tmp_path):
    early = replace(small, times=[1])
    with pytest.warns(hydro.HydroWarning, match="too steep"):
        expected = json.loads(hydro.solve(early).attrs["warnings"])
    sweep(early, {"p": [0.9]})
    assert pd.read_csv(tmp_path / "out/summary.csv")["message"].item() == " ".join(expected)


def test_a_sweep_leaves_a_mask_in_its_folder_alone(sweep, small, data, tmp_path):
    sweep(small, {"p": [0.5]})
    mask = shutil.copy(data / "cases/masks/clean.png", tmp_path / "out/classes.png")
    with pytest.raises(hydro.InputError, match="holds a mask"):
        sweep(small, {"p": [0.5]})
    assert mask.read_bytes() == (data / "cases/masks/clean.png").read_bytes()


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_a_tls_scheduler_is_reached_with_the_certificates_that_dask_names(small, tmp_path):
    key = str(tmp_path / "key.pem")
    cert = str(tmp_path / "cert.pem")
    make = "openssl req -x509 -nodes -newkey rsa:2048 -days 1 -subj /CN=test".split()  # noqa: SIM905
    subprocess.run([*make, "-keyout", key, "-out", cert], check=True, capture_output=True)
    files = {
        f"distributed.comm.tls.{role}": {"key": key, "cert": cert}
        for role in ("client", "scheduler", "worker")
    }
    files["distributed.comm.tls.ca-file"] = cert
    with dask.config.set(files):
        security = Security(require_encryption=True)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    local |= {"n_workers": 1, "threads_per_worker": 1, "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(protocol="tls://", security=security, **local) as cluster:
        arguments = (small, tmp_path / "out", {"p": [0.5]})
        options = {"scheduler": cluster.scheduler_address, "figures": False}
        with pytest.raises(hydro.InputError, match="needs certificates"):
            analysis.sweep(*arguments, **options)
        with dask.config.set(files):
            assert analysis.sweep(*arguments, **options)["status"].item() == "ok"
    retire_idle()
