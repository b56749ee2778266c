"""Putting a start on a coarse grid without losing or gaining cells.

A *start* is the initial condition: a uniform density, a function of position, or fields on a grid
of its own spacing. The PDEs' grid has a *node* every `spacing` lattice steps. A start that is only
read at the nodes loses a patch of cells that lies between two of them. So it is also read on a
finer grid, and each site there shares its cells among the nodes around it.

A `Mask` is a geometry that is drawn site by site, and a *reduced* problem is one on a cylinder that
varies along the axis alone. `start.sample` gives [field, *grid], with the density ρ as field 0.
"""

from __future__ import annotations

from dataclasses import replace
from math import ceil

import numpy as np

from hydro.lattice.grid import FREE, MAX_SITES, Grid
from hydro.lattice.resampling import average
from hydro.model.geometry import Cylinder, Mask, Radial
from hydro.model.problem import Problem
from hydro.model.start import Start

#: A start is not smooth on a grid if averaging changes a node by more than this share of its
#: largest density,
_CHANGE_OF_DENSITY = 0.05
#: or changes its number of cells by more than this share.
_CHANGE_OF_NUMBER = 0.001
#: On a mask, a function is evaluated at least so many times along each step of the grid.
_SAMPLES_PER_STEP = 4
#: The most sites of a grid that serves only to read the start.
_MOST_SITES = MAX_SITES / 4
#: About how many sites the array of a round problem has along each side, per step of its radius.
_SIDE_PER_RADIUS = 2.2


def finest_spacing(problem: Problem) -> float:
    """The spacing of the finest grid on which the start is known and can be afforded."""
    geometry = problem.geometry
    dimension = problem.lattice.dimension
    if isinstance(geometry, Radial):
        sites = (_SIDE_PER_RADIUS * geometry.r_snk) ** dimension
    elif isinstance(geometry, Cylinder):
        dimension = 1 if problem.reduced else dimension
        sites = geometry.length * geometry.circumference ** (dimension - 1)
    else:  # a mask is held site by site in any case
        sites = 1
    affordable = ceil((sites / _MOST_SITES) ** (1 / dimension))
    return max(problem.start.spacing, affordable)


def with_start_on(grid: Grid, problem: Problem) -> Problem:
    """The problem with its start averaged around each node, if the nodes alone would misread it.

    Growth magnifies even the smallest error, so with births the start is always averaged.
    """
    start = problem.start
    spacing = finest_spacing(problem)
    if start.uniform or spacing >= grid.spacing:
        return problem
    on_open_mask = isinstance(problem.geometry, Mask) and not problem.geometry.periodic
    if start.fields is None and on_open_mask:
        spacing = max(spacing, grid.spacing // _SAMPLES_PER_STEP)  # a large mask would take seconds
    fine = problem.grid(spacing)
    fields = start.sample(grid, bonds=False)
    rho = fields[0]
    fine_rho = start.sample(fine, bonds=False)[0]
    free = grid.kind == FREE
    means = average(fine_rho, fine, grid, default=rho)[free]
    if _is_smooth(rho[free], means) and not problem.model.birth_rate:
        return problem
    rho[free] = means  # `rho` is a view, so this changes `fields`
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


def _is_smooth(at_nodes: np.ndarray, means: np.ndarray) -> bool:
    """Whether the densities at the nodes stand well for the means around them."""
    change = means - at_nodes
    keeps_shape = np.abs(change).max() <= _CHANGE_OF_DENSITY * means.max()
    keeps_number = abs(change.sum()) <= _CHANGE_OF_NUMBER * means.sum()
    return bool(keeps_shape and keeps_number)
