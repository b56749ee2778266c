"""The warning for a table of rates whose correlations no closure follows well.

T[m][n] is the rate of a jump in which a cell keeps contact with m neighbouring cells and loses
contact with n. A rule with such a table is a *contact rule*. A *closure* gives equations for the
density ρ by dropping the higher correlations. The pair closure keeps only C, that of neighbours.

If T[m][n] = a_m·xⁿ, as under adhesion and the gap rule, the cells' equilibrium is that of the Ising
model, which the closures describe well. A table far from that form, such as one with a single rate
near zero, holds the cells in particular patterns of several sites. The closures then misjudge how
fast they spread.
"""

from __future__ import annotations

import numpy as np

from hydro.closure_error.solution import Solution
from hydro.derivation.advice import USE_AUTOMATON
from hydro.derivation.long_waves import equilibrium
from hydro.lattice.grid import WALL
from hydro.model.contact_rule import as_contact_rule, why_not_contact_rule

# The warning needs both of the next two. They were set on 263 runs of a spreading block of cells,
# most with a rate near zero. They lie below the values of the runs in which the pair closure
# missed ρ by over 0.05.
#: The least departure of ln T from the Ising form.
_UNEVEN = 0.5
#: The least |C|/ρ(1 − ρ) in equilibrium.
_CORRELATED = 0.075

#: A rate of zero counts as this share of the largest.
_NEGLIGIBLE = 1e-3
#: The least range of ρ at one time. In a uniform population, jumps do not change ρ.
_LEAST_RANGE = 0.2
#: The equilibrium is sampled at so many densities, which span those of the solution.
_SAMPLES = 40
#: They stay this far from 0 and 1, where ρ(1 − ρ) vanishes.
_FROM_THE_ENDS = 0.02


def uneven_rate_warnings(solution: Solution) -> list[str]:
    """Warn if the rates are uneven, the cells spread, and their equilibrium is well correlated.

    The thresholds were tuned for tables T[m][n], so no other form of rule is judged.
    """
    problem = solution.problem
    model = problem.model
    if why_not_contact_rule(model) or problem.output_times[-1] == problem.start.t:
        return []
    if _unevenness(as_contact_rule(model).T) < _UNEVEN:
        return []

    not_wall = solution.nodes.grid.kind.ravel() != WALL
    states = [solution.start, *solution.states]
    profiles = np.array([solution.rho_at_sites(state)[not_wall] for state in states])
    if np.ptp(profiles, axis=1).max() < _LEAST_RANGE:
        return []

    rho = np.linspace(profiles.min(), profiles.max(), _SAMPLES)
    rho = rho.clip(_FROM_THE_ENDS, 1 - _FROM_THE_ENDS)
    C_eq = equilibrium(model, rho, "pair").C[0]  # of two sites one step apart
    correlation = np.nan_to_num(np.abs(C_eq) / (rho * (1 - rho)))
    if correlation.max() < _CORRELATED:
        return []
    return [
        "The rule's rates are so uneven that they hold cells in patterns, most of all near "
        f"ρ = {rho[correlation.argmax()]:.1g}. The {problem.closure} closure misjudges how fast "
        "such cells spread, so ρ may be off from the cells' own by 0.02 to 0.1 or more. "
        f"{USE_AUTOMATON}"
    ]


def _unevenness(T: np.ndarray) -> float:
    """The largest residual of ln T[m][n] = ln a_m + n·ln x, fitted by least squares."""
    if not T.any():
        return 0.0
    # Only a rate of zero is raised to give it a logarithm. A floor under all rates would spoil the
    # Ising form of strong adhesion, whose rates can be arbitrarily small.
    logs = np.log(np.where(T > 0, T / T.max(), _NEGLIGIBLE))
    # With each row and n taken about their means, the a_m drop out, and one slope is left to fit.
    logs -= logs.mean(axis=1, keepdims=True)
    n = np.arange(T.shape[1], dtype=float)
    n -= n.mean()
    slope = logs.mean(axis=0) @ n / (n @ n)
    return float(np.abs(logs - slope * n).max())
