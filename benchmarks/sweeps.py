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

import numpy as np
import psutil
import xarray as xr

import ca_reference
import hydro
from analysis.sweeps.dataset import open_sweep
from benchmarks.harness import BYTES_PER_MB
from benchmarks.rows import Row, ratio_row

TIMES = (100, 200, 400, 800, 1600, 3200, 6400)
#: The flags of the sweeps of the PDEs, but for what they vary.
CYLINDERS = f"--rule gap --length 400 --times {','.join(map(str, TIMES))}"
#: Flat means that ten times the points raise a figure by no more than 15% or so.
FLAT = 0.85
#: Too few to be split, so that a point is one task.
_REPLICAS = 64
#: The seconds between two readings of a sweep's memory.
_POLLING_INTERVAL = 0.1
#: The most that a point's ρ may differ from that of the same problem solved by itself.
_SAME_RHO = 1e-9


@dataclass
class Run:
    """What was measured of one `hydro sweep` command, and the sweep that it stored."""

    seconds: float
    #: From the first stored point to the last, for each point.
    seconds_a_point: float
    #: The peak resident memory in MB of the command, and of its largest worker process.
    main_memory: float
    worker_memory: float
    data: xr.Dataset

    @property
    def ok(self) -> bool:
        """Whether every point was solved."""
        return bool((self.data["status"] == "ok").all())


def _run(flags: str, workers: int, out: Path) -> Run:
    """Run `hydro sweep` into the folder `out`, and watch its memory meanwhile."""
    command = [sys.executable, "-m", "hydro_cli", "sweep", *flags.split(), "--no-figures"]
    command += ["--workers", str(workers), "--out", str(out)]
    main_bytes = 0
    worker_bytes = 0
    began = time.perf_counter()
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):  # a process may end between two of these calls
                main_bytes = max(main_bytes, process.memory_info().rss)
                for worker in process.children():
                    worker_bytes = max(worker_bytes, worker.memory_info().rss)
            time.sleep(_POLLING_INTERVAL)
    seconds = time.perf_counter() - began
    if process.returncode:
        raise RuntimeError(f"{' '.join(command)} ended with status {process.returncode}.")
    stored_at = [path.stat().st_mtime for path in out.glob("points/*.nc")]
    return Run(
        seconds=seconds,
        seconds_a_point=float(np.ptp(stored_at)) / (len(stored_at) - 1),
        main_memory=main_bytes / BYTES_PER_MB,
        worker_memory=worker_bytes / BYTES_PER_MB,
        data=open_sweep(out),
    )


def _time_for_a_second() -> int:
    """The time to which the automaton runs in about a second on one core of this machine.

    The cells grow in number as √t, so the work grows as t^(3/2). Four rounds correct t by that law.
    """
    shortest = 100.0
    t = shortest
    for _ in range(4):
        problem = hydro.Problem(hydro.gap(0.9), hydro.Cylinder(200), [t], replicas=_REPLICAS)
        began = time.perf_counter()
        ca_reference.solve(problem, threads=1)
        seconds = time.perf_counter() - began
        t = max(shortest, t / seconds ** (2 / 3))
    return round(t)


def _two_workers_against_one(folder: Path, quick: bool) -> Row:
    """A sweep of the automaton's seed, whose results must not depend on the workers."""
    count = 8 if quick else 40
    flags = f"--rule gap --p 0.9 --length 200 --times {_time_for_a_second()} --engine ca"
    flags += f" --replicas {_REPLICAS} --vary seed=1:{count}:{count}"
    one = _run(flags, workers=1, out=folder / "workers-1")
    two = _run(flags, workers=2, out=folder / "workers-2")
    return ratio_row(
        f"Sweep, two workers, {count} points of {one.seconds_a_point:.1f} s, with start-up",
        against="one worker",
        ours=count / two.seconds,
        theirs=count / one.seconds,
        unit="points/s",
        at_least=None if quick else 1.7,  # a short sweep is mostly start-up
        correct=one.ok and one.data["C"].equals(two.data["C"]),
    )


def _ends_are_right(sweep: xr.Dataset) -> bool:
    """Check the first and the last point of a sweep of p from 0.5 to 1."""
    # Where p is 0.5, the rule is plain exclusion at half speed.
    first_class = sweep["class"].values[0]
    last_rho = sweep["rho"].sel({"rule.p": 1.0}).dropna("x")
    alone = hydro.solve(hydro.Problem(hydro.gap(1.0), hydro.Cylinder(400), TIMES))
    same_as_alone = np.allclose(last_rho, alone["rho"], rtol=0, atol=_SAME_RHO)
    return bool(first_class == "exclusion" and same_as_alone)


def _many_points_against_few(folder: Path, quick: bool) -> list[Row]:
    """Neither the cost of a point nor the memory should grow with the number of points."""
    few = 20 if quick else 100
    many = 100 if quick else 1000
    small = _run(f"{CYLINDERS} --vary p=0.5:1:{few}", workers=2, out=folder / f"size-{few}")
    large = _run(f"{CYLINDERS} --vary p=0.5:1:{many}", workers=2, out=folder / f"size-{many}")
    correct = small.ok and large.ok and _ends_are_right(large.data)

    def row(name: str, unit: str, among_many: float, among_few: float) -> Row:
        return Row(
            case=f"Sweep, {name} among {many:,}",
            against=f"among {few}",
            ours=among_many,
            theirs=among_few,
            unit=unit,
            ratio=among_few / among_many,
            at_least=FLAT,
            correct=correct,
        )

    whole = f"Sweep, {many:,} cylinders (gap, length 400, t to 6,400) classified, two workers"
    return [
        row("cost of a point", "ms", 1e3 * large.seconds_a_point, 1e3 * small.seconds_a_point),
        row("memory of the command", "MB", large.main_memory, small.main_memory),
        row("memory of a worker", "MB", large.worker_memory, small.worker_memory),
        Row(case=whole, ours=large.seconds, unit="s", correct=correct),
    ]


def measure(quick: bool) -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        # This fills the caches on disk.
        _run(f"{CYLINDERS} --vary p=0.5,1", workers=1, out=folder / "warm-up")
        return [_two_workers_against_one(folder, quick), *_many_points_against_few(folder, quick)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer points")
    rows = measure(parser.parse_args().quick)
    for row in rows:
        print(row.as_line())
    return 0 if all(row.correct for row in rows) else 1


if __name__ == "__main__":
    raise SystemExit(main())
