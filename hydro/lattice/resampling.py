"""Moving fields [field, *grid] between grids, and C between bonds and sites."""

from __future__ import annotations

from itertools import product

import numpy as np

from hydro.lattice.grid import FREE, WALL, Grid


def _beside(values: np.ndarray, grid: Grid, step: np.ndarray) -> np.ndarray:
    """Each site's neighbour's value; zero outside the array."""
    sites = grid.shifted(np.arange(grid.kind.size), step)
    return np.append(values, 0)[sites].reshape(grid.kind.shape)


def centre_bonds(fields: np.ndarray, grid: Grid) -> np.ndarray:
    """Replace C^l of the bond along +e_l by the mean of the two bonds along ±e_l."""
    centred = fields.copy()
    for C, step in zip(centred[1:], grid.steps, strict=False):
        C[:] = (C + _beside(C, grid, -step)) / 2
    return centred


def split_bonds(fields: np.ndarray, grid: Grid) -> np.ndarray:
    """Give each bond between two free sites the mean of their C^l, and other bonds zero."""
    bonds, free = fields.copy(), grid.kind == FREE
    for C, step in zip(bonds[1:], grid.steps, strict=False):
        C[:] = (C + _beside(C, grid, step)) / 2 * free * _beside(free, grid, step)
    return bonds


def resample(fields: np.ndarray, old: Grid, new: Grid) -> np.ndarray:
    """Interpolate site-centred fields linearly. Walls give no weight, and beyond `old` is empty."""
    total, weights = np.zeros((len(fields), *new.kind.shape)), np.zeros(new.kind.shape)
    for corner in product((0, 1), repeat=old.kind.ndim):
        weight, index = np.ones(1), list[np.ndarray]()
        for k, (coordinate, size) in enumerate(zip(new.coordinates, old.kind.shape, strict=True)):
            lift = index[0] % 2 * old.frame.stagger / 2 if k == 1 else 0.0
            exact = np.round((coordinate - old.origin[k]) / old.pitch[k] - lift, 9)
            whole = np.floor(exact).astype(int) + corner[k]
            weight = weight * (1 - np.abs(exact - whole))
            whole = whole % size if k and old.periodic else whole
            index.append(np.clip(whole, 0, size - 1))
            weight = weight * (index[k] == whole)
        weight = weight * (old.kind[*index] != WALL)
        total += weight * fields[:, *index]
        weights += weight
    return total / np.where(weights > 0, weights, 1.0)
