"""Times whole processes: the first result after installation, and every later one.

The first run of `hydro` finds its caches empty, and so derives the equations and compiles. It is
held against a script that solves the same problem with py-pde. A later run is held against the
time that Python takes just to import the libraries that we need.
"""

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
from benchmarks.harness import Measurement, maxrss_in_mb
from benchmarks.rows import Row, ratio_row, speedup_row

_PEER_SCRIPT = Path(__file__).with_name("peer.py")
_DEMO = Path(__file__).parents[1] / "examples" / "invasion.toml"
_HYDRO_RUN = [str(Path(sys.executable).with_name("hydro")), "run"]
_IMPORTS = "import scipy.integrate, xarray, numba"
#: The most that the demo's ρ may differ from a solution with a tight tolerance.
_DEMO_TOLERANCE = 1e-5
#: Runs its arguments as a command, and then prints the command's time and peak memory. A process's
#: peak memory starts from its parent's, so the parent must be this small program and not ours.
_LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def _time_process(command: list[str], folder: Path, setting: str = "") -> Measurement:
    """Run with every cache of compiled code and derived equations in `folder`.

    The answer is the lines that the command printed.
    """
    caches = {name: str(folder / name) for name in ("NUMBA_CACHE_DIR", "HYDROLIMIT_CACHE_DIR")}
    launch = [sys.executable, "-S", "-c", _LAUNCHER, *command]
    done = subprocess.run(launch, cwd=folder, env=os.environ | caches, capture_output=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed: {done.stderr.decode()}")
    *output, launchers_line = done.stdout.decode().splitlines()
    seconds, maxrss = map(float, launchers_line.split())
    return Measurement(setting, seconds, answer=output, memory=maxrss_in_mb(maxrss))


def _first_run(folder: Path) -> Row:
    """Both sides solve `cylinder.PROBLEM`, and must reach its goal in ρ."""
    task = {
        "extent": cylinder.EXTENT,
        "nodes": cylinder.NODES,
        "t": cylinder.END,
        "equations": cartesian_equations(cylinder.PROBLEM.rule, 1),
    }
    (folder / "task.json").write_text(json.dumps(task))
    flags = "--rule gap --p 0.9 --length 4000 --spacing 4 --times 1e6 --out first.nc"
    ours = _time_process([*_HYDRO_RUN, *flags.split()], folder)
    theirs = _time_process([sys.executable, "-P", str(_PEER_SCRIPT), "task.json"], folder, "py-pde")

    reference = cylinder.reference_profile(cylinder.PROBLEM)
    result = hydro.open_result(folder / "first.nc")
    our_error = np.abs(result["rho"].values[-1] - reference(result["x"])).max()
    their_x, their_rho = np.loadtxt(theirs.answer, unpack=True)
    their_error = np.abs(their_rho - reference(their_x)).max()
    correct = our_error < cylinder.GOAL and their_error < cylinder.GOAL
    case = "First result, empty caches, whole process"
    return speedup_row(case, ours, theirs, at_least=3, correct=correct)


def _later_run(folder: Path, repeats: int) -> Row:
    """The demo and the bare imports are run in turn, and the least time of each counts."""
    demos = []
    imports = []
    for _ in range(repeats):
        demos.append(_time_process([*_HYDRO_RUN, str(_DEMO), "--out", "demo.nc"], folder))
        imports.append(_time_process([sys.executable, "-c", _IMPORTS], folder))
    tight = hydro.solve(replace(hydro.load(_DEMO), rtol=1e-9))
    error = np.abs(hydro.open_result(folder / "demo.nc")["rho"] - tight["rho"]).max()
    row = ratio_row(
        "A later run of the demo, whole process",
        against=_IMPORTS,
        ours=min(run.seconds for run in demos),
        theirs=min(run.seconds for run in imports),
        unit="s",
        at_most=2,
        correct=error < _DEMO_TOLERANCE,
    )
    return replace(row, memory=(demos[-1].memory, imports[-1].memory))


def measure(quick: bool) -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        return [_first_run(folder), _later_run(folder, repeats=3 if quick else 7)]
