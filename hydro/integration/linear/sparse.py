"""Newton systems (I − cJ) x = b solved by sparse factorisation, and what every solver offers.

An implicit time step solves such a system in each of its Newton iterations. J is the Jacobian of
the ODEs, which a `System` evaluates, and c is a number in proportion to the step.

A singular matrix gives a solver that returns NaN, so that the integrator shortens its step.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hydro.integration.system import System

#: Takes b, and gives x.
Solve = Callable[[np.ndarray], np.ndarray]

#: A diagonal entry is the pivot unless it is below this share of the largest in its column. Any
#: other pivot spoils the order that keeps the factors sparse.
_PIVOT_THRESHOLD = 1e-3


class Linear(Protocol):
    """A way to solve the Newton systems of one `System`."""

    def jacobian(self, y: np.ndarray) -> Any:
        """The Jacobian J at `y`, in the form that `factor` takes."""

    def factor(self, jacobian: Any, c: float) -> Solve:
        """A solver for the matrix I − cJ."""


def factor_sparse(matrix: sparse.spmatrix) -> Solve:
    """A solver by SuperLU, set for a symmetric pattern of entries and a strong diagonal."""
    try:
        factors = splu(
            sparse.csc_matrix(matrix),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=_PIVOT_THRESHOLD,
            options={"SymmetricMode": True},
        )
    except RuntimeError:  # the matrix is singular
        return lambda b: np.full_like(b, np.nan)
    return factors.solve


class Sparse:
    """Forms the whole matrix I − cJ, and leaves it to `solver`."""

    def __init__(
        self, system: System, solver: Callable[[sparse.spmatrix], Solve] = factor_sparse
    ) -> None:
        self.jacobian = system.sparse_jacobian
        self._solver = solver

    def factor(self, jacobian: sparse.csr_matrix, c: float) -> Solve:
        return self._solver(sparse.identity(jacobian.shape[0], format="csr") - c * jacobian)
