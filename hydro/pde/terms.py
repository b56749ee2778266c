"""Turning the terms of a derived equation into a program's instructions.

A *program* is a list of arithmetic instructions that is run at each node, or grid point, to give
the time derivatives there (`hydro.codegen.program`). A `Row` is one value that it computes, and ONE
is the row of 1. A `Constant` is a pair (slot, factor) that stands for factor · parameters[slot],
where the parameters are given at run time. PLUS and MINUS are the constants ±1. A `Builder`
collects the instructions: `add(linear, products)` gives the row of Σ constant·row + Σ row·row. It
shares equal instructions and drops those never used.

The scheme on the grid and the scheme along a radius both have polynomials to evaluate, at a node or
as a mean along the edge to a neighbour. A `Monomial` is a tuple of variables, repeated for a power.
The polynomials are of high degree in the density ρ and of low degree in everything else. So the
terms are first gathered by their *cofactor*, the product of their variables other than ρ:

    polynomial = Σ cofactor · (Σ_k c_k ρ^k).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from hydro.codegen.program import MINUS, ONE, PLUS, Builder, Constant, Row
from hydro.derivation.polynomial import Monomial, Variable

#: The limiter halves the derivative terms where half the squared slope of ρ is 1/_LIMITER.
_LIMITER = 25.0

#: A polynomial whose coefficients are a program's constants.
Terms = dict[Monomial, Constant]


class ScaledRow(NamedTuple):
    """The value `factor` · `row`. The factor goes into a constant, and costs no instruction."""

    row: Row
    factor: float = 1.0


class Variables(NamedTuple):
    """Where a program holds the variables of some polynomials.

    `values` are the fields themselves, and `rho` says which of them is the density. `derivatives`
    are all other variables. A term with one of them vanishes in a uniform population.
    """

    rho: Variable
    values: Mapping[Variable, Row]
    derivatives: Mapping[Variable, ScaledRow]


def number(value: float) -> Constant:
    """A constant that depends on no parameter."""
    return scaled(PLUS, value)


def scaled(constant: Constant, factor: float) -> Constant:
    """The constant times a number."""
    slot, own_factor = constant
    return slot, own_factor * factor


def difference(builder: Builder, one: Row, other: Row) -> Row:
    """`one` − `other`."""
    if one == other:
        return builder.zero
    return builder.add([(PLUS, one), (MINUS, other)])


def power(builder: Builder, row: Row, exponent: int) -> Row:
    return builder.product([row] * exponent)


def polynomial(
    builder: Builder, terms: Terms, variables: Variables, far_rho: Row | None = None
) -> Row:
    """The value of a polynomial at these `variables`.

    With `far_rho`, each power of ρ is replaced by its mean along the edge that ends at that value.
    """
    rho = variables.values[variables.rho]
    by_cofactor: dict[Row, list[tuple[Constant, Row]]] = defaultdict(list)
    for monomial, constant in terms.items():
        cofactor = _cofactor(builder, monomial, variables)
        exponent = monomial.count(variables.rho)
        if far_rho is None:
            of_rho = ScaledRow(power(builder, rho, exponent))
        else:
            of_rho = mean_power(builder, rho, far_rho, exponent)
        constant = scaled(constant, cofactor.factor * of_rho.factor)
        by_cofactor[cofactor.row].append((constant, of_rho.row))
    return builder.add(products=[(builder.add(in_rho), row) for row, in_rho in by_cofactor.items()])


def _cofactor(builder: Builder, monomial: Monomial, variables: Variables) -> ScaledRow:
    """The product of the monomial's variables other than ρ."""
    rows = []
    factor = 1.0
    # Derivatives come last in a monomial. Products that begin with the same ones share their work.
    for variable in reversed(monomial):
        if variable in variables.derivatives:
            derivative = variables.derivatives[variable]
            rows.append(derivative.row)
            factor *= derivative.factor
        elif variable != variables.rho:
            rows.append(variables.values[variable])
    return ScaledRow(builder.product(rows), factor)


def local_rate(builder: Builder, terms: Terms, variables: Variables, scale: Row) -> Row:
    """The terms without derivatives, plus `scale` times the terms with derivatives."""
    uniform: Terms = {}
    varying: Terms = {}
    for monomial, constant in terms.items():
        if any(variable in variables.derivatives for variable in monomial):
            varying[monomial] = constant
        else:
            uniform[monomial] = constant
    uniform_rate = polynomial(builder, uniform, variables)
    varying_rate = polynomial(builder, varying, variables)
    return builder.add([(PLUS, uniform_rate)], [(scale, varying_rate)])


def limiter(builder: Builder, slopes: Sequence[Row], weight: Constant) -> Row:
    """1/(1 + (25 s)²), the factor of the derivative terms in the equations of the correlations C.

    s is half the squared gradient of ρ per lattice step, estimated as `weight` · Σ `slopes`². The
    factor differs from 1 only at fourth order, and keeps the solution finite at a steep front.
    """
    squares = builder.add(products=[(slope, slope) for slope in slopes])
    steepness = builder.add([(scaled(weight, _LIMITER), squares)])
    return builder.add([(PLUS, ONE)], [(steepness, steepness)], reciprocal=True)


def mean_power(builder: Builder, a: Row, b: Row, exponent: int) -> ScaledRow:
    """The exact mean of ρ^k along an edge on which ρ goes linearly from a to b.

    For k = `exponent` it is S_k/(k + 1), where S_k = Σ_j a^(k−j) b^j = a^k + b·S_(k−1).
    """
    total = ONE
    for k in range(1, exponent + 1):
        total = builder.add([(PLUS, power(builder, a, k))], [(b, total)])
    return ScaledRow(total, 1 / (exponent + 1))
