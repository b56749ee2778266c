"""Random numbers that compile into the caller's loop: SFC64, with one stream a replica.

A *replica* is one random run of the automaton. Its stream depends only on the seed and on its own
number, so it is the same on any thread. A stream is a value: each function that draws from one
returns the stream to use next.
"""

from __future__ import annotations

from math import exp, log
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types, uint64
from numba.extending import intrinsic

from hydro.cache.kernels import kernel

#: SFC64's three words and its counter. A tuple, so that it lives in registers.
Stream = tuple[Any, Any, Any, Any]


@njit(inline="always")
def draw(stream: Stream) -> tuple[Any, Stream]:
    """64 random bits and the stream after them; the same sequence as numpy.random.SFC64."""
    a, b, c, counter = stream
    bits = a + b + counter
    turned = (c << uint64(24)) | (c >> uint64(40))
    return bits, (b ^ (b >> uint64(11)), c + (c << uint64(3)), turned + bits, counter + uint64(1))


@njit(inline="always")
def fraction(bits: Any) -> float:
    """Uniform on [0, 1)."""
    # The top 53 bits are as many as a float holds.
    return np.int64(bits >> uint64(11)) * 2.0**-53  # type: ignore[return-value]


def _choose(context: Any, bits: Any, count: Any) -> Any:
    """One of `count` choices, and the bits left over: the two halves of bits × count.

    Each choice has the probability 1/count to within 2⁻⁶⁴.

    It is called as `choose(bits, count)`. The high half of the 128-bit product is the choice, and
    the low half can serve as the bits of a further one. numba has no integers so wide, so this is
    an intrinsic, which writes the LLVM instructions itself.
    """
    signature = types.UniTuple(types.uint64, 2)(types.uint64, types.uint64)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        halves = [builder.trunc(half, word) for half in (builder.lshr(product, wide(64)), product)]
        return context.make_tuple(builder, signature.return_type, halves)

    return signature, generate


choose: Any = intrinsic(_choose)


@kernel
def new_stream(seed: int, replica: int) -> Stream:
    """The stream of this replica.

    Streams that start differently, with the same counter, cannot meet within 2⁶⁴ draws.
    """
    odd = uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, which spreads nearby numbers
    stream = (uint64(seed) * odd, uint64(replica) * odd, odd, uint64(1))
    for _ in range(24):  # discarded, so that the three words have mixed
        stream = draw(stream)[1]
    return stream


def _ziggurat_edges() -> np.ndarray:
    """The widths of 256 layers of equal area that cover exp(−x) (Marsaglia and Tsang, 2000)."""
    tail = 7.69711747013104972  # where the lowest layer ends, so that the highest just closes
    area = (tail + 1) * exp(-tail)
    # The lowest layer includes the tail, so its width is that of a rectangle of the same area.
    edges = [tail + 1, tail]
    while len(edges) < 256:
        edges.append(-log(exp(-edges[-1]) + area / edges[-1]))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat_edges()
_HEIGHTS = np.array([exp(-edge) for edge in _EDGES])


@njit(inline="always")
def exponential(stream: Stream) -> tuple[float, Stream]:
    """A waiting time of mean 1, by the ziggurat method.

    A point is drawn in a random layer. It nearly always lies under the layer above, and so surely
    under the curve. Otherwise it is in the tail, or is tested against the curve itself.
    """
    passed = 0.0
    while True:
        bits, stream = draw(stream)
        layer = bits & uint64(255)  # the lowest byte, which `fraction` does not use
        above = layer + uint64(1)
        x = fraction(bits) * _EDGES[layer]
        if x < _EDGES[above]:
            break
        if layer == 0:  # the tail is the whole distribution again, shifted
            passed += _EDGES[1]
            continue
        bits, stream = draw(stream)
        if _HEIGHTS[layer] + fraction(bits) * (_HEIGHTS[above] - _HEIGHTS[layer]) < exp(-x):
            break
    return passed + x, stream
