"""How far a reported value can move before the sum of squares S has risen by a given amount.

The end of a profile-likelihood interval is the extreme of the value over all θ within bounds that
have S(θ) ≤ S_min + rise. It is found directly, without tracing the profile: the residuals are
linearised, that simpler problem is solved within a trust region, and the PDE is solved at its
answer for the next round. Where the model is linear, one solve confirms the end.
"""

from __future__ import annotations

from contextlib import suppress
from math import exp, sqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import brentq, lsq_linear

from analysis.fitting.search import Optimum
from hydro.errors import InputError

_MOST_ROUNDS, _MOST_FAILURES = 14, 3
#: The last step is taken unchecked if it is at most this fraction of the way from the estimate.
_LAST_STEP = 0.05
#: The Jacobian is computed anew when its prediction misses by this much, in units of √rise.
_STALE = 0.1


class End(NamedTuple):
    """One end of an interval, θ there, and the rise of S that was allowed."""

    value: float
    theta: np.ndarray
    rise: float


def furthest(best: Optimum, name: str, sign: int, linear: float, worst: float) -> End:
    """The greatest (`sign` 1) or least (−1) value of `name` that the data allow.

    S may rise by `linear` as long as the densities change as the Jacobian at the estimate allows.
    The noise in other directions may be greater, up to that of the `worst`, so the allowance
    moves towards the worst as the change bends away from the Jacobian's plane.
    """
    model = best.model
    unknowns = best.model.unknowns
    scale = np.sqrt(model.weights / linear)
    theta = best.theta
    J = best.jacobian * scale[:, None]
    residuals = (best.rho - model.observed) * scale
    least = residuals @ residuals
    estimate = unknowns.value(theta, name)
    level = least + 1
    reach = unknowns.strides(theta)
    previous = np.zeros(len(theta))
    failures = 0
    for _ in range(_MOST_ROUNDS):
        slope = sign * unknowns.slope(theta, name)
        box = np.clip(unknowns.bounds - theta, -reach, reach)
        step = _linear_extreme(J, residuals, level, slope, box)
        length = np.abs(step / reach).max()
        near = abs(slope @ step) <= _LAST_STEP * abs(unknowns.value(theta, name) - estimate)
        if near and (length < 0.99 or abs(residuals @ residuals - level) < 0.1):
            break
        rho = model(theta + step)
        if not np.isfinite(rho).all():
            reach = reach * length / 2
            failures = failures + 1
            if failures < _MOST_FAILURES:
                continue
            # The PDE ends before S has risen enough. To extrapolate errs on the wide side.
            step = _linear_extreme(J, residuals, level, slope, unknowns.bounds - theta)
            break
        predicted = residuals + J @ step
        residuals = (rho - model.observed) * scale
        theta = np.clip(theta + step, *unknowns.bounds)
        level = least + (1 + _bend(best, rho) * max(sqrt(worst / linear) - 1, 0)) ** 2
        if np.linalg.norm(residuals - predicted) > _STALE * sqrt(level - least):
            J = model.jacobian(theta, rho) * scale[:, None]
        else:  # Broyden's update
            J = J + np.outer(residuals - predicted, step / reach**2) / np.sum((step / reach) ** 2)
        if (step / reach) @ (previous / reach) < 0:
            reach = reach * length / 2
        elif length > 0.99 and residuals @ residuals < level:
            reach = 2 * reach
        previous = step
    else:
        slope = sign * unknowns.slope(theta, name)
        step = _linear_extreme(J, residuals, level, slope, unknowns.bounds - theta)
    end = np.clip(theta + step, *unknowns.bounds)
    value = unknowns.value(theta, name) + sign * float(slope @ step)
    with suppress(InputError):  # a negative rate
        value = unknowns.value(end, name)
    return End(value, end, float(linear * (level - least)))


def _bend(best: Optimum, rho: np.ndarray) -> float:
    """The sine of the angle between the Jacobian's plane and the change from the estimate."""
    scale = np.sqrt(best.model.weights)
    change = (rho - best.rho) * scale
    J = best.jacobian * scale[:, None]
    across = change - J @ np.linalg.lstsq(J, change, 1e-9)[0]
    return sqrt(across @ across / (change @ change + 1e-300))


def _linear_extreme(
    J: np.ndarray, residuals: np.ndarray, level: float, slope: np.ndarray, box: np.ndarray
) -> np.ndarray:
    """The step in the `box` that maximises slope·step subject to |residuals + J step|² ≤ level.

    It minimises that square less a multiple of slope·step, and the multiple is found by a root
    search. If no step meets the constraint, the one that comes nearest is given.
    """
    if not slope.any():
        return np.zeros(len(slope))
    # The added rows keep a parameter that has no effect from making R singular.
    Q, R = np.linalg.qr(np.vstack([J, np.diag(1e-3 / (box[1] - box[0]))]))
    offset = Q[: len(J)].T @ residuals
    push = solve_triangular(R, slope, trans="T")
    room = level - residuals @ residuals + offset @ offset

    def step(log_multiple: float) -> np.ndarray:
        target = exp(log_multiple) * push / np.linalg.norm(push) - offset
        return lsq_linear(R, target, box, method="bvls").x

    def excess(log_multiple: float) -> float:
        return float(np.sum((R @ step(log_multiple) + offset) ** 2) - room)

    least = -12.0
    most = 12.0
    if excess(least) >= 0:
        return step(least)
    return step(most if excess(most) <= 0 else brentq(excess, least, most, xtol=1e-4))
