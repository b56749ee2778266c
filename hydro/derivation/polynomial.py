"""Polynomials whose coefficients are exact linear functions of a rule's rates.

A coefficient is a vector of integers, in units of 1/DENOMINATOR. It multiplies the rates
T[m][n], row by row, and then those of division and death. So one derivation serves every rule on
a lattice.
"""

from __future__ import annotations

from collections.abc import Iterable
from math import prod

import numpy as np

from hydro.lattice.lattice import Lattice
from hydro.model.rule import VITAL, Rule

Variable = tuple[int, ...]
Monomial = tuple[Variable, ...]
Polynomial = dict[Monomial, np.ndarray]

DIVISION, DEATH = -2, -1
#: 12 for the choice among 4 or 6 jumps, and 32 for Taylor's formula about the middle of a bond.
DENOMINATOR = 384


def rate_count(lattice: Lattice) -> int:
    """The length of a coefficient."""
    return prod(lattice.table_shape) + len(VITAL)


def collect(terms: Iterable[tuple[Iterable[Variable], np.ndarray]]) -> Polynomial:
    """Add up like terms, and drop those that cancel."""
    total: Polynomial = {}
    for factors, coefficient in terms:
        monomial = tuple(sorted(factors))
        total[monomial] = total[monomial] + coefficient if monomial in total else coefficient
    return {monomial: c for monomial, c in total.items() if c.any()}


def whole(numbers: np.ndarray) -> np.ndarray:
    """Integers from numbers that must be whole but for round-off."""
    rounded = np.rint(numbers)
    if np.abs(numbers - rounded).max() > 1e-4:
        raise ArithmeticError("DENOMINATOR is too small for an exact derivation.")
    return rounded.astype(np.int64)


def rate_vector(rule: Rule) -> np.ndarray:
    return np.append(rule.rates.ravel(), [rule.proliferation, rule.death])


def evaluate_coefficients(vectors: np.ndarray, rule: Rule) -> np.ndarray:
    """The value of each row of `vectors`; exactly zero where only round-off is left."""
    rates = rate_vector(rule)
    values = vectors @ rates
    values[np.abs(values) <= 8 * np.finfo(float).eps * (np.abs(vectors) @ rates)] = 0.0
    return values / DENOMINATOR


def for_rule(polynomial: Polynomial, rule: Rule) -> dict[Monomial, float]:
    vectors = np.array(list(polynomial.values())).reshape(-1, rate_count(rule.lattice))
    values = evaluate_coefficients(vectors, rule).tolist()
    return {monomial: value for monomial, value in zip(polynomial, values, strict=True) if value}
