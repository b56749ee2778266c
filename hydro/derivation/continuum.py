"""The PDEs: Taylor expansion of the lattice equations to second order.

A variable is (kind, field, index), with the fields ρ, C⁰, C¹, ... numbered from 0:

    (VALUE, u, 0)   u              (FIRST, u, l)   ∇_l u
    (SECOND, u, l)  ∇_l² u         (CROSS, u, v)   ∇_a u ∇_b v − ∇_b u ∇_a v

∇_l is the derivative along the bond e_l, and a, b are the basis vectors of a flat lattice. The
symmetry of each lattice makes every second-order term a combination of ∇_l²u, ∇_l u ∇_l v and the
cross product, so the stencil needs only a node's contacts.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from hydro.cache.values import cached_on_disk
from hydro.derivation.lattice_equations import lattice_equation
from hydro.derivation.polynomial import (
    DIVISION,
    Monomial,
    Polynomial,
    Variable,
    collect,
    rate_count,
    whole,
)
from hydro.lattice.catalogue import TRIANGULAR
from hydro.lattice.lattice import Lattice
from hydro.model.closures import CLOSURES

VALUE, FIRST, SECOND, CROSS = range(4)


@dataclass(frozen=True)
class Equations:
    """∂t u = `expanded[u]`, for each field u.

    The same in flux form: ∂t u = `local[u]`, plus Σ_l ∇_l [Σ_v `flux[l][v]` ∇_l v] for u = ρ.
    `local[0]` holds division and death alone.
    """

    expanded: list[Polynomial]
    local: list[Polynomial]
    flux: list[list[Polynomial]]


@cache
def equations(closure: str, lattice: Lattice = TRIANGULAR) -> Equations:
    def derive() -> list[Any]:
        fields = range(len(CLOSURES[closure].clusters(lattice)))
        polynomials = (taylor(lattice, lattice_equation(closure, u, lattice), u) for u in fields)
        return [[(monomial, c.tolist()) for monomial, c in p.items()] for p in polynomials]

    expanded = [
        {tuple(map(tuple, monomial)): np.array(c) for monomial, c in terms}
        for terms in cached_on_disk(f"equations-{lattice}-{closure}", derive)
    ]
    vital = np.zeros(rate_count(lattice), dtype=bool)
    vital[DIVISION:] = True
    growth = collect((monomial, c * vital) for monomial, c in expanded[0].items())
    jumps = collect((monomial, c * ~vital) for monomial, c in expanded[0].items())
    flux = [
        [_coefficient_of((SECOND, v, d), jumps) for v in range(len(expanded))]
        for d in range(len(lattice.bonds))
    ]
    return Equations(expanded, [growth, *expanded[1:]], flux)


def _coefficient_of(variable: Variable, polynomial: Polynomial) -> Polynomial:
    return {
        tuple(other for other in monomial if other != variable): c
        for monomial, c in polynomial.items()
        if variable in monomial
    }


def taylor(lattice: Lattice, polynomial: Polynomial, field: int) -> Polynomial:
    """Expand a lattice polynomial about the place where `field` lives."""
    centres = np.array([lattice.origin, *lattice.bonds])  # in half steps: C^l is amid its bond
    alike: dict[tuple[int, ...], list[Monomial]] = defaultdict(list)
    for monomial in polynomial:
        alike[tuple(variable[0] for variable in monomial)].append(monomial)
    terms: list[tuple[list[Variable], np.ndarray]] = []
    for fields, monomials in alike.items():
        coefficients = np.array([polynomial[monomial] for monomial in monomials])
        offsets = 2 * np.array(monomials)[..., 1:] + centres[list(fields)] - centres[field]
        terms += _expand(lattice, fields, coefficients, offsets)
    return collect(terms)


@cache
def _along_bonds(lattice: Lattice) -> np.ndarray:
    """W[l, p, q], with which Σ_l (W_l : S) e_l e_l is the symmetric part of a tensor S.

    Where that leaves a choice, a bond along which no cell jumps takes only what the others cannot.
    """
    squares = np.array([np.outer(bond, bond).ravel() for bond in lattice.bonds]).T
    of_jumps = squares * [bond in lattice.jumps for bond in lattice.bonds]
    first = np.linalg.pinv(of_jumps)
    others = squares - of_jumps
    second = np.linalg.pinv(others - of_jumps @ first @ others, rtol=1e-9)
    weights = first - first @ others @ second + second
    return weights.reshape(-1, lattice.dimension, lattice.dimension)


def _expand(
    lattice: Lattice, fields: tuple[int, ...], coefficients: np.ndarray, offsets: np.ndarray
) -> Iterator[tuple[list[Variable], np.ndarray]]:
    """Products of these fields, with coefficients [term, rate] and offsets [term, factor, axis].

    Offsets are in half steps along the basis. First-order terms cancel, because the lattice is
    symmetric under inversion about each site and each bond's middle.
    """

    def values(*without: int) -> list[Variable]:
        return [(VALUE, u, 0) for i, u in enumerate(fields) if i not in without]

    def moments(i: int, j: int) -> tuple[np.ndarray, np.ndarray]:
        """Σ c (offset_i·∇)(offset_j·∇): its parts along each ∇_l∇_l, and across."""
        tensor = np.einsum("tp,tq,tr->pqr", offsets[:, i], offsets[:, j], coefficients) / 4
        return np.tensordot(_along_bonds(lattice), tensor), (tensor[0, 1] - tensor[1, 0]) / 2

    yield values(), coefficients.sum(axis=0)
    for i, u in enumerate(fields):
        for d, c in enumerate(whole(moments(i, i)[0] / 2)):
            yield [*values(i), (SECOND, u, d)], c
    for (i, u), (j, v) in combinations(enumerate(fields), 2):
        along, across = moments(i, j)
        for d, c in enumerate(whole(along)):
            yield [*values(i, j), (FIRST, u, d), (FIRST, v, d)], c
        if u != v:
            yield [*values(i, j), (CROSS, u, v)], whole(across)
