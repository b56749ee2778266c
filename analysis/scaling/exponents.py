"""Power laws in time, with uncertainties that hold both noise and drift."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import hypot

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

MIN_TIMES = 3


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
        return hypot(self.noise, self.drift_noise)

    def __repr__(self) -> str:
        decimals = int(np.clip(1 - np.floor(np.log10(max(self.error, 1e-9))), 2, 4))
        value = round(self.value, decimals) + 0.0
        error = max(self.error, 10.0**-decimals)
        return f"{value:.{decimals}f} ± {error:.{decimals}f}".replace("-", "−")


def power_law(t: ArrayLike, y: ArrayLike, errors: ArrayLike | None = None) -> Exponent | None:
    """The exponent a of y ∝ t^a. None with fewer than three positive values; NaN is skipped."""
    t, y, errors = measured(t, y, errors)
    if len(t) < MIN_TIMES:
        return None
    u = np.log(t)
    (z, sigma) = logarithms(t, y, errors)
    u = u - np.average(u, weights=None if sigma is None else sigma**-2.0)
    line, line_err, _ = least_squares(np.vander(u, 2), z, sigma)
    # Curvature is drift, not noise: so the scatter is measured about the parabola.
    curve, curve_err, excess = least_squares(np.vander(u, 3), z, sigma)
    drift = 2 * curve[0] * u[-1] + curve[1] - line[0]
    numbers = line[0], line_err[0] * excess, drift, 2 * curve_err[0] * excess * u[-1], t[0], t[-1]
    return Exponent(*map(float, numbers))


def height_exponent(t: ArrayLike, y: ArrayLike, errors: ArrayLike | None = None) -> Exponent | None:
    """ξ of a height y ∝ t^(−ξ/2)."""
    a = power_law(t, y, errors)
    return a and Exponent(
        -2 * a.value, 2 * a.noise, -2 * a.drift, 2 * a.drift_noise, a.first, a.last
    )


def velocity_exponent(
    t: ArrayLike, x: ArrayLike, errors: ArrayLike | None = None
) -> Exponent | None:
    """The exponent ν of dx/dt ∝ t^ν, from x = a + b·t^(1+ν). No origin of x is assumed.

    The drift is that between the window's halves. With too few times for that, it is the
    difference from the exponent of x itself. None if x does not advance by more than its noise.
    """
    t, x, errors = measured(t, x, errors)
    whole = _offset_power(t, x, errors)
    if whole is None:
        return None
    half = len(t) // 2 + 1
    early, late = (
        _offset_power(t[part], x[part], None if errors is None else errors[part])
        for part in (slice(half), slice(-half, None))
    )
    if early and late:
        drift = late.value - early.value
        noise = hypot(late.noise, early.noise)
        return replace(whole, drift=drift, drift_noise=noise)
    plain = power_law(t, x, errors)
    return plain and replace(whole, drift=plain.value - 1 - whole.value, drift_noise=whole.noise)


def _offset_power(t: np.ndarray, x: np.ndarray, errors: np.ndarray | None) -> Exponent | None:
    if len(t) < MIN_TIMES or x[-1] - x[0] <= (0 if errors is None else 3 * hypot(*errors[[0, -1]])):
        return None
    u = np.log(t / t[-1])
    weight = 1 / (x if errors is None else errors)

    def basis(power: float) -> np.ndarray:
        return np.stack([np.ones_like(u), np.expm1(power * u) / power], axis=1) * weight[:, None]

    def residual(power: float) -> np.ndarray:
        return x * weight - basis(power) @ np.linalg.lstsq(basis(power), x * weight)[0]

    best = minimize_scalar(lambda p: np.sum(residual(p) ** 2), bounds=(-1.0, 2.1), method="bounded")
    power = float(best.x)
    b = np.linalg.lstsq(basis(power), x * weight)[0][1]
    slope = b * (basis(power + 1e-5) - basis(power))[:, 1:] / 1e-5
    variance = np.linalg.pinv((J := np.hstack([basis(power), slope])).T @ J)[2, 2]
    scatter = best.fun / max(len(t) - 3, 1)
    noise = np.sqrt(variance * (scatter if errors is None else max(scatter, 1.0)))
    return Exponent(power - 1, float(noise), 0.0, 0.0, float(t[0]), float(t[-1]))


def measured(
    t: ArrayLike, y: ArrayLike, errors: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The positive values in order of time. Errors are None unless some are positive."""
    t = np.asarray(t, dtype=float)
    y = np.asarray(y, dtype=float)
    keep = np.flatnonzero((y > 0) & (t > 0) & np.isfinite(t) & np.isfinite(y))
    keep = keep[np.argsort(t[keep])]
    errors = np.zeros(len(keep)) if errors is None else np.asarray(errors, dtype=float)[keep]
    if not (errors > 0).any():
        return t[keep], y[keep], None
    typical = np.median((errors / y[keep])[errors > 0]) * y[keep]
    return t[keep], y[keep], np.where(errors > 0, errors, typical)


def logarithms(
    t: np.ndarray, y: np.ndarray, errors: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """ln y and its error, linearised about a smooth fit.

    With each point's own y in its relative error, values that noise has raised would weigh more.
    """
    if errors is None:
        return np.log(y), None
    z = np.log(y)
    sigma = errors / y
    design = np.vander(np.log(t / t[0]), min(3, len(t)))
    for _ in range(2):
        fitted = design @ least_squares(design, z, sigma)[0]
        fitted = fitted.clip(np.log(np.maximum(y - 3 * errors, y / 3)), np.log(y + 3 * errors))
        z = fitted + y / np.exp(fitted) - 1
        sigma = errors / np.exp(fitted)
    return z, sigma


def least_squares(
    design: np.ndarray, y: np.ndarray, sigma: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, float]:
    """Coefficients, their errors, and the factor by which the scatter would raise those.

    The factor is the scatter in units of `sigma`, and at least 1; without `sigma`, as it is.
    """
    weight = np.ones_like(y) if sigma is None else 1 / sigma
    inverse = np.linalg.pinv(design * weight[:, None])
    fit = inverse @ (y * weight)
    residual = (y - design @ fit) * weight
    scatter = float(np.sqrt(residual @ residual / max(len(y) - design.shape[1], 1)))
    return fit, np.linalg.norm(inverse, axis=1), scatter if sigma is None else max(scatter, 1.0)


def local_slopes(
    t: ArrayLike, y: ArrayLike, errors: ArrayLike | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times, d ln y/d ln t and its error, over stretches of a factor 2 in t, or 4 with noise."""
    t, y, errors = measured(t, y, errors)
    rows = []
    u = np.log(t)
    ends = np.searchsorted(t, t * (1.99 if errors is None else 3.99))
    for start, end in enumerate(ends[ends < len(t)]):
        part = slice(start, end + 1)
        sigma = None if errors is None else (errors / y)[part]
        fit, error, _ = least_squares(np.vander(u[part], 2), np.log(y[part]), sigma)
        rows.append((np.exp(u[part].mean()), fit[0], 0.0 if errors is None else error[0]))
    middle, slope, error = np.reshape(rows, (-1, 3)).T
    return middle, slope, error
