"""A rule's PDEs in exact arithmetic, with symbolic or numeric parameters."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from math import sqrt, ulp
from typing import Any

import numpy as np
import sympy

from hydro.derivation.continuum import CROSS, FIRST, VALUE, continuum_equations
from hydro.derivation.long_waves import long_waves
from hydro.derivation.polynomial import DENOMINATOR, Monomial, Polynomial
from hydro.derivation.shortening import shortened
from hydro.lattice.catalogue import TRIANGULAR, as_lattice, lattice_setting
from hydro.lattice.lattice import Lattice
from hydro.model.contact_rule import contact_mechanism
from hydro.model.rule import (
    FORMULAS,
    PARAMETERS,
    VITAL,
    check_meaningful,
    rule_from_settings,
    rule_name,
    tabulate,
)
from hydro.validation import NonNegative, checked

rho = sympy.Symbol("rho")

_RHO = (VALUE, 0, 0)
#: A value with a larger denominator keeps its name: its powers would fill the page with digits.
_SHORT = 1000
#: A fraction is simple if its numerator times its denominator is at most this. Fewer than one in a
#: million other numbers lie within round-off of such a fraction.
_SIMPLE = 10**8
#: The round-off of a short formula, in units of the last place.
_ROUND_OFF = 8

#: Each product of correlations and derivatives, with its coefficient, a polynomial in ρ.
Sum = dict[Monomial, Any]


@dataclass(frozen=True)
class Symbolic:
    """∂t u = `local[u]`, less Σ_l ∇_l `current[l]` for u = ρ; then C at equilibrium and D(ρ).

    The polynomials belong to a sympy ring, whose first symbol is ρ.
    """

    title: str
    lattice: Lattice
    current: list[Sum]
    local: list[Sum]
    #: The numerator and denominator of C_eq, by its name, for each class of equal bonds.
    correlations: dict[str, tuple[Any, Any]]
    #: The terms of D: the coefficient of each C_eq and C_eq' by name, and mean field's under "".
    diffusivity: dict[str, Any]
    #: The values of the symbols that stand for long numbers.
    values: dict[sympy.Symbol, sympy.Rational]

    def expression(self, polynomial: Any) -> sympy.Expr:
        return shortened(polynomial).expression().xreplace(self.values)

    def total(self, terms: Sum, factor: Callable[..., sympy.Expr]) -> sympy.Expr:
        """`factor(kind, field, index)` gives the expression of each variable."""
        return sympy.Add(
            *(sympy.Mul(self.expression(c), *(factor(*v) for v in m)) for m, c in terms.items())
        )

    def equilibria(self) -> dict[str, sympy.Expr]:
        return {
            name: self.expression(above) / self.expression(below) if above else sympy.S.Zero
            for name, (above, below) in self.correlations.items()
        }

    def long_wave_diffusivity(self) -> sympy.Expr:
        factors: dict[str, list[sympy.Expr]] = {"": []}
        for name, C in self.equilibria().items():
            factors |= {name: [C], f"{name}'": [C.diff(rho)]}
        terms = (sympy.Mul(self.expression(c), *factors[k]) for k, c in self.diffusivity.items())
        return sympy.Add(*terms)


def _exact(number: float) -> sympy.Rational:
    """The simple fraction that the number is but for round-off, or else its 15 digits."""
    decimal = f"{number:.15g}"
    # A number that 15 digits spell was probably typed, and then it has less round-off.
    places = 1 if float(decimal) == number else _ROUND_OFF
    largest = min(_SIMPLE, sqrt(_SIMPLE / abs(number))) if number else 1
    near = Fraction(number).limit_denominator(max(1, int(largest)))
    if abs(float(near) - number) <= places * ulp(number) and near:
        return sympy.Rational(near.numerator, near.denominator)
    return sympy.Rational(decimal)


def _rates(settings: Mapping[str, Any]) -> tuple[str, Lattice, list[sympy.Expr], dict[Any, Any]]:
    """A `[rule]` section's title, lattice, rates and named values. What it omits stays a symbol."""
    name = rule_name(settings)
    lattice = as_lattice(settings.get("lattice", TRIANGULAR))
    jumps = {key: value for key, value in settings.items() if key not in VITAL}
    given: dict[str, float] = {}
    named = {}

    def value(symbol: str, number: float | None) -> sympy.Expr:
        if number is not None:
            if (exact := _exact(number)).q <= _SHORT:
                return exact
            named[sympy.Symbol(symbol)] = exact
        return sympy.Symbol(symbol)

    if name != "table":
        kinds = PARAMETERS[name]
        given = {key: checked(key, settings[key], kinds[key]) for key in kinds if key in settings}
        check_meaningful(name, given, lattice)
        if len(given) == len(kinds):
            rule_from_settings(jumps)
        table = tabulate(FORMULAS[name], lattice, **{k: value(k, given.get(k)) for k in kinds})
    else:
        known = (
            rule_from_settings(jumps).rates.tolist() if {"rates", "file"} & set(settings) else None
        )
        table = tabulate(
            lambda m, n: value(f"T{m}{n}", None if known is None else known[m][n]), lattice
        )
    rates = [sympy.expand(rate) for row in table for rate in row]
    for key, symbol in zip(VITAL, ("lambda", "delta"), strict=True):
        rate = settings.get(key, 0)
        rate = (
            None
            if isinstance(rate, str) and rate == "symbolic"
            else checked(key, rate, NonNegative)
        )
        rates.append(value(symbol, rate))
        given |= {key: rate} if rate else {}
    stated = "".join(f", {k} = {v}" for k, v in (given | lattice_setting(lattice)).items())
    return f"{name} rule{stated}", lattice, rates, named


def symbolic_equations(settings: Mapping[str, Any], closure: str) -> Symbolic:
    title, lattice, rates, named = _rates(settings)
    symbols = sorted(sympy.Tuple(*rates).free_symbols, key=str)
    ring, r, *_ = sympy.ring([rho, *symbols], sympy.QQ)  # far quicker than expressions
    units = [ring(rate) / DENOMINATOR for rate in rates]

    def value(coefficient: np.ndarray, power: int) -> Any:
        terms = zip(coefficient.tolist(), units, strict=True)
        return sum((c * unit for c, unit in terms if c), ring.zero) * r**power

    def grouped(polynomial: Polynomial) -> Sum:
        total: Sum = defaultdict(int)
        for monomial, c in polynomial.items():
            total[tuple(v for v in monomial if v != _RHO)] += value(c, monomial.count(_RHO))
        return {rest: series for rest, series in total.items() if series != 0}

    mechanism = contact_mechanism(lattice)
    derived = continuum_equations(mechanism, closure)
    current = [
        grouped({(*m, (FIRST, u, d)): -c for u, K in enumerate(along) for m, c in K.items()})
        for d, along in enumerate(derived.flux)
    ]
    waves = long_waves(mechanism, closure, lambda exact: sum(map(value, exact, range(len(exact)))))
    numerators, common = waves.equilibrium()
    correlations = {}
    D = {"": ring(waves.mean_field)}
    for j, members in enumerate(lattice.bond_classes):
        name = f"C{members[0] or ''}_eq"
        correlations[name] = ring(numerators[j]), ring(common)
        if numerators[j] != 0:
            D |= {name: ring(waves.per_C[j]), f"{name}'": ring(waves.per_gradient[j])}
    local = [grouped(polynomial) for polynomial in derived.local]
    return Symbolic(f"{title}, {closure} closure", lattice, current, local, correlations, D, named)


def as_data(derived: Symbolic) -> dict[str, Any]:
    """Expressions that sympy reads back, in the symbols rho, C0, d1_rho, dd1_rho, cross_rho_C0."""
    names = derived.lattice.field_names

    def symbol(kind: int, u: int, index: int) -> sympy.Symbol:
        prefix = ("", f"d{index}_", f"dd{index}_", f"cross_{names[u]}_")[kind]
        return sympy.Symbol(prefix + names[index if kind == CROSS else u])

    def text(terms: Sum) -> str:
        return str(derived.total(terms, symbol))

    return {
        "title": derived.title,
        "current": list(map(text, derived.current)),
        "local": dict(zip(names, map(text, derived.local), strict=False)),
        **{
            "equilibrium_correlation" + name.removeprefix("C").removesuffix("_eq"): str(C)
            for name, C in derived.equilibria().items()
        },
        "diffusivity": str(derived.long_wave_diffusivity()),
    }
