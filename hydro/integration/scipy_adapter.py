"""Every use of scipy's private parts, each behind a guard.

BDF and Radau have no public way to take another linear solver, nor BDF to change its size. Only
our own solver objects are altered, so other users of scipy are not affected. Where a guard finds a
scipy that it does not know, the public interface does the same work more slowly.
"""

from __future__ import annotations

import inspect
import operator
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np
import scipy
from scipy import integrate, sparse

from hydro.integration import corrector
from hydro.integration.linear.sparse import Solve
from hydro.integration.threads import root_mean_square

#: The share of the local error that BDF's Newton iteration may leave. scipy asks for √rtol.
_NEWTON_TOLERANCE = 0.03
#: The arguments of the scipy functions that those of `corrector` stand in for.
_ARGUMENTS = {
    "solve_bdf_system": ["fun", "t_new", "y_predict", "c", "psi", "LU", "solve_lu", "scale", "tol"],
    "change_D": ["D", "order", "factor"],
}
#: In these releases, every step of LSODA leaks a reference to its work arrays.
_LEAKING = ("1.17.", "1.18.")


class _Scaled:
    """Stands for c·J in BDF's `I - c * J`, so that the matrix is formed only by our solver."""

    __array_ufunc__ = None

    def __init__(self, c: float = 1.0) -> None:
        self.c = c

    def __rmul__(self, c: float) -> _Scaled:
        return _Scaled(c)

    def __rsub__(self, identity: object) -> _Scaled:
        return self


def adapted_bdf(
    make: Callable[..., Any],
    y: np.ndarray,
    rates: Any,
    linearise: Callable[[np.ndarray], None],
    factor: Callable[[float], Solve],
) -> Any:
    """The BDF that `make` builds, which leaves its matrices to us. Needs `bdf_is_adaptable()`.

    `linearise(y)` computes the Jacobian J, and `factor(c)` gives a solver for I − cJ.
    """

    def jacobian(t: float, y: np.ndarray) -> _Scaled:
        linearise(y)
        return _Scaled()

    solver = make(jac=sparse.csc_array((y.size, y.size)))
    solver.newton_tol = max(solver.newton_tol, _NEWTON_TOLERANCE)
    solver.fun, solver.jac, solver.I, solver.J = rates, jacobian, None, jacobian(solver.t, y)
    solver.lu = lambda scaled: factor(scaled.c)
    solver.solve_lu = operator.call
    return solver


def resize_bdf(solver: Any, y: np.ndarray) -> None:
    """Let an adapted BDF go on from a longer y, whose new entries have always been zero."""
    solver.D = np.hstack([solver.D, np.zeros((len(solver.D), y.size - solver.n))])
    solver.n, solver.y, solver.J, solver.LU = y.size, y, solver.jac(solver.t, y), None


@cache
def bdf_is_adaptable() -> bool:
    """Whether an adapted BDF solves y' = −y with our matrices alone, and can grow on the way."""

    def decay(t: float, y: np.ndarray) -> np.ndarray:
        return -y

    with suppress(Exception):
        y = np.ones(2)
        make = partial(integrate.BDF, decay, 0.0, y, 0.1, rtol=1e-4)
        solver = adapted_bdf(make, y, decay, lambda y: None, lambda c: lambda b: b / (1 + c))
        solver.step()
        resize_bdf(solver, np.append(solver.y, 0.0))
        for _ in range(30):
            if solver.status == "running":
                solver.step()
        return solver.nlu == 0 and np.allclose(solver.y, np.exp(-0.1) * np.append(y, 0), rtol=1e-3)
    return False


@cache
def quick_bdf() -> type | None:
    """A subclass whose step is scipy's code, bound to the helpers of `corrector`.

    Its `rates` must be a System. None if scipy's helpers are not the ones that we know.
    """
    step = getattr(integrate.BDF, "_step_impl", None)
    if not isinstance(step, FunctionType) or step.__closure__:
        return None
    names = step.__globals__
    for name, arguments in _ARGUMENTS.items():
        if name not in step.__code__.co_names or not callable(names.get(name)):
            return None
        if list(inspect.signature(names[name]).parameters) != arguments:
            return None
    if names.get("NEWTON_MAXITER") != corrector.ITERATIONS:
        return None
    ours = {
        "solve_bdf_system": corrector.correct,
        "change_D": corrector.rescale,
        "norm": root_mean_square,
        "np": SimpleNamespace(**vars(np) | {"sum": corrector.quick_sum, "abs": abs}),
    }
    return type(
        "QuickBDF", (integrate.BDF,), {"_step_impl": FunctionType(step.__code__, names | ours)}
    )


def with_factorisation(solver: Any, factor: Callable[[Any], Solve]) -> Any:
    """Radau or BDF with our sparse factorisation, or else with the one that it has."""
    if all(callable(vars(solver).get(name)) for name in ("lu", "solve_lu")):
        solver.lu = factor
        solver.solve_lu = operator.call
    return solver


def release(solver: Any) -> None:
    """Free a finished solver's arrays now. It refers to itself, so they would wait for the
    garbage collector."""
    if isinstance(solver, integrate.LSODA) and scipy.__version__.startswith(_LEAKING):
        # No view of these arrays outlives the solver. If they are not found, they leak.
        with suppress(AttributeError, ValueError):
            integrator = solver._lsoda_solver._integrator
            for work in (integrator.rwork, integrator.iwork):
                work.resize(0, refcheck=False)
    vars(solver).clear()
