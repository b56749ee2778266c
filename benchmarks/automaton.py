"""The attempts a second of the paper's scheme, `order`, beside a plain compiled loop.

Our time is that of a whole `solve`, statistics included. Each contestant's best of several
interleaved rounds counts; compilation is left out.
"""

from __future__ import annotations

import json
import time
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numba import njit

import ca_reference
import hydro
from benchmarks.rows import Row, ratio_row
from ca_reference.random_stream import draw, fraction, new_stream

#: The cylinder that the cells invade: its columns, and the sites in each.
LENGTH = 200
CIRCUMFERENCE = 32
#: The time steps of a run. In each, every cell attempts one jump.
STEPS = 1600
UNIT = "million attempts/s"
_MILLION = 1e6
#: A mean that is more standard errors than this from where it should be is wrong.
_SIGMAS = 5.0


@njit(cache=True)
def plain_loop(rates: np.ndarray, around: np.ndarray, replicas: int) -> tuple[np.ndarray, int]:
    """The random-order scheme as one would first write it.

    Returns the number of cells beyond the source at the end of each replica, and the attempts of
    all replicas together. `rates[m, n]` is the chance of a jump that keeps m contacts and loses n.
    `around[site]` lists the six neighbours in angular order. Sites are numbered column by column.
    Columns 0 and 1 are the source, and the last is the sink.

    It is given our random generator, which is faster than numba's own.
    """
    stream = new_stream(2, 0)
    first_free = 2 * CIRCUMFERENCE
    first_sink = (LENGTH + 1) * CIRCUMFERENCE
    final_cells = np.zeros(replicas)
    attempts = 0
    for replica in range(replicas):
        filled = np.zeros(len(around), dtype=np.uint8)
        filled[:first_free] = 1
        # `cells[:count]` are the sites of the cells that can jump. At first that is column 1.
        cells = np.empty(2 * len(around), dtype=np.int32)
        count = CIRCUMFERENCE
        cells[:count] = np.arange(CIRCUMFERENCE, first_free)
        for _ in range(STEPS):
            for turn in range(count - 1, -1, -1):
                # Draw one of the cells that have not had their turn, as in a Fisher–Yates shuffle.
                bits, stream = draw(stream)
                drawn = int(fraction(bits) * (turn + 1))
                site = cells[drawn]
                cells[drawn] = cells[turn]
                cells[turn] = site
                attempts += 1

                bits, stream = draw(stream)
                d = int(fraction(bits) * 6)
                target = around[site, d]
                if filled[target]:
                    continue
                # A negative index wraps, so d − 1 and d − 5 are the directions on either side of
                # d. Those two neighbours touch the target too. The other three are left behind.
                m = filled[around[site, d - 1]] + filled[around[site, d - 5]]
                n = filled[around[site, d - 2]] + filled[around[site, d - 3]]
                n += filled[around[site, d - 4]]
                bits, stream = draw(stream)
                if fraction(bits) >= rates[m, n]:
                    continue

                if site < first_free:  # the source stays full, so there is one cell more
                    filled[target] = 1
                    cells[count] = target
                    count += 1
                elif target >= first_sink:  # the cell is lost, and the last takes its place
                    count -= 1
                    filled[site] = 0
                    cells[turn] = cells[count]
                else:
                    filled[site] = 0
                    filled[target] = 1
                    cells[turn] = target
        final_cells[replica] = count - CIRCUMFERENCE
    return final_cells, attempts


def _neighbours(columns: int, rows: int) -> np.ndarray:
    """The neighbours [site, direction] on a triangular lattice that is periodic both ways.

    The odd columns sit half a row higher.
    """
    column, row = np.divmod(np.arange(columns * rows), rows)
    # The change of row on a step to the upper, and to the lower, neighbour in an adjacent column.
    up = column % 2
    down = up - 1
    steps: list[tuple[int, Any]] = [(0, 1), (1, up), (1, down), (0, -1), (-1, down), (-1, up)]
    around = []
    for column_step, row_step in steps:
        next_column = (column + column_step) % columns
        next_row = (row + row_step) % rows
        around.append(next_column * rows + next_row)
    return np.stack(around, axis=1).astype(np.int32)


def _our_speed(problem: hydro.Problem, threads: int) -> tuple[float, xr.Dataset]:
    """The speed of one solve, in UNIT, and its result."""
    began = time.perf_counter()
    result = ca_reference.solve(problem, threads=threads)
    seconds = time.perf_counter() - began
    attempts = json.loads(result.attrs["statistics"])["attempts"]
    return attempts / seconds / _MILLION, result


def _against_plain_loop(rounds: int, replicas: int) -> list[Row]:
    """Both must end with as many cells, and our result must not depend on the threads."""
    geometry = hydro.Cylinder(LENGTH, circumference=CIRCUMFERENCE)
    problem = hydro.Problem(hydro.gap(0.9), geometry, [STEPS], replicas=replicas, seed=1)
    rates = problem.rule.rates
    around = _neighbours(LENGTH + 2, CIRCUMFERENCE)
    # Compile both before timing them.
    plain_loop(rates, around, 0)
    ca_reference.solve(replace(problem, times=[1]))

    plain = 0.0
    one_core = 0.0
    two_cores = 0.0
    for _ in range(rounds):
        began = time.perf_counter()
        plain_cells, attempts = plain_loop(rates, around, replicas // 2)
        plain = max(plain, attempts / (time.perf_counter() - began) / _MILLION)
        speed, result = _our_speed(problem, threads=1)
        one_core = max(one_core, speed)
        speed, threaded_result = _our_speed(problem, threads=2)
        two_cores = max(two_cores, speed)

    our_cells = CIRCUMFERENCE * float(result["rho"][0, 1:].sum())
    standard_error = plain_cells.std(ddof=1) * np.sqrt(1 / len(plain_cells) + 1 / replicas)
    as_many_cells = abs(our_cells - plain_cells.mean()) < _SIGMAS * standard_error
    correct = as_many_cells and threaded_result.equals(result)

    def row(cores: str, against: str, ours: float, theirs: float, at_least: float) -> Row:
        case = f"Automaton, gap p = 0.9, {cores}"
        return ratio_row(case, against, ours, theirs, UNIT, at_least=at_least, correct=correct)

    return [
        row("one core", "a plain compiled loop", one_core, plain, at_least=1.0),
        row("two cores", "a plain compiled loop", two_cores, plain, at_least=1.8),
        row("two cores", "itself on one core", two_cores, one_core, at_least=1.8),
    ]


def measure(quick: bool = False) -> list[Row]:
    return _against_plain_loop(rounds=2 if quick else 4, replicas=64 if quick else 256)
