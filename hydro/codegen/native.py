"""One node's program as machine code of its own, for large grids.

The interpreter passes every value through memory. Here they stay in registers, and
fields are moved two at a time: each node's fields must lie side by side, in order. The constants
are still arguments, so a program that holds every term serves every rule, and is compiled once
and kept on disk under its digest.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from hydro.cache.kernels import kernel
from hydro.codegen.lanes import LANES, aligned_zeros, intrinsic
from hydro.codegen.program import Program

_INDEX, _PAIR = ir.IntType(32), ir.VectorType(ir.DoubleType(), 2)
_PROGRAMS: dict[str, tuple[Program, int, int]] = {}


def vector_width() -> int:
    """Vectors wider than the processor's would need more registers than it has."""
    return 8 if binding.get_host_cpu_features().get("avx512f") else 4


def native_kernel(program: Program, parameters: np.ndarray, places: int) -> Callable[..., None]:
    """A function of the last five arguments of `interpreter.add_values`, given only ρ's indices.

    The program reads each field at so many `places`, and has one output for each field.
    """
    width = vector_width()
    signs = program.signs
    parts = program.code, program.operands, program.outputs, signs, np.array([width, places])
    digest = hashlib.sha256(b"/".join(part.tobytes() for part in parts)).hexdigest()
    _PROGRAMS[digest] = program, width, places
    numbers = program.constants(parameters)[signs == 0]
    constants = aligned_zeros(numbers.size, width)
    constants[:] = numbers[:, None]
    return partial(_compiled(digest, width), constants)


@cache
def _compiled(digest: str, width: int) -> Callable[..., None]:
    @kernel
    def add_values(
        constants: np.ndarray,
        gather: np.ndarray,
        scatter: np.ndarray,
        values: np.ndarray,
        factor: float,
        total: np.ndarray,
    ) -> None:
        for block in range(gather.shape[0]):
            for lane in range(0, LANES, width):
                reads = gather[block, 0, lane:]
                writes = scatter[block, 0, lane:]
                _evaluate(digest, (constants, values, total, reads, writes), factor)

    return add_values


@intrinsic(prefer_literal=True)
def _evaluate(typing: Any, digest: Any, arrays: Any, factor: Any) -> Any:
    """Run the program on one vector of nodes. The indices point into arrays of LANES columns."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = zip(arrays, cgutils.unpack_tuple(builder, arguments[1]), strict=True)
        constants, values, total, gather, scatter = (
            context.make_array(kind)(context, builder, array) for kind, array in given
        )
        program, width, places = _PROGRAMS[digest.literal_value]
        writer = _Writer(builder, width)
        outputs = writer.run(program, places, constants.data, values.data, gather.data)
        writer.add(outputs, arguments[2], total.data, total.nitems, scatter.data)
        return context.get_dummy_value()

    return types.none(digest, arrays, types.float64), emit


class _Writer:
    """Writes LLVM instructions on vectors that hold one number for each of `width` nodes."""

    def __init__(self, builder: Any, width: int) -> None:
        self._b = builder
        self._width = width
        self._vector = ir.VectorType(ir.DoubleType(), width)

    def run(
        self, program: Program, places: int, constants: Any, values: Any, gather: Any
    ) -> list[Any]:
        b = self._b
        vector = self._vector
        width = self._width
        held = {0: vector([1.0] * width)}

        def read(register: int) -> Any:
            if register not in held:  # an input, loaded when it is first needed
                field, place = divmod(register - 1, places)
                field -= field % 2
                both = self._fields(values, b.gep(gather, [_INDEX(place * LANES)]), field)
                for k, loaded in enumerate(both):
                    if field + k < len(program.outputs):
                        held.setdefault(1 + (field + k) * places + place, loaded)
            return held[register]

        def factors() -> Iterator[Any]:
            row = 0
            for sign in program.signs.tolist():
                if sign:
                    yield vector([sign] * width)
                else:
                    yield b.load(self._at(constants, _INDEX(row * width), vector), align=8)
                    row += 1

        kind = ir.FunctionType(vector, [vector] * 3)
        fused = cgutils.get_or_insert_function(b.module, kind, f"llvm.fmuladd.v{width}f64")
        operands = map(read, program.operands.tolist())
        numbers = factors()
        for register, linear, products, reciprocal in program.code.tolist():
            total = vector([-0.0] * width)
            for term in range(linear + products):
                left = next(numbers if term < linear else operands)
                total = b.call(fused, [left, next(operands), total])
            held[register] = b.fdiv(held[0], total) if reciprocal else total
        return [read(register) for register in program.outputs.tolist()]

    def add(self, outputs: list[Any], factor: Any, total: Any, size: Any, scatter: Any) -> None:
        b = self._b
        first = self._b.insert_element(self._vector(None), factor, _INDEX(0))
        outputs = [b.fmul(self._pick(first, first, [0] * self._width), row) for row in outputs]
        for lane in range(self._width):
            slot = self._slot(scatter, lane)
            with b.if_then(b.icmp_unsigned("<", slot, size), likely=True):
                for field in range(0, len(outputs) - 1, 2):
                    place = self._at(b.gep(total, [slot]), _INDEX(field), _PAIR)
                    pair = self._pick(
                        outputs[field], outputs[field + 1], [lane, self._width + lane]
                    )
                    b.store(b.fadd(b.load(place, align=8), pair), place, align=8)
                if len(outputs) % 2:
                    place = b.gep(b.gep(total, [slot]), [_INDEX(len(outputs) - 1)])
                    last = b.extract_element(outputs[-1], _INDEX(lane))
                    b.store(b.fadd(b.load(place), last), place)

    def _fields(self, values: Any, slots: Any, field: int) -> list[Any]:
        """This field and the next, at the nodes that begin at these slots."""
        b = self._b
        lanes = range(self._width)
        nodes = [b.gep(values, [self._slot(slots, lane)]) for lane in lanes]
        pairs = [b.load(self._at(node, _INDEX(field), _PAIR), align=8) for node in nodes]
        even = self._join(pairs[::2])
        odd = self._join(pairs[1::2])
        first = [lane - lane % 2 + lane % 2 * self._width for lane in lanes]
        return [self._pick(even, odd, [index + k for index in first]) for k in range(2)]

    def _slot(self, slots: Any, lane: int) -> Any:
        return self._b.zext(self._b.load(self._b.gep(slots, [_INDEX(lane)])), cgutils.intp_t)

    def _at(self, array: Any, index: Any, kind: Any) -> Any:
        return self._b.bitcast(self._b.gep(array, [index]), kind.as_pointer())

    def _pick(self, one: Any, other: Any, indices: Iterable[int]) -> Any:
        chosen = list(indices)
        return self._b.shuffle_vector(one, other, ir.VectorType(_INDEX, len(chosen))(chosen))

    def _join(self, parts: list[Any]) -> Any:
        if len(parts) == 1:
            return parts[0]
        low = self._join(parts[: len(parts) // 2])
        high = self._join(parts[len(parts) // 2 :])
        return self._pick(low, high, range(2 * low.type.count))
