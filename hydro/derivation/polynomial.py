"""Polynomials whose coefficients are exact linear functions of a model's rates.

A *mechanism* is a rule's events without the values of their rates. A model adds those values, as
the *entries* of one vector, `model.rates`. A coefficient is a vector of integers, in units of
1/DENOMINATOR, with one for each entry. Its value is its dot product with the entries. So one
derivation serves every model of a mechanism, whatever its rates.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from hydro.model.model import Model

#: What a variable's numbers mean is up to the module that makes it.
Variable = tuple[int, ...]
#: A product of variables, in sorted order.
Monomial = tuple[Variable, ...]
Polynomial = dict[Monomial, np.ndarray]

#: This is 12 × 32. A rate is shared among the 4 or 6 directions of a jump, which both divide 12.
#: The 32 clears the fractions of Taylor's formula, whose offsets from a bond's middle are halves.
DENOMINATOR = 384
#: Far above the round-off of a coefficient, and far below any fraction that it could be.
_NEARLY_WHOLE = 1e-4
#: A value is round-off if it is below this share of the sum of its terms' sizes.
_ROUND_OFF = 8 * np.finfo(float).eps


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
    if np.abs(numbers - rounded).max() > _NEARLY_WHOLE:
        raise ArithmeticError("DENOMINATOR is too small for an exact derivation.")
    return rounded.astype(np.int64)


def evaluate_coefficients(vectors: np.ndarray, model: Model) -> np.ndarray:
    """The value of each row of `vectors`; exactly zero where only round-off is left."""
    values = vectors @ model.rates
    sizes = np.abs(vectors) @ model.rates
    values[np.abs(values) <= _ROUND_OFF * sizes] = 0.0
    return values / DENOMINATOR


def for_model(polynomial: Polynomial, model: Model) -> dict[Monomial, float]:
    """The polynomial with numbers for its coefficients, and without the terms that vanish."""
    vectors = np.array(list(polynomial.values())).reshape(-1, model.mechanism.entry_count)
    values = evaluate_coefficients(vectors, model).tolist()
    return {monomial: value for monomial, value in zip(polynomial, values, strict=True) if value}
