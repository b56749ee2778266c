"""How many of a start's cells a restart in another geometry keeps."""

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
    """The cells on the free sites of the start's own geometry, and on those of `geometry`.

    Both are counted at one spacing where that is possible, so that a coarse grid's error cancels.
    The run's own `spacing` is the last resort. None if there is nothing to compare.
    """
    own = start.grid
    if own is None or start.geometry is None or _sites(start.geometry) == _sites(geometry):
        return None
    dimensions = 1 if own.reduced else start.lattice.dimension
    affordable = own.kind.size * own.spacing**dimensions <= _MOST_SITES
    common = 1.0 if affordable else own.spacing
    before = _count(start, start.geometry, common)
    for step in (common, 1.0, spacing):
        with suppress(InputError):  # too coarse or too fine for the new geometry
            return before, _count(start, _near_start(geometry, start), step)
    return None


def _sites(geometry: Geometry) -> Geometry:
    """The geometry without the settings that only say how to solve in it."""
    if isinstance(geometry, Cylinder):
        return replace(geometry, full_2d=False)
    if isinstance(geometry, Radial):
        return Radial(geometry.r_src, geometry.r_snk)
    return geometry


def _near_start(geometry: Geometry, start: Start) -> Geometry:
    """The geometry without what lies far beyond the start's own, which is empty and may be vast."""
    own = start.geometry
    reach = ceil(_REACH * start.spacing)
    if isinstance(geometry, Cylinder) and isinstance(own, Cylinder):
        return replace(geometry, length=min(geometry.length, own.length + 2 * reach))
    if isinstance(geometry, Radial) and isinstance(own, Radial):
        end = max(own.r_snk, geometry.r_src) + reach
        return replace(geometry, r_snk=min(geometry.r_snk, end))
    return geometry


def _count(start: Start, geometry: Geometry, spacing: float) -> float:
    if isinstance(geometry, Radial):
        reduced = isinstance(start.geometry, Radial) and bool(start.grid and start.grid.reduced)
    else:
        reduced = not start.varies_with_y
    grid = geometry.grid(spacing, reduced, start.lattice)
    cells = start.sample(grid, bonds=False)[0] * _sites_per_node(geometry, grid)
    return float(cells[grid.kind == FREE].sum())


def _sites_per_node(geometry: Geometry, grid: Grid) -> np.ndarray | float:
    d = grid.lattice.dimension
    if isinstance(geometry, Cylinder):
        rings = (geometry.circumference / grid.kind.shape[1]) ** (d - 1)
        return grid.spacing * rings
    if grid.reduced:  # each node stands for an annulus or a shell
        unit_sphere = 2 * pi ** (d / 2) / gamma(d / 2)
        return unit_sphere * grid.radius ** (d - 1) * grid.pitch[0] / grid.lattice.site_volume
    return grid.spacing**d
