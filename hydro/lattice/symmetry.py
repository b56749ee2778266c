"""The rotations and reflections that a radial problem shares with the lattice."""

from __future__ import annotations

import numpy as np

from hydro.integration.nodes import Symmetry
from hydro.lattice.grid import FREE, Grid


def radial_symmetry(grid: Grid, start: np.ndarray) -> Symmetry:
    """Fold the grid by those of the twelve operations that leave the start unchanged."""
    columns, rows = grid.kind.shape
    free = np.flatnonzero(grid.kind == FREE).astype(np.int32)
    column, row = np.divmod(free, rows)
    across, up = column - columns // 2, 2 * (row - rows // 2) + column % 2
    a, b = (up + across) // 2, (up - across) // 2  # the site is a·e1 + b·e2
    start = start.reshape(4, -1)
    own = start[:, free] if start[:, free].any() else None
    best, best_field = free.copy(), np.tile(np.arange(4, dtype=np.int8)[:, None], len(free))
    field = np.arange(4)
    for operation in range(1, 12):
        if operation == 6:  # reflect: e1 ↔ e2
            a, b, field = b, a, np.array([0, 1, 3, 2])[field]
        else:  # turn by 60°: e1 → e0 → e2 → −e1
            a, b, field = a - b, a, np.array([0, 3, 1, 2])[field]
        image = (a - b + columns // 2) * rows + (a + b) // 2 + rows // 2
        if own is None or np.abs(start[field[:, None], image] - own).max() < 1e-14:
            better = image < best
            best[better], best_field[:, better] = image[better], field[:, None]
    symmetry = Symmetry(np.arange(grid.kind.size), np.zeros((4, grid.kind.size), dtype=np.int8))
    symmetry.site[free], symmetry.field[:, free] = best, best_field
    return symmetry
