"""How many of a start's cells a restart in another geometry keeps.

A *start* is a problem's initial state. One that comes from an earlier result holds densities on the
grid of that result's geometry. In a new geometry each free site, which is neither a reservoir nor a
wall, takes the density at its position, so cells may be gained or lost.
`hydro.model.start_warnings` reports that from the counts made here.

A grid's *nodes* are `spacing` lattice steps apart. A *reduced* grid has only one line of them,
along a cylinder's axis or along a radius, and each stands for a whole ring or shell of sites.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from math import ceil, gamma, pi

import numpy as np

from hydro.errors import InputError
from hydro.lattice.grid import FREE, Grid
from hydro.model.geometry import Cylinder, Geometry, Radial
from hydro.model.start import Start

#: Cells are counted on the lattice itself if it has at most so many sites, which takes a second.
_MOST_SITES = 1_000_000
#: A start's last free node and the interpolation beyond it reach at most so many of its grid steps
#: past the end of its geometry.
_REACH = 2


def cell_counts(start: Start, geometry: Geometry, spacing: float) -> tuple[float, float] | None:
    """The cells that a start of one species has in its own geometry, and in `geometry`.

    Both are counted at one spacing where that is possible, so that a coarse grid's error cancels.
    The run's own `spacing` is the last resort. None if there is nothing to compare.
    """
    own_grid = start.grid
    if own_grid is None or start.geometry is None:
        return None
    if _layout(start.geometry) == _layout(geometry):
        return None

    dimensions = 1 if own_grid.reduced else start.lattice.dimension
    # About how many sites the start's own grid would have at spacing 1.
    lattice_sites = own_grid.kind.size * own_grid.spacing**dimensions
    common_spacing = 1.0 if lattice_sites <= _MOST_SITES else own_grid.spacing
    before = _count(start, start.geometry, common_spacing)
    for trial_spacing in (common_spacing, 1.0, spacing):
        with suppress(InputError):  # too coarse or too fine for the new geometry
            after = _count(start, _near_start(geometry, start), trial_spacing)
            return before, after
    return None


def _layout(geometry: Geometry) -> Geometry:
    """The geometry without the settings that only say how to solve in it."""
    if isinstance(geometry, Cylinder):
        return replace(geometry, full_2d=False)
    if isinstance(geometry, Radial):
        return replace(geometry, full_2d=False, profiles_only=False)
    return geometry


def _near_start(geometry: Geometry, start: Start) -> Geometry:
    """The geometry without what lies far beyond the start's own, which is empty and may be vast."""
    own = start.geometry
    reach = ceil(_REACH * start.spacing)
    if isinstance(geometry, Cylinder) and isinstance(own, Cylinder):
        length = own.length + own.length % 2 + 2 * reach  # periodic ends may need an even one
        return replace(geometry, length=min(geometry.length, length))
    if isinstance(geometry, Radial) and isinstance(own, Radial):
        end = max(own.r_snk, geometry.r_src) + reach
        return replace(geometry, r_snk=min(geometry.r_snk, end))
    return geometry


def _count(start: Start, geometry: Geometry, spacing: float) -> float:
    """The cells that the start puts on the geometry's free sites, on a grid of this spacing."""
    grid = geometry.grid(spacing, _may_be_reduced(start, geometry), start.lattice)
    rho = start.sample(grid, bonds=False)[0]
    cells = rho * _sites_per_node(geometry, grid)
    return float(cells[grid.kind == FREE].sum())


def _may_be_reduced(start: Start, geometry: Geometry) -> bool:
    """Whether one row of sites in this geometry, along x or along a radius, holds all the start."""
    if not isinstance(geometry, Radial):
        return not start.varies_with_y
    own_grid = start.grid
    return isinstance(start.geometry, Radial) and own_grid is not None and own_grid.reduced


def _sites_per_node(geometry: Geometry, grid: Grid) -> np.ndarray | float:
    """The number of lattice sites that each node of the geometry's grid stands for."""
    d = grid.lattice.dimension
    if isinstance(geometry, Cylinder):
        rows_per_node = geometry.circumference / grid.kind.shape[1]
        return grid.spacing * rows_per_node ** (d - 1)
    if grid.reduced:  # each node stands for an annulus or a shell
        unit_sphere_area = 2 * pi ** (d / 2) / gamma(d / 2)
        volume = unit_sphere_area * grid.radius ** (d - 1) * grid.pitch[0]
        return volume / grid.lattice.site_volume
    return grid.spacing**d
