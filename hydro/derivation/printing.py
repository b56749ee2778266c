"""A rule's PDEs for people to read, in any `notation`."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

import numpy as np
import sympy

from hydro.derivation.continuum import CROSS, SECOND, VALUE
from hydro.derivation.notation import Text
from hydro.derivation.polynomial import Variable
from hydro.derivation.shortening import Product, shortened
from hydro.derivation.symbolic import Sum, Symbolic
from hydro.lattice.lattice import Lattice


def bond_vectors(lattice: Lattice) -> list[list[sympy.Expr]]:
    """Each e_l, exactly."""

    def exact(x: float) -> sympy.Expr:
        return int(np.sign(round(x, 9))) * sympy.sqrt(sympy.nsimplify(x**2, tolerance=1e-9))

    return [list(map(exact, vector)) for vector in lattice.position(lattice.bonds).tolist()]


def render(derived: Symbolic, style: Text, every: bool = False) -> str:
    """Unless `every`, one equation stands for all that a rotation of the lattice makes of it."""
    lattice = derived.lattice
    rho = style.symbol("rho")
    moving = [d for d, terms in enumerate(derived.current) if terms] or range(len(lattice.bonds))
    shown = range(len(lattice.bonds)) if every else [bonds[0] for bonds in lattice.bond_classes]
    currents = {d: style.lowered("J", d) for d in moving}
    rates = {d: style.partial + _field(d + 1, style) for d in range(len(derived.local) - 1)}
    divergence = " ".join(f"− {style.lowered(style.nabla, d)}{J}" for d, J in currents.items())
    blocks = [
        style.prose(f"Hydrodynamic equations of the {derived.title}. {_notes(derived, style)}"),
        style.equation(
            style.partial + rho, _opened([divergence, *_lines(derived.local[0], style)])
        ),
    ]
    for lefts, rights in ((currents, derived.current), (rates, derived.local[1:])):
        blocks += [
            style.equation(left, _opened(_lines(rights[d], style)))
            for d, left in lefts.items()
            if d in shown
        ]
    turned = []
    for d, images in _rotations(lattice):
        names = [style.inline(lefts[d]) for lefts in (currents, rates) if d in lefts]
        if names and not every:
            old, new = (", ".join(map(str, indices)) for indices in (sorted(images), images))
            turned.append(f"For {_listed(names)}, replace the directions {old} by {new}.")
    if turned:
        blocks.append(style.prose(" ".join(["The others follow by rotation.", *turned])))
    return "\n\n".join([*blocks, *_long_waves(derived, style)])


def _rotations(lattice: Lattice) -> Iterator[tuple[int, list[int]]]:
    """Each bond but the first of its class, with what a rotation onto it makes of every bond.

    A reflection would not do: it changes the sign of {u, v}.
    """
    turns = [lattice.turned_bonds(turn) for turn in lattice.point_group if np.linalg.det(turn) > 0]
    for first, *others in lattice.bond_classes:
        for d in others:
            yield d, next(images for images in turns if images[first] == d)


def _long_waves(derived: Symbolic, style: Text) -> Iterator[str]:
    rho = style.symbol("rho")
    classes = derived.lattice.bond_classes
    for bonds, (name, (above, below)) in zip(classes, derived.correlations.items(), strict=True):
        equal = " = ".join([*(_field(1 + d, style) for d in bonds), style.symbol(name)])
        yield style.prose(
            f"Under the jumps, a uniform population settles at {style.inline(equal)}:"
        )
        lines = [_quotient(shortened(above), shortened(below), style)] if above else []
        yield style.equation(f"{style.symbol(name)}({rho})", _opened(lines))
    law = style.inline(f"{style.partial}{rho} = {style.nabla}{style.dot}(D {style.nabla}{rho})")
    prime = (
        f", where a prime is {style.inline(f'd/d{rho}')}"
        if derived.diffusivity.keys() - {""}
        else ""
    )
    yield style.prose(f"Long waves then diffuse as {law}{prime}:")
    terms = [(shortened(c), name and style.symbol(name)) for name, c in derived.diffusivity.items()]
    lines = [_signed(c, style, rest) for c, rest in terms if c.number]
    yield style.equation(f"D({rho})", _opened(lines))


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


def _notes(derived: Symbolic, style: Text) -> str:
    lattice = derived.lattice
    vectors = (
        f"{style.lowered('e', d)} = ({', '.join(map(style.constant, vector))})"
        for d, vector in enumerate(bond_vectors(lattice))
    )
    nabla, e, J = (style.inline(style.lowered(name, "l")) for name in (style.nabla, "e", "J"))
    notes = (
        f"Lengths are in lattice steps and times in attempts. {nabla} is the derivative and {J} "
        f"the current along {e}, with {_listed(map(style.inline, vectors))}."
    )
    if any(v[0] == CROSS for terms in derived.local for monomial in terms for v in monomial):
        a, b = (style.lowered(style.nabla, lattice.bonds.index(v)) for v in ((1, 0), (0, 1)))
        cross = f"{'u, v'.join(style.braces)} = {a}u {b}v − {b}u {a}v"
        notes += f" Braces mean {style.inline(cross)}."
    if derived.values:
        values = (f"{style.symbol(s.name)} = {float(v):.15g}" for s, v in derived.values.items())
        notes += f" Here {_listed(map(style.inline, values))}."
    return notes


def _listed(items: Iterable[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def _field(u: int, style: Text) -> str:
    return style.raised("C", u - 1) if u else style.symbol("rho")


def _factor(variable: Variable, power: int, style: Text) -> str:
    kind, u, index = variable
    if kind == CROSS:
        return f"{_field(u, style)}, {_field(index, style)}".join(style.braces)
    nabla = "" if kind == VALUE else style.lowered(style.nabla, index)
    text = (style.raised(nabla, 2) if kind == SECOND else nabla) + _field(u, style)
    return style.raised(f"({text})", power) if power > 1 else text


def _lines(terms: Sum, style: Text) -> list[str]:
    """One line for each coefficient, times the sum of all the products that share it."""
    shared: dict[tuple[Any, Product], list[tuple[bool, str]]] = defaultdict(list)
    for monomial in sorted(terms, key=lambda m: (any(v[0] for v in m), any(v[1] for v in m), m)):
        c = shortened(terms[monomial])
        shape = tuple((kind, u > 0) for kind, u, _ in monomial)
        factors = (_factor(v, len(list(same)), style) for v, same in groupby(monomial))
        size = c._replace(number=abs(c.number))
        shared[shape, size].append((c.number > 0, style.space.join(factors)))
    lines = []
    for (_, size), members in shared.items():
        lead = members[0][0]
        total = " ".join(f"{'+' if sign == lead else '−'} {text}" for sign, text in members)[2:]
        rest = f"[{total}]" if members[1:] else total
        lines.append(_signed(size if lead else size.times(-1), style, rest))
    return lines


def _opened(terms: list[str]) -> list[str]:
    """Signed terms, as a sum begins with them."""
    return [terms[0].removeprefix("+ "), *terms[1:]] if terms else ["0"]


def _signed(product: Product, style: Text, rest: str = "") -> str:
    """A sign and a space, then the product's size, times `rest`."""
    size = product._replace(number=abs(product.number))
    parts = [] if rest and size == Product(1) else [_product(size, style)]
    if not (rest or size.factors):
        parts = [style.constant(size.number)]
    return ("+ " if product.number > 0 else "− ") + style.space.join(filter(None, [*parts, rest]))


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
