"""Random numbers in bulk, and masks that say which of them lie below given thresholds.

A *mask* is a long string of bits, held in 64-bit *limbs*. For one sequence of independent uniform
numbers u_j, bit j of a threshold's mask is 1 if u_j is below that threshold. The u_j are whole
numbers below 2⁶³, and are never written out. Their leading binary digits are drawn a limb at a
time, and compared with the threshold's by bitwise operations. The other digits are drawn only in
the rare case that the leading ones are equal.

The generator is SFC64, as in `ca_reference.random_stream`, with many streams side by side so that
the compiler can use vector instructions. Their number is fixed, so the sequence is the same on any
processor.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import njit, uint64

from ca_reference.random_stream import draw
from ca_reference.tables import CERTAIN
from hydro.cache.kernels import kernel

#: The number of streams, and so of the limbs that are drawn at once.
STREAMS = 64
#: The number of one more stream, which serves single draws.
_APART = STREAMS
#: The binary digits of a number below CERTAIN.
_DIGITS = 63
#: The leading digits. Each costs a draw, and each halves the number of ties.
_LEADING = 11
_TRAILING = _DIGITS - _LEADING


def new_streams(generator: np.random.Generator) -> np.ndarray:
    """[4, stream]: the state of each."""
    return generator.integers(2**64, size=(4, STREAMS + 1), dtype=np.uint64)


def species_thresholds(densities: np.ndarray) -> np.ndarray:
    """[..., species]: u means a species if it is below its threshold, and not the one before."""
    cumulative = (np.cumsum(densities, axis=-1) * CERTAIN).astype(np.uint64)
    return np.ascontiguousarray(np.minimum(cumulative, CERTAIN - 1), dtype=np.int64)


@njit(inline="always")
def _next(streams: np.ndarray, number: int) -> Any:
    """64 bits from one stream."""
    state = (streams[0, number], streams[1, number], streams[2, number], streams[3, number])
    bits, state = draw(state)
    streams[0, number], streams[1, number], streams[2, number], streams[3, number] = state
    return bits


@kernel
def draw_limb(
    streams: np.ndarray, thresholds: np.ndarray, below: np.ndarray, tied: np.ndarray
) -> None:
    """One limb of each threshold's mask, into `below`. `tied` is room to work in.

    This suits thresholds that change from limb to limb. Digits are drawn from the highest down,
    until each number differs from each threshold, which takes about eight.
    """
    for k in range(len(thresholds)):
        below[k] = 0
        tied[k] = ~uint64(0)
    for digit in range(_DIGITS - 1, -1, -1):
        bits = _next(streams, _APART)
        any_tied = uint64(0)
        for k in range(len(thresholds)):
            own = uint64(-(thresholds[k] >> digit & 1))  # the threshold's digit, in every bit
            decided = tied[k] & (bits ^ own)
            below[k] |= decided & own
            tied[k] ^= decided
            any_tied |= tied[k]
        if not any_tied:
            return


@kernel
def fill(streams: np.ndarray, bits: np.ndarray, count: int) -> None:
    """Draw the first `count` limbs of `bits`, and more up to a multiple of STREAMS."""
    # On a copy of known size, the compiler can see that nothing overlaps.
    own = np.empty((4, STREAMS), np.uint64)
    _copy_streams(streams, own)
    for first in range(0, count, STREAMS):
        part = bits[first : first + STREAMS]
        for number in range(STREAMS):
            part[number] = _next(own, number)
    _copy_streams(own, streams)


@njit(inline="always")
def _copy_streams(source: np.ndarray, target: np.ndarray) -> None:
    """By loops, since an assignment to a slice takes numba seconds to compile."""
    for row in range(4):
        for number in range(STREAMS):
            target[row, number] = source[row, number]


@kernel
def fill_masks(streams: np.ndarray, thresholds: np.ndarray, masks: np.ndarray, count: int) -> None:
    """Draw `count` limbs of `masks` [threshold, limb], rounded up to a multiple of STREAMS.

    The thresholds rise. The mask of a threshold 0 is left as it is.
    """
    digits = np.empty(_LEADING * STREAMS, np.uint64)
    ties = np.empty(STREAMS, np.uint64)
    for first in range(0, count, STREAMS):
        fill(streams, digits, len(digits))
        low = 0
        while low < len(thresholds):
            if thresholds[low] == 0:
                low += 1
                continue
            # The thresholds from `low` up to `high` have the same leading digits, and so the same
            # ties. Those of other thresholds are at other bits.
            leading = thresholds[low] >> _TRAILING
            high = low + 1
            while high < len(thresholds) and thresholds[high] >> _TRAILING == leading:
                high += 1
            for k in range(low, high):
                _compare(digits, leading, masks[k, first : first + STREAMS], ties)
            for limb in range(STREAMS):
                tied = ties[limb]
                while tied:
                    others = tied & (tied - uint64(1))  # without its lowest bit
                    trailing = np.int64(_next(streams, _APART) >> uint64(64 - _TRAILING))
                    u = leading << _TRAILING | trailing
                    for k in range(low, high):
                        masks[k, first + limb] |= (tied ^ others) * uint64(u < thresholds[k])
                    tied = others
            low = high


@njit(inline="always")
def _compare(digits: np.ndarray, leading: int, below: np.ndarray, ties: np.ndarray) -> None:
    """Set the bits at which the numbers with these `digits` are below `leading`, and equal to it.

    The digits are [digit, limb], flattened, from the lowest up. The highest one that differs
    decides.
    """
    for limb in range(STREAMS):
        less = uint64(0)
        unequal = uint64(0)
        for digit in range(_LEADING):
            own = uint64(-(leading >> digit & 1))  # the threshold's digit, in every bit
            differs = digits[digit * STREAMS + limb] ^ own
            less ^= differs & (less ^ own)
            unequal |= differs
        below[limb] = less
        ties[limb] = ~unequal
