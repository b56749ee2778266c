"""Telling a state at rest, whose rates are nothing but round-off.

Round-off adds to a conserved quantity, such as a closed region's cells, and nothing takes it away
again. Over a very long time it would move the solution, or hold the steps short. So the time loop
ends once the state is at rest, and gives that state for all later times.

A *state* y is the vector of unknowns, densities and correlations, and its *rates* are dy/dt, which
the `system` evaluates. The `layout` says which of the unknowns are densities.
"""

from __future__ import annotations

import sys

import numpy as np

from hydro.integration.methods import time_unit
from hydro.integration.state import StateLayout, reservoir_densities
from hydro.integration.system import Rates
from hydro.model.problem import Problem

#: The relative error of a rate, which is a sum of many rounded products.
_ROUND_OFF = 16 * sys.float_info.epsilon
#: The relative change of the densities that probes the rates. It is far above round-off, yet small
#: enough for a linear response.
_PROBE = 1e-6
#: Below this density, the growth of a few cells could hide in the round-off of a crowd elsewhere.
_SPARSE = 1e-6
#: Rest is looked for once round-off could have added up to this share of `rtol`.
_SHARE_OF_RTOL = 0.01


def at_rest(problem: Problem, layout: StateLayout, system: Rates, y: np.ndarray) -> bool:
    """Whether no rate is larger than a change in the densities' last digits would make it."""
    if not y.size:
        return True
    densities = layout.densities_in(y)
    rates = system.rhs(0.0, y)
    if problem.model.birth_rate and y[densities].min() < _SPARSE:
        return not rates.any()  # even the smallest remnant can grow

    # Find the rates' response to a small random change, and scale that down to round-off.
    # The change is in proportion to the largest value that the rates read, which may be the fixed
    # density of a source or a sink.
    largest = max([np.abs(y).max(), *reservoir_densities(layout.nodes)])
    probed = y.copy()
    probed[densities] += _PROBE * largest * np.random.default_rng(0).random(densities.size)
    noise = np.abs(system.rhs(0.0, probed) - rates) * (_ROUND_OFF / _PROBE)

    # The correlations may respond far faster than the densities. Their larger noise could hide a
    # real change of the densities, which are therefore also compared with their own noise alone.
    densities_rest = np.abs(rates[densities]).max() <= noise[densities].max()
    return bool(densities_rest and np.abs(rates).max() <= noise.max())


class RestWatch:
    """Looks at the state each time that the elapsed time has doubled.

    It waits for rest twice running, so that a slow decay whose rate has just sunk into round-off
    can finish. It begins only when round-off could add up to a share of the tolerance.
    """

    def __init__(self, problem: Problem, layout: StateLayout, system: Rates) -> None:
        self._problem = problem
        self._layout = layout
        self._system = system
        self._was_at_rest = False
        # Round-off adds up to about `_ROUND_OFF` in each time unit, the time in which the fastest
        # cell tries one event.
        self._next_look = _SHARE_OF_RTOL * problem.rtol / _ROUND_OFF * time_unit(problem)

    def has_come(self, elapsed: float, y: np.ndarray) -> bool:
        """Whether rest has come: the state `y` is at rest, and so was that of the last look."""
        if elapsed < self._next_look:
            return False
        is_at_rest = at_rest(self._problem, self._layout, self._system, y)
        twice_running = self._was_at_rest and is_at_rest
        self._was_at_rest = is_at_rest
        self._next_look = 2 * elapsed
        return twice_running
