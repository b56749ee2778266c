"""The linear system by which an error spreads from the bonds that cause it.

`hydro.pde.defect` estimates the PDEs' error by one implicit step of a diffusion equation, and this
module solves that step. It is a network of resistors on the *nodes*, the grid points that carry
unknowns. Each jump to a neighbour has a *conductance*, each node has a *leak* to ground, by which
the error fades, and the *drive* is the current that is fed in. The solution u is the error in the
density times the diffusivity.

A *reduced* cylinder has one node for each column, so its matrix is banded. On a *folded* grid,
sites that are images of each other under a symmetry share one node.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse import linalg

from hydro.integration.nodes import Nodes

#: On a reduced cylinder, a jump spans at most so many columns, and so as many nodes.
_BAND = 2
#: Up to so many nodes a factorisation is quicker than conjugate gradients.
_FACTORED = 3000
#: The relative residual at which conjugate gradients stop. A warning gives only one digit.
_RESIDUAL = 1e-2


class _Matrix(NamedTuple):
    """A `diagonal`, and `entries` to add to it at these `rows` and `columns`, which may repeat."""

    diagonal: np.ndarray
    entries: np.ndarray
    rows: np.ndarray
    columns: np.ndarray


def spread(
    nodes: Nodes, targets: np.ndarray, conductance: np.ndarray, leak: np.ndarray, drive: np.ndarray
) -> np.ndarray:
    """Solve leak·u + Σ_jumps conductance·(u − u at the jump's target) = drive for u [node].

    `targets` and `conductance` are [node, jump]. The arrays may cover only the first of the
    `nodes`. u is 0 at any target with a higher number, such as a reservoir.
    """
    node, jump = np.nonzero(targets < len(drive))
    matrix = _Matrix(
        diagonal=leak + conductance.sum(axis=1),
        entries=-conductance[node, jump],
        rows=node,
        columns=targets[node, jump],
    )
    if np.abs(matrix.columns - matrix.rows).max(initial=0) <= _BAND:
        return _solve_banded(matrix, drive)
    sites_per_node = np.bincount(nodes.node[nodes.node >= 0])  # several where the grid is folded
    return _solve_sparse(matrix, drive, weights=sites_per_node[: len(drive)])


def _solve_banded(matrix: _Matrix, drive: np.ndarray) -> np.ndarray:
    """By LAPACK itself, since scipy's checks would take longer than a short cylinder's solution.

    LAPACK holds the entry [row, column] at band[middle + row − column, column], and needs `_BAND`
    more rows on top to work in. The leak makes the diagonal dominant, so no pivot can be zero.
    """
    size = len(drive)
    middle = 2 * _BAND
    band = np.zeros((3 * _BAND + 1, size))
    place = (middle + matrix.rows - matrix.columns) * size + matrix.columns
    band += np.bincount(place, matrix.entries, band.size).reshape(band.shape)
    band[middle] += matrix.diagonal
    _factors, _pivots, u, _status = lapack.dgbsv(_BAND, _BAND, band, drive)
    return u


def _solve_sparse(matrix: _Matrix, drive: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Solve with each row times its node's number of sites, which makes the matrix symmetric."""
    size = len(drive)
    rows = np.append(matrix.rows, np.arange(size))
    columns = np.append(matrix.columns, np.arange(size))
    entries = np.append(matrix.entries, matrix.diagonal) * weights[rows]
    symmetric = sparse.csc_matrix((entries, (rows, columns)))
    if size <= _FACTORED:
        return linalg.spsolve(symmetric, drive * weights, permc_spec="MMD_AT_PLUS_A")

    by_rows = symmetric.T  # the same matrix, stored as a product with a vector prefers
    jacobi = sparse.diags(1 / symmetric.diagonal())
    steps = int(2 * np.sqrt(size))  # about enough to cross the grid
    u, _ = linalg.cg(by_rows, drive * weights, rtol=_RESIDUAL, maxiter=steps, M=jacobi)
    return u
