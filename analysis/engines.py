"""Running a problem on the engine that it names, and asking whether it has closed equations."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module

import xarray as xr

from hydro.derivation.scope import check_model_in_scope, check_problem_in_scope
from hydro.errors import InputError
from hydro.model.engines import ENGINES
from hydro.model.model import Model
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


def why_no_equations(subject: Problem | Model) -> str | None:
    """A sentence on why the PDEs and the lattice equations refuse it; None if they take it."""
    try:
        if isinstance(subject, Problem):
            check_problem_in_scope(subject)
        else:
            check_model_in_scope(subject)
    except InputError as refusal:
        cause, _, _ = str(refusal).partition(". ")  # the rest is the remedy for a single run
        return f"{cause}."
    return None


def solver_of(engine: str) -> Callable[..., xr.Dataset]:
    """The function that solves problems on this engine. Only its own package is imported."""
    package, function = ENGINES[engine].solver
    return getattr(import_module(package), function)
