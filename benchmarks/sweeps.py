"""How a sweep scales with its workers and with its number of points.

Run `python -m benchmarks.sweeps [--quick]`. Each sweep is a whole `hydro sweep` command in a new
process. Every ratio is such that larger is better, and its target is the least that passes.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import xarray as xr

import ca_reference
import hydro
from analysis.sweeps.dataset import open_sweep

TIMES = (100, 200, 400, 800, 1600, 3200, 6400)
CYLINDERS = f"--rule gap --length 400 --times {','.join(map(str, TIMES))}"
#: Flat means that ten times the points raise a figure by no more than 15% or so.
FLAT = 0.85
#: Too few to be split, so that a point is one task.
_REPLICAS = 64


@dataclass
class Run:
    seconds: float
    #: From the first stored point to the last, for each point.
    seconds_a_point: float
    #: The peak resident memory in MB of the command, and of its largest worker process.
    main_memory: float
    worker_memory: float
    data: xr.Dataset

    @property
    def ok(self) -> bool:
        return bool((self.data["status"] == "ok").all())


def _run(flags: str, workers: int, out: Path) -> Run:
    command = [sys.executable, "-m", "hydro_cli", "sweep", *flags.split(), "--no-figures"]
    command += ["--workers", str(workers), "--out", str(out)]
    main = 0
    worker = 0
    began = time.perf_counter()
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                main = max(main, process.memory_info().rss)
                worker = max([worker, *(child.memory_info().rss for child in process.children())])
            time.sleep(0.1)
    seconds = time.perf_counter() - began
    if process.returncode:
        raise RuntimeError(f"{' '.join(command)} ended with status {process.returncode}.")
    stored = [path.stat().st_mtime for path in out.glob("points/*.nc")]
    pace = float(np.ptp(stored)) / (len(stored) - 1)
    return Run(seconds, pace, main / 1e6, worker / 1e6, open_sweep(out))


def _time_for_a_second() -> int:
    """The time to which the automaton runs in about a second on one core of this machine."""
    t = 100.0
    for _ in range(4):
        problem = hydro.Problem(hydro.gap(0.9), hydro.Cylinder(200), [t], replicas=_REPLICAS)
        began = time.perf_counter()
        ca_reference.solve(problem, threads=1)
        t = max(100.0, t / (time.perf_counter() - began) ** (2 / 3))  # cells × time goes as t^(3/2)
    return round(t)


def _row(
    case: str,
    against: str,
    pair: tuple[float, float | None],
    unit: str,
    ratio: float | None,
    target: float | None,
    correct: bool,
) -> dict[str, Any]:
    names = {"case": f"Sweep, {case}", "against": against, "ours": pair[0], "theirs": pair[1]}
    return names | {"unit": unit, "ratio": ratio, "target": target, "correct": correct}


def _workers(folder: Path, quick: bool) -> dict[str, Any]:
    count = 8 if quick else 40
    flags = f"--rule gap --p 0.9 --length 200 --times {_time_for_a_second()} --engine ca"
    flags += f" --replicas {_REPLICAS} --vary seed=1:{count}:{count}"
    one, two = (_run(flags, workers, folder / f"workers-{workers}") for workers in (1, 2))
    case = f"two workers, {count} points of {one.seconds_a_point:.1f} s, with start-up"
    rates = (count / two.seconds, count / one.seconds)
    same = one.ok and one.data["C"].equals(two.data["C"])
    target = None if quick else 1.7  # a short sweep is mostly start-up
    return _row(case, "one worker", rates, "points/s", rates[0] / rates[1], target, same)


def _sizes(folder: Path, quick: bool) -> list[dict[str, Any]]:
    few, many = (20, 100) if quick else (100, 1000)
    small, large = (
        _run(f"{CYLINDERS} --vary p=0.5:1:{count}", 2, folder / f"size-{count}")
        for count in (few, many)
    )
    alone = hydro.solve(hydro.Problem(hydro.gap(1.0), hydro.Cylinder(400), TIMES))
    last = large.data["rho"].sel({"rule.p": 1.0}).dropna("x")
    # Where p is 0.5, the rule is plain exclusion at half speed.
    correct = small.ok and large.ok and large.data["class"].values[0] == "exclusion"
    correct = bool(correct and np.allclose(last, alone["rho"], rtol=0, atol=1e-9))
    figures = [
        ("cost of a point", "ms", 1e3 * large.seconds_a_point, 1e3 * small.seconds_a_point),
        ("memory of the command", "MB", large.main_memory, small.main_memory),
        ("memory of a worker", "MB", large.worker_memory, small.worker_memory),
    ]
    rows = [
        _row(f"{name} among {many:,}", f"among {few}", (a, b), unit, b / a, FLAT, correct)
        for name, unit, a, b in figures
    ]
    case = f"{many:,} cylinders (gap, length 400, t to 6,400) classified, two workers"
    return [*rows, _row(case, "", (large.seconds, None), "s", None, None, correct)]


def measure(quick: bool) -> list[dict[str, Any]]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        _run(f"{CYLINDERS} --vary p=0.5,1", 1, folder / "warm-up")  # fills the caches on disk
        return [_workers(folder, quick), *_sizes(folder, quick)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer points")
    rows = measure(parser.parse_args().quick)
    for row in rows:
        words = [f"{row['case']}: {row['ours']:.3g} {row['unit']}"]
        if row["ratio"]:
            target = f" (target {row['target']:g})" if row["target"] else ""
            words += [f"{row['against']} {row['theirs']:.3g}", f"ratio {row['ratio']:.3g}{target}"]
        print("; ".join([*words, "correct" if row["correct"] else "WRONG"]))
    return int(not all(row["correct"] for row in rows))


if __name__ == "__main__":
    raise SystemExit(main())
