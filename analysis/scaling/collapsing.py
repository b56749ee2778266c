"""Collapsing the profiles of all times onto one curve: a second estimate of the exponents."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar

from analysis.scaling.classification import Scaling
from analysis.scaling.corrections import LOGARITHM
from analysis.scaling.exponents import MIN_TIMES
from analysis.scaling.invasion import Snapshot
from analysis.scaling.verdict import ADHESION, CONTACT, EXCLUSION
from hydro.errors import InputError
from hydro.validation import quoted

_POINTS, _MOST_TIMES, _SUBSETS, _PRECISION = 200, 20, 4, 1e-4
#: ξ of the peak and the tail in each class.
CLASS_XI = {
    EXCLUSION: {"peak": 2.0, "tail": 2.0},
    CONTACT: {"peak": 1.0, "tail": 2.0},
    ADHESION: {"peak": 0.0, "tail": 0.0},
}


@dataclass(frozen=True)
class Collapse:
    """A profile as t^(−ξ/2)·F(x/t^a). All its numbers are dimensionless.

    Attributes
    ----------
    xi : float
        The class's ξ if the feature has it, and otherwise the measured one.
    mismatch : float
        The rms spread of the rescaled curves over their rms size, at a = 1/2 and `xi`.
    noise : float
        The mismatch that the error bars alone would give.
    free_a, free_xi, free_mismatch : float
        The exponents of the least mismatch, and that mismatch.
    free_a_err, free_xi_err : float
        Their change from the early half of the times to the late half, joined with their scatter
        among subsets of the times.
    """

    xi: float
    mismatch: float
    noise: float
    free_a: float
    free_a_err: float
    free_xi: float
    free_xi_err: float
    free_mismatch: float

    def __repr__(self) -> str:
        return (
            f"Collapse at ξ = {self.xi:g}: mismatch {self.mismatch:.2%}, noise {self.noise:.1%}; "
            f"best at a = {self.free_a:.3f} ± {self.free_a_err:.1g}, "
            f"ξ = {self.free_xi:.2f} ± {self.free_xi_err:.1g}"
        )


def collapse(scaling: Scaling) -> dict[str, Collapse]:
    """Rescale the profiles of the times used onto one curve.

    Parameters
    ----------
    scaling : Scaling
        From `classify`. C is first divided by its correction to scaling, if it has one.

    Returns
    -------
    dict of str to Collapse
        For "rho", and for C about its "peak" and "tail" where it has them. Empty with fewer than
        three usable times.
    """
    if not isinstance(scaling, Scaling):
        raise InputError(f"{quoted(scaling)} is no Scaling. Make one with analysis.classify.")
    used = [s for s in scaling.invasion.snapshots if s.t in scaling.times]
    if len(used) < MIN_TIMES or not scaling.front_exponent:
        return {}
    used = [
        used[k] for k in np.unique(np.linspace(0, len(used) - 1, _MOST_TIMES).round().astype(int))
    ]
    found = {"rho": _collapse(_Curves(used, "rho", _range(scaling, used[-1], "rho")), 0.0)}
    for name in ("peak", "tail"):
        if getattr(scaling, f"xi_{name}"):
            factor = correction_factor(scaling, name, np.array([s.t for s in used]))
            curves = _Curves(used, "C", _range(scaling, used[-1], name), factor)
            found[name] = _collapse(curves, collapse_xi(scaling, name))
    return found


def collapse_xi(scaling: Scaling, name: str) -> float:
    """The class's ξ if the feature has it, and otherwise the measured one."""
    measured = getattr(scaling, f"xi_{name}").value
    expected = CLASS_XI.get(scaling.kind, {}).get(name, np.inf)
    return expected if abs(expected - measured) < 0.9 else round(measured, 2)


def correction_factor(scaling: Scaling, name: str, t: Any) -> Any:
    fit = scaling.correction
    if fit and fit.form == LOGARITHM:
        return np.log(t)
    return t / (t + fit.parameter) if fit and fit.feature == name else np.ones_like(t)


def _range(scaling: Scaling, last: Snapshot, name: str) -> tuple[float, float]:
    """Where the curves are compared, as x at the last time."""
    end = last.x[
        min(int((last.rho > 0.002 * scaling.invasion.source_density).sum()), len(last.x) - 1)
    ]
    if name == "rho" or not (scaling.xi_peak and scaling.xi_tail):
        return 0.0, end
    # Each feature has its own side, since the two may have different exponents.
    window = scaling.features[scaling.features["t"].isin(scaling.times)]
    peak, tail = (
        (window[f"{n}_x"] * np.sqrt(last.t / window["t"])).median() for n in ("peak", "tail")
    )
    border = tail + (0.7 if name == "peak" else 0.4) * (peak - tail)
    return (border, max(end, 1.3 * peak)) if (name == "peak") == (peak > tail) else (0.0, border)


class _Curves:
    """One field at several times, to be compared for x·(t_last/t)^a within `span`."""

    def __init__(
        self, used: Sequence[Snapshot], field: str, span: tuple[float, float], factor: Any = 1.0
    ) -> None:
        self.u = np.log([s.t / used[-1].t for s in used])
        self.scaled = field == "C"
        self.factor = np.broadcast_to(factor, len(used))
        self.data = [(s.x, getattr(s, field), getattr(s, f"{field}_err")) for s in used]
        self.splines = [CubicSpline(x, y) for x, y, _ in self.data]
        # The bonds beside the source are special, so no curve's first two points are compared.
        low = max(span[0], *(s.x[2] * np.exp(-u / 2) for s, u in zip(used, self.u, strict=True)))
        self.x = np.linspace(min(low, (span[0] + span[1]) / 2), span[1], _POINTS)

    def sample(self, a: float, part: slice) -> tuple[np.ndarray, np.ndarray]:
        values = []
        errors = []
        for k in range(len(self.u))[part]:
            x, y, error = self.data[k]
            at = (self.x * np.exp(a * self.u[k])).clip(x[0], x[-1])
            if error.any():  # a spline would amplify the noise
                share = np.interp(at, x, np.arange(len(x))) % 1
                error = np.interp(at, x, error) * np.hypot(share, 1 - share)
                values.append(np.interp(at, x, y) / self.factor[k])
            else:
                error = np.zeros_like(at)
                values.append(self.splines[k](at) / self.factor[k])
            errors.append(error / self.factor[k])
        return np.array(values), np.array(errors)


def _mismatch(values: np.ndarray, errors: np.ndarray, u: np.ndarray, xi: float) -> np.ndarray:
    """The squared mismatch, and the part of it that is noise."""
    scale = np.exp(xi / 2 * u)[:, None]
    values = values * scale
    noise = np.mean((errors * scale) ** 2)
    size = np.mean(values.mean(axis=0) ** 2) - noise / len(u)
    return np.array([values.var(axis=0, ddof=1).mean(), noise]) / max(size, 1e-3 * noise, 1e-300)


def _least(cost: Callable[[float], float], low: float, high: float) -> tuple[float, float]:
    grid = np.linspace(low, high, 9)
    k = int(np.argmin([cost(value) for value in grid]))
    bounds = grid[max(k - 1, 0)], grid[min(k + 1, 8)]
    best = minimize_scalar(cost, bounds=bounds, method="bounded", options={"xatol": _PRECISION})
    return float(best.x), float(best.fun)


def _free(curves: _Curves, part: slice, guess: float) -> tuple[float, float]:
    """The a and ξ of the best collapse. Noise is taken out, or it would pull ξ down."""

    def best_xi(a: float) -> tuple[float, float]:
        values, errors = curves.sample(a, part)

        def cost(xi: float) -> float:
            return float(np.subtract(*_mismatch(values, errors, curves.u[part], xi)))

        return _least(cost, guess - 1, guess + 1) if curves.scaled else (0.0, cost(0.0))

    a = _least(lambda a: best_xi(a)[1], 0.25, 0.75)[0]
    return a, best_xi(a)[0]


def _collapse(curves: _Curves, xi: float) -> Collapse:
    def mismatch(a: float, xi: float) -> list[float]:
        return np.sqrt(_mismatch(*curves.sample(a, slice(None)), curves.u, xi)).tolist()

    free = _free(curves, slice(None), xi)
    half = len(curves.u) // 2 + 1
    early, late = (_free(curves, part, xi) for part in (slice(half), slice(-half, None)))
    variance = np.subtract(late, early) ** 2 + _PRECISION**2
    if len(curves.u) >= 3 * _SUBSETS and curves.data[-1][2].any():
        subsets = [_free(curves, slice(k, None, _SUBSETS), xi) for k in range(_SUBSETS)]
        variance += np.var(subsets, axis=0, ddof=1) / _SUBSETS
    a_err, xi_err = np.sqrt(variance).tolist()
    fixed, noise = mismatch(0.5, xi)
    return Collapse(xi, fixed, noise, free[0], a_err, free[1], xi_err, mismatch(*free)[0])
