"""Running a problem on the engine that it names."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module

import xarray as xr

from hydro.model.engines import ENGINES
from hydro.model.problem import Problem, require_problem
from hydro.validation import check_progress


def solve(problem: Problem, *, progress: Callable[[float], None] | None = None) -> xr.Dataset:
    """Solve a problem with the engine that it names.

    Parameters
    ----------
    problem : hydro.Problem
    progress : callable, optional
        Called with the fraction done.

    Returns
    -------
    xarray.Dataset
        ρ and C at the problem's times, in lattice steps and attempts.

    Raises
    ------
    hydro.InputError, hydro.SolverError
        If the engine refuses the problem, or fails on it.
    """
    require_problem(problem)
    check_progress(progress)
    return solver_of(problem.engine)(problem, progress=progress)


def solver_of(engine: str) -> Callable[..., xr.Dataset]:
    """The function that solves problems on this engine. Only its own package is imported."""
    package, function = ENGINES[engine].solver
    return getattr(import_module(package), function)
