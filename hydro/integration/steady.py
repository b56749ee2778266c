"""Steady states by Newton's method, damped as an implicit Euler step of growing length.

This is pseudo-transient continuation. Each iteration solves (I − hJ) Δy = h f(y). For a short step
h that follows the true path roughly, and as h grows it becomes Newton's method. Each such step
conserves mass, so a closed region keeps the cells that it starts with.

Here y' = f(y) is the `system`, and J its Jacobian. y holds the density ρ and the correlations C at
each of the `nodes`, the grid's sites that carry unknowns. `linear.factor(J, h)` gives a function
that solves with I − hJ. A *region* is a set of nodes that jumps connect. It is *fed* if it touches
a *reservoir*, a source or sink of fixed density, that holds cells. The *time unit* is the time in
which the fastest cell tries to move, divide or die once.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from hydro.derivation.transport import closure_diffusivity
from hydro.errors import SolverError
from hydro.integration.linear.krylov import sparse_solver
from hydro.integration.linear.sparse import Linear, Solve
from hydro.integration.methods import choose_linear, time_unit
from hydro.integration.nodes import Nodes
from hydro.integration.rest import at_rest
from hydro.integration.state import StateLayout, check_state, density_limits
from hydro.integration.system import System
from hydro.lattice.grid import SINK, SOURCE, WALL
from hydro.model.problem import Problem

#: The search is given up after so many steps, counting those that were taken again.
_MOST_STEPS = 500
#: The first step, in time units.
_FIRST_STEP = 10
#: A step that changes any value by more is taken again, `_SHORTENING` times shorter.
_LARGEST_CHANGE = 0.15
_SHORTENING = 8
#: The next step is made longer so as to change a value by about this much, but it grows by no more
#: than `_MOST_GROWTH`. Bolder steps would be fewer, but more often taken again.
_AIMED_CHANGE = _LARGEST_CHANGE / 3
_MOST_GROWTH = 30.0
#: A *long* step is so many times what diffusion takes to cross the grid. Only a long step can show
#: that the state is steady. It is no longer than this, since round-off grows with the step.
_CROSSINGS = 100
#: But while convergence is slow, the step may grow to so many long ones.
_MOST_LONG_STEPS = 1e4
#: Convergence is slow if a change is more than this share of the one before.
_SLOW = 0.25
#: A change below this is taken for round-off, which need not shrink any further.
_ROUND_OFF_CHANGE = 1e-12

#: The densities at which the first guess tabulates the integral of the diffusivity D.
_TABLE_DENSITIES = 1001
#: There D counts as at least this share of its largest size, so that the integral can be inverted.
_LEAST_SHARE_OF_D = 1e-3
#: Keeps a divisor, or a slope, above zero.
_TINY = 1e-100


def steady_state(
    problem: Problem, nodes: Nodes, system: System, y: np.ndarray, statistics: dict[str, Any]
) -> np.ndarray:
    """The unknowns that the start `y` tends to. The work is counted in `statistics`."""
    statistics.update(method="Newton", steps=0)
    layout = StateLayout.of_nodes(nodes)
    if at_rest(problem, layout, system, y):
        return y
    linear = choose_linear(nodes, system, approximate=False)
    width = nodes.grid.spacing * max(nodes.grid.kind.shape)
    long_step = _CROSSINGS * width**2 * time_unit(problem)

    empty = np.zeros(y.size)
    if problem.model.birth_rate:
        step_from_empty = linear.factor(linear.jacobian(empty), _MOST_LONG_STEPS * long_step)
        y = _guess_with_growth(nodes, y, step_from_empty)
    elif not at_rest(problem, layout, system, empty):
        # If the empty state is at rest, no cell leaves a source unaided. A fed region then need not
        # forget its start, which stays the guess.
        y = _guess_without_growth(problem, nodes, y)

    y = _iterate(problem, nodes, system, linear, y, long_step, statistics)
    check_state(y, None, layout)
    return y


def _iterate(
    problem: Problem,
    nodes: Nodes,
    system: System,
    linear: Linear,
    y: np.ndarray,
    long_step: float,
    statistics: dict[str, Any],
) -> np.ndarray:
    """Take ever longer steps from the guess `y`, until a long one changes next to nothing."""
    step = _FIRST_STEP * time_unit(problem)
    previous_size = np.inf
    rate = system.rhs(0.0, y)
    jacobian = linear.jacobian(y)
    while statistics["steps"] < _MOST_STEPS:
        statistics["steps"] += 1
        solve = linear.factor(jacobian, step)
        change = solve(step * rate)
        size = np.abs(change).max()
        if not (size < _LARGEST_CHANGE and _densities_are_possible(nodes, y + change)):
            step /= _SHORTENING
            continue
        y = y + change
        rate = system.rhs(0.0, y)

        within_tolerance = (np.abs(change) <= problem.atol + problem.rtol * np.abs(y)).all()
        # After a small change that has hardly shrunk, many more like it may follow.
        slow = size > _SLOW * previous_size
        if step >= long_step and within_tolerance and (not slow or size < _ROUND_OFF_CHANGE):
            statistics["residual"] = float(np.abs(rate).max())
            return y

        jacobian = linear.jacobian(y)
        previous_size = size
        growth = np.clip(_AIMED_CHANGE / max(size, _TINY), 1.0, _MOST_GROWTH)
        if step < long_step:
            step = min(step * growth, long_step)
        elif slow:
            step = min(step * growth, _MOST_LONG_STEPS * long_step)
    raise SolverError(
        f"No steady state was found in {_MOST_STEPS} Newton steps; the solution still changes "
        f"near {nodes.place(int(np.abs(rate).argmax()))}. Ask for a late time instead, or "
        'for the PDEs try a larger spacing or engine = "ode".'
    )


def _densities_are_possible(nodes: Nodes, y: np.ndarray) -> bool:
    low, high = density_limits(nodes.fields)
    densities = nodes.fields.by_node(y)[:, nodes.fields.densities]
    return bool(low < densities.min() and densities.max() < high)


def _with_density(
    nodes: Nodes, y: np.ndarray, chosen: np.ndarray, rho: float | np.ndarray
) -> np.ndarray:
    """A copy of `y` in which the `chosen` nodes have the density `rho`, and no correlations.

    The cells are shared equally among the species.
    """
    fields = nodes.fields
    state = fields.by_node(y).copy()
    state[chosen, fields.moments] = 0.0
    state[chosen, fields.densities] = np.reshape(rho, (-1, 1)) / fields.density_count
    return state.ravel()


def _guess_with_growth(nodes: Nodes, y: np.ndarray, step_from_empty: Solve) -> np.ndarray:
    """Fill the regions that growth will populate, so as not to land on their unstable empty state.

    A region keeps its start if a few cells would die out in it, since a crowd might still survive.
    A long implicit step about the empty state tells which. It divides a mode that grows at the
    rate λ by 1 − hλ, and so turns a growing density negative.
    """
    fields = nodes.fields
    region, fed = nodes.regions()
    everywhere = np.ones(len(region), dtype=bool)
    # The step is linear, so the size of this disturbance does not matter.
    disturbance = _with_density(nodes, y, everywhere, 1.0)
    grows = ~(fields.rho(step_from_empty(disturbance)) > 0)
    region_is_unstable = np.bincount(region, grows) > 0
    region_has_cells = np.bincount(region, fields.rho(y)) > 0
    populated = fed | (region_is_unstable & region_has_cells)[region]
    return _with_density(nodes, y, populated, 1.0)


def _guess_without_growth(problem: Problem, nodes: Nodes, y: np.ndarray) -> np.ndarray:
    """A region that a reservoir feeds forgets its start, so begin near its steady state instead.

    Without gradients of C, the flux is −D(ρ)∇ρ = −∇Φ, where Φ = ∫D dρ is Kirchhoff's potential.
    So in a steady state, Φ solves Laplace's equation between its values in the reservoirs.
    """
    _, fed = nodes.regions()
    if not fed.any():
        return y
    rho, potential = _kirchhoff_potential(problem)
    density_of_kind = nodes.grid.reservoirs.total_density
    potential_of_kind = np.interp(density_of_kind, rho, potential)
    from_sources = potential_of_kind[SOURCE] * nodes.targets(SOURCE)
    from_sinks = potential_of_kind[SINK] * nodes.targets(SINK)

    # `targets(kind)` counts each node's jumps that end on that kind of site. Laplace's equation
    # says that Φ at a node is its mean over the ends of all jumps that no wall blocks.
    open_jumps = len(problem.lattice.jumps) - nodes.targets(WALL)
    laplacian = (sparse.diags(open_jumps.astype(float)) - nodes.jump_graph).tocsr()
    solve = sparse_solver(nodes.grid, nodes.own, 1)(laplacian[fed][:, fed])
    steady_potential = solve(from_sources[fed] + from_sinks[fed])
    return _with_density(nodes, y, fed, np.interp(steady_potential, potential, rho))


def _kirchhoff_potential(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Densities from 0 to 1, and ∫D dρ at each, scaled so that it too rises from 0 to 1."""
    rho = np.linspace(0, 1, _TABLE_DENSITIES)
    middles = (rho[1:] + rho[:-1]) / 2
    D = np.nan_to_num(closure_diffusivity(problem.rule, middles, problem.closure))
    least = _LEAST_SHARE_OF_D * np.abs(D).max() + _TINY
    integral = np.append(0, np.cumsum(np.maximum(D, least)))
    return rho, integral / integral[-1]
