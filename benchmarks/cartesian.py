"""A rule's PDEs in Cartesian derivatives, as text for the peer."""

from __future__ import annotations

from math import prod
from typing import Any

import numpy as np
import sympy

from hydro.derivation.continuum import CROSS, FIRST, VALUE, equations
from hydro.derivation.polynomial import for_rule
from hydro.model.rule import Rule


def cartesian_equations(rule: Rule, dimensions: int) -> list[str]:
    """Each product of derivatives stands once, times its polynomial in ρ by Horner's scheme."""
    lattice = rule.lattice
    names = rule.lattice.field_names
    vectors = lattice.position(lattice.bonds).tolist()
    cell = float(np.linalg.det(lattice.basis))
    suffixes = ("", "_x", "_xx", "_y", "_yy", "_xy")[: 3 * dimensions]
    ring, *symbols = sympy.ring([name + s for name in names for s in suffixes], sympy.RR)
    jets = [
        [*symbols[u * len(suffixes) : (u + 1) * len(suffixes)], *[ring.zero] * 3]
        for u in range(len(names))
    ]

    def variable(kind: int, u: int, index: int) -> sympy.Expr:
        value, x, xx, y, yy, xy = jets[u][:6]
        if kind == VALUE:
            return value
        if kind == CROSS:
            return cell * (x * jets[index][3] - y * jets[index][1])
        a, b = vectors[index]
        return a * x + b * y if kind == FIRST else a * a * xx + 2 * a * b * xy + b * b * yy

    texts = []
    for polynomial in equations("pair", lattice).expanded:
        terms = for_rule(polynomial, rule).items()
        total: Any = sum(
            prod((variable(*v) for v in monomial), start=ring(c)) for monomial, c in terms
        )
        series: dict[tuple[int, ...], sympy.Expr] = {}
        for (power, *rest), c in total.terms():
            if abs(c) > 1e-14:
                series[tuple(rest)] = series.get(tuple(rest), 0) + c * ring.symbols[0] ** power
        products = (
            sympy.horner(factor, ring.symbols[0]) * prod(map(pow, ring.symbols[1:], rest))
            for rest, factor in series.items()
        )
        texts.append(str(sympy.Add(*products)))
    return texts
