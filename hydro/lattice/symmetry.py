"""The rotations and reflections that a radial problem shares with its lattice."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hydro.lattice.grid import FREE, Grid


class Symmetry(NamedTuple):
    """Field f at site s equals field `field[f, s]` at site `site[s]`, the one that is solved."""

    site: np.ndarray
    field: np.ndarray


def radial_symmetry(grid: Grid, start: np.ndarray) -> Symmetry:
    """Fold a grid about its middle, by the operations that keep the site-centred start."""
    lattice, shape, (_, stagger, offsets) = grid.lattice, grid.kind.shape, grid.frame
    free = np.flatnonzero(grid.kind == FREE)
    middle = np.array(shape)[:, None] // 2
    offset = (np.unravel_index(free, shape) - middle).astype(np.float32)
    offset[1] = 2 * offset[1] + offset[0] % 2 * stagger
    start = start.reshape(len(start), -1)
    own = start[:, free] if start[:, free].any() else None
    best = free.copy()
    best_field = np.tile(np.arange(len(start), dtype=np.int8)[:, None], len(free))
    for operation in lattice.point_group[1:]:
        turn = np.linalg.solve(offsets, operation @ offsets).astype(np.float32)
        index = np.rint(turn.T @ offset).astype(np.int32)
        index[1] >>= 1
        image = np.ravel_multi_index(tuple(index + middle), shape)
        field = np.array([0, *(1 + d for d in lattice.turned_bonds(operation))])
        if own is None or np.abs(start[field[:, None], image] - own).max() < 1e-14:
            better = image < best
            best[better], best_field[:, better] = image[better], field[:, None]
    symmetry = Symmetry(np.arange(grid.kind.size), np.zeros(start.shape, dtype=np.int8))
    symmetry.site[free], symmetry.field[:, free] = best, best_field
    return symmetry
