"""Newton systems (I − cJ) x = b of PDEs in two or three dimensions, with C eliminated node by node.

An implicit time step solves such a system in each of its Newton iterations. J is the Jacobian, and
c is a number in proportion to the step. Each *node* of the grid has a few *fields* as its unknowns,
side by side: the density ρ, and the correlations C along its bonds. Its equations read the fields
at the *places* of its *stencil*, which are the node itself and its neighbours.

In blocks for ρ and C, the Jacobian is J = [[A, B], [E, D]]. C is stiff because it relaxes quickly
at each node, so D and E are replaced by their sums over the stencil, as if the neighbours changed
as the node does. Each node's C then follows from its own ρ, and what is left for ρ is a matrix of
one field on the same stencil, the Schur complement

    S = I − cA − c²B(I − cD)⁻¹E.

A solve has three steps: reduce b to a right-hand side for S, solve with S for ρ, and expand that to
all fields. The neglected terms slow Newton's iteration and do not change its limit. They matter
most for short waves, so each factorisation is tried on those. The trial tells how often a solution
must be corrected by its residual, or that the whole matrix had better be factored.

The kernels, which numba compiles, share these arguments. Field 0 is ρ, and the others are the C.

jacobian : [equation, field, node, place]
    The derivative of a node's equation by a field at one place of its stencil. Place 0 is the node.
columns : [field, node, place]
    The index of that value among the unknowns. One index past the last stands for any constant.
places : tuple
    The numbers of the places. A tuple's length is known to the compiler, which unrolls the loops.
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

Places = tuple[int, ...]

#: The share of an error that a solve may leave.
_ENOUGH = 0.12
#: The share of a residual that an iteration aims to leave, unless it is to be exact.
_AIM = 0.01
#: Corrections with the whole matrix, beyond which factoring it is the better way.
_MOST_CORRECTIONS = 6
#: A bound on the eigenvalues counts as at least this, so that it can be inverted.
_LEAST_RADIUS = 1e-9


class Condensed:
    """For a system in which each node reads every field at itself and at its `contacts` neighbours.

    A `wide` grid is a three-dimensional one that is too large for sparse factors. There the three
    steps serve as the preconditioner of GMRES, in place of the trial and the corrections. With
    `exact`, GMRES goes on until the residual is negligible.
    """

    def __init__(
        self, system: System, fields: int, contacts: int, wide: bool = False, exact: bool = False
    ) -> None:
        self._wide = wide
        self._exact = exact
        self._system = system
        self._fields = fields
        self._places = tuple(range(1 + contacts))
        self._columns = system.stencil_columns(fields, len(self._places))

    def jacobian(self, y: np.ndarray) -> np.ndarray:
        """[equation, field, node, place in the stencil]."""
        return self._system.stencil_jacobian(y, self._fields, len(self._places))

    def factor(self, jacobian: np.ndarray, c: float) -> Solve:
        fields, _, node_count, _ = jacobian.shape
        size = node_count * fields
        places = self._places
        # The nodes ahead of a front may be left out of `jacobian`. Their values count as constants,
        # like those of the boundaries. The kernels pad their vectors with a zero at that index.
        columns = np.minimum(self._columns[:, :node_count], np.uint32(size))
        inverse, schur = _condense(jacobian, columns, places, c)
        stencil_nodes = columns[0] // np.uint32(fields)
        solve_for_rho = _density_solver(schur, stencil_nodes, self._wide)
        multiply = partial(_multiply, jacobian, columns, places, c)

        def rough(b: np.ndarray) -> np.ndarray:
            rho = solve_for_rho(_reduce(jacobian, columns, places, inverse, c, b))
            return _expand(jacobian, columns, places, inverse, c, b, rho)

        if self._wide:
            return iterate_flexibly(multiply, rough, size, TIGHT if self._exact else _AIM)
        corrections = _corrections_needed(multiply, rough, size)
        if corrections is None:
            return factor_sparse(_whole_matrix(jacobian, columns, c))

        def corrected(b: np.ndarray) -> np.ndarray:
            x = rough(b)
            for _ in range(corrections):
                x += rough(b - multiply(x))
            return x

        return corrected


def _corrections_needed(multiply: Solve, rough: Solve, size: int) -> int | None:
    """How often a `rough` solution must be corrected by its residual; None if too often.

    `multiply` applies I − cJ, and `rough` its approximate inverse. The trial is on random numbers,
    which hold the shortest waves.
    """
    error = np.random.default_rng(0).standard_normal(size)
    allowed = _ENOUGH * root_mean_square(error)
    for corrections in range(_MOST_CORRECTIONS + 1):
        error -= rough(multiply(error))
        if root_mean_square(error) < allowed:
            return corrections
    return None


def _from_rows(values: np.ndarray, columns: np.ndarray) -> sparse.csr_matrix:
    """The square matrix with `values[i]` in row i at `columns[i]`, leaving out the constants."""
    size, per_row = values.shape
    row_starts = per_row * np.arange(size + 1)
    stored = (values.ravel().copy(), columns.ravel().astype(np.int32), row_starts)
    matrix = sparse.csr_matrix(stored, shape=(size, size + 1))[:, :size]
    matrix.sum_duplicates()
    return matrix


def _whole_matrix(jacobian: np.ndarray, columns: np.ndarray, c: float) -> sparse.csr_matrix:
    """I − cJ, with nothing neglected."""
    fields, _, node_count, _ = jacobian.shape
    size = node_count * fields
    values_by_row = jacobian.transpose(2, 0, 1, 3).reshape(size, -1)
    columns_by_node = columns.transpose(1, 0, 2).reshape(node_count, -1)
    columns_by_row = columns_by_node.repeat(fields, axis=0)
    return sparse.identity(size, format="csr") - c * _from_rows(values_by_row, columns_by_row)


def _density_solver(schur: np.ndarray, stencil_nodes: np.ndarray, wide: bool) -> Solve:
    """A solver for S, whose row i has `schur[i]` in the columns `stencil_nodes[i]`.

    It is Chebyshev's iteration while the step is short enough for that to beat the other ways.
    """
    node_count, place_count = schur.shape
    radius = _jacobi_radius(schur, stencil_nodes)
    if radius < 1:
        # After k sweeps, at most 1/T_k(1/radius) ≈ 2 exp(−k acosh(1/radius)) of the error is left.
        sweeps = ceil(log(2 / _AIM) / acosh(1 / radius))
        if sweeps < _most_sweeps(node_count, wide):
            diagonal = schur[:, 0].copy()
            beside = (schur[:, 1:] / diagonal[:, None]).astype(np.float32)
            neighbours = np.ascontiguousarray(stencil_nodes[:, 1:])
            places = tuple(range(place_count))
            return lambda b: _chebyshev(beside, neighbours, places, b / diagonal, radius, sweeps)
    matrix = _from_rows(schur, stencil_nodes)
    return iterate_sparse(matrix, _AIM) if wide else factor_sparse(matrix)


def _jacobi_radius(schur: np.ndarray, stencil_nodes: np.ndarray) -> float:
    """A bound on the eigenvalues of S's entries beside the diagonal, over its diagonal.

    It is Gershgorin's bound by columns, which conservation of mass makes diagonally dominant.
    """
    node_count = len(schur)
    diagonal = schur[:, 0]
    if not (diagonal > 0).all():
        return np.inf
    sizes = np.abs(schur[:, 1:]).ravel()
    column_sums = np.bincount(stencil_nodes[:, 1:].ravel(), sizes, node_count + 1)[:node_count]
    return max(float((column_sums / diagonal).max()), _LEAST_RADIUS)


def _most_sweeps(node_count: int, wide: bool) -> float:
    """The sweeps that are taken to cost as much as the other way to solve with S.

    That is BiCGSTAB on a wide grid of three dimensions, and else a factorisation. The cost of
    either, counted in sweeps, grows with the number of nodes along a side of the grid.
    """
    for_setting_up = 10
    if wide:
        side_of_cube = node_count ** (1 / 3)
        return for_setting_up + 4 * side_of_cube
    side_of_square = sqrt(node_count)
    return for_setting_up + side_of_square / 2


@kernel
def _chebyshev(
    beside: np.ndarray,
    neighbours: np.ndarray,
    places: Places,
    b: np.ndarray,
    radius: float,
    sweeps: int,
) -> np.ndarray:
    """Solve (I + N) x = b by Jacobi's iteration, with Chebyshev's acceleration.

    Row i of N has `beside[i]` in the columns `neighbours[i]`. Its eigenvalues lie within ±radius.
    """
    x = np.zeros(b.size + 1)
    older = np.zeros(b.size + 1)
    for i in range(b.size):
        x[i] = b[i]
    # Chebyshev's weights follow ω ← 1/(1 − ω radius²/4). Starting that from 2 gives the second
    # sweep its weight of 2/(2 − radius²). The first sweep is x = b.
    weight = 2.0
    for _ in range(sweeps - 1):
        weight = 1 / (1 - weight * radius * radius / 4)
        # The new iterate overwrites the older one: older + weight · (b − Nx − older).
        for i in range(b.size):
            total = b[i] - older[i]
            for k in range(len(places) - 1):
                total -= beside[i, k] * x[neighbours[i, k]]
            older[i] += weight * total
        x, older = older, x
    return x[:-1]


@kernel
def _condense(
    jacobian: np.ndarray, columns: np.ndarray, places: Places, c: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each node's (I − cD)⁻¹ as [node, field, field], and its row of S as [node, place].

    The inverse takes the rows and columns from 1 on, so that they are numbered as the fields are.
    """
    fields, _, node_count, _ = jacobian.shape
    inverse = np.zeros((node_count, fields, fields))
    # How each unknown follows a change in its node's ρ: 1 for ρ itself, and (I − cD)⁻¹cE for C.
    response = np.zeros(node_count * fields + 1)
    for i in range(node_count):
        # The node's rows of C in I − cJ, summed over the stencil: −cE in column 0, then I − cD.
        block = inverse[i]
        for f in range(1, fields):
            block[f, f] = 1.0
            for g in range(fields):
                for k in range(len(places)):
                    block[f, g] -= c * jacobian[f, g, i, k]
        # Gauss-Jordan elimination in place inverts I − cD, and multiplies column 0 by the inverse.
        for f in range(1, fields):
            inverse_pivot = 1 / block[f, f]
            block[f, f] = 1.0
            for g in range(fields):
                block[f, g] *= inverse_pivot
            for other in range(1, fields):
                if other != f:
                    multiple = block[other, f]
                    block[other, f] = 0.0
                    for g in range(fields):
                        block[other, g] -= multiple * block[f, g]
        response[i * fields] = 1.0
        for f in range(1, fields):
            response[i * fields + f] = -block[f, 0]

    schur = np.zeros((node_count, len(places)))
    for i in range(node_count):
        schur[i, 0] = 1.0
        for g in range(fields):
            for k in range(len(places)):
                schur[i, k] -= c * jacobian[0, g, i, k] * response[columns[g, i, k]]
    return inverse, schur


@kernel
def _stencil_sum(
    jacobian: np.ndarray, columns: np.ndarray, places: Places, f: int, g: int, i: int, x: np.ndarray
) -> float:
    """What the field `g` of `x` adds to the equation `f` of node `i`, in the product Jx."""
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
    fields, _, node_count, _ = jacobian.shape
    reduced = np.zeros(node_count)
    C = np.zeros(b.size + 1)  # (I − cD)⁻¹b_C, in the places of the unknowns
    for i in range(node_count):
        reduced[i] = b[i * fields]
        for f in range(1, fields):
            for g in range(1, fields):
                C[i * fields + f] += inverse[i, f, g] * b[i * fields + g]
    for g in range(1, fields):
        for i in range(node_count):
            reduced[i] += c * _stencil_sum(jacobian, columns, places, 0, g, i, C)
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
    fields, _, node_count, _ = jacobian.shape
    x = np.zeros(b.size + 1)
    for i in range(node_count):
        x[i * fields] = rho[i]
    for i in range(node_count):
        for g in range(1, fields):
            source = b[i * fields + g] + c * _stencil_sum(jacobian, columns, places, g, 0, i, x)
            for f in range(1, fields):
                x[i * fields + f] += inverse[i, f, g] * source
    return x[:-1]


@kernel
def _multiply(
    jacobian: np.ndarray, columns: np.ndarray, places: Places, c: float, x: np.ndarray
) -> np.ndarray:
    """(I − cJ)x."""
    fields, _, node_count, _ = jacobian.shape
    padded = np.zeros(x.size + 1)
    product = np.zeros(x.size)
    for j in range(x.size):
        padded[j] = x[j]
        product[j] = x[j]
    for f in range(fields):
        for g in range(fields):
            for i in range(node_count):
                term = _stencil_sum(jacobian, columns, places, f, g, i, padded)
                product[i * fields + f] -= c * term
    return product
