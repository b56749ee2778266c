"""Steady states by Newton's method, damped as an implicit Euler step of growing length.

Each such step conserves mass, so a closed region keeps the cells that it starts with.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from hydro.derivation.transport import closure_diffusivity
from hydro.errors import SolverError
from hydro.integration.linear.krylov import sparse_solver
from hydro.integration.linear.sparse import Solve
from hydro.integration.methods import choose_linear, time_unit
from hydro.integration.nodes import Nodes
from hydro.integration.rest import at_rest
from hydro.integration.stepping import check_state
from hydro.integration.system import System
from hydro.lattice.grid import SOURCE, WALL
from hydro.model.problem import Problem
from hydro.model.start import SLACK

_ITERATIONS = 500
#: A step that changes any value by more is taken again, shorter.
_LARGEST_CHANGE = 0.15


def steady_state(
    problem: Problem, nodes: Nodes, system: System, y: np.ndarray, statistics: dict[str, Any]
) -> np.ndarray:
    statistics.update(method="Newton", steps=0)
    if at_rest(problem, nodes, system, y):
        return y
    linear = choose_linear(nodes, system, approximate=False)
    # Far longer than diffusion takes to cross the grid; but round-off grows with the step.
    long = 100 * (nodes.grid.spacing * max(nodes.grid.kind.shape)) ** 2 * time_unit(problem)
    empty = np.zeros(y.size)
    if problem.rule.proliferation:
        y = _filled(nodes, y, linear.factor(linear.jacobian(empty), 1e4 * long))
    elif not at_rest(problem, nodes, system, empty):  # or else no cell leaves a source unaided
        y = _invaded(problem, nodes, y)
    step = 10 * time_unit(problem)
    previous = np.inf
    rate = system.rhs(0.0, y)
    jacobian = linear.jacobian(y)
    while statistics["steps"] < _ITERATIONS:
        statistics["steps"] += 1
        change = linear.factor(jacobian, step)(step * rate)
        size = np.abs(change).max()
        rho = (y + change)[:: len(nodes.fields)]
        if not (size < _LARGEST_CHANGE and np.abs(rho - 0.5).max() < 0.5 + SLACK):
            step /= 8
            continue
        y = y + change
        rate = system.rhs(0.0, y)
        jacobian = linear.jacobian(y)
        small = (np.abs(change) <= problem.atol + problem.rtol * np.abs(y)).all()
        slow = size > previous / 4
        if step >= long and small and (not slow or size < 1e-12):
            statistics["residual"] = float(np.abs(rate).max())
            check_state(y, None, nodes)
            return y
        previous = size
        if step < long or slow:
            growth = min(30.0, _LARGEST_CHANGE / 3 / max(size, 1e-300))
            step = min(step * max(growth, 1.0), long * (1 if step < long else 1e4))
    raise SolverError(
        f"No steady state was found in {_ITERATIONS} Newton steps; the solution still changes "
        f"near {nodes.place(int(np.abs(rate).argmax()))}. Ask for a late time instead, or "
        'for the PDEs try a larger spacing or engine = "ode".'
    )


def _filled(nodes: Nodes, y: np.ndarray, step_when_empty: Solve) -> np.ndarray:
    """Fill the regions that growth will populate, so as not to land on their unstable empty state.

    A region keeps its start if a few cells would die out in it, since a crowd might still survive.
    A long implicit step about the empty state tells which: it turns a growing density negative.
    """
    state = y.reshape(-1, len(nodes.fields)).copy()
    region, fed = nodes.regions()
    few = np.zeros_like(state)
    few[:, 0] = 1.0
    grown = ~(step_when_empty(few.ravel())[:: len(nodes.fields)] > 0)
    unstable, seeded = (np.bincount(region, each)[region] > 0 for each in (grown, state[:, 0]))
    chosen = fed | (unstable & seeded)
    state[chosen] = 0.0
    state[chosen, 0] = 1.0
    return state.ravel()


def _invaded(problem: Problem, nodes: Nodes, y: np.ndarray) -> np.ndarray:
    """A region with a source forgets its start, so begin near its steady state instead."""
    state = y.reshape(-1, len(nodes.fields)).copy()
    fed = nodes.regions()[1]
    if fed.any():
        # Without gradients of C, the integral of D(ρ) is harmonic.
        laplacian = sparse.diags(1.0 * len(problem.lattice.jumps) - nodes.targets(WALL))
        laplacian = (laplacian - nodes.jump_graph).tocsr()[fed][:, fed]
        solve = sparse_solver(nodes.grid, nodes.own, 1)(laplacian)
        harmonic = solve(1.0 * nodes.targets(SOURCE)[fed])
        rho = np.linspace(0, 1, 1001)
        middles = (rho[1:] + rho[:-1]) / 2
        D = np.nan_to_num(closure_diffusivity(problem.rule, middles, problem.closure))
        potential = np.append(0, np.cumsum(np.maximum(D, 1e-3 * abs(D).max() + 1e-100)))
        state[fed] = 0.0
        state[fed, 0] = np.interp(harmonic * potential[-1], potential, rho)
    return state.ravel()
