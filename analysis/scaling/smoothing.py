"""The noise of a profile: its size where there are no error bars, and smoothing it away."""

from __future__ import annotations

import numpy as np

#: The fourth difference of white noise of unit variance has this variance.
_GAIN = 70.0
#: Neighbouring sites share bonds, so an average is noisier than its error bars alone would say.
_SHARED_BONDS = 1.25


def looks_noisy(values: np.ndarray) -> bool:
    """Whether the values jump about from point to point, by more than rounding would explain."""
    size = np.abs(values).max()
    rough = np.diff(values, 4)[np.abs(values[2:-2]) > 0.02 * size]
    if len(rough) < 8:
        return False
    zigzag = np.mean(rough[1:] * rough[:-1] < 0)
    return bool(zigzag > 0.55 and np.median(np.abs(rough)) > 2e-3 * np.sqrt(_GAIN) * size)


def rounding(values: np.ndarray) -> float:
    """The unit of the last decimal place, if all values were written with the same few. Else 0."""
    size = np.abs(values).max(initial=0)
    if not size:
        return 0.0
    for unit in 10.0 ** (np.floor(np.log10(size)) - np.arange(6)):
        if np.abs(values / unit - np.round(values / unit)).max() < 1e-6:
            return float(unit)
    return 0.0


def scatter(values: np.ndarray) -> np.ndarray:
    """Each point's standard error, from the fourth differences of about fifteen neighbours."""
    squares = np.pad(np.diff(values, 4) ** 2 / _GAIN, 9, mode="symmetric")
    return np.sqrt(np.convolve(squares, np.full(15, 1 / 15), mode="valid"))


def smooth(
    x: np.ndarray, values: np.ndarray, errors: np.ndarray, at: np.ndarray, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """A parabola fitted within `radius` of each position `at`: its value there, and the error.

    The radius grows where it would hold fewer than five points.
    """
    offset = x - at[:, None]
    fifth = np.partition(np.abs(offset), 4, axis=1)[:, 4:5]
    u = offset / np.maximum(radius, 1.02 * fifth)
    kernel = np.clip(1 - u**2, 0, None)
    powers = np.stack([np.ones_like(u), u, u**2], axis=1)
    weighted = powers * kernel[:, None]
    weights = (np.linalg.pinv(weighted @ powers.transpose(0, 2, 1))[:, :1] @ weighted)[:, 0]
    return weights @ values, _SHARED_BONDS * np.sqrt(weights**2 @ errors**2)
