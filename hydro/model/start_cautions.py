"""Starts that are allowed, but seldom what was meant. These hold for every engine."""

from __future__ import annotations

import numpy as np

from hydro.lattice.grid import SOURCE, Grid
from hydro.model.geometry import Radial
from hydro.model.problem import Problem
from hydro.model.start_function import argument_names


def start_cautions(problem: Problem, grid: Grid, rho: np.ndarray | float) -> list[str]:
    """`rho` is the start's density on the grid."""
    found, function = [], problem.start.function
    if not np.any(rho) and not (grid.kind == SOURCE).any():
        found.append(
            "There is no source and the start is empty, so ρ stays 0. Give a start or a source; "
            "for a mask, check how its colours were read."
        )
    if function is None:
        return found
    first, *others = argument_names(function)
    if isinstance(problem.geometry, Radial) and (not others or first in ("r", "radius")):
        found.append(
            f"The start function's argument {first} is a Cartesian coordinate, not the radius. "
            "For a function of the radius, give start=hydro.by_radius(function). Otherwise write "
            "it as a function of (x, y)."
        )
    elif first in ("y", "z") and "x" not in others:
        found.append(
            f"The start function's first argument, {first}, gets the coordinate x. Name it x, or "
            "write a function of (x, y) or of (x, y, z)."
        )
    return found
