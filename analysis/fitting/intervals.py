"""Standard errors and 95% intervals in the table's units, and what the data leave open."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from math import exp, inf, log

import numpy as np
from scipy.special import ndtri, stdtrit

from analysis.fitting.covariance import Noise
from analysis.fitting.parameters import Unknowns
from analysis.fitting.search import STEP, Optimum
from hydro.derivation.transport import instability
from hydro.errors import InputError

Z = float(ndtri(0.975))
#: For each closure of the PDEs, another one, and its own error in ρ as a multiple of their
#: difference. Mean field lacks the correlations, and the pair closure misses about half of them.
_CLOSURE_ERROR = {"mean-field": ("pair", 1.0), "pair": ("mean-field", 0.5)}
#: A parameter is undetermined if its interval reaches further than this to either side. For the
#: diffusivity, that is a factor.
_WIDEST = {"diffusivity": 3.0, "p": 0.25, "q": 0.15, "beta": 0.5, "gamma": 0.3}


@dataclass(frozen=True)
class Intervals:
    errors: dict[str, float]
    ends: dict[str, tuple[float, float]]
    undetermined: tuple[str, ...]
    at_bound: tuple[str, ...]


def closure_shift(best: Optimum) -> np.ndarray | None:
    """How far the closure's error may move θ. None if the other closure cannot be solved."""
    model, scale = best.model, np.sqrt(best.model.data.weights)
    closure, multiple = _CLOSURE_ERROR[model.closure]
    own = [name not in ("diffusivity", "proliferation") for name in model.unknowns.free]
    # Strong adhesion has a limit under the pair closure only, so look a little short of it.
    for shrink in (1.0, 0.8) if any(own) else (1.0,):
        theta = np.where(own, shrink, 1.0) * best.theta
        difference = replace(model, closure=closure)(theta) - model(theta)
        if np.isfinite(difference).all():
            shift = np.linalg.lstsq(best.jacobian * scale[:, None], difference * scale, 1e-6)[0]
            return multiple * shift / shrink
    return None


def intervals(best: Optimum, noise: Noise, shift: np.ndarray | None) -> Intervals:
    unknowns, theta = best.model.unknowns, best.theta
    values = unknowns.values(theta)
    covariance = noise.covariance * (stdtrit(max(noise.freedom, 1), 0.975) / Z) ** 2
    covariance = covariance + (0 if shift is None else np.outer(shift, shift))
    slopes = np.array([_slope(unknowns, theta, k) for k in range(len(theta))])
    spread = np.sqrt(np.abs(np.diag(slopes.T @ covariance @ slopes)))
    errors = dict.fromkeys(values, 0.0)
    ends = {name: (value, value) for name, value in values.items()}
    undetermined, at_bound = [], []
    for k, name in enumerate(unknowns.free):
        value, error = values[name], float(spread[list(values).index(name)])
        low, high = (0.0, inf) if name == "diffusivity" else unknowns.bounds[:, k].tolist()
        if _at_bound(best, k):
            at_bound.append(name)
        if name == "diffusivity":
            # Near p = 1 a lone cell hardly moves, and its D is judged against the others'.
            typical = exp(theta[k]) / unknowns.span * unknowns.step**2 / 8
            size = max(value, typical) if "p" in values else value
            error = inf if name in at_bound else error
            vague = Z * error > log(_WIDEST[name]) * size
        elif name == "proliferation":
            low, high = 0.0, inf
            vague = Z * error > max(value, 0.25 / unknowns.span)
        else:
            vague = Z * error > max(_WIDEST[name], abs(value) if name == "beta" else 0)
        if vague:
            undetermined.append(name)
        errors[name] = error
        ends[name] = (max(low, value - Z * error), min(high, value + Z * error))
        if name == "diffusivity" and "p" not in unknowns.free and error < 10 * value:
            ends[name] = (value * exp(-Z * error / value), value * exp(Z * error / value))
    return Intervals(errors, ends, tuple(undetermined), tuple(at_bound))


def _slope(unknowns: Unknowns, theta: np.ndarray, k: int) -> np.ndarray:
    """The derivative of the reported values by θ[k]."""
    here = np.array(list(unknowns.values(theta).values()))
    for step in (1e-7, -1e-7):
        with suppress(InputError):
            there = unknowns.values(theta + step * np.eye(len(theta))[k])
            return (np.array(list(there.values())) - here) / step
    return np.full(len(here), inf)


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
