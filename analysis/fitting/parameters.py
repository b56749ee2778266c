"""The unknowns of a fit, as a vector of order one for the optimiser."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from math import exp, log

import numpy as np

import hydro
from hydro.derivation.transport import instability
from hydro.errors import InputError
from hydro.lattice.catalogue import as_lattice
from hydro.lattice.lattice import Lattice
from hydro.model.rule import PARAMETERS, VITAL, check_meaningful, rule_from_settings, rule_settings
from hydro.validation import NonNegative, Positive, checked, choice, refuse_unknown

#: For each of the named rules' parameters, its first guess and its stride (see `strides`).
#: Rates scale out, so alpha is held at 1.
OWN = {"p": (0.6, 0.25), "q": (0.1, 0.15), "beta": (0.0, 0.5), "gamma": (0.0, 0.3)}
#: The most divisions or deaths a cell may attempt during the assay, and the greatest beta or gamma.
_MOST_EVENTS, _MOST_LINEAR = 1000.0, 50.0
#: Proliferation less death, which the data may fix when they fix neither.
NET_GROWTH = "net growth"


@dataclass(frozen=True)
class Unknowns:
    """`free` names the entries of θ, whose limits are `bounds` [2, entry].

    The entry for "diffusivity" is ln(mean rate × `span`), the number of jumps during the assay,
    which the data fix whatever the rule. Those for "proliferation" and "death" are their rates ×
    `span`. `settings` are those of the rule, and `step` is the lattice step in the table's unit.
    """

    settings: dict
    free: tuple[str, ...]
    fixed: dict[str, float]
    bounds: np.ndarray
    span: float
    step: float

    @property
    def lattice(self) -> Lattice:
        return as_lattice(self.settings["lattice"])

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
            rate = given["diffusivity"] / (self.lattice.diffusivity * self.step**2 * rates[0, 0])
        for name in given.keys() & VITAL:
            own[name] = given[name] / (self.span if name in self.free else 1) / rate
        return rule_from_settings(self.settings | own), rate

    def values(self, theta: np.ndarray) -> dict[str, float]:
        """In the table's units. A lone cell has D = T[0][0]/2d steps² an attempt."""
        rule, rate = self.model(theta)
        lone = float(rule.rates[0, 0] * self.lattice.diffusivity * self.step**2 * rate)
        asked = [name for name in VITAL if name in (*self.free, *self.fixed)]
        vital = {name: float(getattr(rule, name) * rate) for name in asked}
        return {"diffusivity": lone} | vital | rule.parameters | self.fixed

    def value(self, theta: np.ndarray, name: str) -> float:
        values = self.values(theta)
        return values["proliferation"] - values["death"] if name == NET_GROWTH else values[name]

    def slope(self, theta: np.ndarray, name: str) -> np.ndarray:
        """The gradient of a reported value in θ."""
        here = self.value(theta, name)
        slope = np.zeros(len(theta))
        for k, shift in enumerate(1e-7 * np.eye(len(theta))):
            for sign in (1, -1):
                with suppress(InputError):  # past the parameter's range
                    slope[k] = sign * (self.value(theta + sign * shift, name) - here) / 1e-7
                    break
        return slope

    def strides(self, theta: np.ndarray) -> np.ndarray:
        """How far each entry of θ can move before the model is far from linear in it."""
        usual = [OWN[name][1] if name in OWN else 1.0 for name in self.free]
        return np.where(np.array(self.free) == "diffusivity", usual, np.maximum(usual, theta / 4))

    def guess(self, jumps: float, divisions: float, deaths: float) -> np.ndarray:
        first = {name: value for name, (value, _) in OWN.items()}
        first |= {"diffusivity": log(jumps), "proliferation": divisions, "death": deaths}
        return np.clip([first[name] for name in self.free], *self.bounds)


def unknowns(
    rule: str | hydro.Rule,
    vital: Mapping[str, bool],
    fixed: Mapping[str, float],
    closure: str,
    lattice: Lattice,
    span: float,
    step: float,
    extent: float,
) -> Unknowns:
    """For an assay of `span` units of time and `extent` lattice steps.

    `vital` says whether proliferation and death are to be fitted.
    """
    settings, held = _family(rule, lattice)
    kinds = {"diffusivity": Positive} | dict.fromkeys(VITAL, NonNegative)
    kinds |= PARAMETERS.get(settings["name"], {})
    refuse_unknown(fixed, kinds, f"--fix for the {settings['name']} rule")
    fitted = [name for name, wanted in vital.items() if checked(name, wanted, bool)]
    for name in fixed.keys() & fitted:
        raise InputError(f"--{name} fits the rate that --fix holds. Give one of the two.")
    if "proliferation" not in fitted:
        held["proliferation"] = 0.0
    held |= {name: checked(name, value, kinds[name]) for name, value in fixed.items()}
    check_meaningful(settings["name"], held, lattice)
    free = tuple(name for name in kinds if name not in held and (name in fitted or name != "death"))
    if not free:
        raise InputError("Every parameter is fixed, so nothing is left to fit. Free one.")
    kept, lost = (max(size - 1, 1) for size in lattice.table_shape)
    limits = {
        "diffusivity": (log(1e-2), log(100 * extent**2)),
        "p": (0.0, 1.0),
        "beta": (-1 / kept, _MOST_LINEAR),
        "gamma": (-1 / lost, _MOST_LINEAR),
    } | dict.fromkeys(VITAL, (0.0, _MOST_EVENTS))
    if "q" in free:
        limits["q"] = (0.0, _strongest_adhesion(closure, lattice.name))
    bounds = np.array([limits[name] for name in free]).T
    return Unknowns(settings, free, held, bounds, span, step)


def _family(rule: str | hydro.Rule, lattice: Lattice) -> tuple[dict, dict[str, float]]:
    """The settings that all rules of the fit share, and the parameters that are held."""
    if isinstance(rule, hydro.Rule):
        for name in VITAL:
            if getattr(rule, name):
                raise InputError(
                    f"The rule's {name} is per attempt, and the fit's per unit of the table's "
                    f"time. Give the rule without it, and fixed={{'{name}': ...}}."
                )
        return rule_settings(rule) | {"lattice": lattice.name}, rule.parameters
    name = choice("rule", rule, PARAMETERS)
    held = {}
    if name == "linear":  # beta belongs to kept contacts, which some lattices lack
        held = {"alpha": 1.0} if lattice.table_shape[0] > 1 else {"alpha": 1.0, "beta": 0.0}
    return {"name": name, "lattice": lattice.name}, held


@cache
def _strongest_adhesion(closure: str, lattice: str) -> float:
    """Beyond this q the diffusivity is negative at some density, and there is no PDE to fit."""
    stable = 0.0
    unstable = 1.0
    while unstable - stable > 1e-3:
        q = (stable + unstable) / 2
        fails = instability(hydro.adhesion(q, lattice=lattice), closure)
        stable, unstable = (stable, q) if fails else (q, unstable)
    return stable
