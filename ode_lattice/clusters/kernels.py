"""The compiled kernels. They evaluate a bond's table at WIDTH consecutive sites at a time.

A place is an address in the array of moments, counted from the bond's own site.
"""

from __future__ import annotations

import numpy as np

from hydro.cache.kernels import kernel
from hydro.codegen.interpreter import TINY
from hydro.codegen.lanes import WIDTH, multiply_add, read, repeat, write
from hydro.derivation.moment_weights import SHARE


@kernel
def add_sums(
    program: np.ndarray,
    contrast: int,
    terms: np.ndarray,
    sums: np.ndarray,
    blocks: np.ndarray,
    share: np.ndarray,
    moments: np.ndarray,
    weights: np.ndarray,
    rates: np.ndarray,
) -> None:
    """Add to `rates` what the bonds contribute whose sites begin at each of the `blocks`."""
    first = weights.size - WIDTH * len(program)
    zero = repeat(0.0)
    for site in blocks:
        write(weights, WIDTH * SHARE, read(share, site))
        for step in range(len(program)):
            if program[step, 0] < 0:
                value = read(moments, site + program[step, 1])
            else:
                value = zero
                for k in (0, 2):
                    left = program[step, k]
                    right = program[step, k + 1]
                    value = multiply_add(read(weights, left), read(weights, right), value)
            write(weights, first + WIDTH * step, value)
        term = np.uint64(0)  # an unsigned counter spares the test for negative indices
        for line in range(len(sums)):
            total = zero
            for _ in range(sums[line, 0]):
                moment = read(moments, site + terms[term, 1])
                total = multiply_add(read(weights, terms[term, 0]), moment, total)
                term += np.uint64(1)
            count = np.float64(sums[line, 1])
            if sums[line, 2] >= 0:
                at = site + sums[line, 2]
                write(rates, at, multiply_add(repeat(-count), total, read(rates, at)))
            if sums[line, 3] >= 0:
                at = site + sums[line, 3]
                write(rates, at, multiply_add(repeat(count), total, read(rates, at)))
            if sums[line, 4] >= 0:
                at = site + sums[line, 4]
                total = multiply_add(repeat(count), total, zero)
                write(rates, at, multiply_add(read(weights, contrast), total, read(rates, at)))


@kernel
def spread(addresses: np.ndarray, unknowns: np.ndarray, y: np.ndarray, moments: np.ndarray) -> None:
    """Copy each unknown to all the addresses that it stands for."""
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
    """Add `rates` to their unknowns' `total`, times `factors[copies]`, and clear them."""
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
    """The weighted sum of four vectors, less what death takes from the first."""
    a, b, c, d = weights
    u, v, w, x = vectors
    for i in range(np.uint64(start), np.uint64(stop)):
        out[i] = (a - death * sizes[i]) * u[i] + b * v[i] + c * w[i] + d * x[i]
