"""How far a reported value can move before the sum of squares S has risen by a given amount.

A fit has found the vector θ that minimises S, the weighted sum of the squared differences between
the PDE's densities ρ and the data. Its `Optimum` holds that θ, and ρ and the Jacobian J = ∂ρ/∂θ
there, with a row for each data point. A reported value, such as the diffusivity, is a cheap
function of θ, but each new ρ costs a solve of the PDE. `intervals` chooses the rise that makes a
95% interval.

The end of a profile-likelihood interval is the extreme of the value over all θ within bounds that
have S(θ) ≤ S_min + rise. It is found directly, without tracing the profile: the residuals are
linearised, that simpler problem is solved within a trust region, and the PDE is solved at its
answer for the next round. Where the model is linear, one solve confirms the end.
"""

from __future__ import annotations

from math import exp, sqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import brentq, lsq_linear

from analysis.fitting.search import Optimum
from hydro.errors import InputError

#: After so many rounds, or so many steps to where the PDE fails, the end is extrapolated.
_MOST_ROUNDS = 14
_MOST_FAILURES = 3
#: The last step is taken unchecked if it is at most this fraction of the way from the estimate.
_LAST_STEP = 0.05
#: A step was cut short by the trust region if it is this fraction of the radius, or more.
_FULL_STEP = 0.99
#: S has reached its limit if it is within this fraction of the linear rise.
_AT_LIMIT = 0.1
#: The Jacobian is computed anew when its prediction misses by this much, in units of √rise.
_LARGEST_MISS = 0.1
#: The logarithm of the Lagrange multiplier in `_linear_extreme` is sought within ± this.
_LOG_MULTIPLIER_RANGE = 12.0


class End(NamedTuple):
    """One end of an interval, θ there, and the rise of S that was allowed."""

    value: float
    theta: np.ndarray
    rise: float


def interval_end(best: Optimum, name: str, sign: int, linear_rise: float, worst_rise: float) -> End:
    """The greatest (`sign` 1) or least (−1) value of `name` that the data allow.

    S may rise by `linear_rise` as long as the densities change in a way that the Jacobian at the
    estimate describes. The noise in other directions may be greater, so the allowance moves towards
    `worst_rise` as the change bends out of the Jacobian's plane, the span of its columns. The root
    of the allowance is interpolated between the two, by the sine of the angle to that plane.
    """
    model = best.model
    unknowns = model.unknowns
    estimate = unknowns.value(best.theta, name)
    worst_excess = max(sqrt(worst_rise / linear_rise) - 1, 0)

    # The residuals are scaled so that their sum of squares is S in units of the linear rise.
    scale = np.sqrt(model.weights / linear_rise)
    theta = best.theta
    J = best.jacobian * scale[:, None]
    residuals = (best.rho - model.observed) * scale
    minimum = residuals @ residuals
    limit = minimum + 1

    radius = unknowns.linear_ranges(theta)  # of the trust region, in each entry of θ
    previous_step = np.zeros(len(theta))
    failures = 0
    converged = False
    for _ in range(_MOST_ROUNDS):
        gradient = sign * unknowns.gradient(theta, name)
        box = np.clip(unknowns.bounds - theta, -radius, radius)
        step = _linear_extreme(J, residuals, limit, gradient, box)
        share_of_radius = np.abs(step / radius).max()

        # A small step shows that the end is near, unless it is small only because the trust region
        # cut it short while S is still far from its limit.
        distance = abs(unknowns.value(theta, name) - estimate)
        is_small = abs(gradient @ step) <= _LAST_STEP * distance
        at_limit = abs(residuals @ residuals - limit) < _AT_LIMIT
        converged = is_small and (share_of_radius < _FULL_STEP or at_limit)
        if converged:
            break

        rho = model.densities_or_nan(theta + step)
        if not np.isfinite(rho).all():
            failures += 1
            if failures == _MOST_FAILURES:
                break
            radius = radius * share_of_radius / 2
            continue

        predicted = residuals + J @ step
        residuals = (rho - model.observed) * scale
        theta = np.clip(theta + step, *unknowns.bounds)
        limit = minimum + (1 + _out_of_plane(best, rho) * worst_excess) ** 2

        miss = residuals - predicted
        if np.linalg.norm(miss) > _LARGEST_MISS * sqrt(limit - minimum):
            J = model.jacobian(theta, rho) * scale[:, None]
        else:  # Broyden's update, with lengths in units of the radius
            J = J + np.outer(miss, step / radius**2) / np.sum((step / radius) ** 2)

        # The trust region shrinks if the steps oscillate, and grows if it alone held this one back.
        turned_back = (step / radius) @ (previous_step / radius) < 0
        if turned_back:
            radius = radius * share_of_radius / 2
        elif share_of_radius > _FULL_STEP and residuals @ residuals < limit:
            radius = 2 * radius
        previous_step = step

    if not converged:
        # The rounds are used up, or the PDE ends before S has risen enough. To extrapolate, with no
        # trust region, errs on the wide side.
        gradient = sign * unknowns.gradient(theta, name)
        step = _linear_extreme(J, residuals, limit, gradient, unknowns.bounds - theta)

    end = np.clip(theta + step, *unknowns.bounds)
    try:
        value = unknowns.value(end, name)
    except InputError:  # a rate is negative there, so the value too is extrapolated
        value = unknowns.value(theta, name) + sign * float(gradient @ step)
    return End(value, end, float(linear_rise * (limit - minimum)))


def _out_of_plane(best: Optimum, rho: np.ndarray) -> float:
    """The sine of the angle between the Jacobian's plane and the change from the estimate's ρ."""
    root_weights = np.sqrt(best.model.weights)
    change = (rho - best.rho) * root_weights
    J = best.jacobian * root_weights[:, None]
    in_plane = J @ np.linalg.lstsq(J, change, rcond=1e-9)[0]
    across = change - in_plane
    return sqrt(across @ across / (change @ change + 1e-300))


def _linear_extreme(
    J: np.ndarray, residuals: np.ndarray, limit: float, gradient: np.ndarray, box: np.ndarray
) -> np.ndarray:
    """The step in the `box` that maximises gradient·step subject to |residuals + J step|² ≤ limit.

    `box` is [lower or upper, entry]. The step minimises that square less a Lagrange multiplier
    times gradient·step, and the multiplier is found by a root search. If no step meets the
    constraint, the one that comes nearest is given.
    """
    if not gradient.any():
        return np.zeros(len(gradient))
    # With J = QR, the constraint is |R step + offset|² ≤ room. The added rows keep a parameter
    # that has no effect from making R singular.
    added_rows = np.diag(1e-3 / (box[1] - box[0]))
    Q, R = np.linalg.qr(np.vstack([J, added_rows]))
    offset = Q[: len(J)].T @ residuals
    room = limit - residuals @ residuals + offset @ offset
    # gradient·step = uphill·(R step), so the multiplier only moves the target of a least-squares
    # problem along `uphill`.
    uphill = solve_triangular(R, gradient, trans="T")

    def step(log_multiplier: float) -> np.ndarray:
        target = exp(log_multiplier) * uphill / np.linalg.norm(uphill) - offset
        return lsq_linear(R, target, box, method="bvls").x

    def excess(log_multiplier: float) -> float:
        return float(np.sum((R @ step(log_multiplier) + offset) ** 2) - room)

    least = -_LOG_MULTIPLIER_RANGE
    most = _LOG_MULTIPLIER_RANGE
    if excess(least) >= 0:  # no step meets the constraint
        return step(least)
    if excess(most) <= 0:  # the box alone limits the step
        return step(most)
    return step(brentq(excess, least, most, xtol=1e-4))
