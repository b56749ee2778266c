"""The pair correlation against distance, from the automaton's replicas.

It is the covariance of the occupations of two free sites, which are neither reservoirs nor walls.
It is averaged over the pairs at one distance that have an end in one *bin*, a column of sites or an
annulus. A *replica* is one random run, and its snapshots have one bit for each free site. Replicas
are summed in *blocks* of up to 64, with a site's occupations in all of them as the bits of one
*word*.

One site of the result stands for w samples: `width` consecutive free sites, such as a ring of a
cylinder, in each of the snapshots of one output time. In one replica, a and b count the cells at a
pair's two ends over those samples, and P the samples that have both. Over R replicas, the unbiased
estimate is ΣP / (R w) − (Σa Σb − Σab) / (R (R − 1) w²), as for neighbours in `moments`.

Errors come from the scatter of the jackknife's pseudo-values, one for each replica. These are added
up over the pairs of a bin at one distance first, so the errors allow for their dependence. The
scatter is kept in *fixed point*, as a whole multiple of a small `unit`.
"""

from __future__ import annotations

from math import ceil
from typing import NamedTuple

import numpy as np

from ca_reference.blocks import BLOCK
from ca_reference.domain import Domain
from ca_reference.moments import block_scatter, count, pseudo_values, transpose
from hydro.cache.kernels import kernel
from hydro.errors import InputError
from hydro.io.netcdf import MAX_VALUES
from hydro.lattice.grid import FREE
from hydro.model.pair_correlation import separations
from hydro.model.problem import Problem
from hydro.model.profiles import profile_bins

#: Free sites times the lattice vectors within `pair_distance`, without their opposites.
MAX_PAIRS = 200_000_000


class Pairs(NamedTuple):
    """The pairs of free sites within `pair_distance`. Each counts in the bins of both its ends."""

    #: [vector, free site]: the position in `Domain.free` of the other end, or −1.
    partner: np.ndarray
    #: [vector]: the number of its distance. Vectors of one distance follow each other.
    shell: np.ndarray
    #: [free site]: its bin of the profile.
    bins: np.ndarray
    #: [distance, bin]: how many pairs are averaged, with `Domain.width` of them counted as one.
    sizes: np.ndarray


class PairSums(NamedTuple):
    """Integer sums over the replicas."""

    #: [t, free site of the result]: Σa.
    cells: np.ndarray
    #: [t, distance, bin]: ΣP, Σab, and in fixed point the squared deviations from blocks' means.
    both: np.ndarray
    products: np.ndarray
    scatter: np.ndarray
    #: The number of replicas, and the degrees of freedom that `scatter` has lost to blocks' means.
    size: np.ndarray


def find_pairs(problem: Problem, domain: Domain) -> Pairs:
    """The pairs that `problem.pair_distance` asks for."""
    whole = domain.whole
    shells = separations(problem.lattice, problem.pair_distance or 0)
    sites = np.flatnonzero(whole.kind == FREE)
    _check(problem, domain, shells)
    # A shell lists its vectors in lexical order, so one half holds the opposites of the other.
    halves = [steps[len(steps) // 2 :] for steps in shells.values()]
    shell = np.repeat(np.arange(len(halves)), list(map(len, halves)))
    # Each site's number among the free ones. The extra last entry serves the index −1, which stands
    # for a site outside the grid.
    number = np.full(whole.kind.size + 1, -1, np.int32)
    number[sites] = np.arange(len(sites))
    partner = np.empty((len(shell), len(sites)), np.int32)
    for row, offset in zip(partner, whole.offset(np.vstack(halves)), strict=True):
        row[:] = number[whole.shifted(sites, offset)]
    bins, x = profile_bins(problem.geometry, domain.grid)
    pairs = Pairs(partner, shell, bins.ravel()[domain.place], np.zeros((len(shells), len(x))))
    pairs.sizes[:] = sum_of_products(pairs, np.ones(len(sites) // domain.width))
    return pairs


def _check(problem: Problem, domain: Domain, shells: dict[float, np.ndarray]) -> None:
    """Refuse pairs that a periodic lattice cannot hold, or that are too many."""
    whole = domain.whole
    asked = f"pair_distance = {problem.pair_distance:g}"
    for axis, period in whole.periods.items():
        needed = ceil(2 * max(shells) / whole.pitch[axis] - 1e-9)
        if period < needed:
            name = "circumference" if axis else "periodic length"
            raise InputError(
                f"A {name} of {period} is too small for {asked}: such pairs are closer "
                f"round the back. Use at least {needed}, or a shorter distance."
            )
    pairs = len(domain.free) * sum(map(len, shells.values())) // 2
    bins = len(profile_bins(problem.geometry, domain.grid)[1])
    for what, size, limit in [
        ("pairs of sites", pairs, MAX_PAIRS),
        ("values", len(problem.output_times) * len(shells) * bins, MAX_VALUES // 8),
    ]:
        if size > limit:
            raise InputError(
                f"{asked} gives {size:,} {what}, past the limit of {limit:,}. Use a shorter "
                "distance, a smaller lattice or fewer output times."
            )


def sum_of_products(pairs: Pairs, values: np.ndarray) -> np.ndarray:
    """[..., distance, bin]: Σ values_i·values_j, from values [..., free site of the result]."""
    rows = np.ascontiguousarray(values).reshape(-1, values.shape[-1])
    total = np.zeros((len(rows), *pairs.sizes.shape), values.dtype)
    _add_products(pairs, rows, total)
    return total.reshape(*values.shape[:-1], *pairs.sizes.shape)


@kernel
def _add_products(pairs: Pairs, rows: np.ndarray, total: np.ndarray) -> None:
    partner, shell, bins, _ = pairs
    width = len(bins) // rows.shape[1]
    for vector in range(len(shell)):
        for one in range(rows.shape[1]):
            other = partner[vector, one * width] // width
            if other < 0:
                continue
            for row in range(len(rows)):
                product = rows[row, one] * rows[row, other]
                total[row, shell[vector], bins[one * width]] += product
                total[row, shell[vector], bins[other * width]] += product


def empty_pair_sums(problem: Problem, domain: Domain, pairs: Pairs) -> PairSums:
    times = len(problem.output_times)
    cells = np.zeros((times, len(domain.free) // domain.width), np.int64)
    both, products, scatter = np.zeros((3, times, *pairs.sizes.shape), np.int64)
    return PairSums(cells, both, products, scatter, np.zeros(2, np.int64))


@kernel
def add_pairs(
    sums: PairSums, snapshots: np.ndarray, edges: np.ndarray, pairs: Pairs, unit: float
) -> None:
    """Add the blocks between the replica numbers `edges`; `snapshots` begins with the first."""
    partner, shell, bins, sizes = pairs
    times, sites = sums.cells.shape
    samples = snapshots.shape[1] // times
    width = len(bins) // sites
    words = np.empty((samples, 8 * snapshots.shape[2]), dtype=np.uint64)
    a = np.empty((sites, BLOCK), np.int32)
    both = np.empty(BLOCK, np.int64)
    seen = np.empty(sites, np.bool_)
    pseudo = np.zeros(BLOCK)
    binned = np.zeros((sizes.shape[1], BLOCK))
    for block in range(len(edges) - 1):
        size = edges[block + 1] - edges[block]
        offset = edges[block] - edges[0]
        for t in range(times):
            transpose(snapshots[offset : offset + size], t * samples, words)
            # Each replica's cells at each site of the result.
            a[:] = 0
            for sample in range(samples):
                for k in range(len(bins)):
                    count(words[sample, k], a[k // width])
            for site in range(sites):
                cells = a[site].sum()
                sums.cells[t, site] += cells
                seen[site] = cells > 0

            for v in range(len(shell)):
                for site in range(sites):
                    first = site * width
                    other = partner[v, first] // width
                    if other < 0 or not (seen[site] and seen[other]):
                        continue
                    both[:] = 0
                    for sample in range(samples):
                        for k in range(first, first + width):
                            count(words[sample, k] & words[sample, partner[v, k]], both)
                    sum_P, sum_ab = pseudo_values(
                        a[site], a[other], both, size, width * samples, pseudo
                    )
                    for end in (bins[first], bins[other * width]):
                        sums.both[t, shell[v], end] += sum_P
                        sums.products[t, shell[v], end] += sum_ab
                        for r in range(size):
                            binned[end, r] += pseudo[r] / sizes[shell[v], end]
                last_of_its_distance = v + 1 == len(shell) or shell[v + 1] != shell[v]
                if last_of_its_distance:
                    for k in range(len(binned)):
                        sums.scatter[t, shell[v], k] += block_scatter(binned[k], size, unit)
                    binned[:] = 0.0
        sums.size[0] += size
        sums.size[1] += 1


def pair_means(pairs: Pairs, sums: PairSums, w: int, related_pairs: int) -> np.ndarray:
    """The unbiased pair correlation [t, distance, bin], where a site stands for `w` samples.

    `related_pairs` counts the ordered pairs of different replicas that are not independent. Their
    products are among those of `sums.products`.
    """
    replicas = float(sums.size[0])
    across_replicas = sum_of_products(pairs, sums.cells.astype(float)) - sums.products
    independent = replicas - 1 - related_pairs / replicas  # of one replica, on average
    with np.errstate(invalid="ignore"):  # one replica, or no pair, gives 0/0
        return (sums.both - across_replicas / (independent * w)) / (replicas * w * pairs.sizes)
