"""The compiled kernels that run a `hydro.codegen.program.Program`.

A *program* is a derived formula, such as the rates of change at one point of a grid, as a list of
instructions. Each puts Σ constant·value + Σ value·value, or its reciprocal, into a numbered
*register*. Register 0 holds 1, and the inputs follow. A *kernel* is a function that numba compiles.

`execute` is the one interpreter. The kernels around it apply a program to many *items*, such as the
nodes of a grid. They take the items in blocks of LANES, with one item in each *lane* of a vector,
so that each instruction is decoded once for a whole block. Their arguments have the same meaning
throughout:

    code[instruction, column]      The register that gets the result, the numbers of linear terms
                                   and of products, and whether the reciprocal is taken.
    operands, constants            The registers that the terms read, and the coefficients of the
                                   linear terms, in the order of their use.
    outputs                        The registers that hold the results at the end.
    rows[register, lane]           Room for the registers.
    values                         The unknowns, followed by any fixed values.
    gather[block, input, lane]     Where in `values` each item's inputs are.
    scatter[block, output, lane]   The unknown that each item's outputs belong to. An index past
                                   the unknowns stands for none.
    pairs[entry, 2]                For a program whose results are entries ∂output/∂input of another
                                   one's Jacobian, the numbers of each entry's output and input.

Counters are unsigned where speed matters, which spares numba's test for negative indices.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba.extending import register_jitable

from hydro.cache.kernels import kernel
from hydro.codegen.lanes import (
    LANES,
    load_like,
    multiply_add,
    reciprocal,
    splat,
    splat_like,
    store,
)
from hydro.codegen.program import IS_RECIPROCAL, LINEAR_COUNT, ONE, PRODUCT_COUNT, TARGET

#: Smaller values are read as zero, because their powers would need slow subnormal arithmetic.
TINY = 1e-36


@register_jitable(inline="always")
def execute(
    code: np.ndarray, operands: np.ndarray, constants: np.ndarray, rows: np.ndarray, zero: Any
) -> None:
    """Run a program whose inputs are in `rows`, from row 1 on. Only a kernel can call this.

    `zero` has the type of one row: a vector of `hydro.codegen.lanes`, or a single number.
    """
    store(rows, ONE, splat_like(1.0, zero))
    step = np.uint64(1)
    next_operand = np.uint64(0)
    next_constant = np.uint64(0)
    for line in range(code.shape[0]):
        total = zero
        for _ in range(code[line, LINEAR_COUNT]):
            constant = splat_like(constants[next_constant], zero)
            total = multiply_add(constant, load_like(rows, operands[next_operand], zero), total)
            next_constant += step
            next_operand += step
        for _ in range(code[line, PRODUCT_COUNT]):
            left = load_like(rows, operands[next_operand], zero)
            right = load_like(rows, operands[next_operand + step], zero)
            total = multiply_add(left, right, total)
            next_operand += step + step
        if code[line, IS_RECIPROCAL]:
            total = reciprocal(total)
        store(rows, code[line, TARGET], total)


@kernel
def evaluate_complex(
    code: np.ndarray,
    operands: np.ndarray,
    constants: np.ndarray,
    outputs: np.ndarray,
    registers: int,
    inputs: np.ndarray,
) -> np.ndarray:
    """The outputs for one item with complex `inputs`, as a complex-step derivative needs them."""
    rows = np.empty(registers, np.complex128)
    for k in range(inputs.size):
        rows[k + 1] = inputs[k]
    execute(code, operands, constants, rows, 0j)
    results = np.empty(outputs.size, np.complex128)
    for k in range(outputs.size):
        results[k] = rows[outputs[k]]
    return results


@kernel
def _run_block(
    code: np.ndarray,
    operands: np.ndarray,
    constants: np.ndarray,
    values: np.ndarray,
    gather: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Run the program on the one block whose inputs are `values[gather[input, lane]]`."""
    for k in range(gather.shape[0]):
        for lane in range(LANES):
            rows[k + 1, lane] = values[gather[k, lane]]
    execute(code, operands, constants, rows, splat(0.0))


@kernel
def add_values(
    code: np.ndarray,
    operands: np.ndarray,
    constants: np.ndarray,
    outputs: np.ndarray,
    rows: np.ndarray,
    gather: np.ndarray,
    scatter: np.ndarray,
    values: np.ndarray,
    factor: float,
    total: np.ndarray,
) -> None:
    """Add each item's outputs, times `factor`, to `total`."""
    for block in range(gather.shape[0]):
        _run_block(code, operands, constants, values, gather[block], rows)
        for k in range(outputs.size):
            for lane in range(LANES):
                target = scatter[block, k, lane]
                if target < total.size:
                    total[target] += factor * rows[outputs[k], lane]


@kernel
def add_derivatives(
    code: np.ndarray,
    operands: np.ndarray,
    constants: np.ndarray,
    outputs: np.ndarray,
    rows: np.ndarray,
    values: np.ndarray,
    gather: np.ndarray,
    scatter: np.ndarray,
    pairs: np.ndarray,
    size: int,
    band: int,
    where: np.ndarray,
    entries: np.ndarray,
) -> int:
    """Put the Jacobian J[i, j] of the first `size` unknowns into `entries`, in one of two forms.

    If `band` ≥ 0, they are a band matrix to add to. Its row i holds the 2·band + 1 columns from
    j = i − band on. Otherwise they are listed one by one, `where[:, n]` gets the i and j of the
    n-th, and their number is returned.
    """
    count = 0
    for block in range(gather.shape[0]):
        _run_block(code, operands, constants, values, gather[block], rows)
        for k in range(outputs.size):
            for lane in range(LANES):
                i = scatter[block, pairs[k, 0], lane]
                j = gather[block, pairs[k, 1], lane]
                if i >= size or j >= size:
                    continue
                if band >= 0:
                    in_band = np.uint64(2 * band * i + band + j)  # (2·band + 1)·i + (j − i + band)
                    entries[in_band] += rows[outputs[k], lane]
                else:
                    where[0, count] = i
                    where[1, count] = j
                    entries[count] = rows[outputs[k], lane]
                    count += 1
    return count


@kernel
def set_stencil_derivatives(
    code: np.ndarray,
    operands: np.ndarray,
    constants: np.ndarray,
    outputs: np.ndarray,
    rows: np.ndarray,
    values: np.ndarray,
    gather: np.ndarray,
    scatter: np.ndarray,
    pairs: np.ndarray,
    entries: np.ndarray,
) -> None:
    """Fill the Jacobian as `entries[equation, field, node, place in the stencil]`.

    An item is a node, whose unknowns are a few fields, such as ρ and C, side by side. Its stencil
    is the places that it reads: itself and its neighbours. Its inputs are the first field at every
    place, then the second field, and so on.
    """
    fields, _, node_count, places = entries.shape
    for block in range(gather.shape[0]):
        _run_block(code, operands, constants, values, gather[block], rows)
        nodes = scatter[block, 0] // fields
        for k in range(outputs.size):
            equation = pairs[k, 0]
            field = pairs[k, 1] // places
            place = pairs[k, 1] % places
            target = entries[equation, field]
            for lane in range(LANES):
                if nodes[lane] < node_count:
                    target[nodes[lane], place] = rows[outputs[k], lane]


@kernel
def copy_flushed(y: np.ndarray, values: np.ndarray) -> None:
    """Copy y to the start of `values`, with zero in place of anything below TINY."""
    for i in range(y.size):
        values[i] = 0.0 if abs(y[i]) < TINY else y[i]


@kernel
def copy_and_combine(
    start: int,
    stop: int,
    weights: tuple[float, ...],
    vectors: tuple[np.ndarray, ...],
    values: np.ndarray,
    out: np.ndarray,
) -> None:
    """Set `out` to the weighted sum of four vectors, and do `copy_flushed` of the first.

    Both happen in one pass through memory, from the index `start` up to `stop`.
    """
    a, b, c, d = weights
    u, v, w, x = vectors
    for i in range(np.uint64(start), np.uint64(stop)):
        values[i] = 0.0 if abs(u[i]) < TINY else u[i]
        out[i] = a * u[i] + b * v[i] + c * w[i] + d * x[i]
