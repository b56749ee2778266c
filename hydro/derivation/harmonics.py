"""The PDEs around a round source, as equations in the radius r alone.

The PDEs of `continuum` are for the density ρ and the correlation C^l across each bond e_l of the
lattice. With n the outward direction in d dimensions, ρ is taken to depend on r only, and each C^l
to be

    c₀(r) + c₂(r) ψ_l(n),    with the second harmonic    ψ_l = (n·e_l)²/|e_l|² − 1/d.

There is one pair c₀, c₂ for each class of equal bonds. No other harmonic is driven at leading
order. The equations follow by Galerkin's method, in two steps.

1. Put these forms into the PDEs. By the chain rule, each term becomes a sum of products of ρ, c₀,
   c₂, their derivatives by r, and 1/r. Each product has a factor that depends on n.
2. Average over n. The equation of ρ is averaged as it is. That of one C^l in each class gives two:
   its part along 1 is ∂t c₀, and its part along ψ_l is ∂t c₂.

The factors are polynomials in n, so a quadrature averages them exactly. A function of n is simply
held as its values in the quadrature's directions.

The fields here are ρ, and then c₀ and c₂ of each class. A variable is (field, order): that
derivative of the field by r. A variable of the PDEs is (kind, field, bond), where the kind is the
VALUE or the FIRST or SECOND derivative along the bond, or else it is (CROSS, field, field). A
polynomial maps each product of variables to its coefficient. That is a vector, to be multiplied by
the vector of a model's rates, so one derivation serves a *mechanism*: a rule's events, whatever
their rates.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from hydro.derivation.continuum import CROSS, FIRST, SECOND, VALUE, continuum_equations
from hydro.derivation.polynomial import Monomial, Polynomial, Variable, collect
from hydro.lattice.fields import Fields, density, moment
from hydro.lattice.lattice import Lattice
from hydro.model.channels import Mechanism
from hydro.model.closures import CLOSURES

RHO: Variable = (0, 0)
#: 1/r, which is a variable too, and belongs to no field.
INVERSE_R: Variable = (-1, 0)

#: ρ as a variable of the PDEs.
_RHO_OF_PDES: Variable = (VALUE, 0, 0)
#: How often each kind of their variables is differentiated along its bond.
_ORDER = {VALUE: 0, FIRST: 1, SECOND: 2}
#: So many equal angles average any polynomial in n up to degree 11 exactly. On a sphere, half as
#: many Gauss points in z do the same.
_ANGLES = 12
#: A smaller mean over the directions is zero but for round-off.
_ZERO_MEAN = 1e-12
#: So is a smaller coefficient. Those of the PDEs are whole numbers.
_ZERO_COEFFICIENT = 1e-7

#: A sum of products of variables, each with its factor in every direction of the quadrature.
Angular = dict[Monomial, np.ndarray]
#: A product of variables, and its factor or coefficient.
_Term = tuple[Monomial, np.ndarray]


@dataclass(frozen=True)
class RadialEquations:
    """∂t u = `local[u]`, plus r^(1−d) ∂r (r^(d−1) `flux`) for u = ρ."""

    flux: Polynomial
    local: list[Polynomial]


class BondHarmonics(NamedTuple):
    """A class of equal `bonds`, and the numbers of its fields c₀ (`mean`) and c₂ (`second`)."""

    bonds: tuple[int, ...]
    mean: int
    second: int


@cache
def bond_harmonics(lattice: Lattice, closure: str) -> tuple[BondHarmonics, ...]:
    """One for each class of bonds. Mean field has none."""
    if not CLOSURES[closure].fields(lattice).has_moments:
        return ()
    return tuple(
        BondHarmonics(bonds, mean=1 + 2 * j, second=2 + 2 * j)
        for j, bonds in enumerate(lattice.bond_classes)
    )


@cache
def radial_fields(lattice: Lattice, closure: str) -> Fields:
    """ρ, and then c₀ and c₂ of each class of bonds."""
    members = [density("rho")]
    for harmonics in bond_harmonics(lattice, closure):
        name = f"C{harmonics.bonds[0]}"
        members += [moment(f"c₀ of {name}"), moment(f"c₂ of {name}")]
    return Fields(tuple(members))


def second_harmonic(lattice: Lattice, bond: int, n: Iterable[np.ndarray]) -> np.ndarray:
    """ψ_l for l = `bond`, given the components of the unit vector n."""
    components = zip(_unit_bond(lattice, bond), n, strict=True)
    cosine = sum(e_k * n_k for e_k, n_k in components if e_k)
    return np.square(cosine) - 1 / lattice.dimension


def _unit_bond(lattice: Lattice, bond: int) -> np.ndarray:
    """e_l/|e_l|, in Cartesian coordinates."""
    e = lattice.position(lattice.bonds[bond])
    return e / np.linalg.norm(e)


@cache
def radial_equations(mechanism: Mechanism, closure: str) -> RadialEquations:
    """For every model of the mechanism: the coefficients are linear in its rates."""
    lattice = mechanism.lattice
    pdes = continuum_equations(mechanism, closure)
    fields = CLOSURES[closure].fields(lattice)
    projection = _Projection(lattice, closure)

    # The flux along the bond e_l is Σ_u K_u ∇_l u, and n·e_l times that goes along the radius.
    flux_terms = []
    for bond, K_by_field in enumerate(pdes.flux):
        along_bond: Polynomial = {}
        for u, K in enumerate(K_by_field):
            for monomial, coefficient in K.items():
                along_bond[(*monomial, (FIRST, u, bond))] = coefficient
        outward = projection.n @ lattice.position(lattice.bonds[bond])
        flux_terms += projection.mean(along_bond, outward)

    uniform = np.ones(len(projection.n))
    local = [projection.component(pdes.local[0], uniform)]
    for harmonics in bond_harmonics(lattice, closure):
        bond = harmonics.bonds[0]  # by symmetry, any other would give the same
        rate = pdes.local[fields.of_bond(bond)]
        local.append(projection.component(rate, uniform))
        local.append(projection.component(rate, second_harmonic(lattice, bond, projection.n.T)))
    return RadialEquations(_without_round_off(flux_terms), local)


class _Shape(NamedTuple):
    """A function ψ(n), and its derivatives along a vector v, in the quadrature's directions.

    ψ does not depend on r, so (v·∇)ψ = `slope`/r and (v·∇)²ψ = `curvature`/r².
    """

    value: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray


class _Projection:
    """Writes the PDEs' polynomials in the variables of r, and averages them over the directions.

    `n` holds the quadrature's directions, as [direction, axis].
    """

    def __init__(self, lattice: Lattice, closure: str) -> None:
        self._lattice = lattice
        self.n, self._weights = _quadrature(lattice.dimension)
        fields = CLOSURES[closure].fields(lattice)
        #: For each field C^l of the PDEs, its bond l and the harmonics of its class.
        self._correlations = {
            fields.of_bond(bond): (bond, harmonics)
            for harmonics in bond_harmonics(lattice, closure)
            for bond in harmonics.bonds
        }
        #: The PDEs' monomials that have been written in r so far, beginning with the empty one.
        self._known: dict[Monomial, Angular] = {(): {(): np.ones(len(self.n))}}

    def component(self, polynomial: Polynomial, psi: np.ndarray) -> Polynomial:
        """The part of a polynomial P of the PDEs along ψ(n), which is ⟨Pψ⟩/⟨ψ²⟩."""
        return _without_round_off(self.mean(polynomial, psi / (psi**2 @ self._weights)))

    def mean(self, polynomial: Polynomial, weight: np.ndarray) -> list[_Term]:
        """The terms of the mean over n of this weight times a polynomial of the PDEs."""
        weight = weight * self._weights
        terms = []
        for monomial, coefficient in polynomial.items():
            # The powers of ρ do not depend on n, and are set aside.
            powers_of_rho = (RHO,) * monomial.count(_RHO_OF_PDES)
            others = tuple(variable for variable in monomial if variable != _RHO_OF_PDES)
            for product, factor in self._monomial(others).items():
                mean_factor = factor @ weight
                if abs(mean_factor) > _ZERO_MEAN:
                    terms.append((powers_of_rho + product, mean_factor * coefficient))
        return terms

    def _monomial(self, monomial: Monomial) -> Angular:
        """A product of the PDEs' variables, written in r. Many begin alike, so each is kept."""
        if monomial not in self._known:
            beginning = self._monomial(monomial[:-1])
            self._known[monomial] = _product(beginning, self._variable(monomial[-1]))
        return self._known[monomial]

    def _variable(self, variable: Variable) -> Angular:
        """One variable of the PDEs (see `hydro.derivation.continuum`), written in r."""
        if variable[0] == CROSS:
            _, u, v = variable
            return self._cross_product(u, v)
        kind, u, bond = variable
        return self._derivative(u, self._lattice.position(self._lattice.bonds[bond]), _ORDER[kind])

    def _cross_product(self, u: int, v: int) -> Angular:
        """∇_a u ∇_b v − ∇_b u ∇_a v, where a and b are the basis vectors."""
        a, b = np.array(self._lattice.basis)
        forward = _product(self._derivative(u, a, order=1), self._derivative(v, b, order=1))
        backward = _product(self._derivative(u, b, order=1), self._derivative(v, a, order=1))
        negated = [(monomial, -factor) for monomial, factor in backward.items()]
        return _sum([*forward.items(), *negated])

    def _derivative(self, u: int, v: np.ndarray, order: int) -> Angular:
        """(v·∇)^order of the PDEs' field u, which is a sum of terms a(r) ψ(n).

        With p = n·v, the chain rule gives (v·∇)a = p a′ and (v·∇)²a = p² a″ + (v² − p²) a′/r.
        """
        p = self.n @ v
        terms: list[_Term] = []
        for field, psi in self._shapes(u, v).items():
            a = (field, 0)
            da = (field, 1)
            d2a = (field, 2)
            if order == 0:
                terms.append(((a,), psi.value))
            elif order == 1:
                terms.append(((a, INVERSE_R), psi.slope))
                terms.append(((da,), p * psi.value))
            else:
                terms.append(((a, INVERSE_R, INVERSE_R), psi.curvature))
                terms.append(((da, INVERSE_R), (v @ v - p**2) * psi.value + 2 * p * psi.slope))
                terms.append(((d2a,), p**2 * psi.value))
        return _sum(terms)

    def _shapes(self, u: int, v: np.ndarray) -> dict[int, _Shape]:
        """The fields of r that make up the PDEs' field u, each with its function of n."""
        zero = np.zeros(len(self.n))
        constant = _Shape(value=np.ones(len(self.n)), slope=zero, curvature=zero)
        if u not in self._correlations:  # it is ρ, which has the same number here
            return {u: constant}
        bond, harmonics = self._correlations[u]
        # ψ = μ² − 1/d, with μ = n·e for the unit vector e. Then r (v·∇)μ = m − μp.
        e = _unit_bond(self._lattice, bond)
        mu = self.n @ e
        m = e @ v
        p = self.n @ v
        second = _Shape(
            value=second_harmonic(self._lattice, bond, self.n.T),
            slope=2 * mu * (m - mu * p),
            curvature=2 * m**2 - 8 * mu * m * p + mu**2 * (8 * p**2 - 2 * v @ v),
        )
        return {harmonics.mean: constant, harmonics.second: second}


def _quadrature(dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """Directions [direction, axis] on the circle or the sphere, and weights that sum to 1."""
    angle = 2 * np.pi * np.arange(_ANGLES) / _ANGLES
    circle = np.column_stack([np.cos(angle), np.sin(angle)])
    if dimension == 2:
        return circle, np.full(_ANGLES, 1 / _ANGLES)
    # The sphere is a stack of circles, at Gauss's heights z. His weights sum to 2.
    z, z_weights = np.polynomial.legendre.leggauss(_ANGLES // 2)
    circles = np.sqrt(1 - z**2)[:, None, None] * circle
    directions = np.column_stack([circles.reshape(-1, 2), z.repeat(_ANGLES)])
    return directions, z_weights.repeat(_ANGLES) / (2 * _ANGLES)


def _sum(terms: Iterable[_Term]) -> Angular:
    """Add up the factors of equal products."""
    total: Angular = {}
    for variables, factor in terms:
        monomial = tuple(sorted(variables))
        total[monomial] = total.get(monomial, 0.0) + factor
    return total


def _product(one: Angular, other: Angular) -> Angular:
    return _sum(
        (monomial + other_monomial, factor * other_factor)
        for monomial, factor in one.items()
        for other_monomial, other_factor in other.items()
    )


def _without_round_off(terms: list[_Term]) -> Polynomial:
    """Add up like terms. Their coefficients are not integers, so they cancel only to round-off."""
    return collect(
        (monomial, np.where(np.abs(coefficient) < _ZERO_COEFFICIENT, 0.0, coefficient))
        for monomial, coefficient in collect(terms).items()
    )
