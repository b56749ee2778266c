"""One program as machine code of its own, for large grids.

The interpreter of `kernels` passes every value through memory. Here they stay in registers. The
constants are still arguments, so a program that holds every term serves every rule, and is
compiled once and kept in numba's cache under its digest.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from functools import cache
from itertools import count
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from hydro.derivation.program import Program
from hydro.integration.kernels import kernel
from hydro.integration.lanes import LANES, intrinsic

_WIDTH = 8
_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), _WIDTH), ir.IntType(32)
_PROGRAMS: dict[str, Program] = {}


def native_kernel(program: Program) -> Callable[..., None]:
    """A function that does what `kernels.add_values` does with this program."""
    parts = program.code, program.operands, program.outputs
    digest = hashlib.sha256(b"/".join(part.tobytes() for part in parts)).hexdigest()
    _PROGRAMS[digest] = program
    return _compiled(digest)


@cache
def _compiled(digest: str) -> Callable[..., None]:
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
        total: np.ndarray,
    ) -> None:
        for block in range(gather.shape[0]):
            for lane in range(0, LANES, _WIDTH):
                _evaluate(digest, constants, values, gather[block, 0, lane:], rows[0, lane:])
            for k in range(outputs.size):
                for lane in range(LANES):
                    target = scatter[block, k, lane]
                    if target < total.size:
                        total[target] += rows[k, lane]

    return add_values


@intrinsic(prefer_literal=True)
def _evaluate(typing: Any, digest: Any, constants: Any, values: Any, gather: Any, rows: Any) -> Any:
    """Run the program on _WIDTH lanes. `gather` and `rows` point into arrays of LANES columns."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = zip(signature.args[1:], arguments[1:], strict=True)
        pointers = [context.make_array(kind)(context, builder, a).data for kind, a in arrays]
        _emit(builder, _PROGRAMS[digest.literal_value], *pointers)
        return context.get_dummy_value()

    return types.none(digest, constants, values, gather, rows), emit


def _emit(
    builder: Any, program: Program, constants: Any, values: Any, gather: Any, rows: Any
) -> None:
    def element(array: Any, index: int) -> Any:
        return builder.load(builder.gep(array, [_INDEX(index)]))

    def read(register: int) -> Any:
        if register not in held:  # an input, gathered when it is first needed
            vector = _VECTOR(None)
            for lane in range(_WIDTH):
                slot = builder.zext(element(gather, (register - 1) * LANES + lane), ir.IntType(64))
                value = builder.load(builder.gep(values, [slot]))
                vector = builder.insert_element(vector, value, _INDEX(lane))
            held[register] = vector
        return held[register]

    def splat(index: int) -> Any:
        first = builder.insert_element(_VECTOR(None), element(constants, index), _INDEX(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, _WIDTH)(None))

    kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{_WIDTH}f64")
    held = {0: _VECTOR([1.0] * _WIDTH)}
    operands: Iterator[Any] = map(read, program.operands.tolist())
    factors = map(splat, count())
    for register, linear, products, reciprocal in program.code.tolist():
        total = _VECTOR([-0.0] * _WIDTH)
        for term in range(linear + products):
            left = next(factors if term < linear else operands)
            total = builder.call(fused, [left, next(operands), total])
        held[register] = builder.fdiv(held[0], total) if reciprocal else total
    for k, register in enumerate(program.outputs.tolist()):
        place = builder.bitcast(builder.gep(rows, [_INDEX(k * LANES)]), _VECTOR.as_pointer())
        builder.store(read(register), place, align=8)
