"""Starts that are allowed, but seldom what was meant. These hold for every engine.

A *start* is a problem's initial state: a density, a function or formula of position, or fields on a
grid, such as an earlier result's. A *restart* continues from such a result. An *engine* is a
solver, and these warnings are added to the result that it returns. A *free* site is neither a
reservoir nor a wall.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from math import ceil, log10
from typing import Any

import numpy as np

from hydro.lattice.grid import FREE, Grid
from hydro.model.cell_count import cell_counts
from hydro.model.geometry import Geometry, Mask, Radial
from hydro.model.problem import Problem
from hydro.model.start import Start
from hydro.model.start_arguments import argument_names, arguments_at, goes_by_name
from hydro.model.start_calls import depends_on_points
from hydro.model.start_range import about_species

#: A restart that changes the number of cells by less than this share has kept them.
_NEGLIGIBLE_SHARE = 1e-3
#: So has one that changes it by less than this many cells, as round-off in an empty start does.
_NEGLIGIBLE_CELLS = 1e-9


def start_warnings(problem: Problem, grid: Grid, rho: np.ndarray | float) -> list[str]:
    """The warnings that the problem's start earns. `rho` is its density on the grid."""
    # On a coarse grid the PDEs may solve from an average of the start. The user's own is judged.
    start = problem.start.averaged_from or problem.start
    found = []
    if _stays_empty(problem, grid, rho):
        found.append(
            "There is no source and the start is empty, so ρ stays 0. Give a start or a source; "
            "for a mask, check how its colours were read."
        )
    if start.noisy_C:
        found.append(
            "The start's correlations are dropped: the automaton ran so few replicas that its C "
            "is unknown or mostly noise, which can drive ρ out of [0, 1]. The start's density, "
            "and so its number of cells, is kept, and C builds up again from zero. To keep C "
            "too, run the automaton with more replicas."
        )
    for name, own in start.of_each_species().items():
        doubts = list(_changed_cells(own, problem.geometry, grid))
        if own.function is not None:
            doubts += _function_warnings(own.function, problem.geometry, grid)
        if len(problem.species) > 1:
            doubts = [about_species(name, doubt) for doubt in doubts]
        found += doubts
    return found


def _stays_empty(problem: Problem, grid: Grid, rho: np.ndarray | float) -> bool:
    """Whether no cell can come from the start, from a reservoir or from the rule itself."""
    if np.any(rho):
        return False
    if isinstance(problem.geometry, Mask) and grid.spacing > 1:
        grid = problem.grid()  # a thin source may lie between the nodes
    if grid.reservoirs.holds_cells[grid.kind].any():
        return False
    return problem.model.empty_stays_empty


def _changed_cells(start: Start, geometry: Geometry, grid: Grid) -> Iterator[str]:
    """Warn if a restart in another geometry gains or loses cells."""
    counts = cell_counts(start, geometry, grid.spacing)
    if counts is None:
        return
    before, after = counts
    change = abs(after - before)
    if change <= _NEGLIGIBLE_SHARE * before + _NEGLIGIBLE_CELLS:
        return
    decimals = max(0, ceil(-log10(change)) + 1)  # two digits of the change
    gained_or_lost = "gained" if after > before else "lost"
    yield (
        f"The start holds {before:,.{decimals}f} cells in its own geometry, and "
        f"{after:,.{decimals}f} in this one. Each free site takes the density that the start has "
        f"at its position, so cells are {gained_or_lost} where the two differ. To keep them all, "
        "use the start's geometry, or one that only adds room to it."
    )


def _function_warnings(
    function: Callable[..., Any], geometry: Geometry, grid: Grid
) -> Iterator[str]:
    """Warn if a start function may get other arguments than its author had in mind."""
    names = argument_names(function)
    first = names[0]
    if isinstance(geometry, Radial) and (len(names) == 1 or first in ("r", "radius")):
        yield (
            f"The start function's argument {first} is a Cartesian coordinate, not the radius. "
            "For a function of the radius, give start=hydro.by_radius(function). Otherwise write "
            "it as a function of (x, y)."
        )
    elif goes_by_name(function):
        yield (
            f"The start function's arguments ({', '.join(names)}) get their coordinates by name, "
            f"not by position: {first} gets {first}. Write them in the order "
            f"({', '.join(sorted(names))}), in which the two readings agree."
        )
    elif first in ("y", "z"):
        yield (
            f"The start function's first argument, {first}, gets the coordinate x. Name it x, or "
            "write a function of (x, y) or of (x, y, z)."
        )
    if depends_on_points(function, arguments_at(function, grid, grid.kind == FREE)):
        yield (
            "The start function's density at a point depends on the other points that it is "
            "called with, as x / x.max() does. Those are the free sites or nodes of a grid, so "
            "the start differs between engines and spacings. Write such a value as a number, or "
            "give the start as an array. If the function was written for one point at a time, "
            "this start is wrong: wrap it in np.vectorize."
        )
