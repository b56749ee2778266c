"""Newton systems solved by iteration, on three-dimensional grids whose factors would not fit.

An implicit time step solves a system (I − cJ) x = b in each of its Newton iterations, with J the
Jacobian and c in proportion to the step. A `Solve` is a function that takes b and gives x. The
unknowns are so many `fields`, such as the density and the correlations, at each of some `sites`,
which are flat indices into the grid.

An iteration that does not converge returns NaN, so that the integrator shortens its step.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, gcrotmk

from hydro.integration.linear.sparse import Solve, factor_sparse
from hydro.lattice.grid import Grid

#: The relative residual at which an iteration ends, if it stands in for an exact solution.
TIGHT = 1e-9
#: The most unknowns in a cross-section of a grid whose matrices are factored.
_WIDEST = 256
#: The most entries that the factors may have.
_MOST_ENTRIES = 100_000_000
#: The limits of the iterations. Each is several times what the largest grids need.
_ITERATIONS = 20_000
_RESTARTS = 20
#: GMRES restarts after so many directions, and carries so many over. Each is a vector in memory.
_DIRECTIONS = 6
_CARRIED_OVER = 2


def too_wide(grid: Grid, sites: np.ndarray, fields: int) -> bool:
    """Whether a system of so many fields, at these sites, must be iterated and not factored.

    A factorisation fills in each cross-section of the grid. So each row of the factors has about
    as many entries as the fullest cross-section has unknowns, along the best of the three axes.
    """
    # `grid.kind` has one entry for each site. A reduced grid is one-dimensional by symmetry.
    if grid.kind.ndim < 3 or grid.reduced or not sites.size:
        return False
    positions_by_axis = np.unravel_index(sites, grid.kind.shape)
    fullest_by_axis = [int(np.bincount(positions).max()) for positions in positions_by_axis]
    width = fields * min(fullest_by_axis)
    rows = fields * sites.size
    return width > _WIDEST or width * rows > _MOST_ENTRIES


def sparse_solver(grid: Grid, sites: np.ndarray, fields: int) -> Callable[[sparse.spmatrix], Solve]:
    """`iterate_sparse` or `factor_sparse`, whichever suits so many fields at these sites."""
    return iterate_sparse if too_wide(grid, sites, fields) else factor_sparse


def iterate_sparse(matrix: sparse.spmatrix, tolerance: float = TIGHT) -> Solve:
    """A solver by BiCGSTAB, preconditioned with the diagonal."""
    rows = sparse.csr_matrix(matrix)
    preconditioner = sparse.diags(1 / rows.diagonal())

    def solve(b: np.ndarray) -> np.ndarray:
        # scipy's test for a breakdown is absolute, so b is scaled to a size of one.
        size = np.abs(b).max() or 1.0
        if not np.isfinite(size):
            return np.full_like(b, np.nan)
        x = np.zeros_like(b)
        for _ in range(_RESTARTS):
            x, status = bicgstab(
                rows, b / size, x, rtol=tolerance, maxiter=_ITERATIONS, M=preconditioner
            )
            if status == 0:
                return x * size
            if status > 0:  # out of iterations; only after a breakdown does a restart help
                break
        return np.full_like(b, np.nan)

    return solve


def iterate_flexibly(multiply: Solve, rough: Solve, size: int, tolerance: float) -> Solve:
    """A solver by flexible GMRES, for the matrix of this `size` that `multiply` applies.

    `rough` is an approximate solver, which serves as the preconditioner. It may itself iterate.
    """
    matrix = LinearOperator((size, size), multiply, dtype=float)
    preconditioner = LinearOperator((size, size), rough, dtype=float)

    def solve(b: np.ndarray) -> np.ndarray:
        if not np.isfinite(b).all():
            return np.full_like(b, np.nan)
        x, status = gcrotmk(
            matrix,
            b,
            rtol=tolerance,
            maxiter=_RESTARTS,
            M=preconditioner,
            m=_DIRECTIONS,
            k=_CARRIED_OVER,
        )
        return x if status == 0 else np.full_like(b, np.nan)

    return solve
