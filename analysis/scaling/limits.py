"""The self-similar limits of an invasion on the cylinder, from the pair closure's PDEs.

Cells spread from a full source at x = 0 along a *cylinder*, a strip that is periodic across, so
that everything depends on x alone. The pair closure keeps the density ρ and the correlations C of
neighbouring sites, and drops all others. `prediction` builds a rule's limits from the functions
here.

With η = x/√t, the density tends to f(η), and the correlation C^l of bond direction l to
h^l(η)·t^(−ξ/2). Distant correlations add g(η)·ln t / t. Since f falls monotonically, everything is
tabulated against the density `RHO`, and η is one more function of it.

At late times C changes slowly, so its own derivatives drop out of its equation, and leave

    0 = source^l(ρ) + Σ_k decay^lk(ρ) C^k + terms in ∇²ρ and (∇ρ)².

Here "source" is the term that makes correlations at a uniform density. If it is not zero, it
outlasts the gradient terms, and C is the local equilibrium, with ξ = 0. If it is zero, C balances
the gradient terms, which fall as 1/t, so that ξ = 2.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.polynomial.polynomial import polyval
from scipy.integrate import cumulative_trapezoid

from hydro.derivation.continuum import CROSS, FIRST, VALUE, continuum_equations
from hydro.derivation.polynomial import for_model
from hydro.errors import SolverError
from hydro.model.model import Model

#: Densities from 1e-9 to 1 − 1e-7, evenly spaced in the logit ln(ρ/(1 − ρ)).
_LOGIT = np.linspace(-21, 16, 3701)
RHO = 1 / (1 + np.exp(-_LOGIT))
#: χ = ρ(1 − ρ), a site's variance. It is also dρ per unit of the logit.
_CHI = RHO * (1 - RHO)

#: The iteration for the profile ends when the flux changes by less than this fraction...
_TOLERANCE = 1e-10
#: ...and is given up after this many rounds.
_ITERATIONS = 200
#: D is fitted by a polynomial of this degree. Its own is the number of contacts that a jump keeps,
#: which is less on every lattice.
_DEGREE = 8

#: A variable of the PDEs is (kind, field, index). The kind is VALUE, a FIRST or second derivative
#: along the bond `index`, or the CROSS product of two gradients. The field 0 is ρ, and k + 1 is
#: C^k.
_RHO_FIELD = 0
_RHO_VARIABLE = (VALUE, _RHO_FIELD, 0)


class Derivative(NamedTuple):
    """The first or second derivative of ρ along a bond."""

    order: int
    bond: int


class GradientTerm(NamedTuple):
    """A term of ∂tC^`direction`: a `coefficient` at each density, times `derivatives` of ρ."""

    direction: int
    coefficient: np.ndarray
    derivatives: list[Derivative]


class CorrelationEquation(NamedTuple):
    """∂tC^l = source[l] + Σ_k decay[l, k] C^k + the gradient terms.

    `source` and `decay` are polynomials: they have a first axis more, for the power of ρ.
    """

    source: np.ndarray
    decay: np.ndarray
    gradient_terms: list[GradientTerm]


class SimilaritySolution(NamedTuple):
    """The limit ρ = f(η). At each density: η, the flux −D f′, and the diffusivity D."""

    eta: np.ndarray
    flux: np.ndarray
    D: np.ndarray

    @property
    def slope(self) -> np.ndarray:
        """f′ at each density."""
        return -self.flux / self.D

    @property
    def curvature(self) -> np.ndarray:
        """f″ at each density, from D f″ + D′ f′² = −η f′/2."""
        dD_drho = np.gradient(self.D, _LOGIT, edge_order=2) / _CHI
        return -(self.eta * self.slope / 2 + dD_drho * self.slope**2) / self.D


def correlation_equation(model: Model) -> CorrelationEquation:
    """Sort the terms of the pair closure's PDEs for C.

    Terms that hold both C and a derivative are left out, since they fall faster by 1/t. So are
    cross products of gradients, which vanish on the cylinder.
    """
    directions = len(model.lattice.bonds)
    # A jump involves two sites and their 2 × directions contacts each, which bounds ρ's power.
    powers = 4 * directions + 4
    source = np.zeros((powers, directions))
    decay = np.zeros((powers, directions, directions))
    gradient_terms = []
    # There is a polynomial for the rate of change of each field, ρ first. `for_model` puts in the
    # rule's rates, and gives {monomial: number}, where a monomial is a tuple of variables.
    _, *equations_of_C = continuum_equations(model.mechanism, "pair").expanded
    for direction, polynomial in enumerate(equations_of_C):
        for monomial, coefficient in for_model(polynomial, model).items():
            factors = [variable for variable in monomial if variable != _RHO_VARIABLE]
            power = len(monomial) - len(factors)
            kinds = [kind for kind, _, _ in factors]
            fields = [field for _, field, _ in factors]
            if not factors:
                source[power, direction] += coefficient
            elif kinds == [VALUE]:  # a single C^k, whose field number is k + 1
                decay[power, direction, fields[0] - 1] += coefficient
            elif CROSS not in kinds and set(fields) == {_RHO_FIELD}:
                derivatives = [
                    Derivative(1 if kind == FIRST else 2, bond) for kind, _, bond in factors
                ]
                term = GradientTerm(direction, coefficient * RHO**power, derivatives)
                gradient_terms.append(term)
    return CorrelationEquation(source, decay, gradient_terms)


def similarity_solution(D: np.ndarray) -> SimilaritySolution:
    """Solve (D f′)′ = −η f′/2 with f(0) = 1 and f(∞) = 0, given D at each density.

    With ρ as the variable and the flux F = −D f′, this is η = ∫_ρ^1 D/F dρ and F = ½ ∫_0^ρ η dρ.
    The two are iterated until they agree. This form has no infinite domain, and holds the sharp
    front of a rule with D(0) = 0. A negative D, which is round-off, counts as zero here.
    """
    positive_D = D.clip(min=0)
    flux = np.sqrt(positive_D.max()) * RHO * (2 - RHO) / 2  # a first guess: a straight profile
    for _ in range(_ITERATIONS):
        eta = _integral_to_one(positive_D / flux)
        new_flux = _integral_from_zero(eta) / 2
        if np.abs(new_flux / flux - 1).max() < _TOLERANCE:
            return SimilaritySolution(eta, new_flux, D)
        # Too large a flux gives too small a one, and so on for ever. Their geometric mean settles.
        flux = np.sqrt(flux * new_flux)
    raise SolverError("The limiting profile did not converge. Solve the PDE to a late time.")


def _integral_from_zero(values: np.ndarray) -> np.ndarray:
    """∫_0^ρ at each density. Below the first, the integrand is taken as constant."""
    return cumulative_trapezoid(values * _CHI, _LOGIT, initial=0) + values[0] * RHO[0]


def _integral_to_one(values: np.ndarray) -> np.ndarray:
    """∫_ρ^1 at each density. Above the last, the integrand is taken as constant."""
    downwards = cumulative_trapezoid((values * _CHI)[::-1], _LOGIT[::-1], initial=0)
    return -downwards[::-1] + values[-1] * (1 - RHO[-1])


def local_equilibrium(equation: CorrelationEquation) -> np.ndarray:
    """h of a rule with a source: C without gradients, as [direction, density]."""
    return _balance(equation, polyval(RHO, equation.source))


def gradient_response(
    equation: CorrelationEquation, profile: SimilaritySolution, bond_x: np.ndarray
) -> np.ndarray:
    """h of a rule without a source: t·C, as [direction, density].

    `bond_x` is each bond's component along the cylinder's axis, in lattice steps.
    """
    derivative_of_f = {1: profile.slope, 2: profile.curvature}
    gain = np.zeros((len(bond_x), len(RHO)))
    for term in equation.gradient_terms:
        value = term.coefficient
        for order, bond in term.derivatives:
            value = value * derivative_of_f[order] * bond_x[bond] ** order
        gain[term.direction] += value
    return _balance(equation, gain)


def _balance(equation: CorrelationEquation, gain: np.ndarray) -> np.ndarray:
    """The C that solves decay·C + gain = 0. Both are [direction, density]."""
    matrices = polyval(RHO, equation.decay).transpose(2, 0, 1)  # [density, l, k]
    columns = gain.T[:, :, None]  # [density, l, 1]
    C = -(np.linalg.pinv(matrices) @ columns)
    return C[:, :, 0].T


def log_coefficient(profile: SimilaritySolution, area: float) -> np.ndarray:
    """g = a·[(D′χ f′)′ − 2 D f′²] / 8πD at each density, with χ = ρ(1 − ρ) and a a site's `area`.

    In fluctuating hydrodynamics the bracket over t is a source of pairs at zero separation. They
    drift apart with diffusivity 2D, and in a plane those still close add up to ln t / 8πD.
    """
    D = profile.D
    # Without adhesion D is a polynomial, and differences would drown in round-off at both ends.
    polynomial = Chebyshev.fit(RHO, D, _DEGREE, domain=(0, 1))
    dD = polynomial.deriv()(RHO)
    d_chi_dD = polynomial.deriv(2)(RHO) * _CHI + dD * (1 - 2 * RHO)  # d(χD′)/dρ
    pair_source = dD * _CHI * profile.curvature + (d_chi_dD - 2 * D) * profile.slope**2
    return area * pair_source / (8 * np.pi * D)
