"""Quicker helpers for the vector arithmetic of scipy's BDF. `scipy_adapter` binds them to it.

On a few hundred unknowns, calling numpy costs more than the arithmetic. The steps, the orders and
the error control remain scipy's, and the iterates differ from its own by round-off.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from math import isfinite, sqrt
from typing import Any

import numpy as np

from hydro.cache.kernels import kernel
from hydro.codegen.interpreter import TINY, copy_flushed
from hydro.integration.system import System

ITERATIONS = 4
_ONES = np.ones(8)


@kernel
def _to_residual(rates: np.ndarray, c: float, history: np.ndarray, moved: np.ndarray) -> None:
    """Overwrite `rates` with the residual of the BDF formula."""
    for i in range(rates.size):
        rates[i] = c * rates[i] - history[i] - moved[i]


@kernel
def _advance(
    update: np.ndarray,
    scale: np.ndarray,
    y: np.ndarray,
    moved: np.ndarray,
    values: np.ndarray,
    rates: np.ndarray,
) -> float:
    """Add `update` to `y` and `moved`, and prepare `values` and `rates` for the next evaluation.

    Returns the update's root mean square in units of `scale`.
    """
    squares = 0.0
    for i in range(y.size):
        y[i] += update[i]
        moved[i] += update[i]
        scaled = update[i] / scale[i]
        squares += scaled * scaled  # a power would take longer to compile
        values[i] = 0.0 if abs(y[i]) < TINY else y[i]
        rates[i] = 0.0
    return sqrt(squares / y.size)


def _is_round_off(share_of_tolerance: float, moved: np.ndarray) -> bool:
    """In a state at rest, updates do not shrink. scipy takes that for divergence, and may shorten
    its step for ever."""
    return share_of_tolerance < 1e-3 or bool(np.abs(moved).max() < 1e-15)


def correct(
    system: System,
    t: float,
    predicted: np.ndarray,
    c: float,
    history: np.ndarray,
    factors: Any,
    solve: Callable[[Any, np.ndarray], np.ndarray],
    scale: np.ndarray,
    tolerance: float,
) -> tuple[bool, int, np.ndarray, np.ndarray]:
    """Solve y − predicted = c·f(y) − history.

    Returns whether it converged, the iterations, y and y − predicted. Updates that shrink by θ
    leave an error of θ/(1 − θ) times the last (Hairer and Wanner, Solving ODEs II, section IV.8).
    """
    y = predicted.copy()
    values = system.values(scale.size)
    before = 0.0
    moved = np.zeros(y.size)
    rates = np.zeros(y.size)
    copy_flushed(y, values)
    for done in range(1, ITERATIONS + 1):
        system.add_rates(t, 1.0, rates)
        _to_residual(rates, c, history, moved)
        size = _advance(solve(factors, rates), scale, y, moved, values, rates)
        if size == 0:
            return True, done, y, moved
        if not isfinite(size):
            break
        if 0 < before <= size:
            return _is_round_off(size / tolerance, moved), done, y, moved
        if before:
            theta = size / before
            left = theta / (1 - theta) * size
            if left < tolerance:
                return True, done, y, moved
            if left * theta ** (ITERATIONS - done) > tolerance:
                break
        before = size
    return False, done, y, moved


@cache
def _newton_basis(order: int) -> tuple[np.ndarray, ...]:
    """The factors (m − 1 − j·ratio)/m, as constant and slope, and their products at ratio 1."""
    j = np.arange(order + 1.0)
    m = j[1:, None]
    constant = np.vstack([[1.0], (m - 1) / m])
    slope = np.vstack([0 * j, j / m])
    return constant, slope, (constant - slope).cumprod(axis=0)


def rescale(differences: np.ndarray, order: int, ratio: float) -> None:
    """Backward differences for a step `ratio` times as long (Shampine and Reichelt, 1997)."""
    constant, slope, unit = _newton_basis(order)
    used = differences[: order + 1]
    used[:] = (constant - ratio * slope).cumprod(axis=0).dot(unit).T.dot(used)


def quick_sum(array: np.ndarray, axis: int | None = None) -> Any:
    quick = axis == 0 and array.ndim == 2 and len(array) <= len(_ONES)
    return _ONES[: len(array)].dot(array) if quick else np.sum(array, axis)
