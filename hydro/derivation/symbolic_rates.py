"""A `[rule]` section as exact rates: fractions where it gives numbers, and symbols elsewhere.

The section is the part of a problem file that names a rule and gives its parameters. Such a rule
has three events. A cell jumps at the rate T[m][n] if it keeps m of its neighbours and loses n, and
it divides and dies at constant rates, the *vital* ones. The events without their rates are the
*mechanism*, and its *entries* are the rates in one list: T row by row, then division and death.
`symbolic` puts them into the derived PDEs. A section that lists events is taken if they have that
form.
"""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from math import sqrt, ulp
from typing import Any

import sympy

from hydro.derivation.scope import check_lattice_in_scope, check_model_in_scope
from hydro.lattice.catalogue import TRIANGULAR, as_lattice, lattice_setting
from hydro.model.contact_rule import as_contact_rule, contact_entries, contact_mechanism
from hydro.model.rule import FORMULAS, PARAMETERS, VITAL, check_meaningful, tabulate
from hydro.model.rule_section import rule_from_settings, rule_name
from hydro.validation import NonNegative, checked

#: A value with a larger denominator keeps its name: its powers would fill the page with digits.
_SHORT = 1000
#: A fraction is simple if its numerator times its denominator is at most this. Fewer than one in a
#: million other numbers lie within round-off of such a fraction.
_SIMPLE = 10**8
#: The round-off of a short formula, in units of the last place.
_ROUND_OFF = 8


def _exact(number: float) -> sympy.Rational:
    """The simple fraction that the number is but for round-off, or else its 15 digits."""
    decimal = f"{number:.15g}"
    # A number that 15 digits spell was probably typed, and then it has less round-off.
    places = 1 if float(decimal) == number else _ROUND_OFF
    # A fraction with the denominator q has a numerator near |number| q, so their product is
    # |number| q².
    largest_denominator = min(_SIMPLE, sqrt(_SIMPLE / abs(number))) if number else 1
    near = Fraction(number).limit_denominator(max(1, int(largest_denominator)))
    if near and abs(float(near) - number) <= places * ulp(number):
        return sympy.Rational(near.numerator, near.denominator)
    return sympy.Rational(decimal)


class SymbolicRates:
    """The model that a `[rule]` section describes. What the section leaves out stays a symbol.

    Attributes
    ----------
    mechanism : Mechanism
    entries : list of sympy expressions
        The mechanism's rates.
    values : dict
        The value of each symbol that stands for a long number.
    title : str
        The rule's name, with the settings that were given.
    """

    def __init__(self, settings: Mapping[str, Any]) -> None:
        name = rule_name(settings)
        self._settings = settings
        self._lattice = as_lattice(settings.get("lattice", TRIANGULAR))
        check_lattice_in_scope(self._lattice)
        self._stated: dict[str, Any] = {}
        self.values: dict[sympy.Symbol, sympy.Rational] = {}
        self.mechanism = contact_mechanism(self._lattice)
        if name == "events":
            T, division, death = self._events()
        else:
            T = self._table() if name == "table" else self._formula(name)
            division = self._vital_rate("proliferation", symbol="lambda")
            death = self._vital_rate("death", symbol="delta")
        self.entries = [sympy.expand(rate) for rate in contact_entries(T, division, death)]
        stated = self._stated | lattice_setting(self._lattice)
        self.title = ", ".join([f"{name} rule", *(f"{k} = {v}" for k, v in stated.items())])

    def _value(self, name: str, number: float | None) -> sympy.Expr:
        """The number as a short fraction. A long one, or none, gives the symbol of this name."""
        symbol = sympy.Symbol(name)
        if number is None:
            return symbol
        exact = _exact(number)
        if exact.q <= _SHORT:
            return exact
        self.values[symbol] = exact
        return symbol

    def _without_vital_rates(self) -> dict[str, Any]:
        """The settings of the jumps alone. The others may be "symbolic", which no Rule takes."""
        return {key: value for key, value in self._settings.items() if key not in VITAL}

    def _formula(self, name: str) -> list[list[sympy.Expr]]:
        """T[m][n] of a named rule."""
        kinds = PARAMETERS[name]
        for key, kind in kinds.items():
            if key in self._settings:
                self._stated[key] = checked(key, self._settings[key], kind)
        check_meaningful(name, self._stated, self._lattice)
        if len(self._stated) == len(kinds):
            rule_from_settings(self._without_vital_rates())  # refuses a negative rate
        parameters = {key: self._value(key, self._stated.get(key)) for key in kinds}
        return tabulate(FORMULAS[name], self._lattice, **parameters)

    def _table(self) -> list[list[sympy.Expr]]:
        """T[m][n] as given or, without rates, as the symbols T00, T01, ..."""
        if "rates" not in self._settings and "file" not in self._settings:
            return tabulate(lambda m, n: sympy.Symbol(f"T{m}{n}"), self._lattice)
        return self._exact_table(rule_from_settings(self._without_vital_rates()).rates.tolist())

    def _exact_table(self, T: list[list[float]]) -> list[list[sympy.Expr]]:
        return tabulate(lambda m, n: self._value(f"T{m}{n}", T[m][n]), self._lattice)

    def _events(self) -> tuple[list[list[sympy.Expr]], sympy.Expr, sympy.Expr]:
        """T[m][n], division and death of a rule that is written as events."""
        model = rule_from_settings(self._settings).model
        check_model_in_scope(model)
        rates = as_contact_rule(model)
        T = self._exact_table(rates.T.tolist())
        return T, self._value("lambda", rates.division), self._value("delta", rates.death)

    def _vital_rate(self, key: str, symbol: str) -> sympy.Expr:
        given = self._settings.get(key, 0)
        if isinstance(given, str) and given == "symbolic":
            return sympy.Symbol(symbol)
        rate = checked(key, given, NonNegative)
        if rate:
            self._stated[key] = rate
        return self._value(symbol, rate)
