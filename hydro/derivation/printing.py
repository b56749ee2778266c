"""A rule's PDEs for people to read, as text or LaTeX."""

from __future__ import annotations

import re
import textwrap
from collections import defaultdict
from itertools import groupby
from typing import Any

import sympy

from hydro.derivation.continuum import CROSS, SECOND, VALUE
from hydro.derivation.polynomial import Monomial, Variable
from hydro.derivation.symbolic import Sum, Symbolic
from hydro.lattice.lattice import Lattice

_GREEK = {"rho": "ρ", "alpha": "α", "beta": "β", "gamma": "γ", "lambda": "λ", "delta": "δ"}
_RAISED, _LOWERED = (str.maketrans("0123456789", s) for s in ("⁰¹²³⁴⁵⁶⁷⁸⁹", "₀₁₂₃₄₅₆₇₈₉"))


class _Text:
    indent, product = "\n      ", " "

    def of_density(self, name: str) -> str:
        return f"{name}(ρ)"

    def field(self, u: int) -> str:
        return f"C{u - 1}".translate(_RAISED) if u else "ρ"

    def nabla(self, d: int, order: int = 1) -> str:
        return f"∇{d}".translate(_LOWERED) + ("²" if order == 2 else "")

    def cross(self, u: str, v: str) -> str:
        return f"{{{u}, {v}}}"

    def square(self, text: str) -> str:
        return f"({text})²"

    def rate(self, u: int) -> str:
        return f"∂t {self.field(u)}"

    def current(self, d: int) -> str:
        return f"J{d}".translate(_LOWERED)

    def expression(self, expression: sympy.Expr) -> str:
        text = re.sub(r"\*\*(\d+)", lambda m: m[1].translate(_RAISED), sympy.sstr(expression))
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

    def of_density(self, name: str) -> str:
        return name.replace("_eq", "_{eq}") + r"(\rho)"

    def field(self, u: int) -> str:
        return f"C^{u - 1}" if u else r"\rho"

    def nabla(self, d: int, order: int = 1) -> str:
        return rf"\nabla_{d}^2 " if order == 2 else rf"\nabla_{d} "

    def cross(self, u: str, v: str) -> str:
        return rf"\{{{u}, {v}\}}"

    def square(self, text: str) -> str:
        return f"({text})^2"

    def rate(self, u: int) -> str:
        return rf"\partial_t {self.field(u)}"

    def current(self, d: int) -> str:
        return f"J_{d}"

    def expression(self, expression: sympy.Expr) -> str:
        slopes = [symbol for symbol in expression.free_symbols if symbol.name.endswith("'")]
        names = {symbol: symbol.name.replace("_eq", "_{eq}") for symbol in slopes}
        return sympy.latex(expression, symbol_names=names)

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


def _notes(lattice: Lattice) -> str:
    def number(value: float) -> str:
        exact = str(
            sympy.sign(round(value, 9)) * sympy.sqrt(sympy.nsimplify(value**2, tolerance=1e-9))
        )
        return re.sub(r"sqrt\((\d+)\)", r"√\1", exact).replace("-", "−")

    *vectors, last = (
        f"e{d}".translate(_LOWERED) + f" = ({', '.join(map(number, vector))})"
        for d, vector in enumerate(lattice.position(lattice.bonds).tolist())
    )
    notes = (
        "Lengths are in lattice steps and times in attempts. ∇_l is the derivative along e_l, with "
        f"{', '.join(vectors)} and {last}"
    )
    if lattice.dimension > 2:
        return f"{notes}."
    a, b = (_Text().nabla(lattice.bonds.index(vector)) for vector in ((1, 0), (0, 1)))
    return f"{notes}, and {{u, v}} = {a}u {b}v − {b}u {a}v."


def render(derived: Symbolic, latex: bool = False) -> str:
    style = _Latex() if latex else _Text()
    moving = [d for d, flux in enumerate(derived.flux) if flux] or range(len(derived.flux))
    divergence = "− " + " − ".join(style.nabla(d) + style.current(d) for d in moving)
    growth = [line if line[0] in "+−" else f"+ {line}" for line in _lines(derived.local[0], style)]
    blocks = [
        style.prose(f"Hydrodynamic equations of the {derived.title}. {_notes(derived.lattice)}"),
        style.equation(style.rate(0), [divergence, *growth]),
    ]
    for d in moving:
        current = {
            monomial: _signed(-1, coefficient) for monomial, coefficient in derived.flux[d].items()
        }
        blocks.append(style.equation(style.current(d), _lines(current, style) or ["0"]))
    for u, terms in enumerate(derived.local[1:], start=1):
        blocks.append(style.equation(style.rate(u), _lines(terms, style) or ["0"]))
    for bonds, (name, C) in zip(
        derived.lattice.bond_classes, derived.correlations.items(), strict=True
    ):
        equal = " = ".join(_Text().field(1 + d) for d in bonds)
        blocks += [
            style.prose(f"Under the jumps, a uniform population settles at {equal} = {name}:"),
            style.equation(style.of_density(name), [style.expression(C)]),
        ]
    blocks += [
        style.prose("Long waves then diffuse as ∂t ρ = ∇·(D ∇ρ), where C_eq' is dC_eq/dρ:"),
        style.equation(style.of_density("D"), [style.expression(derived.diffusivity)]),
    ]
    return "\n\n".join(blocks)
