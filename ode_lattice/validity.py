"""Judging from a solution of the lattice equations whether its closure can be trusted."""

from __future__ import annotations

import numpy as np

from hydro.derivation.advice import USE_AUTOMATON
from hydro.derivation.transport import DENSITIES, closure_coefficients
from hydro.derivation.uneven_rates import uneven_rate_warnings
from hydro.growth.warning import growth_warnings
from hydro.integration.nodes import Nodes
from hydro.lattice.grid import FREE, Grid
from hydro.model.problem import Problem

#: A pair's probability may be this far below zero before it counts as more than numerical error.
_TOLERANCE = 1e-5
#: The excess of C over equilibrium that earns a warning, for the pair closure and with more
#: clusters, if the rule's rates differ by 100%. On sharp edges, the pair closure's error in ρ was
#: up to four times the excess. The cluster closure finds about twice the C, and errs half as much.
_PAIR_EXCESS = 0.012
_CLUSTER_EXCESS = 0.04


def closure_warnings(
    problem: Problem, nodes: Nodes, start: np.ndarray, fields: np.ndarray, reach: int | None = None
) -> list[str]:
    """The warnings that the `fields` [t, field, *grid], solved from this `start`, have earned.

    `reach` is the cluster closure's largest diameter.
    """
    times = problem.output_times
    states = {t: state[0].ravel() for t, state in zip(times, fields, strict=False)}
    growth = growth_warnings(problem, nodes, start[0].ravel(), states, reach)
    correlated = growth + uneven_rate_warnings(problem, nodes.grid, start, fields)
    # Those two raise C as well, and are then the causes to name.
    correlated = correlated or _jammed_cells(problem, nodes.grid, fields, reach)
    return _unphysical_pairs(problem, nodes.grid, fields) + correlated


def _jammed_cells(problem: Problem, grid: Grid, fields: np.ndarray, reach: int | None) -> list[str]:
    """Where some jumps are far slower than others, a steep edge frays into groups that stay put.

    The sign of it is a C above any that the rule has in equilibrium.
    """
    rates = problem.rule.rates
    if not np.ptp(rates) or not len(fields):
        return []
    contrast = np.ptp(rates) / rates.max()
    C = fields[:, 1:]
    largest = C.max()
    allowed = _CLUSTER_EXCESS if reach and reach > 1 else _PAIR_EXCESS
    if contrast * largest <= allowed:  # as in most runs, which then need no equilibrium
        return []
    in_equilibrium = np.nan_to_num(closure_coefficients(problem.rule, DENSITIES, "pair")[0])
    if contrast * (largest - max(in_equilibrium.max(), 0)) <= allowed:
        return []
    time, _, *site = np.unravel_index(C.argmax(), C.shape)
    when = "In the steady state" if problem.steady else f"At t = {problem.times[time]:g}"
    place = grid.place(int(np.ravel_multi_index(site, grid.kind.shape)))
    return [
        f"{when}, near {place}, neighbours are far more correlated than in equilibrium "
        f"(C = {largest:.2g}), and the rule's rates depend strongly on them. The "
        f"{problem.closure} closure misses much of that, so ρ may be off from the cells' own by a "
        f"few hundredths. {USE_AUTOMATON}"
    ]


def _unphysical_pairs(problem: Problem, grid: Grid, fields: np.ndarray) -> list[str]:
    """Each of a bond's four states has the probability P(one)·P(other) ± C."""
    sites = np.flatnonzero(grid.kind == FREE)
    others = grid.neighbours(sites)[:, : len(grid.lattice.bonds)].T
    for t, state in zip(problem.output_times, fields, strict=False):
        rho = np.append(state[0], 0.0)
        C = state[1:].reshape(len(others), -1)[:, sites]
        a = rho[sites]
        b = rho[others]
        least = np.minimum(
            np.minimum(a * b, (1 - a) * (1 - b)) + C, np.minimum(a * (1 - b), (1 - a) * b) - C
        ).min(axis=0)
        if least.min() < -max(_TOLERANCE, problem.rtol):
            return [
                f"The closure has left the physical range: at t = {t:g}, near "
                f"{grid.place(sites[least.argmin()])}, a pair of sites has the probability "
                f'{least.min():.2g}. Check the result against engine = "ca".'
            ]
    return []
