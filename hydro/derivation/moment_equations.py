"""The equations of a family's central moments M_A = ⟨∏ (η − ρ)⟩, as tables of products.

The cluster closure keeps these moments of the occupations η for a *family* of clusters of sites
(`hydro.lattice.families`). Its equations are too many to write out, so each bond gets a table of
sums, whose terms are a weight times a moment. A moment is named by its *place*: one integer for its
cluster and the position of that. The place UNITY holds the number 1, and NOWHERE marks a set that
the family does not keep. The weights depend on the state near the bond. A *program*, a list of
arithmetic instructions, computes them, and a `Row` is the number of one of its values.

Take a bond from site i to site k, and a set B of other sites. The net rate of jumps from i to k,
times the φ = η − ρ of B, has the mean J_B. It is a sum of weights times moments, which
`moment_terms` lists. With the current J = J_∅ and F_B = J_B − J M_B, the bond adds

    −F_B                                                  to dM/dt of B + i,
    +F_B                                                  to dM/dt of B + k,
    (ρ_k − ρ_i) (F_B + J M_B) + J (M_{B+k} − M_{B+i})     to dM/dt of B + i + k.

So one long sum, F_B, serves three clusters. For the empty B the first two are the equations of ρ_i
and ρ_k, and F_∅ stands for J. What is left of the third line is a short sum of its own, and
division adds a few terms to such sums. Death needs no table.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hydro.codegen.program import LINEAR_COUNT, ONE, PRODUCT_COUNT, Program, Row
from hydro.derivation.moment_form import Form
from hydro.derivation.moment_places import (
    NOWHERE,
    UNITY,
    clusters_and_sites,
    holds_moment,
    places_of,
)
from hydro.derivation.moment_terms import Bond, Terms, jump_terms
from hydro.derivation.moment_weights import BOTH, FIRST, NEITHER, SECOND, other_end
from hydro.lattice.families import ABSENT, Family
from hydro.lattice.lattice import Site

#: A term is the program's output number `weight`, times the value at the table's `place`.
TERM = np.dtype([("weight", np.int32), ("place", np.int32)])
#: A sum of the next `length` terms, which stands for `count` sums that symmetry makes equal. The
#: rates of change at three places get −1, +1 and ρ_k − ρ_i times its value. Any may be NOWHERE.
SUM = np.dtype([(name, np.int32) for name in ("length", "count", "loses", "gains", "by_contrast")])

#: NEITHER, FIRST, SECOND and BOTH are 0 to 3, and name the subsets of the bond's ends i and k. They
#: also number the four sums of each set B. This one is F_B. Each of the others is the short sum of
#: the cluster that B makes with those ends.
_FLUX = NEITHER
_SUMS_PER_SET = 4
#: The number of the empty set among the sets B.
_EMPTY_SET = 0


class BondTable(NamedTuple):
    """What the bond from the origin along `step` adds to the rates of change.

    Attributes
    ----------
    clusters, sites : [place]
        The cluster at each place that the table reads or changes, and the code of its first site.
        The single site stands for its ρ. Place 0 is UNITY.
    program : Program
        Computes the weights. Its first input is the number of bonds that this one stands for.
    inputs : array
        The places of the program's other inputs.
    contrast : int
        The number of the program's output ρ_k − ρ_i.
    terms, sums : arrays of TERM and SUM
        The terms of one sum follow those of another.
    """

    step: np.ndarray
    clusters: np.ndarray
    sites: np.ndarray
    program: Program
    inputs: np.ndarray
    contrast: int
    terms: np.ndarray
    sums: np.ndarray

    @property
    def products(self) -> int:
        """The work at one site, in multiplications.

        A term takes one, and a sum one for each of its three places. The program is reckoned in
        steps a·b + c·d of two each: one for an input, and n − 1 for an instruction of n terms.
        """
        lengths = self.program.code[:, [LINEAR_COUNT, PRODUCT_COUNT]].sum(axis=1, dtype=np.int64)
        steps = len(self.inputs) + int(np.maximum(lengths - 1, 1).sum())
        return len(self.terms) + 3 * len(self.sums) + 2 * steps


class _ShortTerm(NamedTuple):
    """A term that every set B has in one of its sums: a weight times the moment of B with `ends`.

    The weight is `if_empty` for the empty B, and `otherwise` for the rest.
    """

    sum: int
    ends: int
    if_empty: Row
    otherwise: Row


def bond_table(
    family: Family, step: Site, form: Form, sets: np.ndarray, counts: np.ndarray
) -> BondTable:
    """The table for the `sets` B [set, site], the empty one first.

    Each site is coded as one integer, and short sets are filled up with ABSENT. By symmetry, each
    set stands for as many as `counts` says. `form` lists the rule's jumps and divisions.
    """
    bond = Bond(family, step)
    weights = bond.weights
    place_with = _places_with_ends(bond, sets)
    jumps = jump_terms(bond, form, sets)

    # The current enters the weights of other sums, so the program adds it up.
    of_current = jumps.sum == _EMPTY_SET
    moments = map(weights.value_at, jumps.place[of_current].tolist())
    current = weights.add(products=zip(jumps.weight[of_current].tolist(), moments, strict=True))
    contrast = weights.subtract(bond.rho[SECOND], bond.rho[FIRST])

    # Sums are numbered like an array [which of the four, B]. So J_B has the number of F_B.
    parts = [Terms(*(column[~of_current] for column in jumps))]
    pair = int(place_with[BOTH, _EMPTY_SET])
    short_terms = [*_current_terms(bond, current, contrast), *_division_terms(bond, form, pair)]
    for term in _like_terms_added(bond, short_terms):
        parts.append(_for_every_set(family, term, place_with))
    terms = Terms(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))
    return _packed(bond, contrast, terms, _targets(place_with, counts))


class _Targets(NamedTuple):
    """Arrays over the sums, as in SUM."""

    copies: np.ndarray
    loses: np.ndarray
    gains: np.ndarray
    by_contrast: np.ndarray


def _places_with_ends(bond: Bond, sets: np.ndarray) -> np.ndarray:
    """[ends, B]: the place of each set together with NEITHER end, the FIRST, the SECOND or BOTH."""
    added = {
        NEITHER: [ABSENT, ABSENT],
        FIRST: [bond.code[FIRST], ABSENT],
        SECOND: [ABSENT, bond.code[SECOND]],
        BOTH: [bond.code[FIRST], bond.code[SECOND]],
    }
    places = np.empty((len(added), len(sets)), np.int64)
    for ends, sites in added.items():
        places[ends] = places_of(bond.family, np.hstack([sets, np.tile(sites, (len(sets), 1))]))
    return places


def _current_terms(bond: Bond, current: Row, contrast: Row) -> list[_ShortTerm]:
    """The terms with J in the equations at the top of this file."""
    weights = bond.weights
    minus_current = weights.negative(current)
    return [
        _ShortTerm(_FLUX, NEITHER, if_empty=current, otherwise=minus_current),
        _ShortTerm(BOTH, NEITHER, weights.zero, weights.multiply(contrast, current)),
        _ShortTerm(BOTH, FIRST, minus_current, minus_current),
        _ShortTerm(BOTH, SECOND, current, current),
    ]


def _division_terms(bond: Bond, form: Form, pair: int) -> Iterator[_ShortTerm]:
    """The terms of division along the bond, in both senses. `pair` is the place of the bond's C.

    A mother at m places a daughter at d at the rate W = r η_m (1 − η_d). That adds

        ⟨W φ_B⟩ − ⟨W⟩ M_B                   to dM/dt of B + d, or just ⟨W⟩ to dρ_d/dt,
        (1 − ρ_m) ⟨W φ_B⟩ − ⟨W⟩ M_{B+m}     to dM/dt of B + m + d.

    ⟨W φ_B⟩ has four terms: the moments of B with each subset of the ends.
    """
    weights = bond.weights
    for mother in (FIRST, SECOND):
        channels = bond.channels_from(mother, form.divisions)
        if not channels:
            continue
        # A channel is one event in one direction. A division's rate reads no other site, so it is
        # always the channel's first entry in the model's vector of rates.
        r = weights.sum(weights.rate(channel, channel.first_entry) for channel in channels)
        condition = weights.cell_and_vacancy(mother, bond.rho)
        W = {ends: weights.multiply(r, row) for ends, row in condition.items()}
        mean_W = weights.add(products=[(W[NEITHER], ONE), (W[BOTH], weights.value_at(pair))])
        one_less_rho = weights.subtract(ONE, bond.rho[mother])
        for ends, weight in W.items():
            centred = weights.subtract(weight, mean_W) if ends == NEITHER else weight
            yield _ShortTerm(other_end(mother), ends, if_empty=weight, otherwise=centred)

            with_mother = weights.multiply(one_less_rho, weight)
            if ends == mother:
                with_mother = weights.subtract(with_mother, mean_W)
            yield _ShortTerm(BOTH, ends, with_mother, with_mother)


def _like_terms_added(bond: Bond, terms: list[_ShortTerm]) -> Iterator[_ShortTerm]:
    """One term for each sum and moment."""
    groups = defaultdict(list)
    for term in terms:
        groups[term.sum, term.ends].append(term)
    for like in groups.values():
        yield like[0]._replace(
            if_empty=bond.weights.sum(term.if_empty for term in like),
            otherwise=bond.weights.sum(term.otherwise for term in like),
        )


def _for_every_set(family: Family, term: _ShortTerm, place_with: np.ndarray) -> Terms:
    """The short term of each B for which the family keeps both its moment and its sum's cluster."""
    needed = holds_moment(family, place_with[term.ends])
    if term.sum != _FLUX:
        needed &= place_with[term.sum] != NOWHERE
    B = np.flatnonzero(needed)
    weight = np.where(B == _EMPTY_SET, term.if_empty, term.otherwise)
    return Terms(term.sum * place_with.shape[1] + B, weight, place_with[term.ends, B])


def _targets(place_with: np.ndarray, counts: np.ndarray) -> _Targets:
    """The places that each sum changes."""
    loses = np.full(place_with.shape, NOWHERE)
    gains = place_with.copy()
    by_contrast = np.full(place_with.shape, NOWHERE)
    loses[_FLUX] = place_with[FIRST]
    gains[_FLUX] = place_with[SECOND]
    by_contrast[_FLUX] = place_with[BOTH]
    copies = np.tile(counts, _SUMS_PER_SET)
    return _Targets(copies, loses.ravel(), gains.ravel(), by_contrast.ravel())


def _packed(bond: Bond, contrast: Row, terms: Terms, targets: _Targets) -> BondTable:
    """The table, without empty sums, and with its weights and places numbered from 0."""
    # Sums of one length follow each other, so that the processor foresees the loops.
    lengths = np.bincount(terms.sum, minlength=len(targets.copies))
    sum_order = np.argsort(lengths, kind="stable")
    turn_of_sum = np.argsort(sum_order)
    term_order = np.argsort(turn_of_sum[terms.sum], kind="stable")
    sum_order = sum_order[lengths[sum_order] > 0]

    # The places of empty sums are listed too, since the places decide which clusters get unknowns.
    places, (inputs, sources, loses, gains, by_contrast) = _renumbered(
        bond.weights.input_places, terms.place, targets.loses, targets.gains, targets.by_contrast
    )
    outputs, output = np.unique(np.append(terms.weight, contrast), return_inverse=True)

    packed_terms = np.empty(len(term_order), TERM)
    packed_terms["weight"] = output[term_order]
    packed_terms["place"] = sources[term_order]
    sums = np.empty(len(sum_order), SUM)
    sums["length"] = lengths[sum_order]
    sums["count"] = targets.copies[sum_order]
    sums["loses"] = loses[sum_order]
    sums["gains"] = gains[sum_order]
    sums["by_contrast"] = by_contrast[sum_order]
    clusters, sites = clusters_and_sites(bond.family, places)
    return BondTable(
        step=np.array(bond.step),
        clusters=clusters,
        sites=sites,
        program=bond.weights.as_written(outputs.tolist()),
        inputs=inputs,
        contrast=int(output[-1]),
        terms=packed_terms,
        sums=sums,
    )


def _renumbered(*arrays: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The distinct places in these arrays, UNITY first, and the arrays as indices into those."""
    places, index = np.unique(np.concatenate([*arrays, [NOWHERE, UNITY]]), return_inverse=True)
    # NOWHERE sorts first. Leaving it out of the list gives it the index −1, which is NOWHERE again.
    ends = np.cumsum([len(array) for array in arrays])
    return places[1:], np.split(index - 1, ends)[:-1]
