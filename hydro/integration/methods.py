"""scipy's integrators, set up with the system's analytic Jacobian.

BDF and Radau have no public way to take another linear solver, nor BDF to change its size, so
this module sets a few of their attributes. tests/hydro/integration/test_methods.py pins them.
"""

from __future__ import annotations

import operator
import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy import integrate, sparse

from hydro.errors import InputError
from hydro.integration.chebyshev import RKC
from hydro.integration.corrector import quick_bdf
from hydro.integration.linear.banded import Banded
from hydro.integration.linear.condensed import Condensed
from hydro.integration.linear.sparse import Linear, Solve, Sparse, factor_sparse
from hydro.integration.nodes import Nodes
from hydro.integration.runge_kutta import RK4
from hydro.integration.system import System
from hydro.model.problem import Problem

MAX_BAND_ENTRIES = 250_000_000
MAX_EXPLICIT_STEPS = 2_000_000
_NARROW_BAND = 48
#: The share of the local error that BDF's Newton iteration may leave. scipy asks for √rtol.
_NEWTON_TOLERANCE = 0.03


def time_unit(problem: Problem) -> float:
    """The time in which the fastest cell tries to move or divide once."""
    return 1 / max(problem.rule.rates.max() + problem.rule.proliferation, 1e-100)


def _rk4_step(problem: Problem) -> float:
    return problem.step or 0.1 * time_unit(problem)


def _best_in_2d(problem: Problem, nodes: Nodes, system: System, span: float) -> str:
    """The crossovers were measured from the sharp start, at the default tolerances."""
    rates, span = problem.rule.rates, span / time_unit(problem)
    # C can be eliminated only from the PDEs, and only where it relaxes even among lone cells.
    cheap_newton = system.by_node and rates[0, 0] > rates.max() / 50
    if span <= (150 if cheap_newton else 1500):
        return "RK45"
    # On the finest grids C spreads as fast as it relaxes, and the elimination often gives up.
    large_and_fine = nodes.fields > 1 and nodes.size >= 20_000 and nodes.grid.spacing < 2
    longest = 1e5 if not cheap_newton else 2e4 if large_and_fine else 0
    return "RKC" if span <= longest and problem.rtol >= 1e-7 else "BDF"


def choose_method(problem: Problem, nodes: Nodes, system: System) -> str:
    """Resolve "auto", and refuse a method that could not finish."""
    span, method = problem.times[-1] - problem.start.t, problem.method
    if method == "auto":
        return "BDF" if nodes.grid.reduced else _best_in_2d(problem, nodes, system, span)
    if method == "LSODA" and (3 * system.bandwidth + 1) * system.size > MAX_BAND_ENTRIES:
        raise InputError(
            f"LSODA needs a banded Jacobian, and this grid's has more than {MAX_BAND_ENTRIES:,} "
            "entries. Use BDF, which takes a sparse one."
        )
    steps = span / (_rk4_step(problem) if method == "RK4" else time_unit(problem))
    if method == "RKC":
        steps /= 100  # its longest steps advance as far for the same work
    if method.startswith("RK") and steps > MAX_EXPLICIT_STEPS:
        raise InputError(
            f"{method} would need about {steps:.2g} steps, past the limit of "
            f"{MAX_EXPLICIT_STEPS:,}. Use BDF, whose steps grow with time."
        )
    return method


def choose_linear(nodes: Nodes, system: System, approximate: bool) -> Linear:
    if nodes.grid.reduced and system.bandwidth <= _NARROW_BAND:
        return Banded(system, quick=approximate)
    return Condensed(system, nodes.fields) if approximate and system.by_node else Sparse(system)


class _Scaled:
    """Stands for c·J in BDF's `I - c * J`, so that the matrix is formed only by our solver."""

    __array_ufunc__ = None

    def __init__(self, c: float = 1.0) -> None:
        self.c = c

    def __rmul__(self, c: float) -> _Scaled:
        return _Scaled(c)

    def __rsub__(self, identity: object) -> _Scaled:
        return self


class Stepper:
    """One of scipy's solvers, with its work counted in `statistics`."""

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
        self._method, self._problem, self._system = method, problem, system
        self._statistics = statistics
        self._quick = quick_bdf() if shortcuts and method == "BDF" else None
        statistics.update(steps=0, jacobians=0, factorisations=0)
        if method == "BDF":
            self._linear = choose_linear(nodes, system, approximate=shortcuts)
            #: A band's Jacobian costs less than the Newton iterations that a fresh one saves.
            self._renew = shortcuts and isinstance(self._linear, Banded)
        self.solver = self._start(problem.start.t, y, None)

    def _count(self, key: str, function: Any) -> Any:
        statistics = self._statistics

        def counted(*arguments: Any) -> Any:
            statistics[key] += 1
            return function(*arguments)

        return counted

    def _linearise(self, t: float, y: np.ndarray) -> _Scaled:
        self._statistics["jacobians"] += 1
        self._jacobian = self._linear.jacobian(y)
        return _Scaled()

    def _factor(self, cJ: _Scaled) -> Solve:
        self._statistics["factorisations"] += 1
        if self._jacobian is None:
            self._linearise(self.solver.t, self.solver.y)
        solve = self._linear.factor(self._jacobian, cJ.c)
        if self._renew:
            self._jacobian = None
        return solve

    def _start(self, t: float, y: np.ndarray, first_step: float | None) -> Any:
        problem, system = self._problem, self._system
        if self._method == "RK4":
            return RK4(system.rhs, t, y, problem.times, _rk4_step(problem))
        if self._method == "RKC":
            return RKC(system, t, y, problem.times[-1], problem.rtol, problem.atol)
        make = partial(
            self._quick or getattr(integrate, self._method),
            *(system.rhs, t, y, problem.times[-1]),
            rtol=problem.rtol,
            atol=problem.atol,
            first_step=first_step,
        )
        if self._method == "RK45":
            return make()
        if self._method == "LSODA":
            band = min(system.bandwidth, y.size - 1)
            jacobian = self._count("jacobians", lambda t, y: _by_diagonals(system, y, band))
            return make(jac=jacobian, lband=band, uband=band)
        if self._method == "Radau":
            solver = make(jac=self._count("jacobians", lambda t, y: system.sparse_jacobian(y)))
            solver.lu = self._count("factorisations", factor_sparse)
        else:
            solver = make(jac=sparse.csc_matrix((y.size, y.size)))
            solver.newton_tol = max(solver.newton_tol, _NEWTON_TOLERANCE)
            solver.jac, solver.lu = self._linearise, self._factor
            solver.I, solver.J = None, solver.jac(t, y)
            solver.fun = system if self._quick else system.rhs
        solver.solve_lu = operator.call
        return solver

    def resize(self, size: int) -> Any:
        """Go on with more unknowns, which are zero. BDF keeps its order and history."""
        solver = self.solver
        y = np.append(solver.y, np.zeros(size - solver.y.size))
        if self._method == "BDF":
            solver.D = np.hstack([solver.D, np.zeros((len(solver.D), size - solver.n))])
            solver.n, solver.y, solver.J, solver.LU = size, y, solver.jac(solver.t, y), None
        elif self._method == "RKC":
            solver.resize(y)
        else:
            step = min(solver.step_size, solver.t_bound - solver.t) if solver.step_size else None
            t = solver.t
            self.close()
            self.solver = self._start(t, y, step)
        return self.solver

    def close(self) -> None:
        """scipy's solvers refer to themselves, so their matrices would wait for the collector."""
        if self._method == "LSODA":  # scipy 1.17 leaks a reference to its work arrays every step
            integrator = self.solver._lsoda_solver._integrator
            for work in (integrator.rwork, integrator.iwork):
                work.resize(0, refcheck=False)
        vars(self.solver).clear()

    def step(self) -> str | None:
        """Take one step. Returns the reason if that failed."""
        self._statistics["steps"] += 1
        if self._method != "LSODA":
            return self.solver.step()
        with warnings.catch_warnings(action="ignore"):  # it warns of the failure that it returns
            return self.solver.step()


def _by_diagonals(system: System, y: np.ndarray, band: int) -> np.ndarray:
    """J[i, j] at [band + i − j, j], as LSODA wants it."""
    rows, packed = system.banded_jacobian(y), np.zeros((2 * band + 1, y.size))
    for offset in range(-band, band + 1):
        i = slice(max(0, -offset), y.size - max(0, offset))
        j = slice(max(0, offset), y.size - max(0, -offset))
        packed[band - offset, j] = rows[i, system.bandwidth + offset]
    return packed
