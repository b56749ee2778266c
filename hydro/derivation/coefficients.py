"""Ties the exact coefficients of derived polynomials to a program's run-time parameters.

The equations are derived before the model's rates are known. Each coefficient is linear in those
rates, so it is kept as a vector of integers, one for each rate. Its value is the dot product with
the rates, over a fixed denominator. A polynomial is a dict from monomials to such vectors.

A *program* is the list of instructions that evaluates the equations. It reads its numbers from an
array of parameters, and a *slot* is an index into that array. A program's `Constant` is a pair
(slot, factor), which stands for factor · parameters[slot].

Many coefficients are multiples of one another. Each is written as a whole factor times a *reduced*
vector, and each reduced vector gets one slot. For example, (2, −4, 0) and (−3, 6, 0) are 2 and −3
times (1, −2, 0), and share its slot. New rates then change only the values in the slots, and no
program need be built again.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from hydro.codegen.program import Constant
from hydro.derivation.polynomial import Monomial, Polynomial, evaluate_coefficients
from hydro.model.model import Model


class Coefficients:
    """The slots of all the coefficients of some polynomials.

    The first `reserved` slots are left to the caller. There is at least one, since every program
    expects the number 1 in slot 0.
    """

    def __init__(self, polynomials: Iterable[Polynomial], reserved: int = 1) -> None:
        coefficients = [vector for polynomial in polynomials for vector in polynomial.values()]
        vectors = np.unique(coefficients, axis=0)  # [distinct coefficient, rate]

        # A reduced vector has no common divisor, and its first entry that is not zero is positive.
        first_nonzero = (vectors != 0).argmax(axis=1)
        leading = vectors[np.arange(len(vectors)), first_nonzero]
        factors = np.gcd.reduce(vectors, axis=1) * np.sign(leading)
        reduced = vectors // factors[:, None]

        self._reduced, slots = np.unique(reduced, axis=0, return_inverse=True)
        self._reserved = reserved
        #: The (slot, factor) of each coefficient, by its bytes, since an array cannot be a key.
        self._constants = {
            vector.tobytes(): (int(slot) + reserved, float(factor))
            for vector, slot, factor in zip(vectors, slots.ravel(), factors, strict=True)
        }

    def values(self, model: Model) -> np.ndarray:
        """The value of each reduced vector at the model's rates, for the slots not reserved."""
        return evaluate_coefficients(self._reduced, model)

    def pattern(self, model: Model) -> bytes:
        """A byte for each of the `values`: 1 if it is not zero, and 0 if it is.

        All models with one pattern can share a program. Bytes can be the key of a cache of those.
        """
        return (self.values(model) != 0).tobytes()

    def terms(self, polynomial: Polynomial, pattern: bytes) -> dict[Monomial, Constant]:
        """The (slot, factor) of each monomial, without those that the `pattern` marks as zero."""
        terms = {}
        for monomial, vector in polynomial.items():
            slot, factor = self._constants[vector.tobytes()]
            if pattern[slot - self._reserved]:
                terms[monomial] = slot, factor
        return terms
