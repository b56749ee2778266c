"""What the time loop asks of the equations that it solves.

There is one loop, in `stepping.py`. All that differs between kinds of equations is behind
`Dynamics`. `NodeDynamics` serves those with a few unknowns at each point of a grid: the PDEs, and
the lattice equations that keep the density and at most the correlations between neighbours. The
cluster closure, which keeps the correlations of more and of farther sites, has its own in
`ode_lattice.clusters`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from hydro.integration.state import StateLayout
from hydro.integration.stepper import Stepper, Task
from hydro.integration.system import Rates
from hydro.integration.tolerance import Tolerance
from hydro.model.problem import Problem

#: Is called with the fraction of the work that is done.
Progress = Callable[[float], None] | None


class Dynamics(Protocol):
    """A problem's equations y' = f(y), with the choices of how to solve them."""

    problem: Problem
    #: Says which unknowns are densities, where each is, and how far from the cells of the start.
    layout: StateLayout
    #: Without shortcuts, even the unknowns ahead of a front are integrated from the first step, and
    #: the linear systems of implicit steps are solved without approximation. The shortcuts are
    #: tested against that plain path.
    shortcuts: bool
    #: Collects the method and the counts of its work, for the result.
    statistics: dict[str, Any]

    @property
    def system(self) -> Rates:
        """Evaluates f."""

    def choose_method(self) -> str:
        """The name of the integrator. Raises InputError if the user's could not finish."""

    def tolerance(self, y: np.ndarray) -> Tolerance:
        """The absolute tolerance of a run that starts from `y`."""

    def stepper(self, method: str, task: Task, y: np.ndarray) -> Stepper:
        """That integrator, ready to carry out the `task` from `y` at time zero.

        The task holds the output times and the tolerances.
        """

    def steady_state(self, y: np.ndarray, progress: Progress) -> np.ndarray:
        """The state that the start `y` tends to."""
