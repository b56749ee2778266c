"""Ties the exact coefficients of derived polynomials to a program's run-time parameters.

Many coefficients are multiples of one another. Each is written as a whole factor times a reduced
vector, and each reduced vector gets one parameter slot. New rates then change only the values in
those slots, and no program need be built again.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from hydro.codegen.program import Constant
from hydro.derivation.polynomial import Monomial, Polynomial, evaluate_coefficients
from hydro.model.model import Model


class Coefficients:
    """The parameter slots of some polynomials. They follow `reserved` slots of the caller's."""

    def __init__(self, polynomials: Iterable[Polynomial], reserved: int = 1) -> None:
        vectors = np.unique([c for p in polynomials for c in p.values()], axis=0)
        # A reduced vector has no common divisor, and its first entry that is not zero is positive.
        leading = vectors[np.arange(len(vectors)), (vectors != 0).argmax(axis=1)]
        factors = np.gcd.reduce(vectors, axis=1) * np.sign(leading)
        self._reduced, slots = np.unique(vectors // factors[:, None], axis=0, return_inverse=True)
        self._reserved = reserved
        self._constants = {
            vector.tobytes(): (int(slot) + reserved, float(factor))
            for vector, slot, factor in zip(vectors, slots.ravel(), factors, strict=True)
        }

    def values(self, model: Model) -> np.ndarray:
        """The parameters after the reserved ones."""
        return evaluate_coefficients(self._reduced, model)

    def pattern(self, model: Model) -> bytes:
        """Which of the `values` are not zero. All models with one pattern can share a program."""
        return (self.values(model) != 0).tobytes()

    def terms(self, polynomial: Polynomial, pattern: bytes) -> dict[Monomial, Constant]:
        """The polynomial with a program's constants, and without the terms that `pattern` lacks."""
        terms = {}
        for monomial, c in polynomial.items():
            slot, factor = self._constants[c.tobytes()]
            if pattern[slot - self._reserved]:
                terms[monomial] = slot, factor
        return terms
