"""The data collapse: a second estimate of the exponents, from whole profiles.

If a profile is t^(−ξ/2)·F(x/t^a), then t^(ξ/2) times it, against x/t^a, is one curve at all times.
The *mismatch* is the rms spread of those rescaled curves over their rms size. It is given at the
exponents of the class, and is also minimised over a and ξ. The peak of C (its positive maximum) and
the tail (its negative minimum) may have different ξ, so each is collapsed by itself.

The input is the `Scaling` that `classify` made of an invasion. It holds a `Snapshot` of the density
ρ and the neighbours' correlation C at each time, the times that show scaling, and the *class* of
interaction, which fixes ξ (`CLASS_XI`). It may also hold a correction to scaling, a factor ln t or
t/(t + k) on top of the power law, which is divided out of C first.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import sqrt
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar

from analysis.scaling.classification import Scaling
from analysis.scaling.corrections import LOGARITHM
from analysis.scaling.evidence import ADHESION, CONTACT, EXCLUSION
from analysis.scaling.exponents import MIN_TIMES
from analysis.scaling.invasion import Snapshot
from hydro.errors import InputError
from hydro.validation import quoted

#: The curves are compared at this many points. More would be finer, and slower.
_POINTS = 200
#: For the same reason, at most this many of the times are used.
_MOST_TIMES = 20
#: The noise of the exponents is their scatter among this many interleaved subsets of the times.
_SUBSETS = 4
#: The exponents are found to this precision, which is therefore the least of their errors.
_PRECISION = 1e-4
#: A coarse scan of this many values brackets a minimum, in case there are several.
_SCAN_POINTS = 9
#: a is sought this far on either side of 1/2, and ξ this far on either side of the expected one.
_A_REACH = 0.25
_XI_REACH = 1
#: A feature has its class's ξ if the measured one is this near. The classes are 1 apart.
_CLASS_XI_TOLERANCE = 0.9
#: The curves are compared up to where ρ falls to this fraction of the source's...
_EDGE_DENSITY = 0.002
#: ...and the outer feature at least up to this multiple of the peak's position.
_PAST_PEAK = 1.3
#: Where each feature's side ends, as a fraction of the way from the tail to the peak. The stretch
#: between the two, where both features add to C, belongs to neither.
_BORDERS = {"peak": 0.7, "tail": 0.4}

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
    used = [snapshot for snapshot in scaling.invasion.snapshots if snapshot.t in scaling.times]
    if len(used) < MIN_TIMES or not scaling.front_exponent:
        return {}
    evenly_spread = np.linspace(0, len(used) - 1, _MOST_TIMES).round().astype(int)
    used = [used[k] for k in np.unique(evenly_spread)]
    last = used[-1]

    density_curves = [_Curve(one.t, one.x, one.rho, one.rho_err) for one in used]
    whole_profile = (0.0, _edge(scaling, last))
    found = {"rho": _collapse(_Curves(density_curves, whole_profile, has_xi=False), xi=0.0)}
    for name in ("peak", "tail"):
        if getattr(scaling, f"xi_{name}"):
            factors = correction_factor(scaling, name, np.array([one.t for one in used]))
            curves = [
                _Curve(one.t, one.x, one.C, one.C_err, factor)
                for one, factor in zip(used, factors, strict=True)
            ]
            side = _side_of_feature(scaling, last, name)
            found[name] = _collapse(_Curves(curves, side, has_xi=True), collapse_xi(scaling, name))
    return found


def collapse_xi(scaling: Scaling, name: str) -> float:
    """The class's ξ if the "peak" or the "tail" has it, and otherwise the measured one."""
    measured = getattr(scaling, f"xi_{name}").value
    if scaling.kind in CLASS_XI:
        expected = CLASS_XI[scaling.kind][name]
        if abs(expected - measured) < _CLASS_XI_TOLERANCE:
            return expected
    return round(measured, 2)


def correction_factor(scaling: Scaling, name: str, t: Any) -> Any:
    """The correction to scaling of the "peak" or the "tail" at t: ln t, t/(t + k) or 1."""
    correction = scaling.correction
    if correction and correction.form == LOGARITHM:
        return np.log(t)
    if correction and correction.feature == name:
        return t / (t + correction.parameter)
    return np.ones_like(t)


def _edge(scaling: Scaling, last: Snapshot) -> float:
    """How far the cells have come at the last time."""
    with_cells = int((last.rho > _EDGE_DENSITY * scaling.invasion.source_density).sum())
    return last.x[min(with_cells, len(last.x) - 1)]


def _side_of_feature(scaling: Scaling, last: Snapshot, name: str) -> tuple[float, float]:
    """The range of x, at the last time, over which the "peak" or the "tail" is collapsed.

    With only one of the two, that is the whole profile. With both, the profile is divided between
    them. Their positions are the medians over the times used, each carried to the last time as √t.
    """
    edge = _edge(scaling, last)
    if not (scaling.xi_peak and scaling.xi_tail):
        return 0.0, edge
    window = scaling.features[scaling.features["t"].isin(scaling.times)]
    to_last_time = np.sqrt(last.t / window["t"])
    peak_x = (window["peak_x"] * to_last_time).median()
    tail_x = (window["tail_x"] * to_last_time).median()
    border = tail_x + _BORDERS[name] * (peak_x - tail_x)
    outer_feature = "peak" if peak_x > tail_x else "tail"
    if name == outer_feature:
        return border, max(edge, _PAST_PEAK * peak_x)
    return 0.0, border


class _Curve:
    """A field `y` against `x` at the time `t`, which is to be divided by a `correction`."""

    def __init__(
        self, t: float, x: np.ndarray, y: np.ndarray, error: np.ndarray, correction: float = 1.0
    ) -> None:
        self.t = t
        self.x = x
        self.y = y
        self.error = error
        self.correction = correction
        self.noisy = bool(error.any())
        self.spline = CubicSpline(x, y)

    def at(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The corrected values at these positions, and their standard errors."""
        x = x.clip(self.x[0], self.x[-1])
        if not self.noisy:
            return self.spline(x) / self.correction, np.zeros_like(x)
        # A spline would amplify the noise, so the interpolation is linear. It mixes two points
        # with the weights w and 1 − w, which lowers their independent errors.
        values = np.interp(x, self.x, self.y)
        w = np.interp(x, self.x, np.arange(len(self.x))) % 1
        errors = np.interp(x, self.x, self.error) * np.hypot(w, 1 - w)
        return values / self.correction, errors / self.correction


class _Samples(NamedTuple):
    """Curves at equal x/t^a, as arrays [time, point]. `log_t` is ln(t/t_last) of each."""

    values: np.ndarray
    errors: np.ndarray
    log_t: np.ndarray


class _Curves:
    """One field at several times, to be compared where x·(t_last/t)^a is within `span`.

    `has_xi` is false for the density, whose height is not rescaled.
    """

    def __init__(self, curves: Sequence[_Curve], span: tuple[float, float], has_xi: bool) -> None:
        self.curves = curves
        self.has_xi = has_xi
        self.log_t = np.log([curve.t / curves[-1].t for curve in curves])
        low, high = span
        # The bonds beside the source are special, so no curve's first two points are compared,
        # unless that would leave less than half of the span.
        third_points = np.array([curve.x[2] for curve in curves]) * np.exp(-self.log_t / 2)
        start = min(max(low, third_points.max()), (low + high) / 2)
        self.x_at_last_time = np.linspace(start, high, _POINTS)

    def sample(self, a: float, times: slice = slice(None)) -> _Samples:
        """The curves of these times, with their positions rescaled by t^a."""
        values = []
        errors = []
        for curve, log_t in zip(self.curves[times], self.log_t[times], strict=True):
            value, error = curve.at(self.x_at_last_time * np.exp(a * log_t))
            values.append(value)
            errors.append(error)
        return _Samples(np.array(values), np.array(errors), self.log_t[times])


class _SquaredMismatch(NamedTuple):
    """The square of the mismatch, and the part of it that the error bars alone would give."""

    total: float
    noise: float


def _squared_mismatch(samples: _Samples, xi: float) -> _SquaredMismatch:
    """Of the curves multiplied by t^(ξ/2)."""
    scale = np.exp(xi / 2 * samples.log_t)[:, None]
    values = samples.values * scale
    variance = values.var(axis=0, ddof=1).mean()
    noise = np.mean((samples.errors * scale) ** 2)
    # The mean square of the mean curve, less the noise in it. If noise is all that there is, that
    # may be zero or negative, so it has a floor.
    size = np.mean(values.mean(axis=0) ** 2) - noise / len(values)
    size = max(size, 1e-3 * noise, 1e-300)
    return _SquaredMismatch(float(variance / size), float(noise / size))


class _Minimum(NamedTuple):
    argument: float
    cost: float


def _minimise(cost: Callable[[float], float], centre: float, reach: float) -> _Minimum:
    """The least cost within `reach` of `centre`: a coarse scan, and then Brent's method."""
    scan = np.linspace(centre - reach, centre + reach, _SCAN_POINTS)
    k = int(np.argmin([cost(value) for value in scan]))
    bounds = scan[max(k - 1, 0)], scan[min(k + 1, _SCAN_POINTS - 1)]
    best = minimize_scalar(cost, bounds=bounds, method="bounded", options={"xatol": _PRECISION})
    return _Minimum(float(best.x), float(best.fun))


def _best_exponents(curves: _Curves, expected_xi: float, times: slice = slice(None)) -> np.ndarray:
    """The pair (a, ξ) that collapses the curves of these times best."""

    def best_xi(a: float) -> _Minimum:
        samples = curves.sample(a, times)

        def cost(xi: float) -> float:
            squared = _squared_mismatch(samples, xi)
            return squared.total - squared.noise  # left in, the noise would pull ξ down

        if not curves.has_xi:
            return _Minimum(0.0, cost(0.0))
        return _minimise(cost, expected_xi, _XI_REACH)

    a = _minimise(lambda a: best_xi(a).cost, 0.5, _A_REACH).argument
    return np.array([a, best_xi(a).argument])


def _exponent_errors(curves: _Curves, expected_xi: float) -> np.ndarray:
    """The uncertainties of (a, ξ): their drift, their precision and, if it can be found, noise.

    The drift is the change from the early half of the times to the late half, which overlap.
    """
    count = len(curves.curves)
    half = count // 2 + 1
    early = _best_exponents(curves, expected_xi, slice(None, half))
    late = _best_exponents(curves, expected_xi, slice(-half, None))
    variance = (late - early) ** 2 + _PRECISION**2
    if curves.curves[-1].noisy and count >= MIN_TIMES * _SUBSETS:
        subsets = [slice(first, None, _SUBSETS) for first in range(_SUBSETS)]
        estimates = [_best_exponents(curves, expected_xi, subset) for subset in subsets]
        variance += np.var(estimates, axis=0, ddof=1) / _SUBSETS
    return np.sqrt(variance)


def _collapse(curves: _Curves, xi: float) -> Collapse:
    """The mismatch at a = 1/2 and the given ξ, and the exponents that make it least."""
    free_a, free_xi = _best_exponents(curves, xi).tolist()
    free_a_err, free_xi_err = _exponent_errors(curves, xi).tolist()
    fixed = _squared_mismatch(curves.sample(0.5), xi)
    free = _squared_mismatch(curves.sample(free_a), free_xi)
    return Collapse(
        xi=xi,
        mismatch=sqrt(fixed.total),
        noise=sqrt(fixed.noise),
        free_a=free_a,
        free_a_err=free_a_err,
        free_xi=free_xi,
        free_xi_err=free_xi_err,
        free_mismatch=sqrt(free.total),
    )
