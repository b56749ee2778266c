"""Taking fields from the grid of one geometry to any other grid, as a restart does.

The *fields* [field, *grid] are densities ρ and correlations C^l of two neighbours along each
direction e_l (`hydro.lattice.fields`). C^l lies either *on the bond* that leaves a site along e_l,
or is centred on the site. A grid's sites, or nodes, are `spacing` lattice steps apart. A *reduced*
grid has one node in each column, which stands for a ring of a cylinder or for all the sites at one
radius. A *free* site is neither a reservoir nor a wall.
"""

from __future__ import annotations

import numpy as np

from hydro.lattice.grid import FREE, KIND_NAMES, SINK, Grid
from hydro.lattice.resampling import centre_bonds, resample, split_bonds
from hydro.model.geometry import Cylinder, Geometry, Radial

#: The round-off of a position, in steps.
_POSITION_ROUND_OFF = 1e-9


def transferred(
    fields: np.ndarray,
    geometry: Geometry | None,
    old: Grid,
    new: Grid,
    from_bonds: bool,
    to_bonds: bool,
) -> np.ndarray:
    """The fields on the `old` grid, which is the geometry's, as a new array on the `new` one.

    `from_bonds` and `to_bonds` say whether C lies on the bonds before and after.
    """
    if from_bonds == to_bonds and _have_same_sites(old, new):
        values = np.empty((len(fields), *new.kind.shape))
        values[:] = fields  # a reduced grid's values fill their columns
        return values

    # Interpolation needs C centred on the sites.
    if old.reduced and isinstance(geometry, Radial):  # profiles along the radius
        radius = new.radius
        values = np.array([np.interp(radius, old.x, profile.ravel()) for profile in fields])
    else:
        centred = centre_bonds(fields, old) if from_bonds else fields
        values = resample(centred, old, new)
        values *= _share_inside(geometry, new)
    return split_bonds(values, new) if to_bonds else values


def _share_inside(geometry: Geometry | None, grid: Grid) -> np.ndarray | float:
    """How much of each node of a larger grid lies on this side of the geometry's outer end.

    From a coarse grid, interpolation would spread cells over up to a grid step beyond a wall or an
    empty reservoir. Beyond a reservoir that holds cells, there is nothing to cut off.
    """
    if isinstance(geometry, Radial) and not geometry.reservoirs.holds_cells[SINK]:
        return grid.radius <= geometry.r_snk + _POSITION_ROUND_OFF
    if not isinstance(geometry, Cylinder):
        return 1.0
    if (
        not geometry.periodic_ends
        and geometry.reservoirs.holds_cells[KIND_NAMES.index(geometry.right)]
    ):
        return 1.0

    _, last_column = geometry.span()
    end = last_column * grid.lattice.frame(geometry.axis).pitch[0]
    x = grid.coordinates[0]
    steps_inside = (end - x) / grid.pitch[0]
    free_beyond_end = (grid.kind == FREE) & (steps_inside < -_POSITION_ROUND_OFF)
    if not free_beyond_end.any():
        return 1.0  # the grid ends there too, and its last node stands for what is left
    return np.clip(steps_inside + 0.5, 0.0, 1.0)  # a node reaches half a step to either side


def _have_same_sites(old: Grid, new: Grid) -> bool:
    """Whether both have the same kinds of site in the same places.

    If the `old` grid is reduced, it is compared with the first site of each of the new columns.
    """
    if (old.spacing, old.origin, old.axis) != (new.spacing, new.origin, new.axis):
        return False
    if old.periodic_ends != new.periodic_ends:
        return False
    kind = new.kind
    if old.reduced:
        kind = kind[:, :1] if kind.ndim == 2 else kind[:, :1, :1]
    return np.array_equal(old.kind, kind)
