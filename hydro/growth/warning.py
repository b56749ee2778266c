"""The warning that division and death may have taken a closure far from the cells."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from hydro.derivation.advice import USE_AUTOMATON
from hydro.growth.error import GrowthError
from hydro.integration.nodes import Nodes
from hydro.lattice.grid import FREE, SOURCE
from hydro.model.closures import CLOSURES
from hydro.model.problem import Problem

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
_MOST_FOLDINGS = 30
_IF_RESTARTED = " This holds if the start has itself grown by this rule since t = 0."

#: In the order of `hydro.growth.error.Errors`.
_CAUSES = (
    "division leaves related cells side by side, where they block each other's daughters",
    "the population grows by division from few founders, whose colonies differ much by chance",
    "a front that grows by division is led by single cells, and falls behind a smooth one",
    "division and death leave the cells in patches, which are more crowded than ρ tells",
)


def growth_warnings(
    problem: Problem,
    nodes: Nodes,
    start: np.ndarray,
    states: Mapping[float, np.ndarray],
    reach: int | None = None,
) -> list[str]:
    """Warn of the time at which ρ may be furthest from that of the cells.

    `start` and the `states` at each time are ρ at every site of the grid, flattened. `reach` is the
    cluster closure's largest diameter. Death alone correlates no cells, and so earns no warning.
    """
    t0 = problem.start.t
    times = spaced_times([t for t in states if t > t0], t0, GROWTH_AGES_APART)
    if problem.rule.proliferation < _SLOWEST_DIVISION or not (nodes.size and times):
        return []
    if reach is None:
        reach = max(CLOSURES[problem.closure].require_pdes(), default=0)
    oldest = _STEADY_GENERATIONS / problem.rule.proliferation
    # Every closure is exact at a site that has no free neighbour, such as a mask's stray pixel.
    judged = nodes.targets(FREE) > 0

    rho = np.clip(start[nodes.own], 0, 1)
    histories = [(rho, t0, "")]
    if (earlier := _before_restart(problem, nodes, rho)) is not None:
        histories.append((earlier, 0.0, _IF_RESTARTED))
    largest = TOLERANCE
    warnings = []
    for founders, since, proviso in histories:
        estimate = GrowthError(problem, nodes, founders, reach)
        for t in times:
            state = np.clip(states[t][nodes.own], 0, 1)
            errors = np.array(estimate.at(state, min(t - since, oldest))) * judged
            if (total := errors.sum(axis=0).max()) > largest:
                largest = total
                warnings = [_message(problem, nodes, t, errors) + proviso]
    return warnings


def _before_restart(problem: Problem, nodes: Nodes, rho: np.ndarray) -> np.ndarray | None:
    """The density at t = 0 from which a sparse start with a later clock would have grown.

    Few founders do no harm while a population is sparse, so the earlier run gave no warning. The
    restart then begins with many cells, and only its clock shows how closely related they are.
    """
    rate = problem.rule.proliferation - problem.rule.death
    foldings = rate * problem.start.t
    if not 0 < foldings < _MOST_FOLDINGS or nodes.targets(SOURCE).any():
        return None
    y = rho * problem.rule.proliferation / rate
    if y.max() > 0.5:  # past half the capacity, the earlier run would have warned already
        return None
    return rho / (y + (1 - y) * np.exp(foldings))  # the logistic law, backwards


def spaced_times(times: list[float], t0: float, factor: float) -> list[float]:
    """The last, the first and between them those whose ages differ by `factor`; latest first."""
    chosen = times[-1:]
    for t in times[-2::-1]:
        if t == times[0] or (t - t0) * factor <= chosen[-1] - t0:
            chosen.append(t)
    return chosen


def _message(problem: Problem, nodes: Nodes, t: float, errors: np.ndarray) -> str:
    """`errors` is [cause, node]."""
    total = errors.sum(axis=0)
    worst = int(total.argmax())
    cause = _CAUSES[errors[:, worst].argmax()]
    when = "In the steady state" if problem.steady else f"At t = {t:g}"
    size = f"roughly {total[worst]:.1g}" if total[worst] < 0.1 else "0.1 or more"
    return (
        f"{when}, near {nodes.grid.place(nodes.own[worst])}, {cause}. The {problem.closure} "
        f"closure misses much of that, so ρ may be off from the cells' own by {size}. "
        f"{USE_AUTOMATON}"
    )
