"""The shortest of a few ways to write a polynomial in ρ and a rule's parameters.

The polynomial is factored. Each factor that is a sum is then split into parts in a few ways, such
as by the powers of one symbol. The parts are shortened in turn, and the shortest text is kept.
This is how the coefficients of a rule's PDEs are made fit to print. ρ is the density of cells.

A *polynomial* here belongs to a sympy ring whose first symbol is ρ. It maps each term's powers of
the symbols to that term's coefficient, and `LC` is the leading one.
"""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache
from typing import Any, NamedTuple

import sympy

#: A polynomial in more symbols than this is slow to factor, and seldom has factors.
_FEW_SYMBOLS = 6
#: A factor is written so that it is positive at low density, with each parameter at this value.
_TYPICAL = sympy.QQ(3, 4)
#: The place of ρ among a ring's symbols.
_RHO = 0


class Product(NamedTuple):
    """A number times powers, in the order in which they are written.

    Each of the `factors` is a base and its exponent. A base is a symbol, or a sum as the tuple of
    its terms. sympy would reorder these, and multiply the number into a sum.
    """

    number: sympy.Rational
    factors: tuple[tuple[sympy.Symbol | tuple[Product, ...], int], ...] = ()

    def expression(self) -> sympy.Expr:
        powers = []
        for base, exponent in self.factors:
            if isinstance(base, tuple):
                base = sympy.Add(*(term.expression() for term in base))
            powers.append(base**exponent)
        rest = sympy.Mul(*powers)
        if rest.is_Add and abs(self.number) != 1:
            return sympy.Mul(self.number, rest, evaluate=False)
        return self.number * rest

    def times(self, number: Any) -> Product:
        return self._replace(number=self.number * number)

    def size(self) -> Product:
        """Itself, without the sign of its number."""
        return self._replace(number=abs(self.number))

    def terms(self) -> tuple[Product, ...]:
        """Itself or, if it is a number times one sum, that sum multiplied out."""
        match self.factors:
            case [(tuple(terms), 1)]:
                return tuple(term.times(self.number) for term in terms)
        return (self,)

    def length(self) -> int:
        """Roughly, the characters that it takes."""
        unwritten = self.factors and abs(self.number) == 1
        length = 0 if unwritten else len(str(abs(self.number)))
        for base, exponent in self.factors:
            length += 1 + _length(base) if isinstance(base, tuple) else 1
            if exponent > 1:
                length += 1
        return length


class _Power(NamedTuple):
    base: Any
    exponent: int


def _length(terms: tuple[Product, ...]) -> int:
    """That of a sum, with a sign for each term."""
    return sum(1 + term.length() for term in terms)


@lru_cache(maxsize=4096)
def shortened(polynomial: Any) -> Product:
    """The polynomial, factored as far as that helps.

    The factors without ρ come first. So the gap rule's mobility is 1 − p + (2p − 1)ρ(2 − ρ).
    """
    ring = polynomial.ring
    number = polynomial.LC
    if polynomial.is_ground:
        return Product(ring.domain.to_sympy(number))
    powers = [_Power(_normalised(base), exponent) for base, exponent in _factors(polynomial)]
    powers.sort(key=lambda power: (power.base.degree(_RHO) > 0, len(power.base)))
    factors = []
    for base, exponent in powers:
        # The number is what remains of the leading coefficient when the factors' are taken out.
        number /= base.LC**exponent
        is_symbol = len(base) == 1
        factors.append((base.as_expr() if is_symbol else _sum(base), exponent))
    return Product(ring.domain.to_sympy(number), tuple(factors))


def _factors(polynomial: Any) -> list[tuple[Any, int]]:
    """Each base and its exponent: the symbols that every term holds, then the rest's factors."""
    ring = polynomial.ring
    common = tuple(min(powers[k] for powers in polynomial) for k in range(ring.ngens))
    factors = [(symbol, power) for symbol, power in zip(ring.gens, common, strict=True) if power]
    rest = polynomial.quo_term((common, ring.domain.one))
    if rest.is_ground:
        return factors
    if ring.ngens > _FEW_SYMBOLS:
        return [*factors, (rest, 1)]
    # sympy factors far sooner in a ring without the symbols that play no part.
    used = [s for s, degree in zip(ring.symbols, rest.degrees(), strict=True) if degree]
    _, found = rest.set_ring(ring.clone(symbols=tuple(used))).factor_list()
    return factors + [(base.set_ring(ring), exponent) for base, exponent in found]


def _normalised(base: Any) -> Any:
    """With whole coefficients that share no divisor, and the sign that `_TYPICAL` asks for."""
    _, base = base.clear_denoms()
    _, base = base.primitive()
    lowest = min(powers[_RHO] for powers in base)
    at_low_density = sum(
        c * _TYPICAL ** sum(powers[1:]) for powers, c in base.items() if powers[_RHO] == lowest
    )
    return base if (at_low_density or base.LC) > 0 else -base


def _sum(polynomial: Any) -> tuple[Product, ...]:
    """The terms of the shortest of its `_splits`, in the order in which they are written."""
    candidates = [
        tuple(term for part in parts for term in _terms(part)) for parts in _splits(polynomial)
    ]
    shortest = min(candidates, key=_length)
    terms = sorted(shortest, key=_place)
    positive = [k for k, term in enumerate(terms) if term.number > 0]
    if positive:  # 2p − 1, not −1 + 2p
        terms.insert(0, terms.pop(positive[0]))
    return tuple(terms)


def _splits(polynomial: Any) -> list[list[Any]]:
    """Ways to write it as a sum of parts."""
    used = [k for k, degree in enumerate(polynomial.degrees()) if degree]
    if polynomial.ring.ngens > _FEW_SYMBOLS:
        if _RHO in used:
            return [_by_powers(polynomial, _RHO)]
        return [[polynomial.ring({powers: c}) for powers, c in polynomial.items()]]
    splits = [_by_powers(polynomial, k) for k in used]
    if _RHO in used:
        dilute, *others = splits[0]
        splits.append([dilute, sum(others)])  # the value at ρ = 0, and the rest
    return splits


def _by_powers(polynomial: Any, symbol: int) -> list[Any]:
    """Its parts with each power of one symbol, the lowest first."""
    parts: dict[int, dict[Any, Any]] = defaultdict(dict)
    for powers, c in polynomial.items():
        parts[powers[symbol]][powers] = c
    return [polynomial.ring(parts[power]) for power in sorted(parts)]


def _terms(part: Any) -> tuple[Product, ...]:
    """A part as one product or multiplied out, whichever is shorter."""
    product = shortened(part)
    return min(product.terms(), (product,), key=_length)


def _place(term: Product) -> tuple[int, list[tuple[str, int]]]:
    """A term's place in a sum: by its power of ρ, then by its parameters' names."""
    powers = {base.name: n for base, n in term.factors if not isinstance(base, tuple)}
    return powers.pop("rho", 0), list(powers.items())
