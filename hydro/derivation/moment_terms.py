"""The terms of J_B, the mean of a bond's net rate of jumps times the φ = η − ρ of a set B.

The rate depends on a window of sites: the bond's two ends and their contacts. With the φ of B that
lie in the window, it is expanded in products of φ. Each product, together with the part of B
beyond the window, is a moment: a term if the family keeps it, and zero if not.

With `cumulants`, a moment of four sites that is not kept loses only its cumulant. It becomes
C₁₂C₃₄ + C₁₃C₂₄ + C₁₄C₂₃, and one factor of each product joins the weight. Doing the same for five
sites was less accurate, and for all sizes took thirty times as many products.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hydro.derivation.moment_weights import ONE, Contact, Weights
from hydro.errors import InputError
from hydro.lattice.families import ABSENT, Family, distinct
from hydro.lattice.lattice import Site, minus, plus
from hydro.model.rule import Rule

#: The most products that may be tried for one bond.
MAX_PRODUCTS = 30_000_000
#: The place that holds M_∅ = 1, and no place at all.
UNITY, NOWHERE = 0, -1


class Form(NamedTuple):
    """All that the tables need to know of a rule, and whether they take products of cumulants."""

    on_kept: bool
    on_lost: bool
    divides: bool
    cumulants: bool

    @classmethod
    def of(cls, rule: Rule, cumulants: bool = False) -> Form:
        on_kept, on_lost = (bool(np.ptp(rule.rates, axis=axis).any()) for axis in (0, 1))
        return cls(on_kept, on_lost, rule.proliferation > 0, cumulants)


def is_moment(places: np.ndarray) -> np.ndarray:
    """A single site's central moment is zero."""
    return (places != NOWHERE) & (places >> 32 != 1)


def cluster_and_site(places: np.ndarray) -> np.ndarray:
    """[place, 2], with the cluster −1 for UNITY."""
    return np.column_stack([(places >> 32) - 1, np.where(places > 0, places % 2**32 - 2**31, 0)])


class JumpTerms:
    """Lists the terms for the bond from the origin along `step`, and writes their `weights`.

    A place is a cluster at a site, as one integer. A program's step loads it by its turn in
    `loaded`.
    """

    def __init__(self, family: Family, step: Site, form: Form) -> None:
        self._family = family
        self._step = step
        self._form = form
        self._k = int(family.encode(step))
        self.weights = Weights(int(np.prod(family.lattice.table_shape)))
        self.loaded: dict[int, int] = {}
        #: The rows of the two ends' densities.
        self.rho = self._density(0), self._density(self._k)

    def place(self, sets: np.ndarray) -> np.ndarray:
        """UNITY for the empty set, NOWHERE outside the family, and else a positive number."""
        cluster, first = self._family.identify(sets)
        places = np.where(cluster < 0, NOWHERE, (cluster + 1 << 32) + first + 2**31)
        return np.where(first == ABSENT, UNITY, places)

    def load(self, place: int) -> int:
        """The row of the weights that holds the moment at this place."""
        if place == UNITY:
            return ONE
        return self.weights.load(self.loaded.setdefault(place, len(self.loaded)))

    def _density(self, site: int) -> int:
        return self.load(int(self.place(np.array([[site]]))[0]))

    def net(self, others: np.ndarray) -> np.ndarray:
        """The terms [term, (B, weight, place)] for each of the sets B, with both senses merged."""
        weights = self.weights
        (rho_i, rho_k) = self.rho
        (there, out) = self._jump(others, True)
        (back, home) = self._jump(others, False)
        terms, term = distinct(np.vstack([there, back]))
        senses = np.zeros((len(terms), 2), np.int64)
        senses[term[: len(out)], 0] = out
        senses[term[len(out) :], 1] = home
        # φ_i φ_k has the coefficient −T in either sense.
        cancels = (senses[:, 0] == senses[:, 1]) & (senses[:, 0] % 4 == 3)
        terms = terms[~cancels]
        (pairs, pair) = distinct(senses[~cancels])
        forth = weights.possible(rho_i, rho_k)
        reverse = weights.possible(rho_k, rho_i)
        against = [weights.negative(reverse[ends]) for ends in (0, 2, 1, 3)]
        rows = [
            weights.products(forth[a % 4], a // 4, against[b % 4], b // 4)
            for a, b in pairs.tolist()
        ]
        weight = np.array(rows)[pair]
        if self._form.cumulants:
            terms, weight = self._absorb_factors(terms, weight)
        return np.column_stack([terms[:, 0], weight, terms[:, 1]])

    def _absorb_factors(self, terms: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, ...]:
        """Add up weight × factor over the terms of one B and place. Distant pairs share the sum."""
        starts = np.flatnonzero(np.diff(terms[:, :2], axis=0, prepend=-1).any(axis=1))
        sums: dict[bytes, int] = {}
        rows = []
        for group in np.split(np.column_stack([weight, terms[:, 2]]), starts[1:]):
            if (key := group.tobytes()) not in sums:
                sums[key] = self.weights.dot([(w, self.load(f)) for w, f in group.tolist()])
            rows.append(sums[key])
        return terms[starts], np.array(rows)

    def _jump(self, others: np.ndarray, forward: bool) -> tuple[np.ndarray, np.ndarray]:
        """The terms of one sense of the jump, as [term, (B, place, factor)], and their weights.

        A weight is given as 4 × the row of T's coefficient + the ends that the moment holds.
        """
        family = self._family
        lattice = self._family.lattice
        form = self._form
        here = lattice.origin if forward else self._step
        jump = self._step if forward else minus(lattice.origin, self._step)
        kept, lost = (sorted(plus(here, s) for s in sites) for sites in lattice.kept_and_lost(jump))
        strides = dict.fromkeys(kept if form.on_kept else [], lattice.table_shape[1])
        strides |= dict.fromkeys(lost if form.on_lost else [], 1)
        codes = [int(family.encode(site)) for site in strides]
        contacts = tuple(map(Contact, map(self._density, codes), strides.values()))
        window = np.array([0, self._k, *codes])

        inside = others[:, :, None] == window
        own = inside.any(axis=1) @ (1 << np.arange(len(window)))
        beyond, which = distinct(np.sort(np.where(inside.any(axis=2), ABSENT, others)))
        moments = self._moments(beyond, window)
        counts = np.bincount(moments[:, 0], minlength=len(beyond))
        self._refuse_past_limit(counts[which].sum())
        B = np.repeat(np.arange(len(which)), counts[which])
        skipped = np.cumsum(counts)[which] - np.cumsum(counts[which])
        moments = moments[np.arange(len(B)) + skipped[B]]

        patterns, pattern = np.unique(own[B] << 16 | moments[:, 1], return_inverse=True)
        rate = self.weights.rate
        rows = [4 * rate(contacts, p >> 18, p % 2**16 >> 2) + p % 4 for p in patterns.tolist()]
        return np.column_stack([B, moments[:, 2:]]), np.array(rows)[pattern]

    def _moments(self, beyond: np.ndarray, window: np.ndarray) -> np.ndarray:
        """Rows (set, subset, place, factor): the moment of a set `beyond` the window together with
        a subset of it, given as bits, holds the product of the moments at that place and factor."""
        family = self._family
        present = beyond != ABSENT
        self._refuse_past_limit(len(beyond) * 2 ** len(window) // 8)
        apart = np.where(present[..., None], beyond[..., None] - window, 0)
        widths = np.zeros((len(beyond), 1), np.int16)
        for column in family.steps(apart).max(axis=1).T:
            widths = np.hstack([widths, np.maximum(widths, column[:, None])])
        member = np.arange(widths.shape[1])[:, None] >> np.arange(len(window)) & 1 == 1
        subsets = np.sort(np.where(member, window, ABSENT))
        sizes = present.sum(axis=1, dtype=np.int8)[:, None] + member.sum(axis=1, dtype=np.int8)
        limits = np.full(beyond.shape[1] + len(window) + 2, -1, np.int16)
        limits[: len(family.diameters) + 2] = 0, 0, *family.diameters
        far, subset = np.nonzero(widths <= limits[sizes])
        places = self.place(np.hstack([beyond[far], subsets[subset, : beyond.shape[1] + 1]]))
        found = np.column_stack([far, subset, places, np.full(len(far), UNITY)])[is_moment(places)]
        if not self._form.cumulants:
            return found

        dropped = sizes == 4
        dropped[found[:, 0], found[:, 1]] = False
        far, subset = np.nonzero(dropped)
        self._refuse_past_limit(6 * len(far))
        four = np.hstack([beyond[far], subsets[subset, :4]])
        four = four[four != ABSENT].reshape(-1, 4)
        parts = [found]
        for pairing in ([0, 1, 2, 3], [0, 2, 1, 3], [0, 3, 1, 2]):  # a distant site is the first
            pairs = self.place(four[:, pairing].reshape(-1, 2)).reshape(-1, 2)
            parts.append(np.column_stack([far, subset, pairs])[(pairs != NOWHERE).all(axis=1)])
        found = np.vstack(parts)
        return found[np.argsort(found[:, 0], kind="stable")]

    def _refuse_past_limit(self, products: int) -> None:
        if products > MAX_PRODUCTS:
            raise InputError(
                f"With this rule, clusters = {list(self._family.diameters)} needs more than "
                f'{MAX_PRODUCTS:,} products for each bond. Give smaller diameters, or "auto".'
            )
