"""Newton systems (I − cJ) x = b of one-dimensional problems, whose Jacobian is a narrow band.

An implicit time step solves such a system in each of its Newton iterations. J is the Jacobian of
the ODEs, and c is a number in proportion to the step. A *kernel* is a function compiled by numba.

A matrix is stored by rows, with its entry (i, j) at [i, band + j − i]. Here `band` is the number of
diagonals on either side of the main one. The kernels count with unsigned integers, which spares
numba a test for a negative index at every entry.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from hydro.cache.kernels import kernel
from hydro.integration.linear.sparse import Solve
from hydro.integration.system import System

#: Elimination without pivoting gives way to LAPACK when an entry grows by more than this.
_GROWTH = 1e4
#: It also does so at a pivot this small, which counts as zero.
_ZERO_PIVOT = 1e-100
#: Ahead of a front, a solution decays from row to row. It is cut off below this, before it reaches
#: the subnormal numbers, whose arithmetic is slow.
_NEGLIGIBLE = 1e-200


class Banded:
    """Gaussian elimination within the band.

    `jacobian(y)` gives J, and `factor(J, c)` a function that takes b and gives x.

    With `quick`, it first tries without pivoting. That halves the band of the upper factor, which
    helps to keep it in cache. Such a function returns the same array at every call, so each
    solution is overwritten by the next.
    """

    def __init__(self, system: System, quick: bool) -> None:
        self.jacobian = system.banded_jacobian
        self._quick = quick

    def factor(self, jacobian: np.ndarray, c: float) -> Solve:
        if self._quick:
            factors = np.empty_like(jacobian)
            if _eliminate(jacobian, c, factors):
                return _solver_without_pivoting(factors)
        return _solver_with_pivoting(jacobian, c)


def _solver_without_pivoting(factors: np.ndarray) -> Solve:
    size, diagonals = factors.shape
    band = diagonals // 2
    padded = np.zeros(size + 2 * band)
    x = padded[band : band + size]

    def solve(b: np.ndarray) -> np.ndarray:
        _substitute(factors, b, padded)
        return x

    return solve


def _solver_with_pivoting(jacobian: np.ndarray, c: float) -> Solve:
    size, diagonals = jacobian.shape
    band = diagonals // 2
    # LAPACK wants `band` more diagonals in front, for the entries that its pivoting adds.
    matrix = np.zeros((size, band + diagonals))
    np.multiply(jacobian, -c, out=matrix[:, band:])
    matrix[:, 2 * band] += 1
    # Storage by rows is LAPACK's storage of the transpose.
    factors, pivots, _ = lapack.dgbtrf(matrix.T, band, band, overwrite_ab=True)

    def solve(b: np.ndarray) -> np.ndarray:
        x, _ = lapack.dgbtrs(factors, band, band, b, pivots, trans=1)
        return x

    return solve


@kernel
def _eliminate(jacobian: np.ndarray, c: float, factors: np.ndarray) -> bool:
    """Factor I − cJ = LU without pivoting, and return whether that was stable.

    U has ones on its diagonal. `factors` gets L to the left of the diagonal, 1/L[i, i] on it, and U
    to the right.
    """
    one = np.uint64(1)
    size = np.uint64(len(jacobian))
    diagonals = np.uint64(jacobian.shape[1])
    band = diagonals // np.uint64(2)
    for i in range(size):
        largest = 1.0
        for k in range(diagonals):
            factors[i, k] = -c * jacobian[i, k]
            largest = max(largest, abs(factors[i, k]))
        factors[i, band] += 1.0
        # Clear each entry left of the diagonal, with the row above whose pivot is in that column.
        for k in range(band):
            multiple = factors[i, k]
            if multiple != 0.0 and i + k >= band:
                above = i + k - band
                for j in range(one, band + one):
                    factors[i, k + j] -= multiple * factors[above, band + j]
        if not abs(factors[i, band]) > _ZERO_PIVOT:
            return False
        inverse_pivot = 1.0 / factors[i, band]
        factors[i, band] = inverse_pivot
        for k in range(band + one, diagonals):
            if not abs(factors[i, k]) < _GROWTH * largest:
                return False
            factors[i, k] *= inverse_pivot
    return True


@kernel
def _substitute(factors: np.ndarray, b: np.ndarray, x: np.ndarray) -> None:
    """Solve LUx = b with the factors of `_eliminate`: forwards through L, then backwards through U.

    `x` has `band` zeros at each end, so that the first and last rows need no care. Each row's sum
    takes the newest value of x last, so that the processor can begin the sum while that value is
    still being computed.
    """
    one = np.uint64(1)
    size = np.uint64(len(factors))
    band = np.uint64(factors.shape[1] // 2)
    for i in range(size):
        total = b[i]
        for k in range(band):
            total -= factors[i, k] * x[i + k]
        # Multiplying by zero cuts off a negligible value, and lets NaN through.
        x[i + band] = total * factors[i, band] if abs(total) > _NEGLIGIBLE else total * 0.0
    for rows_done in range(size):
        row = size - one - rows_done
        total = x[row + band]
        for from_right in range(band):
            diagonal = band + band - from_right
            total -= factors[row, diagonal] * x[row + diagonal]
        x[row + band] = total
