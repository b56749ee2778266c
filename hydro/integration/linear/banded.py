"""Newton systems of one-dimensional problems, whose Jacobian is a narrow band."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from hydro.cache.kernels import kernel
from hydro.integration.linear.sparse import Solve
from hydro.integration.system import System

#: Elimination without pivoting gives way to LAPACK when an entry grows by more than this.
_GROWTH = 1e4


class Banded:
    """With `quick`, elimination does not pivot, which halves the band and keeps it in cache.
    Each solution is then overwritten by the next."""

    def __init__(self, system: System, quick: bool) -> None:
        self.jacobian = system.banded_jacobian
        self._quick = quick

    def factor(self, jacobian: np.ndarray, c: float) -> Solve:
        band = jacobian.shape[1] // 2
        if self._quick and _eliminate(jacobian, c, factors := np.empty_like(jacobian)):
            padded = np.zeros(len(jacobian) + 2 * band)
            x = padded[band : band + len(jacobian)]

            def solve(b: np.ndarray) -> np.ndarray:
                _substitute(factors, b, padded)
                return x

            return solve
        matrix = np.zeros((len(jacobian), 3 * band + 1))
        np.multiply(jacobian, -c, out=matrix[:, band:])
        matrix[:, 2 * band] += 1
        # Storage by rows is LAPACK's storage of the transpose.
        factors, pivots, _ = lapack.dgbtrf(matrix.T, band, band, overwrite_ab=True)
        return lambda b: lapack.dgbtrs(factors, band, band, b, pivots, trans=1)[0]


@kernel
def _eliminate(jacobian: np.ndarray, c: float, factors: np.ndarray) -> bool:
    """I − cJ = LU by rows, with 1/U[i, i] on the diagonal and U's rows scaled by it."""
    n, width = jacobian.shape
    band = width // 2
    for i in range(n):
        row = factors[i]
        largest = 1.0
        for k in range(width):
            row[k] = -c * jacobian[i, k]
            largest = max(largest, abs(row[k]))
        row[band] += 1.0
        for k in range(max(0, band - i), band):
            multiple = row[k]
            if multiple != 0.0:
                above = factors[i - band + k]
                for j in range(1, band + 1):
                    row[np.uint64(k + j)] -= multiple * above[np.uint64(band + j)]
        if not abs(row[band]) > 1e-100:
            return False
        row[band] = 1.0 / row[band]
        for k in range(band + 1, width):
            if not abs(row[k]) < _GROWTH * largest:
                return False
            row[k] *= row[band]
    return True


@kernel
def _substitute(factors: np.ndarray, b: np.ndarray, x: np.ndarray) -> None:
    """`x` has a band's width of zeros at each end."""
    n = np.uint64(len(factors))
    band = np.uint64(factors.shape[1] // 2)
    one = np.uint64(1)
    for i in range(n):
        total = b[i]
        for k in range(band):
            total -= factors[i, k] * x[i + k]
        x[i + band] = total * factors[i, band] if abs(total) > 1e-200 else total * 0.0
    for step in range(n):
        j = n - one - step
        total = x[j + band]
        for k in range(band):  # the newest value last, so that rows overlap in the processor
            total -= factors[j, band + band - k] * x[j + band + band - k]
        x[j + band] = total
