"""BDF on a one-dimensional grid, where a step costs more in scipy's Python than in arithmetic.

A *stepper* holds one of scipy's solvers for the time loop, and `BDFStepper` is the one for BDF with
our own linear solvers, here for a banded Jacobian. The loop integrates only the *moving window*,
the unknowns that a front of cells has reached or is about to. Each time the window widens,
`_go_on_from` gets the longer state. Three things lessen the cost of the steps.

- LSODA takes the first steps, while the moving window is small. Its steps are compiled, and cost a
  fraction of BDF's. But it needs more of them as the run gets stiff, and its band solver is slower
  than ours, so BDF soon takes over.
- A step's error is a mean over the window, which is stricter than one over the whole grid. Before
  the first output time, the tolerances are loosened to make up for part of that.
- Every factorisation gets a fresh Jacobian, which costs less than the iterations that it saves.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import integrate

from hydro.integration import scipy_adapter
from hydro.integration.implicit import BDFStepper, lsoda_jacobian
from hydro.integration.linear.banded import Banded
from hydro.integration.linear.sparse import Solve
from hydro.integration.methods import time_unit
from hydro.integration.stepper import Task
from hydro.integration.system import System
from hydro.integration.window import tolerance_factor
from hydro.model.problem import Problem

#: BDF takes over beyond so many unknowns, or after so many times the time in which the fastest cell
#: tries one event. About there it becomes the faster one, as measured for the rule `hydro.gap` with
#: a full source beside an empty grid.
_LSODA_UNKNOWNS = 300
_LSODA_SPAN = 3000
#: It also takes over after so many steps, in case LSODA fails to notice that the run is stiff.
_LSODA_STEPS = 1000


def why_not_lsoda_first(problem: Problem, size: int) -> str | None:
    """Why BDF must take every step, from a window of `size` unknowns; None if LSODA may begin."""
    if problem.method != "auto":
        return "the user has chosen the method"
    if not 0 < size <= _LSODA_UNKNOWNS:
        return "there are too many unknowns, or none"
    if problem.model.birth_rate:
        return "growth multiplies the early errors, and its tolerance changes on the way"
    if not scipy_adapter.lsoda_is_reentrant():
        return "this scipy's LSODA would clash with any other that is at work, as on another thread"
    return None


class BandStepper(BDFStepper):
    """BDF with the shortcuts for a banded Jacobian. At first, its `solver` may be an LSODA."""

    _system: System

    def __init__(self, task: Task, system: System, linear: Banded, y: np.ndarray) -> None:
        self._first_output = min(t for t in task.times if t > 0)
        self._on_lsoda = why_not_lsoda_first(task.problem, y.size) is None
        self._lsoda_end = min(_LSODA_SPAN * time_unit(task.problem), task.times[-1])
        super().__init__(task, system, linear, y)

    def _tolerances(self, t: float, size: int) -> tuple[float, float | np.ndarray]:
        """rtol and atol for the steps up to the time `t`, in a window of `size` unknowns."""
        task = self._task
        share_of_grid = size / self._system.size if size else 1.0
        factor = tolerance_factor(task.problem, share_of_grid, t / self._first_output)
        return factor * task.problem.rtol, factor * task.tolerance.atol

    def _new_solver(self, t: float, y: np.ndarray, first_step: float | None) -> Any:
        if not self._on_lsoda:
            return super()._new_solver(t, y, first_step)
        rtol, atol = self._tolerances(self._lsoda_end, y.size)
        options = lsoda_jacobian(self._system, y.size, self._task.statistics)
        end = self._lsoda_end
        return integrate.LSODA(self._system.rhs, t, y, end, rtol=rtol, atol=atol, **options)

    def _lsoda_is_done(self, size: int) -> bool:
        out_of_steps = self._task.statistics["steps"] > _LSODA_STEPS
        return self.solver.status != "running" or size > _LSODA_UNKNOWNS or out_of_steps

    def _go_on_from(self, longer: np.ndarray) -> None:
        if self._on_lsoda:
            self._on_lsoda = not self._lsoda_is_done(longer.size)
            self._restart(longer)
        else:
            super()._go_on_from(longer)

    def step(self) -> str | None:
        if self._on_lsoda:
            if not self._lsoda_is_done(self.solver.y.size) and super().step() is None:
                return None
            # A step that LSODA failed to take has left its state as it was, for BDF to try.
            self._on_lsoda = False
            self._restart(self.solver.y)
        rtol, atol = self._tolerances(self.solver.t, self.solver.y.size)
        scipy_adapter.set_bdf_tolerances(self.solver, rtol, atol)
        return super().step()

    def _factor(self, c: float) -> Solve:
        """A solver for I − cJ. J is dropped after use, so that the next call computes it anew."""
        if self._jacobian is None:
            self._linearise(self.solver.y)
        solve = super()._factor(c)
        self._jacobian = None
        return solve
