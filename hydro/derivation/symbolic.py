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
from hydro.derivation.transport import isotropic
from hydro.model.rule import FORMULAS, PARAMETERS, SHAPE, rule_from_settings, rule_keys
from hydro.validation import NonNegative, checked, choice, refuse_unknown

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
    flux: list[Sum]
    local: list[Sum]
    correlation: sympy.Expr
    diffusivity: sympy.Expr


def symbolic_rates(settings: Mapping[str, Any]) -> tuple[str, list[sympy.Expr]]:
    """A title and the thirteen rates of a `[rule]` section. What it leaves out stays a symbol."""
    if "name" not in settings:
        rule_from_settings(settings)
    name = choice("rule", settings["name"], [*PARAMETERS, "table"])
    refuse_unknown(settings, rule_keys(name), f"the {name} rule")
    growth = settings.get("proliferation", 0)
    settings = {**settings, "proliferation": 0}
    cells = [(m, n) for m in range(SHAPE[0]) for n in range(SHAPE[1])]
    given = {}
    if name != "table":
        kinds = PARAMETERS[name]
        given = {key: checked(key, settings[key], kinds[key]) for key in kinds if key in settings}
        if len(given) == len(kinds):
            rule_from_settings(settings)
        values = {key: _exact(given[key]) if key in given else sympy.Symbol(key) for key in kinds}
        rates = [sympy.expand(FORMULAS[name](m, n, **values)) for m, n in cells]
    elif {"rates", "file"} & set(settings):
        rates = [_exact(rate) for rate in rule_from_settings(settings).rates.ravel().tolist()]
    else:
        rates = [sympy.Symbol(f"T{m}{n}") for m, n in cells]
    if growth == "symbolic":
        rates.append(sympy.Symbol("lambda"))
    else:
        rates.append(_exact(checked("proliferation", growth, NonNegative)))
        given |= {"proliferation": growth} if growth else {}
    return f"{name} rule" + "".join(f", {k} = {value}" for k, value in given.items()), rates


def _exact(number: float) -> sympy.Rational:
    return sympy.Rational(f"{number:.15g}")


def symbolic_equations(settings: Mapping[str, Any], closure: str) -> Symbolic:
    title, rates = symbolic_rates(settings)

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

    derived = equations(closure)
    flux = [
        grouped({(*m, (FIRST, u, d)): c for u, K in enumerate(along) for m, c in K.items()})
        for d, along in enumerate(derived.flux)
    ]
    long_waves = isotropic(closure, lambda exact: sum(value(c, k) for k, c in enumerate(exact)))
    C = D = sympy.S.Zero
    if long_waves.source != 0:
        C = -_tidy(long_waves.source) / _tidy(long_waves.decay)
        D = _tidy(long_waves.coupling) * sympy.Symbol("C_eq")
        D += _tidy(long_waves.drag) * sympy.Symbol("C_eq'")
    local = [grouped(polynomial) for polynomial in derived.local]
    return Symbolic(f"{title}, {closure} closure", flux, local, C, _tidy(long_waves.bare) + D)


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
    names = ("rho", "C0", "C1", "C2")

    def symbol(kind: int, u: int, index: int) -> sympy.Symbol:
        prefix = ("", f"d{index}_", f"dd{index}_", f"cross_{names[u]}_")[kind]
        return sympy.Symbol(prefix + names[index if kind == CROSS else u])

    def text(terms: Sum, sign: int = 1) -> str:
        products = (sympy.Mul(sign * c, *(symbol(*v) for v in m)) for m, c in terms.items())
        return str(sympy.Add(*products))

    C = derived.correlation
    D = derived.diffusivity.subs({sympy.Symbol("C_eq"): C, sympy.Symbol("C_eq'"): C.diff(rho)})
    return {
        "title": derived.title,
        "current": [text(flux, -1) for flux in derived.flux],
        "local": dict(zip(names, map(text, derived.local), strict=False)),
        "equilibrium_correlation": str(C),
        "diffusivity": str(D),
    }
