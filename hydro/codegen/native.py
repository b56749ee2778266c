"""One node's program as machine code of its own, for large grids.

A *program* (see `hydro.codegen.program`) is a list of instructions. Each puts a sum of products, or
its reciprocal, into a numbered *register*. A product is of two values, or of a constant and a
value, which is a *linear term*. Register 0 holds 1, and the inputs follow. Here the inputs are the
*fields* (the density and the correlations) at the *places* of a node's stencil, which are that
point of the grid and its neighbours. The outputs are the node's rates.

`hydro.codegen.interpreter` can run any program, but passes every value through memory. Here each
instruction becomes a few of LLVM's, on vectors with one *lane* for each of several nodes, and the
values stay in the processor's registers. Fields are moved two at a time, so each node's fields must
lie side by side, in order. A *slot* is the index at which they begin.

The constants are still arguments. So a program that keeps every term, even those that vanish for
the cells' rule at hand, serves all rules that differ only in their rates. It is compiled once, and
kept on disk under its *digest*, a hash of its instructions.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from hydro.cache.kernels import kernel
from hydro.codegen.lanes import LANES, aligned_zeros, intrinsic, vector_multiply_add
from hydro.codegen.program import ONE, Program

#: LLVM's type for an index.
_INDEX = ir.IntType(32)
#: LLVM's type for two fields of one node.
_PAIR = ir.VectorType(ir.DoubleType(), 2)
#: Loads and stores assume no more than that an address is that of a float64.
_ALIGNMENT = 8


class _Source(NamedTuple):
    """A `program` to compile for `width` nodes at once. Its stencil has so many `places`."""

    program: Program
    width: int
    places: int


#: The sources by their digests. numba can hand an intrinsic a string, but no program.
_SOURCES: dict[str, _Source] = {}


def vector_width() -> int:
    """How many float64 fit in one of the processor's vectors, and so how many nodes run at once.

    Wider vectors would need too many registers.
    """
    return 8 if binding.get_host_cpu_features().get("avx512f") else 4


def native_kernel(program: Program, parameters: np.ndarray, places: int) -> Callable[..., None]:
    """A function (gather, scatter, values, factor, total) that runs the program at many nodes.

    It reads each node's inputs from `values`, and adds its outputs, times `factor`, to `total`.
    The program's inputs are the first field at so many `places`, then the second field, and so on.
    It has one output for each field.

    The nodes come in blocks of LANES. `gather[block, place, lane]` is the slot in `values` of each
    place, and `scatter[block, 0, lane]` the node's slot in `total`. A node whose slot lies beyond
    `total` adds nothing.
    """
    width = vector_width()
    signs = program.signs
    parts = program.code, program.operands, program.outputs, signs, np.array([width, places])
    digest = hashlib.sha256(b"/".join(part.tobytes() for part in parts)).hexdigest()
    _SOURCES[digest] = _Source(program, width, places)
    # `signs` marks the constants that are ±1 whatever the parameters, which are written into the
    # code. Each other constant gets a whole vector.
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
    """Run the program with this digest on one vector of nodes, and add its outputs to the total.

    The last two `arrays` begin at the first node's index in a block of `gather` and of `scatter`.

    As a numba intrinsic, this gets the types of its arguments when the caller is compiled. It
    returns their signature, and a function that writes the LLVM instructions.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = zip(arrays, cgutils.unpack_tuple(builder, arguments[1]), strict=True)
        unpacked = [context.make_array(kind)(context, builder, array) for kind, array in given]
        constants, values, total, gather, scatter = unpacked
        writer = _Writer(builder, _SOURCES[digest.literal_value], values.data, gather.data)
        outputs = writer.run(constants.data)
        writer.add_to(total.data, total.nitems, scatter.data, outputs, factor=arguments[2])
        return context.get_dummy_value()

    return types.none(digest, arrays, types.float64), emit


class _Writer:
    """Writes the LLVM instructions of one program. Its methods return LLVM's values, not numbers.

    `values` and `gather` point to the data of those arrays.
    """

    def __init__(self, builder: Any, source: _Source, values: Any, gather: Any) -> None:
        self._builder = builder
        self._program = source.program
        self._width = source.width
        self._places = source.places
        self._values = values
        self._gather = gather
        self._vector = ir.VectorType(ir.DoubleType(), source.width)
        #: The vector that each of the program's registers holds at present.
        self._registers = {ONE: self._filled(1.0)}

    def run(self, constants: Any) -> list[Any]:
        """Write the program's instructions, and return the vectors of its outputs."""
        builder = self._builder
        multiply_add = vector_multiply_add(builder.module, self._vector)
        # Both are lazy, so that each load is written just before its first use.
        operands = map(self._register, self._program.operands.tolist())
        factors = self._constants(constants)
        for target, linear_count, product_count, is_reciprocal in self._program.code.tolist():
            total = self._filled(-0.0)  # x + (−0) is x for every x, so LLVM may drop the addition
            for _ in range(linear_count):
                total = builder.call(multiply_add, [next(factors), next(operands), total])
            for _ in range(product_count):
                total = builder.call(multiply_add, [next(operands), next(operands), total])
            if is_reciprocal:
                total = builder.fdiv(self._filled(1.0), total)
            self._registers[target] = total
        return [self._register(output) for output in self._program.outputs.tolist()]

    def add_to(self, total: Any, size: Any, scatter: Any, outputs: list[Any], factor: Any) -> None:
        """Add `factor` times the outputs to the fields of each node that lies within `size`."""
        builder = self._builder
        in_first_lane = builder.insert_element(self._vector(None), factor, _INDEX(0))
        factors = self._shuffle(in_first_lane, in_first_lane, [0] * self._width)
        scaled = [builder.fmul(factors, output) for output in outputs]
        for lane in range(self._width):
            slot = self._slot(scatter, lane)
            with builder.if_then(builder.icmp_unsigned("<", slot, size), likely=True):
                self._add_lane(builder.gep(total, [slot]), scaled, lane)

    def _add_lane(self, node: Any, outputs: list[Any], lane: int) -> None:
        """Add one lane of each output to the fields that begin at the pointer `node`."""
        builder = self._builder
        for field in range(0, len(outputs) - 1, 2):
            pointer = self._pointer(node, field, _PAIR)
            pair = self._shuffle(outputs[field], outputs[field + 1], [lane, self._width + lane])
            added = builder.fadd(builder.load(pointer, align=_ALIGNMENT), pair)
            builder.store(added, pointer, align=_ALIGNMENT)
        if len(outputs) % 2:
            pointer = builder.gep(node, [_INDEX(len(outputs) - 1)])
            last = builder.extract_element(outputs[-1], _INDEX(lane))
            builder.store(builder.fadd(builder.load(pointer), last), pointer)

    def _constants(self, constants: Any) -> Iterator[Any]:
        """The constant of each linear term in turn: a sign, or the next row of `constants`."""
        row = 0
        for sign in self._program.signs.tolist():
            if sign:
                yield self._filled(sign)
            else:
                pointer = self._pointer(constants, row * self._width, self._vector)
                yield self._builder.load(pointer, align=_ALIGNMENT)
                row += 1

    def _register(self, register: int) -> Any:
        """What a register holds. An input is loaded when it is first needed.

        Fields are loaded in pairs: 0 with 1, 2 with 3, and so on. If their number is odd, the last
        is loaded with whatever follows it in `values`, and that is dropped.
        """
        if register not in self._registers:
            field, place = divmod(register - 1, self._places)
            even_field = field - field % 2
            loaded = self._two_fields(place, even_field)
            for own_field, vector in enumerate(loaded, start=even_field):
                if own_field < len(self._program.outputs):
                    self._registers.setdefault(1 + own_field * self._places + place, vector)
        return self._registers[register]

    def _two_fields(self, place: int, field: int) -> list[Any]:
        """The vectors of this field and of the next, at one place of each node's stencil.

        Each node's two values (a, b) are loaded together, and then transposed. For four nodes:

            even = a0 b0 a2 b2,  odd = a1 b1 a3 b3    give    a0 a1 a2 a3  and  b0 b1 b2 b3.
        """
        builder = self._builder
        lanes = range(self._width)
        slots = builder.gep(self._gather, [_INDEX(place * LANES)])
        nodes = [builder.gep(self._values, [self._slot(slots, lane)]) for lane in lanes]
        pointers = (self._pointer(node, field, _PAIR) for node in nodes)
        pairs = [builder.load(pointer, align=_ALIGNMENT) for pointer in pointers]
        even = self._concatenate(pairs[::2])
        odd = self._concatenate(pairs[1::2])
        # Where each node's a is, in `even` followed by `odd`. Its b comes next.
        a_lanes = [self._width + lane - 1 if lane % 2 else lane for lane in lanes]
        b_lanes = [lane + 1 for lane in a_lanes]
        return [self._shuffle(even, odd, a_lanes), self._shuffle(even, odd, b_lanes)]

    def _filled(self, number: float) -> Any:
        return self._vector([number] * self._width)

    def _slot(self, slots: Any, lane: int) -> Any:
        """`slots[lane]`, widened to the size of an address."""
        builder = self._builder
        return builder.zext(builder.load(builder.gep(slots, [_INDEX(lane)])), cgutils.intp_t)

    def _pointer(self, array: Any, index: int, kind: Any) -> Any:
        """A pointer to a value of this `kind` that begins at `array[index]`."""
        return self._builder.bitcast(self._builder.gep(array, [_INDEX(index)]), kind.as_pointer())

    def _shuffle(self, one: Any, other: Any, lanes: Iterable[int]) -> Any:
        """A vector of these lanes, which count through `one` and on through `other`."""
        chosen = list(lanes)
        return self._builder.shuffle_vector(one, other, ir.VectorType(_INDEX, len(chosen))(chosen))

    def _concatenate(self, parts: list[Any]) -> Any:
        """Equal vectors, whose number is a power of two, end to end."""
        if len(parts) == 1:
            return parts[0]
        low = self._concatenate(parts[: len(parts) // 2])
        high = self._concatenate(parts[len(parts) // 2 :])
        return self._shuffle(low, high, range(2 * low.type.count))
