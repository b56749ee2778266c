"""Jump rules: a table of rates T[m][n] on a lattice, with division and death."""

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
from hydro.lattice.catalogue import TRIANGULAR, as_lattice, lattice_setting
from hydro.lattice.lattice import Lattice
from hydro.model.display import Facts, Readable
from hydro.validation import Finite, Fraction, NonNegative, checked, choice, refuse_unknown

MAX_RATE = 1e6
#: The rates at which the number of cells changes.
VITAL = ("proliferation", "death")
#: What every rule takes.
_DEFAULTS: dict[str, Any] = {"proliferation": 0.0, "lattice": TRIANGULAR.name, "death": 0.0}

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


@dataclass(frozen=True, repr=False)
class Rule(Readable):
    """A cell jumps to one given empty neighbour at the rate T[m][n]/z.

    z is the number of directions of a jump. m occupied neighbours keep contact with the cell, and
    n lose it. Make a rule with `exclusion`, `gap`, `adhesion`, `linear` or `table`.

    Attributes
    ----------
    name : str
        The function that made it.
    proliferation : float
        The rate, per attempt, at which a cell places a daughter on a random neighbour, if empty.
    lattice : Lattice
        Prints as its name.
    death : float
        The rate, per attempt, at which a cell dies. None dies in a source.
    """

    name: str
    _parameters: tuple[tuple[str, float], ...]
    _rates: tuple[tuple[float, ...], ...]
    proliferation: float
    lattice: Lattice = TRIANGULAR
    death: float = 0.0

    @property
    def rates(self) -> np.ndarray:
        """T[m, n], per attempt."""
        return np.array(self._rates)

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self._parameters)

    def __str__(self) -> str:
        values = self.parameters | {key: getattr(self, key) for key in VITAL if getattr(self, key)}
        listed = [f"{key} = {value:g}" for key, value in values.items()]
        listed += [f"{name} lattice" for name in lattice_setting(self.lattice).values()]
        return f"{self.name} ({', '.join(listed)})" if listed else self.name

    def _facts(self) -> Facts:
        rows = [", ".join(f"{rate:g}" for rate in row) for row in self._rates]
        return f"Rule: {self}", [(f"T[{m}][n]", row) for m, row in enumerate(rows)]


def event_rate(rule: Rule) -> float:
    """The most often that a cell tries to move, divide or die, per attempt."""
    return float(rule.rates.max()) + rule.proliferation + rule.death


def exclusion(
    *, proliferation: float = 0.0, lattice: str = "triangular", death: float = 0.0
) -> Rule:
    """T = 1: cells only keep each other out.

    Parameters
    ----------
    proliferation, death : float
        The rates at which a cell divides and dies, per attempt.
    lattice : {"triangular", "square", "square-moore", "cubic"}

    Returns
    -------
    Rule

    Raises
    ------
    InputError
        If a rate is negative or too large, or the rule means nothing on the lattice.
    """
    return _named("exclusion", {}, proliferation, lattice, death)


def gap(
    p: float, *, proliferation: float = 0.0, lattice: str = "triangular", death: float = 0.0
) -> Rule:
    """Gap junctions: T = p if the jump keeps a contact, and 1 − p if not.

    Parameters
    ----------
    p : float
        From 0 to 1.
    proliferation, death : float
        The rates at which a cell divides and dies, per attempt.
    lattice : {"triangular", "square", "square-moore", "cubic"}

    Returns
    -------
    Rule

    Raises
    ------
    InputError
        If a rate is negative or too large, or the rule means nothing on the lattice.

    Examples
    --------
    >>> gap(0.75).rates[:, 0]
    array([0.25, 0.75, 0.75])
    """
    return _named("gap", {"p": p}, proliferation, lattice, death)


def adhesion(
    q: float, *, proliferation: float = 0.0, lattice: str = "triangular", death: float = 0.0
) -> Rule:
    """T = (1 − q)^(m + n).

    Parameters
    ----------
    q : float
        The strength of adhesion, from 0 to 1.
    proliferation, death : float
        The rates at which a cell divides and dies, per attempt.
    lattice : {"triangular", "square", "square-moore", "cubic"}

    Returns
    -------
    Rule

    Raises
    ------
    InputError
        If a rate is negative or too large, or the rule means nothing on the lattice.
    """
    return _named("adhesion", {"q": q}, proliferation, lattice, death)


def linear(
    alpha: float,
    beta: float,
    gamma: float,
    *,
    proliferation: float = 0.0,
    lattice: str = "triangular",
    death: float = 0.0,
) -> Rule:
    """T = α + β·m + γ·n.

    Parameters
    ----------
    alpha, beta, gamma : float
        Rates per attempt: of a lone cell, and what each contact kept and lost adds to it.
    proliferation, death : float
        The rates at which a cell divides and dies, per attempt.
    lattice : {"triangular", "square", "square-moore", "cubic"}

    Returns
    -------
    Rule

    Raises
    ------
    InputError
        If a rate is negative or too large, or the rule means nothing on the lattice.
    """
    given = {"alpha": alpha, "beta": beta, "gamma": gamma}
    return _named("linear", given, proliferation, lattice, death)


def table(
    rates: ArrayLike | Callable[[int, int], float] | PathLike,
    *,
    proliferation: float = 0.0,
    lattice: str = "triangular",
    death: float = 0.0,
) -> Rule:
    """Any rule, by its table of rates.

    Parameters
    ----------
    rates : array, path or function
        T[m][n] per attempt, a file of it, or T(m, n). The table is 3×4 on the triangular lattice,
        1×4 on square, 5×4 on square-moore and 1×6 on cubic.
    proliferation, death : float
        The rates at which a cell divides and dies, per attempt.
    lattice : {"triangular", "square", "square-moore", "cubic"}

    Returns
    -------
    Rule

    Raises
    ------
    InputError
        If a rate is negative or too large, or the rule means nothing on the lattice.
    """
    chosen = as_lattice(lattice)
    if isinstance(rates, str | os.PathLike):
        rates = read_rates(rates, chosen.table_shape)
    elif callable(rates):
        rates = tabulate(rates, chosen)
    return _rule("table", {}, rates, proliferation, chosen, death)


def tabulate(formula: Callable[..., Any], lattice: Lattice, **parameters: Any) -> list[list[Any]]:
    rows, columns = lattice.table_shape
    return [[formula(m, n, **parameters) for n in range(columns)] for m in range(rows)]


def check_meaningful(name: str, parameters: Mapping[str, Any], lattice: Lattice) -> None:
    """Refuse a rule about kept contacts on a lattice where no jump keeps one."""
    if lattice.table_shape[0] == 1 and (name == "gap" or parameters.get("beta")):
        what = "the gap rule" if name == "gap" else "beta"
        raise InputError(
            f"On the {lattice} lattice no jump keeps a contact, so {what} means nothing there. "
            "Use square-moore, whose cells touch at their corners too, or triangular."
        )


def _named(
    name: str, given: Mapping[str, Any], proliferation: float, lattice: str, death: float
) -> Rule:
    values = {key: checked(key, given[key], kind) for key, kind in PARAMETERS[name].items()}
    chosen = as_lattice(lattice)
    check_meaningful(name, values, chosen)
    rates = np.array(tabulate(FORMULAS[name], chosen, **values), dtype=float)
    # 1 − 2·0.2 − 3·0.2 is zero, though not in floating point.
    rates[(rates < 0) & (rates > -1e-14 * np.abs(rates).max())] = 0.0
    return _rule(name, values, rates, proliferation, chosen, death)


def _rule(
    name: str,
    parameters: dict[str, float],
    rates: Any,
    proliferation: float,
    lattice: Lattice,
    death: float,
) -> Rule:
    try:
        array = np.array(rates, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape != lattice.table_shape:
        rows, columns = lattice.table_shape
        raise InputError(
            f"rates = {rates!r} is refused: the {lattice} lattice needs {rows}×{columns} "
            f"numbers, with rows m = 0..{rows - 1} and columns n = 0..{columns - 1}."
        )
    proliferation, death = _vital("proliferation", proliferation), _vital("death", death)
    table = tuple(map(tuple, array.tolist()))
    rule = Rule(name, tuple(parameters.items()), table, proliferation, lattice, death)
    for (m, n), rate in np.ndenumerate(array):
        if not 0 <= rate <= MAX_RATE:
            raise InputError(
                f"The rule {rule} has the {'negative rate' if rate < 0 else 'rate'} "
                f"T[m={m}][n={n}] = {rate:g}. Every rate must be a number from 0 to {MAX_RATE:g}."
            )
    return rule


def _vital(name: str, value: Any) -> float:
    rate = checked(name, value, NonNegative)
    if rate > MAX_RATE:
        raise InputError(f"{name} = {rate!r} is past the limit of {MAX_RATE:g}.")
    return rate


def rule_keys(name: str) -> list[str]:
    """The keys that a `[rule]` section of this name may hold."""
    return ["name", *PARAMETERS.get(name, ["rates", "file"]), *_DEFAULTS]


def rule_name(settings: Mapping[str, Any]) -> str:
    """The name in a `[rule]` section, whose keys are checked against it."""
    names = [*PARAMETERS, "table"]
    if "name" not in settings:
        refuse_unknown(settings, dict.fromkeys(k for n in names for k in rule_keys(n)), "[rule]")
        raise InputError(f"No rule is named. Set [rule] name, or --rule, to: {', '.join(names)}.")
    name = choice("rule", settings["name"], names)
    refuse_unknown(settings, rule_keys(name), f"the {name} rule")
    return name


def rule_from_settings(settings: Mapping[str, Any]) -> Rule:
    """Build a rule from the `[rule]` section of a problem file."""
    name = rule_name(settings)
    shared = {key: settings.get(key, default) for key, default in _DEFAULTS.items()}
    if name == "table":
        if ("rates" in settings) == ("file" in settings):
            raise InputError("The table rule needs either rates or file. Give one of the two.")
        return table(settings.get("rates", settings.get("file")), **shared)
    for key in PARAMETERS[name]:
        if key not in settings:
            raise InputError(f"The {name} rule needs {key}. Set it under [rule] or with --{key}.")
    return _named(name, settings, **shared)


def rule_settings(rule: Rule) -> dict[str, Any]:
    """The inverse of `rule_from_settings`.

    The default lattice and death are left out: a sweep knows its points by a hash of these.
    """
    values: Mapping[str, Any] = (
        {"rates": rule.rates.tolist()} if rule.name == "table" else rule.parameters
    )
    settings = {"name": rule.name, **values, "proliferation": rule.proliferation}
    return settings | lattice_setting(rule.lattice) | ({"death": rule.death} if rule.death else {})
