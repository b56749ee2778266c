"""Jump rules: a 3×4 table of rates T[m][n], and a rate of division."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hydro.errors import InputError
from hydro.io.files import PathLike
from hydro.io.rate_file import read_rates
from hydro.validation import Finite, Fraction, NonNegative, checked, choice, refuse_unknown

SHAPE = (3, 4)
MAX_RATE = 1e6

#: The parameters of each named rule, with their ranges.
PARAMETERS: dict[str, dict[str, Any]] = {
    "exclusion": {},
    "gap": {"p": Fraction},
    "adhesion": {"q": Fraction},
    "linear": {"alpha": NonNegative, "beta": Finite, "gamma": Finite},
}

#: T(m, n, parameters) of each named rule. These take numbers and sympy symbols alike.
FORMULAS: dict[str, Callable[..., Any]] = {
    "exclusion": lambda m, n: 1,
    "gap": lambda m, n, p: p if m else 1 - p,
    "adhesion": lambda m, n, q: (1 - q) ** (m + n),
    "linear": lambda m, n, alpha, beta, gamma: alpha + beta * m + gamma * n,
}


@dataclass(frozen=True)
class Rule:
    """A cell jumps to one given empty neighbour at rate `rates[m, n]` / 6.

    m occupied neighbours keep contact with it and n lose it. At rate `proliferation` it places a
    daughter on a random neighbour, if that is empty. Make a rule with `exclusion`, `gap`,
    `adhesion`, `linear` or `table`.
    """

    name: str
    _parameters: tuple[tuple[str, float], ...]
    _rates: tuple[tuple[float, ...], ...]
    proliferation: float

    @property
    def rates(self) -> np.ndarray:
        return np.array(self._rates)

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self._parameters)

    def __str__(self) -> str:
        values = self.parameters
        if self.proliferation:
            values["proliferation"] = self.proliferation
        listed = ", ".join(f"{key} = {value:g}" for key, value in values.items())
        return f"{self.name} ({listed})" if listed else self.name


def exclusion(*, proliferation: float = 0.0) -> Rule:
    """T = 1: cells only keep each other out."""
    return _named("exclusion", {}, proliferation)


def gap(p: float, *, proliferation: float = 0.0) -> Rule:
    """Gap junctions: T = p if the jump keeps a contact, and 1 − p if not."""
    return _named("gap", {"p": p}, proliferation)


def adhesion(q: float, *, proliferation: float = 0.0) -> Rule:
    """T = (1 − q)^(m + n)."""
    return _named("adhesion", {"q": q}, proliferation)


def linear(alpha: float, beta: float, gamma: float, *, proliferation: float = 0.0) -> Rule:
    """T = α + β·m + γ·n."""
    return _named("linear", {"alpha": alpha, "beta": beta, "gamma": gamma}, proliferation)


def table(
    rates: ArrayLike | Callable[[int, int], float] | PathLike, *, proliferation: float = 0.0
) -> Rule:
    """Any rule: three rows m = 0..2 of four rates n = 0..3, a file of them, or T(m, n)."""
    if isinstance(rates, str | os.PathLike):
        rates = read_rates(rates)
    return _rule("table", {}, _tabulate(rates) if callable(rates) else rates, proliferation)


def _tabulate(formula: Callable[..., Any], **parameters: float) -> list[list[float]]:
    return [[formula(m, n, **parameters) for n in range(SHAPE[1])] for m in range(SHAPE[0])]


def _named(name: str, given: Mapping[str, Any], proliferation: float) -> Rule:
    values = {key: checked(key, given[key], kind) for key, kind in PARAMETERS[name].items()}
    rates = np.array(_tabulate(FORMULAS[name], **values), dtype=float)
    # 1 − 2·0.2 − 3·0.2 is zero, though not in floating point.
    rates[(rates < 0) & (rates > -1e-14 * np.abs(rates).max())] = 0.0
    return _rule(name, values, rates, proliferation)


def _rule(name: str, parameters: dict[str, float], rates: Any, proliferation: float) -> Rule:
    try:
        array = np.array(rates, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape != SHAPE:
        raise InputError(
            f"rates = {rates!r} is refused: give three rows (m = 0..2) of four numbers (n = 0..3)."
        )
    rows = tuple(map(tuple, array.tolist()))
    proliferation = checked("proliferation", proliferation, NonNegative)
    if proliferation > MAX_RATE:
        raise InputError(f"proliferation = {proliferation!r} is past the limit of {MAX_RATE:g}.")
    rule = Rule(name, tuple(parameters.items()), rows, proliferation)
    for (m, n), rate in np.ndenumerate(array):
        if not 0 <= rate <= MAX_RATE:
            raise InputError(
                f"The rule {rule} has the {'negative ' * int(rate < 0)}rate T[m={m}][n={n}] = "
                f"{rate:g}. Every rate must be a number from 0 to {MAX_RATE:g}."
            )
    return rule


def rule_keys(name: str) -> list[str]:
    """The keys that a `[rule]` section of this name may hold."""
    return ["name", *PARAMETERS.get(name, ["rates", "file"]), "proliferation"]


def rule_from_settings(settings: Mapping[str, Any]) -> Rule:
    """Build a rule from the `[rule]` section of a problem file."""
    names = [*PARAMETERS, "table"]
    if "name" not in settings:
        refuse_unknown(settings, dict.fromkeys(k for n in names for k in rule_keys(n)), "[rule]")
        raise InputError(f"No rule is named. Set [rule] name, or --rule, to: {', '.join(names)}.")
    name = choice("rule", settings["name"], names)
    refuse_unknown(settings, rule_keys(name), f"the {name} rule")
    proliferation = settings.get("proliferation", 0.0)
    if name == "table":
        if ("rates" in settings) == ("file" in settings):
            raise InputError("The table rule needs either rates or file. Give one of the two.")
        return table(settings.get("rates", settings.get("file")), proliferation=proliferation)
    for key in PARAMETERS[name]:
        if key not in settings:
            raise InputError(f"The {name} rule needs {key}. Set it under [rule] or with --{key}.")
    return _named(name, settings, proliferation)


def rule_settings(rule: Rule) -> dict[str, Any]:
    """The inverse of `rule_from_settings`."""
    values: Mapping[str, Any] = (
        {"rates": rule.rates.tolist()} if rule.name == "table" else rule.parameters
    )
    return {"name": rule.name, **values, "proliferation": rule.proliferation}
