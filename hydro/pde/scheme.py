"""The finite-difference scheme at one node of the grid, as a program.

A *node* is a grid point that carries unknowns: the density ρ and, except in mean field, the
correlation C^l along each bond direction l. Its *contacts* are its neighbours. The program reads
the fields at the node and at its contacts, and gives ∂t of each field at the node:

    ∂tρ = (inflow along the edges to the contacts)/h² + births and deaths,
    ∂tC = (terms without derivatives) + limiter · (terms with derivatives)/h².

Here h is the spacing. Differences are taken in grid steps, and every term with derivatives is of
second order, so all of them share the factor 1/h². The inflow stands for Σ_l ∇_l (Σ_u K_lu ∇_l u),
where u runs over the fields, and each K_lu is a derived polynomial in them.

Two parts are not derived from the rule. The *limiter* is a factor that is 1 where ρ is smooth, and
falls towards 0 at a steep front, to keep the solution finite (`terms`). The *damping* adds κ W_lm
to the K of ∇_l C^m, with fixed weights W and a strength κ that is zero unless lone cells hardly
move. It keeps the grid's shortest waves from growing (`damping`).

A *program* is a list of arithmetic instructions, built here once and then run at many nodes
(`hydro.codegen.program`). A `Row` is the number of a value that it reads or computes, and the row
ONE holds 1. A `Constant` is a pair (slot, factor) that stands for factor · parameters[slot], and
PLUS is the constant 1. `builder.add([(constant, row), ...])` writes the instruction
Σ constant · row, and returns its row. A `LocalMap` is the finished program, which can also give its
Jacobian.

The rates and the spacing are parameters that are set at run time. One program therefore serves all
the models of a *mechanism*, a rule's events without their rates, in which the same terms vanish.
"""

from __future__ import annotations

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from hydro.codegen.program import ONE, PLUS, Constant, LocalMap, Row
from hydro.derivation.coefficients import Coefficients
from hydro.derivation.continuum import continuum_equations
from hydro.lattice.fields import Fields
from hydro.lattice.lattice import Lattice
from hydro.model.channels import Mechanism
from hydro.model.closures import CLOSURES
from hydro.model.model import Model
from hydro.pde.damping import damping, damping_weights
from hydro.pde.differences import DENSITY, Stencil
from hydro.pde.edge_flux import flux_factors, inflow
from hydro.pde.terms import limiter, local_rate, scaled

# The parameters begin with 1, 1/h² and the damping's κ. The equations' coefficients follow.
_PER_STEP_SQUARED: Constant = (1, 1.0)
_KAPPA: Constant = (2, 1.0)
_OWN_PARAMETERS = 3


class NodeScheme(NamedTuple):
    """A node's program, and the values of its parameters for one model and spacing."""

    local: LocalMap
    parameters: np.ndarray


def node_scheme(
    model: Model,
    closure: str,
    spacing: float,
    kind: int,
    places: tuple[int, ...],
    every_term: bool = False,
    solved: Fields | None = None,
) -> NodeScheme:
    """The scheme for a node whose `kind` is PLAIN, CUT or WALLED.

    A PLAIN node lies in the bulk. A boundary changes the length or weight of some edge of a CUT
    node, and a WALLED node lies beside a wall. The programs of those two read the edges' geometry
    as well.

    `places` numbers the input from which the node reads a field at itself, and then at each
    contact. Those that are known to hold equal values share a number. With `every_term`, the
    program keeps the terms that vanish for this model, so it is the same for all models of the
    mechanism. It reads and gives the `solved` fields: by default all the closure's, and fewer where
    symmetry makes some equal.
    """
    coefficients = _coefficients(model.mechanism, closure)
    kappa = damping(model)
    parameters = np.append([1, 1 / spacing**2, kappa], coefficients.values(model))
    pattern = coefficients.pattern(model)
    if every_term:
        pattern = bytes([True] * len(pattern))
    damped = every_term or kappa > 0
    solved = solved or CLOSURES[closure].fields(model.lattice)
    program = _program(model.mechanism, closure, pattern, kind, places, damped, solved)
    return NodeScheme(program, parameters)


@cache
def _coefficients(mechanism: Mechanism, closure: str) -> Coefficients:
    """Where the parameters hold each coefficient of the PDEs.

    `equations.flux[l][u]` is K_lu, and `equations.local[u]` is all of ∂t u that is not in the flux.
    """
    equations = continuum_equations(mechanism, closure)
    of_fluxes = [K for along_bond in equations.flux for K in along_bond]
    return Coefficients([*equations.local, *of_fluxes], reserved=_OWN_PARAMETERS)


@lru_cache(maxsize=64)
def _program(
    mechanism: Mechanism,
    closure: str,
    pattern: bytes,
    kind: int,
    places: tuple[int, ...],
    damped: bool,
    solved: Fields,
) -> LocalMap:
    """Build the program, or find it in the cache.

    `pattern` has a byte for each parameter of the `_coefficients`. Where that is 0, the parameter's
    terms are left out. The `Stencil` holds the rows of the program's inputs and of their
    differences.
    """
    lattice = mechanism.lattice
    fields = CLOSURES[closure].fields(lattice)
    equations = continuum_equations(mechanism, closure)
    coefficients = _coefficients(mechanism, closure)
    stencil = Stencil(lattice, solved.stand_ins, kind, places)
    builder = stencil.builder

    fluxes = []
    for bond, along_bond in enumerate(equations.flux):
        K = [coefficients.terms(polynomial, pattern) for polynomial in along_bond]
        added = _damping_along(bond, lattice, fields) if damped else {}
        fluxes.append(flux_factors(stencil, K, added))

    local = [coefficients.terms(polynomial, pattern) for polynomial in equations.local]
    variables = stencil.variables()
    per_step_squared = builder.add([(_PER_STEP_SQUARED, ONE)])
    growth = local_rate(builder, local[DENSITY], variables, per_step_squared)
    rates = [builder.add([(_PER_STEP_SQUARED, inflow(stencil, fluxes)), (PLUS, growth)])]
    limited_scale = builder.add([(_PER_STEP_SQUARED, _limiter(stencil))])
    # Each C that is solved, by its number among all the closure's fields.
    for field in solved.originals[solved.moments]:
        rates.append(local_rate(builder, local[field], variables, limited_scale))
    return LocalMap(builder, rates, stencil.field_inputs)


def _damping_along(bond: int, lattice: Lattice, fields: Fields) -> dict[int, Constant]:
    """κ W_lm, which the damping adds to the coefficient of ∇_l C^m in the flux, by field."""
    if not fields.has_moments:
        return {}
    weights = damping_weights(lattice)[bond]
    return {fields.of_bond(m): scaled(_KAPPA, weight) for m, weight in enumerate(weights)}


def _limiter(stencil: Stencil) -> Row:
    """The limiter, from the rises of ρ: its changes over one grid step towards each contact.

    It is a function of |∇ρ|²/2. Over the contacts e of a lattice in d dimensions,
    Σ (e·∇ρ)² = |∇ρ|² Σ|e|²/d. That gives the weight with which the squared rises make |∇ρ|²/2.
    """
    lattice = stencil.lattice
    weight = lattice.dimension / 2 / lattice.squared_length(lattice.contacts).sum()
    return limiter(stencil.builder, stencil.whole_rise[DENSITY], scaled(_PER_STEP_SQUARED, weight))
