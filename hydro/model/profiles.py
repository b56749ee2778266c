"""Profile tables: a result averaged over columns or annuli."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from hydro.lattice.grid import FREE, Grid
from hydro.lattice.resampling import centre_bonds
from hydro.model.geometry import Geometry, Radial
from hydro.model.result import result_fields, result_geometry, result_grid

FIELDS = ("rho", "C0", "C1", "C2")


def profile_bins(geometry: Geometry, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The bin of each site [column, row], −1 unless it is free, and each bin's position.

    A bin is a column or, in the radial geometry, an annulus one grid step thick.
    """
    free = grid.kind == FREE
    position = np.broadcast_to(grid.x[:, None], free.shape)[free]
    ring = np.nonzero(free)[0]
    if isinstance(geometry, Radial):
        position = np.hypot(position, grid.y[free])
        ring = np.ceil(position / grid.spacing - 1e-9)
    _, first, label, count = np.unique(
        ring, return_index=True, return_inverse=True, return_counts=True
    )
    bins = np.full(free.shape, -1)
    bins[free] = label
    if isinstance(geometry, Radial):
        return bins, np.bincount(label, position) / count
    return bins, position[first]


def profiles(result: xr.Dataset) -> pd.DataFrame:
    """The table t, x, rho, C0, C1, C2, with each C centred on the site.

    An automaton's result adds the standard errors rho_err, C0_err, C1_err and C2_err. They come
    from its variable `profile_err` [t, field, bin], since neighbouring sites are not independent.
    """
    grid = result_grid(result)
    bins, x = profile_bins(result_geometry(result), grid)
    free, times = bins >= 0, np.atleast_1d(result["t"].values)
    label, means = bins[free], np.empty((len(times), 4, len(x)))
    count = np.bincount(label)
    for mean, fields in zip(means, result_fields(result), strict=True):
        centred = fields if result.attrs["engine"] == "pde" else centre_bonds(fields, grid)
        mean[:] = [np.bincount(label, values[free]) / count for values in centred]
    table = {"t": np.repeat(times, len(x)), "x": np.tile(x, len(times))}
    table |= {name: means[:, k].ravel() for k, name in enumerate(FIELDS)}
    if "profile_err" in result:
        errors = result["profile_err"].values.reshape(means.shape)
        table |= {f"{name}_err": errors[:, k].ravel() for k, name in enumerate(FIELDS)}
    return pd.DataFrame(table)
