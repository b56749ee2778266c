"""Vectors of a fixed length for numba kernels, held in the processor's vector registers.

The *kernels*, the compiled functions that evaluate the equations, do the same arithmetic for many
sites at once, and each site has a *lane* of a vector. If that vector were an array, numba would
keep its partial sums in memory. The types here become LLVM's own vectors, which it splits to fit
the registers of any processor.

Every operation is a numba *intrinsic*, and can be called only from compiled code. The outer
function gets the types of the arguments. It returns the signature, and a function `emit` that
writes the LLVM instructions. Arrays must be contiguous, and no index is checked.

There are two lengths, LANES and WIDTH. `load_like`, `store`, `splat_like`, `multiply_add` and
`reciprocal` take a vector of either length or a single number, so that the one loop that evaluates
formulas, `hydro.codegen.interpreter.execute`, serves all three.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

#: The length of the vector of `load` and `splat`.
LANES = 32
#: The length of the shorter vector of `read`, `write` and `repeat`, for short runs of sites.
WIDTH = 16

_CACHE_LINE_BYTES = 64
#: Loads and stores assume no more than that an address is that of a float64.
_ALIGNMENT = 8

#: numba supplies an intrinsic's first argument, `typing`, and callers leave it out. Type checkers
#: cannot know that, so the decorator is declared as `Any`.
intrinsic: Any = extending.intrinsic


def aligned_zeros(rows: int, columns: int) -> np.ndarray:
    """An array of float64 that starts on a cache line."""
    spare = _CACHE_LINE_BYTES // np.dtype(float).itemsize
    memory = np.zeros(rows * columns + spare)
    bytes_to_next_line = -memory.ctypes.data % _CACHE_LINE_BYTES
    start = bytes_to_next_line // memory.itemsize
    return memory[start : start + rows * columns].reshape(rows, columns)


class _Lanes(types.Type):
    """numba's type for a vector of so many float64. `vector` is LLVM's type for it."""

    def __init__(self, count: int) -> None:
        self.vector = ir.VectorType(ir.DoubleType(), count)
        super().__init__(name=f"Lanes{count}")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    """Tells numba to hold a `_Lanes` as that one LLVM value."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)


_LONG = _Lanes(LANES)
_SHORT = _Lanes(WIDTH)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, unit: Any) -> Any:
    """The address of an array's item, if items have the type `unit`.

    The array and the item's index are the first two of an intrinsic's `arguments`.
    """
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.uintp)
    items = builder.bitcast(data, context.get_value_type(unit).as_pointer())
    return builder.gep(items, [index])


def _emit_load(unit: Any) -> Any:
    """The `emit` of a load whose index counts items of the type `unit`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        loaded = context.get_value_type(signature.return_type)
        pointer = _pointer(context, builder, signature, arguments, unit)
        return builder.load(builder.bitcast(pointer, loaded.as_pointer()), align=_ALIGNMENT)

    return emit


def _emit_store(unit: Any) -> Any:
    """The `emit` of a store whose index counts items of the type `unit`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = arguments[2]
        pointer = _pointer(context, builder, signature, arguments, unit)
        builder.store(value, builder.bitcast(pointer, value.type.as_pointer()), align=_ALIGNMENT)
        return context.get_dummy_value()

    return emit


def _emit_splat(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.return_type
    if not isinstance(kind, _Lanes):
        return context.cast(builder, arguments[0], types.float64, kind)
    # Put the number in lane 0, and fill every lane from there.
    index = ir.IntType(32)
    in_first_lane = builder.insert_element(kind.vector(None), arguments[0], index(0))
    all_from_first = ir.VectorType(index, kind.vector.count)(None)
    return builder.shuffle_vector(in_first_lane, in_first_lane, all_from_first)


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """A row of an array with LANES columns."""
    return _LONG(array, row), _emit_load(_LONG)


@intrinsic
def load_like(typing: Any, array: Any, row: Any, like: Any) -> Any:
    """A row of an array whose rows have the type of `like`."""
    return like(array, row, like), _emit_load(like)


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """Set a row of an array whose rows have the type of `value`."""
    return types.none(array, row, value), _emit_store(value)


@intrinsic
def read(typing: Any, array: Any, start: Any) -> Any:
    """`array[start : start + WIDTH]` of a flat array."""
    return _SHORT(array, start), _emit_load(types.float64)


@intrinsic
def write(typing: Any, array: Any, start: Any, vector: Any) -> Any:
    """Set `array[start : start + WIDTH]` of a flat array."""
    return types.none(array, start, vector), _emit_store(types.float64)


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """A vector that holds the number LANES times."""
    return _LONG(types.float64), _emit_splat


@intrinsic
def repeat(typing: Any, number: Any) -> Any:
    """A vector that holds the number WIDTH times."""
    return _SHORT(types.float64), _emit_splat


@intrinsic
def splat_like(typing: Any, number: Any, like: Any) -> Any:
    """The number in the type of `like`."""
    return like(types.float64, like), _emit_splat


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, of three values of one type."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not isinstance(a, _Lanes):
            return context.compile_internal(builder, _multiply_add, signature, arguments)
        return builder.call(vector_multiply_add(builder.module, a.vector), arguments)

    return a(a, a, a), emit


@intrinsic
def reciprocal(typing: Any, value: Any) -> Any:
    """1 / value."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not isinstance(value, _Lanes):
            return context.compile_internal(builder, _reciprocal, signature, arguments)
        ones = value.vector([1.0] * value.vector.count)
        return builder.fdiv(ones, arguments[0])

    return value(value), emit


def vector_multiply_add(module: Any, vector: Any) -> Any:
    """LLVM's function a·b + c for this type of vector. It is fused where the processor can."""
    kind = ir.FunctionType(vector, [vector] * 3)
    return cgutils.get_or_insert_function(module, kind, f"llvm.fmuladd.v{vector.count}f64")


def _multiply_add(a: complex, b: complex, c: complex) -> complex:
    return a * b + c


def _reciprocal(value: complex) -> complex:
    return 1 / value
