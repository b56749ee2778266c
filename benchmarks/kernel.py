"""How close the 2-D right-hand side comes to one core's arithmetic peak and memory bandwidth.

The operations and the bytes of one evaluation are counted, and divided by its time. The peak is
measured with loops of multiply-adds that never leave the registers, and the bandwidth with a copy
of a large array.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import partial

import numba
import numpy as np

from benchmarks.harness import fastest, isolated
from benchmarks.plane import Case
from benchmarks.rows import Row, ratio_row
from hydro.codegen.lanes import LANES, load, multiply_add, splat, store
from hydro.codegen.program import ONE, Program
from hydro.pde.discretisation import discretise
from hydro.pde.spacing import choose_grid

#: Either loop below does three times so many multiply-adds, each on LANES numbers at once.
_ROUNDS = 200_000
#: The calls of which the fastest counts.
_REPEATS = 200
#: The numbers that are copied. At 320 MB, they do not fit in the processor's caches.
_COPIED_NUMBERS = 40_000_000
#: An evaluation passes over the unknowns' worth of memory so many times. y is read and copied, and
#: the copy is read. The rates are cleared, read and written.
_PASSES = 6
#: The most that the right-hand side may differ from the one without shortcuts.
_ROUND_OFF = 1e-13
_GIGA = 1e9


@numba.njit
def _one_chain(rows: np.ndarray, factor: float) -> None:
    """Multiply-adds that each wait for the one before.

    LANES of them at a time fill the pipelines of a processor with 256-bit registers.
    """
    a = load(rows, 0)
    f = splat(factor)
    for _ in range(3 * _ROUNDS):
        a = multiply_add(a, f, f)
    store(rows, 0, a)


@numba.njit
def _three_chains(rows: np.ndarray, factor: float) -> None:
    """Three independent chains, because one does not fill a processor with 512-bit registers."""
    a = load(rows, 0)
    b = load(rows, 1)
    c = load(rows, 2)
    f = splat(factor)
    for _ in range(_ROUNDS):
        a = multiply_add(a, f, f)
        b = multiply_add(b, f, f)
        c = multiply_add(c, f, f)
    store(rows, 0, multiply_add(a, b, c))


def _peak_operations_per_second() -> float:
    """That of the faster loop. A multiply-add counts as two operations."""
    times = []
    for loop in (_one_chain, _three_chains):
        seconds, _ = fastest(partial(loop, np.ones((3, LANES)), 0.5), _REPEATS)
        times.append(seconds)
    multiply_adds = 3 * _ROUNDS * LANES
    return 2 * multiply_adds / min(times)


def _copied_bytes_per_second() -> float:
    """The bytes that a copy in main memory reads and writes in a second."""
    source = np.ones(_COPIED_NUMBERS)
    target = np.ones(_COPIED_NUMBERS)
    seconds, _ = fastest(partial(np.copyto, target, source), repeats=5)
    return (source.nbytes + target.nbytes) / seconds


def _operations(program: Program) -> int:
    """The additions, multiplications and divisions that a program does for one node.

    Each instruction is Σ constant·operand + Σ operand·operand, or the reciprocal of such a sum.
    """
    operands = iter(program.operands)
    signs = iter(program.signs)
    count = 0
    for _, linear_terms, products, reciprocal in program.code.tolist():
        for _ in range(linear_terms):
            constant_is_unit = next(signs) != 0
            operand_is_one = next(operands) == ONE
            if not constant_is_unit and not operand_is_one:  # a factor of ±1 costs nothing
                count += 1
        for _ in range(2 * products):
            next(operands)
        additions = max(0, linear_terms + products - 1)
        count += products + additions + reciprocal
    return count


def _rows() -> Iterator[Row]:
    os.environ["OMP_NUM_THREADS"] = "1"
    problem = Case(spacing=1).problem()
    grid = choose_grid(problem)
    start = problem.start.sample(grid, bonds=False)
    nodes, system = discretise(problem, grid, start)
    y = nodes.pack(start)
    seconds, rates = fastest(partial(system.rhs, 0.0, y), _REPEATS)
    _, plain_system = discretise(problem, grid, start, shortcuts=False)
    correct = np.abs(rates - plain_system.rhs(0.0, y)).max() < _ROUND_OFF
    case = "2-D right-hand side, 256×256, one core"

    # A group of nodes shares a program, which it runs on `active` blocks of LANES nodes.
    operations = sum(
        _operations(group.local.value) * group.active * LANES for group in system.groups
    )
    yield ratio_row(
        case,
        against="multiply-adds in registers",
        ours=operations / seconds / _GIGA,
        theirs=_peak_operations_per_second() / _GIGA,
        unit="Gflop/s",
        correct=correct,
    )

    index_bytes = sum(part.nbytes for group in system.groups for part in group.indices)
    moved_bytes = index_bytes + _PASSES * y.nbytes
    yield ratio_row(
        case,
        against="a copy in main memory",
        ours=moved_bytes / seconds / _GIGA,
        theirs=_copied_bytes_per_second() / _GIGA,
        unit="GB/s",
        correct=correct,
    )


def measure(quick: bool) -> list[Row]:
    return isolated(_rows)
