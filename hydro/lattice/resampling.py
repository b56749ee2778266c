"""Moving fields [4, column, row] between grids, and C between bonds and sites."""

from __future__ import annotations

import numpy as np

from hydro.lattice.grid import FREE, WALL, Grid


def _behind(values: np.ndarray, grid: Grid, d: int) -> np.ndarray:
    """Each site's neighbour's value along step d; zero outside the array."""
    sites = grid.shifted(np.arange(grid.kind.size), grid.steps[d])
    return np.append(values, 0)[sites].reshape(grid.kind.shape)


def centre_bonds(fields: np.ndarray, grid: Grid) -> np.ndarray:
    """Replace C^l of the bond along +e_l by the mean of the two bonds along ±e_l."""
    centred = fields.copy()
    for d in range(3):
        centred[1 + d] = (fields[1 + d] + _behind(fields[1 + d], grid, d + 3)) / 2
    return centred


def split_bonds(fields: np.ndarray, grid: Grid) -> np.ndarray:
    """Give each bond between two free sites the mean of their C^l, and other bonds zero."""
    bonds, free = fields.copy(), grid.kind == FREE
    for d in range(3):
        mean = (fields[1 + d] + _behind(fields[1 + d], grid, d)) / 2
        bonds[1 + d] = mean * free * _behind(free, grid, d)
    return bonds


def resample(fields: np.ndarray, old: Grid, new: Grid) -> np.ndarray:
    """Interpolate site-centred fields linearly. Walls give no weight, and beyond `old` is empty."""
    columns, rows = old.kind.shape
    total, weights = np.zeros((4, *new.kind.shape)), np.zeros(new.kind.shape)
    across = np.round((new.x[:, None] - old.origin[0]) / old.pitch[0], 9)
    up = (new.y - old.origin[1]) / old.pitch[1]
    for column in (np.floor(across).astype(int), np.floor(across).astype(int) + 1):
        along = np.round(up - column % 2 / 2, 9)
        for row in (np.floor(along).astype(int), np.floor(along).astype(int) + 1):
            weight = (1 - np.abs(across - column)) * (1 - np.abs(along - row))
            row = row % rows if old.periodic else row
            i, j = np.clip(column, 0, columns - 1), np.clip(row, 0, rows - 1)
            weight = weight * ((i == column) & (j == row) & (old.kind[i, j] != WALL))
            total += weight * fields[:, i, j]
            weights += weight
    return total / np.where(weights > 0, weights, 1.0)
