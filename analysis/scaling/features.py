"""The density front, the correlation peak and the negative tail, between grid points."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from analysis.scaling.invasion import Data, Invasion, Snapshot, as_invasion
from analysis.scaling.smoothing import smooth

_MEASURED = ("front", "peak_x", "peak", "tail_x", "tail", "pairing")
_CONTEXT = ("front_C", "front_slope", "peak_rho", "tail_slope")
COLUMNS = ("t", "mass", *_CONTEXT, *(n + end for n in _MEASURED for end in ("", "_err")))

#: A feature exists if it is this many standard errors high, and this fraction of the largest |C|.
SIGMAS, _FRACTION_EXACT, _FRACTION_NOISY = 3.0, 1e-3, 0.03
#: Smoothing radii, in units of the invaded length ∫ρ dx. They grow with the profile, so the
#: smoothing lowers a self-similar feature by a constant factor and leaves its exponent alone.
_RADIUS = {"front": 0.3, "peak": 0.25, "tail": 0.55}
_CENTRES = 80
_SIGNS = {"peak": 1, "tail": -1}
#: A feature this many standard errors high is found by itself, without help from other times.
_CLEAR = 7.0
#: Less smoothing is worth its noise if it raises the peaks by this many standard errors.
_GAIN = 2.0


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


def track_snapshots(invasion: Invasion, snapshots: Iterable[Snapshot]) -> pd.DataFrame:
    snapshots = list(snapshots)
    noisy = invasion.noise != "none"
    density = invasion.source_density
    radii = _RADIUS | {"peak": _peak_radius(snapshots, density)} if noisy else None
    rows = [_features(s, density, radii) for s in snapshots]
    table = pd.DataFrame(rows, columns=list(COLUMNS), dtype=float)
    if radii:
        for name in _SIGNS:
            table[name], table[f"{name}_err"] = _faint_heights(table, snapshots, name, radii[name])
    return table


def _peak_radius(snapshots: list[Snapshot], density: float) -> float:
    """One radius for all times, halved for as long as that clearly raises the late peaks.

    The peak of contact narrows in x/√t. Smoothed too widely, it would seem to fall as 1/t.
    """
    late = [s for s in snapshots if 4.1 * s.t > snapshots[-1].t]
    radius = _RADIUS["peak"]
    for _ in range(4):
        gains = []
        for s in late:
            reach = radius * _mass(s, density)
            x, _, height, error = _noisy_maximum(s, 1, reach, density)
            (sharper,), (noise,) = smooth(s.x, s.C, s.C_err, np.array([x]), reach / 2)
            if height > SIGMAS * error and noise > 0:
                gains.append((sharper - 1.05 * height) / noise)
        if sum(gains) <= _GAIN * np.sqrt(len(gains)):
            break
        radius /= 2
    return radius


def _faint_heights(
    table: pd.DataFrame, snapshots: list[Snapshot], name: str, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """Measure a faint feature again, where the other times say that it is.

    The maximum of a noisy curve is too high, and so are the heights that pass a threshold. Both
    would flatten the decay. So a time is kept or dropped by its neighbours' heights with its own.
    """
    t, mass, x, height, error = (
        table[column].to_numpy(copy=True)
        for column in ("t", "mass", f"{name}_x", name, f"{name}_err")
    )
    sigmas = np.divide(height, error, out=np.full(len(t), np.inf), where=error != 0)
    faint = []
    for k in np.flatnonzero(~(sigmas > _CLEAR)):
        others = (np.abs(np.log(t / t[k])) < np.log(4.1)) & (t != t[k]) & np.isfinite(sigmas)
        if others.sum() >= 2:
            s = snapshots[k]
            at = np.median(x[others] / mass[others]) * mass[k : k + 1]
            (height[k],), (error[k],) = smooth(
                s.x, _SIGNS[name] * s.C, s.C_err, at, radius * mass[k]
            )
            faint.append(k)
    sigmas = np.nan_to_num(height / np.where(error > 0, error, np.nan)).clip(max=_CLEAR)
    floor = _FRACTION_NOISY * np.fmax(table["peak"], table["tail"]).fillna(0.0).to_numpy()
    for k in faint:
        if height[k] <= floor[k] or sigmas[np.abs(np.log(t / t[k])) < np.log(1.5)].mean() < 2:
            height[k] = error[k] = np.nan
    return height, error


def _mass(s: Snapshot, density: float) -> float:
    return float(np.trapezoid(s.rho, s.x) + s.x[0] * (density + s.rho[0]) / 2) / density


def _features(s: Snapshot, density: float, radii: dict[str, float] | None) -> dict[str, float]:
    """Exact data have no `radii` of smoothing."""
    mass = _mass(s, density)
    row = {"t": s.t, "mass": mass}
    front_radius = radii["front"] * mass if radii else 0.0
    row["front"], row["front_err"] = _front(s, density / 2, front_radius)
    if np.isfinite(row["front"]):
        k = int(np.searchsorted(s.x, row["front"]))
        near = slice(max(k - 3, 0), k + 3)
        row["front_C"] = float(CubicSpline(s.x[near], s.C[near])(row["front"]))
    if radii:
        peak = _noisy_maximum(s, 1, radii["peak"] * mass, density)
        tail = _noisy_maximum(s, -1, radii["tail"] * mass, density)
        if peak[2] > max(2 * tail[2], SIGMAS * peak[3]):  # smoothing digs a trough beside it
            tail = _noisy_maximum(s, -1, radii["tail"] * mass, density, avoid=peak[0])
        found = {"peak": peak, "tail": tail}
    else:
        found = {name: _maximum(s, sign) for name, sign in _SIGNS.items()}
    floor = (_FRACTION_NOISY if radii else _FRACTION_EXACT) * max(f[2] for f in found.values())
    for name, (x, x_err, height, error) in found.items():
        if height > max(floor, SIGMAS * error, 0.0):
            row |= {f"{name}_x": x, f"{name}_x_err": x_err, name: height, f"{name}_err": error}
    if "peak" in row:
        row["peak_rho"] = float(np.interp(row["peak_x"], s.x, s.rho)) / density
        pairing = _pairing(s, row["peak_x"], row["peak"])
        row["pairing"], row["pairing_err"] = np.divide(pairing, density)
    reach = max(1.5 * (s.x[1] - s.x[0]), front_radius)
    for name, x in (("front", row["front"]), ("tail", row.get("tail_x", np.nan))):
        ends = np.clip([x - reach, x + reach], s.x[0], s.x[-1])
        row[f"{name}_slope"] = float(-np.diff(np.interp(ends, s.x, s.rho))[0] / np.ptp(ends))
    return row


def _front(s: Snapshot, level: float, radius: float) -> tuple[float, float]:
    # Counting the points above the level finds the crossing even where noise makes several.
    k = int((s.rho > level).sum())
    if not 0 < k < len(s.x):
        return np.nan, np.nan
    if radius > 0:
        reach = max(radius, 2 * (s.x[k] - s.x[k - 1]))
        x = np.linspace(max(s.x[0], s.x[k] - reach), min(s.x[-1], s.x[k] + reach), 15)
        rho = smooth(s.x, s.rho, s.rho_err, x, radius)[0]
    else:
        near = slice(max(k - 3, 0), k + 3)
        x = np.linspace(s.x[k - 1], s.x[k], 33)
        rho = CubicSpline(s.x[near], s.rho[near])(x)
    rho = np.minimum.accumulate(rho)
    if not rho[0] >= level >= rho[-1] - 1e-12 * level or rho[0] == rho[-1]:
        return np.nan, np.nan
    # The density's noise is correlated along x, so smoothing is given no credit for reducing it.
    slope = (rho[0] - rho[-1]) / (x[-1] - x[0])
    return float(np.interp(-level, -rho, x)), float(s.rho_err[k - 1 : k + 1].mean() / slope)


def _maximum(s: Snapshot, sign: int) -> tuple[float, float, float, float]:
    """The position and height of the maximum of sign·C, on a spline. Their errors are zero."""
    values = sign * s.C
    k = int(values.argmax())
    if values[k] <= 0 or k in (0, len(values) - 1):
        return s.x[k], 0.0, values[k], 0.0
    near = slice(max(k - 4, 0), k + 5)
    spline = CubicSpline(s.x[near], values[near])
    turns = np.append(spline.derivative().roots(extrapolate=False), s.x[k])
    turns = turns[(turns > s.x[k - 1]) & (turns < s.x[k + 1])]
    x = turns[spline(turns).argmax()]
    return x, 0.0, float(spline(x)), 0.0


def _noisy_maximum(
    s: Snapshot, sign: int, radius: float, density: float, avoid: float = np.inf
) -> tuple[float, float, float, float]:
    """The position and height of the maximum of the smoothed sign·C, each with its error.

    It is not sought where the smoothing reaches the position to `avoid`.
    """
    end = min(max(int((s.rho > 0.005 * density).sum()) + 2, 5), len(s.x))
    at = np.linspace(s.x[0], min(1.05 * s.x[end - 1], s.x[-1]), _CENTRES)
    near = s.x <= at[-1] + radius
    near[:5] = True
    values, errors = smooth(s.x[near], sign * s.C[near], s.C_err[near], at, radius)
    values[np.abs(at - avoid) < 1.3 * radius] = 0.0
    # The surest point, not the highest: the highest would favour places where the noise is large.
    k = int((values - 2 * errors).argmax())
    while 0 < k < _CENTRES - 1 and (step := int(values[k - 1 : k + 2].argmax()) - 1):
        if errors[k + step] > 1.1 * errors[k]:
            break
        k += step
    x = at[k]
    height = values[k]
    error = errors[k]
    if 0 < k < _CENTRES - 1 and height >= values[k - 1 : k + 2].max():
        behind, _, ahead = values[k - 1 : k + 2]
        if (bend := 2 * height - behind - ahead) > 0:
            x += (at[1] - at[0]) * (ahead - behind) / (2 * bend)
            height += (ahead - behind) ** 2 / (8 * bend)
    # Smoothing overshoots beside a feature of the other sign. Less of it shows that up.
    (close,), (doubt,) = smooth(s.x, sign * s.C, s.C_err, np.array([x]), radius / 4)
    if close + SIGMAS * doubt < height / 4:
        return x, 0.0, 0.0, error
    # A parabola that falls by half within w has slope noise of about error/radius at its top.
    w = (values > height / 2).sum() * (at[1] - at[0]) / 2
    span = max(radius, 2 * (s.x[1] - s.x[0]))
    return x, min(w, 1.5 * w**2 / span * error / height) if height > 0 else 0.0, height, error


def _pairing(s: Snapshot, peak_x: float, peak: float) -> tuple[float, float]:
    """ΣC/Σρ from where C, ahead of its peak, has fallen to a third, and its error."""
    low = (s.x > peak_x) & (peak / 3 > s.C)
    k = int(low.argmax())
    if not low.any() or k == 0:
        return np.nan, np.nan
    # Noise in the far field adds nothing but noise.
    weight = ((np.arange(len(s.x)) >= k) & (s.x < 2 * s.x[k])).astype(float)
    if s.C[k - 1] > peak / 3:  # the edge lies between two points
        weight[k - 1] = (peak / 3 - s.C[k]) / (s.C[k - 1] - s.C[k])
    cells = weight @ s.rho
    if cells <= 0:
        return np.nan, np.nan
    return float(weight @ s.C / cells), float(np.sqrt(weight**2 @ s.C_err**2) / cells)
