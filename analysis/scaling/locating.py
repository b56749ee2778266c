"""Locating the front, and the extrema of C, between the grid points of one profile.

A `Snapshot` holds one time of an invasion of cells: the density ρ and the correlation C of
neighbouring sites, with their standard errors, against the distance x from the source. `features`
calls these functions for each time.

A profile without noise is interpolated by a cubic spline. A noisy one is smoothed first, by fitting
a parabola to the points within a `radius`. The functions for extrema find the maximum of sign·C:
the *peak* for a sign of +1, and the negative *tail* for −1.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from analysis.scaling.invasion import MIN_POINTS, Snapshot
from analysis.scaling.smoothing import smooth, smooth_at

#: A height is significant if it is above this many of its standard errors.
SIGNIFICANT = 3.0

# A curve is sampled at this many positions. More would be finer, and slower.
_SPLINE_SAMPLES = 33  # between the two points on either side of the front
_SMOOTHED_SAMPLES = 15  # within a smoothing radius of the front
_SEARCH_SAMPLES = 80  # over the invaded part of the profile, in the search for a maximum

#: Beyond this fraction of the source's density there are hardly any cells, and C is only noise.
_EDGE_DENSITY = 0.005
#: The search for a maximum goes on by this factor past that edge.
_PAST_EDGE = 1.05
#: The climb to a maximum stops at a step that would raise the error by this factor.
_NOISIER = 1.1
#: A position is avoided by this many smoothing radii, so that the smoothing does not reach it.
_AVOIDED_RADII = 1.3


class Uncertain(NamedTuple):
    """A value and its standard error. Both are NaN if it could not be measured."""

    value: float
    error: float


class Maximum(NamedTuple):
    """The position and the height of a maximum of sign·C, with their standard errors."""

    x: float
    x_err: float
    height: float
    height_err: float


_NOT_FOUND = Uncertain(np.nan, np.nan)


def find_front(snapshot: Snapshot, level: float, radius: float) -> Uncertain:
    """The x at which ρ falls through `level`. The smoothing `radius` is zero without noise."""
    x = snapshot.x
    # The crossing is between the points k − 1 and k. Counting the points above the level finds it
    # even where noise makes several.
    k = int((snapshot.rho > level).sum())
    if not 0 < k < len(x):
        return _NOT_FOUND
    if radius > 0:
        reach = max(radius, 2 * (x[k] - x[k - 1]))
        at = np.linspace(max(x[0], x[k] - reach), min(x[-1], x[k] + reach), _SMOOTHED_SAMPLES)
        rho, _ = smooth(x, snapshot.rho, snapshot.rho_err, at, radius)
    else:
        at = np.linspace(x[k - 1], x[k], _SPLINE_SAMPLES)
        rho = _spline_before(k, x, snapshot.rho)(at)
    rho = np.minimum.accumulate(rho)  # never rising, so that it can be inverted
    crosses = rho[0] >= level >= rho[-1] - 1e-12 * level  # but for round-off
    if not crosses or rho[0] == rho[-1]:
        return _NOT_FOUND
    position = np.interp(-level, -rho, at)
    # The density's noise is correlated along x, so smoothing is given no credit for reducing it.
    slope = (rho[0] - rho[-1]) / (at[-1] - at[0])
    rho_err = snapshot.rho_err[k - 1 : k + 1].mean()
    return Uncertain(float(position), float(rho_err / slope))


def correlation_at(snapshot: Snapshot, x: float) -> float:
    """C between the grid points, without smoothing."""
    k = int(np.searchsorted(snapshot.x, x))
    return float(_spline_before(k, snapshot.x, snapshot.C)(x))


def _spline_before(k: int, x: np.ndarray, values: np.ndarray) -> CubicSpline:
    """A spline for the interval from point k − 1 to point k, through three points on each side."""
    near = slice(max(k - 3, 0), k + 3)
    return CubicSpline(x[near], values[near])


def density_slope(snapshot: Snapshot, x: float, reach: float) -> float:
    """−∂ρ/∂x, as a difference from x − `reach` to x + `reach`. NaN if x is."""
    ends = np.clip([x - reach, x + reach], snapshot.x[0], snapshot.x[-1])
    rho_behind, rho_ahead = np.interp(ends, snapshot.x, snapshot.rho)
    return float((rho_behind - rho_ahead) / np.ptp(ends))


def exact_maximum(snapshot: Snapshot, sign: int) -> Maximum:
    """The maximum of sign·C without noise: the top of a spline about the highest point."""
    x = snapshot.x
    values = sign * snapshot.C
    k = int(values.argmax())
    if values[k] <= 0 or k in (0, len(values) - 1):
        return Maximum(x[k], 0.0, values[k], 0.0)
    near = slice(max(k - 4, 0), k + 5)  # four points on each side
    spline = CubicSpline(x[near], values[near])
    candidates = np.append(spline.derivative().roots(extrapolate=False), x[k])
    candidates = candidates[(candidates > x[k - 1]) & (candidates < x[k + 1])]
    top = candidates[spline(candidates).argmax()]
    return Maximum(top, 0.0, float(spline(top)), 0.0)


def noisy_maximum(
    snapshot: Snapshot, sign: int, radius: float, source_density: float, avoid: float = np.inf
) -> Maximum:
    """The maximum of sign·C smoothed over `radius`. Its height is zero if smoothing alone made it.

    It is not sought where the smoothing reaches the position to `avoid`.
    """
    x = snapshot.x
    signed_C = sign * snapshot.C
    at = _search_positions(snapshot, source_density)
    # Points beyond the reach of the smoothing are left out, but it needs MIN_POINTS of them.
    needed = x <= at[-1] + radius
    needed[:MIN_POINTS] = True
    values, errors = smooth(x[needed], signed_C[needed], snapshot.C_err[needed], at, radius)
    values[np.abs(at - avoid) < _AVOIDED_RADII * radius] = 0.0

    k = _surest_top(values, errors)
    position, height = _refined_top(at, values, k)
    error = errors[k]

    # Smoothing overshoots beside a feature of the other sign. Such a false maximum is known by
    # losing three quarters of its height when the radius is cut to a quarter.
    sharper, sharper_error = smooth_at(x, signed_C, snapshot.C_err, position, radius / 4)
    if sharper + SIGNIFICANT * sharper_error < height / 4:
        return Maximum(position, 0.0, 0.0, error)
    if height <= 0:
        return Maximum(position, 0.0, height, error)

    # Noise tilts the top by about error/radius. That shifts a parabola which falls by half within
    # w by w²/height times the tilt. The shift is taken half as large again, but not beyond w.
    half_width = (values > height / 2).sum() * (at[1] - at[0]) / 2
    tilt_length = max(radius, 2 * (x[1] - x[0]))
    shift = 1.5 * half_width**2 / tilt_length * error / height
    return Maximum(position, min(half_width, shift), height, error)


def _search_positions(snapshot: Snapshot, source_density: float) -> np.ndarray:
    """Even positions from the first point to a little past the last cells."""
    x = snapshot.x
    with_cells = int((snapshot.rho > _EDGE_DENSITY * source_density).sum())
    count = min(max(with_cells + 2, MIN_POINTS), len(x))
    end = min(_PAST_EDGE * x[count - 1], x[-1])
    return np.linspace(x[0], end, _SEARCH_SAMPLES)


def _surest_top(values: np.ndarray, errors: np.ndarray) -> int:
    """The index of the maximum of a noisy curve.

    The highest point would favour places where the noise is large. So start from the point whose
    lower confidence bound is the highest, and climb from there while the noise stays alike.
    """
    k = int((values - 2 * errors).argmax())
    while 0 < k < len(values) - 1:
        highest_nearby = k - 1 + int(values[k - 1 : k + 2].argmax())
        if highest_nearby == k or errors[highest_nearby] > _NOISIER * errors[k]:
            break
        k = highest_nearby
    return k


def _refined_top(at: np.ndarray, values: np.ndarray, k: int) -> tuple[float, float]:
    """The position and height of the vertex of a parabola through sample k and its neighbours.

    They are those of the sample itself unless it is the highest of the three.
    """
    position = at[k]
    height = values[k]
    if 0 < k < len(values) - 1:
        behind = values[k - 1]
        ahead = values[k + 1]
        curvature = 2 * height - behind - ahead
        if height >= max(behind, ahead) and curvature > 0:
            position += (at[1] - at[0]) * (ahead - behind) / (2 * curvature)
            height += (ahead - behind) ** 2 / (8 * curvature)
    return position, height


def pairing_ahead(snapshot: Snapshot, peak: Maximum) -> Uncertain:
    """ΣC/Σρ beyond the place where C, ahead of its peak, has fallen to a third of it.

    It measures the share of the leading cells that travel in pairs. At a low density, C is the
    chance that both ends of a bond are occupied, so ΣC counts pairs while Σρ counts cells.
    """
    x = snapshot.x
    C = snapshot.C
    level = peak.height / 3
    fallen = (x > peak.x) & np.less(C, level)
    k = int(fallen.argmax())  # the first such point
    if not fallen.any() or k == 0:
        return _NOT_FOUND
    # The sums end at twice that distance, since the far field adds nothing but noise.
    weight = np.zeros(len(x))
    weight[k:] = x[k:] < 2 * x[k]
    if C[k - 1] > level:  # the place lies between two points, so the one before counts in part
        weight[k - 1] = (level - C[k]) / (C[k - 1] - C[k])
    cells = weight @ snapshot.rho
    if cells <= 0:
        return _NOT_FOUND
    error = np.sqrt(weight**2 @ snapshot.C_err**2)
    return Uncertain(float(weight @ C / cells), float(error / cells))
