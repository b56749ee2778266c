"""The warnings that the PDEs' grid is too coarse for a solution, or so fine that it oscillates.

The *spacing* is the grid's step, in lattice steps, so at spacing 1 no finer grid is advised. A
*node* is a free site of the grid that carries unknowns, and its *contacts* are its neighbours. A
*reservoir* is a source or sink, whose density ρ is fixed. On a coarse grid its boundary lies
between two grid points, and the edge from a node is *cut* to end there. A `Mask` is a geometry that
is drawn site by site.
"""

from __future__ import annotations

import numpy as np

from hydro.closure_error.solution import Solution
from hydro.closure_error.wording import when_and_where
from hydro.lattice.grid import FREE, WALL, Grid
from hydro.model.geometry import Mask
from hydro.model.problem import Problem
from hydro.pde.spacing import fine_features

#: The change of ρ over one coarse grid step that earns a warning.
_UNRESOLVED = 0.1
#: An edge that a reservoir cuts may be longer than a grid step, by up to this factor.
_LONGEST_CUT_EDGE = 1.5
#: A spacing earns a warning if it is over so many times what a feature of the solution needs.
_TOO_COARSE = 1.5
#: The least height of an oscillation, a maximum of ρ next to a minimum, that earns a warning.
_OSCILLATION = 1e-3
#: A node is a maximum if ρ falls from it over so many times as far as it rises; a minimum likewise.
_ONE_SIDED = 10


def resolution_warnings(solution: Solution) -> list[str]:
    """Those that the solution's ρ earns, then those that the spacing earns whatever ρ is."""
    return _roughness(solution) + _coarse_spacing(solution.problem, solution.nodes.grid)


def _coarse_spacing(problem: Problem, grid: Grid) -> list[str]:
    """Warn of a spacing that is too coarse for a mask, or for a narrow feature of the solution.

    The features are foreseen from the problem: the foot of a front, the speed of a growing front,
    and the layer beside a source in which its cells die.
    """
    warnings = []
    for feature in fine_features(problem):
        needed = max(1.0, feature.spacing)
        if grid.spacing > _TOO_COARSE * needed:
            warnings.append(
                f"spacing = {grid.spacing:g} is too coarse for {feature.name}. Use at most "
                f"{needed:.2g}."
            )
    if isinstance(problem.geometry, Mask) and grid.spacing > 1:
        warnings.append(
            f"At spacing {grid.spacing:g}, the mask's walls and edges are placed to within "
            "a grid step only. Check the result at a smaller spacing."
        )
    return warnings


def _roughness(solution: Solution) -> list[str]:
    """Warn of the last time at which ρ is too steep for the grid, and the last that it oscillates.

    `sites` are those of the nodes. `around` and `rises` are [contact, node]: each neighbour's site,
    and how much higher ρ is there, per grid step.
    """
    grid = solution.nodes.grid
    sites = solution.nodes.own
    around = grid.neighbours(sites).T
    kind = np.append(grid.kind, WALL)[around]  # the index −1, beyond the grid, reads as wall
    around = np.where(kind == WALL, sites, around)  # so that ρ does not change towards a wall
    # An edge to a reservoir is taken at its longest, so that its slope is not overstated.
    per_step = np.where(kind == FREE, 1.0, 1 / _LONGEST_CUT_EDGE)

    steepness: list[str] = []
    oscillation: list[str] = []
    for t in reversed(solution.later_times):
        rho = solution.rho_at_sites(solution.by_time[t])
        rises = (rho[around] - rho[sites]) * per_step
        if grid.spacing > 1 and not steepness:
            steepness = _steepness(t, grid, sites, rises)
        if not oscillation:
            oscillation = _oscillation(t, grid, sites, around, rises)
    return steepness + oscillation


def _steepness(t: float, grid: Grid, sites: np.ndarray, rises: np.ndarray) -> list[str]:
    change = np.abs(rises).max(axis=0)
    if change.max() <= _UNRESOLVED:
        return []
    return [
        f"{when_and_where(t, grid, sites[change.argmax()])}, ρ changes by {change.max():.2g} "
        f"in one grid step. The front is too steep for spacing = {grid.spacing:g}: use a smaller "
        "one."
    ]


def _oscillation(
    t: float, grid: Grid, sites: np.ndarray, around: np.ndarray, rises: np.ndarray
) -> list[str]:
    """Warn of the highest of the maxima of ρ that lie next to a minimum."""
    up = rises.max(axis=0)
    down = -rises.min(axis=0)
    maxima = np.flatnonzero((down > _OSCILLATION) & (up < down / _ONE_SIDED))
    if not maxima.size:
        return []
    sites_of_minima = sites[(up > _OSCILLATION) & (down < up / _ONE_SIDED)]
    beside_minimum = maxima[np.isin(around[:, maxima], sites_of_minima).any(axis=0)]
    if not beside_minimum.size:
        return []
    highest = beside_minimum[down[beside_minimum].argmax()]
    return [
        f"{when_and_where(t, grid, sites[highest])}, ρ goes up and down from node to node. The "
        'PDEs do not describe waves so short: use a larger spacing, or engine = "ode".'
    ]
