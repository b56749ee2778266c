"""scipy's stiff integrators, set up with the system's analytic Jacobian J.

Each of their steps solves a nonlinear equation by Newton's method, whose matrix is I − cJ for a
number c in proportion to the step. On a large grid, nearly all their time goes into that matrix.

Each class here is a `Stepper` (see `hydro.integration.stepper`), which holds one of scipy's solvers
for the time loop. It calls `_new_solver` at the start and at each restart, and `_go_on_from` when
the state gains unknowns, as a front of cells advances. Its `task` holds the output times, the
tolerances and the counts of work, and its `system` evaluates y' = f(y) and J.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy import integrate, sparse

from hydro.integration import scipy_adapter
from hydro.integration.linear.krylov import sparse_solver
from hydro.integration.linear.sparse import Linear, Solve
from hydro.integration.nodes import Nodes
from hydro.integration.round_off import RoundOffFilter
from hydro.integration.stepper import Stepper, Task
from hydro.integration.system import System


class BDFStepper(Stepper):
    """scipy's BDF, which chooses the steps and orders, and leaves its Newton matrices to us.

    `linear` computes J in a form of its own, such as a band, and turns it into a solver for I − cJ.
    The iteration passes through a `RoundOffFilter`, which ends it once its updates are mere
    round-off.
    """

    def __init__(self, task: Task, system: System, linear: Linear, y: np.ndarray) -> None:
        self._linear = linear
        super().__init__(task, system, y)

    def _new_solver(self, t: float, y: np.ndarray, first_step: float | None) -> integrate.BDF:
        task = self._task
        self._round_off = RoundOffFilter(self._system, task.problem.rtol, task.tolerance.atol)
        newton = scipy_adapter.NewtonParts(
            rates=self._round_off.rates,
            linearise=self._after_failed_iteration,
            factor=self._factor,
            solve=self._round_off.solve,
        )
        make = partial(self._scipy_solver, integrate.BDF, t, y, first_step)
        solver = scipy_adapter.adapted_bdf(make, y.size, newton)
        self._linearise(y)
        return solver

    def _go_on_from(self, longer: np.ndarray) -> None:
        scipy_adapter.resize_bdf(self.solver, longer)
        self._linearise(longer)

    def _linearise(self, y: np.ndarray) -> None:
        self._task.statistics["jacobians"] += 1
        self._jacobian = self._linear.jacobian(y)

    def _after_failed_iteration(self, y: np.ndarray) -> None:
        """Remedy both possible causes: a Jacobian that is out of date, and round-off."""
        self._linearise(y)
        self._round_off.active = True

    def _factor(self, c: float) -> Solve:
        self._task.statistics["factorisations"] += 1
        return self._linear.factor(self._jacobian, c)


class SparseStepper(Stepper):
    """A solver of the `kind` that forms its Newton matrices itself, from a sparse Jacobian.

    That is Radau. It is also BDF, if the installed scipy lacks the private attributes through which
    `BDFStepper` takes over those matrices. `nodes`, the grid's points that carry unknowns, serve
    only to choose between factoring a matrix and solving with it by iteration.
    """

    def __init__(self, kind: type, task: Task, nodes: Nodes, system: System, y: np.ndarray) -> None:
        self._kind = kind
        self._sparse_jacobian = system.sparse_jacobian
        self._solver_of = sparse_solver(nodes.grid, nodes.own, len(nodes.fields))
        super().__init__(task, system, y)

    def _new_solver(self, t: float, y: np.ndarray, first_step: float | None) -> Any:
        solver = self._scipy_solver(self._kind, t, y, first_step, jac=self._jacobian)
        return scipy_adapter.with_factorisation(solver, self._factor)

    def _jacobian(self, t: float, y: np.ndarray) -> sparse.csr_matrix:
        self._task.statistics["jacobians"] += 1
        return self._sparse_jacobian(y)

    def _factor(self, matrix: sparse.spmatrix) -> Solve:
        self._task.statistics["factorisations"] += 1
        return self._solver_of(matrix)


class LSODAStepper(Stepper):
    """LSODA factors a banded Jacobian itself."""

    _system: System

    def _new_solver(self, t: float, y: np.ndarray, first_step: float | None) -> integrate.LSODA:
        options = lsoda_jacobian(self._system, y.size, self._task.statistics)
        return self._scipy_solver(integrate.LSODA, t, y, first_step, **options)


def lsoda_jacobian(system: System, size: int, statistics: dict[str, Any]) -> dict[str, Any]:
    """The options that give LSODA the banded Jacobian of the system's first `size` unknowns."""
    band = min(system.bandwidth, size - 1)

    def jacobian(t: float, y: np.ndarray) -> np.ndarray:
        """J[i, j] at [band + i − j, j], as LSODA wants it: one diagonal in each row."""
        statistics["jacobians"] += 1
        by_rows = system.banded_jacobian(y)  # J[i, j] at [i, system.bandwidth + j − i]
        by_diagonals = np.zeros((2 * band + 1, size))
        for offset in range(-band, band + 1):  # j − i
            i = slice(max(0, -offset), size - max(0, offset))
            j = slice(max(0, offset), size - max(0, -offset))
            by_diagonals[band - offset, j] = by_rows[i, system.bandwidth + offset]
        return by_diagonals

    return {"jac": jacobian, "lband": band, "uband": band}
