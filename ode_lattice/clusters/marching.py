"""Time steps for the moment equations. They are mildly stiff, and far too many to factor."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from math import sqrt
from typing import Any

import numpy as np
from scipy.integrate import RK45

from hydro.errors import InputError, SolverError
from hydro.integration.breakdown import Breakdown
from hydro.integration.chebyshev import RKC
from hydro.integration.methods import MAX_EXPLICIT_STEPS, rk4_step, time_unit
from hydro.integration.runge_kutta import RK4
from hydro.integration.stepping import Window
from hydro.model.problem import Problem
from hydro.model.start import SLACK
from ode_lattice.clusters.system import MomentSystem
from ode_lattice.clusters.unknowns import Unknowns

#: The longest run of each method, in units of the fastest cell's time.
_LONGEST = {"RKC": 50 * MAX_EXPLICIT_STEPS, "RK45": MAX_EXPLICIT_STEPS}
#: Moments are held to rtol times this share of the density, since most of them are tiny.
_MOMENT_SCALE = 0.1


def choose_method(problem: Problem) -> str:
    """Resolve "auto", and refuse a method that cannot do the work."""
    method = problem.method
    if method not in ("auto", "RKC", "RK45", "RK4"):
        raise InputError(
            f"{method} factors a Jacobian, which for the cluster closure would fill the memory. "
            'Use method = "auto", RKC, RK45 or RK4.'
        )
    if problem.steady:
        if method not in ("auto", "RKC"):
            raise InputError(
                f"The cluster closure marches to its steady state, for which {method}'s steps are "
                'too short. Use method = "auto" or RKC.'
            )
        return "RKC"
    span = (problem.times[-1] - problem.start.t) / time_unit(problem)
    if method == "auto":
        method = "RK45" if span <= (100 if problem.rtol >= 1e-9 else 1e4) else "RKC"
    longest = _LONGEST.get(method, MAX_EXPLICIT_STEPS * rk4_step(problem) / time_unit(problem))
    if span > longest:
        raise InputError(
            f"t = {problem.times[-1]:g} is too late for {method} with the cluster closure, which "
            f"can advance by {longest * time_unit(problem):.3g}. Ask for steady = true, or use "
            'closure = "pair".'
        )
    return method


class March:
    """Integrates from one state, on a clock that starts at zero."""

    def __init__(
        self, problem: Problem, unknowns: Unknowns, system: MomentSystem, statistics: dict[str, Any]
    ) -> None:
        self._problem = problem
        self._unknowns = unknowns
        self._system = system
        self._statistics = statistics
        self._method = choose_method(problem)
        statistics.update(method=self._method, steps=0)

    def _tolerance(self, y: np.ndarray) -> float:
        """The absolute one. Growth multiplies errors, so then it only tightens the problem's."""
        problem = self._problem
        levels = self._unknowns.levels(y)
        if problem.rule.proliferation:
            faintest = levels[levels > 0].min(initial=1.0)
            return min(problem.atol, max(_MOMENT_SCALE * problem.rtol * faintest, 1e-36))
        return max(problem.atol, _MOMENT_SCALE * problem.rtol * levels.max())

    def _solver(self, t: float, y: np.ndarray, times: Sequence[float], atol: float) -> Any:
        problem = self._problem
        system = self._system
        if self._method == "RK4":
            return RK4(system.rhs, t, y, times, rk4_step(problem))
        if self._method == "RKC":
            return RKC(system, t, y, times[-1], problem.rtol, atol)
        return RK45(system.rhs, t, y, times[-1], rtol=problem.rtol, atol=atol)

    def _check(self, y: np.ndarray, t: float) -> None:
        densities = self._unknowns.densities(y.size)
        if not -1 <= y.min() <= y.max() <= 1 + SLACK:
            worst = int(np.nan_to_num(np.abs(y), nan=np.inf).argmax())
        elif y[densities].min(initial=0) < -SLACK:
            worst = densities[y[densities].argmin()]
        else:
            return
        raise Breakdown(
            f"The cluster closure failed at t = {self._problem.start.t + t:.6g}, "
            f"near {self._unknowns.place(worst)} (a value of {y[worst]:.3g})."
        )

    def states(
        self, y: np.ndarray, times: Sequence[float], progress: Callable[[float], None] | None
    ) -> Iterator[np.ndarray]:
        """Yield the first unknowns at each of the times; the others are zero."""
        waiting = list(reversed(times))
        if waiting[-1] == 0:
            waiting.pop()
            yield y
        if not waiting:
            return
        # A growing front is pulled by its faintest tail.
        moving = not (self._problem.rule.proliferation or self._problem.steady)
        atol = self._tolerance(y)
        window = Window(self._unknowns, atol, moving)
        solver = self._solver(0.0, y[: window.size], times, atol)
        while waiting:
            if window.widened(solver.y) or not 0.1 < self._tolerance(solver.y) / atol < 100:
                y = np.append(solver.y, np.zeros(window.size - solver.y.size))
                t = solver.t
                atol = self._tolerance(y)
                vars(solver).clear()  # it refers to itself, so its vectors would wait
                solver = self._solver(t, y, times, atol)
            self._statistics["steps"] += 1
            if reason := solver.step():
                t = self._problem.start.t + solver.t
                raise Breakdown(f"{self._method} stalled at t = {t:.6g} ({reason}).")
            self._check(solver.y, solver.t)
            while waiting and waiting[-1] <= solver.t:
                t = waiting.pop()
                yield solver.y if t == solver.t else solver.dense_output()(t)
            if progress:  # RKC's work grows as √t
                done = solver.t / times[-1]
                progress(sqrt(done) if self._method == "RKC" else done)

    def steady_state(
        self, y: np.ndarray, extent: float, progress: Callable[[float], None] | None
    ) -> np.ndarray:
        """March until doubling the time changes nothing, and at least across the `extent`."""
        problem = self._problem
        unit = time_unit(self._problem)
        if not self._system.rhs(0.0, y).any():
            return y
        first = max(extent**2, 16.0)
        times = unit * first * 2.0 ** np.arange(-1, max(1, np.log2(_LONGEST["RKC"] / first)))
        expected = min(16 * first * unit, times[-1])
        change = np.zeros(y.size)

        def report(fraction: float) -> None:
            if progress:  # the end is not known, so this only tends to one
                progress(float(np.tanh(fraction * sqrt(times[-1] / expected))))

        last = np.inf
        for state in self.states(y, times.tolist(), report):
            change = np.abs(state - y)
            y = state
            tolerance = problem.atol + problem.rtol * np.abs(y).max()
            # A change that is small but keeps its pace is a slow drift, and no convergence.
            if change.max() <= tolerance * (1 if change.max() < last / 2 < np.inf else 0.03):
                self._statistics["residual"] = float(np.abs(self._system.rhs(0.0, y)).max())
                return y
            last = change.max()
        raise SolverError(
            f"The cluster closure had not settled by t = {times[-1]:.3g}: it still changed by "
            f"{last:.2g} near {self._unknowns.place(int(change.argmax()))}. Ask for a time instead."
        )
