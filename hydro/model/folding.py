"""Which symmetries a problem has: those that its geometry, its rule and its start all share.

To *fold* a problem is to solve for only one of each set of values that its symmetries make equal,
and to copy the others (`hydro.lattice.symmetry`). The PDEs and the lattice equations both ask here
which rotations and reflections they may use. A symmetry is given as the number of an operation in
the lattice's point group.

The *start* is the initial state, and its *fields* are the density ρ and the correlation C^l of
neighbours along each direction e_l. With `on_bonds`, C^l belongs to the bond that leaves a site;
without, it is centred on the site. A *reduced* grid has one node for each column of a cylinder,
that is for each x.
"""

from __future__ import annotations

import numpy as np

from hydro.lattice.fields import Fields
from hydro.lattice.grid import Grid
from hydro.lattice.symmetry import (
    NO_SYMMETRY,
    Folding,
    column_symmetries,
    fold,
    fold_fields,
    symmetries_of_start,
)
from hydro.model.geometry import Radial
from hydro.model.problem import Problem


def why_not_folded(problem: Problem, grid: Grid) -> str | None:
    """Why no rotation or reflection may be used, whatever the start; None if some may."""
    if not (grid.reduced or isinstance(problem.geometry, Radial)):
        return "the geometry is neither round nor reduced to its columns"
    if problem.model.symmetries == NO_SYMMETRY:
        return "the rule has none of the lattice's symmetries"
    return None


def shared_symmetries(
    problem: Problem, grid: Grid, start: np.ndarray, on_bonds: bool
) -> tuple[int, ...]:
    """Their numbers in the lattice's point group, for a `start` [field, *grid]."""
    if why_not_folded(problem, grid):
        return NO_SYMMETRY
    candidates = problem.model.symmetries
    if grid.reduced:
        candidates = tuple(k for k in column_symmetries(grid) if k in candidates)
    return symmetries_of_start(grid, start, candidates, on_bonds)


def distinct_fields(problem: Problem, grid: Grid, start: np.ndarray, fields: Fields) -> Fields:
    """The site-centred fields that must be solved at every node.

    A reduced grid's symmetries move no node, so they make whole fields equal: on the triangular
    lattice, the mirror in the cylinder's axis makes C¹ and C² so.
    """
    if not grid.reduced:
        return fields
    symmetries = shared_symmetries(problem, grid, start, on_bonds=False)
    return fold_fields(grid.lattice, fields, symmetries)


def site_folding(
    problem: Problem, grid: Grid, start: np.ndarray, fields: Fields, on_bonds: bool
) -> Folding | None:
    """The folding that spares sites, if there is one. A reduced grid has no site to spare."""
    if grid.reduced:
        return None
    symmetries = shared_symmetries(problem, grid, start, on_bonds)
    return None if symmetries == NO_SYMMETRY else fold(grid, fields, symmetries, on_bonds)
