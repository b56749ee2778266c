"""Integrators as the time loop sees them, and the explicit ones. The others are in `implicit.py`.

A *stepper* holds a `scipy.integrate.OdeSolver` for a `system` y' = f(y). It adds two things that
the loop in `hydro.integration.stepping` needs and such a solver lacks. One is to go on with more
unknowns, since those ahead of a front of cells are left out until it nears them. The other is to go
on with another absolute tolerance, since that follows the density of a growing population.

A stepper's clock starts at zero, whatever the time of the problem's start.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate

from hydro.integration import scipy_adapter
from hydro.integration.chebyshev import RKC
from hydro.integration.methods import rk4_step
from hydro.integration.runge_kutta import RK4
from hydro.integration.system import Rates
from hydro.integration.tolerance import Tolerance
from hydro.model.problem import Problem


class Task(NamedTuple):
    """What a stepper is to do: reach the `times`, and count its work in `statistics`."""

    problem: Problem
    times: list[float]
    tolerance: Tolerance
    statistics: dict[str, Any]


class Stepper(ABC):
    """One method at work on a `system`, from `y`. The time and the state are those of `solver`."""

    def __init__(self, task: Task, system: Rates, y: np.ndarray) -> None:
        self._task = task
        self._system = system
        self.solver = self._new_solver(0.0, y, None)

    @abstractmethod
    def _new_solver(self, t: float, y: np.ndarray, first_step: float | None) -> Any:
        """A solver that starts from `y` at time `t`. It may take `first_step` as a hint."""

    def _scipy_solver(
        self, kind: type, t: float, y: np.ndarray, first_step: float | None, **options: Any
    ) -> Any:
        """One of scipy's solvers, with the task's end and tolerances."""
        task = self._task
        options.update(rtol=task.problem.rtol, atol=task.tolerance.atol, first_step=first_step)
        return kind(self._system.rhs, t, y, task.times[-1], **options)

    def step(self) -> str | None:
        """Take one step. Returns the reason if that failed."""
        # The absolute tolerance may change with the state, and a solver keeps the one it was given.
        if self._task.tolerance.renewed(self.solver.y):
            self._restart(self.solver.y.copy())
        try:
            return self.solver.step()
        except UserWarning as warning:  # LSODA warns as it fails, and warnings may be errors
            return str(warning)

    def resize(self, size: int) -> None:
        """Go on with `size` unknowns. The new ones are zero."""
        new_unknowns = np.zeros(size - self.solver.y.size)
        self._go_on_from(np.append(self.solver.y, new_unknowns))

    def _go_on_from(self, longer: np.ndarray) -> None:
        """Take over a longer state. A method that can keep its history overrides this."""
        self._restart(longer)

    def _restart(self, y: np.ndarray) -> None:
        """Replace the solver by a new one, which begins with the length of the last step."""
        t = self.solver.t
        last_step = self.solver.step_size
        first_step = min(last_step, self._task.times[-1] - t) if last_step else None
        self.close()
        self.solver = self._new_solver(t, y, first_step)

    def close(self) -> None:
        """Free the solver's memory."""
        scipy_adapter.release(self.solver)


class RK4Stepper(Stepper):
    """The classical Runge-Kutta method of fourth order, without control of its error."""

    def _new_solver(self, t: float, y: np.ndarray, first_step: float | None) -> RK4:
        return RK4(self._system.rhs, t, y, self._task.times, rk4_step(self._task.problem))


class RK45Stepper(Stepper):
    """scipy's Runge-Kutta method of fifth order, which adapts its step."""

    def _new_solver(self, t: float, y: np.ndarray, first_step: float | None) -> integrate.RK45:
        return self._scipy_solver(integrate.RK45, t, y, first_step)


class RKCStepper(Stepper):
    """The Runge-Kutta-Chebyshev method, for problems that are mildly stiff."""

    def _new_solver(self, t: float, y: np.ndarray, first_step: float | None) -> RKC:
        task = self._task
        return RKC(self._system, t, y, task.times[-1], task.problem.rtol, task.tolerance.atol)

    def _go_on_from(self, longer: np.ndarray) -> None:
        self.solver.resize(longer)


#: The methods that need no Jacobian, by name.
EXPLICIT_STEPPERS: dict[str, Callable[[Task, Rates, np.ndarray], Stepper]] = {
    "RKC": RKCStepper,
    "RK45": RK45Stepper,
    "RK4": RK4Stepper,
}
