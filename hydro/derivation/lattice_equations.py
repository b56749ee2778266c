"""The closed equations on the lattice, from the master equation.

With φ = η − ρ, the closure keeps M_A = ⟨∏_{a∈A} φ_a⟩ for each cluster A of its family. A variable
is (field, *site): the moment of cluster number `field`, anchored at that site. Field 0 is ρ, and
field 1 + l is C^l.

A jump and a division act along a directed bond i → k, when i is full and k is empty, at the rates
T/z and proliferation/z. Death acts on one full site. An event of rate W(η), which changes each η_a
by δ_a, adds

    δ_a ⟨W⟩                                                             to ∂t ρ_a,
    ⟨W [∏_{a∈A} (φ_a + δ_a) − ∏_{a∈A} φ_a]⟩ − Σ_{a∈A} δ_a ⟨W⟩ M_{A∖a}     to ∂t M_A.

For a pair, that holds the term δ_a δ_b ⟨W⟩, which the paper's equation for C omits.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import cache
from itertools import combinations
from math import comb, prod

import numpy as np

from hydro.derivation.polynomial import (
    DEATH,
    DENOMINATOR,
    DIVISION,
    Monomial,
    Polynomial,
    Variable,
    collect,
    rate_count,
    whole,
)
from hydro.lattice.catalogue import TRIANGULAR
from hydro.lattice.clusters import anchored
from hydro.lattice.lattice import Lattice, Site, minus, plus
from hydro.model.closures import CLOSURES

#: A polynomial in the occupations η. Since η² = η, a monomial is a set of sites.
Rate = list[tuple[frozenset[Site], np.ndarray]]
Terms = Iterator[tuple[Monomial, np.ndarray]]


def _subsets(sites: Collection[Site]) -> list[tuple[Site, ...]]:
    return [chosen for size in range(len(sites) + 1) for chosen in combinations(sites, size)]


def _densities(sites: Collection[Site]) -> Monomial:
    return tuple((0, *site) for site in sites)


class Moments:
    """A closure's variables on one lattice, and the means of products of η in terms of them."""

    def __init__(self, lattice: Lattice, closure: str) -> None:
        self.clusters = CLOSURES[closure].clusters(lattice)
        self._fields = {cluster: field for field, cluster in enumerate(self.clusters)}
        self._means: dict[frozenset[Site], list[Monomial]] = {}

    def variable(self, sites: Collection[Site]) -> Variable | None:
        """None if the closure does not keep this cluster."""
        cluster, anchor = anchored(sites)
        return (self._fields[cluster], *anchor) if cluster in self._fields else None

    def sites(self, variable: Variable) -> list[Site]:
        return [plus(site, variable[1:]) for site in self.clusters[variable[0]]]

    def touching(self, sites: Collection[Site]) -> list[Variable]:
        """The variables whose cluster holds one of these sites."""
        members = [(f, member) for f, cluster in enumerate(self.clusters) for member in cluster]
        return sorted({(f, *minus(site, member)) for site in sites for f, member in members})

    def mean(self, sites: frozenset[Site]) -> list[Monomial]:
        """⟨∏η⟩: ∏ρ plus, for each kept cluster among the sites, its M times the others' ρ."""
        if sites not in self._means:
            self._means[sites] = [_densities(sites)] + [
                (moment, *_densities(sites.difference(part)))
                for size in range(2, len(self.clusters[-1]) + 1)
                for part in combinations(sites, size)
                if (moment := self.variable(part))
            ]
        return self._means[sites]

    def weighted(self, rate: Rate, sites: Collection[Site], sign: int) -> Terms:
        """sign · ⟨W ∏φ⟩ over these sites."""
        for chosen in _subsets(sites):
            others = _densities([site for site in sites if site not in chosen])
            for full, c in rate:
                c = sign * (-1) ** len(others) * c
                yield from (((*monomial, *others), c) for monomial in self.mean(full.union(chosen)))


def _events(lattice: Lattice, target: Site) -> list[tuple[Rate, dict[Site, int]]]:
    """The rate and the changes of each event from the origin to `target`."""
    origin = lattice.origin
    unit = DENOMINATOR * np.eye(rate_count(lattice), dtype=np.int64)
    if target == origin:
        return [([(frozenset([origin]), unit[DEATH])], {origin: -1})]
    unit = whole(unit / len(lattice.jumps))

    def difference(kept: int, lost: int) -> np.ndarray:
        """The coefficient of a product of so many contacts' η: a finite difference of T."""
        m, n = np.indices(lattice.table_shape).reshape(2, -1).tolist()
        weights = [
            (-1) ** abs(kept - i + lost - j) * comb(kept, i) * comb(lost, j)
            for i, j in zip(m, n, strict=True)
        ]
        return weights @ unit[:DIVISION]

    def when_allowed(terms: list[tuple[tuple[Site, ...], np.ndarray]]) -> Rate:
        """Multiply by η_i (1 − η_k)."""
        full = [(frozenset((origin, *sites)), c) for sites, c in terms]
        return full + [(sites | {target}, -c) for sites, c in full]

    kept, lost = map(_subsets, lattice.kept_and_lost(target))
    T = [(some + others, difference(len(some), len(others))) for some in kept for others in lost]
    return [
        (when_allowed(T), {origin: -1, target: 1}),
        (when_allowed([((), unit[DIVISION])]), {target: 1}),
    ]


@cache
def effects(lattice: Lattice, closure: str, target: Site) -> dict[Variable, Polynomial]:
    """What the events from the origin to `target` add to each variable's ∂t.

    `target` is one of the lattice's jumps or, for death, the origin itself.
    """
    moments = Moments(lattice, closure)
    terms: dict[Variable, list[tuple[Monomial, np.ndarray]]] = defaultdict(list)
    for rate, changes in _events(lattice, target):
        for variable in moments.touching(changes):
            cluster = moments.sites(variable)
            for changed in _subsets([site for site in cluster if site in changes])[1:]:
                rest = [site for site in cluster if site not in changed]
                sign = prod(changes[site] for site in changed)
                terms[variable] += moments.weighted(rate, rest, sign)
                if len(changed) == 1 and len(rest) > 1 and (moment := moments.variable(rest)):
                    drift = moments.weighted(rate, (), -sign)
                    terms[variable] += [((*monomial, moment), c) for monomial, c in drift]
    return {variable: collect(own) for variable, own in terms.items()}


def lattice_equation(closure: str, field: int, lattice: Lattice = TRIANGULAR) -> Polynomial:
    """∂t of this field at the origin, far from walls: the sum over all events that touch it."""
    return collect(
        ([(factor[0], *minus(factor[1:], at[1:])) for factor in monomial], c)
        for target in (*lattice.jumps, lattice.origin)
        for at, effect in effects(lattice, closure, target).items()
        if at[0] == field
        for monomial, c in effect.items()
    )
