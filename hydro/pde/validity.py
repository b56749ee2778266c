"""Judging from a solution of the PDEs whether the continuum, grid and closure can be trusted.

The PDEs are a Taylor expansion of the *lattice equations*, which hold the density ρ and the
correlations site by site. Those in turn rest on a *closure*, which drops the higher correlations.
The grid is judged in `resolution_warnings` and the closure in `hydro.closure_error`. The
continuum's error is the difference in ρ from the lattice equations. It is estimated here, at each
node or grid point, as the sum of three parts that `Defect` supplies.

- Wrong currents, at walls, reservoirs (sources and sinks) and steep slopes. The *defect* of a bond
  is the lattice's current along it less the PDEs'.
- A sharp edge of the start, or a source, that takes longer to blur on the lattice. Its *blur time*
  is its height over the current across it, on the lattice or in the PDEs.
- Daughters that the lattice loses on walls, since a division towards a wall fails.

An *age* is a time since the start.
"""

from __future__ import annotations

import numpy as np

from hydro.closure_error.judge import judge_closure
from hydro.closure_error.solution import Solution
from hydro.closure_error.wording import rough_size, when_and_where
from hydro.integration.nodes import Nodes
from hydro.lattice.grid import SINK, SOURCE, WALL
from hydro.lattice.lattice import Lattice
from hydro.model.geometry import Cylinder, Geometry
from hydro.model.problem import Problem
from hydro.pde.defect import BlurTimes, Defect
from hydro.pde.resolution_warnings import resolution_warnings

#: The estimated error in ρ that earns a warning. The true error is up to twice the estimate.
TOLERANCE = 0.008
#: The lattice steps beside a reservoir or a cylinder's closed end in which the PDEs are never
#: right, and are not judged.
MARGIN = 3
#: Of many output times, those are judged whose ages differ by this factor.
AGES_APART = 3.0
#: A growing front that errs in shape errs in speed: it drifts by this share of the former for
#: each e-folding of the population. For the gap rule at p = 0.7 to 1, it measures 0.03 to 0.13.
_DRIFT = 0.1
#: A front is still on its way while some node's density is below this.
_UNREACHED = 1e-3
#: For a front's head start, an edge blurs at most so many times as fast, or slowly, in the PDEs.
_LARGEST_RATIO = 10
#: Stands for a steady state's infinite age. An edge that no cell can leave has a blur time that is
#: longer still, and so stays in doubt.
_OLDEST = 1e30
#: Added to a divisor that may be zero.
_TINY = 1e-300
#: The round-off of a position, in steps.
_ROUND_OFF = 1e-9

# The causes that a warning can name.
_SHARP_EDGE = "cells leave a source or a sharp edge of the start at another pace on the lattice"
_DAUGHTERS = "on the lattice, cells beside a wall divide less often"
_WALLS = "walls change the jumps of the cells beside them, which the PDEs leave out"
_STEEP = "the front is too steep for the continuum"
_RESERVOIR = f"{_STEEP} at a reservoir, which cells leave or enter at another rate on the lattice"


def grid_warnings(
    problem: Problem, nodes: Nodes, start: np.ndarray, fields: np.ndarray
) -> list[str]:
    """The warnings that the `fields` [t, field, *grid], solved from this `start`, have earned."""
    solution = Solution(problem, nodes, start, fields)
    if not solution.later_times or not nodes.size:
        return []
    return [
        *continuum_warnings(solution),
        *resolution_warnings(solution),
        *judge_closure(solution, on_bonds=False),
    ]


def continuum_warnings(solution: Solution) -> list[str]:
    """Warn of the last time at which ρ may be too far from that of the lattice equations."""
    problem = solution.problem
    nodes = solution.nodes
    defect = Defect(problem, nodes)
    start = solution.rho_at_nodes(solution.start)
    blur_times = defect.blur_times(start)
    beyond_reservoirs = ~defect.near_reservoir(MARGIN)
    column = np.unravel_index(nodes.own, nodes.grid.kind.shape)[0]
    beyond_ends = ~near_closed_end(problem.geometry, problem.lattice, nodes.grid.x[column])

    for t in solution.spaced_times(AGES_APART):
        rho = solution.rho_at_nodes(solution.by_time[t])
        # While nothing happens beyond the margin, the margin is all that the result has to tell.
        only_margin_changed = (np.abs(rho - start)[beyond_reservoirs] < TOLERANCE).all()
        judged = beyond_ends if only_margin_changed else beyond_ends & beyond_reservoirs
        errors = _errors(problem, defect, start, blur_times, rho, t - problem.start.t, judged)
        total = np.sum(list(errors.values()), axis=0)
        worst = int(total.argmax())
        if total[worst] > TOLERANCE:
            cause = max(errors, key=lambda cause: errors[cause][worst])
            if cause == _STEEP:
                cause = _cause_of_wrong_current(defect.kinds_at_largest_defect(rho))
            return [
                f"{when_and_where(t, nodes.grid, nodes.own[worst])}, {cause}. ρ may be off by "
                f'{rough_size(total[worst])}: solve on the lattice, with engine = "ode".'
            ]
    return []


def near_closed_end(geometry: Geometry, lattice: Lattice, x: np.ndarray) -> np.ndarray:
    """Which of the positions x lie in the margin of a cylinder's wall, unless all of them do.

    Such a wall only marks the edge of the view, whereas the walls of a mask are under study.
    """
    near = np.zeros(len(x), dtype=bool)
    if isinstance(geometry, Cylinder):
        right_end = geometry.length * lattice.frame(geometry.axis).pitch[0]
        if geometry.left == "wall":
            near |= np.abs(x) < MARGIN - _ROUND_OFF
        if geometry.right == "wall":
            near |= np.abs(x - right_end) < MARGIN - _ROUND_OFF
    return np.zeros_like(near) if near.all() else near


def _errors(
    problem: Problem,
    defect: Defect,
    start: np.ndarray,
    blur_times: BlurTimes,
    rho: np.ndarray,
    age: float,
    judged: np.ndarray,
) -> dict[str, np.ndarray]:
    """The size of the error in ρ at each node, by its cause. All wrong currents count as `_STEEP`.

    `start` and `rho` hold the density at each node, at the start and at this `age`. Errors count
    only at the nodes that are `judged`, except for the doubt at a sharp edge itself.
    """
    # If an edge takes a time τ longer to blur on the lattice, the share (τ/(τ + t))² of the change
    # in ρ there is in doubt.
    tau = np.maximum(blur_times.on_lattice - blur_times.in_pde, 0.0)
    share_in_doubt = (tau / (tau + min(age, _OLDEST))) ** 2
    errors = {
        _STEEP: np.abs(defect.of_currents(rho, age)) * judged,
        _SHARP_EDGE: np.abs(rho - start) * share_in_doubt,
    }
    division = problem.model.birth_rate
    if not division:
        return errors

    if problem.steady:
        # A steady state remembers only the time in which growth and death restore it.
        memory = 1 / (abs(division - problem.model.death_rate) + _TINY)
        errors[_DAUGHTERS] = defect.of_lost_daughters(rho, memory) * judged
        return errors

    errors[_DAUGHTERS] = defect.of_lost_daughters(rho, age) * judged
    if rho.min() < _UNREACHED:
        errors[_STEEP] *= 1 + _DRIFT * division * age
    # A front that is displaced errs in ρ by the displacement times its slope.
    errors[_SHARP_EDGE] += _head_start(blur_times) * defect.slopes(rho) * judged
    return errors


def _head_start(blur_times: BlurTimes) -> float:
    """The lead or lag, in steps, with which a front sets out in the PDEs. Growth keeps it.

    Its size, half the squared logarithm of the ratio of the two times, was fitted to runs of the
    gap rule.
    """
    ratio = np.clip(blur_times.on_lattice / blur_times.in_pde, 1 / _LARGEST_RATIO, _LARGEST_RATIO)
    return float((np.log(ratio) ** 2 / 2).max())


def _cause_of_wrong_current(kinds: np.ndarray) -> str:
    """From the `kinds` of the sites that surround its bond."""
    if (kinds == WALL).any():
        return _WALLS
    if ((kinds == SOURCE) | (kinds == SINK)).any():
        return _RESERVOIR
    return _STEEP
