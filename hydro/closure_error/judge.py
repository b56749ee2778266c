"""The one list of the warnings about a closure, for the PDEs and the lattice equations alike.

A *closure* makes the equations for the density ρ finite by dropping correlations. Mean field drops
all, the pair closure keeps the correlation C of neighbouring sites, and the cluster closure keeps
larger and wider sets of sites. The *lattice equations* hold these site by site, and the PDEs are
their continuum limit. There are five warnings:

- division leaves related cells together, more than the closure can follow;
- uneven rates of jumping hold the cells in patterns of several sites;
- correlated cells settle at another density than that of a reservoir beside them;
- a steep edge jams, and breaks into groups that stay put;
- some state of a pair of sites has a negative probability.
"""

from __future__ import annotations

from hydro.closure_error.correlations import jammed_edge_warnings, unphysical_pair_warnings
from hydro.closure_error.growth_warning import growth_warnings
from hydro.closure_error.reservoir_step import reservoir_step_warnings
from hydro.closure_error.solution import Solution
from hydro.closure_error.uneven_rates import uneven_rate_warnings
from hydro.model.closures import CLOSURES


def judge_closure(solution: Solution, on_bonds: bool, reach: int | None = None) -> list[str]:
    """The warnings that the solution's closure may have taken it far from the cells.

    `on_bonds` says that each C belongs to one bond, as on the lattice. Only then is C judged: that
    of the PDEs is centred on a site, and they warn of a steep edge by their own estimate.

    `reach` is the largest distance between two sites whose correlation the closure keeps: 0 in
    mean field, and 1 for the pair closure. It must be given for the cluster closure alone.
    """
    if reach is None:  # `require_pdes` gives the largest diameter kept for each size of cluster
        reach = max(CLOSURES[solution.problem.closure].require_pdes(), default=0)

    warnings = growth_warnings(solution, reach) + uneven_rate_warnings(solution)
    warnings += reservoir_step_warnings(solution, reach)
    if not on_bonds:
        return warnings
    if not warnings:  # each of those comes with a raised C, and is then the cause to name
        warnings = jammed_edge_warnings(solution, reach)
    return unphysical_pair_warnings(solution) + warnings
