"""The absolute tolerance, which must follow a growing population down to low densities.

Each step keeps its error in a value y below atol + rtol·|y|. But growth multiplies an error as it
does the cells: an error of `atol` in a density of that size would end as an error of order one.
So under growth, a low density is held to `rtol` of itself instead.

The state y holds a few *fields*, the density and its correlations, at each of the grid's *nodes*.
All fields of a node get the same tolerance. A *region* is a set of nodes that jumps connect, and a
*reservoir* is a site of fixed density, which feeds the region beside it if it holds cells.
"""

from __future__ import annotations

from math import exp
from typing import Protocol

import numpy as np

from hydro.integration.nodes import Nodes
from hydro.integration.state import reservoir_densities
from hydro.model.problem import Problem

#: The lowest density whose growth is followed. It is a million times the size below which the
#: evaluation of the rates reads a value as zero (`hydro.codegen.interpreter.TINY`).
LOWEST_DENSITY = 1e-30
#: The tolerances are renewed once a density has grown enough to allow one so many times as wide.
#: That is well before the round-off of the grown values would reach the old tolerance.
_RENEWAL_FACTOR = 1e3


class Tolerance(Protocol):
    """An absolute tolerance that may change as the solution does."""

    @property
    def atol(self) -> float | np.ndarray:
        """One for all unknowns, or one for each."""

    def renewed(self, y: np.ndarray) -> bool:
        """Change `atol` if it no longer suits the state `y`, and return whether it changed.

        The integrator must then be started again, so a change should be rare.
        """


class NodeTolerance:
    """The problem's `atol`, tightened to rtol·ρ at each node where growth sets out from a low ρ."""

    def __init__(self, problem: Problem, nodes: Nodes, y: np.ndarray) -> None:
        self._problem = problem
        self._fields = nodes.fields
        #: Densities below this one get its tolerance, and no tighter one.
        self._floor = max(_lowest_seed(problem, nodes, y), LOWEST_DENSITY)
        self.atol = self._suited_to(y)

    def _suited_to(self, y: np.ndarray) -> float | np.ndarray:
        rtol = self._problem.rtol
        atol = self._problem.atol
        if rtol * self._floor >= atol:
            return atol
        of_each_node = rtol * np.maximum(self._fields.rho(y), self._floor)
        if of_each_node.min() >= atol:
            return atol
        return np.minimum(of_each_node, atol).repeat(len(self._fields))

    def renewed(self, y: np.ndarray) -> bool:
        """Widen `atol` if a density has outgrown it."""
        if not isinstance(self.atol, np.ndarray):  # it is the problem's own, and as wide as it gets
            return False
        wider = self._suited_to(y)
        outgrown = bool((wider > _RENEWAL_FACTOR * self.atol).any())
        if outgrown:
            self.atol = wider
        return outgrown


def _least_that_matters(problem: Problem) -> float:
    """The density that can just grow to atol/rtol by the last time.

    Below atol/rtol, `atol` is the larger part of the tolerance. A density that stays there to the
    end need be accurate only to `atol`.
    """
    e_foldings = problem.model.birth_rate * (problem.times[-1] - problem.start.t)
    return problem.atol / problem.rtol * exp(-e_foldings)


def _isolated_means(nodes: Nodes, y: np.ndarray) -> np.ndarray:
    """The mean density of each connected region that has cells, and no reservoir that feeds it."""
    region, fed = nodes.regions()
    mean_of_region = np.bincount(region, nodes.fields.rho(y)) / np.bincount(region)
    means = mean_of_region[region]
    return means[~fed & (means > 0)]


def _lowest_seed(problem: Problem, nodes: Nodes, y: np.ndarray) -> float:
    """The lowest density from which growth may set out; infinite if there is none.

    It is that of a node, of a region once its cells have mixed, or of a reservoir that is not full.
    """
    if not problem.model.birth_rate:
        return np.inf
    not_full = [density for density in reservoir_densities(nodes) if density < 1]
    seeds = np.append(nodes.fields.rho(y), not_full)
    if not (seeds > 0).any():
        return np.inf
    lowest = _isolated_means(nodes, y).min(initial=seeds[seeds > 0].min())
    return max(float(lowest), _least_that_matters(problem))


def low_density_warnings(problem: Problem, nodes: Nodes, y: np.ndarray) -> list[str]:
    """A warning if a region's cells are too few to follow, yet have the time to fill it."""
    if problem.steady or not problem.model.birth_rate:
        return []
    if _least_that_matters(problem) >= LOWEST_DENSITY:
        return []
    lowest = _isolated_means(nodes, y).min(initial=1.0)
    if lowest >= LOWEST_DENSITY:
        return []
    return [
        f"A region starts at a mean density of {lowest:.2g}. Growth from below {LOWEST_DENSITY:g} "
        "is not followed, so that region may stay empty. Start from a higher density."
    ]
