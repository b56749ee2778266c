"""The flux of cells along the edges of one node, as instructions of its program.

A *node* is a grid point, and an *edge* joins it to one of its neighbours, the *contacts*. Its
*program* is the list of instructions that gives its time derivatives (`hydro.pde.scheme`). A `Row`
is one value of the program, and ONE is the row of 1. A `Constant` is a multiple of a run-time
parameter. `builder.add(linear, products)` gives the row of Σ constant·row + Σ row·row. The
`Stencil` holds the rows of each field `here` at the node and `there` at each contact, and of the
`rise` Δ from the one to the other.

In flux form, the jumps give ∂tρ = Σ_l ∇_l (Σ_u K_u ∇_l u), where l runs over the directions of the
bonds, and u over the density ρ and each bond correlation C. Each K_u is a polynomial in those
fields. Along one edge, the scheme lets every field vary linearly, and integrates Σ_u K_u du
exactly. The nodes at its two ends then find the same flux, so cells are conserved, and a sharp
front needs no smoothing.

Let ρ go from a at the node to b at its neighbour, and let ⟨·⟩ be the mean along the edge. A term
of K_u that holds no C gives

    ∫ ρ^k du = ⟨ρ^k⟩ Δu.

Only K_ρ holds C, and only to first order. Since (C − C(a)) Δρ = (ρ − a) ΔC along the edge,

    ∫ C ρ^k dρ = C(a) ⟨ρ^k⟩ Δρ + (⟨ρ^(k+1)⟩ − a ⟨ρ^k⟩) ΔC.

So the flux is Σ_u (Σ_k F_uk ⟨ρ^k⟩) Δu. The F_uk depend on the node's own values alone, and are
computed once for all the edges that have the same K.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

from hydro.codegen.program import ONE, PLUS, Constant, Row
from hydro.errors import InputError
from hydro.pde.differences import DENSITY, RHO, Stencil
from hydro.pde.terms import Terms, difference, mean_power, number, power, scaled

#: Below this density of cells or of holes, the diagonals carry no flux. It keeps their factor from
#: being 0/0 between two empty or two full nodes.
_NEGLIGIBLE_DENSITY = 1e-7

#: F[u][k], each as a list of terms (constant, value at the node) that add up to it.
FluxFactors = list[dict[int, list[tuple[Constant, Row]]]]


def flux_factors(
    stencil: Stencil, K: Sequence[Terms], damping: Mapping[int, Constant]
) -> FluxFactors:
    """The F_uk of one bond, from the coefficient `K[u]` of each field's gradient along it.

    `K[u]` maps each monomial to its constant. A monomial is a tuple of variables (kind, field,
    index), repeated for a power. `damping[u]` is a constant that is added to `K[u]`, to keep the
    grid's shortest waves from growing.
    """
    F: FluxFactors = [defaultdict(list) for _ in K]
    a = stencil.here[DENSITY]
    for u, constant in damping.items():
        F[u][0].append((constant, ONE))
    for u, terms in enumerate(K):
        for monomial, constant in terms.items():
            k = monomial.count(RHO)
            correlations = [field for _, field, _ in monomial if field != DENSITY]
            if not correlations:
                F[u][k].append((constant, ONE))
            elif u == DENSITY and len(correlations) == 1:
                C = correlations[0]
                F[DENSITY][k].append((constant, stencil.here[C]))
                F[C][k + 1].append((constant, ONE))
                F[C][k].append((scaled(constant, -1), a))
            else:
                raise InputError(
                    "The current of this rule is not linear in C, which the scheme cannot hold. "
                    'Use engine = "ode".'
                )
    return F


def inflow(stencil: Stencil, by_bond: list[FluxFactors]) -> Row:
    """The net flux into the node, with lengths in grid steps."""
    builder = stencil.builder
    by_contact = by_bond + by_bond  # the contacts are the bonds, and then their opposites
    products = []
    for contact, F in enumerate(by_contact):
        flux = builder.add(products=_flux(stencil, contact, F))
        products.append((_conductance(stencil, contact), flux))
    return builder.add(products=products)


def _flux(stencil: Stencil, contact: int, F: FluxFactors) -> list[tuple[Row, Row]]:
    """The flux along the edge to this contact, as products (Σ_k F_uk ⟨ρ^k⟩) · Δu to be summed.

    Symmetry gives several C the same first factor. They share one product, with their Δu summed.
    """
    builder = stencil.builder
    a = stencil.here[DENSITY]
    b = stencil.there[DENSITY][contact]
    rises_by_factor: dict[Row, list[tuple[Constant, Row]]] = defaultdict(list)
    for u, by_exponent in enumerate(F):
        products = []
        for k, terms in by_exponent.items():
            mean = mean_power(builder, a, b, k)
            F_uk = builder.add([(scaled(constant, mean.factor), row) for constant, row in terms])
            products.append((F_uk, mean.row))
        factor = builder.add(products=products)
        rises_by_factor[factor].append((PLUS, stencil.rise[u][contact]))
    return [(factor, builder.add(rises)) for factor, rises in rises_by_factor.items()]


def _conductance(stencil: Stencil, contact: int) -> Row:
    """The factor of an edge's flux. The stencil's own is 1, except at a boundary.

    On the square-moore lattice, diagonal neighbours are in contact, but no cell jumps between them.
    A diagonal's flux comes from C alone, and could drain an empty node or overfill a full one. So
    it is multiplied by 2χχ′/(χ² + χ′²), with χ = ρ(1 − ρ) at the two ends. That vanishes if either
    end is empty or full, and differs from 1 at second order where ρ is smooth.
    """
    builder = stencil.builder
    conductance = stencil.conductance[contact]
    if contact in stencil.lattice.jump_directions:
        return conductance

    def chi(rho: Row) -> Row:
        return difference(builder, rho, power(builder, rho, 2))

    near = chi(stencil.here[DENSITY])
    far = chi(stencil.there[DENSITY][contact])
    twice_near = builder.add([(number(2.0), near)])
    floor = (number(_NEGLIGIBLE_DENSITY**2), ONE)
    inverse = builder.add([floor], [(near, near), (far, far)], reciprocal=True)
    return builder.product([twice_near, far, inverse, conductance])
