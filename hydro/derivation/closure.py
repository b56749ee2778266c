"""Closures: the mean of a product of distinct sites, in terms of the fields that are kept.

A variable is (field, a, b). Field 0 is ρ at the site (a, b). Field 1 + l is C^l on the bond from
that site along e_l.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import combinations

from hydro.derivation.polynomial import Monomial, Variable
from hydro.lattice.lattice import DIRECTIONS, Site, bond


@dataclass(frozen=True)
class Closure:
    """`mean(sites)` lists the monomials whose sum stands for ⟨∏η⟩."""

    fields: int
    mean: Callable[[frozenset[Site]], list[Monomial]]


def density(site: Site) -> Variable:
    return (0, *site)


def correlation(one: Site, other: Site) -> Variable | None:
    found = bond(one, other)
    return None if found is None else (1 + found[0], *found[1])


def _mean_field(sites: frozenset[Site]) -> list[Monomial]:
    return [tuple(map(density, sites))]


@cache
def _pair(sites: frozenset[Site]) -> list[Monomial]:
    """∏ρ plus, for each neighbouring pair, its C times the other sites' ρ.

    Central moments of three or more sites, and of distant pairs, are set to zero.
    """
    monomials = _mean_field(sites)
    for pair in combinations(sites, 2):
        if C := correlation(*pair):
            monomials.append((C, *map(density, sites.difference(pair))))
    return monomials


CLOSURES = {"pair": Closure(1 + DIRECTIONS, _pair), "mean-field": Closure(1, _mean_field)}
