"""The functions with which users make a rule: four by name, and any other by its table.

A cell jumps to a given empty neighbour at the rate T[m][n]/z, where z is the number of directions.
Of the cells that it touches, m are *kept* as contacts, since they touch its new site too, and n are
*lost*. Rates are per attempt, the unit of time, in which a lone cell with T = 1 jumps once on
average.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from hydro.errors import InputError
from hydro.io.files import PathLike
from hydro.io.rate_file import read_rates
from hydro.lattice.catalogue import as_lattice
from hydro.model.rule import (
    PARAMETERS,
    Rule,
    check_meaningful,
    checked_table,
    formula_rates,
    tabulate,
)
from hydro.validation import checked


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
    return named_rule("exclusion", {}, proliferation, lattice, death)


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
    return named_rule("gap", {"p": p}, proliferation, lattice, death)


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
    return named_rule("adhesion", {"q": q}, proliferation, lattice, death)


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
    return named_rule("linear", given, proliferation, lattice, death)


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
    return Rule("table", (), checked_table(rates, chosen), proliferation, chosen, death)


def _call_rate(function: Callable[[int, int], float], m: int, n: int) -> float:
    try:
        return function(m, n)
    except Exception as error:
        raise InputError(
            f"The function of the rates fails at m = {m}, n = {n} with {type(error).__name__}: "
            f"{error}. It must take the contacts kept and lost, (m, n), and return one rate."
        ) from error


def named_rule(
    name: str, given: Mapping[str, Any], proliferation: float, lattice: str, death: float
) -> Rule:
    """The rule of this name, with its parameters taken from those `given`."""
    values = {key: checked(key, given[key], kind) for key, kind in PARAMETERS[name].items()}
    chosen = as_lattice(lattice)
    check_meaningful(name, values, chosen)
    rates = checked_table(formula_rates(name, values, chosen), chosen)
    return Rule(name, tuple(values.items()), rates, proliferation, chosen, death)
