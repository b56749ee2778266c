"""The corrections to scaling that correlations beyond neighbours add to the automaton's C.

Without adhesion a height is t^(−ξ/2)·ln t. With it, the height is t^(−ξ/2)·t/(t + k).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import analysis.scaling.thresholds as th
from analysis.scaling import exponents
from analysis.scaling.exponents import Exponent, height_exponent, least_squares

LOGARITHM, SATURATION = "ln t", "t/(t + k)"
_GRID = 161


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
        form, name = ("ln(t/τ)", "τ") if self.form == LOGARITHM else (self.form, "k")
        return (
            f"{form} on the {self.feature}, with {name} = {self.parameter:.3g} ± "
            f"{self.parameter_err:.2g}: χ² = {self.chi2:.1f} for {self.dof} degrees of freedom, "
            f"against {self.chi2_plain:.1f} without it"
        )


def correct(
    features: pd.DataFrame, raw: dict[str, Exponent], logarithm: bool
) -> tuple[dict[str, Exponent], Correction | None]:
    """The exponents of `raw` ("peak", "tail") with the correction that the heights call for.

    `logarithm` says whether ln t may be tried.
    """
    for name, xi in sorted(raw.items()):
        if xi.value < th.SATURATING_XI:
            t, y, sigma = _logs(features, name)
            fit = _fit(SATURATION, name, t, y, sigma)
            if fit and fit.chi2 < fit.chi2_plain - th.SATURATION_GAIN:
                return raw | {name: _saturated(t, y, sigma, xi)}, fit
            return raw, None
    if logarithm and "tail" in raw and features["t"].min() > 3:
        t, y, sigma = _logs(features, "tail")
        fit = _fit(LOGARITHM, "tail", t, y + np.log(t), sigma)
        plain, paper = (_chi2(y + np.log(t) - f, sigma) for f in (0.0, np.log(np.log(t))))
        if fit and paper < plain - th.LOGARITHM_GAIN:
            return {name: _logarithmic(features, name, xi) for name, xi in raw.items()}, fit
    return raw, None


def _logs(features: pd.DataFrame, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    t, y, errors = exponents.measured(features["t"], features[name], features[f"{name}_err"])
    z, sigma = exponents.logarithms(t, y, errors)
    return t, z, np.full(len(t), np.inf) if sigma is None else sigma


def _chi2(y: np.ndarray, sigma: np.ndarray) -> float:
    """About the best constant."""
    if np.isinf(sigma).all():
        return 0.0
    return float(np.sum(((y - np.average(y, weights=sigma**-2.0)) / sigma) ** 2))


def _family(form: str, t: np.ndarray) -> tuple[np.ndarray, Callable[[float], np.ndarray]]:
    """The parameters to try, and the logarithm of the correction for each."""
    if form == LOGARITHM:
        return t[0] * np.exp(-np.geomspace(30, 0.3, _GRID)), lambda tau: np.log(np.log(t / tau))
    return t[0] * np.append(0, np.geomspace(1e-2, 10, _GRID)), lambda k: -np.log1p(k / t)


def _fit(
    form: str, name: str, t: np.ndarray, y: np.ndarray, sigma: np.ndarray
) -> Correction | None:
    if np.isinf(sigma).all():
        return None
    tried, factor = _family(form, t)
    chi2 = np.array([_chi2(y - factor(parameter), sigma) for parameter in tried])
    k = int(chi2.argmin())
    dof = len(t) - 2
    allowed = chi2 <= chi2[k] + max(1.0, chi2[k] / dof)
    error = max(np.ptp(tried[allowed]), np.gradient(tried)[k]) / 2
    return Correction(
        form, name, float(tried[k]), float(error), float(chi2[k]), _chi2(y, sigma), dof
    )


def _logarithmic(features: pd.DataFrame, name: str, raw: Exponent) -> Exponent:
    """ln t is only the leading form of ln(t/τ), so half its effect stays in the uncertainty."""
    t = features["t"]
    xi = height_exponent(t, features[name] / np.log(t), features[f"{name}_err"] / np.log(t)) or raw
    return replace(xi, systematic=abs(xi.value - raw.value) / 2)


def _saturated(t: np.ndarray, y: np.ndarray, sigma: np.ndarray, raw: Exponent) -> Exponent:
    """ξ and k fitted together. What k leaves open is counted as noise."""
    tried, factor = _family(SATURATION, t)
    design = np.vander(np.log(t / t[0]), 2)
    left = y[:, None] - np.stack([factor(k) for k in tried], axis=1)
    lines = np.linalg.lstsq(design / sigma[:, None], left / sigma[:, None])[0]
    chi2 = (((left - design @ lines) / sigma[:, None]) ** 2).sum(axis=0)
    k = int(chi2.argmin())
    allowed = chi2 <= chi2[k] + max(1.0, chi2[k] / max(len(t) - 3, 1))
    xi = height_exponent(t, np.exp(left[:, k]), np.exp(left[:, k]) * sigma) or raw
    _, errors, excess = least_squares(design, left[:, k], sigma)
    return replace(xi, noise=float(np.hypot(2 * errors[0] * excess, np.ptp(lines[0, allowed]))))
