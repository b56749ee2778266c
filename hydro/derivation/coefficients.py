"""Ties the exact coefficients of derived polynomials to a program's run-time parameters."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from hydro.codegen.program import Constant
from hydro.derivation.polynomial import Monomial, Polynomial, evaluate_coefficients
from hydro.model.rule import Rule


class Coefficients:
    """One parameter slot for each coefficient up to a factor, after `reserved` other slots.

    Programs leave out the terms that vanish for a rule, so they are shared by all rules with
    the same `pattern`.
    """

    def __init__(self, polynomials: Iterable[Polynomial], reserved: int = 1) -> None:
        vectors = np.unique([c for p in polynomials for c in p.values()], axis=0)
        leading = vectors[np.arange(len(vectors)), (vectors != 0).argmax(axis=1)]
        factors = np.gcd.reduce(vectors, axis=1) * np.sign(leading)
        self._vectors, slots = np.unique(vectors // factors[:, None], axis=0, return_inverse=True)
        self._reserved = reserved
        self._constants = {
            vector.tobytes(): (int(slot) + reserved, float(factor))
            for vector, slot, factor in zip(vectors, slots.ravel(), factors, strict=True)
        }

    def values(self, rule: Rule) -> np.ndarray:
        return evaluate_coefficients(self._vectors, rule)

    def pattern(self, rule: Rule) -> bytes:
        return (self.values(rule) != 0).tobytes()

    def terms(self, polynomial: Polynomial, pattern: bytes) -> dict[Monomial, Constant]:
        constants = ((monomial, self._constants[c.tobytes()]) for monomial, c in polynomial.items())
        return {monomial: c for monomial, c in constants if pattern[c[0] - self._reserved]}
