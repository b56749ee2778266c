"""The mean densities with which a sweep's summary describes a point whose cells need not invade.

A *point* is one combination of the swept settings. Its mean density is that at its last time, over
the *free* sites of the lattice, which are neither reservoirs nor walls. With several species there
is one for all cells together, and one for each species.
"""

from __future__ import annotations

from collections.abc import Sequence

import xarray as xr

from hydro.errors import InputError
from hydro.lattice.grid import FREE
from hydro.model.geometry import Cylinder
from hydro.model.result import result_geometry, result_grid, result_species_fields, result_start

TOTAL = "mean_rho"


def density_columns(species: Sequence[str]) -> list[str]:
    """The summary's columns: for all cells together, and then for each of these species."""
    return [TOTAL, *(f"{TOTAL}_{name}" for name in species)]


def mean_densities(result: xr.Dataset) -> dict[str, float]:
    """The result's value in each of its `density_columns`. A lattice that is too large has none."""
    last = result.isel(t=[-1])
    own_grid = result_grid(last)
    geometry = result_geometry(last)
    # The nodes of a coarse grid, or of one radius, stand for unequal numbers of sites. So the
    # density is taken to the lattice, as it would be to continue the run there.
    has_equal_columns = isinstance(geometry, Cylinder) or own_grid.lattice.dimension == 1
    reduced = own_grid.reduced and has_equal_columns
    try:
        grid = geometry.grid(1.0, reduced, own_grid.lattice, own_grid.species)
    except InputError:
        return {}
    state = result_start(last, result_species_fields(last)[0], t=0.0)
    rho = state.sample(grid, bonds=state.bonds)[: len(grid.species)]
    means = rho[:, grid.kind == FREE].mean(axis=1).tolist()
    if len(means) == 1:
        return {TOTAL: means[0]}
    return dict(zip(density_columns(grid.species), [sum(means), *means], strict=True))
