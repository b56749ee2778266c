"""The equations of a family's central moments M_A = ⟨∏ (η − ρ)⟩, as tables of products.

Take a bond from site i to site k, and a set B of other sites. The net rate of jumps from i to k,
times the φ = η − ρ of B, has the mean J_B. It is a sum of weights times moments, of which those
outside the family are dropped. With the current J = J_∅ and F_B = J_B − J M_B, the bond adds

    −F_B                                          to dM/dt of B + i,
    +F_B                                          to dM/dt of B + k,
    (ρ_k − ρ_i) J_B + J (M_{B+k} − M_{B+i})       to dM/dt of B + i + k.

So one sum serves three clusters. Division adds a few terms of its own. Death needs no table.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hydro.derivation.moment_terms import (
    NOWHERE,
    UNITY,
    Form,
    JumpTerms,
    cluster_and_site,
    is_moment,
)
from hydro.derivation.moment_weights import DIVISION, LOAD, ONE, SHARE, ZERO
from hydro.lattice.families import ABSENT, Family
from hydro.lattice.lattice import Site

#: Which ends of the bond join a set B, as bits.
NEITHER, FIRST, SECOND, BOTH = range(4)


class BondTable(NamedTuple):
    """What the bond from the origin along `step` adds to the rates of change.

    `places` [place, 2] are a cluster and the code of its first site; the single site stands for
    its ρ. `program` computes the weights, and `contrast` is its row of ρ_k − ρ_i. `terms`
    [term, 2] are a weight's row and a place. Each of the `sums` [sum, 5] gives its number of
    terms, the number of symmetric sums that it stands for, and the places that gain −1, +1 and
    ρ_k − ρ_i times its value.
    """

    step: np.ndarray
    places: np.ndarray
    program: np.ndarray
    contrast: np.ndarray
    terms: np.ndarray
    sums: np.ndarray

    @property
    def products(self) -> int:
        """The work at one site."""
        return len(self.terms) + 2 * len(self.program) + 3 * len(self.sums)


def bond_table(
    family: Family, step: Site, form: Form, others: np.ndarray, counts: np.ndarray
) -> BondTable:
    """`others` are the sets B, the empty one first, and each stands for `counts` equal ones."""
    jumps = JumpTerms(family, step, form)
    k = int(family.encode(step))
    total = len(others)
    joining = [[ABSENT, ABSENT], [0, ABSENT], [ABSENT, k], [0, k]]
    near = np.array([jumps.place(np.hstack([others, np.tile(e, (total, 1))])) for e in joining])
    weights = jumps.weights
    net = jumps.net(others)
    current = weights.dot([(w, jumps.load(place)) for _, w, place in net[net[:, 0] == 0].tolist()])
    contrast = weights.difference(*jumps.rho[::-1])
    against = weights.negative(current)

    # (target, moment): the weight where B is empty, and elsewhere. NEITHER as a target is F_B.
    short = {
        (NEITHER, NEITHER): (current, against),
        (BOTH, NEITHER): (ZERO, weights.products(contrast, current)),
        (BOTH, FIRST): (against, against),
        (BOTH, SECOND): (current, current),
    }
    for target, ends, *added in _divisions(jumps, int(near[BOTH, 0])) if form.divides else ():
        before = zip(short.get((target, ends), (ZERO, ZERO)), added, strict=True)
        first, other = (weights.products(ONE, a, ONE, b) for a, b in before)
        short[target, ends] = first, other
    parts = [net[net[:, 0] > 0]]
    for (target, ends), (first, other) in short.items():
        B = np.flatnonzero(is_moment(near[ends]) & ((near[target] > 0) | (target == NEITHER)))
        rows = np.where(B == 0, first, other)
        parts.append(np.column_stack([target * total + B, rows, near[ends, B]]))
    targets = np.full((4, total, 3), NOWHERE)
    targets[NEITHER] = near[FIRST:].T
    targets[FIRST:, :, 1] = near[FIRST:]
    sums = np.column_stack([np.tile(counts, 4), targets.reshape(-1, 3)])
    return _numbered(jumps, step, contrast, np.vstack(parts), sums)


def _divisions(jumps: JumpTerms, pair: int) -> Iterator[tuple[int, int, int, int]]:
    """The terms (target, moment, weight where B is empty, weight elsewhere) of division.

    A birth at k adds φ_B to the product of B + k, and (1 − ρ_i) φ_B to that of B + i + k.
    """
    weights = jumps.weights
    rate = weights.products(SHARE, DIVISION)
    for mother, daughter in ((FIRST, SECOND), (SECOND, FIRST)):
        rho = jumps.rho[mother - 1]
        other = jumps.rho[daughter - 1]
        possible = [weights.products(rate, w) for w in weights.possible(rho, other)]
        births = weights.products(ONE, possible[0], possible[3], jumps.load(pair))
        for ends, weight in zip((NEITHER, mother, daughter, BOTH), possible, strict=True):
            centred = weights.difference(weight, births) if ends == NEITHER else weight
            yield daughter, ends, weight, centred
            correction = weights.negative(births) if ends == mother else ZERO
            both = weights.products(weights.difference(ONE, rho), weight, ONE, correction)
            yield BOTH, ends, both, both


def _numbered(
    jumps: JumpTerms, step: Site, contrast: int, terms: np.ndarray, sums: np.ndarray
) -> BondTable:
    """Sort the `terms` (sum, weight, place) by their sums, and number the places."""
    # Sums of one length follow each other, so that the processor foresees the loops.
    lengths = np.bincount(terms[:, 0], minlength=len(sums))
    terms = terms[np.lexsort((terms[:, 0], lengths[terms[:, 0]]))]
    sums = np.column_stack([lengths, sums])[np.argsort(lengths, kind="stable")]
    sums = sums[sums[:, 0] > 0]
    loaded = list(jumps.loaded)
    program = jumps.weights.program()
    used = np.concatenate([[NOWHERE, UNITY, *loaded], terms[:, 2], sums[:, 2:].ravel()])
    places = np.unique(used)
    loads = program[:, 0] == LOAD
    terms[:, 2] = np.searchsorted(places, terms[:, 2]) - 1
    sums[:, 2:] = np.searchsorted(places, sums[:, 2:]) - 1
    program[loads, 1] = np.searchsorted(places, loaded)[program[loads, 1]] - 1
    arrays = np.array(contrast), terms[:, 1:].astype(np.int32), sums.astype(np.int32)
    return BondTable(np.array(step), cluster_and_site(places[1:]), program, *arrays)
