"""A rule's PDEs for people to read, as text or LaTeX."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from itertools import groupby
from typing import Any

import sympy

from hydro.derivation.continuum import CROSS, SECOND, VALUE
from hydro.derivation.polynomial import Monomial, Variable
from hydro.derivation.symbolic import Sum, Symbolic

_GREEK = {"rho": "ρ", "alpha": "α", "beta": "β", "gamma": "γ", "lambda": "λ"}
_RAISED, _LOWERED = (str.maketrans("0123456789", s) for s in ("⁰¹²³⁴⁵⁶⁷⁸⁹", "₀₁₂₃₄₅₆₇₈₉"))
_NOTES = (
    "Lengths are in lattice steps and times in attempts. ∇_l is the derivative along e_l, with "
    "e₀ = (0, 1), e₁ = (√3/2, 1/2) and e₂ = (−√3/2, 1/2), and {u, v} = ∇₁u ∇₂v − ∇₂u ∇₁v."
)


class _Text:
    indent, product = "\n      ", " "
    equilibrium, diffusivity = "C_eq(ρ)", "D(ρ)"

    def field(self, u: int) -> str:
        return f"C{u - 1}".translate(_RAISED) if u else "ρ"

    def nabla(self, d: int, order: int = 1) -> str:
        return f"∇{d}".translate(_LOWERED) + "²" * (order == 2)

    def cross(self, u: str, v: str) -> str:
        return f"{{{u}, {v}}}"

    def square(self, text: str) -> str:
        return f"({text})²"

    def rate(self, u: int) -> str:
        return f"∂t {self.field(u)}"

    def current(self, d: int) -> str:
        return f"J{d}".translate(_LOWERED)

    def expression(self, expression: sympy.Expr) -> str:
        head, *powers = sympy.sstr(expression).split("**")
        text = head + "".join(power[0].translate(_RAISED) + power[1:] for power in powers)
        for name, letter in _GREEK.items():
            text = text.replace(name, letter)
        return text.replace("*", " ").replace("-", "−")

    def equation(self, left: str, lines: list[str]) -> str:
        wrapped = (textwrap.fill(line, 94, subsequent_indent=" " * 10) for line in lines)
        return f"{left} = " + self.indent.join(wrapped)

    def prose(self, text: str) -> str:
        return textwrap.fill(text, 100)


class _Latex(_Text):
    product = r" \, "
    equilibrium, diffusivity = r"C_{eq}(\rho)", r"D(\rho)"

    def field(self, u: int) -> str:
        return f"C^{u - 1}" if u else r"\rho"

    def nabla(self, d: int, order: int = 1) -> str:
        return rf"\nabla_{d}" + "^2" * (order == 2) + " "

    def cross(self, u: str, v: str) -> str:
        return rf"\{{{u}, {v}\}}"

    def square(self, text: str) -> str:
        return f"({text})^2"

    def rate(self, u: int) -> str:
        return rf"\partial_t {self.field(u)}"

    def current(self, d: int) -> str:
        return f"J_{d}"

    def expression(self, expression: sympy.Expr) -> str:
        return sympy.latex(expression, symbol_names={sympy.Symbol("C_eq'"): "C_{eq}'"})

    def equation(self, left: str, lines: list[str]) -> str:
        body = " \\\\\n  & ".join(lines).replace("−", "-")
        return f"\\begin{{align*}}\n{left} ={{}}& {body}\n\\end{{align*}}"

    def prose(self, text: str) -> str:
        return textwrap.fill(text, 100, initial_indent="% ", subsequent_indent="% ")


def _factor(variable: Variable, power: int, style: _Text) -> str:
    kind, u, index = variable
    if kind == CROSS:
        return style.cross(style.field(u), style.field(index))
    text = ("" if kind == VALUE else style.nabla(index, 1 + (kind == SECOND))) + style.field(u)
    return style.square(text) if power == 2 else text


def _signed(sign: int, coefficient: sympy.Expr) -> sympy.Expr:
    """sign · coefficient, without multiplying out its leading number."""
    number, rest = coefficient.as_coeff_Mul()
    if rest.is_Add and abs(number) != 1:
        return sympy.Mul(sign * number, rest, evaluate=False)
    return sign * coefficient


def _lines(terms: Sum, style: _Text) -> list[str]:
    """One line for each coefficient, times the sum of all the products that share it."""
    shared: dict[tuple[Any, ...], list[tuple[Monomial, sympy.Expr]]] = defaultdict(list)
    for monomial in sorted(terms, key=lambda m: (any(v[0] for v in m), any(v[1] for v in m), m)):
        sign = -1 if terms[monomial].could_extract_minus_sign() else 1
        shape = tuple((kind, u > 0) for kind, u, _ in monomial)
        shared[shape, _signed(sign, terms[monomial])].append((monomial, sign))
    lines = []
    for (_, size), members in shared.items():
        lead, products = members[0][1], []
        for monomial, sign in members:
            factors = [_factor(v, len(list(same)), style) for v, same in groupby(monomial)]
            products.append(("+ " if sign == lead else "− ") + style.product.join(factors))
        product = " ".join(products)[2:]
        coefficient = style.expression(size)
        if size.is_Add or (product and "/" in coefficient):
            coefficient = f"({coefficient})"
        parts = [] if size == 1 and product else [coefficient]
        parts += [f"[{product}]" if len(members) > 1 else product] if product else []
        lines.append(("+ " if lead > 0 else "− ") + style.product.join(parts))
    return [lines[0].removeprefix("+ "), *lines[1:]] if lines else []


def render(derived: Symbolic, latex: bool = False) -> str:
    style = _Latex() if latex else _Text()
    divergence = "− " + " − ".join(style.nabla(d) + style.current(d) for d in range(3))
    growth = [line if line[0] in "+−" else f"+ {line}" for line in _lines(derived.local[0], style)]
    blocks = [
        style.prose(f"Hydrodynamic equations of the {derived.title}. {_NOTES}"),
        style.equation(style.rate(0), [divergence, *growth]),
    ]
    for d, flux in enumerate(derived.flux):
        current = {monomial: _signed(-1, coefficient) for monomial, coefficient in flux.items()}
        blocks.append(style.equation(style.current(d), _lines(current, style) or ["0"]))
    for u, terms in enumerate(derived.local[1:], start=1):
        blocks.append(style.equation(style.rate(u), _lines(terms, style) or ["0"]))
    blocks += [
        style.prose("Under the jumps, a uniform population settles at C⁰ = C¹ = C² = C_eq:"),
        style.equation(style.equilibrium, [style.expression(derived.correlation)]),
        style.prose("Long waves then diffuse as ∂t ρ = ∇·(D ∇ρ), where C_eq' is dC_eq/dρ:"),
        style.equation(style.diffusivity, [style.expression(derived.diffusivity)]),
    ]
    return "\n\n".join(blocks)
