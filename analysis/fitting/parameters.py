"""The unknowns of a fit, as a vector of order one for the optimiser."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from math import exp, log

import numpy as np

import hydro
from hydro.derivation.transport import instability
from hydro.errors import InputError
from hydro.model.rule import PARAMETERS, rule_from_settings, rule_settings
from hydro.validation import NonNegative, Positive, checked, choice, refuse_unknown

#: Each parameter's first guess and its bounds. Rates scale out, so alpha is held at 1.
RANGES = {
    "p": (0.6, 0.0, 1.0),
    "q": (0.1, 0.0, 1.0),
    "beta": (0.0, -0.5, 50.0),
    "gamma": (0.0, -1 / 3, 50.0),
}
_STRIDES = {"p": 0.25, "q": 0.15, "beta": 0.5, "gamma": 0.3}
#: The most divisions a cell may attempt during the assay.
_MOST_DIVISIONS = 1000.0


@dataclass(frozen=True)
class Unknowns:
    """`free` names the entries of θ, whose limits are `bounds` [2, entry].

    The entry for "diffusivity" is ln(mean rate × `span`), the number of jumps during the assay,
    which the data fix whatever the rule. That for "proliferation" is its rate × `span`.
    """

    settings: dict
    free: tuple[str, ...]
    fixed: dict[str, float]
    bounds: np.ndarray
    span: float
    step: float

    def model(self, theta: np.ndarray) -> tuple[hydro.Rule, float]:
        """The rule in lattice units, and the attempts in the table's unit of time."""
        given = self.fixed | dict(zip(self.free, theta.tolist(), strict=True))
        own = {name: given[name] for name in PARAMETERS.get(self.settings["name"], ())}
        rates = rule_from_settings(self.settings | own).rates
        if not (rates.any() if "diffusivity" in self.free else rates[0, 0]):
            raise InputError("Under this rule no lone cell moves. Do not fix its diffusivity.")
        if "diffusivity" in self.free:
            rate = exp(given["diffusivity"]) / self.span / rates.mean()
        else:
            rate = 4 * given["diffusivity"] / self.step**2 / rates[0, 0]
        growth = given["proliferation"] / (self.span if "proliferation" in self.free else 1)
        return rule_from_settings(self.settings | own | {"proliferation": growth / rate}), rate

    def values(self, theta: np.ndarray) -> dict[str, float]:
        """In the table's units. A lone cell has D = T[0][0]/4 steps² an attempt."""
        rule, rate = self.model(theta)
        lone = float(rule.rates[0, 0] / 4 * self.step**2 * rate)
        values = {"diffusivity": lone, "proliferation": float(rule.proliferation * rate)}
        return values | rule.parameters | self.fixed

    def value(self, theta: np.ndarray, name: str) -> float:
        return self.values(theta)[name]

    def slope(self, theta: np.ndarray, name: str) -> np.ndarray:
        """The gradient of a reported value in θ."""
        here, slope = self.value(theta, name), np.zeros(len(theta))
        for k, shift in enumerate(1e-7 * np.eye(len(theta))):
            for sign in (1, -1):
                with suppress(InputError):  # past the parameter's range
                    slope[k] = sign * (self.value(theta + sign * shift, name) - here) / 1e-7
                    break
        return slope

    def strides(self, theta: np.ndarray) -> np.ndarray:
        """How far each entry of θ can move before the model is far from linear in it."""
        usual = [_STRIDES.get(name, 1.0) for name in self.free]
        return np.where(np.array(self.free) == "diffusivity", usual, np.maximum(usual, theta / 4))

    def guess(self, jumps: float, divisions: float) -> np.ndarray:
        first = {name: limits[0] for name, limits in RANGES.items()}
        first |= {"diffusivity": log(jumps), "proliferation": divisions}
        return np.clip([first[name] for name in self.free], *self.bounds)


def unknowns(
    rule: str | hydro.Rule,
    proliferation: bool,
    fixed: Mapping[str, float],
    closure: str,
    span: float,
    step: float,
    extent: float,
) -> Unknowns:
    """For an assay of `span` units of time and `extent` lattice steps."""
    if isinstance(rule, hydro.Rule):
        if rule.proliferation:
            raise InputError(
                "The rule's proliferation is per attempt, and the fit's per unit of the table's "
                "time. Give the rule without it, and fixed={'proliferation': ...}."
            )
        settings, held = rule_settings(rule), rule.parameters
    else:
        settings = {"name": choice("rule", rule, PARAMETERS)}
        held = {"alpha": 1.0} if settings["name"] == "linear" else {}
    kinds = {"diffusivity": Positive, "proliferation": NonNegative}
    kinds |= PARAMETERS.get(settings["name"], {})
    refuse_unknown(fixed, kinds, f"--fix for the {settings['name']} rule")
    if checked("proliferation", proliferation, bool) and "proliferation" in fixed:
        raise InputError("--proliferation fits the rate that --fix holds. Give one of the two.")
    held |= {} if proliferation else {"proliferation": 0.0}
    held |= {name: checked(name, value, kinds[name]) for name, value in fixed.items()}
    free = tuple(name for name in kinds if name not in held)
    if not free:
        raise InputError("Every parameter is fixed, so nothing is left to fit. Free one.")
    limits = {name: bounds[1:] for name, bounds in RANGES.items()}
    limits["diffusivity"] = (log(1e-2), log(100 * extent**2))
    limits["proliferation"] = (0.0, _MOST_DIVISIONS)
    if "q" in free:
        limits["q"] = (0.0, _strongest_adhesion(closure))
    bounds = np.array([limits[name] for name in free]).T
    return Unknowns(settings, free, held, bounds, span, step)


def _strongest_adhesion(closure: str) -> float:
    """Beyond this q the diffusivity is negative at some density, and there is no PDE to fit."""
    stable, unstable = 0.0, 1.0
    while unstable - stable > 1e-3:
        q = (stable + unstable) / 2
        stable, unstable = (stable, q) if instability(hydro.adhesion(q), closure) else (q, unstable)
    return stable
