"""The closed equations on the lattice, from the master equation.

Two kinds of event act along a directed bond i → k, and only when i is full and k is empty: a
jump, at rate T/6, and a division, at rate proliferation/6. If an event has the rate W(η) and
changes η_a by δ_a, then it adds

    δ_a ⟨W⟩                                                  to ∂t ρ_a,
    δ_a ⟨W (η_b − ρ_b)⟩ + δ_b ⟨W (η_a − ρ_a)⟩ + δ_a δ_b ⟨W⟩    to ∂t C_ab.

The last term is the one that the paper's equation for C omits.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import combinations
from math import comb

import numpy as np

from hydro.derivation.closure import CLOSURES, Closure, correlation, density
from hydro.derivation.polynomial import (
    DENOMINATOR,
    DIVISION,
    RATES,
    Monomial,
    Polynomial,
    Variable,
    collect,
)
from hydro.lattice.lattice import ORIGIN, STEPS, Site, contacts, neighbours
from hydro.model.rule import SHAPE

#: A polynomial in the occupations η. Since η² = η, a monomial is a set of sites.
Rate = list[tuple[frozenset[Site], np.ndarray]]
Terms = Iterator[tuple[Monomial, np.ndarray]]

_UNIT = DENOMINATOR // len(STEPS) * np.eye(RATES, dtype=np.int64)


def _subsets(sites: list[Site]) -> list[tuple[Site, ...]]:
    return [chosen for size in range(len(sites) + 1) for chosen in combinations(sites, size)]


@cache
def _difference(kept: int, lost: int) -> np.ndarray:
    """The coefficient of a product of so many kept and lost contacts: a finite difference of T."""
    terms = [
        (-1) ** (kept - m + lost - n) * comb(kept, m) * comb(lost, n) * _UNIT[m * SHAPE[1] + n]
        for m in range(kept + 1)
        for n in range(lost + 1)
    ]
    return np.sum(terms, axis=0)


def _events(target: Site) -> list[tuple[Rate, dict[Site, int]]]:
    """The rate and the changes of the jump, and of the division, from the origin to `target`."""

    def when_allowed(terms: list[tuple[tuple[Site, ...], np.ndarray]]) -> Rate:
        """Multiply by η_i (1 − η_k)."""
        full = [(frozenset((ORIGIN, *sites)), c) for sites, c in terms]
        return full + [(sites | {target}, -c) for sites, c in full]

    kept, lost = map(_subsets, contacts(ORIGIN, target))
    T = [(some + others, _difference(len(some), len(others))) for some in kept for others in lost]
    return [
        (when_allowed(T), {ORIGIN: -1, target: 1}),
        (when_allowed([((), _UNIT[DIVISION])]), {target: 1}),
    ]


def _mean(rate: Rate, closure: Closure, sign: int) -> Terms:
    """sign · ⟨W⟩."""
    for sites, c in rate:
        c = sign * c
        yield from ((monomial, c) for monomial in closure.mean(sites))


def _covariance(rate: Rate, site: Site, closure: Closure, sign: int) -> Terms:
    """sign · ⟨W (η − ρ)⟩ at `site`."""
    yield from _mean([(sites | {site}, c) for sites, c in rate], closure, sign)
    yield from (((*monomial, density(site)), c) for monomial, c in _mean(rate, closure, -sign))


@cache
def bond_effects(closure_name: str, step: int) -> dict[Variable, Polynomial]:
    """What the events from the origin along `STEPS[step]` add to each variable's ∂t."""
    closure, target = CLOSURES[closure_name], STEPS[step]
    terms: dict[Variable, list[tuple[Monomial, np.ndarray]]] = defaultdict(list)
    for rate, changes in _events(target):
        for site, change in changes.items():
            terms[density(site)] += _mean(rate, closure, change)
            for other in neighbours(site) if closure.fields > 1 else ():
                if C := correlation(site, other):
                    terms[C] += _covariance(rate, other, closure, change)
                    if site < other and other in changes:
                        terms[C] += _mean(rate, closure, change * changes[other])
    return {variable: collect(own) for variable, own in terms.items()}


def lattice_equation(closure_name: str, field: int) -> Polynomial:
    """∂t of the variable (field, 0, 0), far from walls: the sum over all bonds that touch it."""
    return collect(
        ([(f, a - at[1], b - at[2]) for f, a, b in monomial], c)
        for step in range(len(STEPS))
        for at, effect in bond_effects(closure_name, step).items()
        if at[0] == field
        for monomial, c in effect.items()
    )
