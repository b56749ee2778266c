"""A rule's PDEs in Cartesian derivatives, as the text that `peer.py` hands to py-pde.

Our PDEs are polynomials in the fields and their derivatives along the lattice's bonds. For a bond
(a, b), ∇u = a u_x + b u_y and ∇²u = a² u_xx + 2ab u_xy + b² u_yy. These are substituted, and the
result is written with few operations, so that py-pde is not slowed by the form of its input.
"""

from __future__ import annotations

from math import prod
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy.polys.rings import PolyElement, PolyRing

from hydro.derivation.continuum import CROSS, FIRST, VALUE, continuum_equations
from hydro.derivation.polynomial import for_model
from hydro.lattice.fields import reported_fields
from hydro.lattice.lattice import Lattice
from hydro.model.rule import Rule

#: What follows a field's name in the symbols for its value and derivatives, by dimension.
_SUFFIXES = {1: ("", "_x", "_xx"), 2: ("", "_x", "_xx", "_y", "_yy", "_xy")}
#: A smaller coefficient is the round-off of terms that cancel.
_ROUND_OFF = 1e-14


class _Derivatives(NamedTuple):
    """The symbols of one field, in the order of _SUFFIXES. On a line, those with y are zero."""

    value: PolyElement
    x: PolyElement
    xx: PolyElement
    y: Any = 0
    yy: Any = 0
    xy: Any = 0


def cartesian_equations(rule: Rule, dimensions: int) -> list[str]:
    """The right-hand sides of ρ, C⁰, C¹, ..., in symbols such as `rho`, `rho_x` and `C0_xy`."""
    names = reported_fields(rule.lattice).names
    suffixes = _SUFFIXES[dimensions]
    ring, *symbols = sympy.ring([name + end for name in names for end in suffixes], sympy.RR)
    fields = [
        _Derivatives(*symbols[first : first + len(suffixes)])
        for first in range(0, len(symbols), len(suffixes))
    ]
    texts = []
    for polynomial in continuum_equations(rule.model.mechanism, "pair").expanded:
        total = ring.zero
        for monomial, coefficient in for_model(polynomial, rule.model).items():
            factors = [_in_cartesian(rule.lattice, fields, *variable) for variable in monomial]
            total += prod(factors, start=ring(coefficient))
        texts.append(_as_text(total, ring))
    return texts


def _in_cartesian(
    lattice: Lattice, fields: list[_Derivatives], kind: int, field: int, index: int
) -> PolyElement:
    """One variable (kind, field, index) of `hydro.derivation.continuum`, in Cartesian symbols.

    `index` is the number of a bond or, in a cross product, of the second field.
    """
    u = fields[field]
    if kind == VALUE:
        return u.value
    if kind == CROSS:
        v = fields[index]
        signed_area = float(np.linalg.det(lattice.basis))
        return signed_area * (u.x * v.y - u.y * v.x)
    a, b = lattice.position(lattice.bonds)[index].tolist()
    if kind == FIRST:
        return a * u.x + b * u.y
    return a * a * u.xx + 2 * a * b * u.xy + b * b * u.yy


def _as_text(polynomial: PolyElement, ring: PolyRing) -> str:
    """Each product of the other symbols stands once, times its polynomial in ρ in Horner's form."""
    rho, *others = ring.symbols
    factor_by_powers: dict[tuple[int, ...], sympy.Expr] = {}
    for powers, coefficient in polynomial.terms():
        if abs(coefficient) > _ROUND_OFF:
            other_powers = powers[1:]
            term = coefficient * rho ** powers[0]
            factor_by_powers[other_powers] = factor_by_powers.get(other_powers, 0) + term
    terms = []
    for other_powers, factor in factor_by_powers.items():
        product = prod(symbol**power for symbol, power in zip(others, other_powers, strict=True))
        terms.append(sympy.horner(factor, rho) * product)
    return str(sympy.Add(*terms))
