"""Solving the hydrodynamic PDEs: choose a grid, check that they are stable on it, and integrate.

A round problem goes to `hydro.pde.radial` first. That solves equations in the radius alone, and
comes back to the grid only for the times at which those are not accurate.

On the grid, the start is averaged around each grid point if need be, and finite differences turn
the PDEs into ODEs. A negative diffusivity at a density that the run can reach is refused. Growth of
the grid's shortest waves only earns a warning, as do the errors that are estimated from the result.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import xarray as xr

from hydro.derivation.scope import check_problem_in_scope
from hydro.derivation.transport import NOT_THE_CELLS, instability
from hydro.errors import InputError, SolverError
from hydro.integration.breakdown import continuum_cause
from hydro.integration.driver import density_range, run, settling_note
from hydro.model.closures import CLOSURES
from hydro.model.geometry import Radial
from hydro.model.problem import Problem, require_problem
from hydro.model.recording import check_result_size
from hydro.pde.coarse_start import with_start_on
from hydro.pde.discretisation import discretise
from hydro.pde.radial.solver import solve_radial
from hydro.pde.spacing import choose_grid
from hydro.pde.stability import check_short_waves
from hydro.pde.validity import grid_warnings
from hydro.validation import check_progress


def solve(problem: Problem, *, progress: Callable[[float], None] | None = None) -> xr.Dataset:
    """Solve the PDEs for the density ρ and the correlations C^l.

    Where the continuum or the grid cannot be trusted, a `HydroWarning` says why and where. The
    result keeps it in `attrs["warnings"]`.

    Parameters
    ----------
    problem : Problem
        Its `engine` is ignored; `analysis.solve` follows it.
    progress : callable, optional
        Is called with the fraction done.

    Returns
    -------
    xarray.Dataset
        `rho` and `C` at each output time (attempts) and each node (lattice steps).

    Raises
    ------
    InputError
        Before any work, if the closure gives the rule a negative diffusivity, or the grid does
        not fit. Also on the chain, with periodic ends, and for events that no named rule has.
    SolverError
        If the integration fails. Its `partial` holds the times that were finished.

    Examples
    --------
    >>> import hydro
    >>> result = hydro.solve(hydro.Problem(hydro.exclusion(), hydro.Cylinder(10), steady=True))
    >>> result["rho"].values[0, :3].round(6).tolist()
    [1.0, 0.9, 0.8]
    """
    problem = require_problem(problem)
    check_progress(progress)
    check_problem_in_scope(problem)
    CLOSURES[problem.closure].require_pdes()
    if isinstance(problem.geometry, Radial):
        return solve_radial(problem, problem.geometry, _on_grid, progress)
    return _on_grid(problem, progress)


def _on_grid(problem: Problem, progress: Callable[[float], None] | None) -> xr.Dataset:
    """Solve on the problem's whole grid or, for a reduced cylinder, on one site of each column.

    A cylinder is *reduced* if its fields vary along the axis alone. `start` is [field, *grid], with
    each C centred on a site instead of a bond, and `judge` gets the solution as [t, field, *grid].
    """
    grid = choose_grid(problem)
    check_result_size(problem, grid)
    problem = with_start_on(grid, problem)
    start = problem.start.sample(grid, bonds=False)
    lowest, highest = density_range(problem, grid, start)
    if fault := instability(problem.rule, problem.closure, lowest, highest):
        raise InputError(
            f"{fault}, so its PDEs cannot be solved.{settling_note(problem, grid)} {NOT_THE_CELLS} "
            'The lattice engines can still run it: set engine = "ode" or "ca".'
        )
    of_short_waves = check_short_waves(problem, grid, lowest, highest)
    nodes, system = discretise(problem, grid, start)

    def judge(fields: np.ndarray) -> list[str]:
        return grid_warnings(problem, nodes, start, fields) + of_short_waves

    try:
        return run(problem, "pde", nodes, system, start, judge, progress)
    except SolverError as failure:
        if of_short_waves:
            # The instability is then the likely cause. It replaces the usual one, whose remedy of a
            # finer grid would make things worse.
            what_happened = str(failure).removesuffix(continuum_cause(grid.spacing)).rstrip()
            failure.args = (" ".join([what_happened, *of_short_waves]),)
        raise
