"""Judging from a solution whether its grid, and the continuum itself, can be trusted."""

from __future__ import annotations

import numpy as np

from hydro.lattice.grid import FREE, WALL, Grid
from hydro.model.geometry import Mask
from hydro.model.problem import Problem

#: Changes of ρ over one lattice step, and over one coarse grid step, that earn a warning.
STEEP, UNRESOLVED = 0.15, 0.1
#: The least height of a ripple, a maximum of ρ next to a minimum, that earns one.
RIPPLE = 1e-3


def cautions(problem: Problem, grid: Grid, sites: np.ndarray, fields: np.ndarray) -> list[str]:
    """Warn of the last output time at which ρ is too steep or ripples, at these free sites."""
    around = grid.neighbours(sites).T
    kind = np.append(grid.kind, WALL)[around]
    around = np.where(kind == WALL, sites, around)
    # An edge that a reservoir cuts may be longer than a grid step, by half.
    scale = np.where(kind == FREE, 1.0, 1 / 1.5)
    steep = ripple = None
    for t, state in reversed(list(zip(problem.output_times, fields, strict=False))):
        if t > problem.start.t and sites.size and not (steep and ripple):
            rho = state[0].ravel()
            rises = (rho[around] - rho[sites]) * scale
            steep = steep or _steepness(t, grid, sites, np.abs(rises).max(axis=0))
            ripple = ripple or _ripple(t, grid, sites, around, rises)
    found = [caution for caution in (steep, ripple) if caution]
    if isinstance(problem.geometry, Mask) and grid.spacing > 1:
        found.append(
            f"At spacing {grid.spacing:g}, the mask's walls and edges are placed to within "
            "a grid step only. Check the result at a smaller spacing."
        )
    return found


def _steepness(t: float, grid: Grid, sites: np.ndarray, rises: np.ndarray) -> str | None:
    if rises.max() <= (STEEP if grid.spacing == 1 else UNRESOLVED):
        return None
    seen = f"At t = {t:g}, near {grid.place(sites[rises.argmax()])}, ρ changes by {rises.max():.2g}"
    if grid.spacing == 1:
        return (
            f"{seen} in one lattice step. The front is too steep for the continuum: check it "
            'against the lattice, with engine = "ode".'
        )
    return (
        f"{seen} in one grid step. The front is too steep for spacing = {grid.spacing:g}: "
        "use a smaller one."
    )


def _ripple(
    t: float, grid: Grid, sites: np.ndarray, around: np.ndarray, rises: np.ndarray
) -> str | None:
    up, down = rises.max(axis=0), -rises.min(axis=0)
    peaks = np.flatnonzero((down > RIPPLE) & (up < down / 10))
    troughs = sites[(up > RIPPLE) & (down < up / 10)]
    peaks = peaks[np.isin(around[:, peaks], troughs).any(axis=0)]
    if not peaks.size:
        return None
    return (
        f"At t = {t:g}, near {grid.place(sites[peaks[down[peaks].argmax()]])}, ρ goes up and down "
        "from node to node. The PDEs do not describe waves so short: use a larger spacing, or "
        'engine = "ode".'
    )
