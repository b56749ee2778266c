"""Whole processes: the first result after installation, and every later one."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import hydro
from benchmarks import cylinder
from benchmarks.cartesian import cartesian_equations
from benchmarks.harness import Entry, Row, race, share

_HERE = Path(__file__).parent
_DEMO = _HERE.parent / "examples" / "invasion.toml"
_RUN = [str(Path(sys.executable).with_name("hydro")), "run"]
_IMPORTS = "import scipy.integrate, xarray, numba"
#: A process's peak memory starts from its parent's, so the parent must be small.
_LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def _process(command: list[str], folder: Path, setting: str = "") -> Entry:
    """Run with every cache of compiled code and derived equations in `folder`."""
    caches = {name: str(folder / name) for name in ("NUMBA_CACHE_DIR", "HYDROLIMIT_CACHE_DIR")}
    launch = [sys.executable, "-S", "-c", _LAUNCHER, *command]
    done = subprocess.run(launch, cwd=folder, env=os.environ | caches, capture_output=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed: {done.stderr.decode()}")
    *output, figures = done.stdout.decode().splitlines()
    seconds, peak = map(float, figures.split())
    memory = peak * (1 if sys.platform == "darwin" else 1024) / 1e6
    return Entry(setting, seconds, answer=output, memory=memory)


def _first(folder: Path) -> Row:
    task = {"extent": cylinder.EXTENT, "nodes": cylinder.NODES, "t": 1e6}
    equations = cartesian_equations(cylinder.PROBLEM.rule, 1)
    (folder / "task.json").write_text(json.dumps(task | {"equations": equations}))
    flags = "--rule gap --p 0.9 --length 4000 --spacing 4 --times 1e6 --out first.nc"
    ours = _process([*_RUN, *flags.split()], folder)
    theirs = _process([sys.executable, "-P", str(_HERE / "peer.py"), "task.json"], folder, "py-pde")
    exact = cylinder.truth(cylinder.PROBLEM)
    result = hydro.open_result(folder / "first.nc")
    answers = [np.array([result["x"], result["rho"][-1]]), np.loadtxt(theirs.answer).T]
    correct = all(np.abs(rho - exact(x)).max() < cylinder.GOAL for x, rho in answers)
    return race("First result, empty caches, whole process", ours, theirs, 3, correct)


def _later(folder: Path, repeats: int) -> Row:
    commands = [*_RUN, str(_DEMO), "--out", "demo.nc"], [sys.executable, "-c", _IMPORTS]
    rounds = [[_process(command, folder) for command in commands] for _ in range(repeats)]
    ours, theirs = (min(entry.seconds for entry in side) for side in zip(*rounds, strict=True))
    tight = hydro.solve(replace(hydro.load(_DEMO), rtol=1e-9))
    correct = np.abs(hydro.open_result(folder / "demo.nc")["rho"] - tight["rho"]).max() < 1e-5
    row = share("A later run of the demo, whole process", _IMPORTS, (ours, theirs), "s", 2, correct)
    return row | {"memory": tuple(entry.memory for entry in rounds[-1])}


def measure(quick: bool) -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        return [_first(Path(scratch)), _later(Path(scratch), 3 if quick else 7)]
