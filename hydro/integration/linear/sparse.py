"""Newton systems solved by sparse factorisation, and what every solver of them offers.

A singular matrix gives a solver that returns NaN, so that the integrator shortens its step.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hydro.integration.system import System

Solve = Callable[[np.ndarray], np.ndarray]


class Linear(Protocol):
    def jacobian(self, y: np.ndarray) -> Any: ...

    def factor(self, jacobian: Any, c: float) -> Solve: ...


def factor_sparse(matrix: sparse.spmatrix) -> Solve:
    """The pattern is symmetric and the diagonal strong: order for that, and pivot rarely."""
    try:
        return splu(
            sparse.csc_matrix(matrix),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=1e-3,
            options={"SymmetricMode": True},
        ).solve
    except RuntimeError:
        return lambda b: np.full_like(b, np.nan)


class Sparse:
    """`solver` takes the matrix I − cJ."""

    def __init__(
        self, system: System, solver: Callable[[sparse.spmatrix], Solve] = factor_sparse
    ) -> None:
        self.jacobian = system.sparse_jacobian
        self._solver = solver

    def factor(self, jacobian: sparse.csr_matrix, c: float) -> Solve:
        return self._solver(sparse.identity(jacobian.shape[0], format="csr") - c * jacobian)
