"""Telling a state at rest, whose rates are nothing but round-off.

Round-off adds to a conserved quantity, such as a closed region's cells, and nothing takes it away
again. Over a very long time it would move the solution, or hold the steps short.
"""

from __future__ import annotations

import sys
from functools import partial

import numpy as np

from hydro.integration.methods import time_unit
from hydro.integration.nodes import Nodes
from hydro.integration.system import System
from hydro.lattice.grid import SOURCE
from hydro.model.problem import Problem

#: The relative error of a rate, which is a sum of many rounded products.
_ROUND_OFF = 16 * sys.float_info.epsilon


def at_rest(problem: Problem, nodes: Nodes, system: System, y: np.ndarray) -> bool:
    """Whether no rate is larger than a change in the densities' last digits would make it."""
    if not y.size:
        return True
    densities = np.s_[:: len(nodes.fields)]
    if problem.rule.proliferation and y[densities].min() < 1e-6:  # the faintest remnant can grow
        return not system.rhs(0.0, y).any()
    largest = 1.0 if nodes.targets(SOURCE).any() else np.abs(y).max()
    rates = system.rhs(0.0, y)
    nudge = np.zeros(y.size)
    nudge[densities] = 1e-6 * largest * np.random.default_rng(0).random(y.size // len(nodes.fields))
    noise = np.abs(system.rhs(0.0, y + nudge) - rates) * (_ROUND_OFF / 1e-6)
    # The correlations may respond far faster than the densities, and must not vouch for them.
    return bool(
        np.abs(rates[densities]).max() <= noise[densities].max()
        and np.abs(rates).max() <= noise.max()
    )


class RestWatch:
    """Looks at the state each time that the elapsed time has doubled.

    It waits for rest twice running, so that a slow decay whose rate has just sunk into round-off
    can finish. It begins only when round-off could add up to a share of the tolerance.
    """

    def __init__(self, problem: Problem, nodes: Nodes, system: System) -> None:
        self._at_rest = partial(at_rest, problem, nodes, system)
        self._rested = False
        self._due = 0.01 * problem.rtol / _ROUND_OFF * time_unit(problem)

    def has_ended(self, elapsed: float, y: np.ndarray) -> bool:
        if elapsed < self._due:
            return False
        before = self._rested
        self._rested = self._at_rest(y)
        self._due = 2 * elapsed
        return before and self._rested
