"""Judging from a solution whether its grid, the continuum and the closure can be trusted."""

from __future__ import annotations

import numpy as np

from hydro.derivation.uneven_rates import uneven_rate_warnings
from hydro.growth.warning import growth_warnings, spaced_times
from hydro.integration.nodes import Nodes
from hydro.lattice.grid import FREE, SINK, SOURCE, WALL, Grid
from hydro.lattice.lattice import Lattice
from hydro.model.geometry import Cylinder, Geometry, Mask
from hydro.model.problem import Problem
from hydro.pde.defect import Defect
from hydro.pde.spacing import fine_features

#: The estimated error in ρ that earns a warning. The true error is up to twice the estimate.
TOLERANCE = 0.008
#: The lattice steps beside a reservoir or a cylinder's closed end in which the PDEs are never
#: right, and are not judged.
MARGIN = 3
#: The change of ρ over one coarse grid step that earns a warning.
UNRESOLVED = 0.1
#: The least height of a ripple, a maximum of ρ next to a minimum, that earns one.
RIPPLE = 1e-3
#: A growing front that errs in shape errs in speed: it drifts by this share of the former for
#: each e-folding of the population. Measured for gap p = 0.7 to 1, where it is 0.03 to 0.13.
_DRIFT = 0.1
#: Of many output times, those are judged whose ages differ by this factor.
AGES_APART = 3.0

_STUCK = "cells leave a source or a sharp edge of the start at another pace on the lattice"
_DAUGHTERS = "on the lattice, cells beside a wall divide less often"
_WALLS = "walls change the jumps of the cells beside them, which the PDEs leave out"
_STEEP = "the front is too steep for the continuum"
_RESERVOIR = f"{_STEEP} at a reservoir, which cells leave or enter at another rate on the lattice"


def grid_warnings(
    problem: Problem, nodes: Nodes, start: np.ndarray, fields: np.ndarray
) -> list[str]:
    """The warnings that the `fields` [t, field, *grid], solved from this `start`, have earned."""
    grid = nodes.grid
    times = zip(problem.output_times, fields, strict=False)
    states = {t: state[0].ravel() for t, state in times if t > problem.start.t}
    if not states or not nodes.size:
        return []
    found = [
        continuum_warning(problem, nodes, start[0].ravel(), states),
        *_roughness(grid, nodes.own, states),
    ]
    found += [
        f"spacing = {grid.spacing:g} is too coarse for {feature.name}. Use at most "
        f"{max(1.0, feature.spacing):.2g}."
        for feature in fine_features(problem)
        if grid.spacing > 1.5 * max(1.0, feature.spacing)
    ]
    if isinstance(problem.geometry, Mask) and grid.spacing > 1:
        found.append(
            f"At spacing {grid.spacing:g}, the mask's walls and edges are placed to within "
            "a grid step only. Check the result at a smaller spacing."
        )
    found += growth_warnings(problem, nodes, start[0].ravel(), states)
    found += uneven_rate_warnings(problem, grid, start, fields)
    return [warning for warning in found if warning]


def continuum_warning(
    problem: Problem, nodes: Nodes, start: np.ndarray, states: dict[float, np.ndarray]
) -> str | None:
    """Warn of the last time at which ρ may be too far from that of the lattice equations."""
    defect = Defect(problem, nodes)
    start = np.clip(start[nodes.own], 0, 1)
    edges = defect.sharp_edges(start)
    far = ~defect.near_reservoir(MARGIN)
    x = nodes.grid.x[np.unravel_index(nodes.own, nodes.grid.kind.shape)[0]]
    inside = ~near_closed_end(problem.geometry, problem.lattice, x)
    for t in spaced_times(list(states), problem.start.t, AGES_APART):
        rho = np.clip(states[t][nodes.own], 0, 1)
        # While nothing happens beyond the margin, the margin is all that the result has to tell.
        judged = far | (np.abs(rho - start)[far] < TOLERANCE).all()
        judged &= inside
        errors = _errors(problem, defect, start, edges, rho, t - problem.start.t, judged)
        total = np.sum(list(errors.values()), axis=0)
        if total[worst := int(total.argmax())] > TOLERANCE:
            cause = max(errors, key=lambda cause: errors[cause][worst])
            if cause == _STEEP:
                cause = _origin(defect.worst_surroundings(rho))
            when = "In the steady state" if problem.steady else f"At t = {t:g}"
            size = f"roughly {total.max():.1g}" if total.max() < 0.1 else "0.1 or more"
            return (
                f"{when}, near {nodes.grid.place(nodes.own[worst])}, {cause}. ρ may be off by "
                f'{size}: solve on the lattice, with engine = "ode".'
            )
    return None


def near_closed_end(geometry: Geometry, lattice: Lattice, x: np.ndarray) -> np.ndarray:
    """Which of the positions x lie in the margin of a cylinder's wall, unless all of them do.

    Such a wall only marks the edge of the view, whereas the walls of a mask are under study.
    """
    near = np.zeros(len(x), dtype=bool)
    if isinstance(geometry, Cylinder):
        last_column = geometry.length * lattice.frame(geometry.axis).pitch[0]
        for kind, position in (geometry.left, 0.0), (geometry.right, last_column):
            if kind == "wall":
                near |= np.abs(x - position) < MARGIN - 1e-9
    return near & ~near.all()


def _errors(
    problem: Problem,
    defect: Defect,
    start: np.ndarray,
    edges: tuple[np.ndarray, np.ndarray],
    rho: np.ndarray,
    age: float,
    judged: np.ndarray,
) -> dict[str, np.ndarray]:
    """The size of the error in ρ at each node, by its cause."""
    on_lattice, in_pde = edges
    wait = np.maximum(on_lattice - in_pde, 0.0)
    errors = {
        _STEEP: np.abs(defect.of_currents(rho, age)) * judged,
        _STUCK: np.abs(rho - start) * (wait / (wait + min(age, 1e30))) ** 2,
    }
    growth = problem.rule.proliferation
    if growth:
        # A steady state remembers only the time in which growth and death restore it.
        memory = 1 / (abs(growth - problem.rule.death) + 1e-300) if problem.steady else age
        errors[_DAUGHTERS] = defect.of_lost_daughters(rho, memory) * judged
    if growth and not problem.steady:
        if rho.min() < 1e-3:  # a front is on its way
            errors[_STEEP] *= 1 + _DRIFT * growth * age
        # Growth keeps the lead or lag with which a front set out. This is its size in steps.
        lead = np.log(np.clip(on_lattice / in_pde, 0.1, 10)) ** 2 / 2
        errors[_STUCK] += lead.max() * defect.slopes(rho) * judged
    return errors


def _origin(beside: np.ndarray) -> str:
    """The cause of a wrong current, from the kinds of site beside its bond."""
    if (beside == WALL).any():
        return _WALLS
    return _RESERVOIR if np.isin(beside, (SOURCE, SINK)).any() else _STEEP


def _roughness(grid: Grid, sites: np.ndarray, states: dict[float, np.ndarray]) -> list[str | None]:
    """Warn of the last time at which ρ is too steep for a coarse grid, and at which it ripples."""
    around = grid.neighbours(sites).T
    kind = np.append(grid.kind, WALL)[around]
    around = np.where(kind == WALL, sites, around)
    # An edge that a reservoir cuts may be longer than a grid step, by half.
    scale = np.where(kind == FREE, 1.0, 1 / 1.5)
    steep = ripple = None
    for t, rho in reversed(states.items()):
        rises = (rho[around] - rho[sites]) * scale
        if grid.spacing > 1:
            steep = steep or _steepness(t, grid, sites, np.abs(rises).max(axis=0))
        ripple = ripple or _ripple(t, grid, sites, around, rises)
    return [steep, ripple]


def _steepness(t: float, grid: Grid, sites: np.ndarray, rises: np.ndarray) -> str | None:
    if rises.max() <= UNRESOLVED:
        return None
    return (
        f"At t = {t:g}, near {grid.place(sites[rises.argmax()])}, ρ changes by {rises.max():.2g} "
        f"in one grid step. The front is too steep for spacing = {grid.spacing:g}: use a smaller "
        "one."
    )


def _ripple(
    t: float, grid: Grid, sites: np.ndarray, around: np.ndarray, rises: np.ndarray
) -> str | None:
    up = rises.max(axis=0)
    down = -rises.min(axis=0)
    peaks = np.flatnonzero((down > RIPPLE) & (up < down / 10))
    if peaks.size:
        troughs = sites[(up > RIPPLE) & (down < up / 10)]
        peaks = peaks[np.isin(around[:, peaks], troughs).any(axis=0)]
    if not peaks.size:
        return None
    return (
        f"At t = {t:g}, near {grid.place(sites[peaks[down[peaks].argmax()]])}, ρ goes up and down "
        "from node to node. The PDEs do not describe waves so short: use a larger spacing, or "
        'engine = "ode".'
    )
