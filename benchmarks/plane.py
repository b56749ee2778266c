"""Times two-dimensional problems against py-pde.

Each side is held to GOAL in every field, against its own solution with a tight tolerance,
and enters the fastest of its settings that meets it. The two tight solutions must agree.

At spacing 1 the run is short, and explicit methods do well. At a coarser spacing it is longer by
the square of the spacing, while C relaxes as fast as before, so the problem is stiff. py-pde may
then be stopped unfinished, and its time is a lower bound.
"""

from __future__ import annotations

import json
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.interpolate import RegularGridInterpolator
from scipy.special import erfc

import hydro
from benchmarks.cartesian import cartesian_equations
from benchmarks.harness import Measurement, cancel_stop, fastest, isolated, stop_after
from benchmarks.rows import Row, speedup_row

#: The nodes along either axis.
SIDE = 256
#: The largest error from the time steps, in any field, that counts as right.
GOAL = 1e-4
#: How far the two sides' spatial schemes may differ in ρ.
_SCHEMES_DIFFER = 2e-3
#: On a stiff problem, each of py-pde's solvers is stopped after so many times our time.
_TIME_LIMIT_FACTOR = 30
#: More than fit in the ten seconds for which either side is timed.
_REPEATS = 100
#: The tolerances that are tried, from the fastest to the most accurate.
_TOLERANCES = (1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6)
#: Euler's step must be stable against C's relaxation, so it is of order 1 at any spacing.
_EULER_STEPS = tuple(2.0 * 0.9**k for k in range(30))
#: An Euler step counts as stable if, after so many steps, no field has reached this size.
_TRIAL_STEPS = 300
_UNSTABLE_SIZE = 1.1
#: Euler's method looks at the clock once in so many steps.
_STEPS_BETWEEN_CHECKS = 100


@dataclass(frozen=True)
class Case:
    """Adhesion on a cylinder of `side` × `side` nodes, which are `spacing` sites apart.

    The start and the time scale with the spacing, so ρ at the nodes hardly depends on it.
    """

    spacing: int
    side: int = SIDE
    #: Whether it starts from a front, and not from a ramp.
    front: bool = False
    lattice: str = "triangular"

    @property
    def rule(self) -> hydro.Rule:
        return hydro.adhesion(0.2, lattice=self.lattice)

    @property
    def extent(self) -> tuple[float, float]:
        """The length and the circumference, in lattice steps."""
        sites = self.side * self.spacing
        column_distance = self.rule.lattice.frame("perpendicular").pitch[0]
        return sites * column_distance, sites

    @property
    def t(self) -> float:
        return 450.0 * self.spacing**2

    @property
    def description(self) -> str:
        start = "front" if self.front else "ramp"
        grid = f"{self.side}×{self.side}, spacing {self.spacing}"
        return f"2-D {self.lattice} {start}, {grid}, t = {self.t:,.0f}"

    def start(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """A wavy front with empty space ahead, or a ramp with bumps that fills the domain."""
        length, circumference = self.extent
        # Both run from 0 to π.
        u = np.pi * x / length
        v = np.pi * y / circumference
        waves = np.sin(8 * v)
        if self.front:
            beyond_front = x / self.spacing - 24 - 6 * waves  # in units of the spacing
            return erfc(beyond_front / 6) / 2
        bumps = np.sin(u) ** 2 * np.sin(4 * u) * waves / 4
        return 1 - u / np.pi + bumps

    def problem(self, **settings: Any) -> hydro.Problem:
        sites = self.side * self.spacing
        geometry = hydro.Cylinder(sites, circumference=sites)
        return hydro.Problem(
            self.rule, geometry, [self.t], start=self.start, spacing=self.spacing, **settings
        )


class _PeerDensity(NamedTuple):
    """py-pde's ρ[x, y], with the x and the y of its nodes."""

    axes: tuple[np.ndarray, ...]
    rho: np.ndarray


def _largest_difference(a: Any, b: Any) -> float:
    return max(float(np.abs(a[name] - b[name]).max()) for name in ("rho", "C"))


def _ours(case: Case) -> Iterator[Measurement]:
    """Our time at the loosest tolerance that meets GOAL. The answer is the tight solution."""
    quickest_method = "RK45" if case.spacing == 1 else "BDF"
    tight = hydro.solve(case.problem(method=quickest_method, rtol=1e-7, atol=1e-9))
    for tolerance in _TOLERANCES:
        problem = case.problem(rtol=tolerance, atol=tolerance)
        error = _largest_difference(hydro.solve(problem), tight)
        if error <= GOAL:
            seconds, result = fastest(partial(hydro.solve, problem), _REPEATS)
            method = json.loads(result.attrs["statistics"])["method"]
            setting = f"{method}, tolerance {tolerance:g}, error {error:.1e}"
            yield Measurement(setting, seconds, error, answer=tight)
            return


def _set_up_peer(case: Case, equations: list[str]) -> tuple[Any, Any, np.ndarray]:
    """py-pde's grid, its compiled right-hand side, and the start as [field, x, y]."""
    from benchmarks import peer  # here, so that py-pde adds nothing to our own process's memory

    state = peer.make_state(list(case.extent), [case.side, case.side], len(equations))
    x, y = np.meshgrid(*state.grid.axes_coords, indexing="ij")
    start = np.zeros(state.data.shape)
    start[0] = case.start(x, y)
    return state.grid, peer.compiled_rhs(equations, state), start


class _PeerSolver(NamedTuple):
    """One of py-pde's solvers. `solve` takes one of `values`, which run from fast to accurate."""

    method: str
    parameter: str
    values: tuple[float, ...]
    solve: Callable[[float], np.ndarray]


def _theirs_short(case: Case, equations: list[str]) -> Iterator[Measurement]:
    """The time of each of py-pde's solvers, at its fastest setting that meets GOAL.

    A solver is given up once it takes twice as long as the best so far.
    """
    from benchmarks import peer

    grid, rhs, start = _set_up_peer(case, equations)
    tight = peer.integrate(rhs, start, case.t, "RK45", rtol=1e-6, atol=1e-8)
    answer = _PeerDensity(grid.axes_coords, tight[0])

    def adaptive(method: str, tolerance: float) -> np.ndarray:
        return peer.integrate(rhs, start, case.t, method, rtol=tolerance, atol=tolerance)

    def euler(dt: float) -> np.ndarray:
        return peer.euler(rhs, start, case.t, steps=ceil(case.t / dt))

    solvers = [
        _PeerSolver("RK23", "tolerance", _TOLERANCES, partial(adaptive, "RK23")),
        _PeerSolver("Euler", "step", _EULER_STEPS, euler),
        # Last, because stopping it ends the process.
        _PeerSolver("BDF", "tolerance", _TOLERANCES, partial(adaptive, "BDF")),
    ]
    best_seconds = np.inf
    for solver in solvers:
        for value in solver.values:
            solve = partial(solver.solve, value)
            if solver.method == "BDF":
                stop_after(2 * best_seconds)
            seconds, fields = fastest(solve, repeats=1)
            cancel_stop()
            error = np.abs(fields - tight).max()
            if error <= GOAL:
                repeated_seconds, _ = fastest(solve, _REPEATS)
                seconds = min(seconds, repeated_seconds)
                setting = f"{solver.method}, {solver.parameter} {value:.2g}, error {error:.1e}"
                yield Measurement(f"py-pde, {setting}", seconds, error, answer)
                best_seconds = min(best_seconds, seconds)
                break
            if seconds > 2 * best_seconds:  # the values that follow are slower still
                break


def _theirs_stiff(case: Case, equations: list[str], time_limit: float) -> Iterator[Measurement]:
    """py-pde's Euler with its longest stable step, and then its BDF with the loosest tolerance.

    Each gets `time_limit` seconds. If Euler does not finish, its measurement has that time and no
    answer. If BDF does not, the process ends without a measurement of it.
    """
    from benchmarks import peer

    grid, rhs, start = _set_up_peer(case, equations)

    def is_stable(dt: float) -> bool:
        fields = peer.euler(rhs, start, _TRIAL_STEPS * dt, _TRIAL_STEPS)
        return np.abs(fields).max() < _UNSTABLE_SIZE

    dt = next(dt for dt in _EULER_STEPS if is_stable(dt))
    fields = start
    t = 0.0
    began = time.perf_counter()
    while t < case.t and time.perf_counter() - began < time_limit:
        steps = min(_STEPS_BETWEEN_CHECKS, ceil((case.t - t) / dt))
        fields = peer.euler(rhs, fields, steps * dt, steps)
        t += steps * dt
    seconds = time.perf_counter() - began
    if t < case.t:
        setting = f"py-pde, stopped: Euler at {t / case.t:.0%} of the way, BDF unfinished"
        yield Measurement(setting, time_limit)
    else:
        answer = _PeerDensity(grid.axes_coords, fields[0])
        yield Measurement("py-pde, Euler", seconds, answer=answer)

    stop_after(time_limit)
    solve = partial(peer.integrate, rhs, start, case.t, "BDF", atol=_TOLERANCES[0])
    seconds, fields = fastest(solve, repeats=1)
    yield Measurement("py-pde, BDF", seconds, answer=_PeerDensity(grid.axes_coords, fields[0]))


def _agree(ours: xr.Dataset, theirs: _PeerDensity) -> bool:
    """Whether py-pde's ρ is close to ours, at those of our nodes that lie within its grid."""
    their_rho = RegularGridInterpolator(theirs.axes, theirs.rho, bounds_error=False)
    x, y = np.broadcast_arrays(ours["x"].values[:, None], ours["y"])
    difference = their_rho(np.stack([x, y], axis=-1)) - ours["rho"].values[-1]
    return bool(np.nanmax(np.abs(difference)) < _SCHEMES_DIFFER)


def against_peer(case: Case) -> Row:
    """Our time for this case against the best of py-pde's."""
    (ours,) = isolated(_ours, case)
    equations = cartesian_equations(case.rule, 2)
    if case.spacing == 1:
        attempts = isolated(_theirs_short, case, equations)
    else:
        attempts = isolated(_theirs_stiff, case, equations, _TIME_LIMIT_FACTOR * ours.seconds)
    theirs = min(attempts, key=lambda attempt: attempt.seconds)
    stopped = theirs.answer is None
    if stopped:
        # At a smaller spacing the problem differs only in scale, and so does ρ, nearly.
        rescaled = hydro.solve(replace(case, spacing=4).problem())
        difference = rescaled["rho"].values - ours.answer["rho"].values
        correct = np.abs(difference).max() < _SCHEMES_DIFFER
    else:
        correct = _agree(ours.answer, theirs.answer)
    row = speedup_row(case.description, ours, theirs, at_least=10, correct=correct)
    return replace(row, is_lower_bound=stopped)


def measure(quick: bool) -> list[Row]:
    side = 128 if quick else SIDE
    cases = [
        Case(spacing=1, side=side, front=True),
        Case(spacing=1, side=side),
        Case(spacing=16, side=side),
    ]
    return [against_peer(case) for case in cases]
