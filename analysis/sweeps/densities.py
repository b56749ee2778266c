"""The mean densities with which a sweep's summary describes a point whose cells need not invade.

A *point* is one combination of the swept settings. Its mean density is that at its last time, over
the *free* sites of the lattice, which are neither reservoirs nor walls. With several species there
is one for all cells together, and one for each species. The automaton's have standard errors.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from hydro.errors import InputError
from hydro.lattice.fields import profile_fields
from hydro.lattice.grid import FREE
from hydro.model.geometry import Cylinder
from hydro.model.profiles import profile_bins
from hydro.model.result import result_geometry, result_grid, result_species_fields, result_start

TOTAL = "mean_rho"


def density_columns(species: Sequence[str]) -> list[str]:
    """The summary's columns: for all cells together, and then for each of these species."""
    return [TOTAL, *(f"{TOTAL}_{name}" for name in species)]


def error_columns(species: Sequence[str]) -> list[str]:
    """Those of the standard errors of the `density_columns`."""
    return [f"{column}_err" for column in density_columns(species)]


def mean_densities(result: xr.Dataset) -> dict[str, float]:
    """The result's value in each of its `density_columns`, and `error_columns` if it has errors.

    A lattice that is too large has none.
    """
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
    species = grid.species if len(grid.species) > 1 else ()
    values = [sum(means), *means] if species else means
    found = dict(zip(density_columns(species), values, strict=True))
    if "profile_groups" in last:
        found |= dict(zip(error_columns(species), _errors(last, species), strict=True))
    return found


def _errors(last: xr.Dataset, species: Sequence[str]) -> list[float]:
    """The errors of the mean densities, from their scatter between the groups of replicas.

    Those of single sites would not do, since the sites are correlated.
    """
    grid = result_grid(last)
    bins, _ = profile_bins(result_geometry(last), grid)
    sites_in_bin = np.bincount(bins[bins >= 0])
    names = profile_fields(grid.lattice, grid.species)
    densities = [names.index(name) for name in ("rho", *(f"rho_{each}" for each in species))]
    profiles = last["profile_groups"].values[0][:, densities]  # [group, density, bin]
    by_group = np.average(profiles, axis=-1, weights=sites_in_bin)
    return (by_group.std(axis=0, ddof=1) / np.sqrt(len(by_group))).tolist()
