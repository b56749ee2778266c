"""Which coordinate each argument of a start function gets.

A *start function* is a user's function of position that gives the initial density.

The arguments get x, y and z in that order, whatever they are called. The one exception is a
function whose arguments are named x, y and perhaps z in another order, such as `lambda y, x`.
Each of those gets the coordinate of its name.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from inspect import Parameter
from typing import Any

import numpy as np

from hydro.errors import InputError
from hydro.lattice.grid import Grid

_COORDINATES = ["x", "y", "z"]


def argument_names(function: Callable[..., Any]) -> list[str]:
    """The names of the arguments that stand for coordinates.

    The first always does. A later one does if it has no default, or is called y or z. So
    `lambda x, level=0.5` is a function of x alone.
    """
    if isinstance(function, np.vectorize):
        function = function.pyfunc
    if isinstance(function, np.ufunc):
        return _COORDINATES[: function.nin]
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # some built-in functions have no signature
        return ["x"]
    kinds = [parameter.kind for parameter in parameters]
    if kinds == [Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD]:
        return ["x", "y"]  # a wrapper (*args, **kwargs), which hides its function's arguments

    by_keyword_only = (Parameter.KEYWORD_ONLY, Parameter.VAR_KEYWORD)
    positional = [parameter for parameter in parameters if parameter.kind not in by_keyword_only]
    count = 1
    for parameter in positional[1:]:
        if parameter.default is Parameter.empty or parameter.name in ("y", "z"):
            count += 1
    return [parameter.name for parameter in positional[:count]]


def _axes(function: Callable[..., Any]) -> list[int]:
    """The coordinate that each argument gets: 0 for x, 1 for y and 2 for z."""
    names = argument_names(function)
    if sorted(names) == _COORDINATES[: len(names)]:
        return [_COORDINATES.index(name) for name in names]
    return list(range(len(names)))


def goes_by_name(function: Callable[..., Any]) -> bool:
    """Whether the names of its arguments give them other coordinates than their order would."""
    axes = _axes(function)
    return axes != sorted(axes)


def takes_y(function: Callable[..., Any]) -> bool:
    """Whether it gets any coordinate besides x."""
    return any(axis > 0 for axis in _axes(function))


def arguments_at(function: Callable[..., Any], grid: Grid, chosen: np.ndarray) -> list[np.ndarray]:
    """One array for each argument, with its coordinate at the sites where `chosen` is true."""
    axes = _axes(function)
    if not axes:
        raise InputError("The start is a function of nothing. Give one of x, or of (x, y).")
    position = grid.positions(chosen)
    # A third argument gets nothing in two dimensions, and so needs a default.
    return [position[axis] for axis in axes if axis < len(position)]
