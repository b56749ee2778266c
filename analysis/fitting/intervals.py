"""Standard errors and 95% intervals in the table's units, and what the data leave open.

A fit has found the vector θ that minimises S, the sum of the squared residuals in the density ρ
with the weights W. J is ∂ρ/∂θ there. The reported values are functions of θ (see `parameters`): a
lone cell's diffusivity, the two VITAL rates of proliferation and death, and the jump rule's own
parameters. Those are p of the gap rule, q of adhesion, and beta and gamma of the linear rule. A
value is `free` if it is fitted, and held otherwise. `span` is the duration of the longest
experiment.

The intervals are those of the profile likelihood, scaled for residuals that are not independent. A
value is inside if the sum of squares S can be kept within Z² c of its minimum, with Z = 1.96. The
dispersion c is the ratio of that value's variance to the variance that (JᵀWJ)⁻¹ alone would give
it. For a linear model far from bounds, the interval is then ± Z standard errors.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import exp, hypot, inf, log, sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from analysis.fitting.bias import blocked_divisions
from analysis.fitting.covariance import Noise, ridge
from analysis.fitting.forward_model import DIFFERENCE_STEP
from analysis.fitting.parameters import NET_GROWTH, RULE_PARAMETERS
from analysis.fitting.profile_likelihood import End, interval_end
from analysis.fitting.search import Optimum
from hydro.derivation.transport import instability
from hydro.errors import InputError
from hydro.model.rule import VITAL

#: A 95% interval leaves 2.5% to either side.
_UPPER_QUANTILE = 0.975
#: That quantile of the normal distribution, 1.96.
Z = float(ndtri(_UPPER_QUANTILE))
#: A parameter is undetermined if its interval reaches further than this to either side.
_WIDEST = {"p": 0.25, "q": 0.15, "beta": 0.5, "gamma": 0.3}
#: The same for the diffusivity and the rates of division and death, as a factor.
_WIDEST_FACTOR = 3.0
#: So many divisions or deaths of a cell during the assay are as good as none.
_NEGLIGIBLE_EVENTS = 0.25
#: The end of an interval is on a bound of θ if only so much round-off parts them.
_ROUND_OFF = 1e-9
#: The estimate is at a bound of θ if it is this near, in terms of the Jacobian's own step in θ.
_NEAR_BOUND = 2 * DIFFERENCE_STEP
#: It is at a bound too if lowering beta or gamma by this gives a negative rate or an unstable PDE.
_NEAR_INVALID = 5 * DIFFERENCE_STEP


@dataclass(frozen=True)
class Intervals:
    """By name, the standard `errors` and the intervals' `ends`, also of the values that are held.

    `rises` gives, for each fitted parameter, how far S rises to the ends of its interval.
    """

    rises: dict[str, float]
    errors: dict[str, float]
    ends: dict[str, tuple[float, float]]
    undetermined: tuple[str, ...]
    at_bound: tuple[str, ...]
    #: The interval of proliferation less death, if the data cannot separate the two.
    net_growth: tuple[float, float] | None


class _Profile(NamedTuple):
    """One value's standard error in the linearised model, and the two ends of its interval."""

    linear_error: float
    lower: End
    upper: End


def intervals(best: Optimum, noise: Noise, closure_shift: np.ndarray | None) -> Intervals:
    """The errors and intervals of all reported values.

    `noise` holds the covariance of θ that the residuals imply. `closure_shift`, if it is known, is
    how far the approximation by which the PDE is derived may have moved θ. It counts as one more
    independent error.
    """
    unknowns = best.model.unknowns
    # The noise is itself estimated, from few blocks perhaps, so Student's t takes the place of Z.
    student = stdtrit(max(noise.freedom, 1), _UPPER_QUANTILE)
    covariance = noise.covariance * (student / Z) ** 2
    if closure_shift is not None:
        covariance = covariance + np.outer(closure_shift, closure_shift)

    values = unknowns.values(best.theta)
    errors = dict.fromkeys(values, 0.0)
    ends = {name: (value, value) for name, value in values.items()}
    rises = {}
    for name in unknowns.free:
        profile = _profile(best, name, covariance)
        rises[name] = max(profile.lower.rise, profile.upper.rise)
        low, high = _reported_ends(best, name, profile)
        ends[name] = (low, high)
        # Beside a bound the linear error can be far smaller than the interval shows it to be.
        errors[name] = max(profile.linear_error, (high - low) / (2 * Z))

    undetermined = tuple(name for name in unknowns.free if _is_undetermined(best, name, ends[name]))
    at_bound = tuple(name for name in unknowns.free if _is_at_bound(best, name))
    net_growth = None
    both_fitted = all(name in unknowns.free for name in VITAL)
    if both_fitted and any(name in undetermined for name in VITAL):
        profile = _profile(best, NET_GROWTH, covariance)
        net_growth = (profile.lower.value, profile.upper.value)
    return Intervals(rises, errors, ends, undetermined, at_bound, net_growth)


def _profile(best: Optimum, name: str, covariance: np.ndarray) -> _Profile:
    """The interval of the value `name`, if θ has this `covariance`."""
    unknowns = best.model.unknowns
    information = best.jacobian.T * best.model.weights @ best.jacobian + ridge(best)  # JᵀWJ
    gradient = unknowns.gradient(best.theta, name)
    variance = abs(float(gradient @ covariance @ gradient))
    plain_variance = float(gradient @ np.linalg.inv(information) @ gradient)

    # This is the largest dispersion of any combination of the parameters. `interval_end` moves the
    # allowed rise of S from the linear one towards the worst, as far as ρ is not linear in θ.
    worst_dispersion = float(np.linalg.eigvals(information @ covariance).real.max())
    worst_rise = Z**2 * worst_dispersion
    linear_rise = Z**2 * variance / plain_variance if variance else worst_rise
    lower = interval_end(best, name, -1, linear_rise, worst_rise)
    upper = interval_end(best, name, +1, linear_rise, worst_rise)

    if name in ("proliferation", NET_GROWTH):
        # Relatives and walls block more divisions than the PDE expects, so the fitted rate is, if
        # anything, too low. That bias widens only the upper arm of the interval.
        value = unknowns.value(best.theta, name)
        bias = blocked_divisions(best) * unknowns.value(best.theta, "proliferation")
        upper = upper._replace(value=value + hypot(upper.value - value, Z * bias))
    return _Profile(sqrt(variance), lower, upper)


def _reported_ends(best: Optimum, name: str, profile: _Profile) -> tuple[float, float]:
    """The interval, made to hold the estimate.

    The bounds of a rate only limit the search. So an interval that reaches one goes on to 0 or ∞.
    """
    unknowns = best.model.unknowns
    low = profile.lower.value
    high = profile.upper.value
    if name not in RULE_PARAMETERS:
        k = unknowns.free.index(name)
        least, most = unknowns.bounds[:, k]
        if low < 0 or profile.lower.theta[k] < least + _ROUND_OFF:
            low = 0.0
        if profile.upper.theta[k] > most - _ROUND_OFF:
            high = inf
    value = unknowns.value(best.theta, name)
    return min(low, value), max(high, value)


def _is_undetermined(best: Optimum, name: str, interval: tuple[float, float]) -> bool:
    """Whether the interval is so wide that the estimate says little."""
    unknowns = best.model.unknowns
    values = unknowns.values(best.theta)
    value = values[name]
    low, high = interval
    longer_arm = max(high - value, value - low)

    if name == "beta":
        return longer_arm > max(_WIDEST[name], abs(value))
    if name in RULE_PARAMETERS:
        return longer_arm > _WIDEST[name]
    if name == "diffusivity" and "p" in values:
        # A lone cell jumps at the rate 1 − p, so near p = 1 it hardly moves. Its D is then judged
        # against half of that of a cell which jumps at the rule's mean rate. θ[0] is the logarithm
        # of the number of those jumps during the assay.
        jump_rate = exp(best.theta[0]) / unknowns.span
        typical = jump_rate * unknowns.step**2 * unknowns.lattice.diffusivity / 2
        return longer_arm > log(_WIDEST_FACTOR) * max(value, typical)
    if name in VITAL and longer_arm <= _NEGLIGIBLE_EVENTS / unknowns.span:
        return False
    within_factor = high / _WIDEST_FACTOR < value < low * _WIDEST_FACTOR
    return not within_factor


def _is_at_bound(best: Optimum, name: str) -> bool:
    """Whether a small step leaves the range, or gives a negative rate or diffusivity."""
    unknowns = best.model.unknowns
    k = unknowns.free.index(name)
    low, high = unknowns.bounds[:, k]
    if not low + _NEAR_BOUND < best.theta[k] < high - _NEAR_BOUND:
        return True
    if name not in ("beta", "gamma"):
        return False

    # The rate of a jump that keeps m contacts and loses n is 1 + beta m + gamma n. So how low each
    # of the two may go depends on the other, which its bounds cannot express.
    lowered = best.theta.copy()
    lowered[k] -= _NEAR_INVALID
    try:
        rule, _ = unknowns.rule_and_rate(lowered)
    except InputError:
        return True
    densest = min(1.0, best.rho.max())
    return instability(rule, best.model.closure, 0.0, densest) is not None
