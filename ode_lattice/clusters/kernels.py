"""The compiled kernels of the moment equations.

One evaluation of the equations has three passes. `spread` copies the unknowns into the array of
moments that `layout` describes. `add_sums` evaluates the bonds' tables there, into an array of
rates with the same layout. `combine` and `collect` gather those into the unknowns' rates of change.
"""

from __future__ import annotations

import numpy as np

from hydro.cache.kernels import kernel
from hydro.codegen.interpreter import TINY, execute
from hydro.codegen.lanes import multiply_add, read, repeat, store, write

#: The register of a weights' program that holds the bond's share. Its other inputs follow.
_SHARE = 1


@kernel
def add_sums(
    code: np.ndarray,
    operands: np.ndarray,
    constants: np.ndarray,
    inputs: np.ndarray,
    contrast: int,
    terms: np.ndarray,
    sums: np.ndarray,
    blocks: np.ndarray,
    share: np.ndarray,
    moments: np.ndarray,
    weights: np.ndarray,
    rates: np.ndarray,
) -> None:
    """Add to `rates` what one table's bonds contribute, at WIDTH consecutive sites at a time.

    The first seven arguments are a `BondTable`. In it each place has become an address in `moments`
    and `rates`, counted from the bond's own position, or −1 for none. Each weight has become the
    start of its register in `weights`, which is room for the program's registers.

    `blocks` holds the position at which each run of WIDTH bonds begins, and `share` the number of
    bonds that the one at each position stands for.
    """
    zero = repeat(0.0)
    for position in blocks:
        store(weights, _SHARE, read(share, position))
        for k in range(len(inputs)):
            store(weights, _SHARE + 1 + k, read(moments, position + inputs[k]))
        execute(code, operands, constants, weights, zero)

        next_term = np.uint64(0)  # an unsigned counter spares the test for negative indices
        for number in range(len(sums)):
            line = sums[number]
            total = zero
            for _ in range(line["length"]):
                term = terms[next_term]
                moment = read(moments, position + term["place"])
                total = multiply_add(read(weights, term["weight"]), moment, total)
                next_term += np.uint64(1)

            count = np.float64(line["count"])
            if line["loses"] >= 0:
                at = position + line["loses"]
                write(rates, at, multiply_add(repeat(-count), total, read(rates, at)))
            if line["gains"] >= 0:
                at = position + line["gains"]
                write(rates, at, multiply_add(repeat(count), total, read(rates, at)))
            if line["by_contrast"] >= 0:
                at = position + line["by_contrast"]
                total = multiply_add(repeat(count), total, zero)
                write(rates, at, multiply_add(read(weights, contrast), total, read(rates, at)))


@kernel
def spread(addresses: np.ndarray, unknowns: np.ndarray, y: np.ndarray, moments: np.ndarray) -> None:
    """Copy `y[unknowns]` to `moments[addresses]`, with zero in place of anything below TINY."""
    for entry in range(len(addresses)):
        value = y[unknowns[entry]]
        moments[addresses[entry]] = 0.0 if abs(value) < TINY else value


@kernel
def collect(
    addresses: np.ndarray,
    unknowns: np.ndarray,
    copies: np.ndarray,
    factors: np.ndarray,
    rates: np.ndarray,
    total: np.ndarray,
) -> None:
    """Add `rates[addresses]` to `total[unknowns]`, and clear them for the next evaluation.

    Each is multiplied by one of the `factors`, according to its unknown's number of `copies`.
    """
    for entry in range(len(addresses)):
        unknown = unknowns[entry]
        address = addresses[entry]
        total[unknown] += factors[copies[unknown]] * rates[address]
        rates[address] = 0.0


@kernel
def combine(
    start: int,
    stop: int,
    weights: tuple[float, ...],
    vectors: tuple[np.ndarray, ...],
    death: float,
    sizes: np.ndarray,
    out: np.ndarray,
) -> None:
    """Set `out[start:stop]` to the weighted sum of four vectors, less what death takes.

    Death makes the moment of a cluster of n sites decay at n times its rate. It acts on the first
    vector, and `sizes` holds each unknown's n.
    """
    a, b, c, d = weights
    u, v, w, x = vectors
    for i in range(np.uint64(start), np.uint64(stop)):
        out[i] = (a - death * sizes[i]) * u[i] + b * v[i] + c * w[i] + d * x[i]
