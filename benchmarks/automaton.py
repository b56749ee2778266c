"""The automaton's attempts a second, beside a plain compiled loop and lattice_mc.

Run `python -m benchmarks.automaton [--quick]`. Our time is that of a whole `solve`, statistics
included. Each contestant's best of several interleaved rounds counts; compilation is left out.
"""

from __future__ import annotations

import argparse
import json
import random
import time
import warnings
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np
from numba import njit

import ca_reference
import hydro
from ca_reference.random_stream import draw, fraction, new_stream

LENGTH, CIRCUMFERENCE, STEPS = 200, 32, 1600
UNIT = "million attempts/s"
#: Two ensembles whose mean numbers of cells differ by more standard errors than this disagree.
_SIGMAS = 5.0


@njit(cache=True)
def plain_loop(rates: np.ndarray, around: np.ndarray, replicas: int) -> tuple[np.ndarray, int]:
    """The random-order scheme as one would first write it. Returns the cells and the attempts.

    `around[site]` lists the neighbours in angular order. Columns 0 and 1 are source. It is
    given our random generator, which is faster than numba's own.
    """
    stream = new_stream(2, 0)
    first_free = 2 * CIRCUMFERENCE
    first_sink = (LENGTH + 1) * CIRCUMFERENCE
    final = np.zeros(replicas)
    attempts = 0
    for replica in range(replicas):
        filled = np.zeros(len(around), dtype=np.uint8)
        filled[:first_free] = 1
        cells = np.empty(2 * len(around), dtype=np.int32)
        count = CIRCUMFERENCE
        cells[:count] = np.arange(CIRCUMFERENCE, first_free)
        for _ in range(STEPS):
            for turn in range(count - 1, -1, -1):
                bits, stream = draw(stream)
                other = int(fraction(bits) * (turn + 1))
                site = cells[other]
                cells[other] = cells[turn]
                cells[turn] = site
                attempts += 1
                bits, stream = draw(stream)
                d = int(fraction(bits) * 6)
                target = around[site, d]
                if filled[target]:
                    continue
                m = filled[around[site, d - 1]] + filled[around[site, d - 5]]
                n = filled[around[site, d - 2]] + filled[around[site, d - 3]]
                bits, stream = draw(stream)
                if fraction(bits) >= rates[m, n + filled[around[site, d - 4]]]:
                    continue
                if site < first_free:
                    filled[target] = 1
                    cells[count] = target
                    count += 1
                elif target >= first_sink:
                    count -= 1
                    filled[site] = 0
                    cells[turn] = cells[count]
                else:
                    filled[site] = 0
                    filled[target] = 1
                    cells[turn] = target
        final[replica] = count - CIRCUMFERENCE
    return final, attempts


def _neighbours(columns: int, rows: int) -> np.ndarray:
    """A triangular lattice, periodic both ways, whose odd columns sit half a row higher."""
    column, row = np.divmod(np.arange(columns * rows), rows)
    up = column % 2
    down = column % 2 - 1
    steps: list[tuple[int, Any]] = [(0, 1), (1, up), (1, down), (0, -1), (-1, down), (-1, up)]
    around = [(column + across) % columns * rows + (row + along) % rows for across, along in steps]
    return np.stack(around, axis=1).astype(np.int32)


def _ours(problem: hydro.Problem, threads: int) -> tuple[float, Any]:
    began = time.perf_counter()
    result = ca_reference.solve(problem, threads=threads)
    seconds = time.perf_counter() - began
    return json.loads(result.attrs["statistics"])["attempts"] / seconds / 1e6, result


def _row(
    case: str, against: str, ours: float, theirs: float, target: float | None, correct: bool
) -> dict[str, Any]:
    names = {"case": f"Automaton, {case}", "against": against, "unit": UNIT}
    numbers = {"ours": ours, "theirs": theirs, "ratio": ours / theirs, "target": target}
    return names | numbers | {"correct": bool(correct)}


def _against_lattice_mc(quick: bool) -> dict[str, Any]:
    """Plain exclusion at half filling. The lattice is small, since its jumps cost more if not.

    It rejects no move, so it is credited with the attempts that its jumps would have taken.
    """
    with warnings.catch_warnings(action="ignore"):
        from lattice_mc import Simulation, lattice, lattice_site
    side = 12
    jumps = 300 if quick else 2000
    around = _neighbours(side, side)
    cells = side**2 // 2
    sites = [
        lattice_site.Site(
            k + 1,
            np.array([k // side * 0.75**0.5, k % side + k // side % 2 / 2, 0]),
            list(row + 1),
            0.0,
            "L",
        )
        for k, row in enumerate(around)
    ]
    random.seed(1)
    simulation = Simulation()
    simulation.lattice = lattice.Lattice(sites, np.array([side * 0.75**0.5, side, 1.0]))
    simulation.set_number_of_atoms(cells)
    simulation.set_number_of_jumps(jumps)
    simulation.setup_lookup_table()
    began = time.perf_counter()
    simulation.run()
    vacant = (side**2 - cells) / (side**2 - 1)
    theirs = jumps / vacant / (time.perf_counter() - began) / 1e6
    box = hydro.Cylinder(side + 1, circumference=side, left="wall", right="wall")
    problem = hydro.Problem(hydro.exclusion(), box, [1000], start=0.5, scheme="clock", seed=1)
    ours, result = _ours(problem, 1)
    # Both must keep their cells, and leave half of a cell's neighbours empty.
    filled = np.array([site.is_occupied for site in sites])
    mixed = filled.sum() == cells and abs(1 - filled[around[filled]].mean() - vacant) < 0.1
    uniform = (abs(result["rho"][0, 1:-1] - 0.5) < _SIGMAS * result["rho_err"][0, 1:-1]).all()
    return _row(
        "exclusion on 12×12 sites, one core", "lattice_mc", ours, theirs, None, mixed and uniform
    )


def measure(quick: bool = False) -> list[dict[str, Any]]:
    """A row for each contest. `ratio` is ours over theirs, and `target` the least it should be."""
    geometry = hydro.Cylinder(LENGTH, circumference=CIRCUMFERENCE)
    rounds, replicas = (2, 64) if quick else (4, 256)
    problem = hydro.Problem(hydro.gap(0.9), geometry, [STEPS], replicas=replicas, seed=1)
    around = _neighbours(LENGTH + 2, CIRCUMFERENCE)
    plain_loop(problem.rule.rates, around, 0)
    ca_reference.solve(replace(problem, times=[1]))
    plain = one = two = 0.0
    for _ in range(rounds):
        began = time.perf_counter()
        cells, attempts = plain_loop(problem.rule.rates, around, replicas // 2)
        plain = max(plain, attempts / (time.perf_counter() - began) / 1e6)
        (on_one, result) = _ours(problem, 1)
        (on_two, twin) = _ours(problem, 2)
        one = max(one, on_one)
        two = max(two, on_two)
    ours = CIRCUMFERENCE * float(result["rho"][0, 1:].sum())
    error = cells.std(ddof=1) * np.sqrt(1 / len(cells) + 1 / replicas)
    correct = abs(ours - cells.mean()) < _SIGMAS * error and twin.equals(result)
    rows = [
        _row("gap p = 0.9, one core", "a plain compiled loop", one, plain, 1.0, correct),
        _row("gap p = 0.9, two cores", "a plain compiled loop", two, plain, 1.8, correct),
        _row("gap p = 0.9, two cores", "itself on one core", two, one, 1.8, correct),
    ]
    return [*rows, _against_lattice_mc(quick)] if find_spec("lattice_mc") else rows


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer replicas and rounds")
    rows = measure(parser.parse_args().quick)
    for row in rows:
        target = f" (target {row['target']:g})" if row["target"] else ""
        print(
            f"{row['case']}: {row['ours']:.3g} {row['unit']}; "
            f"{row['against']} {row['theirs']:.3g}; ratio {row['ratio']:.3g}{target}; "
            f"{'correct' if row['correct'] else 'WRONG'}"
        )
    if not find_spec("lattice_mc"):
        print("lattice_mc is not installed, so it is left out.")
    return int(not all(row["correct"] for row in rows))


if __name__ == "__main__":
    raise SystemExit(main())
