"""The terms of J_B = ⟨(W_ik − W_ki) φ_B⟩, for the bond from site i to site k.

These are the bulk of the cluster closure's equations (`moment_equations`). That closure keeps the
moments ⟨φ_A⟩ of a *family* of clusters A, where φ = η − ρ is a site's occupation less its mean, and
φ_A is the product of φ over A.

W_ik = T η_i (1 − η_k) is the rate of jumps from i to k, and B is a set of other sites. A *channel*
is one kind of jump in one direction. Its rate depends only on a *window* of sites: the bond's two
ends, and the *contacts*, or neighbouring sites, that T reads. So for each channel, and each B:

1. Split B into its part in the window and its part beyond.
2. Write W times the φ of the first part as a sum over the window's subsets S, of a weight times
   φ_S. The weights depend on the densities alone, and come from `moment_weights`.
3. Multiply by the φ of the part beyond, and take the mean. Each S gives its weight times the
   moment of S together with that part. That is a term if the family keeps the moment, and else 0.

The channels' terms with the same moment are then added up. With `cumulants`, a moment of four sites
that is not kept loses only its cumulant. It becomes C₁₂C₃₄ + C₁₃C₂₄ + C₁₄C₂₃, and one factor of
each product joins the weight. Doing the same for five sites was less accurate, and for all sizes
took thirty times as many products.

There may be millions of terms, so each step handles all the sets B at once, and everything is an
integer. A site is given by its *code* in the `Family`, and a set by a line of codes that is filled
up with ABSENT. A moment is given by its *place*, which tells its cluster and where that lies
(`moment_places`). The place UNITY holds 1. A weight is given by its *row*, the number of its value
in the program of arithmetic instructions that will compute it. A subset of the bond's ends is 0,
FIRST, SECOND, or their sum BOTH.
"""

from __future__ import annotations

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hydro.codegen.program import Row
from hydro.derivation.moment_form import BondChannel, Form
from hydro.derivation.moment_places import NOWHERE, UNITY, holds_moment, places_of
from hydro.derivation.moment_weights import (
    BOTH,
    FIRST,
    IN_MOMENT,
    IN_SET,
    SECOND,
    Weights,
    rate_coefficients,
)
from hydro.errors import InputError
from hydro.lattice.families import ABSENT, Family, distinct
from hydro.lattice.lattice import Site, minus

#: The most products that may be tried for one bond.
MAX_PRODUCTS = 30_000_000
#: A subset that is only tested for its width takes a few bytes, so it counts as this much less.
_TESTS_PER_PRODUCT = 8
#: The three ways to split four sites into two pairs. Site 0 is always in the first.
_PAIRINGS = ([0, 1, 2, 3], [0, 2, 1, 3], [0, 3, 1, 2])


class Terms(NamedTuple):
    """Arrays over the terms. Each adds the row `weight` times the moment at `place` to a sum."""

    sum: np.ndarray
    weight: np.ndarray
    place: np.ndarray


class Bond:
    """The bond from the origin along `step`, with the `weights` that are being written for it.

    `code` and `rho` give the site of its FIRST and SECOND end, and the row of the density there.
    """

    def __init__(self, family: Family, step: Site) -> None:
        self.family = family
        self.step = step
        self.weights = Weights()
        self.code = {FIRST: 0, SECOND: int(family.encode(step))}
        rho_first, rho_second = self.densities([self.code[FIRST], self.code[SECOND]])
        self.rho = {FIRST: rho_first, SECOND: rho_second}

    def densities(self, sites: list[int]) -> list[Row]:
        """The rows of ρ at the sites with these codes."""
        places = places_of(self.family, np.array(sites, dtype=np.int64)[:, None])
        return [self.weights.value_at(place) for place in places.tolist()]

    def channels_from(self, end: int, channels: tuple[BondChannel, ...]) -> list[BondChannel]:
        """Those of the channels that lead along the bond from a cell at this end."""
        step = self.step if end == FIRST else minus(self.family.lattice.origin, self.step)
        return [channel for channel in channels if channel.step == step]


class _Moments(NamedTuple):
    """Arrays over the moments that the closure does not set to zero.

    The moment of the set number `beyond` together with the window's subset number `subset` is the
    value at `place` times that at `factor`. The factor is UNITY, except in a product of cumulants.
    """

    beyond: np.ndarray
    subset: np.ndarray
    place: np.ndarray
    factor: np.ndarray

    def taken(self, chosen: np.ndarray) -> _Moments:
        return _Moments(*(column[chosen] for column in self))


class _ChannelTerms(NamedTuple):
    """Arrays over the terms of one channel's ⟨W φ_B⟩, where `B` is the number of the set.

    `place` and `factor` give the moment, as in `_Moments`, and `ends` says which ends of the bond
    it holds. `rate` is the row of the coefficient that comes from T. That from η (1 − η) follows
    from the `ends`.
    """

    B: np.ndarray
    place: np.ndarray
    factor: np.ndarray
    ends: np.ndarray
    rate: np.ndarray


def jump_terms(bond: Bond, form: Form, sets: np.ndarray) -> Terms:
    """The terms of J_B for each B among the `sets` [set, site]. A sum has the number of its set."""
    forth = [_expand(bond, form, c, FIRST, sets) for c in bond.channels_from(FIRST, form.jumps)]
    back = [_expand(bond, form, c, SECOND, sets) for c in bond.channels_from(SECOND, form.jumps)]
    if not forth:
        nothing = np.zeros(0, np.int64)
        return Terms(nothing, nothing, nothing)

    # Give the channels' terms with the same B and moment one number.
    channels = forth + back
    keys = [np.column_stack([each.B, each.place, each.factor]) for each in channels]
    merged, number = distinct(np.vstack(keys))
    ends = np.empty(len(merged), np.int64)
    rates = np.full((len(merged), len(channels)), bond.weights.zero)
    start = 0
    for column, channel in enumerate(channels):
        own = number[start : start + len(channel.B)]
        ends[own] = channel.ends
        rates[own, column] = channel.rate
        start += len(own)

    # φ_i φ_k has the coefficient −T in either sense, so it cancels where the senses have one T.
    senses_agree = (rates[:, : len(forth)] == rates[:, len(forth) :]).all(axis=1)
    remains = ~(senses_agree & (ends == BOTH))
    B, place, factor = merged[remains].T
    terms = Terms(B, _net_weights(bond, ends[remains], rates[remains]), place)
    return _with_factors_absorbed(bond.weights, terms, factor) if form.cumulants else terms


def _net_weights(bond: Bond, ends: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Each term's weight: Σ ± (coefficient from η (1 − η)) × (coefficient from T).

    The sum is over the channels in `rates` [term, channel]. The first half of them lead from the
    FIRST end, and the second half lead back, which gives the minus sign.
    """
    weights = bond.weights
    forth = weights.cell_and_vacancy(FIRST, bond.rho)
    back = weights.cell_and_vacancy(SECOND, bond.rho)
    per_sense = rates.shape[1] // 2
    conditions = np.empty((len(forth), rates.shape[1]), np.int64)  # [ends, channel]
    for held in forth:
        conditions[held, :per_sense] = forth[held]
        conditions[held, per_sense:] = weights.negative(back[held])

    # Many terms have the same weight. The order of the columns is for speed. Weights with the same
    # zeros give runs of instructions of one length, whose loops the processor foresees, and those
    # with the same rates read the same memory.
    kinds, kind = distinct(np.column_stack([rates == weights.zero, rates, ends]))
    example = np.empty(len(kinds), np.int64)
    example[kind] = np.arange(len(kind))  # one term of each kind
    # For each channel, its (condition, rate) in one kind after another. Zipping these gives one
    # kind's products at a time.
    by_channel = []
    for channel in range(rates.shape[1]):
        condition = conditions[ends[example], channel].tolist()
        rate = rates[example, channel].tolist()
        by_channel.append(zip(condition, rate, strict=True))
    rows = [weights.add(products=pairs) for pairs in zip(*by_channel, strict=True)]
    return np.array(rows)[kind]


def _with_factors_absorbed(weights: Weights, terms: Terms, factor: np.ndarray) -> Terms:
    """One term for each sum and place, whose weight is Σ weight × (the moment at `factor`).

    The terms must be sorted by sum and place. A distant site is in the `place` and never in the
    factor, so the many distant pairs have equal weights, which are written once.
    """
    factors, which = np.unique(factor, return_inverse=True)
    factor_rows = np.array([weights.value_at(place) for place in factors.tolist()])[which]
    pairs = list(zip(terms.weight.tolist(), factor_rows.tolist(), strict=True))

    begins_group = np.ones(len(pairs), dtype=bool)
    begins_group[1:] = (np.diff(terms.sum) != 0) | (np.diff(terms.place) != 0)
    starts = np.flatnonzero(begins_group)
    add = cache(weights.add)
    bounds = pairwise([*starts.tolist(), len(pairs)])
    rows = [add(products=tuple(pairs[start:stop])) for start, stop in bounds]
    return Terms(terms.sum[starts], np.array(rows), terms.place[starts])


def _expand(
    bond: Bond, form: Form, channel: BondChannel, cell: int, sets: np.ndarray
) -> _ChannelTerms:
    """The terms of ⟨W φ_B⟩ for one channel, which leads from the end `cell`."""
    family = bond.family
    contacts = [bond.code[cell] + int(family.encode(each.site)) for each in channel.contacts]
    window = _Window(family, np.array([bond.code[FIRST], bond.code[SECOND], *contacts]))

    # Step 1. Many sets have the same part beyond the window, and so the same moments.
    matches = sets[:, :, None] == window.sites  # [set, its site, the window's site]
    parts_beyond, part_of_set = distinct(np.sort(np.where(matches.any(axis=2), ABSENT, sets)))
    contacts_in_set = matches.any(axis=1)[:, window.CONTACTS]

    # Step 3 comes before step 2, since it tells which weights are needed. The moments are found for
    # each part beyond, and then listed for every B that has this part.
    moments = window.moments_with(parts_beyond, form.cumulants)
    counts = np.bincount(moments.beyond, minlength=len(parts_beyond))
    _refuse_past_limit(family, counts[part_of_set].sum())
    B, chosen = _members_of_groups(counts, part_of_set)
    moments = moments.taken(chosen)

    # Step 2. T's coefficient depends only on which contacts are in B, and which in the moment.
    # `roles` [kind, contact] holds those two flags for each combination that occurs. `distinct`
    # gives an array's different lines, and which of them each line is.
    in_set, pattern_of_set = distinct(contacts_in_set)
    in_moment, pattern_of_subset = distinct(window.holds[:, window.CONTACTS])
    kinds, kind = distinct(np.column_stack([pattern_of_set[B], pattern_of_subset[moments.subset]]))
    roles = IN_SET * in_set[kinds[:, 0]] + IN_MOMENT * in_moment[kinds[:, 1]]
    rates = rate_coefficients(bond.weights, channel, bond.densities(contacts), roles)

    ends_of_subset = window.holds[:, window.ENDS] @ np.array([FIRST, SECOND])
    ends = ends_of_subset[moments.subset]
    return _ChannelTerms(B, moments.place, moments.factor, ends, rates[kind])


def _members_of_groups(counts: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For a list whose items lie in consecutive groups of `counts`, the items of some `groups`.

    Returns each item's turn among the `groups`, and its index in the list. For the counts [2, 1]
    and the groups [1, 0], those are [0, 1, 1] and [2, 0, 1].
    """
    sizes = counts[groups]
    turn = np.repeat(np.arange(len(groups)), sizes)
    start_in_list = (np.cumsum(counts) - counts)[groups]
    start_in_result = np.cumsum(sizes) - sizes
    return turn, np.arange(len(turn)) + (start_in_list - start_in_result)[turn]


class _Window:
    """The `sites` on which a jump's rate depends, and all their subsets.

    `holds[subset, site]` says which sites each subset has. The subsets are numbered as if by
    counting in binary, so each further site doubles the list: first without it, then with it.
    """

    #: Where the bond's ends and the contacts are among the sites.
    ENDS = slice(0, 2)
    CONTACTS = slice(2, None)

    def __init__(self, family: Family, sites: np.ndarray) -> None:
        self._family = family
        self.sites = sites
        numbers = np.arange(2 ** len(sites))
        self.holds = numbers[:, None] // 2 ** np.arange(len(sites)) % 2 == 1
        #: [subset, site], with ABSENT last.
        self._subsets = np.sort(np.where(self.holds, sites, ABSENT))

    def moments_with(self, beyond: np.ndarray, cumulants: bool) -> _Moments:
        """The moments of each set `beyond` the window with each subset, sorted by the set."""
        _refuse_past_limit(self._family, len(beyond) * len(self.holds) // _TESTS_PER_PRODUCT)
        sizes_beyond = (beyond != ABSENT).sum(axis=1, dtype=np.int8)
        sizes = sizes_beyond[:, None] + self.holds.sum(axis=1, dtype=np.int8)  # [set, subset]
        kept = self._kept_moments(beyond, sizes)
        if not cumulants:
            return kept

        is_dropped_four = sizes == 4
        is_dropped_four[kept.beyond, kept.subset] = False
        parts = [kept, *self._products_of_pairs(beyond, *np.nonzero(is_dropped_four))]
        joined = _Moments(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))
        return joined.taken(np.argsort(joined.beyond, kind="stable"))

    def _kept_moments(self, beyond: np.ndarray, sizes: np.ndarray) -> _Moments:
        """Those that the family has. Looking a set up is slow, so most are ruled out by width."""
        family = self._family
        # The largest diameter that is kept for each number of sites; −1 where none is.
        limits = np.full(beyond.shape[1] + len(self.sites) + 2, -1, np.int16)
        limits[: len(family.diameters) + 2] = (0, 0, *family.diameters)
        which, subset = np.nonzero(self._farthest(beyond) <= limits[sizes])

        largest_cluster = len(family.diameters) + 1
        joined = np.hstack([beyond[which], self._subsets[subset, :largest_cluster]])
        places = places_of(family, joined)
        candidates = _Moments(which, subset, places, np.full(len(places), UNITY))
        return candidates.taken(holds_moment(family, places))

    def _farthest(self, beyond: np.ndarray) -> np.ndarray:
        """[set, subset]: the most steps from a site of the set to a site of the subset."""
        apart = np.where(beyond[..., None] == ABSENT, 0, beyond[..., None] - self.sites)
        to_each_site = self._family.steps(apart).max(axis=1)  # [set, the window's site]
        farthest = np.zeros((len(beyond), 1), np.int16)
        for to_site in to_each_site.T:
            with_site = np.maximum(farthest, to_site[:, None])
            farthest = np.hstack([farthest, with_site])
        return farthest

    def _products_of_pairs(
        self, beyond: np.ndarray, which: np.ndarray, subset: np.ndarray
    ) -> list[_Moments]:
        """C₁₂C₃₄, C₁₃C₂₄ and C₁₄C₂₃ for these sets and subsets, which have four sites together."""
        # Each pairing has two pairs to look up.
        _refuse_past_limit(self._family, 2 * len(_PAIRINGS) * len(which))
        # The sites beyond the window come first, so a distant one is in the first pair.
        joined = np.hstack([beyond[which], self._subsets[subset, :4]])
        four = joined[joined != ABSENT].reshape(-1, 4)
        products = []
        for pairing in _PAIRINGS:
            one = places_of(self._family, four[:, pairing[:2]])
            other = places_of(self._family, four[:, pairing[2:]])
            both_kept = (one != NOWHERE) & (other != NOWHERE)
            products.append(_Moments(which, subset, one, other).taken(both_kept))
        return products


def _refuse_past_limit(family: Family, products: int) -> None:
    if products > MAX_PRODUCTS:
        raise InputError(
            f"With this rule, clusters = {list(family.diameters)} needs more than "
            f'{MAX_PRODUCTS:,} products for each bond. Give smaller diameters, or "auto".'
        )
