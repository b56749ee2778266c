"""A rule's PDEs for people to read, in any `notation`.

The text has a heading that explains the symbols, the equation of ρ, its currents, the equations of
C, and last the limit for long waves. An equation has one line for each coefficient, times the sum
of the terms that share it. Each such line begins with its sign and a space.

ρ is the density, and C^l is the correlation across the bond e_l. A `Sum` maps each product of
variables to its coefficient, a polynomial in ρ and the rule's parameters. A variable is (kind, u,
index), where u is 0 for ρ and 1 + l for C^l. By its kind it is the VALUE of u, its first or SECOND
derivative along the bond `index`, or the CROSS product of the gradients of the fields u and
`index`, printed as {u, v}. `shortened` factors a coefficient into a `Product`: a number times
powers of symbols and of sums. The `style` spells the symbols as Unicode, LaTeX or Markdown.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import sympy

from hydro.derivation.continuum import CROSS, SECOND, VALUE
from hydro.derivation.notation import Text
from hydro.derivation.polynomial import Monomial, Variable
from hydro.derivation.shortening import Product, shortened
from hydro.derivation.symbolic import MEAN_FIELD, Sum, Symbolic
from hydro.lattice.lattice import Lattice


def bond_vectors(lattice: Lattice) -> list[list[sympy.Expr]]:
    """Each e_l, exactly. The square of every component is a simple fraction."""

    def exact(x: float) -> sympy.Expr:
        return int(np.sign(round(x, 9))) * sympy.sqrt(sympy.nsimplify(x**2, tolerance=1e-9))

    return [list(map(exact, vector)) for vector in lattice.position(lattice.bonds).tolist()]


def render(derived: Symbolic, style: Text, every: bool = False) -> str:
    """Unless `every`, one equation stands for all that a rotation of the lattice makes of it."""
    lattice = derived.lattice
    bonds = range(len(lattice.bonds))
    shown = bonds if every else [first for first, *_ in lattice.bond_classes]
    # The left-hand sides, by bond. A bond without a current has none, unless no cell ever moves.
    carrying = [d for d in bonds if derived.current[d]] or bonds
    currents = {d: style.lowered("J", d) for d in carrying}
    rates = {d: style.partial + _field(1 + d, style) for d in range(len(derived.local) - 1)}

    divergence = " ".join(f"− {style.lowered(style.nabla, d)}{J}" for d, J in currents.items())
    of_rho = [divergence, *_lines(derived.local[0], style)]
    blocks = [
        style.prose(f"Hydrodynamic equations of the {derived.title}. {_notes(derived, style)}"),
        _equation(style.partial + style.symbol("rho"), of_rho, style),
    ]
    for d, left in currents.items():
        if d in shown:
            blocks.append(_equation(left, _lines(derived.current[d], style), style))
    for d, left in rates.items():
        if d in shown:
            blocks.append(_equation(left, _lines(derived.local[1 + d], style), style))
    if not every:
        blocks += _by_rotation(lattice, [currents, rates], style)
    blocks += _long_waves(derived, style)
    return "\n\n".join(blocks)


# The parts of the text


def _notes(derived: Symbolic, style: Text) -> str:
    """What the symbols mean."""
    lattice = derived.lattice
    vectors = []
    for d, vector in enumerate(bond_vectors(lattice)):
        components = ", ".join(map(style.constant, vector))
        vectors.append(style.inline(f"{style.lowered('e', d)} = ({components})"))
    nabla, e, J = (style.inline(style.lowered(name, "l")) for name in (style.nabla, "e", "J"))
    notes = (
        f"Lengths are in lattice steps and times in attempts. {nabla} is the derivative and {J} "
        f"the current along {e}, with {_listed(vectors)}."
    )
    kinds = {kind for terms in derived.local for monomial in terms for kind, _, _ in monomial}
    if CROSS in kinds:
        a, b = (style.lowered(style.nabla, d) for d in lattice.basis_bonds)
        cross = f"{style.braced('u, v')} = {a}u {b}v − {b}u {a}v"
        notes += f" Braces mean {style.inline(cross)}."
    if derived.values:
        values = (f"{style.symbol(s.name)} = {float(v):.15g}" for s, v in derived.values.items())
        notes += f" Here {_listed(map(style.inline, values))}."
    return notes


def _by_rotation(lattice: Lattice, lefts: list[dict[int, str]], style: Text) -> list[str]:
    """A paragraph on how to get the equations that are not shown, if there are any."""
    sentences = []
    for d, images in _rotations(lattice):
        names = [style.inline(by_bond[d]) for by_bond in lefts if d in by_bond]
        if names:
            old = ", ".join(map(str, sorted(images)))
            new = ", ".join(map(str, images))
            sentences.append(f"For {_listed(names)}, replace the directions {old} by {new}.")
    if not sentences:
        return []
    return [style.prose(" ".join(["The others follow by rotation.", *sentences]))]


def _rotations(lattice: Lattice) -> Iterator[tuple[int, list[int]]]:
    """Each bond but the first of its class, with what a rotation onto it makes of every bond.

    A reflection would not do: it changes the sign of {u, v}.
    """
    turns = [lattice.turned_bonds(turn) for turn in lattice.point_group if np.linalg.det(turn) > 0]
    for first, *others in lattice.bond_classes:
        for d in others:
            yield d, next(images for images in turns if images[first] == d)


def _long_waves(derived: Symbolic, style: Text) -> Iterator[str]:
    """Each C_eq(ρ) and then D(ρ), with a sentence before each."""
    rho = style.symbol("rho")
    classes = derived.lattice.bond_classes
    for bonds, (name, C) in zip(classes, derived.correlations.items(), strict=True):
        equal = " = ".join([*(_field(1 + d, style) for d in bonds), style.symbol(name)])
        yield style.prose(
            f"Under the jumps, a uniform population settles at {style.inline(equal)}:"
        )
        lines = []
        if C.numerator:
            lines.append(_quotient(shortened(C.numerator), shortened(C.denominator), style))
        yield _equation(f"{style.symbol(name)}({rho})", lines, style)

    law = style.inline(f"{style.partial}{rho} = {style.nabla}{style.dot}(D {style.nabla}{rho})")
    if list(derived.diffusivity) != [MEAN_FIELD]:
        law += f", where a prime is {style.inline(f'd/d{rho}')}"
    yield style.prose(f"Long waves then diffuse as {law}:")
    lines = []
    # D is a term without correlations, plus a coefficient times each C_eq and each dC_eq/dρ.
    for name, coefficient in derived.diffusivity.items():
        if coefficient:
            factor = "" if name == MEAN_FIELD else style.symbol(name)
            lines.append(_signed(shortened(coefficient), style, factor))
    yield _equation(f"D({rho})", lines, style)


def _listed(items: Iterable[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


# Equations


class _Term(NamedTuple):
    """A product of fields and derivatives as text, and the sign of its coefficient."""

    positive: bool
    text: str


def _equation(left: str, lines: list[str], style: Text) -> str:
    return style.equation(left, _opened(lines))


def _lines(terms: Sum, style: Text) -> list[str]:
    """One line for each coefficient, times the sum of the products of one form that share it."""
    shared: dict[tuple[Any, Product], list[_Term]] = defaultdict(list)
    for monomial in sorted(terms, key=_reading_order):
        coefficient = shortened(terms[monomial])
        form = tuple((kind, u > 0) for kind, u, _ in monomial)  # one C is as good as another
        powers = [_power(variable, len(list(same)), style) for variable, same in groupby(monomial)]
        term = _Term(bool(coefficient.number > 0), style.space.join(powers))
        shared[form, coefficient.size()].append(term)
    lines = []
    for (_, size), (first, *others) in shared.items():
        # The first term's sign stands outside the brackets.
        text = first.text
        if others:
            signed = [("+ " if t.positive == first.positive else "− ") + t.text for t in others]
            text = f"[{' '.join([text, *signed])}]"
        lines.append(_signed(size if first.positive else size.times(-1), style, text))
    return lines


def _reading_order(monomial: Monomial) -> tuple[bool, bool, Monomial]:
    """Terms without a derivative come first, and among those alike, terms without a C."""
    has_derivative = any(kind != VALUE for kind, _, _ in monomial)
    has_C = any(u > 0 for _, u, _ in monomial)
    return has_derivative, has_C, monomial


def _field(u: int, style: Text) -> str:
    return style.raised("C", u - 1) if u else style.symbol("rho")


def _power(variable: Variable, power: int, style: Text) -> str:
    kind, u, index = variable
    if kind == CROSS:
        return style.braced(f"{_field(u, style)}, {_field(index, style)}")
    nabla = "" if kind == VALUE else style.lowered(style.nabla, index)
    if kind == SECOND:
        nabla = style.raised(nabla, 2)
    text = nabla + _field(u, style)
    return style.raised(f"({text})", power) if power > 1 else text


# Coefficients


def _opened(terms: list[str]) -> list[str]:
    """Signed terms as a sum begins with them: without a first +, and 0 if there is none."""
    return [terms[0].removeprefix("+ "), *terms[1:]] if terms else ["0"]


def _signed(product: Product, style: Text, times: str = "") -> str:
    """A sign and a space, then the product's size, `times` something if that is given."""
    size = product.size()
    if not times:
        text = _product(size, style) if size.factors else style.constant(size.number)
    elif size == Product(1):
        text = times
    else:
        text = _product(size, style) + style.space + times
    return ("+ " if product.number > 0 else "− ") + text


def _sum(terms: Iterable[Product], style: Text) -> str:
    return " ".join(_opened([_signed(term, style) for term in terms]))


def _product(product: Product, style: Text) -> str:
    number = sympy.Rational(product.number)
    text = "" if number == 1 and product.factors else style.coefficient(number)
    if product.factors and not number.is_Integer:
        text += " "
    for base, power in product.factors:
        if isinstance(base, tuple):
            inner = _sum(base, style)
            factor = f"[{inner}]" if "(" in inner else f"({inner})"
        else:
            factor = style.symbol(base.name)
        text += style.raised(factor, power) if power > 1 else factor
    return text


def _quotient(above: Product, below: Product, style: Text) -> str:
    """Signed, and without the factors that the two share."""
    number = above.number / below.number
    upper = Counter(dict(above.factors))
    lower = Counter(dict(below.factors))
    top = tuple((upper - lower).items())
    bottom = tuple((lower - upper).items())
    if not bottom:
        return _signed(Product(number, top), style)
    numerator = _product(Product(abs(number.p), top), style)
    denominator = _sum(Product(sympy.Integer(number.q), bottom).terms(), style)
    return ("+ " if number > 0 else "− ") + style.quotient(numerator, denominator)
