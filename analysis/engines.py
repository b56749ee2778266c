"""Running a problem on the engine that it names."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module

import xarray as xr

from hydro.model.problem import Problem

_PACKAGES = {"pde": "hydro", "ode": "ode_lattice", "ca": "ca_reference"}


def solve(problem: Problem, *, progress: Callable[[float], None] | None = None) -> xr.Dataset:
    """Solve with `problem.engine`. `progress` is called with the fraction done."""
    return import_module(_PACKAGES[problem.engine]).solve(problem, progress=progress)
