"""The finite-difference scheme at one node of the grid, as a program.

The program reads the fields at the node and at its contacts, and gives ∂t of each field there:

    ∂tρ = (inflow along the edges)/h² + births and deaths,
    ∂tC = (terms without derivatives) + limiter · (terms with derivatives)/h².

Here h is the spacing. Differences are taken in grid steps, and every term with derivatives is of
second order, so all of them share the factor 1/h². `differences` lays out the inputs, `edge_flux`
gives the inflow, and `terms` the polynomials and the limiter.

The rates and the spacing are parameters that are set at run time. One program therefore serves all
the models of a mechanism in which the same terms vanish.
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

    `places` say where it reads itself and each contact (see `differences.stencil_places`). With
    `every_term`, the program keeps the terms that vanish for this model, so it is the same for all
    models of the mechanism. It reads and gives the `solved` fields, by default all the closure's.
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
    """The parameter slots of all coefficients in the PDEs' flux form."""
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
    """Build the program. `pattern` says which of the `_coefficients` it is to hold."""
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
    """The limiter, from the rises of ρ towards all contacts.

    Over the contacts e of a lattice in d dimensions, Σ (e·∇ρ)² = |∇ρ|² Σ|e|²/d. That gives the
    weight with which their squares make half the squared gradient.
    """
    lattice = stencil.lattice
    weight = lattice.dimension / 2 / lattice.squared_length(lattice.contacts).sum()
    return limiter(stencil.builder, stencil.whole_rise[DENSITY], scaled(_PER_STEP_SQUARED, weight))
