"""A rule as users give it: a table of rates T[m][n] on a lattice, with division and death.

A jump keeps contact with the m cells that neighbour both its ends, and loses it with the n that
neighbour only the site that it leaves. Rates are per attempt, the unit of time, in which a lone
cell with T = 1 jumps once on average.

A Rule keeps its name and parameters, for messages and files, and checks them. The solvers, or
engines, read only its `model`, which lists the same rates by event. `named_rules` has the functions
that make a Rule, and `language` the kind of Rule that users write as events.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hydro.errors import InputError
from hydro.lattice.catalogue import LATTICES, TRIANGULAR, as_lattice, lattice_setting
from hydro.lattice.lattice import Lattice
from hydro.model.contact_rule import contact_entries, contact_mechanism
from hydro.model.display import Facts, Readable
from hydro.model.language.rate_text import rate_text
from hydro.model.model import Model
from hydro.validation import Finite, Fraction, NonNegative, checked, quoted, suggestion

#: The largest rate, per attempt.
MAX_RATE = 1e6
#: The rates at which the number of cells changes, with their events.
VITAL = {"proliferation": "cell empty -> cell cell", "death": "cell -> empty"}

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
#: The same in the language of `hydro.events`.
_FORMULA_TEXTS = {
    "exclusion": "1",
    "gap": "p if kept > 0 else 1 - p",
    "adhesion": "(1 - q)**(kept + lost)",
    "linear": "alpha + beta * kept + gamma * lost",
}


@dataclass(frozen=True, repr=False)
class Rule(Readable):
    """A cell jumps to one given empty neighbour at the rate T[m][n]/z.

    z is the number of directions of a jump. m occupied neighbours keep contact with the cell, and
    n lose it. Make a rule with `exclusion`, `gap`, `adhesion`, `linear` or `table`.
    `dataclasses.replace` changes its `proliferation` or `death` and, unless it is a table, its
    `lattice`. The copy is checked like a new rule.

    `events` makes any other local rule. `dataclasses.replace` changes its `events`, `species` or
    `lattice`, or some of its `parameters`. It has `rates`, `proliferation` and `death` only if a
    table could give the same process.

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
            # A copy made with another lattice still has the old lattice's table. So the table is
            # checked against the formula, and then made afresh.
            _check_formula(self.name, parameters, rates)
            rates = formula_rates(self.name, parameters, self.lattice)
        object.__setattr__(self, "_rates", checked_table(rates, self.lattice))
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
    def species(self) -> tuple[str, ...]:
        """The names of the kinds of cell."""
        return ("cell",)

    @property
    def events(self) -> dict[str, str]:
        """Each event with the formula of its rate, as `hydro.events` takes them.

        The formulas are text, and remember the values of the parameters that they read.
        """
        if self.name in FORMULAS:
            jump = rate_text(_FORMULA_TEXTS[self.name], self.parameters)
        else:
            jump = _by_cases(
                "kept", [_by_cases("lost", list(map(repr, row))) for row in self._rates]
            )
        texts = {"cell empty -> empty cell": jump}
        return texts | {
            event: repr(rate) for key, event in VITAL.items() if (rate := getattr(self, key))
        }

    @property
    def model(self) -> Model:
        """The rule's events and rates, as the engines read them. It may change in any release."""
        return _model(self.lattice, self._rates, self.proliferation, self.death)

    def model_along(self, axis: str) -> Model:
        """The model in a geometry whose x runs along this axis of the lattice."""
        return self.model

    def warnings_along(self, axis: str) -> list[str]:
        """What is doubtful about the rule in such a geometry. It may change in any release."""
        return []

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


def _by_cases(count: str, formulas: list[str]) -> str:
    """A formula that is the first of the `formulas` where the count is 0, the next at 1, ..."""
    if len(set(formulas)) == 1:
        return formulas[0]
    *others, last = (f"({formula})" if " " in formula else formula for formula in formulas)
    cases = [f"{formula} if {count} == {number} else " for number, formula in enumerate(others)]
    return "".join(cases) + last


def require_rule(value: Any) -> Rule:
    """`value`, which a public function was given as its rule."""
    if not isinstance(value, Rule):
        raise InputError(f"{quoted(value)} is no rule. Give one such as hydro.gap(0.9).")
    return value


def why_not_beside_events(key: str) -> str:
    """The message for a setting that a rule of events lacks."""
    if key in VITAL:
        return f'A rule of events takes no {key}. Write it as an event, such as "{VITAL[key]}".'
    choices = suggestion(key, ["events", "parameters", "species", "lattice"])
    return f"Unknown key {key!r} in a rule of events. {choices}"


def tabulate(formula: Callable[..., Any], lattice: Lattice, **parameters: Any) -> list[list[Any]]:
    """The formula at each m and n that the lattice has."""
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


def formula_rates(name: str, parameters: Mapping[str, float], lattice: Lattice) -> np.ndarray:
    """T[m, n] of the named rule."""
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
            expected = formula_rates(name, parameters, lattice)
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


def checked_table(rates: Any, lattice: Lattice) -> tuple[tuple[float, ...], ...]:
    """The rates as nested tuples, if they are numbers and have the lattice's shape."""
    array = _numbers(rates)
    if array.shape != lattice.table_shape:
        rows, columns = lattice.table_shape
        raise InputError(
            f"rates = {quoted(rates)} is refused: the {lattice} lattice needs {rows}×{columns} "
            f"numbers, with rows m = 0..{rows - 1} and columns n = 0..{columns - 1}."
        )
    return tuple(map(tuple, array.tolist()))


def _vital(name: str, value: Any) -> float:
    """The checked rate of division or death."""
    rate = checked(name, value, NonNegative)
    if rate > MAX_RATE:
        raise InputError(f"{name} = {rate!r} is past the limit of {MAX_RATE:g}.")
    return rate
