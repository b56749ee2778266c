"""Newton systems of PDEs in two or three dimensions, with C eliminated node by node.

In blocks for ρ and C, the Jacobian is [[A, B], [E, D]]. The stiffness of C is local, so D and E
are replaced by their sums over the stencil. What is left for ρ is a matrix of one field,
S = I − cA − c²B(I − cD)⁻¹E, on the same stencil. The neglected terms slow Newton's iteration
and do not change its limit. Each factorisation is tried on short waves, where they matter most.
"""

from __future__ import annotations

from functools import partial
from math import acosh, ceil, log, sqrt

import numpy as np
from scipy import sparse

from hydro.cache.kernels import kernel
from hydro.integration.linear.krylov import TIGHT, iterate_flexibly, iterate_sparse
from hydro.integration.linear.sparse import Solve, factor_sparse
from hydro.integration.system import System
from hydro.integration.threads import root_mean_square

#: The places of the stencil. A tuple's length is known to the compiler, which unrolls the loops.
Places = tuple[int, ...]
#: The share of a residual that a solve may leave, and that the iteration for S aims at.
_ENOUGH, _AIM = 0.12, 0.01
#: Corrections with the whole matrix, beyond which factoring it is the better way.
_MOST_CORRECTIONS = 6


class Condensed:
    """For a system of one item a node, which reads each field at itself and its contacts.

    On a `wide` grid nothing is factored. There it can also be `exact`, by iterating to the end.
    """

    def __init__(
        self, system: System, fields: int, contacts: int, wide: bool = False, exact: bool = False
    ) -> None:
        self._wide = wide
        self._exact = exact
        self._system = system
        self._fields = fields
        self._places = tuple(range(1 + contacts))
        self._columns = system.stencil_columns(fields, len(self._places) * fields)

    def jacobian(self, y: np.ndarray) -> np.ndarray:
        """[equation, field, node, place in the stencil]."""
        return self._system.stencil_jacobian(y, self._fields, len(self._places))

    def factor(self, jacobian: np.ndarray, c: float) -> Solve:
        (fields, _, count, _) = jacobian.shape
        places = self._places
        # Beyond the unknowns in use lie constants, and one more place that stands for them all.
        columns = np.minimum(self._columns[:, :count], np.uint32(count * fields))
        inverse, schur = _condense(jacobian, columns, places, c)
        densities = _density_solver(schur, columns[0] // np.uint32(fields), self._wide)
        multiply = partial(_multiply, jacobian, columns, places, c)

        def rough(b: np.ndarray) -> np.ndarray:
            rho = densities(_reduce(jacobian, columns, places, inverse, c, b))
            return _expand(jacobian, columns, places, inverse, c, b, rho)

        def corrected(b: np.ndarray, corrections: int) -> np.ndarray:
            x = rough(b)
            for _ in range(corrections):
                x += rough(b - multiply(x))
            return x

        if self._wide:
            return iterate_flexibly(multiply, rough, count * fields, TIGHT if self._exact else _AIM)
        error = np.random.default_rng(0).standard_normal(count * fields)
        allowed = _ENOUGH * root_mean_square(error)
        for corrections in range(_MOST_CORRECTIONS + 1):
            error -= rough(multiply(error))
            if root_mean_square(error) < allowed:
                return partial(corrected, corrections=corrections)
        return factor_sparse(_whole(jacobian, columns, c))


def _matrix(values: np.ndarray, columns: np.ndarray) -> sparse.csr_matrix:
    """Row i has `values[i]` in `columns[i]`; the column past the last is dropped."""
    n, width = values.shape
    rows = values.ravel().copy(), columns.ravel().astype(np.int32), width * np.arange(n + 1)
    matrix = sparse.csr_matrix(rows, shape=(n, n + 1))[:, :n]
    matrix.sum_duplicates()
    return matrix


def _whole(jacobian: np.ndarray, columns: np.ndarray, c: float) -> sparse.csr_matrix:
    fields, _, count, _ = jacobian.shape
    by_row = jacobian.transpose(2, 0, 1, 3).reshape(count * fields, -1)
    places = columns.transpose(1, 0, 2).reshape(count, -1).repeat(fields, axis=0)
    return sparse.identity(count * fields, format="csr") - c * _matrix(by_row, places)


def _density_solver(schur: np.ndarray, nodes: np.ndarray, wide: bool) -> Solve:
    """Chebyshev's iteration while the step is short enough for it to beat the other ways."""
    n = len(schur)
    diagonal = schur[:, 0].copy()
    # Conservation of mass makes the columns dominant, which bounds the spectrum by Gershgorin.
    beside = np.bincount(nodes[:, 1:].ravel(), np.abs(schur[:, 1:]).ravel(), n + 1)[:n]
    radius = max(float((beside / diagonal).max()), 1e-9) if (diagonal > 0).all() else np.inf
    most = 10 + (4 * n ** (1 / 3) if wide else sqrt(n) / 2)
    if radius < 1 and (sweeps := ceil(log(2 / _AIM) / acosh(1 / radius))) < most:
        scaled = (schur[:, 1:] / diagonal[:, None]).astype(np.float32)
        others = np.ascontiguousarray(nodes[:, 1:])
        places = tuple(range(schur.shape[1]))
        return lambda b: _chebyshev(scaled, others, places, b / diagonal, radius, sweeps)
    matrix = _matrix(schur, nodes)
    return iterate_sparse(matrix, _AIM) if wide else factor_sparse(matrix)


@kernel
def _chebyshev(
    beside: np.ndarray, nodes: np.ndarray, places: Places, b: np.ndarray, radius: float, sweeps: int
) -> np.ndarray:
    """Solve (I + `beside`) x = b, where the eigenvalues of `beside` lie within ±radius."""
    x = np.zeros(b.size + 1)
    old = np.zeros(b.size + 1)
    weight = 2.0
    for i in range(b.size):
        x[i] = b[i]
    for _ in range(sweeps - 1):
        weight = 1 / (1 - weight * radius * radius / 4)
        for i in range(b.size):
            total = b[i] - old[i]
            for k in range(len(places) - 1):
                total -= beside[i, k] * x[nodes[i, k]]
            old[i] += weight * total
        x, old = old, x
    return x[:-1]


@kernel
def _condense(
    jacobian: np.ndarray, columns: np.ndarray, places: Places, c: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each node's (I − cD)⁻¹, in rows and columns 1 and up, and its row of S."""
    fields, _, count, _ = jacobian.shape
    inverse = np.zeros((count, fields, fields))
    schur = np.zeros((count, len(places)))
    response = np.zeros(count * fields + 1)  # of each C to its node's ρ
    for i in range(count):
        block = inverse[i]
        for f in range(1, fields):
            block[f, f] = 1.0
            for g in range(fields):
                for k in range(len(places)):
                    block[f, g] -= c * jacobian[f, g, i, k]
        for f in range(1, fields):  # Gauss and Jordan's elimination, in place
            pivot = 1 / block[f, f]
            block[f, f] = 1.0
            for g in range(fields):
                block[f, g] *= pivot
            for h in range(1, fields):
                if h != f:
                    multiple = block[h, f]
                    block[h, f] = 0.0
                    for g in range(fields):
                        block[h, g] -= multiple * block[f, g]
        response[i * fields] = 1.0
        for f in range(1, fields):
            response[i * fields + f] = -block[f, 0]
    for i in range(count):
        schur[i, 0] = 1.0
        for g in range(fields):
            for k in range(len(places)):
                schur[i, k] -= c * jacobian[0, g, i, k] * response[columns[g, i, k]]
    return inverse, schur


@kernel
def _row(
    jacobian: np.ndarray, columns: np.ndarray, places: Places, f: int, g: int, i: int, x: np.ndarray
) -> float:
    total = 0.0
    for k in range(len(places)):
        total += jacobian[f, g, i, k] * x[columns[g, i, k]]
    return total


@kernel
def _reduce(
    jacobian: np.ndarray,
    columns: np.ndarray,
    places: Places,
    inverse: np.ndarray,
    c: float,
    b: np.ndarray,
) -> np.ndarray:
    """The right-hand side for S: b_ρ + cB(I − cD)⁻¹b_C."""
    fields, _, count, _ = jacobian.shape
    x = np.zeros(b.size + 1)
    reduced = np.zeros(count)
    for i in range(count):
        reduced[i] = b[i * fields]
        for f in range(1, fields):
            for g in range(1, fields):
                x[i * fields + f] += inverse[i, f, g] * b[i * fields + g]
    for g in range(1, fields):
        for i in range(count):
            reduced[i] += c * _row(jacobian, columns, places, 0, g, i, x)
    return reduced


@kernel
def _expand(
    jacobian: np.ndarray,
    columns: np.ndarray,
    places: Places,
    inverse: np.ndarray,
    c: float,
    b: np.ndarray,
    rho: np.ndarray,
) -> np.ndarray:
    """The whole solution, with C = (I − cD)⁻¹(b_C + cEρ) and E over its whole stencil."""
    fields, _, count, _ = jacobian.shape
    x = np.zeros(b.size + 1)
    for i in range(count):
        x[i * fields] = rho[i]
    for i in range(count):
        for g in range(1, fields):
            source = b[i * fields + g] + c * _row(jacobian, columns, places, g, 0, i, x)
            for f in range(1, fields):
                x[i * fields + f] += inverse[i, f, g] * source
    return x[:-1]


@kernel
def _multiply(
    jacobian: np.ndarray, columns: np.ndarray, places: Places, c: float, x: np.ndarray
) -> np.ndarray:
    """(I − cJ)x."""
    fields, _, count, _ = jacobian.shape
    padded = np.zeros(x.size + 1)
    product = np.zeros(x.size)
    for j in range(x.size):
        padded[j] = product[j] = x[j]
    for f in range(fields):
        for g in range(fields):
            for i in range(count):
                product[i * fields + f] -= c * _row(jacobian, columns, places, f, g, i, padded)
    return product
