"""Solving the hydrodynamic PDEs."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import xarray as xr

from hydro.derivation.transport import instability
from hydro.errors import InputError
from hydro.integration.driver import density_range, run
from hydro.model.problem import Problem
from hydro.model.recording import check_result_size
from hydro.pde.discretisation import discretise
from hydro.pde.spacing import choose_grid
from hydro.pde.validity import cautions


def solve(problem: Problem, *, progress: Callable[[float], None] | None = None) -> xr.Dataset:
    """Solve the PDEs for ρ, C⁰, C¹ and C². `progress` is called with the fraction done.

    Raises InputError before any work, or SolverError with the finished times in `partial`.
    """
    grid = choose_grid(problem)
    check_result_size(problem, grid)
    start = problem.start.sample(grid, bonds=False)
    if fault := instability(problem.rule, problem.closure, *density_range(problem, grid, start)):
        raise InputError(
            f"{fault}, so it has no hydrodynamic limit there. "
            'The lattice engines can still run it: set engine = "ode" or "ca".'
        )
    nodes, system = discretise(problem, grid, start)
    judge = partial(cautions, problem, grid, nodes.own)
    return run(problem, "pde", nodes, system, start, judge, progress)
