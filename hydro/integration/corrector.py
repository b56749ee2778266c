"""scipy's BDF with the vector arithmetic of its Newton iteration compiled.

On a few hundred unknowns, calling numpy costs more than the arithmetic. The steps, the orders and
the error control remain scipy's, and the iterates are the same numbers.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import cache
from math import isfinite, sqrt
from types import FunctionType
from typing import Any

import numpy as np
from scipy import integrate

from hydro.integration.kernels import kernel

#: The arguments of the scipy function that `correct` stands in for, and its limit on iterations.
_ARGUMENTS = ["fun", "t_new", "y_predict", "c", "psi", "LU", "solve_lu", "scale", "tol"]
_ITERATIONS = 4


@kernel
def _to_residual(rates: np.ndarray, c: float, history: np.ndarray, moved: np.ndarray) -> bool:
    """Overwrite `rates` with the residual of the BDF formula. False if one was not finite."""
    finite = True
    for i in range(rates.size):
        finite &= abs(rates[i]) < np.inf
        rates[i] = c * rates[i] - history[i] - moved[i]
    return finite


@kernel
def _advance(update: np.ndarray, scale: np.ndarray, y: np.ndarray, moved: np.ndarray) -> float:
    """Add `update` to `y` and `moved`. Returns its root mean square in units of `scale`."""
    squares = 0.0
    for i in range(y.size):
        y[i] += update[i]
        moved[i] += update[i]
        scaled = update[i] / scale[i]
        squares += scaled * scaled  # a power would take longer to compile
    return sqrt(squares / y.size)


def correct(
    rhs: Callable[[float, np.ndarray], np.ndarray],
    t: float,
    predicted: np.ndarray,
    c: float,
    history: np.ndarray,
    factors: Any,
    solve: Callable[[Any, np.ndarray], np.ndarray],
    scale: np.ndarray,
    tolerance: float,
) -> tuple[bool, int, np.ndarray, np.ndarray]:
    """Solve y − predicted = c·rhs(y) − history, where `rhs` returns a new array each time.

    Returns whether it converged, the iterations, y and y − predicted. Updates that shrink by θ
    leave an error of θ/(1 − θ) times the last (Hairer and Wanner, Solving ODEs II, section IV.8).
    """
    y, moved, before = predicted.copy(), np.zeros(predicted.size), 0.0
    for done in range(1, _ITERATIONS + 1):
        if not _to_residual(residual := rhs(t, y), c, history, moved):
            break
        size = _advance(solve(factors, residual), scale, y, moved)
        if size == 0:
            return True, done, y, moved
        if not isfinite(size) or 0 < before <= size:
            break
        if before:
            theta = size / before
            left = theta / (1 - theta) * size
            if left < tolerance:
                return True, done, y, moved
            if left * theta ** (_ITERATIONS - done) > tolerance:
                break
        before = size
    return False, done, y, moved


def _root_mean_square(x: np.ndarray) -> float:
    return np.sqrt(x.dot(x)) / x.size**0.5


@cache
def quick_bdf() -> type:
    """A subclass whose step is scipy's code, with two of the names that it calls bound anew.

    Other users of scipy are not affected. If its helpers are not the ones that we know, this is
    the plain BDF.
    """
    step = integrate.BDF._step_impl
    names = step.__globals__
    theirs = names.get("solve_bdf_system")
    arguments = list(inspect.signature(theirs).parameters) if theirs else None
    if arguments != _ARGUMENTS or names.get("NEWTON_MAXITER") != _ITERATIONS:
        return integrate.BDF
    ours = names | {"solve_bdf_system": correct, "norm": _root_mean_square}
    return type("QuickBDF", (integrate.BDF,), {"_step_impl": FunctionType(step.__code__, ours)})
