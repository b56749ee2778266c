"""A start that is given as a function of position."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from hydro.errors import InputError
from hydro.lattice.grid import Grid


def takes_y(function: Callable[..., Any]) -> bool:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return False
    return sum(p.default is p.empty or p.name == "y" for p in parameters) > 1


def evaluate(function: Callable[..., Any], grid: Grid, free: np.ndarray) -> np.ndarray:
    x, *others = grid.positions(free)
    position = (x, *others) if takes_y(function) else (x,)
    try:
        rho = np.broadcast_to(np.asarray(function(*position), dtype=float), x.shape)
    except (TypeError, ValueError):  # written for one point at a time
        rho = np.vectorize(function, otypes=[float])(*position)
    check_densities(rho, 0.0)
    return rho


def check_densities(rho: np.ndarray, slack: float) -> None:
    wrong = ~((rho >= -slack - 1e-12) & (rho <= 1 + slack + 1e-12))
    if wrong.any():
        raise InputError(
            f"The start has the density {rho[wrong].flat[0]:g}. Give fractions of a full "
            "lattice, from 0 to 1."
        )
