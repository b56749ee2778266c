"""Putting a start on a coarse grid without losing or gaining cells."""

from __future__ import annotations

from dataclasses import replace
from math import ceil

from hydro.lattice.grid import FREE, MAX_SITES, Grid
from hydro.lattice.resampling import average
from hydro.model.geometry import Cylinder, Mask, Radial
from hydro.model.problem import Problem
from hydro.model.start import Start

#: A start is smooth on a grid if averaging changes no node by more than this share of its
#: height, and its number of cells by no more than this share.
_HEIGHT, _NUMBER = 0.05, 0.001
#: On a mask, a function is evaluated at least so many times along each step of the grid.
_PER_NODE = 4


def finest_spacing(problem: Problem) -> float:
    """That of the finest grid on which the start is known and can be afforded."""
    geometry = problem.geometry
    dimension = problem.lattice.dimension
    sites = 1.0
    if isinstance(geometry, Radial):
        sites = (2.2 * geometry.r_snk) ** dimension
    elif isinstance(geometry, Cylinder):
        dimension = 1 if problem.reduced else dimension
        sites = geometry.length * geometry.circumference ** (dimension - 1)
    return max(problem.start.spacing, ceil((4 * sites / MAX_SITES) ** (1 / dimension)))


def with_start_on(grid: Grid, problem: Problem) -> Problem:
    """The problem with its start averaged around each node, if the nodes alone would misread it.

    Growth magnifies the faintest detail, so then the start is always averaged.
    """
    start = problem.start
    spacing = finest_spacing(problem)
    if start.uniform or spacing >= grid.spacing:
        return problem
    if start.function and isinstance(problem.geometry, Mask) and not problem.geometry.periodic:
        spacing = max(spacing, grid.spacing // _PER_NODE)  # a large mask would take seconds
    fine = problem.grid(spacing)
    free = grid.kind == FREE
    fields = start.sample(grid, bonds=False)
    means = average(start.sample(fine, bonds=False)[0], fine, grid, fields[0])[free]
    change = means - fields[0][free]
    smooth = (
        abs(change).max() <= _HEIGHT * means.max() and abs(change.sum()) <= _NUMBER * means.sum()
    )
    if smooth and not problem.rule.proliferation:
        return problem
    fields[0][free] = means
    averaged = Start(
        fields=fields,
        geometry=problem.geometry,
        spacing=grid.spacing,
        bonds=False,
        t=start.t,
        lattice=grid.lattice,
        averaged_from=start,
    )
    return replace(problem, start=averaged)
