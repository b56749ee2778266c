"""Standard errors and 95% intervals in the table's units, and what the data leave open."""

from __future__ import annotations

from dataclasses import dataclass
from math import exp, hypot, inf, log, sqrt

import numpy as np
from scipy.special import ndtri, stdtrit

from analysis.fitting.bias import blocked_divisions
from analysis.fitting.covariance import Noise, ridge
from analysis.fitting.model import STEP
from analysis.fitting.parameters import NET_GROWTH, OWN
from analysis.fitting.profile_likelihood import End, furthest
from analysis.fitting.search import Optimum
from hydro.derivation.transport import instability
from hydro.errors import InputError
from hydro.model.rule import VITAL

Z = float(ndtri(0.975))
#: A parameter is undetermined if its interval reaches further than this to either side.
_WIDEST = {"p": 0.25, "q": 0.15, "beta": 0.5, "gamma": 0.3}
#: The same for the diffusivity and the rates of division and death, as a factor.
_WIDEST_FACTOR = 3.0
#: So many divisions or deaths of a cell during the assay are as good as none.
_NEGLIGIBLE = 0.25


@dataclass(frozen=True)
class Intervals:
    """`rises` gives, for each fitted parameter, how far S rises to the ends of its interval."""

    rises: dict[str, float]
    errors: dict[str, float]
    ends: dict[str, tuple[float, float]]
    undetermined: tuple[str, ...]
    at_bound: tuple[str, ...]
    #: The interval of proliferation less death, if the data cannot separate the two.
    net_growth: tuple[float, float] | None


def intervals(best: Optimum, noise: Noise, shift: np.ndarray | None) -> Intervals:
    """Profile-likelihood intervals, scaled for correlated residuals and the closure's `shift` of θ.

    The sum of squares S may rise by Z² times the ratio of a value's variance to that which
    (JᵀWJ)⁻¹ gives it. For a linear model far from bounds, the interval is then ± Z errors.
    """
    unknowns = best.model.unknowns
    theta = best.theta
    covariance = noise.covariance * (stdtrit(max(noise.freedom, 1), 0.975) / Z) ** 2
    if shift is not None:
        covariance = covariance + np.outer(shift, shift)
    information = best.jacobian.T * best.model.weights @ best.jacobian + ridge(best)
    plain = np.linalg.inv(information)
    worst = Z**2 * float(np.linalg.eigvals(information @ covariance).real.max())
    values = unknowns.values(theta)
    errors = dict.fromkeys(values, 0.0)
    ends = {name: (value, value) for name, value in values.items()}
    at_bound = tuple(name for k, name in enumerate(unknowns.free) if _at_bound(best, k))

    def profile(name: str) -> tuple[float, End, End]:
        slope = unknowns.slope(theta, name)
        variance = abs(float(slope @ covariance @ slope))
        linear = Z**2 * variance / float(slope @ plain @ slope) if variance else worst
        lower, upper = (furthest(best, name, sign, linear, worst) for sign in (-1, 1))
        if name in ("proliferation", NET_GROWTH):  # the fitted rate is, if anything, too low
            value = unknowns.value(theta, name)
            bias = blocked_divisions(best) * values["proliferation"]
            upper = upper._replace(value=value + hypot(upper.value - value, Z * bias))
        return sqrt(variance), lower, upper

    rises = {}
    net = None
    for name in unknowns.free:
        error, lower, upper = profile(name)
        rises[name] = max(lower.rise, upper.rise)
        low, high = ends[name] = _ends(best, name, lower, upper)
        # Beside a bound the linear error can be far smaller than the interval shows it to be.
        errors[name] = max(error, (high - low) / (2 * Z))
    undetermined = tuple(name for name in unknowns.free if _vague(best, name, *ends[name]))
    if set(VITAL) <= set(unknowns.free) and set(VITAL) & set(undetermined):
        _, lower, upper = profile(NET_GROWTH)
        net = lower.value, upper.value
    return Intervals(rises, errors, ends, undetermined, at_bound, net)


def _ends(best: Optimum, name: str, lower: End, upper: End) -> tuple[float, float]:
    unknowns = best.model.unknowns
    value = best.model.unknowns.value(best.theta, name)
    k = unknowns.free.index(name)
    low = lower.value
    high = upper.value
    if name not in OWN:  # a rate, whose bounds only limit the search
        least, most = unknowns.bounds[:, k]
        low = 0.0 if lower.theta[k] < least + 1e-9 else max(low, 0.0)
        high = inf if upper.theta[k] > most - 1e-9 else high
    return min(low, value), max(high, value)


def _vague(best: Optimum, name: str, low: float, high: float) -> bool:
    unknowns = best.model.unknowns
    values = unknowns.values(best.theta)
    value = values[name]
    reach = max(high - value, value - low)
    if name == "diffusivity" and "p" in values:
        # Near p = 1 a lone cell hardly moves, and its D is judged against that at p = 1/2.
        typical = (
            exp(best.theta[0]) / unknowns.span * unknowns.step**2 * unknowns.lattice.diffusivity / 2
        )
        return reach > log(_WIDEST_FACTOR) * max(value, typical)
    if name in VITAL and reach <= _NEGLIGIBLE / unknowns.span:
        return False
    if name not in OWN:
        return not low * _WIDEST_FACTOR > value > high / _WIDEST_FACTOR
    return reach > max(_WIDEST[name], abs(value) if name == "beta" else 0)


def _at_bound(best: Optimum, k: int) -> bool:
    """Whether a small step leaves the range, or gives a negative rate or diffusivity."""
    model = best.model
    low, high = model.unknowns.bounds[:, k]
    if not low + 2 * STEP < best.theta[k] < high - 2 * STEP:
        return True
    if model.unknowns.free[k] not in ("beta", "gamma"):
        return False
    try:
        rule, _ = model.unknowns.model(best.theta - 5 * STEP * np.eye(len(best.theta))[k])
    except InputError:
        return True
    return instability(rule, model.closure, 0.0, min(1.0, best.rho.max())) is not None
