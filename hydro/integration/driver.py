"""From a discretised problem to a result, whole or partial."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from hydro.errors import keeping_partial
from hydro.integration.breakdown import closure_cause, continuum_cause, explaining_breakdown
from hydro.integration.nodes import Nodes
from hydro.integration.steady import steady_state
from hydro.integration.stepping import integrate
from hydro.integration.system import System
from hydro.integration.tolerance import too_faint
from hydro.lattice.grid import WALL, Grid
from hydro.model.engines import ENGINES
from hydro.model.problem import Problem
from hydro.model.recording import make_result


def density_range(problem: Problem, grid: Grid, start: np.ndarray) -> tuple[float, float]:
    """The densities that the solution can take: those of the start and the reservoirs."""
    rho = np.clip(start[0][grid.kind != WALL], 0, 1)
    lowest = 0.0 if problem.rule.death else rho.min()
    return lowest, 1.0 if problem.rule.proliferation and rho.any() else rho.max()


def solution_states(
    problem: Problem,
    nodes: Nodes,
    system: System,
    y: np.ndarray,
    statistics: dict[str, Any],
    progress: Callable[[float], None] | None = None,
    shortcuts: bool = True,
) -> Iterator[np.ndarray]:
    """Yield the unknowns at each output time, from the start `y`; or once, in the steady state.

    A state may be shorter than `y`. It then holds the first unknowns, and the others are zero.
    The method and the counts of its work are entered in `statistics`.
    """
    if problem.steady:
        yield steady_state(problem, nodes, system, y, statistics)
    else:
        yield from integrate(problem, nodes, system, y, statistics, progress, shortcuts)


def run(
    problem: Problem,
    engine: str,
    nodes: Nodes,
    system: System,
    start: np.ndarray,
    warnings: Callable[[np.ndarray], list[str]],
    progress: Callable[[float], None] | None = None,
    shortcuts: bool = True,
) -> xr.Dataset:
    """`warnings` judges the fields [t, field, *grid]. Without `shortcuts`, every node is
    integrated from the first step and every Newton matrix is factored whole."""
    fields = np.zeros((len(problem.output_times), *start.shape))
    finished = 0
    statistics: dict[str, Any] = {"unknowns": nodes.size}
    began = time.perf_counter()

    def result() -> xr.Dataset:
        statistics.update(evaluations=system.evaluations, seconds=time.perf_counter() - began)
        done = fields[:finished]
        doubts = warnings(done) + too_faint(problem, nodes, y)
        return make_result(problem, engine, nodes.grid, done, statistics, doubts)

    y = nodes.pack(start)
    on_lattice = ENGINES[engine].on_lattice
    cause = closure_cause(problem) if on_lattice else continuum_cause(nodes.grid.spacing)
    with keeping_partial(lambda: result() if finished else None):
        # A blow-up is reported with its time and place, and needs no warning from numpy.
        with np.errstate(all="ignore"), explaining_breakdown(problem, cause):
            states = solution_states(problem, nodes, system, y, statistics, progress, shortcuts)
            for state in states:
                nodes.unpack(state, fields[finished])
                finished += 1
        return result()
