"""One spelling for each formula, so that spaces and needless brackets change no point's name.

A sweep knows each of its points by a hash of its problem (`analysis.sweeps.naming`), in which the
rates and the start may be formulas. A formula is parsed into a tree, and written out again with
brackets around every operation within another. Different trees thus give different texts. Any
change to this spelling makes users compute their stored points again.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

from hydro.model.language.syntax import FUNCTIONS, Call, Chain, Name, Node, Number, parse


def plain_sum(formulas: Sequence[str]) -> str:
    """The spelling of the sum of these valid formulas, whatever their order."""
    if len(formulas) == 1:
        return plain_formula(formulas[0])
    return " + ".join(sorted(_operand(parse(formula)) for formula in formulas))


@lru_cache(maxsize=256)  # most points of a sweep have the same formulas
def plain_formula(formula: str) -> str:
    """The spelling of a valid formula."""
    return _text(parse(formula))


def _text(node: Node) -> str:
    if isinstance(node, Number):
        return f"{float(node.value):.14g}"  # as every number in a point's name
    if isinstance(node, Name):
        return node.name
    if isinstance(node, Call) and node.function in FUNCTIONS:
        return f"{node.function}({', '.join(map(_text, node.arguments))})"
    first, *others = map(_operand, node.arguments)
    operators: Sequence[str]
    if isinstance(node, Chain):
        operators = node.operators
    elif not others:  # a sign, or `not`
        return f"{node.function} {first}"
    else:
        operators = ["if", "else"] if node.function == "if" else [node.function]
    pairs = zip(operators, others, strict=True)
    return " ".join([first, *(f"{operator} {operand}" for operator, operand in pairs)])


def _operand(node: Node) -> str:
    is_operation = isinstance(node, Chain) or (
        isinstance(node, Call) and node.function not in FUNCTIONS
    )
    return f"({_text(node)})" if is_operation else _text(node)
