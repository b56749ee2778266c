"""The absolute tolerance of a growing population.

Growth multiplies an error as it does the cells. An error of `atol` in a density of that size would
end as an error of order one, so a faint density is held to `rtol` of itself instead.
"""

from __future__ import annotations

from math import exp

import numpy as np

from hydro.integration.nodes import Nodes
from hydro.model.problem import Problem

#: The faintest density that is followed. The kernels take a millionth of it for zero.
FAINTEST = 1e-30
#: A tolerance is renewed once it could be so many times as wide, well before round-off meets it.
_RENEWAL = 1e3


class Tolerance:
    """`atol` is the problem's, or an array with one for each unknown while a density is faint."""

    def __init__(self, problem: Problem, nodes: Nodes, y: np.ndarray) -> None:
        self._problem = problem
        self._fields = len(nodes.fields)
        self._floor = max(_faintest_seed(problem, nodes, y), FAINTEST)
        self.atol = self._at(y)

    def _at(self, y: np.ndarray) -> float | np.ndarray:
        rtol = self._problem.rtol
        atol = self._problem.atol
        if rtol * self._floor >= atol:
            return atol
        relative = rtol * np.maximum(y[:: self._fields], self._floor)
        return atol if relative.min() >= atol else np.minimum(relative, atol).repeat(self._fields)

    def renewed(self, y: np.ndarray) -> bool:
        """Widen `atol` if a density has outgrown it."""
        if not isinstance(self.atol, np.ndarray):
            return False
        wider = self._at(y)
        if outgrown := bool((wider > _RENEWAL * self.atol).any()):
            self.atol = wider
        return outgrown


def _least_that_matters(problem: Problem) -> float:
    """A fainter density stays below atol/rtol to the end, where `atol` alone is enough."""
    growth = problem.rule.proliferation * (problem.times[-1] - problem.start.t)
    return problem.atol / problem.rtol * exp(-growth)


def _region_means(nodes: Nodes, y: np.ndarray) -> np.ndarray:
    """The mean density of each connected region that has cells and no source."""
    region, fed = nodes.regions()
    means = (np.bincount(region, y[:: len(nodes.fields)]) / np.bincount(region))[region]
    return means[~fed & (means > 0)]


def _faintest_seed(problem: Problem, nodes: Nodes, y: np.ndarray) -> float:
    """The lowest density from which growth may set out: a node's, or a region's once mixed."""
    rho = y[:: len(nodes.fields)]
    if not (problem.rule.proliferation and (rho > 0).any()):
        return np.inf
    faintest = _region_means(nodes, y).min(initial=rho[rho > 0].min())
    return max(float(faintest), _least_that_matters(problem))


def too_faint(problem: Problem, nodes: Nodes, y: np.ndarray) -> list[str]:
    """A warning if a region's cells are too few to follow, yet have the time to fill it."""
    if problem.steady or _least_that_matters(problem) >= FAINTEST:
        return []
    faintest = _region_means(nodes, y).min(initial=1.0)
    if not (problem.rule.proliferation and faintest < FAINTEST):
        return []
    return [
        f"A region starts at a mean density of {faintest:.2g}. Growth from below {FAINTEST:g} is "
        "not followed, so that region may stay empty. Start from a higher density."
    ]
