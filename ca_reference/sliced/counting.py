"""Counting the cells and the pairs of cells in all the replicas of one word.

The *state* is [species, limb]. Each site has a *word* of a few 64-bit limbs there, with one bit for
each replica. `in_use` marks the bits of the replicas that count.

There is one count for each *field* of a result (`hydro.lattice.fields`) at each of its sites. For a
density it is the number of cells, and for a correlation the number of bonds with a cell at both
ends. A site of the result may stand for many of the lattice, such as a ring of a cylinder. A *free*
site is neither a reservoir nor a wall.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import njit, types, uint64
from numba.extending import intrinsic

from ca_reference.domain import Domain
from ca_reference.pairs import Pairs
from ca_reference.terms import ALL_CELLS, Terms, field_terms
from hydro.cache.kernels import kernel


class Counting(NamedTuple):
    """What to count."""

    #: [free site]: its number in the state, and in the result.
    free: np.ndarray
    in_result: np.ndarray
    #: [free site, l]: the number of its free neighbour along the bond e_l, or −1.
    ahead: np.ndarray
    terms: Terms
    pairs: Pairs


class Counts(NamedTuple):
    """What one word leaves, at each of the times at which it is sampled."""

    #: [sample, field, site of the result]
    fields: np.ndarray
    #: [sample, distance, bin]: the pairs of `Counting.pairs` that have a cell at both ends.
    distant: np.ndarray
    #: [sample, species, byte]: the first replica, with a bit for each free site. It may be empty.
    first_replica: np.ndarray


def make_counting(domain: Domain, pairs: Pairs | None) -> Counting:
    if pairs is None:
        nothing = np.zeros(0, dtype=np.int64)
        pairs = Pairs(np.zeros((0, 0), np.int32), nothing, nothing, np.zeros((0, 0)))
    terms = field_terms(domain.grid)
    return Counting(domain.free, domain.place, domain.ahead, terms, pairs)


def empty_counts(counting: Counting, domain: Domain, samples: int, keep: bool) -> Counts:
    """`keep` says whether the first replica is kept whole."""
    kept_bytes = (len(domain.free) + 7) // 8 if keep else 0
    return Counts(
        np.zeros((samples, len(counting.terms.bond), domain.grid.kind.size), np.int64),
        np.zeros((samples, *counting.pairs.sizes.shape), np.int64),
        np.zeros((samples, len(domain.grid.species), kept_bytes), np.uint8),
    )


def _ones(typing: Any, limb: Any) -> Any:
    """`ones(limb)` is the number of its bits that are 1. numba has no function for that."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), emit


ones: Any = intrinsic(_ones)


@njit(inline="always")
def cells_in(state: np.ndarray, species: int, limb: int) -> Any:
    """One limb of a species, or of ALL_CELLS."""
    if species != ALL_CELLS:
        return state[species, limb]
    occupied = uint64(0)
    for each in range(len(state)):
        occupied |= state[each, limb]
    return occupied


@njit(inline="always")
def _together(
    state: np.ndarray, in_use: np.ndarray, species: int, site: int, partner: int, other: int
) -> int:
    """The replicas that have this species at the site, and its partner at the other."""
    limbs = len(in_use)
    total = 0
    for limb in range(limbs):
        here = cells_in(state, species, site * limbs + limb)
        there = cells_in(state, partner, other * limbs + limb)
        total += ones(here & there & in_use[limb])
    return total


@kernel
def count(
    counting: Counting, state: np.ndarray, in_use: np.ndarray, counts: Counts, sample: int
) -> None:
    """Fill in the zeroed counts of this sample."""
    free, in_result, ahead, terms, pairs = counting
    limbs = len(in_use)
    for field in range(len(terms.bond)):
        species = terms.species[field]
        partner = terms.partner[field]
        bond = terms.bond[field]
        for k in range(len(free)):
            other = k if bond < 0 else ahead[k, bond]  # a density pairs each cell with itself
            if other < 0:
                continue
            total = _together(state, in_use, species, free[k], partner, free[other])
            counts.fields[sample, field, in_result[k]] += total

    for vector in range(len(pairs.shell)):
        for k in range(len(free)):
            other = pairs.partner[vector, k]
            if other < 0:
                continue
            total = _together(state, in_use, ALL_CELLS, free[k], ALL_CELLS, free[other])
            counts.distant[sample, pairs.shell[vector], pairs.bins[k]] += total
            counts.distant[sample, pairs.shell[vector], pairs.bins[other]] += total

    if counts.first_replica.size:
        for species in range(len(state)):
            for k in range(len(free)):  # eight sites to a byte, the first in its lowest bit
                holds = state[species, free[k] * limbs] & uint64(1)
                counts.first_replica[sample, species, k >> 3] |= holds << uint64(k & 7)
