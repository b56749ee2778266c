"""The compiled kernels of the moment equations.

The cluster closure's unknowns are the densities and the moments of clusters of sites. Moments that
symmetry makes equal are *copies*, and share an unknown. The kernels keep all moments in one flat
array, where a step on the lattice is a fixed offset, and an *address* is an index into it (see
`layout`).

Each kind of bond, from a site i to a site k, has a *table* of sums (`moment_equations.BondTable`).
A term is a weight times the moment at a *place* near the bond. A *program* of arithmetic
instructions computes the weights, and keeps its values in numbered *registers*. A sum, times its
`count`, is taken from the rate of change at the place `loses` and added to that at `gains`. Times
the *contrast* ρ_k − ρ_i, it is also added at `by_contrast`.

One evaluation of the equations has three passes. `spread` copies the unknowns into the array of
moments. `add_sums` evaluates the tables there, into an array of rates with the same layout.
`combine` starts the result, and `collect` adds those rates to it.

`add_sums` computes with vectors of WIDTH numbers, one for each of WIDTH bonds. `read` and `write`
move a vector from and to an index of an array, `store` puts one into a register, `repeat` makes one
from a number, and `multiply_add(a, b, c)` is a·b + c.
"""

from __future__ import annotations

import numpy as np

from hydro.cache.kernels import kernel
from hydro.codegen.interpreter import TINY, execute
from hydro.codegen.lanes import multiply_add, read, repeat, store, write

#: The register that holds the bond's share. The program's other inputs follow it.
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

    The first seven arguments are a table: its program (`code`, `operands` and `constants`), the
    places of that program's `inputs`, the weight that is the `contrast`, and the `terms` of one of
    the `sums` after another. Each place has become an address in `moments` and `rates`, counted
    from the bond's own position, or −1 for none. Each weight has become the start of its register
    in `weights`, which is room for the program's registers.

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
    """Copy `y[unknowns]` to `moments[addresses]`, with zero in place of anything below TINY.

    The powers of such values would need slow subnormal arithmetic.
    """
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

    Each is multiplied by `factors[n]`, where n is its unknown's number of `copies`. That factor
    holds 1 / n, which turns the sum over the copies into the rate of one.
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

    The sum is the part of an integrator's stage that needs no table. Death makes the moment of a
    cluster of n sites decay at n times its rate. It acts on the first vector, at which the
    equations are evaluated, and `sizes` holds each unknown's n.
    """
    a, b, c, d = weights
    u, v, w, x = vectors
    for i in range(np.uint64(start), np.uint64(stop)):
        out[i] = (a - death * sizes[i]) * u[i] + b * v[i] + c * w[i] + d * x[i]
