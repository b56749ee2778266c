"""The unknowns of a fit, as a vector θ whose entries are of order one for the optimiser.

A rule gives the rate T[m][n] of a jump that keeps m of the cell's contacts with other cells and
loses n. The gap rule has T = p if m > 0 and 1 − p otherwise, adhesion has T = (1 − q)^(m + n), and
the linear rule has T = alpha + beta m + gamma n. The rule's unit of time is one attempt to jump.
Its two VITAL rates are those of proliferation and death. The closure is the approximation that
gives its PDE.

A fit reports rates in the table's units, and a rule counts them per attempt. θ uses neither, but
numbers of events during the assay, whose duration is the `span`:

    "diffusivity"               ln(jumps that a cell attempts), at the mean of the rule's T[m][n]
    "proliferation", "death"    the rate × span
    "p", "q", "beta", "gamma"   the rule's own parameter, as it is

The number of jumps is the number of attempts during the assay times the mean of the table T. The
data fix it whatever the rule. The diffusivity of a lone cell, which has T[0][0], follows from it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from math import exp, log
from typing import NamedTuple

import numpy as np

import hydro
from hydro.derivation.transport import instability
from hydro.errors import InputError
from hydro.lattice.catalogue import as_lattice
from hydro.lattice.lattice import Lattice
from hydro.model.rule import PARAMETERS, VITAL, check_meaningful
from hydro.model.rule_section import rule_from_settings, rule_settings
from hydro.validation import NonNegative, Positive, checked, choice, refuse_unknown


class RuleParameter(NamedTuple):
    """Where the search for it begins, and how far it can move with ρ still about linear in it."""

    first_guess: float
    linear_range: float


#: The named rules' parameters that can be fitted. alpha is held at 1, since a common factor in all
#: rates cannot be told from a change in the number of attempts.
RULE_PARAMETERS = {
    "p": RuleParameter(first_guess=0.6, linear_range=0.25),
    "q": RuleParameter(first_guess=0.1, linear_range=0.15),
    "beta": RuleParameter(first_guess=0.0, linear_range=0.5),
    "gamma": RuleParameter(first_guess=0.0, linear_range=0.3),
}
#: Proliferation less death, which the data may fix when they fix neither.
NET_GROWTH = "net growth"

#: The search goes from so few jumps during the assay that nothing moves...
_FEWEST_JUMPS = 1e-2
#: ...to so many times the square of the profile's extent, by which all is mixed.
_MOST_JUMPS_PER_SQUARE_STEP = 100
#: The most divisions or deaths that a cell may attempt during the assay.
_MOST_EVENTS = 1000.0
#: The greatest beta or gamma.
_MOST_LINEAR = 50.0
#: The strongest adhesion that has a PDE is found to within this.
_ADHESION_TOLERANCE = 1e-3
#: The step of the differences in `gradient`. It can be tiny, since they solve no PDE.
_GRADIENT_STEP = 1e-7


@dataclass(frozen=True)
class Unknowns:
    """What is fitted and what is held, and the way from θ to a rule and to the reported values.

    Attributes
    ----------
    settings
        Those of the rule that do not change in the fit, such as its name and lattice.
    free
        The names of the entries of θ.
    fixed
        The values that are held, in the table's units.
    bounds
        The limits of θ, as [lower or upper, entry].
    span
        The duration of the longest experiment, in the table's unit of time.
    step
        The lattice step, in the table's unit of length.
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

    def rule_and_rate(self, theta: np.ndarray) -> tuple[hydro.Rule, float]:
        """The rule in lattice units, and the attempts in the table's unit of time."""
        entries = dict(zip(self.free, theta.tolist(), strict=True))
        given = self.fixed | entries
        own = {name: given[name] for name in PARAMETERS.get(self.settings["name"], ())}
        # The rule is made twice: its jumps settle the attempt rate, which its vital rates need.
        attempt_rate = self._attempt_rate(rule_from_settings(self.settings | own), entries)
        for name in VITAL:
            if name in entries:
                own[name] = entries[name] / self.span / attempt_rate
            elif name in self.fixed:
                own[name] = self.fixed[name] / attempt_rate
        return rule_from_settings(self.settings | own), attempt_rate

    def _attempt_rate(self, rule: hydro.Rule, entries: dict[str, float]) -> float:
        """The attempts in the table's unit of time.

        They follow from the jumps among the `entries` of θ, or else from the fixed diffusivity.
        """
        if "diffusivity" in entries:
            mean_rate = rule.rates.mean()
            if mean_rate:
                return exp(entries["diffusivity"]) / self.span / mean_rate
        elif lone_rate := rule.model.lone_jump_rate:
            return self.fixed["diffusivity"] / (self.lattice.diffusivity * self.step**2 * lone_rate)
        raise InputError("Under this rule no lone cell moves. Do not fix its diffusivity.")

    def values(self, theta: np.ndarray) -> dict[str, float]:
        """Every reported value, in the table's units.

        In d dimensions a lone cell has the diffusivity T[0][0]/2d, in steps² per attempt.
        """
        rule, attempt_rate = self.rule_and_rate(theta)
        per_attempt = rule.model.lone_jump_rate * self.lattice.diffusivity * self.step**2
        values = {"diffusivity": float(per_attempt * attempt_rate)}
        vital_rates = {"proliferation": rule.model.birth_rate, "death": rule.model.death_rate}
        for name, rate in vital_rates.items():
            if name in self.free or name in self.fixed:
                values[name] = float(rate * attempt_rate)
        return values | rule.parameters | self.fixed

    def value(self, theta: np.ndarray, name: str) -> float:
        """One of the `values`, or NET_GROWTH."""
        values = self.values(theta)
        if name == NET_GROWTH:
            return values["proliferation"] - values["death"]
        return values[name]

    def gradient(self, theta: np.ndarray, name: str) -> np.ndarray:
        """The gradient of a `value` in θ, by forward differences or else by backward ones."""
        here = self.value(theta, name)
        gradient = np.zeros(len(theta))
        for k in range(len(theta)):
            for step in (_GRADIENT_STEP, -_GRADIENT_STEP):
                moved = theta.copy()
                moved[k] += step
                try:
                    gradient[k] = (self.value(moved, name) - here) / step
                except InputError:  # past the parameter's range
                    continue
                break
        return gradient

    def linear_ranges(self, theta: np.ndarray) -> np.ndarray:
        """How far each entry of θ can move before the densities are far from linear in it.

        That is a factor of e in the jumps, one division or death, or a rule's parameter's own
        range. Except for the jumps, it is no less than a quarter of the entry.
        """
        ranges = []
        for name, entry in zip(self.free, theta, strict=True):
            usual = RULE_PARAMETERS[name].linear_range if name in RULE_PARAMETERS else 1.0
            ranges.append(usual if name == "diffusivity" else max(usual, entry / 4))
        return np.array(ranges)

    def guess(self, jumps: float, divisions: float, deaths: float) -> np.ndarray:
        """A first θ, for a cell that attempts so many events during the assay."""
        entries = {name: parameter.first_guess for name, parameter in RULE_PARAMETERS.items()}
        entries |= {"diffusivity": log(jumps), "proliferation": divisions, "death": deaths}
        return np.clip([entries[name] for name in self.free], *self.bounds)


def choose_unknowns(
    rule: str | hydro.Rule,
    vital: Mapping[str, bool],
    fixed: Mapping[str, float],
    closure: str,
    lattice: Lattice,
    span: float,
    step: float,
    extent: float,
) -> Unknowns:
    """The unknowns for an assay of `span` units of time and `extent` lattice steps.

    `rule` and `fixed` are the user's, and are checked here. `vital` says of "proliferation" and
    "death" whether each is to be fitted.
    """
    settings, held = _rule_family(rule, lattice)
    ranges = {"diffusivity": Positive} | dict.fromkeys(VITAL, NonNegative)
    ranges |= PARAMETERS.get(settings["name"], {})
    refuse_unknown(fixed, ranges, f"--fix for the {settings['name']} rule")
    fitted_rates = [name for name, wanted in vital.items() if checked(name, wanted, bool)]
    for name in fitted_rates:
        if name in fixed:
            raise InputError(f"--{name} fits the rate that --fix holds. Give one of the two.")

    # Proliferation is always reported, if only as 0. Death is left out unless it is asked for.
    if "proliferation" not in fitted_rates:
        held["proliferation"] = 0.0
    held |= {name: checked(name, value, ranges[name]) for name, value in fixed.items()}
    check_meaningful(settings["name"], held, lattice)
    left_out = set() if "death" in fitted_rates else {"death"}
    free = tuple(name for name in ranges if name not in held and name not in left_out)
    if not free:
        raise InputError("Every parameter is fixed, so nothing is left to fit. Free one.")

    bounds = np.array([_bounds(name, closure, lattice, extent) for name in free]).T
    return Unknowns(settings, free, held, bounds, span, step)


def _bounds(name: str, closure: str, lattice: Lattice, extent: float) -> tuple[float, float]:
    """The least and the greatest value of an entry of θ."""
    if name == "diffusivity":
        return log(_FEWEST_JUMPS), log(_MOST_JUMPS_PER_SQUARE_STEP * extent**2)
    if name in VITAL:
        return 0.0, _MOST_EVENTS
    if name == "p":
        return 0.0, 1.0
    if name == "q":
        return 0.0, _strongest_adhesion(closure, lattice.name)
    # T = 1 + beta m + gamma n must not be negative at the most contacts kept (m) or lost (n).
    values_of_m, values_of_n = lattice.table_shape
    most_contacts = {"beta": values_of_m - 1, "gamma": values_of_n - 1}[name]
    return -1 / max(most_contacts, 1), _MOST_LINEAR


def refuse_events(rule: str | hydro.Rule) -> None:
    """Refuse a rule of events, or that name."""
    name = rule.name if isinstance(rule, hydro.Rule) else str(rule)
    if name.strip().lower() == "events":
        raise InputError(
            "A rule of events cannot be fitted. Fit exclusion, gap, adhesion or linear, or a table "
            "of rates (hydro.table, or --rates)."
        )


def _rule_family(rule: str | hydro.Rule, lattice: Lattice) -> tuple[dict, dict[str, float]]:
    """The settings that all rules of the fit share, and the rule's parameters that are held."""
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
    if name == "linear":
        held["alpha"] = 1.0
        if lattice.table_shape[0] == 1:  # beta belongs to kept contacts, which this lattice lacks
            held["beta"] = 0.0
    return {"name": name, "lattice": lattice.name}, held


@cache
def _strongest_adhesion(closure: str, lattice: str) -> float:
    """Beyond this q the diffusivity is negative at some density, and there is no PDE to fit."""
    stable = 0.0
    unstable = 1.0
    while unstable - stable > _ADHESION_TOLERANCE:
        q = (stable + unstable) / 2
        if instability(hydro.adhesion(q, lattice=lattice), closure):
            unstable = q
        else:
            stable = q
    return stable
