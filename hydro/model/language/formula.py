"""A formula that a user wrote, such as a rate or a start: checking it, and evaluating it on arrays.

A comparison, `and`, `or` and `not` give 1 or 0, and any value but 0 is true. An undefined value,
such as 0/0, is NaN and makes all that depends on it NaN. A branch that is not taken has no effect,
so "1 / lost if lost else 0" is defined everywhere.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hydro.errors import InputError
from hydro.model.language.syntax import (
    COMPARISONS,
    Call,
    FormulaError,
    Name,
    Node,
    Number,
    nodes,
    parse,
)
from hydro.validation import quoted, suggestion

#: The largest exponent that is written as a number. 2^1000 is near the largest float.
MAX_EXPONENT = 1000
CONSTANTS = {"pi": np.pi}

#: A sum is zero if it is less than this share of its terms: a few roundings of each.
_ROUND_OFF = 4 * np.finfo(float).eps
#: A comparison takes two values for equal if they agree to this share. That allows for the digits
#: lost in the distance from a centre that lies thousands of steps from the origin.
_TIE = 1e-12


@dataclass(frozen=True)
class Formula:
    """`names` are the words whose values it needs, in the order of their first use."""

    text: str
    names: tuple[str, ...] = field(compare=False)
    tree: Node = field(compare=False, repr=False)

    def __str__(self) -> str:
        return self.text

    def evaluate(self, values_by_name: Mapping[str, ArrayLike]) -> np.ndarray:
        """The value, in the shape to which all the given values broadcast. It may be inf or NaN."""
        shape = np.broadcast_shapes(*map(np.shape, values_by_name.values()))
        values = {name: np.asarray(values_by_name[name], dtype=float) for name in self.names}
        return np.zeros(shape) + _evaluate(self.tree, values)


def parse_formula(
    text: str,
    known_names: Iterable[str],
    what: str,
    refused: Callable[[str], str | None] = lambda name: None,
) -> Formula:
    """The formula, which may read the `known_names`.

    `what` begins any message, as in "The start". `refused` may say why a name is not known.
    """
    known = list(known_names)
    try:
        tree = parse(text)
        names = _names(tree)
        for name in names:
            if name not in known:
                raise FormulaError(refused(name) or _unknown(name, known))
        _check_powers(tree)
    except FormulaError as error:
        shown = text if len(text) <= 120 else f"{text[:100]}..."
        raise InputError(f"{what}, {quoted(shown)}, is refused: {error}") from None
    return Formula(text, names, tree)


def _names(tree: Node) -> tuple[str, ...]:
    names = (node.name for node in nodes(tree) if isinstance(node, Name))
    return tuple(dict.fromkeys(name for name in names if name not in CONSTANTS))


def _unknown(name: str, known: Sequence[str]) -> str:
    if name == "e":
        return "'e' is unknown. Write exp(...) for a power of e."
    # There are many names such as lost[red], so they are offered only for their like.
    alike = [other for other in known if ("[" in other) == ("[" in name)] or known
    message = f"{name!r} is unknown. {suggestion(name, [*alike, *CONSTANTS])}"
    if "[" in name:
        return message
    return f"{message} A parameter needs a value in [rule.parameters], `parameters=` or --set."


def _check_powers(tree: Node) -> None:
    """Refuse powers such as 9^9^9, whose exact value would not fit in memory."""
    for node in nodes(tree):
        if not (isinstance(node, Call) and node.function == "**"):
            continue
        base, exponent = node.arguments
        if not _names(exponent) and abs(size := _evaluate(exponent, {})) > MAX_EXPONENT:
            raise FormulaError(f"the exponent {size:g} is past the limit of {MAX_EXPONENT:,}.")
        if not _names(node) and _evaluate(base, {}) and abs(_evaluate(node, {})) in (0, np.inf):
            raise FormulaError("a power is outside the range of numbers, about 1e-308 to 1e308.")


def _evaluate(tree: Node, values: Mapping[str, np.ndarray]) -> Any:
    with np.errstate(all="ignore"):
        return _value(tree, values)


def _value(node: Node, values: Mapping[str, np.ndarray]) -> Any:
    if isinstance(node, Number):
        return np.float64(node.value)
    if isinstance(node, Name):
        return np.float64(CONSTANTS[node.name]) if node.name in CONSTANTS else values[node.name]
    # A chain may have hundreds of operands, each as large as a lattice, so they come one by one.
    arguments = (_value(argument, values) for argument in node.arguments)
    if isinstance(node, Call):
        if node.function in _OF_MANY:
            return reduce(_OF_MANY[node.function], arguments)
        return _OPERATIONS[node.function](*arguments)
    if node.operators[0] in COMPARISONS:
        pairs = zip(node.operators, pairwise(arguments), strict=True)
        return reduce(_and, (_compared(sign, *pair) for sign, pair in pairs))
    result = next(arguments)
    if node.operators[0] in ("+", "-"):
        return _sum(result, zip(node.operators, arguments, strict=True))
    for operator, operand in zip(node.operators, arguments, strict=True):
        result = _OPERATIONS[operator](result, operand)
    return result


def _sum(first: Any, others: Iterable[tuple[str, Any]]) -> Any:
    """The sum of signed terms. 0.3 − 3·0.1 is zero, though not in floating point."""
    total = first
    round_off = _ROUND_OFF * abs(first)
    for sign, term in others:
        total = total + term if sign == "+" else total - term
        round_off = round_off + _ROUND_OFF * abs(term)
    return np.where(abs(total) < round_off, 0.0, total)


def _compared(sign: str, left: Any, right: Any) -> Any:
    """So that round-off does not put some of the sites on one circle inside it, and others out."""
    is_tie = abs(left - right) < _TIE * np.minimum(abs(left), abs(right))
    return _defined(_OPERATIONS[sign], np.where(is_tie, right, left), right)


def _with_exact_zeros(wave: Callable[[Any], Any], angle: Any) -> Any:
    """sin(pi) is zero, though not in floating point."""
    value = wave(angle)
    return np.where(abs(value) < _ROUND_OFF * abs(angle), 0.0, value)


def _defined(operation: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    """The operation, where both operands are defined. numpy has NaN < 1 false, and NaN⁰ = 1."""
    return np.where(np.isnan(left) | np.isnan(right), np.nan, operation(left, right))


def _if(value: Any, condition: Any, otherwise: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, value, otherwise))


def _and(left: Any, right: Any) -> Any:
    return _if(_if(1.0, right, 0.0), left, 0.0)


def _or(left: Any, right: Any) -> Any:
    return _if(1.0, left, _if(1.0, right, 0.0))


_OF_MANY: dict[str, Callable[[Any, Any], Any]] = {"min": np.minimum, "max": np.maximum}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "if": _if,
    "or": _or,
    "and": _and,
    "not": lambda value: _if(0.0, value, 1.0),
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "*": np.multiply,
    "/": np.divide,
    "-": np.negative,
    "**": lambda base, exponent: _defined(np.power, base, exponent),
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": lambda angle: _with_exact_zeros(np.sin, angle),
    "cos": lambda angle: _with_exact_zeros(np.cos, angle),
    "tanh": np.tanh,
}
