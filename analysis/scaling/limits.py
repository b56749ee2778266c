"""The self-similar limits f, g and h on the cylinder, as functions of the density."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.polynomial.polynomial import polyval
from scipy.integrate import cumulative_trapezoid

from hydro.derivation.continuum import CROSS, FIRST, SECOND, VALUE, equations
from hydro.derivation.polynomial import for_rule
from hydro.errors import SolverError
from hydro.model.rule import Rule

#: Densities from 1e-9 to 1 − 1e-7, evenly spaced in ln(ρ/(1 − ρ)).
_LOGIT = np.linspace(-21, 16, 3701)
RHO = 1 / (1 + np.exp(-_LOGIT))
_ITERATIONS = 200
#: D's degree is the number of contacts that a jump keeps, which is less on every lattice.
_DEGREE = 8


def correlation_terms(rule: Rule) -> tuple[np.ndarray, np.ndarray, list]:
    """∂tC^l = source[l] + Σ_k decay[l, k] C^k + the drives, leaving out derivatives of C.

    The first axis of `source` and `decay` is the power of ρ. A drive is (l, its value over the
    densities, the derivatives of ρ that multiply it).
    """
    count = len(rule.lattice.bonds)
    source = np.zeros((4 * count + 4, count))
    decay = np.zeros((4 * count + 4, count, count))
    drives = []
    for d, polynomial in enumerate(equations("pair", rule.lattice).expanded[1:]):
        for monomial, c in for_rule(polynomial, rule).items():
            others = [variable for variable in monomial if variable != (VALUE, 0, 0)]
            power = len(monomial) - len(others)
            if not others:
                source[power, d] += c
            elif len(others) == 1 and others[0][0] == VALUE:
                decay[power, d, others[0][1] - 1] += c
            elif all(kind != CROSS and u == 0 for kind, u, _ in others):
                drives.append((d, c * RHO**power, others))
    return source, decay, drives


def balance(decay: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """The C [direction, density] whose decay makes up for this `gain`."""
    return -(np.linalg.pinv(polyval(RHO, decay).transpose(2, 0, 1)) @ gain.T[..., None])[..., 0].T


def similarity(D: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """η and the flux F = −D f′ at each density, from (D f′)′ = −η f′/2, f(0) = 1, f(∞) = 0.

    With ρ as the variable, η = ∫_ρ^1 D/F dρ and F = ½ ∫_0^ρ η dρ. This form has no infinite
    domain, and holds the sharp front of a rule with D(0) = 0.
    """
    measure = RHO * (1 - RHO)  # dρ per unit of the logit
    flux = np.sqrt(D.max()) * RHO * (2 - RHO) / 2
    for _ in range(_ITERATIONS):
        eta = -cumulative_trapezoid((D / flux * measure)[::-1], _LOGIT[::-1], initial=0)[::-1]
        eta += D[-1] / flux[-1] * (1 - RHO[-1])
        new = (cumulative_trapezoid(eta * measure, _LOGIT, initial=0) + eta[0] * RHO[0]) / 2
        if np.abs(new / flux - 1).max() < 1e-10:
            return eta, new
        flux = np.sqrt(flux * new)  # the plain iteration would swap too large and too small
    raise SolverError("The limiting profile did not converge. Solve the PDE to a late time.")


def drive(
    drives: list, along_x: np.ndarray, eta: np.ndarray, flux: np.ndarray, D: np.ndarray
) -> np.ndarray:
    """t times the terms in f″ and f′², as [direction, density]. `along_x` is each bond's x."""
    slope, bend = _derivatives(eta, flux, D)
    derivative = {FIRST: (slope, 1), SECOND: (bend, 2)}
    total = np.zeros((len(along_x), len(RHO)))
    for d, term, others in drives:
        for kind, _, bond in others:
            value, order = derivative[kind]
            term = term * value * along_x[bond] ** order
        total[d] += term
    return total


def log_coefficient(eta: np.ndarray, flux: np.ndarray, D: np.ndarray, area: float) -> np.ndarray:
    """g = a·[(D′χ f′)′ − 2 D f′²] / 8πD at each density, with χ = ρ(1 − ρ) and a a site's `area`.

    In fluctuating hydrodynamics the bracket over t is a source of pairs at zero separation. They
    drift apart with diffusivity 2D, and in a plane those still close add up to ln t / 8πD.
    """
    slope, bend = _derivatives(eta, flux, D)
    # Without adhesion D is a polynomial, and differences would drown in round-off at both ends.
    polynomial = Chebyshev.fit(RHO, D, _DEGREE, domain=(0, 1))
    rise = polynomial.deriv()(RHO)
    chi = RHO * (1 - RHO)
    change = polynomial.deriv(2)(RHO) * chi + rise * (1 - 2 * RHO)
    return area * (rise * chi * bend + (change - 2 * D) * slope**2) / (8 * np.pi * D)


def _derivatives(eta: np.ndarray, flux: np.ndarray, D: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """f′ and f″ at each density."""
    slope = -flux / D
    rise = np.gradient(D, _LOGIT, edge_order=2) / (RHO * (1 - RHO))
    return slope, -(eta * slope / 2 + rise * slope**2) / D
