"""Newton systems solved by iteration, on three-dimensional grids whose factors would not fit.

An iteration that does not converge returns NaN, so that the integrator shortens its step.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, gcrotmk

from hydro.integration.linear.sparse import Solve, factor_sparse
from hydro.lattice.grid import Grid

#: The share of a residual that is left where a factorisation would leave none.
TIGHT = 1e-9
#: A factorisation fills in each cross-section. It takes so many unknowns in one, and so many
#: entries in all.
_WIDEST, _MOST_ENTRIES = 256, 100_000_000
#: Each is several times what the largest grids need.
_ITERATIONS, _RESTARTS = 20_000, 20


def too_wide(grid: Grid, sites: np.ndarray, fields: int) -> bool:
    """Whether a system of so many fields, at these sites, must be iterated and not factored."""
    if grid.kind.ndim < 3 or grid.reduced or not sites.size:
        return False
    planes = np.unravel_index(sites, grid.kind.shape)
    width = fields * min(int(np.bincount(plane).max()) for plane in planes)
    return width > _WIDEST or width * fields * sites.size > _MOST_ENTRIES


def sparse_solver(grid: Grid, sites: np.ndarray, fields: int) -> Callable[[sparse.spmatrix], Solve]:
    """What makes a solver of a sparse matrix, for so many fields at these sites."""
    return iterate_sparse if too_wide(grid, sites, fields) else factor_sparse


def iterate_sparse(matrix: sparse.spmatrix, tolerance: float = TIGHT) -> Solve:
    """BiCGSTAB, scaled by the diagonal."""
    rows = sparse.csr_matrix(matrix)
    scaling = sparse.diags(1 / rows.diagonal())

    def solve(b: np.ndarray) -> np.ndarray:
        size = np.abs(b).max() or 1.0  # scipy's test for a breakdown is absolute
        x = np.zeros_like(b)
        if not np.isfinite(size):
            return np.full_like(b, np.nan)
        for _ in range(_RESTARTS):
            x, status = bicgstab(rows, b / size, x, rtol=tolerance, maxiter=_ITERATIONS, M=scaling)
            if status >= 0:  # not a breakdown
                break
        return x * (np.nan if status else size)

    return solve


def iterate_flexibly(multiply: Solve, rough: Solve, size: int, tolerance: float) -> Solve:
    """Flexible GMRES for a matrix given by its product, with a `rough` solver that may iterate."""
    matrix, inverse = (LinearOperator((size, size), f, dtype=float) for f in (multiply, rough))

    def solve(b: np.ndarray) -> np.ndarray:
        if not np.isfinite(b).all():
            return np.full_like(b, np.nan)
        x, status = gcrotmk(matrix, b, rtol=tolerance, maxiter=_RESTARTS, M=inverse, m=6, k=2)
        return x * np.nan if status else x

    return solve
