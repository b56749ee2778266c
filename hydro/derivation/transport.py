"""Long waves: the correlation at local equilibrium, and the diffusivity that follows."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial as Series
from numpy.typing import ArrayLike

from hydro.derivation.closure import CLOSURES
from hydro.derivation.continuum import VALUE, equations
from hydro.derivation.polynomial import DIVISION, RATES, Polynomial, evaluate_coefficients
from hydro.model.rule import Rule
from hydro.validation import choice

_POWERS = 10


class Isotropic(NamedTuple):
    """Polynomials in ρ that describe the jumps when C⁰ = C¹ = C² = C.

    Without gradients, ∂tC = source + decay·C. The current is −(bare + coupling·C) ∇ρ − drag ∇C.
    """

    source: Any
    decay: Any
    bare: Any
    coupling: Any
    drag: Any

    def diffusivity(self, C: Any, slope: Any) -> Any:
        """D(ρ), given C(ρ) and dC/dρ."""
        return self.bare + self.coupling * C + self.drag * slope


def isotropic(closure: str, convert: Callable[[np.ndarray], Any]) -> Isotropic:
    """`convert` makes a polynomial in ρ of exact coefficients [power of ρ, rate]."""
    source, decay, bare, coupling, drag = _exact(closure)
    # Σ_l ∇_l² = (3/2) Δ, and the sums above hold three equal directions.
    return Isotropic(
        convert(source), convert(decay), *(convert(part) / 2 for part in (bare, coupling, drag))
    )


@cache
def _exact(closure: str) -> Isotropic:
    derived = equations(closure)
    source, decay = _by_power(derived.local[1:2])
    bare, coupling = _by_power([along[0] for along in derived.flux])
    drag, _ = _by_power([K for along in derived.flux for K in along[1:]])
    return Isotropic(source, decay, bare, coupling, drag)


def _by_power(polynomials: list[Polynomial]) -> np.ndarray:
    """The terms without derivatives, as [power of C, power of ρ, rate]."""
    total = np.zeros((2, _POWERS, RATES), dtype=np.int64)
    for polynomial in polynomials:
        for monomial, c in polynomial.items():
            if all(kind == VALUE for kind, _, _ in monomial):
                power = monomial.count((VALUE, 0, 0))
                total[len(monomial) - power, power, :DIVISION] += c[:DIVISION]
    return total


def _long_waves(rule: Rule, rho: ArrayLike, closure: str) -> tuple[np.ndarray, ...]:
    """C, D and the rate at which C grows away from equilibrium."""
    closure = choice("closure", closure, CLOSURES)
    series = isotropic(closure, lambda exact: Series(evaluate_coefficients(exact, rule)))
    rho = np.asarray(rho, dtype=float)
    at = Isotropic(*(part(rho) for part in series))
    source, decay = series.source, series.decay
    C = slope = np.zeros_like(rho)
    if source.coef.any():
        while source.coef[0] == 0 and decay.coef[0] == 0:  # a common factor ρ
            source, decay = Series(source.coef[1:]), Series(decay.coef[1:])
        with np.errstate(divide="ignore", invalid="ignore"):
            C = -source(rho) / decay(rho)
            slope = -(source.deriv()(rho) + C * decay.deriv()(rho)) / decay(rho)
    with np.errstate(invalid="ignore"):
        return C + 0.0, at.diffusivity(C, slope), at.decay


def equilibrium_correlation(rule: Rule, rho: ArrayLike) -> np.ndarray:
    """The C at which a uniform population of density ρ settles under the pair closure."""
    return _long_waves(rule, rho, "pair")[0]


def diffusivity(rule: Rule, rho: ArrayLike, closure: str = "pair") -> np.ndarray:
    """D(ρ) in lattice steps² per attempt, with C at local equilibrium. Exclusion has 1/4."""
    return _long_waves(rule, rho, closure)[1]


def instability(rule: Rule, closure: str, low: float = 0.0, high: float = 1.0) -> str | None:
    """Says where uniform densities between `low` and `high` are unstable, if anywhere."""
    rho = np.linspace(low, high, 2001)
    _, D, growth = _long_waves(rule, rho, closure)
    noise = 1e-11 * rule.rates.max()

    def where(wrong: np.ndarray) -> str:
        first, last = (f"{value:.3g}" for value in rho[wrong][[0, -1]])
        return f"at ρ = {first}" if first == last else f"for ρ from {first} to {last}"

    if (negative := -noise > D).any():
        worst = np.nanargmin(D)
        return (
            f"The rule {rule} has a negative diffusivity {where(negative)} under the {closure} "
            f"closure (D = {D[worst]:.3g} at ρ = {rho[worst]:.3g})"
        )
    if (growing := growth > noise).any():
        return f"With the rule {rule}, correlations have no stable equilibrium {where(growing)}"
    return None
