"""The density at which interacting cells settle beside a reservoir that is partly full.

A *reservoir* holds the density ρ_r, and its sites are independent, so that the correlation C of
neighbours is 0 there. A step or two away, C has reached the equilibrium value C_eq(ρ) of the rule.
The current has terms in ∇C as well as in ∇ρ (`hydro.derivation.long_waves`), so where no cells
flow, that rise of C is balanced by a step in ρ:

    ∫ (mean_field + Σ_j per_C_j C_j) dρ + Σ_j ∫ per_gradient_j dC_j = 0.

Here j runs over the classes of equal bonds. As in the PDEs' scheme, the integrals run along the
straight line from (ρ_r, 0) to (ρ, C_eq(ρ)). Adhesive cells settle above ρ_r. Their step on the
lattice is about as large or smaller, so this one serves to bound the densities that a solution may
reach.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.polynomial import Polynomial as Series
from numpy.polynomial.legendre import leggauss

from hydro.derivation.long_waves import equilibrium, long_waves
from hydro.derivation.polynomial import evaluate_coefficients
from hydro.model.model import Model

#: The densities that are tried, from the reservoir's to 0 or to 1.
_TRIALS = 1001
#: Gauss's rule with so many points is exact up to degree 15, above that of any lattice's current.
_POINTS = 8
#: A current is round-off below this share of the fastest jump's rate.
_ROUND_OFF = 1e-11


@lru_cache(maxsize=64)
def settled_density(model: Model, reservoir: float) -> float:
    """Under the pair closure: the nearest density to the `reservoir`'s at which no cells flow."""
    if reservoir in (0, 1) or not model.interacting:
        return reservoir  # C_eq is 0
    (current,) = _current(model, reservoir, np.array([reservoir]))
    if abs(current) <= _ROUND_OFF * model.fastest_jump:
        return reservoir
    rho = np.linspace(reservoir, 1.0 if current > 0 else 0.0, _TRIALS)
    has_stopped = _current(model, reservoir, rho) * current <= 0
    return float(rho[has_stopped.argmax()] if has_stopped.any() else rho[-1])


def _current(model: Model, reservoir: float, rho: np.ndarray) -> np.ndarray:
    """Out of the reservoir, into a population in equilibrium at each density `rho`."""
    waves = long_waves(model.mechanism, "pair", lambda c: Series(evaluate_coefficients(c, model)))
    C_eq = np.nan_to_num(equilibrium(model, rho, "pair").C, posinf=0.0, neginf=0.0)
    points, weights = leggauss(_POINTS)
    share = (points[:, None] + 1) / 2  # of the way along the line
    step = rho - reservoir
    on_line = reservoir + share * step  # [point, density]
    integrand = waves.mean_field(on_line) * step
    for C, per_C, per_gradient in zip(C_eq, waves.per_C, waves.per_gradient, strict=True):
        integrand += per_C(on_line) * share * C * step + per_gradient(on_line) * C
    return np.asarray(-weights @ integrand / 2)
