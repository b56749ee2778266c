"""Power laws in time, with uncertainties that hold both noise and drift.

An exponent is the slope of a weighted straight line through ln y against ln t. At finite times the
true curve is bent. So a parabola is fitted too, and the difference between its slope at the last
time and the line's is the exponent's *drift*. More data lower the noise, but not the drift.

The fits are used for the positions and the heights that are tracked through an invasion of cells.
The *window* is the range of times that is fitted.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import hypot
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

#: A parabola, and so a drift, needs three points.
MIN_TIMES = 3
#: The powers p between which x = a + b·t^p is fitted. Diffusion has 1/2, and a constant speed 1.
_POWER_BOUNDS = (-1.0, 2.1)
#: The step in p of the finite difference that gives ∂x/∂p.
_POWER_STEP = 1e-5
#: A local slope is taken over a factor 2 in t, or 4 with noise: a little less, for rounded times.
_EXACT_STRETCH = 1.99
_NOISY_STRETCH = 3.99


@dataclass(frozen=True)
class Exponent:
    """A slope against ln t. Its `error` joins the noise, the drift and the systematic doubt.

    Attributes
    ----------
    value, noise : float
        The slope, and its standard error.
    drift, drift_noise : float
        The change of the local slope from the middle of the window to its end, and its error.
    first, last : float
        The window, in the data's unit of t.
    systematic : float
        The doubt that a correction to scaling leaves.
    """

    value: float
    noise: float
    drift: float
    drift_noise: float
    first: float
    last: float
    systematic: float = 0.0

    @property
    def error(self) -> float:
        """Noise and drift together. Only the drift that noise cannot explain is counted."""
        drift = np.sqrt(max(self.drift**2 - self.drift_noise**2, 0.0))
        return hypot(self.noise, drift, self.systematic)

    @property
    def late(self) -> float:
        """The local slope at the last time."""
        return self.value + self.drift

    @property
    def late_noise(self) -> float:
        """The standard error of `late`."""
        return hypot(self.noise, self.drift_noise)

    def __repr__(self) -> str:
        # Two digits of the error are shown, with from two to four decimals.
        error_magnitude = np.floor(np.log10(max(self.error, 1e-9)))
        decimals = int(np.clip(1 - error_magnitude, 2, 4))
        value = round(self.value, decimals) + 0.0  # adding zero turns −0.0 into 0.0
        error = max(self.error, 10.0**-decimals)
        return f"{value:.{decimals}f} ± {error:.{decimals}f}".replace("-", "−")


class TimeSeries(NamedTuple):
    """Values `y` at the times `t`, with their standard `errors` if they have any."""

    t: np.ndarray
    y: np.ndarray
    errors: np.ndarray | None

    def part(self, rows: slice) -> TimeSeries:
        errors = None if self.errors is None else self.errors[rows]
        return TimeSeries(self.t[rows], self.y[rows], errors)


class LinearFit(NamedTuple):
    """The `coefficients` of a least-squares fit, and the `errors` that the data's errors give them.

    `scatter` is the factor by which the residuals would raise those errors. It is their rms in
    units of the data's errors, and at least 1. For data without errors it is their plain rms.
    """

    coefficients: np.ndarray
    errors: np.ndarray
    scatter: float


class LocalSlopes(NamedTuple):
    """d ln y/d ln t about each of the times `t`, with its standard error."""

    t: np.ndarray
    slope: np.ndarray
    error: np.ndarray


def column(features: pd.DataFrame, name: str) -> tuple[pd.Series, pd.Series, pd.Series]:
    """The times, values and errors of one column of a table that has a row for each time."""
    return features["t"], features[name], features[f"{name}_err"]


def power_law(t: ArrayLike, y: ArrayLike, errors: ArrayLike | None = None) -> Exponent | None:
    """The exponent a of y ∝ t^a. None with fewer than three positive values; NaN is skipped."""
    t, y, errors = positive_values(t, y, errors)
    if len(t) < MIN_TIMES:
        return None
    log_y, sigma = logarithms(t, y, errors)
    weights = None if sigma is None else sigma**-2.0
    u = np.log(t) - np.average(np.log(t), weights=weights)  # ln t, from the middle of the window

    line = least_squares(np.vander(u, 2), log_y, sigma)
    parabola = least_squares(np.vander(u, 3), log_y, sigma)
    slope = line.coefficients[0]
    quadratic, linear, _ = parabola.coefficients
    last_slope = 2 * quadratic * u[-1] + linear
    # Curvature is drift, not noise. So both errors use the scatter about the parabola.
    return Exponent(
        value=float(slope),
        noise=float(line.errors[0] * parabola.scatter),
        drift=float(last_slope - slope),
        drift_noise=float(2 * parabola.errors[0] * parabola.scatter * u[-1]),
        first=float(t[0]),
        last=float(t[-1]),
    )


def height_exponent(t: ArrayLike, y: ArrayLike, errors: ArrayLike | None = None) -> Exponent | None:
    """ξ of a height y ∝ t^(−ξ/2). None with fewer than three positive values; NaN is skipped."""
    power = power_law(t, y, errors)
    if power is None:
        return None
    return replace(
        power,
        value=-2 * power.value,
        noise=2 * power.noise,
        drift=-2 * power.drift,
        drift_noise=2 * power.drift_noise,
    )


def velocity_exponent(
    t: ArrayLike, x: ArrayLike, errors: ArrayLike | None = None
) -> Exponent | None:
    """The exponent ν of dx/dt ∝ t^ν, from x = a + b·t^(1+ν). No origin of x is assumed.

    The drift is that between the window's halves. With too few times for that, it is the
    difference from the exponent of x itself. None if x does not advance by more than its noise.
    """
    positions = positive_values(t, x, errors)
    whole = _fit_velocity(positions)
    if whole is None:
        return None
    half = len(positions.t) // 2 + 1
    early = _fit_velocity(positions.part(slice(None, half)))
    late = _fit_velocity(positions.part(slice(-half, None)))
    if early and late:
        drift_noise = hypot(late.noise, early.noise)
        return replace(whole, drift=late.value - early.value, drift_noise=drift_noise)
    # If x ∝ t^a exactly, then ν = a − 1.
    from_origin = power_law(*positions)
    if from_origin is None:
        return None
    return replace(whole, drift=from_origin.value - 1 - whole.value, drift_noise=whole.noise)


def _fit_velocity(positions: TimeSeries) -> Exponent | None:
    """ν = p − 1 of x = a + b·t^p, without a drift. None unless x advances by three errors.

    The fit is linear in a and b, so only p is searched for.
    """
    t, x, errors = positions
    if len(t) < MIN_TIMES:
        return None
    least_advance = 0 if errors is None else 3 * hypot(errors[0], errors[-1])
    if x[-1] - x[0] <= least_advance:
        return None
    u = np.log(t / t[-1])
    weight = 1 / x if errors is None else 1 / errors

    def design(power: float) -> np.ndarray:
        """The weighted columns 1 and (t^p − 1)/p. The second stays distinct from 1 as p → 0."""
        return np.stack([np.ones_like(u), np.expm1(power * u) / power], axis=1) * weight[:, None]

    def coefficients(power: float) -> np.ndarray:
        return np.linalg.lstsq(design(power), x * weight)[0]

    def chi2(power: float) -> float:
        residuals = x * weight - design(power) @ coefficients(power)
        return np.sum(residuals**2)

    best = minimize_scalar(chi2, bounds=_POWER_BOUNDS, method="bounded")
    power = float(best.x)

    # The variance of p is the last entry of (JᵀJ)⁻¹, where J holds ∂x/∂a, ∂x/∂b and ∂x/∂p.
    _, b = coefficients(power)
    change = design(power + _POWER_STEP) - design(power)
    jacobian = np.hstack([design(power), b * change[:, 1:] / _POWER_STEP])
    variance = np.linalg.pinv(jacobian.T @ jacobian)[2, 2]
    chi2_per_dof = best.fun / max(len(t) - 3, 1)
    if errors is not None:
        chi2_per_dof = max(chi2_per_dof, 1.0)  # scatter may raise stated errors, never lower them
    return Exponent(
        value=power - 1,
        noise=float(np.sqrt(variance * chi2_per_dof)),
        drift=0.0,
        drift_noise=0.0,
        first=float(t[0]),
        last=float(t[-1]),
    )


def positive_values(t: ArrayLike, y: ArrayLike, errors: ArrayLike | None) -> TimeSeries:
    """The points that have a logarithm, in order of time.

    The errors are None unless some are positive. Then a point without one gets the median relative
    error of the others.
    """
    t = np.asarray(t, dtype=float)
    y = np.asarray(y, dtype=float)
    kept = np.flatnonzero((y > 0) & (t > 0) & np.isfinite(t) & np.isfinite(y))
    kept = kept[np.argsort(t[kept])]
    t = t[kept]
    y = y[kept]
    if errors is None:
        return TimeSeries(t, y, None)
    errors = np.asarray(errors, dtype=float)[kept]
    known = errors > 0
    if not known.any():
        return TimeSeries(t, y, None)
    typical = np.median(errors[known] / y[known]) * y
    return TimeSeries(t, y, np.where(known, errors, typical))


def logarithms(
    t: np.ndarray, y: np.ndarray, errors: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """ln y and its standard error, which is None for data without errors.

    The plain error of ln y is errors/y, with which the values that noise has raised would weigh
    more. So the logarithm is linearised about a smooth fit Y instead: ln y ≈ ln Y + y/Y − 1, with
    the error errors/Y. Y is a parabola in ln t, and is refined once.
    """
    if errors is None:
        return np.log(y), None
    log_y = np.log(y)
    sigma = errors / y
    design = np.vander(np.log(t / t[0]), min(3, len(t)))
    # Y is kept within three standard errors of y, and above a third of it.
    lowest = np.log(np.maximum(y - 3 * errors, y / 3))
    highest = np.log(y + 3 * errors)
    for _ in range(2):
        parabola = least_squares(design, log_y, sigma)
        log_fit = (design @ parabola.coefficients).clip(lowest, highest)
        log_y = log_fit + y / np.exp(log_fit) - 1
        sigma = errors / np.exp(log_fit)
    return log_y, sigma


def least_squares(design: np.ndarray, y: np.ndarray, sigma: np.ndarray | None) -> LinearFit:
    """Fit y, of standard errors `sigma`, as a sum of the columns of `design` [point, term]."""
    weight = np.ones_like(y) if sigma is None else 1 / sigma
    inverse = np.linalg.pinv(design * weight[:, None])
    coefficients = inverse @ (y * weight)
    residuals = (y - design @ coefficients) * weight
    dof = max(len(y) - design.shape[1], 1)
    scatter = float(np.sqrt(residuals @ residuals / dof))
    if sigma is not None:
        scatter = max(scatter, 1.0)
    # Each weighted value has unit variance, so a coefficient's error is the norm of its row.
    return LinearFit(coefficients, np.linalg.norm(inverse, axis=1), scatter)


def local_slopes(t: ArrayLike, y: ArrayLike, errors: ArrayLike | None = None) -> LocalSlopes:
    """d ln y/d ln t over each stretch of a factor 2 in t, or 4 with noise."""
    t, y, errors = positive_values(t, y, errors)
    log_t = np.log(t)
    stretch = _EXACT_STRETCH if errors is None else _NOISY_STRETCH
    ends = np.searchsorted(t, t * stretch)  # of the stretch that begins at each time
    middles = []
    slopes = []
    slope_errors = []
    for start, end in enumerate(ends[ends < len(t)]):
        rows = slice(start, end + 1)
        sigma = None if errors is None else errors[rows] / y[rows]
        line = least_squares(np.vander(log_t[rows], 2), np.log(y[rows]), sigma)
        middles.append(np.exp(log_t[rows].mean()))
        slopes.append(line.coefficients[0])
        slope_errors.append(0.0 if errors is None else line.errors[0])
    return LocalSlopes(np.array(middles), np.array(slopes), np.array(slope_errors))
