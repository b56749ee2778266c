"""The warning for a table of rates whose correlations no closure follows well.

If T[m][n] = a_m·xⁿ, as under adhesion and the gap rule, the cells' equilibrium is that of the Ising
model, which the closures describe well. A table far from that form, such as one with a single rate
near zero, holds the cells in particular patterns of several sites. The closures then misjudge how
fast they spread.
"""

from __future__ import annotations

import numpy as np

from hydro.derivation.advice import USE_AUTOMATON
from hydro.derivation.transport import closure_coefficients
from hydro.lattice.grid import WALL, Grid
from hydro.model.problem import Problem

#: The least departure of ln T from the Ising form, and the least |C|/ρ(1 − ρ) in equilibrium, that
#: earn the warning together. They were set on 263 spreading blocks, most with a rate near zero,
#: below the values of those that the pair closure missed by over 0.05.
_UNEVEN = 0.5
_CORRELATED = 0.075
#: A rate of zero counts as this share of the largest.
_NEGLIGIBLE = 1e-3
#: The least range of ρ at one time. In a uniform population, jumps do not change ρ.
_CONTRAST = 0.2


def uneven_rate_warnings(
    problem: Problem, grid: Grid, start: np.ndarray, fields: np.ndarray
) -> list[str]:
    """For the `fields` [t, field, *grid] that were solved from this `start`."""
    if _unevenness(problem.rule.rates) < _UNEVEN or problem.output_times[-1] == problem.start.t:
        return []
    profiles = np.array([state[0][grid.kind != WALL] for state in (start, *fields)])
    if np.ptp(profiles, axis=1).max() < _CONTRAST:
        return []
    rho = np.linspace(profiles.min(), profiles.max(), 40).clip(0.02, 0.98)
    C = closure_coefficients(problem.rule, rho, "pair")[0]
    strength = np.nan_to_num(np.abs(C) / (rho * (1 - rho)))
    if strength.max() < _CORRELATED:
        return []
    return [
        "The rule's rates are so uneven that they hold cells in patterns, most of all near "
        f"ρ = {rho[strength.argmax()]:.1g}. The {problem.closure} closure misjudges how fast such "
        "cells spread, so ρ may be off from the cells' own by 0.02 to 0.1 or more. "
        f"{USE_AUTOMATON}"
    ]


def _unevenness(rates: np.ndarray) -> float:
    """The largest residual of ln T[m][n] = a_m + b·n, fitted by least squares."""
    if not rates.any():
        return 0.0
    # Adhesion's rates fall below any floor and keep their form, so only a zero is raised.
    logs = np.log(np.where(rates > 0, rates / rates.max(), _NEGLIGIBLE))
    logs -= logs.mean(axis=1, keepdims=True)
    n = np.arange(rates.shape[1]) - (rates.shape[1] - 1) / 2
    slope = logs.mean(axis=0) @ n / (n @ n)
    return float(np.abs(logs - slope * n).max())
