"""The entry to the lattice equations: check the problem, and solve it with its closure.

Mean field and the pair closure, the two that also have PDEs, keep the density ρ and at most the
correlation C across each bond. `assemble` builds their ODEs, and numbers the sites that carry
unknowns, the *nodes*. The cluster closure keeps many more moments, and has a solver of its own. A
*free* site is one that is neither a wall nor a reservoir.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import xarray as xr

from hydro.derivation.scope import check_problem_in_scope
from hydro.derivation.transport import NOT_THE_CELLS, instability
from hydro.errors import InputError
from hydro.integration.driver import density_range, run, settling_note
from hydro.lattice.grid import FREE, Grid, check_size
from hydro.lattice.lattice import Site, plus
from hydro.model.closures import CLOSURES
from hydro.model.geometry import Cylinder
from hydro.model.problem import Problem, require_problem
from hydro.model.recording import check_result_size
from hydro.validation import check_progress
from ode_lattice.assembly import assemble
from ode_lattice.clusters.solver import solve_clusters
from ode_lattice.validity import closure_warnings

#: The most free sites. A larger lattice is refused before its equations are assembled.
MAX_SITES = 400_000


def solve(problem: Problem, *, progress: Callable[[float], None] | None = None) -> xr.Dataset:
    """Solve the closed equations on the lattice itself, whatever `problem.engine` says.

    Parameters
    ----------
    problem : hydro.Problem
    progress : callable, optional
        Called with the fraction done.

    Returns
    -------
    xarray.Dataset
        `rho` and `C` at each time. C^l at a site belongs to the bond from it along e_l. The
        cluster closure adds the attribute `clusters` and, if asked, `pair_correlation`.

    Raises
    ------
    hydro.InputError
        Before any work, if the lattice is too large or too narrow. Also on the chain, with
        periodic ends, and for events that no named rule has.
    hydro.SolverError, hydro.Interrupted
        With the finished times in `partial`.

    Examples
    --------
    >>> import hydro
    >>> result = solve(hydro.Problem(hydro.exclusion(), hydro.Cylinder(4), steady=True))
    >>> result["rho"].values.round(3)
    array([[1.  , 0.75, 0.5 , 0.25, 0.  ]])
    """
    problem = require_problem(problem)
    check_progress(progress)
    check_problem_in_scope(problem)
    return solve_checked(problem, progress)


def solve_checked(problem: Problem, progress: Callable[[float], None] | None = None) -> xr.Dataset:
    """`solve` after its checks of the input. It takes any events that the closure can derive."""
    grid = problem.grid()
    check_size(int((grid.kind == FREE).sum()), MAX_SITES, "The lattice")
    check_result_size(problem, grid)
    _check_circumference(problem, grid)
    start = problem.start.sample(grid, bonds=True)
    if not CLOSURES[problem.closure].has_pdes:
        return solve_clusters(problem, grid, start, progress)
    nodes, system = assemble(problem, grid, start)

    def warnings(fields: np.ndarray) -> list[str]:
        found = closure_warnings(problem, nodes, start, fields)
        densities = density_range(problem, grid, start)
        if fault := instability(problem.rule, problem.closure, *densities):
            found.append(
                f"{fault}, so its solution may form clumps, and a steady state may be unstable."
                f'{settling_note(problem, grid)} {NOT_THE_CELLS} Check against engine = "ca".'
            )
        return found

    return run(problem, "ode", nodes, system, start, warnings, progress)


def _check_circumference(problem: Problem, grid: Grid) -> None:
    """Refuse a periodic grid so narrow that the sites around a jump touch round the back.

    The equations are derived on an infinite lattice, where those sites have no such bond.
    """
    if not grid.periodic:
        return
    geometry = problem.geometry
    rows = geometry.circumference if isinstance(geometry, Cylinder) else min(grid.kind.shape[1:])
    event_rows = {channel.sites for channel in problem.model.mechanism.channels}
    fewest = max(_fewest_rows(grid, sites) for sites in event_rows)
    if rows < fewest:
        raise InputError(
            f"A circumference of {rows} is so small that a jump's neighbours meet round the "
            f"back. Use at least {fewest}."
        )


def _fewest_rows(grid: Grid, sites: tuple[Site, ...]) -> int:
    """The least circumference at which no two neighbours of an event's sites touch round it."""
    lattice = grid.lattice
    neighbours = [plus(site, step) for site in sites for step in lattice.contacts]
    offsets = grid.offset(neighbours)
    # From each of those sites to each contact of each other, as [site, contact, site, axis].
    separations = offsets[:, None, None] + grid.steps[:, None] - offsets
    # An offset counts columns along axis 0, and half rows along axis 1. The rows are periodic, so a
    # separation within one column vanishes if it is as long as the circumference.
    in_one_column = separations[..., 0] == 0
    most_rows_apart = separations[..., 1][in_one_column].max() // 2
    return int(most_rows_apart) + 1
