"""A vector of LANES numbers for numba kernels, held in the processor's vector registers.

numba would keep such an accumulator in memory. LLVM splits this type to fit any processor.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

LANES = 32
#: The length of the shorter vector of `read`, `write` and `repeat`, for short runs of sites.
WIDTH = 16

#: Callers leave out the first argument, which type checkers cannot know.
intrinsic: Any = extending.intrinsic


def aligned_zeros(rows: int, columns: int) -> np.ndarray:
    """An array that starts on a cache line."""
    memory = np.zeros(rows * columns + 8)
    skip = -memory.ctypes.data % 64 // memory.itemsize
    return memory[skip : skip + rows * columns].reshape(rows, columns)


class _Lanes(types.Type):
    def __init__(self, count: int) -> None:
        self.vector = ir.VectorType(ir.DoubleType(), count)
        super().__init__(name=f"Lanes{count}")


_lanes, _short = _Lanes(LANES), _Lanes(WIDTH)


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)


def _access(kind: _Lanes, stride: int) -> tuple[Any, Any, Any]:
    """Intrinsics that load a vector from `index × stride` in a contiguous array of float64, store
    one there, and make one with the same number in every lane."""

    def pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        index = context.cast(builder, arguments[1], signature.args[1], types.uintp)
        at = builder.gep(data, [builder.mul(index, index.type(stride))])
        return builder.bitcast(at, kind.vector.as_pointer())

    def load(typing: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(pointer(context, builder, signature, arguments), align=8)

        return kind(array, index), emit

    def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            builder.store(arguments[2], pointer(context, builder, signature, arguments), align=8)
            return context.get_dummy_value()

        return types.none(array, index, vector), emit

    def splat(typing: Any, number: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            index = ir.IntType(32)
            first = builder.insert_element(kind.vector(None), arguments[0], index(0))
            return builder.shuffle_vector(
                first, first, ir.VectorType(index, kind.vector.count)(None)
            )

        return kind(types.float64), emit

    return intrinsic(load), intrinsic(store), intrinsic(splat)


#: By rows of an array with LANES columns, and from any entry of a flat array.
load, store, splat = _access(_lanes, LANES)
read, write, repeat = _access(_short, 1)


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(a.vector, [a.vector] * 3)
        name = f"llvm.fmuladd.v{a.vector.count}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return a(a, b, c), emit


@intrinsic
def reciprocal(typing: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fdiv(_lanes.vector([1.0] * LANES), arguments[0])

    return _lanes(vector), emit
