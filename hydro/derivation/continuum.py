"""The PDEs: Taylor expansion of the lattice equations to second order.

A variable is (kind, field, index), with the fields ρ, C⁰, C¹, C² numbered 0 to 3:

    (VALUE, u, 0)   u              (FIRST, u, l)   ∇_l u
    (SECOND, u, l)  ∇_l² u         (CROSS, u, v)   ∇₁u ∇₂v − ∇₂u ∇₁v

Since ∇₀ = ∇₁ + ∇₂, every second-order term is a unique combination of ∇_l²u, ∇_l u ∇_l v and the
cross product. That basis has the lattice's symmetry and needs only its seven-point stencil.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from hydro.cache.values import remembered
from hydro.derivation.closure import CLOSURES
from hydro.derivation.lattice_equations import lattice_equation
from hydro.derivation.polynomial import (
    DIVISION,
    RATES,
    Monomial,
    Polynomial,
    Variable,
    collect,
    divide,
)
from hydro.lattice.lattice import DIRECTIONS, ORIGIN, STEPS

VALUE, FIRST, SECOND, CROSS = range(4)

#: Where each field lives relative to its site, in half steps: C^l at the middle of its bond.
_CENTRES = np.array([ORIGIN, *STEPS[:DIRECTIONS]])


@dataclass(frozen=True)
class Equations:
    """∂t u = `expanded[u]`, for each field u.

    The same in flux form: ∂t u = `local[u]`, plus Σ_l ∇_l [Σ_v `flux[l][v]` ∇_l v] for u = ρ.
    `local[0]` holds cell division alone.
    """

    expanded: list[Polynomial]
    local: list[Polynomial]
    flux: list[list[Polynomial]]


@cache
def equations(closure: str) -> Equations:
    def derive() -> list[Any]:
        fields = range(CLOSURES[closure].fields)
        polynomials = (taylor(lattice_equation(closure, u), u) for u in fields)
        return [[(monomial, c.tolist()) for monomial, c in p.items()] for p in polynomials]

    expanded = [
        {tuple(map(tuple, monomial)): np.array(c) for monomial, c in terms}
        for terms in remembered(f"equations-{closure}", derive)
    ]
    by_division = np.arange(RATES) == DIVISION
    growth = collect((monomial, c * by_division) for monomial, c in expanded[0].items())
    jumps = collect((monomial, c * ~by_division) for monomial, c in expanded[0].items())
    flux = [
        [_coefficient_of((SECOND, v, d), jumps) for v in range(len(expanded))]
        for d in range(DIRECTIONS)
    ]
    return Equations(expanded, [growth, *expanded[1:]], flux)


def _coefficient_of(variable: Variable, polynomial: Polynomial) -> Polynomial:
    return {
        tuple(other for other in monomial if other != variable): c
        for monomial, c in polynomial.items()
        if variable in monomial
    }


def taylor(polynomial: Polynomial, field: int) -> Polynomial:
    """Expand a lattice polynomial about the place where `field` lives."""
    alike: dict[tuple[int, ...], list[Monomial]] = defaultdict(list)
    for monomial in polynomial:
        alike[tuple(variable[0] for variable in monomial)].append(monomial)
    terms: list[tuple[list[Variable], np.ndarray]] = []
    for fields, monomials in alike.items():
        coefficients = np.array([polynomial[monomial] for monomial in monomials])
        offsets = 2 * np.array(monomials)[..., 1:] + _CENTRES[list(fields)] - _CENTRES[field]
        terms += _expand(fields, coefficients, offsets)
    return collect(terms)


def _expand(
    fields: tuple[int, ...], coefficients: np.ndarray, offsets: np.ndarray
) -> Iterator[tuple[list[Variable], np.ndarray]]:
    """Products of these fields, with coefficients [term, rate] and offsets [term, factor, 2].

    Offsets are in half steps along e1 and e2. First-order terms cancel, because the lattice is
    symmetric under inversion about each site and each bond's middle.
    """

    def values(*without: int) -> list[Variable]:
        return [(VALUE, u, 0) for i, u in enumerate(fields) if i not in without]

    def moments(i: int, j: int) -> tuple[list[np.ndarray], np.ndarray]:
        """Σ c (offset_i·∇)(offset_j·∇), times 8: its parts along the three ∇_l∇_l, and across."""
        (aa, ab), (ba, bb) = np.einsum("tp,tq,tr->pqr", offsets[:, i], offsets[:, j], coefficients)
        return [ab + ba, 2 * aa - ab - ba, 2 * bb - ab - ba], ab - ba

    yield values(), coefficients.sum(axis=0)
    for i, u in enumerate(fields):
        for d, c in enumerate(moments(i, i)[0]):
            yield [*values(i), (SECOND, u, d)], divide(c, 16)
    for (i, u), (j, v) in combinations(enumerate(fields), 2):
        along, across = moments(i, j)
        for d, c in enumerate(along):
            yield [*values(i, j), (FIRST, u, d), (FIRST, v, d)], divide(c, 8)
        if u != v:
            yield [*values(i, j), (CROSS, u, v)], divide(across, 8)
