"""A rule's PDEs as sympy expressions, with symbolic or numeric parameters."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from hydro.derivation.continuum import CROSS, FIRST, VALUE, equations
from hydro.derivation.polynomial import DENOMINATOR, Monomial, Polynomial
from hydro.derivation.transport import long_waves
from hydro.lattice.catalogue import TRIANGULAR, as_lattice, lattice_setting
from hydro.lattice.lattice import Lattice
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
#: A polynomial in more symbols than this is slow to factor, and seldom has factors.
_FEW_SYMBOLS = 5

#: Each product of correlations and derivatives, with its coefficient, a polynomial in ρ.
Sum = dict[Monomial, sympy.Expr]


@dataclass(frozen=True)
class Symbolic:
    """∂t u = `local[u]`, plus Σ_l ∇_l `flux[l]` for u = ρ; then C at equilibrium and D(ρ)."""

    title: str
    lattice: Lattice
    flux: list[Sum]
    local: list[Sum]
    #: By the symbol that stands for it in `diffusivity`, for each class of equal bonds.
    correlations: dict[str, sympy.Expr]
    diffusivity: sympy.Expr


def symbolic_rates(settings: Mapping[str, Any]) -> tuple[str, Lattice, list[sympy.Expr]]:
    """A title, the lattice and the rates of a `[rule]` section. What it omits stays a symbol."""
    name, lattice = rule_name(settings), as_lattice(settings.get("lattice", TRIANGULAR))
    jumps, given = {key: value for key, value in settings.items() if key not in VITAL}, {}
    if name != "table":
        kinds = PARAMETERS[name]
        given = {key: checked(key, settings[key], kinds[key]) for key in kinds if key in settings}
        check_meaningful(name, given, lattice)
        if len(given) == len(kinds):
            rule_from_settings(jumps)
        values = {key: _exact(given[key]) if key in given else sympy.Symbol(key) for key in kinds}
        table = tabulate(FORMULAS[name], lattice, **values)
    elif {"rates", "file"} & set(settings):
        table = [list(map(_exact, row)) for row in rule_from_settings(jumps).rates.tolist()]
    else:
        table = tabulate(lambda m, n: sympy.Symbol(f"T{m}{n}"), lattice)
    rates = [sympy.expand(rate) for row in table for rate in row]
    for key, symbol in zip(VITAL, ("lambda", "delta"), strict=True):
        if (rate := settings.get(key, 0)) == "symbolic":
            rates.append(sympy.Symbol(symbol))
        else:
            rates.append(_exact(checked(key, rate, NonNegative)))
            given |= {key: rate} if rate else {}
    stated = "".join(f", {k} = {value}" for k, value in (given | lattice_setting(lattice)).items())
    return f"{name} rule{stated}", lattice, rates


def _exact(number: float) -> sympy.Rational:
    return sympy.Rational(f"{number:.15g}")


def symbolic_equations(settings: Mapping[str, Any], closure: str) -> Symbolic:
    title, lattice, rates = symbolic_rates(settings)
    symbols = sorted(sympy.Tuple(*rates).free_symbols, key=str)
    ring, r, *_ = sympy.ring([rho, *symbols], sympy.QQ)  # far quicker than expressions
    units = [ring(rate) / DENOMINATOR for rate in rates]

    def value(coefficient: np.ndarray, power: int) -> Any:
        terms = zip(coefficient.tolist(), units, strict=True)
        return sum((c * unit for c, unit in terms if c), ring.zero) * r**power

    def grouped(polynomial: Polynomial) -> Sum:
        total: dict[Monomial, Any] = defaultdict(int)
        for monomial, c in polynomial.items():
            total[tuple(v for v in monomial if v != _RHO)] += value(c, monomial.count(_RHO))
        return {rest: _tidy(series) for rest, series in total.items() if series != 0}

    derived = equations(closure, lattice)
    flux = [
        grouped({(*m, (FIRST, u, d)): c for u, K in enumerate(along) for m, c in K.items()})
        for d, along in enumerate(derived.flux)
    ]
    waves = long_waves(lattice, closure, lambda exact: sum(map(value, exact, range(len(exact)))))
    numerators, common = waves.equilibrium()
    names = [f"C{members[0] or ''}_eq" for members in lattice.bond_classes]
    correlations, D = dict.fromkeys(names, sympy.S.Zero), sympy.S.Zero
    for j, name in enumerate(names):
        if numerators[j] != 0:
            correlations[name] = -_tidy(-numerators[j]) / _tidy(common)
            D += _tidy(waves.per_C[j]) * sympy.Symbol(name)
            D += _tidy(waves.per_gradient[j]) * sympy.Symbol(f"{name}'")
    local, D = [grouped(polynomial) for polynomial in derived.local], _tidy(waves.mean_field) + D
    return Symbolic(f"{title}, {closure} closure", lattice, flux, local, correlations, D)


@lru_cache(maxsize=256)
def _tidy(polynomial: Any) -> sympy.Expr:
    """Factored, with each factor ordered by powers of ρ."""
    if polynomial.ring.ngens > _FEW_SYMBOLS:
        number, factors = sympy.QQ.one, [(polynomial, 1)]
    else:
        number, factors = polynomial.factor_list()
    number = sympy.QQ.to_sympy(number)
    inner = sympy.factor_terms if polynomial.ring.ngens > _FEW_SYMBOLS else sympy.factor
    rest = sympy.Mul(*(sympy.collect(base.as_expr(), rho, inner) ** n for base, n in factors))
    spread = rest.is_Add and abs(number) != 1  # sympy would multiply the number into the sum
    return sympy.Mul(number, rest, evaluate=False) if spread else number * rest


def as_data(derived: Symbolic) -> dict[str, Any]:
    """Expressions that sympy reads back, in the symbols rho, C0, d1_rho, dd1_rho, cross_rho_C0."""
    names = derived.lattice.field_names

    def symbol(kind: int, u: int, index: int) -> sympy.Symbol:
        prefix = ("", f"d{index}_", f"dd{index}_", f"cross_{names[u]}_")[kind]
        return sympy.Symbol(prefix + names[index if kind == CROSS else u])

    def text(terms: Sum, sign: int = 1) -> str:
        products = (sympy.Mul(sign * c, *(symbol(*v) for v in m)) for m, c in terms.items())
        return str(sympy.Add(*products))

    D = derived.diffusivity
    for name, C in derived.correlations.items():
        D = D.subs({sympy.Symbol(name): C, sympy.Symbol(f"{name}'"): C.diff(rho)})
    return {
        "title": derived.title,
        "current": [text(flux, -1) for flux in derived.flux],
        "local": dict(zip(names, map(text, derived.local), strict=False)),
        **{
            "equilibrium_correlation" + name.removeprefix("C").removesuffix("_eq"): str(C)
            for name, C in derived.correlations.items()
        },
        "diffusivity": str(D),
    }
