"""Two-dimensional problems against py-pde.

Each side is held to GOAL in every field, against its own solution with a tight tolerance,
and enters the fastest of its settings that meets it. The two tight solutions must agree.
"""

from __future__ import annotations

import json
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from typing import Any

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.special import erfc

import hydro
from benchmarks.cartesian import cartesian_equations
from benchmarks.harness import Entry, Row, fastest, isolated, race, stop_after

SIDE, GOAL = 256, 1e-4
#: How far the two spatial schemes may differ in ρ, and how many times our time the peer may take.
_SCHEMES_DIFFER, _PATIENCE = 2e-3, 30
#: More than fit in the ten seconds for which either side is timed.
_REPEATS = 100
_TOLERANCES = (1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6)
#: Euler's step must be stable against C's relaxation, so it is of order 1 at any spacing.
_EULER_STEPS = tuple(2.0 * 0.9**k for k in range(30))


@dataclass(frozen=True)
class Case:
    spacing: int
    side: int = SIDE
    front: bool = False
    lattice: str = "triangular"

    @property
    def rule(self) -> hydro.Rule:
        return hydro.adhesion(0.2, lattice=self.lattice)

    @property
    def extent(self) -> tuple[float, float]:
        size = self.side * self.spacing
        return size * self.rule.lattice.frame("perpendicular").pitch[0], size

    @property
    def t(self) -> float:
        return 450.0 * self.spacing**2

    def start(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """A wavy front with empty space ahead, or a ramp with bumps that fills the domain."""
        u = np.pi * x / self.extent[0]
        v = np.pi * y / self.extent[1]
        if self.front:
            return erfc((x / self.spacing - 24 - 6 * np.sin(8 * v)) / 6) / 2
        return 1 - u / np.pi + np.sin(u) ** 2 * np.sin(4 * u) * np.sin(8 * v) / 4

    def problem(self, **settings: Any) -> hydro.Problem:
        size = self.side * self.spacing
        geometry = hydro.Cylinder(size, circumference=size)
        settings |= {"start": self.start, "spacing": self.spacing}
        return hydro.Problem(self.rule, geometry, [self.t], **settings)


def _distance(a: Any, b: Any) -> float:
    return max(float(np.abs(a[name] - b[name]).max()) for name in ("rho", "C"))


def _ours(case: Case) -> Iterator[Entry]:
    quickest = "RK45" if case.spacing == 1 else "BDF"
    tight = hydro.solve(case.problem(method=quickest, rtol=1e-7, atol=1e-9))
    for tolerance in _TOLERANCES:
        problem = case.problem(rtol=tolerance, atol=tolerance)
        if (error := _distance(hydro.solve(problem), tight)) <= GOAL:
            seconds, result = fastest(partial(hydro.solve, problem), _REPEATS)
            method = json.loads(result.attrs["statistics"])["method"]
            setting = f"{method}, tolerance {tolerance:g}, error {error:.1e}"
            yield Entry(setting, seconds, error, tight)
            return


def _peer(case: Case, equations: list[str]) -> tuple[Any, Any, np.ndarray]:
    from benchmarks import peer

    state = peer.make_state(list(case.extent), [case.side] * 2, len(equations))
    data = np.zeros(state.data.shape)
    data[0] = case.start(*np.meshgrid(*state.grid.axes_coords, indexing="ij"))
    return state.grid, peer.compiled_rhs(equations, state), data


def _theirs_short(case: Case, equations: list[str], patience: float) -> Iterator[Entry]:
    from benchmarks import peer

    grid, rhs, data = _peer(case, equations)
    tight = peer.integrate(rhs, data, case.t, "RK45", rtol=1e-6, atol=1e-8)
    ladders = {
        "RK23, tolerance": (
            _TOLERANCES,
            lambda tol: peer.integrate(rhs, data, case.t, "RK23", rtol=tol, atol=tol),
        ),
        "Euler, step": (_EULER_STEPS, lambda dt: peer.euler(rhs, data, case.t, ceil(case.t / dt))),
        "BDF, tolerance": (
            _TOLERANCES,
            lambda tol: peer.integrate(rhs, data, case.t, "BDF", rtol=tol, atol=tol),
        ),
    }
    best = np.inf
    for name, (values, solve) in ladders.items():
        for value in values:
            stop_after(2 * best if name.startswith("BDF") else 0)  # by then it has lost
            seconds, state = fastest(partial(solve, value), 1)
            stop_after(0)
            if (error := np.abs(state - tight).max()) <= GOAL:
                seconds = min(seconds, fastest(partial(solve, value), _REPEATS)[0])
                setting = f"py-pde, {name} {value:.2g}, error {error:.1e}"
                yield Entry(setting, seconds, error, (grid.axes_coords, tight[0]))
                best = min(best, seconds)
            if error <= GOAL or seconds > 2 * best:  # the settings that follow are slower still
                break


def _theirs_stiff(case: Case, equations: list[str], patience: float) -> Iterator[Entry]:
    """Euler with its longest stable step, then BDF with the loosest tolerance. Only a solver that
    ends within `patience` yields more than the bound, and its answer is then checked."""
    from benchmarks import peer

    grid, rhs, data = _peer(case, equations)
    stable = (dt for dt in _EULER_STEPS if np.abs(peer.euler(rhs, data, 300 * dt, 300)).max() < 1.1)
    dt = next(stable)
    state = data
    t = 0.0
    began = time.perf_counter()
    while t < case.t and time.perf_counter() - began < patience:
        steps = min(100, ceil((case.t - t) / dt))
        state = peer.euler(rhs, state, steps * dt, steps)
        t = t + steps * dt
    if t < case.t:
        setting = f"py-pde, stopped: Euler at {t / case.t:.0%} of the way, BDF unfinished"
        yield Entry(setting, patience)
    else:
        yield Entry("py-pde, Euler", time.perf_counter() - began, 0, (grid.axes_coords, state[0]))
    stop_after(patience)
    seconds, state = fastest(lambda: peer.integrate(rhs, data, case.t, "BDF", atol=1e-3), 1)
    yield Entry("py-pde, BDF", seconds, 0, (grid.axes_coords, state[0]))


def _agree(ours: Any, axes: tuple[np.ndarray, ...], rho: np.ndarray) -> bool:
    between = RegularGridInterpolator(axes, rho, bounds_error=False)
    apart = between(np.stack(np.broadcast_arrays(ours["x"].values[:, None], ours["y"]), axis=-1))
    return bool(np.nanmax(np.abs(apart - ours["rho"].values[-1])) < _SCHEMES_DIFFER)


def plane_race(case: Case) -> Row:
    (ours,) = isolated(_ours, case)
    contestant = _theirs_short if case.spacing == 1 else _theirs_stiff
    equations = cartesian_equations(case.rule, 2)
    entries = isolated(contestant, case, equations, _PATIENCE * ours.seconds)
    theirs = min(entries, key=lambda entry: entry.seconds)
    stopped = theirs.answer is None
    if stopped:  # the problem differs from the short one only in scale, and so does ρ, nearly
        short = hydro.solve(replace(case, spacing=4).problem())["rho"].values
        correct = np.abs(short - ours.answer["rho"].values).max() < _SCHEMES_DIFFER
    else:
        correct = _agree(ours.answer, *theirs.answer)
    name = f"2-D {case.lattice} {'front' if case.front else 'ramp'}, {case.side}×{case.side}"
    name += f", spacing {case.spacing}, t = {case.t:,.0f}"
    return race(name, ours, theirs, 10, correct) | {"bound": stopped}


def measure(quick: bool) -> list[Row]:
    side = 128 if quick else SIDE
    return [plane_race(case) for case in (Case(1, side, front=True), Case(1, side), Case(16, side))]
