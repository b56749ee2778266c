"""Sums over blocks of up to 64 replicas, from which means and standard errors follow.

A *replica* is one random run of the automaton, and a *bond* is two neighbouring sites. The *fields*
are the density ρ and the correlation C of the bonds in each direction. A *profile* is their mean
over each *bin*, which is a column of sites or an annulus.

A site of the result stands for w samples: the rows of a cylinder, and the instants of a steady
state. In one replica, let a and b count the cells at the two ends of a bond over those samples,
and P the samples that have both. Over R replicas, the unbiased connected correlation is

    C = ΣP / (R w) − (Σa Σb − Σab) / (R (R − 1) w²).

It is not a plain mean, so its error comes from the jackknife. In a block of n replicas, each has a
pseudo-value: n times the block's estimate, less n − 1 times the estimate without that replica.
These add up linearly over a bin, and their scatter is the variance of one replica. Each block's
contribution is rounded to *fixed point*, a whole multiple of a small `unit`, so sums do not depend
on their order.

For speed, a block is held as *words*: 64-bit integers, one for each site, in which bit r is that
site's occupation in replica r. The AND of two words then gives a bond's pairs in all replicas.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import njit, uint64

from ca_reference.blocks import BLOCK
from hydro.cache.kernels import kernel


class Sums(NamedTuple):
    """Integer sums. `scatter`, `profile_scatter` and `groups` are in fixed point."""

    #: [t, sum, site]: for each field Σa or ΣP, and then Σab for each that is a correlation.
    counts: np.ndarray
    #: [t, field, site] and [t, field, bin]: squared deviations from the blocks' means.
    scatter: np.ndarray
    profile_scatter: np.ndarray
    #: [t, group, field, bin]: pseudo-values. Replica r belongs to group r modulo their number.
    groups: np.ndarray
    #: The number of replicas, and the degrees of freedom that `scatter` has lost to blocks' means.
    size: np.ndarray


@kernel
def transpose(snapshots: np.ndarray, first: int, words: np.ndarray) -> None:
    """Fill words[sample, site] from a block's snapshots [replica, snapshot, byte].

    The samples are the snapshots from number `first` on. A byte holds eight sites.
    """
    words[:] = 0
    for r in range(len(snapshots)):
        for sample in range(len(words)):
            for k in range(snapshots.shape[2]):
                byte = uint64(snapshots[r, first + sample, k])
                if byte:
                    for bit in range(8):
                        occupied = (byte >> uint64(bit)) & uint64(1)
                        words[sample, 8 * k + bit] |= occupied << uint64(r)


@njit(inline="always")
def count(word: Any, counts: np.ndarray) -> None:
    """Add each replica's bit of the word to its count."""
    for r in range(BLOCK):
        counts[r] += np.int64((word >> uint64(r)) & uint64(1))


@kernel
def block_scatter(values: np.ndarray, size: int, unit: float) -> int:
    """The squared deviations of the first `size` values from their mean, in fixed point."""
    mean = 0.0
    for r in range(size):
        mean += values[r]
    mean /= size
    squares = 0.0
    for r in range(size):
        squares += (values[r] - mean) ** 2
    return round(squares / unit)


@kernel
def pseudo_values(
    a: np.ndarray, b: np.ndarray, both: np.ndarray, size: int, w: int, pseudo: np.ndarray
) -> tuple[int, int]:
    """Fill in the pseudo-values of C for a block of `size` replicas. Returns ΣP and Σab.

    `a`, `b` and `both`, which is P, have one count for each replica.
    """
    sum_a = 0
    sum_b = 0
    sum_P = 0
    sum_ab = 0
    for r in range(size):
        sum_a += a[r]
        sum_b += b[r]
        sum_P += both[r]
        sum_ab += a[r] * b[r]
    # The sum of a·b over all pairs of different replicas. It estimates the product of the means.
    across_replicas = float(sum_a) * sum_b - sum_ab
    with_all = across_replicas / (max(size - 1, 1) * w * w)
    weight_without_one = 1 / (max(size - 2, 1) * w * w)
    share = 1 / w
    for r in range(size):
        # The terms of `across_replicas` in which replica r takes part.
        own = float(a[r]) * (sum_b - b[r]) + float(b[r]) * (sum_a - a[r])
        pseudo[r] = both[r] * share - with_all + (across_replicas - own) * weight_without_one
    return sum_P, sum_ab


@kernel
def add_blocks(
    sums: Sums,
    snapshots: np.ndarray,
    edges: np.ndarray,
    width: int,
    place: np.ndarray,
    ahead: np.ndarray,
    bins: np.ndarray,
    bin_sizes: np.ndarray,
    unit: float,
) -> None:
    """Add the blocks between the replica numbers `edges`; `snapshots` begins with the first.

    `snapshots` [replica, snapshot, byte] has a bit for each free site, which is neither a reservoir
    nor a wall. Each run of `width` free sites is one site of the result, whose index is their
    `place`. `ahead` [free site, direction] is the number of the free neighbour, or −1. `bins` gives
    each site of the result its bin of the profile, and `bin_sizes` counts each bin's sites.
    """
    counts, scatter, profile_scatter, groups, total = sums
    samples = snapshots.shape[1] // len(counts)
    w = width * samples
    bonds = ahead.shape[1]
    words = np.empty((samples, 8 * snapshots.shape[2]), dtype=np.uint64)
    a = np.empty(BLOCK, np.int64)
    b = np.empty(BLOCK, np.int64)
    both = np.empty(BLOCK, np.int64)
    pseudo = np.zeros(BLOCK)
    # Each replica's pseudo-values, added up over the sites of each bin.
    binned = np.empty((1 + bonds, len(bin_sizes), BLOCK))
    for block in range(len(edges) - 1):
        size = edges[block + 1] - edges[block]
        offset = edges[block] - edges[0]
        for t in range(len(counts)):
            transpose(snapshots[offset : offset + size], t * samples, words)
            binned[:] = 0.0
            for first in range(0, len(place), width):
                # ρ of one site of the result.
                site = place[first]
                seen = False
                a[:] = 0
                for sample in range(samples):
                    for k in range(first, first + width):
                        if words[sample, k]:
                            count(words[sample, k], a)
                            seen = True
                if not seen:
                    continue
                for r in range(size):
                    counts[t, 0, site] += a[r]
                    pseudo[r] = a[r] / w
                    binned[0, bins[site], r] += pseudo[r]
                scatter[t, 0, site] += block_scatter(pseudo, size, unit)

                # C of each bond from it. Half of that counts in the bin of either end.
                for d in range(bonds):
                    if ahead[first, d] < 0:
                        continue
                    b[:] = 0
                    both[:] = 0
                    for sample in range(samples):
                        for k in range(first, first + width):
                            count(words[sample, ahead[k, d]], b)
                            count(words[sample, ahead[k, d]] & words[sample, k], both)
                    sum_P, sum_ab = pseudo_values(a, b, both, size, w, pseudo)
                    counts[t, 1 + d, site] += sum_P
                    counts[t, 1 + bonds + d, site] += sum_ab
                    scatter[t, 1 + d, site] += block_scatter(pseudo, size, unit)
                    for end in (bins[site], bins[place[ahead[first, d]]]):
                        for r in range(size):
                            binned[1 + d, end, r] += pseudo[r] / 2

            # The profile: its scatter, and the sums of its groups if they are kept.
            for field in range(1 + bonds):
                for k in range(len(bin_sizes)):
                    for r in range(size):
                        pseudo[r] = binned[field, k, r] / bin_sizes[k]
                    profile_scatter[t, field, k] += block_scatter(pseudo, size, unit)
                    if not groups.size:
                        continue
                    for r in range(size):
                        if pseudo[r]:
                            group = (edges[block] + r) % groups.shape[1]
                            groups[t, group, field, k] += round(pseudo[r] / unit)
        total[0] += size
        total[1] += 1
