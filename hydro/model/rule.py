"""Jump rules: a table of rates T[m][n] on a lattice, with division and death."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hydro.errors import InputError
from hydro.io.files import PathLike
from hydro.io.rate_file import read_rates
from hydro.lattice.catalogue import LATTICES, TRIANGULAR, as_lattice, lattice_setting
from hydro.lattice.lattice import Lattice
from hydro.model.contact_rule import contact_entries, contact_mechanism
from hydro.model.display import Facts, Readable
from hydro.model.model import Model
from hydro.validation import Finite, Fraction, NonNegative, checked, choice, quoted, refuse_unknown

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
    `dataclasses.replace` changes its `proliferation` or `death` and, unless it is a table, its
    `lattice`. The copy is checked like a new rule.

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

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", checked("name", self.name, str))
        object.__setattr__(self, "lattice", as_lattice(self.lattice))
        for key in VITAL:
            object.__setattr__(self, key, _vital(key, getattr(self, key)))
        parameters = _checked_parameters(self.name, self._parameters)
        object.__setattr__(self, "_parameters", tuple(parameters.items()))
        rates: ArrayLike = self._rates
        if self.name in FORMULAS:
            check_meaningful(self.name, parameters, self.lattice)
            _check_formula(self.name, parameters, rates)
            rates = _formula_rates(self.name, parameters, self.lattice)
        object.__setattr__(self, "_rates", _checked_table(rates, self.lattice))
        for (m, n), rate in np.ndenumerate(self.rates):
            if not 0 <= rate <= MAX_RATE:
                raise InputError(
                    f"The rule {self} has the {'negative rate' if rate < 0 else 'rate'} "
                    f"T[m={m}][n={n}] = {rate:g}. Every rate must be a number from 0 to "
                    f"{MAX_RATE:g}."
                )

    @property
    def rates(self) -> np.ndarray:
        """T[m, n], per attempt."""
        return np.array(self._rates)

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self._parameters)

    @property
    def model(self) -> Model:
        """The rule's events and rates, as the engines read them. It may change in any release."""
        return _model(self.lattice, self._rates, self.proliferation, self.death)

    def __str__(self) -> str:
        values = self.parameters | {key: getattr(self, key) for key in VITAL if getattr(self, key)}
        listed = [f"{key} = {value:g}" for key, value in values.items()]
        listed += [f"{name} lattice" for name in lattice_setting(self.lattice).values()]
        return f"{self.name} ({', '.join(listed)})" if listed else self.name

    def _facts(self) -> Facts:
        rows = [", ".join(f"{rate:g}" for rate in row) for row in self._rates]
        return f"Rule: {self}", [(f"T[{m}][n]", row) for m, row in enumerate(rows)]


@lru_cache(maxsize=256)  # a model keeps the properties that it has worked out
def _model(
    lattice: Lattice, T: tuple[tuple[float, ...], ...], division: float, death: float
) -> Model:
    return Model(contact_mechanism(lattice), contact_entries(T, division, death))


def require_rule(value: Any) -> Rule:
    """`value`, which a public function was given as its rule."""
    if not isinstance(value, Rule):
        raise InputError(f"{quoted(value)} is no rule. Give one such as hydro.gap(0.9).")
    return value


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
        rates = tabulate(partial(_call_rate, rates), chosen)
    return Rule("table", (), _checked_table(rates, chosen), proliferation, chosen, death)


def _call_rate(function: Callable[[int, int], float], m: int, n: int) -> float:
    try:
        return function(m, n)
    except Exception as error:
        raise InputError(
            f"The function of the rates fails at m = {m}, n = {n} with {type(error).__name__}: "
            f"{error}. It must take the contacts kept and lost, (m, n), and return one rate."
        ) from error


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
    rates = _checked_table(_formula_rates(name, values, chosen), chosen)
    return Rule(name, tuple(values.items()), rates, proliferation, chosen, death)


def _formula_rates(name: str, parameters: Mapping[str, float], lattice: Lattice) -> np.ndarray:
    rates = np.array(tabulate(FORMULAS[name], lattice, **parameters), dtype=float)
    # 1 − 2·0.2 − 3·0.2 is zero, though not in floating point.
    rates[(rates < 0) & (rates > -1e-14 * np.abs(rates).max())] = 0.0
    return rates


def _checked_parameters(name: str, pairs: Any) -> dict[str, float]:
    """A rule's parameters. Under a name without a formula, they are labels and may be any."""
    try:
        given = dict(pairs)
    except (TypeError, ValueError):
        raise InputError(
            f"{quoted(pairs)} are no parameters of a rule. Make the rule with a function such as "
            "hydro.gap(0.9)."
        ) from None
    kinds = PARAMETERS.get(name, dict.fromkeys(given, Finite))
    if set(given) != set(kinds):
        raise InputError(
            f"The {name} rule takes {', '.join(kinds) or 'no parameter'}, and was given "
            f"{', '.join(map(str, given)) or 'none'}. Make the rule with hydro.{name}."
        )
    return {key: checked(key, given[key], kind) for key, kind in kinds.items()}


def _check_formula(name: str, parameters: Mapping[str, float], rates: Any) -> None:
    """Refuse rates that the named rule has on no lattice. A copy may come from another one."""
    given = _numbers(rates)
    for lattice in LATTICES.values():
        if given.shape == lattice.table_shape:
            expected = _formula_rates(name, parameters, lattice)
            if np.allclose(given, expected, rtol=1e-12, atol=0, equal_nan=True):
                return
    raise InputError(
        f"The table of rates is not that of the {name} rule with these parameters. Make a new "
        f"rule with hydro.{name} or, for other rates, with hydro.table."
    )


def _numbers(rates: Any) -> np.ndarray:
    """As an array of two dimensions or more, which is empty unless all are real numbers."""
    try:
        if not np.iscomplexobj(rates):
            return np.array(rates, dtype=float, ndmin=2)
    except (TypeError, ValueError, OverflowError):
        pass
    return np.empty((0, 0))


def _checked_table(rates: Any, lattice: Lattice) -> tuple[tuple[float, ...], ...]:
    array = _numbers(rates)
    if array.shape != lattice.table_shape:
        rows, columns = lattice.table_shape
        raise InputError(
            f"rates = {quoted(rates)} is refused: the {lattice} lattice needs {rows}×{columns} "
            f"numbers, with rows m = 0..{rows - 1} and columns n = 0..{columns - 1}."
        )
    return tuple(map(tuple, array.tolist()))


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
    settings: dict[str, Any] = {"name": rule.name, **rule.parameters}
    if rule.name not in FORMULAS:
        settings = {"name": "table", "rates": rule.rates.tolist()}
    settings["proliferation"] = rule.proliferation
    return settings | lattice_setting(rule.lattice) | ({"death": rule.death} if rule.death else {})
