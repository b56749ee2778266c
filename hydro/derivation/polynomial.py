"""Polynomials whose coefficients are exact linear functions of a rule's rates.

A coefficient is a vector of integers, in units of 1/DENOMINATOR. It multiplies the twelve rates
T[m][n], row by row, and then the rate of division. So one derivation serves every rule.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from hydro.model.rule import Rule

Variable = tuple[int, int, int]
Monomial = tuple[Variable, ...]
Polynomial = dict[Monomial, np.ndarray]

RATES = 13
DIVISION = 12
#: 6 from the choice of a neighbour, 16 from Taylor's formula about the middle of a bond.
DENOMINATOR = 96


def collect(terms: Iterable[tuple[Iterable[Variable], np.ndarray]]) -> Polynomial:
    """Add up like terms, and drop those that cancel."""
    total: Polynomial = {}
    for factors, coefficient in terms:
        monomial = tuple(sorted(factors))
        total[monomial] = total[monomial] + coefficient if monomial in total else coefficient
    return {monomial: c for monomial, c in total.items() if c.any()}


def divide(integers: np.ndarray, divisor: int) -> np.ndarray:
    quotient, remainder = np.divmod(integers, divisor)
    if remainder.any():
        raise ArithmeticError("DENOMINATOR is too small for an exact derivation.")
    return quotient


def rate_vector(rule: Rule) -> np.ndarray:
    return np.append(rule.rates.ravel(), rule.proliferation)


def evaluate_coefficients(vectors: np.ndarray, rule: Rule) -> np.ndarray:
    """The value of each row of `vectors`; exactly zero where only round-off is left."""
    rates = rate_vector(rule)
    values = vectors @ rates
    values[np.abs(values) <= 8 * np.finfo(float).eps * (np.abs(vectors) @ rates)] = 0.0
    return values / DENOMINATOR


def for_rule(polynomial: Polynomial, rule: Rule) -> dict[Monomial, float]:
    vectors = np.array(list(polynomial.values())).reshape(-1, RATES)
    values = evaluate_coefficients(vectors, rule).tolist()
    return {monomial: value for monomial, value in zip(polynomial, values, strict=True) if value}
