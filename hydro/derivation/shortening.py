"""The shortest of a few ways to write a polynomial in ρ and a rule's parameters."""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache
from typing import Any, NamedTuple

import sympy

#: A polynomial in more symbols than this is slow to factor, and seldom has factors.
_FEW_SYMBOLS = 6
#: A factor is written so that it is positive at low density, with each parameter at this value.
_TYPICAL = sympy.QQ(3, 4)


class Product(NamedTuple):
    """A number times powers of symbols and of sums, in the order in which they are written.

    sympy would reorder these, and multiply the number into a sum.
    """

    number: sympy.Rational
    factors: tuple[tuple[sympy.Symbol | tuple[Product, ...], int], ...] = ()

    def expression(self) -> sympy.Expr:
        bases = (
            (sympy.Add(*map(Product.expression, base)) if isinstance(base, tuple) else base) ** n
            for base, n in self.factors
        )
        rest = sympy.Mul(*bases)
        if rest.is_Add and abs(self.number) != 1:
            return sympy.Mul(self.number, rest, evaluate=False)
        return self.number * rest

    def times(self, number: Any) -> Product:
        return self._replace(number=self.number * number)

    def terms(self) -> tuple[Product, ...]:
        """Itself or, if it is a number times one sum, that sum multiplied out."""
        match self.factors:
            case [(tuple(terms), 1)]:
                return tuple(term.times(self.number) for term in terms)
        return (self,)

    def length(self) -> int:
        """Roughly, the characters that it takes."""
        digits = 0 if self.factors and abs(self.number) == 1 else len(str(abs(self.number)))
        return digits + sum(
            (1 + _length(base) if isinstance(base, tuple) else 1) + (n > 1)
            for base, n in self.factors
        )


def _length(terms: tuple[Product, ...]) -> int:
    return sum(1 + term.length() for term in terms)


@lru_cache(maxsize=4096)
def shortened(polynomial: Any) -> Product:
    """A polynomial of a sympy ring whose first symbol is ρ, factored as far as that helps.

    The factors without ρ come first. So the gap rule's mobility is 1 − p + (2p − 1)ρ(2 − ρ).
    """
    ring = polynomial.ring
    if polynomial.is_ground:
        return Product(ring.domain.to_sympy(polynomial.LC))
    powers = tuple(map(min, zip(*polynomial.monoms(), strict=True)))
    rest = polynomial.quo_term((powers, ring.domain.one))
    few = ring.ngens <= _FEW_SYMBOLS
    bases = [(gen, n) for gen, n in zip(ring.gens, powers, strict=True) if n]
    if not rest.is_ground:
        bases += _factors(rest) if few else [(rest, 1)]
    bases = [(_normalised(base), n) for base, n in bases]
    number = polynomial.LC
    for base, n in bases:
        number /= base.LC**n
    bases.sort(key=lambda factor: (factor[0].degree(0) > 0, len(factor[0])))
    factors = [(base.as_expr() if len(base) == 1 else _sum(base, few), n) for base, n in bases]
    return Product(ring.domain.to_sympy(number), tuple(factors))


def _factors(polynomial: Any) -> list[tuple[Any, int]]:
    """sympy factors far sooner in a ring without the symbols that play no part."""
    ring = polynomial.ring
    used = [s for s, degree in zip(ring.symbols, polynomial.degrees(), strict=True) if degree]
    _, factors = polynomial.set_ring(ring.clone(symbols=tuple(used))).factor_list()
    return [(base.set_ring(ring), n) for base, n in factors]


def _normalised(base: Any) -> Any:
    """With whole coefficients that share no divisor, and the sign that `_TYPICAL` asks for."""
    base = base.clear_denoms()[1].primitive()[1]
    lowest = min(powers[0] for powers in base)
    value = sum(
        c * _TYPICAL ** sum(powers[1:]) for powers, c in base.items() if powers[0] == lowest
    )
    return base if (value or base.LC) > 0 else -base


def _sum(polynomial: Any, few: bool) -> tuple[Product, ...]:
    """By powers of one symbol, or as the value at ρ = 0 plus the rest: whichever is shortest."""
    used = [k for k, degree in enumerate(polynomial.degrees()) if degree]
    splits = [_by_powers(polynomial, k) for k in used if few or k == 0]
    splits = splits or [[polynomial.ring(dict([term])) for term in polynomial.items()]]
    if few and used[0] == 0:
        dilute, *others = splits[0]
        splits.append([dilute, sum(others)])
    terms = min((tuple(t for part in s for t in _terms(part)) for s in splits), key=_length)
    terms = tuple(sorted(terms, key=_place))
    lead = next((k for k, term in enumerate(terms) if term.number > 0), 0)  # 2p − 1, not −1 + 2p
    return (terms[lead], *terms[:lead], *terms[lead + 1 :])


def _place(term: Product) -> tuple[int, list[tuple[str, int]]]:
    """By the power of ρ, then by the parameters' names."""
    powers = {base.name: n for base, n in term.factors if not isinstance(base, tuple)}
    return powers.pop("rho", 0), list(powers.items())


def _by_powers(polynomial: Any, symbol: int) -> list[Any]:
    parts: dict[int, dict[Any, Any]] = defaultdict(dict)
    for powers, c in polynomial.items():
        parts[powers[symbol]][powers] = c
    return [polynomial.ring(parts[power]) for power in sorted(parts)]


def _terms(part: Any) -> tuple[Product, ...]:
    product = shortened(part)
    return min(product.terms(), (product,), key=_length)
