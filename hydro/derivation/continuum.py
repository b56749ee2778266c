"""The PDEs: Taylor expansion of the lattice equations to second order.

The lattice equations give ∂t of the density ρ, and of the correlation C^l across each bond e_l, as
polynomials in those fields at nearby sites. Here each factor is expanded about the place whose ∂t
is wanted. This is done once for each *mechanism*, which is a rule's events without the values of
their rates. Those values are the *entries* of one vector, and each coefficient is a vector of
integers with one for each entry (see `polynomial`).

A variable of the PDEs is (kind, field, index), with the fields ρ, C⁰, C¹, ... numbered from 0:

    (VALUE, u, 0)   u              (FIRST, u, l)   ∇_l u
    (SECOND, u, l)  ∇_l² u         (CROSS, u, v)   ∇_a u ∇_b v − ∇_b u ∇_a v

∇_l is the derivative along the bond e_l, and a, b are the basis vectors of a flat lattice.

If a rule has all the symmetries of its lattice, every first-order term cancels, and every
second-order term is a combination of ∇_l²u, ∇_l u ∇_l v and the cross product. Finite differences
then need only a grid point's neighbours along the bonds. The expansion works out the other terms
too, and refuses a rule that leaves any, so that none is ever dropped.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from hydro.cache.store import digest
from hydro.cache.values import cached_on_disk
from hydro.derivation.lattice_equations import rate_of_change
from hydro.derivation.polynomial import Monomial, Polynomial, Variable, collect, whole
from hydro.errors import InputError
from hydro.lattice.lattice import Lattice
from hydro.model.channels import Mechanism
from hydro.model.closures import CLOSURES

VALUE, FIRST, SECOND, CROSS = range(4)
#: Kinds that the PDEs have no place for: a derivative by itself, along a basis vector, and what is
#: left of a second-order term beside the kinds above.
_DRIFT, _MIXED = range(4, 6)
_UNWRITABLE = {
    _DRIFT: "terms of first order, such as a drift",
    _MIXED: "mixed derivatives, such as ∂x∂y, that no bond of the lattice gives",
}

_Term = tuple[list[Variable], np.ndarray]


@dataclass(frozen=True)
class Equations:
    """∂t u = `expanded[u]`, for each field u.

    The same in flux form: ∂t u = `local[u]`, plus Σ_l ∇_l [Σ_v `flux[l][v]` ∇_l v] for u = ρ.
    `local[0]` holds the events that change the number of cells, such as division and death.
    """

    expanded: list[Polynomial]
    local: list[Polynomial]
    flux: list[list[Polynomial]]


@cache
def continuum_equations(mechanism: Mechanism, closure: str) -> Equations:
    """The PDEs of every model with this mechanism. They are derived once, and kept on disk."""
    lattice = mechanism.lattice

    def derive() -> list[Any]:
        fields = range(len(CLOSURES[closure].fields(lattice)))
        expanded = [taylor(lattice, rate_of_change(mechanism, closure, u), u) for u in fields]
        _check_flux_form(mechanism, expanded)
        return [[(monomial, c.tolist()) for monomial, c in p.items()] for p in expanded]

    name = f"equations-{lattice}-{closure}-{digest(repr(mechanism).encode())}"
    expanded = [
        {tuple(map(tuple, monomial)): np.array(c) for monomial, c in terms}
        for terms in cached_on_disk(name, derive)
    ]
    reactions, movements = _split_by_conservation(mechanism, expanded[0])
    return Equations(expanded, [reactions, *expanded[1:]], _flux(lattice, movements, len(expanded)))


def _split_by_conservation(mechanism: Mechanism, rate: Polynomial) -> tuple[Polynomial, Polynomial]:
    """The parts of ∂tρ from the events that change the number of cells, and from the others."""
    conserving = mechanism.entries_of(lambda event: not event.cells_gained)
    reactions = collect((monomial, c * ~conserving) for monomial, c in rate.items())
    movements = collect((monomial, c * conserving) for monomial, c in rate.items())
    return reactions, movements


def _flux(lattice: Lattice, movements: Polynomial, field_count: int) -> list[list[Polynomial]]:
    """K[l][v] in Σ ∇_l (K ∇_l v). It is the coefficient of ∇_l²v."""

    def coefficient_of(variable: Variable) -> Polynomial:
        return {
            tuple(other for other in monomial if other != variable): c
            for monomial, c in movements.items()
            if variable in monomial
        }

    bonds = range(len(lattice.bonds))
    return [[coefficient_of((SECOND, v, d)) for v in range(field_count)] for d in bonds]


def _check_flux_form(mechanism: Mechanism, expanded: list[Polynomial]) -> None:
    """The flux is read from some of the terms. Its divergence must give back all of them."""
    _, movements = _split_by_conservation(mechanism, expanded[0])
    difference: list[_Term] = [(list(monomial), -c) for monomial, c in movements.items()]
    for d, along in enumerate(_flux(mechanism.lattice, movements, len(expanded))):
        for v, K in enumerate(along):
            for monomial, c in K.items():
                difference.append(([*monomial, (SECOND, v, d)], c))
                for k, (_, u, _) in enumerate(monomial):  # the product rule
                    others = monomial[:k] + monomial[k + 1 :]
                    difference.append(([*others, (FIRST, u, d), (FIRST, v, d)], c))
    if collect(difference):
        raise _no_pdes("a current that does not follow the gradients along its own bond")


def _no_pdes(fault: str) -> InputError:
    return InputError(
        f"The PDEs of this rule have {fault}, which their form has no place for. Solve a few "
        "sites of it with ca_reference.solve_exact."
    )


def taylor(lattice: Lattice, polynomial: Polynomial, field: int) -> Polynomial:
    """Expand a lattice polynomial about the place where `field` lives.

    Its variables are (field, *site), with the site in multiples of the lattice's basis vectors.
    """
    # In half steps from a variable's site: ρ lives on it, and C^l amid its bond.
    centres = np.array([lattice.origin, *lattice.bonds])
    by_fields: dict[tuple[int, ...], list[Monomial]] = defaultdict(list)
    for monomial in polynomial:
        by_fields[tuple(variable[0] for variable in monomial)].append(monomial)
    terms: list[_Term] = []
    for fields, monomials in by_fields.items():
        coefficients = np.array([polynomial[monomial] for monomial in monomials])
        if not fields:
            terms.append(([], coefficients[0]))
            continue
        sites = np.array(monomials)[..., 1:]  # [term, factor, axis]
        offsets = 2 * sites + centres[list(fields)] - centres[field]
        terms += _expand(lattice, fields, coefficients, offsets)
    expanded = collect(terms)
    kinds = {kind for monomial in expanded for kind, _, _ in monomial}
    for kind, fault in _UNWRITABLE.items():
        if kind in kinds:
            raise _no_pdes(fault)
    return expanded


@cache
def _along_bonds(lattice: Lattice) -> np.ndarray:
    """W[l, p, q], with which Σ_l (W_l : S) e_l e_l is nearest to the symmetric part of a tensor S.

    Where that leaves a choice, a bond along which no cell jumps takes only what the others cannot.
    """
    # Column l is the tensor e_l e_l, flattened, so that W is a pseudo-inverse. The other bonds are
    # fitted to the part of S outside the span of the jumps' columns, and the jumps to the rest.
    squares = np.array([np.outer(bond, bond).ravel() for bond in lattice.bonds]).T
    of_jumps = squares * [bond in lattice.jumps for bond in lattice.bonds]
    of_others = squares - of_jumps
    by_jumps = np.linalg.pinv(of_jumps)
    beyond_jumps = of_others - of_jumps @ by_jumps @ of_others
    by_others = np.linalg.pinv(beyond_jumps, rtol=1e-9)
    weights = by_jumps - by_jumps @ of_others @ by_others + by_others
    return weights.reshape(-1, lattice.dimension, lattice.dimension)


def _decompose(lattice: Lattice, tensor: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Split a tensor [p, q, entry] into its parts along each e_l e_l, across, and the remainder.

    The part across is the factor of ab − ba, which only a flat lattice has.
    """
    along = np.tensordot(_along_bonds(lattice), tensor)
    remainder = tensor - np.einsum("lp,lq,le->pqe", lattice.bonds, lattice.bonds, along)
    across = np.zeros(tensor.shape[-1])
    if lattice.dimension == 2:
        across = (tensor[0, 1] - tensor[1, 0]) / 2
        remainder[0, 1] -= across
        remainder[1, 0] += across
    return along, across, remainder


def _expand(
    lattice: Lattice, fields: tuple[int, ...], coefficients: np.ndarray, offsets: np.ndarray
) -> Iterator[_Term]:
    """Taylor's formula for products of these fields, to second order.

    `coefficients` are [term, entry], and `offsets` [term, factor, axis] are in half steps along the
    basis. A factor u at the offset h becomes u + (h·∇)u + (h·∇)²u/2.
    """
    steps = offsets / 2

    def values(*without: int) -> list[Variable]:
        return [(VALUE, u, 0) for i, u in enumerate(fields) if i not in without]

    def second_moment(i: int, j: int) -> np.ndarray:
        """Σ c h_i h_j, as [p, q, entry]."""
        return np.einsum("tp,tq,te->pqe", steps[:, i], steps[:, j], coefficients)

    # The terms have no derivative, then the derivatives of one factor, and last the first
    # derivatives of two factors.
    yield values(), coefficients.sum(axis=0)
    for i, u in enumerate(fields):
        for p, c in enumerate(whole(steps[:, i].T @ coefficients)):
            yield [*values(i), (_DRIFT, u, p)], c
        along, _, remainder = _decompose(lattice, second_moment(i, i) / 2)
        for d, c in enumerate(whole(along)):
            yield [*values(i), (SECOND, u, d)], c
        for index, c in enumerate(whole(remainder).reshape(-1, coefficients.shape[1])):
            yield [*values(i), (_MIXED, u, index)], c
    for (i, u), (j, v) in combinations(enumerate(fields), 2):
        along, across, remainder = _decompose(lattice, second_moment(i, j))
        for d, c in enumerate(whole(along)):
            yield [*values(i, j), (FIRST, u, d), (FIRST, v, d)], c
        if u != v:
            yield [*values(i, j), (CROSS, u, v)], whole(across)
        remainder = whole(remainder)
        for p, q in np.argwhere(remainder.any(axis=-1)).tolist():
            yield [*values(i, j), (_MIXED, u, p), (_MIXED, v, q)], remainder[p, q]
