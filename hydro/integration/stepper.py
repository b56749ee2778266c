"""One integrator, set up with the system's analytic Jacobian. Its clock starts at zero."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy import integrate

from hydro.integration import scipy_adapter
from hydro.integration.chebyshev import RKC
from hydro.integration.linear.banded import Banded
from hydro.integration.linear.krylov import sparse_solver
from hydro.integration.linear.sparse import Solve
from hydro.integration.methods import choose_linear, rk4_step
from hydro.integration.nodes import Nodes
from hydro.integration.runge_kutta import RK4
from hydro.integration.system import System
from hydro.integration.tolerance import Tolerance
from hydro.model.problem import Problem


class Stepper:
    """Holds one of scipy's solvers as `solver`, and counts its work in `statistics`."""

    def __init__(
        self,
        method: str,
        problem: Problem,
        nodes: Nodes,
        system: System,
        y: np.ndarray,
        statistics: dict[str, Any],
        shortcuts: bool,
    ) -> None:
        self._method = method
        self._problem = problem
        self._system = system
        self._nodes = nodes
        self._statistics = statistics
        self._shortcuts = shortcuts
        self._times = [t - problem.start.t for t in problem.times]
        self._tolerance = Tolerance(problem, nodes, y)
        self._adapted = method == "BDF" and scipy_adapter.bdf_is_adaptable()
        statistics.update(steps=0, jacobians=0, factorisations=0)
        if self._adapted:
            self._linear = choose_linear(nodes, system, approximate=shortcuts)
            #: A band's Jacobian costs less than the Newton iterations that a fresh one saves.
            self._renew = shortcuts and isinstance(self._linear, Banded)
        self.solver = self._start(0.0, y, None)

    def _linearise(self, y: np.ndarray) -> None:
        self._statistics["jacobians"] += 1
        self._jacobian = self._linear.jacobian(y)

    def _factor(self, c: float) -> Solve:
        self._statistics["factorisations"] += 1
        if self._jacobian is None:
            self._linearise(self.solver.y)
        solve = self._linear.factor(self._jacobian, c)
        if self._renew:
            self._jacobian = None
        return solve

    def _start(self, t: float, y: np.ndarray, first_step: float | None) -> Any:
        method = self._method
        system = self._system
        statistics = self._statistics
        if method == "RK4":
            return RK4(system.rhs, t, y, self._times, rk4_step(self._problem))
        if method == "RKC":
            return RKC(system, t, y, self._times[-1], self._problem.rtol, self._tolerance.atol)
        quick = self._adapted and self._shortcuts and scipy_adapter.quick_bdf()
        make = partial(
            quick or getattr(integrate, method),
            *(system.rhs, t, y, self._times[-1]),
            rtol=self._problem.rtol,
            atol=self._tolerance.atol,
            first_step=first_step,
        )
        if method == "RK45":
            return make()
        if self._adapted:
            rates = system if quick else system.rhs
            return scipy_adapter.adapted_bdf(make, y, rates, self._linearise, self._factor)
        nodes = self._nodes
        band = min(system.bandwidth, y.size - 1) if method == "LSODA" else None

        def jacobian(t: float, y: np.ndarray) -> Any:
            statistics["jacobians"] += 1
            return system.sparse_jacobian(y) if band is None else _by_diagonals(system, y, band)

        def factor(matrix: Any) -> Solve:
            statistics["factorisations"] += 1
            return sparse_solver(nodes.grid, nodes.own, len(nodes.fields))(matrix)

        if method == "LSODA":
            return make(jac=jacobian, lband=band, uband=band)
        return scipy_adapter.with_factorisation(make(jac=jacobian), factor)

    def resize(self, size: int) -> None:
        """Go on with more unknowns, which are zero. BDF keeps its order and history."""
        y = np.append(self.solver.y, np.zeros(size - self.solver.y.size))
        if self._adapted:
            scipy_adapter.resize_bdf(self.solver, y)
        elif self._method == "RKC":
            self.solver.resize(y)
        else:
            self._restart(y)

    def _restart(self, y: np.ndarray) -> None:
        t = self.solver.t
        step = self.solver.step_size
        first_step = min(step, self._times[-1] - t) if step else None
        self.close()
        self.solver = self._start(t, y, first_step)

    def close(self) -> None:
        scipy_adapter.release(self.solver)

    def step(self) -> str | None:
        """Take one step. Returns the reason if that failed."""
        self._statistics["steps"] += 1
        if self._tolerance.renewed(self.solver.y):
            self._restart(self.solver.y.copy())
        try:
            return self.solver.step()
        except UserWarning as warning:  # LSODA warns as it fails, and warnings may be errors
            return str(warning)


def _by_diagonals(system: System, y: np.ndarray, band: int) -> np.ndarray:
    """J[i, j] at [band + i − j, j], as LSODA wants it."""
    rows = system.banded_jacobian(y)
    packed = np.zeros((2 * band + 1, y.size))
    for offset in range(-band, band + 1):
        i = slice(max(0, -offset), y.size - max(0, offset))
        j = slice(max(0, offset), y.size - max(0, -offset))
        packed[band - offset, j] = rows[i, system.bandwidth + offset]
    return packed
