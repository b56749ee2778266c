"""The PDEs around a round source, as equations in the radius r alone.

With n the outward direction in d dimensions, ρ is taken to depend on r only, and each C^l to be

    c₀(r) + c₂(r) [(n·e_l)²/|e_l|² − 1/d],

with one pair c₀, c₂ for each class of equal bonds. No other harmonic is driven at leading order.
The equations follow by putting that into the PDEs, and projecting them on the same functions of n.

A variable is (field, order): that derivative by r of ρ (field 0) or of the c that follow it.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import cache

import numpy as np

from hydro.derivation.continuum import CROSS, FIRST, VALUE, continuum_equations
from hydro.derivation.polynomial import Monomial, Polynomial, Variable, collect
from hydro.lattice.lattice import Lattice
from hydro.model.channels import Mechanism

RHO: Variable = (0, 0)
INVERSE_R: Variable = (-1, 0)

#: Products of variables, each with its factor in every direction n of the quadrature.
Angular = dict[Monomial, np.ndarray]


@dataclass(frozen=True)
class RadialEquations:
    """∂t u = `local[u]`, plus r^(1−d) ∂r (r^(d−1) `flux`) for u = ρ."""

    flux: Polynomial
    local: list[Polynomial]


def second_harmonic(lattice: Lattice, direction: int, n: list[np.ndarray]) -> np.ndarray:
    """The factor of c₂ in C^l, given the components of the unit vector n."""
    e = lattice.position(lattice.bonds[direction])
    cosine = sum(e_k * n_k for e_k, n_k in zip(e / np.linalg.norm(e), n, strict=True) if e_k)
    return np.square(cosine) - 1 / lattice.dimension


def _quadrature(dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """Directions [point, axis] and weights that average polynomials up to degree 11 exactly."""
    angle = np.arange(12) * np.pi / 6
    circle = np.column_stack([np.cos(angle), np.sin(angle)])
    if dimension == 2:
        return circle, np.full(12, 1 / 12)
    z, weights = np.polynomial.legendre.leggauss(6)
    rings = np.sqrt(1 - z**2)[:, None, None] * circle
    return np.column_stack([rings.reshape(-1, 2), z.repeat(12)]), weights.repeat(12) / 24


def _sum(*parts: tuple[Monomial, np.ndarray]) -> Angular:
    total: Angular = defaultdict(float)  # type: ignore[arg-type]
    for monomial, factor in parts:
        total[tuple(sorted(monomial))] += factor
    return total


def _product(one: Angular, other: Angular) -> Angular:
    return _sum(*((m + n, a * b) for m, a in one.items() for n, b in other.items()))


class _Projection:
    def __init__(self, lattice: Lattice) -> None:
        self._lattice = lattice
        (self.n, self._weights) = _quadrature(lattice.dimension)
        self.bonds = lattice.position(lattice.bonds)
        self._products: dict[Monomial, Angular] = {(): {(): np.ones(len(self.n))}}

    def _derivative(self, u: int, v: np.ndarray, order: int) -> Angular:
        """The chain rule for (v·∇)^order of the PDEs' field u, a sum of terms a(r) ψ(n)."""
        p = self.n @ v
        one = np.ones(len(self.n))
        # For each a: ψ, and its first and second derivatives along v at r = 1.
        shapes = {0: (one, 0 * one, 0 * one)}
        if u:
            j = next(j for j, bonds in enumerate(self._lattice.bond_classes) if u - 1 in bonds)
            e = self.bonds[u - 1] / np.linalg.norm(self.bonds[u - 1])
            mu = self.n @ e
            m = e @ v
            psi = second_harmonic(self._lattice, u - 1, list(self.n.T))
            bend = 2 * m**2 - 8 * mu * m * p + mu**2 * (8 * p**2 - 2 * v @ v)
            shapes = {1 + 2 * j: shapes[0], 2 + 2 * j: (psi, 2 * mu * (m - mu * p), bend)}
        terms = []
        for a, (psi, slope, bend) in shapes.items():
            factors = [
                [psi],
                [slope, p * psi],
                [bend, (v @ v - p**2) * psi + 2 * p * slope, p**2 * psi],
            ]
            terms += [
                (((a, k), *[INVERSE_R] * (order - k)), f) for k, f in enumerate(factors[order])
            ]
        return _sum(*terms)

    def _variable(self, kind: int, u: int, index: int) -> Angular:
        if kind != CROSS:
            return self._derivative(u, self.bonds[index], kind - VALUE)
        a, b = np.array(self._lattice.basis)
        ab = _product(self._derivative(u, a, 1), self._derivative(index, b, 1))
        ba = _product(self._derivative(u, b, 1), self._derivative(index, a, 1))
        return _sum(*ab.items(), *((monomial, -factor) for monomial, factor in ba.items()))

    def _monomial(self, monomial: Monomial) -> Angular:
        if monomial not in self._products:
            last = self._variable(*monomial[-1])
            self._products[monomial] = _product(self._monomial(monomial[:-1]), last)
        return self._products[monomial]

    def mean(self, polynomial: Polynomial, weight: np.ndarray) -> list[tuple[Monomial, np.ndarray]]:
        """The terms of the mean over n of this weight times a polynomial of the PDEs."""
        weight = weight * self._weights
        terms = []
        for monomial, c in polynomial.items():
            power = monomial.count((VALUE, 0, 0))
            for rest, factor in self._monomial(monomial[power:]).items():
                if abs(share := factor @ weight) > 1e-12:
                    terms.append(((*[RHO] * power, *rest), share * c))
        return terms

    def component(self, polynomial: Polynomial, psi: np.ndarray) -> Polynomial:
        return _tidy(self.mean(polynomial, psi / (psi**2 @ self._weights)))


def _tidy(terms: list[tuple[Monomial, np.ndarray]]) -> Polynomial:
    """The coefficients are no longer integers, so terms cancel only to round-off."""
    cleaned = ((m, np.where(np.abs(c) < 1e-7, 0.0, c)) for m, c in collect(terms).items())
    return collect(cleaned)


@cache
def radial_equations(mechanism: Mechanism, closure: str) -> RadialEquations:
    lattice = mechanism.lattice
    derived = continuum_equations(mechanism, closure)
    projection = _Projection(lattice)
    flux = []
    one = np.ones(len(projection.n))
    for d, along in enumerate(derived.flux):
        current = {(*m, (FIRST, u, d)): c for u, K in enumerate(along) for m, c in K.items()}
        flux += projection.mean(current, projection.n @ projection.bonds[d])
    local = [projection.component(derived.local[0], one)]
    for d, *_ in lattice.bond_classes if derived.local[1:] else ():
        for psi in (one, second_harmonic(lattice, d, list(projection.n.T))):
            local.append(projection.component(derived.local[1 + d], psi))
    return RadialEquations(_tidy(flux), local)
