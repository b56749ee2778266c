"""A rule's PDEs in exact arithmetic, with symbolic or numeric parameters.

`continuum` derives the PDEs of the density ρ and of the correlation C^l across each bond l. Each of
its coefficients is a vector of integers, in units of 1/DENOMINATOR, with one for each *entry* of
the list of a rule's rates. Each variable is (kind, field, index): the VALUE of a field, its FIRST
or SECOND derivative along the bond `index`, or the CROSS product of its gradient with that of the
field `index`.

Here the rule's own rates are put in, and the terms are gathered by what they hold besides ρ. The
polynomials in ρ and the parameters belong to a sympy ring, whose arithmetic is far quicker than
that of expressions. Its first symbol is ρ. A *long number* is a parameter whose value is no short
fraction. It stays a symbol in the ring, so that the printed equations stay short.

The result also holds the limit of long waves, in which each C rests at its equilibrium C_eq(ρ), and
ρ diffuses with the coefficient D(ρ).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sympy

from hydro.derivation.continuum import CROSS, FIRST, SECOND, VALUE, continuum_equations
from hydro.derivation.long_waves import long_waves
from hydro.derivation.polynomial import DENOMINATOR, Monomial, Polynomial
from hydro.derivation.shortening import shortened
from hydro.derivation.symbolic_rates import SymbolicRates
from hydro.lattice.fields import reported_fields
from hydro.lattice.lattice import Lattice

rho = sympy.Symbol("rho")

_RHO = (VALUE, 0, 0)
#: The name, among the terms of D, of the one that holds no correlation.
MEAN_FIELD = ""

#: Each product of correlations and derivatives, with its coefficient, a polynomial in ρ.
Sum = dict[Monomial, Any]


class Quotient(NamedTuple):
    numerator: Any
    denominator: Any


@dataclass(frozen=True)
class Symbolic:
    """∂t u = `local[u]`, less Σ_l ∇_l `current[l]` for u = ρ; then C at equilibrium and D(ρ)."""

    title: str
    lattice: Lattice
    current: list[Sum]
    local: list[Sum]
    #: C_eq by its name, for each class of equal bonds.
    correlations: dict[str, Quotient]
    #: The terms of D: MEAN_FIELD, and the coefficient of each C_eq and C_eq' by its name.
    diffusivity: dict[str, Any]
    #: The values of the symbols that stand for long numbers.
    values: dict[sympy.Symbol, sympy.Rational]

    def expression(self, polynomial: Any) -> sympy.Expr:
        """A polynomial of the ring as an ordinary expression, with the long numbers put in."""
        return shortened(polynomial).expression().xreplace(self.values)

    def total(self, terms: Sum, factor: Callable[..., sympy.Expr]) -> sympy.Expr:
        """The sum as an expression. `factor(kind, field, index)` gives that of each variable."""
        products = []
        for monomial, coefficient in terms.items():
            factors = [factor(*variable) for variable in monomial]
            products.append(sympy.Mul(self.expression(coefficient), *factors))
        return sympy.Add(*products)

    def equilibria(self) -> dict[str, sympy.Expr]:
        """Each C_eq(ρ), by its name."""
        return {
            name: self.expression(above) / self.expression(below) if above else sympy.S.Zero
            for name, (above, below) in self.correlations.items()
        }

    def long_wave_diffusivity(self) -> sympy.Expr:
        """D(ρ), with each C_eq and its derivative written out."""
        terms = [self.expression(self.diffusivity[MEAN_FIELD])]
        for name, C in self.equilibria().items():
            if name in self.diffusivity:
                terms.append(self.expression(self.diffusivity[name]) * C)
                terms.append(self.expression(self.diffusivity[f"{name}'"]) * C.diff(rho))
        return sympy.Add(*terms)


class _Ring:
    """Turns the derivation's coefficients into polynomials in ρ and the rates' symbols."""

    def __init__(self, entries: list[sympy.Expr]) -> None:
        symbols = sorted(sympy.Tuple(*entries).free_symbols, key=str)
        self.ring, self._rho, *_ = sympy.ring([rho, *symbols], sympy.QQ)
        self._units = [self.ring(rate) / DENOMINATOR for rate in entries]

    def term(self, coefficient: np.ndarray, power: int) -> Any:
        """The coefficient's value, times this power of ρ."""
        parts = zip(coefficient.tolist(), self._units, strict=True)
        return sum((c * unit for c, unit in parts if c), self.ring.zero) * self._rho**power

    def series(self, coefficients: np.ndarray) -> Any:
        """From the coefficients [power of ρ, entry]."""
        return sum((self.term(c, power) for power, c in enumerate(coefficients)), self.ring.zero)

    def gathered(self, polynomial: Polynomial) -> Sum:
        total: Sum = defaultdict(int)
        for monomial, c in polynomial.items():
            rest = tuple(variable for variable in monomial if variable != _RHO)
            total[rest] += self.term(c, monomial.count(_RHO))
        return {rest: series for rest, series in total.items() if series != 0}


def symbolic_equations(settings: Mapping[str, Any], closure: str) -> Symbolic:
    """For the `[rule]` section with these settings. What it leaves out stays a symbol."""
    rates = SymbolicRates(settings)
    lattice = rates.mechanism.lattice
    ring = _Ring(rates.entries)
    derived = continuum_equations(rates.mechanism, closure)
    local = [ring.gathered(polynomial) for polynomial in derived.local]
    currents = []
    for d, along in enumerate(derived.flux):  # J_l = −Σ_u K_u ∇_l u
        J = {(*m, (FIRST, u, d)): -c for u, K in enumerate(along) for m, c in K.items()}
        currents.append(ring.gathered(J))

    waves = long_waves(rates.mechanism, closure, ring.series)
    numerators, denominator = waves.equilibrium()
    correlations = {}
    D = {MEAN_FIELD: waves.mean_field}
    for j, (first_bond, *_) in enumerate(lattice.bond_classes):
        name = f"C{first_bond}_eq" if first_bond else "C_eq"
        correlations[name] = Quotient(ring.ring(numerators[j]), ring.ring(denominator))
        if numerators[j] != 0:
            D[name] = waves.per_C[j]
            D[f"{name}'"] = waves.per_gradient[j]
    title = f"{rates.title}, {closure} closure"
    return Symbolic(title, lattice, currents, local, correlations, D, rates.values)


def as_data(derived: Symbolic) -> dict[str, Any]:
    """Expressions that sympy reads back, in the symbols rho, C0, d1_rho, dd1_rho, cross_rho_C0.

    d1_ and dd1_ are the first and second derivatives along bond 1. This is the JSON that the
    command `equations` prints.
    """
    names = reported_fields(derived.lattice).names

    def symbol(kind: int, u: int, index: int) -> sympy.Symbol:
        if kind == CROSS:
            return sympy.Symbol(f"cross_{names[u]}_{names[index]}")
        prefix = {VALUE: "", FIRST: f"d{index}_", SECOND: f"dd{index}_"}[kind]
        return sympy.Symbol(prefix + names[u])

    def text(terms: Sum) -> str:
        return str(derived.total(terms, symbol))

    data: dict[str, Any] = {
        "title": derived.title,
        "current": [text(terms) for terms in derived.current],
        "local": {name: text(terms) for name, terms in zip(names, derived.local, strict=False)},
    }
    for name, C in derived.equilibria().items():
        first_bond = name.removeprefix("C").removesuffix("_eq")
        data[f"equilibrium_correlation{first_bond}"] = str(C)
    data["diffusivity"] = str(derived.long_wave_diffusivity())
    return data
