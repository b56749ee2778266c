"""The warning that division and death may have taken a closure far from the cells.

A *closure* gives equations for the density ρ by dropping the correlations beyond some range. But
division leaves related cells together. `GrowthError` estimates the resulting error in ρ, by cause,
at each *node*, a grid point that carries unknowns. This module chooses the times and the histories
to judge, and words the warning.

With the rates λ of division and μ of death, a *generation* is the time 1/λ, and an *e-folding* the
time 1/(λ − μ). The *capacity* 1 − μ/λ is the density at which the two balance. The *founders* are
the cells from which the population has grown, and its *age* is the time since then.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hydro.closure_error.growth_estimate import GrowthError
from hydro.closure_error.solution import Solution
from hydro.closure_error.wording import rough_size, when_and_where
from hydro.derivation.advice import USE_AUTOMATON
from hydro.lattice.grid import FREE

#: The estimated error in ρ that earns a warning. The true error is up to 2.3 times the estimate.
TOLERANCE = 0.022
#: Of many output times, those are judged whose ages differ by this factor. It is small, since
#: the error peaks while a population passes half its final density.
GROWTH_AGES_APART = 1.2
#: Below this rate, no cell divides within the longest run, and the estimate would overflow.
_SLOWEST_DIVISION = 1e-30
#: A steady state is judged as a solution of so many generations.
_STEADY_GENERATIONS = 1e9
#: A start whose clock shows more e-foldings than this is not taken to have grown all that time.
_MOST_E_FOLDINGS = 30
#: Nor is one that is past this share of the capacity: the earlier run would have warned already.
_MOST_FULLNESS = 0.5

#: In the order of `hydro.closure_error.growth_estimate.Errors`.
_CAUSES = (
    "division leaves related cells side by side, where they block each other's daughters",
    "the population grows by division from few founders, whose colonies differ much by chance",
    "a front that grows by division is led by single cells, and falls behind a smooth one",
    "division and death leave the cells in patches, which are more crowded than ρ tells",
)


class _History(NamedTuple):
    """The population has grown from the density `founders` at each node, `since` this time.

    A warning that rests on this history ends with its `proviso`.
    """

    founders: np.ndarray
    since: float
    proviso: str = ""


def growth_warnings(solution: Solution, reach: int) -> list[str]:
    """Warn of the time at which ρ may be furthest from that of the cells.

    `reach` is the largest distance between two sites whose correlation the closure keeps. Death
    alone correlates no cells, and so earns no warning.
    """
    problem = solution.problem
    nodes = solution.nodes
    division = problem.model.birth_rate
    if division < _SLOWEST_DIVISION or not nodes.size or not solution.later_times:
        return []
    oldest = _STEADY_GENERATIONS / division
    # Every closure is exact at a site that has no free neighbour, such as a mask's stray pixel.
    judged = nodes.targets(FREE) > 0

    largest = TOLERANCE
    warnings = []
    for history in _histories(solution):
        estimate = GrowthError(problem, nodes, history.founders, reach)
        for t in solution.spaced_times(GROWTH_AGES_APART):
            rho = solution.rho_at_nodes(solution.by_time[t])
            age = min(t - history.since, oldest)
            errors = np.array(estimate.at(rho, age)) * judged
            size = errors.sum(axis=0).max()
            if size > largest:
                largest = size
                warnings = [_message(solution, t, errors) + history.proviso]
    return warnings


def _histories(solution: Solution) -> list[_History]:
    """The run itself and, for a sparse start with a later clock, its growth since t = 0 too.

    A start at t > 0 may be the result of an earlier run. Few founders do no harm while a population
    is sparse, so that run gave no warning. The restart then begins with many cells, and only its
    clock shows how closely related they are. The second history is left out if a source supplies
    cells.
    """
    model = solution.problem.model
    t0 = solution.problem.start.t
    rho = solution.rho_at_nodes(solution.start)
    this_run = _History(rho, t0)

    net_rate = model.birth_rate - model.death_rate
    e_foldings = net_rate * t0
    if not 0 < e_foldings < _MOST_E_FOLDINGS or solution.nodes.supply().any():
        return [this_run]
    y = rho * model.birth_rate / net_rate  # as a share of the capacity
    if y.max() > _MOST_FULLNESS:
        return [this_run]
    founders = rho / (y + (1 - y) * np.exp(e_foldings))  # the logistic law, backwards
    proviso = " This holds if the start has itself grown by this rule since t = 0."
    return [this_run, _History(founders, 0.0, proviso)]


def _message(solution: Solution, t: float, errors: np.ndarray) -> str:
    """Name the node with the largest sum of the `errors` [cause, node], and its main cause."""
    nodes = solution.nodes
    total = errors.sum(axis=0)
    worst = int(total.argmax())
    cause = _CAUSES[errors[:, worst].argmax()]
    return (
        f"{when_and_where(t, nodes.grid, nodes.own[worst])}, {cause}. The "
        f"{solution.problem.closure} closure misses much of that, so ρ may be off from the cells' "
        f"own by {rough_size(total[worst])}. {USE_AUTOMATON}"
    )
