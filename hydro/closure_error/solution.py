"""A solution on a grid, as the warnings read it.

The warnings estimate how far the equations may be from the cells that they describe. A *state* is
the array [field, *grid] at one time. Its fields are the density ρ, and then the correlation C for
each direction of bond. The *sites* are all the grid's points, with the walls, sources and sinks.
The *nodes* are the free sites that carry unknowns, one for each set of sites that the solver took
to be equal by symmetry. `nodes.own` is each one's index in the flattened grid.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydro.integration.nodes import Nodes
from hydro.lattice.fields import reported_fields
from hydro.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Solution:
    """The `states` [t, field, *grid] that were solved from a `start` [field, *grid].

    There is one state for each of the problem's output times, or fewer if the run was interrupted.
    """

    problem: Problem
    nodes: Nodes
    start: np.ndarray
    states: np.ndarray

    @cached_property
    def by_time(self) -> dict[float, np.ndarray]:
        """Each state [field, *grid], in the order of time. A steady state's time is infinite."""
        return dict(zip(self.problem.output_times, self.states, strict=False))

    @cached_property
    def later_times(self) -> list[float]:
        """The times of the states, without that of the start itself."""
        return [t for t in self.by_time if t > self.problem.start.t]

    def spaced_times(self, factor: float) -> list[float]:
        """Those of the `later_times` that `spaced_times` chooses, latest first."""
        return spaced_times(self.later_times, self.problem.start.t, factor)

    def rho_at_sites(self, state: np.ndarray) -> np.ndarray:
        """The density of the start or of a state, at each site of the flattened grid."""
        return self._densities(state).sum(axis=0)

    def rho_at_nodes(self, state: np.ndarray) -> np.ndarray:
        """The same at each node, and within [0, 1], which a solution may leave by a little."""
        return self._densities(state).take(self.nodes.own, axis=1).sum(axis=0).clip(0, 1)

    def _densities(self, state: np.ndarray) -> np.ndarray:
        """The state's densities, as [species, site]."""
        densities = state[reported_fields(self.problem.lattice).densities]
        return densities.reshape(len(densities), -1)


def spaced_times(times: list[float], t0: float, factor: float) -> list[float]:
    """A few of many rising `times`, latest first, since an estimate at each would be slow.

    They are the last, the first, and between them those whose ages t − t0 differ by the `factor`.
    """
    chosen = times[-1:]
    for t in reversed(times[:-1]):
        if t == times[0] or (t - t0) * factor <= chosen[-1] - t0:
            chosen.append(t)
    return chosen
