"""Parsing a formula such as "(1 - q)^lost" into a tree. Nothing here computes or runs anything.

The grammar is that of Python's expressions, from the loosest binding to the tightest:

    a if b else c;  or;  and;  not;  < <= > >= == !=;  + -;  * /;  a sign;  ** and ^

Python's own parser would not do. It takes `^` for a loose operator, keeps `lambda` from being a
name, rounds numbers, and has no advice for "0,5" or "2 q".
"""

from __future__ import annotations

import re
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass
from decimal import Decimal
from math import inf
from typing import NoReturn

from hydro.validation import suggestion

#: The most characters in a formula. A table of 5×4 rates, written out in full, needs about 900.
MAX_LENGTH = 2000
#: The most brackets, powers, signs and `else` inside each other. Each costs a dozen of the 1,000
#: frames that Python's stack has.
MAX_NESTING = 32

#: The functions. `min` and `max` take two or more arguments, and the rest one.
FUNCTIONS = ("min", "max", "abs", "exp", "log", "sqrt", "sin", "cos", "tanh")
KEYWORDS = ("and", "or", "not", "if", "else")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")

#: A letter of any alphabet or _, then letters, digits and _.
NAME = re.compile(r"[^\W\d]\w*")
_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|[<>=!]=|\S")
#: Signs as they are pasted from a paper.
_PLAIN_SIGNS = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "≤": "<=", "≥": ">=", "≠": "!=", "^": "**"}
)
_END = ""
#: What to write instead of a sign that the language lacks.
_REMEDIES = {
    ",": "Write a point as the decimal mark, as in 0.5.",
    "=": "Write == to compare two values.",
    "&": "Write and.",
    "|": "Write or, or abs(...) for an absolute value.",
    "!": "Write not, or != to compare two values.",
    "?": "Write a if condition else b.",
    "[": "Group with round brackets. Square ones name a species, as in lost[red].",
    "{": "Group with round brackets.",
    ".": "Write a function without its module, as in exp(q).",
    ")": "No bracket is open there.",
}


@dataclass(frozen=True)
class Number:
    """A number exactly as it was written: 0.1 is one tenth."""

    value: Decimal


@dataclass(frozen=True)
class Name:
    """A word that stands for a value, such as `q`, `pi` or `lost[red]`."""

    name: str


@dataclass(frozen=True)
class Call:
    """One of the FUNCTIONS, or "-", "not", "**" or "if", whose arguments are in written order."""

    function: str
    arguments: tuple[Node, ...]


@dataclass(frozen=True)
class Chain:
    """Operands with an operator between each two, all of one precedence: a - b + c, or a < b < c.

    A long sum is thus a wide tree and not a deep one.
    """

    operators: tuple[str, ...]
    arguments: tuple[Node, ...]


Node = Number | Name | Call | Chain


class FormulaError(Exception):
    """What is wrong with a formula, as the end of a message that has quoted it."""


def parse(text: str) -> Node:
    """The formula's tree. Its names are not checked."""
    if len(text) > MAX_LENGTH:
        raise FormulaError(f"its {len(text):,} characters are past the limit of {MAX_LENGTH:,}.")
    if not text.strip():
        raise FormulaError("it is empty. Write a number or a formula.")
    return _Parser(_tokens(text)).whole()


def nodes(tree: Node) -> Iterator[Node]:
    """Every node of the tree, each after its arguments."""
    if isinstance(tree, Call | Chain):
        for argument in tree.arguments:
            yield from nodes(argument)
    yield tree


def _tokens(text: str) -> list[re.Match[str]]:
    if raised := re.search("[⁰¹²³⁴⁵⁶⁷⁸⁹]", text):
        # Unicode counts these as letters of a name.
        raise FormulaError(f"{raised[0]} is not understood. Write a power with ^, as in q^2.")
    return list(_TOKEN.finditer(text.translate(_PLAIN_SIGNS)))


def _is_name(token: str) -> bool:
    return bool(NAME.fullmatch(token)) and token not in KEYWORDS


class _Parser:
    """Recursive descent: each method reads one level of the grammar."""

    def __init__(self, matches: list[re.Match[str]]) -> None:
        self._matches = matches
        self._tokens = [*(match[0] for match in matches), _END]
        self._place = 0
        self._nesting = 0

    @property
    def _next(self) -> str:
        return self._tokens[self._place]

    def _take(self) -> str:
        self._place += 1
        return self._tokens[self._place - 1]

    def _skip(self, token: str) -> bool:
        """Whether this token comes next. It is then passed."""
        found = self._next == token
        self._place += found
        return found

    def _nested(self, level: Callable[[], Node]) -> Node:
        self._nesting += 1
        if self._nesting > MAX_NESTING:
            raise FormulaError(f"it is nested past the limit of {MAX_NESTING} levels.")
        node = level()
        self._nesting -= 1
        return node

    def _chain(self, allowed: Container[str], level: Callable[[], Node]) -> Node:
        operators = []
        operands = [level()]
        while self._next in allowed:
            operators.append(self._take())
            operands.append(level())
        return Chain(tuple(operators), tuple(operands)) if operators else operands[0]

    def whole(self) -> Node:
        tree = self._conditional()
        if self._next != _END:
            self._refuse_after_value()
        return tree

    def _conditional(self) -> Node:
        value = self._either()
        if not self._skip("if"):
            return value
        condition = self._either()
        self._expect("else", "an `if` has no `else`. Write a if condition else b.")
        return Call("if", (value, condition, self._nested(self._conditional)))

    def _either(self) -> Node:
        return self._chain(["or"], self._both)

    def _both(self) -> Node:
        return self._chain(["and"], self._negation)

    def _negation(self) -> Node:
        if self._skip("not"):
            return Call("not", (self._nested(self._negation),))
        return self._chain(COMPARISONS, self._sum)

    def _sum(self) -> Node:
        return self._chain(["+", "-"], self._product)

    def _product(self) -> Node:
        return self._chain(["*", "/"], self._signed)

    def _signed(self) -> Node:
        if self._skip("-"):
            return Call("-", (self._nested(self._signed),))
        if self._skip("+"):
            return self._nested(self._signed)
        base = self._value()
        if self._skip("**"):
            return Call("**", (base, self._nested(self._signed)))
        return base

    def _value(self) -> Node:
        if self._skip("("):
            inside = self._nested(self._conditional)
            self._close()
            return inside
        if _NUMBER.fullmatch(self._next):
            return _number(self._take())
        if not _is_name(self._next):
            self._refuse_missing_value()
        name = self._take()
        if name in FUNCTIONS:
            return self._call(name)
        if self._next == "(":
            raise FormulaError(
                f"{name!r} is no function. For a product, write {name} * (...), and for a count of "
                "one species, lost[red]. " + suggestion("log" if name == "ln" else name, FUNCTIONS)
            )
        if self._skip("["):
            if not _is_name(self._next) or self._tokens[self._place + 1] != "]":
                raise FormulaError("square brackets hold one species' name, as in lost[red].")
            name += f"[{self._take()}]"
            self._take()
        return Name(name)

    def _call(self, function: str) -> Node:
        if not self._skip("("):
            raise FormulaError(f"{function} is a function. Write {function}(...).")
        arguments = [self._nested(self._conditional)]
        takes_several = function in ("min", "max")
        commas = []
        while self._skip(","):
            commas.append(self._matches[self._place - 1])
            if not takes_several:
                raise FormulaError(
                    f"{function} takes one argument, and a point is the decimal mark."
                )
            arguments.append(self._nested(self._conditional))
        self._close()
        if takes_several and len(arguments) < 2:
            raise FormulaError(f"{function} takes two or more arguments, as in {function}(1, q).")
        _refuse_decimal_comma(commas)
        return Call(function, tuple(arguments))

    def _close(self) -> None:
        self._expect(")", "a bracket is not closed.")

    def _expect(self, token: str, if_missing: str) -> None:
        if self._skip(token):
            return
        if self._next in (_END, ")"):
            raise FormulaError(if_missing)
        self._refuse_after_value()

    def _refuse_after_value(self) -> NoReturn:
        token = self._next
        previous = self._tokens[self._place - 1]
        if token.lower() in KEYWORDS and token not in KEYWORDS:
            raise FormulaError(f"{token} is not understood. Write {token.lower()}.")
        if token == "(" or _is_name(token) or _NUMBER.fullmatch(token):
            raise FormulaError(
                f"an operator is missing between {previous!r} and {token!r}. Write * for a product."
            )
        raise FormulaError(
            f"{token!r} is not understood after {previous!r}. {_REMEDIES.get(token, '')}".strip()
        )

    def _refuse_missing_value(self) -> NoReturn:
        token = self._next
        if token == _END:
            raise FormulaError("it ends where a number or a name should follow.")
        remedy = "" if token == ")" else _REMEDIES.get("?" if token == "if" else token, "")
        raise FormulaError(f"{token!r} stands where a number or a name should. {remedy}".strip())


def _refuse_decimal_comma(commas: list[re.Match[str]]) -> None:
    """Refuse min(q, 0,5), whose commas are not all of one kind. max(0,1-q) has one reading."""
    around = [comma.string[comma.start() - 1 : comma.end() + 1] for comma in commas]
    between_digits = [bool(re.fullmatch("[0-9],[0-9]", text)) for text in around]
    if any(between_digits) and not all(between_digits):
        raise FormulaError(
            "a comma between digits is ambiguous. Write a point as the decimal mark, and a space "
            "after a comma between arguments."
        )


def _number(token: str) -> Number:
    digits = token.lower().partition("e")[0]
    if not digits.strip("0."):
        return Number(Decimal(0))  # whatever its exponent, which Decimal may not hold
    if float(token) in (0, inf):
        raise FormulaError(f"{token} is outside the range of numbers, about 1e-308 to 1e308.")
    return Number(Decimal(token))
