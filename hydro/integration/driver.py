"""From a discretised problem to a result, whole or partial.

The engines that solve differential equations end here, once they have turned a problem into ODEs
y' = f(y). A *state* is the vector y at one time. A `Dynamics` is the ODEs with the choices of how
to solve them. `progress`, if given, is called with the fraction of the work that is done.

`output_states` chooses between marching through time and finding the steady state. `solve_dynamics`
collects those states, and sees to it that a failure is explained and keeps what was finished.

`solution_states` and `run` do the same for the usual case, in which a `System` evaluates f, and the
unknowns are a few *fields* (the density ρ first, then the correlations C) at each of the `Nodes`.
Those are the grid's free sites, less any that symmetry makes copies of others. The sites that are
not free are walls, or *reservoirs* of a fixed density: sources and sinks.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from hydro.derivation.settled_density import settled_density
from hydro.errors import keeping_partial
from hydro.integration.breakdown import closure_cause, continuum_cause, explaining_breakdown
from hydro.integration.dynamics import Dynamics, Progress
from hydro.integration.node_dynamics import NodeDynamics
from hydro.integration.nodes import Nodes
from hydro.integration.stepping import march
from hydro.integration.system import System
from hydro.integration.tolerance import low_density_warnings
from hydro.lattice.grid import FREE, SINK, SOURCE, Grid
from hydro.model.engines import ENGINES
from hydro.model.problem import Problem
from hydro.model.recording import make_result


def density_range(problem: Problem, grid: Grid, start: np.ndarray) -> tuple[float, float]:
    """The least and the greatest density that the solution can take.

    Movement keeps it between those of the `start` [field, *grid], of the reservoirs, and those at
    which cells settle beside them. Death extends the range to 0. Birth extends it to 1, if there
    are cells or they can appear from nothing.
    """
    model = problem.model
    settled = _settled_densities(problem, grid)
    rho = np.append(np.clip(start[0][grid.kind == FREE], 0, 1), [*settled, *settled.values()])
    can_grow = model.birth_rate > 0 and (rho.any() or not model.empty_stays_empty)
    lowest = 0.0 if model.death_rate else rho.min()
    highest = 1.0 if can_grow else rho.max()
    return lowest, highest


def settling_note(problem: Problem, grid: Grid) -> str:
    """For a message about the `density_range`: why it passes the reservoirs' own, if it does."""
    return "".join(
        f" Beside a reservoir of density {reservoir:g}, these cells may settle at {settled:.2g}."
        for reservoir, settled in _settled_densities(problem, grid).items()
        if settled != reservoir
    )


def _settled_densities(problem: Problem, grid: Grid) -> dict[float, float]:
    """For the density of each reservoir that the grid has, that of the cells at rest beside it."""
    kinds = [kind for kind in (SOURCE, SINK) if (grid.kind == kind).any()]
    reservoirs = grid.reservoirs.total_density[kinds].tolist()
    if problem.closure == "mean-field":  # the step in density comes from the correlations
        return {reservoir: reservoir for reservoir in reservoirs}
    return {reservoir: settled_density(problem.model, reservoir) for reservoir in reservoirs}


def output_states(dynamics: Dynamics, y: np.ndarray, progress: Progress) -> Iterator[np.ndarray]:
    """Yield the unknowns at each output time, from the start `y`; or once, in the steady state.

    A state may be shorter than `y`. It then holds the first unknowns, and the others are zero.
    """
    problem = dynamics.problem
    if problem.steady:
        yield dynamics.steady_state(y, progress)
    else:
        elapsed = [t - problem.start.t for t in problem.times]
        yield from march(dynamics, y, elapsed, progress)


def solve_dynamics(
    dynamics: Dynamics,
    y: np.ndarray,
    progress: Progress,
    *,
    record: Callable[[int, np.ndarray], None],
    result: Callable[[int], xr.Dataset],
    cause: str,
) -> xr.Dataset:
    """Solve from the start `y`, and return the result.

    `record(k, state)` is given the state at the k-th output time, and `result(count)` makes a
    result of the first `count` that were recorded. If the solver fails or is interrupted, the error
    carries such a result as its `partial`. A breakdown's message ends with its likely `cause`.
    """
    finished = 0

    def partial_result() -> xr.Dataset | None:
        return result(finished) if finished else None

    with keeping_partial(partial_result):
        # A blow-up is reported with its time and place, and needs no warning from numpy.
        with np.errstate(all="ignore"), explaining_breakdown(dynamics.problem, cause):
            for state in output_states(dynamics, y, progress):
                record(finished, state)
                finished += 1
        return result(finished)


def solution_states(
    problem: Problem,
    nodes: Nodes,
    system: System,
    y: np.ndarray,
    statistics: dict[str, Any],
    progress: Progress = None,
    shortcuts: bool = True,
) -> Iterator[np.ndarray]:
    """The `output_states` of a system on nodes. Its method and work are entered in `statistics`."""
    return output_states(NodeDynamics(problem, nodes, system, statistics, shortcuts), y, progress)


def run(
    problem: Problem,
    engine: str,
    nodes: Nodes,
    system: System,
    start: np.ndarray,
    warnings: Callable[[np.ndarray], list[str]],
    progress: Progress = None,
    shortcuts: bool = True,
) -> xr.Dataset:
    """Solve a system on nodes from the `start` [field, *grid], and return the engine's result.

    `warnings` is given the solution [t, field, *grid], and says what is doubtful in it. Without
    `shortcuts`, even the empty nodes ahead of a front are integrated from the first step, and the
    linear systems of implicit steps are solved without approximation.
    """
    began = time.perf_counter()
    statistics: dict[str, Any] = {"unknowns": nodes.size}
    fields = np.zeros((len(problem.output_times), *start.shape))
    y = nodes.pack(start)

    def record(k: int, state: np.ndarray) -> None:
        nodes.unpack(state, fields[k])

    def result(count: int) -> xr.Dataset:
        statistics.update(evaluations=system.evaluations, seconds=time.perf_counter() - began)
        doubts = warnings(fields[:count]) + low_density_warnings(problem, nodes, y)
        return make_result(problem, engine, nodes.grid, fields[:count], statistics, doubts)

    on_lattice = ENGINES[engine].on_lattice
    cause = closure_cause(problem) if on_lattice else continuum_cause(nodes.grid.spacing)
    dynamics = NodeDynamics(problem, nodes, system, statistics, shortcuts)
    return solve_dynamics(dynamics, y, progress, record=record, result=result, cause=cause)
