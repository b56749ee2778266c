"""A rule's parameters: named numbers that its formulas read, each perhaps with bounds for a fit."""

from __future__ import annotations

from collections.abc import Mapping, Sized
from math import inf
from typing import Any, NamedTuple

import numpy as np

from hydro.errors import InputError
from hydro.model.language.words import RESERVED, checked_name
from hydro.validation import Finite, checked, quoted, refuse_unknown, unquoted

#: Enough for three values for each pair of the most species.
MAX_PARAMETERS = 200


class Parameter(NamedTuple):
    value: float
    min: float = -inf
    max: float = inf

    @property
    def setting(self) -> float | dict[str, float]:
        """As a problem file gives it: a number, or a table with the bounds that it has."""
        finite = {key: number for key, number in self._asdict().items() if abs(number) < inf}
        return finite if len(finite) > 1 else self.value


def checked_parameters(given: Any) -> dict[str, Parameter]:
    """The parameters, from a mapping of names to numbers or to tables of value, min and max."""
    if not isinstance(given, Mapping):
        raise InputError(
            f"parameters = {quoted(given)} is refused. Give names with values: "
            '{"q": 0.2}, or q = 0.2 under [rule.parameters].'
        )
    check_parameter_count(given)
    parameters = {}
    for key, setting in given.items():
        name = checked_name(key, "parameter")
        if name in RESERVED:
            raise InputError(
                f"A parameter cannot be called {name}, which in a formula is {RESERVED[name]}. "
                f"Give it another name, such as {name}0."
            )
        if name in parameters:
            raise InputError(f"The parameter {name} is given twice.")
        parameters[name] = _parameter(name, setting)
    return parameters


def check_parameter_count(parameters: Sized) -> None:
    if len(parameters) > MAX_PARAMETERS:
        raise InputError(f"{len(parameters):,} parameters are past the limit of {MAX_PARAMETERS}.")


def with_new_values(
    old: Mapping[str, Parameter], new: Mapping[str, Parameter]
) -> dict[str, Parameter]:
    """The `old` parameters, changed by the `new`. A value alone keeps the old bounds."""
    changed = dict(old)
    for name, parameter in new.items():
        keeps_bounds = name in old and parameter == Parameter(parameter.value)
        changed[name] = old[name]._replace(value=parameter.value) if keeps_bounds else parameter
    return changed


def _parameter(name: str, setting: Any) -> Parameter:
    if not isinstance(setting, Mapping):
        return Parameter(_number(name, setting))
    table = {str(key).lower(): number for key, number in setting.items()}
    refuse_unknown(table, Parameter._fields, f"the parameter {name}")
    if "value" not in table or len(table) < len(setting):
        raise InputError(f"The parameter {name} needs one value, as in {{ value = 1, min = 0 }}.")
    value = _number(name, table["value"])
    low = checked(f"min of {name}", table.get("min", -inf), float)
    high = checked(f"max of {name}", table.get("max", inf), float)
    if not low <= high or low == inf or high == -inf:
        raise InputError(
            f"The parameter {name} has min = {low:g} and max = {high:g}. No number fits."
        )
    return Parameter(value, low, high)


def _number(name: str, value: Any) -> float:
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        raise InputError(f"The parameter {name} is an array. It must be a single number.")
    if isinstance(value, str) and isinstance(unquoted(value), str):
        raise InputError(
            f"The parameter {name} = {quoted(value)} is no number. Write one such as 0.5, with a "
            "point as the decimal mark. A formula belongs in an event's rate."
        )
    return checked(name, value, Finite)
