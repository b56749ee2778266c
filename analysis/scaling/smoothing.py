"""The noise of a profile: its size where there are no error bars, and smoothing it away.

A profile is the cells' density or their correlation against position, at one time. Its noise is
measured by fourth differences. They vanish for any cubic, so they hold almost nothing of a smooth
profile. Smoothing is local quadratic regression, with Epanechnikov's kernel 1 − u², where u is the
distance in units of the radius.
"""

from __future__ import annotations

import numpy as np

#: The variance of the fourth difference of white noise of unit variance: 1² + 4² + 6² + 4² + 1².
_FOURTH_DIFFERENCE_VARIANCE = 70.0
#: The noise of a point is averaged over this many fourth differences. With more it would be
#: steadier, but would follow the change of the noise along the profile less closely.
_NOISE_POINTS = 15
#: The error of a smoothed value is raised by this factor. Neighbouring sites share bonds, so their
#: noise is not independent, and an average is noisier than its error bars alone would say.
_SHARED_BONDS = 1.25

#: Noise, or rounding, below this fraction of a profile's largest value counts as none.
NEGLIGIBLE_NOISE = 2e-3
#: Noise is looked for where a profile is above this fraction of its largest value...
_SIGNAL_FRACTION = 0.02
#: ...and only if that leaves this many points.
_FEWEST_POINTS = 8
#: Noise makes more than this share of the fourth differences change sign. A smooth curve does not.
_SIGN_CHANGES = 0.55
#: Rounding is looked for in this many of the leading digits of the largest value.
_DIGITS = 6


def looks_noisy(values: np.ndarray) -> bool:
    """Whether the values jump about from point to point, by more than rounding would explain."""
    largest = np.abs(values).max()
    has_signal = np.abs(values[2:-2]) > _SIGNAL_FRACTION * largest
    differences = np.diff(values, 4)[has_signal]
    if len(differences) < _FEWEST_POINTS:
        return False
    sign_changes = np.mean(differences[1:] * differences[:-1] < 0)
    noise = np.median(np.abs(differences)) / np.sqrt(_FOURTH_DIFFERENCE_VARIANCE)
    return bool(sign_changes > _SIGN_CHANGES and noise > NEGLIGIBLE_NOISE * largest)


def rounding_unit(values: np.ndarray) -> float:
    """The unit of the last decimal place, if all values were written with the same few. Else 0."""
    largest = np.abs(values).max(initial=0)
    if not largest:
        return 0.0
    leading_place = np.floor(np.log10(largest))
    for unit in 10.0 ** (leading_place - np.arange(_DIGITS)):
        multiples = values / unit
        if np.abs(multiples - np.round(multiples)).max() < 1e-6:  # whole, but for round-off
            return float(unit)
    return 0.0


def errors_from_scatter(values: np.ndarray) -> np.ndarray:
    """Each point's standard error, from the fourth differences of its neighbours."""
    variances = np.diff(values, 4) ** 2 / _FOURTH_DIFFERENCE_VARIANCE
    # At each end, the differences lose two points and the running mean half of its width.
    padded = np.pad(variances, 2 + _NOISE_POINTS // 2, mode="symmetric")
    running_mean = np.convolve(padded, np.full(_NOISE_POINTS, 1 / _NOISE_POINTS), mode="valid")
    return np.sqrt(running_mean)


def smooth(
    x: np.ndarray, values: np.ndarray, errors: np.ndarray, at: np.ndarray, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """The smoothed values at the positions `at`, and their standard errors.

    A parabola is fitted to the points within `radius` of each position. The radius grows where it
    would hold fewer than five points.
    """
    offset = x - at[:, None]  # [position, point]
    fifth_nearest = np.partition(np.abs(offset), 4, axis=1)[:, 4:5]
    u = offset / np.maximum(radius, 1.02 * fifth_nearest)  # 2% more, or its weight would be zero
    kernel = np.clip(1 - u**2, 0, None)
    powers = np.stack([np.ones_like(u), u, u**2], axis=1)  # [position, power, point]
    weighted = powers * kernel[:, None]
    normal_matrix = weighted @ powers.transpose(0, 2, 1)
    # The parabola's value at u = 0 is its constant term, which is a weighted sum of the values.
    constant_term = np.linalg.pinv(normal_matrix)[:, :1] @ weighted
    weights = constant_term[:, 0]
    return weights @ values, _SHARED_BONDS * np.sqrt(weights**2 @ errors**2)


def smooth_at(
    x: np.ndarray, values: np.ndarray, errors: np.ndarray, at: float, radius: float
) -> tuple[float, float]:
    """The smoothed value at a single position, and its standard error."""
    smoothed, smoothed_errors = smooth(x, values, errors, np.array([at]), radius)
    return smoothed[0], smoothed_errors[0]
