"""How close the 2-D right-hand side comes to one core's arithmetic peak and memory bandwidth."""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import partial
from itertools import islice

import numba
import numpy as np

from benchmarks.harness import Row, fastest, isolated, share
from benchmarks.plane import Case
from hydro.codegen.lanes import LANES, load, multiply_add, splat, store
from hydro.codegen.program import ONE, Program
from hydro.pde.discretisation import discretise
from hydro.pde.spacing import choose_grid

_ROUNDS = 200_000


@numba.njit
def _one_chain(rows: np.ndarray, factor: float) -> None:
    """LANES multiply-adds at a time fill the pipelines of a processor with 256-bit registers."""
    a = load(rows, 0)
    f = splat(factor)
    for _ in range(3 * _ROUNDS):
        a = multiply_add(a, f, f)
    store(rows, 0, a)


@numba.njit
def _three_chains(rows: np.ndarray, factor: float) -> None:
    """With 512-bit registers, it takes more."""
    a = load(rows, 0)
    b = load(rows, 1)
    c = load(rows, 2)
    f = splat(factor)
    for _ in range(_ROUNDS):
        a = multiply_add(a, f, f)
        b = multiply_add(b, f, f)
        c = multiply_add(c, f, f)
    store(rows, 0, multiply_add(a, b, c))


def _operations(program: Program) -> int:
    """Additions, multiplications and divisions for one node. A factor of ±1 counts for nothing."""
    operands = iter(program.operands)
    signs = iter(program.signs)
    count = 0
    for _, linear, products, reciprocal in program.code.tolist():
        scaled = [(next(signs) == 0, next(operands) != ONE) for _ in range(linear)]
        list(islice(operands, 2 * products))
        count += sum(map(all, scaled)) + products + max(0, linear + products - 1) + reciprocal
    return count


def _rows() -> Iterator[Row]:
    os.environ["OMP_NUM_THREADS"] = "1"
    problem = Case(1).problem()
    grid = choose_grid(problem)
    start = problem.start.sample(grid, bonds=False)
    nodes, system = discretise(problem, grid, start)
    y = nodes.pack(start)
    seconds, rates = fastest(partial(system.rhs, 0.0, y), 200)
    plain = discretise(problem, grid, start, shortcuts=False)[1].rhs(0.0, y)
    correct = np.abs(rates - plain).max() < 1e-13
    operations = LANES * sum(_operations(g.local.value) * g.active for g in system.groups)
    loops = (partial(loop, np.ones((3, LANES)), 0.5) for loop in (_one_chain, _three_chains))
    peak = 3 * LANES * _ROUNDS / min(fastest(loop, 200)[0] for loop in loops)
    pair = 1e-9 * operations / seconds, 2e-9 * peak
    case = "2-D right-hand side, 256×256, one core"
    yield share(case, "multiply-adds in registers", pair, "Gflop/s", None, correct)
    # The indices; y, read and copied, and the copy read; the rates, cleared, read and written.
    moved = sum(part.nbytes for group in system.groups for part in group.indices) + 6 * y.nbytes
    source = np.ones(40_000_000)
    target = np.ones(40_000_000)
    bandwidth = 2 * source.nbytes / fastest(partial(np.copyto, target, source), 5)[0]
    pair = 1e-9 * moved / seconds, 1e-9 * bandwidth
    yield share(case, "a copy in main memory", pair, "GB/s", None, correct)


def measure(quick: bool) -> list[Row]:
    return isolated(_rows)
