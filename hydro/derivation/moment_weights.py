"""The weights of the moment equations: functions of the densities around one bond.

With φ = η − ρ, a function f of one site's η is expanded in 1 and φ:

    f   = [(1 − ρ) f₀ + ρ f₁]   + (f₁ − f₀) φ
    f φ = ρ (1 − ρ) (f₁ − f₀)   + [ρ f₀ + (1 − ρ) f₁] φ

Doing so for one site after another gives the coefficient of any product of φ in a jump's rate
times any other product. Polynomials in ρ would have far too many terms, so the weights are a
program of numerical steps instead, which all clusters share.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hydro.model.rule import Rule

#: The rows that the caller fills. SHARE is the number of bonds that this one stands for, and
#: zero beside a wall. The rates T[m][n] / z follow from RATES on.
ZERO, ONE, MINUS_ONE, SHARE, DIVISION, RATES = range(6)
#: A step (LOAD, place, 0, 0) reads the state. Any other step (a, b, c, d) is a·b + c·d of rows.
LOAD = -1


def given_rows(rule: Rule) -> np.ndarray:
    """The values of the rows before a program's first step, for a share of one."""
    rates = np.append(rule.proliferation, rule.rates) / len(rule.lattice.jumps)
    return np.append([0.0, 1.0, -1.0, 1.0], rates)


class Contact(NamedTuple):
    """A neighbour that a rate depends on: its density's row, and its stride in T's flat table."""

    density: int
    stride: int


class Weights:
    """Writes the program. Each step adds a row, and no step is written twice."""

    def __init__(self, rate_count: int) -> None:
        self._first = RATES + rate_count
        self._rows: dict[tuple[int, int, int, int], int] = {}
        self._rates: dict[tuple[tuple[Contact, ...], int, int, int], int] = {}

    def program(self) -> np.ndarray:
        return np.array(list(self._rows), dtype=np.int32)

    def load(self, place: int) -> int:
        return self.products(LOAD, place)

    def products(self, a: int, b: int, c: int = ZERO, d: int = ZERO) -> int:
        """The row that holds a·b + c·d."""
        return self._rows.setdefault((a, b, c, d), self._first + len(self._rows))

    def negative(self, a: int) -> int:
        return self.products(MINUS_ONE, a)

    def difference(self, a: int, b: int) -> int:
        return self.products(ONE, a, MINUS_ONE, b)

    def dot(self, pairs: list[tuple[int, int]]) -> int:
        """The row that holds the sum of the pairs' products."""
        if len(pairs) == 1 and pairs[0][1] == ONE:
            return pairs[0][0]
        row = self.products(*(row for pair in pairs[:2] for row in pair))
        for a, b in pairs[2:]:
            row = self.products(a, b, ONE, row)
        return row

    def possible(self, here: int, there: int) -> list[int]:
        """The coefficients of 1, φ_here, φ_there and φ_here φ_there in η_here (1 − η_there)."""
        vacancy = self.difference(ONE, there)
        return [self.products(here, vacancy), vacancy, self.negative(here), MINUS_ONE]

    def rate(self, contacts: tuple[Contact, ...], factors: int, wanted: int, entry: int = 0) -> int:
        """The coefficient of the `wanted` φ in T times the φ of the `factors`.

        Both are sets of the contacts, as bits. `entry` is where the earlier contacts have led in T.
        """
        key = contacts, factors, wanted, entry
        if key in self._rates:
            return self._rates[key]
        if not contacts:
            return self.products(SHARE, RATES + entry)
        (rho, stride) = contacts[0]
        rest = (contacts[1:], factors >> 1, wanted >> 1)
        vacancy = self.difference(ONE, rho)
        if factors & 1 and not wanted & 1:
            variance = self.products(rho, vacancy)
            row = self.products(variance, self.rate(contacts, factors - 1, wanted + 1, entry))
        else:
            empty = self.rate(*rest, entry)
            full = self.rate(*rest, entry + stride)
            if factors & 1:
                row = self.products(rho, empty, vacancy, full)
            elif wanted & 1:
                row = self.difference(full, empty)
            else:
                row = self.products(vacancy, empty, rho, full)
        self._rates[key] = row
        return row
