"""The compiled kernels. They run a straight-line program on blocks of LANES items at a time.

`gather[block, input, lane]` and `scatter[block, output, lane]` index the array of values. An
index past the unknowns is a constant to read, and nothing to write.
"""

from __future__ import annotations

import numpy as np

from hydro.cache.kernels import kernel
from hydro.codegen.lanes import LANES, load, multiply_add, reciprocal, splat, store

#: Smaller values are read as zero, because their powers would need slow subnormal arithmetic.
TINY = 1e-36


@kernel
def _run(
    code: np.ndarray,
    operands: np.ndarray,
    constants: np.ndarray,
    values: np.ndarray,
    gather: np.ndarray,
    rows: np.ndarray,
) -> None:
    store(rows, 0, splat(1.0))
    for k in range(gather.shape[0]):
        for lane in range(LANES):
            rows[k + 1, lane] = values[gather[k, lane]]
    one = np.uint64(1)  # unsigned counters spare the test for negative indices
    at = constant = np.uint64(0)
    for line in range(code.shape[0]):
        total = splat(0.0)
        for _ in range(code[line, 1]):
            total = multiply_add(splat(constants[constant]), load(rows, operands[at]), total)
            constant += one
            at += one
        for _ in range(code[line, 2]):
            total = multiply_add(load(rows, operands[at]), load(rows, operands[at + one]), total)
            at += one + one
        if code[line, 3]:
            total = reciprocal(total)
        store(rows, code[line, 0], total)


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
        _run(code, operands, constants, values, gather[block], rows)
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
    """Add the Jacobian's entries to a band matrix stored by rows, or list them if `band` < 0.

    Returns how many were listed; `where` gets their rows and columns.
    """
    count = 0
    for block in range(gather.shape[0]):
        _run(code, operands, constants, values, gather[block], rows)
        for k in range(outputs.size):
            for lane in range(LANES):
                i = scatter[block, pairs[k, 0], lane]
                j = gather[block, pairs[k, 1], lane]
                if i < size and j < size:
                    if band >= 0:
                        entries[np.uint64(2 * band * i + band + j)] += rows[outputs[k], lane]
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
    """Fill `entries[equation, field, node, place in the stencil]`, where an item is a node."""
    fields, _, count, places = entries.shape
    for block in range(gather.shape[0]):
        _run(code, operands, constants, values, gather[block], rows)
        nodes = scatter[block, 0] // fields
        for k in range(outputs.size):
            target = entries[pairs[k, 0], pairs[k, 1] // places]
            place = pairs[k, 1] % places
            for lane in range(LANES):
                if nodes[lane] < count:
                    target[nodes[lane], place] = rows[outputs[k], lane]


@kernel
def copy_flushed(y: np.ndarray, values: np.ndarray) -> None:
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
    """`copy_flushed` of the first of four vectors, and their weighted sum, in one pass."""
    a, b, c, d = weights
    u, v, w, x = vectors
    for i in range(np.uint64(start), np.uint64(stop)):
        values[i] = 0.0 if abs(u[i]) < TINY else u[i]
        out[i] = a * u[i] + b * v[i] + c * w[i] + d * x[i]
