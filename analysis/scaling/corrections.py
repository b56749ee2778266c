"""The corrections to scaling that correlations beyond neighbours add to the automaton's C.

C is the correlation of neighbouring sites in an invasion of cells, and the automaton is the
stochastic simulation. The *peak* and the *tail* are C's positive maximum and negative minimum.
`features` is a table of their heights with a row for each time: the columns `t`, `peak`,
`peak_err`, `tail` and `tail_err`.

Without adhesion, the height of C's peak or tail is t^(−ξ/2)·ln t. With adhesion it is
t^(−ξ/2)·t/(t + k). A bare power law through such heights gives a wrong ξ. So each form is tried
with ξ held at its class's value, 2 for the first and 0 for the second. If it lowers χ² enough, it
is divided out of the heights, and ξ is fitted again. All fits are to the logarithm of the height.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.scaling import thresholds
from analysis.scaling.exponents import (
    Exponent,
    column,
    height_exponent,
    least_squares,
    logarithms,
    positive_values,
)

# The two forms, as the user sees them.
LOGARITHM = "ln t"
SATURATION = "t/(t + k)"

#: A form's parameter is found by trying this many values. More would be finer, and slower.
_TRIALS = 161
#: ln t is tried only if all times are later than this, so that ln t > 1.
_EARLIEST_FOR_LOGARITHM = 3


@dataclass(frozen=True)
class Correction:
    """One feature's height, fitted with ξ held at its class's value.

    Attributes
    ----------
    form : {"ln t", "t/(t + k)"}
    feature : {"peak", "tail"}
    parameter, parameter_err : float
        τ of ln(t/τ), or k, in the data's unit of t; and half the range in which χ² is within 1 of
        its least.
    chi2, chi2_plain : float
        χ² with the correction, and of the bare power law.
    dof : int
        The degrees of freedom of `chi2`. `chi2_plain` has one more.
    """

    form: str
    feature: str
    parameter: float
    parameter_err: float
    chi2: float
    chi2_plain: float
    dof: int

    def __repr__(self) -> str:
        form = "ln(t/τ)" if self.form == LOGARITHM else self.form
        name = "τ" if self.form == LOGARITHM else "k"
        return (
            f"{form} on the {self.feature}, with {name} = {self.parameter:.3g} ± "
            f"{self.parameter_err:.2g}: χ² = {self.chi2:.1f} for {self.dof} degrees of freedom, "
            f"against {self.chi2_plain:.1f} without it"
        )


class Corrected(NamedTuple):
    """ξ of the "peak" and the "tail" with the `correction` divided out, if there is one."""

    xi: dict[str, Exponent]
    correction: Correction | None


class _LogHeights(NamedTuple):
    """The logarithm `y` of a height at the times `t`, with its standard error `sigma`."""

    t: np.ndarray
    y: np.ndarray
    sigma: np.ndarray


def correct(features: pd.DataFrame, raw_xi: dict[str, Exponent], try_logarithm: bool) -> Corrected:
    """Find the correction that the heights call for, and the exponents that it leaves.

    `raw_xi` holds the uncorrected ξ of the "peak" and the "tail", whose heights are columns of
    `features`. A height that does not fall can only be saturating. If all fall, ln t is tried.
    """
    for name in sorted(raw_xi):
        if raw_xi[name].value < thresholds.SATURATING_XI:
            return _correct_for_saturation(features, raw_xi, name)
    if try_logarithm and "tail" in raw_xi and features["t"].min() > _EARLIEST_FOR_LOGARITHM:
        return _correct_for_logarithm(features, raw_xi)
    return Corrected(raw_xi, None)


def _correct_for_saturation(
    features: pd.DataFrame, raw_xi: dict[str, Exponent], name: str
) -> Corrected:
    """Divide t/(t + k) out of the named feature, if that fits it better than a constant."""
    heights = _log_heights(features, name)
    if heights is None:
        return Corrected(raw_xi, None)
    fit = _fit(SATURATION, name, heights)
    if fit.chi2 < fit.chi2_plain - thresholds.SATURATION_GAIN:
        return Corrected(raw_xi | {name: _xi_with_saturation(heights, raw_xi[name])}, fit)
    return Corrected(raw_xi, None)


def _correct_for_logarithm(features: pd.DataFrame, raw_xi: dict[str, Exponent]) -> Corrected:
    """Divide ln t out of both features, if it fits t times the tail better than a constant.

    The test is of the paper's plain ln t. The τ of ln(t/τ) is fitted only to be reported.
    """
    tail = _log_heights(features, "tail")
    if tail is None:
        return Corrected(raw_xi, None)
    scaled = _LogHeights(tail.t, tail.y + np.log(tail.t), tail.sigma)  # of t times the tail
    chi2_plain = _chi2_about_constant(scaled.y, scaled.sigma)
    chi2_divided = _chi2_about_constant(scaled.y - np.log(np.log(scaled.t)), scaled.sigma)
    if chi2_divided < chi2_plain - thresholds.LOGARITHM_GAIN:
        xi = {name: _xi_with_logarithm(features, name, raw) for name, raw in raw_xi.items()}
        return Corrected(xi, _fit(LOGARITHM, "tail", scaled))
    return Corrected(raw_xi, None)


def _log_heights(features: pd.DataFrame, name: str) -> _LogHeights | None:
    """None if the heights have no errors, for then there is no χ²."""
    t, heights, errors = positive_values(*column(features, name))
    y, sigma = logarithms(t, heights, errors)
    return None if sigma is None else _LogHeights(t, y, sigma)


def _chi2_about_constant(y: np.ndarray, sigma: np.ndarray) -> float:
    mean = np.average(y, weights=sigma**-2.0)
    return float(np.sum(((y - mean) / sigma) ** 2))


def _trial_parameters(form: str, first_time: float) -> np.ndarray:
    """The values of τ or k to try, from those of hardly any correction to those of a strong one."""
    if form == LOGARITHM:
        first_logarithm = np.geomspace(30, 0.3, _TRIALS)  # ln(t/τ) at the first time
        return first_time * np.exp(-first_logarithm)
    return first_time * np.append(0, np.geomspace(1e-2, 10, _TRIALS))


def _log_factor(form: str, t: np.ndarray, parameter: float) -> np.ndarray:
    """The logarithm of ln(t/τ) or of t/(t + k)."""
    if form == LOGARITHM:
        return np.log(np.log(t / parameter))
    return -np.log1p(parameter / t)


def _within_one_sigma(chi2: np.ndarray, dof: int) -> np.ndarray:
    """Which trials have a χ² within 1 of the least, or within χ²/dof if the fit is poor."""
    least = chi2.min()
    return chi2 <= least + max(1.0, least / dof)


def _fit(form: str, name: str, heights: _LogHeights) -> Correction:
    """Fit the heights as a constant times the correction.

    `name` is the feature that the heights belong to. The parameter's error is half the range of the
    trials within one sigma, and at least half the step between two trials.
    """
    t, y, sigma = heights
    trials = _trial_parameters(form, t[0])
    chi2 = np.array([_chi2_about_constant(y - _log_factor(form, t, p), sigma) for p in trials])
    best = int(chi2.argmin())
    dof = len(t) - 2
    allowed_range = np.ptp(trials[_within_one_sigma(chi2, dof)])
    trial_spacing = np.gradient(trials)[best]
    return Correction(
        form=form,
        feature=name,
        parameter=float(trials[best]),
        parameter_err=float(max(allowed_range, trial_spacing) / 2),
        chi2=float(chi2[best]),
        chi2_plain=_chi2_about_constant(y, sigma),
        dof=dof,
    )


def _xi_with_logarithm(features: pd.DataFrame, name: str, raw: Exponent) -> Exponent:
    """ξ of the height over ln t.

    ln t is only the leading form of ln(t/τ), so half its effect stays in the uncertainty.
    """
    t, heights, errors = column(features, name)
    xi = height_exponent(t, heights / np.log(t), errors / np.log(t)) or raw
    return replace(xi, systematic=abs(xi.value - raw.value) / 2)


def _xi_with_saturation(heights: _LogHeights, raw: Exponent) -> Exponent:
    """ξ of t^(−ξ/2)·t/(t + k), with ξ and k fitted together. What k leaves open counts as noise."""
    t, y, sigma = heights
    trials = _trial_parameters(SATURATION, t[0])
    # For each trial k, divide the correction out and fit a line against ln t. Arrays are [t, k].
    divided = np.stack([y - _log_factor(SATURATION, t, k) for k in trials], axis=1)
    design = np.vander(np.log(t / t[0]), 2)
    lines = np.linalg.lstsq(design / sigma[:, None], divided / sigma[:, None])[0]
    chi2 = (((divided - design @ lines) / sigma[:, None]) ** 2).sum(axis=0)

    best = divided[:, chi2.argmin()]
    xi = height_exponent(t, np.exp(best), np.exp(best) * sigma) or raw
    # ξ is −2 times a slope. So half the range of the allowed ξ is the whole range of the slopes.
    line = least_squares(design, best, sigma)
    noise_at_best_k = 2 * line.errors[0] * line.scatter
    allowed_slopes = lines[0, _within_one_sigma(chi2, max(len(t) - 3, 1))]
    return replace(xi, noise=float(np.hypot(noise_at_best_k, np.ptp(allowed_slopes))))
