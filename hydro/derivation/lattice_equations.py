"""The closed equations on the lattice, from the master equation of a mechanism's channels.

A *mechanism* is a rule's events, such as a jump or a division, without the values of their rates. A
*channel* is one event in one direction. It acts on a *row* of sites from the origin. Its rate is
one *entry* of the vector of all the model's rates: each occupied *contact*, or neighbouring site,
moves the index on by that contact's *stride* (see `hydro.model.channels`). A coefficient here is a
vector of integers, with one for each entry, in units of 1/DENOMINATOR.

η is a site's occupation, 0 or 1, ρ is its mean, and φ = η − ρ. The closure keeps the central moment
M_A = ⟨∏_{a∈A} φ_a⟩ of each cluster A of a few shapes, its *family*, and sets all others to zero. A
variable is (field, *site): the moment of cluster number `field`, whose first site is that one.
Field 0 is ρ, and field 1 + l is C^l, the moment of the pair along bond l.

A channel of rate W(η), which changes each η_a by δ_a, adds

    δ_a ⟨W⟩                                                             to ∂t ρ_a,
    ⟨W [∏_{a∈A} (φ_a + δ_a) − ∏_{a∈A} φ_a]⟩ − Σ_{a∈A} δ_a ⟨W⟩ M_{A∖a}     to ∂t M_A.

For a pair, that holds the term δ_a δ_b ⟨W⟩, which the equation for C in Ascolani, Badoual and
Deroulers (arXiv:1210.2492) omits. W is expanded as a polynomial in the η, whose means the closure
gives as polynomials in the variables.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import cache
from itertools import combinations
from math import prod

import numpy as np

from hydro.derivation.polynomial import DENOMINATOR, Monomial, Polynomial, Variable, collect, whole
from hydro.errors import InputError
from hydro.lattice.clusters import anchored
from hydro.lattice.lattice import Lattice, Site, minus, plus
from hydro.model.channels import Channel, Mechanism
from hydro.model.closures import CLOSURES
from hydro.model.events import CELL, EMPTY

#: A polynomial in the occupations η. Since η² = η, a monomial is a set of sites.
Rate = dict[frozenset[Site], np.ndarray]
Terms = Iterator[tuple[Monomial, np.ndarray]]

_RHO = 0


def _subsets(sites: Collection[Site]) -> list[tuple[Site, ...]]:
    """All of them, the empty one first."""
    return [chosen for size in range(len(sites) + 1) for chosen in combinations(sites, size)]


def _densities(sites: Collection[Site]) -> Monomial:
    return tuple((_RHO, *site) for site in sites)


class Moments:
    """A closure's variables on one lattice, and the means of products of η in terms of them."""

    def __init__(self, lattice: Lattice, closure: str) -> None:
        self.fields = CLOSURES[closure].fields(lattice)
        self._clusters = [field.cluster for field in self.fields]
        self._means: dict[frozenset[Site], list[Monomial]] = {}

    def variable(self, sites: Collection[Site]) -> Variable | None:
        """The moment of these sites. None if the closure does not keep it."""
        cluster, first_site = anchored(sites)
        field = self.fields.of_cluster(cluster)
        return None if field is None else (field, *first_site)

    def sites(self, variable: Variable) -> list[Site]:
        """The inverse of `variable`."""
        return [plus(site, variable[1:]) for site in self._clusters[variable[0]]]

    def touching(self, sites: Collection[Site]) -> list[Variable]:
        """The variables whose cluster holds one of these sites."""
        variables = set()
        for field, cluster in enumerate(self._clusters):
            variables |= {(field, *minus(site, member)) for site in sites for member in cluster}
        return sorted(variables)

    def mean(self, sites: frozenset[Site]) -> list[Monomial]:
        """⟨∏η⟩: ∏ρ plus, for each kept cluster among the sites, its M times the others' ρ."""
        if sites not in self._means:
            monomials = [_densities(sites)]
            for size in range(2, len(self._clusters[-1]) + 1):
                for part in combinations(sites, size):
                    if moment := self.variable(part):
                        monomials.append((moment, *_densities(sites.difference(part))))
            self._means[sites] = monomials
        return self._means[sites]

    def weighted(self, rate: Rate, sites: Collection[Site], sign: int) -> Terms:
        """sign · ⟨W ∏φ⟩ over these sites. Each φ = η − ρ gives either its η or its −ρ."""
        for with_eta in _subsets(sites):
            with_rho = _densities([site for site in sites if site not in with_eta])
            for occupied, c in rate.items():
                c = sign * (-1) ** len(with_rho) * c
                for monomial in self.mean(occupied.union(with_eta)):
                    yield (*monomial, *with_rho), c


def _rate_polynomial(channel: Channel, entry_count: int) -> Rate:
    """W(η): the table's entry, times the conditions on the row's own sites."""
    # units[entry] is the coefficient that stands for that rate, shared among the event's
    # directions.
    units = whole(DENOMINATOR * np.eye(entry_count) / channel.directions)

    def table(contacts: list[Site], entry: int) -> Rate:
        """Any function of one η is f(0) + [f(1) − f(0)] η. Apply that to each contact in turn."""
        if not contacts:
            return {frozenset(): units[entry]}
        contact, *others = contacts
        if_empty = table(others, entry)
        if_full = table(others, entry + channel.strides[contact][CELL])
        slope = {sites | {contact}: if_full[sites] - c for sites, c in if_empty.items()}
        return if_empty | slope

    rate = table(list(channel.strides), channel.first_entry)
    for site, state in channel.before.items():
        times_eta = {sites | {site}: c for sites, c in rate.items()}
        if state == EMPTY:  # times 1 − η
            rate |= {sites: -c for sites, c in times_eta.items()}
        else:
            rate = times_eta
    return rate


@cache
def effects(mechanism: Mechanism, closure: str, number: int) -> dict[Variable, Polynomial]:
    """What the mechanism's channel of this number adds to each variable's ∂t."""
    if len(mechanism.species) > 1:
        raise InputError("The equations are derived for one species, and the rule has several.")
    channel = mechanism.channels[number]
    moments = Moments(mechanism.lattice, closure)
    rate = _rate_polynomial(channel, mechanism.entry_count)
    delta = {site: -1 if state == EMPTY else 1 for site, state in channel.changes.items()}
    terms: dict[Variable, list[tuple[Monomial, np.ndarray]]] = defaultdict(list)
    for variable in moments.touching(delta):
        cluster = moments.sites(variable)
        # Multiplied out, ∏(φ + δ) − ∏φ has a term for each set of sites that give their δ.
        for with_delta in _subsets([site for site in cluster if site in delta])[1:]:
            rest = [site for site in cluster if site not in with_delta]
            sign = prod(delta[site] for site in with_delta)
            terms[variable] += moments.weighted(rate, rest, sign)
            # The sum over a ∈ A, which comes from the change of the ρ in each φ.
            if len(with_delta) == 1 and len(rest) > 1 and (moment := moments.variable(rest)):
                for monomial, c in moments.weighted(rate, (), -sign):
                    terms[variable].append(((*monomial, moment), c))
    return {variable: collect(own) for variable, own in terms.items()}


def rate_of_change(mechanism: Mechanism, closure: str, field: int) -> Polynomial:
    """∂t of this field at the origin, far from walls: the sum over all events that touch it."""
    terms = []
    for number in range(len(mechanism.channels)):
        for (changed_field, *site), effect in effects(mechanism, closure, number).items():
            # The channel at the origin changes the field at `site`. Moved back by that much, it
            # changes the field at the origin.
            if changed_field != field:
                continue
            for monomial, c in effect.items():
                moved = [(factor[0], *minus(factor[1:], tuple(site))) for factor in monomial]
                terms.append((moved, c))
    return collect(terms)
