"""Every use of scipy's private parts, each behind a guard.

BDF and Radau have no public way to take another linear solver, nor BDF to change its size. So
attributes of our own solver objects are set here. No code of scipy's is altered, and other users
of it are not affected. Where a guard finds a scipy that it does not know, the public interface
does the same work more slowly.

An *adapted* BDF is one of scipy's whose Newton iteration calls our functions, the `NewtonParts`. It
can then use a solver that suits the grid for its matrix I − cJ, where J is the Jacobian and c is in
proportion to the step. A `Solve` is such a solver: a function that takes b and gives x. The size
must change because the unknowns ahead of a front of cells are left out until it nears them.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.lib import NumpyVersion
from scipy import integrate, sparse

from hydro.integration.linear.sparse import Solve

#: The error that BDF's Newton iteration may leave, as a share of a step's tolerance. scipy's own
#: choice is about √rtol, which is far stricter at the usual rtol.
NEWTON_TOLERANCE = 0.03
#: In these releases, every step of LSODA leaks a reference to its work arrays.
_LEAKING_RELEASES = ("1.17.", "1.18.")


class NewtonParts(NamedTuple):
    """What an adapted BDF calls in its Newton iteration for y' = f(y)."""

    #: Takes t and y, and gives f(y).
    rates: Callable[[float, np.ndarray], np.ndarray]
    #: Computes and keeps the Jacobian J at y. BDF asks for that only after an iteration has failed.
    linearise: Callable[[np.ndarray], None]
    #: Takes c, and gives a solver for the matrix I − cJ.
    factor: Callable[[float], Solve]
    #: Applies such a solver to a residual.
    solve: Callable[[Solve, np.ndarray], np.ndarray]


class _Unformed:
    """Stands for the Jacobian in BDF's `lu(I - c * J)`, and carries c through that expression.

    The matrix itself is formed only by our linear solver, if at all.
    """

    #: This makes numpy leave `c * J` to `__rmul__`.
    __array_ufunc__ = None

    def __init__(self, c: float = 1.0) -> None:
        self.c = c

    def __rmul__(self, c: float) -> _Unformed:
        return _Unformed(c)

    def __rsub__(self, identity: object) -> _Unformed:
        return self


def adapted_bdf(make: Callable[..., Any], size: int, newton: NewtonParts) -> Any:
    """The BDF of `size` unknowns that `make(jac=...)` builds, with our parts in its iteration.

    This needs `bdf_is_adaptable()`.
    """

    def jacobian(t: float, y: np.ndarray) -> _Unformed:
        newton.linearise(y)
        return _Unformed()

    # An empty sparse matrix keeps scipy from estimating a Jacobian, or allocating a dense one.
    solver = make(jac=sparse.csc_array((size, size)))
    solver.newton_tol = max(solver.newton_tol, NEWTON_TOLERANCE)
    solver.fun = newton.rates
    solver.jac = jacobian
    solver.I = None
    solver.J = _Unformed()
    solver.lu = lambda unformed: newton.factor(unformed.c)
    solver.solve_lu = newton.solve
    return solver


def resize_bdf(solver: Any, y: np.ndarray) -> None:
    """Let an adapted BDF go on from a longer y, whose new entries have always been zero.

    It keeps its order and its history, which is `D`, the backward differences [order, unknown].
    """
    new_columns = np.zeros((len(solver.D), y.size - solver.n))
    solver.D = np.hstack([solver.D, new_columns])
    solver.n = y.size
    solver.y = y
    solver.LU = None  # makes the next step factor a matrix of the new size


def set_bdf_tolerances(solver: Any, rtol: float, atol: float | np.ndarray) -> None:
    """Give an adapted BDF other tolerances for its next steps. It keeps its order and history."""
    solver.rtol = rtol
    solver.atol = atol


@cache
def bdf_is_adaptable() -> bool:
    """Whether an adapted BDF solves y' = −y with our matrices alone, and can grow on the way."""
    end = 0.1
    most_steps = 30

    def decay(t: float, y: np.ndarray) -> np.ndarray:
        return -y

    def factor(c: float) -> Solve:
        return lambda residual: residual / (1 + c)

    with suppress(Exception):
        make = partial(integrate.BDF, decay, 0.0, np.ones(2), end, rtol=1e-4)
        solver = adapted_bdf(make, 2, NewtonParts(decay, lambda y: None, factor, operator.call))
        solver.step()
        resize_bdf(solver, np.append(solver.y, 0.0))
        for _ in range(most_steps):
            if solver.status == "running":
                solver.step()
        exact = np.exp(-end) * np.array([1, 1, 0])
        factored_nothing_itself = solver.nlu == 0
        return factored_nothing_itself and np.allclose(solver.y, exact, rtol=1e-3)
    return False


def lsoda_is_reentrant() -> bool:
    """Whether several LSODA solvers may be at work at once. Before scipy 1.17, they share state."""
    return NumpyVersion(scipy.__version__) >= "1.17.0"


def with_factorisation(solver: Any, factor: Callable[[Any], Solve]) -> Any:
    """Give a Radau or BDF our way to `factor` a sparse matrix. An unknown one keeps its own."""
    if all(callable(vars(solver).get(name)) for name in ("lu", "solve_lu")):
        solver.lu = factor
        solver.solve_lu = operator.call
    return solver


def release(solver: Any) -> None:
    """Free a finished solver's arrays now.

    It refers to itself, so they would otherwise wait for the garbage collector.
    """
    if isinstance(solver, integrate.LSODA) and scipy.__version__.startswith(_LEAKING_RELEASES):
        # No view of these arrays outlives the solver. If they are not found, they leak.
        with suppress(AttributeError, ValueError):
            integrator = solver._lsoda_solver._integrator
            for work in (integrator.rwork, integrator.iwork):
                work.resize(0, refcheck=False)
    vars(solver).clear()
