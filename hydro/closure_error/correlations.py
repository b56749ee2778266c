"""Two signs of a failing closure that show in the C of the lattice's bonds.

C is the covariance of the occupations of two neighbouring sites, and ρ is the mean occupation. A
*closure* gives equations for them by dropping higher correlations. The pair closure keeps only C,
and the cluster closure keeps larger and wider sets of sites too. A state is an array
[field, *grid]. Its `moments` are the C of the bond from each site in each direction.
"""

from __future__ import annotations

import numpy as np

from hydro.closure_error.solution import Solution
from hydro.closure_error.wording import when_and_where
from hydro.derivation.advice import USE_AUTOMATON
from hydro.derivation.long_waves import equilibrium
from hydro.derivation.transport import DENSITIES
from hydro.lattice.fields import reported_fields
from hydro.lattice.grid import FREE

#: A pair's probability may be this far below zero before it counts as more than numerical error.
_TOLERANCE = 1e-5
#: The excess of C over equilibrium that earns the pair closure a warning, if the rule's rates
#: differ by 100%. On sharp edges, its error in ρ was up to four times the excess.
_PAIR_EXCESS = 0.012
#: The same with more clusters, which find about twice the C, and err half as much.
_CLUSTER_EXCESS = 0.04


def jammed_edge_warnings(solution: Solution, reach: int) -> list[str]:
    """Where some jumps are far slower than others, a steep edge breaks into groups that stay put.

    The sign of it is a C above any that the rule has in equilibrium, in a uniform population of any
    density. The excess matters in proportion to the `contrast`, by which neighbours can slow a
    jump: 1 less the slowest rate over the fastest. `reach` is the largest distance between two
    sites whose correlation the closure keeps, which is 1 for the pair closure.
    """
    problem = solution.problem
    contrast = problem.model.jump_contrast
    if contrast == 0 or len(solution.states) == 0:
        return []
    allowed = _CLUSTER_EXCESS if reach > 1 else _PAIR_EXCESS
    C = solution.states[:, reported_fields(problem.lattice).moments]  # [t, bond, *grid]
    largest = C.max()
    if contrast * largest <= allowed:  # as in most runs, which then need no equilibrium
        return []
    C_eq = np.nan_to_num(equilibrium(problem.model, DENSITIES, "pair").C[0])
    excess = largest - max(C_eq.max(), 0)
    if contrast * excess <= allowed:
        return []

    grid = solution.nodes.grid
    time, _, site = np.unravel_index(C.argmax(), (*C.shape[:2], grid.kind.size))
    return [
        f"{when_and_where(problem.output_times[time], grid, int(site))}, neighbours are far more "
        f"correlated than in equilibrium (C = {largest:.2g}), and the rule's rates depend strongly "
        f"on them. The {problem.closure} closure misses much of that, so ρ may be off from the "
        f"cells' own by a few hundredths. {USE_AUTOMATON}"
    ]


def unphysical_pair_warnings(solution: Solution) -> list[str]:
    """Warn of the first time at which some state of a bond has a negative probability."""
    problem = solution.problem
    grid = solution.nodes.grid
    moments = reported_fields(grid.lattice).moments
    bond_count = len(grid.lattice.bonds)
    sites = np.flatnonzero(grid.kind == FREE)
    other_ends = grid.neighbours(sites)[:, :bond_count].T  # [bond, site]; −1 beyond the grid

    for t, state in solution.by_time.items():
        rho = np.append(solution.rho_at_sites(state), 0.0)  # the index −1 reads as empty
        C = state[moments].reshape(bond_count, -1)[:, sites]
        least = _least_probability(rho[sites], rho[other_ends], C).min(axis=0)
        if least.min() < -max(_TOLERANCE, problem.rtol):
            when = "in the steady state" if problem.steady else f"at t = {t:g}"
            return [
                f"The closure has left the physical range: {when}, near "
                f"{grid.place(sites[least.argmin()])}, a pair of sites has the probability "
                f'{least.min():.2g}. Check the result against engine = "ca".'
            ]
    return []


def _least_probability(rho_a: np.ndarray, rho_b: np.ndarray, C: np.ndarray) -> np.ndarray:
    """The probability of the rarest of a bond's four states, from ρ at its two ends.

    Each has the probability that it would have for independent sites, plus C if both are full or
    both empty, and minus C otherwise.
    """
    alike = np.minimum(rho_a * rho_b, (1 - rho_a) * (1 - rho_b)) + C
    unlike = np.minimum(rho_a * (1 - rho_b), (1 - rho_a) * rho_b) - C
    return np.minimum(alike, unlike)
