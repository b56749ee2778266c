"""Profile tables: a result averaged over columns or annuli.

A *result* is the xarray.Dataset that a solver, or engine, returns. It holds the density ρ and the
correlation C of neighbours in each direction. A *column* is the sites at one x. Only the *free*
sites are averaged, which are neither reservoirs nor walls. A *reduced* grid has a single line of
sites, along x or along a radius, so each of its free sites is a bin already.
"""

from __future__ import annotations

from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd
import xarray as xr

from hydro.lattice.catalogue import lattice_setting
from hydro.lattice.fields import profile_fields
from hydro.lattice.grid import FREE, Grid
from hydro.lattice.resampling import centre_bonds
from hydro.model.geometry import Geometry, Radial
from hydro.model.result import (
    result_engine,
    result_fields,
    result_geometry,
    result_grid,
    result_species_fields,
    result_variable,
    standard_result,
)


def profile_bins(geometry: Geometry, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The bin of each site, −1 unless it is free, and each bin's position.

    A bin is a column or, in the radial geometry, an annulus or shell one grid step thick.
    """
    free = grid.kind == FREE
    bins = np.full(free.shape, -1)
    if isinstance(geometry, Radial) and not grid.reduced:
        r = grid.radius[free]
        annulus = np.ceil(r / grid.spacing - 1e-9)  # a site on an edge belongs to the inner one
        label = np.unique(annulus, return_inverse=True)[1]
        positions = np.bincount(label, r) / np.bincount(label)
    else:
        columns, label = np.unique(np.nonzero(free)[0], return_inverse=True)
        positions = grid.x[columns]
    bins[free] = label
    return bins, positions


def profiles(result: xr.Dataset) -> pd.DataFrame:
    """Average a result over its columns or, in the radial geometry, its annuli.

    Parameters
    ----------
    result : xarray.Dataset
        From any engine. Times may have been selected, but not places. The order of its dimensions
        and coordinates plays no part.

    Returns
    -------
    pandas.DataFrame
        The columns t (attempts), x (lattice steps), rho, and C0, C1, ... for the lattice's
        directions, each centred on the site. The automaton adds their standard errors, rho_err and
        so on, which allow for the dependence between neighbouring sites. With several species,
        these are of all cells together, and columns such as rho_red and C0_red_green follow.

    Raises
    ------
    InputError
        If it is no result, or has been cut in space.
    """
    result = standard_result(result)
    grid = result_grid(result)
    bins, x = profile_bins(result_geometry(result), grid)
    free = bins >= 0
    times = result["t"].values
    names = profile_fields(grid.lattice, grid.species)
    by_time = result_fields(result)
    if len(grid.species) > 1:
        by_time = np.concatenate([by_time, result_species_fields(result)], axis=1)
    label = bins[free]
    means = np.empty((len(times), len(names), len(x)))
    count = np.bincount(label)
    for mean, fields in zip(means, by_time, strict=True):
        # On the lattice, C belongs to the bond that leaves a site. The PDEs' C is centred already.
        centred = centre_bonds(fields, grid) if result_engine(result).on_lattice else fields
        mean[:] = [np.bincount(label, values[free]) / count for values in centred]
    table = {"t": np.repeat(times, len(x)), "x": np.tile(x, len(times))}
    table |= {name: means[:, k].ravel() for k, name in enumerate(names)}
    # The errors of a bin's sites are not independent, so the automaton stores those of the bins.
    if "profile_err" in result:
        stored = result_variable(result, "profile_err", field=len(names), bin=len(x))
        errors = stored.values.reshape(means.shape)
        table |= {f"{name}_err": errors[:, k].ravel() for k, name in enumerate(names)}
    frame = pd.DataFrame(table)
    frame.attrs.update(lattice_setting(grid.lattice))
    return frame


def write_profiles(result: xr.Dataset, file: Path | TextIO) -> None:
    """As CSV. A column names any lattice but the default, so that no fit takes it for another."""
    table = profiles(result)
    table.assign(**table.attrs).to_csv(file, index=False, lineterminator="\n")
