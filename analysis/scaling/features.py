"""The table of an invasion's features: the front of ρ, and the peak and the tail of C, over time.

Cells invade empty space from a source at x = 0. A `Snapshot` holds the density ρ and the
correlation C of neighbouring sites against x, at one time. The *front* is where ρ is half the
source's, the *peak* is C's positive maximum, and the *tail* its negative minimum. The scaling
exponents are fitted to the columns of this table.

`locating` finds the features in a single snapshot. Noisy data are smoothed first, by fitting a
parabola to the points within a *radius*. This module chooses the radii, and measures again the
heights that stand only a little above the noise.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from analysis.scaling.invasion import Data, Invasion, Snapshot, as_invasion
from analysis.scaling.locating import (
    SIGNIFICANT,
    Maximum,
    correlation_at,
    density_slope,
    exact_maximum,
    find_front,
    noisy_maximum,
    pairing_ahead,
)
from analysis.scaling.smoothing import smooth_at

#: The table's columns, which `track` describes.
COLUMNS = (
    "t",
    "mass",
    "front_C",
    "front_slope",
    "peak_rho",
    "tail_slope",
    "front",
    "front_err",
    "peak_x",
    "peak_x_err",
    "peak",
    "peak_err",
    "tail_x",
    "tail_x_err",
    "tail",
    "tail_err",
    "pairing",
    "pairing_err",
)
#: The peak is the maximum of +C, and the tail that of −C.
_SIGNS = {"peak": 1, "tail": -1}

#: Without noise, a feature exists if it is above this fraction of the largest |C|.
_LEAST_EXACT_FRACTION = 1e-3
#: With noise it must be above this fraction, and significant too.
_LEAST_NOISY_FRACTION = 0.03

#: Smoothing radii, in units of the invaded length ∫ρ dx. They grow with the profile, so the
#: smoothing lowers a self-similar feature by a constant factor and leaves its exponent alone.
_RADII = {"front": 0.3, "peak": 0.25, "tail": 0.55}
#: The peak's radius is halved at most this often.
_MOST_HALVINGS = 4
#: Less smoothing is worth its noise if it raises the peaks by more than this factor...
_RISE = 1.05
#: ...and does so by this many standard errors, over all the late times together.
_RISE_SIGMAS = 2.0

#: A feature this many standard errors high is found by itself, without help from other times.
_CLEAR_SIGMAS = 7.0
#: Profiles within this factor in time are alike: two doublings, and a little for rounded times.
_SIMILAR_TIMES = 4.1
#: A weak feature is kept if its mean significance over the times within this factor...
_ADJACENT_TIMES = 1.5
#: ...is at least this many standard errors.
_WEAK_SIGMAS = 2


def track(data: Data, *, field: str = "mean", origin: float | None = None) -> pd.DataFrame:
    """The features at each finite time after 0, with NaN where one is absent or lost in noise.

    `front` is where ρ is half the source's, and `front_C` is C there. `peak` is the height of C's
    positive maximum, at `peak_x` and density `peak_rho`. `tail` is the depth of its negative
    minimum, as a positive number, at `tail_x`. A `_slope` is −∂ρ/∂x at that place. `pairing` is
    ΣC/Σρ ahead of the peak, which is 1/6 where all cells travel in pairs. It and `mass`, ∫ρ dx,
    are in units of the source's density. Positions are distances from the source.
    """
    invasion = as_invasion(data, field, origin)
    return track_snapshots(invasion, invasion.snapshots)


def track_snapshots(invasion: Invasion, snapshots: Sequence[Snapshot]) -> pd.DataFrame:
    """The table of `track`, for some of the invasion's snapshots."""
    density = invasion.source_density
    radii = None
    if invasion.noisy:
        radii = _RADII | {"peak": _peak_radius(snapshots, density)}
    rows = [_row(snapshot, density, radii) for snapshot in snapshots]
    table = pd.DataFrame(rows, columns=list(COLUMNS), dtype=float)
    if radii:
        for name in _SIGNS:
            heights, errors = _with_weak_heights_remeasured(table, snapshots, name, radii[name])
            table[name] = heights
            table[f"{name}_err"] = errors
    return table


def _row(snapshot: Snapshot, density: float, radii: dict[str, float] | None) -> dict[str, float]:
    """The features that one profile has. `density` is the source's. Exact data have no `radii`."""
    length = _invaded_length(snapshot, density)
    front_radius = radii["front"] * length if radii else 0.0
    front = find_front(snapshot, density / 2, front_radius)
    row = {"t": snapshot.t, "mass": length, "front": front.value, "front_err": front.error}
    if np.isfinite(front.value):
        row["front_C"] = correlation_at(snapshot, front.value)

    extrema = _extrema(snapshot, density, radii, length)
    for name, extremum in extrema.items():
        row[name] = extremum.height
        row[f"{name}_err"] = extremum.height_err
        row[f"{name}_x"] = extremum.x
        row[f"{name}_x_err"] = extremum.x_err
    if "peak" in extrema:
        peak = extrema["peak"]
        pairing = pairing_ahead(snapshot, peak)
        row["peak_rho"] = float(np.interp(peak.x, snapshot.x, snapshot.rho)) / density
        row["pairing"] = pairing.value / density
        row["pairing_err"] = pairing.error / density

    # A slope is a difference over three grid steps, or over the width of the front's smoothing.
    reach = max(1.5 * (snapshot.x[1] - snapshot.x[0]), front_radius)
    row["front_slope"] = density_slope(snapshot, front.value, reach)
    if "tail" in extrema:
        row["tail_slope"] = density_slope(snapshot, extrema["tail"].x, reach)
    return row


def _invaded_length(snapshot: Snapshot, density: float) -> float:
    """∫ρ dx from the source at x = 0, over the source's `density`."""
    before_first_point = snapshot.x[0] * (density + snapshot.rho[0]) / 2
    return float(np.trapezoid(snapshot.rho, snapshot.x) + before_first_point) / density


def _extrema(
    snapshot: Snapshot, density: float, radii: dict[str, float] | None, length: float
) -> dict[str, Maximum]:
    """The "peak" and the "tail", each only if it is high enough to exist."""
    if radii:
        tail_radius = radii["tail"] * length
        peak = noisy_maximum(snapshot, +1, radii["peak"] * length, density)
        tail = noisy_maximum(snapshot, -1, tail_radius, density)
        if peak.height > max(2 * tail.height, SIGNIFICANT * peak.height_err):
            # Smoothing digs a trough beside so high a peak, which would pass for the tail.
            tail = noisy_maximum(snapshot, -1, tail_radius, density, avoid=peak.x)
        fraction = _LEAST_NOISY_FRACTION
    else:
        peak = exact_maximum(snapshot, +1)
        tail = exact_maximum(snapshot, -1)
        fraction = _LEAST_EXACT_FRACTION
    least_height = fraction * max(peak.height, tail.height, 0.0)
    return {
        name: extremum
        for name, extremum in (("peak", peak), ("tail", tail))
        if extremum.height > max(least_height, SIGNIFICANT * extremum.height_err)
    }


def _peak_radius(snapshots: Sequence[Snapshot], density: float) -> float:
    """One radius for all times, halved for as long as that clearly raises the late peaks.

    If cells move only in contact, the peak falls as 1/√t and narrows in x/√t. Smoothed too widely,
    it would seem to fall as 1/t.
    """
    late = [snapshot for snapshot in snapshots if _SIMILAR_TIMES * snapshot.t > snapshots[-1].t]
    radius = _RADII["peak"]
    for _ in range(_MOST_HALVINGS):
        rises = []  # in standard errors
        for snapshot in late:
            reach = radius * _invaded_length(snapshot, density)
            peak = noisy_maximum(snapshot, +1, reach, density)
            sharper, error = smooth_at(snapshot.x, snapshot.C, snapshot.C_err, peak.x, reach / 2)
            if peak.height > SIGNIFICANT * peak.height_err and error > 0:
                rises.append((sharper - _RISE * peak.height) / error)
        # The sum of n independent rises has the standard error √n.
        if sum(rises) <= _RISE_SIGMAS * np.sqrt(len(rises)):
            break
        radius /= 2
    return radius


def _with_weak_heights_remeasured(
    table: pd.DataFrame, snapshots: Sequence[Snapshot], name: str, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """The heights of the "peak" or the "tail" and their errors, without the bias of selection.

    Where a feature is little above the noise, the maximum of the curve is too high, and so are the
    heights that pass a threshold. Both would flatten the decay. So a weak feature is measured
    again, at the place where the other times say that it is. It is then kept or dropped by the
    heights at adjacent times together with its own.
    """
    t = table["t"].to_numpy()
    length = table["mass"].to_numpy()
    x = table[f"{name}_x"].to_numpy()
    height = table[name].to_numpy(copy=True)
    error = table[f"{name}_err"].to_numpy(copy=True)

    def within(factor: float, k: int) -> np.ndarray:
        """Which times are within this factor of the k-th."""
        return np.abs(np.log(t / t[k])) < np.log(factor)

    # The height in standard errors: NaN where the feature was not found.
    sigmas = np.divide(height, error, out=np.full(len(t), np.inf), where=error != 0)
    clear = sigmas > _CLEAR_SIGMAS
    remeasured = []
    for k in np.flatnonzero(~clear).tolist():
        others = within(_SIMILAR_TIMES, k) & (t != t[k]) & np.isfinite(sigmas)
        if others.sum() < 2:
            continue
        snapshot = snapshots[k]
        # A self-similar feature stays at a fixed multiple of the invaded length.
        expected_x = np.median(x[others] / length[others]) * length[k]
        signed_C = _SIGNS[name] * snapshot.C
        height[k], error[k] = smooth_at(
            snapshot.x, signed_C, snapshot.C_err, expected_x, radius * length[k]
        )
        remeasured.append(k)

    # A time without a height counts as zero, and a very clear one as no more than clear.
    sigmas = np.nan_to_num(height / np.where(error > 0, error, np.nan)).clip(max=_CLEAR_SIGMAS)
    largest = np.fmax(table["peak"], table["tail"]).fillna(0.0).to_numpy()
    for k in remeasured:
        too_small = height[k] <= _LEAST_NOISY_FRACTION * largest[k]
        insignificant = sigmas[within(_ADJACENT_TIMES, k)].mean() < _WEAK_SIGMAS
        if too_small or insignificant:
            height[k] = np.nan
            error[k] = np.nan
    return height, error
